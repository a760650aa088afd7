"""Deals the training rows into the folds that cross-fit a risk."""

import numpy as np

from anchorstats.checks import check_rng
from anchorstats.errors import OptionError, quoted
from anchorstats.fitting.fit import Fit
from anchorstats.linear.inference.nesting import nesting_job
from anchorstats.linear.problem import Problem
from anchorstats.numerics.arrays import Ints
from anchorstats.numerics.rows import run

Seed = int | np.random.Generator | None
DEFAULT_SEED = 0
# Cross-fitting refits without every three folds, which for 30 folds is over 4,000 fits.
MOST_FOLDS = 30


def is_default_seed(rng: Seed) -> bool:
    return isinstance(rng, int) and rng == DEFAULT_SEED


def assign_folds(fit: Fit, anchors: Problem, *, count: int, rng: Seed, shifted: bool) -> Ints:
    """Deal out stretches of time, whole clusters, whole absorbed levels or single rows."""
    sandwich = fit.record.options.covariance.nearest_sandwich
    key_names = quoted(sandwich.row_keys.names)
    survey = sandwich.row_keys.survey
    if survey is not None and survey.has_replicates:
        raise OptionError(
            "`folds=` must keep each primary unit whole, and replicate weights do not name those. "
            "Fit with the design's units and strata, or pass other rows in `on=`."
        )
    if len(sandwich.row_keys.names) > 1:
        raise OptionError(f"`folds=` cannot keep two ways of clusters, {key_names}, whole.")
    units = _units(anchors, sandwich.is_serial)
    n_units = int(units.max()) + 1
    if count > min(n_units, MOST_FOLDS):
        raise OptionError(
            f"`folds` is {count:,}, but it can be at most {MOST_FOLDS}, and at most the number of "
            f"rows, clusters, periods or absorbed levels, which is {n_units:,}."
        )

    if not sandwich.is_serial:
        folds = check_rng(rng).permutation(n_units)[units] % count
    elif is_default_seed(rng):
        folds = units * count // n_units
    else:
        raise OptionError("Here the folds are stretches of time, so `rng` has nothing to deal.")

    effects = anchors.fixed_effects
    if effects is not None and not effects.factors.nested_in(folds).all():
        raise OptionError(
            f"With `absorb=`, each level of {quoted(anchors.names.absorbed)} must lie in one "
            "fold, and these folds cut across them. Use held-out rows, with `on=`."
        )
    if anchors.rows.keys and shifted and run(nesting_job(anchors)).anchors:
        raise OptionError(
            f"The anchor's levels are nested in {key_names}, so the folds have no level in common. "
            "To see how the fit does on levels that it has not seen, use `backtest`."
        )
    return folds


def _units(anchors: Problem, is_serial: bool) -> Ints:
    """Number, for each row, the unit that must stay in one fold."""
    effects = anchors.fixed_effects
    if anchors.rows.keys:
        units = anchors.rows.keys[0]
    elif effects is not None and not is_serial:
        coarsest = np.argmin(effects.factors.sizes)
        units = effects.factors.codes[coarsest]
    else:
        return np.arange(anchors.n)
    return np.unique(units, return_inverse=True)[1]
