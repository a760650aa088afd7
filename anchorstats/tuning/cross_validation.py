"""Chooses lambda, and perhaps a penalty, by the error on groups that the fit has not seen."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy

from anchorstats.checks import check_count, is_number
from anchorstats.data.design import Design
from anchorstats.data.row_keys import number_groups
from anchorstats.errors import GridWarning, NoMinimiserError, OptionError, warn
from anchorstats.fitting.column_checks import check_roles
from anchorstats.fitting.options import FitOptions, Variant
from anchorstats.fitting.penalised import check_penalised, parse_regularizer
from anchorstats.fitting.solution import problem_of
from anchorstats.numerics.arrays import Floats, Ints
from anchorstats.numerics.keys import RowKeys
from anchorstats.tuning.alpha_grid import automatic_alphas
from anchorstats.tuning.held_out import Split, held_out_errors, refitted_errors

MOST_SINGLE_GROUPS, FOLDS = 20, 10
# A relative difference that is only rounding in a sum over rows.
NO_DIFFERENCE = 1e-12
CANNOT_SPLIT = "The splitter cannot split these rows"


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    """The held-out scores of a grid of lambdas.

    Parameters
    ----------
    best_lam : float
        The lambda with the least score.
    lam_1se : float
        The smallest lambda whose score is within one standard error of the least. That error is
        the paired difference's, so how much the groups differ from each other plays no part.
    scores : DataFrame
        `lam`, any `alpha`, `score` and `se`. If a splitter tests a row more than once, `se` and
        `lam_1se` allow for that. If all its splits test the same rows, they are NaN.
    group_mse : DataFrame
        A row for each group, and a column for each point of the grid.
    folds : Series
        Each group's fold.
    at_upper_edge : bool
        Whether `best_lam` is the largest that was tried.
    description : str
        The kind of score.
    best_alpha : float or None
        The penalty with the least score, if `alphas` were searched.

    Examples
    --------
    >>> from anchorstats import AnchorRegression
    >>> from statsmodels.datasets import randhie
    >>> data = randhie.load_pandas().data
    >>> model = AnchorRegression.from_formula("np.log1p(mdvis) ~ idp + hlthp | disea", data)
    >>> model.cross_validate(data["disea"] // 12, [0, 1, 50])
    Mean of the held-out MSEs of 5 groups, in 5 folds
    Best lambda: 1
    Smallest lambda within one standard error: 1
    """

    best_lam: float
    lam_1se: float
    scores: pd.DataFrame
    group_mse: pd.DataFrame
    folds: pd.Series
    at_upper_edge: bool
    description: str
    best_alpha: float | None = None

    def __repr__(self) -> str:
        edge = ", at the upper edge of the grid" if self.at_upper_edge else ""
        edge += "" if self.best_alpha is None else f"\nBest alpha: {self.best_alpha:g}"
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
    design: Design,
    variant: Variant,
    options: FitOptions,
    groups: Any,
    folds: Any,
    grid: tuple[list[float], Any],
    score: Any,
) -> CrossValidation:
    """Score a grid of lambdas and, if the options have a penalty, of its strengths."""
    (quantile, description), (lams, alphas) = parse_score(score), grid
    if _is_splitter(groups):
        if folds is not None:
            raise OptionError("The splitter in `groups` makes the folds, so leave `folds` out.")
        groups, folds = None, groups
    labels, levels = RowKeys(("split",)), list[Any]()
    if groups is not None or not _is_splitter(folds):
        design, labels, levels = number_groups(design, groups)
    if options.regularizer is None:
        problem = problem_of(design, variant, labels if levels else RowKeys())
        check_roles(problem, design.schema, variant.is_noisy)
        asked = [replace(options, shifts=lam) for lam in lams]
    elif options.debias or options.reliability != 1:
        given = "debias" if options.debias else "reliability"
        raise OptionError(f"`{given}` does not go with `alphas`.")
    else:
        design.local("`alphas`")
        check_penalised(design, variant)
        penalties = _penalties(design, variant, options, lams, alphas)
        asked = [replace(options, shifts=lam, regularizer=p) for lam in lams for p in penalties]

    if _is_splitter(folds):
        errors, inflation = _errors_of_splitter(design, variant, asked, folds, labels)
        fold_of, index = np.arange(len(errors)), pd.RangeIndex(len(errors), name="split")
    else:
        fold_of, inflation = _deal(len(levels), folds), 1.0
        index = pd.Index(levels, name=labels.names[0], tupleize_cols=False)
        if options.regularizer is None and not options.debias and len(design.schema.absorb) < 2:
            strengths = np.array(lams) / options.reliability
            errors = held_out_errors(problem, fold_of, strengths, design.schema.regressors.terms)
        else:
            design.local("`debias` in `cross_validate`")
            count, errors = int(fold_of.max()) + 1, np.empty((len(levels), len(asked)))
            splits = (Split.leaving_out(fold_of == fold, *labels.keys) for fold in range(count))
            by_fold = np.argsort(fold_of, kind="stable")
            errors[by_fold] = refitted_errors(design, variant, asked, splits, count)
    points = pd.DataFrame({"lam": [each.lam for each in asked]})
    if options.regularizer is not None:
        points["alpha"] = [each.regularizer and each.regularizer.alpha for each in asked]
    folds = pd.Series(fold_of, index, name="fold")
    return _choose(points, errors, folds, quantile, description, inflation)


def _is_splitter(given: Any) -> bool:
    return hasattr(given, "get_n_splits")


def _deal(n_groups: int, folds: Any) -> Ints:
    if folds is None:
        folds = n_groups if n_groups <= MOST_SINGLE_GROUPS else FOLDS
    if (folds := check_count("folds", folds, 2)) > n_groups:
        raise OptionError(f"`folds` is {folds:,}, but there are only {n_groups:,} groups.")
    return np.arange(n_groups) % folds


@dataclass
class _Overlap:
    """Running sums of the test sets, each as the vector a of its rows' shares of its weight."""

    shares: Floats
    squares: float = 0.0
    count: int = 0

    def add(self, weights: Floats) -> None:
        shares = weights / weights.sum()
        self.shares += shares
        self.squares += float(shares @ shares)
        self.count += 1

    @property
    def inflation(self) -> float:
        """The factor by which shared rows raise the standard error of the splits' mean score.

        If the rows' losses are independent with variance σ², that mean has variance σ² ‖ā‖², and
        the scores' sample variance has expectation σ² Σ‖a - ā‖²/(count - 1). So the factor is 1
        for disjoint test sets, and repeats of K folds give about the error of K folds.
        """
        of_mean = float(self.shares @ self.shares) / self.count**2
        between = self.squares - self.count * of_mean
        if between <= NO_DIFFERENCE * self.squares:
            return np.nan
        return float(np.sqrt(self.count * (self.count - 1) * of_mean / between))


def _errors_of_splitter(
    design: Design, variant: Variant, asked: list[FitOptions], splitter: Any, labels: RowKeys
) -> tuple[Floats, float]:
    """Give each split's errors, and the factor by which their overlap raises a standard error."""
    inputs, rows = design.local("A splitter")
    arguments = rows.regressors, rows.outcome, *labels.keys
    # A splitter that was told each row's fold counts the rows that the model has dropped too.
    size = len(getattr(splitter, "test_fold", rows))
    if size not in (len(rows), inputs.table.size):
        raise OptionError(f"The splitter is for {size:,} rows, and the model has {len(rows):,}.")
    every = np.arange(size) if size == len(rows) else design.positions
    overlap = _Overlap(np.zeros(len(rows)))

    def splits() -> Iterator[Split]:
        try:
            for positions in splitter.split(*arguments):
                train, test = (np.isin(every, some) for some in positions)
                if not train.any() or not test.any():
                    raise ValueError("a split has no training rows or no test rows to use.")
                overlap.add(np.where(test, rows.row_weights, 0.0))
                yield Split(train, test, np.zeros(test.sum(), np.int64))
        except ValueError as error:
            raise OptionError(f"{CANNOT_SPLIT}: {error}") from None
        if overlap.count < 2:
            raise OptionError("The splitter must give two or more splits.")

    try:
        count = splitter.get_n_splits(*arguments)
    except ValueError as error:
        raise OptionError(f"{CANNOT_SPLIT}: {error}") from None
    errors = refitted_errors(design, variant, asked, splits(), count)
    return errors, overlap.inflation


def _penalties(
    design: Design, variant: Variant, options: FitOptions, lams: list[float], alphas: Any
) -> list[Any]:
    """Check the strengths, or choose them."""
    regularizer = options.regularizer
    assert regularizer is not None
    if isinstance(alphas, str):
        if alphas != "auto":
            raise OptionError(f"`alphas` must be some numbers or 'auto', not {alphas!r}.")
        alphas = automatic_alphas(design, variant, regularizer, lams)
    checked = {
        parse_regularizer(a, regularizer.l1_ratio, regularizer.standardize)
        for a in np.ravel(alphas).tolist()
    }
    if not checked:
        raise OptionError("`alphas` is empty.")
    return sorted(checked, key=lambda each: each.alpha)


def _choose(
    points: pd.DataFrame,
    errors: Floats,
    folds: pd.Series,
    quantile: float | None,
    description: str,
    inflation: float,
) -> CrossValidation:
    """Find the best point. `inflation` multiplies the standard errors of independent groups."""
    solved = ~np.isnan(errors).any(axis=0)
    if not solved.any():
        raise NoMinimiserError(
            "No value in `lams` has a minimiser in every fold. Try smaller ones."
        )
    points, errors = points[solved].reset_index(drop=True), errors[:, solved]
    lams = points["lam"].to_numpy()
    if not solved.all():
        warn(
            f"The grid is cut to `lam` from {lams[0]:g} to {lams[-1]:g}: beyond that, or with a "
            "weaker penalty, the objective is not convex in some fold.",
            GridWarning,
        )
    scores, se = _score(errors, quantile)
    best = int(np.argmax(scores <= scores.min() * (1 + NO_DIFFERENCE)))
    at_edge = bool(lams[best] == lams[-1] > lams[0])
    if at_edge:
        warn(
            f"The best `lam`, {lams[best]:g}, is at the upper edge of the grid, so a larger one "
            "may do better still.",
            GridWarning,
        )
    alpha = float(points["alpha"][best]) if "alpha" in points else None
    if (
        alpha
        and points["alpha"].nunique() > 2
        and alpha in points["alpha"].agg(["min", "max"]).array
    ):
        warn(f"The best `alpha`, {alpha:g}, is at an edge of its grid.", GridWarning)
    close = scores <= scores[best] + inflation * _paired_errors(errors, best, quantile)
    index = pd.Index(lams, name="lam") if alpha is None else pd.MultiIndex.from_frame(points)
    return CrossValidation(
        float(lams[best]),
        float(lams[np.argmax(close)]) if close.any() else np.nan,
        points.assign(score=scores, se=inflation * se),
        pd.DataFrame(errors, folds.index, index),
        folds,
        at_edge,
        description,
        alpha,
    )


def _paired_errors(errors: Floats, best: int, quantile: float | None) -> Floats:
    """Give the standard error of each score less the best, in which the groups' levels cancel."""
    if quantile is None:
        return _score(errors - errors[:, [best]], None)[1]
    draws = np.random.default_rng(0).integers(len(errors), size=(200, len(errors)))
    scores = np.array([np.quantile(errors[draw], quantile, axis=0) for draw in draws])
    return (scores - scores[:, [best]]).std(axis=0, ddof=1)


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
