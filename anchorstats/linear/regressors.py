"""What the exact relations among the regressors mean: a constant, or collinear columns."""

from collections.abc import Sequence

import numpy as np

from anchorstats.errors import CollinearityError, quoted
from anchorstats.numerics.arrays import Floats
from anchorstats.numerics.moments import Moments
from anchorstats.numerics.whitening import Root

# A column with under this share of a relation's size is in it by rounding alone.
STRAY_WEIGHT = 1e-11
# A sum that leaves under this share of the size of its terms has cancelled, and is zero.
CANCELLED = 1e-7
# An error names a column only if its part in a relation is at least this share of the largest.
NAMED_SHARE = 1e-6


def find_constant(root: Root, raw: Moments) -> Floats:
    """Weight the regressors to a column of ones, or give zeros, from the centred root of D.

    Each relation is a sum of columns that does not vary. It is a constant unless it is zero.
    """
    k = root.matrix.shape[1] - 1
    mean = (raw.origin + raw.mean)[:k]
    for relation in sorted(_relations(root), key=np.count_nonzero):
        if np.count_nonzero(relation) == 1 and relation @ mean != 0:
            return relation / (relation @ mean)
        spread = np.linalg.norm(root.matrix[:, :k], axis=0)
        size = np.hypot(mean, spread)
        takes_part = np.abs(relation) * size > STRAY_WEIGHT * (np.abs(relation) @ size)
        relation = np.where(takes_part, relation, 0)
        value = relation @ mean
        if abs(value) > CANCELLED * (np.abs(relation) @ size):
            return relation / value
    return np.zeros(k)


def check_regressors(root: Root, raw: Moments, names: Sequence[str], constant: Floats) -> None:
    """Raise if some sum of the regressors is zero in every row."""
    relations = _relations(root)
    # The constant accounts for one relation.
    n_expected = 1 if constant.any() else 0
    if len(relations) <= n_expected:
        return
    k = len(names)
    mean = (raw.origin + raw.mean)[:k]
    spread = np.linalg.norm(root.matrix[:, :k], axis=0)
    size = np.where(spread > 0, spread, np.abs(mean))
    for relation in relations:
        # A relation less its own value sums to zero. Of the constant itself, nothing is left.
        null = relation - constant * (relation @ mean)
        if np.abs(null).max() < CANCELLED * np.abs(relation).max():
            continue
        part = np.abs(null) * size
        # Columns of zeros have no size, so only their weights can point to them.
        is_involved = part > NAMED_SHARE * part.max() if part.any() else null != 0
        raise _collinear([names[column] for column in np.flatnonzero(is_involved).tolist()])


def _relations(root: Root) -> list[Floats]:
    """Give the relations that leave y out: a perfect fit is no fault of the regressors."""
    return [relation[:-1] for relation in root.relations.T if relation[-1] == 0]


def _collinear(columns: list[str]) -> CollinearityError:
    if len(columns) == 1:
        fault = f"Regressor {columns[0]!r} is zero in every row. Drop it"
    else:
        fault = f"Regressors {quoted(columns)} are collinear. Drop one of them"
    return CollinearityError(
        f"{fault}, or build the model with `collinear='drop'`.", columns=columns
    )
