"""The least lambda whose set holds a given shift."""

import numpy as np
import scipy

from anchorstats.data.schema import Schema
from anchorstats.data.target_shifts import target_shift
from anchorstats.data.targets import read_target
from anchorstats.errors import UnseenLevelError, UnseenShiftError
from anchorstats.guarantee.worst_shift import check_signal
from anchorstats.linear.problem import Problem
from anchorstats.linear.projections.base import Projection
from anchorstats.linear.shifts import TargetShift
from anchorstats.numerics.arrays import Floats
from anchorstats.numerics.whitening import inverse_root


def lam_for(
    problem: Problem, schema: Schema, target: object, signal_cov: Floats | None, reliability: float
) -> float:
    """Give the largest eigenvalue of G⁻¹ (Δ + δδᵀ), or zero, or infinity for what is unseen.

    G is the covariance of the anchor's signal. The target adds Δ to the anchor's covariance, and δ
    to its mean.
    """
    projection = problem.projection
    try:
        shift = target_shift(read_target(target, schema), problem, schema)
    except (UnseenLevelError, UnseenShiftError):
        return np.inf
    white = inverse_root(check_signal(signal_cov, schema))
    W = slice(projection.d + 1, None)  # Where the numeric anchors stand in `gram`.
    at_target = shift.gram(projection)[W, W] / shift.moments.total
    in_training = projection.within[projection.W, projection.W]
    change = white.T @ (at_target - in_training) @ white
    if projection.has_factor:
        largest = _largest_with_levels(projection, shift, white, change)
    else:
        largest = float(np.linalg.eigvalsh(change)[-1])
    return max(largest, 0.0) / reliability


def _largest_with_levels(
    projection: Projection, shift: TargetShift, white: Floats, change: Floats
) -> float:
    """Give that eigenvalue if the anchors are a factor's levels and then numeric columns.

    The matrix is [[diag(growth), border], [borderᵀ, change]]. There may be very many levels, so it
    is never formed, and Lanczos's iteration only multiplies by it.
    """
    seen = projection.shares > 0
    target_shares, gaps = shift.by_level(projection)
    root_shares = np.sqrt(projection.shares[seen])
    growth = target_shares[seen] / root_shares**2 - 1
    border = (gaps[seen] / root_shares[:, None]) @ white
    n_levels = len(root_shares)
    size = n_levels + len(change)

    def without_constant(levels: Floats) -> Floats:
        """The levels' dummies sum to the constant, which no shift moves."""
        return levels - root_shares * (root_shares @ levels)

    def times_matrix_plus_one(vector: Floats) -> Floats:
        """Adding the identity keeps the matrix from being zero, where the iteration would fail."""
        vector = vector.ravel()
        levels = without_constant(vector[:n_levels])
        numeric = vector[n_levels:]
        top = without_constant(growth * levels + border @ numeric)
        bottom = levels @ border + change @ numeric
        return np.append(top, bottom) + vector

    matrix = scipy.sparse.linalg.LinearOperator((size, size), times_matrix_plus_one)
    # A fixed start makes the answer repeatable, and an irregular one misses no eigenvector.
    start = np.cos(np.arange(size))
    (largest,), _ = scipy.sparse.linalg.eigsh(matrix, k=1, which="LA", v0=start)
    return float(largest) - 1
