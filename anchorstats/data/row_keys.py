"""Clusters and periods: read, lined up with the rows, and turned into integers."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from anchorstats.data import columns
from anchorstats.data.columns import Level
from anchorstats.data.design import Design, RemoteDesign
from anchorstats.data.losses import ALONE, MISSING, warn_of_lost_levels
from anchorstats.data.periods import count_dates, count_numbers
from anchorstats.data.text import check_levels
from anchorstats.errors import DataError, OptionError
from anchorstats.numerics.arrays import Floats, Ints
from anchorstats.numerics.keys import RowKeys

# Clusters may be crossed two ways.
MOST_GROUPS = 2
# Periods must fit in 64-bit integers, and so must their differences.
LARGEST_PERIOD = 2**62
# R's time series give months as fractions of a year, such as 2020.083. Numbers are read so if they
# lie between these years, and this close to whole months.
FIRST_YEAR = 1000
LAST_YEAR = 3000
MONTH_ROUNDING = 0.01


def attach(
    design: Design, argument: str | None, given: object, relearn: bool = True
) -> tuple[Design, RowKeys]:
    """Read `groups` or `time`, if it is given. Rows that miss it are dropped from the design.

    With `relearn`, the formula's terms then learn from the rows that are left.
    """
    if argument is None or given is None:
        return design, RowKeys()
    if isinstance(design, RemoteDesign):
        design, names = design.with_groups(given)
        return design, RowKeys(names)
    design, row_keys, series = _read(design, given, argument, relearn)
    if argument == "groups":
        keys = []
        for column, name in zip(series, row_keys.names, strict=True):
            codes, _ = cluster_codes(column, name)
            keys.append(codes)
        return design, replace(row_keys, keys=tuple(keys))
    name = row_keys.names[0]
    periods, unit = _periods(series[0], name)
    if not np.ptp(periods):
        raise DataError(f"Column {name!r} has one value, so there is one period.")
    return design, replace(row_keys, keys=(periods - periods.min(),), unit=unit)


def number_groups(design: Design, groups: object) -> tuple[Design, RowKeys, list[Level]]:
    """Key the rows by the positions of their groups in a sorted list, and give that list."""
    if isinstance(design, RemoteDesign):
        design, levels = design.with_numbered_groups(groups)
        return design, RowKeys((str(groups),)), levels
    design, row_keys, series = _read(design, groups, "groups", relearn=True)
    if len(series) > 1:
        raise OptionError("Leaving out each group takes one column of `groups`.")
    codes, levels = cluster_codes(series[0], row_keys.names[0])
    return design, replace(row_keys, keys=(codes,)), levels


def cluster_codes(column: pd.Series, name: str) -> tuple[Ints, list[Level]]:
    """Number the clusters that occur from zero, in the order of their levels."""
    codes, levels = columns.factorize(column)
    used = columns.level_counts(codes, len(levels)) > 0
    levels = [level for level, occurs in zip(levels, used, strict=True) if occurs]
    check_levels(name, levels)
    if len(levels) < 2:
        raise DataError(f"Column {name!r} has one value: one cluster or group. Two are needed.")
    renumbered = np.cumsum(used) - 1
    return renumbered[codes], levels


def _read(
    design: Design, given: object, argument: str, relearn: bool
) -> tuple[Design, RowKeys, list[pd.Series]]:
    """Give the design less the rows that miss a key, the keys' names, and their columns."""
    inputs, _ = design.local(f"`{argument}` given as values")
    table = inputs.table
    parts = _split(given, argument, table.n)
    found = [table.column(part, argument, design.kept) for part in parts]
    series = [column for _, column in found]
    row_keys = RowKeys(
        names=tuple(extra.name for extra, _ in found),
        are_columns=all(extra.is_column for extra, _ in found),
    )
    gaps = [column.isna().to_numpy() for column in series]
    if not any(missing.any() for missing in gaps):
        return design, row_keys, series

    positions = design.positions
    excluded = dict(inputs.excluded)
    for name, missing in zip(row_keys.names, gaps, strict=True):
        if missing.any():
            in_table = np.isin(np.arange(table.size), positions[missing])
            excluded[name] = in_table | excluded.get(name, False)
    inputs = replace(inputs, excluded=excluded)

    if relearn:
        told = design.schema.losses.levels
        design = inputs.design()
        warn_of_lost_levels(design.schema.losses, told)
    else:
        design = design.drop(np.any(gaps, axis=0), MISSING, inputs.find_losses().gaps)
        # That may leave other rows alone in their absorbed level.
        keep, _ = inputs.choose_rows()
        design = design.drop(~keep[design.positions], ALONE)
    is_left = np.isin(positions, design.positions)
    return design, row_keys, [column[is_left] for column in series]


def _split(given: object, argument: str, n: int) -> list[object]:
    # One column too many is still split, so that the error can count it.
    parts = columns.split(given, n, most=MOST_GROUPS + 1)
    if argument == "groups":
        if not 1 <= len(parts) <= MOST_GROUPS:
            raise OptionError(f"`groups` takes one column or two, not {len(parts)}.")
    elif len(parts) != 1:
        raise OptionError(f"`{argument}` takes one column, not {len(parts)}.")
    return parts


def _periods(column: pd.Series, name: str) -> tuple[Ints, str]:
    """Number the periods, and name their step."""
    if columns.kind_of(column) == "category":
        column = pd.Series(column.tolist())
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.array.asi8, f"period ({column.array.freqstr})"
    kind = columns.kind_of(column)
    if kind == "text":
        # Dates or numbers that were read as text get an error of their own.
        columns.check_text(column, name)
    elif kind == "date":
        # Times of day, for one, count as dates but cannot be converted.
        with suppress(TypeError, ValueError):
            if column.dtype.kind == "m":
                return count_dates(pd.TimedeltaIndex(column))
            return count_dates(pd.DatetimeIndex(pd.to_datetime(column, utc=True)))
    elif kind == "number":
        numbers = columns.as_numbers(column, name)
        is_whole = (numbers == np.round(numbers)) & (np.abs(numbers) < LARGEST_PERIOD)
        if is_whole.all():
            return count_numbers(column.to_numpy(np.int64))
        months = _as_months(numbers)
        if months is not None:
            return count_dates(months)
    raise DataError(f"The periods in {name!r} must be whole numbers or dates.")


def _as_months(years: Floats) -> pd.DatetimeIndex | None:
    """Read years with fractions as months, if all of them are."""
    if not FIRST_YEAR < years.min() < years.max() < LAST_YEAR:
        return None
    months = np.round(12 * years)
    if np.abs(12 * years - months).max() >= MONTH_ROUNDING:
        return None
    since_1970 = months.astype(int) - 12 * 1970
    return pd.DatetimeIndex(since_1970.astype("datetime64[M]"))
