"""The rows that a model is fitted on: chosen together, for all roles at once."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from anchorstats.core.caching import cached_property
from anchorstats.core.problem import Problem, prepare
from anchorstats.core.rows import Bools, Floats, Ints, Rows, Source
from anchorstats.data import columns
from anchorstats.data.absorb import Absorbed, check_variation, demean
from anchorstats.data.roles import FormulaRole, Role
from anchorstats.data.schema import Extra, Part, Schema, check_outcome
from anchorstats.data.values import used_levels
from anchorstats.errors import DataError, OptionError, counted, quoted

MISSING, WEIGHTLESS, ALONE = "missing values", "zero weight", "alone in their absorbed level"


@dataclass(frozen=True)
class Table:
    """The user's rows. `subset` holds the positions that the model may use."""

    n: int
    index: pd.Index | None = None
    frame: pd.DataFrame | None = None
    subset: Ints | None = None

    @property
    def size(self) -> int:
        return self.n if self.subset is None else len(self.subset)

    def column(
        self, given: Any, argument: str, kept: Ints | None = None
    ) -> tuple[Extra, pd.Series]:
        """Read a column's name or its values, and line them up with the subset's `kept` rows.

        Values may cover all rows, the subset, or the kept rows.
        """
        extra = Extra(argument, False)
        if isinstance(given, str):
            frame = pd.DataFrame(index=self.index) if self.frame is None else self.frame
            if self.frame is None and given not in frame.index.names:
                raise DataError(
                    f"`{argument}` names the column {given!r}, but this model holds no table to "
                    "look it up in. Pass the values."
                )
            extra, given = Extra(given, True), columns.get_column(frame, given)
        series = columns.as_series(given, argument)
        if not extra.is_column and isinstance(series.name, str):
            extra = Extra(series.name, False)
        index = self.index
        steps = [step for step in (self.subset, kept) if step is not None]
        expected = self.n
        while len(series) != expected and any(len(step) == len(series) for step in steps):
            step = steps.pop(0)
            expected, index = len(step), None if index is None else index[step]
        columns.common_index(
            {"the data": (expected, index), argument: (len(series), columns.index_of(given))}
        )
        for step in steps:
            series = series.iloc[step]
        return extra, series.reset_index(drop=True)


def read_weights(series: pd.Series, name: str) -> Floats:
    """Give a checked copy of the weights, with NaN where they are missing."""
    weights = np.array(columns.as_numbers(series, name))
    columns.check_finite(weights[:, None], [name])
    if (weights < 0).any():
        raise DataError(
            f"The weights {name!r} are negative in {counted((weights < 0).sum(), 'row')}."
        )
    return weights


