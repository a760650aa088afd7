"""What a covariance needs of an estimator: its rows' scores, their bread, and refits.

To first order, an estimator's error is its bread times the mean of its rows' scores. A sandwich
estimates the covariance of that mean, and the bootstrap and the jackknife refit. So no covariance
needs to know the model.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, NamedTuple, Self

import numpy as np

from anchorstats.fixed_effects.demeaning import FixedEffects
from anchorstats.numerics.arrays import BATCH_CELLS, Floats, Ints
from anchorstats.numerics.keys import KeyedSums, RowKeys
from anchorstats.numerics.rows import Job, Rows, Source


class RowProduct(NamedTuple):
    """Two terms of each row, for which the trace of the covariance of their means is wanted.

    Each column is a row of the data. With `strata`, only pairs of rows in one stratum count.
    """

    left: Floats
    right: Floats
    strata: Ints | None = None


class Scores(NamedTuple):
    """The weighted scores of some rows, with one row of the data in each column.

    `traces` lists, under any numbers, further products whose traces are added up. A trace costs
    far less than the whole covariance, and corrections for bias often need no more.
    """

    values: Floats
    traces: Mapping[int, Sequence[RowProduct]] = MappingProxyType({})


# A reader turns a span of matching partitions into a chunk, which a scorer turns into scores.
# Both are sent to Dask's workers, so there they must hold no rows.
Reader = Callable[[Sequence[Rows], slice], Any]
Scorer = Callable[[Any], Scores]


def take_rows(partitions: Sequence[Rows], span: slice) -> Rows:
    """Read a chunk as it is."""
    return partitions[0].take(span)


@dataclass(frozen=True)
class ClusterSurvey:
    """What an estimator finds out about its clusters. `Dependence` explains the fields."""

    effective: tuple[float, ...] = ()
    anchors_between: bool = False
    lone_regressors: tuple[str, ...] = ()
    jackknife_obstacles: tuple[str, ...] = ()


def effective_number(totals: Floats) -> float:
    """Give 1 / Σ share² for clusters with these weights."""
    shares = totals / totals.sum()
    # Rounded, so that equal clusters give their number exactly.
    return float(f"{1 / (shares @ shares):.12g}")


class Estimator(ABC):
    """A fitted model, as a covariance sees it.

    An estimator must supply the first six members. The rest have defaults that suit a plain one.
    """

    @property
    @abstractmethod
    def sources(self) -> Sequence[Source]:
        """The rows, with their clusters or periods as `keys`. Further sources match the first."""

    @property
    @abstractmethod
    def nobs(self) -> int:
        """The number of rows."""

    @property
    @abstractmethod
    def params(self) -> Floats:
        """The estimates. There are none if the rows only judge a fit that was made elsewhere."""

    @property
    @abstractmethod
    def bread(self) -> Floats:
        """The matrix that turns a row's scores into its influence on the parameters."""

    @abstractmethod
    def scorer(self) -> Scorer:
        """Give the function that scores a chunk of rows."""

    @abstractmethod
    def refit(self, counts: Floats) -> Floats:
        """Give the parameters when each row counts so many times, or NaN if there are none.

        Further statistics, such as risks, may follow the parameters.
        """

    def reader(self) -> Reader:
        """Give the function that prepares a chunk, once for all estimators in a pass."""
        return take_rows

    @property
    def to_params(self) -> Floats:
        """The way back to the parameters, if the bread leads to other coordinates."""
        return np.eye(len(self.params))

    @property
    def fixed_effects(self) -> FixedEffects | None:
        """Any effects that were estimated beside the parameters."""
        return None

    @property
    def n_parameters(self) -> int:
        effects = self.fixed_effects
        return len(self.params) + (0 if effects is None else effects.count)

    def sample_scores(self) -> list[Floats]:
        """Give the scores of any other samples of independent rows, such as a target's."""
        return []

    def reported_influence(self) -> Floats:
        """Give the bread of all that is reported, so that its autocorrelation can be checked."""
        return self.bread

    def survey_jobs(self) -> list[Job]:
        """Plan the work that `survey` needs. It is done in the same pass as the scores."""
        return [Job((self.sources[0],), _cluster_weights)]

    def survey(self, found: Sequence[Any]) -> ClusterSurvey:
        """Describe the clusters, from the results of `survey_jobs`."""
        (ways,) = found
        return ClusterSurvey(effective=tuple(effective_number(way.sums[0]) for way in ways))

    @classmethod
    def refits(cls, estimators: Sequence[Self], clusters: Ints | None) -> "Refits":
        """Prepare to refit estimators of the same rows many times."""
        return Refits(estimators, clusters)

    def check_resampling(  # noqa: B027
        self, survey: ClusterSurvey | None, name: str, clusters: RowKeys
    ) -> None:
        """Raise if leaving out or redrawing the clusters, or else the rows, cannot be valid."""


def _cluster_weights(rows: Rows) -> list[KeyedSums]:
    return [KeyedSums.of(keys, rows.row_weights[None]) for keys in rows.keys]


class Refits:
    """Refits some estimators on groups of their rows: the clusters, or else single rows.

    Each method gives a matrix for each estimator, with a row for each refit. This class calls
    `Estimator.refit`, and an estimator with a quicker way has a subclass.
    """

    def __init__(self, estimators: Sequence[Estimator], clusters: Ints | None) -> None:
        self.estimators = estimators
        self.clusters = clusters

    @property
    def sizes(self) -> list[int]:
        """The number of groups, and then the number of rows in each other sample."""
        if self.clusters is None:
            return [self.estimators[0].nobs]
        return [int(self.clusters.max()) + 1]

    def batch_size(self, leaves_out: bool) -> int:
        """Say how many refits to ask for at once, by `without` or else by `counted`."""
        return max(1, BATCH_CELLS // self.estimators[0].nobs)

    def counted(self, counts: Sequence[Floats]) -> list[Floats]:
        """Refit with group j of sample s counted `counts[s][i, j]` times, for each i."""
        row_counts = [self.of_rows(draw) for draw in counts[0]]
        return [np.array([each.refit(row) for row in row_counts]) for each in self.estimators]

    def without(self, sample: int, groups: slice) -> list[Floats]:
        """Refit without each of some groups of one sample."""
        left_out = np.arange(groups.start, groups.stop)
        counts = [np.ones((len(left_out), size)) for size in self.sizes]
        counts[sample][np.arange(len(left_out)), left_out] = 0.0
        return self.counted(counts)

    def check_drawable(self) -> None:
        """Raise if a group cannot stand in a resample twice."""

    def of_rows(self, counts: Floats) -> Floats:
        """Give each row the count of its group."""
        return counts if self.clusters is None else counts[self.clusters]
