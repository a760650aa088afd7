"""Rubin's (1987) rules, which combine the estimates from m imputed tables.

The estimate is the mean of the m estimates. Its variance is T = U + (1 + 1/m) B, where U is the
mean of their variances and B is the variance between them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import scipy

from anchorstats.checks import check_alpha
from anchorstats.estimates.coefficients import Coefficients
from anchorstats.estimates.remarks import over_imputations
from anchorstats.estimates.risk import Risk, is_estimate
from anchorstats.numerics.arrays import Floats


@dataclass(frozen=True)
class Variances:
    """The parts U and (1 + 1/m) B of some estimates' variances.

    `complete_df` is the degrees of freedom that they would have in a table with no gaps.
    """

    within: Floats
    between: Floats
    m: int
    complete_df: float

    @classmethod
    def of(cls, values: Sequence[float], errors: Sequence[float], df: float) -> "Variances":
        """Take one number's m estimates and their standard errors."""
        m = len(values)
        between = (1 + 1 / m) * np.var(values, ddof=1)
        return cls(np.asarray(np.mean(np.square(errors))), np.asarray(between), m, df)

    @property
    def se(self) -> Floats:
        return np.sqrt(self.within + self.between)

    @property
    def between_share(self) -> Floats:
        """The share of the variance that the gaps cause."""
        total = self.within + self.between
        return self.between / np.where(total == 0, 1.0, total)

    @property
    def df(self) -> Floats:
        """Barnard and Rubin's (1999) degrees of freedom, which never exceed `complete_df`."""
        share = self.between_share
        with np.errstate(divide="ignore", invalid="ignore"):
            inverse = share**2 / (self.m - 1)
            if self.complete_df < math.inf:
                inverse = inverse + 1 / ((1 - share) * _adjusted(self.complete_df))
            return 1 / inverse

    @property
    def missing_information(self) -> Floats:
        """Rubin's fraction of missing information."""
        share = self.between_share
        return share + (1 - share) * 2 / (self.df + 3)


def _adjusted(complete_df: float) -> float:
    return complete_df * (complete_df + 1) / (complete_df + 3)


def joint_df(increase: float, restrictions: int, m: int, complete_df: float) -> float:
    """Give the denominator's degrees of freedom of the F test D₁, by Reiter (2007).

    `increase` is the mean of (1 + 1/m) B / U over the directions that are tested.
    """
    share = increase / (1 + increase)
    if restrictions == 1:
        # The test then agrees with the t test.
        return float(Variances(np.asarray(1 - share), np.asarray(share), m, complete_df).df)
    t = restrictions * (m - 1)
    adjusted = _adjusted(complete_df)
    if t > 4:
        a = increase * t / (t - 2)
        c1 = adjusted - 2 * (1 + a)
        c2 = adjusted - 4 * (1 + a)
        if c2 > 0:
            first = c1 / ((1 + a) ** 2 * c2)
            second = 8 * c1 / ((1 + a) * c2**2) + 4 / ((1 + a) * c2)
            third = 4 / (c2 * c1) + 16 * c1 / c2**3 + 8 / c2**2
            return 4 + 1 / (1 / c2 + a**2 * (first + second + third) / (t - 4))
    # Reiter's series needs more imputations or degrees of freedom. So Barnard and Rubin's rule
    # joins the complete data's with those that Li, Raghunathan and Rubin (1991) give a small t.
    inverse = 2 * share**2 / ((restrictions + 1) * (m - 1))
    return 1 / (inverse + 1 / ((1 - share) * adjusted))


