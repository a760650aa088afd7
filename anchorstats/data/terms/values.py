"""What one factor of a formula evaluates to: numbers or levels."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from anchorstats.data import columns
from anchorstats.errors import DataError, FormulaError
from anchorstats.numerics.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Numbers:
    """One numeric column, or several that `fields` names, as a spline gives."""

    matrix: Floats
    fields: tuple[Any, ...] | None = None
    spans_constant: bool = False

    @property
    def missing(self) -> Bools:
        return np.asarray(np.isnan(self.matrix).any(axis=1))

    def take(self, rows: Any) -> "Numbers":
        return replace(self, matrix=self.matrix[rows])

    def without(self, rows: Bools) -> "Numbers":
        return (
            replace(self, matrix=np.where(rows[:, None], np.nan, self.matrix))
            if rows.any()
            else self
        )

    def same_as(self, other: "Value") -> bool:
        return (
            isinstance(other, Numbers)
            and self.matrix.shape == other.matrix.shape
            and np.allclose(self.matrix, other.matrix, rtol=1e-10, atol=1e-14, equal_nan=True)
        )


@dataclass(frozen=True)
class Levels:
    """A factor. It is `declared` if the user said so, and `ordered` if they chose the order."""

    codes: Ints
    labels: list[Any]
    contrasts: Any
    declared: bool
    ordered: bool
    spans_constant: bool = True
    index: pd.Index | None = None

    @property
    def missing(self) -> Bools:
        return self.codes < 0

    @property
    def counts(self) -> Ints:
        return columns.level_counts(self.codes, len(self.labels))

    def take(self, rows: Any) -> "Levels":
        return replace(self, codes=self.codes[rows], index=None)

    def without(self, rows: Bools) -> "Levels":
        return replace(self, codes=np.where(rows, -1, self.codes))

    def same_as(self, other: "Value") -> bool:
        return isinstance(other, Levels) and self.spelt() == other.spelt()

    def spelt(self) -> list[Any]:
        return [None if code < 0 else self.labels[code] for code in self.codes]


Value = Numbers | Levels


def used_levels(name: str, labels: list[Any], counts: Ints, declared: bool) -> tuple[Any, ...]:
    """Give the levels that occur, once they pass as levels."""
    used = tuple(label for label, count in zip(labels, counts, strict=True) if count)
    if not declared:
        columns.check_not_numbers(name, used, counts[counts > 0])
    columns.check_levels(name, used)
    return used


def factor(
    data: Any, contrasts: Any = None, *, levels: Any = None, spans_intercept: bool = True
) -> Levels:
    """Stand in for formulaic's `C`, which would treat an unknown level as the baseline."""
    from formulaic.transforms.contrasts import Contrasts, CustomContrasts, TreatmentContrasts

    series = columns.as_series(data, "C()")
    codes, labels = columns.factorize(series)
    if levels is not None:
        listed = list(levels)
        try:
            codes, labels = columns.recode(str(series.name), codes, labels, listed), listed
        except DataError:
            raise ValueError(f"some values are not among levels={listed}") from None
    if contrasts is None or isinstance(contrasts, type):
        contrasts = (contrasts or TreatmentContrasts)()
    if not isinstance(contrasts, Contrasts):
        contrasts = CustomContrasts(contrasts)
    ordered = levels is not None or columns.kind_of(series) == "category"
    return Levels(codes, labels, contrasts, True, ordered, spans_intercept, columns.index_of(data))


def as_value(result: Any, name: str, n: int, index: pd.Index | None = None) -> Value:
    """Interpret whatever an expression returned for a table with this index."""
    metadata = getattr(result, "__formulaic_metadata__", None)
    result = getattr(result, "__wrapped__", result)
    value: Value
    if isinstance(result, Levels):
        value = result
    elif metadata is not None and metadata.kind.value == "categorical":
        value = factor(result)
    elif isinstance(result, dict | pd.DataFrame) or np.ndim(result) == 2:
        table = pd.DataFrame(result)
        fields = getattr(metadata, "column_names", None) or tuple(table.columns)
        numbers = [columns.as_numbers(column, name) for _, column in table.items()]
        value = Numbers(np.array(numbers).T, fields, getattr(metadata, "spans_intercept", False))
    elif np.ndim(result) == 1:
        series = columns.as_series(result, name)
        kind = columns.kind_of(series)
        if kind in ("category", "text"):
            value = replace(factor(series), declared=kind == "category")
        else:
            value = Numbers(columns.as_numbers(series, name)[:, None])
    else:
        raise FormulaError(f"The term {name!r} must give a value for each row.")
    size = len(value.matrix if isinstance(value, Numbers) else value.codes)
    if size != n:
        raise FormulaError(f"The term {name!r} gives {size:,} values for {n:,} rows.")
    own = result.index if isinstance(result, Levels) else columns.index_of(result)
    # Labels 0, 1, 2 and so on stand for positions, unless the table has them in another order.
    if not (own is None or index is None or own.equals(index)) and (
        not own.equals(pd.RangeIndex(n)) or set(own) == set(index)
    ):
        raise FormulaError(
            f"The term {name!r} gives values whose index differs from the table's, so their rows "
            "may not match. Make it a column first."
        )
    return value
