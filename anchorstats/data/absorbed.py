"""Reads `absorb=`: one factor or several, each a column or the cells of some columns."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from anchorstats.data import columns
from anchorstats.data.columns import Level
from anchorstats.data.losses import without_lost_levels
from anchorstats.data.schema import Absorbed, Schema
from anchorstats.data.table import Table
from anchorstats.data.terms.values import used_levels
from anchorstats.data.text import check_levels
from anchorstats.errors import DataError, OptionError
from anchorstats.fixed_effects.factors import Factors
from anchorstats.numerics.arrays import Bools, Ints

# A longer list is taken for the values of one factor.
MOST_FACTORS = 10
# Each factor with all its levels, and each row's code, which is -1 if it is missing.
Coded = tuple[tuple[Absorbed, Ints], ...]


def read_absorbed(table: Table, given: object) -> Coded:
    """Read names, values, or the factors of a fit, whose columns are then looked up."""
    if isinstance(given, tuple) and all(isinstance(part, Absorbed) for part in given):
        parts = list(given)
    else:
        parts = columns.split(given, table.n, most=MOST_FACTORS)
    if not parts:
        raise OptionError("`absorb=` is empty. For no fixed effects, leave it out.")
    coded = []
    for position, part in enumerate(parts):
        argument = "absorb" if len(parts) == 1 else f"absorb[{position}]"
        coded.append(_read_factor(table, part, argument))
    keys = [factor.key for factor, _ in coded]
    for factor, _ in coded:
        if keys.count(factor.key) > 1:
            raise OptionError(f"`absorb=` has {factor.name!r} twice.")
    return tuple(coded)


def _read_factor(table: Table, given: object, argument: str) -> tuple[Absorbed, Ints]:
    crossed = _crossed_columns(table, given)
    if crossed:
        return _read_cells(table, crossed, argument)
    if isinstance(given, Absorbed):
        given = given.name
    extra, series = table.column(given, argument)
    codes, levels = columns.factorize(series)
    return Absorbed(extra.name, extra.is_column, tuple(levels)), codes.copy()


def _crossed_columns(table: Table, given: object) -> tuple[str, ...]:
    """Name the columns of a factor such as "site:year". A plain factor has none."""
    if isinstance(given, Absorbed):
        return given.crossed
    if not isinstance(given, str) or table.frame is None or table.has_column(given):
        return ()
    if "+" in given or "^" in given:
        raise DataError(
            f"The data have no column {given!r}. For several factors give a list of names, and "
            "for the cells of two columns join their names with a colon."
        )
    if ":" not in given:
        return ()
    return tuple(name.strip() for name in given.split(":"))


def _read_cells(table: Table, crossed: tuple[str, ...], argument: str) -> tuple[Absorbed, Ints]:
    """Make a factor of the combinations that occur, by splitting the cells by each column."""
    codes = np.zeros(table.size, np.int64)
    cells: list[tuple[Level, ...]] = [()]
    for name in crossed:
        _, column = table.column(name, argument)
        level_codes, levels = columns.factorize(column)
        # One integer stands for each pair of a cell so far and a level of this column.
        is_missing = (codes < 0) | (level_codes < 0)
        pairs = pd.arrays.IntegerArray(codes * len(levels) + level_codes, mask=is_missing)
        codes, distinct = pd.factorize(pairs, sort=True)
        split_cells = []
        for pair in distinct:
            cell, level = divmod(pair, len(levels))
            split_cells.append((*cells[cell], levels[level]))
        cells = split_cells
    factor = Absorbed(name=":".join(crossed), is_column=True, levels=tuple(cells), crossed=crossed)
    return factor, codes


def _in_order_of(trained: Sequence[Absorbed], coded: Coded) -> Coded:
    """Match factors with training's by name. Under other names, they go by position."""
    by_key = {factor.key: (factor, codes) for factor, codes in coded}
    if set(by_key) != {factor.key for factor in trained}:
        return coded
    ordered = []
    for old in trained:
        factor, codes = by_key[old.key]
        ordered.append((factor.spelt_as(old), codes))
    return tuple(ordered)


