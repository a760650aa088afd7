"""The strengths that `alphas="auto"` tries, from almost no penalty to almost no slopes."""

import numpy as np

from anchorstats.data.design import Design
from anchorstats.fitting.generalised.deviances import null_working_response
from anchorstats.fitting.options import Variant
from anchorstats.fitting.penalised import penalised_problem_of
from anchorstats.linear.penalised.elastic_net import ElasticNet
from anchorstats.linear.shifts import Ball
from anchorstats.numerics.arrays import Floats, is_constant
from anchorstats.numerics.rows import Rows

# The fewest strengths in a grid.
POINTS = 20
# A ridge of this many times a regressor's variance leaves almost nothing of its slope, and one that
# is as many times smaller changes almost nothing.
RIDGE_REACH = 1e3
# The share by which the weakest penalty shrinks a slope. With more regressors than rows, a weaker
# lasso only interpolates, and is slow to do so.
SLIGHT = 1e-3
SLIGHT_IF_WIDE = 1e-2
# A grid is made anew if its weakest penalty shrinks a typical slope by this many times too much.
TOO_STRONG = 10.0
# A grid that spans many decades gets more points.
POINTS_PER_DECADE = 3


def automatic_alphas(
    design: Design, variant: Variant, regularizer: ElasticNet, lams: list[float]
) -> list[float]:
    """Span the lasso's range, or without a lasso the ridge's, and go lower if the units need it.

    The lasso's range grows with the outcome's units and the ridge's does not. Without
    `standardize`, both follow the largest column. Either can leave even the weakest penalty too
    strong for a typical slope.
    """
    if design.schema.is_linear:
        alphas = _linear_alphas(design, variant, regularizer, lams)
    else:
        # Near no slopes, the deviance is the mean weight times the working response's MSE.
        working, mean_weight = null_working_response(design, variant)
        alphas = mean_weight * _linear_alphas(working, variant, regularizer, lams)
    return [float(f"{alpha:.3g}") for alpha in alphas]


def _linear_alphas(
    design: Design, variant: Variant, regularizer: ElasticNet, lams: list[float]
) -> Floats:
    within, _ = design.within
    X = design.rows.regressors
    assert isinstance(within, Rows)
    varies = ~is_constant(within.regressors)
    if not varies.any():
        # No slope is left to shrink, so every penalty gives the same fit.
        return np.zeros(1)
    if regularizer.standardize:
        variances = np.ones(varies.sum())
        mean_variance = 1.0
    else:
        variances = within.regressors.var(axis=0)[varies]
        mean_variance = X.var(axis=0).mean()
    typical = np.quantile(variances, 0.5, method="lower")
    slight = SLIGHT_IF_WIDE if X.shape[1] >= len(X) else SLIGHT

    # The usual grid runs from `low` to `high`. The units call for `weakest` to `strongest`.
    low = mean_variance / RIDGE_REACH
    high = mean_variance * RIDGE_REACH
    weakest = strongest = np.inf
    ridge_share = 1 - regularizer.l1_ratio
    if ridge_share:
        weakest = slight * typical / ridge_share
        strongest = RIDGE_REACH * variances.max() / ridge_share
    if regularizer.l1_ratio:
        problem = penalised_problem_of(design, variant, regularizer)
        pulls = np.abs([problem.gradient(Ball(lam), regularizer) for lam in (lams[0], lams[-1])])
        # From the largest pull on, the lasso sets every slope to zero.
        low = slight * pulls.max(axis=1).min()
        high = pulls.max() / regularizer.l1_ratio
        in_typical_units = pulls[:, varies] * np.sqrt(typical / variances)
        weakest = min(weakest, slight * in_typical_units.max(axis=1).min())

    count = POINTS
    if low > TOO_STRONG * weakest:
        low = weakest
        high = min(high, strongest)
        count = max(POINTS, round(POINTS_PER_DECADE * np.log10(high / low)))
    return np.geomspace(low, high, count)
