"""Clusters and periods: read, lined up with the rows, and turned into integers."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from anchorstats.data import columns
from anchorstats.data.design import Design, RemoteDesign
from anchorstats.data.losses import ALONE, MISSING, warn_of_lost_levels
from anchorstats.data.periods import count_dates, count_numbers
from anchorstats.errors import DataError, OptionError
from anchorstats.numerics.arrays import Ints
from anchorstats.numerics.keys import RowKeys


def read(
    design: Design, given: Any, argument: str, relearn: bool = True
) -> tuple[Design, RowKeys, list[pd.Series]]:
    """Read the columns on the design's rows, dropping from it the rows where they are missing.

    With `relearn`, the formula's terms then learn from the rows that are left.
    """
    inputs, _ = design.local(f"`{argument}` given as values")
    parts = columns.split(given, inputs.table.n, 3)
    if not 1 <= len(parts) <= (2 if argument == "groups" else 1):
        raise OptionError(
            f"`{argument}` takes one column{' or two' * (argument == 'groups')}, not {len(parts)}."
        )
    found = [inputs.table.column(part, argument, design.kept) for part in parts]
    labels = RowKeys(tuple(e.name for e, _ in found), all(e.is_column for e, _ in found))
    before, gaps = design.positions, dict(inputs.excluded)
    for extra, column in found:
        if (absent := column.isna().to_numpy()).any():
            marked = np.isin(np.arange(inputs.table.size), before[absent])
            gaps[extra.name] = marked | gaps.get(extra.name, False)
            inputs = replace(inputs, excluded=dict(gaps))
    if inputs is design.inputs:
        return design, labels, [column for _, column in found]
    if relearn:
        told, design = design.schema.losses.levels, inputs.design()
        warn_of_lost_levels(design.schema.losses, told)
    else:
        unlabelled = np.any([column.isna() for _, column in found], axis=0)
        design = design.drop(unlabelled, MISSING, inputs.find_losses().gaps)
        design = design.drop(~inputs.choose_rows()[0][design.positions], ALONE)
    return design, labels, [column[np.isin(before, design.positions)] for _, column in found]


def cluster_codes(column: pd.Series, name: str) -> tuple[Ints, list[Any]]:
    """Number the clusters that occur from zero, in the order of their labels."""
    codes, levels = columns.factorize(column)
    used = columns.level_counts(codes, len(levels)) > 0
    levels = [level for level, occurs in zip(levels, used, strict=True) if occurs]
    columns.check_levels(name, levels)
    if len(levels) < 2:
        raise DataError(f"Column {name!r} has one value: one cluster or group. Two are needed.")
    return (np.cumsum(used) - 1)[codes], levels


def attach(
    design: Design, argument: str | None, given: Any, relearn: bool = True
) -> tuple[Design, RowKeys]:
    """Read `groups` or `time`, if it is given."""
    if argument is None or given is None:
        return design, RowKeys()
    if isinstance(design, RemoteDesign):
        design, names = design.with_groups(given)
        return design, RowKeys(names)
    design, labels, series = read(design, given, argument, relearn)
    if argument == "groups":
        keys = (cluster_codes(c, name)[0] for c, name in zip(series, labels.names, strict=True))
        return design, replace(labels, keys=tuple(keys))
    periods, unit = _periods(series[0], labels.names[0])
    if not np.ptp(periods):
        raise DataError(f"Column {labels.names[0]!r} has one value, so there is one period.")
    return design, replace(labels, keys=(periods - periods.min(),), unit=unit)


def number_groups(design: Design, groups: Any) -> tuple[Design, RowKeys, list[Any]]:
    """Label the rows with the positions of their groups in a sorted list, and give that list."""
    if isinstance(design, RemoteDesign):
        design, levels = design.with_numbered_groups(groups)
        return design, RowKeys((groups,)), levels
    design, labels, series = read(design, groups, "groups")
    if len(series) > 1:
        raise OptionError("Cross-validation takes one column of `groups`.")
    codes, levels = cluster_codes(series[0], labels.names[0])
    return design, replace(labels, keys=(codes,)), levels


def _periods(column: pd.Series, name: str) -> tuple[Ints, str]:
    """Number the periods, and name their step."""
    if columns.kind_of(column) == "category":
        column = pd.Series(column.tolist())
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.array.asi8, f"period ({column.array.freqstr})"
    if (kind := columns.kind_of(column)) == "text":
        columns.check_text(column, name)
    elif kind == "date":
        with suppress(TypeError, ValueError):
            is_span = column.dtype.kind == "m"
            return count_dates(
                pd.TimedeltaIndex(column)
                if is_span
                else pd.DatetimeIndex(pd.to_datetime(column, utc=True))
            )
    elif kind == "number" and (np.abs(numbers := columns.as_numbers(column, name)) < 2**62).all():
        if (numbers == np.round(numbers)).all():
            return count_numbers(column.to_numpy(np.int64))
        months = np.round(12 * numbers)
        if (
            np.abs(12 * numbers - months).max() < 0.01
            and 1000 < numbers.min() < numbers.max() < 3000
        ):
            return count_dates(pd.DatetimeIndex((months.astype(int) - 12 * 1970).astype("M8[M]")))
    raise DataError(f"The periods in {name!r} must be whole numbers or dates.")
