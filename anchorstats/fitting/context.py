"""The numbers by which a summary makes a linear fit's set of shifts concrete."""

from dataclasses import replace

import numpy as np

from anchorstats.data.targets import shifted_columns
from anchorstats.fitting.record import ShiftContext
from anchorstats.fitting.workings import Workings
from anchorstats.guarantee.worst_shift import moves_if_any
from anchorstats.linear.shifts import Ball


def context_of(workings: Workings) -> ShiftContext:
    """Set a fit beside least squares, and say how far its set reaches."""
    context = workings.beside_least_squares()
    ball = workings.shift
    if not isinstance(ball, Ball) or ball.lam <= 0:
        return context

    level_names = workings.residuals.level_names
    if level_names is not None:
        levels = workings.residuals.levels
        worst = int(np.argmax(levels.mses))
        context = replace(
            context,
            worst_level=str(level_names[worst]),
            worst_mse=float(levels.mses[worst]),
            reweighted_mse=float(levels.worst_shares(1 + ball.lam) @ levels.mses),
        )

    moves = moves_if_any(workings.exposure(), ball)
    if moves is None:
        return context
    # Each row holds a column's mean, its move, and that move in standard deviations.
    _, _, moves_in_sd = moves.values.T
    most = int(np.argmax(np.abs(moves_in_sd)))
    name = shifted_columns(workings.record.schema).names[most]
    mean, move, in_sd = moves.values[most].tolist()
    return replace(context, moved=(name, mean, move, in_sd))
