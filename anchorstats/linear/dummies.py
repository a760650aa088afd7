"""Reads a factor back from its dummies."""

import numpy as np

from anchorstats.numerics.arrays import Floats, Ints


def dummy_levels(dummies: Floats) -> Ints:
    """Number each row's level by its dummy. The baseline, which has none, comes last."""
    return np.where(dummies.any(axis=1), dummies.argmax(axis=1), dummies.shape[1])
