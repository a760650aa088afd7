"""A model's inputs, and the design of checked rows that is made from them."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from anchorstats.checks import check_choice
from anchorstats.data import absorbed, memory
from anchorstats.data.columns import Level
from anchorstats.data.families import GAUSSIAN, outcome_to_fit
from anchorstats.data.losses import Losses, lost_levels
from anchorstats.data.offsets import NO_OFFSETS, Offsets, read_offsets
from anchorstats.data.roles import FormulaRole, Role
from anchorstats.data.schema import Absorbed, Columns, Extra, Part, Schema, check_outcome
from anchorstats.data.selection import Selection, no_rows_left, select_rows
from anchorstats.data.table import Table
from anchorstats.data.weights import weights_in
from anchorstats.errors import DataError, OptionError, quoted
from anchorstats.fixed_effects.demeaning import FixedEffects, demean
from anchorstats.fixed_effects.factors import Factors
from anchorstats.numerics.arrays import Bools, Floats, Ints
from anchorstats.numerics.collinearity import redundant_columns
from anchorstats.numerics.moments import Moments, raw_moments
from anchorstats.numerics.rows import Job, Rows, Source, add, run

# A schema keeps so many values of each variable, on which a loaded formula is checked.
SAMPLE_SIZE = 5
# Two encodings of the same rows differ by rounding alone, which is below this share.
SAME_VALUE = 1e-12
# Values near zero are compared with the largest among so many first rows, which saves a pass.
ROWS_FOR_SCALE = 100


@dataclass(frozen=True)
class Inputs:
    """Everything that a design is made from, kept so that more rows can be dropped later.

    `roles` are the outcome, the regressors, and each set of proxies. `excluded` marks the rows that
    miss other columns, such as clusters. Rows that only judge a fit have its absorbed factors as
    `known`. `dropped` and `losses` tell of rows that went before this table was made, as in R.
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
    family: str = GAUSSIAN
    # A row that is alone in a new absorbed level is of use only to `adapt`.
    keeps_singletons: bool = False

    def with_extras(self, weights: object, absorb: object = None) -> "Inputs":
        """Read the weights and the fixed effects, each a column's name or its values."""
        inputs = self
        if weights is not None:
            inputs = replace(inputs, weights=weights_in(self.table, weights))
        if absorb is not None:
            inputs = replace(inputs, absorb=absorbed.read_absorbed(self.table, absorb))
        return inputs

    def with_offsets(self, offset: object, exposure: object) -> "Inputs":
        """Read the offset and the exposure, each a column's name or its values."""
        if offset is None and exposure is None:
            return self
        return replace(self, offsets=read_offsets(self.table, offset, exposure))

    @property
    def _weight_values(self) -> Floats | None:
        return None if self.weights is None else self.weights[1]

    @cached_property
    def _gaps(self) -> dict[str, Bools]:
        """The rows that miss each column."""
        gaps: dict[str, Bools] = {}
        for role in self.roles:
            gaps.update(role.gaps())
        if self.weights is not None:
            extra, values = self.weights
            gaps[extra.name] = np.isnan(values)
        for factor, codes in self.absorb:
            gaps[factor.name] = codes < 0
        for name, rows in (*self.offsets.gaps, *self.excluded.items()):
            gaps[name] = rows | gaps.get(name, False)
        return gaps

    def _count_gaps(self) -> dict[str, int]:
        return {name: int(rows.sum()) for name, rows in self._gaps.items() if rows.any()}

    @cached_property
    def _selection(self) -> Selection:
        return select_rows(
            self.table.size,
            gaps=self._gaps,
            missing=self.missing,
            weights=self._weight_values,
            absorb=() if self.keeps_singletons else self.absorb,
            known=self.known or (),
        )

    def choose_rows(self) -> tuple[Bools, dict[str, int]]:
        """Mark the rows to keep, and count the others by cause."""
        return self._selection.keep, add(self.dropped, self._selection.counts())

    def find_losses(self) -> Losses:
        """Count each column's gaps, and find the levels that went with the dropped rows."""
        selection = self._selection
        if not selection.dropped:
            return self.losses
        factors: dict[str, tuple[Sequence[Level], Ints]] = {}
        for role in self.roles:
            for text, value in role.factors().items():
                factors[text] = (value.labels, value.codes)
        for factor, codes in self.absorb:
            factors[factor.name] = (factor.levels, codes)
        lost = list(self.losses.levels)
        for name, (levels, codes) in factors.items():
            lost += lost_levels(name, levels, codes, selection.keep, selection.dropped)
        return Losses(gaps=add(self.losses.gaps, self._count_gaps()), levels=tuple(lost))

    def design(self) -> "Design":
        """Choose the rows, and encode every role on them."""
        check_choice("missing", self.missing, ["raise", "drop"])
        keep, dropped = self.choose_rows()
        if not keep.any():
            raise no_rows_left(dropped, self._count_gaps())

        # None stands for all rows, which are then not copied.
        chosen = None if keep.all() else keep
        parts = self._parts(chosen)
        schema = self.schema([part.columns for part in parts], keep)
        factors = None
        if self.absorb:
            described, factors = absorbed.on_rows(self.absorb, keep)
            schema = replace(schema, absorb=described)
        design = Design(
            schema=schema,
            source=self.rows(parts, chosen),
            dropped=dropped,
            inputs=self,
            kept=None if chosen is None else np.flatnonzero(keep),
            absorbed=factors,
        )
        design = design.resolve(self.collinear)
        # Rows that only judge a fit estimate no slopes, so their columns need not vary.
        if self.absorb and self.known is None:
            demeaned, _ = design.within
            check_variation(demeaned, design.schema)
        return design

    def _parts(self, keep: Bools | None) -> list[Part]:
        parts = [role.build(keep, sparse=False) for role in self.roles[:2]]
        sparse = not self.absorb and not self.pooled
        proxies = [role.build(keep, sparse) for role in self.roles[2:]]
        # The rows have room for one factor as codes, which every set must then share.
        if not np.array_equal(proxies[0].codes, proxies[-1].codes):  # type: ignore[arg-type]
            proxies = [role.build(keep, sparse=False) for role in self.roles[2:]]
        return parts + proxies

    def schema(self, described: list[Columns], keep: Bools) -> Schema:
        outcome, regressors, *proxies = described
        check_outcome(outcome)
        return Schema(
            outcome=outcome,
            regressors=regressors,
            proxies=tuple(proxies),
            formula=self.formula,
            missing=self.missing,
            weights=None if self.weights is None else self.weights[0],
            sample=self._sample(keep),
            pooled=self.pooled,
            losses=self.find_losses(),
            offset=self.offsets.offset,
            exposure=self.offsets.exposure,
            family=self.family,
        )

    def _sample(self, keep: Bools) -> dict[str, list[Level]] | None:
        """Take a few values of each variable that a formula's regressors are made from."""
        role = self.roles[1]
        if not isinstance(role, FormulaRole):
            return None
        kept = np.flatnonzero(keep)
        evenly_spaced = np.linspace(0, len(kept) - 1, SAMPLE_SIZE).astype(int)
        sample = {}
        # Each variable comes from other rows, so that no real row is left after `remove_data`.
        for step, name in enumerate(role.encoder.variables):
            rows = kept[(evenly_spaced + step) % len(kept)]
            sample[name] = role.variables[name].iloc[rows].tolist()
        return sample

    def rows(self, parts: list[Part], keep: Bools | None) -> Rows:
        """Join roles that were built on the rows in `keep` to those rows' weights and offset."""
        outcome, regressors, *proxies = parts
        offset = _on_kept_rows(self.offsets.total, keep)
        return Rows(
            regressors=regressors.matrix,
            outcome=outcome_to_fit(self.family, outcome.matrix[:, 0], offset),
            proxies=tuple(part.matrix for part in proxies),
            weights=_on_kept_rows(self._weight_values, keep),
            levels=proxies[0].codes,
            n_levels=max(len(proxies[0].columns.levels), 1),
            offset=offset,
        )


