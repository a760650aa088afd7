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
from anchorstats.linear.solve import Predictor, convex_limit, solve
from anchorstats.numerics.arrays import Floats, quadratic_form
from anchorstats.numerics.keys import RowKeys

# The largest lambda is shown to so many digits.
LIMIT_DIGITS = 4
# It is first lowered by this share, so that a limit that is a round number is not itself offered.
LIMIT_MARGIN = 1e-7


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
        # A target's own excess is not L, so a targeted fit reads L from its unshifted objective.
        objective = self.unshifted if self.options.lam is None else self.objective
        projection = self.problem.projection
        L = objective.shift.form(projection).excess
        value = float(quadratic_form(L, objective.predictor.v))
        se = self.inference.penalty_error(objective) if projection.is_indefinite else np.nan
        return value, se


def problem_of(
    design: Design, variant: Variant, row_keys: RowKeys, like: Problem | None = None
) -> Problem:
    """Read a design's moments, and project as the variant does."""
    source, effects = design.within
    names = design.schema.names
    return prepare(row_keys.on(source), design.moments, names, variant.project, effects, like)


def check_covariance(covariance: Covariance, design: Design) -> None:
    if not design.in_memory and not covariance.is_additive:
        raise OptionError(
            f"`cov_type={covariance.name!r}` needs the rows in one place. With a Dask data frame, "
            "use 'HC0', 'HC1' or 'cluster'."
        )


def shift_set(
    shifts: Shifts, problem: Problem, schema: Schema, reliability: float, debias: bool
) -> Shift:
    """Turn the user's set of shifts into one in the problem's working coordinates."""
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


def fitted_shift(options: FitOptions, problem: Problem, schema: Schema) -> Shift:
    """Give the set of shifts that some options fit for."""
    return shift_set(options.shifts, problem, schema, options.reliability, options.debias)


def check_enough_rows(n: int, n_parameters: int) -> None:
    if n <= n_parameters:
        raise DataError(
            f"The model has {n_parameters:,} parameters, absorbed levels included, but "
            f"only {n:,} rows. It needs more rows than parameters."
        )


def minimiser(problem: Problem, shift: Shift) -> Predictor:
    """Give the predictor with the least risk, or say why there is none."""
    predictor, solved = solve(problem.projection, shift)
    if not solved:
        raise NoMinimiserError(why_unsolved(problem, shift))
    return predictor


def plain_params(problem: Problem, schema: Schema, options: FitOptions) -> Floats:
    """Give the user's parameters, with no inference."""
    return problem.params(minimiser(problem, fitted_shift(options, problem, schema)))


def solve_all(problem: Problem, schema: Schema, grid: Sequence[FitOptions]) -> list[Solution]:
    """Solve for options that share their covariance, with one pass for all their scores."""
    check_enough_rows(problem.n, problem.n_parameters)
    estimands = []
    for options in grid:
        shift = fitted_shift(options, problem, schema)
        fitted = Objective(problem, shift, minimiser(problem, shift))
        estimands.append(Estimands(fitted, (fitted, fitted.over(NO_SHIFT))))
    inferences = infer(grid[0].covariance, estimands)

    solutions = []
    for options, own, inference in zip(grid, estimands, inferences, strict=True):
        fitted, unshifted = own.objectives
        solutions.append(Solution(options, fitted, unshifted, inference))
    return solutions


def largest_lam(problem: Problem, ball: Shift) -> float:
    """Give the lambda past which there is no minimiser, rounded down to four digits."""
    assert isinstance(ball, Ball)
    projection = problem.projection
    limit = convex_limit(ball.form(projection).excess, projection.S) * ball.reliability
    if np.isinf(limit):
        return limit
    scale = 10.0 ** (LIMIT_DIGITS - 1 - math.floor(math.log10(limit)))
    rounded_down = math.floor(limit * (1 - LIMIT_MARGIN) * scale) / scale
    return float(f"{rounded_down:.{LIMIT_DIGITS}g}")


def why_unsolved(problem: Problem, shift: Shift) -> str:
    """Tell the user why the objective is not convex, and what to change."""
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
    if shift.debias:
        cause = "`debias` subtracts noise from the penalty, which leaves it"
        remedy = ""
    else:
        cause = "with two proxies the estimated penalty is"
        remedy = " `PooledProxyAnchorRegression` has a minimiser for every `lam`."
    return (
        f"{start}: {cause} negative in some direction. The largest `lam` that works is "
        f"{largest_lam(problem, shift):g}, and estimates near it are unstable.{remedy}"
    )
