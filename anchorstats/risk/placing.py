"""Sets a fitted predictor on the rows that judge it, which may be its training rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from anchorstats.covariance.base import Covariance
from anchorstats.data.absorbed import positions_among
from anchorstats.data.design import Design, check_variation
from anchorstats.data.losses import ALONE, describe_rows_scored
from anchorstats.data.row_keys import attach
from anchorstats.data.schema import NO_PROXIES, Schema
from anchorstats.data.survey_design import options_like, read_survey
from anchorstats.errors import DataError, OptionError, counted, quoted
from anchorstats.fitting.fit import Fit, check_rows
from anchorstats.fitting.record import FitRecord
from anchorstats.fitting.solution import (
    Solution,
    check_covariance,
    problem_of,
)
from anchorstats.fixed_effects.demeaning import FixedEffects, check_identified, demean
from anchorstats.guarantee.residuals import Residuals
from anchorstats.linear.objective import Objective
from anchorstats.linear.problem import Problem, prepare
from anchorstats.linear.projections.anchor import AnchorProjection
from anchorstats.linear.shifts import NO_SHIFT, Shift
from anchorstats.linear.solve import Predictor
from anchorstats.numerics.arrays import Bools, Floats, quadratic_form
from anchorstats.numerics.keys import RowKeys
from anchorstats.numerics.moments import raw_moments
from anchorstats.numerics.rows import Job, Rows, Source, run
from anchorstats.risk.absorbed_effects import with_effects_of
from anchorstats.risk.evaluation import EvaluationSet
from anchorstats.risk.overlap import find_overlap, in_training_order, warn_of_overlap

# Training rows that were read again give the same penalty, but for rounding of this relative size
# or of `NO_PENALTY` times the MSE.
SAME_PENALTY = 1e-8
NO_PENALTY = 1e-12


@dataclass(frozen=True)
class Placed:
    """A predictor in the working coordinates of the n rows that measure its risk.

    `solution` is set if those are training rows, where the fit's own sampling error counts. With
    fixed effects, `problem` is demeaned within all levels, and `errors` keeps the fitted effects.
    """

    problem: Problem
    schema: Schema
    predictor: Predictor
    covariance: Covariance
    n: int
    n_training: int
    solution: Solution | None = None
    errors: Problem | None = None
    note: str = ""
    fit: Fit | None = None

    @cached_property
    def to_check(self) -> Residuals:
        """The residuals whose noise is checked. A fit's own were checked when it was fitted."""
        if self.fit is not None and self.problem is self.fit.solution.problem:
            return self.fit.residuals
        params = self.problem.params(self.predictor)
        return Residuals(self.problem, params, self.schema, self.covariance)

    @cached_property
    def zero(self) -> Predictor:
        """The predictor of `errors`."""
        assert self.errors is not None
        return _residual_objective(self.errors, NO_SHIFT).predictor


def place(fit: Fit, on: EvaluationSet, shifted: bool) -> Placed:
    """Find out whether these are training rows. Unless risks are `shifted`, no proxies count."""
    on = replace(on, design=with_effects_of(fit, on.design))
    record = fit.record
    if on.positions is not None or in_training_order(fit, on.design):
        return _on_training_rows(fit, on, own_proxies=on.design is fit.design or not shifted)
    design, row_keys = read_row_keys(record.options.covariance, on)
    # Once the rows that miss their keys are gone, the rest may be the training rows after all.
    if design is not on.design and in_training_order(fit, design):
        return _on_training_rows(fit, replace(on, design=design), own_proxies=not shifted)

    rows = design.source.mapped(partial(residual_rows, record.coefficients.params, shifted))
    known = None if design.absorbed is None else _known_effects(record, design)
    covariance = replace(record.options.covariance, row_keys=row_keys)
    other = replace(on, design=design, centred=record.centred)
    own = on_other_rows(rows, known, other, covariance, shifted)
    mse = _residual_objective(own.errors or own.problem, NO_SHIFT).plug_in
    overlap = find_overlap(fit, design, own.n, mse)
    # Under other weights, the training rows give another risk than the fit's own.
    is_reweighted = on.cov_kwds.get("weights") is not None
    if overlap.shared == own.n == record.nobs and not is_reweighted:
        if fit.design is not None and (not shifted or _same_proxies(fit, on, own, mse)):
            return _on_training_rows(fit, on, own_proxies=True)
        raise DataError(
            "The rows in `on=` are the training rows, but they cannot be matched one by one: "
            "their order differs, or the fit no longer holds its data."
        )
    notes = [*warn_of_overlap(overlap, own.n), *about_ignored_design(covariance, on)]
    return replace(own, n_training=overlap.shared, note=" ".join([own.note, *notes]).strip())


