"""Finds the regressors that add nothing to those before them."""

import numpy as np

from anchorstats.numerics.arrays import Floats
from anchorstats.numerics.moments import Moments
from anchorstats.numerics.rows import Source
from anchorstats.numerics.whitening import whiten

# A sum of columns is zero if its mean is under this share of its terms' sizes.
ZERO_SUM = 1e-7


def redundant_columns(source: Source, raw: Moments, roles: list[slice]) -> list[int]:
    """Give the positions of the regressors that R's `lm` would leave out."""
    return list(zero_sums(source, raw, roles))


def zero_sums(source: Source, raw: Moments, roles: list[slice]) -> dict[int, Floats]:
    """Give, by each redundant regressor's position, weights under which the regressors sum to zero.

    Each relation is a weighted sum of columns that does not vary. The first that is not zero is
    the model's constant, and its column stays.
    """
    root, k = whiten(source, raw, roles, True).roots[0], roles[0].stop - 1
    mean = (raw.origin + raw.mean)[:k]
    size = np.hypot(mean, np.linalg.norm(root.matrix[:, :k], axis=0))
    dependent = sorted(set(range(k)).difference(root.kept))
    relations = dict(zip(dependent, root.relations[:k].T, strict=False))
    for column, relation in relations.items():
        if abs(relation @ mean) > ZERO_SUM * (np.abs(relation) @ size):
            constant = relation / (relation @ mean)
            others = {other: sums for other, sums in relations.items() if other != column}
            return {other: sums - constant * (sums @ mean) for other, sums in others.items()}
    return relations
