"""Estimated coefficients, and intervals and tests for their linear combinations."""

from dataclasses import dataclass

import numpy as np
import scipy

from anchorstats.checks import check_alpha
from anchorstats.errors import OptionError
from anchorstats.numerics.arrays import Floats

NO_ERRORS = (
    "A penalised fit has no standard errors or tests: the penalty biases each coefficient by an "
    "unknown amount, so no interval around it would hold. For those use `fit`. For this fit's "
    "risk, use `folds=` or held-out rows in `on=`."
)


def hotelling_f(statistic: float, restrictions: int, df: float) -> tuple[float, float]:
    """Give F = T² (ν - q + 1) / (ν q) and its denominator's degrees of freedom, ν - q + 1.

    T² is the Wald statistic of q restrictions, under a covariance with ν degrees of freedom.
    """
    rest = df - restrictions + 1
    return statistic * rest / (df * restrictions), rest


def hotelling_pvalue(statistic: float, restrictions: int, df: float) -> float:
    f, rest = hotelling_f(statistic, restrictions, df)
    return float(scipy.special.fdtrc(restrictions, rest, f))


@dataclass(frozen=True)
class Coefficients:
    """Parameters with covariance `root @ root.T`, or with none that is known under a penalty.

    The root keeps a prediction's variance accurate where the covariance itself would cancel, as
    with a cubic in calendar years. `df` is that of the t distribution, if `use_t`. `draws` are the
    bootstrap's, and `influence_values` the jackknife's that BCa needs. `failed` counts resamples
    with no solution, and `repaired` says that a two-way covariance had negative eigenvalues.
    If the covariance `is_wishart`, with `df` degrees of freedom, an F test is Hotelling's.
    """

    params: Floats
    known_root: Floats | None
    df: float
    use_t: bool
    interval: str = "normal"
    draws: Floats | None = None
    influence_values: Floats | None = None
    failed: int = 0
    repaired: bool = False
    is_wishart: bool = False

    @property
    def root(self) -> Floats:
        if self.known_root is None:
            raise OptionError(NO_ERRORS)
        return self.known_root

    @property
    def cov(self) -> Floats:
        return self.root @ self.root.T

    def se(self, combinations: Floats | None = None) -> Floats:
        root = self.root if combinations is None else combinations @ self.root
        return np.sqrt((root * root).sum(axis=1))

    @property
    def tvalues(self) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.params / self.se()

    @property
    def pvalues(self) -> Floats:
        tail = -np.abs(self.tvalues)
        return 2 * (scipy.special.stdtr(self.df, tail) if self.use_t else scipy.special.ndtr(tail))

    def cuts(self, alpha: float) -> Floats:
        """Give the two quantiles of the t or the normal distribution."""
        levels, special = np.array([check_alpha(alpha) / 2, 1 - alpha / 2]), scipy.special
        return special.stdtrit(self.df, levels) if self.use_t else special.ndtri(levels)

    def limits(self, alpha: float, combinations: Floats | None = None) -> Floats:
        """Give the two limits for each parameter, or for each row of `combinations`."""
        levels = np.array([check_alpha(alpha) / 2, 1 - alpha / 2])
        rows = np.eye(len(self.params)) if combinations is None else combinations
        if self.draws is None or self.interval == "normal":
            return (rows @ self.params)[:, None] + self.se(rows)[:, None] * self.cuts(alpha)
        held = sum(len(x) for x in (self.draws, self.influence_values) if x is not None)
        step = max(1, 2_000_000 // held)
        limits = np.empty((len(rows), 2))
        for start in range(0, len(rows), step):
            limits[start : start + step] = self._quantiles(rows[start : start + step], levels)
        return limits

    def _quantiles(self, rows: Floats, levels: Floats) -> Floats:
        assert self.draws is not None
        draws = rows @ self.draws.T
        if self.influence_values is None:
            return np.quantile(draws, levels, axis=1).T
        bias, acceleration = self.bca_constants(rows)
        z = bias + scipy.special.ndtri(levels)
        adjusted = np.nan_to_num(scipy.special.ndtr(bias + z / (1 - acceleration * z)))
        return np.array([np.quantile(row, at) for row, at in zip(draws, adjusted, strict=True)])

    def bca_constants(self, rows: Floats) -> tuple[Floats, Floats]:
        """Give the bias correction and the acceleration of each combination, as columns."""
        assert self.draws is not None and self.influence_values is not None
        draws = rows @ self.draws.T
        estimate, count = (rows @ self.params)[:, None], draws.shape[1]
        below = ((draws < estimate).mean(axis=1) + (draws <= estimate).mean(axis=1)) / 2
        bias = scipy.special.ndtri(np.clip(below, 0.5 / count, 1 - 0.5 / count))[:, None]
        influence = rows @ self.influence_values.T
        spread = (influence**2).sum(axis=1, keepdims=True)
        acceleration = (influence**3).sum(axis=1, keepdims=True) / 6
        return bias, acceleration / np.where(spread > 0, spread, 1.0) ** 1.5


def covariance_root(cov: Floats) -> tuple[Floats, bool]:
    """Return a square root of `cov` with negative eigenvalues set to zero, and whether any were."""
    try:
        return np.linalg.cholesky(cov), False
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(cov)
        return vectors * np.sqrt(np.maximum(values, 0.0)), bool(values[0] < -1e-10 * values[-1])
