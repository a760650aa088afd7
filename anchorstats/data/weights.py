"""Reads the rows' weights."""

import numpy as np
import pandas as pd

from anchorstats.data import columns
from anchorstats.data.schema import Extra
from anchorstats.data.table import Table
from anchorstats.errors import DataError, counted
from anchorstats.numerics.arrays import Floats

# The largest weight must lie between these, or products of weights would overflow or vanish.
SMALLEST = 1e-50
LARGEST = 1e50
# Beside a few huge weights, rounding would swallow all the other rows. So the largest weight may
# be at most so many times the sum of those below the top few.
MOST_DOMINANCE = 1e9
TOP_FEW = 10


def read_weights(series: pd.Series, name: str) -> Floats:
    """Give a checked copy of the weights, with NaN where they are missing."""
    weights = np.array(columns.as_numbers(series, name))
    columns.check_finite(weights[:, None], [name])
    n_negative = np.count_nonzero(weights < 0)
    if n_negative:
        raise DataError(f"The weights {name!r} are negative in {counted(n_negative, 'row')}.")
    ascending = np.sort(weights[weights > 0])
    if len(ascending) and not _can_compute_with(ascending):
        raise DataError(
            f"The weights {name!r} run from {ascending[0]:.3g} to {ascending[-1]:.3g}, which is "
            "too extreme to compute with. Rescale them, and cap any that dwarf the rest."
        )
    return weights


def _can_compute_with(ascending: Floats) -> bool:
    largest = ascending[-1]
    if not SMALLEST < largest < LARGEST:
        return False
    # However few the rows, over half of them count as the rest.
    n_rest = max(len(ascending) - TOP_FEW, len(ascending) // 2 + 1)
    return bool(largest < MOST_DOMINANCE * ascending[:n_rest].sum())


def weights_in(table: Table, given: object) -> tuple[Extra, Floats]:
    """Read weights from a column's name or its values, and say what to call them."""
    extra, series = table.column(given, "weights")
    weights = read_weights(series, extra.name)
    if not extra.is_column and _name_misleads(table, extra.name, weights):
        extra = Extra("weights", is_column=False)
    return extra, weights


def _name_misleads(table: Table, name: str, weights: Floats) -> bool:
    """Say whether weights bear the name of a column that they are not a multiple of.

    pandas names `1 / data["p"]` after p. Under that name, other tables would be weighted by p.
    """
    if not table.has_column(name):
        return False
    _, column = table.column(name, "weights")
    values = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    # Each is scaled by the other's sum, which compares their shares without dividing.
    is_multiple = np.allclose(
        values * np.nansum(weights), weights * np.nansum(values), atol=0, equal_nan=True
    )
    return not is_multiple
