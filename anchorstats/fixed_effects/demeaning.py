"""Fixed effects, taken out of every column by least squares on their dummies."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from anchorstats.errors import DataError, counted, quoted
from anchorstats.fixed_effects.factors import Factors
from anchorstats.numerics.arrays import ROUNDING, Bools, Floats
from anchorstats.numerics.rows import Rows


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
        factors, weights = self.factors, self.weights
        totals = np.where(self.estimated, factors.totals(weights), np.inf)
        leverages = factors.totals(weights**2) / totals / weights.sum()
        further = np.repeat(np.arange(len(factors)) != factors.largest, factors.sizes)
        if count := np.count_nonzero(further & self.estimated):
            leverages[further] *= 1 - (self.estimated.sum() - self.rank) / count
        return leverages

    @cached_property
    def null_vector(self) -> Floats | None:
        """Effects that add nothing to any row, drawn at random among all such.

        So the effects of other rows' levels have a unique sum only if these add nothing there too.
        It is None where that holds for all levels.
        """
        if len(self.factors) < 3 and self.rank == self.count:
            return None
        drawn = np.random.default_rng(0).standard_normal(len(self.estimated)) * self.estimated
        sums = self.factors.sum_of(drawn)[:, None]
        return drawn - self.factors.regress(sums, self.weights, self.estimated)[:, 0]


def demean(
    rows: Rows, factors: Factors, estimated: Bools | None = None
) -> tuple[Rows, FixedEffects]:
    """Take out the effects of all levels, or of the `estimated` ones."""
    present = factors.totals(rows.weights) > 0
    is_whole = estimated is None or estimated.all()
    estimated = present if estimated is None else present & estimated
    origin = np.concatenate([block[0] for block in rows.blocks]) * is_whole
    edges = np.cumsum([block.shape[1] for block in rows.blocks])
    values = np.empty((len(rows), rows.width), order="F")
    blocks = np.split(values, edges[:-1], axis=1)
    for block, start, out in zip(rows.blocks, np.split(origin, edges[:-1]), blocks, strict=True):
        np.subtract(block, start, out=out)
    coefficients = factors.regress(values, rows.weights, estimated, ROUNDING * np.abs(origin))
    factors.split(coefficients)[0][:] += origin
    regressors, outcome, *proxies = blocks
    demeaned = replace(rows, regressors=regressors, outcome=outcome[:, 0], proxies=tuple(proxies))
    return demeaned, FixedEffects(factors, rows.row_weights, estimated, coefficients[:, : edges[1]])


def check_identified(
    factors: Factors, null_vector: Floats | None, names: Sequence[str], is_new: Bools | None = None
) -> None:
    """Refuse rows whose fitted effects have no unique sum, even if new levels' are estimated."""
    if null_vector is None:
        return
    sums = factors.sum_of(null_vector)[:, None]
    if is_new is not None:
        factors.regress(sums, None, is_new & (factors.totals() > 0))
    if count := np.count_nonzero(np.abs(sums) > 1e-6):
        raise DataError(
            f"The levels of {quoted(names)} in {counted(count, 'row')} come from groups that no "
            "training row connects, so the sum of their effects is not identified."
        )
