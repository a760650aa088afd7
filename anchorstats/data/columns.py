"""Reading one column: as numbers, as a factor, or not at all."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from anchorstats.errors import (
    DataError,
    SimilarLevelsWarning,
    UnseenLevelError,
    counted,
    quoted,
    suggestion,
    warn,
)
from anchorstats.numerics.arrays import Floats, Ints

_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"}
_DATES = {"date", "datetime", "datetime64", "timedelta", "timedelta64", "period", "time"}
# A number as people and spreadsheets write it: 1,5  1 200  12%  $3  (4.0)  ="007"  1e-3  5-
_WRITTEN_NUMBER = re.compile(
    r"""[\s='"(<>]*[-+−–]?[$€£¥]?\s?[-+−–]?(\d[\d\s.,'’_]*|[.,]\d+)([eE][-+]?\d+)?"""
    r"""\s?[-%$€£¥]?[\s'")]*"""
)
# 3/7/19  2019-03-07  7.3.2019  7 Mar 2019  2019-03  2019Q1
_WRITTEN_DATE = re.compile(
    r"\s*(\d{1,4}([-/.])\d\d?\2(\d\d?|\d{4})|\d\d?[- ]?[A-Za-z]{3,9}[- ]?\d{2,4}"
    r"|\d{4}(-|-?[QMWqm])\d\d?)(?!\d)"
)


def library_of(value: Any) -> str:
    """Name the package that an object comes from, without importing it."""
    return type(value).__module__.partition(".")[0]


def as_frame(data: Any, argument: str = "data") -> pd.DataFrame:
    """Accept a pandas or Polars frame, a dict of columns or a structured array."""
    if isinstance(data, pd.DataFrame):
        return data
    if library_of(data) == "polars" and hasattr(data, "get_columns"):
        return pd.DataFrame({column.name: as_series(column) for column in data.get_columns()})
    if isinstance(data, Mapping):
        if all(np.ndim(column) == 0 for column in data.values()):
            return pd.DataFrame([data])
        columns = {name: as_series(column, name) for name, column in data.items()}
        index = common_index({name: (len(c), index_of(data[name])) for name, c in columns.items()})
        frame = pd.DataFrame({name: c.reset_index(drop=True) for name, c in columns.items()})
        return frame if index is None else frame.set_axis(index)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return pd.DataFrame(data)
    raise DataError(
        f"`{argument}` must be a table with named columns, such as a pandas or Polars data frame, "
        f"not {type(data).__name__}."
    )


def is_table(data: Any) -> bool:
    """Say whether `as_frame` takes this."""
    if isinstance(data, np.ndarray):
        return bool(data.dtype.names)
    polars = library_of(data) == "polars" and hasattr(data, "get_columns")
    return polars or isinstance(data, pd.DataFrame | Mapping)


def split(given: Any, n: int, most: int) -> list[Any]:
    """Give each column of a table, a matrix or a list by itself.

    A list of n items, or of over `most`, is the values of one column.
    """
    if is_table(given):
        frame = as_frame(given)
        parts = [frame.iloc[:, position] for position in range(frame.shape[1])]
        if index_of(given) is not None:
            return parts
        return [pd.Index(part, name=part.name, tupleize_cols=False) for part in parts]
    if isinstance(given, np.ndarray) and given.ndim == 2:
        return list(given.T)
    if isinstance(given, list | tuple) and len(given) != n and len(given) <= most:
        return list(given)
    return [given]


def as_series(values: Any, name: Any = None) -> pd.Series:
    """Accept one column in any container."""
    if isinstance(values, pd.Series):
        return values
    if library_of(values) == "polars" and not is_table(values):
        return _from_polars(values).rename(values.name or None)
    if isinstance(values, np.ma.MaskedArray):
        values = np.where(np.ma.getmaskarray(values), np.array(None), values.data)
    if isinstance(values, np.ndarray) and values.ndim == 2 and values.shape[1] == 1:
        values = np.asarray(values)[:, 0]
    try:
        if not types.is_list_like(values, allow_sets=False) or is_table(values):
            raise ValueError
        return pd.Series(values)
    except (ValueError, TypeError):
        raise DataError(f"{name!r} must be one column, with a value for each row.") from None


