"""One model's outcome and regressors, on another model's rows and with its proxies."""

from dataclasses import replace

import numpy as np

from anchorstats.core.rows import Floats, Rows
from anchorstats.data.absorb import demean
from anchorstats.data.design import Design
from anchorstats.data.remote import RemoteDesign
from anchorstats.data.roles import FormulaRole
from anchorstats.data.schema import Columns, Schema
from anchorstats.errors import DataError, quoted


def borrow_anchors(schema: Schema, judge: Design, training: Design | None) -> Design:
    """Join this schema's outcome and regressors to the judge's rows and proxies.

    Columns are rebuilt from the judge's table, or matched by name. Failing that, a judge with the
    same outcomes is on the training rows. Only on other rows are columns matched by position.
    """
    if isinstance(judge, RemoteDesign):
        return judge.with_predictors_of(schema)
    rows = judge.local("Judging by this model")[1]
    own = training.given if training is not None and same_outcomes(training, judge) else None
    matrices = []
    for position, (described, other) in enumerate(
        zip(schema.roles[:2], judge.schema.roles, strict=False)
    ):
        theirs = _predictors(rows)[position]
        matrix = _rebuilt(described, judge)
        if matrix is None:
            matrix = _by_name(described, other, theirs)
        if matrix is None and own is not None:
            matrix = _predictors(own)[position]
        if matrix is None:
            if (described.named and other.named) or len(described.names) != len(other.names):
                raise DataError(
                    f"The model that judges has the columns {quoted(other.names)}, from which this "
                    f"fit's {quoted(described.names)} cannot be rebuilt. Pass a table in `on=`."
                )
            matrix = theirs
        matrices.append(matrix)
    rows = replace(rows, outcome=matrices[0][:, 0], regressors=matrices[1])
    return with_predictors(judge, schema, rows)


def with_predictors(judge: Design, schema: Schema, rows: Rows) -> Design:
    """Give the judge's design with another outcome and other regressors."""
    merged = replace(judge.schema, outcome=schema.outcome, regressors=schema.regressors)
    source = rows if judge.absorbed is None else demean(rows, judge.absorbed.codes)[0]
    return replace(judge, schema=merged, source=source, given=rows)


def same_outcomes(first: Design, second: Design) -> bool:
    if first.given is None or second.given is None:
        return False
    return np.array_equal(first.given.outcome, second.given.outcome)


def _predictors(rows: Rows) -> list[Floats]:
    return [rows.outcome[:, None], rows.regressors]


def _rebuilt(described: Columns, judge: Design) -> Floats | None:
    """Encode a formula's part anew: the judge's own matrix has its own transforms and levels."""
    inputs, encoder = judge.local("Judging by this model")[0], described.encoder
    role = inputs.roles[0]
    if encoder is None or not isinstance(role, FormulaRole):
        return None
    known = role.variables
    variables = {
        name: known[name] if name in known else inputs.table.column(name, "on")[1]
        for name in encoder.variables
    }
    own = FormulaRole(encoder, variables, inputs.table.size)
    keep = None if judge.kept is None else np.isin(np.arange(own.n), judge.kept)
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
