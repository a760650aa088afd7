"""The means of a predictor's residuals on each fold, under refits that did not see that fold."""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from anchorstats.errors import AnchorStatsError, OptionError, ResamplingError
from anchorstats.fitting.fit import Fit, verified
from anchorstats.fitting.moment_refits import Folds
from anchorstats.fitting.refitting import Refitter
from anchorstats.linear.problem import Problem
from anchorstats.linear.subsets import ALWAYS_KEPT
from anchorstats.numerics.arrays import Bools, Floats, Ints, add_by_code
from anchorstats.numerics.rows import Rows
from anchorstats.progress import progress
from anchorstats.risk.evaluation import EvaluationSet
from anchorstats.risk.overlap import in_training_order

# Among a fold's fits, the one on all the rows comes last.
FULL_FIT = -1


class ResidualMeans(NamedTuple):
    """Means of r², and of r times each level's dummy and each working proxy. They may be stacks."""

    square: Floats
    by_level: Floats
    with_proxies: Floats

    def at(self, *index: int | slice | Ints | Bools | None) -> "ResidualMeans":
        """Index the stack."""
        return ResidualMeans(self.square[index], self.by_level[index], self.with_proxies[index])


@dataclass(frozen=True)
class FoldMeans:
    """One predictor's `ResidualMeans` by fold.

    `full[j]` is for fold j under the fit on all rows. For the p-th pair of folds j < k, under the
    fit without both, `pairs[0, p]` is for fold j and `pairs[1, p]` for fold k. `triples[i]` is like
    `pairs` for the pairs that lack fold i, under fits that leave out fold i too.
    """

    full: ResidualMeans
    pairs: ResidualMeans
    triples: ResidualMeans


def fold_means(fit: Fit, on: EvaluationSet, anchors: Problem, folds: Ints) -> FoldMeans:
    """Refit without every two and every three folds, and take the means on those folds."""
    if on.positions is None and not in_training_order(fit, on.design):
        raise OptionError("With `folds=`, the fits must be of the same rows and hold their data.")
    count = int(folds.max()) + 1
    pairs = list(combinations(range(count), 2))
    omitted = [*pairs, *combinations(range(count), 3)]
    left_out = np.array([np.isin(np.arange(count), some) for some in omitted])
    params = np.vstack([*_refits(fit, on, folds, left_out), fit.record.coefficients.params])

    # `means[j, m]` is for fold j under the m-th of the fits that did not see it.
    rows = on.design.within[0]
    assert isinstance(rows, Rows)
    by_fold = []
    for fold in range(count):
        own_fits = [*np.flatnonzero(left_out[:, fold]), FULL_FIT]
        by_fold.append(_means(rows.take(folds == fold), params[own_fits], anchors))
    means = ResidualMeans(
        square=np.array([each.square for each in by_fold]),
        by_level=np.array([each.by_level for each in by_fold]),
        with_proxies=np.array([each.with_proxies for each in by_fold]),
    )
    refit_without = {some: refit for refit, some in enumerate(omitted)}
    # For each refit and fold, the number of earlier refits that also left that fold out.
    place_among_own = np.cumsum(left_out, axis=0) - 1

    def index_of(pairs: list[tuple[int, int]], *also_omitted: int) -> Ints:
        """Give the j and the m in `means` of both folds of each pair."""
        refits = [refit_without[tuple(sorted((*pair, *also_omitted)))] for pair in pairs]
        members = np.transpose(pairs)
        return np.array([members, place_among_own[refits, members]])

    triples = [index_of([pair for pair in pairs if i not in pair], i) for i in range(count)]
    return FoldMeans(
        full=means.at(slice(None), FULL_FIT),
        pairs=means.at(*index_of(pairs)),
        triples=means.at(*np.stack(triples, axis=1)),
    )


def _refits(fit: Fit, on: EvaluationSet, folds: Ints, left_out: Bools) -> list[Floats]:
    """Give the parameters without each set of folds that a row of `left_out` marks."""
    # Training rows that another fit has dropped are in no fold.
    own_folds = np.full(fit.record.nobs, ALWAYS_KEPT)
    own_folds[slice(None) if on.positions is None else on.positions] = folds
    try:
        refitter = Refitter(verified(fit.design), fit.record.variant, Folds.of_rows(own_folds))
        refits = refitter.without(left_out, [fit.record.options])
        return list(progress(refits, "Cross-fitting", len(left_out)))
    except AnchorStatsError as error:
        raise ResamplingError(
            f"The fit fails once up to three folds are left out. {error}"
        ) from None


def _means(rows: Rows, params: Floats, anchors: Problem) -> ResidualMeans:
    """Give the means over these rows, for each row of `params`."""
    residuals = rows.outcome - params @ rows.regressors.T
    weights = rows.row_weights
    weighted = residuals * (weights / weights.sum())
    levels = np.zeros(len(rows), int) if rows.levels is None else rows.levels
    by_level = np.zeros((len(params), rows.n_levels))
    add_by_code(by_level, levels, weighted)
    # The working columns of `anchors` are an outcome and then the proxies.
    without_regressors = replace(rows, regressors=rows.regressors[:, :0])
    proxies = anchors.basis.block(without_regressors)[1:]
    return ResidualMeans(
        square=(weighted * residuals).sum(axis=1),
        by_level=by_level,
        with_proxies=weighted @ proxies.T,
    )
