"""The one route from a design to a finished fit, with a regularizer or without."""

from dataclasses import replace

import numpy as np

from anchorstats import errors
from anchorstats.data.design import Design
from anchorstats.data.targets import shifted_columns
from anchorstats.fitting.fit import Fit, with_row_keys
from anchorstats.fitting.generalised.record import GLMWorkings, fit_generalised
from anchorstats.fitting.options import FitOptions, Variant
from anchorstats.fitting.penalised import fit_penalised
from anchorstats.fitting.plain import fit_plain
from anchorstats.fitting.record import ShiftContext
from anchorstats.fitting.workings import PenalisedWorkings, PlainWorkings
from anchorstats.guarantee.residuals import checked, warn_of_unequal_noise
from anchorstats.guarantee.worst_shift import moves_if_any
from anchorstats.linear.shifts import Ball

# These warnings cast doubt on a fit's numbers, so its summaries and tables repeat them.
DOUBTS = (
    errors.AutocorrelationWarning,
    errors.FewClustersWarning,
    errors.IdenticalProxiesWarning,
    errors.ManyAnchorsWarning,
    errors.NegativePenaltyWarning,
    errors.ProxyDisagreementWarning,
    errors.ProxyRegressorWarning,
    errors.RankWarning,
    errors.SmallSampleWarning,
    errors.SmallTargetWarning,
    errors.TimeGapsWarning,
    errors.WeakProxyWarning,
)


def fit_model(design: Design, variant: Variant, options: FitOptions, given_keys: object) -> Fit:
    """Fit with the user's `groups` or `time`, and check what the fit claims against its rows."""
    with errors.recording_warnings() as warnings:
        design, options = with_row_keys(design, options, given_keys)
        fit = fit_unchecked(design, variant, options)
    doubts = tuple(str(warning) for warning in warnings if isinstance(warning, DOUBTS))
    fit.record = replace(fit.record, doubts=doubts)
    if not design.schema.is_linear:
        return fit

    risk = fit.record.risk
    warn_of_unequal_noise(risk, fit.residuals, fit.shift)
    fit.record = replace(
        fit.record,
        risk=checked(risk, fit.residuals, fit.shift),
        context=_context(fit),
        is_binary=_is_binary(design),
    )
    return fit


def fit_unchecked(design: Design, variant: Variant, options: FitOptions) -> Fit:
    """Fit without checking for equal noise. The options must hold any clusters or periods."""
    if not design.schema.is_linear:
        workings = GLMWorkings(design, variant, options)
        return Fit(fit_generalised(workings), design, workings)
    if options.regularizer is None:
        record, solution = fit_plain(design, variant, options)
        return Fit(record, design, PlainWorkings(record, design, solution))
    record = fit_penalised(design, variant, options)
    return Fit(record, design, PenalisedWorkings(record, design))


def _is_binary(design: Design) -> bool:
    """Say whether rows in memory have only the outcomes 0 and 1."""
    if not design.in_memory:
        return False
    outcome = design.rows.outcome
    # The first row settles it for nearly every other outcome, which spares a pass.
    return outcome[0] in (0, 1) and bool(((outcome == 0) | (outcome == 1)).all())


def _context(fit: Fit) -> ShiftContext:
    """Set a fit beside least squares, and say how far its set reaches."""
    context = fit.workings.beside_least_squares()
    ball = fit.shift
    if not isinstance(ball, Ball) or ball.lam <= 0:
        return context

    level_names = fit.residuals.level_names
    if level_names is not None:
        levels = fit.residuals.levels
        worst = int(np.argmax(levels.mses))
        context = replace(
            context,
            worst_level=str(level_names[worst]),
            worst_mse=float(levels.mses[worst]),
            reweighted_mse=float(levels.worst_shares(1 + ball.lam) @ levels.mses),
        )

    moves = moves_if_any(fit.workings.exposure(), ball)
    if moves is None:
        return context
    # Each row holds a column's mean, its move, and that move in standard deviations.
    _, _, moves_in_sd = moves.values.T
    most = int(np.argmax(np.abs(moves_in_sd)))
    name = shifted_columns(fit.record.schema).names[most]
    mean, move, in_sd = moves.values[most].tolist()
    return replace(context, moved=(name, mean, move, in_sd))
