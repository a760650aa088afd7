"""Families of outcomes: each one's link, its deviance, and how a shift moves that deviance.

The linear predictor is η, and the mean is μ(η). The unit deviance d(y, η) is the loss, and
r = -½ ∂d/∂η is the score residual.
"""

from abc import ABC, abstractmethod
from functools import cache
from typing import Any, ClassVar, NamedTuple

import numpy as np
import scipy

from anchorstats.numerics.arrays import Bools, Floats

# The table of `expected_poisson_deviance` spans these log means. Beyond them it is 0 and 1 to eight
# digits, and with this step its spline is as accurate.
LEAST_LOG_MEAN, LARGEST_LOG_MEAN, LOG_MEAN_STEP = -25.0, 18.0, 0.02
# From this mean on, 1 + 1/(6μ) + 1/(6μ²) is that expected deviance to eight digits.
LARGE_MEAN = 500.0


class Score(NamedTuple):
    """The score residual r, the observed weight u = -∂r/∂η, and ∂u/∂η."""

    residual: Floats
    weight: Floats
    weight_slope: Floats


class MovedLoss(NamedTuple):
    """The loss once a shift has moved the predictor by s and the truth b by t, with derivatives.

    That in s is also the derivative in η. `outcome` is the moved outcome.
    """

    loss: Floats
    on_s: Floats
    on_t: Floats
    on_truth: Floats
    outcome: Floats


class Family(ABC):
    """An outcome's distribution with its link. `ratio_name` is what exp(coefficient) is called."""

    name: ClassVar[str]
    title: ClassVar[str]
    link_name: ClassVar[str]
    ratio_name: ClassVar[str | None]
    range_text: ClassVar[str]
    # What to do about an outcome that is outside that range.
    remedy: ClassVar[str]
    # The ends of the mean's range that an outcome can reach, and that separation drives it to.
    ends: ClassVar[tuple[float, float]]

    @abstractmethod
    def in_range(self, y: Floats) -> Bools: ...

    @abstractmethod
    def mean(self, eta: Floats) -> Floats: ...

    @abstractmethod
    def mean_slope(self, eta: Floats) -> Floats:
        """Give ∂μ/∂η."""

    @abstractmethod
    def mean_curvature(self, eta: Floats) -> Floats:
        """Give ∂²μ/∂η²."""

    @abstractmethod
    def link(self, mean: Floats) -> Floats: ...

    @abstractmethod
    def variance(self, mean: Floats) -> Floats: ...

    @abstractmethod
    def start(self, y: Floats) -> Floats:
        """Give a finite η near each outcome, from which a fit can start."""

    @abstractmethod
    def deviance(self, y: Floats, eta: Floats) -> Floats: ...

    @abstractmethod
    def score(self, y: Floats, eta: Floats) -> Score: ...

    @abstractmethod
    def fisher(self, eta: Floats) -> tuple[Floats, Floats]:
        """Give Fisher's weight, which is the mean of u, and its derivative in η."""

    @abstractmethod
    def moved(
        self, y: Floats, eta: Floats, truth: Floats, move: Floats, are_counts: bool
    ) -> MovedLoss:
        """Move the rows by `move`, which holds s and t. `are_counts` says if all y are whole."""

    def pearson(self, y: Floats, eta: Floats) -> Floats:
        """Give (y - μ)/√V(μ). As r over the root of Fisher's weight, it keeps its digits."""
        residual = self.score(y, eta).residual
        root = np.sqrt(self.fisher(eta)[0])
        return np.divide(residual, root, out=np.zeros(len(y)), where=residual != 0)

    def least_deviance(self, y: Floats) -> Floats:
        """Give the deviance of predicting each outcome itself."""
        return np.zeros(len(y))


class Binary(Family):
    """Outcomes of 0 or 1, or proportions. A proportion's deviance is that of one of its trials."""

    range_text = "from 0 to 1"
    remedy = (
        "Code it as 0 and 1. For successes out of trials, give the proportion, with the trials as "
        "`weights`."
    )
    ends = (0.0, 1.0)

    @abstractmethod
    def log_mean(self, eta: Floats) -> Floats:
        """Give log μ. Both links are symmetric, so log(1 - μ) is the same at -η."""

    def in_range(self, y: Floats) -> Bools:
        return (y >= 0) & (y <= 1)

    def variance(self, mean: Floats) -> Floats:
        return mean * (1 - mean)

    def start(self, y: Floats) -> Floats:
        return self.link((y + 0.5) / 2)

    def deviance(self, y: Floats, eta: Floats) -> Floats:
        return -2 * (y * self.log_mean(eta) + (1 - y) * self.log_mean(-eta))

    def least_deviance(self, y: Floats) -> Floats:
        return 2 * (scipy.special.entr(y) + scipy.special.entr(1 - y))

    def log_odds(self, eta: Floats) -> Floats:
        return self.log_mean(eta) - self.log_mean(-eta)

    def moved(
        self, y: Floats, eta: Floats, truth: Floats, move: Floats, are_counts: bool
    ) -> MovedLoss:
        """d(y + μ(b + t) - μ(b), η + s). The deviance is linear in y, which may leave [0, 1]."""
        s, t = move
        outcome = y + self.mean(truth + t) - self.mean(truth)
        on_outcome = -2 * self.log_odds(eta + s)
        on_t = on_outcome * self.mean_slope(truth + t)
        return MovedLoss(
            loss=self.deviance(outcome, eta + s),
            on_s=-2 * self.score(outcome, eta + s).residual,
            on_t=on_t,
            on_truth=on_t - on_outcome * self.mean_slope(truth),
            outcome=outcome,
        )


