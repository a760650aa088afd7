"""Designs on Dask data frames. The rows stay on the workers, and only sums come back."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from anchorstats.checks import check_choice
from anchorstats.data import columns, offsets
from anchorstats.data.columns import Level
from anchorstats.data.dask.partitions import Reader, check_row_wise, group_key
from anchorstats.data.dask.source import DaskFrame, Partitions
from anchorstats.data.dask.survey import Survey
from anchorstats.data.design import Design, RemoteDesign
from anchorstats.data.families import GAUSSIAN
from anchorstats.data.formula import parse_formula
from anchorstats.data.losses import Losses, warn_of_lost_levels
from anchorstats.data.roles import FormulaRole
from anchorstats.data.schema import Columns, Extra, Schema, check_outcome
from anchorstats.data.terms.encoder import Encoder
from anchorstats.data.terms.values import Levels, Value, used_levels
from anchorstats.errors import AnchorStatsError, DataError, OptionError, quoted
from anchorstats.numerics.moments import Moments
from anchorstats.numerics.rows import Job

# The rows of a typical partition, for judging whether a wide matrix fits in memory.
PARTITION_ROWS = 100_000
# A formula is first tried on so many made-up rows, which shows its columns without a pass.
MADE_UP_ROWS = 9


@dataclass(frozen=True, eq=False)
class DaskDesign(RemoteDesign):
    """A design whose dropped rows and gaps are counted during the pass for the moments."""

    source: Partitions

    @cached_property
    def moments(self) -> Moments:
        self.check_size(np.inf)
        census = self.source.total(self.source.reader.census)
        self.dropped.update(census.dropped)
        self.schema.losses.gaps.update(census.gaps)
        return census.moments

    def count_dropped(self) -> dict[str, int]:
        _ = self.moments  # Its pass counts them.
        return self.dropped

    def has_column(self, name: str) -> bool:
        return columns.has_column(self.source.frame._meta, name)

    def same_rows(self, other: Design) -> bool:
        """Say whether a design that borrowed anchors still has all the rows of the fit, `other`.

        On the same frame, its rows are among the fit's. So it is enough to count them.
        """
        if not isinstance(other, DaskDesign):
            return False
        return (
            _identity(self.source) == _identity(other.source) and self.count == other.moments.count
        )

    @cached_property
    def count(self) -> int:
        return self.source.run([Job((self.source,), len)])[0]

    def with_groups(self, groups: object) -> tuple[Design, tuple[str, ...]]:
        given = tuple(groups) if isinstance(groups, list | tuple) else (groups,)
        if not 1 <= len(given) <= 2:
            raise OptionError("A Dask data frame takes one or two columns of `groups`.")
        names = tuple(_column_name(self.source.frame, name, "groups") for name in given)
        reader = replace(self.source.reader, groups=names, known_groups=None)
        return self._with(self.schema, reader), names

    def with_numbered_groups(self, groups: object) -> tuple[Design, list[Level]]:
        name = _column_name(self.source.frame, groups, "groups")
        reader = replace(self.source.reader, groups=(name,))
        survey = _survey(replace(self.source, reader=reader))
        found, counts = survey.levels(group_key(name))
        levels = used_levels(name, found, counts, declared=True)
        return self._with(self.schema, replace(reader, known_groups=levels)), list(levels)

    def with_predictors_of(self, schema: Schema) -> Design:
        outcome, regressors, *_ = _encoders(schema)
        merged = self.schema.with_predictors_of(schema)
        offset, exposure = offsets.columns_in(self.source.frame._meta, schema)
        old_reader = self.source.reader
        reader = replace(
            old_reader,
            encoders=(outcome, regressors, *old_reader.encoders[2:]),
            widths=_widths(merged),
            offset=offset,
            exposure=exposure,
            family=schema.family,
        )
        design = self._with(merged, reader)
        further = sorted(set(reader.variables) - set(old_reader.variables))
        for name in further:
            _column_name(self.source.frame, name, "on")
        if further and design.count != self.count:
            raise DataError(f"The model in `on=` keeps rows that miss {quoted(further)}.")
        return design

    def _with(self, schema: Schema, reader: Reader) -> "DaskDesign":
        """Make a design that reads the frame another way, and so counts its gaps afresh."""
        schema = replace(schema, losses=replace(schema.losses, gaps={}))
        source = replace(self.source, reader=reader)
        return DaskDesign(schema, source, dropped={}, inputs=None)


def _identity(source: Partitions) -> tuple[object, ...]:
    """Give the frame's token, and the columns that are read from it beside the formula's."""
    reader = source.reader
    return source.frame._name, reader.weights, reader.groups, reader.offset, reader.exposure


def _widths(schema: Schema) -> tuple[int, ...]:
    return tuple(len(role.names) for role in schema.roles)


def dask_design(
    formula: str,
    data: DaskFrame,
    n_parts: int | None,
    context: Mapping[str, object],
    *,
    subset: columns.UserData,
    weights: object,
    absorb: object,
    missing: str,
    collinear: str = "raise",
    offset: object = None,
    exposure: object = None,
    family: str = GAUSSIAN,
) -> Design:
    """Read a formula on a Dask data frame. Only factors need a pass over the rows here."""
    check_choice("missing", missing, ["raise", "drop"])
    if absorb is not None:
        raise OptionError("`absorb=` does not go with a Dask data frame. Demean the columns first.")
    if subset is not None:
        if columns.library_of(subset) != "dask" or subset.dtype.kind != "b":
            raise OptionError("With a Dask data frame, `subset` must be a Dask Series of booleans.")
        data = data[subset]
    weights = None if weights is None else _column_name(data, weights, "weights")
    offset = None if offset is None else _column_name(data, offset, "offset")
    exposure = None if exposure is None else _column_name(data, exposure, "exposure")

    encoders = parse_formula(formula, n_parts, partial(columns.has_column, data._meta), context)
    # Levels that Dask knows hold for all partitions, so terms can compute with them.
    known = {
        str(label): column
        for label, column in data._meta.items()
        if column.dtype == "category" and data[label].cat.known
    }
    for encoder in encoders:
        for text, expression in encoder.expressions.items():
            encoder.expressions[text] = expression.with_categories(known)

    reader = Reader(
        tuple(encoders), missing, weights, offset=offset, exposure=exposure, family=family
    )
    design = _design(data, reader, formula, pooled=n_parts is None)
    warn_of_lost_levels(design.schema.losses)
    return design.resolve(collinear)


def dask_design_like(schema: Schema, data: DaskFrame, weights: str | None) -> Design:
    """Build a design on a Dask data frame of other rows. Its proxies take their own levels."""
    if schema.absorb:
        raise OptionError("A fit with `absorb=` cannot be judged on a Dask data frame.")
    outcome, regressors, *proxies = _encoders(schema)
    encoders = (outcome, regressors, *(encoder.reopen() for encoder in proxies))
    offset, exposure = offsets.columns_in(data._meta, schema)
    reader = Reader(
        encoders, schema.missing, weights, offset=offset, exposure=exposure, family=schema.family
    )
    return _design(data, reader, schema.formula, schema.pooled)


def _encoders(schema: Schema) -> list[Encoder]:
    encoders = [role.encoder for role in schema.roles if role.encoder is not None]
    if len(encoders) < len(schema.roles):
        raise OptionError("Only a fit from a formula can be judged on a Dask data frame.")
    return encoders


def _column_name(frame: DaskFrame, name: object, argument: str) -> str:
    """Check that an argument is the name of one of the frame's columns."""
    if not isinstance(name, str):
        raise OptionError(f"With a Dask data frame, `{argument}` must be the name of a column.")
    columns.get_column(frame._meta, name)
    return name


