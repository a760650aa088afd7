"""Wald tests, as the statsmodels objects that users know. They are slow to import."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import scipy
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from anchorstats.errors import FewClustersWarning, OptionError, warn
from anchorstats.estimates.coefficients import Coefficients, hotelling_f, hotelling_pvalue
from anchorstats.estimates.rubin import CombinedCoefficients, joint_df
from anchorstats.numerics.arrays import Floats
from anchorstats.pickling import Call, pickled_as

# A test at this level warns if it would reject more true nulls than `LARGEST_SIZE`.
LEVEL = 0.05
LARGEST_SIZE = 0.1
# Each hypothesis is scaled to an error of 1, so a direction with less than this has none.
NO_SPREAD = 1e-7
# Hypotheses contradict each other if more than this share of their gap lies in such directions.
CONTRADICTION = 1e-6


class _Contrast(ContrastResults):
    """Shows the fit's own kind of interval, which under the bootstrap is not symmetric."""

    def __init__(self, coefficients: Coefficients, matrix: Floats, **fields: object) -> None:
        super().__init__(**fields)
        self._coefficients = coefficients
        self._matrix = matrix
        self._fields = fields

    def conf_int(self, alpha: float = 0.05) -> Floats:
        return self._coefficients.limits(alpha, self._matrix)

    def __reduce__(self) -> Call:
        return pickled_as(
            "TTest", coefficients=self._coefficients, matrix=self._matrix, results=self._fields
        )

    def __repr__(self) -> str:
        return str(self)


def t_test(coefficients: Coefficients, matrix: Floats, values: Floats) -> ContrastResults:
    """Test each hypothesis by itself."""
    effect = matrix @ coefficients.params
    se = coefficients.se(matrix)
    statistic = (effect - values) / se
    # statsmodels chooses the distribution by the keyword that the statistic comes under.
    kind = {"t": statistic} if coefficients.use_t else {"statistic": statistic}
    return _Contrast(
        coefficients,
        matrix,
        effect=effect,
        sd=se,
        df_denom=coefficients.df_of(matrix),
        distribution="norm",
        **kind,
    )


def wald_test(
    coefficients: Coefficients,
    n_groups: tuple[int, ...],
    matrix: Floats,
    values: Floats,
    use_f: bool,
) -> ContrastResults:
    """Test the hypotheses together. Each is scaled by its own error, so units do not matter.

    `n_groups` counts the clusters in each way of clustering.
    """
    if isinstance(coefficients, CombinedCoefficients):
        return _combined_test(coefficients, n_groups, matrix, values, use_f)
    se = coefficients.se(matrix)
    scale = np.where(se > 0, se, 1.0)
    gap = (matrix @ coefficients.params - values) / scale
    root = matrix @ coefficients.root / scale[:, None]
    directions, spreads, _ = np.linalg.svd(root, full_matrices=False)
    varies = spreads > NO_SPREAD
    directions = directions[:, varies]
    spreads = spreads[varies]
    rank = len(spreads)
    along = directions.T @ gap
    untestable = np.linalg.norm(gap - directions @ along)
    if rank == 0 or untestable > CONTRADICTION * np.linalg.norm(gap):
        raise OptionError(
            f"These {len(matrix)} hypotheses cannot be tested together: their covariance has rank "
            f"{rank}. Either they contradict each other or there are too few clusters, "
            "cosines or draws."
        )
    statistic = float(((along / spreads) ** 2).sum())
    if rank > 1 and n_groups:
        _check_clusters(n_groups, rank, df=coefficients.df if use_f else None)
    if rank > 1 and coefficients.design_df:
        _check_design(coefficients.design_df, rank, df=coefficients.df if use_f else None)
    if not use_f:
        return ContrastResults(statistic=statistic, df_denom=rank, distribution="chi2")
    if coefficients.is_wishart:
        f, df = hotelling_f(statistic, rank, coefficients.df)
        return ContrastResults(F=f, df_num=rank, df_denom=df)
    return ContrastResults(F=statistic / rank, df_num=rank, df_denom=coefficients.df)


