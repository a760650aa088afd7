"""One role's input, before it is known which rows will be kept."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from anchorstats.data import columns, memory
from anchorstats.data.checksum import Checksum
from anchorstats.data.schema import Columns, Part
from anchorstats.data.terms.encoder import Encoder, Values
from anchorstats.data.terms.expressions import Expression, Variables
from anchorstats.data.terms.values import Levels, Numbers, Value
from anchorstats.errors import (
    DataChangedError,
    DataError,
    FormulaWarning,
    UndefinedValuesWarning,
    counted,
    quoted,
    warn,
)
from anchorstats.numerics.arrays import Bools


class Role(Protocol):
    """The outcome, the regressors, or one set of anchors or proxies."""

    def gaps(self) -> dict[str, Bools]:
        """Mark the missing rows of each column that has any."""

    def factors(self) -> dict[str, Levels]:
        """Give the factors on all rows, those that will be dropped too."""

    def build(self, keep: Bools | None, sparse: bool) -> Part:
        """Give the rows in `keep`, or all. With `sparse`, a large factor may stay as codes."""

    def verify(self) -> None:
        """Raise if the input has changed."""


@dataclass(frozen=True)
class ArrayRole:
    """A ready matrix. If it is the user's own array, it `may_change`."""

    part: Part
    checksum: Checksum
    may_change: bool

    @classmethod
    def of(cls, part: Part, may_change: bool = True) -> "ArrayRole":
        return cls(part, Checksum.of(part.matrix), may_change)

    def gaps(self) -> dict[str, Bools]:
        if self.checksum.all_finite:
            return {}
        masks = zip(self.part.columns.names, np.isnan(self.part.matrix).T, strict=True)
        return {name: mask for name, mask in masks if mask.any()}

    def factors(self) -> dict[str, Levels]:
        return {}

    def build(self, keep: Bools | None, sparse: bool) -> Part:
        described, matrix, codes = self.part
        if keep is not None:
            matrix = matrix[keep]
            if codes is not None:
                codes = codes[keep]
        if not self.checksum.all_finite:
            columns.check_finite(matrix, described.names)
        if codes is not None and not sparse:
            raise DataError(
                f"The large factor {described.factor!r} must stand in both sets of proxies, and "
                "does not go with `absorb=`."
            )
        return Part(described, matrix, codes)

    def verify(self) -> None:
        if not self.may_change:
            return
        changed = self.checksum.changed_columns(self.part.matrix)
        if changed:
            names = quoted(self.part.columns.names[column] for column in changed)
            raise DataChangedError(
                f"The values of {names} have changed since the model was built. The model refers "
                "to your arrays and holds no copy: build it again, or give it copies."
            )


@dataclass(frozen=True)
class FormulaRole:
    """A part of a formula with its variables. What the encoder has not learnt, it learns here."""

    encoder: Encoder
    variables: Variables
    n: int
    is_regressors: bool = False
    absorbs: bool = False

    @cached_property
    def _on_all_rows(self) -> dict[str, tuple[Expression, Value]]:
        """Each expression, trained, with its value before any row is dropped."""
        evaluated = {}
        for text, expression in self.encoder.expressions.items():
            if expression.state is None:
                evaluated[text] = expression.learn(self.variables, self.n)
            else:
                evaluated[text] = (expression, expression.evaluate(self.variables, self.n))
        return evaluated

    def gaps(self) -> dict[str, Bools]:
        gaps = {}
        for text, (expression, value) in self._on_all_rows.items():
            missing = value.missing
            if not missing.any():
                continue
            gaps[text] = missing
            undefined = missing & ~expression.absent_inputs(self.variables, self.n)
            if undefined.any() and not expression.shifts:
                warn(
                    f"The term {text!r} is undefined in {counted(undefined.sum(), 'row')} where "
                    "its columns are present, as the logarithm of a negative number is. They "
                    "count as missing.",
                    UndefinedValuesWarning,
                )
        return gaps

    def factors(self) -> dict[str, Levels]:
        values = self._on_all_rows.items()
        return {text: value for text, (_, value) in values if isinstance(value, Levels)}

    def values(self, keep: Bools | None) -> tuple[Encoder, Values]:
        """Give the rows that are kept. Transforms run again, to learn from those rows alone."""
        expressions = {}
        values = {}
        for text, (expression, value) in self._on_all_rows.items():
            if keep is not None:
                if self.encoder.expressions[text].state is None and expression.has_learnt:
                    expression, value = self._learn_again(text, keep)
                value = value.take(keep)
            expressions[text] = expression
            values[text] = value
        encoder = replace(self.encoder, expressions=expressions)
        return encoder, encoder.as_trained(values)

    def _learn_again(self, text: str, keep: Bools) -> tuple[Expression, Value]:
        expression, value = self.encoder.expressions[text].learn(self.variables, self.n, keep)
        if value.missing[keep].any():
            raise DataError(
                f"The term {text!r} is undefined in some rows once it has learnt from the "
                "rows used. Make it a column first."
            )
        return expression, value

    def build(self, keep: Bools | None, sparse: bool) -> Part:
        n = self.n if keep is None else int(keep.sum())
        encoder, values = self.values(keep)
        check_values(values)
        if encoder.blocks is None:
            encoder = self.laid_out(encoder.with_levels_of(values, sparse), values, n)
        described = Columns.encoded(encoder, values)
        matrix, codes = encoder.encode(values, n)
        return Part(described, matrix, codes)

    def laid_out(self, encoder: Encoder, values: Values, n: int) -> Encoder:
        """Drop an intercept that is not needed, and refuse a matrix that is too large."""
        if self.absorbs or not self.is_regressors:
            encoder = encoder.without_intercept()
        widths = encoder.widths(values)
        has_factors = len(encoder.levels) > 0
        memory.check_widths(widths, n, is_regressors=self.is_regressors and has_factors)
        for text, levels in encoder.levels.items():
            own_widths = [widths.get(term.name) for term in encoder.terms if text in term.factors]
            if len(levels) == 1 and 0 in own_widths:
                warn(
                    f"The factor {text!r} has only the level {levels[0]!r} in the rows used, so "
                    "it adds no column.",
                    FormulaWarning,
                )
        return encoder

    def verify(self) -> None:
        """The variables are copies, so they cannot change."""


def check_values(values: Values) -> None:
    """Refuse infinite values, before a product with zero turns them into missing ones."""
    for text, value in values.items():
        if isinstance(value, Numbers):
            columns.check_finite(value.matrix, [text] * value.matrix.shape[1])
