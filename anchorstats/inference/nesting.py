"""Finds dummies that are nested in the clusters, whose scores sum to zero in each."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from anchorstats.core.basis import Basis
from anchorstats.core.problem import Problem
from anchorstats.core.projection import Layout
from anchorstats.core.rows import Bools, Ints, Job, Rows
from anchorstats.inference.sandwich import KeyedSums


class Nesting(NamedTuple):
    """Whether the regressors single out any cluster, and whether the anchors single out most."""

    regressors: bool = False
    anchors: bool = False


def nested_levels(codes: Ints, labels: Ints) -> Bools:
    """Mark the levels that lie within one cluster."""
    one_label = np.empty(codes.max() + 1, dtype=np.int64)
    one_label[codes] = labels
    return np.bincount(codes, one_label[codes] != labels) == 0


def nesting_job(problem: Problem) -> Job:
    """Plan the pass that finds the `Nesting` of a problem whose rows have labels."""
    return Job((problem.source,), partial(_scan, problem.basis), partial(_finish, problem.layout))


@dataclass(frozen=True)
class _Tally:
    """For each way of clustering: sums by cluster, and each level's least and greatest label."""

    sums: list[KeyedSums]
    least: np.ndarray
    greatest: np.ndarray
    level_weights: np.ndarray

    def __add__(self, other: "_Tally") -> "_Tally":
        return _Tally(
            [mine + theirs for mine, theirs in zip(self.sums, other.sums, strict=True)],
            np.minimum(self.least, other.least),
            np.maximum(self.greatest, other.greatest),
            self.level_weights + other.level_weights,
        )


def _scan(basis: Basis, rows: Rows) -> _Tally:
    weights = np.ones(len(rows)) if rows.weights is None else rows.weights
    sums, limits = [], np.iinfo(np.int64)
    least = np.full((len(rows.labels), rows.n_levels), limits.max)
    greatest = np.full_like(least, limits.min)
    for way, labels in enumerate(rows.labels):
        chunks = (
            (span, np.vstack([weights[span], basis.block(rows, span) * weights[span]]))
            for span in rows.spans()
        )
        sums.append(KeyedSums.of_chunks(labels, basis.width + 1, chunks))
        if rows.levels is not None:
            np.minimum.at(least[way], rows.levels, labels)
            np.maximum.at(greatest[way], rows.levels, labels)
    level_weights = np.zeros(rows.n_levels)
    if rows.levels is not None:
        np.add.at(level_weights, rows.levels, weights)
    return _Tally(sums, least, greatest, level_weights)


def _finish(layout: Layout, tally: _Tally) -> Nesting:
    regressors = anchors = False
    for way, keyed in enumerate(tally.sums):
        total = keyed.sums[0].sum()
        shares, means = keyed.sums[0] / total, keyed.sums[1:] / total
        # Working columns are orthonormal, so this is the R² of a cluster's indicator on them.
        X, W = (
            layout.centred * shares + (means[role] ** 2).sum(axis=0) / shares > 1 - 1e-7
            for role in (slice(0, layout.d - 1), layout.W)
        )
        inside = tally.level_weights[tally.least[way] == tally.greatest[way]].sum() / total
        regressors = regressors or (len(shares) > 1 and bool(X.any()))
        anchors = anchors or bool(max(shares[W].sum(), inside) > 0.5)
    return Nesting(regressors, anchors)
