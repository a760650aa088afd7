"""The rows that a model is fitted on: chosen together, for all roles at once."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from anchorstats.checks import check_choice
from anchorstats.data import absorbed, columns, memory
from anchorstats.data.losses import ALONE, MISSING, WEIGHTLESS, Losses, lost_levels
from anchorstats.data.offsets import NO_OFFSETS, Offsets, read_offsets
from anchorstats.data.roles import FormulaRole, Role
from anchorstats.data.schema import Absorbed, Extra, Part, Schema, check_outcome
from anchorstats.data.table import Table
from anchorstats.errors import DataError, OptionError, counted, quoted
from anchorstats.fixed_effects.demeaning import FixedEffects, demean
from anchorstats.fixed_effects.factors import Factors
from anchorstats.numerics.arrays import Bools, Floats, Ints
from anchorstats.numerics.collinearity import redundant_columns
from anchorstats.numerics.moments import Moments, raw_moments
from anchorstats.numerics.rows import Job, Rows, Source, add, run


def read_weights(series: pd.Series, name: str) -> Floats:
    """Give a checked copy of the weights, with NaN where they are missing."""
    weights = np.array(columns.as_numbers(series, name))
    columns.check_finite(weights[:, None], [name])
    if (weights < 0).any():
        raise DataError(
            f"The weights {name!r} are negative in {counted((weights < 0).sum(), 'row')}."
        )
    # Beside a few huge weights, rounding would swallow all the other rows.
    if len(sizes := np.sort(weights[weights > 0])) and not (
        1e-50 < sizes[-1] < 1e50
        and sizes[-1] < 1e9 * sizes[: max(len(sizes) - 10, len(sizes) // 2 + 1)].sum()
    ):
        raise DataError(
            f"The weights {name!r} run from {sizes[0]:.3g} to {sizes[-1]:.3g}, which is too "
            "extreme to compute with. Rescale them, and cap any that dwarf the rest."
        )
    return weights


def _misleads(table: Table, name: str, weights: Floats) -> bool:
    """Say whether weights bear the name of a column that they are not a multiple of.

    pandas names `1 / data["p"]` after p. Under that name, other tables would be weighted by p.
    """
    if not table.has_column(name):
        return False
    column = pd.to_numeric(table.column(name, "weights")[1], errors="coerce")
    values = column.to_numpy(float, na_value=np.nan)
    return not np.allclose(
        values * np.nansum(weights), weights * np.nansum(values), atol=0, equal_nan=True
    )


@dataclass(frozen=True)
class Inputs:
    """Everything that a design is made from, kept so that more rows can be dropped later.

    `excluded` marks rows that miss other columns. For rows that only judge a fit, `known` are the
    factors whose levels' effects it has. `dropped` and `losses` are from before this table.
    """

    table: Table
    roles: list[Role]
    missing: str
    formula: str | None = None
    weights: tuple[Extra, Floats] | None = None
    absorb: absorbed.Coded = ()
    dropped: dict[str, int] = field(default_factory=dict)
    known: tuple[Absorbed, ...] | None = None
    excluded: dict[str, Bools] = field(default_factory=dict)
    pooled: bool = False
    collinear: str = "raise"
    losses: Losses = field(default_factory=Losses)
    offsets: Offsets = NO_OFFSETS

    def with_offsets(self, offset: object, exposure: object) -> "Inputs":
        """Read the offset and the exposure, each a column's name or its values."""
        if offset is None and exposure is None:
            return self
        return replace(self, offsets=read_offsets(self.table, offset, exposure))

    def with_extras(self, weights: Any, absorb: Any = None) -> "Inputs":
        """Read the weights and the fixed effects, each a column's name or its values."""
        inputs = self
        if weights is not None:
            extra, series = self.table.column(weights, "weights")
            values = read_weights(series, extra.name)
            if not extra.is_column and _misleads(self.table, extra.name, values):
                extra = Extra("weights", False)
            inputs = replace(inputs, weights=(extra, values))
        if absorb is not None:
            inputs = replace(inputs, absorb=absorbed.read_absorbed(self.table, absorb))
        return inputs

    @cached_property
    def _gaps(self) -> dict[str, Bools]:
        gaps = {name: mask for role in self.roles for name, mask in role.gaps().items()}
        if self.weights is not None:
            gaps[self.weights[0].name] = np.isnan(self.weights[1])
        gaps |= {factor.name: codes < 0 for factor, codes in self.absorb}
        for name, mask in self.offsets.gaps:
            gaps[name] = mask | gaps.get(name, False)
        return gaps | {name: mask | gaps.get(name, False) for name, mask in self.excluded.items()}

    @cached_property
    def _chosen(self) -> tuple[Bools, dict[str, Bools]]:
        """The rows to keep, and the others by the first cause that applies to them."""
        keep = np.ones(self.table.size, dtype=bool)
        dropped: dict[str, Bools] = {}

        def drop(rows: Bools, cause: str) -> None:
            if (rows := rows & keep).any():
                dropped[cause] = rows | dropped.get(cause, False)
                keep[rows] = False

        for name, mask in self._gaps.items():
            if self.missing == "raise" and mask.any():
                raise DataError(
                    f"Column {name!r} has missing values in {counted(mask.sum(), 'row')}. "
                    "To drop those rows, pass `missing='drop'`."
                )
            drop(mask, MISSING)
        if self.weights is not None:
            drop(self.weights[1] == 0, WEIGHTLESS)
        if self.absorb:
            drop(absorbed.singletons(self.absorb, keep, self.known or ()), ALONE)
        return keep, dropped

    def choose_rows(self) -> tuple[Bools, dict[str, int]]:
        """Mark the rows to keep, and count the others by cause."""
        keep, dropped = self._chosen
        return keep, add(self.dropped, {cause: int(rows.sum()) for cause, rows in dropped.items()})

    def find_losses(self) -> Losses:
        """Count each column's gaps, and find the levels that went with the dropped rows."""
        keep, dropped = self._chosen
        if not dropped:
            return self.losses
        factors = {
            text: (value.labels, value.codes)
            for role in self.roles
            for text, value in role.factors().items()
        }
        factors |= {factor.name: (list(factor.levels), codes) for factor, codes in self.absorb}
        levels = list(self.losses.levels)
        for name, (labels, codes) in factors.items():
            levels += lost_levels(name, labels, codes, keep, dropped)
        gaps = {name: int(mask.sum()) for name, mask in self._gaps.items() if mask.any()}
        return Losses(add(self.losses.gaps, gaps), tuple(levels))

    def design(self) -> "Design":
        check_choice("missing", self.missing, ["raise", "drop"])
        keep, dropped = self.choose_rows()
        if not keep.any():
            gaps = self._gaps
            worst = sorted(filter(lambda n: gaps[n].any(), gaps), key=lambda n: -gaps[n].sum())
            causes = ", ".join(f"{count:,} dropped: {cause}" for cause, count in dropped.items())
            raise DataError(
                f"No rows are left to fit ({causes or 'the table or its subset is empty'})."
                + (f" Values are missing in {quoted(worst)}." if worst else "")
            )
        chosen = None if keep.all() else keep
        parts = self._parts(chosen)
        schema = self.schema([part.columns for part in parts], keep)
        rows = self.rows(parts, chosen)
        kept = None if chosen is None else np.flatnonzero(keep)
        if not self.absorb:
            return Design(schema, rows, dropped, self, kept).resolve(self.collinear)
        described, factors = absorbed.on_rows(self.absorb, keep)
        design = Design(replace(schema, absorb=described), rows, dropped, self, kept, factors)
        design = design.resolve(self.collinear)
        if self.known is None:
            check_variation(design.within[0], design.schema)
        return design

    def _parts(self, keep: Bools | None) -> list[Part]:
        parts = [role.build(keep, False) for role in self.roles[:2]]
        sparse = not self.absorb and not self.pooled
        proxies = [role.build(keep, sparse) for role in self.roles[2:]]
        if not np.array_equal(proxies[0].codes, proxies[-1].codes):  # type: ignore[arg-type]
            proxies = [role.build(keep, False) for role in self.roles[2:]]
        return parts + proxies

    def schema(self, described: list[Any], keep: Bools) -> Schema:
        check_outcome(described[0])
        sample = None
        if isinstance(role := self.roles[1], FormulaRole):
            # Each variable comes from other rows, so that no real row is left after remove_data.
            kept = np.flatnonzero(keep)
            spread = np.linspace(0, len(kept) - 1, 5).astype(int)
            sample = {
                name: role.variables[name].iloc[kept[(spread + step) % len(kept)]].tolist()
                for step, name in enumerate(role.encoder.variables)
            }
        return Schema(
            described[0],
            described[1],
            tuple(described[2:]),
            formula=self.formula,
            missing=self.missing,
            weights=None if self.weights is None else self.weights[0],
            sample=sample,
            pooled=self.pooled,
            losses=self.find_losses(),
            offset=self.offsets.offset,
            exposure=self.offsets.exposure,
        )

    def rows(self, parts: list[Part], keep: Bools | None) -> Rows:
        weights = None if self.weights is None else self.weights[1]
        offset = self.offsets.total
        return Rows(
            parts[1].matrix,
            parts[0].matrix[:, 0],
            tuple(part.matrix for part in parts[2:]),
            weights if weights is None or keep is None else weights[keep],
            parts[2].codes,
            len(parts[2].columns.levels) or 1,
            offset=offset if offset is None or keep is None else offset[keep],
        )


