"""The part "rows" of a record: the model matrices, with their weights, levels and index.

"offset" is the offset plus the log of any exposure. A linear fit's "outcome" is already less that.
"""

from dataclasses import replace

from anchorstats.data.design import Design, Inputs
from anchorstats.data.offsets import Offsets
from anchorstats.data.roles import ArrayRole, Role
from anchorstats.data.schema import Part, Schema
from anchorstats.data.table import Table
from anchorstats.numerics.arrays import Floats, Ints
from anchorstats.storage.records import Record, fields


def write_rows(design: Design) -> Record:
    """Format 1 had places for two sets of proxies and one absorbed factor. The rest are further."""
    rows = design.rows
    codes = () if design.absorbed is None else design.absorbed.codes
    return {
        **fields(rows, ("outcome", "regressors", "weights", "levels", "offset")),
        "anchors": rows.proxies[0],
        "second": rows.proxies[1] if len(rows.proxies) > 1 else None,
        "further": list(rows.proxies[2:]),
        "absorbed": codes[0] if codes else None,
        "further_absorbed": list(codes[1:]),
        "index": design.index,
    }


def saved_proxies(saved: Record) -> tuple[Floats, ...]:
    """Give the matrix of each set of proxies."""
    matrices = [saved["anchors"], saved["second"], *saved.get("further", ())]
    return tuple(matrix for matrix in matrices if matrix is not None)


def saved_absorbed_codes(saved: Record) -> tuple[Ints, ...]:
    """Give the rows' levels in each absorbed factor."""
    if saved["absorbed"] is None:
        return ()
    return (saved["absorbed"], *saved.get("further_absorbed", ()))


def design_of_saved_rows(saved: Record, schema: Schema, dropped: dict[str, int]) -> Design:
    """Build a design as if the matrices had been passed as arrays, which checks them again."""
    offset = saved.get("offset")
    observed = saved["outcome"]
    if schema.is_linear and offset is not None:
        # Inputs hold the outcome as the user gave it, and take the offset out themselves.
        observed = observed + offset
    matrices = [observed[:, None], saved["regressors"], *saved_proxies(saved)]
    roles: list[Role] = []
    for described, matrix in zip(schema.roles, matrices, strict=False):
        codes = saved["levels"] if described.factor else None
        roles.append(ArrayRole.of(Part(described, matrix, codes)))
    inputs = Inputs(
        table=Table(n=len(saved["index"]), index=saved["index"]),
        roles=roles,
        missing=schema.missing,
        formula=schema.formula,
        weights=None if schema.weights is None else (schema.weights, saved["weights"]),
        absorb=tuple(zip(schema.absorb, saved_absorbed_codes(saved), strict=False)),
        dropped=dropped,
        losses=schema.losses,
        offsets=Offsets(offset=schema.offset, exposure=schema.exposure, total=offset),
        family=schema.family,
    )
    design = inputs.design()
    # Adding the offset and taking it out again would leave rounding in the outcome.
    rows = replace(design.rows, outcome=saved["outcome"]) if schema.has_offset else design.rows
    return replace(design, schema=schema, source=rows)
