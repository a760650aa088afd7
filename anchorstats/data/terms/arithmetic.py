"""Makes arithmetic on integers and truth values give the numbers that a formula means.

numpy's integers overflow, and its True + True is True. Converting every column to doubles would be
no cure: large ids would round, and `x & y` or an index would fail.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from anchorstats.data import columns
from anchorstats.numerics.arrays import ROUNDING, Floats

ARRAYS = (pd.Series, np.ndarray)
# A term's functions may take and give anything.
Function = Callable[..., Any]
Operands = tuple[Any, ...]

# Even 2 to a higher power than this is beyond a double.
LARGEST_EXPONENT = 1024
INTEGER_LIMIT = 2.0**63


def cast(value: Any, dtype: type) -> Any:
    """Convert integers and truth values, in lists too. If there are none, give `value` itself."""
    if isinstance(value, list | tuple):
        members = [cast(member, dtype) for member in value]
        is_unchanged = all(new is old for new, old in zip(members, value, strict=True))
        return value if is_unchanged else members
    if isinstance(value, (*ARRAYS, np.generic)) and value.dtype.kind in "biu":
        return value.astype(dtype)
    return value


def is_huge_power(name: str, operands: Operands) -> bool:
    """Spot a power such as 9**9**9, which Python would work out to its last digit."""
    if name != "pow" or not all(isinstance(operand, int) for operand in operands):
        return False
    return operands[1] > LARGEST_EXPONENT


def as_logical(name: str, operands: Operands) -> Operands:
    """Read zeros and ones as truth values, so that `~` negates them."""
    numbers = [np.asarray(cast(operand, float), float) for operand in operands]
    if all(np.isin(values[~np.isnan(values)], (0, 1)).all() for values in numbers):
        return tuple(cast(operand, float) == 1 for operand in operands)
    if name in ("invert", "xor"):
        raise TypeError("`~` and `^` need true and false, or zeros and ones. A power is `**`")
    return operands


def call_without_overflow(function: Function, operands: Operands) -> Any:
    """Call a function on the operands as they are, or on doubles if that goes wrong."""
    doubles = cast(operands, float)
    if doubles is operands:
        return function(*operands)
    try:
        typed = function(*operands)
    except Exception:
        with suppress(Exception):
            return function(*doubles)
        # The later operands may have to stay whole, as a number of digits must.
        return function(doubles[0], *operands[1:])

    try:
        typed_numbers = _as_numbers(typed)
        on_doubles = function(*doubles)
        double_numbers = _as_numbers(on_doubles)
        if _agree(typed_numbers, double_numbers):
            return typed
    except Exception:
        # The function takes no doubles or gives no numbers, so there is nothing to compare.
        return typed

    # Either the integers overflowed or the doubles rounded. Python's integers do neither.
    if not (np.abs(double_numbers) >= INTEGER_LIMIT).any():
        with suppress(Exception):
            exact = _as_numbers(function(*cast(operands, object)))
            if _agree(typed_numbers, exact):
                return typed
    return on_doubles


def _agree(first: Floats, second: Floats) -> bool:
    # The first test is quicker, and usually settles it.
    return np.array_equal(first, second) or np.allclose(
        first, second, rtol=ROUNDING, atol=0, equal_nan=True
    )


def _as_numbers(result: Any) -> Floats:
    if np.ndim(result) != 1:
        return np.asarray(result).astype(float, casting="safe")
    series = pd.Series(result)
    if columns.kind_of(series) != "number":
        raise TypeError("The result is not numbers.")
    return columns.as_numbers(series, "")