def _survey(source: Partitions) -> Survey:
    survey = source.total(source.reader.survey)
    if not survey.count:
        raise DataError("No rows are left to fit.")
    return survey


def _design(frame: DaskFrame, reader: Reader, formula: str | None, pooled: bool) -> DaskDesign:
    """Lay out the columns: from made-up rows if all are numbers, and else from a survey."""
    source = Partitions(frame, reader)
    made_up = _made_up_rows(reader.variables)
    values = _numeric_values(frame, reader, made_up)
    levels = {}
    n = PARTITION_ROWS
    losses = Losses()
    if values is None:
        survey = _survey(source)
        values = survey.values
        n = min(n, survey.count)
        losses = Losses(survey.losses.gaps, survey.lost_levels())
        for text, value in values.items():
            if isinstance(value, Levels):
                found, counts = survey.levels(text)
                levels[text] = used_levels(text, found, counts, value.declared)

    def lay_out(position: int, sparse: bool) -> Encoder:
        encoder = reader.encoders[position]
        if encoder.blocks is not None:
            return encoder
        own_levels = {text: levels[text] for text in encoder.expressions if text in levels}
        own_values = {text: values[text] for text in encoder.expressions}
        role = FormulaRole(encoder, variables={}, n=n, is_regressors=position == 1)
        return role.laid_out(encoder.with_levels(own_levels, own_values, sparse), own_values, n)

    predictors = [lay_out(0, sparse=False), lay_out(1, sparse=False)]
    proxy_positions = range(2, len(reader.encoders))
    proxies = [lay_out(position, sparse=not pooled) for position in proxy_positions]
    # The rows have room for one factor as codes, which every set must then share.
    if proxies[0].factor != proxies[-1].factor:
        proxies = [lay_out(position, sparse=False) for position in proxy_positions]
    encoders = (*predictors, *proxies)

    described = [Columns.encoded(encoder, values) for encoder in encoders]
    check_outcome(described[0])
    schema = Schema(
        outcome=described[0],
        regressors=described[1],
        proxies=tuple(described[2:]),
        formula=formula,
        missing=reader.missing,
        weights=_named(reader.weights),
        sample=_sample(encoders[1], made_up),
        pooled=pooled,
        losses=losses,
        offset=_named(reader.offset),
        exposure=_named(reader.exposure),
        family=reader.family,
    )
    reader = replace(reader, encoders=encoders, widths=_widths(schema))
    return DaskDesign(schema, replace(source, reader=reader), dropped={}, inputs=None)


