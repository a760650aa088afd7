"""The part of a predictor that has no coefficient: an offset, plus the log of an exposure."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from anchorstats.data import columns
from anchorstats.data.schema import Extra, Schema
from anchorstats.data.table import Table
from anchorstats.errors import DataError, OptionError, counted
from anchorstats.numerics.arrays import Bools, Floats


@dataclass(frozen=True)
class Offsets:
    """The offset and the exposure on a table's rows.

    `total` is offset + log(exposure). It is NaN where either is missing, and None without both.
    `gaps` marks the rows that miss each column.
    """

    offset: Extra | None = None
    exposure: Extra | None = None
    total: Floats | None = None
    gaps: tuple[tuple[str, Bools], ...] = ()


NO_OFFSETS = Offsets()


def read_offsets(table: Table, offset: object, exposure: object) -> Offsets:
    """Read the offset and the exposure. Each is a column's name, its values, or None."""
    described: dict[str, Extra] = {}
    total = None
    gaps = []
    for argument, given in (("offset", offset), ("exposure", exposure)):
        if given is None:
            continue
        extra, series = table.column(given, argument)
        values = np.array(columns.as_numbers(series, extra.name))
        columns.check_finite(values[:, None], [extra.name])
        described[argument] = _name_for_other_tables(table, extra, values, argument)
        gaps.append((extra.name, np.isnan(values)))
        if argument == "exposure":
            values = _log_exposure(values, extra.name)
        total = values if total is None else total + values
    return Offsets(described.get("offset"), described.get("exposure"), total, tuple(gaps))


def _log_exposure(exposure: Floats, name: str) -> Floats:
    count = np.count_nonzero(exposure <= 0)
    if count:
        raise DataError(
            f"The exposure {name!r} is zero or negative in {counted(count, 'row')}, where it has "
            "no logarithm. Drop or recode those rows."
        )
    return np.log(exposure)


def _name_for_other_tables(table: Table, extra: Extra, values: Floats, argument: str) -> Extra:
    """Choose the name under which other tables are searched for these values.

    pandas names `np.log(data["years"])` after years. Under that name, other rows would get years
    as their offset, with no logarithm. So values keep a name only if the table bears it out.
    """
    if extra.is_column:
        return extra
    if table.has_column(extra.name) and _equals_column(table, extra.name, values):
        return extra
    if table.has_column(argument) and not _equals_column(table, argument, values):
        return Extra(f"{argument} values", is_column=False)
    return Extra(argument, is_column=False)


def _equals_column(table: Table, name: str, values: Floats) -> bool:
    _, column = table.column(name, name)
    numbers = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    return np.array_equal(numbers, values, equal_nan=True)


def column_in(frame: pd.DataFrame, extra: Extra | None, argument: str) -> str | None:
    """Name the column of other rows that holds a fit's offset or exposure, if the fit has one."""
    if extra is None:
        return None
    if not extra.is_column and not columns.has_column(frame, extra.name):
        raise OptionError(
            f"The model's `{argument}` was given as values, so it is not known for other rows. "
            f"Give their table a column {extra.name!r} that holds it, or pass `{argument}` to "
            "`predict`."
        )
    return extra.name


def columns_in(frame: pd.DataFrame, schema: Schema) -> tuple[str | None, str | None]:
    """Name the columns of other rows that hold a fit's offset and its exposure."""
    return column_in(frame, schema.offset, "offset"), column_in(frame, schema.exposure, "exposure")