def check_variation(demeaned: Any, schema: Schema) -> None:
    """Refuse a regressor or an anchor that does not vary within the absorbed levels."""
    within = f"is constant within each level of {quoted(schema.absorbed_names)}"
    if len(schema.absorb) > 1:
        within = f"is a sum of effects of {quoted(schema.absorbed_names)}"
    for name, column in zip(schema.regressors.names, demeaned.regressors.T, strict=True):
        if not column.any():
            raise DataError(f"Regressor {name!r} {within}, so it is absorbed. Drop it.")
    for described, block in zip(schema.proxies, demeaned.proxies, strict=True):
        varying = {term for term, c in zip(described.terms, block.T, strict=True) if c.any()}
        for term in described.terms:
            if term not in varying:
                raise DataError(
                    f"The anchor or proxy {term!r} {within}, so no shift in it is left to see. "
                    "Drop it, or drop `absorb=`."
                )


@dataclass(frozen=True, eq=False)
class Design:
    """A model's checked rows.

    `kept` holds their positions in the subset, and `absorbed` their levels of fixed effects.
    Rows that live on a Dask cluster have no `inputs`. If these are a part of a model's rows,
    `whole` has them all.
    """

    schema: Schema
    source: Source
    dropped: dict[str, int]
    inputs: Inputs | None
    kept: Ints | None = None
    absorbed: Factors | None = None
    whole: Rows | None = None

    @cached_property
    def within(self) -> tuple[Source, FixedEffects | None]:
        """The rows less any fixed effects, and those effects."""
        return (self.source, None) if self.absorbed is None else demean(self.rows, self.absorbed)

    @cached_property
    def moments(self) -> Moments:
        """The raw moments of `within`."""
        self.check_size(len(self.rows))
        return run(Job((self.within[0],), raw_moments, splits=True))

    def check_size(self, n: float) -> None:
        names = self.schema.names
        memory.check_square(names.regressors, sum(map(len, names.proxies)), n)

    def resolve(self, collinear: str) -> "Design":
        """With "drop", leave out the regressors that are combinations of earlier ones."""
        check_choice("collinear", collinear, ["raise", "drop"])
        if collinear == "raise":
            return self
        redundant = redundant_columns(self.within[0], self.moments, self.schema.names.roles)
        if not 0 < len(redundant) < len(self.schema.regressors.names):
            return self
        schema = replace(self.schema, regressors=self.schema.regressors.without(redundant))
        if isinstance(self, RemoteDesign):
            return self.with_predictors_of(schema)
        regressors = np.delete(self.rows.regressors, redundant, axis=1)
        return self.with_predictors(schema, self.rows.outcome, regressors, self.rows.offset)

    @property
    def in_memory(self) -> bool:
        """Whether the rows are here, and not on a Dask cluster."""
        return self.inputs is not None

    @property
    def rows(self) -> Rows:
        return self.local("The rows")[1]

    @property
    def positions(self) -> Ints:
        """The rows' positions in the subset."""
        return np.arange(len(self.rows)) if self.kept is None else self.kept

    @property
    def index(self) -> pd.Index:
        """The labels of the rows."""
        table = self.local("Row labels")[0].table
        index = pd.RangeIndex(table.n) if table.index is None else table.index
        for step in (table.subset, self.kept):
            index = index if step is None else index[step]
        return index

    def local(self, purpose: str) -> tuple[Inputs, Rows]:
        """Give the inputs and rows, for work that needs them in memory."""
        if self.inputs is None or not isinstance(self.source, Rows):
            raise OptionError(
                f"{purpose} cannot be had from a Dask data frame, whose rows stay on the workers. "
                "Fit a pandas data frame for that."
            )
        return self.inputs, self.source

    def take(self, keep: Bools) -> "Design":
        """Keep some rows as they are encoded."""
        if keep.all():
            return self
        factors = self.absorbed and self.absorbed.take(keep)
        rows, kept = self.rows.take(keep), self.positions[keep]
        return replace(
            self, source=rows, kept=kept, absorbed=factors, whole=self.whole or self.rows
        )

    def drop(self, rows: Bools, cause: str, gaps: dict[str, int] | None = None) -> "Design":
        """Leave out some rows as they are encoded, and count them, with any further `gaps`."""
        if not rows.any():
            return self
        losses = replace(self.schema.losses, gaps=(gaps or {}) | self.schema.losses.gaps)
        return replace(
            self.take(~rows),
            schema=replace(self.schema, losses=losses),
            dropped=add(self.dropped, {cause: int(rows.sum())}),
        )

    def count_dropped(self) -> dict[str, int]:
        """Count the rows that were dropped, by cause."""
        return self.dropped

    def with_predictors(
        self, schema: Schema, outcome: Floats, regressors: Floats, offset: Floats | None = None
    ) -> "Design":
        """Keep the rows and proxies, with another model's outcome, regressors and offset."""
        if schema.has_offset and offset is None:
            raise ValueError("The schema has an offset, so its values must be passed too.")
        merged = self.schema.with_predictors_of(schema)
        rows = replace(self.rows, outcome=outcome, regressors=regressors, offset=offset)
        return replace(self, schema=merged, source=rows, whole=None)

    def has_column(self, name: str) -> bool:
        return self.local("A column")[0].table.has_column(name)

    def same_rows(self, other: "Design") -> bool:
        """Say whether the outcome, the regressors, the offset and the weights agree in each row."""
        mine, theirs = self.source, other.source
        if not isinstance(mine, Rows) or not isinstance(theirs, Rows) or len(mine) != len(theirs):
            return False
        if (mine.offset is None) != (theirs.offset is None):
            return False
        pairs = [
            (mine.regressors, theirs.regressors),
            (mine.outcome, theirs.outcome),
            (mine.row_weights, theirs.row_weights),
        ]
        if mine.offset is not None and theirs.offset is not None:
            pairs.append((mine.offset, theirs.offset))
        return all(
            a.shape == b.shape and np.allclose(a, b, 1e-12, 1e-12 * np.abs(a[:100]).max())
            for a, b in pairs
        )

    def verify(self) -> None:
        """Raise if the user's arrays have changed."""
        for role in self.inputs.roles if self.inputs else ():
            role.verify()


class RemoteDesign(Design, ABC):
    """Rows in other processes. Workers read the columns, so each method gives a new design."""

    @abstractmethod
    def with_groups(self, groups: Any) -> tuple[Design, tuple[str, ...]]:
        """Label the rows with their clusters, and name those columns."""

    @abstractmethod
    def with_numbered_groups(self, groups: Any) -> tuple[Design, list[Any]]:
        """Label the rows with their groups' positions in a sorted list, and give that list."""

    @abstractmethod
    def with_predictors_of(self, schema: Schema) -> Design:
        """Keep the rows and proxies, with another model's outcome and regressors."""
