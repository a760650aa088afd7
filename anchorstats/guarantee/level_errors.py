"""A predictor's errors in each level of a factor, which need no model of the shift."""

from functools import partial
from typing import NamedTuple

import numpy as np

from anchorstats.linear.dummies import dummy_levels
from anchorstats.numerics.arrays import Floats, Ints, add_by_code
from anchorstats.numerics.rows import Job, Rows, Source, run


class LevelErrors(NamedTuple):
    """Each level's number of rows, share of the weight, mean error and MSE.

    A level without rows has errors of zero.
    """

    rows: Ints
    shares: Floats
    mean_errors: Floats
    mses: Floats

    def worst_shares(self, growth: float) -> Floats:
        """Give the shares with the highest MSE, if none may grow by more than this factor.

        The levels are filled to their limits from the highest MSE down, until the shares sum to 1.
        """
        order = np.argsort(-self.mses, kind="stable")
        filled = np.minimum(np.cumsum(growth * self.shares[order]), 1.0)
        shares = np.empty(len(order))
        shares[order] = np.diff(filled, prepend=0.0)
        return shares


def level_errors(source: Source, params: Floats) -> LevelErrors:
    """Sum the errors by the large factor's levels, or else by the dummies of the first proxies."""
    rows, totals, errors, squares = run(Job((source,), partial(_sums, params), splits=True))
    divisors = np.where(totals > 0, totals, np.inf)
    return LevelErrors(
        rows=rows.astype(int),
        shares=totals / totals.sum(),
        mean_errors=errors / divisors,
        mses=squares / divisors,
    )


def _sums(params: Floats, rows: Rows) -> Floats:
    if rows.levels is None:
        levels = dummy_levels(rows.proxies[0])
        n_levels = rows.proxies[0].shape[1] + 1
    else:
        levels = rows.levels
        n_levels = rows.n_levels
    errors = rows.outcome - rows.regressors @ params
    weights = rows.row_weights
    terms = np.array([weights > 0, weights, weights * errors, weights * errors**2])
    sums = np.zeros((len(terms), n_levels))
    add_by_code(sums, levels, terms)
    return sums