def _named(column: str | None) -> Extra | None:
    return None if column is None else Extra(column, is_column=True)


def _made_up_rows(names: list[str]) -> dict[str, pd.Series]:
    """Make up distinct columns between 1 and 2, where logarithms and roots are defined."""
    rows = np.arange(MADE_UP_ROWS, dtype=float)
    return {name: pd.Series(1 + np.sin(rows + step) ** 2) for step, name in enumerate(names)}


def _sample(regressors: Encoder, made_up: dict[str, pd.Series]) -> dict[str, list[Level]]:
    """Give values to check a loaded formula on: made-up numbers, and each factor's levels."""
    sample = {name: made_up[name].tolist() for name in regressors.variables}
    for text, levels in regressors.levels.items():
        for name in regressors.expressions[text].variables:
            sample[name] = [levels[row % len(levels)] for row in range(MADE_UP_ROWS)]
    return sample


def _numeric_values(
    frame: DaskFrame, reader: Reader, made_up: dict[str, pd.Series]
) -> dict[str, Value] | None:
    """Find the expressions' columns from made-up numbers, or None if there may be a factor."""
    is_numeric = {
        name: columns.get_column(frame._meta, name).dtype.kind in "biuf"
        for name in reader.variables
    }
    expressions = {}
    for encoder in reader.encoders:
        expressions.update(encoder.expressions)

    values: dict[str, Value] = {}
    for text, expression in expressions.items():
        # A term that reads neighbouring rows shows it before any trial.
        check_row_wise(expression, expression)
        if not all(is_numeric[name] for name in expression.variables):
            continue
        try:
            learnt, value = expression.learn(made_up, MADE_UP_ROWS)
        except AnchorStatsError:
            continue  # It may work on the real rows.
        check_row_wise(expression, learnt)
        if not isinstance(value, Levels):
            values[text] = value

    has_known_factors = any(encoder.levels for encoder in reader.encoders)
    if has_known_factors or len(values) < len(expressions):
        return None
    return values
