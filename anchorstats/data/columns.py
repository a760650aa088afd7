"""Reads columns from any container, as numbers or as a factor's codes."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, Literal

import numpy as np
import pandas as pd
from pandas.api import types

from anchorstats.data.text import check_not_numbers
from anchorstats.errors import DataError, UnseenLevelError, counted, quoted, suggestion
from anchorstats.numerics.arrays import Floats, Ints

# A value of a factor. It is whatever the user's column holds: text, a number, a date, a tuple.
Level = Any
# A table or a column as the user gave it. Polars is optional, so its types cannot be named.
UserData = Any
Kind = Literal["number", "complex number", "date", "category", "text"]

# The code of a missing value is -1, as in pandas. While recoding, this marks an unknown level.
_UNSEEN = -2
# What `pandas.api.types.infer_dtype` calls columns of Python objects that are numbers, or dates.
_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"}
_DATES = {"date", "datetime", "datetime64", "timedelta", "timedelta64", "period", "time"}


def library_of(value: object) -> str:
    """Name the package that an object comes from, without importing it."""
    return type(value).__module__.partition(".")[0]


def _is_polars_frame(data: object) -> bool:
    return library_of(data) == "polars" and hasattr(data, "get_columns")


def as_frame(data: UserData, argument: str = "data") -> pd.DataFrame:
    """Accept a pandas or Polars frame, a dict of columns or a structured array."""
    if isinstance(data, pd.DataFrame):
        return data
    if _is_polars_frame(data):
        return pd.DataFrame({column.name: as_series(column) for column in data.get_columns()})
    if isinstance(data, Mapping):
        return _from_mapping(data)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return pd.DataFrame(data)
    raise DataError(
        f"`{argument}` must be a table with named columns, such as a pandas or Polars data frame, "
        f"not {type(data).__name__}."
    )


def _from_mapping(data: Mapping[str, UserData]) -> pd.DataFrame:
    """Read a dict of columns, or of one row's values. Unlike pandas, never align by index."""
    if all(np.ndim(values) == 0 for values in data.values()):
        return pd.DataFrame([data])
    columns = {name: as_series(values, name) for name, values in data.items()}
    index = common_index({name: (len(columns[name]), index_of(data[name])) for name in data})
    frame = pd.DataFrame({name: column.reset_index(drop=True) for name, column in columns.items()})
    return frame if index is None else frame.set_axis(index)


def is_table(data: object) -> bool:
    """Say whether `as_frame` takes this."""
    if isinstance(data, np.ndarray):
        return bool(data.dtype.names)
    return _is_polars_frame(data) or isinstance(data, pd.DataFrame | Mapping)


def split(given: object, n: int, most: int) -> list[UserData]:
    """Give each column of a table, a matrix or a list by itself.

    A list of n items, or of over `most`, is the values of one column.
    """
    if is_table(given):
        frame = as_frame(given)
        parts = [frame.iloc[:, position] for position in range(frame.shape[1])]
        if index_of(given) is not None:
            return parts
        # The table had no row labels to check. An Index keeps a column's name without any.
        return [pd.Index(part, name=part.name, tupleize_cols=False) for part in parts]
    if isinstance(given, np.ndarray) and given.ndim == 2:
        return list(given.T)
    if isinstance(given, list | tuple) and len(given) != n and len(given) <= most:
        return list(given)
    return [given]


def as_series(values: UserData, name: object = None) -> pd.Series:
    """Accept one column in any container."""
    if isinstance(values, pd.Series):
        return values
    if library_of(values) == "polars" and not is_table(values):
        return _from_polars(values).rename(values.name or None)
    if isinstance(values, np.ma.MaskedArray):
        values = np.where(np.ma.getmaskarray(values), np.array(None), values.data)
    if isinstance(values, np.ndarray) and values.ndim == 2 and values.shape[1] == 1:
        values = np.asarray(values)[:, 0]
    if types.is_list_like(values, allow_sets=False) and not is_table(values):
        with suppress(ValueError, TypeError):
            return pd.Series(values)
    raise DataError(f"{name!r} must be one column, with a value for each row.")


