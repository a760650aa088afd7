"""The least lambda whose set holds a given shift."""

from typing import Any

import numpy as np
import scipy

from anchorstats.data.schema import Schema
from anchorstats.data.target_shifts import target_shift
from anchorstats.data.targets import read_target
from anchorstats.errors import (
    UnseenLevelError,
    UnseenShiftError,
)
from anchorstats.guarantee.worst_shift import check_signal
from anchorstats.linear.problem import Problem
from anchorstats.numerics.arrays import Floats
from anchorstats.numerics.whitening import inverse_root


def lam_for(
    problem: Problem, schema: Schema, target: Any, signal_cov: Floats | None, reliability: float
) -> float:
    """Give the largest eigenvalue of G⁻¹ (Δ + δδᵀ), or zero, or infinity for what is unseen."""
    projection = problem.projection
    try:
        shift = target_shift(read_target(target, schema), problem, schema)
    except (UnseenLevelError, UnseenShiftError):
        return np.inf
    white, total = inverse_root(check_signal(signal_cov, schema)), shift.moments.total
    second = shift.gram(projection)[projection.d + 1 :, projection.d + 1 :] / total
    change = white.T @ (second - projection.within[projection.W, projection.W]) @ white
    if not projection.has_factor:
        return max(float(np.linalg.eigvalsh(change)[-1]), 0.0) / reliability

    # With the levels' dummies first, the matrix is a diagonal with a thin border.
    seen = projection.shares > 0
    shares, gaps = (x[seen] for x in shift.by_level(projection))
    root = np.sqrt(projection.shares[seen])
    growth, border = shares / root**2 - 1, gaps / root[:, None] @ white

    def times(x: Floats) -> Floats:
        levels, numeric = np.split(x.ravel(), [len(root)])
        levels = levels - root * (root @ levels)
        top = growth * levels + border @ numeric
        return np.append(top - root * (root @ top), levels @ border + change @ numeric)

    size = len(root) + len(change)
    # Adding one keeps the matrix from being zero, which the iteration cannot start from.
    matrix = scipy.sparse.linalg.LinearOperator((size, size), lambda x: times(x) + x.ravel())
    largest = scipy.sparse.linalg.eigsh(matrix, 1, which="LA", v0=np.cos(np.arange(size)))[0][0]
    return max(float(largest) - 1, 0.0) / reliability
