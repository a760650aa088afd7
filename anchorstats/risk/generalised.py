"""The risks of fits with a `family`: mean deviances, on their own rows, on others, or by folds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from anchorstats.checks import check_count
from anchorstats.covariance.base import Covariance
from anchorstats.data.losses import describe_rows_scored
from anchorstats.errors import DataError, OptionError, SeparationError, quoted
from anchorstats.estimates.coefficients import NO_ERRORS
from anchorstats.estimates.risk import Risk, with_note
from anchorstats.fitting.cautions import about_risk, warn_of
from anchorstats.fitting.fit import Fit, verified
from anchorstats.fitting.generalised.rows import GLMRows
from anchorstats.fitting.options import Shifts
from anchorstats.fitting.refitting import Refitter
from anchorstats.glm.estimator import Fitted, GLMEstimator, Question
from anchorstats.glm.fitted import Judged
from anchorstats.glm.inference import GLMInference, infer
from anchorstats.glm.sets import GLMSet, NoShift
from anchorstats.numerics.arrays import Floats, Ints
from anchorstats.risk.evaluation import EvaluationSet
from anchorstats.risk.folds import Seed, assign_folds
from anchorstats.risk.on_rows import NEEDS_HELD_OUT, Risks, check_comparable
from anchorstats.risk.overlap import find_overlap, in_training_order, warn_of_overlap
from anchorstats.risk.placing import about_ignored_design, read_row_keys


@dataclass(frozen=True, eq=False)
class _Placed:
    """A predictor on the rows that measure its risk.

    `fitted` is set if those are all its training rows, where its own sampling error counts.
    """

    rows: GLMRows
    params: Floats
    covariance: Covariance
    n_training: int
    fitted: Fitted | None = None
    note: str = ""


def deviance_risks(
    fits: Sequence[Fit],
    on: Sequence[EvaluationSet],
    sets: Sequence[Shifts],
    *,
    paired: bool,
    plain: NoShift,
) -> Risks:
    """Estimate every fit's risk over every set. The set None stands for the `plain` loss."""
    if any(isinstance(shifts, float) and shifts < 0 for shifts in sets):
        raise OptionError("With a `family`, a negative `lam` stands for no set of shifts.")
    check_comparable([fit.record for fit in fits], paired)
    shifted = any(shifts is not None for shifts in sets)
    placed = [_place(fit, rows, shifted) for fit, rows in zip(fits, on, strict=True)]
    if paired and any(own.n_training for own in placed):
        raise DataError(f"Some rows in `on=` are training rows. {NEEDS_HELD_OUT}")
    return _estimate(fits, placed, on[-1], sets, paired=paired, plain=plain)


def deviance_by_folds(
    fits: Sequence[Fit],
    on: Sequence[EvaluationSet],
    sets: Sequence[Shifts],
    *,
    n_folds: int,
    rng: Seed,
    paired: bool,
    plain: NoShift,
) -> Risks:
    """Estimate the plain loss of predictions that were each made without the row's fold."""
    if any(shifts is not None for shifts in sets):
        raise OptionError(
            "With a `family`, `folds=` gives only the plain loss: `mean_deviance`, `mse`, or "
            "`compare_risk` with `shift=False`. For a risk under shifts, pass other rows in `on=`."
        )
    check_comparable([fit.record for fit in fits], paired)
    last = on[-1]
    last.design.local("`folds=`")
    covariances = [_on_common_rows(fit, rows) for fit, rows in zip(fits, on, strict=True)]
    to_deal = GLMRows.to_score(last.design, last.variant, covariances[-1].row_keys).linear
    count = check_count("folds", n_folds, 2)
    folds = assign_folds(fits[-1], to_deal, count=count, rng=rng, shifted=False)

    placed = []
    for fit, rows, covariance in zip(fits, on, covariances, strict=True):
        # The predictions stand in as an offset, with no parameters left to add to it.
        source = replace(rows.design.rows, offset=_out_of_fold(fit, rows, folds))
        design = replace(rows.design, source=source)
        scored = GLMRows.to_score(design, rows.variant, covariance.row_keys)
        zeros = np.zeros(len(fit.record.names))
        placed.append(_Placed(scored, zeros, covariance, n_training=len(source)))
    risks = _estimate(fits, placed, last, sets, paired=paired, plain=plain)
    return replace(risks, folds=count)


def _out_of_fold(fit: Fit, on: EvaluationSet, folds: Ints) -> Floats:
    """Give each row's linear predictor under the fit without its fold."""
    training = verified(fit.design)
    if on.positions is None and not in_training_order(fit, on.design):
        raise OptionError("With `folds=`, the fits must be of the same rows.")
    positions = np.arange(len(folds)) if on.positions is None else on.positions
    refitter = Refitter(training, fit.record.variant)
    rows = on.design.rows
    eta = np.zeros(len(rows)) if rows.offset is None else rows.offset.copy()
    for fold in np.unique(folds):
        held = folds == fold
        keep = np.ones(fit.record.nobs, bool)
        keep[positions[held]] = False
        (params,) = refitter.on_rows(keep, [fit.record.options])
        eta[held] += rows.regressors[held] @ params
    return eta


def _on_common_rows(fit: Fit, on: EvaluationSet) -> Covariance:
    """Give the fit's covariance, with the clusters or periods of only those rows that are used."""
    covariance = fit.record.options.covariance
    if on.positions is None:
        return covariance
    return replace(covariance, row_keys=covariance.row_keys.take(on.positions))


