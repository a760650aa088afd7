"""The robust score test that OLS residuals are uncorrelated with the anchors."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy

from anchorstats.covariance.estimator import Scores
from anchorstats.errors import DataError, OptionError
from anchorstats.estimates.coefficients import hotelling_pvalue
from anchorstats.fitting.fit import Fit, verified
from anchorstats.linear.inference.nesting import nesting_job
from anchorstats.linear.problem import Problem
from anchorstats.linear.shifts import NO_SHIFT
from anchorstats.linear.solve import solve
from anchorstats.numerics.arrays import Floats
from anchorstats.numerics.basis import Basis
from anchorstats.numerics.rows import Rows, run
from anchorstats.printing import shown_pvalue

# The test needs the levels' full covariance, and with more it is far from chi-squared anyway.
MOST_LEVELS = 1000
# In working coordinates, a direction of the anchors with less variance left is explained in full.
NO_VARIANCE = 1e-9
# A covariance whose least eigenvalue is under this share of its largest has no usable inverse.
SINGULAR = 1e-12


@dataclass(frozen=True)
class InvarianceTest:
    """A test of the null that the OLS residuals are uncorrelated with the anchors.

    Under the null, no lambda changes the population coefficients.

    Parameters
    ----------
    statistic : float
        The score statistic, which is chi-squared under the null.
    df : int
        The number of anchor directions that the regressors do not explain in full.
    pvalue : float
        The chance of a larger statistic under the null.

    Examples
    --------
    >>> from anchorstats import AnchorRegression
    >>> from statsmodels.datasets import randhie
    >>> data = randhie.load_pandas().data
    >>> formula = "np.log1p(mdvis) ~ idp + hlthp | disea"
    >>> res = AnchorRegression.from_formula(formula, data).fit(lam=5)
    >>> round(res.invariance_test().statistic, 1)
    815.7
    """

    statistic: float
    df: int
    pvalue: float

    def __str__(self) -> str:
        return (
            "Score test that the least-squares residuals are uncorrelated with the anchors:\n"
            f"chi2({self.df}) = {self.statistic:.4g}, {shown_pvalue(self.pvalue)}"
        )


class _Unexplained(NamedTuple):
    """The directions of the anchors that the regressors do not explain, with unit variances.

    A row's values are `on_block @ its working columns + by_level[:, its level] - centre`. `with_D`
    has their covariances with D.
    """

    on_block: Floats
    by_level: Floats
    centre: Floats
    with_D: Floats


def invariance_test(fit: Fit) -> InvarianceTest:
    """Compute mᵀ Cov(m)⁻¹ m, with m the mean of r times the part of W that X does not explain."""
    fit.record.schema.check_linear(
        "`invariance_test`", "Add the anchors to the regressors, and test them there."
    )
    verified(fit.design)
    problem = fit.solution.problem
    sandwich = fit.record.options.covariance.nearest_sandwich
    if sandwich.row_keys.names and run(nesting_job(problem)).anchors:
        raise OptionError(
            "The anchors are dummies nested in the clusters, so each is seen in one cluster only "
            "and the test has nothing to compare. Use a covariance that is not clustered this way."
        )
    unexplained = _unexplained(problem)
    df = len(unexplained.centre)
    ols, _ = solve(problem.projection, NO_SHIFT)
    mean = unexplained.with_D @ ols.v

    # The scores take weights whose mean is one.
    scale = problem.n / float(problem.projection.moments.total)
    scores = partial(_scores, problem.basis, ols.v * scale, unexplained)
    n_parameters = problem.n_parameters - sandwich.uncounted(problem.fixed_effects)
    found = sandwich.covariance_of(problem.source, scores, n_parameters=n_parameters, n_scores=df)
    values, vectors = np.linalg.eigh(found.chosen.cov)
    has_few_clusters = any(count <= df for count in found.dependence.n_groups)
    has_few_df = df > (found.dependence.df or np.inf)
    if values[0] <= SINGULAR * values[-1] or has_few_clusters or has_few_df:
        raise DataError(f"There are too few rows or clusters to test {df} anchor directions.")
    statistic = float(((vectors.T @ mean) ** 2 / values).sum())
    cosines = found.dependence.df
    if cosines:
        # The statistic is put back on the chi-squared scale.
        pvalue = hotelling_pvalue(statistic, df, cosines)
        return InvarianceTest(min(float(scipy.special.chdtri(df, pvalue)), statistic), df, pvalue)
    return InvarianceTest(statistic, df, float(scipy.special.chdtrc(df, statistic)))


def _unexplained(problem: Problem) -> _Unexplained:
    projection = problem.projection
    D = projection.D
    W = projection.W
    n_levels = len(projection.shares) if projection.has_factor else 0
    if n_levels > MOST_LEVELS:
        raise OptionError(
            f"The invariance test takes a factor of up to {MOST_LEVELS:,} levels, not {n_levels:,}."
        )

    # The anchors are the levels' dummies, then W measured from its level's mean.
    shares = projection.shares[:n_levels]
    level_means = projection.level_means[:n_levels]
    padded_shares = np.append(shares, np.zeros(W.stop - W.start))
    centre = padded_shares if projection.centred else np.zeros(len(padded_shares))
    cov = np.diag(padded_shares) - np.outer(centre, centre)
    cov[n_levels:, n_levels:] = projection.within[W, W]
    with_D = np.vstack([shares[:, None] * level_means[:, D], projection.within[W, D]])

    # Regress the anchors on X, and whiten what is left.
    with_X = with_D[:, :-1]
    slopes = np.linalg.solve(projection.S[:-1, :-1], with_X.T).T
    variances, axes = np.linalg.eigh(cov - slopes @ with_X.T)
    varies = variances > NO_VARIANCE
    if not varies.any():
        raise DataError("The regressors explain the anchors in full, so there is nothing to test.")
    directions = (axes[:, varies] / np.sqrt(variances[varies])).T

    on_dummies = directions[:, :n_levels]
    on_W = directions[:, n_levels:]
    on_block = np.zeros((len(directions), problem.basis.width))
    on_block[:, : projection.d - 1] = -directions @ slopes
    on_block[:, W] = on_W
    return _Unexplained(
        on_block=on_block,
        by_level=on_dummies - on_W @ level_means[:, W].T,
        centre=directions @ centre,
        with_D=directions @ with_D,
    )


def _scores(basis: Basis, v: Floats, unexplained: _Unexplained, rows: Rows) -> Scores:
    block = basis.block(rows)
    anchors = unexplained.on_block @ block - unexplained.centre[:, None]
    if rows.levels is not None:
        anchors += unexplained.by_level[:, rows.levels]
    residual = v @ block[: basis.d] * rows.row_weights
    return Scores(anchors * residual)
