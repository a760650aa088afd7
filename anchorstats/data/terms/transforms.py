"""Runs formulaic's transforms that learn from the data, such as `center` and the splines."""

from inspect import signature
from typing import Any

import numpy as np
import pandas as pd

from anchorstats.data import columns
from anchorstats.data.terms.arithmetic import Function, cast
from anchorstats.numerics.arrays import Bools, Floats

# Larger values of these arguments are surely a slip, and would exhaust the time or the memory.
LARGEST = {"degree": 100, "df": 1000}
# With no usable row, a transform runs on so many made-up values, to show which columns it makes.
MADE_UP_ROWS = 50

# What one call has learnt. Each transform keeps its own kinds of value.
State = dict[str, Any]


def transform(
    function: Function,
    state: State,
    rows: Bools | None,
    data: Any,
    *args: object,
    **options: object,
) -> Any:
    """Apply a transform that learns, so that a missing or infinite value spoils its row alone.

    In training it learns from `rows`, and fills `state`. Later, `rows` is None.
    """
    from formulaic.materializers.types import FactorValues

    if rows is not None:
        _check_size(function, data, *args, **options)
    if isinstance(data, dict):
        return {
            key: transform(function, state.setdefault(key, {}), rows, part, *args, **options)
            for key, part in data.items()
        }
    if isinstance(data, pd.Series) and columns.kind_of(data) != "number":
        raise TypeError("it needs numbers")
    data = np.asarray(cast(data, float), dtype=np.float64)
    # One number for each row, which is finite only if all the row's values are.
    by_row = data if data.ndim == 1 else data.sum(axis=1)
    finite = np.isfinite(by_row)

    def run_on(chosen: Bools) -> Any:
        values = data[chosen] if chosen.any() else _made_up(state, data.shape[1:])
        return function(values, *args, _state=state, **options)

    used = finite
    if rows is not None and len(rows) == len(by_row):
        used = finite & rows
    result = run_on(used)
    if (used != finite).any():
        # A lag may read the rows that were not learnt from, so they get values too. A spline
        # would refuse those beyond its bounds.
        low = state.get("lower_bound", -np.inf)
        high = state.get("upper_bound", np.inf)
        used = used | (finite & (low <= by_row) & (by_row <= high))
        result = run_on(used)

    # The other rows are missing, but infinite ones stay infinite, to be refused as such.
    filler = np.where(finite, np.nan, by_row)
    full: Floats | dict[object, Floats]
    if isinstance(result, dict):
        full = {key: _on_all_rows(part, used, filler) for key, part in result.items()}
    else:
        full = _on_all_rows(result, used, filler)
    metadata = getattr(result, "__formulaic_metadata__", None)
    return full if metadata is None else FactorValues(full, metadata=metadata)


def _check_size(function: Function, *args: object, **options: object) -> None:
    given = signature(function).bind_partial(*args, **options).arguments
    for name, most in LARGEST.items():
        if given.get(name) is not None and given[name] > most:
            raise ValueError(f"its {name} is over the limit of {most:,}")


def _made_up(state: State, row_shape: tuple[int, ...]) -> Floats:
    """Make up rows of this shape, within a spline's bounds."""
    low = state.get("lower_bound", 0.0)
    high = state.get("upper_bound", 1.0)
    return np.add.outer(np.linspace(low, high, MADE_UP_ROWS), np.zeros(row_shape))


def _on_all_rows(values: Floats, used: Bools, filler: Floats) -> Floats:
    """Put the values of the `used` rows in their places, and `filler` in the other rows."""
    full = np.empty((len(filler), *np.shape(values)[1:]))
    full.T[...] = filler
    # If no row was used, the values are those of made-up rows, and none is taken.
    full[used] = np.asarray(values)[: used.sum()]
    return full
