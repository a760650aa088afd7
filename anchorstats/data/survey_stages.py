"""Numbers a survey's strata and units, and finds what each stratum adds to the variance."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from anchorstats.data import columns
from anchorstats.data.text import check_levels
from anchorstats.errors import DataError, OptionError, quoted
from anchorstats.numerics.arrays import Bools, Floats, Ints
from anchorstats.numerics.survey_design import Stages

# A stratum was taken whole if it left out less than this share, as in R's survey package.
WHOLE = 1e-7
# Numbers that stand for one stratum may differ by this share, as after a division.
SAME_NUMBER = 1e-9
# The code of a row whose stratum or unit is missing. Such a row is no part of the sample.
UNKNOWN = -1


class Column(NamedTuple):
    """A part of the design, with a value for each row of the whole table."""

    name: str
    values: pd.Series
    by_name: bool


@dataclass(frozen=True)
class _Stage:
    """One stage's columns. `within` has each row's unit at the stage before, and `used` the domain.

    `label` is the column that names a stratum in a message.
    """

    given: Mapping[str, Column]
    within: Ints
    used: Ints
    label: Column | None

    @cached_property
    def strata(self) -> Ints:
        return _nested(self.given["strata"], self.within) if "strata" in self.given else self.within

    @cached_property
    def units(self) -> Ints:
        if "groups" in self.given:
            return _nested(self.given["groups"], self.strata)
        return np.where(self.strata == UNKNOWN, UNKNOWN, np.cumsum(self.strata != UNKNOWN) - 1)

    @cached_property
    def stratum_of(self) -> Ints:
        # Rows that have no unit write to the last place, which is then cut off.
        stratum_of = np.zeros(self.units.max() + 2, np.int64)
        stratum_of[self.units] = self.strata
        return stratum_of[:-1]

    @cached_property
    def has_rows(self) -> Bools:
        """Mark the strata that the domain reaches."""
        return np.bincount(self.strata[self.used], minlength=self.strata.max() + 1) > 0

    @cached_property
    def sampled(self) -> Ints:
        """The number of units that were drawn in each stratum."""
        seen = np.bincount(self.stratum_of, minlength=len(self.has_rows))
        if "sample_sizes" not in self.given:
            return seen
        stated = np.where(self.has_rows, self.by_stratum("sample_sizes"), seen)
        is_wrong = (stated < seen) | (stated != np.round(stated))
        self.refuse(is_wrong, "sample_sizes", "must count at least the units in the table")
        return stated.astype(np.int64)

    @cached_property
    def fractions(self) -> Floats:
        """The share of each stratum's units that were drawn, which is zero with replacement."""
        if "fpc" not in self.given:
            return np.zeros(len(self.sampled))
        stated = self.by_stratum("fpc")
        self.refuse(stated < 0, "fpc", "must not be negative")
        if stated.max() <= 1:
            return stated
        self.refuse(
            self.has_rows & (stated < self.sampled),
            "fpc",
            "must hold shares of at most 1, or else populations of at least the units drawn",
        )
        return np.divide(self.sampled, stated, out=np.zeros(len(stated)), where=self.has_rows)

    def by_stratum(self, key: str) -> Floats:
        """Give each stratum's one value in a column, or zero if the domain does not reach it."""
        column = self.given[key]
        values = columns.as_numbers(column.values, column.name)[self.used]
        strata = self.strata[self.used]
        found = np.zeros(len(self.has_rows))
        found[strata] = values
        varies = np.zeros(len(found), bool)
        varies[strata[~np.isclose(values, found[strata], rtol=SAME_NUMBER, atol=0)]] = True
        self.refuse(varies, key, "must have one value in each stratum")
        return found

    def refuse(self, strata: Bools, key: str, rule: str) -> None:
        if strata.any():
            name = self.given[key].name
            where = f"See {self.name(strata)}."
            if self.label is None:
                where = "With no `strata`, the whole sample is one stratum."
            raise DataError(f"Column {name!r}, as `{key}`, {rule}. {where}")

    def name(self, strata: Bools) -> str:
        """Name some strata by their values in the user's columns."""
        if self.label is None:
            return "the sample as a whole"
        rows = self.used[strata[self.strata[self.used]]]
        _, firsts = np.unique(self.strata[rows], return_index=True)
        column = self.label
        return f"{quoted(column.values.iloc[rows[firsts]].tolist())} in {column.name!r}"

    def scales(self, lonely: str, is_first: bool) -> Floats:
        """Give (1 - f) m / (m - 1) for strata of m units, with a remedy where m is one."""
        left_out = np.where(self.fractions > 1 - WHOLE, 0.0, 1 - self.fractions)
        scales = left_out * self.sampled / np.maximum(self.sampled - 1, 1)
        is_lonely = self.has_rows & (self.sampled == 1) & (left_out > 0)
        if not is_lonely.any():
            return scales
        if lonely == "raise":
            unit = "primary unit" if is_first else "unit of a later stage"
            raise DataError(
                f"Only one {unit} was drawn in {self.name(is_lonely)}, which shows no variance. "
                "If you took rows out of the table, put them back and use `subset`. Otherwise "
                "merge strata, or set `lonely` to 'adjust', 'average' or 'certainty'."
            )
        if is_first and lonely == "adjust":
            return scales
        scales[is_lonely] = 0.0
        n_others = np.count_nonzero(self.has_rows & ~is_lonely)
        if is_first and lonely == "average" and n_others:
            scales *= np.count_nonzero(self.has_rows) / n_others
        return scales


