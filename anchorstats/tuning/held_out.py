"""The errors of a grid of fits on groups that they have not seen."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from anchorstats.data.design import Design
from anchorstats.errors import NoMinimiserError
from anchorstats.fitting.options import FitOptions, Variant
from anchorstats.fitting.penalised import penalised_problem_of, solve_penalised
from anchorstats.fitting.refitting import identified_part
from anchorstats.fitting.solution import problem_of, shift_set
from anchorstats.fixed_effects.demeaning import FixedEffects, check_identified, demean
from anchorstats.fixed_effects.factors import Factors
from anchorstats.linear.grouped_rows import GroupedRows, lacks_precision
from anchorstats.linear.problem import Problem
from anchorstats.linear.shifts import Ball
from anchorstats.linear.solve import Predictor, solve
from anchorstats.numerics.arrays import Bools, Floats, Ints, add_by_code
from anchorstats.numerics.basis import Basis
from anchorstats.numerics.keys import RowKeys
from anchorstats.numerics.moments import Moments
from anchorstats.numerics.rows import Job, Rows, run
from anchorstats.numerics.whitening import ABSENT, inverse_root
from anchorstats.progress import progress


class Split(NamedTuple):
    """The training rows and the test rows, with the group of each test row."""

    train: Bools
    test: Bools
    groups: Ints

    @classmethod
    def leaving_out(cls, held: Bools, groups: Ints) -> "Split":
        """Test on the groups that `held` marks. `groups` has each row's."""
        test = held[groups]
        return cls(~test, test, groups[test])


def held_out_errors(
    problem: Problem, fold_of: Ints, lams: Floats, terms: tuple[str, ...]
) -> Floats:
    """Give each group's MSE under the fit without its fold: groups by lambdas, NaN if unsolved.

    The rows' first label is their group's number. A fold is left out by subtracting its moments.
    """
    scan, whole = partial(_scan, problem.basis, fold_of, problem.fixed_effects), problem.projection
    folds, groups = run(Job((problem.source,), scan))
    training = replace(whole, moments=whole.moments - folds)
    k, matrix, labels = len(terms), problem.basis.regressors.matrix, np.array(terms)
    spread = matrix.T @ (problem.raw_square[:k, :k] * (labels[:, None] == labels)) @ matrix
    errors = np.full((len(fold_of), len(lams)), np.nan)
    for fold in np.flatnonzero(training.inverse.identified):
        v = _solve_grid(training.S[fold], training.penalty[fold], lams, spread)
        intercept, held = training.mean[fold, whole.D] @ v, fold_of == fold
        errors[held] = ((groups.second[held] @ v) * v).sum(axis=1)
        errors[held] += intercept * (intercept - 2 * groups.mean[held] @ v)
    if isinstance(problem.source, Rows):
        for fold in np.flatnonzero(lacks_precision(training, whole)):
            _refit(problem, fold_of == fold, lams, errors)
    return errors


def _scan(
    basis: Basis, fold_of: Ints, effects: FixedEffects | None, rows: Rows
) -> tuple[Moments, Moments]:
    """Give the moments of all working columns by fold, and of D by group."""
    block, groups, n_folds = basis.block(rows), rows.keys[0], int(fold_of.max()) + 1
    codes = fold_of[groups]
    folds = GroupedRows.of(block, rows.weights, rows.levels, rows.n_levels, codes, n_folds)
    folds = folds if effects is None else folds.demeaned_by_others(effects)
    D = block[: basis.d] + (0.0 if folds.lift is None else folds.lift[1 : basis.d + 1])
    by_group = GroupedRows.of(D, rows.weights, None, 1, groups, len(fold_of))
    return folds.parts(slice(0, n_folds)), by_group.parts(slice(0, len(fold_of)))


def _refit(problem: Problem, held: Bools, lams: Floats, errors: Floats) -> None:
    """Compute again, from the rows, the errors of a fold that holds an outlier."""
    split = Split.leaving_out(held, problem.rows.keys[0])
    if (fresh := problem.refitted(split.train.astype(float))) is None:
        return
    projection, effects = fresh.projection, problem.fixed_effects
    v = _solve_grid(projection.S, projection.penalty, lams, projection.S).T
    params = fresh.params(Predictor(v, v @ projection.mean[projection.D]))
    factors = None if effects is None else effects.factors
    errors[held] = _test_errors(problem.rows, factors, problem.names.absorbed, params, split)


