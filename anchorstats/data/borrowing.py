"""One model's outcome and regressors, on another model's rows and with its proxies."""

from dataclasses import replace

import numpy as np

from anchorstats.data.design import Design, Inputs, RemoteDesign, agree
from anchorstats.data.families import observed_outcome, outcome_to_fit
from anchorstats.data.offsets import read_offsets
from anchorstats.data.roles import FormulaRole
from anchorstats.data.schema import Columns, Schema
from anchorstats.errors import DataError, quoted
from anchorstats.numerics.arrays import Bools, Floats
from anchorstats.numerics.rows import Rows

# Positions among a schema's roles.
OUTCOME = 0
REGRESSORS = 1


def borrow_anchors(schema: Schema, other: Design, training: Design | None) -> Design:
    """Join this schema's outcome and regressors to another design's rows and proxies.

    Columns are rebuilt from its table, or matched by name. Failing that, a design with the
    same outcomes is on the training rows. Only on other rows are columns matched by position.
    """
    if isinstance(other, RemoteDesign):
        return other.with_predictors_of(schema)
    training_rows = None
    if training is not None and same_outcomes(training, other):
        training_rows = _as_observed(training)
    outcome = _matrix(schema, OUTCOME, other, training_rows)
    regressors = _matrix(schema, REGRESSORS, other, training_rows)
    offset = _offset(schema, other, training_rows)
    to_fit = outcome_to_fit(schema.family, outcome[:, 0], offset)
    return other.with_predictors(schema, to_fit, regressors, offset)


def _as_observed(design: Design) -> Rows:
    return replace(design.rows, outcome=observed_outcome(design.schema.family, design.rows))


def _matrix(schema: Schema, role: int, other: Design, training_rows: Rows | None) -> Floats:
    """Find one role's columns on the other design's rows, in the surest way that works."""
    described = schema.roles[role]
    rebuilt = _rebuilt(described, other)
    if rebuilt is not None:
        return rebuilt
    their_columns, their_matrix = _as_given(other, role)
    by_name = _by_name(described, their_columns, their_matrix)
    if by_name is not None:
        return by_name
    if training_rows is not None:
        return _role_of(training_rows, role)
    return _by_position(described, their_columns, their_matrix)


def _offset(schema: Schema, other: Design, training_rows: Rows | None) -> Floats | None:
    """Find a fit's offset on another design's rows.

    It comes from their table, or from training if they are the training rows. Failing both, the
    other model's own offset serves, as its columns do when they are matched by position.
    """
    if not schema.has_offset:
        return None
    table = _inputs(other).table
    names = [extra.name for extra in (schema.offset, schema.exposure) if extra is not None]
    if all(table.has_column(name) for name in names):
        total = read_offsets(
            table,
            offset=None if schema.offset is None else schema.offset.name,
            exposure=None if schema.exposure is None else schema.exposure.name,
        ).total
        assert total is not None
        offset = total[other.positions]
        if np.isnan(offset).any():
            raise DataError(f"The model that judges keeps rows that miss {quoted(names)}.")
        theirs = other.rows.offset
        if training_rows is None and theirs is not None and not agree(offset, theirs):
            raise DataError(
                f"The model that judges has an offset or exposure other than this fit's "
                f"{quoted(names)}, which its table also holds. Pass a table in `on=`, with the "
                "values that you mean under that name."
            )
        return offset
    if training_rows is not None:
        return training_rows.offset
    if other.rows.offset is None:
        raise DataError(
            f"The model that judges has no offset or exposure, and this fit needs {quoted(names)}. "
            "Give it one, or pass a table in `on=`."
        )
    return other.rows.offset


def same_outcomes(first: Design, second: Design) -> bool:
    if not first.in_memory or not second.in_memory:
        return False
    if first.rows.offset is None and second.rows.offset is None:
        return np.array_equal(first.rows.outcome, second.rows.outcome)
    # An offset that was taken out and put back leaves rounding.
    return agree(_as_observed(first).outcome, _as_observed(second).outcome)


def _inputs(design: Design) -> Inputs:
    inputs, _ = design.local("Judging by this model")
    return inputs


def _role_of(rows: Rows, role: int) -> Floats:
    return rows.outcome[:, None] if role == OUTCOME else rows.regressors


def _as_given(design: Design, role: int) -> tuple[Columns, Floats]:
    """Give a role's columns, with any that were dropped as collinear if they are still to hand."""
    described = design.schema.roles[role]
    if not described.omitted:
        return described, _role_of(_as_observed(design), role)
    part = _inputs(design).roles[role].build(_kept(design), sparse=False)
    return part.columns, part.matrix


def _kept(design: Design) -> Bools | None:
    if design.kept is None:
        return None
    return np.isin(np.arange(_inputs(design).table.size), design.kept)


def _rebuilt(described: Columns, other: Design) -> Floats | None:
    """Encode a formula's part anew: the other's matrix has its own transforms and levels."""
    inputs = _inputs(other)
    encoder = described.encoder
    role = inputs.roles[OUTCOME]
    if encoder is None or not isinstance(role, FormulaRole):
        return None
    variables = {}
    for name in encoder.variables:
        if name in role.variables:
            variables[name] = role.variables[name]
        else:
            _, variables[name] = inputs.table.column(name, "on")
    own = FormulaRole(encoder, variables, inputs.table.size)
    matrix = own.build(_kept(other), sparse=False).matrix
    if np.isnan(matrix).any():
        raise DataError(f"The model that judges keeps rows that miss {quoted(own.gaps())}.")
    return matrix


def _by_name(described: Columns, other: Columns, matrix: Floats) -> Floats | None:
    """Pick columns by the user's names, unless what a name means was learnt from the rows."""
    if _is_learnt(described) or _is_learnt(other):
        return None
    if not described.named or not other.named:
        return None
    if not set(described.names) <= set(other.names):
        return None
    return matrix[:, [other.names.index(name) for name in described.names]]


def _is_learnt(described: Columns) -> bool:
    """Say whether the columns depend on their rows, through a factor's levels or a transform."""
    encoder = described.encoder
    if encoder is None:
        return False
    if encoder.levels:
        return True
    return any(expression.learns for expression in encoder.expressions.values())


def _by_position(described: Columns, other: Columns, matrix: Floats) -> Floats:
    """Pick columns by where they stood before either model dropped any as collinear."""
    wanted = _positions(described)
    present = _positions(other)
    if not (described.named and other.named):
        if _full_width(other) == len(wanted) == len(present):
            return matrix
        if _full_width(other) == _full_width(described) and set(wanted) <= set(present):
            return matrix[:, [present.index(position) for position in wanted]]
    raise DataError(
        f"The model that judges has the columns {quoted(other.names)}, from which this fit's "
        f"{quoted(described.names)} cannot be rebuilt. Pass a table in `on=`."
    )


def _full_width(described: Columns) -> int:
    return len(described.names) + len(described.omitted)


def _positions(described: Columns) -> list[int]:
    return sorted(set(range(_full_width(described))) - set(described.omitted.values()))
