"""What later questions about a fit are computed from, with a regularizer or without.

A record holds a fit's numbers in the user's units. The workings hold its problem and predictor in
working coordinates. They are never saved, and are built again from the rows when needed.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from anchorstats.data.design import Design
from anchorstats.fitting.penalised import penalised_problem_of
from anchorstats.fitting.record import FitRecord, ShiftContext
from anchorstats.fitting.solution import Solution, fitted_shift, problem_of, solve_all
from anchorstats.guarantee.residuals import Residuals
from anchorstats.guarantee.worst_shift import Exposure
from anchorstats.linear.penalised.problems import WideProblem
from anchorstats.linear.problem import prepare
from anchorstats.linear.shifts import NO_SHIFT, Ball, Shift
from anchorstats.linear.solve import plug_in_risk, solve
from anchorstats.numerics.arrays import Floats
from anchorstats.numerics.moments import raw_moments
from anchorstats.numerics.rows import Job, Rows, run

# A fit that lowers the penalty by under this share of OLS's MSE is OLS but for rounding.
NO_GAIN = 1e-12


@dataclass(eq=False)
class Workings(ABC):
    """A fit on its training rows."""

    record: FitRecord
    design: Design

    @property
    @abstractmethod
    def residuals(self) -> Residuals:
        """The fit's errors, beside its proxies."""

    @property
    @abstractmethod
    def shift(self) -> Shift:
        """The set of shifts that the fit is for, in the coordinates of `residuals.problem`."""

    @property
    @abstractmethod
    def v(self) -> Floats:
        """The weights that turn the working columns D of `residuals.problem` into the error."""

    def signal_cov(self) -> Floats | None:
        """Give the covariance of the proxies' signal, or None if the proxies do not tell it."""
        return self.residuals.problem.projection.signal_cov()

    def beside_least_squares(self) -> ShiftContext:
        """Compare the fit with least squares, if the rows have such a fit."""
        return ShiftContext()

    def exposure(self) -> Exposure:
        """Say how the fit's error moves with the proxies."""
        return Exposure(self.residuals, self.v, self._mean_error(), self.signal_cov())

    def _mean_error(self) -> float:
        # Only a targeted fit has a mean error on its own rows.
        if self.record.options.lam is not None:
            return 0.0
        raw = self.residuals.problem.raw
        to_error = np.append(-self.residuals.params, 1.0)
        means = raw.origin + raw.mean
        return float(means[: len(to_error)] @ to_error)


@dataclass(eq=False)
class PlainWorkings(Workings):
    """A fit with no regularizer, whose solution also has its sampling error."""

    solution: Solution

    @classmethod
    def solved_again(cls, record: FitRecord, design: Design) -> "PlainWorkings":
        problem = problem_of(design, record.variant, record.options.covariance.row_keys)
        (solution,) = solve_all(problem, record.schema, [record.options])
        return cls(record, design, solution)

    @cached_property
    def residuals(self) -> Residuals:
        record = self.record
        params = record.coefficients.params
        return Residuals(self.solution.problem, params, record.schema, record.options.covariance)

    @property
    def shift(self) -> Shift:
        return self.solution.objective.shift

    @property
    def v(self) -> Floats:
        return self.solution.objective.predictor.v

    def beside_least_squares(self) -> ShiftContext:
        projection = self.solution.problem.projection
        shift = self.shift
        ols, _ = solve(projection, NO_SHIFT)
        context = ShiftContext(ols_risk=float(plug_in_risk(projection, shift, ols)))
        if not isinstance(shift, Ball) or shift.lam <= 0:
            return context
        # The fit has a higher MSE than OLS, and a lower penalty. Each is a difference of two
        # quadratic forms, written as a product so that no digits cancel.
        mse_lost = projection.S @ (self.v + ols.v) @ (self.v - ols.v)
        penalty_gained = shift.form(projection).excess @ (self.v + ols.v) @ (ols.v - self.v)
        if penalty_gained <= NO_GAIN * projection.S[-1, -1]:
            return context
        return replace(context, overtakes=float(shift.reliability * mse_lost / penalty_gained))


@dataclass(eq=False)
class PenalisedWorkings(Workings):
    """A fit with a regularizer.

    Its regressors may be collinear or outnumber the rows, so they have no working coordinates. Its
    problem has no regressors, and the fit's error as the outcome.
    """

    @cached_property
    def residuals(self) -> Residuals:
        record = self.record
        covariance = record.options.covariance
        source, effects = self.design.within
        errors = source.mapped(partial(errors_as_outcome, record.coefficients.params))
        problem = prepare(
            covariance.row_keys.on(errors),
            run(Job((errors,), raw_moments)),
            replace(self.design.schema.names, regressors=()),
            record.variant.project,
            fixed_effects=effects,
            centred=record.centred,
        )
        return Residuals(problem, np.zeros(0), record.schema, covariance)

    @cached_property
    def shift(self) -> Shift:
        return fitted_shift(self.record.options, self.residuals.problem, self.record.schema)

    @property
    def v(self) -> Floats:
        return np.ones(1)

    def signal_cov(self) -> Floats | None:
        if not self.residuals.problem.projection.is_indefinite:
            return super().signal_cov()
        # Two cross proxies find their signal with the help of the regressors.
        regularizer = self.record.options.regularizer
        assert regularizer is not None
        problem = penalised_problem_of(self.design, self.record.variant, regularizer)
        if isinstance(problem, WideProblem):
            problem = problem.components
        return problem.projection.signal_cov()


def workings_of(record: FitRecord, design: Design) -> Workings:
    """Build the workings from a fit's record and its verified rows."""
    if record.options.regularizer is None:
        return PlainWorkings.solved_again(record, design)
    return PenalisedWorkings(record, design)


def errors_as_outcome(params: Floats, rows: Rows) -> Rows:
    """Replace the outcome by its error under these parameters, and drop the regressors."""
    errors = rows.outcome - rows.regressors @ params
    return replace(rows, regressors=rows.regressors[:, :0], outcome=errors)
