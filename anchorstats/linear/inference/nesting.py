"""Surveys the clusters: their sizes, and the dummies nested in them, whose scores cancel there."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from anchorstats.covariance.estimator import effective_number
from anchorstats.linear.inference.lone_regressors import SUSPECT_SHARE, Suspect, find_lone
from anchorstats.linear.problem import Problem
from anchorstats.linear.projections.base import Projection
from anchorstats.numerics.arrays import Bools, Floats, Ints, add_by_code
from anchorstats.numerics.basis import Basis
from anchorstats.numerics.keys import KeyedSums
from anchorstats.numerics.rows import Job, Rows

# A column is constant within clusters if they explain this much of it, which allows for rounding.
ALL_BETWEEN = 0.9999
# Anchors hardly vary within clusters if the clusters explain this much of them.
MOSTLY_BETWEEN = 0.9
# Columns fit a cluster's indicator exactly if their R² is above this, which allows for rounding.
EXACT_FIT = 1 - 1e-7
# A mean of unit vectors that is longer than this is a mean of equal ones, but for rounding.
UNIT_LENGTH = 1 - 1e-10
# The anchors count as nested if the clusters or levels that are hold more than this of the weight.
MOST = 0.5
# Each cluster that the regressors single out costs a refit later, and a few are proof enough.
MOST_LISTED = 3


class Nesting(NamedTuple):
    """How the regressors and the anchors lie in the clusters.

    `regressors` lists a few clusters that have a dummy of their own among the regressors. `anchors`
    says that most of the rows lie in such clusters of the anchors, or in levels within one cluster.

    `effective` is 1 / Σ share² for each way of clustering. The anchors are `between` clusters if
    they are nested in them, or hardly vary within them. `suspects` are the clusters with much of a
    regressor's variation, and `lone` lists the regressors that prove to rest on one of them.
    """

    regressors: tuple[int, ...] = ()
    anchors: bool = False
    effective: tuple[float, ...] = ()
    between: bool = False
    suspects: tuple[Suspect, ...] = ()
    lone: tuple[int, ...] = ()

    def with_lone(self, problem: Problem) -> "Nesting":
        """Try the suspects, which may take further passes over the rows."""
        return self._replace(lone=find_lone(problem, self.suspects))


class _Tally(NamedTuple):
    """Weighted sums for one way of clustering. They add up over partitions.

    `by_cluster` has those of 1, of the working columns, and of the square of what is left of each
    regressor given the others. `by_level` has those of 1 and of `_on_circle`.
    """

    by_cluster: KeyedSums
    by_level: Floats


class _Clusters(NamedTuple):
    """A tally's clusters that have weight, one in each column, with its sums over the total."""

    keys: Ints
    shares: Floats
    sums: Floats
    squares: Floats

    @classmethod
    def of(cls, tally: _Tally, n_working: int) -> "_Clusters":
        weights = tally.by_cluster.sums[0]
        table = tally.by_cluster.sums[:, weights > 0] / weights.sum()
        return cls(
            keys=tally.by_cluster.keys[weights > 0],
            shares=table[0],
            sums=table[1 : 1 + n_working],
            squares=table[1 + n_working :],
        )

    def have_own_dummy(self, columns: slice, centred: bool) -> Bools:
        """Mark the clusters whose indicator these orthonormal columns fit exactly."""
        r_squared = (self.sums[columns] ** 2).sum(axis=0) / self.shares
        if centred:
            r_squared += self.shares
        return r_squared > EXACT_FIT


class _RawRegressors(NamedTuple):
    """Each raw regressor's covariances with the working ones, and its variance."""

    loadings: Floats
    variances: Floats

    @classmethod
    def of(cls, problem: Problem) -> "_RawRegressors":
        to_working = problem.basis.regressors.matrix[:, :-1]
        k = len(to_working)
        square = problem.raw_square[:k, :k]
        return cls(loadings=square @ to_working, variances=square.diagonal())

    def vary_within(self, clusters: _Clusters) -> Bools:
        """Mark the regressors that are not constant within the clusters."""
        raw_sums = self.loadings @ clusters.sums[: self.loadings.shape[1]]
        between = (raw_sums**2 / clusters.shares).sum(axis=1)
        return np.asarray(between <= ALL_BETWEEN * self.variances)


def nesting_job(problem: Problem) -> Job:
    """Plan the pass that finds the `Nesting` of a problem whose rows have clusters."""
    return Job(
        sources=(problem.source,),
        scan=partial(_scan, problem.basis),
        finish=partial(_finish, problem.projection, _RawRegressors.of(problem)),
    )


