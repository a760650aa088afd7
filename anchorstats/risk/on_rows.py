"""The risks of fitted predictors, on their own rows, on other rows, or through other proxies."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from anchorstats.covariance.base import Covariance
from anchorstats.data.absorbed import positions_among
from anchorstats.data.design import Design, check_variation
from anchorstats.data.losses import ALONE, describe_rows_scored
from anchorstats.data.row_keys import attach
from anchorstats.data.schema import NO_PROXIES, Schema
from anchorstats.errors import DataError, OptionError, OverlapWarning, counted, quoted, warn
from anchorstats.estimates.risk import Risk, corrected, is_estimate, with_note
from anchorstats.fitting.cautions import about_risk, warn_of
from anchorstats.fitting.fit import Fit, check_rows
from anchorstats.fitting.options import Shifts
from anchorstats.fitting.record import FitRecord
from anchorstats.fitting.solution import (
    Solution,
    check_covariance,
    problem_of,
    shift_set,
)
from anchorstats.fixed_effects.demeaning import FixedEffects, check_identified, demean
from anchorstats.guarantee.residuals import Residuals, checked
from anchorstats.linear.inference.floor import floored, one_by_one
from anchorstats.linear.inference.risks import Inference, estimated_risk, infer
from anchorstats.linear.objective import Estimands, Objective
from anchorstats.linear.problem import Problem, prepare
from anchorstats.linear.projections.anchor import AnchorProjection
from anchorstats.linear.shifts import NO_SHIFT, Ball, Shift
from anchorstats.linear.solve import Predictor
from anchorstats.numerics.arrays import Floats, quadratic_form
from anchorstats.numerics.keys import RowKeys
from anchorstats.numerics.moments import raw_moments
from anchorstats.numerics.rows import Job, Rows, Source, run
from anchorstats.risk.absorbed_effects import with_effects_of
from anchorstats.risk.evaluation import EvaluationSet
from anchorstats.risk.overlap import SUSPICION, find_overlap, in_training_order

NEEDS_HELD_OUT = (
    "`compare_risk` needs held-out rows in `on=`, or `folds=`. On the training rows each fit is "
    "favoured by its own set, and false differences are common."
)


@dataclass(frozen=True)
class Risks:
    """Each fit's risk over each set, as `on` measures it with `n` rows.

    `n_training` counts each fit's training rows among those. Paired fits have `differences`, each
    with its standard error, and risks that are cross-fitted have `folds`.
    """

    values: list[list[Risk]]
    sets: Sequence[Shifts]
    on: EvaluationSet
    n: int
    n_training: list[int]
    are_common_rows: bool
    differences: list[tuple[float, float]]
    folds: int = 0
    # Whether the rows count equally, although some fit was weighted.
    ignores_weights: bool = False


@dataclass(frozen=True)
class _Residuals:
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


def estimate_risks(
    fits: Sequence[Fit], on: Sequence[EvaluationSet], sets: Sequence[Shifts], paired: bool = False
) -> Risks:
    """Estimate every fit's risk over every set. Two `paired` fits also get their difference."""
    check_comparable([fit.record for fit in fits], paired)
    shifted = any(shifts is not None for shifts in sets)
    residuals = [_residuals(fit, rows, shifted) for fit, rows in zip(fits, on, strict=True)]
    if paired and any(own.n_training for own in residuals):
        raise DataError(f"Some rows in `on=` are training rows. {NEEDS_HELD_OUT}")
    measured = [
        [_shift(own, rows, shifts) for shifts in sets]
        for own, rows in zip(residuals, on, strict=True)
    ]
    terms = [
        [_terms(own, shift) for shift in own_sets]
        for own, own_sets in zip(residuals, measured, strict=True)
    ]
    errors = []
    if paired:
        inferences = [_infer(residuals[1], [*terms[0], *terms[1]])] * 2
        for first, second in zip(*terms, strict=True):
            negated = {objective: -weight for objective, weight in second.items()}
            errors.append(inferences[0].standard_error(first | negated))
    else:
        inferences = list(map(_infer, residuals, terms))
    values = [
        [_risk(inference, own, shift) for shift in own_sets]
        for own, inference, own_sets in zip(residuals, inferences, measured, strict=True)
    ]
    warn_of(*(about_risk(risk) for risks in values for risk in risks))
    n, n_training = residuals[-1].n, [own.n_training for own in residuals]
    pairs = zip(fits, on, strict=True)
    common = any(rows.positions is not None and fit.record.nobs > n for fit, rows in pairs)
    differences = (
        [(a.value - b.value, se) for a, b, se in zip(*values[:2], errors, strict=True)]
        if paired
        else []
    )
    return Risks(values, sets, on[-1], n, n_training, common, differences)


