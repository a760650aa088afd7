"""Whether several sets of proxies measure one anchor, and what follows if they do not."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from anchorstats.covariance.base import Covariance
from anchorstats.covariance.estimator import Scores
from anchorstats.errors import DataError, OptionError, ProxyDisagreementWarning, counted, warn
from anchorstats.estimates.coefficients import hotelling_pvalue
from anchorstats.fitting.solution import Solution
from anchorstats.linear.problem import Problem
from anchorstats.linear.projections.pooled import PooledProjection
from anchorstats.linear.solve import plug_in_risk
from anchorstats.numerics.arrays import Floats
from anchorstats.numerics.basis import Basis
from anchorstats.numerics.rows import Rows
from anchorstats.numerics.whitening import inverse_root
from anchorstats.printing import shown_pvalue

# The test's covariance has this many rows and columns at most.
MOST_DF = 2000
# A canonical correlation within this of one is an exact relation.
EXACT_CORRELATION = 1e-9
# A covariance whose least eigenvalue is under this share of its largest has no usable inverse.
SINGULAR = 1e-12
# Stands in for a divisor of zero.
TINY = 1e-300
# Real proxies nearly always disagree a little, so a warning needs strong evidence.
WARNING_LEVEL = 0.001


@dataclass(frozen=True)
class ProxyTest:
    """A test of the null that the sets of proxies measure one anchor, with independent noise.

    The covariance of the regressors and the outcome with the proxies then has the anchor's rank.

    Parameters
    ----------
    statistic : float
        The rank statistic, for the part of that covariance beyond that rank.
    df : int
        The number of restrictions.
    pvalue : float
        From an F distribution, which allows for the number of rows or clusters.
    disagreement : float
        The share of the squared canonical correlations that lies beyond that rank. Large samples
        of real proxies nearly always fail the test, and this says by how much.

    References
    ----------
    Kleibergen and Paap (2006). Generalized reduced rank tests using the singular value
    decomposition. Journal of Econometrics 133, 97-126.

    Examples
    --------
    >>> from anchorstats import PooledProxyAnchorRegression
    >>> from statsmodels.datasets import randhie
    >>> data = randhie.load_pandas().data
    >>> formula = "np.log1p(mdvis) ~ idp + hlthp | disea | physlm"
    >>> model = PooledProxyAnchorRegression.from_formula(formula, data)
    >>> round(model.fit(lam=1).proxy_test().disagreement, 3)
    0.097
    """

    statistic: float
    df: int
    pvalue: float
    disagreement: float

    def __str__(self) -> str:
        return (
            "Rank test that the proxies measure one anchor:\n"
            f"statistic = {self.statistic:.4g}, df = {self.df}, {shown_pvalue(self.pvalue)}, "
            f"disagreement = {self.disagreement:.1%}"
        )


def _beyond_rank(problem: Problem) -> tuple[Floats, Floats, float]:
    """Give D's and the proxies' canonical directions past the anchor's rank, and their share."""
    projection = problem.projection
    rank = projection.n_anchors
    proxies = slice(projection.d, None)
    spread = np.sqrt(np.maximum(projection.S.diagonal(), TINY))
    whiten_D = inverse_root(projection.S / spread / spread[:, None]) / spread[:, None]
    whiten_proxies = inverse_root(projection.cov[proxies, proxies])
    whitened = whiten_D.T @ projection.cov[projection.D, proxies] @ whiten_proxies
    left, correlations, right = np.linalg.svd(whitened)

    # A correlation of one is an observed anchor among the regressors, and says nothing of proxies.
    squares = correlations**2
    total = squares[correlations < 1 - EXACT_CORRELATION].sum()
    share = float(squares[rank:].sum() / max(total, TINY))
    return (whiten_D @ left[:, rank:]).T, right[rank:] @ whiten_proxies.T, share


