"""What a model is before any fit: a family of estimators, its columns and its rows."""

from typing import Any, ClassVar

from anchorstats.data.design import Design
from anchorstats.data.schema import Schema
from anchorstats.fitting.fit import verified
from anchorstats.fitting.options import VARIANTS, Variant
from anchorstats.numerics.arrays import Floats
from anchorstats.risk.evaluation import EvaluationSet

_CLASSES: dict[str, type["Specification"]] = {}


class Specification:
    """The part of a model that its results refer to. A class that is named as a family is its."""

    _variant: Variant
    _schema: Schema
    _design: Design | None
    _arguments: ClassVar[tuple[str, ...]]

    def __init_subclass__(cls) -> None:
        if cls.__name__ in VARIANTS.keys() - _CLASSES:
            cls._variant, _CLASSES[cls.__name__] = VARIANTS[cls.__name__], cls

    @property
    def formula(self) -> str | None:
        """The formula, or None for a model built from arrays."""
        return self._schema.formula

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
        return _read_only(verified(self._design).local("The outcome")[1].outcome)

    @property
    def exog(self) -> Floats:
        """The regressors on the rows used, read-only."""
        return _read_only(verified(self._design).local("The regressors")[1].regressors)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._schema.description}>"


def model_of(variant: Variant, schema: Schema, design: Design | None, kind: Any = None) -> Any:
    """Make a model of a family's class, or of a subclass, from rows that are already read."""
    model = object.__new__(kind or _CLASSES[variant.name])
    vars(model).update(_variant=variant, _schema=schema, _design=design)
    return model


def evaluation_set_of(model: Specification) -> EvaluationSet:
    """Let a model's rows and proxies measure risks."""
    return EvaluationSet(verified(model._design), model._variant)  # noqa: SLF001


def _read_only(array: Floats) -> Floats:
    view = array.view()
    view.flags.writeable = False
    return view
