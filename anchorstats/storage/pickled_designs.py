"""A model's rows in a pickle.

A saved file holds only the model matrices. A pickle adds what they were made from, the user's table
or Dask data frame, so that a later call can still name a column, as in `backtest("site")`.
"""

from dataclasses import replace

from anchorstats.data.checksum import Checksum
from anchorstats.data.design import Design, Inputs
from anchorstats.data.offsets import NO_OFFSETS, Offsets
from anchorstats.data.roles import ArrayRole, FormulaRole, Role
from anchorstats.data.schema import Absorbed, Extra, Part, Schema
from anchorstats.data.table import Table
from anchorstats.fixed_effects.factors import Factors
from anchorstats.numerics.rows import Rows
from anchorstats.storage import schemas
from anchorstats.storage.records import Record, fields
from anchorstats.storage.rows import saved_absorbed_codes, saved_proxies, write_rows
from anchorstats.storage.schemas import Context

_TABLE = ("n", "index", "frame", "subset")
_INPUTS = ("missing", "formula", "dropped", "excluded", "pooled", "collinear")
_FORMULA_ROLE = ("variables", "n", "is_regressors", "absorbs")


def write_design(design: Design) -> Record:
    """Describe a design, less its schema. Its arrays and tables are not copied."""
    if not design.in_memory:
        return {"dropped": design.dropped, "dask": _write_partitions(design)}
    inputs, _ = design.local("Pickling the rows")
    return {
        "dropped": design.dropped,
        "rows": write_rows(design),
        "kept": design.kept,
        "inputs": _write_inputs(inputs),
    }


def read_design(saved: Record, schema: Schema, context: Context) -> Design:
    """Restore a design as it was, without running its formula again."""
    if "dask" in saved:
        return _read_dask_design(saved["dask"], schema, saved["dropped"])
    rows = saved["rows"]
    source = Rows(
        regressors=rows["regressors"],
        outcome=rows["outcome"],
        proxies=saved_proxies(rows),
        weights=rows["weights"],
        levels=rows["levels"],
        n_levels=max(len(schema.anchors.levels), 1),
        offset=rows.get("offset"),
    )
    absorbed = None
    if schema.absorb:
        sizes = tuple(len(factor.levels) for factor in schema.absorb)
        absorbed = Factors(codes=saved_absorbed_codes(rows), sizes=sizes)
    return Design(
        schema=schema,
        source=source,
        dropped=saved["dropped"],
        inputs=_read_inputs(saved["inputs"], schema.family, context),
        kept=saved["kept"],
        absorbed=absorbed,
    )


def _write_inputs(inputs: Inputs) -> Record:
    weights = None
    if inputs.weights is not None:
        extra, values = inputs.weights
        weights = (schemas.write_extra(extra), values)
    return {
        **fields(inputs, _INPUTS),
        **schemas.write_losses(inputs.losses),
        "table": fields(inputs.table, _TABLE),
        "roles": [_write_role(role) for role in inputs.roles],
        "weights": weights,
        "offsets": _write_offsets(inputs.offsets),
        "absorb": [(schemas.write_absorbed(factor), codes) for factor, codes in inputs.absorb],
    }


def _read_inputs(saved: Record, family: str, context: Context) -> Inputs:
    weights = None
    if saved["weights"] is not None:
        extra, values = saved["weights"]
        weights = (Extra(**extra), values)
    return Inputs(
        **fields(saved, _INPUTS),
        losses=schemas.read_losses(saved),
        table=Table(**saved["table"]),
        roles=[_read_role(role, context) for role in saved["roles"]],
        weights=weights,
        offsets=_read_offsets(saved.get("offsets")),
        family=family,
        absorb=tuple((Absorbed(**factor), codes) for factor, codes in saved["absorb"]),
    )


def _write_offsets(offsets: Offsets) -> Record:
    return {
        **fields(offsets, ("total", "gaps")),
        "offset": schemas.write_extra(offsets.offset),
        "exposure": schemas.write_extra(offsets.exposure),
    }


def _read_offsets(saved: Record | None) -> Offsets:
    if saved is None:
        return NO_OFFSETS
    return Offsets(
        **fields(saved, ("total", "gaps")),
        offset=schemas.read_extra(saved["offset"]),
        exposure=schemas.read_extra(saved["exposure"]),
    )


def _write_role(role: Role) -> Record:
    if isinstance(role, FormulaRole):
        return {**fields(role, _FORMULA_ROLE), "encoder": schemas.write_encoder(role.encoder)}
    assert isinstance(role, ArrayRole)
    matrix = role.part.matrix
    # If the user has since changed the array, the copy must go on saying so.
    checksum = None
    if role.may_change and role.checksum.changed_columns(matrix):
        checksum = fields(role.checksum, ("digest", "all_finite"))
    return {
        "columns": schemas.write_columns(role.part.columns),
        "matrix": matrix,
        "codes": role.part.codes,
        "may_change": role.may_change,
        "checksum": checksum,
    }


def _read_role(saved: Record, context: Context) -> Role:
    if "encoder" in saved:
        # A role's encoder has learnt nothing yet, so that it can learn again from fewer rows.
        untrained = replace(schemas.read_encoder(saved["encoder"], context), blocks=None)
        return FormulaRole(encoder=untrained, **fields(saved, _FORMULA_ROLE))
    part = Part(schemas.read_columns(saved["columns"], context), saved["matrix"], saved["codes"])
    role = ArrayRole.of(part, may_change=saved["may_change"])
    if saved["checksum"] is None:
        return role
    return replace(role, checksum=Checksum(**saved["checksum"]))


def _write_partitions(design: Design) -> Record:
    """Dask pickles its data frame as a recipe, so the rows stay where they are."""
    from anchorstats.data.dask.design import DaskDesign

    assert isinstance(design, DaskDesign)
    source = design.source
    return {"frame": source.frame, "seen": source.seen, "groups": source.reader.groups}


def _read_dask_design(saved: Record, schema: Schema, dropped: dict[str, int]) -> Design:
    from anchorstats.data.dask.design import DaskDesign, Partitions
    from anchorstats.data.dask.partitions import Reader

    reader = Reader(
        encoders=tuple(role.encoder for role in schema.roles if role.encoder is not None),
        missing=schema.missing,
        weights=None if schema.weights is None else schema.weights.name,
        widths=tuple(len(role.names) for role in schema.roles),
        groups=saved["groups"],
        offset=None if schema.offset is None else schema.offset.name,
        exposure=None if schema.exposure is None else schema.exposure.name,
        family=schema.family,
    )
    source = Partitions(frame=saved["frame"], reader=reader, seen=saved["seen"])
    return DaskDesign(schema=schema, source=source, dropped=dropped, inputs=None)
