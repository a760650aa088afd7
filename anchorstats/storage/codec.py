"""Python values as strict JSON and back.

A value that JSON lacks becomes an object with one key, its tag, such as `{"$date": "2020-01-31"}`.
"""

import datetime
import math
from collections.abc import Callable, Hashable
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from anchorstats.errors import SavedFileError

# What `json` reads and writes. Its shape depends on the tag above it, which no type can say.
Json = Any
# NumPy's kinds for truth values, signed and unsigned integers, and floats.
NUMERIC_KINDS = "biuf"
# Most of a record's values have one of these types exactly, and need no further look.
_AS_THEY_ARE = frozenset({type(None), bool, int, str})


def encode(value: object, put_array: Callable[[np.ndarray], Json]) -> Json:
    """Give data that JSON can hold. `put_array` says what stands for a numeric array."""

    def plain(item: object) -> Json:
        # Testing the type here saves a call for each member, and a list of levels can be long.
        if isinstance(item, list):
            return [x if type(x) in _AS_THEY_ARE else plain(x) for x in item]
        if isinstance(item, dict) and all(_is_plain_key(key) for key in item):
            return {key: x if type(x) in _AS_THEY_ARE else plain(x) for key, x in item.items()}
        if isinstance(item, np.ndarray) and item.dtype.kind in NUMERIC_KINDS:
            return {"$array": put_array(item)}
        if isinstance(item, np.generic):
            item = _from_numpy(item)
        if item is None or isinstance(item, bool | int | str):
            return item
        if isinstance(item, float) and math.isfinite(item):
            return item
        tag, content = _tagged(item)
        return {f"${tag}": plain(content)}

    return plain(value)


def decode(value: Json, get_array: Callable[[Json], np.ndarray]) -> Any:
    """Read what `encode` wrote."""
    if isinstance(value, list):
        return [decode(member, get_array) for member in value]
    if not isinstance(value, dict):
        return value
    first_key = next(iter(value), "")
    if first_key == "$array":
        return get_array(value[first_key])
    if first_key.startswith("$"):
        reader = _READERS[first_key.removeprefix("$")]
        return reader(decode(value[first_key], get_array))
    return {key: decode(member, get_array) for key, member in value.items()}


def _is_plain_key(key: object) -> bool:
    """JSON's keys are text, and one that starts with $ would be read as a tag."""
    return isinstance(key, str) and not key.startswith("$")


def _from_numpy(scalar: np.generic) -> object:
    if isinstance(scalar, np.datetime64 | np.timedelta64):
        # `item` would turn nanoseconds into an integer, so let pandas convert it.
        return pd.Series([scalar]).iloc[0]
    return scalar.item()


def _tagged(item: object) -> tuple[str, object]:
    """Give a value's tag, and the simpler values that its reader in `_READERS` takes."""
    if isinstance(item, tuple):
        return "tuple", list(item)
    if isinstance(item, float):
        return "float", str(item)
    if item is pd.NA or item is pd.NaT:
        return "missing", None
    if isinstance(item, dict):
        return "dict", [list(pair) for pair in item.items()]
    if isinstance(item, np.ndarray):
        return "objects", item.tolist()
    # A datetime is a date too, so it is tested first.
    if isinstance(item, datetime.datetime):
        return "timestamp", [item.isoformat(), _zone_name(item.tzinfo)]
    if isinstance(item, datetime.date):
        return "date", item.isoformat()
    if isinstance(item, datetime.time):
        return "time", item.isoformat()
    if isinstance(item, datetime.timedelta):
        return "timedelta", pd.Timedelta(item).as_unit("ns").value
    if isinstance(item, pd.Period):
        return "period", [item.ordinal, item.freqstr]
    if isinstance(item, pd.Interval):
        return "interval", [item.left, item.right, item.closed]
    if isinstance(item, Decimal):
        return "decimal", str(item)
    if isinstance(item, pd.Index):
        return _tagged_index(item)
    raise SavedFileError(f"A value of type {type(item).__name__} cannot be saved: {item!r}.")


def _zone_name(zone: datetime.tzinfo | None) -> str | None:
    """Name a time zone of zoneinfo or pytz. A fixed offset has no name, but is in the ISO text."""
    return getattr(zone, "key", None) or getattr(zone, "zone", None)


def _tagged_index(index: pd.Index) -> tuple[str, object]:
    if isinstance(index, pd.RangeIndex):
        return "range", [index.start, index.stop, index.step, index.name]
    if isinstance(index, pd.MultiIndex):
        return "multiindex", [list(index.levels), list(index.codes), list(index.names)]
    if isinstance(index, pd.CategoricalIndex):
        return "categories", [index.codes, index.categories, index.ordered, index.name]
    if isinstance(index, pd.DatetimeIndex):
        zone = _zone_name(index.tz)
        if index.tz is None or zone:
            return "dates", [index.asi8, index.unit, zone, index.name]
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in NUMERIC_KINDS:
        return "index", [index.to_numpy(), index.name]
    return "index", [index.tolist(), index.name]


def _read_timestamp(content: Json) -> pd.Timestamp:
    text, zone = content
    timestamp = pd.Timestamp(text)
    return timestamp.tz_convert(zone) if zone else timestamp


def _read_period(content: Json) -> pd.Period:
    ordinal, frequency = content
    return pd.Period(ordinal=ordinal, freq=frequency)


def _read_interval(content: Json) -> pd.Interval:
    left, right, closed = content
    return pd.Interval(left, right, closed=closed)


def _read_range(content: Json) -> pd.Index:
    start, stop, step, name = content
    return pd.RangeIndex(start, stop, step, name=name)


def _read_multiindex(content: Json) -> pd.Index:
    levels, codes, names = content
    return pd.MultiIndex(levels=levels, codes=codes, names=names)


def _read_categories(content: Json) -> pd.Index:
    codes, categories, ordered, name = content
    return pd.CategoricalIndex(pd.Categorical.from_codes(codes, categories, ordered), name=name)


def _read_dates(content: Json) -> pd.Index:
    ticks, unit, zone, name = content
    dates = pd.DatetimeIndex(ticks.view(f"datetime64[{unit}]"), name=name)
    return dates.tz_localize("UTC").tz_convert(zone) if zone else dates


def _read_index(content: tuple[list[Hashable] | np.ndarray, Hashable]) -> pd.Index:
    labels, name = content
    return pd.Index(labels, name=name, tupleize_cols=False)


_READERS: dict[str, Callable[[Json], object]] = {
    "tuple": tuple,
    "float": float,
    "missing": lambda _: None,
    "dict": dict,
    "objects": np.array,
    "timestamp": _read_timestamp,
    "date": datetime.date.fromisoformat,
    "time": datetime.time.fromisoformat,
    "timedelta": pd.Timedelta,
    "period": _read_period,
    "interval": _read_interval,
    "decimal": Decimal,
    "range": _read_range,
    "multiindex": _read_multiindex,
    "categories": _read_categories,
    "dates": _read_dates,
    "index": _read_index,
}
