"""Grids of lambdas."""

import numpy as np

DEFAULT_LAMS = (0.0, *(float(f"{lam:.3g}") for lam in np.geomspace(0.1, 100, 31)))
