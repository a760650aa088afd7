"""Fixed effects, taken out of every column by least squares on their dummies."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from anchorstats.errors import DataError, counted, quoted
from anchorstats.fixed_effects.factors import Factors
from anchorstats.numerics.arrays import ROUNDING, Bools, Floats
from anchorstats.numerics.rows import Rows

# A null vector's entries are of order 1. A row's sum of them is either of that order too, or the
# solver's error, and this lies far from both.
ZERO_SUM = 1e-6


@dataclass(frozen=True, eq=False)
class FixedEffects:
    """Each row's levels and weight, and the levels' `coefficients` for each column of [X, y].

    A level whose effect is known, or that has no rows, is not `estimated`.
    """

    factors: Factors
    weights: Floats
    estimated: Bools
    coefficients: Floats

    def effects(self, params: Floats) -> Floats:
        """Give each level's fixed effect in the model with these slopes."""
        return self.coefficients[:, -1] - self.coefficients[:, :-1] @ params

    @property
    def count(self) -> int:
        """The parameters as fixest counts them: the levels, less one for each further factor."""
        return max(int(self.estimated.sum()) - len(self.factors) + 1, 0)

    @cached_property
    def rank(self) -> int:
        return self.factors.take(self.weights > 0).rank(self.estimated)

    @cached_property
    def leverages(self) -> Floats:
        """Each level's part in the weighted mean leverage, by which demeaning shrinks a square.

        Without weights they sum to rank / rows. With weights, those of any factor but the largest
        are approximate: each level's own, scaled down alike for the dummies that are redundant.
        """
        factors = self.factors
        # Dividing by infinity gives the levels that are not estimated no leverage.
        totals = np.where(self.estimated, factors.totals(self.weights), np.inf)
        leverages = factors.totals(self.weights**2) / totals / self.weights.sum()

        in_smaller_factor = np.repeat(np.arange(len(factors)) != factors.largest, factors.sizes)
        n_smaller = np.count_nonzero(in_smaller_factor & self.estimated)
        if n_smaller:
            n_redundant = self.estimated.sum() - self.rank
            leverages[in_smaller_factor] *= 1 - n_redundant / n_smaller
        return leverages

    @cached_property
    def null_vector(self) -> Floats | None:
        """A random set of effects whose sum is zero in every training row.

        Adding it to the fitted effects would fit equally well. So a new row's effects have a unique
        sum only if this vector sums to zero there too. It is None if every new row's would.
        """
        if len(self.factors) < 3 and self.rank == self.count:
            return None
        drawn = np.random.default_rng(0).standard_normal(len(self.estimated))
        drawn[~self.estimated] = 0.0
        # Take away a set of effects that gives the rows the same sums.
        sums = self.factors.sum_of(drawn)[:, None]
        return drawn - self.factors.regress(sums, self.weights, self.estimated)[:, 0]


def demean(
    rows: Rows, factors: Factors, estimated: Bools | None = None
) -> tuple[Rows, FixedEffects]:
    """Take out the effects of all levels, or of the `estimated` ones."""
    # If every level has an effect, a constant changes no residual. Each column is then measured
    # from its first value, so that a large mean costs no digits.
    if estimated is None or estimated.all():
        origin = np.concatenate([block[0] for block in rows.blocks])
    else:
        origin = np.zeros(rows.width)
    present = factors.totals(rows.weights) > 0
    estimated = present if estimated is None else present & estimated

    # All columns are solved in one matrix, of which `blocks` are views.
    edges = np.cumsum([block.shape[1] for block in rows.blocks])
    values = np.empty((len(rows), rows.width), order="F")
    blocks = np.split(values, edges[:-1], axis=1)
    origins = np.split(origin, edges[:-1])
    for block, own_origin, out in zip(rows.blocks, origins, blocks, strict=True):
        np.subtract(block, own_origin, out=out)
    coefficients = factors.regress(
        values, rows.weights, estimated, rounding=ROUNDING * np.abs(origin)
    )
    # The first factor's effects take the constant back.
    first_factor = factors.split(coefficients)[0]
    first_factor += origin

    regressors, outcome, *proxies = blocks
    demeaned = replace(rows, regressors=regressors, outcome=outcome[:, 0], proxies=tuple(proxies))
    effects = FixedEffects(
        factors=factors,
        weights=rows.row_weights,
        estimated=estimated,
        coefficients=coefficients[:, : edges[1]],
    )
    return demeaned, effects


def check_identified(
    factors: Factors, null_vector: Floats | None, names: Sequence[str], is_new: Bools | None = None
) -> None:
    """Refuse rows whose fitted effects have no unique sum, even if new levels' are estimated."""
    if null_vector is None:
        return
    sums = factors.sum_of(null_vector)[:, None]
    if is_new is not None:
        # What the new levels' own effects can take up does no harm. This leaves the rest in `sums`.
        factors.regress(sums, weights=None, chosen=is_new & (factors.totals() > 0))
    count = np.count_nonzero(np.abs(sums) > ZERO_SUM)
    if count:
        raise DataError(
            f"The levels of {quoted(names)} in {counted(count, 'row')} come from groups that no "
            "training row connects, so the sum of their effects is not identified."
        )
