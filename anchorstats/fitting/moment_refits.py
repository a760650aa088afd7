"""The fast path behind `Refitter`: refits without some folds, from the folds' moments.

Each method gives None where moments cannot give a refit, and `Refitter` then reads the rows.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import repeat
from typing import NamedTuple

import numpy as np

from anchorstats.data.design import Design
from anchorstats.errors import NoMinimiserError
from anchorstats.fitting.missing_levels import term_spread, to_least_spread
from anchorstats.fitting.options import FitOptions, Variant
from anchorstats.fitting.penalised import penalised_problem_of, solve_penalised
from anchorstats.fitting.solution import fitted_shift, problem_of
from anchorstats.linear.grouped_rows import lacks_precision
from anchorstats.linear.penalised.elastic_net import ElasticNet
from anchorstats.linear.penalised.problems import TallProblem
from anchorstats.linear.problem import Problem
from anchorstats.linear.solve import Predictor, solve
from anchorstats.linear.subsets import ALWAYS_KEPT, FoldSums, leave_each_out, solve_balls
from anchorstats.numerics.arrays import Bools, Floats, Ints
from anchorstats.numerics.keys import RowKeys
from anchorstats.numerics.moments import Moments
from anchorstats.numerics.rows import Rows

# Refits are solved in stacks with about so many cross-products, which bounds their memory.
STACK_CELLS = 500_000


class Folds(NamedTuple):
    """Rows in groups, and groups in folds.

    `groups` numbers each row's group, and `of_group` has each group's fold. With Dask, the workers
    hold the numbers.
    """

    groups: RowKeys
    of_group: Ints

    @classmethod
    def of_rows(cls, folds: Ints) -> "Folds":
        """Make each fold one group. Rows may be `ALWAYS_KEPT`, and those are a last group."""
        count = int(folds.max()) + 1
        groups = np.where(folds == ALWAYS_KEPT, count, folds)
        return cls(RowKeys(keys=(groups,)), np.append(np.arange(count), ALWAYS_KEPT))

    @property
    def n_folds(self) -> int:
        return int(self.of_group.max()) + 1

    def of_each_row(self) -> Ints:
        return self.of_group[self.groups.keys[0]]


class HeldOut(NamedTuple):
    """The fits without one fold, with a row of `params` for each of the options.

    Moments also give the `mses` of that fold's groups, groups by options, with no pass over them.
    """

    params: Floats
    mses: Floats | None = None


@dataclass(frozen=True, eq=False)
class FromMoments:
    """A linear model's folds. Their moments are summed once, and serve any options."""

    design: Design
    variant: Variant
    folds: Folds
    _penalised: dict[bool, tuple[TallProblem, FoldSums]] = field(default_factory=dict)

    @cached_property
    def problem(self) -> Problem:
        """The problem of all the rows, in whose coordinates the plain refits are solved."""
        return problem_of(self.design, self.variant, self.folds.groups)

    def without(self, left_out: Bools, options: FitOptions) -> Iterator[Floats | None]:
        """Yield the parameters without each set of folds that a row of `left_out` marks."""
        is_wide = len(self.design.schema.regressors.names) > len(self.design.rows) + 1
        # `debias` needs the leverages of the rows that are kept, which are no sums.
        if options.debias or is_wide or self._cuts_levels or not self.design.schema.is_linear:
            return repeat(None, len(left_out))
        if options.regularizer is None:
            return self._plain(left_out, options)
        return self._with_regularizer(left_out, options, options.regularizer)

    def can_leave_each_out(self, grid: Sequence[FitOptions]) -> bool:
        """Say whether `without_each` serves: for plain lambdas and at most one absorbed factor."""
        are_lambdas = all(
            options.lam is not None and options.regularizer is None and not options.debias
            for options in grid
        )
        has_kept_rows = bool((self.folds.of_group == ALWAYS_KEPT).any())
        schema = self.design.schema
        return schema.is_linear and are_lambdas and not has_kept_rows and len(schema.absorb) <= 1

    def without_each(self, grid: Sequence[FitOptions]) -> Iterator[HeldOut | None]:
        """Yield the fits without each fold, NaN where unsolved. It takes one pass over the rows."""
        problem = self.problem
        lams = np.array([options.lam for options in grid])
        strengths = lams / np.array([options.reliability for options in grid])
        training, by_group = leave_each_out(problem, self.folds.of_group)
        is_imprecise = np.zeros(self.folds.n_folds, dtype=bool)
        if self.design.in_memory:
            is_imprecise = lacks_precision(training, problem.projection)

        for fold in range(self.folds.n_folds):
            if is_imprecise[fold] and self._holds_outlier(fold):
                yield None
                continue
            v = np.full((problem.projection.d, len(grid)), np.nan)
            if training.inverse.identified[fold]:
                v, open_directions = solve_balls(
                    training.S[fold], training.penalty[fold], strengths
                )
                if open_directions.size:
                    v = to_least_spread(open_directions, self._working_spread) @ v
            intercepts = training.mean[fold, training.D] @ v

            # A group's MSE is E(vᵀD - c)² = vᵀ E[D Dᵀ] v + c (c - 2 E[D]ᵀv).
            held = self.folds.of_group == fold
            mses = ((by_group.second[held] @ v) * v).sum(axis=1)
            mses += intercepts * (intercepts - 2 * by_group.mean[held] @ v)
            yield HeldOut(problem.params(Predictor(v.T, intercepts)), mses)

    def _holds_outlier(self, fold: int) -> bool:
        """Say why the other folds' moments show almost no variance in some direction.

        If their rows do vary there, an outlier in this fold has cost the moments their digits.
        If not, the direction is truly gone, and the moments are right.
        """
        counts = (self.folds.of_each_row() != fold).astype(float)
        return self.problem.refitted(counts) is not None

    @cached_property
    def _working_spread(self) -> Floats:
        spread = term_spread(self.problem.raw_square, self.design.schema.regressors.terms)
        matrix = self.problem.basis.regressors.matrix
        return matrix.T @ spread @ matrix

    @cached_property
    def _cuts_levels(self) -> bool:
        """Whether an absorbed level lies in several folds, so that its mean moves in a refit."""
        if self.design.absorbed is None:
            return False
        folds = self.folds.of_each_row()
        dealt = folds != ALWAYS_KEPT
        return not self.design.absorbed.take(dealt).nested_in(folds[dealt]).all()

    @cached_property
    def plain_sums(self) -> FoldSums:
        """Each fold's moments, in the coordinates of `problem`."""
        return FoldSums.of(self.problem.rows, self.folds.of_each_row(), self.problem.basis.moments)

    def solved(self, moments: Moments, options: FitOptions) -> tuple[Predictor, Bools]:
        """Fit each of a stack of sums of `plain_sums`, and mark the fits that can be trusted."""
        whole = self.problem.projection
        stack = replace(whole, moments=moments)
        predictors, solved = solve(stack, fitted_shift(options, self.problem, self.design.schema))
        return predictors, solved & ~lacks_precision(stack, whole)

    def _plain(self, left_out: Bools, options: FitOptions) -> Iterator[Floats | None]:
        step = max(1, STACK_CELLS // self.problem.basis.width**2)
        for start in range(0, len(left_out), step):
            moments = self.plain_sums.without(left_out[start : start + step])
            predictors, are_sound = self.solved(moments, options)
            for params, is_sound in zip(self.problem.params(predictors), are_sound, strict=True):
                yield params if is_sound else None

    def _with_regularizer(
        self, left_out: Bools, options: FitOptions, regularizer: ElasticNet
    ) -> Iterator[Floats | None]:
        whole, sums = self._penalised_sums(regularizer)
        shift = fitted_shift(options, whole.anchors, self.design.schema)
        for marks in left_out:
            projection = replace(whole.projection, moments=sums.without(marks))
            part = replace(whole, projection=projection)
            try:
                yield solve_penalised(part, shift, regularizer).params
            except NoMinimiserError:
                yield None

    def _penalised_sums(self, regularizer: ElasticNet) -> tuple[TallProblem, FoldSums]:
        if regularizer.standardize not in self._penalised:
            whole = penalised_problem_of(self.design, self.variant, regularizer)
            rows = self.design.within[0]
            assert isinstance(whole, TallProblem) and isinstance(rows, Rows)
            sums = FoldSums.of(rows, self.folds.of_each_row(), whole.moments)
            self._penalised[regularizer.standardize] = whole, sums
        return self._penalised[regularizer.standardize]
