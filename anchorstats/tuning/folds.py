"""Held-out errors of whole groups, by subtracting their moments."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from anchorstats.core.basis import Basis
from anchorstats.core.moments import Moments
from anchorstats.core.problem import Problem
from anchorstats.core.projection import ABSENT, project
from anchorstats.core.rows import Floats, Ints, Job, Rows, run
from anchorstats.core.units import Units, absorbed_lift


@dataclass(frozen=True)
class _Tally:
    """The moments of all working columns by fold, and of D by group."""

    folds: Moments
    groups: Moments

    def __add__(self, other: "_Tally") -> "_Tally":
        return _Tally(self.folds + other.folds, self.groups + other.groups)


def held_out_errors(
    problem: Problem, fold_of: Ints, lams: Floats, terms: tuple[str, ...], absorbed: Ints | None
) -> Floats:
    """Give each group's MSE under the fit without its fold: groups by lambdas, NaN if unsolved.

    The rows' first label is their group's number.
    """
    tally = run(Job((problem.source,), partial(_scan, problem.basis, fold_of, absorbed)))
    training = project(problem.moments - tally.folds, problem.layout)
    means, squares = tally.groups.mean, tally.groups.second
    spread = _spread_by_term(problem, terms)
    errors = np.full((len(fold_of), len(lams)), np.nan)
    for fold in np.flatnonzero(training.identified):
        v = _solve_grid(training.S[fold], training.penalty[fold], lams, spread)
        intercept, held = training.mean[fold, problem.layout.D] @ v, fold_of == fold
        errors[held] = ((squares[held] @ v) * v).sum(axis=1)
        errors[held] += intercept * (intercept - 2 * means[held] @ v)
    return errors


def _scan(basis: Basis, fold_of: Ints, absorbed: Ints | None, rows: Rows) -> _Tally:
    block, groups = basis.block(rows, slice(0, len(rows))), rows.labels[0]
    n_folds = int(fold_of.max()) + 1
    folds = Units.of(block, rows.weights, rows.levels, rows.n_levels, fold_of[groups], n_folds)
    D = block[: basis.d]
    if absorbed is not None:
        lift = absorbed_lift(folds, absorbed)
        folds, D = replace(folds, lift=lift), D + lift[1 : basis.d + 1]
    by_group = Units.of(D, rows.weights, None, 1, groups, len(fold_of))
    return _Tally(folds.parts(0, n_folds), by_group.parts(0, len(fold_of)))


def _spread_by_term(problem: Problem, terms: tuple[str, ...]) -> Floats:
    """Give the quadratic form in v that sums the variances of the terms' contributions."""
    k, square = len(terms), problem.raw_square
    matrix, labels = problem.basis.predictors.matrix, np.array(terms)
    return matrix.T @ (square[:k, :k] * (labels[:, None] == labels)) @ matrix


def _solve_grid(S: Floats, penalty: Floats, lams: Floats, spread: Floats) -> Floats:
    """Give v for each lambda, in columns, from one eigendecomposition.

    Slopes that the training rows leave open take the values that minimise `spread`. So a level
    that they never show gets the mean effect of the other levels, whichever is the baseline.
    """
    values, vectors = np.linalg.eigh(S[:-1, :-1])
    white = vectors[:, values > ABSENT] / np.sqrt(values[values > ABSENT])
    gains, axes = np.linalg.eigh(white.T @ penalty[:-1, :-1] @ white)
    axes = white @ axes
    curvature = 1 + gains[:, None] * lams
    pull = (axes.T @ S[:-1, -1])[:, None] + (axes.T @ penalty[:-1, -1])[:, None] * lams
    v = np.ones((len(S), len(lams)))
    v[:-1] = -axes @ (pull / np.where(curvature > ABSENT, curvature, np.nan))
    unseen = vectors[:, values <= ABSENT]
    if unseen.size:
        inverse = np.linalg.inv(unseen.T @ spread[:-1, :-1] @ unseen)
        v[:-1] -= unseen @ inverse @ unseen.T @ spread[:-1] @ v
    return v
