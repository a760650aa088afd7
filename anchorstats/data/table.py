"""The user's table, and columns that are lined up with its rows."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from anchorstats.data import columns
from anchorstats.data.schema import Extra
from anchorstats.errors import DataError
from anchorstats.numerics.arrays import Ints


@dataclass(frozen=True)
class Table:
    """The user's rows. `subset` holds the positions that the model may use."""

    n: int
    index: pd.Index | None = None
    frame: pd.DataFrame | None = None
    subset: Ints | None = None

    @property
    def size(self) -> int:
        return self.n if self.subset is None else len(self.subset)

    def has_column(self, name: str) -> bool:
        return self.frame is not None and columns.has_column(self.frame, name)

    def column(
        self, given: Any, argument: str, kept: Ints | None = None
    ) -> tuple[Extra, pd.Series]:
        """Read a column's name or its values, and line them up with the subset's `kept` rows.

        Values may cover all rows, the subset, or the kept rows.
        """
        extra = Extra(argument, False)
        if isinstance(given, str):
            frame = pd.DataFrame(index=self.index) if self.frame is None else self.frame
            if self.frame is None and given not in frame.index.names:
                raise DataError(
                    f"`{argument}` names the column {given!r}, but this model holds no table to "
                    "look it up in. Pass the values."
                )
            extra, given = Extra(given, True), columns.get_column(frame, given)
        series = columns.as_series(given, argument)
        if not extra.is_column and isinstance(series.name, str):
            extra = Extra(series.name, False)
        index = self.index
        steps = [step for step in (self.subset, kept) if step is not None]
        expected = self.n
        while len(series) != expected and any(len(step) == len(series) for step in steps):
            step = steps.pop(0)
            expected, index = len(step), None if index is None else index[step]
        columns.common_index(
            {"the data": (expected, index), argument: (len(series), columns.index_of(given))}
        )
        for step in steps:
            series, index = series.iloc[step], None if index is None else index[step]
        return extra, series.set_axis(pd.RangeIndex(len(series)) if index is None else index)
