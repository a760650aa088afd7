"""Warnings about one fit."""

from dataclasses import replace

import numpy as np

from anchorstats.core.leverage import debiasing_factor
from anchorstats.core.shifts import Ball
from anchorstats.core.solve import solve
from anchorstats.data.labels import Labels
from anchorstats.data.targets import TargetRows
from anchorstats.errors import (
    ExplainedAnchorWarning,
    FewClustersWarning,
    ManyAnchorsWarning,
    NegativePenaltyWarning,
    ReliabilityWarning,
    RepairedCovarianceWarning,
    SmallSampleWarning,
    SmallTargetWarning,
    counted,
    quoted,
    warn,
)
from anchorstats.fitting.diagnostics import least_reliability
from anchorstats.fitting.estimate import Estimate
from anchorstats.fitting.fit import Fit
from anchorstats.fitting.request import Shifts
from anchorstats.inference.risk import Risk

FEW_CLUSTERS = 30
FEW_TARGET_ROWS = 100


def warn_about_fit(fit: Fit, estimate: Estimate) -> None:
    """Give every warning that applies."""
    problem, request, schema = fit.view.problem, fit.request, fit.study.design.schema
    projection, anchors = problem.projection, quoted(schema.anchors.term_names)
    warn_about_clusters(fit.study.labels, estimate.n_groups)
    warn_about_target(request.shifts)
    if request.lam is None and 5 * (problem.layout.d - 1) ** 2 > problem.n:
        warn(
            f"With {problem.layout.d - 1} regressors for {problem.n:,} rows, the slopes fit part "
            "of the target's shift by chance. That biases the intercept, and its interval may not "
            "hold.",
            SmallSampleWarning,
        )
    if estimate.repaired:
        warn(
            "The two-way clustered covariance was not positive semi-definite. Its negative "
            "eigenvalues were set to zero.",
            RepairedCovarianceWarning,
        )
    penalty, se = estimate.penalty
    if schema.second is not None and penalty < -2 * se:
        warn(
            f"The penalty is {penalty:.3g}, which is negative by over two standard errors "
            f"({se:.3g}). That cannot happen if {anchors} and {quoted(schema.second.term_names)} "
            "measure the same anchor with independent noise, so doubt that they do.",
            NegativePenaltyWarning,
        )
    if request.reliability < 1 and request.reliability < (least := least_reliability(problem)):
        warn(
            f"`reliability` is {request.reliability:g}, but the regressors and the outcome alone "
            f"explain {least:.3g} of the variance of {anchors}. The fit is more cautious than it "
            "need be.",
            ReliabilityWarning,
        )
    if not request.lam or schema.second is not None:
        return
    if projection.penalty[:-1, :-1].trace() > projection.n_anchors - 1e-8:
        warn(
            f"The regressors explain the anchor {anchors} in full, so the residuals are already "
            "uncorrelated with it and `lam` changes nothing.",
            ExplainedAnchorWarning,
        )
    elif not request.debias and _debiasing_matters(fit, estimate):
        warn(
            f"The anchors {anchors} have {projection.n_anchors:,} columns for {problem.n:,} rows. "
            "The noise that they fit biases a coefficient by over half a standard error. Use "
            "`debias=True`.",
            ManyAnchorsWarning,
        )


def _debiasing_matters(fit: Fit, estimate: Estimate) -> bool:
    problem, ball = fit.view.problem, fit.view.shift
    assert isinstance(ball, Ball)
    n_anchors = problem.projection.n_anchors
    # For a few anchors, the unweighted leverage is close enough to spare a pass over the rows.
    factor = debiasing_factor(
        problem, fit.study.design.schema.weights is not None and n_anchors > 4
    )
    if np.isinf(factor):
        return True
    # To first order, the move in standard errors is at most λ b √(n P / MSE).
    share = max(estimate.penalty[0], 0.0) / max(fit.training.plug_in, 1e-300)
    if abs(ball.strength) * factor * max(np.sqrt(problem.n * share), 1.0) < 0.2:
        return False
    predictor, solved = solve(problem.projection, replace(ball, debias=factor))
    if not solved or (n_anchors < problem.layout.d - 1 and ball.strength * factor > 0.5):
        # With fewer anchors than slopes, this is a large lambda and not too many anchors.
        return n_anchors >= problem.layout.d
    move = np.abs(problem.params(*predictor) - fit.params)
    return bool(np.any(move > estimate.coefficients.se() / 2 + 1e-12 * np.abs(fit.params)))


def warn_about_clusters(labels: Labels, n_groups: tuple[int, ...]) -> None:
    for name, count in zip(labels.names, n_groups, strict=False):
        if count < FEW_CLUSTERS:
            warn(
                f"Column {name!r} has {count} clusters. With under {FEW_CLUSTERS}, intervals are "
                "too narrow.",
                FewClustersWarning,
            )


def warn_about_target(shifts: Shifts) -> None:
    if isinstance(shifts, TargetRows) and len(shifts.matrix) < FEW_TARGET_ROWS:
        warn(
            f"The target is estimated from {counted(len(shifts.matrix), 'row')}. With under "
            f"{FEW_TARGET_ROWS}, intervals may be too narrow.",
            SmallTargetWarning,
        )


def warn_about_risks(risks: list[Risk]) -> None:
    for risk in risks:
        if risk.doubtful:
            warn(
                f"The risk is {risk.plug_in:.4g} before its bias correction and {risk.value:.4g} "
                "after. Either `lam` or the model is too large for the sample, and the interval "
                "may not hold.",
                SmallSampleWarning,
            )
            return
