"""One model's outcome and regressors, on another model's rows and with its proxies."""

import numpy as np

from anchorstats.core.rows import Floats, Rows
from anchorstats.data.design import Design, RemoteDesign
from anchorstats.data.roles import FormulaRole
from anchorstats.data.schema import Columns, Schema
from anchorstats.errors import DataError, quoted


def borrow_anchors(schema: Schema, other: Design, training: Design | None) -> Design:
    """Join this schema's outcome and regressors to another design's rows and proxies.

    Columns are rebuilt from its table, or matched by name. Failing that, a design with the
    same outcomes is on the training rows. Only on other rows are columns matched by position.
    """
    if isinstance(other, RemoteDesign):
        return other.with_predictors_of(schema)
    rows = other.local("Judging by this model")[1]
    own = training.rows if training is not None and same_outcomes(training, other) else None
    matrices = []
    for position, (described, columns) in enumerate(
        zip(schema.roles[:2], other.schema.roles, strict=False)
    ):
        theirs = _predictors(rows)[position]
        matrix = _rebuilt(described, other)
        if matrix is None:
            matrix = _by_name(described, columns, theirs)
        if matrix is None and own is not None:
            matrix = _predictors(own)[position]
        if matrix is None:
            if (described.named and columns.named) or len(described.names) != len(columns.names):
                raise DataError(
                    f"The model that judges has the columns {quoted(columns.names)}, from which "
                    f"this fit's {quoted(described.names)} cannot be rebuilt. Pass a table in "
                    "`on=`."
                )
            matrix = theirs
        matrices.append(matrix)
    return other.with_predictors(schema, matrices[0][:, 0], matrices[1])


def same_outcomes(first: Design, second: Design) -> bool:
    in_memory = first.inputs is not None and second.inputs is not None
    return in_memory and np.array_equal(first.rows.outcome, second.rows.outcome)


def _predictors(rows: Rows) -> list[Floats]:
    return [rows.outcome[:, None], rows.regressors]


def _rebuilt(described: Columns, other: Design) -> Floats | None:
    """Encode a formula's part anew: the other's matrix has its own transforms and levels."""
    inputs, encoder = other.local("Judging by this model")[0], described.encoder
    role = inputs.roles[0]
    if encoder is None or not isinstance(role, FormulaRole):
        return None
    known = role.variables
    variables = {
        name: known[name] if name in known else inputs.table.column(name, "on")[1]
        for name in encoder.variables
    }
    own = FormulaRole(encoder, variables, inputs.table.size)
    keep = None if other.kept is None else np.isin(np.arange(own.n), other.kept)
    matrix = own.build(keep, False).matrix
    if np.isnan(matrix).any():
        raise DataError(f"The model that judges keeps rows that miss {quoted(own.gaps())}.")
    return matrix


def _by_name(described: Columns, other: Columns, matrix: Floats) -> Floats | None:
    """Pick columns by the user's names, unless what a name means was learnt from the rows."""
    encoders = [e for e in (described.encoder, other.encoder) if e is not None]
    learnt = any(e.levels or any(x.learns for x in e.expressions.values()) for e in encoders)
    if learnt or not (described.named and other.named):
        return None
    if not set(described.names) <= set(other.names):
        return None
    return matrix[:, [other.names.index(name) for name in described.names]]