@dataclass(frozen=True, kw_only=True)
class CombinedCoefficients(Coefficients):
    """Coefficients whose covariance has two parts, each given by a root.

    Each combination of them has its own degrees of freedom. `df` is that of complete data.
    """

    within_root: Floats
    between_root: Floats

    @property
    def m(self) -> int:
        return self.between_root.shape[1]

    @property
    def within(self) -> Coefficients:
        """The same estimates, with the covariance that they would have if nothing were missing."""
        return Coefficients(
            params=self.params,
            known_root=self.within_root,
            df=self.df,
            use_t=self.use_t,
            is_wishart=self.is_wishart,
            design_df=self.design_df,
        )

    def variances(self, combinations: Floats | None = None) -> Variances:
        rows = np.eye(len(self.params)) if combinations is None else combinations
        return Variances(
            within=self.within.se(rows) ** 2,
            between=((rows @ self.between_root) ** 2).sum(axis=1),
            m=self.m,
            complete_df=self.df,
        )

    def df_of(self, combinations: Floats | None = None) -> Floats:
        return self.variances(combinations).df

    def limits(self, alpha: float, combinations: Floats | None = None) -> Floats:
        if not self.use_t:
            return super().limits(alpha, combinations)
        estimates = self.params if combinations is None else combinations @ self.params
        cut = scipy.special.stdtrit(self.df_of(combinations), 1 - check_alpha(alpha) / 2)
        margin = cut * self.se(combinations)
        return np.column_stack([estimates - margin, estimates + margin])


def combine_coefficients(each: Sequence[Coefficients]) -> CombinedCoefficients:
    """Combine coefficients. Only their covariances count, and not a bootstrap's quantiles."""
    m = len(each)
    params = np.column_stack([own.params for own in each])
    mean = params.mean(axis=1)
    between_root = (params - mean[:, None]) * math.sqrt((1 + 1 / m) / (m - 1))
    # The roots side by side are a root of the covariances' sum. QR makes that square again.
    side_by_side = np.hstack([own.root for own in each])
    within_root = np.linalg.qr(side_by_side.T, mode="r").T / math.sqrt(m)
    return CombinedCoefficients(
        params=mean,
        known_root=np.hstack([within_root, between_root]),
        df=min(map(_complete_df, each)),
        use_t=True,
        failed=sum(own.failed for own in each),
        repaired=any(own.repaired for own in each),
        is_wishart=each[0].is_wishart,
        design_df=each[0].design_df,
        within_root=within_root,
        between_root=between_root,
    )


def _complete_df(coefficients: Coefficients) -> float:
    """A survey's t loses one for each slope, unless the user has turned t off for that reason."""
    if coefficients.design_df and not coefficients.use_t:
        return coefficients.design_df
    return coefficients.df


@dataclass(frozen=True, eq=False)
class CombinedRisk(Risk):
    """A risk that is combined over imputations, by Rubin's rules for its logarithm.

    Parameters
    ----------
    value, se, plug_in, doubtful, reciprocals, note, df, nested
        As in `Risk`. The value is the geometric mean of the imputations' values, and the interval
        is symmetric on the log scale. If one of them has no positive estimate, nor has this.
    between_share : float
        The share of the logarithm's variance that is between the imputations.
    missing_information : float
        The fraction of missing information, as in `CombinedResults`.

    Examples
    --------
    >>> from anchorstats import CombinedRisk
    >>> risk = CombinedRisk(value=2.0, se=0.1, plug_in=1.9, df=20)
    >>> [round(limit, 3) for limit in risk.conf_int()]
    [1.802, 2.22]
    """

    between_share: float = field(default=math.nan, repr=False)
    missing_information: float = math.nan


def combine_risks(each: Sequence[Risk]) -> CombinedRisk:
    """Combine risks on the log scale, where a standard error is se / value."""
    note = " ".join(over_imputations([[risk.note] for risk in each]))
    plug_in = typical([risk.plug_in for risk in each])
    complete_df = min(risk.df for risk in each)
    if not all(map(is_estimate, each)):
        return CombinedRisk(plug_in, math.inf, plug_in, doubtful=True, note=note, df=complete_df)
    variances = Variances.of(
        values=[math.log(risk.value) for risk in each],
        errors=[risk.se / risk.value for risk in each],
        df=complete_df,
    )
    value = typical([risk.value for risk in each])
    return CombinedRisk(
        value=value,
        se=value * float(variances.se),
        plug_in=plug_in,
        # The correction is judged by its typical size, and not by that in the worst imputation.
        doubtful=sum(risk.doubtful for risk in each) > len(each) / 2,
        note=note,
        df=float(variances.df),
        between_share=float(variances.between_share),
        missing_information=float(variances.missing_information),
    )


def typical(risks: Sequence[float]) -> float:
    """Give the geometric mean, or the plain one of values that are not all positive."""
    if min(risks) > 0:
        return float(np.exp(np.mean(np.log(risks))))
    return float(np.mean(risks))
