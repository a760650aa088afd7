"""One fit: its record, and the rows that later questions about it need."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from anchorstats.covariance.base import Covariance
from anchorstats.data.design import Design
from anchorstats.data.row_keys import attach
from anchorstats.errors import DataError, OptionError, TimeGapsWarning, warn
from anchorstats.estimates.coefficients import NO_ERRORS
from anchorstats.fitting.agreement import disagreement, warn_of_disagreement
from anchorstats.fitting.cautions import about_solution, warn_of
from anchorstats.fitting.column_checks import check_roles
from anchorstats.fitting.options import FitOptions, Variant
from anchorstats.fitting.record import FitRecord
from anchorstats.fitting.solution import Solution, check_covariance, problem_of, solve_all
from anchorstats.guarantee.residuals import Residuals
from anchorstats.numerics.arrays import Floats


@dataclass(eq=False)
class Fit:
    """A record, with the training rows unless they are gone. A loaded fit is not yet `solved`."""

    record: FitRecord
    design: Design | None
    solved: Solution | None = None
    residuals: Residuals | None = None

    @property
    def solution(self) -> Solution:
        if self.record.options.regularizer is not None:
            raise OptionError(NO_ERRORS)
        if self.solved is None:
            variant, schema, options = self.record.variant, self.record.schema, self.record.options
            problem = problem_of(verified(self.design), variant, options.covariance.row_keys)
            (self.solved,) = solve_all(problem, schema, [options])
        return self.solved

    def without_rows(self) -> "Fit":
        options, labels = self.record.options, self.record.options.covariance.row_keys
        covariance = replace(options.covariance, row_keys=replace(labels, keys=()))
        return Fit(replace(self.record, options=replace(options, covariance=covariance)), None)

    def fitted_values(self) -> Floats:
        design, effects = verified(self.design), self.record.effects
        fitted = design.local("Fitted values")[1].regressors @ self.record.coefficients.params
        if design.absorbed is None or effects is None:
            return fitted
        return fitted + design.absorbed.sum_of(effects)

    def influence(self) -> Floats:
        verified(self.design).local("The influence")
        return self.solution.inference.estimator.row_influence()


def verified(design: Design | None) -> Design:
    """Give the training rows, once it is sure that they are there and are as they were."""
    if design is None:
        raise DataError(
            "This needs the training rows, which are gone: they were removed with `remove_data`, "
            "or were in a Dask data frame when the fit was saved."
        )
    design.verify()
    return design


def with_row_keys(design: Design, options: FitOptions, given: Any) -> tuple[Design, FitOptions]:
    """Read the clusters or periods into the covariance, and drop the rows that miss them."""
    check_covariance(options.covariance, design)
    design, labels = attach(design, options.covariance.keyed_by, given)
    covariance = replace(options.covariance, row_keys=labels)
    if design.inputs is not None:
        check_rows(covariance, design)
    return design, replace(options, covariance=covariance)


def check_rows(covariance: Covariance, design: Design) -> None:
    """Check the options against the rows, and that rows which stand for periods are in order."""
    covariance.check_rows(len(design.rows))
    if not covariance.is_serial or covariance.row_keys.names:
        return
    index = design.index
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) and not (
        index.is_monotonic_increasing or index.is_monotonic_decreasing
    ):
        warn(
            "The errors take the rows to be in order of time, but the dates in their index are "
            "not. Sort the rows, or give the dates as `time`.",
            TimeGapsWarning,
        )


def fit_design(design: Design, variant: Variant, options: FitOptions) -> Fit:
    """Check the design's columns, solve, and give every warning that applies."""
    problem, schema = problem_of(design, variant, options.covariance.row_keys), design.schema
    strength, shared = check_roles(problem, schema, variant.is_noisy)
    (solution,) = solve_all(problem, schema, [options])
    coefficients, inference, effects = solution.coefficients, solution.inference, design.within[1]
    k = len(coefficients.params)
    record = FitRecord(
        variant,
        schema,
        options,
        coefficients,
        risk=solution.risk,
        training=inference.risk(solution.unshifted),
        nobs=problem.n,
        df_resid=problem.n - problem.n_parameters,
        centred=problem.projection.centred,
        rsquared=float(1 - solution.unshifted.plug_in / problem.raw_square[k, k]),
        penalty=solution.penalty,
        dropped=dict(design.dropped),
        dependence=inference.error.dependence,
        effects=None if effects is None else effects.effects(coefficients.params),
        null_vector=None if effects is None else effects.null_vector,
        proxy_strength=strength,
        shared_anchors=tuple(shared),
        reliability=problem.projection.reliabilities,
        disagreement=disagreement(problem),
    )
    warn_of(about_solution(solution, schema))
    warn_of_disagreement([solution])
    return Fit(record, design, solution)
