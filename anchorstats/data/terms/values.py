"""What one factor of a formula evaluates to: numbers or levels."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from anchorstats.data import columns
from anchorstats.data.columns import Level, UserData
from anchorstats.data.text import check_levels, check_not_numbers
from anchorstats.errors import DataError, FormulaError
from anchorstats.numerics.arrays import Bools, Floats, Ints

# Two evaluations of a term agree if they differ by under this share, or near zero by this much.
SAME_SHARE = 1e-10
SAME_NEAR_ZERO = 1e-14


@dataclass(frozen=True)
class Numbers:
    """One numeric column, or several that `fields` names, as a spline gives.

    `spans_constant` says that they sum to a constant, so that one goes beside an intercept.
    """

    matrix: Floats
    fields: tuple[object, ...] | None = None
    spans_constant: bool = False

    @property
    def missing(self) -> Bools:
        return np.asarray(np.isnan(self.matrix).any(axis=1))

    def take(self, rows: Ints | Bools) -> "Numbers":
        return replace(self, matrix=self.matrix[rows])

    def without(self, rows: Bools) -> "Numbers":
        """Make these rows missing."""
        if not rows.any():
            return self
        return replace(self, matrix=np.where(rows[:, None], np.nan, self.matrix))

    def same_as(self, other: "Value") -> bool:
        if not isinstance(other, Numbers) or self.matrix.shape != other.matrix.shape:
            return False
        return np.allclose(
            self.matrix, other.matrix, rtol=SAME_SHARE, atol=SAME_NEAR_ZERO, equal_nan=True
        )


@dataclass(frozen=True)
class Levels:
    """A factor. It is `declared` if the user said so, and `ordered` if they chose the order.

    `codes` are positions in `labels`, or -1 where missing. `contrasts` is formulaic's coding, and
    `index` that of the column which `C()` was given.
    """

    codes: Ints
    labels: list[Level]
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

    def take(self, rows: Ints | Bools) -> "Levels":
        return replace(self, codes=self.codes[rows], index=None)

    def without(self, rows: Bools) -> "Levels":
        """Make these rows missing."""
        return replace(self, codes=np.where(rows, -1, self.codes))

    def same_as(self, other: "Value") -> bool:
        return isinstance(other, Levels) and self.row_levels() == other.row_levels()

    def row_levels(self) -> list[Level]:
        return [None if code < 0 else self.labels[code] for code in self.codes]


Value = Numbers | Levels


def used_levels(name: str, labels: list[Level], counts: Ints, declared: bool) -> tuple[Level, ...]:
    """Give the levels that occur, once they pass as levels."""
    used = tuple(label for label, count in zip(labels, counts, strict=True) if count)
    if not declared:
        check_not_numbers(name, used, counts[counts > 0])
    check_levels(name, used)
    return used


def factor(
    data: UserData,
    contrasts: object = None,
    *,
    levels: Iterable[Level] | None = None,
    spans_intercept: bool = True,
) -> Levels:
    """Stand in for formulaic's `C`, which would treat an unknown level as the baseline."""
    from formulaic.transforms.contrasts import Contrasts, CustomContrasts, TreatmentContrasts

    series = columns.as_series(data, "C()")
    codes, labels = columns.factorize(series)
    if levels is not None:
        listed = list(levels)
        try:
            codes = columns.recode(str(series.name), codes, labels, listed)
        except DataError:
            raise ValueError(f"some values are not among levels={listed}") from None
        labels = listed
    if contrasts is None:
        contrasts = TreatmentContrasts()
    elif isinstance(contrasts, type):
        contrasts = contrasts()
    if not isinstance(contrasts, Contrasts):
        contrasts = CustomContrasts(contrasts)
    return Levels(
        codes=codes,
        labels=labels,
        contrasts=contrasts,
        declared=True,
        ordered=levels is not None or columns.kind_of(series) == "category",
        spans_constant=spans_intercept,
        index=columns.index_of(data),
    )


def as_value(result: Any, name: str, n: int, index: pd.Index | None = None) -> Value:
    """Interpret whatever an expression returned for a table with this index."""
    # Formulaic's transforms wrap their results, with a note of their kind and their columns' names.
    metadata = getattr(result, "__formulaic_metadata__", None)
    result = getattr(result, "__wrapped__", result)
    value = _interpret(result, metadata, name)
    size = len(value.matrix if isinstance(value, Numbers) else value.codes)
    if size != n:
        raise FormulaError(f"The term {name!r} gives {size:,} values for {n:,} rows.")
    own_index = result.index if isinstance(result, Levels) else columns.index_of(result)
    if not _lines_up(own_index, index):
        raise FormulaError(
            f"The term {name!r} gives values whose index differs from the table's, so their rows "
            "may not match. Make it a column first."
        )
    return value


def _interpret(result: Any, metadata: Any, name: str) -> Value:
    if isinstance(result, Levels):
        return result
    if metadata is not None and metadata.kind.value == "categorical":
        return factor(result)
    if isinstance(result, dict | pd.DataFrame) or np.ndim(result) == 2:
        table = pd.DataFrame(result)
        numbers = [columns.as_numbers(column, name) for _, column in table.items()]
        return Numbers(
            matrix=np.array(numbers).T,
            fields=getattr(metadata, "column_names", None) or tuple(table.columns),
            spans_constant=getattr(metadata, "spans_intercept", False),
        )
    if np.ndim(result) != 1:
        raise FormulaError(f"The term {name!r} must give a value for each row.")
    series = columns.as_series(result, name)
    kind = columns.kind_of(series)
    if kind in ("category", "text"):
        return replace(factor(series), declared=kind == "category")
    return Numbers(columns.as_numbers(series, name)[:, None])


def _lines_up(own: pd.Index | None, tables: pd.Index | None) -> bool:
    """Say whether values with their `own` index are in the order of the table's rows."""
    if own is None or tables is None or own.equals(tables):
        return True
    # Labels 0, 1, 2 and so on stand for positions, unless the table has them in another order.
    return own.equals(pd.RangeIndex(len(own))) and set(own) != set(tables)