def _scan(basis: Basis, rows: Rows) -> list[_Tally]:
    return [_tally(basis, rows, keys) for keys in rows.keys]


def _tally(basis: Basis, rows: Rows, keys: Ints) -> _Tally:
    weights = rows.row_weights
    # This takes the working regressors to what is left of each raw one, given the others.
    to_partialled = basis.regressors.matrix[:, :-1]
    codes, distinct = pd.factorize(keys)
    by_cluster = np.zeros((1 + basis.width + len(to_partialled), len(distinct)))
    for span in rows.spans():
        block = basis.block(rows, span)
        squares = (to_partialled @ block[: basis.d - 1]) ** 2
        terms = np.vstack([np.ones(block.shape[1]), block, squares])
        add_by_code(by_cluster, codes[span], terms * weights[span])
    by_level = np.zeros((3, rows.n_levels))
    if rows.levels is not None:
        terms = np.vstack([np.ones(len(distinct)), _on_circle(distinct)])
        add_by_code(by_level, rows.levels, terms[:, codes] * weights)
    return _Tally(KeyedSums(distinct, by_cluster), by_level)


def _on_circle(clusters: Ints) -> Floats:
    """Map each cluster to a unit vector, at an angle that comes from its hash.

    A level then lies in one cluster exactly if the mean of its rows' vectors has length 1. Unlike
    a count of distinct clusters, that mean can be added up over Dask's partitions.
    """
    angles = pd.util.hash_array(clusters) * (2 * np.pi / 2.0**64)
    return np.array([np.cos(angles), np.sin(angles)])


def _finish(projection: Projection, raw: _RawRegressors, tallies: list[_Tally]) -> Nesting:
    with_dummies: list[int] = []
    suspects: list[Suspect] = []
    effective = []
    anchors_nested = False
    anchors_between = False
    for way, tally in enumerate(tallies):
        clusters = _Clusters.of(tally, n_working=projection.roles[-1].stop)
        effective.append(effective_number(clusters.shares))

        has_dummy = clusters.have_own_dummy(slice(0, projection.d - 1), projection.centred)
        # The dummy of an only cluster is just the constant.
        if len(clusters.keys) > 1:
            with_dummies += clusters.keys[has_dummy][:MOST_LISTED].tolist()
        is_of_interest = np.ones(len(clusters.squares), dtype=bool)
        if has_dummy.sum() >= len(has_dummy) / 2:
            # The clusters' dummies are controls. Each rests on one cluster, but that is no news.
            is_of_interest = raw.vary_within(clusters)
        suspects += _suspects(clusters, is_of_interest, way)

        if _anchors_are_nested(projection, clusters, tally.by_level):
            anchors_nested = True
        if anchors_nested or _anchors_are_between(projection, clusters):
            anchors_between = True
    return Nesting(
        regressors=tuple(with_dummies),
        anchors=anchors_nested,
        effective=tuple(effective),
        between=anchors_between,
        suspects=tuple(suspects),
    )


def _suspects(clusters: _Clusters, is_of_interest: Bools, way: int) -> list[Suspect]:
    """List the regressors of interest that get much of their variation from one cluster."""
    largest = clusters.squares.max(axis=1)
    totals = clusters.squares.sum(axis=1)
    is_suspect = is_of_interest & (largest > SUSPECT_SHARE * totals)
    suspects = []
    for column in np.flatnonzero(is_suspect).tolist():
        cluster = clusters.keys[clusters.squares[column].argmax()]
        suspects.append(Suspect(largest[column] / totals[column], column, way, cluster))
    return suspects


def _anchors_are_nested(projection: Projection, clusters: _Clusters, by_level: Floats) -> bool:
    """Say whether most rows are in clusters with a dummy anchor, or in levels within a cluster."""
    has_dummy = np.zeros(len(clusters.keys), dtype=bool)
    for role in projection.roles[1 : 1 + projection.n_shifted]:
        has_dummy |= clusters.have_own_dummy(role, projection.centred)
    weights, cosines, sines = by_level
    in_one_cluster = np.hypot(cosines, sines) > UNIT_LENGTH * weights
    share_with_dummies = clusters.shares[has_dummy].sum()
    share_of_levels = projection.shares[in_one_cluster].sum()
    return bool(max(share_with_dummies, share_of_levels) > MOST)


def _anchors_are_between(projection: Projection, clusters: _Clusters) -> bool:
    sums = clusters.sums[projection.W]
    between = (sums**2 / clusters.shares).sum()
    # Each working anchor has a variance of 1.
    return bool(between > MOSTLY_BETWEEN * len(sums))
