"""Chooses lambda by the error on groups that the fit has not seen."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betainc

from anchorstats.core.rows import Floats
from anchorstats.data.design import Design
from anchorstats.data.labels import Labels, labelled
from anchorstats.errors import GridWarning, NoMinimiserError, OptionError, warn
from anchorstats.inference.options import check_count
from anchorstats.tuning.folds import held_out_errors

MOST_SINGLE_GROUPS, FOLDS = 20, 10


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    """The held-out scores of a grid of lambdas.

    Attributes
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
    if isinstance(score, Real) and not isinstance(score, bool) and 0 <= float(score) <= 1:
        return float(score), f"{score:g} quantile"
    raise OptionError(f"`score` must be 'mean', 'max' or a quantile from 0 to 1, not {score!r}.")


def cross_validate(
    design: Design, labels: Labels, groups: list[Any], lams: list[float], score: Any, folds: Any
) -> CrossValidation:
    """Score the grid on a design whose rows are labelled with positions in `groups`."""
    quantile, description = parse_score(score)
    if folds is None:
        folds = len(groups) if len(groups) <= MOST_SINGLE_GROUPS else FOLDS
    if (folds := check_count("folds", folds, 2)) > len(groups):
        raise OptionError(f"`folds` is {folds:,}, but there are only {len(groups):,} groups.")
    fold_of = np.arange(len(groups)) % folds
    problem = replace(design.problem, source=labelled(design.source, labels))
    absorbed = None if design.absorbed is None else design.absorbed.codes
    terms = design.schema.regressors.terms
    errors = held_out_errors(problem, fold_of, np.array(lams), terms, absorbed)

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
    chances = np.diff(betainc(rank, count - rank + 1, np.arange(count + 1) / count))
    ordered = np.sort(errors, axis=0)
    se = np.sqrt(chances @ (ordered - chances @ ordered) ** 2)
    return np.quantile(errors, quantile, axis=0), se
