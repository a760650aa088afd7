"""Says whether models take out the same fixed effects, as they must to share a set of shifts."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from anchorstats.data.design import Design
from anchorstats.data.schema import Schema
from anchorstats.errors import OptionError, quoted
from anchorstats.fitting.fit import Fit
from anchorstats.fixed_effects.factors import Factors
from anchorstats.numerics.arrays import Ints


def with_effects_of(fit: Fit, design: Design) -> Design:
    """Put the factors of the rows that judge a fit in the fit's own order and spelling."""
    order = _order(fit.record.schema, design.schema)
    if order is None:
        raise different_effects([fit.record.schema, design.schema])
    pairs = zip(order, fit.record.schema.absorb, strict=True)
    absorb = tuple(design.schema.absorb[position].spelt_as(own) for position, own in pairs)
    if design.absorbed is None or absorb == design.schema.absorb:
        return design
    schema = replace(design.schema, absorb=absorb)
    codes = design.absorbed.codes
    sizes = design.absorbed.sizes
    factors = Factors(tuple(codes[i] for i in order), tuple(sizes[i] for i in order))
    return replace(design, schema=schema, absorbed=factors)


def without_effects(design: Design) -> Design:
    """Keep a design's rows, to judge a fit that absorbs nothing."""
    return replace(design, schema=replace(design.schema, absorb=()), absorbed=None)


def differ_in_effects(fits: Sequence[Fit]) -> bool:
    return any(_differ(fit, fits[-1]) for fit in fits[:-1])


def different_effects(schemas: Sequence[Schema]) -> OptionError:
    absorbed = "; ".join(quoted(schema.absorbed_names) or "nothing" for schema in schemas)
    return OptionError(
        "To be judged over one set of shifts, with `lam`, `on=` or `folds=`, the models must agree "
        f"on `absorb=`. These absorb factors that differ: {absorbed}."
    )


def _order(own: Schema, other: Schema) -> list[int] | None:
    """Find each factor among another model's. Those that came as values may go by any name."""
    if sorted(own.absorbed_keys) == sorted(other.absorbed_keys):
        return list(map(other.absorbed_keys.index, own.absorbed_keys))
    may_agree = len(own.absorb) == len(other.absorb) and all(
        a.key == b.key or not (a.is_column and b.is_column)
        for a, b in zip(own.absorb, other.absorb, strict=True)
    )
    return list(range(len(own.absorb))) if may_agree else None


def _differ(first: Fit, second: Fit) -> bool:
    """Names can mislead. So compare the groups if the rows are the same, and else the levels."""
    order = _order(first.record.schema, second.record.schema)
    if order is None:
        return True
    if first.design is not None and second.design is not None:
        mine = first.design.absorbed
        theirs = second.design.absorbed
        if (
            mine
            and theirs
            and np.array_equal(first.design.rows.outcome, second.design.rows.outcome)
        ):
            in_my_order = [theirs.codes[position] for position in order]
            return not all(map(same_groups, mine.codes, in_my_order))
    for own, position in zip(first.record.schema.absorb, order, strict=True):
        other = second.record.schema.absorb[position]
        are_named_columns = own.is_column and other.is_column
        n_shared = len({*own.levels} & {*other.levels})
        if not are_named_columns and n_shared < min(len(own.levels), len(other.levels)):
            return True
    return False


def same_groups(first: Ints, second: Ints) -> bool:
    """Two codings group the rows alike if they agree once numbered in order of appearance."""
    return np.array_equal(pd.factorize(first)[0], pd.factorize(second)[0])
