"""The errors of a grid of fits on groups that they have not seen."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from anchorstats.data.design import Design
from anchorstats.fitting.refitting import Grid, Refitter
from anchorstats.fixed_effects.demeaning import check_identified, demean
from anchorstats.fixed_effects.factors import Factors
from anchorstats.glm.families import FAMILIES
from anchorstats.numerics.arrays import Bools, Floats, Ints, add_by_code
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
        return cls(train=~test, test=test, groups=groups[test])


def errors_by_group(refitter: Refitter, grid: Grid) -> Floats:
    """Give each group's MSE under the fits without its fold: groups by options, NaN if unsolved."""
    folds = refitter.folds
    assert folds is not None
    errors = np.empty((len(folds.of_group), len(grid)))
    for fold, refits in enumerate(refitter.without_each(grid)):
        held = folds.of_group == fold
        if refits.mses is None:
            split = Split.leaving_out(held, folds.groups.keys[0])
            errors[held] = mean_losses(refitter.design, refits.params, split)
        else:
            errors[held] = refits.mses
    return errors


def errors_by_split(refitter: Refitter, grid: Grid, splits: Iterable[Split], count: int) -> Floats:
    """Give the same for `count` splits of any kind, of which only one is held at a time."""
    errors = []
    for split in progress(splits, "Cross-validation", count):
        params = refitter.on_rows(split.train, grid, or_nan=True)
        errors.append(mean_losses(refitter.design, params, split))
    return np.vstack(errors)


def mean_losses(design: Design, params: Floats, split: Split) -> Floats:
    """Give the mean loss of each test group, in their order, under each row of `params`."""
    losses = _losses(design, params, split)
    weights = design.rows.row_weights[split.test]
    _, codes = np.unique(split.groups, return_inverse=True)
    totals = np.bincount(codes, weights)
    sums = np.zeros((len(params), len(totals)))
    add_by_code(sums, codes, losses * weights)
    return (sums / totals).T


def _losses(design: Design, params: Floats, split: Split) -> Floats:
    """Give the loss of each test row, under each row of `params`."""
    if not design.schema.is_linear:
        tested = design.rows.take(split.test)
        eta = params @ tested.regressors.T
        if tested.offset is not None:
            eta += tested.offset
        return FAMILIES[design.schema.family].deviance(tested.outcome, eta)
    if design.absorbed is None:
        tested = design.rows.take(split.test)
        return (tested.outcome - params @ tested.regressors.T) ** 2
    residuals = _less_effects(design, design.absorbed, params, split.train)
    return residuals[:, split.test] ** 2


def _less_effects(design: Design, factors: Factors, params: Floats, train: Bools) -> Floats:
    """Give residuals. A level's effect is from the training rows, or its own if those lack it."""
    residuals = design.rows.outcome - params @ design.rows.regressors.T
    solved = ~np.isnan(residuals).any(axis=1)
    # The residuals stand in as regressors, so that one call demeans them all.
    rows = replace(design.rows, regressors=residuals[solved].T, proxies=())
    _, trained = demean(rows.take(train), factors.take(train))
    is_new = ~trained.estimated
    check_identified(factors, trained.null_vector, design.schema.absorbed_names, is_new)

    # The last column of the effects belongs to the outcome.
    known_effects = factors.sum_of(trained.coefficients[:, :-1])
    rows = replace(rows, regressors=rows.regressors - known_effects)
    demeaned, _ = demean(rows, factors, is_new)
    residuals[solved] = demeaned.regressors.T
    return residuals
