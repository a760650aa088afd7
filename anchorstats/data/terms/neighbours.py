"""Row-wise stand-ins for the calls that read neighbouring rows, such as `lag` and `rolling`.

A term may read its neighbours, but not the whole table as `x.diff() / x.std()` does. With stand-ins
for the calls that are allowed, any dependence on other rows that is left shows in a trial.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandas.api.typing import SeriesGroupBy

Column: TypeAlias = pd.Series | np.ndarray
RowWise = Callable[[Column], Column]


def _unchanged(column: Column) -> Column:
    return column


def _perturbed(column: Column) -> Column:
    return column * (1 + np.sin(column) / 2)


# The first suits any column, but makes `x - lag(x)` zero, which would hide what it is divided by.
STAND_INS = (_unchanged, _perturbed)


@dataclass(frozen=True)
class _Window:
    """What stands for `x.rolling(3)`: each of its statistics is the column."""

    column: Column

    def __getattr__(self, statistic: str) -> Callable[..., Column]:
        return lambda *args, **options: self.column


def in_place_of(
    function: Callable[..., object], stand_in: RowWise, /, *args: Any, **options: object
) -> Column | _Window:
    """Apply a stand-in to the column that a function or a method would shift."""
    column = getattr(function, "__self__", None)
    if isinstance(column, SeriesGroupBy):
        column = column.transform(_unchanged)
    elif not isinstance(column, pd.Series):
        column = args[0]
    result = stand_in(column)
    # An argument may come from the whole table too, as in `x.shift(fill_value=x.mean())`.
    for argument in (*args, *options.values()):
        if isinstance(argument, float) and np.isfinite(argument):
            result = result + argument
    return _Window(result) if function.__name__ == "rolling" else result
