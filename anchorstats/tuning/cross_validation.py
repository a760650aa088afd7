"""Chooses lambda, and perhaps a penalty, by the error on groups that the fit has not seen."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from anchorstats.checks import check_count
from anchorstats.data.design import Design
from anchorstats.data.row_keys import number_groups
from anchorstats.errors import GridWarning, NoMinimiserError, OptionError, warn
from anchorstats.fitting.column_checks import check_roles
from anchorstats.fitting.moment_refits import Folds
from anchorstats.fitting.options import FitOptions, Variant
from anchorstats.fitting.penalised import check_penalised, parse_regularizer
from anchorstats.fitting.refitting import Refitter
from anchorstats.linear.penalised.elastic_net import ElasticNet
from anchorstats.numerics.arrays import Floats, Ints
from anchorstats.numerics.keys import RowKeys
from anchorstats.tuning.alpha_grid import automatic_alphas
from anchorstats.tuning.held_out import errors_by_group
from anchorstats.tuning.scores import NO_DIFFERENCE, Score
from anchorstats.tuning.splitters import errors_of_splitter, is_splitter

# By default so many groups are left out one at a time, and more are dealt into `USUAL_FOLDS`.
MOST_SINGLE_GROUPS = 20
USUAL_FOLDS = 10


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
    loss : {"MSE", "deviance"}
        What the scores and `group_mse` are. With a `family` they are mean deviances.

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
    loss: str = "MSE"

    def __repr__(self) -> str:
        edge = ", at the upper edge of the grid" if self.at_upper_edge else ""
        alpha = "" if self.best_alpha is None else f"\nBest alpha: {self.best_alpha:g}"
        return (
            f"{self.description} of the held-out {self.loss}s of {len(self.folds):,} groups, in "
            f"{self.folds.nunique()} folds\nBest lambda: {self.best_lam:g}{edge}{alpha}\n"
            f"Smallest lambda within one standard error: {self.lam_1se:g}"
        )


@dataclass(frozen=True, eq=False)
class Search:
    """The points to try: each of `lams` under `options`, with each of any `alphas`.

    The `regularizer` has the mix and the scaling that all the alphas share.
    """

    options: FitOptions
    lams: list[float]
    alphas: ArrayLike | None
    regularizer: ElasticNet


def cross_validate(
    design: Design,
    variant: Variant,
    search: Search,
    *,
    groups: object,
    folds: object,
    score: str | float,
) -> CrossValidation:
    """Score every point of a search on groups that its fit has not seen."""
    scoring = Score.parse(score)
    if not design.schema.is_linear:
        design.local("With a `family`, `cross_validate`")
    if is_splitter(groups):
        if folds is not None:
            raise OptionError("The splitter in `groups` makes the folds, so leave `folds` out.")
        folds = groups
        groups = None

    if is_splitter(folds):
        row_keys = RowKeys()
        if groups is not None:
            design, row_keys, _ = number_groups(design, groups)
        refitter = Refitter(design, variant)
        grid = _checked_grid(refitter, search)
        errors, inflation = errors_of_splitter(refitter, grid, folds, row_keys)
        fold_of = np.arange(len(errors))
        index = pd.RangeIndex(len(errors), name="split")
    else:
        design, row_keys, levels = number_groups(design, groups)
        fold_of = _deal(len(levels), folds)
        refitter = Refitter(design, variant, Folds(row_keys, fold_of))
        grid = _checked_grid(refitter, search)
        if search.options.debias:
            design.local("`debias` in `cross_validate`")
        errors = errors_by_group(refitter, grid)
        inflation = 1.0
        index = pd.Index(levels, name=row_keys.names[0], tupleize_cols=False)

    points = pd.DataFrame({"lam": [options.lam for options in grid]})
    if search.alphas is not None:
        points["alpha"] = [options.alpha for options in grid]
    chosen = _choose(points, errors, pd.Series(fold_of, index, name="fold"), scoring, inflation)
    return replace(chosen, loss=design.schema.loss)


def _checked_grid(refitter: Refitter, search: Search) -> list[FitOptions]:
    """Check the model's columns as a fit would, and list the options of every point."""
    design = refitter.design
    options = search.options
    if search.alphas is None:
        check_roles(refitter.whole_problem, design.schema, refitter.variant.is_noisy)
        return [replace(options, shifts=lam) for lam in search.lams]

    if options.debias or options.reliability != 1:
        given = "debias" if options.debias else "reliability"
        raise OptionError(f"`{given}` does not go with `alphas`.")
    design.local("`alphas`")
    check_penalised(design, refitter.variant)
    regularizers = _regularizers(design, refitter.variant, search)
    return [
        replace(options, shifts=lam, regularizer=regularizer)
        for lam in search.lams
        for regularizer in regularizers
    ]


