"""Reads R's absorbed cells as crossed columns, so that `site:t` and `t:site` are one factor.

R sends such a factor under one name, with levels such as "a:1". A fit keeps that form, from which
R predicts. It takes Python's form only to be judged beside other fits.
"""

import re
from dataclasses import replace

from anchorstats.data.design import Design
from anchorstats.data.schema import Absorbed, Schema
from anchorstats.fitting.fit import Fit
from anchorstats.report.terms import read_name

# R puts a backslash before each colon or backslash within a column's own level.
_LEVEL = re.compile(r"((?:\\.|[^\\:])*):", re.DOTALL)


def as_crossed(factor: Absorbed) -> Absorbed:
    columns = tuple(part.text for part in read_name(factor.name, factor.name).parts)
    if len(columns) < 2:
        return factor
    cells = tuple(tuple(_LEVEL.findall(f"{level}:")) for level in factor.levels)
    # Otherwise it is one column with a colon in its name.
    if any(len(cell) != len(columns) for cell in cells):
        return factor
    return replace(factor, levels=cells, crossed=columns)


def with_crossed_effects(fit: Fit) -> Fit:
    schema = fit.record.schema
    is_from_r = schema.formula is not None and schema.regressors.encoder is None
    if not is_from_r or not schema.absorb:
        return fit
    schema = replace(schema, absorb=tuple(map(as_crossed, schema.absorb)))
    design = None if fit.design is None else _with_schema(fit.design, schema)
    return Fit(replace(fit.full_record(), schema=schema), design)


def _with_schema(design: Design, schema: Schema) -> Design:
    inputs = design.local("Fixed effects")[0]
    codes = [own_codes for _, own_codes in inputs.absorb]
    inputs = replace(inputs, absorb=tuple(zip(schema.absorb, codes, strict=True)))
    return replace(design, schema=schema, inputs=inputs)
