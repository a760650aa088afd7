"""Estimated risks, and differences between two."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
import scipy

from anchorstats.checks import check_alpha
from anchorstats.numerics.arrays import Floats
from anchorstats.printing import filled, shown_pvalue

# Beyond this, the exponential overflows.
LARGEST_EXPONENT = 700
# A difference with a larger p-value has a 95% interval that includes zero.
BY_CHANCE = 0.05
# A correction beyond this share of the plug-in is too large for its first-order theory to hold.
DOUBTFUL_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Risk:
    """A mean squared error or mean deviance under a shift, with its sampling error.

    Parameters
    ----------
    value : float
        The estimate to report, corrected for bias. A worst case is never below the plain MSE.
        Where the correction would leave nothing positive, the interval has no upper limit.
    se : float
        Its standard error.
    plug_in : float
        The objective on the sample. Like a training MSE it is optimistic.
    doubtful : bool
        True if the correction exceeds a quarter of `plug_in`. The interval may then cover less
        often than it claims.
    reciprocals : ndarray, optional
        Bootstrap draws of 1 / risk, whose quantiles are the basic interval on the log scale.
    note : str
        What else a reader needs to know, such as that the noise grows with the anchor. A risk
        under shifts assumes that it does not.
    df : float
        The degrees of freedom of the interval's t distribution.
    nested : ndarray, optional
        The value, the relative error and the `df` of the risks over smaller sets, and last over
        one slightly larger set. They keep a worst case's limits from falling as lambda grows.

    Examples
    --------
    >>> from anchorstats import AnchorRegression
    >>> from statsmodels.datasets import randhie
    >>> data = randhie.load_pandas().data
    >>> formula = "np.log1p(mdvis) ~ idp + hlthp | disea"
    >>> res = AnchorRegression.from_formula(formula, data).fit(lam=5)
    >>> print(res.worst_case_risk(lam=0))
    0.7045 (std err 0.0068, 95% interval 0.6913 to 0.7179)
    """

    value: float
    se: float
    plug_in: float
    doubtful: bool = False
    reciprocals: Floats | None = field(default=None, repr=False)
    note: str = ""
    df: float = math.inf
    nested: Floats | None = field(default=None, repr=False)

    def conf_int(self, alpha: float = 0.05) -> tuple[float, float]:
        """Give a two-sided interval.

        It is symmetric on the log scale, unless a smaller set of shifts has higher limits.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        tuple of float
            The lower and the upper limit.

        Examples
        --------
        >>> from anchorstats import Risk
        >>> [round(limit, 3) for limit in Risk(value=2.0, se=0.1, plug_in=1.9).conf_int()]
        [1.813, 2.206]
        """
        tail = check_alpha(alpha) / 2
        lower = self._limit(tail) if is_estimate(self) else 0.0
        return lower, self.upper_bound(tail)

    def upper_bound(self, alpha: float = 0.05) -> float:
        """Give a one-sided limit.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        float
            A value that the risk stays under with that confidence.

        Examples
        --------
        >>> from anchorstats import Risk
        >>> round(Risk(value=2.0, se=0.1, plug_in=1.9).upper_bound(), 3)
        2.171
        """
        level = 1 - check_alpha(alpha)
        return self._limit(level) if is_estimate(self) else np.inf

    def __str__(self) -> str:
        low, high = self.conf_int()
        text = f"{self.value:.4g} (std err {self.se:.3g}, 95% interval {low:.4g} to {high:.4g})"
        return filled(f"{text}. {self.note}") if self.note else text

    def _limit(self, level: float) -> float:
        if self.reciprocals is not None:
            quantile = float(np.quantile(self.reciprocals, 1 - level))
            return 1 / quantile if quantile > 0 else np.inf
        exponent = _t_quantile(self.df, level) * self.se / self.value
        if self.nested is not None:
            others = log_limits(self.nested, level) - math.log(self.value)
            exponent = float(running_maximum(exponent, others))
        return self.value * math.exp(exponent) if exponent < LARGEST_EXPONENT else math.inf


def log_limits(risks: Floats, level: float | Floats) -> Floats:
    """Give the logarithm of a limit for each row of values, relative errors and `df`."""
    value, relative_se, df = risks.T
    if np.isinf(df).all():
        return np.log(value) + scipy.special.ndtri(level) * relative_se
    return np.log(value) + scipy.special.stdtrit(df, level) * relative_se


def running_maximum(own: Floats | float, others: Floats) -> Floats:
    """Give the highest value up to a lambda, from its `own` and those on a fixed grid of lambdas.

    `others` holds the values at the grid's smaller lambdas, and last that at the next larger one.
    That one caps `own`: larger lambdas see only the grid, so they would miss a peak between two of
    its points, and the maximum would fall after the peak.
    """
    return np.maximum(others[:-1].max(axis=0), np.minimum(own, others[-1]))


def _t_quantile(df: float, level: float) -> float:
    return float(scipy.special.stdtrit(df, level) if df < math.inf else scipy.special.ndtri(level))


def is_estimate(risk: Risk) -> bool:
    """Say whether a value is positive, and is not the plug-in standing in for one that was not."""
    return risk.value > 0 and not (risk.doubtful and risk.value == risk.plug_in)


def corrected(
    plug_in: float,
    value: float,
    se: float,
    share: float = 1.0,
    reciprocals: Floats | None = None,
    df: float = math.inf,
) -> Risk:
    """Package a bias-corrected risk.

    `share` is the part of the risk that the plug-in retains when fixed effects are estimated. That
    loss is known exactly, so undoing it casts no doubt on the result.
    """
    se = float(se / share)
    if min(value, plug_in) <= 0:
        return Risk(value=float(plug_in), se=se, plug_in=float(plug_in), doubtful=True, df=df)
    return Risk(
        value=float(value / share),
        se=se,
        plug_in=float(plug_in),
        doubtful=bool(abs(value - plug_in) > DOUBTFUL_SHARE * plug_in),
        reciprocals=None if reciprocals is None else reciprocals * share,
        df=df,
    )


def with_note(risk: Risk, *sentences: str) -> Risk:
    """Add to a risk's note. Empty sentences are passed over."""
    if not any(sentences):
        return risk
    note = " ".join(sentence for sentence in (risk.note, *sentences) if sentence)
    return replace(risk, note=note)