class Logit(Binary):
    name = "binomial"
    title = "Logistic"
    link_name = "logit"
    ratio_name = "odds ratio"

    def mean(self, eta: Floats) -> Floats:
        return scipy.special.expit(eta)

    def log_mean(self, eta: Floats) -> Floats:
        return np.minimum(eta, 0.0) - np.log1p(np.exp(-np.abs(eta)))

    def log_odds(self, eta: Floats) -> Floats:
        return eta

    def deviance(self, y: Floats, eta: Floats) -> Floats:
        # log(1 - μ) is log μ - η, which spares half of the work.
        return -2 * (self.log_mean(eta) - (1 - y) * eta)

    def mean_slope(self, eta: Floats) -> Floats:
        # μ (1 - μ), in a form that keeps its digits in both tails.
        odds = np.exp(-np.abs(eta))
        return odds / (1 + odds) ** 2

    def mean_curvature(self, eta: Floats) -> Floats:
        return self.fisher(eta)[1]

    def link(self, mean: Floats) -> Floats:
        return scipy.special.logit(mean)

    def score(self, y: Floats, eta: Floats) -> Score:
        odds = np.exp(-np.abs(eta))
        # The chance of the less likely outcome, whose digits 1 - μ would lose.
        tail = odds / (1 + odds)
        sign = np.copysign(1.0, eta)
        weight = tail / (1 + odds)
        residual = (y - (sign > 0)) + sign * tail
        return Score(residual, weight, weight * sign * (2 * tail - 1))

    def fisher(self, eta: Floats) -> tuple[Floats, Floats]:
        weight = self.mean_slope(eta)
        return weight, -weight * np.tanh(eta / 2)

    def moved(
        self, y: Floats, eta: Floats, truth: Floats, move: Floats, are_counts: bool
    ) -> MovedLoss:
        """The same as for any binary link, with each exponential taken once."""
        s, t = move
        before = _logistic(truth)
        after = _logistic(truth + t)
        outcome = y + after - before
        eta = eta + s
        on_t = -2 * eta * after * (1 - after)
        return MovedLoss(
            loss=self.deviance(outcome, eta),
            on_s=2 * (_logistic(eta) - outcome),
            on_t=on_t,
            on_truth=on_t + 2 * eta * before * (1 - before),
            outcome=outcome,
        )


def _logistic(eta: Floats) -> Floats:
    """Give μ quickly, for sums in which a tail's relative error does not matter."""
    with np.errstate(over="ignore"):
        return 1 / (1 + np.exp(-eta))


class Probit(Binary):
    name = "probit"
    title = "Probit"
    link_name = "probit"
    ratio_name = None

    def mean(self, eta: Floats) -> Floats:
        return scipy.special.ndtr(eta)

    def log_mean(self, eta: Floats) -> Floats:
        return scipy.special.log_ndtr(eta)

    def mean_slope(self, eta: Floats) -> Floats:
        return np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi)

    def mean_curvature(self, eta: Floats) -> Floats:
        return -eta * self.mean_slope(eta)

    def link(self, mean: Floats) -> Floats:
        return scipy.special.ndtri(mean)

    def score(self, y: Floats, eta: Floats) -> Score:
        ones, zeros = _probit_score_of_one(eta), _probit_score_of_one(-eta)
        return Score(
            residual=y * ones.residual - (1 - y) * zeros.residual,
            weight=y * ones.weight + (1 - y) * zeros.weight,
            weight_slope=y * ones.weight_slope - (1 - y) * zeros.weight_slope,
        )

    def fisher(self, eta: Floats) -> tuple[Floats, Floats]:
        ones, zeros = _probit_score_of_one(eta), _probit_score_of_one(-eta)
        slope = ones.residual * zeros.weight - ones.weight * zeros.residual
        return ones.residual * zeros.residual, slope


def _probit_score_of_one(eta: Floats) -> Score:
    """Give the score of an outcome of 1, whose residual is the inverse Mills ratio φ/Φ."""
    mills = np.sqrt(2 / np.pi) / scipy.special.erfcx(-eta / np.sqrt(2))
    weight = mills * (mills + eta)
    return Score(mills, weight, mills - weight * (2 * mills + eta))