def _from_polars(values: UserData) -> pd.Series:
    """Convert without pyarrow, which Polars does not need."""
    dtype = values.dtype
    kind = type(dtype).__name__
    if dtype.is_nested() or kind.endswith("Int128"):
        return pd.Series(values.to_list(), dtype=object)
    if dtype.is_integer() and values.null_count():
        # `to_numpy` would give floats, in which large ids run together.
        filled = values.fill_null(0).to_numpy()
        return pd.Series(pd.arrays.IntegerArray(filled, mask=values.is_null().to_numpy()))
    series = pd.Series(values.to_numpy())
    if kind == "Enum":
        return series.astype(pd.CategoricalDtype(dtype.categories.to_list(), ordered=True))
    if kind == "Categorical":
        return series.astype("category")
    if getattr(dtype, "time_zone", None):
        return series.dt.tz_localize("UTC").dt.tz_convert(dtype.time_zone)
    return series


def widened(values: UserData) -> UserData:
    """Give a column its kind's plain type: doubles, 64-bit integers, truth values or categories.

    Arithmetic in a formula then gives the same numbers however compactly the column was stored.
    Anything but a column is returned as it is.
    """
    if isinstance(values, np.ndarray) and values.dtype.kind in "iuf" and values.itemsize < 8:
        return values.astype(float if values.dtype.kind == "f" else np.int64)
    if not isinstance(values, pd.Series) or values.dtype.name in ("float64", "int64", "bool"):
        return values
    if _is_arrow_factor(values):
        categorical = values.array.__arrow_array__().to_pandas().array
        return pd.Series(categorical, index=values.index)
    if kind_of(values) != "number":
        return values
    if values.dtype.kind == "O" and values.isna().all():
        return values  # Nothing shows what kind it is.
    return _widened_numbers(values)


def _widened_numbers(values: pd.Series) -> pd.Series:
    inferred = types.infer_dtype(values)
    if inferred == "boolean":
        return values.astype("boolean" if values.hasnans else "bool")
    if inferred == "integer":
        if values.count() and int(values.dropna().max()) > np.iinfo(np.int64).max:
            return values
        return values.astype("Int64" if values.hasnans else "int64")
    return pd.Series(as_numbers(values, ""), index=values.index, name=values.name)


def _is_arrow_factor(series: pd.Series) -> bool:
    return str(series.dtype).startswith("dictionary")


def index_of(values: object) -> pd.Index | None:
    return values.index if isinstance(values, pd.Series | pd.DataFrame) else None


def common_index(inputs: Mapping[str, tuple[int, pd.Index | None]]) -> pd.Index | None:
    """Check that inputs of these lengths and indexes describe the same rows."""
    first = next(iter(inputs))
    length, _ = inputs[first]
    common = None
    owner = None  # The input that the common index comes from.
    for name, (size, index) in inputs.items():
        if size != length:
            raise DataError(
                f"The lengths differ: {name!r} has {counted(size, 'row')} and {first!r} has "
                f"{length:,}."
            )
        if common is None:
            common = index
            owner = name
        elif index is not None and not index.equals(common):
            raise DataError(
                f"The indexes of {owner!r} and {name!r} disagree, so their rows may not match. "
                "Align them, or pass plain arrays to match by position."
            )
    return common


def has_column(table: pd.DataFrame, name: str) -> bool:
    return name in map(str, table.columns) or name in getattr(table.index, "names", ())


def get_column(table: pd.DataFrame, name: str, argument: str | None = None) -> pd.Series:
    """Find a column, or a level of the index, by name. `argument` is what gave the table."""
    if name in table.columns and table.columns.is_unique and table.columns.nlevels == 1:
        return table[name]
    matches = [position for position, label in enumerate(table.columns) if str(label) == name]
    if len(matches) > 1:
        raise DataError(f"The data have {len(matches)} columns named {name!r}. Rename them.")
    if matches:
        return table.iloc[:, matches[0]]
    if name in table.index.names:
        return pd.Series(table.index.get_level_values(name), index=table.index)
    raise _missing_column(name, table.columns, argument)


def _missing_column(name: str, columns: Sequence[object], argument: str | None) -> DataError:
    hint = suggestion(name, columns)
    if len(columns) == 1 and re.search("[;\t|]", str(columns[0])):
        hint = " Its fields were not split: was the file read with the wrong separator?"
    data = "The data" if argument is None else f"The data in `{argument}`"
    return DataError(f"{data} have no column {name!r}. They have {quoted(columns)}.{hint}")


