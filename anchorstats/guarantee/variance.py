"""The test that the size of the noise is unrelated to the anchors.

Squared errors are too skewed for such a test to hold its size. So the errors are measured from a
fit that resists outliers, and their size is log(1 + u²), with u in standard deviations.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy

from anchorstats.covariance.estimator import RowProduct, Scores
from anchorstats.covariance.sandwich import Sandwich
from anchorstats.errors import DataError
from anchorstats.guarantee.noise import (
    Features,
    NoiseRegression,
    less_fit,
    level_means,
    regress,
    within_levels,
)
from anchorstats.numerics.arrays import Floats
from anchorstats.numerics.moments import Moments
from anchorstats.numerics.rows import Rows, Source
from anchorstats.numerics.whitening import inverse_root
from anchorstats.printing import shown_pvalue

# One outlier moves the mean of a small level, and with it all the level's errors. Two steps of
# reweighting undo that. With fewer the test rejects too often, and with more too seldom.
REWEIGHTINGS = 2
# With more columns, the spread of their estimated variances is mostly noise, and is ignored.
FEW_COLUMNS = 20
# A row with more leverage than this is fitted exactly, and shows nothing of the noise.
EXACT_FIT = 1 - 1e-8
# Noise with under this share of the outcome's variance is rounding.
NO_NOISE = 1e-20


@dataclass(frozen=True)
class VarianceTest:
    """A test of the null that the noise is equally large at all values of the anchors or proxies.

    Every risk under shifts assumes so. Otherwise a shift changes the noise too.

    Parameters
    ----------
    statistic : float
        About chi-squared under the null.
    df : int
        The number of proxy columns and levels, and of squares of the numeric columns.
    pvalue : float
        The chance of a larger statistic under the null, under the fit's covariance.
    change : float
        About how much the noise adds to the MSE, at the target or at the edge of the set of
        shifts. It is a rough guide, and is not part of the risk.

    Examples
    --------
    >>> from anchorstats import AnchorRegression
    >>> from statsmodels.datasets import randhie
    >>> data = randhie.load_pandas().data
    >>> formula = "np.log1p(mdvis) ~ idp + hlthp | disea"
    >>> res = AnchorRegression.from_formula(formula, data).fit(lam=5)
    >>> test = res.variance_test()
    >>> test.pvalue < 0.001, round(test.change, 2)
    (True, 0.19)
    """

    statistic: float
    df: int
    pvalue: float
    change: float

    def __str__(self) -> str:
        return (
            "Test of equal noise at all values of the anchors:\n"
            f"statistic = {self.statistic:.4g}, df = {self.df}, {shown_pvalue(self.pvalue)}, "
            f"change in the MSE = {self.change:.3g}"
        )


@dataclass(frozen=True)
class _Standardiser:
    """Measures each error by its standard deviation, which is smaller where the leverage is high.

    `totals` and `means` are each level's weight and mean proxies, and `white` whitens the proxies
    within the levels.
    """

    features: Features
    totals: Floats
    means: Floats
    white: Floats
    sigma: float

    def squares(self, rows: Rows) -> tuple[Floats, Floats]:
        """Give each row's u², and its weight, which is zero if the row is fitted exactly."""
        levels = np.zeros(len(rows), int) if rows.levels is None else rows.levels
        leverages = (1 / np.where(self.totals > 0, self.totals, np.inf)).take(levels)
        for span in rows.spans():
            proxies = self.features.block(rows, span)[1:] - self.means.take(levels[span], axis=0).T
            distances = ((self.white.T @ proxies) ** 2).sum(axis=0)
            leverages[span] += distances / self.totals.sum()
        weights = rows.row_weights
        leverages *= weights
        is_usable = leverages < EXACT_FIT
        variances = self.sigma**2 * np.where(is_usable, 1 - leverages, 1.0)
        return rows.outcome**2 / variances, np.where(is_usable, weights, 0.0)

    def reweighted(self, rows: Rows) -> Rows:
        """Weight the rows for a step towards the fit with the least mean of log(1 + u²)."""
        squares, _ = self.squares(rows)
        return replace(rows, weights=rows.row_weights / (1 + squares))

    def sizes(self, rows: Rows) -> Rows:
        squares, weights = self.squares(rows)
        return replace(rows, outcome=np.log1p(squares), weights=weights)


