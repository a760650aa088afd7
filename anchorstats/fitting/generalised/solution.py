"""Solves a generalised linear model for the options asked, with the sampling error."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from anchorstats import errors
from anchorstats.errors import AnchorStatsWarning, DataError, TargetError, quoted
from anchorstats.estimates.coefficients import Coefficients
from anchorstats.estimates.risk import Risk, with_note
from anchorstats.fitting.cautions import (
    about_reliability,
    about_repair,
    about_target,
    explained_anchor,
    is_explained,
)
from anchorstats.fitting.generalised.rows import GLMRows
from anchorstats.fitting.options import FitOptions
from anchorstats.fitting.solution import check_enough_rows
from anchorstats.glm.estimator import Fitted, GLMEstimator, Question
from anchorstats.glm.fitted import Judged
from anchorstats.glm.inference import GLMInference, infer
from anchorstats.glm.sets import GLMSet, NoShift
from anchorstats.linear.shifts import Ball
from anchorstats.numerics.arrays import Floats

# The positions of a fit's two questions.
PLAIN = 0
OWN_SET = 1
NO_RISK = "A negative `lam` stands for no set of shifts, so the risk shown is the plain deviance."
# The noise that the anchors fit adds about lambda times their leverage to the weight of the plain
# loss. Past this much, it has taken a sixth of lambda's effect.
MUCH_NOISE = 0.2
# A move this large on the link scale multiplies the odds or the mean by over 1e21.
LARGEST_MOVE = 50.0


@dataclass(frozen=True, eq=False)
class GLMSolution:
    """A predictor under no shift and under its own set."""

    rows: GLMRows
    options: FitOptions
    fitted: Fitted
    inference: GLMInference

    @cached_property
    def coefficients(self) -> Coefficients:
        return self.inference.error.coefficients(self.options.use_t)

    @cached_property
    def training(self) -> Risk:
        return self.inference.risk(PLAIN)

    @cached_property
    def risk(self) -> Risk:
        risk = self.inference.risk(OWN_SET, self.training)
        return risk if has_risk(self.fitted.shift) else with_note(risk, NO_RISK)

    @property
    def penalty(self) -> tuple[float, float]:
        """L/w̄, which lambda multiplies. It has no standard error."""
        anchored = self.fitted.anchored
        of_residual = anchored.projection.penalty[-1, -1]
        return float(of_residual / anchored.ordinary.mean_weight), np.nan

    def cautions(self) -> Iterator[AnchorStatsWarning]:
        options = self.options
        linear = self.rows.linear
        schema = self.rows.schema
        yield from options.covariance.warnings(self.inference.error.dependence)
        yield from about_repair(self.coefficients)
        yield from about_reliability(options.reliability, linear, schema)
        yield from about_target(options.shifts)
        ball = self.fitted.shift
        if not isinstance(ball, Ball) or not ball.debias:
            return
        n_anchors = linear.projection.n_anchors
        are_many = n_anchors >= len(self.coefficients.params)
        if is_explained(linear):
            yield explained_anchor(schema)
        elif are_many and ball.strength * ball.debias > MUCH_NOISE:
            yield errors.ManyAnchorsWarning(
                f"The anchors {quoted(schema.anchors.term_names)} have {n_anchors:,} "
                f"columns for {linear.n:,} rows. The noise that they fit weakens `lam`, so the "
                "coefficients' intervals may not hold. Merge small levels, or use fewer anchors."
            )


def has_risk(shift: GLMSet) -> bool:
    return not isinstance(shift, Ball) or shift.lam >= 0


def solve(rows: GLMRows, options: FitOptions, start: Floats | None = None) -> Fitted:
    """Find the predictor for the options' set of shifts."""
    problem = rows.problem
    if options.regularizer is None:
        check_enough_rows(problem.n, n_parameters=problem.coordinates.size)
    if problem.mean_outcome in problem.family.ends:
        raise DataError(
            f"The outcome {problem.names.outcome!r} is {problem.mean_outcome:g} in every row, so "
            "there is nothing to fit."
        )
    shift = rows.fitted_set(options.shifts, options.reliability)
    anchored = rows.sample.solve(shift, start)
    move = anchored.theta[0] - anchored.minimum.theta[0]
    if abs(move) > LARGEST_MOVE:
        raise TargetError(
            f"The target lies so far from the rows that it moves the linear predictor by "
            f"{move:.3g}, where predictions mean nothing. Check the target's units."
        )
    return Fitted(rows.sample, shift, anchored)


def glm_params(rows: GLMRows, options: FitOptions) -> Floats:
    """Fit with no inference, under the options' own regularizer."""
    current = rows.sample.regularizer
    wanted = options.regularizer
    if current is not None and wanted is not None and current.net != wanted:
        rows = rows.regularized(wanted)
    return rows.sample.params(solve(rows, options).anchored)


def estimator_of(rows: GLMRows, fitted: Fitted) -> GLMEstimator:
    """Ask for a predictor's plain deviance, and for its risk over its own set."""
    judged = Judged(rows.sample, rows.sample.params(fitted.anchored))
    own_set = fitted.shift if has_risk(fitted.shift) else NoShift.DEVIANCE
    questions = [Question(judged, NoShift.DEVIANCE), Question(judged, own_set)]
    return GLMEstimator(fitted, questions, rows.linear)


def with_errors(
    rows: GLMRows, asked: Sequence[FitOptions], fits: Sequence[Fitted]
) -> list[GLMSolution]:
    """Estimate the errors of predictors that share their covariance, in one pass."""
    inferences = infer(asked[0].covariance, [estimator_of(rows, fitted) for fitted in fits])
    return [GLMSolution(rows, *parts) for parts in zip(asked, fits, inferences, strict=True)]
