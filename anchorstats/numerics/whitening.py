"""Square roots of moment matrices that stay accurate for badly conditioned columns."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from anchorstats.numerics.arrays import Bools, Floats, Ints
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
# An eigenvalue of a correlation matrix is uncertain by about this much for each column.
EIGENVALUE_ROUNDING = 1e-15


@dataclass(frozen=True)
class Root:
    """One role's columns, split into independent and dependent ones.

    The role's moment matrix is matrixᵀ matrix. Each column of `relations` weights the role's
    columns to a sum that does not vary, with weight 1 on a dependent column.
    """

    matrix: Floats
    kept: list[int]
    relations: Floats
    # Whether the kept columns are a Cholesky factor, which needs no QR.
    is_triangular: bool = False

    def whitener(self, columns: list[int]) -> Floats:
        """Return the triangular matrix that makes `columns` orthonormal and ignores the others."""
        whitener = np.zeros((self.matrix.shape[1], len(columns)))
        if self.is_triangular and columns == self.kept:
            whitener[columns] = np.linalg.inv(self.matrix[:, columns])
        elif columns:
            upper = np.asarray(np.linalg.qr(self.matrix[:, columns], mode="r"))
            # QR leaves the signs open. A positive diagonal makes the whitener unique.
            signs = np.sign(upper.diagonal())
            whitener[columns] = np.linalg.inv(upper * signs[:, None])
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


class _RoughWhitener(NamedTuple):
    """`forward` nearly whitens a role's varying columns, and `back` undoes it."""

    forward: Floats
    back: Floats


def block_diagonal(matrices: list[Floats]) -> Floats:
    """Do what `scipy.linalg.block_diag` does, without the time that its import takes."""
    height = sum(matrix.shape[0] for matrix in matrices)
    width = sum(matrix.shape[1] for matrix in matrices)
    out = np.zeros((height, width))
    row = 0
    column = 0
    for matrix in matrices:
        out[row : row + matrix.shape[0], column : column + matrix.shape[1]] = matrix
        row += matrix.shape[0]
        column += matrix.shape[1]
    return out


def whiten(source: Source, raw: Moments, roles: list[slice], centred: bool) -> Whitened:
    """Factor each role's moment matrix, with a second pass over the rows if it needs one.

    Forming cross-products squares the condition number. Where that loses too many digits, the rows
    are read again through a rough whitener, and the moments of those columns are accurate.
    """
    if centred:
        square = raw.cov
    else:
        raw = raw.moved(-raw.origin)
        square = raw.second
    spread = np.sqrt(np.maximum(square.diagonal(), 0.0))
    size = np.hypot(spread, raw.origin + raw.mean) if centred else spread
    floor = SPREAD_FLOOR * spread + SIZE_FLOOR * size
    varies = spread > floor

    attempts = [_cholesky(square[role, role], spread[role], varies[role]) for role in roles]
    roots = [root for root in attempts if root is not None]
    if len(roots) == len(roles):
        width = len(spread)
        return Whitened(
            origin=raw.origin, centre=np.zeros(width), moments=raw, back=np.eye(width), roots=roots
        )

    rough = [_rough_whitener(square[role, role], spread[role], varies[role]) for role in roles]
    forward = [whitener.forward for whitener in rough]
    # The whitener magnifies a sum of columns that is constant. Uncentred, that sum would be huge,
    # and its variance would be lost to cancellation.
    centre = raw.mean if centred else np.zeros(len(spread))
    basis = Basis.from_matrices(raw.origin, forward, offset=centre @ block_diagonal(forward))
    moments = run(Job((source,), basis.moments))
    working_square = moments.cov if centred else moments.second

    roots = []
    start = 0
    for role, whitener in zip(roles, rough, strict=True):
        stop = start + whitener.forward.shape[1]
        values, vectors = np.linalg.eigh(working_square[start:stop, start:stop])
        working_root = (vectors * np.sqrt(np.maximum(values, 0.0))).T
        roots.append(_split_columns(working_root @ whitener.back, floor[role]))
        start = stop
    back = block_diagonal([whitener.back for whitener in rough])
    return Whitened(origin=raw.origin, centre=centre, moments=moments, back=back, roots=roots)


def _correlations(square: Floats, kept: Ints, scale: Floats) -> Floats:
    return square[kept][:, kept] / scale / scale[:, None]


def _cholesky(square: Floats, spread: Floats, varies: Bools) -> Root | None:
    """Factor a matrix whose only dependent columns are constants, if that is accurate."""
    kept = np.flatnonzero(varies)
    scale = spread[kept]
    try:
        lower = np.linalg.cholesky(_correlations(square, kept, scale))
    except np.linalg.LinAlgError:
        return None
    # The diagonal of the inverse of the correlations.
    inflation = (np.linalg.inv(lower) ** 2).sum(axis=0)
    if not (inflation < INFLATION_LIMIT).all():
        return None
    root = np.zeros((len(kept), len(varies)))
    root[:, kept] = lower.T * scale
    constants = np.eye(len(varies))[:, ~varies]
    return Root(root, kept.tolist(), relations=constants, is_triangular=True)


def _rough_whitener(square: Floats, spread: Floats, varies: Bools) -> _RoughWhitener:
    kept = np.flatnonzero(varies)
    scale = spread[kept]
    values, vectors = np.linalg.eigh(_correlations(square, kept, scale))
    lengths = np.sqrt(np.maximum(values, EIGENVALUE_ROUNDING * len(kept)))
    forward = np.zeros((len(varies), len(kept)))
    forward[kept] = vectors / lengths / scale[:, None]
    back = np.zeros((len(kept), len(varies)))
    back[:, kept] = (vectors * lengths).T * scale
    return _RoughWhitener(forward, back)


def _split_columns(root: Floats, floor: Floats) -> Root:
    """Keep each column that adds more than rounding to those before it (Gram-Schmidt).

    `floor` is each column's rounding. A recipe holds the weights on the original columns that make
    a direction. If nothing is left of a column, its recipe is a relation.
    """
    width = root.shape[1]
    directions = np.zeros((len(root), width))
    recipes = np.zeros((width, width))
    kept: list[int] = []
    relations = []
    for column in range(width):
        found = len(kept)
        rest = root[:, column].copy()
        recipe = np.zeros(width)
        recipe[column] = 1.0
        # The second round takes out what rounding left in the first.
        for _ in range(2):
            overlap = directions[:, :found].T @ rest
            rest -= directions[:, :found] @ overlap
            recipe -= recipes[:, :found] @ overlap
        length = np.linalg.norm(rest)
        if length > np.linalg.norm(recipe * floor):
            directions[:, found] = rest / length
            recipes[:, found] = recipe / length
            kept.append(column)
        else:
            relations.append(recipe)
    return Root(root, kept, relations=np.array(relations).reshape(len(relations), width).T)


def inverse_root(square: Floats) -> Floats:
    """Whiten working columns with this moment matrix, leaving out directions that are absent."""
    values, vectors = np.linalg.eigh(square)
    present = values > ABSENT
    return vectors[:, present] / np.sqrt(values[present])