def kind_of(series: pd.Series) -> Kind:
    """Tell "number", "date", "category" and "text" apart."""
    dtype = series.dtype
    if dtype.kind in "biuf":
        return "number"
    if isinstance(dtype, pd.CategoricalDtype) or _is_arrow_factor(series):
        return "category"
    if dtype.kind in "mM" or isinstance(dtype, pd.PeriodDtype):
        return "date"
    if dtype.kind == "c":
        return "complex number"
    inferred = types.infer_dtype(series, skipna=True)
    if inferred in _NUMBERS or (inferred != "string" and series.isna().all()):
        return "number"
    return "date" if inferred in _DATES else "text"


def as_numbers(series: pd.Series, name: str) -> Floats:
    """Give a column as floats, with NaN where it is missing. Floats are not copied."""
    kind = kind_of(series)
    if series.dtype == np.float64:
        return series.to_numpy()
    if kind == "number":
        return series.to_numpy(dtype=np.float64, na_value=np.nan)
    if series.isna().all():
        return np.full(len(series), np.nan)
    if kind == "date":
        raise DataError(
            f"Column {name!r} holds dates or times, which have no unit as numbers. Convert it, "
            "say to days since a start date, or wrap it in `C()` for one level each."
        )
    if kind == "text":
        check_text(series, name)
    raise DataError(
        f"Column {name!r} must hold numbers, but holds {kind} values such as "
        f"{series.dropna().iloc[0]!r}."
    )


def factorize(series: pd.Series) -> tuple[Ints, list[Level]]:
    """Give codes, with -1 where missing, and the levels in order. Levels may be unused."""
    if str(series.dtype).endswith("ordered=1>[pyarrow]"):
        series = widened(series)  # As a categorical, Arrow's ordered factor keeps its order.
    if isinstance(series.dtype, pd.CategoricalDtype):
        return series.cat.codes.to_numpy(np.int64), _plain_levels(series.cat.categories)
    codes, distinct = pd.factorize(series)
    levels = _plain_levels(distinct)
    order = level_order(levels)
    # The code -1 picks the last entry, and so stays -1.
    ranks = np.append(np.argsort(order), -1)
    return ranks[codes], [levels[position] for position in order]


def level_order(levels: Sequence[Level]) -> list[int]:
    """Give the positions that sort the levels. Levels of mixed types are sorted as text."""
    positions = range(len(levels))
    try:
        return sorted(positions, key=levels.__getitem__)
    except TypeError:
        return sorted(positions, key=lambda position: str(levels[position]))


def _plain_levels(levels: pd.Index) -> list[Level]:
    """Give Python's own values, with 2 for 2.0.

    One missing value turns a column of integers into floats, and that must not rename its levels.
    """
    plain = []
    for level in levels.tolist():
        if isinstance(level, np.generic):
            level = level.item()
        if isinstance(level, float) and level.is_integer():
            level = int(level)
        plain.append(level)
    return plain


def level_counts(codes: Ints, size: int) -> Ints:
    """Count the rows of each of `size` levels, leaving out those with the code -1."""
    return np.bincount(codes + 1, minlength=size + 1)[1:]


def check_text(series: pd.Series, name: str) -> None:
    """Refuse a column of text that seems meant as numbers or dates."""
    codes, levels = factorize(series)
    check_not_numbers(name, levels, level_counts(codes, len(levels)))


def recode(name: str, codes: Ints, levels: Sequence[Level], known: Sequence[Level]) -> Ints:
    """Express codes in the levels that training saw."""
    position = {level: code for code, level in enumerate(known)}
    new_codes = [position.get(level, _UNSEEN) for level in levels]
    # The code -1 picks the last entry, and so stays -1.
    recoded = np.array([*new_codes, -1], dtype=np.int64)[codes]
    is_unseen = recoded == _UNSEEN
    if is_unseen.any():
        unseen = [levels[code] for code in np.unique(codes[is_unseen])]
        raise UnseenLevelError(
            f"Column {name!r} has {counted(len(unseen), 'level')} that training never saw: "
            f"{quoted(unseen)}. The known levels are {quoted(known)}.",
            column=name,
            levels=list(map(str, unseen)),
            known=list(map(str, known)),
        )
    return recoded


def check_finite(matrix: Floats, names: Sequence[str]) -> None:
    """Refuse infinite values. Missing ones pass."""
    infinite = np.isinf(matrix)
    if infinite.any():
        column = int(np.argmax(infinite.any(axis=0)))
        raise DataError(
            f"Column {names[column]!r} is infinite in {counted(infinite[:, column].sum(), 'row')}, "
            "as after a logarithm of zero or a division by zero. Drop or recode those rows."
        )
