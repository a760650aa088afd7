"""Square roots of moment matrices that stay accurate for badly conditioned columns."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from anchorstats.core.basis import Basis
from anchorstats.core.moments import Moments
from anchorstats.core.rows import Floats, Job, Source, run

# Beyond this variance inflation, moments would keep under eleven digits.
INFLATION_LIMIT = 1e5
# What is left of a column, once others are taken out, counts as rounding below these shares of its
# spread and of its size. A raw quartic in calendar years is still above both.
SPREAD_FLOOR = 1e-9
SIZE_FLOOR = 1e-14


@dataclass(frozen=True)
class Factor:
    """One role's columns, split into independent and dependent ones.

    `root` has the role's moment matrix as rootᵀ root. Each column of `relations` weights the
    role's columns to a sum that does not vary, with weight 1 on a dependent column. `inverse` is
    that of the kept columns of `root`, if they are triangular.
    """

    root: Floats
    kept: list[int]
    relations: Floats
    inverse: Floats | None = None


@dataclass(frozen=True)
class Whitened:
    """Accurate moments of some working columns, with the way back to the raw ones.

    A raw row less `origin` is a working row times `back`.
    """

    origin: Floats
    moments: Moments
    back: Floats
    factors: list[Factor]


def block_diagonal(matrices: list[Floats]) -> Floats:
    """Do what `scipy.linalg.block_diag` does, without its overhead on small fits."""
    out = np.zeros((sum(m.shape[0] for m in matrices), sum(m.shape[1] for m in matrices)))
    row = column = 0
    for matrix in matrices:
        out[row : row + matrix.shape[0], column : column + matrix.shape[1]] = matrix
        row, column = row + matrix.shape[0], column + matrix.shape[1]
    return out


def whiten(source: Source, raw: Moments, roles: list[slice], centred: bool) -> Whitened:
    """Factor each role's moment matrix, with a second pass over the rows if it needs one."""
    if not centred:
        raw = raw.moved(-raw.origin)
    square = raw.cov if centred else raw.second
    spread = np.sqrt(np.maximum(square.diagonal(), 0.0))
    size = np.hypot(spread, raw.origin + raw.mean) if centred else spread
    floor = SPREAD_FLOOR * spread + SIZE_FLOOR * size
    live = spread > floor
    quick = [_cholesky(square[role, role], spread[role], live[role]) for role in roles]
    factors = [factor for factor in quick if factor is not None]
    if len(factors) == len(roles):
        return Whitened(raw.origin, raw, np.eye(len(spread)), factors)

    pairs = [_rough_whitener(square[role, role], spread[role], live[role]) for role in roles]
    forward = [pair[0] for pair in pairs]
    basis = Basis.from_matrices(raw.origin, forward, np.zeros(sum(m.shape[1] for m in forward)))
    moments = run(Job((source,), basis.moments))
    square = moments.cov if centred else moments.second
    factors, start = [], 0
    for role, (matrix, back) in zip(roles, pairs, strict=True):
        part = slice(start, start + matrix.shape[1])
        values, vectors = np.linalg.eigh(square[part, part])
        root = (vectors * np.sqrt(np.maximum(values, 0.0))).T @ back
        factors.append(_select(root, floor[role]))
        start = part.stop
    return Whitened(raw.origin, moments, block_diagonal([pair[1] for pair in pairs]), factors)


def _cholesky(square: Floats, spread: Floats, live: np.ndarray) -> Factor | None:
    """Factor a matrix whose only dependent columns are constants, if that is accurate."""
    kept = live.nonzero()[0]
    if not len(kept):
        return Factor(np.zeros((0, len(live))), [], np.eye(len(live)))
    scale = spread[kept]
    # LAPACK's routines, called directly, spare small fits most of numpy's overhead.
    lower, failed = dpotrf(square.take(kept, 0).take(kept, 1) / scale / scale[:, None], lower=True)
    if failed:
        return None
    inverse = dtrtri(lower, lower=True)[0]
    if not ((inverse**2).sum(axis=0) < INFLATION_LIMIT).all():
        return None
    root = np.zeros((len(kept), len(live)))
    root[:, kept] = lower.T * scale
    return Factor(root, kept.tolist(), np.eye(len(live))[:, ~live], (inverse / scale).T)


def _rough_whitener(square: Floats, spread: Floats, live: np.ndarray) -> tuple[Floats, Floats]:
    """Return a matrix that nearly whitens the varying columns, and its inverse."""
    kept = np.flatnonzero(live)
    scale = spread[kept]
    values, vectors = np.linalg.eigh(square[kept][:, kept] / scale / scale[:, None])
    lengths = np.sqrt(np.maximum(values, 1e-15 * len(kept)))
    forward, back = np.zeros((len(live), len(kept))), np.zeros((len(kept), len(live)))
    forward[kept] = vectors / lengths / scale[:, None]
    back[:, kept] = (vectors * lengths).T * scale
    return forward, back


def _select(root: Floats, floor: Floats) -> Factor:
    """Keep each column that adds more than rounding to those before it (Gram-Schmidt)."""
    width = root.shape[1]
    directions, recipes = np.zeros((len(root), width)), np.zeros((width, width))
    kept: list[int] = []
    relations = []
    for column in range(width):
        rest, recipe = root[:, column].copy(), np.zeros(width)
        recipe[column] = 1.0
        for _ in range(2):
            overlap = directions[:, : len(kept)].T @ rest
            rest -= directions[:, : len(kept)] @ overlap
            recipe -= recipes[:, : len(kept)] @ overlap
        length = np.linalg.norm(rest)
        if length > np.linalg.norm(recipe * floor):
            directions[:, len(kept)], recipes[:, len(kept)] = rest / length, recipe / length
            kept.append(column)
        else:
            relations.append(recipe)
    return Factor(root, kept, np.array(relations).reshape(-1, width).T)


def inverse_root(factor: Factor, columns: list[int]) -> Floats:
    """Return the triangular matrix that makes `columns` orthonormal and ignores the others."""
    matrix = np.zeros((factor.root.shape[1], len(columns)))
    if factor.inverse is not None and columns == factor.kept[: len(columns)]:
        matrix[columns] = factor.inverse[: len(columns), : len(columns)]
    elif columns:
        upper = np.asarray(np.linalg.qr(factor.root[:, columns], mode="r"))
        matrix[columns] = np.linalg.inv(upper * np.sign(upper.diagonal())[:, None])
    return matrix