def growth(plug_in: float, value: float) -> float:
    """Give the factor by which a correction scales the standard error."""
    return value / plug_in if min(value, plug_in) > 0 else 1.0


def risk_row(risk: Risk, alpha: float) -> dict[str, float]:
    """Lay a risk out as a row of a table."""
    low, high = risk.conf_int(alpha)
    return {
        "value": risk.value,
        "se": risk.se,
        "conf_low": low,
        "conf_high": high,
        "plug_in": risk.plug_in,
    }


@dataclass(frozen=True)
class RiskDifference:
    """One predictor's risk less another's, on the same held-out rows or folds.

    Parameters
    ----------
    value : float
        The difference. It is negative if the first predictor is the better.
    se : float
        Its standard error, which allows for the pairing.
    first, second : Risk
        The two risks.
    judged_by : str
        The set of shifts, and the model that measures them.
    df : float
        The degrees of freedom of the t distribution that the interval and the test use.
    plain : RiskDifference or None
        The same for the plain risks on those rows, if this one is under shifts. The fit that wins
        under further shifts can lose on the rows as they are.
    loss : str
        What the risks measure: "MSE", or for fits with a family "deviance".

    Examples
    --------
    >>> from anchorstats import AnchorRegression, compare_risk
    >>> from statsmodels.datasets import randhie
    >>> data = randhie.load_pandas().data
    >>> model = AnchorRegression.from_formula("np.log1p(mdvis) ~ idp + hlthp | disea", data[::2])
    >>> difference = compare_risk(model.fit(lam=5), model.fit(lam=0), on=data[1::2])
    >>> round(difference.value, 2), difference.pvalue < 0.001
    (-0.01, False)
    """

    value: float
    se: float
    first: Risk
    second: Risk
    judged_by: str
    df: float = math.inf
    plain: "RiskDifference | None" = None
    loss: str = "MSE"

    @property
    def pvalue(self) -> float:
        """The two-sided p-value for equal risks."""
        tail = -abs(self.value) / self.se if self.se > 0 else 0.0
        if self.df < math.inf:
            return 2 * float(scipy.special.stdtr(self.df, tail))
        return 2 * float(scipy.special.ndtr(tail))

    def conf_int(self, alpha: float = 0.05) -> tuple[float, float]:
        """Give a two-sided interval.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        tuple of float
            The lower and the upper limit.

        Examples
        --------
        >>> from anchorstats import AnchorRegression, compare_risk
        >>> from statsmodels.datasets import randhie
        >>> data = randhie.load_pandas().data
        >>> formula = "np.log1p(mdvis) ~ idp + hlthp | disea"
        >>> model = AnchorRegression.from_formula(formula, data[::2])
        >>> compare_risk(model.fit(lam=5), model.fit(lam=0), on=data[1::2]).conf_int()[1] < 0
        True
        """
        margin = _t_quantile(self.df, 1 - check_alpha(alpha) / 2) * self.se
        return self.value - margin, self.value + margin

    def __str__(self) -> str:
        if self.plain is None:
            lines = _describe(self)
        else:
            lines = [f"Plain {self.loss}, on these rows as they are"]
            lines += [f"  {line}" for line in _describe(self.plain)]
            lines.append("Risk under the shifts")
            lines += [f"  {line}" for line in _describe(self)]
        notes = [note for note in (disagreement(self), self.judged_by) if note]
        lines += [filled(note, first="* ", rest="  ") for note in notes]
        return "\n".join(lines)


def _describe(difference: RiskDifference) -> list[str]:
    """Lay out two risks and their difference. The risks' notes are in `judged_by`."""
    low, high = difference.conf_int()
    return [
        f"First fit:  {replace(difference.first, note='')}",
        f"Second fit: {replace(difference.second, note='')}",
        f"Difference: {difference.value:.4g} (95% interval {low:.4g} to {high:.4g}, "
        f"{shown_pvalue(difference.pvalue)})",
    ]


def disagreement(difference: RiskDifference) -> str:
    """Say so if the fit with the lower risk under shifts has the higher plain MSE."""
    if difference.plain is None or difference.value * difference.plain.value >= 0:
        return ""
    shifted, plain = ("first", "second") if difference.value < 0 else ("second", "first")
    sentence = (
        f"The two comparisons disagree: the {plain} fit has the lower {difference.loss} on these "
        f"rows, and the {shifted} has the lower risk only if the anchor shifts further."
    )
    if max(difference.pvalue, difference.plain.pvalue) > BY_CHANCE:
        sentence += " Chance could explain that, as a difference's interval includes zero."
    return sentence
