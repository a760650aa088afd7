"""Grids of lambdas."""

from typing import Any

import numpy as np

from anchorstats.inference.options import check_lams

DEFAULT_LAMS = (0.0, *(float(f"{lam:.3g}") for lam in np.geomspace(0.1, 100, 31)))


def grid_of(lams: Any) -> list[float]:
    """Check and sort the user's grid, or give the default one."""
    return check_lams(DEFAULT_LAMS if lams is None else lams)
