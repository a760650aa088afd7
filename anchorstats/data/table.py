"""The user's table, and columns that are lined up with its rows."""

from dataclasses import dataclass

import pandas as pd

from anchorstats.data import columns
from anchorstats.data.schema import Extra
from anchorstats.errors import DataError, counted
from anchorstats.numerics.arrays import Ints


@dataclass(frozen=True)
class Table:
    """The user's `n` rows. `subset` holds the positions that the model may use.

    A model of arrays has no `frame`, and no `index` unless one of them is a pandas object.
    """

    n: int
    index: pd.Index | None = None
    frame: pd.DataFrame | None = None
    subset: Ints | None = None

    @classmethod
    def of(cls, frame: pd.DataFrame, subset: Ints | None = None) -> "Table":
        return cls(n=len(frame), index=frame.index, frame=frame, subset=subset)

    @property
    def size(self) -> int:
        """The number of rows in the subset."""
        return self.n if self.subset is None else len(self.subset)

    def has_column(self, name: str) -> bool:
        return self.frame is not None and columns.has_column(self.frame, name)

    def column(
        self, given: object, argument: str, kept: Ints | None = None
    ) -> tuple[Extra, pd.Series]:
        """Read a column's name or its values, and line them up with the subset's `kept` rows.

        Values may cover all rows, the subset, or the kept rows.
        """
        if isinstance(given, str):
            extra = Extra(given, is_column=True)
            given = series = self._look_up(given, argument)
        else:
            series = columns.as_series(given, argument)
            name = series.name if isinstance(series.name, str) else argument
            extra = Extra(name, is_column=False)

        # The rows are narrowed in steps. Values of a step's length have had that step already.
        steps = [step for step in (self.subset, kept) if step is not None]
        expected = self.n
        index = self.index
        while len(series) != expected and any(len(step) == len(series) for step in steps):
            step = steps.pop(0)
            expected = len(step)
            index = _narrowed(index, step)
        columns.common_index(
            {"the data": (expected, index), argument: (len(series), columns.index_of(given))}
        )
        for step in steps:
            series = series.iloc[step]
            index = _narrowed(index, step)
        if index is None:
            index = pd.RangeIndex(len(series))
        return extra, series.set_axis(index)

    def _look_up(self, name: str, argument: str) -> pd.Series:
        if self.frame is not None:
            return columns.get_column(self.frame, name)
        # Without a table, the name may still be a level of the arrays' index.
        only_index = pd.DataFrame(index=self.index)
        if name not in only_index.index.names:
            raise DataError(
                f"`{argument}` names the column {name!r}, but this model holds no table to "
                f"look it up in. Pass the values for its {counted(self.n, 'row')}."
            )
        return columns.get_column(only_index, name)


def _narrowed(index: pd.Index | None, positions: Ints) -> pd.Index | None:
    return None if index is None else index[positions]
