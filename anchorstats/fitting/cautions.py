"""Warnings that a fit or a risk should not be trusted."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from anchorstats import errors
from anchorstats.data.schema import Schema
from anchorstats.data.targets import TargetSample
from anchorstats.errors import AnchorStatsWarning, counted, quoted
from anchorstats.estimates.risk import Risk, is_estimate
from anchorstats.fitting.column_checks import least_reliability
from anchorstats.fitting.options import Shifts
from anchorstats.fitting.solution import Solution
from anchorstats.linear.inference.floor import FLOORED
from anchorstats.linear.shifts import Ball
from anchorstats.linear.solve import solve

FEW_TARGET_ROWS = 100
Cautions = Iterator[AnchorStatsWarning]


def warn_of(*sources: Iterable[AnchorStatsWarning]) -> None:
    """Give the warnings of each source, less the kinds that an earlier source has given."""
    given: set[type] = set()
    for source in sources:
        fresh = [caution for caution in source if type(caution) not in given]
        for caution in fresh:
            errors.warn(str(caution), type(caution), **caution.fields)
        given.update(map(type, fresh))


def about_solution(solution: Solution, schema: Schema) -> Cautions:
    problem, options = solution.problem, solution.options
    projection, sets = problem.projection, [quoted(s.term_names) for s in schema.proxies]
    yield from options.covariance.warnings(solution.inference.error.dependence)
    yield from about_target(options.shifts)
    if options.lam is None and 5 * (projection.d - 1) ** 2 > problem.n:
        yield errors.SmallSampleWarning(
            f"With {projection.d - 1} regressors for {problem.n:,} rows, the slopes fit part of "
            "the target's shift by chance. That biases the intercept, and its interval may not "
            "hold."
        )
    if solution.coefficients.repaired:
        yield errors.RepairedCovarianceWarning(
            "The two-way clustered covariance was not positive semi-definite. Its negative "
            "eigenvalues were set to zero."
        )
    penalty, se = solution.penalty
    if penalty < -2 * se:
        yield errors.NegativePenaltyWarning(
            f"The penalty is {penalty:.3g}, which is negative by over two standard errors "
            f"({se:.3g}). That cannot happen if {' and '.join(sets)} measure the same anchor with "
            "independent noise, so doubt that they do."
        )
    if options.reliability < 1 and options.reliability < (least := least_reliability(problem)):
        yield errors.ReliabilityWarning(
            f"`reliability` is {options.reliability:g}, but the regressors and the outcome alone "
            f"explain {least:.3g} of the variance of {sets[0]}. The fit is more cautious than it "
            "need be."
        )
    if not options.lam or len(sets) > 1:
        return
    if projection.penalty[:-1, :-1].trace() > projection.n_anchors - 1e-8:
        yield errors.ExplainedAnchorWarning(
            f"The regressors explain the anchor {sets[0]} in full, so the residuals are already "
            "uncorrelated with it and `lam` changes nothing."
        )
    elif not options.debias and _debiasing_matters(solution):
        yield errors.ManyAnchorsWarning(
            f"The anchors {sets[0]} have {projection.n_anchors:,} columns for {problem.n:,} rows. "
            "The noise that they fit biases a coefficient by over half a standard error. Use "
            "`debias=True`."
        )


def _debiasing_matters(solution: Solution) -> bool:
    problem, ball, coefficients = solution.problem, solution.objective.shift, solution.coefficients
    assert isinstance(ball, Ball)
    projection, d = problem.projection, problem.projection.d
    # Controls are anchors that the regressors explain in full. Their coefficients take their noise.
    # The working regressors lie along the penalty's eigenvectors.
    n_controls = int((projection.penalty.diagonal()[:-1] > 1 - 1e-8).sum())
    n_anchors, d = projection.n_anchors - n_controls, d - n_controls
    if n_anchors <= 4:
        # The unweighted leverage is then close enough to spare a pass over the rows.
        problem = replace(problem, names=replace(problem.names, has_weights=False))
    if np.isinf(factor := problem.debiasing_factor):
        return True
    factor *= n_anchors / projection.n_anchors
    # To first order, the move in standard errors is at most λ b √(n P / MSE).
    share = max(solution.penalty[0], 0.0) / max(solution.unshifted.plug_in, 1e-300)
    if abs(ball.strength) * factor * max(np.sqrt(problem.n * share), 1.0) < 0.2:
        return False
    predictor, solved = solve(projection, replace(ball, debias=factor))
    if not solved or (n_anchors < d - 1 and ball.strength * factor > 0.5):
        # With fewer anchors than slopes, this is a large lambda and not too many anchors.
        return n_anchors >= d
    move = np.abs(problem.params(predictor) - coefficients.params)
    return bool(np.any(move > coefficients.se() / 2 + 1e-12 * np.abs(coefficients.params)))


def about_target(shifts: Shifts) -> Cautions:
    if isinstance(shifts, TargetSample) and len(shifts.matrix) < FEW_TARGET_ROWS:
        yield errors.SmallTargetWarning(
            f"The target is estimated from {counted(len(shifts.matrix), 'row')}. With under "
            f"{FEW_TARGET_ROWS}, intervals may be too narrow."
        )


def about_risk(risk: Risk) -> Cautions:
    if not is_estimate(risk) and risk.plug_in:
        yield errors.SmallSampleWarning(
            f"The risk's bias correction leaves no positive estimate, so {risk.plug_in:.4g} is the "
            "optimistic value before it. Either `lam` or the model is too large for the sample. "
            "Use `folds=10`, or held-out rows in `on=`."
        )
    elif risk.doubtful and FLOORED in risk.note:
        yield errors.SmallSampleWarning(
            f"The risk is {risk.plug_in:.4g} before its bias correction, which would take it below "
            f"the plain MSE, so it is held at {risk.value:.4g}. Either `lam` or the model is too "
            "large for the sample, and the interval may not hold. Use `folds=10`, or held-out rows "
            "in `on=`."
        )
    elif risk.doubtful:
        yield errors.SmallSampleWarning(
            f"The risk is {risk.plug_in:.4g} before its bias correction and {risk.value:.4g} "
            "after. Either `lam` or the model is too large for the sample, and the interval may "
            "not hold. Use `folds=10`, or held-out rows in `on=`."
        )
