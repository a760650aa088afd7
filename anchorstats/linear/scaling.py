"""Whitens columns whose variances may differ by many orders of magnitude."""

import numpy as np

from anchorstats.numerics.arrays import Floats
from anchorstats.numerics.whitening import inverse_root

# Stands in for a variance of zero, so that dividing by its root is harmless.
LEAST_VARIANCE = 1e-300


def whitener_in_any_units(cov: Floats) -> Floats:
    """Give `inverse_root` by way of the correlations, so that no column is too small to count."""
    spread = np.sqrt(np.maximum(cov.diagonal(), LEAST_VARIANCE))
    correlations = cov / spread / spread[:, None]
    return inverse_root(correlations) / spread[:, None]