def disagreement(problem: Problem) -> float | None:
    """Give the `ProxyTest.disagreement`, or None if the model leaves nothing to disagree about."""
    if len(problem.projection.widths) < 2 or problem.projection.has_factor:
        return None
    left, right, share = _beyond_rank(problem)
    return share if len(left) and len(right) else None


def proxy_test(problem: Problem, covariance: Covariance) -> ProxyTest:
    """Test that the products of the canonical variates beyond the anchor's rank have mean zero."""
    projection = problem.projection
    sandwich = covariance.nearest_sandwich
    if len(projection.widths) < 2:
        raise OptionError("`proxy_test` needs two or more sets of proxies.")
    if disagreement(problem) is None:
        raise DataError(
            f"There is nothing to test: the anchor has {counted(projection.n_anchors, 'dimension')}"
            ", and the test needs more than that among the regressors with the outcome, and among "
            "the proxies."
        )
    left, right, share = _beyond_rank(problem)
    means = (left @ projection.cov[projection.D, projection.d :] @ right.T).ravel()
    df = len(means)
    n = problem.n
    if df < min(n, MOST_DF + 1):
        scale = problem.n / float(projection.moments.total)
        products = partial(_products, problem.basis, left, right, means, scale)
        # The products are no regression's residuals, so the fit's parameters do not count.
        found = sandwich.covariance_of(problem.source, products, n_scores=df)
        # From here on, n counts what is independent: clusters, periods, cosines or rows.
        n_distinct = [len(np.unique(keys)) for keys in sandwich.row_keys.keys]
        n = min([n, *found.dependence.n_groups, *n_distinct])
        if found.dependence.df:
            n = int(found.dependence.df) + 1
        values, vectors = np.linalg.eigh(found.chosen.cov)
        if df < n and values[0] > SINGULAR * values[-1]:
            statistic = float(((vectors.T @ means) ** 2 / values).sum())
            # Under EWC this is Hotelling's T². Else the covariance is taken to divide by n.
            t_squared = statistic * (1 if found.dependence.is_wishart else (n - 1) / n)
            return ProxyTest(statistic, df, hotelling_pvalue(t_squared, df, n - 1), share)
    raise DataError(
        f"The test has {counted(df, 'restriction')}, which is too many for {n:,} rows, clusters, "
        f"periods or cosines, or over the limit of {MOST_DF:,}. The proxies' disagreement is "
        f"{share:.1%}."
    )


def _products(
    basis: Basis, left: Floats, right: Floats, means: Floats, scale: float, rows: Rows
) -> Scores:
    block = basis.block(rows)
    products = (left @ block[: basis.d])[:, None] * (right @ block[basis.d :])
    centred = products.reshape(len(means), -1) - means[:, None]
    return Scores(centred if rows.weights is None else centred * rows.weights * scale)


def warn_of_disagreement(solutions: Sequence[Solution]) -> None:
    """Warn if a two-proxy fit cancels its penalty by a disagreement that is beyond chance."""
    problem = solutions[0].problem
    cross = problem.projection
    if not cross.is_indefinite or disagreement(problem) is None:
        return
    pooled = PooledProjection(cross.moments, cross.d, cross.widths, cross.centred, has_factor=False)
    for solution in solutions:
        if solution.options.lam is None or solution.options.lam <= 0:
            continue
        fitted = solution.objective
        own = solution.risk
        risk = float(plug_in_risk(pooled, fitted.shift, fitted.predictor))
        risk /= 1 - problem.absorbed_leverage
        if not risk > own.conf_int()[1]:
            continue
        try:
            test = proxy_test(problem, solution.options.covariance)
        except DataError:
            return
        if test.pvalue < WARNING_LEVEL:
            warn(
                f"The two sets of proxies disagree ({shown_pvalue(test.pvalue)} in `proxy_test`), "
                f"and the fit at `lam` = {solution.options.lam:g} uses that to cancel its penalty: "
                f"it claims a risk of {own.value:.4g}, where the pooled proxies give {risk:.4g}. "
                "Use `PooledProxyAnchorRegression`.",
                ProxyDisagreementWarning,
            )
        return