def _place(fit: Fit, on: EvaluationSet, shifted: bool) -> _Placed:
    """Prepare the rows that measure a fit's risk, and find how many of them it was trained on."""
    if on.positions is not None or in_training_order(fit, on.design):
        return _on_training_rows(fit, on, shifted)
    record = fit.record
    design, row_keys = read_row_keys(record.options.covariance, on)
    on = replace(on, design=design)
    # Dropping rows that lack a cluster or a period may have left just the training rows.
    if in_training_order(fit, design):
        return _on_training_rows(fit, on, shifted)

    covariance = replace(record.options.covariance, row_keys=row_keys)
    params = record.coefficients.params
    scored = GLMRows.to_score(design, on.variant, row_keys)
    n = scored.problem.n
    mean_deviance = Judged(scored.sample, params).loss(NoShift.DEVIANCE).value
    overlap = find_overlap(fit, design, n, mean_deviance)
    notes = [*describe_rows_scored(n, design.count_dropped(), design.schema.losses)]
    notes += warn_of_overlap(overlap, n)
    notes += about_ignored_design(covariance, on)
    rows = _to_shift(fit, on, covariance) if shifted else scored
    return _Placed(rows, params, covariance, n_training=overlap.shared, note=" ".join(notes))


def _on_training_rows(fit: Fit, on: EvaluationSet, shifted: bool) -> _Placed:
    if not fit.has_errors:
        raise OptionError(NO_ERRORS)
    params = fit.record.coefficients.params
    covariance = _on_common_rows(fit, on)
    n = fit.record.nobs if on.positions is None else len(on.positions)
    if n < fit.record.nobs or not in_training_order(fit, on.design):
        scored = GLMRows.to_score(on.design, on.variant, covariance.row_keys)
        rows = _to_shift(fit, on, covariance) if shifted else scored
        return _Placed(rows, params, covariance, n_training=n)
    workings = fit.generalised
    rows = workings.rows
    if shifted and on.design is not fit.design:
        rows = rows.through(on.design, on.variant, covariance.row_keys)
    return _Placed(rows, params, covariance, n_training=n, fitted=workings.fitted)


def _to_shift(fit: Fit, on: EvaluationSet, covariance: Covariance) -> GLMRows:
    """Prepare other rows, whose own ordinary fit says how a shift moves their outcome."""
    regularizer = fit.record.options.regularizer
    rows = GLMRows.to_shift(on.design, on.variant, covariance.row_keys, regularizer)
    try:
        # Fit it now, while a failure can still be explained. The sample keeps the fit.
        rows.sample.ordinary  # noqa: B018
    except SeparationError as error:
        columns = cast(list[str], error.fields["columns"])
        raise SeparationError(
            "A risk under shifts needs an ordinary GLM of the rows that measure it, and these "
            f"rows have none: {quoted(columns)} can predict some of their outcomes "
            "exactly. Use more rows, or the plain `mean_deviance`.",
            columns=columns,
        ) from None
    return rows


def _estimate(
    fits: Sequence[Fit],
    placed: Sequence[_Placed],
    on: EvaluationSet,
    sets: Sequence[Shifts],
    *,
    paired: bool,
    plain: NoShift,
) -> Risks:
    questions = [_questions(own, sets, on.reliability, plain) for own in placed]
    differences = []
    if paired:
        # One estimator answers for both fits, so that it knows how their errors covary.
        both = _infer(placed[1], [*questions[0], *questions[1]])
        second_start = len(questions[0])
        values = [
            _risks(both, placed[0], start=0, count=len(sets)),
            _risks(both, placed[1], start=second_start, count=len(sets)),
        ]
        for position, (first, second) in enumerate(zip(*values, strict=True)):
            se = both.standard_error({position: 1.0, second_start + position: -1.0})
            differences.append((first.value - second.value, se))
    else:
        values = [
            _risks(_infer(own, asked), own, start=0, count=len(sets))
            for own, asked in zip(placed, questions, strict=True)
        ]
    warn_of(*(about_risk(risk) for risks in values for risk in risks))
    n = placed[-1].rows.problem.n
    return Risks(
        values=values,
        sets=sets,
        on=on,
        n=n,
        n_training=[own.n_training for own in placed],
        are_common_rows=on.positions is not None and any(fit.record.nobs > n for fit in fits),
        differences=differences,
    )


def _questions(
    own: _Placed, sets: Sequence[Shifts], reliability: float, plain: NoShift
) -> list[Question]:
    """Ask for each set's risk, and last for the plain loss, which is the floor of a worst case."""
    judged = Judged(own.rows.sample, own.params)
    asked: list[GLMSet] = [
        plain if shifts is None else own.rows.set_of(shifts, reliability) for shifts in sets
    ]
    return [Question(judged, shift) for shift in (*asked, plain)]


def _infer(own: _Placed, questions: Sequence[Question]) -> GLMInference:
    (inference,) = infer(own.covariance, [GLMEstimator(own.fitted, questions, own.rows.linear)])
    if own.fitted is None:
        warn_of(own.covariance.warnings(inference.error.dependence))
    return inference


def _risks(inference: GLMInference, own: _Placed, start: int, count: int) -> list[Risk]:
    """Read `count` risks from position `start` on. The plain loss stands right after them."""
    floor = inference.risk(start + count)
    risks = [inference.risk(start + position, floor) for position in range(count)]
    if own.rows.problem.n == 1:
        # One row says nothing of the sampling error.
        risks = [replace(risk, se=np.inf, nested=None) for risk in risks]
    return [with_note(risk, own.note) for risk in risks]
