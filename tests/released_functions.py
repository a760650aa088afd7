"""A user's own function. Pickles in tests/data name it by this path, so it must not move."""

import numpy as np


def squash(x):
    return np.tanh(x / 2)