def _solve_grid(S: Floats, penalty: Floats, lams: Floats, spread: Floats) -> Floats:
    """Give v for each lambda, in columns, from one eigendecomposition.

    Slopes that the training rows leave open take the values that minimise `spread`, the summed
    variances of the terms' contributions. So a level that they never show gets the mean effect of
    the other levels, whichever is the baseline.
    """
    white = inverse_root(S[:-1, :-1])
    gains, axes = np.linalg.eigh(white.T @ penalty[:-1, :-1] @ white)
    axes = white @ axes
    curvature = 1 + gains[:, None] * lams
    pull = (axes.T @ S[:-1, -1])[:, None] + (axes.T @ penalty[:-1, -1])[:, None] * lams
    v = np.ones((len(S), len(lams)))
    v[:-1] = -axes @ (pull / np.where(curvature > ABSENT, curvature, np.nan))
    if n_unseen := len(white) - white.shape[1]:
        unseen = np.linalg.eigh(S[:-1, :-1])[1][:, :n_unseen]
        inverse = np.linalg.inv(unseen.T @ spread[:-1, :-1] @ unseen)
        v[:-1] -= unseen @ inverse @ unseen.T @ spread[:-1] @ v
    return v


def refitted_errors(
    design: Design,
    variant: Variant,
    grid: Sequence[FitOptions],
    splits: Iterable[Split],
    count: int,
) -> Floats:
    """Give each test group's MSE under each of the options, from refits on the training rows.

    The groups are listed split by split. Only one of the `count` splits is held at a time.
    """
    errors, absorbed = [], design.schema.absorbed_names
    for split in progress(splits, "Cross-validation", count):
        params = np.array(list(_solve_each(design, split.train, variant, grid)))
        errors.append(_test_errors(design.rows, design.absorbed, absorbed, params, split))
    return np.vstack(errors)


def _solve_each(
    design: Design, train: Bools, variant: Variant, grid: Sequence[FitOptions]
) -> Iterator[Floats]:
    """Yield the parameters for each of the options, or NaN where there is no minimiser."""
    unsolved = np.full(len(design.schema.regressors.names), np.nan)
    if (regularizer := grid[0].regularizer) is not None:
        penalised = penalised_problem_of(design.take(train), variant, regularizer)
        for options in progress(grid, "Penalties"):
            assert options.lam is not None and options.regularizer is not None
            try:
                yield solve_penalised(penalised, Ball(options.lam), options.regularizer).params
            except NoMinimiserError:
                yield unsolved
        return
    part = identified_part(design, train)
    problem = problem_of(part.design, variant, RowKeys())
    for options in grid:
        shift = shift_set(options.lam, problem, design.schema, options.reliability, options.debias)
        predictor, solved = solve(problem.projection, shift)
        yield part.to_full @ problem.params(predictor) if solved else unsolved


def _test_errors(
    rows: Rows, factors: Factors | None, names: Sequence[str], params: Floats, split: Split
) -> Floats:
    """Give the MSE of each test group, in their order, under each row of `params`."""
    tested = rows.take(split.test)
    if factors is None:
        residuals = tested.outcome - params @ tested.regressors.T
    else:
        residuals = _less_effects(rows, factors, names, params, split.train)[:, split.test]
    codes = np.unique(split.groups, return_inverse=True)[1]
    totals = np.bincount(codes, tested.row_weights)
    squares = np.zeros((len(params), len(totals)))
    add_by_code(squares, codes, residuals**2 * tested.row_weights)
    return (squares / totals).T


def _less_effects(
    rows: Rows, factors: Factors, names: Sequence[str], params: Floats, train: Bools
) -> Floats:
    """Give residuals. A level's effect is from the training rows, or its own if those lack it."""
    residuals = rows.outcome - params @ rows.regressors.T
    solved = ~np.isnan(residuals).any(axis=1)
    rows = replace(rows, regressors=residuals[solved].T, proxies=())
    fitted = demean(rows.take(train), factors.take(train))[1]
    check_identified(factors, fitted.null_vector, names, ~fitted.estimated)
    rows = replace(rows, regressors=rows.regressors - factors.sum_of(fitted.coefficients[:, :-1]))
    residuals[solved] = demean(rows, factors, ~fitted.estimated)[0].regressors.T
    return residuals
