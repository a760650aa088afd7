"""What a worker does with one pandas partition of a larger table."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from anchorstats.data import columns
from anchorstats.data.columns import Level
from anchorstats.data.dask.survey import Survey
from anchorstats.data.design import Inputs
from anchorstats.data.families import GAUSSIAN
from anchorstats.data.roles import FormulaRole
from anchorstats.data.table import Table
from anchorstats.data.terms.encoder import Encoder
from anchorstats.data.terms.expressions import Expression
from anchorstats.data.terms.values import Value, factor
from anchorstats.errors import FormulaError
from anchorstats.numerics.arrays import Bools, Ints
from anchorstats.numerics.moments import Moments, raw_moments
from anchorstats.numerics.rows import Rows

Change = Callable[[Rows], Rows]


class Census(NamedTuple):
    """The raw moments, the rows dropped by cause, and the gaps by column."""

    moments: Moments
    dropped: dict[str, int]
    gaps: dict[str, int]


@dataclass(frozen=True)
class Reader:
    """Turns a partition into rows.

    `widths` counts each role's columns. The keys of `groups` are hashes, which all workers agree
    on, or else positions in `known_groups`.
    """

    encoders: tuple[Encoder, ...]
    missing: str
    weights: str | None
    widths: tuple[int, ...] = ()
    groups: tuple[str, ...] = ()
    known_groups: tuple[Level, ...] | None = None
    offset: str | None = None
    exposure: str | None = None
    family: str = GAUSSIAN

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
            return Survey(count=0, values={}, counts={}, losses=losses)
        values: dict[str, Value] = {}
        for role in inputs.roles:
            assert isinstance(role, FormulaRole)
            _, own_values = role.values(keep)
            values.update(own_values)
        for name in self.groups:
            values[group_key(name)] = factor(columns.get_column(frame, name)[keep])
        return Survey.of(values, int(keep.sum()), losses)

    def census(self, frame: pd.DataFrame) -> Census:
        inputs, keep, dropped = self._choose(frame)
        moments = raw_moments(self._rows(frame, inputs, keep))
        return Census(moments, dropped, inputs.find_losses().gaps)

    def read(self, frame: pd.DataFrame) -> Rows:
        inputs, keep, _ = self._choose(frame)
        return self._rows(frame, inputs, keep)

    def _rows(self, frame: pd.DataFrame, inputs: Inputs, keep: Bools) -> Rows:
        if not keep.any():
            return self._no_rows()
        chosen = None if keep.all() else keep
        parts = [role.build(chosen, sparse=True) for role in inputs.roles]
        rows = inputs.rows(parts, chosen)
        keys = (self._keys(columns.get_column(frame, name)[keep], name) for name in self.groups)
        return replace(rows, keys=tuple(keys))

    def _choose(self, frame: pd.DataFrame) -> tuple[Inputs, Bools, dict[str, int]]:
        """Read a partition, mark the rows to keep, and count the others by cause."""
        table = Table.of(frame)
        if not len(frame):
            return Inputs(table, [], self.missing), np.zeros(0, dtype=bool), {}
        variables = {name: table.column(name, name)[1] for name in self.variables}
        roles = [FormulaRole(encoder, variables, len(frame)) for encoder in self.encoders]
        for role in roles:
            trained, _ = role.values(None)
            for text, learnt in trained.expressions.items():
                check_row_wise(role.encoder.expressions[text], learnt)
        inputs = Inputs(table, list(roles), self.missing, family=self.family).with_extras(
            self.weights
        )
        inputs = inputs.with_offsets(self.offset, self.exposure)
        gaps = {name: variables[name].isna().to_numpy() for name in self.groups}
        inputs = replace(inputs, excluded=gaps)
        keep, dropped = inputs.choose_rows()
        return inputs, keep, dropped

    def _no_rows(self) -> Rows:
        """Make empty rows of the usual shape, whose sums can be added to any others."""
        no_numbers = np.empty(0)
        no_codes = np.empty(0, dtype=np.int64)
        anchors = self.encoders[2]
        has_offset = self.offset is not None or self.exposure is not None
        return Rows(
            regressors=np.empty((0, self.widths[1])),
            outcome=no_numbers,
            proxies=tuple(np.empty((0, width)) for width in self.widths[2:]),
            weights=None if self.weights is None else no_numbers,
            levels=None if anchors.factor is None else no_codes,
            n_levels=max(len(anchors.factor_levels), 1),
            keys=(no_codes,) * len(self.groups),
            offset=no_numbers if has_offset else None,
        )

    def _keys(self, column: pd.Series, name: str) -> Ints:
        if self.known_groups is not None:
            codes, levels = columns.factorize(column)
            return columns.recode(name, codes, levels, self.known_groups)
        codes, distinct = pd.factorize(column)
        return _hashed(np.asarray(distinct))[codes]


def group_key(name: str) -> str:
    """Name a column of groups in a survey, with a character that no expression can hold."""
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
        # A whole number gets the id that it has as an integer, and any other its bits.
        values = values.astype(np.float64)
        with np.errstate(invalid="ignore"):
            whole = values.astype(np.int64)
        return np.where(whole == values, whole, values.view(np.int64))
    if values.dtype.kind in "mM":
        return values.astype(f"{values.dtype.kind}8[ns]").view(np.int64)
    return pd.util.hash_array(values.astype(str).astype(object)).view(np.int64)


class Reading(NamedTuple):
    """How one source gets its rows from a partition: a reader, and then row-wise changes."""

    reader: Reader
    changes: tuple[Change, ...]


class Scan(NamedTuple):
    """A job's function, and the readings whose rows are its arguments."""

    function: Callable[..., object]
    readings: list[Reading]


@dataclass(frozen=True)
class Work:
    """Several scans of one partition. Each reader reads it once."""

    scans: list[Scan]

    def __call__(self, frame: pd.DataFrame) -> list[object]:
        already_read: dict[int, Rows] = {}

        def rows_of(reading: Reading) -> Rows:
            reader = reading.reader
            if id(reader) not in already_read:
                already_read[id(reader)] = reader.read(frame)
            rows = already_read[id(reader)]
            for change in reading.changes:
                rows = change(rows)
            return rows

        return [scan.function(*map(rows_of, scan.readings)) for scan in self.scans]