def risk_of_residuals(
    residuals: Floats, on: EvaluationSet, covariance: Covariance, shifts: Shifts
) -> Risk:
    """Estimate the risk of a predictor that was fitted elsewhere, from its errors on these rows."""
    rows = replace(on.design.rows, outcome=residuals)
    rows = _residual_rows(np.zeros(rows.regressors.shape[1]), shifts is not None, rows)
    known = np.zeros(sum(len(factor.levels) for factor in on.design.schema.absorb))
    own = _on_other_rows(rows, known, on, covariance, shifts is not None)
    shift = _shift(own, on, shifts)
    risk = _risk(_infer(own, [_terms(own, shift)]), own, shift)
    warn_of(about_risk(risk))
    return risk


def _risk(inference: Inference, own: _Residuals, shift: Shift) -> Risk:
    """Estimate one risk, floor it if it is a worst case, and add its notes."""
    if own.errors is None:
        risk = estimated_risk(inference, Objective(own.problem, shift, own.predictor))
    else:

        def risk_over(ball: Ball) -> Risk:
            return _sum_of_risks(inference, _terms(own, ball))

        assert isinstance(shift, Ball)
        curve = one_by_one(risk_over)
        risk = floored(risk_over(shift), risk_over(NO_SHIFT), shift, curve, has_offset=True)
    if own.n == 1:
        # One row says nothing of the sampling error.
        return with_note(replace(risk, se=np.inf, nested=None), own.note)
    return with_note(checked(risk, own.to_check, shift), own.note)


def check_comparable(records: Sequence[FitRecord], paired: bool) -> None:
    outcomes = [record.schema.outcome for record in records]
    if len(names := {outcome.names[0] for outcome in outcomes if outcome.named}) > 1:
        raise OptionError(
            f"The fits have different outcomes, {quoted(sorted(names))}, so their risks cannot be "
            "compared."
        )
    covariances = [record.options.covariance for record in records]
    if paired and len({(covariance, covariance.row_keys.names) for covariance in covariances}) > 1:
        raise OptionError("Fit both models with the same `cov_type` and `cov_kwds`.")


def _shift(own: _Residuals, on: EvaluationSet, shifts: Shifts) -> Shift:
    debias = on.debias and "debias" in on.variant.takes
    return shift_set(shifts, own.problem, on.design.schema, on.reliability, debias)


def _terms(own: _Residuals, shift: Shift) -> dict[Objective, float]:
    """Write a risk as a weighted sum of objectives, which is nearly always a single one."""
    terms = {Objective(own.problem, shift, own.predictor): 1.0}
    if own.errors is not None:
        terms[Objective(own.problem, NO_SHIFT, own.predictor)] = -1.0
        assert isinstance(shift, Ball)
        terms[Objective(own.errors, replace(shift, moves_spread=False), own.zero)] = 1.0
    return terms


def _infer(own: _Residuals, risks: Sequence[Mapping[Objective, float]]) -> Inference:
    objectives, solution = [objective for terms in risks for objective in terms], own.solution
    # The floor of a worst case is the plain MSE.
    objectives += [o.over(NO_SHIFT) for o in objectives if isinstance(o.shift, Ball)]
    if solution is not None and all(map(solution.inference.estimator.estimands.covers, objectives)):
        return solution.inference
    fitted = None if solution is None else solution.objective
    (inference,) = infer(own.covariance, [Estimands(fitted, objectives)])
    if solution is None:
        warn_of(own.covariance.warnings(inference.error.dependence))
    return inference


