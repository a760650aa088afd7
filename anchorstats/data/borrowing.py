"""One model's outcome and regressors, on another model's rows and with its proxies."""

import numpy as np

from anchorstats.data.design import Design, RemoteDesign
from anchorstats.data.offsets import read_offsets
from anchorstats.data.roles import FormulaRole
from anchorstats.data.schema import Columns, Schema
from anchorstats.errors import DataError, quoted
from anchorstats.numerics.arrays import Bools, Floats
from anchorstats.numerics.rows import Rows


def borrow_anchors(schema: Schema, other: Design, training: Design | None) -> Design:
    """Join this schema's outcome and regressors to another design's rows and proxies.

    Columns are rebuilt from its table, or matched by name. Failing that, a design with the
    same outcomes is on the training rows. Only on other rows are columns matched by position.
    """
    if isinstance(other, RemoteDesign):
        return other.with_predictors_of(schema)
    own = training.rows if training is not None and same_outcomes(training, other) else None
    matrices = []
    for position, described in enumerate(schema.roles[:2]):
        matrix = _rebuilt(described, other)
        if matrix is None:
            columns, theirs = _as_given(other, position)
            matrix = _by_name(described, columns, theirs)
        if matrix is None and own is not None:
            matrix = _predictors(own)[position]
        if matrix is None:
            matrix = _by_position(described, columns, theirs)
        matrices.append(matrix)
    offset = _offset(schema, other, own)
    return other.with_predictors(schema, matrices[0][:, 0], matrices[1], offset)


def _offset(schema: Schema, other: Design, training_rows: Rows | None) -> Floats | None:
    """Find a fit's offset on another design's rows.

    It comes from their table, or from training if they are the training rows. Failing both, the
    other model's own offset serves, as its columns do when they are matched by position.
    """
    if not schema.has_offset:
        return None
    table = other.local("Judging by this model")[0].table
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
    in_memory = first.inputs is not None and second.inputs is not None
    return in_memory and np.array_equal(first.rows.outcome, second.rows.outcome)


def _predictors(rows: Rows) -> list[Floats]:
    return [rows.outcome[:, None], rows.regressors]


def _as_given(design: Design, position: int) -> tuple[Columns, Floats]:
    """Give a role's columns, with any that were dropped as collinear if they are still to hand."""
    inputs, rows = design.local("Judging by this model")
    if not design.schema.roles[position].omitted:
        return design.schema.roles[position], _predictors(rows)[position]
    part = inputs.roles[position].build(_kept(design), False)
    return part.columns, part.matrix


def _kept(design: Design) -> Bools | None:
    size = design.local("Judging by this model")[0].table.size
    return None if design.kept is None else np.isin(np.arange(size), design.kept)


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
    matrix = own.build(_kept(other), False).matrix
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


def _by_position(described: Columns, other: Columns, matrix: Floats) -> Floats:
    """Pick columns by where they stood before either model dropped any as collinear."""
    wanted, present = _positions(described), _positions(other)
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
