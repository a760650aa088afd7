"""Surveys the clusters: their sizes, and the dummies nested in them, whose scores cancel there."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from anchorstats.core.basis import Basis
from anchorstats.core.problem import Problem
from anchorstats.core.projections.base import Projection
from anchorstats.core.rows import Floats, Ints, Job, KeyedSums, Rows, add_by_code


class Nesting(NamedTuple):
    """Some clusters that the regressors single out, and whether the anchors single out most.

    `effective` is 1 / Σ share² for each way of clustering. The anchors are `between` clusters if
    they are nested in them, or hardly vary within them. `lone` lists the regressors that get nearly
    all of their variation, given the others, from one cluster.
    """

    regressors: tuple[int, ...] = ()
    anchors: bool = False
    effective: tuple[float, ...] = ()
    between: bool = False
    lone: tuple[int, ...] = ()


def nesting_job(problem: Problem) -> Job:
    """Plan the pass that finds the `Nesting` of a problem whose rows have labels."""
    scan, finish = partial(_scan, problem.basis), partial(_finish, problem.projection)
    return Job((problem.source,), scan, finish)


def _scan(basis: Basis, rows: Rows) -> list[tuple[KeyedSums, Floats]]:
    """For each way of clustering, sum the working columns by cluster and the labels by level.

    Below the columns' sums come the sums of squares of each regressor, given the others.
    """
    weights, tallies, partialled = rows.row_weights, [], basis.regressors.matrix[:, :-1]
    for labels in rows.labels:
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


def _finish(projection: Projection, tallies: list[tuple[KeyedSums, Floats]]) -> Nesting:
    regressors, anchors, effective, between = list[int](), False, [], False
    lone = set[int]()
    for keyed, (weight, *point) in tallies:
        sums = keyed.sums[:, keyed.sums[0] > 0] / keyed.sums[0].sum()
        (shares,), means, squares = np.split(sums, [1, 1 + projection.roles[-1].stop])
        # Rounded, so that equal clusters give their number.
        effective.append(float(f"{1 / (shares @ shares):.12g}"))
        # Working columns are orthonormal, so this is the R² of a cluster's indicator on them.
        X, *sets = (
            projection.centred * shares + (means[role] ** 2).sum(axis=0) / shares > 1 - 1e-7
            for role in (slice(0, projection.d - 1), *projection.roles[1:])
        )
        W = np.any(sets[: projection.n_shifted], axis=0)
        inside = projection.shares[np.hypot(*point) > (1 - 1e-10) * weight].sum()
        regressors += keyed.keys[keyed.sums[0] > 0][X & (len(shares) > 1)][:3].tolist()
        if X.sum() < len(X) / 2:
            # Otherwise the clusters have dummies, whose errors nobody reads.
            lone.update(np.flatnonzero(squares.max(axis=1) > 0.9 * squares.sum(axis=1)).tolist())
        anchors = anchors or bool(max(shares[W].sum(), inside) > 0.5)
        explained = (means[projection.W] ** 2 / shares).sum()
        between = between or bool(explained > 0.9 * len(means[projection.W]))
    return Nesting(
        tuple(regressors), anchors, tuple(effective), anchors or between, tuple(sorted(lone))
    )