def singletons(coded: Coded, keep: Bools, known: Sequence[Absorbed]) -> Bools:
    """Mark the rows that are alone in a level, or become so once those go.

    Such a row is fitted exactly by its own effect. That is not so if the effect is `known` from
    training, so those levels' rows stay.
    """
    coded = _in_order_of(known, coded)
    is_new = [np.ones(len(factor.levels), dtype=bool) for factor, _ in coded]
    if len(known) == len(coded):
        for new, old, (factor, _) in zip(is_new, known, coded, strict=True):
            seen = frozenset(old.levels)
            new[:] = [level not in seen for level in factor.levels]

    left = keep.copy()
    while True:
        n_before = np.count_nonzero(left)
        for (factor, codes), new in zip(coded, is_new, strict=True):
            counts = columns.level_counts(codes[left], len(factor.levels))
            is_alone = (counts == 1) & new
            # The code -1, of a missing value, picks the last entry.
            left &= ~np.append(is_alone, False)[codes]
        if np.count_nonzero(left) == n_before:
            return keep & ~left


def on_rows(coded: Coded, keep: Bools) -> tuple[tuple[Absorbed, ...], Factors]:
    """Give the factors with the levels that some rows have, and those rows' codes."""
    described = []
    kept_codes = []
    for factor, codes in coded:
        counts = columns.level_counts(codes[keep], len(factor.levels))
        levels = used_levels(factor.name, list(factor.levels), counts, declared=True)
        for position, name in enumerate(factor.crossed):
            own_levels = dict.fromkeys(cell[position] for cell in levels)
            check_levels(name, list(own_levels))
        described.append(replace(factor, levels=levels))
        renumbered = np.cumsum(counts > 0) - 1
        kept_codes.append(renumbered[codes[keep]])
    return tuple(described), Factors(tuple(kept_codes), _sizes(described))


def as_trained(schema: Schema, frame: pd.DataFrame, given: object) -> tuple[Bools, Factors]:
    """Mark the new rows that have all their levels, and give their codes among training's."""
    trained = schema.absorb
    table = Table.of(frame)
    if given is None:
        _check_has_columns(table, trained)
        given = tuple(trained)
    coded = _in_order_of(trained, read_absorbed(table, given))
    if len(coded) != len(trained):
        raise OptionError(f"`absorb=` needs a column for each of the {len(trained)} factors.")
    codes = []
    for old, (new, new_codes) in zip(trained, coded, strict=True):
        present = without_lost_levels(old.name, new.levels, new_codes, schema.losses.levels)
        codes.append(columns.recode(old.name, present, new.levels, old.levels))
    complete = np.min(codes, axis=0) >= 0
    return complete, Factors(tuple(codes), _sizes(trained)).take(complete)


def _check_has_columns(table: Table, trained: Sequence[Absorbed]) -> None:
    for factor in trained:
        for name in factor.variables:
            if not table.has_column(name):
                raise DataError(
                    f"The model absorbs {name!r}, so a prediction needs each row's level. Add "
                    "that column, or pass the levels as `absorb=`."
                )


def _sizes(factors: Sequence[Absorbed]) -> tuple[int, ...]:
    return tuple(len(factor.levels) for factor in factors)


def positions_among(trained: Sequence[Absorbed], other: Sequence[Absorbed]) -> Ints:
    """Find each of other rows' levels among all of training's, or give -1 if it is new."""
    positions = []
    start = 0
    for old, new in zip(trained, other, strict=True):
        known = {level: position for position, level in enumerate(old.levels, start)}
        # The level "7" is far likelier to be training's 7, read as text, than a new level.
        known_as_text = {_as_text(level) for level in known}
        for level in new.levels:
            if level not in known and _as_text(level) in known_as_text:
                raise DataError(
                    f"Column {new.name!r} has levels such as {level!r}, which training saw as "
                    "another type. Convert the column."
                )
        positions += [known.get(level, -1) for level in new.levels]
        start += len(known)
    return np.array(positions, dtype=np.int64)


def _as_text(level: Level) -> str:
    if isinstance(level, tuple):
        return ":".join(map(str, level))
    return str(level)