def _on_kept_rows(values: Floats | None, keep: Bools | None) -> Floats | None:
    if values is None or keep is None:
        return values
    return values[keep]


def check_variation(demeaned: Source, schema: Schema) -> None:
    """Refuse a regressor or an anchor that does not vary within the absorbed levels."""
    assert isinstance(demeaned, Rows), "Only rows in memory are demeaned."
    factors = quoted(schema.absorbed_names)
    if len(schema.absorb) > 1:
        within = f"is a sum of effects of {factors}"
    else:
        within = f"is constant within each level of {factors}"
    for name, column in zip(schema.regressors.names, demeaned.regressors.T, strict=True):
        if not column.any():
            raise DataError(f"Regressor {name!r} {within}, so it is absorbed. Drop it.")
    for described, block in zip(schema.proxies, demeaned.proxies, strict=True):
        columns = zip(described.terms, block.T, strict=True)
        varying = {term for term, column in columns if column.any()}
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
        if self.absorbed is None:
            return self.source, None
        return demean(self.rows, self.absorbed)

    @cached_property
    def moments(self) -> Moments:
        """The raw moments of `within`."""
        self.check_size(len(self.rows))
        source, _ = self.within
        return run(Job((source,), raw_moments, splits=True))

    def check_size(self, n: float) -> None:
        names = self.schema.names
        n_anchors = sum(len(proxies) for proxies in names.proxies)
        memory.check_square(names.regressors, n_anchors, n)

    def resolve(self, collinear: str) -> "Design":
        """With "drop", leave out the regressors that are combinations of earlier ones."""
        check_choice("collinear", collinear, ["raise", "drop"])
        if collinear == "raise":
            return self
        source, _ = self.within
        redundant = redundant_columns(source, self.moments, self.schema.names.roles)
        # If none would be left, all stay, and the fit says what is wrong with them.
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
        _, rows = self.local("The rows")
        return rows

    @property
    def positions(self) -> Ints:
        """The rows' positions in the subset."""
        return np.arange(len(self.rows)) if self.kept is None else self.kept

    @property
    def index(self) -> pd.Index:
        """The labels of the rows."""
        inputs, _ = self.local("Row labels")
        table = inputs.table
        index = pd.RangeIndex(table.n) if table.index is None else table.index
        for step in (table.subset, self.kept):
            if step is not None:
                index = index[step]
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
        return replace(
            self,
            source=self.rows.take(keep),
            kept=self.positions[keep],
            absorbed=None if self.absorbed is None else self.absorbed.take(keep),
            whole=self.rows if self.whole is None else self.whole,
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
        inputs, _ = self.local("A column")
        return inputs.table.has_column(name)

    def same_rows(self, other: "Design") -> bool:
        """Say whether the outcome, the regressors, the offset and the weights agree in each row."""
        mine = self.source
        theirs = other.source
        if not isinstance(mine, Rows) or not isinstance(theirs, Rows) or len(mine) != len(theirs):
            return False
        return (
            agree(mine.regressors, theirs.regressors)
            and agree(mine.outcome, theirs.outcome)
            and agree(mine.row_weights, theirs.row_weights)
            and agree(mine.offset, theirs.offset)
        )

    def verify(self) -> None:
        """Raise if the user's arrays have changed."""
        if self.inputs is not None:
            for role in self.inputs.roles:
                role.verify()


def agree(first: Floats | None, second: Floats | None) -> bool:
    if first is None or second is None:
        return first is second
    if first.shape != second.shape:
        return False
    scale = np.abs(first[:ROWS_FOR_SCALE]).max()
    return np.allclose(first, second, rtol=SAME_VALUE, atol=SAME_VALUE * scale)


class RemoteDesign(Design, ABC):
    """Rows in other processes. Workers read the columns, so each method gives a new design."""

    @abstractmethod
    def with_groups(self, groups: object) -> tuple[Design, tuple[str, ...]]:
        """Key the rows by their clusters, and name those columns."""

    @abstractmethod
    def with_numbered_groups(self, groups: object) -> tuple[Design, list[Level]]:
        """Key the rows by their groups' positions in a sorted list, and give that list."""

    @abstractmethod
    def with_predictors_of(self, schema: Schema) -> Design:
        """Keep the rows and proxies, with another model's outcome, regressors and offset."""
