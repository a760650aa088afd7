"""A problem on some of its groups of rows, from the groups' moments.

`Subsets` serves the bootstrap and the jackknife, whose groups are many. `FoldSums` and
`leave_each_out` serve refits without folds, which are few.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from anchorstats.fixed_effects.demeaning import FixedEffects
from anchorstats.linear.grouped_rows import GroupedRows, lacks_precision
from anchorstats.linear.problem import Problem
from anchorstats.linear.projections.base import Projection
from anchorstats.numerics.arrays import Bools, Floats, Ints
from anchorstats.numerics.basis import Basis
from anchorstats.numerics.moments import Moments
from anchorstats.numerics.rows import Job, Rows, run
from anchorstats.numerics.whitening import ABSENT, inverse_root

# The fold of the rows that no refit leaves out.
ALWAYS_KEPT = -1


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
        rows = self.problem.rows
        effects = self.problem.fixed_effects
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


@dataclass(frozen=True, eq=False)
class FoldSums:
    """A stack of moments with one origin: each fold's, and last those of the rows always kept."""

    stack: Moments

    @classmethod
    def of(cls, rows: Rows, folds: Ints, moments_of: Callable[[Rows], Moments]) -> "FoldSums":
        """Sum the rows by fold. `moments_of` must measure any rows from the same origin."""
        numbers = [*range(int(folds.max()) + 1), ALWAYS_KEPT]
        parts = [moments_of(rows.take(folds == fold)) for fold in numbers]
        stack = Moments(
            count=len(rows),
            origin=parts[0].origin,
            totals=np.array([part.totals for part in parts]),
            sums=np.array([part.sums for part in parts]),
            cross=np.array([part.cross for part in parts]),
        )
        return cls(stack)

    def without(self, left_out: Bools) -> Moments:
        """Add up the folds that are not marked. A matrix of marks gives a stack."""
        kept = np.insert(~left_out, left_out.shape[-1], True, axis=-1)
        return replace(
            self.stack,
            totals=np.tensordot(kept, self.stack.totals, axes=1),
            sums=np.tensordot(kept, self.stack.sums, axes=1),
            cross=np.tensordot(kept, self.stack.cross, axes=1),
        )


def leave_each_out(problem: Problem, fold_of: Ints) -> tuple[Projection, Moments]:
    """Give a stack of the projections without each fold, and one of each group's moments of D.

    The rows' first key is their group, and `fold_of` has each group's fold. One absorbed factor
    may cut across the folds: a group's D is then demeaned as the other folds would do it.
    """
    scan = partial(_sum_folds_and_groups, problem.basis, fold_of, problem.fixed_effects)
    by_fold, by_group = run(Job((problem.source,), scan))
    whole = problem.projection
    return replace(whole, moments=whole.moments - by_fold), by_group


def _sum_folds_and_groups(
    basis: Basis, fold_of: Ints, effects: FixedEffects | None, rows: Rows
) -> tuple[Moments, Moments]:
    block = basis.block(rows)
    groups = rows.keys[0]
    n_folds = int(fold_of.max()) + 1
    by_fold = GroupedRows.of(
        block, rows.weights, rows.levels, rows.n_levels, codes=fold_of[groups], count=n_folds
    )
    D = block[: basis.d]
    if effects is not None:
        by_fold = by_fold.demeaned_by_others(effects)
        assert by_fold.lift is not None
        # The lift starts with a row for the constant.
        D = D + by_fold.lift[1 : basis.d + 1]
    by_group = GroupedRows.of(D, rows.weights, codes=groups, count=len(fold_of))
    return by_fold.parts(slice(0, n_folds)), by_group.parts(slice(0, len(fold_of)))


def solve_balls(S: Floats, penalty: Floats, strengths: Floats) -> tuple[Floats, Floats]:
    """Minimise vᵀ(S + strength * penalty)v for every strength, with one eigendecomposition.

    Give v = (-slopes, 1) in columns, NaN where the objective is not convex. Give also, in columns,
    the directions of v that S leaves open because the regressors do not vary along them.
    """
    # Along these axes the regressors have unit variance, and the penalty is diagonal.
    white = inverse_root(S[:-1, :-1])
    gains, rotation = np.linalg.eigh(white.T @ penalty[:-1, :-1] @ white)
    axes = white @ rotation

    curvature = 1 + np.outer(gains, strengths)
    curvature[curvature <= ABSENT] = np.nan
    pull = (axes.T @ S[:-1, -1])[:, None] + np.outer(axes.T @ penalty[:-1, -1], strengths)
    v = np.ones((len(S), len(strengths)))
    v[:-1] = -axes @ (pull / curvature)

    n_open = len(white) - white.shape[1]
    open_directions = np.zeros((len(S), n_open))
    if n_open:
        _, by_rising_variance = np.linalg.eigh(S[:-1, :-1])
        open_directions[:-1] = by_rising_variance[:, :n_open]
    return v, open_directions
