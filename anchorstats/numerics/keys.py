"""The rows' clusters or periods, and sums by them."""

from dataclasses import dataclass, replace

import numpy as np

from anchorstats.numerics.arrays import Bools, Floats, Ints, add_by_code
from anchorstats.numerics.rows import Rows, Source
from anchorstats.numerics.survey_design import SurveyDesign


@dataclass(frozen=True, eq=False)
class RowKeys:
    """One or two columns of clusters, or one of periods.

    `keys` is empty for Dask, whose workers read the columns. `unit` says what one lag is. Under a
    `survey`, the keys are the units of each stage, and only a column of primary units is named.
    """

    names: tuple[str, ...] = ()
    are_columns: bool = True
    keys: tuple[Ints, ...] = ()
    unit: str = ""
    survey: SurveyDesign | None = None

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of all the columns that the keys were read from."""
        if self.survey is None:
            return self.names
        return tuple(name for names in self.survey.columns.values() for name in names)

    def take(self, rows: Ints | Bools) -> "RowKeys":
        """Keep the keys of some rows. Under a survey, those rows are a domain."""
        return replace(self, keys=tuple(keys[rows] for keys in self.keys))

    def without_rows(self) -> "RowKeys":
        """Keep only what is needed to read the keys of other rows."""
        survey = None if self.survey is None else replace(self.survey, units=None)
        return replace(self, keys=(), survey=survey)

    def on(self, source: Source) -> Source:
        """Give the rows with these keys on them. Dask's workers add the keys themselves."""
        if isinstance(source, Rows):
            return replace(source, keys=self.keys)
        return source


@dataclass(frozen=True)
class KeyedSums:
    """Sums by key. `sums` has a row for each quantity and a column for each of the `keys`."""

    keys: Ints
    sums: Floats

    @classmethod
    def of(cls, keys: Ints, values: Floats) -> "KeyedSums":
        distinct, codes = np.unique(keys, return_inverse=True)
        sums = np.zeros((len(values), len(distinct)))
        add_by_code(sums, codes, values)
        return cls(distinct, sums)

    def __add__(self, other: "KeyedSums") -> "KeyedSums":
        keys = np.append(self.keys, other.keys)
        sums = np.hstack([self.sums, other.sums])
        return KeyedSums.of(keys, sums)
