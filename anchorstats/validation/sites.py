"""A model's rows in groups, and the model with one of those groups left out."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cached_property

import numpy as np

from anchorstats.data.absorbed import singletons
from anchorstats.data.columns import Level
from anchorstats.data.design import Design
from anchorstats.data.schema import NO_PROXIES, Columns
from anchorstats.errors import AnchorStatsError, DataError, UnseenLevelError, quoted
from anchorstats.fitting.moment_refits import Folds
from anchorstats.fitting.options import VARIANTS, FitOptions, Variant
from anchorstats.fitting.refitting import Refitter
from anchorstats.fixed_effects.demeaning import check_identified, demean
from anchorstats.numerics.arrays import Bools, Floats, Ints
from anchorstats.numerics.rows import Rows
from anchorstats.validation.relearning import Relearner

# Each group's moments have a sum for every level of a large anchor. Past this many sums, refits
# read the rows instead, so that memory does not grow as the square of the sites.
MOST_LEVEL_SUMS = 5_000_000


class Proxies(Enum):
    """What a fit does with the model's anchors or proxies."""

    AS_ANCHORS = auto()
    UNUSED = auto()
    AS_REGRESSORS = auto()


@dataclass(frozen=True, eq=False)
class Sites:
    """A design whose rows are in groups, which `codes` numbers from zero."""

    design: Design
    variant: Variant
    codes: Ints
    relearner: Relearner | None = None
    _refitters: dict[Proxies, Refitter] = field(default_factory=dict)

    @cached_property
    def sizes(self) -> Ints:
        return np.bincount(self.codes)

    @cached_property
    def members(self) -> list[Ints]:
        """The positions of each group's rows."""
        order = np.argsort(self.codes, kind="stable")
        return np.split(order, np.cumsum(self.sizes)[:-1])

    @property
    def count(self) -> int:
        return len(self.members)

    def refitter(self, proxies: Proxies) -> Refitter:
        """Give the engine for one use of the proxies. It sums the groups' moments once."""
        if proxies not in self._refitters:
            design = self.design
            variant = self.variant
            if proxies is not Proxies.AS_ANCHORS:
                variant = VARIANTS["AnchorRegression"]
                if proxies is Proxies.AS_REGRESSORS:
                    design = _with_proxies_as_regressors(design)
                design = _without_proxies(design)
            folds = Folds.of_rows(self.codes)
            self._refitters[proxies] = Refitter(design, variant, folds, fills_levels=False)
        return self._refitters[proxies]

    @cached_property
    def own_levels(self) -> dict[int, str]:
        """Describe, for each group that has any, a regressor's levels that no other group has."""
        found = {}
        for text, levels, labels in _factors_of(self.design):
            cells = np.unique(levels * self.count + self.codes)
            level_of_cell, group_of_cell = np.divmod(cells, self.count)
            is_own = np.bincount(level_of_cell)[level_of_cell] == 1
            for group in np.unique(group_of_cell[is_own]).tolist():
                own = level_of_cell[is_own & (group_of_cell == group)]
                named = quoted(labels[level] for level in own) if labels else "all of its levels"
                found[group] = f"{named} in {text!r}"
        return found


