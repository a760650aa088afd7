"""A problem on some of its groups of rows: from moments where they serve, or from the rows."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from anchorstats.linear.grouped_rows import GroupedRows, lacks_precision
from anchorstats.linear.problem import Problem
from anchorstats.linear.projections.base import Projection
from anchorstats.numerics.arrays import Bools, Floats, Ints


def whole_levels(problem: Problem, groups: Ints | None) -> Bools:
    """Mark the fixed effects that are known, or whose rows all lie in one of these groups."""
    assert problem.fixed_effects is not None
    factors = problem.fixed_effects.factors
    known = ~problem.fixed_effects.estimated
    if groups is None:
        return known
    used = problem.rows.row_weights > 0
    return known | factors.take(used).nested_in(groups[used])


@dataclass(frozen=True, eq=False)
class Subsets:
    """A problem whose rows are in `groups`, or each in its own if that is None.

    `counted` and `without` give stacks of projections, in the problem's own coordinates. Those that
    `needs_rows` marks are not to be trusted, and must come from `afresh`.
    """

    problem: Problem
    groups: Ints | None

    @cached_property
    def cuts_levels(self) -> bool:
        """Whether some absorbed level has rows in several groups."""
        has_effects = self.problem.fixed_effects is not None
        return has_effects and not whole_levels(self.problem, self.groups).all()

    @cached_property
    def always_needs_rows(self) -> bool:
        """Whether the groups cut across several absorbed factors, which moments cannot follow."""
        return len(self.problem.names.absorbed) > 1 and self.cuts_levels

    @cached_property
    def grouped(self) -> GroupedRows:
        rows, effects = self.problem.rows, self.problem.fixed_effects
        block = self.problem.basis.block(rows)
        grouped = GroupedRows.of(block, rows.weights, rows.levels, rows.n_levels, self.groups)
        if effects is not None and len(effects.factors) == 1 and self.cuts_levels:
            return grouped.demeaned_by_others(effects)
        return grouped

    def counted(self, counts: Floats) -> Projection:
        """Count group j `counts[i, j]` times, for each i. The groups must not cut levels."""
        return replace(self.problem.projection, moments=self.grouped.weighted(counts))

    def without(self, groups: slice, listed: Ints | None = None) -> Projection:
        """Leave out each of some groups. With `listed`, a factor's other levels are merged."""
        whole = self.problem.projection
        if listed is not None:
            whole = whole.merged(listed)
        return replace(whole, moments=whole.moments - self.grouped.parts(groups, listed))

    def needs_rows(self, stack: Projection) -> Bools:
        return np.logical_or(
            lacks_precision(stack, self.problem.projection), self.always_needs_rows
        )

    def afresh(self, counts: Floats, like: Problem | None = None) -> Problem | None:
        """Start from the rows, with each group counted so many times."""
        return self.problem.refitted(counts if self.groups is None else counts[self.groups], like)
