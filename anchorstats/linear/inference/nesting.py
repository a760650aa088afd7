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


class Nesting(NamedTuple):
    """Some clusters that the regressors single out, and whether the anchors single out most.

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


def nesting_job(problem: Problem) -> Job:
    """Plan the pass that finds the `Nesting` of a problem whose rows have labels."""
    scan, finish = (
        partial(_scan, problem.basis),
        partial(_finish, problem.projection, _covariances(problem)),
    )
    return Job((problem.source,), scan, finish)


def _covariances(problem: Problem) -> tuple[Floats, Floats]:
    """Give each raw regressor's covariances with the working ones, and its variance."""
    matrix = problem.basis.regressors.matrix[:, :-1]
    square = problem.raw_square[: len(matrix), : len(matrix)]
    return square @ matrix, square.diagonal()


def _scan(basis: Basis, rows: Rows) -> list[tuple[KeyedSums, Floats]]:
    """For each way of clustering, sum the working columns by cluster and the labels by level.

    Below the columns' sums come the sums of squares of each regressor, given the others.
    """
    weights, tallies, partialled = rows.row_weights, [], basis.regressors.matrix[:, :-1]
    for labels in rows.keys:
        codes, distinct = pd.factorize(labels)
        sums = np.zeros((1 + basis.width + len(partialled), len(distinct)))
        by_level = np.zeros((3, rows.n_levels))
        for span in rows.spans():
            block = basis.block(rows, span)
            terms = [np.ones(block.shape[1]), block, (partialled @ block[: basis.d - 1]) ** 2]
            add_by_code(sums, codes[span], np.vstack(terms) * weights[span])
        if rows.levels is not None:
            add_by_code(by_level, rows.levels, _on_circle(distinct)[:, codes] * weights)
        tallies.append((KeyedSums(distinct, sums), by_level))
    return tallies


def _on_circle(labels: Ints) -> Floats:
    """Give 1 and a point on the unit circle. A mean of such points is on it only if they agree."""
    angles = pd.util.hash_array(labels) * (2 * np.pi / 2.0**64)
    return np.array([np.ones(len(labels)), np.cos(angles), np.sin(angles)])


def _constant_within(covariances: tuple[Floats, Floats], means: Floats, shares: Floats) -> Bools:
    """Mark the regressors that vary only between clusters, from the working ones' sums."""
    loadings, variances = covariances
    between = ((loadings @ means) ** 2 / shares).sum(axis=1)
    return np.asarray(between > ALL_BETWEEN * variances)


def _suspects(squares: Floats, read: Bools, way: int, clusters: Ints) -> list[Suspect]:
    """List the regressors, of those that are `read`, that get much variation from one cluster."""
    largest, totals = squares.max(axis=1), squares.sum(axis=1)
    return [
        Suspect(largest[column] / totals[column], column, way, clusters[squares[column].argmax()])
        for column in np.flatnonzero(read & (largest > SUSPECT_SHARE * totals)).tolist()
    ]


def _finish(
    projection: Projection,
    covariances: tuple[Floats, Floats],
    tallies: list[tuple[KeyedSums, Floats]],
) -> Nesting:
    regressors, anchors, effective, between = list[int](), False, [], False
    suspects: list[Suspect] = []
    for way, (keyed, (weight, *point)) in enumerate(tallies):
        sums = keyed.sums[:, keyed.sums[0] > 0] / keyed.sums[0].sum()
        (shares,), means, squares = np.split(sums, [1, 1 + projection.roles[-1].stop])
        effective.append(effective_number(shares))
        # Working columns are orthonormal, so this is the R² of a cluster's indicator on them.
        X, *sets = (
            projection.centred * shares + (means[role] ** 2).sum(axis=0) / shares > 1 - 1e-7
            for role in (slice(0, projection.d - 1), *projection.roles[1:])
        )
        W = np.any(sets[: projection.n_shifted], axis=0)
        inside = projection.shares[np.hypot(*point) > (1 - 1e-10) * weight].sum()
        clusters = keyed.keys[keyed.sums[0] > 0]
        regressors += clusters[X & (len(shares) > 1)][:3].tolist()
        read = np.ones(len(squares), dtype=bool)
        if X.sum() >= len(X) / 2:
            # The clusters have dummies, whose errors nobody reads.
            read = ~_constant_within(covariances, means[: projection.d - 1], shares)
        suspects += _suspects(squares, read, way, clusters)
        anchors = anchors or bool(max(shares[W].sum(), inside) > 0.5)
        explained = (means[projection.W] ** 2 / shares).sum()
        between = between or bool(explained > 0.9 * len(means[projection.W]))
    return Nesting(
        tuple(regressors), anchors, tuple(effective), anchors or between, tuple(suspects)
    )
