"""Writes numbers for a table."""

import math
from collections.abc import Iterable

import numpy as np

from anchorstats.numerics.arrays import Floats

# A cell has ten characters. From this size on they leave room for only one decimal.
LARGE = 1e4
# From this size on, a number needs an exponent to fit.
HUGE = 1e7
# The least sizes that show three significant digits with one decimal, and with four.
LEAST_FOR_ONE_DECIMAL = 10
LEAST_FOR_FOUR_DECIMALS = 0.01
# Below this size, an exponent is shorter than the leading zeros.
TINY = 1e-4


def number(value: float, digits: int | None = None, largest: float = 0.0) -> str:
    """Write `digits` decimals, or else at least three significant digits in ten characters.

    Numbers that stand together are easier to compare in one form. So it takes the form of the
    `largest` of them, if that leaves it three significant digits.
    """
    if not math.isfinite(value):
        return str(value)
    if digits is not None:
        return f"{value:z.{digits}f}"
    size = abs(value)
    largest = max(largest, size)
    if largest >= HUGE and size >= LARGE:
        return f"{value:.3e}"
    if largest >= LARGE and size >= LEAST_FOR_ONE_DECIMAL:
        return f"{value:.1f}"
    if size == 0 or size >= LEAST_FOR_FOUR_DECIMALS:
        return f"{value:z.4f}"
    if size >= TINY:
        return f"{value:#.3g}"
    return f"{value:.3e}"


def statistic(value: float) -> str:
    """Write a t or z statistic."""
    return f"{value:z.3f}" if abs(value) < LARGE else f"{value:.2e}"


def exponential(values: Floats) -> Floats:
    """Turn coefficients into ratios. One that overflows is shown as inf, and needs no warning."""
    with np.errstate(over="ignore"):
        return np.exp(values)


def largest_of(values: Iterable[float]) -> float:
    """Give the size of the largest finite value, for `number`."""
    return max((abs(value) for value in values if math.isfinite(value)), default=0.0)