def about_ignored_design(covariance: Covariance, on: EvaluationSet) -> list[str]:
    """Say if a survey fit's rows judge a fit whose covariance cannot follow their design."""
    if on.survey_keys is None or covariance.row_keys.survey is not None:
        return []
    return [
        "These rows are a survey's, but the fit is not a survey fit. So the interval ignores their "
        "strata, primary units or replicates, and may be too narrow."
    ]


def _same_proxies(fit: Fit, on: EvaluationSet, own: Placed, mse: float) -> bool:
    """Say whether a table of the training rows, in another order, has the fit's own proxies."""
    fitted = fit.solution.objective
    penalty = quadratic_form(fitted.problem.projection.penalty, fitted.predictor.v)
    theirs = own.problem.projection.penalty[0, 0]
    return on.is_table and bool(
        np.isclose(theirs, penalty, rtol=SAME_PENALTY, atol=NO_PENALTY * mse)
    )


def _on_training_rows(fit: Fit, on: EvaluationSet, own_proxies: bool) -> Placed:
    solution = fit.solution
    covariance = fit.record.options.covariance
    problem = solution.problem
    n = fit.record.nobs
    if on.positions is not None:
        part = problem_of(on.design, on.variant, RowKeys(), like=problem)
        problem = part.padded(on.positions, problem)
        n = part.n
    elif not own_proxies:
        problem = problem_of(on.design, on.variant, covariance.row_keys, like=problem)
    return Placed(
        problem=problem,
        schema=on.design.schema,
        predictor=solution.objective.predictor,
        covariance=covariance,
        n=n,
        n_training=n,
        solution=solution,
        fit=fit,
    )


def read_row_keys(covariance: Covariance, on: EvaluationSet) -> tuple[Design, RowKeys]:
    """Read the clusters or periods of other rows: as given, or by the fit's column names."""
    check_covariance(covariance, on.design)
    argument = covariance.keyed_by
    row_keys = covariance.row_keys
    takes = {argument} if row_keys.survey is None else set(covariance.keywords)
    stated = {key for key, value in on.cov_kwds.items() if value is not None}
    if stated - takes - {"weights"}:
        raise OptionError(
            f"This `cov_kwds` does not go with the fit's `cov_type={covariance.name!r}`."
        )
    if row_keys.survey is not None:
        if on.survey_keys is not None and not stated:
            return on.design, on.survey_keys
        options = options_like(row_keys.survey, on.design, on.cov_kwds)
        return on.design, read_survey(on.design, options)

    given = on.cov_kwds.get(argument or "")
    if given is None and row_keys.names:
        if not row_keys.are_columns and not all(map(on.design.has_column, row_keys.names)):
            raise OptionError(
                f"The fit's `{argument}` came as values, so those of the rows in `on=` are "
                f"unknown. Pass them as `cov_kwds[{argument!r}]`."
            )
        given = list(row_keys.names) if len(row_keys.names) > 1 else row_keys.names[0]
    design, row_keys = attach(on.design, argument, given, relearn=False)
    if design.in_memory:
        check_rows(replace(covariance, row_keys=row_keys), design)
    return design, row_keys