def _combined_test(
    coefficients: CombinedCoefficients,
    n_groups: tuple[int, ...],
    matrix: Floats,
    values: Floats,
    use_f: bool,
) -> ContrastResults:
    """Do Li, Raghunathan and Rubin's (1991) test D₁: that of complete data, over 1 + r.

    r is the mean relative increase in variance, tr((1 + 1/m) B U⁻¹) / q for q restrictions.
    """
    within = coefficients.within
    complete = wald_test(within, n_groups, matrix, values, use_f)
    rank = int(complete.df_num if use_f else complete.df_denom)
    se = within.se(matrix)
    scaled = matrix / np.where(se > 0, se, 1.0)[:, None]
    directions, spreads, _ = np.linalg.svd(scaled @ within.root, full_matrices=False)
    between = directions[:, :rank].T @ scaled @ coefficients.between_root / spreads[:rank, None]
    increase = float((between**2).sum()) / rank
    statistic = complete.statistic / (1 + increase)
    if not use_f:
        return ContrastResults(statistic=statistic, df_denom=rank, distribution="chi2")
    df = joint_df(increase, rank, m=coefficients.m, complete_df=complete.df_denom)
    return ContrastResults(F=statistic, df_num=rank, df_denom=df)


def _check_clusters(n_groups: tuple[int, ...], restrictions: int, df: float | None) -> None:
    """Judge a joint test by its size, were the statistic Hotelling's T² from G clusters.

    `df` is the denominator's of an F test, and None for a chi-squared one. G clusters vary in only
    G - 1 directions, though a bootstrap's covariance shows more. So does a two-way covariance,
    which has them from its other way and gets only the warning.
    """
    clusters = min(n_groups)
    size = 1.0
    if restrictions < clusters:
        size = _size(restrictions, df, directions=clusters - 1)
    elif len(n_groups) == 1:
        raise OptionError(
            f"These {restrictions} hypotheses cannot be tested together: there are too few "
            f"clusters. With {clusters}, a test takes at most {clusters - 1}."
        )
    _warn_of_size(size, restrictions, f"{clusters} clusters", clusters=clusters)


def _check_design(design_df: int, restrictions: int, df: float | None) -> None:
    """Judge a joint test under a survey's design, whose units vary in `design_df` directions."""
    if restrictions > design_df:
        raise OptionError(
            f"These {restrictions} hypotheses cannot be tested together: a test takes at most the "
            f"design's degrees of freedom, which are {design_df}."
        )
    size = _size(restrictions, df, directions=design_df)
    _warn_of_size(size, restrictions, f"{design_df} design degrees of freedom")


def _size(restrictions: int, df: float | None, directions: int) -> float:
    if df is None:
        critical = scipy.special.chdtri(restrictions, LEVEL)
    else:
        critical = restrictions * scipy.special.fdtri(restrictions, df, 1 - LEVEL)
    return hotelling_pvalue(critical, restrictions, directions)


def _warn_of_size(size: float, restrictions: int, sample: str, **fields: int) -> None:
    if size > LARGEST_SIZE:
        warn(
            f"With {sample}, a joint test of {restrictions} hypotheses can reject a true null "
            f"{size:.0%} of the time at the 5% level, so this p-value is too small. Test fewer at "
            "once.",
            FewClustersWarning,
            **fields,
        )


def wald_table(
    coefficients: Coefficients,
    n_groups: tuple[int, ...],
    hypotheses: Mapping[str, tuple[Floats, Floats]],
) -> WaldTestResults:
    """Test each named group of hypotheses."""
    use_f = coefficients.use_t
    tests = [
        wald_test(coefficients, n_groups, matrix, values, use_f=use_f)
        for matrix, values in hypotheses.values()
    ]
    table = pd.DataFrame(
        {
            "statistic": [test.statistic for test in tests],
            "pvalue": [float(test.pvalue) for test in tests],
            "df_constraint": [int(test.df_num if use_f else test.df_denom) for test in tests],
        },
        index=list(hypotheses),
    )
    if use_f:
        table["df_denom"] = [test.df_denom for test in tests]
    return WaldTestResults(None, "F" if use_f else "chi2", None, table=table)
