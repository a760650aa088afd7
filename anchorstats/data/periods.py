"""Finds the calendar step of some times, and counts them in it."""

import numpy as np
import pandas as pd

from anchorstats.errors import counted
from anchorstats.numerics.arrays import Floats, Ints

# Each cycle's mean length in days, and how far weekends and holidays may move a gap from it.
CYCLES = {"month": (30.436875, 7), "week": (7, 3), "half-month": (15.218, 4)}
# A longer closure, in business days, is a gap in the data and no holiday.
LONGEST_HOLIDAY = 6


def count_dates(dates: pd.DatetimeIndex | pd.TimedeltaIndex) -> tuple[Ints, str]:
    """Number the periods from zero, and name their step.

    Only the gaps between dates are read, so neither the time zone nor the day of the month matters.
    """
    ticks, codes = np.unique(dates.asi8, return_inverse=True)
    per_second = np.timedelta64(1, "s") / np.timedelta64(1, dates.unit)
    gaps = np.diff(ticks)
    if not len(gaps):
        return codes, ""
    days = gaps / per_second / 86400
    if (whole := _multiples(days, 1, 1 / 8)) is not None:
        steps, unit = _count_days(whole)
    else:
        step = np.gcd.reduce(gaps)
        steps, unit = gaps // step, f"{step / per_second:g} seconds"
    return _positions(steps)[codes], unit


def count_numbers(numbers: Ints) -> tuple[Ints, str]:
    """Read whole numbers as codes for dates if all of them can be, and else as they stand."""
    values, codes = np.unique(numbers, return_inverse=True)
    gaps, size = np.diff(values), np.abs(values).max()
    if values[0] >= 1800_00_00 and size < 2200_00_00:
        dates = pd.to_datetime(values.astype(str), format="%Y%m%d", errors="coerce")
        if not dates.hasnans:
            return count_dates(dates[codes])
    if size >= 1e8 and len(gaps):
        unit = ("s", "ms", "us", "ns")[np.searchsorted([1e11, 1e14, 1e17], size)]
        if not (gaps % (pd.Timedelta(1, "min") // pd.Timedelta(1, unit))).any():
            return count_dates(pd.DatetimeIndex(numbers.view(f"datetime64[{unit}]")))
    if coded := _count_parts_of_years(values):
        return coded[0][codes], coded[1]
    if len(gaps) and gaps.min() == 1 and (steps := _business_days(gaps)) is not None:
        return _positions(steps)[codes], "1 business day"
    return numbers - values[0], ""


def _count_parts_of_years(values: Ints) -> tuple[Ints, str] | None:
    """Read codes such as 20204 and 202012, if they span the turn of a year."""
    year, part = np.divmod(values, 10 if values[-1] < 1e5 else 100)
    if not 1800 <= year[0] < year[-1] < 2200 or not part.all():
        return None
    if part.max() <= 4 and (values[-1] < 1e5 or part.max() == 4):
        counts, name = year * 4 + part, "quarter"
    elif values[-1] < 1e5 or part.max() > 53:
        return None
    elif part.max() <= 12:
        counts, name = year * 12 + part, "month"
    else:
        # A year has a 53rd week if the data show one.
        long_years = np.searchsorted(year[part == 53], year)
        counts, name = year * 52 + long_years + part, "week"
    steps, unit = _in_common_step(np.diff(counts), name)
    return _positions(steps), unit


def _count_days(gaps: Ints) -> tuple[Ints, str]:
    is_regular = gaps.min() > 1 and not (gaps % gaps.min()).any()
    for name, (length, slack) in CYCLES.items():
        counts = _multiples(gaps, length, slack)
        if counts is None or (is_regular and gaps.min() < 30):
            continue
        if name != "week" or np.mean(gaps % 7 == 0) >= 0.5:
            return _in_common_step(counts, name)
    if not is_regular and (steps := _business_days(gaps)) is not None:
        return steps, "1 business day"
    return _in_common_step(gaps, "day")


def _business_days(gaps: Ints) -> Ints | None:
    """Count the gaps without the weekdays that hardly occur, or give None if all occur."""
    days = _positions(gaps)
    often = np.bincount(days % 7, minlength=7)
    is_open = often > often.max() / 4
    if is_open.all() or often.max() < 3 or (often.max() < 8 and is_open.sum() < 5):
        return None
    open_days = days // 7 * is_open.sum() + np.cumsum(is_open)[days % 7]
    steps = np.maximum(np.diff(open_days), 1)
    is_holiday = (steps > 1) & (steps <= LONGEST_HOLIDAY + 1)
    # No calendar has so many holidays that they follow a fifth of its days.
    return np.where(is_holiday, 1, steps) if is_holiday.mean() < 0.2 else steps


def _multiples(gaps: Floats | Ints, length: float, slack: float) -> Ints | None:
    counts = np.round(gaps / length).astype(np.int64)
    return counts if counts.all() and (np.abs(gaps - counts * length) <= slack).all() else None


def _in_common_step(gaps: Ints, name: str) -> tuple[Ints, str]:
    step = np.gcd.reduce(gaps)
    return gaps // step, counted(step, name)


def _positions(steps: Ints) -> Ints:
    return np.concatenate([[0], np.cumsum(steps)])
