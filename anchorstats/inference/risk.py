"""Estimated risks, and differences between two."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtr, ndtri

from anchorstats.core.rows import Floats
from anchorstats.inference.options import check_alpha


@dataclass(frozen=True, eq=False)
class Risk:
    """A mean squared error under a shift, with its sampling error.

    Attributes
    ----------
    value : float
        The estimate to report, corrected for bias.
    se : float
        Its standard error.
    plug_in : float
        The objective on the sample. Like a training MSE it is optimistic.
    doubtful : bool
        True if the correction exceeds a quarter of `plug_in`. The interval may then cover less
        often than it claims.

    Examples
    --------
    >>> risk = res.worst_case_risk()
    >>> low, high = risk.conf_int()
    >>> low < risk.value < risk.upper_bound() < high
    True
    """

    value: float
    se: float
    plug_in: float
    doubtful: bool = False
    # Bootstrap draws of 1 / risk: their quantiles are the basic interval on the log scale.
    reciprocals: Floats | None = field(default=None, repr=False)

    def conf_int(self, alpha: float = 0.05) -> tuple[float, float]:
        """Return a two-sided interval, which is (0, inf) if the estimate is not positive.

        Examples
        --------
        >>> [round(limit, 3) for limit in res.worst_case_risk().conf_int(alpha=0.1)]
        [0.746, 0.795]
        """
        tail = check_alpha(alpha) / 2
        return (self._limit(tail) if self._is_positive else 0.0), self.upper_bound(tail)

    def upper_bound(self, alpha: float = 0.05) -> float:
        """Return a value that the risk stays under with confidence 1 - alpha.

        Examples
        --------
        >>> round(res.worst_case_risk().upper_bound(), 3)
        0.795
        """
        level = 1 - check_alpha(alpha)
        return self._limit(level) if self._is_positive else np.inf

    def __str__(self) -> str:
        low, high = self.conf_int()
        return f"{self.value:.4g} (std err {self.se:.3g}, 95% interval {low:.4g} to {high:.4g})"

    @property
    def _is_positive(self) -> bool:
        return self.value > 0 and self.plug_in > 0

    def _limit(self, level: float) -> float:
        if self.reciprocals is None:
            exponent = ndtri(level) * self.se / self.value
            return self.value * math.exp(exponent) if exponent < 700 else math.inf
        quantile = float(np.quantile(self.reciprocals, 1 - level))
        return 1 / quantile if quantile > 0 else np.inf


def corrected(
    plug_in: float, value: float, se: float, share: float = 1.0, reciprocals: Floats | None = None
) -> Risk:
    """Package a bias-corrected risk.

    `share` is the part of the risk that the plug-in retains when fixed effects are estimated. That
    loss is known exactly, so undoing it casts no doubt on the result.
    """
    doubtful = bool(abs(value - plug_in) > abs(plug_in) / 4 or min(value, plug_in) <= 0)
    if reciprocals is not None:
        reciprocals = reciprocals * share
    return Risk(float(value / share), float(se / share), float(plug_in), doubtful, reciprocals)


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
    """One predictor's risk less another's, on the same held-out rows.

    Attributes
    ----------
    value : float
        The difference. It is negative if the first predictor is the better.
    se : float
        Its standard error, which allows for the pairing.
    first, second : Risk
        The two risks.
    judged_by : str
        The set of shifts, and the model that measures them.

    Examples
    --------
    >>> from anchorstats import compare_risk
    >>> train = type(model).from_formula(model.formula, data[::2])
    >>> difference = compare_risk(train.fit(lam=5), train.fit(lam=0), on=data[1::2])
    >>> difference.conf_int()[1] < 0 and difference.pvalue < 0.001
    True
    """

    value: float
    se: float
    first: Risk
    second: Risk
    judged_by: str

    @property
    def pvalue(self) -> float:
        """The two-sided p-value for equal risks."""
        return float(2 * ndtr(-abs(self.value) / self.se)) if self.se > 0 else 1.0

    def conf_int(self, alpha: float = 0.05) -> tuple[float, float]:
        """Return a two-sided normal interval."""
        margin = float(ndtri(1 - check_alpha(alpha) / 2)) * self.se
        return self.value - margin, self.value + margin

    def __str__(self) -> str:
        low, high = self.conf_int()
        return (
            f"Risk of the first fit:  {self.first}\nRisk of the second fit: {self.second}\n"
            f"Difference: {self.value:.4g} (95% interval {low:.4g} to {high:.4g}, "
            f"p = {self.pvalue:.3g})\n{self.judged_by}"
        )