def _sum_of_risks(inference: Inference, terms: Mapping[Objective, float]) -> Risk:
    risks = list(map(inference.risk, terms))
    if len(risks) == 1:
        return risks[0]
    plug_in, value = np.dot([*terms.values()], [(risk.plug_in, risk.value) for risk in risks])
    total = corrected(plug_in, value, inference.standard_error(terms))
    doubtful = any(risk.doubtful for risk in risks) or not is_estimate(total)
    return replace(total, doubtful=doubtful, df=min(risk.df for risk in risks))


def _residuals(fit: Fit, on: EvaluationSet, shifted: bool) -> _Residuals:
    on = replace(on, design=with_effects_of(fit, on.design))
    design, record = on.design, fit.record
    if on.positions is not None or in_training_order(fit, design):
        return _on_training_rows(fit, on, design is fit.design or not shifted)
    design, labels = _read_labels(record.options.covariance, on)
    if design is not on.design and in_training_order(fit, design):
        return _on_training_rows(fit, replace(on, design=design), not shifted)

    rows = design.source.mapped(partial(_residual_rows, record.coefficients.params, shifted))
    known = None if design.absorbed is None else _known_effects(record, design)
    covariance = replace(record.options.covariance, row_keys=labels)
    other = replace(on, design=design, centred=record.centred)
    own = _on_other_rows(rows, known, other, covariance, shifted)
    mse = _residual_objective(own.errors or own.problem, NO_SHIFT).plug_in
    shared, is_suspected = find_overlap(fit, design, own.n, mse)
    if is_suspected:
        warn(SUSPICION, OverlapWarning)
        return replace(own, note=f"{own.note} {SUSPICION}".strip())
    if shared == own.n == record.nobs:
        if fit.design is not None and (not shifted or _same_proxies(fit, on, own, mse)):
            return _on_training_rows(fit, on, True)
        raise DataError(
            "The rows in `on=` are the training rows, but they cannot be matched one by one: "
            "their order differs, or the fit no longer holds its data."
        )
    if shared:
        warn(
            f"At least {shared:,} of the {own.n:,} rows that judge a fit are among its training "
            "rows. They are treated as held out, so the risk is too low and its interval may not "
            "hold.",
            OverlapWarning,
        )
    return replace(own, n_training=shared)


def _same_proxies(fit: Fit, on: EvaluationSet, own: _Residuals, mse: float) -> bool:
    fitted = fit.solution.objective
    penalty = quadratic_form(fitted.problem.projection.penalty, fitted.predictor.v)
    theirs = own.problem.projection.penalty[0, 0]
    return on.is_table and bool(np.isclose(theirs, penalty, 1e-8, 1e-12 * mse))


def _on_training_rows(fit: Fit, on: EvaluationSet, own_proxies: bool) -> _Residuals:
    solution, covariance = fit.solution, fit.record.options.covariance
    problem, n = solution.problem, fit.record.nobs
    if on.positions is not None:
        part = problem_of(on.design, on.variant, RowKeys(), problem)
        problem, n = part.padded(on.positions, problem), part.n
    elif not own_proxies:
        problem = problem_of(on.design, on.variant, covariance.row_keys, problem)
    return _Residuals(
        problem, on.design.schema, solution.objective.predictor, covariance, n, n, solution, fit=fit
    )