@dataclass(frozen=True)
class Inputs:
    """Everything that a design is made from, kept so that more rows can be dropped later."""

    table: Table
    roles: list[Role]
    missing: str
    formula: str | None = None
    weights: tuple[Extra, Floats] | None = None
    absorb: tuple[Extra, Ints, list[Any]] | None = None
    dropped: dict[str, int] = field(default_factory=dict)
    held_out: bool = False
    excluded: Bools | None = None

    def without(self, rows: Bools) -> "Inputs":
        """Count these rows as missing too."""
        return replace(self, excluded=rows)

    def with_extras(self, weights: Any, absorb: Any = None) -> "Inputs":
        """Read the weights and the fixed effect, each a column's name or its values."""
        inputs = self
        if weights is not None:
            extra, series = self.table.column(weights, "weights")
            inputs = replace(inputs, weights=(extra, read_weights(series, extra.name)))
        if absorb is not None:
            if isinstance(absorb, list | tuple) and len(absorb) != self.table.n:
                raise OptionError("`absorb=` takes one factor: a column's name or its values.")
            extra, series = self.table.column(absorb, "absorb")
            codes, levels = columns.factorize(series)
            inputs = replace(inputs, absorb=(extra, codes.copy(), levels))
        return inputs

    @cached_property
    def _gaps(self) -> dict[str, Bools]:
        gaps = {name: mask for role in self.roles for name, mask in role.gaps().items()}
        if self.weights is not None:
            gaps[self.weights[0].name] = np.isnan(self.weights[1])
        if self.absorb is not None:
            gaps[self.absorb[0].name] = self.absorb[1] < 0
        if self.excluded is not None:
            gaps["another fit's columns"] = self.excluded
        return gaps

    def choose_rows(self, more_gaps: dict[str, Bools]) -> tuple[Bools, dict[str, int]]:
        """Mark the rows to keep, and count the others by cause."""
        keep, dropped = np.ones(self.table.size, dtype=bool), dict(self.dropped)

        def drop(rows: Bools, cause: str) -> None:
            if count := int((rows & keep).sum()):
                dropped[cause] = dropped.get(cause, 0) + count
                keep[rows] = False

        for name, mask in [*self._gaps.items(), *more_gaps.items()]:
            if self.missing == "raise" and mask.any():
                raise DataError(
                    f"Column {name!r} has missing values in {counted(mask.sum(), 'row')}. "
                    "To drop those rows, pass `missing='drop'`."
                )
            drop(mask, MISSING)
        if self.weights is not None:
            drop(self.weights[1] == 0, WEIGHTLESS)
        if self.absorb is not None:
            _, codes, levels = self.absorb
            drop(np.append(columns.level_counts(codes[keep], len(levels)), 0)[codes] == 1, ALONE)
        return keep, dropped

    def design(self, more_gaps: dict[str, Bools] | None = None) -> "Design":
        keep, dropped = self.choose_rows(more_gaps or {})
        if not keep.any():
            gaps = {**self._gaps, **(more_gaps or {})}
            worst = sorted(
                (name for name in gaps if gaps[name].any()), key=lambda n: -gaps[n].sum()
            )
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
        if self.absorb is None:
            return Design(schema, rows, dropped, self, rows, kept)
        extra, codes, levels = self.absorb
        counts = columns.level_counts(codes[keep], len(levels))
        schema = replace(schema, absorbed_levels=used_levels(extra.name, levels, counts, True))
        demeaned, absorbed = demean(rows, (np.cumsum(counts > 0) - 1)[codes[keep]])
        check_variation(demeaned, schema, self.held_out)
        return Design(schema, demeaned, dropped, self, rows, kept, absorbed)

    def _parts(self, keep: Bools | None) -> list[Part]:
        parts = [role.build(keep, False) for role in self.roles[:2]]
        proxies = [role.build(keep, self.absorb is None) for role in self.roles[2:]]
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
            described[2],
            described[3] if len(described) > 3 else None,
            formula=self.formula,
            missing=self.missing,
            weights=None if self.weights is None else self.weights[0],
            absorb=None if self.absorb is None else self.absorb[0],
            sample=sample,
        )

    def rows(self, parts: list[Part], keep: Bools | None) -> Rows:
        weights = None if self.weights is None else self.weights[1]
        return Rows(
            parts[1].matrix,
            parts[0].matrix[:, 0],
            parts[2].matrix,
            parts[3].matrix if len(parts) > 3 else None,
            weights if weights is None or keep is None else weights[keep],
            parts[2].codes,
            len(parts[2].columns.levels) or 1,
        )


@dataclass(frozen=True)
class Design:
    """A model's rows.

    `source` is what the core reads. `given` is the same before any demeaning, and `kept` holds the
    rows' positions in the subset. Rows that live on a Dask cluster have no `given` or `inputs`.
    """

    schema: Schema
    source: Source
    dropped: dict[str, int]
    inputs: Inputs | None
    given: Rows | None
    kept: Ints | None = None
    absorbed: Absorbed | None = None

    @cached_property
    def problem(self) -> Problem:
        try:
            return self.prepare(self.source, self.schema)
        except DataError:
            self.verify()
            raise

    @property
    def is_read(self) -> bool:
        return "problem" in vars(self)

    def prepare(self, source: Source, schema: Schema, **options: Any) -> Problem:
        if self.absorbed is not None:
            options.update(centred=False, base_leverage=float(self.absorbed.leverages.sum()))
        return prepare(source, schema.names, **options)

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
        if self.inputs is None or self.given is None:
            raise OptionError(
                f"{purpose} cannot be had from a Dask data frame, whose rows stay on the workers. "
                "Fit a pandas data frame for that."
            )
        return self.inputs, self.given

    def has_column(self, name: str) -> bool:
        frame = self.local("A column")[0].table.frame
        return frame is not None and columns.has_column(frame, name)

    def same_rows(self, other: "Design") -> bool:
        """Say whether the outcome, the regressors and the weights agree, row by row."""
        if not isinstance(self.source, Rows) or not isinstance(other.source, Rows):
            return False
        mine, theirs = (
            [*rows.blocks[:2], np.ones(len(rows)) if rows.weights is None else rows.weights]
            for rows in (self.source, other.source)
        )
        return all(
            a.shape == b.shape and np.allclose(a, b, 1e-12, 1e-12 * np.abs(a[:100]).max())
            for a, b in zip(mine, theirs, strict=True)
        )

    def verify(self) -> None:
        """Raise if the user's arrays have changed."""
        for role in self.inputs.roles if self.inputs else ():
            role.verify()
