"""The robust score test that OLS residuals are uncorrelated with the anchors."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy

from anchorstats.covariance.estimator import Scores
from anchorstats.errors import DataError, OptionError
from anchorstats.estimates.coefficients import hotelling_pvalue
from anchorstats.fitting.fit import Fit, verified
from anchorstats.linear.inference.nesting import nesting_job
from anchorstats.linear.shifts import NO_SHIFT
from anchorstats.linear.solve import solve
from anchorstats.numerics.arrays import Floats
from anchorstats.numerics.basis import Basis
from anchorstats.numerics.rows import Rows, run

# The test needs the levels' full covariance, and with more it is far from chi-squared anyway.
MOST_LEVELS = 1000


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
            "Score test that the least-squares residuals are uncorrelated with the anchors: "
            f"chi2({self.df}) = {self.statistic:.4g}, p = {self.pvalue:.3g}"
        )


def invariance_test(fit: Fit) -> InvarianceTest:
    """Compute mᵀ Cov(m)⁻¹ m, with m the mean of r times the part of W that X does not explain."""
    verified(fit.design)
    problem, sandwich = fit.solution.problem, fit.record.options.covariance.nearest_sandwich
    projection = problem.projection
    D, W, q = projection.D, projection.W, projection.W.stop - projection.W.start
    if sandwich.row_keys.names and run(nesting_job(problem)).anchors:
        raise OptionError(
            "The anchors are dummies nested in the clusters, so each is seen in one cluster only "
            "and the test has nothing to compare. Use a covariance that is not clustered this way."
        )
    levels = len(projection.shares) if projection.has_factor else 0
    if levels > MOST_LEVELS:
        raise OptionError(
            f"The invariance test takes a factor of up to {MOST_LEVELS:,} levels, not {levels:,}."
        )
    # The anchors are the levels' dummies, then W measured from its level's mean.
    shares, means = projection.shares[:levels], projection.level_means[:levels]
    with_D = np.vstack([shares[:, None] * means[:, D], projection.within[W, D]])
    centre = np.append(shares * projection.centred, np.zeros(q))
    cov = np.diag(np.append(shares, np.zeros(q))) - np.outer(centre, centre)
    cov[levels:, levels:] = projection.within[W, W]
    slopes = np.linalg.solve(projection.S[:-1, :-1], with_D[:, :-1].T).T
    values, vectors = np.linalg.eigh(cov - slopes @ with_D[:, :-1].T)
    directions = (vectors[:, values > 1e-9] / np.sqrt(values[values > 1e-9])).T
    if not len(directions):
        raise DataError("The regressors explain the anchors in full, so there is nothing to test.")

    v = solve(projection, NO_SHIFT)[0].v
    by_level = directions[:, :levels] - directions[:, levels:] @ means[:, W].T
    on_block = np.zeros((len(directions), problem.basis.width))
    on_block[:, : projection.d - 1], on_block[:, W] = -directions @ slopes, directions[:, levels:]
    scale = problem.n / float(projection.moments.total)
    scores = partial(_scores, problem.basis, v * scale, on_block, by_level, directions @ centre)
    k = problem.n_parameters - sandwich.uncounted(problem.fixed_effects)
    found = sandwich.covariance_of(problem.source, scores, n_parameters=k, n_scores=len(directions))

    mean, df = directions @ with_D @ v, len(directions)
    values, vectors = np.linalg.eigh(found.chosen.cov)
    if values[0] <= 1e-12 * values[-1] or min(found.dependence.n_groups, default=df + 1) <= df:
        raise DataError(f"There are too few rows or clusters to test {df} anchor directions.")
    statistic = float(((vectors.T @ mean) ** 2 / values).sum())
    if cosines := found.dependence.df:
        # The statistic is put back on the chi-squared scale.
        pvalue = hotelling_pvalue(statistic, df, cosines)
        return InvarianceTest(min(float(scipy.special.chdtri(df, pvalue)), statistic), df, pvalue)
    return InvarianceTest(statistic, df, float(scipy.special.chdtrc(df, statistic)))


def _scores(
    basis: Basis,
    v: Floats,
    on_block: Floats,
    by_level: Floats,
    centre: Floats,
    rows: Rows,
) -> Scores:
    block = basis.block(rows)
    unexplained = on_block @ block - centre[:, None]
    if rows.levels is not None:
        unexplained += by_level[:, rows.levels]
    residual = v @ block[: basis.d] * rows.row_weights
    return Scores(unexplained * residual)