def _read_labels(covariance: Covariance, on: EvaluationSet) -> tuple[Design, RowKeys]:
    """Read the clusters or periods of other rows: as given, or by the fit's column names."""
    check_covariance(covariance, on.design)
    argument, labels = covariance.keyed_by, covariance.row_keys
    if any(value is not None and key != argument for key, value in on.labels.items()):
        raise OptionError(
            f"This `cov_kwds` does not go with the fit's `cov_type={covariance.name!r}`."
        )
    given = on.labels.get(argument or "")
    if given is None and labels.names:
        if not labels.are_columns and not all(map(on.design.has_column, labels.names)):
            raise OptionError(
                f"The fit's `{argument}` came as values, so those of the rows in `on=` are "
                f"unknown. Pass them as `cov_kwds[{argument!r}]`."
            )
        given = list(labels.names) if len(labels.names) > 1 else labels.names[0]
    design, labels = attach(on.design, argument, given, relearn=False)
    if design.inputs is not None:
        check_rows(replace(covariance, row_keys=labels), design)
    return design, labels


def _on_other_rows(
    rows: Source, known: Floats | None, on: EvaluationSet, covariance: Covariance, shifted: bool
) -> _Residuals:
    """Take rows whose outcome is a residual, less the `known` effects of their absorbed levels."""
    design, labels, errors, notes = on.design, covariance.row_keys, None, []
    schema = replace(design.schema, regressors=NO_PROXIES[0])
    schema = schema if shifted else replace(schema, proxies=NO_PROXIES)
    project = on.variant.project if shifted else AnchorProjection

    def problem_for(source: Source, effects: FixedEffects | None, centred: bool) -> Problem:
        raw = run(Job((source,), raw_moments))
        return prepare(labels.on(source), raw, schema.names, project, effects, None, centred)

    if (factors := design.absorbed) is None or known is None or not isinstance(rows, Rows):
        problem = problem_for(rows, None, on.centred)
    else:
        rows = replace(rows, outcome=rows.outcome - factors.sum_of(np.nan_to_num(known)))
        kept, estimated = demean(rows, factors, np.isnan(known))
        within, effects = demean(rows, factors) if shifted else (kept, estimated)
        if shifted and effects.rank >= len(rows):
            raise DataError(
                f"The levels of {quoted(schema.absorbed_names)} fit each row in `on=`, as when "
                "they have one row each, so those rows show no shift within levels. The plain MSE "
                "needs none."
            )
        check_variation(within, schema)
        problem = problem_for(within, effects, False)
        if shifted and not np.isnan(known).all():
            errors = problem_for(replace(within, outcome=kept.outcome), estimated, True)
        notes += [
            f"For {counted(new.sum(), 'level')} of {name} that training never saw, the effects "
            "were estimated from these rows."
            for name, new in zip(
                schema.absorbed_names, factors.split(estimated.estimated), strict=True
            )
            if new.any()
        ]
        if alone := design.dropped.get(ALONE):
            where = "a new level" if on.is_table else "a level of the model that judges"
            notes.append(f"Left out for being alone in {where}: {counted(alone, 'row')}.")
    notes[:0] = describe_rows_scored(problem.n, design.count_dropped(), design.schema.losses)
    predictor = _residual_objective(problem, NO_SHIFT).predictor
    return _Residuals(
        problem, schema, predictor, covariance, problem.n, 0, None, errors, " ".join(notes)
    )


def _residual_objective(problem: Problem, shift: Shift) -> Objective:
    """Predict zero for a problem whose outcome is a residual."""
    joint = problem.basis.joint
    return Objective(problem, shift, Predictor(np.ones(1), -(joint.origin + joint.offset)[0]))


def _known_effects(record: FitRecord, design: Design) -> Floats:
    """Give the fitted effect of each of the design's absorbed levels, or NaN if it is new."""
    assert record.effects is not None and design.absorbed is not None
    positions = positions_among(record.schema.absorb, design.schema.absorb)
    if record.null_vector is not None:
        null_vector = np.append(record.null_vector, 0.0)[positions]
        check_identified(design.absorbed, null_vector, design.schema.absorbed_names, positions < 0)
    return np.append(record.effects, np.nan)[positions]


def _residual_rows(params: Floats, with_proxies: bool, rows: Rows) -> Rows:
    nothing = np.empty((len(rows), 0))
    rows = replace(rows, regressors=nothing, outcome=rows.outcome - rows.regressors @ params)
    return rows if with_proxies else replace(rows, proxies=(nothing,), levels=None, n_levels=1)
