"""Finds the regressors that add nothing to those before them."""

import numpy as np

from anchorstats.core.moments import Moments
from anchorstats.core.rows import Source
from anchorstats.core.whitening import whiten


def redundant_columns(source: Source, raw: Moments, roles: list[slice]) -> list[int]:
    """Give the positions of the regressors that R's `lm` would leave out.

    Each relation is a weighted sum of columns that does not vary. The first that is not zero is
    the model's constant, and its column stays.
    """
    root, k = whiten(source, raw, roles, True).roots[0], roles[0].stop - 1
    mean = (raw.origin + raw.mean)[: k + 1]
    size = np.hypot(mean, np.linalg.norm(root.matrix, axis=0))
    dependent = sorted(set(range(k)).difference(root.kept))
    for column, relation in zip(dependent, root.relations.T, strict=False):
        if abs(relation @ mean) > 1e-7 * (np.abs(relation) @ size):
            return [other for other in dependent if other != column]
    return dependent
