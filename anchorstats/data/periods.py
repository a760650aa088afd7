"""Finds the calendar step of some times, and counts them in it.

A lag must mean one step, whether that is a month of 28 or 31 days, or Friday to Monday. Throughout,
`gaps` are the differences between the distinct times, and `steps` are the same in periods.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from anchorstats.errors import counted
from anchorstats.numerics.arrays import Floats, Ints


class Cycle(NamedTuple):
    """A period's mean length in days, and how far weekends and holidays may move a gap from it."""

    length: float
    slack: float


CYCLES = {"month": Cycle(30.436875, 7), "week": Cycle(7, 3), "half-month": Cycle(15.218, 4)}
# Daily times may be off by three hours, which allows for changes of the clocks.
DAY = Cycle(1, 1 / 8)
SECONDS_IN_DAY = 86_400
# Gaps that are all multiples of fewer days than this are taken as they stand: 28 days is no month.
SHORTEST_MONTH_GAP = 30

# A longer closure, in business days, is a gap in the data and no holiday.
LONGEST_HOLIDAY = 6
# No calendar has so many holidays that they follow this share of its days.
MOST_HOLIDAYS = 0.2
# A weekday is closed if it occurs at most this share as often as the commonest.
CLOSED_SHARE = 1 / 4
# The weeks that it takes to see a five-day week, and to trust a shorter one.
WEEKS_FOR_FIVE_DAYS = 3
WEEKS_FOR_FEWER_DAYS = 8

# Whole numbers are read as codes for dates only between these years.
FIRST_YEAR = 1800
END_YEAR = 2200
# A year with one more digit, such as 20204, is below this.
SIX_DIGITS = 100_000
MOST_WEEKS = 53
# Seconds since 1970 reached this in 1973. Each finer unit starts a thousand times higher.
SMALLEST_TIMESTAMP = 1e8
TIMESTAMP_UNITS = ("s", "ms", "us", "ns")
TIMESTAMP_LIMITS = (1e11, 1e14, 1e17)


def count_dates(dates: pd.DatetimeIndex | pd.TimedeltaIndex) -> tuple[Ints, str]:
    """Number the periods from zero, and name their step.

    Only the gaps between dates are read, so neither the time zone nor the day of the month matters.
    """
    ticks, codes = np.unique(dates.asi8, return_inverse=True)
    gaps = np.diff(ticks)
    if not len(gaps):
        return codes, ""
    ticks_per_second = np.timedelta64(1, "s") / np.timedelta64(1, dates.unit)
    whole_days = _multiples(gaps / ticks_per_second / SECONDS_IN_DAY, DAY)
    if whole_days is not None:
        steps, unit = _count_days(whole_days)
    else:
        step = np.gcd.reduce(gaps)
        steps = gaps // step
        unit = f"{step / ticks_per_second:g} seconds"
    return _positions(steps)[codes], unit


def count_numbers(numbers: Ints) -> tuple[Ints, str]:
    """Read whole numbers as codes for dates if all of them can be, and else as they stand."""
    values, codes = np.unique(numbers, return_inverse=True)
    dates = _as_calendar_dates(values)
    if dates is None:
        dates = _as_timestamps(values)
    if dates is not None:
        return count_dates(dates[codes])

    parts_of_years = _count_parts_of_years(values)
    if parts_of_years is not None:
        positions, unit = parts_of_years
        return positions[codes], unit

    # Spreadsheets and Stata number the days, so weekends may show as gaps.
    gaps = np.diff(values)
    if len(gaps) and gaps.min() == 1:
        steps = _business_days(gaps)
        if steps is not None:
            return _positions(steps)[codes], "1 business day"
    return numbers - values[0], ""


def _as_calendar_dates(values: Ints) -> pd.DatetimeIndex | None:
    """Read sorted codes such as 20201231."""
    if values[0] < FIRST_YEAR * 10_000 or values[-1] >= END_YEAR * 10_000:
        return None
    dates = pd.to_datetime(values.astype(str), format="%Y%m%d", errors="coerce")
    return None if dates.hasnans else dates


