"""How a survey was drawn, and the variance that this gives to totals over its units.

Units have numbers, which are the rows' keys. A design describes the whole sample, so it stays true
for any part of the rows: the units that such a domain lacks have a total of zero.

Each design turns its units' totals into deviations, whose outer products add up to the covariance
of the grand total. Totals in different `cells` are never multiplied together.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from anchorstats.numerics.arrays import Floats, Ints, add_by_code

# Published weights are rounded, so a direction this much weaker than the first adds no rank.
RANK_TOLERANCE = 1e-5


@dataclass(frozen=True, eq=False)
class Stages:
    """Units that were drawn within strata, in one stage or in several.

    Units and strata are numbered on through the stages. For each stratum, `sampled` counts the
    units drawn, and `scales` multiplies their squared deviations from its mean.
    """

    stratum_of: Ints
    sampled: Ints
    scales: Floats

    @property
    def n_units(self) -> int:
        return len(self.stratum_of)

    def deviations(self, totals: Floats, units: Ints, cells: Ints) -> Iterator[Floats]:
        n_strata = len(self.sampled)
        group_of, groups = pd.factorize(cells * n_strata + self.stratum_of[units])
        sampled = self.sampled[groups % n_strata]
        scales = self.scales[groups % n_strata]
        means = np.zeros((len(totals), len(groups)))
        add_by_code(means, group_of, totals)
        # A lone unit is measured from the grand mean, which for scores is zero.
        means = np.where(sampled > 1, means / sampled, 0.0)
        yield (totals - means[:, group_of]) * np.sqrt(scales)[group_of]

        n_empty = sampled - np.bincount(group_of)
        yield means * np.sqrt(scales * n_empty)


@dataclass(frozen=True, eq=False)
class Replicates:
    """Replicate weights. Each row is a unit, and has a row of `factors` that multiply its weight.

    `scales` multiplies each replicate's squared deviation. That is from the full sample's estimate
    if `mse`, and else from the mean of the replicates.
    """

    factors: Floats
    scales: Floats
    mse: bool

    @property
    def n_units(self) -> int:
        return len(self.factors)

    def deviations(self, totals: Floats, units: Ints, cells: Ints) -> Iterator[Floats]:
        order = np.argsort(cells, kind="stable")
        starts = np.flatnonzero(np.diff(cells[order])) + 1
        for members in np.split(order, starts):
            changes = totals[:, members] @ (self.factors[units[members]] - 1)
            yield self.scaled(changes, self.scales)

    def scaled(self, changes: Floats, scales: Floats) -> Floats:
        """Turn changes from the full sample's estimate, a replicate a column, into deviations."""
        if not self.mse:
            changes = changes - changes[:, scales > 0].mean(axis=1, keepdims=True)
        return changes * np.sqrt(scales)

    def rank(self, units: Ints) -> int:
        """Count the replicates that are linearly independent on some rows."""
        factors = self.factors[units]
        squares = np.linalg.eigvalsh(factors.T @ factors)
        return int(np.count_nonzero(squares > RANK_TOLERANCE**2 * squares[-1]))


@dataclass(frozen=True, eq=False)
class SurveyDesign:
    """What the user said of a survey, and the `units` that were read by it.

    `columns` has the names under each keyword that takes columns, and `as_values` the keywords
    whose columns did not come by name. `settings` has the other keywords. These outlive the rows,
    so that other tables can be read alike, but the `units` go with them.
    """

    columns: Mapping[str, tuple[str, ...]]
    as_values: tuple[str, ...]
    settings: Mapping[str, object]
    units: Stages | Replicates | None

    @property
    def has_replicates(self) -> bool:
        return "replicates" in self.columns
