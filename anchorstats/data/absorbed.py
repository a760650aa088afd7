"""Reads `absorb=`: one factor or several, each a column or the cells of some columns."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from anchorstats.data import columns
from anchorstats.data.losses import without_lost_levels
from anchorstats.data.schema import Absorbed, Schema
from anchorstats.data.table import Table
from anchorstats.data.terms.values import used_levels
from anchorstats.errors import DataError, OptionError
from anchorstats.fixed_effects.factors import Factors
from anchorstats.numerics.arrays import Bools, Ints

MOST_FACTORS = 10
# Each factor with all its levels, and each row's code, which is -1 if it is missing.
Coded = tuple[tuple[Absorbed, Ints], ...]


def read_absorbed(table: Table, given: Any) -> Coded:
    """Read names, values, or the factors of a fit, whose columns are then looked up."""
    is_trained = isinstance(given, tuple) and all(isinstance(part, Absorbed) for part in given)
    parts = list(given) if is_trained else columns.split(given, table.n, MOST_FACTORS)
    if not parts:
        raise OptionError("`absorb=` is empty. For no fixed effects, leave it out.")
    arguments = ["absorb"] if len(parts) == 1 else [f"absorb[{i}]" for i in range(len(parts))]
    coded = tuple(map(_read_factor, [table] * len(parts), parts, arguments))
    keys = [factor.key for factor, _ in coded]
    if twice := [factor.name for factor, _ in coded if keys.count(factor.key) > 1]:
        raise OptionError(f"`absorb=` has {twice[0]!r} twice.")
    return coded


def _read_factor(table: Table, given: Any, argument: str) -> tuple[Absorbed, Ints]:
    crossed: Sequence[str] = ()
    if isinstance(given, Absorbed):
        given, crossed = given.name, given.crossed
    elif isinstance(given, str) and table.frame is not None and not table.has_column(given):
        if "+" in given or "^" in given:
            raise DataError(
                f"The data have no column {given!r}. For several factors give a list of names, and "
                "for the cells of two columns join their names with a colon."
            )
        crossed = tuple(name.strip() for name in given.split(":")) if ":" in given else ()
    if not crossed:
        extra, series = table.column(given, argument)
        codes, levels = columns.factorize(series)
        return Absorbed(extra.name, extra.is_column, tuple(levels)), codes.copy()
    codes, cells = np.zeros(table.size, np.int64), [tuple[Any, ...]()]
    for name in crossed:
        own, levels = columns.factorize(table.column(name, argument)[1])
        pairs = pd.arrays.IntegerArray(codes * len(levels) + own, (codes < 0) | (own < 0))
        codes, distinct = pd.factorize(pairs, sort=True)
        cells = [(*cells[pair // len(levels)], levels[pair % len(levels)]) for pair in distinct]
    return Absorbed(":".join(crossed), True, tuple(cells), tuple(crossed)), codes


def _in_order_of(trained: Sequence[Absorbed], coded: Coded) -> Coded:
    """Match factors with training's by name. Under other names, they go by position."""
    by_key = {factor.key: (factor, codes) for factor, codes in coded}
    if set(by_key) != {factor.key for factor in trained}:
        return coded
    return tuple((by_key[old.key][0].spelt_as(old), by_key[old.key][1]) for old in trained)


def singletons(coded: Coded, keep: Bools, known: Sequence[Absorbed]) -> Bools:
    """Mark the rows that are alone in a level, or become so once those go. `known` levels stay."""
    coded = _in_order_of(known, coded)
    seen = [frozenset(factor.levels) for factor in known] if len(known) == len(coded) else []
    is_new = [
        np.array([level not in seen[i] for level in factor.levels], bool) if seen else True
        for i, (factor, _) in enumerate(coded)
    ]
    left, count = keep.copy(), None
    while count != (count := np.count_nonzero(left)):
        for (factor, codes), new in zip(coded, is_new, strict=True):
            alone = (columns.level_counts(codes[left], len(factor.levels)) == 1) & new
            left &= ~np.append(alone, False)[codes]
    return keep & ~left


def on_rows(coded: Coded, keep: Bools) -> tuple[tuple[Absorbed, ...], Factors]:
    """Give the factors with the levels that some rows have, and those rows' codes."""
    described, kept = [], []
    for factor, codes in coded:
        counts = columns.level_counts(codes[keep], len(factor.levels))
        levels = used_levels(factor.name, list(factor.levels), counts, True)
        for position, name in enumerate(factor.crossed):
            columns.check_levels(name, list(dict.fromkeys(cell[position] for cell in levels)))
        described.append(replace(factor, levels=levels))
        kept.append((np.cumsum(counts > 0) - 1)[codes[keep]])
    return tuple(described), Factors(tuple(kept), tuple(len(f.levels) for f in described))


def as_trained(schema: Schema, frame: pd.DataFrame, given: Any) -> tuple[Bools, Factors]:
    """Mark the new rows that have all their levels, and give their codes among training's."""
    trained, table = schema.absorb, Table(len(frame), frame.index, frame)
    for factor in trained if given is None else ():
        if absent := [name for name in factor.variables if not table.has_column(name)]:
            raise DataError(
                f"The model absorbs {absent[0]!r}, so a prediction needs each row's level. Add "
                "that column, or pass the levels as `absorb=`."
            )
    coded = read_absorbed(table, tuple(trained) if given is None else given)
    coded = _in_order_of(trained, coded)
    if len(coded) != len(trained):
        raise OptionError(f"`absorb=` needs a column for each of the {len(trained)} factors.")
    codes = []
    for old, (new, own) in zip(trained, coded, strict=True):
        present = without_lost_levels(old.name, new.levels, own, schema.losses.levels)
        codes.append(columns.recode(old.name, present, new.levels, old.levels))
    complete = np.min(codes, axis=0) >= 0
    return complete, Factors(tuple(codes), tuple(len(f.levels) for f in trained)).take(complete)


def positions_among(trained: Sequence[Absorbed], other: Sequence[Absorbed]) -> Ints:
    """Find each of other rows' levels among all of training's, or give -1 if it is new."""
    positions, start = [], 0
    for old, new in zip(trained, other, strict=True):
        known = {level: position for position, level in enumerate(old.levels, start)}
        spelt, start = set(map(_spelt, known)), start + len(known)
        if retyped := [x for x in new.levels if x not in known and _spelt(x) in spelt]:
            raise DataError(
                f"Column {new.name!r} has levels such as {retyped[0]!r}, which training saw as "
                "another type. Convert the column."
            )
        positions += [known.get(level, -1) for level in new.levels]
    return np.array(positions, dtype=np.int64)


def _spelt(level: Any) -> str:
    return ":".join(map(str, level)) if isinstance(level, tuple) else str(level)
