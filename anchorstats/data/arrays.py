"""Designs from arrays and pandas objects."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from anchorstats.data import columns
from anchorstats.data.columns import UserData
from anchorstats.data.design import Design, Inputs
from anchorstats.data.families import GAUSSIAN
from anchorstats.data.losses import warn_of_lost_levels
from anchorstats.data.roles import ArrayRole, FormulaRole, Role
from anchorstats.data.schema import Columns, Part
from anchorstats.data.table import Table
from anchorstats.data.terms.encoder import Encoder, Term
from anchorstats.data.terms.expressions import Expression
from anchorstats.errors import DataError
from anchorstats.numerics.arrays import Floats

# How each argument's columns are named if they have no names.
PREFIXES = {"endog": "y", "exog": "x", "anchors": "a", "proxies": "w", "second_proxies": "z"}


def design_from_arrays(
    arrays: Mapping[str, UserData],
    weights: object,
    absorb: object,
    missing: str,
    collinear: str = "raise",
    *,
    offset: object = None,
    exposure: object = None,
    family: str = GAUSSIAN,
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
    pooled = "proxy_sets[0]" in arrays
    inputs = Inputs(table, roles, missing, pooled=pooled, collinear=collinear, family=family)
    design = inputs.with_extras(weights, absorb).with_offsets(offset, exposure).design()
    warn_of_lost_levels(design.schema.losses)
    return design


def as_columns(values: UserData, argument: str) -> Floats | pd.DataFrame:
    """Give unlabelled numbers as a matrix, without a copy if they are floats, and else a frame."""
    if type(values) is np.ndarray and values.dtype == np.float64 and values.ndim in (1, 2):
        return values[:, None] if values.ndim == 1 else values
    if columns.library_of(values) == "dask":
        raise DataError(f"`{argument}` is a Dask collection. Pass its frame to `from_formula`.")
    if columns.is_table(values):
        return columns.as_frame(values, argument)
    is_pandas = isinstance(values, pd.Series | pd.Index | pd.api.extensions.ExtensionArray)
    if is_pandas or columns.library_of(values) == "polars":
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
        # numpy turns all of a list into text if any of it is, the numbers too.
        array = np.asarray(values, dtype=object)
    if array.ndim == 1:
        array = array[:, None]
    if array.dtype.kind in "biuf":
        return array.astype(np.float64, copy=False)
    return pd.DataFrame(array)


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
    width = values.shape[1]
    prefix = _prefix(argument)
    if argument == "endog" and width == 1:
        return [prefix]
    names = [f"{prefix}{number}" for number in range(1, width + 1)]
    if argument == "exog":
        constant = _column_of_ones(np.asarray(values))
        if constant is not None:
            # The constant takes no number.
            return [*names[:constant], "const", *names[constant:-1]]
    return names


def _prefix(argument: str) -> str:
    if argument in PREFIXES:
        return PREFIXES[argument]
    # The columns of pooled sets are w1_1, w1_2, w2_1 and so on.
    position = int(argument.removeprefix("proxy_sets[").removesuffix("]"))
    return f"w{position + 1}_"


def _column_of_ones(array: np.ndarray) -> int | None:
    if not len(array) or array.dtype.kind != "f":
        return None
    for column, first in enumerate(array[0].tolist()):
        # A look at the two ends saves reading most columns.
        if first == 1 and array[-1, column] == 1 and (array[:, column] == 1).all():
            return column
    return None


def _role(values: Floats | pd.DataFrame, argument: str, original: object) -> Role:
    if not values.shape[1]:
        raise DataError(f"`{argument}` has no columns.")
    named = is_labelled(values)
    if isinstance(values, pd.DataFrame) and named:
        names = [str(label) for label in values.columns]
    else:
        names = _default_names(values, argument)
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise DataError(
            f"`{argument}` has more than one column named {twice!r}. Rename or drop one."
        )
    is_proxies = argument not in ("endog", "exog")
    if is_proxies and isinstance(values, pd.DataFrame) and _holds_factors(values):
        return _with_dummies(values.set_axis(names, axis=1))
    labelled = named or isinstance(original, pd.Series | pd.DataFrame)
    described = Columns.plain(names, labelled=labelled, named=named)
    return ArrayRole.of(Part(described, as_matrix(values, names)))


def _holds_factors(frame: pd.DataFrame) -> bool:
    if all(dtype.kind == "f" for dtype in frame.dtypes):
        return False  # The usual case, and quicker to see.
    return any(columns.kind_of(column) in ("category", "text") for _, column in frame.items())


def _with_dummies(frame: pd.DataFrame) -> FormulaRole:
    """Read the columns as the terms of a formula, which turns the factors into dummies."""
    encoder = Encoder(
        terms=tuple(Term(name, scale=1.0, factors=(name,)) for name in frame.columns),
        expressions={name: Expression.of_column(name) for name in frame.columns},
    )
    copies = {name: column.copy() for name, column in frame.items()}
    return FormulaRole(encoder, copies, len(frame))
