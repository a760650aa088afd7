"""The one way to fit a model again on some of its rows.

`Refitter` answers from the folds' moments where it can, and else from the rows. The rows' path
needs only `solver_for`, so it serves any estimator.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import groupby

import numpy as np

from anchorstats.data.design import Design
from anchorstats.errors import NoMinimiserError
from anchorstats.fitting.fit import Fit
from anchorstats.fitting.generalised.rows import GLMRows
from anchorstats.fitting.generalised.solution import glm_params
from anchorstats.fitting.missing_levels import Part, identified_part
from anchorstats.fitting.moment_refits import Folds, FromMoments, HeldOut
from anchorstats.fitting.options import FitOptions, Variant
from anchorstats.fitting.penalised import penalised_params, penalised_problem_of
from anchorstats.fitting.pipeline import fit_unchecked
from anchorstats.fitting.solution import check_enough_rows, plain_params, problem_of
from anchorstats.linear.problem import Problem
from anchorstats.numerics.arrays import Bools, Floats
from anchorstats.numerics.keys import RowKeys
from anchorstats.progress import progress

# Options to fit on the same rows. Results have a row for each.
Grid = Sequence[FitOptions]
Solver = Callable[[FitOptions], Floats]


@dataclass(frozen=True, eq=False)
class Refitter:
    """A model whose parameters are wanted on parts of its rows.

    `without` and `without_each` need `folds`. Each call takes its own grid, so the options may
    differ from fold to fold. With `or_nan`, a fit that has no minimiser gives NaN and no error.
    Unless it `fills_levels`, rows that lack a level are refused as collinear, as `fit` would.
    """

    design: Design
    variant: Variant
    folds: Folds | None = None
    fills_levels: bool = True

    @cached_property
    def from_moments(self) -> FromMoments:
        assert self.folds is not None
        return FromMoments(self.design, self.variant, self.folds)

    @property
    def whole_problem(self) -> Problem:
        """The linear problem of all the rows, which the fast path shares if there is one."""
        if self.folds is None:
            return problem_of(self.design, self.variant, RowKeys())
        return self.from_moments.problem

    def on_rows(self, keep: Bools, grid: Grid, *, or_nan: bool = False) -> Floats:
        """Fit the rows that `keep` marks. `missing_levels` has the rule for a level they lack."""
        params = []
        for _, alike in groupby(grid, key=_kind_of_problem):
            params += self._on_one_problem(keep, list(alike), or_nan)
        return np.array(params)

    def fit_on_rows(self, keep: Bools, options: FitOptions) -> tuple[Fit, Floats]:
        """Give the parameters of `on_rows` with a whole fit, which can be asked for its risks.

        That fit lacks any regressors that its rows do not identify.
        """
        part = self._part(keep, options)
        fit = fit_unchecked(part.design, self.variant, options)
        return fit, part.full_params(fit.record.coefficients.params)

    def counted(self, counts: Floats, options: FitOptions) -> Floats:
        """Fit a resample, in which each row counts so many times.

        A resample that lacks a level is refused: a coefficient that was filled in is fit for
        predicting, but its spread over resamples is no sampling error.
        """
        rows = self.design.rows
        weighted = replace(rows, weights=rows.row_weights * counts)
        resample = replace(self.design, source=weighted).take(counts > 0)
        params = coefficients_of(resample, self.variant, options)
        effects = resample.within[1]
        if effects is not None:
            check_enough_rows(len(resample.rows), n_parameters=len(params) + effects.count)
        return params

    def without(self, left_out: Bools, grid: Grid, *, or_nan: bool = False) -> Iterator[Floats]:
        """Yield the parameters without each set of folds that a row of `left_out` marks."""
        quick = [self.from_moments.without(left_out, options) for options in grid]
        for marks, found in zip(left_out, zip(*quick, strict=True), strict=True):
            unsolved = [i for i, params in enumerate(found) if params is None]
            solved = dict(enumerate(found))
            if unsolved:
                keep = ~np.isin(self.from_moments.folds.of_each_row(), np.flatnonzero(marks))
                from_rows = self.on_rows(keep, [grid[i] for i in unsolved], or_nan=or_nan)
                solved.update(zip(unsolved, from_rows, strict=True))
            yield np.array(list(solved.values()))

    def without_each(self, grid: Grid) -> Iterator[HeldOut]:
        """Yield the fits without each fold in turn, with NaN where there is no minimiser.

        A grid of plain lambdas costs one pass over the rows, which may be on a Dask cluster.
        """
        if self.from_moments.can_leave_each_out(grid):
            for fold, found in enumerate(self.from_moments.without_each(grid)):
                yield self._without_fold(fold, grid) if found is None else found
        else:
            for fold in progress(range(self.from_moments.folds.n_folds), "Cross-validation"):
                yield self._without_fold(fold, grid)

    def _without_fold(self, fold: int, grid: Grid) -> HeldOut:
        keep = self.from_moments.folds.of_each_row() != fold
        return HeldOut(self.on_rows(keep, grid, or_nan=True))

    def _part(self, keep: Bools, options: FitOptions) -> Part:
        # A regularizer settles every coefficient by itself.
        if options.regularizer is not None or not self.fills_levels:
            return Part(self.design.take(keep))
        return identified_part(self.design, keep)

    def _on_one_problem(self, keep: Bools, grid: Grid, or_nan: bool) -> list[Floats]:
        part = self._part(keep, grid[0])
        solver = solver_for(part.design, self.variant, grid[0])
        is_slow = grid[0].regularizer is not None and len(grid) > 1
        params = []
        for options in progress(grid, "Penalties") if is_slow else grid:
            try:
                params.append(part.full_params(solver(options)))
            except NoMinimiserError:
                if not or_nan:
                    raise
                params.append(np.full(len(self.design.schema.regressors.names), np.nan))
        return params


def solver_for(design: Design, variant: Variant, like: FitOptions) -> Solver:
    """Read the rows once, and give a function from options like these to the parameters."""
    if not design.schema.is_linear:
        return partial(glm_params, GLMRows.to_fit(design, variant, RowKeys(), like.regularizer))
    if like.regularizer is None:
        return partial(plain_params, problem_of(design, variant, RowKeys()), design.schema)
    problem = penalised_problem_of(design, variant, like.regularizer)
    return partial(penalised_params, problem, design.schema)


def coefficients_of(design: Design, variant: Variant, options: FitOptions) -> Floats:
    """Go from rows to the user's parameters, with no checks of the columns and no inference."""
    return solver_for(design, variant, options)(options)


def _kind_of_problem(options: FitOptions) -> str:
    """Options of one kind can share a solver."""
    if options.regularizer is None:
        return "plain"
    return "standardized" if options.regularizer.standardize else "in given units"
