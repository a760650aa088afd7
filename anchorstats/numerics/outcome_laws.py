"""Simulated outcomes: how each is drawn from its true linear predictor, and its expected deviance.

The estimators' families are not used here, so that a simulation can judge them.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy

from anchorstats.numerics.arrays import Floats

# So many points on each axis give six digits, if the predictors' standard deviations are under 3.
QUADRATURE_POINTS = 64
# From this mean on, 1 + 1/(6m) + 1/(6m²) is a Poisson count's expected deviance to six digits.
LARGE_MEAN = 100.0
# A count whose mean is below that has no chance worth adding of reaching this.
LARGEST_COUNT = 250


class OutcomeLaw(ABC):
    """An outcome's distribution, given `truth`, which is its mean on the link scale."""

    @abstractmethod
    def draw(self, truth: Floats, rng: np.random.Generator) -> Floats: ...

    @abstractmethod
    def expected_deviance(self, truth: Floats, predictor: Floats) -> Floats:
        """Give the mean over the outcome of the deviance of a predictor on the link scale."""

    def mean_deviance(self, mean: Floats, cov: Floats) -> float:
        """Average that over a normal (truth, predictor), by Gauss and Hermite's rule."""
        points, weights = _standard_normal_points()
        truth_sd = np.sqrt(max(cov[0, 0], 0.0))
        shared_sd = cov[0, 1] / truth_sd if truth_sd > 0 else 0.0
        own_sd = np.sqrt(max(cov[1, 1] - shared_sd**2, 0.0))
        # The truth varies down the rows, and the rest of the predictor along the columns.
        truth = mean[0] + truth_sd * points[:, None]
        predictor = mean[1] + shared_sd * points[:, None] + own_sd * points
        return float(weights @ self.expected_deviance(truth, predictor) @ weights)


class Event(OutcomeLaw):
    """An outcome of 0 or 1."""

    @abstractmethod
    def log_chance(self, eta: Floats) -> Floats:
        """Give the log of the chance of a 1. That of a 0 is the same at -η."""

    def draw(self, truth: Floats, rng: np.random.Generator) -> Floats:
        return rng.binomial(1, np.exp(self.log_chance(truth))).astype(float)

    def expected_deviance(self, truth: Floats, predictor: Floats) -> Floats:
        from_ones = np.exp(self.log_chance(truth)) * self.log_chance(predictor)
        from_zeros = np.exp(self.log_chance(-truth)) * self.log_chance(-predictor)
        return -2 * (from_ones + from_zeros)


class LogitEvent(Event):
    def log_chance(self, eta: Floats) -> Floats:
        return scipy.special.log_expit(eta)


class ProbitEvent(Event):
    def log_chance(self, eta: Floats) -> Floats:
        return scipy.special.log_ndtr(eta)


class Count(OutcomeLaw):
    """A Poisson count."""

    def draw(self, truth: Floats, rng: np.random.Generator) -> Floats:
        return rng.poisson(np.exp(truth)).astype(float)

    def expected_deviance(self, truth: Floats, predictor: Floats) -> Floats:
        mean = np.exp(truth)
        gap = predictor - truth
        from_error = 2 * mean * (np.expm1(gap) - gap)
        return from_error + _count_noise(mean)


@dataclass(frozen=True)
class Cost(OutcomeLaw):
    """A gamma variable, whose variance is its squared mean over `shape`."""

    shape: float

    def draw(self, truth: Floats, rng: np.random.Generator) -> Floats:
        return rng.gamma(self.shape, np.exp(truth) / self.shape)

    def expected_deviance(self, truth: Floats, predictor: Floats) -> Floats:
        gap = truth - predictor
        from_error = 2 * (np.expm1(gap) - gap)
        from_noise = 2 * (np.log(self.shape) - scipy.special.digamma(self.shape))
        return from_error + from_noise


def _count_noise(mean: Floats) -> Floats:
    """Give the expected deviance of Poisson counts about their own means."""
    counts = np.arange(LARGEST_COUNT)
    small = np.minimum(mean, LARGE_MEAN)[..., None]
    log_chances = scipy.special.xlogy(counts, small) - small - scipy.special.gammaln(counts + 1)
    summed = (np.exp(log_chances) * 2 * scipy.special.kl_div(counts, small)).sum(axis=-1)
    large = np.maximum(mean, LARGE_MEAN)
    series = 1 + 1 / (6 * large) + 1 / (6 * large**2)
    return np.where(mean < LARGE_MEAN, summed, series)


@cache
def _standard_normal_points() -> tuple[Floats, Floats]:
    points, weights = np.polynomial.hermite_e.hermegauss(QUADRATURE_POINTS)
    return points, weights / weights.sum()
