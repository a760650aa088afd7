"""What a worker does with one pandas partition of a larger table."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from anchorstats.data import columns
from anchorstats.data.design import Inputs
from anchorstats.data.losses import Losses, LostLevels
from anchorstats.data.roles import FormulaRole
from anchorstats.data.table import Table
from anchorstats.data.terms.encoder import Encoder
from anchorstats.data.terms.expressions import Expression
from anchorstats.data.terms.values import Levels, Value, factor
from anchorstats.errors import FormulaError
from anchorstats.numerics.arrays import Bools, Ints
from anchorstats.numerics.moments import Moments, raw_moments
from anchorstats.numerics.rows import Rows, add


@dataclass(frozen=True)
class Survey:
    """For each expression: an empty value of its kind, and for a factor its levels' counts.

    `losses` lists the levels that any one partition has only in its dropped rows.
    """

    count: int
    values: dict[str, Value]
    counts: dict[str, Counter[Any]]
    losses: Losses

    def __add__(self, other: "Survey") -> "Survey":
        gaps = add(self.losses.gaps, other.losses.gaps)
        losses = Losses(gaps, self.losses.levels + other.losses.levels)
        if not self.count or not other.count:
            return replace(self if self.count else other, losses=losses)
        values, counts = dict(self.values), {}
        for text, theirs in other.values.items():
            mine = values[text]
            if isinstance(theirs, Levels) and not isinstance(mine, Levels):
                values[text] = theirs
            elif isinstance(theirs, Levels) and isinstance(mine, Levels):
                values[text] = replace(mine, ordered=mine.ordered and mine.labels == theirs.labels)
            counts[text] = self.counts[text] + other.counts[text]
        return Survey(self.count + other.count, values, counts, losses)

    def lost_levels(self) -> tuple[LostLevels, ...]:
        """Give the levels that no partition keeps a row of."""
        causes: dict[tuple[str, Any], set[str]] = {}
        for lost in self.losses.levels:
            for level in lost.levels:
                if not self.counts[lost.factor][level]:
                    causes.setdefault((lost.factor, level), set()).update(lost.causes)
        grouped: dict[tuple[str, tuple[str, ...]], list[Any]] = {}
        for (name, level), own in causes.items():
            grouped.setdefault((name, tuple(sorted(own))), []).append(level)
        return tuple(
            LostLevels(name, tuple(levels), own) for (name, own), levels in grouped.items()
        )

    def levels(self, text: str) -> tuple[list[Any], Ints]:
        """Give a factor's levels in order, and their counts."""
        value, counts = self.values[text], self.counts[text]
        assert isinstance(value, Levels)
        labels = value.labels if value.ordered else list(counts)
        if not value.ordered:
            labels = [labels[position] for position in columns.level_order(labels)]
        return labels, np.array([counts[label] for label in labels])


