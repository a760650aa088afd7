"""The one way in to every risk that is not a fit's own: which rows, which shifts, which method."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from anchorstats.data import columns
from anchorstats.data.design import Design
from anchorstats.data.targets import Target, in_model_order, shifted_columns
from anchorstats.errors import DataError, OptionError
from anchorstats.estimates.risk import Risk
from anchorstats.fitting.cautions import about_target, warn_of
from anchorstats.fitting.fit import Fit
from anchorstats.fitting.options import FitOptions, Shifts, Variant
from anchorstats.fitting.penalised import working_problem
from anchorstats.risk.absorbed_effects import differ_in_effects, different_effects
from anchorstats.risk.cross_fitting import cross_fitted_risks
from anchorstats.risk.evaluation import (
    EncodedSets,
    EvaluationSet,
    choose_shifts,
    evaluation_sets,
)
from anchorstats.risk.on_rows import Risks, estimate_risks, risk_of_residuals


def judge(
    fits: Sequence[Fit],
    on: Any,
    cov_kwds: Mapping[str, Any] | None,
    folds: Any,
    rng: Any,
    *,
    sets: Sequence[Shifts] = (),
    lam: Any = None,
    target: Any = None,
    paired: bool = False,
    with_mse: bool = False,
) -> Risks:
    """Estimate the fits' risks over `sets`, or else over the one set that suits them all.

    `with_mse` puts the plain MSE first, unless the rows are the training rows.
    """
    if folds is not None and on is not None and not isinstance(on, EncodedSets):
        raise OptionError(
            "Give `on=` or `folds=`, not both: each says which rows measure the risk."
        )
    if folds is None and not (isinstance(rng, int) and rng == 0):
        raise OptionError("`rng` deals the rows into `folds=`, and there are none.")
    is_held_out_mse = list(sets) == [None] and on is not None and folds is None
    if differ_in_effects(fits) and not is_held_out_mse:
        raise different_effects([fit.record.schema for fit in fits])
    rows = evaluation_sets(fits, on, cov_kwds, shifted=list(sets) != [None])
    sets = sets or [choose_shifts(fits, rows[-1], lam, target)]
    if on is not None and folds is None:
        sets = [_with_training_cov(shifts, fits[-1], rows[-1]) for shifts in sets]
    if with_mse and (on is not None or folds is not None):
        sets = [None, *sets]
    if folds is None:
        return estimate_risks(fits, rows, sets, paired)
    return cross_fitted_risks(fits, rows, sets, folds, rng, paired)


def _with_training_cov(shifts: Shifts, fit: Fit, on: EvaluationSet) -> Shifts:
    """On other rows, a target that has a mean alone must be told the covariance that it keeps."""
    schema = fit.record.schema
    if not isinstance(shifts, Target) or shifts.cov is not None or on.design is fit.design:
        return shifts
    if (
        fit.design is None
        or shifted_columns(on.design.schema).names != shifted_columns(schema).names
    ):
        raise OptionError(
            "This target keeps the training covariance, which is not known for the proxies in "
            "`on=`. Give the target a covariance."
        )
    return Target(*in_model_order(shifts, working_problem(fit), shifted_columns(schema)))


def risk_of_predictions(given: Any, design: Design, variant: Variant, options: FitOptions) -> Risk:
    """Estimate the risk of predictions that were made elsewhere for a design's rows."""
    inputs, rows = design.local("`risk_of`")
    extra, column = inputs.table.column(given, "predictions", design.kept)
    predictions = columns.as_numbers(column, extra.name)
    if not np.isfinite(predictions).all():
        raise DataError(f"Column {extra.name!r} is missing or infinite in some of the rows used.")
    warn_of(about_target(options.shifts))
    on = EvaluationSet(design, variant, options.reliability, options.debias)
    return risk_of_residuals(rows.outcome - predictions, on, options.covariance, options.shifts)