def _from_polars(values: Any) -> pd.Series:
    """Convert without pyarrow, which Polars does not need."""
    dtype, kind = values.dtype, type(values.dtype).__name__
    if dtype.is_nested() or kind.endswith("Int128"):
        return pd.Series(values.to_list(), dtype=object)
    if dtype.is_integer() and values.null_count():
        return pd.Series(
            pd.arrays.IntegerArray(values.fill_null(0).to_numpy(), values.is_null().to_numpy())
        )
    series = pd.Series(values.to_numpy())
    if kind == "Enum":
        return series.astype(pd.CategoricalDtype(dtype.categories.to_list(), ordered=True))
    if getattr(dtype, "time_zone", None):
        return series.dt.tz_localize("UTC").dt.tz_convert(dtype.time_zone)
    return series.astype("category") if kind == "Categorical" else series


def widened(values: Any) -> Any:
    """Give a column its kind's plain type: doubles, 64-bit integers, truth values or categories."""
    if isinstance(values, np.ndarray) and values.dtype.kind in "iuf" and values.itemsize < 8:
        return values.astype(float if values.dtype.kind == "f" else np.int64)
    if not isinstance(values, pd.Series) or values.dtype.name in ("float64", "int64", "bool"):
        return values
    if str(values.dtype).startswith("dictionary"):
        return pd.Series(values.array.__arrow_array__().to_pandas().array, values.index)
    if kind_of(values) != "number" or (values.dtype.kind == "O" and values.isna().all()):
        return values
    plain = {"integer": "Int64", "boolean": "boolean"}.get(types.infer_dtype(values))
    if plain is None:
        return pd.Series(as_numbers(values, ""), values.index, name=values.name)
    if plain == "Int64" and values.count() and int(values.dropna().max()) >= 2**63:
        return values
    return values.astype(plain if values.hasnans else plain.lower().removesuffix("ean"))


def index_of(values: Any) -> pd.Index | None:
    return values.index if isinstance(values, pd.Series | pd.DataFrame) else None


def common_index(inputs: Mapping[Any, tuple[int, pd.Index | None]]) -> pd.Index | None:
    """Check that inputs of these lengths and indexes describe the same rows."""
    first, (length, _) = next(iter(inputs.items()))
    owner, common = None, None
    for name, (size, index) in inputs.items():
        if size != length:
            raise DataError(
                f"The lengths differ: {name!r} has {counted(size, 'row')} and {first!r} has "
                f"{length:,}."
            )
        if common is None:
            owner, common = name, index
        elif index is not None and not index.equals(common):
            raise DataError(
                f"The indexes of {owner!r} and {name!r} disagree, so their rows may not match. "
                "Align them, or pass plain arrays to match by position."
            )
    return common


def has_column(table: Any, name: str) -> bool:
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


def _missing_column(name: str, columns: Sequence[Any], argument: str | None) -> DataError:
    hint = suggestion(name, columns)
    if len(columns) == 1 and re.search("[;\t|]", str(columns[0])):
        hint = " Its fields were not split: was the file read with the wrong separator?"
    data = "The data" if argument is None else f"The data in `{argument}`"
    return DataError(f"{data} have no column {name!r}. They have {quoted(columns)}.{hint}")


def kind_of(series: pd.Series) -> str:
    """Tell "number", "date", "category" and "text" apart."""
    dtype = series.dtype
    if dtype.kind in "biuf":
        return "number"
    if isinstance(dtype, pd.CategoricalDtype) or str(dtype).startswith("dictionary"):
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


def factorize(series: pd.Series) -> tuple[Ints, list[Any]]:
    """Give codes, with -1 where missing, and the levels in order. Levels may be unused."""
    series = widened(series) if str(series.dtype).endswith("ordered=1>[pyarrow]") else series
    if isinstance(series.dtype, pd.CategoricalDtype):
        return series.cat.codes.to_numpy(np.int64), _plain(series.cat.categories)
    codes, distinct = pd.factorize(series)
    levels = _plain(distinct)
    order = level_order(levels)
    ranks = np.append(np.argsort(order), -1)
    return ranks[codes], [levels[position] for position in order]


