"""Decides which of R's rows a model uses, before R builds any matrix."""

from dataclasses import replace

import numpy as np

from anchorstats.data.design import Inputs
from anchorstats.data.losses import (
    ALONE,
    MISSING,
    WEIGHTLESS,
    LostLevels,
    lost_levels,
    warn_of_lost_levels,
)
from anchorstats.data.table import Table
from anchorstats.interop.bridge.inputs import read_absorb_frame, read_losses, read_weights_column
from anchorstats.interop.bridge.wire import Reply, Spec
from anchorstats.numerics.arrays import Bools


def choose_rows(request: Spec) -> Reply:
    """Choose among rows of which R has sent the gaps, the weights and the factors.

    Lost levels are warned of here and not in the fit, since R may fit the rows twice.
    """
    missing = np.asarray(request["missing"]) != 0
    weights = read_weights_column(request)
    if weights is not None:
        # The weight of a row that is dropped anyway need not be valid.
        weights = weights.mask(missing)
    inputs = Inputs(table=Table(len(missing)), roles=[], missing="drop", excluded={"": missing})
    inputs = inputs.with_extras(weights, read_absorb_frame(request))
    keep, counts = inputs.choose_rows()

    lost: tuple[LostLevels, ...] = ()
    if keep.any() and not keep.all():
        lost = _find_lost_levels(inputs, request.get("factors") or [], keep=keep, missing=missing)
        warn_of_lost_levels(replace(read_losses(request), levels=lost))
    return {
        "keep": keep,
        "dropped": [[cause, count] for cause, count in counts.items()],
        "lost_levels": [list(levels) for levels in lost],
    }


def _find_lost_levels(
    inputs: Inputs, factors: list[Spec], *, keep: Bools, missing: Bools
) -> tuple[LostLevels, ...]:
    """Find the lost levels of the absorbed factors, and then those of the formula's `factors`."""
    weightless = np.zeros_like(missing)
    if inputs.weights is not None:
        _, weights = inputs.weights
        weightless = weights == 0
    alone = ~(keep | missing | weightless)
    dropped = {MISSING: missing, WEIGHTLESS: weightless, ALONE: alone}

    lost = list(inputs.find_losses().levels)
    for factor in factors:
        codes = np.asarray(factor["values"], np.int64)
        lost += lost_levels(factor["name"], factor["levels"], codes, keep, dropped)
    # A factor that is both absorbed and in the formula is reported once.
    return tuple(dict.fromkeys(lost))
