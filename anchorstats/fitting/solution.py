"""Solves a problem for the predictors that some options ask for, with their sampling error."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from anchorstats.covariance.base import Covariance
from anchorstats.data.design import Design
from anchorstats.data.schema import Schema
from anchorstats.data.target_shifts import target_shift
from anchorstats.errors import DataError, NoMinimiserError, OptionError, quoted
from anchorstats.estimates.coefficients import Coefficients
from anchorstats.estimates.risk import Risk
from anchorstats.fitting.options import FitOptions, Shifts, Variant
from anchorstats.linear.inference.risks import Inference, estimated_risk, infer
from anchorstats.linear.objective import Estimands, Objective
from anchorstats.linear.problem import Problem, prepare
from anchorstats.linear.shifts import NO_SHIFT, Ball, Shift
from anchorstats.linear.solve import convex_limit, solve
from anchorstats.numerics.arrays import quadratic_form
from anchorstats.numerics.keys import RowKeys


@dataclass(frozen=True, eq=False)
class Solution:
    """A predictor under its own set and under no shift, in working coordinates."""

    options: FitOptions
    objective: Objective
    unshifted: Objective
    inference: Inference

    @property
    def problem(self) -> Problem:
        return self.objective.problem

    @cached_property
    def coefficients(self) -> Coefficients:
        return self.inference.error.coefficients(self.options.use_t)

    @cached_property
    def risk(self) -> Risk:
        """The risk over the fitted set."""
        return estimated_risk(self.inference, self.objective)

    @cached_property
    def penalty(self) -> tuple[float, float]:
        """vᵀLv, with its standard error if it can be negative."""
        ball = self.unshifted if self.options.lam is None else self.objective
        projection = self.problem.projection
        value = float(quadratic_form(ball.shift.form(projection).excess, ball.predictor.v))
        return value, self.inference.penalty_error(ball) if projection.is_indefinite else np.nan


def problem_of(
    design: Design, variant: Variant, labels: RowKeys, like: Problem | None = None
) -> Problem:
    """Read a design's moments, and project as the family does."""
    source, effects = design.within
    names = design.schema.names
    return prepare(labels.on(source), design.moments, names, variant.project, effects, like)


def check_covariance(covariance: Covariance, design: Design) -> None:
    if design.inputs is None and not covariance.is_additive:
        raise OptionError(
            f"`cov_type={covariance.name!r}` needs the rows in one place. With a Dask data frame, "
            "use 'HC0', 'HC1' or 'cluster'."
        )


def shift_set(
    shifts: Shifts, problem: Problem, schema: Schema, reliability: float, debias: bool
) -> Shift:
    """Turn the user's set of shifts into the core's."""
    if shifts is None:
        return NO_SHIFT
    if not isinstance(shifts, float):
        return target_shift(shifts, problem, schema)
    if debias and np.isinf(problem.debiasing_factor):
        raise DataError(
            f"The anchors {quoted(schema.anchors.term_names)} fit every row exactly, so `debias` "
            "cannot tell their signal from noise."
        )
    return Ball(shifts, reliability, problem.debiasing_factor if debias else 0.0)


def solve_all(problem: Problem, schema: Schema, asked: Sequence[FitOptions]) -> list[Solution]:
    """Solve for options that share their covariance, with one pass for all their scores."""
    if problem.n <= problem.n_parameters:
        raise DataError(
            f"The model has {problem.n_parameters:,} parameters, absorbed levels included, but "
            f"only {problem.n:,} rows. It needs more rows than parameters."
        )
    pairs = []
    for options in asked:
        shift = shift_set(options.shifts, problem, schema, options.reliability, options.debias)
        predictor, solved = solve(problem.projection, shift)
        if not solved:
            raise NoMinimiserError(why_unsolved(problem, shift))
        fitted = Objective(problem, shift, predictor)
        pairs.append((fitted, Objective(problem, NO_SHIFT, predictor)))
    estimands = [Estimands(pair[0], pair) for pair in pairs]
    found = zip(asked, pairs, infer(asked[0].covariance, estimands), strict=True)
    return [Solution(options, *pair, inference) for options, pair, inference in found]


def largest_lam(problem: Problem, ball: Shift) -> float:
    """Give the lambda past which there is no minimiser, rounded down to four digits."""
    assert isinstance(ball, Ball)
    projection = problem.projection
    limit = convex_limit(ball.form(projection).excess, projection.S) * ball.reliability
    if np.isinf(limit):
        return limit
    scale = 10.0 ** (3 - math.floor(math.log10(limit)))
    return float(f"{math.floor(limit * (1 - 1e-7) * scale) / scale:.4g}")


def why_unsolved(problem: Problem, shift: Shift) -> str:
    if not isinstance(shift, Ball):
        return (
            "The objective has no unique minimiser under this `target`: it takes more variance "
            "out of the regressors than they have. Give the target more variance."
        )
    start = f"The objective has no unique minimiser at `lam` = {shift.lam:g}"
    if shift.lam < 0:
        return (
            f"{start}: that takes the anchors out of the regressors, and leaves some combination "
            "of them no variance. Use a larger `lam`."
        )
    remedy = (
        "" if shift.debias else " `PooledProxyAnchorRegression` has a minimiser for every `lam`."
    )
    cause = (
        "`debias` subtracts noise from the penalty, which leaves it"
        if shift.debias
        else "with two proxies the estimated penalty is"
    )
    return (
        f"{start}: {cause} negative in some direction. The largest `lam` that works is "
        f"{largest_lam(problem, shift):g}, and estimates near it are unstable.{remedy}"
    )