def level_order(levels: Sequence[Any]) -> list[int]:
    try:
        return sorted(range(len(levels)), key=levels.__getitem__)
    except TypeError:
        return sorted(range(len(levels)), key=lambda position: str(levels[position]))


def _plain(levels: pd.Index) -> list[Any]:
    """Make 2.0 the level 2, so that a missing value elsewhere in a column renames nothing."""
    items = (item.item() if isinstance(item, np.generic) else item for item in levels.tolist())
    return [int(item) if isinstance(item, float) and item.is_integer() else item for item in items]


def level_counts(codes: Ints, size: int) -> Ints:
    return np.bincount(codes + 1, minlength=size + 1)[1:]


def check_text(series: pd.Series, name: str) -> None:
    codes, levels = factorize(series)
    check_not_numbers(name, levels, level_counts(codes, len(levels)))


def check_not_numbers(name: str, levels: Sequence[Any], counts: Ints) -> None:
    """Refuse text that is mostly numbers, which would otherwise become a dummy for each value."""
    numeric = np.array(
        [isinstance(x, Number) or bool(_WRITTEN_NUMBER.fullmatch(str(x))) for x in levels], bool
    )
    if len(levels) > 20 and np.mean([str(x).lstrip(" -+")[:1].isdigit() for x in levels]) > 0.5:
        numeric[:] = True
    if not numeric.any() or max(numeric.mean(), counts[numeric].sum() / counts.sum()) <= 0.5:
        return
    if np.mean([bool(_WRITTEN_DATE.match(str(level))) for level in levels]) > 0.5:
        raise DataError(
            f"Column {name!r} is text that looks like dates, such as {levels[0]!r}. Convert it "
            "with `pd.to_datetime`, giving its format. If it is a factor, say so with `C()`."
        )
    odd = [level for level in levels if not _parses(level)]
    why = f"{quoted(odd[:3])} cannot be read as numbers" if odd else "they are stored as text"
    raise DataError(
        f"Column {name!r} is text that is nearly all numbers: {why}. Convert it, or read the file "
        "with its decimal mark, thousands mark and codes for missing values. If it is a factor, "
        "make it categorical, or say so with `C()`."
    )


def _parses(level: Any) -> bool:
    try:
        return bool(np.isfinite(float(level))) and "_" not in str(level)
    except (TypeError, ValueError):
        return False


def check_levels(name: str, levels: Sequence[Any]) -> None:
    """Refuse a blank level, and warn of levels that a reader would take for one."""
    seen: dict[str, str] = {}
    twins = None
    for level in levels:
        if isinstance(level, float) and np.isinf(level):
            raise DataError(f"Column {name!r} has infinite values. Drop or recode those rows.")
        if not isinstance(level, str):
            continue
        if not level.strip():
            raise DataError(
                f"Column {name!r} has blank text in some rows. Mark those values as missing, or "
                "give that level a name."
            )
        if (first := seen.setdefault(_as_read(level), level)) != level:
            twins = twins or (first, level)
    if twins:
        warn(
            f"Column {name!r} has levels that differ only in case, spacing or the like, such as "
            f"{quoted(twins)}. They count as different levels.",
            SimilarLevelsWarning,
        )


def _as_read(level: str) -> str:
    """Reduce a label to what a reader sees in it, less its case, spaces and any full stop."""
    plain = unicodedata.normalize("NFKC", re.sub(r"\x1b\[[\d;]*m", "", level)).casefold()
    return "".join(c for c in plain if c.isprintable() and c != " ").removesuffix(".")


def recode(name: str, codes: Ints, levels: Sequence[Any], known: Sequence[Any]) -> Ints:
    """Express codes in the levels that training saw."""
    position = {level: code for code, level in enumerate(known)}
    mapping = np.array([*(position.get(level, -2) for level in levels), -1], dtype=np.int64)
    recoded = mapping[codes]
    if (recoded == -2).any():
        unseen = [levels[code] for code in np.unique(codes[recoded == -2])]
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
