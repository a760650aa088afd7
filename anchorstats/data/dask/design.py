"""Designs on Dask data frames. The rows stay on the workers, and only sums come back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
import pandas as pd
from dask import delayed

from anchorstats.checks import check_choice
from anchorstats.data import columns, offsets
from anchorstats.data.checksum import column_sums
from anchorstats.data.dask.partitions import Reader, Survey, Work, check_row_wise, group_key
from anchorstats.data.design import Design, RemoteDesign
from anchorstats.data.formula import parse_formula
from anchorstats.data.losses import Losses, warn_of_lost_levels
from anchorstats.data.roles import FormulaRole
from anchorstats.data.schema import Columns, Extra, Schema, check_outcome
from anchorstats.data.terms.encoder import Encoder
from anchorstats.data.terms.values import Levels, Value, used_levels
from anchorstats.errors import AnchorStatsError, DataChangedError, DataError, OptionError, quoted
from anchorstats.numerics.arrays import Floats
from anchorstats.numerics.moments import Moments
from anchorstats.numerics.rows import Job, Rows, add

# The rows of a typical partition, for judging whether a wide matrix fits in memory.
PARTITION_ROWS = 100_000


@dataclass(frozen=True, eq=False)
class Partitions:
    """A Dask data frame as a source of rows.

    `seen` holds each column's sums as they were first read. All designs of one model share it.
    """

    frame: Any
    reader: Reader
    changes: tuple[Callable[[Rows], Rows], ...] = ()
    seen: dict[str, Floats] = field(default_factory=dict)

    def mapped(self, change: Callable[[Rows], Rows]) -> "Partitions":
        return replace(self, changes=(*self.changes, change))

    def run(self, jobs: Sequence[Job]) -> list[Any]:
        sources: list[Any] = [job.sources for job in jobs]
        names = [name for row in sources for source in row for name in source.reader.variables]
        reading = [[(source.reader, source.changes) for source in row] for row in sources]
        work = Work([(job.scan, row) for job, row in zip(jobs, reading, strict=True)])
        return self.total(work, names, partial(_finish_each, [job.finish for job in jobs]))

    def total(self, scan: Any, names: Sequence[str] = (), finish: Any = None) -> Any:
        """Scan each partition and add the results up in a tree, all on the workers."""
        names = names or self.reader.variables
        wanted = [label for label in self.frame.columns if str(label) in names]
        scan = partial(_scan, scan, next(iter(self.seen), names[0]))
        parts = [delayed(scan)(part) for part in self.frame[wanted].to_delayed()]
        while len(parts) > 1:
            parts = [delayed(reduce)(add, parts[i : i + 4]) for i in range(0, len(parts), 4)]
        sums, total = delayed(partial(_finish, finish))(parts[0]).compute()
        self._verify({name: sums[name] for name in names if name in sums})
        return total

    def _verify(self, sums: dict[str, Floats]) -> None:
        first = {name: self.seen.setdefault(name, now) for name, now in sums.items()}
        if changed := [n for n in sums if (abs(sums[n] - first[n]) > 1e-12 * first[n][1]).any()]:
            # Each column is checked by its products with the first, which may be the cause.
            suspects = quoted(dict.fromkeys([next(iter(self.seen)), *changed]))
            raise DataChangedError(
                f"Some values among {suspects} have changed since the Dask data frame was first "
                "read. Build the model again."
            )


def _scan(scan: Callable[[pd.DataFrame], Any], first: str, frame: pd.DataFrame) -> Any:
    return column_sums(frame, first), scan(frame)


def _finish(finish: Callable[[Any], Any] | None, totals: Any) -> Any:
    return totals if finish is None else (totals[0], finish(totals[1]))


def _finish_each(finishes: list[Callable[[Any], Any]], totals: list[Any]) -> list[Any]:
    return [finish(total) for finish, total in zip(finishes, totals, strict=True)]


@dataclass(frozen=True, eq=False)
class DaskDesign(RemoteDesign):
    """A design whose dropped rows and gaps are counted during the pass for the moments."""

    source: Partitions

    @cached_property
    def moments(self) -> Moments:
        self.check_size(np.inf)
        moments, dropped, gaps = self.source.total(self.source.reader.census)
        self.dropped.update(dropped)
        self.schema.losses.gaps.update(gaps)
        return moments

    def count_dropped(self) -> dict[str, int]:
        _ = self.moments  # Its pass counts them.
        return self.dropped

    def has_column(self, name: str) -> bool:
        return columns.has_column(self.source.frame._meta, name)

    def same_rows(self, other: Design) -> bool:
        """The rows of a design that borrows anchors are among those of the fit, so count them."""
        if not isinstance(other, DaskDesign):
            return False
        mine, theirs = (
            (s.frame._name, s.reader.weights, s.reader.groups, s.reader.offset, s.reader.exposure)
            for s in (self.source, other.source)
        )
        return mine == theirs and self.count == other.moments.count

    @cached_property
    def count(self) -> int:
        return self.source.run([Job((self.source,), len)])[0]

    def with_groups(self, groups: Any) -> tuple[Design, tuple[str, ...]]:
        names = tuple(groups) if isinstance(groups, list | tuple) else (groups,)
        if not 1 <= len(names) <= 2:
            raise OptionError("A Dask data frame takes one or two columns of `groups`.")
        for name in names:
            _check_column(self.source.frame, name, "groups")
        return self._with(self.schema, groups=names, known_groups=None), names

    def with_numbered_groups(self, groups: Any) -> tuple[Design, list[Any]]:
        _check_column(self.source.frame, groups, "groups")
        survey = _survey(self._with(self.schema, groups=(groups,)).source)
        levels = used_levels(groups, *survey.levels(group_key(groups)), True)
        return self._with(self.schema, groups=(groups,), known_groups=levels), list(levels)

    def with_predictors_of(self, schema: Schema) -> Design:
        own, reader = _encoders(schema)[:2], self.source.reader
        merged = self.schema.with_predictors_of(schema)
        offset, exposure = offsets.columns_in(self.source.frame._meta, schema)
        widths = tuple(len(role.names) for role in merged.roles)
        design = self._with(
            merged,
            encoders=(*own, *reader.encoders[2:]),
            widths=widths,
            offset=offset,
            exposure=exposure,
        )
        if extra := set(design.source.reader.variables) - set(reader.variables):
            for name in extra:
                _check_column(self.source.frame, name, "on")
            if design.count != self.count:
                raise DataError(f"The model in `on=` keeps rows that miss {quoted(sorted(extra))}.")
        return design

    def _with(self, schema: Schema, **changes: Any) -> "DaskDesign":
        source = replace(self.source, reader=replace(self.source.reader, **changes))
        losses = replace(schema.losses, gaps={})
        return DaskDesign(replace(schema, losses=losses), source, {}, None)


def dask_design(
    formula: str,
    data: Any,
    n_parts: int | None,
    context: Mapping[str, Any],
    *,
    subset: Any,
    weights: Any,
    absorb: Any,
    missing: str,
    collinear: str = "raise",
    offset: Any = None,
    exposure: Any = None,
) -> Design:
    """Read a formula on a Dask data frame. Only factors need a pass over the rows here."""
    check_choice("missing", missing, ["raise", "drop"])
    if absorb is not None:
        raise OptionError("`absorb=` does not go with a Dask data frame. Demean the columns first.")
    if subset is not None:
        if columns.library_of(subset) != "dask" or subset.dtype.kind != "b":
            raise OptionError("With a Dask data frame, `subset` must be a Dask Series of booleans.")
        data = data[subset]
    for argument, name in (("weights", weights), ("offset", offset), ("exposure", exposure)):
        if name is not None:
            _check_column(data, name, argument)
    encoders = parse_formula(formula, n_parts, partial(columns.has_column, data._meta), context)
    known = {
        str(n): c for n, c in data._meta.items() if c.dtype == "category" and data[n].cat.known
    }
    for own in (encoder.expressions for encoder in encoders):
        own.update({text: item.with_categories(known) for text, item in own.items()})
    reader = Reader(tuple(encoders), missing, weights, offset=offset, exposure=exposure)
    design = _design(data, reader, formula, n_parts is None)
    warn_of_lost_levels(design.schema.losses)
    return design.resolve(collinear)


def dask_design_like(schema: Schema, data: Any, weights: str | None) -> Design:
    """Build a design on a Dask data frame of other rows. Its proxies take their own levels."""
    if schema.absorb:
        raise OptionError("A fit with `absorb=` cannot be judged on a Dask data frame.")
    own = _encoders(schema)
    encoders = (*own[:2], *(encoder.reopen() for encoder in own[2:]))
    offset, exposure = offsets.columns_in(data._meta, schema)
    reader = Reader(encoders, schema.missing, weights, offset=offset, exposure=exposure)
    return _design(data, reader, schema.formula, schema.pooled)


def _encoders(schema: Schema) -> list[Encoder]:
    encoders = [role.encoder for role in schema.roles if role.encoder is not None]
    if len(encoders) < len(schema.roles):
        raise OptionError("Only a fit from a formula can be judged on a Dask data frame.")
    return encoders


def _check_column(frame: Any, name: Any, argument: str) -> None:
    if not isinstance(name, str):
        raise OptionError(f"With a Dask data frame, `{argument}` must be the name of a column.")
    columns.get_column(frame._meta, name)


def _survey(source: Partitions) -> Survey:
    survey = source.total(source.reader.survey)
    if not survey.count:
        raise DataError("No rows are left to fit.")
    return survey


def _design(frame: Any, reader: Reader, formula: str | None, pooled: bool) -> DaskDesign:
    kinds = {name: columns.get_column(frame._meta, name).dtype.kind for name in reader.variables}
    made_up = {name: pd.Series(1 + np.sin(np.arange(9.0) + i) ** 2) for i, name in enumerate(kinds)}
    values, levels, n = _without_rows(reader, kinds, made_up), {}, PARTITION_ROWS
    source, losses = Partitions(frame, reader), Losses()
    if values is None:
        survey = _survey(source)
        values, n = survey.values, min(n, survey.count)
        losses = Losses(survey.losses.gaps, survey.lost_levels())
        for text, value in values.items():
            if isinstance(value, Levels):
                levels[text] = used_levels(text, *survey.levels(text), value.declared)

    def lay_out(position: int, sparse: bool) -> Encoder:
        encoder = reader.encoders[position]
        if encoder.blocks is not None:
            return encoder
        own = {text: levels[text] for text in encoder.expressions if text in levels}
        kinds = {text: values[text] for text in encoder.expressions}
        role = FormulaRole(encoder, {}, n, is_regressors=position == 1)
        return role.laid_out(encoder.with_levels(own, kinds, sparse), kinds, n)

    encoders = [lay_out(i, i > 1 and not pooled) for i in range(len(reader.encoders))]
    if encoders[2].factor != encoders[-1].factor:
        encoders[2:] = [lay_out(position, False) for position in range(2, len(encoders))]
    outcome, regressors, *proxies = (Columns.encoded(e, values) for e in encoders)
    check_outcome(outcome)
    sample = {name: made_up[name].tolist() for name in encoders[1].variables}
    for text, known in encoders[1].levels.items():
        for name in encoders[1].expressions[text].variables:
            sample[name] = [known[row % len(known)] for row in range(9)]
    weights = _named(reader.weights)
    roles = outcome, regressors, tuple(proxies)
    schema = Schema(
        *roles,
        formula,
        reader.missing,
        weights,
        sample=sample,
        pooled=pooled,
        losses=losses,
        offset=_named(reader.offset),
        exposure=_named(reader.exposure),
    )
    widths = tuple(len(role.names) for role in schema.roles)
    source = replace(source, reader=replace(reader, encoders=tuple(encoders), widths=widths))
    return DaskDesign(schema, source, {}, None)


def _named(column: str | None) -> Extra | None:
    return None if column is None else Extra(column, is_column=True)


def _without_rows(
    reader: Reader, kinds: dict[str, str], made_up: dict[str, pd.Series]
) -> dict[str, Value] | None:
    """Find the expressions' columns from made-up numbers, or None if there may be a factor."""
    values: dict[str, Value] = {}
    expressions = {
        text: e for encoder in reader.encoders for text, e in encoder.expressions.items()
    }
    for text, expression in expressions.items():
        check_row_wise(expression, expression)
        if all(kinds[name] in "biuf" for name in expression.variables):
            try:
                learnt, value = expression.learn(made_up, 9)
            except AnchorStatsError:
                continue
            check_row_wise(expression, learnt)
            if not isinstance(value, Levels):
                values[text] = value
    known_factors = any(encoder.levels for encoder in reader.encoders)
    return values if len(values) == len(expressions) and not known_factors else None
