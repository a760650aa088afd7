"""One fit: its record, and the rows that later questions about it need."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import pandas as pd

from anchorstats.covariance.base import Covariance
from anchorstats.covariance.survey import Survey
from anchorstats.data.design import Design
from anchorstats.data.row_keys import attach
from anchorstats.data.survey_design import read_survey
from anchorstats.errors import DataError, OptionError, TimeGapsWarning, warn
from anchorstats.estimates.coefficients import NO_ERRORS
from anchorstats.fitting.context import context_of
from anchorstats.fitting.generalised.record import GLMWorkings
from anchorstats.fitting.options import FitOptions
from anchorstats.fitting.record import FitRecord, ShiftContext
from anchorstats.fitting.solution import Solution, check_covariance
from anchorstats.fitting.workings import PlainWorkings, Workings, workings_of
from anchorstats.glm.families import FAMILIES
from anchorstats.guarantee.residuals import Residuals
from anchorstats.linear.problem import Problem
from anchorstats.linear.shifts import Shift
from anchorstats.numerics.arrays import Floats


@dataclass(eq=False)
class Fit:
    """A record, with the training rows unless they are gone.

    Questions reach plain and penalised fits through the same properties. Those need the rows, and
    a loaded fit builds its `known_workings` from them on first use.
    """

    record: FitRecord
    design: Design | None
    known_workings: Workings | GLMWorkings | None = None
    awaits_context: bool = False

    def full_record(self) -> FitRecord:
        """Give the record to print or save. Its context waits for that, which speeds up loops."""
        if self.awaits_context:
            self.record = replace(self.record, context=self._context())
            self.awaits_context = False
        return self.record

    def _context(self) -> ShiftContext:
        if self.record.schema.is_linear:
            return context_of(self.workings)
        try:
            verified(self.design)
        except DataError:
            # The user's arrays have changed. A summary of the fit as it was needs none of them.
            return ShiftContext()
        return self.generalised.beside_ordinary()

    @property
    def has_errors(self) -> bool:
        """Whether the fit has standard errors, and so a `solution`."""
        return self.record.has_errors

    @property
    def workings(self) -> Workings:
        self.record.schema.check_linear("This", "A linear fit of the same columns has it.")
        if not isinstance(self.known_workings, Workings):
            self.known_workings = workings_of(self.record, verified(self.design))
        return self.known_workings

    @property
    def generalised(self) -> GLMWorkings:
        """The workings of a fit with a family."""
        if not isinstance(self.known_workings, GLMWorkings):
            record = self.record
            self.known_workings = GLMWorkings(verified(self.design), record.variant, record.options)
        return self.known_workings

    @property
    def proxies(self) -> Problem:
        """A linear problem that has the training rows' proxies, in every family."""
        if self.record.schema.is_linear:
            return self.residuals.problem
        return self.generalised.rows.linear

    @property
    def residuals(self) -> Residuals:
        """The errors on the training rows, beside the proxies."""
        return self.workings.residuals

    @property
    def shift(self) -> Shift:
        """The set of shifts that the fit is for, in the coordinates of `residuals.problem`."""
        return self.workings.shift

    @property
    def solution(self) -> Solution:
        """The predictor with its sampling error."""
        if not self.has_errors:
            raise OptionError(NO_ERRORS)
        workings = self.workings
        assert isinstance(workings, PlainWorkings)
        return workings.solution

    @property
    def linear_problem(self) -> Problem:
        """The linear problem of a fit with no regularizer, in every family."""
        if self.has_errors and not self.record.schema.is_linear:
            return self.generalised.rows.linear
        return self.solution.problem

    def without_rows(self) -> "Fit":
        """Let go of the rows, and of their clusters or periods."""
        options = self.record.options
        row_keys = options.covariance.row_keys.without_rows()
        options = replace(options, covariance=replace(options.covariance, row_keys=row_keys))
        return Fit(replace(self.full_record(), options=options), design=None)

    def fitted_values(self) -> Floats:
        schema = self.record.schema
        eta = self.linear_predictor()
        return eta if schema.is_linear else FAMILIES[schema.family].mean(eta)

    def linear_predictor(self) -> Floats:
        design = verified(self.design)
        effects = self.record.effects
        _, rows = design.local("Fitted values")
        fitted = rows.regressors @ self.record.coefficients.params
        if rows.offset is not None:
            fitted += rows.offset
        if design.absorbed is None or effects is None:
            return fitted
        return fitted + design.absorbed.sum_of(effects)

    def influence(self) -> Floats:
        verified(self.design).local("The influence")
        if self.has_errors and not self.record.schema.is_linear:
            return self.generalised.inference.estimator.row_influence()
        return self.solution.inference.estimator.row_influence()


def verified(design: Design | None) -> Design:
    """Give the training rows, once it is sure that they are there and are as they were."""
    if design is None:
        raise DataError(
            "This needs the training rows, which are gone: they were removed with `remove_data`, "
            "or were in a Dask data frame when the fit was saved, or the fit is an adapted one. "
            "Predictions still work, and so do risks on other rows, with `on=`."
        )
    design.verify()
    return design


def with_row_keys(design: Design, options: FitOptions, given: object) -> tuple[Design, FitOptions]:
    """Read the clusters or periods into the covariance, and drop the rows that miss them."""
    check_covariance(options.covariance, design)
    if isinstance(options.covariance, Survey):
        assert isinstance(given, Mapping)
        if options.debias and "replicates" in given:
            raise OptionError("`debias` does not go with replicate weights, which refit the model.")
        row_keys = read_survey(design, given)
    else:
        design, row_keys = attach(design, options.covariance.keyed_by, given)
    covariance = replace(options.covariance, row_keys=row_keys)
    if design.in_memory:
        check_rows(covariance, design)
    return design, replace(options, covariance=covariance)


def check_rows(covariance: Covariance, design: Design) -> None:
    """Check the options against the rows, and that rows which stand for periods are in order."""
    covariance.check_rows(len(design.rows))
    if not covariance.is_serial or covariance.row_keys.names:
        return
    index = design.index
    if not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return
    if not (index.is_monotonic_increasing or index.is_monotonic_decreasing):
        warn(
            "The errors take the rows to be in order of time, but the dates in their index are "
            "not. Sort the rows, or give the dates as `time`.",
            TimeGapsWarning,
        )