def read_stages(
    found: Mapping[str, Sequence[Column]], *, n: int, used: Ints, lonely: str
) -> tuple[Stages, tuple[Ints, ...]]:
    """Give the design of n rows, and each stage's units for the rows that are `used`."""
    n_stages = len(found["groups"]) if "groups" in found else 1
    for key, own in found.items():
        if len(own) > n_stages:
            advice = " To cross several columns, join them into one." if key == "strata" else ""
            raise OptionError(
                f"`{key}` has {len(own)} columns, and takes at most one for each stage in "
                f"`groups`.{advice}"
            )
    # A stage that draws with replacement already shows the variance of all the later ones.
    n_stages = min(n_stages, len(found.get("fpc", ())) + 1)

    keys = []
    stratum_of: list[Ints] = []
    sampled: list[Ints] = []
    scales = []
    within = np.zeros(n, np.int64)
    label = None
    # A stratum's variance counts by the chance that the unit which holds it was drawn.
    chance_of_unit = np.ones(1)
    for position in range(n_stages):
        given = {key: own[position] for key, own in found.items() if position < len(own)}
        stage = _Stage(given, within, used, label=given.get("strata", label))
        chance = np.zeros(len(stage.sampled))
        chance[stage.strata[used]] = chance_of_unit[within[used]]

        keys.append(stage.units[used] + sum(map(len, stratum_of)))
        stratum_of.append(stage.stratum_of + sum(map(len, sampled)))
        sampled.append(stage.sampled)
        scales.append(chance * stage.scales(lonely, is_first=position == 0))

        within = stage.units
        label = given.get("groups")
        chance_of_unit = (chance * stage.fractions)[stage.stratum_of]

    stages = Stages(np.concatenate(stratum_of), np.concatenate(sampled), np.concatenate(scales))
    if not stages.scales[stages.stratum_of[np.concatenate(keys)]].any():
        raise DataError(
            "This design has no sampling error: every stratum was taken whole or has one unit. "
            "Check `fpc`, which holds the share of units drawn or their number in the population."
        )
    return stages, tuple(keys)


def _nested(column: Column, within: Ints) -> Ints:
    """Number the pairs of a level and an outer group, since surveys reuse their units' labels."""
    codes, levels = columns.factorize(column.values)
    check_levels(column.name, levels)
    is_known = (codes != UNKNOWN) & (within != UNKNOWN)
    nested = np.full(len(codes), UNKNOWN)
    nested[is_known], _ = pd.factorize((within * len(levels) + codes)[is_known], sort=True)
    return nested
