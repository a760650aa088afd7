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

    `whiten` finds the relations: weighted sums of columns that do not vary. A sum may be constant
    without being zero, as an intercept or a full set of dummies is. The first such sum is the
    model's constant, so its column stays. Its multiples then bring the other sums to zero.
    """
    root = whiten(source, raw, roles, centred=True).roots[0]
    k = roles[0].stop - 1  # The first role is [X, y].
    mean = (raw.origin + raw.mean)[:k]
    spread = np.linalg.norm(root.matrix[:, :k], axis=0)
    size = np.hypot(mean, spread)

    # If y is fitted exactly, it has a last relation of its own, which is left out here.
    dependent = sorted(set(range(k)).difference(root.kept))
    relations = dict(zip(dependent, root.relations[:k].T, strict=False))

    for column, relation in relations.items():
        value = relation @ mean
        if abs(value) > ZERO_SUM * (np.abs(relation) @ size):
            sums_to_one = relation / value
            return {
                other: weights - sums_to_one * (weights @ mean)
                for other, weights in relations.items()
                if other != column
            }
    return relations
