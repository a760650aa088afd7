"""What the bootstrap and the jackknife share: a covariance from refits."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from anchorstats.covariance.base import Covariance
from anchorstats.covariance.cluster import Cluster
from anchorstats.covariance.estimator import Estimator, Refits
from anchorstats.covariance.hc import HC1
from anchorstats.covariance.sampling_error import Dependence, SamplingError
from anchorstats.covariance.sandwich import Sandwich
from anchorstats.errors import OptionError, ResamplingError
from anchorstats.estimates.coefficients import Coefficients
from anchorstats.estimates.risk import Risk
from anchorstats.numerics.arrays import Floats, Ints

# If a larger share of the refits fail, those that remain are no fair sample.
MOST_FAILED = 0.1
# An estimator's refits, one in each row and NaN where they failed. There is a matrix for each
# sample that is resampled by itself, such as the training rows and a target's rows.
ReplicateSets = list[Floats]


@dataclass(frozen=True)
class Resampling(Covariance):
    """A covariance from replicates of the whole fit."""

    resamples = True

    @abstractmethod
    def replicate(self, refits: Refits) -> list[ReplicateSets]:
        """Give the replicates of each estimator."""

    @abstractmethod
    def deviations(self, replicates: ReplicateSets, estimate: Floats | float) -> Floats:
        """Give the matrix E for which the covariance of an estimate is EᵀE."""

    @abstractmethod
    def risk(
        self, replicates: ReplicateSets, plug_in: float, *, unseen_bias: float, kept_share: float
    ) -> tuple[Risk, float]:
        """Correct a risk by its replicates, and give the factor that scales its standard error.

        Resampling cannot see a bias that is the same in every replicate. So `unseen_bias` is taken
        from the risk, and the result is divided by `kept_share`.
        """

    def with_intervals(
        self, coefficients: Coefficients, replicates: ReplicateSets, estimator: Estimator
    ) -> Coefficients:
        """Add what the intervals need, if they are not normal."""
        return coefficients

    def degrees_of_freedom(self, dependence: Dependence) -> float | None:
        """Give those of t, if they are not the nearest sandwich's."""
        return None

    @property
    def nearest_sandwich(self) -> Sandwich:
        return Cluster(row_keys=self.row_keys) if self.row_keys.names else HC1()

    @property
    def clusters(self) -> Ints | None:
        """Each row's cluster, numbered in order of appearance."""
        return pd.factorize(self.row_keys.keys[0])[0] if self.row_keys.keys else None

    def estimate(self, estimators: Sequence[Estimator]) -> list["ResampledError"]:
        if len(self.row_keys.names) > 1:
            raise OptionError(
                f"The {self.name} takes one column of `groups`. For two, use `cov_type='cluster'`."
            )
        first = estimators[0]
        sandwiches = self.nearest_sandwich.estimate(estimators)
        first.check_resampling(sandwiches[0].survey, self.name, self.row_keys)
        replicates = self.replicate(first.refits(estimators, self.clusters))
        return [
            ResampledError(error.estimator, error.scores, error.survey, self, own)
            for error, own in zip(sandwiches, replicates, strict=True)
        ]

    def solved(self, replicates: ReplicateSets) -> ReplicateSets:
        """Keep the replicates that have all their values."""
        solved = [sample[~np.isnan(sample).any(axis=1)] for sample in replicates]
        total = sum(map(len, replicates))
        failed = total - sum(map(len, solved))
        if failed > MOST_FAILED * total or min(map(len, solved)) < 2:
            raise ResamplingError(
                f"{failed:,} of {total:,} {self.name} replicates have no solution. Either a rare "
                "level of a factor is often absent, or the objective is often not convex. Merge "
                "rare levels, or use the bootstrap with `scheme='bayesian'`, which keeps every "
                "row. With two proxies, lower `lam`. Or use a sandwich covariance."
            )
        return solved


@dataclass(frozen=True, eq=False)
class ResampledError(SamplingError):
    """A sampling error from replicates. The nearest sandwich's `scores` supply what they lack."""

    covariance: Resampling
    replicates: ReplicateSets

    @cached_property
    def dependence(self) -> Dependence:
        found = super().dependence
        return replace(found, df=self.covariance.degrees_of_freedom(found))

    def coefficients(self, use_t: bool) -> Coefficients:
        normal = super().coefficients(use_t)
        k = len(normal.params)
        solved = self.covariance.solved([sample[:, :k] for sample in self.replicates])
        deviations = self.covariance.deviations(solved, normal.params)
        coefficients = replace(
            normal,
            known_root=np.linalg.qr(deviations)[1].T,
            df=self.dependence.df or normal.df,
            failed=sum(map(len, self.replicates)) - sum(map(len, solved)),
        )
        return self.covariance.with_intervals(coefficients, solved, self.estimator)