def on_other_rows(
    rows: Source, known: Floats | None, on: EvaluationSet, covariance: Covariance, shifted: bool
) -> Placed:
    """Take rows whose outcome is a residual, less the `known` effects of their absorbed levels."""
    design = on.design
    schema = replace(design.schema, regressors=NO_PROXIES[0])
    if not shifted:
        schema = replace(schema, proxies=NO_PROXIES)
    project = on.variant.project if shifted else AnchorProjection

    def problem_for(source: Source, effects: FixedEffects | None, centred: bool) -> Problem:
        raw = run(Job((source,), raw_moments))
        keyed = covariance.row_keys.on(source)
        return prepare(keyed, raw, schema.names, project, fixed_effects=effects, centred=centred)

    errors = None
    notes = []
    factors = design.absorbed
    if factors is None or known is None or not isinstance(rows, Rows):
        problem = problem_for(rows, effects=None, centred=on.centred)
    else:
        # An error keeps its level's fitted effect, and only a new level gets one from these rows.
        is_new = np.isnan(known)
        rows = replace(rows, outcome=rows.outcome - factors.sum_of(np.nan_to_num(known)))
        as_predicted, of_new_levels = demean(rows, factors, is_new)
        # Shifts act within levels, so for them every level is demeaned.
        within, effects = demean(rows, factors) if shifted else (as_predicted, of_new_levels)
        if shifted and effects.rank >= len(rows):
            raise DataError(
                f"The levels of {quoted(schema.absorbed_names)} fit each row in `on=`, as when "
                "they have one row each, so those rows show no shift within levels. The plain MSE "
                "needs none."
            )
        check_variation(within, schema)
        problem = problem_for(within, effects, centred=False)
        if shifted and not is_new.all():
            with_effects = replace(within, outcome=as_predicted.outcome)
            errors = problem_for(with_effects, of_new_levels, centred=True)
        notes = _about_new_levels(on, factors.split(of_new_levels.estimated))

    about_rows = describe_rows_scored(problem.n, design.count_dropped(), design.schema.losses)
    return Placed(
        problem=problem,
        schema=schema,
        predictor=_residual_objective(problem, NO_SHIFT).predictor,
        covariance=covariance,
        n=problem.n,
        n_training=0,
        errors=errors,
        note=" ".join([*about_rows, *notes]),
    )


def _about_new_levels(on: EvaluationSet, new_by_factor: Sequence[Bools]) -> list[str]:
    notes = []
    for name, is_new in zip(on.design.schema.absorbed_names, new_by_factor, strict=True):
        if is_new.any():
            notes.append(
                f"For {counted(is_new.sum(), 'level')} of {name} that training never saw, the "
                "effects were estimated from these rows."
            )
    alone = on.design.dropped.get(ALONE)
    if alone:
        where = "a new level" if on.is_table else "a level of the model that judges"
        notes.append(f"Left out for being alone in {where}: {counted(alone, 'row')}.")
    return notes


def _residual_objective(problem: Problem, shift: Shift) -> Objective:
    """Predict zero for a problem whose outcome is a residual."""
    joint = problem.basis.joint
    return Objective(problem, shift, Predictor(np.ones(1), -(joint.origin + joint.offset)[0]))


def _known_effects(record: FitRecord, design: Design) -> Floats:
    """Give the fitted effect of each of the design's absorbed levels, or NaN if it is new."""
    assert record.effects is not None and design.absorbed is not None
    positions = positions_among(record.schema.absorb, design.schema.absorb)
    # A new level has the position -1, which picks the value that is appended.
    if record.null_vector is not None:
        null_vector = np.append(record.null_vector, 0.0)[positions]
        check_identified(design.absorbed, null_vector, design.schema.absorbed_names, positions < 0)
    return np.append(record.effects, np.nan)[positions]


def residual_rows(params: Floats, with_proxies: bool, rows: Rows) -> Rows:
    nothing = np.empty((len(rows), 0))
    rows = replace(rows, regressors=nothing, outcome=rows.outcome - rows.regressors @ params)
    return rows if with_proxies else replace(rows, proxies=(nothing,), levels=None, n_levels=1)