@dataclass(frozen=True)
class Reader:
    """Turns a partition into rows.

    `widths` counts each role's columns. Labels from `groups` are hashes, which all workers agree
    on, or else positions in `known_groups`.
    """

    encoders: tuple[Encoder, ...]
    missing: str
    weights: str | None
    widths: tuple[int, ...] = ()
    groups: tuple[str, ...] = ()
    known_groups: tuple[Any, ...] | None = None
    offset: str | None = None
    exposure: str | None = None

    @property
    def variables(self) -> list[str]:
        names = [name for encoder in self.encoders for name in encoder.variables]
        extras = [name for name in (self.weights, self.offset, self.exposure) if name is not None]
        return list(dict.fromkeys([*names, *self.groups, *extras]))

    def survey(self, frame: pd.DataFrame) -> Survey:
        """Find the kinds of the expressions and the levels of the factors and of the groups."""
        inputs, keep, _ = self._choose(frame)
        losses = inputs.find_losses()
        if not keep.any():
            return Survey(0, {}, {}, losses)
        values: dict[str, Value] = {}
        for role in inputs.roles:
            assert isinstance(role, FormulaRole)
            values.update(role.values(keep)[1])
        for name in self.groups:
            values[group_key(name)] = factor(columns.get_column(frame, name)[keep])
        counts = {
            text: Counter(dict(zip(v.labels, v.counts.tolist(), strict=True)))
            if isinstance(v, Levels)
            else Counter()
            for text, v in values.items()
        }
        empty = {text: value.take([]) for text, value in values.items()}
        used = {text: +count for text, count in counts.items()}
        return Survey(int(keep.sum()), empty, used, losses)

    def census(self, frame: pd.DataFrame) -> tuple[Moments, dict[str, int], dict[str, int]]:
        """Give the raw moments, the rows dropped by cause, and the gaps by column."""
        inputs, keep, dropped = self._choose(frame)
        return raw_moments(self._rows(frame, inputs, keep)), dropped, inputs.find_losses().gaps

    def read(self, frame: pd.DataFrame) -> Rows:
        inputs, keep, _ = self._choose(frame)
        return self._rows(frame, inputs, keep)

    def _rows(self, frame: pd.DataFrame, inputs: Inputs, keep: Bools) -> Rows:
        if not keep.any():
            return self._no_rows()
        chosen = None if keep.all() else keep
        rows = inputs.rows([role.build(chosen, True) for role in inputs.roles], chosen)
        keys = (self._keys(columns.get_column(frame, name)[keep], name) for name in self.groups)
        return replace(rows, keys=tuple(keys))

    def _choose(self, frame: pd.DataFrame) -> tuple[Inputs, Bools, dict[str, int]]:
        table = Table(len(frame), frame.index, frame)
        if not len(frame):
            return Inputs(table, [], self.missing), np.zeros(0, dtype=bool), {}
        variables = {name: table.column(name, name)[1] for name in self.variables}
        roles = [FormulaRole(encoder, variables, len(frame)) for encoder in self.encoders]
        for role in roles:
            for text, learnt in role.values(None)[0].expressions.items():
                check_row_wise(role.encoder.expressions[text], learnt)
        inputs = Inputs(table, list(roles), self.missing).with_extras(self.weights)
        inputs = inputs.with_offsets(self.offset, self.exposure)
        gaps = {name: variables[name].isna().to_numpy() for name in self.groups}
        inputs = replace(inputs, excluded=gaps)
        return inputs, *inputs.choose_rows()

    def _no_rows(self) -> Rows:
        _, regressors, *sets = (np.empty((0, width)) for width in self.widths)
        none, proxies = np.empty(0, dtype=np.int64), self.encoders[2]
        return Rows(
            regressors,
            np.empty(0),
            tuple(sets),
            None if self.weights is None else np.empty(0),
            None if proxies.factor is None else none,
            len(proxies.levels.get(proxies.factor or "", ())) or 1,
            (none,) * len(self.groups),
            offset=None if self.offset is None and self.exposure is None else np.empty(0),
        )

    def _keys(self, column: pd.Series, name: str) -> Ints:
        if self.known_groups is not None:
            return columns.recode(name, *columns.factorize(column), self.known_groups)
        codes, distinct = pd.factorize(column)
        return _hashed(np.asarray(distinct))[codes]


def group_key(name: str) -> str:
    """Name a column of groups in a survey, apart from any expression."""
    return f"\0{name}"


def check_row_wise(given: Expression, learnt: Expression) -> None:
    """Refuse a term whose value in one partition would depend on the others."""
    if given.shifts or (given.state is None and learnt.learns):
        raise FormulaError(
            f"The term {given.text!r} learns from the data or reads other rows, so it would differ "
            "between the partitions of a Dask data frame. Make it a column first."
        )


def _hashed(values: np.ndarray) -> Ints:
    """Give ids that do not depend on the dtype, which a missing value changes in one partition."""
    if values.dtype == object and pd.api.types.infer_dtype(values) != "string":
        values = pd.Series(values).infer_objects().to_numpy()
    if values.dtype.kind in "biu":
        return values.astype(np.int64)
    if values.dtype.kind == "f":
        values = values.astype(np.float64)
        with np.errstate(invalid="ignore"):
            whole = values.astype(np.int64)
        return np.where(whole == values, whole, values.view(np.int64))
    if values.dtype.kind in "mM":
        return values.astype(f"{values.dtype.kind}8[ns]").view(np.int64)
    return pd.util.hash_array(values.astype(str).astype(object)).view(np.int64)


@dataclass(frozen=True)
class Work:
    """Several scans of one partition. Each reader reads it once."""

    scans: list[tuple[Callable[..., Any], list[tuple[Reader, tuple[Callable[[Rows], Rows], ...]]]]]

    def __call__(self, frame: pd.DataFrame) -> list[Any]:
        read: dict[int, Rows] = {}

        def rows_of(reader: Reader, changes: tuple[Callable[[Rows], Rows], ...]) -> Rows:
            if id(reader) not in read:
                read[id(reader)] = reader.read(frame)
            rows = read[id(reader)]
            for change in changes:
                rows = change(rows)
            return rows

        return [scan(*(rows_of(*source) for source in sources)) for scan, sources in self.scans]
