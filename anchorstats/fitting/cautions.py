"""Warnings that a fit or a risk should not be trusted."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from anchorstats import errors
from anchorstats.data.schema import Schema
from anchorstats.data.targets import TargetSample
from anchorstats.errors import AnchorStatsWarning, counted, quoted
from anchorstats.estimates.coefficients import Coefficients
from anchorstats.estimates.risk import Risk, is_estimate
from anchorstats.fitting.column_checks import least_reliability
from anchorstats.fitting.options import Shifts
from anchorstats.fitting.solution import Solution
from anchorstats.glm.inference import NOT_POSITIVE, OVERFLOWS
from anchorstats.linear.inference.floor import FLOORED
from anchorstats.linear.problem import Problem
from anchorstats.linear.shifts import Ball
from anchorstats.linear.solve import solve

# A target's sampling error is only roughly normal with fewer rows than this.
FEW_TARGET_ROWS = 100
# A targeted fit's intercept is biased by about k/√n standard errors, with k slopes. That is small
# with at least this many rows for each unit of k².
ROWS_PER_SQUARED_SLOPE = 5
# An R² within this of one is an exact fit.
EXACT_FIT = 1e-8
# With at most so many anchors, the unweighted leverage is close enough to spare a pass.
FEW_ANCHORS = 4
# Debiasing matters if it moves a coefficient by over this many standard errors. It is not even
# tried if a first-order bound on the move is under `NEGLIGIBLE_MOVE`.
NOTABLE_MOVE = 0.5
NEGLIGIBLE_MOVE = 0.2
# Debiasing that takes this share of the regressors' variance is no small correction.
LARGE_CORRECTION = 0.5
# A relative change in a coefficient that is only rounding.
NO_CHANGE = 1e-12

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
    problem = solution.problem
    options = solution.options
    projection = problem.projection
    sets = [quoted(described.term_names) for described in schema.proxies]
    yield from options.covariance.warnings(solution.inference.error.dependence)
    yield from about_target(options.shifts)
    if options.lam is None and ROWS_PER_SQUARED_SLOPE * (projection.d - 1) ** 2 > problem.n:
        yield errors.SmallSampleWarning(
            f"With {projection.d - 1} regressors for {problem.n:,} rows, the slopes fit part of "
            "the target's shift by chance. That biases the intercept, and its interval may not "
            "hold."
        )
    yield from about_repair(solution.coefficients)
    penalty, se = solution.penalty
    if penalty < -2 * se:
        yield errors.NegativePenaltyWarning(
            f"The penalty is {penalty:.3g}, which is negative by over two standard errors "
            f"({se:.3g}). That cannot happen if {' and '.join(sets)} measure the same anchor with "
            "independent noise, so doubt that they do."
        )
    yield from about_reliability(options.reliability, problem, schema)
    if not options.lam or len(sets) > 1:
        return
    if is_explained(problem):
        yield explained_anchor(schema)
    elif not options.debias and _debiasing_matters(solution):
        yield errors.ManyAnchorsWarning(
            f"The anchors {sets[0]} have {projection.n_anchors:,} columns for {problem.n:,} rows. "
            "The noise that they fit biases a coefficient by over half a standard error. Use "
            "`debias=True`."
        )


def about_repair(coefficients: Coefficients) -> Cautions:
    if coefficients.repaired:
        yield errors.RepairedCovarianceWarning(
            "The two-way clustered covariance was not positive semi-definite. Its negative "
            "eigenvalues were set to zero."
        )


def about_reliability(reliability: float, problem: Problem, schema: Schema) -> Cautions:
    least = least_reliability(problem) if reliability < 1 else 0.0
    if reliability < least:
        yield errors.ReliabilityWarning(
            f"`reliability` is {reliability:g}, but the regressors and the outcome alone explain "
            f"{least:.3g} of the variance of {quoted(schema.anchors.term_names)}. The fit is more "
            "cautious than it need be."
        )


def is_explained(problem: Problem) -> bool:
    """Say whether the regressors explain every column of the one anchor or proxy."""
    projection = problem.projection
    return bool(projection.penalty[:-1, :-1].trace() > projection.n_anchors - EXACT_FIT)


def explained_anchor(schema: Schema) -> AnchorStatsWarning:
    return errors.ExplainedAnchorWarning(
        f"The regressors explain the anchor {quoted(schema.anchors.term_names)} in full, so the "
        "residuals are already uncorrelated with it and `lam` changes nothing."
    )


def _debiasing_matters(solution: Solution) -> bool:
    """Say whether `debias=True` would move some coefficient notably."""
    problem = solution.problem
    projection = problem.projection
    ball = solution.objective.shift
    assert isinstance(ball, Ball)
    # Controls are anchors that the regressors explain in full. Their coefficients take their noise.
    # The working regressors lie along the penalty's eigenvectors.
    n_controls = int((projection.penalty.diagonal()[:-1] > 1 - EXACT_FIT).sum())
    n_anchors = projection.n_anchors - n_controls
    n_slopes = projection.d - 1 - n_controls
    if n_anchors <= FEW_ANCHORS and problem.names.has_weights:
        problem = replace(problem, names=replace(problem.names, has_weights=False))
    factor = problem.debiasing_factor
    if np.isinf(factor):
        return True
    factor *= n_anchors / projection.n_anchors

    # To first order, the move in standard errors is at most λ * factor * √(n * penalty / MSE).
    penalty, _ = solution.penalty
    share = max(penalty, 0.0) / max(solution.unshifted.plug_in, np.finfo(float).tiny)
    largest_move = abs(ball.strength) * factor * max(np.sqrt(problem.n * share), 1.0)
    if largest_move < NEGLIGIBLE_MOVE:
        return False

    predictor, solved = solve(projection, replace(ball, debias=factor))
    if not solved or (n_anchors < n_slopes and ball.strength * factor > LARGE_CORRECTION):
        # With no more anchors than slopes, this is a large lambda and not too many anchors.
        return n_anchors > n_slopes
    coefficients = solution.coefficients
    move = np.abs(problem.params(predictor) - coefficients.params)
    notable = NOTABLE_MOVE * coefficients.se() + NO_CHANGE * np.abs(coefficients.params)
    return bool(np.any(move > notable))


def about_target(shifts: Shifts) -> Cautions:
    if isinstance(shifts, TargetSample) and len(shifts.matrix) < FEW_TARGET_ROWS:
        message = (
            f"The target is estimated from {counted(len(shifts.matrix), 'row')}. With under "
            f"{FEW_TARGET_ROWS}, intervals may be too narrow."
        )
        if len(shifts.matrix) == 1:
            message += " One row has no variance. If it holds means, use `Target(mean, cov)`."
        yield errors.SmallTargetWarning(message)


def about_risk(risk: Risk) -> Cautions:
    if NOT_POSITIVE in risk.note:
        yield errors.SmallSampleWarning(NOT_POSITIVE)
    elif OVERFLOWS in risk.note:
        yield errors.SmallSampleWarning(OVERFLOWS)
    elif not is_estimate(risk) and risk.plug_in:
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
