"""What a covariance finds for an estimator."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from anchorstats.covariance.estimator import ClusterSurvey, Estimator
from anchorstats.estimates.coefficients import Coefficients, covariance_root
from anchorstats.numerics.arrays import Floats


@dataclass(frozen=True)
class Dependence:
    """How much independent information the rows hold, as a covariance finds it.

    For each way of clustering, `n_groups` counts the clusters, and `effective` is 1 / Σ share² over
    their shares of the weight. `anchors_between` says that the anchors vary only between clusters,
    and `lone_regressors` owe nearly all of their variation to one. `jackknife_obstacles` names
    whatever the jackknife would refuse in this fit.

    `df` is set where the intervals of both coefficients and risks use t. If the covariance
    `is_wishart`, joint tests are Hotelling's. `autocorrelation` is a lower limit for the highest of
    the estimates' scores, from one period to the next.

    A survey has no `n_groups`. Its `df` is by default its `n_units` less its `n_strata`, among
    those with rows, and the coefficients lose one more for each of `n_slopes`.
    """

    n_groups: tuple[int, ...] = ()
    effective: tuple[float, ...] = ()
    anchors_between: bool = False
    lone_regressors: tuple[str, ...] = ()
    df: float | None = None
    is_wishart: bool = False
    autocorrelation: float = 0.0
    jackknife_obstacles: tuple[str, ...] = ()
    n_units: int = 0
    n_strata: int = 0
    n_slopes: int = 0


class Autocovariances(NamedTuple):
    """The scores' mean products within a period, and over so many pairs of adjacent periods."""

    same: Floats
    lagged: Floats
    pairs: int

    def highest(self, influences: Floats) -> float:
        """Give the highest autocorrelation among influence functions, less two standard errors."""
        same = variances(influences, self.same)
        lagged = variances(influences, self.lagged)
        highest = (lagged[same > 0] / same[same > 0]).max(initial=0.0)
        return float(np.clip(highest - 2 / np.sqrt(self.pairs), 0.0, 1.0))


def variances(combinations: Floats, cov: Floats) -> Floats:
    """Give the variance of each row's combination of the scores."""
    return ((combinations @ cov) * combinations).sum(axis=1)


class Meat(NamedTuple):
    """The covariance of the scores' means, and the sums of the traces that came with them."""

    cov: Floats
    traces: Mapping[int, float]


class ScoreCovariance(NamedTuple):
    """A sandwich's `Meat`, beside HC1's and, for two-way clusters, that of each way alone."""

    chosen: Meat
    independent: Meat
    one_way: list[Meat]
    dependence: Dependence
    serial: Autocovariances | None


@dataclass(frozen=True, eq=False)
class SamplingError:
    """An estimator's sampling error under a sandwich. `survey` is None without clusters."""

    estimator: Estimator
    scores: ScoreCovariance
    survey: ClusterSurvey | None

    @cached_property
    def dependence(self) -> Dependence:
        found = self.scores.dependence
        survey = self.survey
        if survey is not None:
            return Dependence(
                n_groups=found.n_groups,
                effective=survey.effective,
                anchors_between=survey.anchors_between,
                lone_regressors=survey.lone_regressors,
                jackknife_obstacles=survey.jackknife_obstacles,
            )
        if self.scores.serial is None:
            return found
        highest = self.scores.serial.highest(self.estimator.reported_influence())
        return replace(found, autocorrelation=highest)

    @cached_property
    def sample_cov(self) -> Floats:
        """What any other samples add to the covariance of the scores' means."""
        cov = np.zeros(self.scores.chosen.cov.shape)
        for scores in self.estimator.sample_scores():
            cov += scores @ scores.T / scores.shape[1] ** 2
        return cov

    @cached_property
    def cov(self) -> Floats:
        """The covariance of the scores' means."""
        return self.scores.chosen.cov + self.sample_cov

    def standard_errors(self, influences: Floats) -> Floats:
        """Give the error of each statistic whose influence is a row's combination of the scores."""
        variance = variances(influences, self.cov)
        if self.scores.one_way:
            # A two-way variance can be negative. The larger one-way variance cannot.
            one_way = np.max(
                [variances(influences, way.cov) for way in self.scores.one_way], axis=0
            )
            variance = np.where(variance > 0, variance, one_way)
        return np.sqrt(np.maximum(variance, 0.0))

    def coefficients(self, use_t: bool) -> Coefficients:
        """Give the parameters with their covariance.

        It is factored in the estimator's own coordinates, where a repair does not depend on units.
        """
        estimator = self.estimator
        found = self.scores.dependence
        root, was_negative = covariance_root(estimator.bread @ self.cov @ estimator.bread.T)
        df = min(found.n_groups) - 1 if found.n_groups else estimator.nobs - estimator.n_parameters
        return Coefficients(
            params=estimator.params,
            known_root=estimator.to_params @ root,
            df=found.df or df,
            use_t=use_t,
            repaired=was_negative and bool(self.scores.one_way),
            is_wishart=found.is_wishart,
        )
