"""The absorbed effects of a fit that is adapted: those of the new rows, and how they all move."""

from dataclasses import dataclass, replace

import numpy as np

from anchorstats.data.absorbed import positions_among
from anchorstats.data.design import Design
from anchorstats.data.schema import Absorbed
from anchorstats.errors import DataError, UnseenLevelError, quoted
from anchorstats.fitting.adapting.absorbed import effect_for_new_level, only_new_level
from anchorstats.fitting.record import FitRecord
from anchorstats.fixed_effects.demeaning import check_identified
from anchorstats.numerics.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Levels:
    """The original fit's `effects`, and their sums `of_rows` at the new site.

    If the site is a new level, it is the last of the factor at `new_factor`, whose other effects
    have this `variance`. The defaults are those of a fit that absorbs nothing.
    """

    factors: tuple[Absorbed, ...] = ()
    effects: Floats | None = None
    null_vector: Floats | None = None
    of_rows: Floats | float = 0.0
    new_factor: int | None = None
    variance: float = 0.0


def levels_at_site(record: FitRecord, design: Design) -> Levels:
    """Look up the new rows' levels, and add the site itself if it is a new one."""
    if record.effects is None or design.absorbed is None:
        return Levels()
    earlier = record.adaptation
    if earlier is None:
        levels = Levels(record.schema.absorb, record.effects, record.null_vector)
        levels = _with_any_new_level(levels, design)
    else:
        levels = Levels(
            factors=record.schema.absorb,
            effects=earlier.effects_before,
            null_vector=record.null_vector,
            new_factor=earlier.new_factor,
        )
    positions = positions_among(levels.factors, design.schema.absorb)
    _check_known(design, positions)
    if levels.null_vector is not None:
        names = record.schema.absorbed_names
        check_identified(design.absorbed, levels.null_vector[positions], names)
    assert levels.effects is not None
    of_rows = design.absorbed.sum_of(levels.effects[positions])
    if levels.new_factor is None:
        return replace(levels, of_rows=of_rows)

    factor = levels.factors[levels.new_factor]
    if design.schema.absorb[levels.new_factor].levels != factor.levels[-1:]:
        raise DataError(
            f"This fit was adapted to the level {factor.levels[-1]!r} of {factor.name!r}, and "
            "these rows have another. Adapt the original fit to each site by itself."
        )
    _, variance = effect_for_new_level(levels.effects[_span(levels, levels.new_factor)][:-1])
    return replace(levels, of_rows=of_rows, variance=variance)


def _with_any_new_level(levels: Levels, design: Design) -> Levels:
    assert levels.effects is not None and design.absorbed is not None
    positions = positions_among(levels.factors, design.schema.absorb)
    known = np.where(positions < 0, np.nan, levels.effects[positions])
    new = only_new_level(design.absorbed, known)
    if new is None:
        return levels
    span = _span(levels, new.factor)
    factors = list(levels.factors)
    with_site = factors[new.factor].levels + design.schema.absorb[new.factor].levels
    factors[new.factor] = replace(factors[new.factor], levels=with_site)
    mean, _ = effect_for_new_level(levels.effects[span])
    null_vector = levels.null_vector
    if null_vector is not None:
        null_vector = np.insert(null_vector, span.stop, null_vector[span].mean())
    effects = np.insert(levels.effects, span.stop, mean)
    return Levels(tuple(factors), effects, null_vector, new_factor=new.factor)


def _check_known(design: Design, positions: Ints) -> None:
    assert design.absorbed is not None
    for factor, own in zip(design.schema.absorb, design.absorbed.split(positions), strict=True):
        unseen = [level for level, at in zip(factor.levels, own, strict=True) if at < 0]
        if unseen:
            raise UnseenLevelError(
                f"Column {factor.name!r} has levels that training never saw: {quoted(unseen)}. "
                "`adapt` can estimate the effect of one new level, which all the rows must have. "
                "Adapt to each site by itself."
            )


def _span(levels: Levels, factor: int) -> slice:
    """Say where one factor's levels stand among those of all."""
    sizes = [len(described.levels) for described in levels.factors]
    start = sum(sizes[:factor])
    return slice(start, start + sizes[factor])


def with_moved_effects(record: FitRecord, levels: Levels, centre: Floats) -> FitRecord:
    """Put the change in the level into the effects, as a model with no constant must."""
    adaptation = record.adaptation
    if levels.effects is None or adaptation is None:
        return record
    effects = levels.effects.copy()
    span = _span(levels, levels.new_factor or 0)
    # The slopes turn about the new rows' centre, and the effects make up for that.
    effects[span] -= centre @ (record.coefficients.params - adaptation.before.params)
    if levels.new_factor is None:
        effects[span] += adaptation.level
    else:
        effects[span.stop - 1] += adaptation.level
    schema = replace(record.schema, absorb=levels.factors)
    return replace(record, schema=schema, effects=effects, null_vector=levels.null_vector)
