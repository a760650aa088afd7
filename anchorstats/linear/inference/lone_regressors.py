"""Finds the coefficients that rest on one cluster, as when one unit is treated.

A cluster's share of a regressor's variation does not settle that. Period effects spread one treated
unit's variation over all G units and leave it (G - 1)/G, though the others identify nothing. So a
cluster with a large share is left out, to see how much variation the rest have by themselves.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from anchorstats.fixed_effects.demeaning import demean
from anchorstats.linear.problem import Problem
from anchorstats.numerics.arrays import Floats
from anchorstats.numerics.basis import Basis
from anchorstats.numerics.moments import Moments
from anchorstats.numerics.rows import Job, Rows, run

# A regressor is lone if this share of its variation, given the others, goes with one cluster.
LONE_SHARE = 0.9
# One treated unit beside one control holds a half. This leaves room for unequal sizes.
SUSPECT_SHARE = 1 / 3
# Leaving a cluster out costs a pass over the rows.
MOST_LEFT_OUT = 10
# The working columns have a variance of 1, so one below this is rounding error.
NO_VARIANCE = 1e-10


class Suspect(NamedTuple):
    """The cluster, in one way of clustering, with the largest share of a column's variation."""

    share: float
    column: int
    way: int
    cluster: int


def find_lone(problem: Problem, suspects: tuple[Suspect, ...]) -> tuple[int, ...]:
    """Give the positions of the regressors that lose nearly all variation with one cluster."""
    lone = {suspect.column for suspect in suspects if suspect.share > LONE_SHARE}
    doubtful = [s for s in sorted(suspects, reverse=True) if s.column not in lone]
    clusters = list(dict.fromkeys((s.way, s.cluster) for s in doubtful))
    for way, cluster in clusters[:MOST_LEFT_OUT]:
        columns = [s.column for s in doubtful if (s.way, s.cluster) == (way, cluster)]
        left = _variation_left(problem, _moments_without(problem, way, cluster), columns)
        lone.update(np.compress(left < 1 - LONE_SHARE, columns).tolist())
    return tuple(sorted(lone))


def _variation_left(problem: Problem, rest: Moments, columns: list[int]) -> Floats:
    """Give the share of each regressor's variation, given the others, that some rows have.

    A coefficient is aᵀθ in working coordinates. That variation is 1 / aᵀM⁻¹a for rows with the
    cross-products M, and for all the rows M is the identity.
    """
    directions = problem.basis.regressors.matrix[columns, :-1]
    size = directions.shape[1]
    square = rest.cov if problem.projection.centred else rest.second
    variances, axes = np.linalg.eigh(square[:size, :size] * rest.total / problem.raw.total)
    loadings = (directions @ axes) ** 2
    return loadings.sum(axis=1) / (loadings / np.maximum(variances, NO_VARIANCE)).sum(axis=1)


def _moments_without(problem: Problem, way: int, cluster: int) -> Moments:
    """Sum the working columns over the other clusters, whose fixed effects are fitted afresh."""
    effects = problem.fixed_effects
    if effects is None:
        return run(Job((problem.source,), partial(_scan_others, problem.basis, way, cluster)))
    others = (problem.rows.keys[way] != cluster) & (problem.rows.row_weights > 0)
    rows, _ = demean(problem.rows.take(others), effects.factors.take(others), effects.estimated)
    return problem.basis.moments(rows)


def _scan_others(basis: Basis, way: int, cluster: int, rows: Rows) -> Moments:
    return basis.moments(rows.take(rows.keys[way] != cluster))
