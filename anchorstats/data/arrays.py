"""Designs from arrays and pandas objects."""

from typing import Any

import numpy as np
import pandas as pd

from anchorstats.data import columns
from anchorstats.data.design import Design, Inputs
from anchorstats.data.losses import warn_of_lost_levels
from anchorstats.data.roles import ArrayRole, FormulaRole, Role
from anchorstats.data.schema import Columns, Part
from anchorstats.data.table import Table
from anchorstats.data.terms.encoder import Encoder, Term
from anchorstats.data.terms.expressions import Expression
from anchorstats.errors import DataError
from anchorstats.numerics.arrays import Floats

PREFIXES = {"endog": "y", "exog": "x", "anchors": "a", "proxies": "w", "second_proxies": "z"}


def design_from_arrays(
    arrays: dict[str, Any],
    weights: Any,
    absorb: Any,
    missing: str,
    collinear: str = "raise",
    *,
    offset: object = None,
    exposure: object = None,
) -> Design:
    """Read the constructor's arguments, given by name and in order."""
    given = {argument: as_columns(values, argument) for argument, values in arrays.items()}
    shapes = {name: (len(given[name]), columns.index_of(arrays[name])) for name in arrays}
    extras = {"weights": weights, "absorb": absorb, "offset": offset, "exposure": exposure}
    for name, values in extras.items():
        if isinstance(values, pd.Series | pd.DataFrame):
            shapes[name] = (len(values), values.index)
    table = Table(len(given["endog"]), columns.common_index(shapes))
    roles = [_role(values, argument, arrays[argument]) for argument, values in given.items()]
    inputs = Inputs(table, roles, missing, pooled="proxy_sets[0]" in arrays, collinear=collinear)
    design = inputs.with_extras(weights, absorb).with_offsets(offset, exposure).design()
    warn_of_lost_levels(design.schema.losses)
    return design


def as_columns(values: Any, argument: str) -> Floats | pd.DataFrame:
    """Give unlabelled numbers as a matrix, without a copy if they are floats, and else a frame."""
    if type(values) is np.ndarray and values.dtype == np.float64 and values.ndim in (1, 2):
        return values[:, None] if values.ndim == 1 else values
    if columns.library_of(values) == "dask":
        raise DataError(f"`{argument}` is a Dask collection. Pass its frame to `from_formula`.")
    if columns.is_table(values):
        return columns.as_frame(values, argument)
    if isinstance(values, pd.Series | pd.Index | pd.api.extensions.ExtensionArray) or (
        columns.library_of(values) == "polars"
    ):
        return columns.as_series(values, argument).to_frame()
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    try:
        array = np.asarray(values)
    except ValueError:
        raise DataError(f"The rows of `{argument}` differ in length.") from None
    if array.ndim not in (1, 2):
        raise DataError(
            f"`{argument}` must be a column or a dense matrix with a row for each case."
        )
    if array.dtype.kind in "US" and not isinstance(values, np.ndarray):
        array = np.asarray(values, dtype=object)
    array = array[:, None] if array.ndim == 1 else array
    return (
        array.astype(np.float64, copy=False) if array.dtype.kind in "biuf" else pd.DataFrame(array)
    )


def is_labelled(values: Floats | pd.DataFrame) -> bool:
    """Say whether the columns have names, as opposed to pandas' default numbers."""
    return isinstance(values, pd.DataFrame) and list(values.columns) != list(range(values.shape[1]))


def as_matrix(values: Floats | pd.DataFrame, names: list[str]) -> Floats:
    if isinstance(values, np.ndarray):
        return values
    if all(dtype == np.float64 for dtype in values.dtypes):
        return values.to_numpy()
    numbers = [columns.as_numbers(values.iloc[:, i], name) for i, name in enumerate(names)]
    return np.array(numbers).T


def _default_names(values: Floats | pd.DataFrame, argument: str) -> list[str]:
    """Name columns as statsmodels does: y, and const, x1, x2."""
    # The columns of pooled sets are w1_1, w1_2, w2_1 and so on.
    prefix = PREFIXES.get(argument) or f"w{int(argument.partition('[')[2][:-1]) + 1}_"
    width = values.shape[1]
    if argument == "endog" and width == 1:
        return [prefix]
    names = [f"{prefix}{number}" for number in range(1, width + 1)]
    array = values if isinstance(values, np.ndarray) else values.to_numpy()
    if argument == "exog" and len(array) and array.dtype.kind == "f":
        for column, first in enumerate(array[0].tolist()):
            if first == 1 == array[-1, column] and (array[:, column] == 1).all():
                return [*names[:column], "const", *names[column:-1]]
    return names


def _role(values: Floats | pd.DataFrame, argument: str, original: Any) -> Role:
    if not values.shape[1]:
        raise DataError(f"`{argument}` has no columns.")
    named = is_labelled(values)
    names = [str(c) for c in values.columns] if named else _default_names(values, argument)  # type: ignore[union-attr]
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise DataError(
            f"`{argument}` has more than one column named {twice!r}. Rename or drop one."
        )
    may_hold_factors = isinstance(values, pd.DataFrame) and any(
        t.kind != "f" for t in values.dtypes
    )
    if argument not in ("endog", "exog") and may_hold_factors:
        series = dict(pd.DataFrame(values).set_axis(names, axis=1).items())
        if any(columns.kind_of(column) in ("category", "text") for column in series.values()):
            encoder = Encoder(
                tuple(Term(name, 1.0, (name,)) for name in names),
                {name: Expression(name, True, (name,)) for name in names},
            )
            copies = {name: s.copy() for name, s in series.items()}
            return FormulaRole(encoder, copies, len(values))
    labelled = named or isinstance(original, pd.Series | pd.DataFrame)
    described = Columns.plain(names, labelled, named)
    return ArrayRole.of(Part(described, as_matrix(values, names)))
