"""Chooses lambda by the error on groups that the fit has not seen."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import scipy

from anchorstats.checks import check_count, is_number
from anchorstats.core.basis import Basis
from anchorstats.core.fixed_effects import FixedEffects, demean
from anchorstats.core.groups import GroupedRows, lacks_precision
from anchorstats.core.moments import Moments
from anchorstats.core.problem import Problem
from anchorstats.core.rows import Floats, Ints, Job, Rows, run
from anchorstats.core.solve import Predictor
from anchorstats.core.whitening import ABSENT, inverse_root
from anchorstats.data.design import Design
from anchorstats.data.labels import number_groups
from anchorstats.errors import GridWarning, NoMinimiserError, OptionError, warn
from anchorstats.estimation.fit import check_columns
from anchorstats.estimation.options import Family
from anchorstats.estimation.solution import problem_of

MOST_SINGLE_GROUPS, FOLDS = 20, 10


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    """The held-out scores of a grid of lambdas.

    Parameters
    ----------
    best_lam : float
        The lambda with the least score.
    lam_1se : float
        The smallest lambda whose score is within one standard error of the least.
    scores : DataFrame
        `lam`, `score` and `se`.
    group_mse : DataFrame
        A row for each group, and a column for each lambda.
    folds : Series
        Each group's fold.
    at_upper_edge : bool
        Whether `best_lam` is the largest that was tried.
    description : str
        The kind of score.

    Examples
    --------
    >>> from anchorstats import AnchorRegression
    >>> from statsmodels.datasets import randhie
    >>> data = randhie.load_pandas().data
    >>> model = AnchorRegression.from_formula("mdvis ~ idp + hlthp | disea", data)
    >>> model.cross_validate(data["disea"] // 12, [0, 1, 50])
    Mean of the held-out MSEs of 5 groups, in 5 folds
    Best lambda: 1
    Smallest lambda within one standard error: 0
    """

    best_lam: float
    lam_1se: float
    scores: pd.DataFrame
    group_mse: pd.DataFrame
    folds: pd.Series
    at_upper_edge: bool
    description: str

    def __repr__(self) -> str:
        edge = ", at the upper edge of the grid" if self.at_upper_edge else ""
        return (
            f"{self.description} of the held-out MSEs of {len(self.folds):,} groups, in "
            f"{self.folds.nunique()} folds\nBest lambda: {self.best_lam:g}{edge}\n"
            f"Smallest lambda within one standard error: {self.lam_1se:g}"
        )


def parse_score(score: Any) -> tuple[float | None, str]:
    """Give the quantile that a score takes, or None for the mean, and its name."""
    if isinstance(score, str) and score in ("mean", "max"):
        return (None, "Mean") if score == "mean" else (1.0, "Maximum")
    if is_number(score) and 0 <= float(score) <= 1:
        return float(score), f"{score:g} quantile"
    raise OptionError(f"`score` must be 'mean', 'max' or a quantile from 0 to 1, not {score!r}.")


def cross_validate(
    design: Design, family: Family, given: Any, lams: list[float], score: Any, folds: Any
) -> CrossValidation:
    """Score the grid on the groups that are `given` as a column or as values."""
    design, labels, groups = number_groups(design, given)
    problem = problem_of(design, family, labels)
    check_columns(problem, design.schema, family)
    quantile, description = parse_score(score)
    if folds is None:
        folds = len(groups) if len(groups) <= MOST_SINGLE_GROUPS else FOLDS
    if (folds := check_count("folds", folds, 2)) > len(groups):
        raise OptionError(f"`folds` is {folds:,}, but there are only {len(groups):,} groups.")
    fold_of = np.arange(len(groups)) % folds
    errors = held_out_errors(problem, fold_of, np.array(lams), design.schema.regressors.terms)

    solved = ~np.isnan(errors).any(axis=0)
    if not solved.any():
        raise NoMinimiserError(
            "No value in `lams` has a minimiser in every fold. Try smaller ones."
        )
    grid, errors = np.array(lams)[solved], errors[:, solved]
    if not solved.all():
        warn(
            f"The grid is cut to `lam` from {grid[0]:g} to {grid[-1]:g}: beyond that, the "
            "objective is not convex in some fold.",
            GridWarning,
        )
    scores, se = _score(errors, quantile)
    best = int(np.argmax(scores <= scores.min() * (1 + 1e-12)))
    at_edge = best == len(grid) - 1 > 0
    if at_edge:
        warn(
            f"The best `lam`, {grid[best]:g}, is at the upper edge of the grid, so a larger one "
            "may do better still.",
            GridWarning,
        )
    index = pd.Index(groups, name=labels.names[0], tupleize_cols=False)
    return CrossValidation(
        float(grid[best]),
        float(grid[np.argmax(scores <= scores[best] + se[best])]),
        pd.DataFrame({"lam": grid, "score": scores, "se": se}),
        pd.DataFrame(errors, index, pd.Index(grid, name="lam")),
        pd.Series(fold_of, index, name="fold"),
        at_edge,
        description,
    )


def _score(errors: Floats, quantile: float | None) -> tuple[Floats, Floats]:
    """Give each lambda's score, and its standard error over the groups."""
    count = len(errors)
    if quantile is None:
        return errors.mean(axis=0), errors.std(axis=0, ddof=1) / np.sqrt(count)
    # The exact bootstrap of the nearest order statistic, which needs no random numbers.
    rank = round(quantile * (count - 1)) + 1
    chances = np.diff(scipy.special.betainc(rank, count - rank + 1, np.arange(count + 1) / count))
    ordered = np.sort(errors, axis=0)
    se = np.sqrt(chances @ (ordered - chances @ ordered) ** 2)
    return np.quantile(errors, quantile, axis=0), se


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
    block, groups, n_folds = basis.block(rows), rows.labels[0], int(fold_of.max()) + 1
    codes = fold_of[groups]
    folds = GroupedRows.of(block, rows.weights, rows.levels, rows.n_levels, codes, n_folds)
    folds = folds if effects is None else folds.demeaned_by_others(effects)
    D = block[: basis.d] + (0.0 if folds.lift is None else folds.lift[1 : basis.d + 1])
    by_group = GroupedRows.of(D, rows.weights, None, 1, groups, len(fold_of))
    return folds.parts(slice(0, n_folds)), by_group.parts(slice(0, len(fold_of)))


def _refit(problem: Problem, held: np.ndarray, lams: Floats, errors: Floats) -> None:
    """Compute again, from the rows, the errors of a fold that holds an outlier."""
    rows, groups = problem.rows, problem.rows.labels[0]
    if (fresh := problem.refitted(1.0 * ~held[groups])) is None:
        return
    projection, weights = fresh.projection, rows.row_weights
    v = _solve_grid(projection.S, projection.penalty, lams, projection.S).T
    params = fresh.params(Predictor(v, v @ projection.mean[projection.D]))
    residuals = rows.outcome - params @ rows.regressors.T
    if problem.fixed_effects is not None:
        codes, seen = problem.fixed_effects.codes, weights * ~held[groups]
        # A level's effect comes from the other folds, or from its own rows if those lack it.
        seen = np.where(np.bincount(codes, seen)[codes] > 0, seen, weights)
        stacked = replace(rows, regressors=residuals.T, weights=seen)
        residuals = demean(stacked, codes)[0].regressors.T
    sums = np.array([np.bincount(groups, weights * r**2) for r in residuals])
    errors[held] = (sums / np.bincount(groups, weights)).T[held]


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