class LogLink(Family):
    link_name = "log"

    def mean(self, eta: Floats) -> Floats:
        return np.exp(eta)

    def mean_slope(self, eta: Floats) -> Floats:
        return np.exp(eta)

    def mean_curvature(self, eta: Floats) -> Floats:
        return np.exp(eta)

    def link(self, mean: Floats) -> Floats:
        return np.log(mean)


class Poisson(LogLink):
    name = "poisson"
    title = "Poisson"
    ratio_name = "rate ratio"
    range_text = "zero or more"
    remedy = "For an outcome that can be negative, leave out `family`."
    ends = (0.0, np.inf)

    def in_range(self, y: Floats) -> Bools:
        return y >= 0

    def variance(self, mean: Floats) -> Floats:
        return mean

    def start(self, y: Floats) -> Floats:
        return np.log(y + 0.1)

    def deviance(self, y: Floats, eta: Floats) -> Floats:
        # 2 [y log(y/μ) - (y - μ)], in a form that does not cancel for huge counts.
        gap = eta - np.log(np.where(y > 0, y, 1.0))
        return 2 * np.where(y > 0, y * (np.expm1(gap) - gap), np.exp(gap))

    def score(self, y: Floats, eta: Floats) -> Score:
        mean = np.exp(eta)
        return Score(y - mean, mean, mean)

    def fisher(self, eta: Floats) -> tuple[Floats, Floats]:
        mean = np.exp(eta)
        return mean, mean

    def moved(
        self, y: Floats, eta: Floats, truth: Floats, move: Floats, are_counts: bool
    ) -> MovedLoss:
        """eᵗ [d(y, η + s - t) - κ(b)] + κ(b + t).

        The part of the deviance that is a count's own noise, κ, does not grow with its mean.
        """
        s, t = move
        growth = np.exp(t)
        noise = noise_slope = moved_noise = moved_slope = np.zeros(len(y))
        if are_counts:
            noise, noise_slope = expected_poisson_deviance(truth)
            moved_noise, moved_slope = expected_poisson_deviance(truth + t)
        excess = growth * (self.deviance(y, eta + s - t) - noise)
        on_s = -2 * growth * self.score(y, eta + s - t).residual
        return MovedLoss(
            loss=excess + moved_noise,
            on_s=on_s,
            on_t=excess - on_s + moved_slope,
            on_truth=moved_slope - growth * noise_slope,
            outcome=growth * y,
        )


def expected_poisson_deviance(log_mean: Floats) -> tuple[Floats, Floats]:
    """Give the expected deviance of a Poisson count about its own mean, and its derivative."""
    spline = _poisson_deviance_spline()
    inside = np.clip(log_mean, LEAST_LOG_MEAN, LARGEST_LOG_MEAN)
    return spline(inside), spline(inside, 1)


@cache
def _poisson_deviance_spline() -> Any:
    log_means = np.arange(LEAST_LOG_MEAN, LARGEST_LOG_MEAN + LOG_MEAN_STEP, LOG_MEAN_STEP)
    means = np.exp(log_means)
    expected = 1 + 1 / (6 * means) + 1 / (6 * means**2)
    is_small = means < LARGE_MEAN
    counts = np.arange(2 * LARGE_MEAN)
    eta = log_means[is_small, None]
    chances = np.exp(counts * eta - np.exp(eta) - scipy.special.gammaln(counts + 1))
    expected[is_small] = (chances * Poisson().deviance(counts, eta)).sum(axis=1)
    return scipy.interpolate.CubicSpline(log_means, expected)


class Gamma(LogLink):
    name = "gamma"
    title = "Gamma"
    ratio_name = "ratio of means"
    range_text = "above zero"
    remedy = "For costs that can be zero, use `family='poisson'`."
    ends = (-np.inf, np.inf)

    def in_range(self, y: Floats) -> Bools:
        return y > 0

    def variance(self, mean: Floats) -> Floats:
        return mean**2

    def start(self, y: Floats) -> Floats:
        return np.log(y)

    def deviance(self, y: Floats, eta: Floats) -> Floats:
        gap = np.log(y) - eta
        return 2 * (np.expm1(gap) - gap)

    def score(self, y: Floats, eta: Floats) -> Score:
        ratio = np.exp(np.log(y) - eta)
        return Score(ratio - 1, ratio, -ratio)

    def fisher(self, eta: Floats) -> tuple[Floats, Floats]:
        return np.ones(len(eta)), np.zeros(len(eta))

    def moved(
        self, y: Floats, eta: Floats, truth: Floats, move: Floats, are_counts: bool
    ) -> MovedLoss:
        """d(y, η + s - t). The deviance depends only on y/μ, so the truth itself plays no part."""
        s, t = move
        on_s = -2 * self.score(y, eta + s - t).residual
        return MovedLoss(
            self.deviance(y, eta + s - t), on_s, -on_s, np.zeros(len(y)), y * np.exp(t)
        )


FAMILIES: dict[str, Family] = {
    family.name: family for family in (Logit(), Probit(), Poisson(), Gamma())
}