@dataclass(frozen=True, eq=False)
class Site:
    """The group `number`, left out of `whole`. `seed` draws its labelled rows."""

    whole: Sites
    number: int
    seed: int
    _rows: dict[Proxies, Rows] = field(default_factory=dict)

    @cached_property
    def train(self) -> Bools:
        """The rows that a fit to the other groups uses."""
        others = self.whole.codes != self.number
        design = self.whole.design
        if design.absorbed is None:
            return others
        coded = tuple(zip(design.schema.absorb, design.absorbed.codes, strict=True))
        return others & ~singletons(coded, others, known=())

    @cached_property
    def test(self) -> Ints:
        """The positions of the group's rows, less those whose absorbed level that fit lacks."""
        members = self.whole.members[self.number]
        factors = self.whole.design.absorbed
        if factors is None:
            return members
        is_unknown = factors.take(self.train).totals() == 0
        n_unknown = factors.take(members).sum_of(is_unknown.astype(float))
        return members[n_unknown == 0]

    @cached_property
    def sites(self) -> Sites:
        """All the groups, in the encoding that the formula's terms learn without this one."""
        relearner = self.whole.relearner
        if relearner is None:
            return self.whole
        return Sites(relearner(self.train), self.whole.variant, self.whole.codes)

    def check_has_rows(self) -> None:
        if not len(self.test):
            raise DataError(
                f"The other groups lack its levels of "
                f"{quoted(self.whole.design.schema.absorbed_names)}, so it cannot be predicted."
            )

    def check_levels(self) -> None:
        """Refuse a level that a fit to the other groups could not predict."""
        if self.number in self.whole.own_levels:
            raise UnseenLevelError(
                f"No other group has {self.whole.own_levels[self.number]}, so a fit to them "
                "cannot predict this one. Merge rare levels, or drop the factor."
            )

    @cached_property
    def rows(self) -> Rows:
        """The rows to score."""
        return self.sites.design.rows.take(self.test)

    def rows_for(self, proxies: Proxies) -> Rows:
        """Give the rows to score as a fit sees them: less the fixed effects of the other groups."""
        if proxies not in self._rows:
            design = self.sites.refitter(proxies).design
            self._rows[proxies] = self._less_effects(design)
        return self._rows[proxies]

    def has_moments(self, proxies: Proxies) -> bool:
        """Say whether the groups' moments can stand for their rows, in reasonable memory."""
        design = self.sites.refitter(proxies).design
        rows = design.rows
        n_level_sums = self.whole.count * rows.n_levels * rows.width
        has_many_levels = rows.levels is not None and n_level_sums > MOST_LEVEL_SUMS
        return design.schema.is_linear and design.absorbed is None and not has_many_levels

    def params(self, proxies: Proxies, options: FitOptions) -> Floats:
        """Fit the other groups."""
        refitter = self.sites.refitter(proxies)
        left_out = np.arange(self.whole.count) == self.number
        try:
            if self.has_moments(proxies):
                return next(refitter.without(left_out[None], [options]))[0]
            return refitter.on_rows(self.train, [options])[0]
        except AnchorStatsError as error:
            # The message speaks of a model's rows, which here are not all of the user's.
            raise DataError(f"The fit to the other groups fails. {error}") from error

    def _less_effects(self, design: Design) -> Rows:
        rows = design.rows.take(self.test)
        if design.absorbed is None:
            return rows
        _, trained = demean(design.rows.take(self.train), design.absorbed.take(self.train))
        factors = design.absorbed.take(self.test)
        check_identified(factors, trained.null_vector, design.schema.absorbed_names)
        # The last column of the effects belongs to the outcome.
        effects = factors.sum_of(trained.coefficients)
        return replace(
            rows,
            regressors=rows.regressors - effects[:, :-1],
            outcome=rows.outcome - effects[:, -1],
        )


def _factors_of(design: Design) -> Iterator[tuple[str, Ints, Sequence[Level]]]:
    """Yield each factor among the regressors, with the rows' codes and any labels for those."""
    inputs, rows = design.local("`validate`")
    factors = inputs.roles[1].factors()
    for text, value in factors.items():
        yield text, value.codes[design.positions], value.labels
    if factors:
        return
    # A model from R or from a file has only the dummies, whose distinct rows are the levels.
    described = design.schema.regressors
    for term in described.categorical:
        dummies = rows.regressors[:, np.array(described.terms) == term]
        _, codes = np.unique(dummies, axis=0, return_inverse=True)
        yield term, codes.ravel(), ()


def _without_proxies(design: Design) -> Design:
    nothing = np.empty((len(design.rows), 0))
    rows = replace(design.rows, proxies=(nothing,), levels=None, n_levels=1)
    schema = replace(design.schema, proxies=NO_PROXIES, pooled=False)
    return replace(design, schema=schema, source=rows)


def _with_proxies_as_regressors(design: Design) -> Design:
    """Add the columns of every set of proxies, but for those that the regressors span already."""
    schema = design.schema
    rows = design.rows
    names = [name for described in schema.roles[1:] for name in described.names]
    described = Columns.plain(names, labelled=True, named=True)
    matrix = np.hstack([rows.regressors, *rows.proxies])
    wider = design.with_predictors(
        replace(schema, regressors=described), rows.outcome, matrix, rows.offset
    )
    return _without_proxies(wider).resolve("drop") if len(names) < len(rows) else wider
