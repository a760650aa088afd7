"""Each group of training rows, as the fit without it would meet it at a new site."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from anchorstats.adaptation.sites import Site
from anchorstats.data.design import Design
from anchorstats.errors import AnchorStatsError, DataError
from anchorstats.fitting.adapting.absorbed import effect_for_new_level, only_new_level
from anchorstats.fitting.moment_refits import Folds
from anchorstats.fitting.options import FitOptions, Variant
from anchorstats.fitting.refitting import Refitter
from anchorstats.fixed_effects.demeaning import demean
from anchorstats.glm.families import FAMILIES
from anchorstats.numerics.arrays import Bools, Floats, Ints
from anchorstats.progress import progress


def left_out_sites(
    design: Design, variant: Variant, options: FitOptions, groups: Ints, noise: float = np.inf
) -> Iterator[tuple[Site, Floats]]:
    """Yield each group with the parameters of the fit without it, if there is such a fit.

    `noise` is the σ² in whose units a new absorbed level's `level_spread` is given.
    """
    refitter = Refitter(design, variant, Folds.of_rows(groups))
    numbers = np.arange(groups.max() + 1)
    failure = "Each has only absorbed levels that the others lack."
    n_yielded = 0
    for group in progress(numbers, "Leaving out groups"):
        try:
            ((params,),) = refitter.without((numbers == group)[None], [options])
        except AnchorStatsError as error:
            failure = str(error)
            continue
        site = _site(design, groups == group, params, noise)
        if len(site.rows):
            n_yielded += 1
            yield site, params
    if not n_yielded:
        raise DataError(f"No group of rows can be predicted from the others. {failure}")


def _site(design: Design, held: Bools, params: Floats, noise: float) -> Site:
    """Take the other groups' absorbed effects out of a group's outcome."""
    rows = design.rows.take(held)
    if design.absorbed is None:
        return Site(rows, FAMILIES.get(design.schema.family))
    others = replace(design.rows, proxies=()).take(~held)
    _, trained = demean(others, design.absorbed.take(~held))
    effects = np.where(trained.estimated, trained.effects(params), np.nan)
    factors = design.absorbed.take(held)
    spread = 0.0
    new_level = only_new_level(factors, effects)
    if new_level is not None:
        mean, variance = effect_for_new_level(factors.split(effects)[new_level.factor])
        effects[new_level.position] = mean
        spread = variance / noise
    outcome = rows.outcome - factors.sum_of(effects)
    # Rows of any other new level cannot be predicted.
    return Site(replace(rows, outcome=outcome).take(~np.isnan(outcome)), None, spread)
