"""What a model is before any fit: its variant, its columns and its rows."""

from dataclasses import replace
from typing import Any, ClassVar, Self

from anchorstats.data.design import Design
from anchorstats.data.families import observed_outcome
from anchorstats.data.schema import Schema
from anchorstats.fitting.fit import verified
from anchorstats.fitting.options import VARIANTS, Variant
from anchorstats.numerics.arrays import Floats
from anchorstats.numerics.rows import Rows
from anchorstats.pickling import added_state, pickled_as, reads
from anchorstats.risk.evaluation import EvaluationSet
from anchorstats.storage import old_pickles
from anchorstats.storage.pickled_designs import read_design, write_design
from anchorstats.storage.records import Record
from anchorstats.storage.schemas import Context, context_of, read_schema, write_schema

# The public class of each variant, by name. Results are below the models and cannot import them,
# so each class enters itself here when it is defined.
_CLASSES: dict[str, type["Specification"]] = {}


class Specification:
    """The part of a model that its results refer to."""

    _variant: Variant
    _schema: Schema
    _design: Design | None
    _arguments: ClassVar[tuple[str, ...]]

    def __init_subclass__(cls) -> None:
        """Give a variant to the first class of its name. A user's subclass inherits it."""
        name = cls.__name__
        if name in VARIANTS and name not in _CLASSES:
            cls._variant = VARIANTS[name]
            _CLASSES[name] = cls

    @property
    def formula(self) -> str | None:
        """The formula, or None for a model built from arrays."""
        return self._schema.formula

    @property
    def family(self) -> str:
        """The name of the outcome's family."""
        return self._schema.family

    @property
    def endog_names(self) -> str:
        """The outcome's name."""
        return self._schema.outcome.names[0]

    @property
    def exog_names(self) -> list[str]:
        """The names of the parameters."""
        return list(self._schema.regressors.names)

    @property
    def endog(self) -> Floats:
        """The outcome on the rows used, read-only."""
        return _read_only(observed_outcome(self.family, self._rows_for("The outcome")))

    @property
    def exog(self) -> Floats:
        """The regressors on the rows used, read-only."""
        return _read_only(self._rows_for("The regressors").regressors)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._schema.description}>"

    def __reduce__(self) -> tuple[object, ...]:
        """Pickle the schema and the rows as they are saved, and a user's subclass by reference."""
        is_subclass = type(self) is not _CLASSES[self._variant.name]
        call = pickled_as(
            "Model",
            name=self._variant.name,
            rank=self._variant.rank,
            subclass=type(self) if is_subclass else None,
            schema=write_schema(self._schema),
            context=context_of(self._schema),
            design=None if self._design is None else write_design(self._design),
        )
        return (*call, added_state(self, own=("_variant", "_schema", "_design")))

    def __setstate__(self, state: Record) -> None:
        """Take the user's own attributes, or all those of a model that an early release pickled."""
        if "_schema" not in vars(self):
            state = old_pickles.model_attributes(state, name=self._variant.name)
        vars(self).update(state)

    def __copy__(self) -> Self:
        """Share the rows, which a copy by way of `__reduce__` would describe and read again."""
        copy = object.__new__(type(self))
        vars(copy).update(vars(self))
        return copy

    def _rows_for(self, purpose: str) -> Rows:
        _, rows = verified(self._design).local(purpose)
        return rows


def model_of(
    variant: Variant,
    schema: Schema,
    design: Design | None,
    kind: type[Specification] | None = None,
) -> Any:
    """Make a model from rows that are already read. It is of the class `kind`, or the variant's."""
    model = object.__new__(_CLASSES[variant.name] if kind is None else kind)
    vars(model).update(_variant=variant, _schema=schema, _design=design)
    return model


def design_of(model: Specification) -> Design | None:
    """Give a model's rows, or None if they are gone."""
    return model._design  # noqa: SLF001


def evaluation_set_of(model: Specification) -> EvaluationSet:
    """Let a model's rows and proxies measure risks."""
    return EvaluationSet(verified(design_of(model)), model._variant)  # noqa: SLF001


@reads("Model")
def _read_model(
    *,
    name: str,
    rank: int | None,
    subclass: type[Specification] | None,
    schema: Record,
    context: Context,
    design: Record | None,
) -> Specification:
    variant = replace(VARIANTS[name], rank=rank)
    columns = read_schema(schema, context)
    rows = None if design is None else read_design(design, columns, context)
    return model_of(variant, columns, rows, kind=subclass)


def _read_only(array: Floats) -> Floats:
    view = array.view()
    view.flags.writeable = False
    return view