def _regularizers(design: Design, variant: Variant, search: Search) -> list[ElasticNet]:
    """Check the strengths, or choose them."""
    alphas = search.alphas
    shared = search.regularizer
    assert alphas is not None
    if isinstance(alphas, str):
        if alphas != "auto":
            raise OptionError(f"`alphas` must be some numbers or 'auto', not {alphas!r}.")
        alphas = automatic_alphas(design, variant, shared, search.lams)
    distinct = {
        parse_regularizer(alpha, shared.l1_ratio, shared.standardize)
        for alpha in np.ravel(alphas).tolist()
    }
    if not distinct:
        raise OptionError("`alphas` is empty.")
    return sorted(distinct, key=lambda regularizer: regularizer.alpha)


def _deal(n_groups: int, folds: object) -> Ints:
    """Give each group's fold."""
    if folds is None:
        folds = n_groups if n_groups <= MOST_SINGLE_GROUPS else USUAL_FOLDS
    count = check_count("folds", folds, 2)
    if count > n_groups:
        raise OptionError(f"`folds` is {count:,}, but there are only {n_groups:,} groups.")
    return np.arange(n_groups) % count


def _choose(
    points: pd.DataFrame,
    errors: Floats,
    folds: pd.Series,
    scoring: Score,
    inflation: float,
) -> CrossValidation:
    """Find the best point. `inflation` multiplies the standard errors of independent groups."""
    solved = ~np.isnan(errors).any(axis=0)
    if not solved.any():
        raise NoMinimiserError(
            "No value in `lams` has a minimiser in every fold. Try smaller ones."
        )
    points = points[solved].reset_index(drop=True)
    errors = errors[:, solved]
    lams = points["lam"].to_numpy()
    if not solved.all():
        warn(
            f"The grid is cut to `lam` from {lams[0]:g} to {lams[-1]:g}: beyond that, or with a "
            "weaker penalty, the objective is not convex in some fold.",
            GridWarning,
        )
    scores, se = scoring.with_errors(errors)
    # Of the points that tie but for rounding, the first has the smallest lambda.
    best = int(np.argmax(scores <= scores.min() * (1 + NO_DIFFERENCE)))
    at_edge = bool(lams[best] == lams[-1] > lams[0])
    if at_edge:
        warn(
            f"The best `lam`, {lams[best]:g}, is at the upper edge of the grid, so a larger one "
            "may do better still.",
            GridWarning,
        )
    best_alpha = None
    columns = pd.Index(lams, name="lam")
    if "alpha" in points:
        best_alpha = float(points["alpha"][best])
        _warn_at_edge(best_alpha, points["alpha"])
        columns = pd.MultiIndex.from_frame(points)

    is_close = scores <= scores[best] + inflation * scoring.paired_errors(errors, best)
    return CrossValidation(
        best_lam=float(lams[best]),
        lam_1se=float(lams[np.argmax(is_close)]) if is_close.any() else np.nan,
        scores=points.assign(score=scores, se=inflation * se),
        group_mse=pd.DataFrame(errors, index=folds.index, columns=columns),
        folds=folds,
        at_upper_edge=at_edge,
        description=scoring.description,
        best_alpha=best_alpha,
    )


def _warn_at_edge(best: float, alphas: pd.Series) -> None:
    # Nothing lies below zero, and a grid of two has only edges.
    if best > 0 and alphas.nunique() > 2 and best in (alphas.min(), alphas.max()):
        warn(f"The best `alpha`, {best:g}, is at an edge of its grid.", GridWarning)
