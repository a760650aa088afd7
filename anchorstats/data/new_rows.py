"""Reads other rows as the training rows were read."""

from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd

from anchorstats.data import columns, offsets
from anchorstats.data.arrays import as_columns, as_matrix, is_labelled
from anchorstats.data.design import Design, Inputs
from anchorstats.data.losses import LostLevels, without_lost_levels
from anchorstats.data.roles import ArrayRole, FormulaRole, Role, check_values
from anchorstats.data.schema import Columns, Part, Schema
from anchorstats.data.table import Table
from anchorstats.data.terms.values import Levels
from anchorstats.errors import DataError, OptionError, counted, quoted
from anchorstats.numerics.arrays import Floats


def variables_of(described: Columns) -> list[str]:
    """Name the columns of a table that a role is made from."""
    if described.encoder is not None:
        return described.encoder.variables
    if described.factor:
        return [*described.names, described.factor]
    return list(described.names)


def as_named_frame(
    described: Columns, data: columns.UserData, argument: str, by_position: bool
) -> pd.DataFrame:
    """Give data for one role as a frame whose columns can be looked up by name.

    Unnamed columns are taken in order if `by_position`. So are all, if training's had no names.
    """
    wanted = variables_of(described)
    if isinstance(data, pd.Series) and len(wanted) > 1 and set(data.index) & set(wanted):
        # One row, as `frame.iloc[0]` gives it.
        data = data.to_frame().T.infer_objects()
    values = as_columns(data, argument)
    frame = values if isinstance(values, pd.DataFrame) else pd.DataFrame(values, copy=False)
    if is_labelled(values) and (described.named or set(wanted) <= set(frame.columns)):
        return frame
    if not by_position and wanted:
        raise DataError(f"`{argument}` must be a table with the columns {quoted(wanted)}.")

    # The columns that were dropped as collinear may be there or not.
    full_width = len(wanted) + len(described.omitted)
    if np.ndim(data) == 1 and len(wanted) > 1:
        # For several columns, a flat list is one row, or none if it is empty.
        if not len(frame):
            frame = pd.DataFrame(columns=wanted)
        elif len(frame) in (len(wanted), full_width):
            frame = frame.T.reset_index(drop=True)
    if described.omitted and frame.shape[1] == full_width:
        frame = frame.drop(columns=frame.columns[list(described.omitted.values())])
    if not wanted:
        return frame
    if frame.shape[1] != len(wanted):
        raise DataError(
            f"`{argument}` has {counted(frame.shape[1], 'column')}, and the model needs "
            f"{len(wanted)}: {quoted(wanted)}."
        )
    return frame.set_axis(wanted, axis=1)


def read_part(
    described: Columns,
    frame: pd.DataFrame,
    argument: str | None = None,
    lost: tuple[LostLevels, ...] = (),
) -> Part:
    """Encode a role on new rows, with NaN, or a code of -1, where a value is missing or `lost`."""
    variables = _variables(described, frame, argument)
    if described.encoder is not None:
        values = described.encoder.evaluate(variables, len(frame))
        check_values(values)
        for text, value in values.items():
            if isinstance(value, Levels):
                present = without_lost_levels(text, value.labels, value.codes, lost)
                values[text] = replace(value, codes=present)
        matrix, codes = described.encoder.encode(values, len(frame))
        return Part(described, matrix, codes)
    codes = None
    if described.factor is not None:
        own_codes, own_levels = columns.factorize(variables.pop(described.factor))
        codes = columns.recode(described.factor, own_codes, own_levels, described.levels)
    matrix = as_matrix(pd.DataFrame(variables, index=frame.index), list(described.names))
    columns.check_finite(matrix, described.names)
    return Part(described, matrix, codes)


def _variables(
    described: Columns, frame: pd.DataFrame, argument: str | None
) -> dict[str, pd.Series]:
    def find(name: str) -> pd.Series:
        # The column that statsmodels' add_constant makes need not be added again.
        if name == "const" and described.encoder is None and not columns.has_column(frame, name):
            return pd.Series(1.0, frame.index)
        return columns.get_column(frame, name, argument)

    return {name: find(name) for name in variables_of(described)}


def read_offset(
    schema: Schema, frame: pd.DataFrame, offset: object = None, exposure: object = None
) -> Floats | None:
    """Give offset + log(exposure) for rows to predict, with NaN where either is missing.

    Each may be a column's name, its values, or one number for all rows. One that is not given
    comes from the column that the model was built with.
    """
    if offset is None:
        offset = offsets.column_in(frame, schema.offset, "offset")
    if exposure is None:
        exposure = offsets.column_in(frame, schema.exposure, "exposure")
    if isinstance(offset, Real):
        offset = np.full(len(frame), float(offset))
    if isinstance(exposure, Real):
        exposure = np.full(len(frame), float(exposure))
    table = Table.of(frame)
    return offsets.read_offsets(table, offset, exposure).total


def design_like(
    schema: Schema,
    data: object,
    weights: object = None,
    absorb: object = None,
    *,
    argument: str = "on",
    keeps_singletons: bool = False,
) -> Design:
    """Build a design on a table of other rows, which the user gave as `argument`.

    The outcome and the regressors are encoded as in training. The proxies keep their transforms,
    but their factors take the levels of the new rows.
    """
    if not all(role.named for role in schema.roles):
        raise OptionError(
            f"This model was built from arrays without names, so `{argument}=` cannot be a table. "
            "Pass a model of the other rows."
        )
    frame = columns.as_frame(data, argument)
    roles: list[Role] = []
    for position, described in enumerate(schema.roles):
        encoder = described.encoder
        if encoder is None:
            roles.append(ArrayRole.of(read_part(described, frame, argument)))
            continue
        is_proxies = position > 1
        if is_proxies:
            encoder = encoder.reopen()
        roles.append(FormulaRole(encoder, _variables(described, frame, argument), len(frame)))
    inputs = Inputs(
        table=Table.of(frame),
        roles=roles,
        missing=schema.missing,
        formula=schema.formula,
        known=schema.absorb,
        pooled=schema.pooled,
        family=schema.family,
        keeps_singletons=keeps_singletons,
    )
    offset, exposure = offsets.columns_in(frame, schema)
    inputs = inputs.with_offsets(offset, exposure)
    return inputs.with_extras(weights, absorb).design()
