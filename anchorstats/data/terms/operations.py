"""The calls and operators inside a term, on columns that keep their types."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd

from anchorstats.data import columns
from anchorstats.data.terms.neighbours import RowWise, in_place_of
from anchorstats.data.terms.syntax import SELECTING, SHIFTING
from anchorstats.numerics.arrays import Bools

ARRAYS = (pd.Series, np.ndarray)
LARGEST = {"degree": 100, "df": 1000}


@dataclass
class Evaluation:
    """One run of a term on n rows. Transforms keep `state`, which they learn from `rows`.

    `spoilt` holds the values that hide missing rows, as `x > 0` does, each with those rows. A
    `stand_in` replaces the calls that read neighbouring rows.
    """

    n: int
    state: dict[int, Any]
    rows: Bools | None
    fills: bool
    stand_in: RowWise | None = None
    spoilt: dict[int, tuple[Any, Bools]] = field(default_factory=dict)

    def route(self, number: int, function: Any) -> Any:
        name, owner = getattr(function, "__name__", ""), getattr(function, "__self__", None)
        if self.stand_in is not None and name in SHIFTING:
            return partial(in_place_of, function, self.stand_in)
        if getattr(function, "__is_stateful_transform__", False):
            return partial(transform, function, self.state.setdefault(number, {}), self.rows)
        if isinstance(owner, ARRAYS):
            return partial(self.apply, name, lambda x, *a, **k: getattr(x, name)(*a, **k), owner)
        return partial(self.apply, name, function)

    def apply(self, name: str, function: Any, /, *operands: Any, **options: Any) -> Any:
        needed = operands[function is not np.where :][:1] if name in SELECTING else operands
        function = partial(function, **options)
        if not any(isinstance(x, (*ARRAYS, list)) for x in operands):
            return function(*(map(float, operands) if _is_huge(name, operands) else operands))
        hidden = [self.spoilt.pop(id(x), (x, None))[1] for x in operands]
        if name in SHIFTING or name == "groupby":
            pairs = zip(operands, hidden, strict=True)
            operands = tuple(x if rows is None else pd.Series(x).mask(rows) for x, rows in pairs)
            return columns.widened(_as_on_doubles(function, operands))
        if name in ("and_", "or_", "xor", "invert"):
            operands = _as_logical(name, operands)
        result = columns.widened(_as_on_doubles(function, operands))
        if self.fills:
            return result
        if isinstance(result, (*ARRAYS, pd.DataFrame)) and result.shape[:1] == (self.n,):
            if isinstance(result, pd.Series) and result.dtype.name == "boolean":
                hidden.append(result.isna().to_numpy())
                result = result.fillna(False).astype(bool)
            if name in SELECTING or not np.asarray(pd.isna(result)).any():
                read = (x for x in needed if isinstance(x, ARRAYS) and x.shape == (self.n,))
                hidden += [np.asarray(pd.isna(x)) for x in read]
        if masks := [mask for mask in hidden if mask is not None and mask.any()]:
            self.spoilt[id(result)] = result, np.logical_or.reduce(masks)
        return result


def _is_huge(name: str, operands: tuple[Any, ...]) -> bool:
    """Python would work a power such as 9**9**9 out to its last digit."""
    return name == "pow" and all(isinstance(x, int) for x in operands) and operands[1] > 1024


def _as_logical(name: str, operands: tuple[Any, ...]) -> tuple[Any, ...]:
    """Read zeros and ones as truth values, so that `~` negates them."""
    numbers = [np.asarray(_cast(x, float), float) for x in operands]
    if all(np.isin(x[~np.isnan(x)], (0, 1)).all() for x in numbers):
        return tuple(_cast(x, float) == 1 for x in operands)
    if name in ("invert", "xor"):
        raise TypeError("`~` and `^` need true and false, or zeros and ones. A power is `**`")
    return operands


def _cast(value: Any, dtype: type) -> Any:
    """Convert integers and truth values, and leave all else."""
    if isinstance(value, list | tuple):
        cast = [_cast(member, dtype) for member in value]
        return value if all(a is b for a, b in zip(cast, value, strict=True)) else cast
    is_whole = isinstance(value, (*ARRAYS, np.generic)) and value.dtype.kind in "biu"
    return value.astype(dtype) if is_whole else value


def _as_on_doubles(function: Callable[..., Any], operands: tuple[Any, ...]) -> Any:
    """Keep the operands' types, unless they overflow or make True + True equal 1.

    Where doubles give other numbers, Python's integers decide, which neither overflow nor round.
    """
    if (doubles := _cast(operands, float)) is operands:
        return function(*operands)
    try:
        typed = function(*operands)
    except Exception:
        with suppress(Exception):
            return function(*doubles)
        return function(doubles[0], *operands[1:])
    rounded = typed
    with suppress(Exception):
        numbers = _numbers(typed)
        other = _numbers(found := function(*doubles))
        if np.array_equal(numbers, other) or np.allclose(numbers, other, 1e-13, 0, True):
            return typed
        rounded = found
        if not (np.abs(other) >= 2.0**63).any():
            exact = _numbers(function(*_cast(operands, object)))
            return typed if np.allclose(numbers, exact, 1e-13, 0, True) else rounded
    return rounded


def _numbers(result: Any) -> Any:
    if np.ndim(result) != 1:
        return np.asarray(result).astype(float, casting="safe")
    if columns.kind_of(series := pd.Series(result)) != "number":
        raise TypeError
    return columns.as_numbers(series, "")


def check_size(function: Any, *args: Any, **options: Any) -> None:
    given = signature(function).bind_partial(*args, **options).arguments
    for name, most in LARGEST.items():
        if (given.get(name) or 0) > most:
            raise ValueError(f"its {name} is over the limit of {most:,}")


def transform(
    function: Any, state: dict[str, Any], rows: Bools | None, data: Any, *args: Any, **options: Any
) -> Any:
    """Apply a transform that learns, so that a missing or infinite value spoils its row alone."""
    from formulaic.materializers.types import FactorValues

    if rows is not None:
        check_size(function, data, *args, **options)
    if isinstance(data, dict):
        return {
            key: transform(function, state.setdefault(key, {}), rows, part, *args, **options)
            for key, part in data.items()
        }
    if isinstance(data, pd.Series) and columns.kind_of(data) != "number":
        raise TypeError("it needs numbers")
    data = np.asarray(_cast(data, float), dtype=np.float64)
    flat = data if data.ndim == 1 else data.sum(axis=1)
    finite = np.isfinite(flat)

    def on(chosen: Bools) -> Any:
        # With no row, the transform must still say which columns it makes.
        made_up = np.linspace(state.get("lower_bound", 0.0), state.get("upper_bound", 1.0), 50)
        some = data[chosen] if chosen.any() else np.add.outer(made_up, np.zeros(data.shape[1:]))
        return function(some, *args, _state=state, **options)

    result = on(used := finite if rows is None or len(rows) != len(flat) else finite & rows)
    if (used != finite).any():
        # A lag may read rows that are not used. A spline refuses those beyond its bounds.
        low, high = state.get("lower_bound", -np.inf), state.get("upper_bound", np.inf)
        result = on(used := used | (finite & (low <= flat) & (flat <= high)))

    def spread(part: Any) -> np.ndarray:
        full = np.empty((len(flat), *np.shape(part)[1:]))
        full.T[...] = np.where(finite, np.nan, flat)
        full[used] = np.asarray(part)[: used.sum()]
        return full

    full = {k: spread(v) for k, v in result.items()} if isinstance(result, dict) else spread(result)
    metadata = getattr(result, "__formulaic_metadata__", None)
    return full if metadata is None else FactorValues(full, metadata=metadata)
