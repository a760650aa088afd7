"""A new site among absorbed levels. It has known levels, or is itself one new level of a factor."""

from typing import NamedTuple

import numpy as np

from anchorstats.fixed_effects.factors import Factors
from anchorstats.numerics.arrays import Floats


class NewLevel(NamedTuple):
    """Which factor has the new level, and where that stands among all factors' levels."""

    factor: int
    position: int


def only_new_level(factors: Factors, effects: Floats) -> NewLevel | None:
    """Find a level with no effect, which is NaN, if all rows have it and none has another such."""
    counts = factors.totals()
    unknown = np.flatnonzero(np.isnan(effects) & (counts > 0))
    if len(unknown) != 1 or counts[unknown[0]] < len(factors.codes[0]):
        return None
    factor = np.searchsorted(np.cumsum(factors.sizes), unknown[0], side="right")
    return NewLevel(int(factor), int(unknown[0]))


def effect_for_new_level(effects: Floats) -> tuple[float, float]:
    """Give the mean and the variance of a factor's effects, which a new level's is drawn like.

    The grid of τ₀ alone would not do: effects may differ by far more than its largest value allows.
    """
    return float(np.nanmean(effects)), float(np.nanvar(effects))
