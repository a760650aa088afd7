"""Square roots of moment matrices that stay accurate for badly conditioned columns."""

from dataclasses import dataclass

import numpy as np

from anchorstats.numerics.arrays import Bools, Floats
from anchorstats.numerics.basis import Basis
from anchorstats.numerics.moments import Moments
from anchorstats.numerics.rows import Job, Source, run

# Beyond this variance inflation, moments would keep under eleven digits.
INFLATION_LIMIT = 1e5
# What is left of a column, once others are taken out, counts as rounding below these shares of its
# spread and of its size. A raw quartic in calendar years is still above both.
SPREAD_FLOOR = 1e-9
SIZE_FLOOR = 1e-14
# Working columns have unit variance, so an eigenvalue under this is a direction that is absent.
ABSENT = 1e-10


@dataclass(frozen=True)
class Root:
    """One role's columns, split into independent and dependent ones.

    The role's moment matrix is matrixᵀ matrix. Each column of `relations` weights the role's
    columns to a sum that does not vary, with weight 1 on a dependent column.
    """

    matrix: Floats
    kept: list[int]
    relations: Floats

    def whitener(self, columns: list[int]) -> Floats:
        """Return the triangular matrix that makes `columns` orthonormal and ignores the others."""
        whitener = np.zeros((self.matrix.shape[1], len(columns)))
        if columns:
            upper = np.asarray(np.linalg.qr(self.matrix[:, columns], mode="r"))
            whitener[columns] = np.linalg.inv(upper * np.sign(upper.diagonal())[:, None])
        return whitener


@dataclass(frozen=True)
class Whitened:
    """Accurate moments of some working columns, with the way back to the raw ones.

    A raw row less `origin` and `centre` is a working row times `back`.
    """

    origin: Floats
    centre: Floats
    moments: Moments
    back: Floats
    roots: list[Root]


def block_diagonal(matrices: list[Floats]) -> Floats:
    """Do what `scipy.linalg.block_diag` does, without the time that its import takes."""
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
    roots = [root for root in quick if root is not None]
    if len(roots) == len(roles):
        return Whitened(raw.origin, 0 * raw.origin, raw, np.eye(len(spread)), roots)

    pairs = [_rough_whitener(square[role, role], spread[role], live[role]) for role in roles]
    forward = [pair[0] for pair in pairs]
    # Centred, since a sum of columns that is constant would otherwise be huge and cancel.
    centre = raw.mean * centred
    basis = Basis.from_matrices(raw.origin, forward, centre @ block_diagonal(forward))
    moments = run(Job((source,), basis.moments))
    square = moments.cov if centred else moments.second
    roots, start = [], 0
    for role, (matrix, back) in zip(roles, pairs, strict=True):
        part = slice(start, start + matrix.shape[1])
        values, vectors = np.linalg.eigh(square[part, part])
        root = (vectors * np.sqrt(np.maximum(values, 0.0))).T @ back
        roots.append(_select(root, floor[role]))
        start = part.stop
    back = block_diagonal([pair[1] for pair in pairs])
    return Whitened(raw.origin, centre, moments, back, roots)


def _cholesky(square: Floats, spread: Floats, live: Bools) -> Root | None:
    """Factor a matrix whose only dependent columns are constants, if that is accurate."""
    kept = np.flatnonzero(live)
    scale = spread[kept]
    try:
        lower = np.linalg.cholesky(square[kept][:, kept] / scale / scale[:, None])
    except np.linalg.LinAlgError:
        return None
    if not ((np.linalg.inv(lower) ** 2).sum(axis=0) < INFLATION_LIMIT).all():
        return None
    root = np.zeros((len(kept), len(live)))
    root[:, kept] = lower.T * scale
    return Root(root, kept.tolist(), np.eye(len(live))[:, ~live])


def _rough_whitener(square: Floats, spread: Floats, live: Bools) -> tuple[Floats, Floats]:
    """Return a matrix that nearly whitens the varying columns, and its inverse."""
    kept = np.flatnonzero(live)
    scale = spread[kept]
    values, vectors = np.linalg.eigh(square[kept][:, kept] / scale / scale[:, None])
    lengths = np.sqrt(np.maximum(values, 1e-15 * len(kept)))
    forward, back = np.zeros((len(live), len(kept))), np.zeros((len(kept), len(live)))
    forward[kept] = vectors / lengths / scale[:, None]
    back[:, kept] = (vectors * lengths).T * scale
    return forward, back


def _select(root: Floats, floor: Floats) -> Root:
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
    return Root(root, kept, np.array(relations).reshape(-1, width).T)


def inverse_root(square: Floats) -> Floats:
    """Whiten working columns with this moment matrix, leaving out directions that are absent."""
    values, vectors = np.linalg.eigh(square)
    return vectors[:, values > ABSENT] / np.sqrt(values[values > ABSENT])