def _as_timestamps(values: Ints) -> pd.DatetimeIndex | None:
    """Read sorted times since 1970, if they are whole minutes apart."""
    size = np.abs(values).max()
    if size < SMALLEST_TIMESTAMP or len(values) < 2:
        return None
    unit = TIMESTAMP_UNITS[np.searchsorted(TIMESTAMP_LIMITS, size)]
    minute = pd.Timedelta(1, "min") // pd.Timedelta(1, unit)
    if (np.diff(values) % minute).any():
        return None
    return pd.DatetimeIndex(values.view(f"datetime64[{unit}]"))


def _count_parts_of_years(values: Ints) -> tuple[Ints, str] | None:
    """Read sorted codes such as 20204 and 202012, if they span the turn of a year."""
    has_one_digit = values[-1] < SIX_DIGITS
    year, part = np.divmod(values, 10 if has_one_digit else 100)
    if not FIRST_YEAR <= year[0] < year[-1] < END_YEAR or not part.all():
        return None
    last_part = part.max()
    if last_part == 4 or (has_one_digit and last_part < 4):
        name = "quarter"
        counts = year * 4 + part
    elif has_one_digit or last_part > MOST_WEEKS:
        return None
    elif last_part <= 12:
        name = "month"
        counts = year * 12 + part
    else:
        name = "week"
        # A year has a 53rd week if the data show one.
        earlier_long_years = np.searchsorted(year[part == MOST_WEEKS], year)
        counts = year * 52 + earlier_long_years + part
    steps, unit = _in_common_step(np.diff(counts), name)
    return _positions(steps), unit


def _count_days(gaps: Ints) -> tuple[Ints, str]:
    """Turn gaps in days into steps of the first calendar that fits them."""
    shortest = gaps.min()
    is_regular = shortest > 1 and not (gaps % shortest).any()
    if is_regular and shortest < SHORTEST_MONTH_GAP:
        return _in_common_step(gaps, "day")
    for name, cycle in CYCLES.items():
        counts = _multiples(gaps, cycle)
        if counts is None:
            continue
        # Any gap is within three days of whole weeks, so at least half must be exact.
        if name == "week" and np.mean(gaps % 7 == 0) < 0.5:
            continue
        return _in_common_step(counts, name)
    if not is_regular:
        steps = _business_days(gaps)
        if steps is not None:
            return steps, "1 business day"
    return _in_common_step(gaps, "day")


def _business_days(gaps: Ints) -> Ints | None:
    """Count the gaps without the weekdays that hardly occur, or give None if all occur."""
    week, weekday = np.divmod(_positions(gaps), 7)
    occurrences = np.bincount(weekday, minlength=7)
    n_weeks = occurrences.max()
    is_open = occurrences > CLOSED_SHARE * n_weeks
    n_open = is_open.sum()
    weeks_needed = WEEKS_FOR_FIVE_DAYS if n_open >= 5 else WEEKS_FOR_FEWER_DAYS
    if is_open.all() or n_weeks < weeks_needed:
        return None

    open_days_so_far = week * n_open + np.cumsum(is_open)[weekday]
    # A rare row on a closed day is still a period of its own.
    steps = np.maximum(np.diff(open_days_so_far), 1)
    is_holiday = (steps > 1) & (steps <= LONGEST_HOLIDAY + 1)
    if is_holiday.mean() < MOST_HOLIDAYS:
        return np.where(is_holiday, 1, steps)
    return steps


def _multiples(days: Floats | Ints, cycle: Cycle) -> Ints | None:
    """Count the cycles in each gap, or give None unless each is close to one or more."""
    counts = np.round(days / cycle.length).astype(np.int64)
    misfit = np.abs(days - counts * cycle.length)
    if counts.all() and (misfit <= cycle.slack).all():
        return counts
    return None


def _in_common_step(gaps: Ints, name: str) -> tuple[Ints, str]:
    step = np.gcd.reduce(gaps)
    return gaps // step, counted(step, name)


def _positions(steps: Ints) -> Ints:
    return np.concatenate([[0], np.cumsum(steps)])
