"""Types of arrays, and the algebra that numpy lacks for stacks of matrices."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
# Values that differ by under this share of their size differ by rounding alone. It allows for a few
# hundred roundings, as in a sum of shares that should be 1.
ROUNDING = 1e-13
# The most numbers that a batch of resamples, or the table of groups' products, may hold.
BATCH_CELLS = 4_000_000


def add_by_code(totals: Floats, codes: Ints, columns: Floats) -> None:
    """Add `columns[:, i]` to `totals[:, codes[i]]` for each i."""
    for total, column in zip(totals, columns, strict=True):
        np.add.at(total, codes, column)


def is_constant(values: Floats) -> Bools:
    """Say whether a column is constant but for rounding, or mark such columns of a matrix."""
    return np.ptp(values, axis=0) <= ROUNDING * np.abs(values[0])


def transposed(matrices: Floats) -> Floats:
    """Transpose each matrix of a stack."""
    return matrices.swapaxes(-1, -2)


def outer(left: Floats, right: Floats) -> Floats:
    """Take the outer product of each pair in two stacks of vectors."""
    return left[..., :, None] * right[..., None, :]


def times(matrices: Floats, vectors: Floats) -> Floats:
    """Multiply each matrix of a stack by its vector."""
    return (matrices @ vectors[..., None])[..., 0]


def quadratic_form(matrices: Floats, vectors: Floats) -> Floats:
    """Compute vᵀQv for each pair in two stacks."""
    return (times(matrices, vectors) * vectors).sum(axis=-1)


def weighted_gram(columns: Floats, weights: Floats) -> Floats:
    """Sum each column's outer product times its weight, which may be negative."""
    if (weights < 0).any():
        return columns * weights @ columns.T
    # BLAS multiplies a matrix by its own transpose in half the time.
    scaled = columns * np.sqrt(weights)
    return scaled @ scaled.T
