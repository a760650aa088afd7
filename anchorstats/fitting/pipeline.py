"""The one route from a design to a finished fit, with a penalty or without."""

from dataclasses import replace
from typing import Any

import numpy as np

from anchorstats import errors
from anchorstats.data.design import Design
from anchorstats.data.targets import shifted_columns
from anchorstats.fitting.fit import Fit, fit_design, verified, with_row_keys
from anchorstats.fitting.options import FitOptions, Variant
from anchorstats.fitting.penalised import (
    fit_regularized,
    penalised_problem_of,
    working_problem,
)
from anchorstats.fitting.record import ShiftContext
from anchorstats.fitting.solution import shift_set
from anchorstats.guarantee.residuals import Residuals, checked, warn_of_unequal_noise
from anchorstats.guarantee.worst_shift import Exposure, moves_if_any
from anchorstats.linear.penalised.problems import WideProblem
from anchorstats.linear.shifts import NO_SHIFT, Ball, Shift
from anchorstats.linear.solve import plug_in_risk, solve
from anchorstats.numerics.arrays import Floats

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
# A fit that lowers the penalty by under this share of OLS's MSE is OLS but for rounding.
NO_GAIN = 1e-12


def fit_model(design: Design, variant: Variant, options: FitOptions, labels: Any) -> Fit:
    """Fit with the user's `groups` or `time`, and check what the fit claims against its rows."""
    with errors.recording_warnings() as given:
        design, options = with_row_keys(design, options, labels)
        fit = fit_unchecked(design, variant, options)
    residuals, shift, risk = residuals_of(fit), fitted_set(fit), fit.record.risk
    warn_of_unequal_noise(risk, residuals, shift)
    fit.record = replace(
        fit.record,
        risk=checked(risk, residuals, shift),
        context=_context(fit, shift),
        doubts=tuple(str(warning) for warning in given if isinstance(warning, DOUBTS)),
    )
    return fit


def fit_unchecked(design: Design, variant: Variant, options: FitOptions) -> Fit:
    """Fit rows whose labels are already in the options."""
    if options.regularizer is None:
        return fit_design(design, variant, options)
    return fit_regularized(design, variant, options)


def residuals_of(fit: Fit) -> Residuals:
    """Give a fit's errors on its own rows, which the caller has verified."""
    if fit.residuals is None:
        record, problem = fit.record, working_problem(fit)
        covariance, params = record.options.covariance, record.coefficients.params
        if record.options.regularizer is not None:
            # That problem's outcome is the error already.
            problem, params = (
                replace(problem, source=covariance.row_keys.on(problem.source)),
                params[:0],
            )
        fit.residuals = Residuals(problem, params, record.schema, covariance)
    return fit.residuals


def fitted_set(fit: Fit) -> Shift:
    """Give the set of shifts that a fit is for, in the working coordinates of its proxies."""
    options = fit.record.options
    if options.regularizer is None:
        return fit.solution.objective.shift
    problem = residuals_of(fit).problem
    return shift_set(options.shifts, problem, fit.record.schema, options.reliability, False)


def signal_cov_of(fit: Fit) -> Floats | None:
    """Give the covariance of the proxies' signal. Two cross proxies need the regressors for it."""
    projection, regularizer = residuals_of(fit).problem.projection, fit.record.options.regularizer
    if regularizer is not None and projection.is_indefinite:
        problem = penalised_problem_of(verified(fit.design), fit.record.variant, regularizer)
        projection = (
            problem.components if isinstance(problem, WideProblem) else problem
        ).projection
    return projection.signal_cov()


def exposure_of(fit: Fit) -> Exposure:
    residuals, options = residuals_of(fit), fit.record.options
    v = fit.solution.objective.predictor.v if options.regularizer is None else np.ones(1)
    # Only a targeted fit has a mean error on its own rows.
    offset = 0.0
    if options.lam is None:
        raw, k = residuals.problem.raw, len(residuals.params)
        offset = float((raw.origin + raw.mean)[: k + 1] @ np.append(-residuals.params, 1.0))
    return Exposure(residuals, v, offset, signal_cov_of(fit))


def _context(fit: Fit, shift: Shift) -> ShiftContext:
    """Set a fit beside least squares, and say how far its set reaches."""
    context = (
        _beside_least_squares(fit, shift)
        if fit.record.options.regularizer is None
        else ShiftContext()
    )
    if not isinstance(shift, Ball) or shift.lam <= 0:
        return context
    residuals = residuals_of(fit)
    if residuals.level_names is not None:
        levels = residuals.levels
        worst = int(np.argmax(levels.mses))
        context = replace(
            context,
            worst_level=str(residuals.level_names[worst]),
            worst_mse=float(levels.mses[worst]),
            reweighted_mse=float(levels.worst_shares(1 + shift.lam) @ levels.mses),
        )
    if (moves := moves_if_any(exposure_of(fit), shift)) is None:
        return context
    most = int(np.argmax(np.abs(moves.values[:, 2])))
    name = shifted_columns(fit.record.schema).names[most]
    mean, move, in_sd = moves.values[most].tolist()
    return replace(context, moved=(name, mean, move, in_sd))


def _beside_least_squares(fit: Fit, shift: Shift) -> ShiftContext:
    projection, v = fit.solution.problem.projection, fit.solution.objective.predictor.v
    ols = solve(projection, NO_SHIFT)[0]
    context = ShiftContext(ols_risk=float(plug_in_risk(projection, shift, ols)))
    if not isinstance(shift, Ball) or shift.lam <= 0:
        return context
    # A difference of two quadratic forms, written as a product so that it does not cancel.
    loss = projection.S @ (v + ols.v) @ (v - ols.v)
    gain = shift.form(projection).excess @ (v + ols.v) @ (ols.v - v)
    if gain <= NO_GAIN * projection.S[-1, -1]:
        return context
    return replace(context, overtakes=float(shift.reliability * loss / gain))