def _sizes(regression: NoiseRegression) -> Source:
    """Give the rows with the size of each one's error as their outcome."""
    moments = regression.moments
    linear = regression.linear
    proxies = replace(regression.features, squared=np.zeros(0, int))
    standardiser = _Standardiser(
        proxies,
        totals=moments.totals,
        means=level_means(moments)[:, linear],
        white=inverse_root(within_levels(moments)[np.ix_(linear, linear)]),
        sigma=float(np.sqrt(moments.mean[0])),
    )
    noise = regression.noise
    for _ in range(REWEIGHTINGS):
        fit = regress(proxies.moments(noise.mapped(standardiser.reweighted)), linear)
        noise = noise.mapped(partial(less_fit, proxies, fit))
    return noise.mapped(standardiser.sizes)


def equal_noise_test(regression: NoiseRegression, sandwich: Sandwich) -> tuple[float, int, float]:
    """Give the statistic, its degrees of freedom and its p-value.

    The statistic sets the variance of the sizes that the features explain against what chance
    would explain under the sandwich. That inverts no covariance, so it serves any number of levels.
    """
    if regression.moments.mean[0] < NO_NOISE:
        raise DataError("The regressors and the anchors fit every row, so there is no noise.")
    sizes = _sizes(regression)
    moments = regression.features.moments(sizes)
    within = within_levels(moments) if moments.total else np.zeros(moments.cross.shape)
    columns = np.append(regression.linear, regression.squares)
    roots = inverse_root(within[np.ix_(columns, columns)])
    white = np.zeros((len(within), roots.shape[1]))
    white[columns] = roots
    df_columns = white.shape[1]
    df_levels = int(np.count_nonzero(moments.totals)) - 1
    df = int(df_columns + df_levels)
    if not 0 < df < moments.count - 1 or moments.cov[0, 0] <= 0:
        raise DataError("The rows are too few to show how the noise changes with the anchors.")

    by_levels = moments.cov[0, 0] - within[0, 0]
    explained = by_levels + ((white.T @ within[:, 0]) ** 2).sum()
    products = partial(_products, regression.features, moments, white)
    found = sandwich.covariance_of(sizes, products)
    of_columns = found.chosen.cov
    of_levels = found.chosen.traces.get(0, 0.0)
    by_chance = of_columns.trace() + of_levels
    if not by_chance > 0:
        raise DataError("The clusters or periods are too few to test the noise.")

    # Satterthwaite's degrees of freedom, which are fewer if some columns vary more by chance.
    dependence = found.dependence
    n_units = float(min(dependence.n_groups, default=0) or dependence.df or moments.count)
    squares = float(of_columns.trace()) ** 2 / max(df_columns, 1)
    if df_columns <= FEW_COLUMNS:
        # The second term takes out what the error of the estimated covariance adds to its squares.
        squares = max((of_columns**2).sum() - of_columns.trace() ** 2 / n_units, squares)
    df_top = by_chance**2 / (squares + of_levels**2 / max(df_levels, 1))
    ratio = max(explained, 0.0) / by_chance
    if dependence.is_wishart:
        pvalue = scipy.special.fdtrc(df_top, df_top * n_units, ratio)
    else:
        # The products are not centred, so the ratio is a multiple of an R², which is a beta.
        df_rest = min(moments.count - 1 - df_top, df_top * (n_units - 1))
        r_squared = min(ratio * df_top / (df_top + df_rest), 1.0)
        pvalue = scipy.special.betainc(df_rest / 2, df_top / 2, 1 - r_squared)
    return float(df * ratio), df, float(pvalue)


def _products(features: Features, moments: Moments, white: Floats, rows: Rows) -> Scores:
    """Give the centred sizes times the white features. The trace is the levels' share of chance."""
    block = features.block(rows, slice(0, len(rows)))
    weights = rows.row_weights * moments.count / moments.total
    centred = (block[:1] - moments.mean[0]) * weights
    means = level_means(moments)
    if rows.levels is None:
        return Scores(white.T @ (block - means.T) * centred)
    rarity = moments.total / np.where(moments.totals > 0, moments.totals, np.inf)
    in_levels = RowProduct(centred * rarity[rows.levels], centred, strata=rows.levels)
    less_overall = RowProduct(-centred, centred)
    return Scores(
        white.T @ (block - means[rows.levels].T) * centred, {0: [in_levels, less_overall]}
    )
