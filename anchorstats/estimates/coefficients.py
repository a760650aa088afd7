"""Estimated coefficients, and intervals and tests for their linear combinations."""

from dataclasses import dataclass

import numpy as np
import scipy

from anchorstats.checks import check_alpha
from anchorstats.errors import OptionError
from anchorstats.numerics.arrays import Floats

# Quantiles are taken for a few combinations at a time, whose draws hold at most this many numbers.
QUANTILE_CELLS = 2_000_000
# An eigenvalue below this share of the largest is negative by more than rounding.
NEGATIVE_EIGENVALUE = -1e-10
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
    If the covariance `is_wishart`, with `df` degrees of freedom, an F test is Hotelling's. A
    survey's has `design_df`, which limits how many hypotheses can be tested together.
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
    design_df: int | None = None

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

    def df_of(self, combinations: Floats | None = None) -> float | Floats:
        """Give the degrees of freedom of the parameters, or of some combinations of them."""
        return self.df

    @property
    def tvalues(self) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.params / self.se()

    @property
    def pvalues(self) -> Floats:
        tail = -np.abs(self.tvalues)
        if self.use_t:
            return 2 * scipy.special.stdtr(self.df_of(), tail)
        return 2 * scipy.special.ndtr(tail)

    def cuts(self, alpha: float) -> Floats:
        """Give the two quantiles of the t or the normal distribution."""
        if self.use_t:
            return scipy.special.stdtrit(self.df, _tail_levels(alpha))
        return scipy.special.ndtri(_tail_levels(alpha))

    def limits(self, alpha: float, combinations: Floats | None = None) -> Floats:
        """Give the two limits for each parameter, or for each row of `combinations`."""
        levels = _tail_levels(alpha)
        rows = np.eye(len(self.params)) if combinations is None else combinations
        if self.draws is None or self.interval == "normal":
            estimates = rows @ self.params
            return estimates[:, None] + self.se(rows)[:, None] * self.cuts(alpha)
        cells_per_row = len(self.draws)
        if self.influence_values is not None:
            cells_per_row += len(self.influence_values)
        step = max(1, QUANTILE_CELLS // cells_per_row)
        limits = np.empty((len(rows), 2))
        for start in range(0, len(rows), step):
            span = slice(start, start + step)
            limits[span] = self._quantiles(rows[span], levels)
        return limits

    def _quantiles(self, rows: Floats, levels: Floats) -> Floats:
        """Give each combination's percentile interval, or BCa's if there are influence values."""
        assert self.draws is not None
        draws = rows @ self.draws.T
        if self.influence_values is None:
            return np.quantile(draws, levels, axis=1).T
        bias, acceleration = self.bca_constants(rows)
        z = bias + scipy.special.ndtri(levels)
        adjusted_z = bias + z / (1 - acceleration * z)
        adjusted_levels = np.nan_to_num(scipy.special.ndtr(adjusted_z))
        pairs = zip(draws, adjusted_levels, strict=True)
        return np.array([np.quantile(own_draws, own_levels) for own_draws, own_levels in pairs])

    def bca_constants(self, rows: Floats) -> tuple[Floats, Floats]:
        """Give the bias correction and the acceleration of each combination, as columns."""
        assert self.draws is not None and self.influence_values is not None
        draws = rows @ self.draws.T
        estimate = (rows @ self.params)[:, None]
        # A tie counts as half a draw below the estimate.
        share_below = ((draws < estimate).mean(axis=1) + (draws <= estimate).mean(axis=1)) / 2
        # A share of 0 or 1 would give an infinite correction.
        half_a_draw = 0.5 / draws.shape[1]
        share_below = np.clip(share_below, half_a_draw, 1 - half_a_draw)
        bias = scipy.special.ndtri(share_below)[:, None]

        influence = rows @ self.influence_values.T
        squares = (influence**2).sum(axis=1, keepdims=True)
        cubes = (influence**3).sum(axis=1, keepdims=True)
        acceleration = cubes / 6 / np.where(squares > 0, squares, 1.0) ** 1.5
        return bias, acceleration


def _tail_levels(alpha: float) -> Floats:
    tail = check_alpha(alpha) / 2
    return np.array([tail, 1 - tail])


def covariance_root(cov: Floats) -> tuple[Floats, bool]:
    """Return a square root of `cov` with negative eigenvalues set to zero, and whether any were."""
    try:
        return np.linalg.cholesky(cov), False
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(cov)
        was_negative = bool(values[0] < NEGATIVE_EIGENVALUE * values[-1])
        return vectors * np.sqrt(np.maximum(values, 0.0)), was_negative
