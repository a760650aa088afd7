"""How much sites may differ: weights on a grid of τ₀, for the level, and τ₁, for the slopes.

A grid's last two axes run over τ₀ and τ₁. Leading axes, if any, run over sites or draws.
"""

import numpy as np
import scipy

from anchorstats.numerics.arrays import Floats

VARIANCES = np.append(0.0, np.logspace(-3, 1, 9))
GRID_AXES = (-2, -1)
# Half of the weight is on no difference at all.
_MARGIN = np.append(0.5, np.full(len(VARIANCES) - 1, 0.5 / (len(VARIANCES) - 1)))
VAGUE = np.outer(_MARGIN, _MARGIN)
# A taught prior keeps this share of the vague one, since the new site may be unlike all the others.
VAGUE_SHARE = 0.2


def updated(prior: Floats, log_likelihood: Floats) -> Floats:
    """Give the posterior weight of each pair."""
    return scipy.special.softmax(np.log(prior) + log_likelihood, axis=GRID_AXES)


def taught(log_likelihood: Floats) -> Floats:
    """Give the prior for a new site, from the sum of the training sites' log likelihoods."""
    return (1 - VAGUE_SHARE) * updated(VAGUE, log_likelihood) + VAGUE_SHARE * VAGUE
