"""Python values as strict JSON and back. A one-key object such as `{"$date": ...}` marks a type."""

import datetime
import math
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from anchorstats.errors import SavedFileError

# Most of a record's values have one of these types exactly, and need no further look.
_AS_THEY_ARE = frozenset({type(None), bool, int, str})


def encode(value: Any, put_array: Callable[[np.ndarray], Any]) -> Any:
    """Give data that JSON can hold. `put_array` says what stands for a numeric array."""

    def plain(item: Any) -> Any:
        if isinstance(item, list):
            return [x if type(x) in _AS_THEY_ARE else plain(x) for x in item]
        if isinstance(item, tuple):
            return {"$tuple": plain(list(item))}
        if isinstance(item, dict) and all(isinstance(k, str) and k[:1] != "$" for k in item):
            return {key: x if type(x) in _AS_THEY_ARE else plain(x) for key, x in item.items()}
        if isinstance(item, np.ndarray) and item.dtype.kind in "biuf":
            return {"$array": put_array(item)}
        if isinstance(item, np.datetime64 | np.timedelta64):
            item = pd.Series([item]).iloc[0]
        elif isinstance(item, np.generic):
            item = item.item()
        if item is None or isinstance(item, bool | int | str):
            return item
        if isinstance(item, float):
            return item if math.isfinite(item) else {"$float": str(item)}
        tag, content = _tagged(item)
        return {f"${tag}": plain(content)}

    return plain(value)


def decode(value: Any, get_array: Callable[[Any], np.ndarray]) -> Any:
    """Undo `encode`."""
    if isinstance(value, list):
        return [decode(member, get_array) for member in value]
    if not isinstance(value, dict):
        return value
    tag = next(iter(value), "")
    if tag == "$array":
        return get_array(value[tag])
    if tag.startswith("$"):
        return _READERS[tag[1:]](decode(value[tag], get_array))
    return {key: decode(member, get_array) for key, member in value.items()}


def _tagged(item: Any) -> tuple[str, Any]:
    if item is pd.NA or item is pd.NaT:
        return "missing", None
    if isinstance(item, dict):
        return "dict", [list(pair) for pair in item.items()]
    if isinstance(item, np.ndarray):
        return "objects", item.tolist()
    if isinstance(item, datetime.datetime):
        return "timestamp", [item.isoformat(), _zone(item)]
    if isinstance(item, datetime.date | datetime.time):
        return "date" if isinstance(item, datetime.date) else "time", item.isoformat()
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


def _zone(item: Any) -> str | None:
    """Name a time zone that has a name. A fixed offset is in the ISO text already."""
    return getattr(item.tzinfo, "key", None) or getattr(item.tzinfo, "zone", None)


def _tagged_index(index: pd.Index) -> tuple[str, Any]:
    if isinstance(index, pd.RangeIndex):
        return "range", [index.start, index.stop, index.step, index.name]
    if isinstance(index, pd.MultiIndex):
        return "multiindex", [list(index.levels), list(index.codes), list(index.names)]
    if isinstance(index, pd.CategoricalIndex):
        return "categories", [index.codes, index.categories, index.ordered, index.name]
    if isinstance(index, pd.DatetimeIndex) and (index.tz is None or _zone(index)):
        return "dates", [index.asi8, index.unit, _zone(index), index.name]
    is_numeric = isinstance(index.dtype, np.dtype) and index.dtype.kind in "biuf"
    return "index", [index.to_numpy() if is_numeric else index.tolist(), index.name]


def _dates(ticks: np.ndarray, unit: str, zone: str | None, name: Any) -> pd.Index:
    dates = pd.DatetimeIndex(ticks.view(f"datetime64[{unit}]"), name=name)
    return dates.tz_localize("UTC").tz_convert(zone) if zone else dates


_READERS: dict[str, Callable[[Any], Any]] = {
    "float": float,
    "missing": lambda _: None,
    "tuple": tuple,
    "dict": dict,
    "objects": np.array,
    "timestamp": lambda x: pd.Timestamp(x[0]).tz_convert(x[1]) if x[1] else pd.Timestamp(x[0]),
    "date": datetime.date.fromisoformat,
    "time": datetime.time.fromisoformat,
    "timedelta": pd.Timedelta,
    "period": lambda x: pd.Period(ordinal=x[0], freq=x[1]),
    "interval": lambda x: pd.Interval(*x),
    "decimal": Decimal,
    "range": lambda x: pd.RangeIndex(*x[:3], name=x[3]),
    "multiindex": lambda x: pd.MultiIndex(x[0], x[1], names=x[2]),
    "categories": lambda x: pd.CategoricalIndex(pd.Categorical.from_codes(*x[:3]), name=x[3]),
    "dates": lambda x: _dates(*x),
    "index": lambda x: pd.Index(x[0], name=x[1], tupleize_cols=False),
}
