"""Measures the training rows for `adapt`, so that a fit can travel without them."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from anchorstats.adaptation.scale import Scale
from anchorstats.errors import AnchorStatsError, DataError, withholding_warnings
from anchorstats.fitting.adapting.held_out import left_out_sites
from anchorstats.fitting.fit import Fit, verified
from anchorstats.fitting.penalised import constant_column, constant_sum
from anchorstats.fitting.record import FitRecord
from anchorstats.glm.families import FAMILIES, Binary
from anchorstats.glm.problem import Coordinates
from anchorstats.numerics.arrays import ROUNDING, Floats
from anchorstats.numerics.rows import Rows

# A penalised fit's errors on its own rows are too small, so its noise is measured in so many folds.
NOISE_FOLDS = 5


def scale_of(fit: Fit) -> Scale:
    """Give the scale that the fit keeps, or else measure it."""
    if fit.record.scale is not None:
        return fit.record.scale
    if fit.design is None:
        raise DataError(
            "This fit cannot be adapted: it lacks the training rows, and the summary of them that "
            "`adapt` needs. An earlier release saved it without its rows, or that summary could "
            "not be made. Fit the model again, and save that."
        )
    scale = _of_plain_fit(fit) if fit.has_errors else _of_penalised_fit(fit)
    if not scale.dispersion > 0:
        raise DataError("The fit has no error on its training rows, so `adapt` has no scale.")
    return scale


def ready_to_travel(fit: Fit) -> Fit:
    """Let go of every row, and keep the scale so that the fit can still be adapted."""
    record = fit.without_rows().record
    if record.adaptation is not None:
        record = replace(record, adaptation=replace(record.adaptation, labelled=None))
    # A fit is worth saving even if it has no scale. `scale_of` then explains that to `adapt`.
    with suppress(AnchorStatsError), withholding_warnings():
        record = replace(record, scale=scale_of(fit))
    return Fit(record, design=None)


def to_save(fit: Fit) -> Fit:
    """Rows on a Dask cluster are never saved, so such a fit is saved with its scale."""
    stays_behind = fit.design is not None and not fit.design.in_memory
    return ready_to_travel(fit) if stays_behind else fit


def _of_plain_fit(fit: Fit) -> Scale:
    """Take all from what the fit has already summed, which needs no pass over the rows."""
    record = fit.record
    problem = fit.linear_problem
    raw = problem.raw
    if record.deviances is not None:
        dispersion = _dispersion(fit, record.deviances.pearson_chi2 / float(raw.total))
    else:
        dispersion = record.training.plug_in
        # Only a targeted fit has a mean error on its own rows.
        if record.options.lam is None and problem.constant.any():
            to_error = np.append(-record.coefficients.params, 1.0)
            dispersion -= ((raw.origin + raw.mean)[: len(to_error)] @ to_error) ** 2
    return Scale(
        dispersion=float(dispersion),
        fisher_weight=_fisher_weight(fit),
        mean_weight=float(raw.total / raw.count),
        whitening=Coordinates.white(problem).regressors.matrix,
        constant=problem.constant,
        has_level=bool(problem.constant.any() or record.schema.absorb),
    )


def _of_penalised_fit(fit: Fit) -> Scale:
    design = verified(fit.design)
    _, rows = design.local("`adapt` of a penalised fit")
    within, _ = design.within
    assert isinstance(within, Rows)
    constant = constant_column(design)
    if not constant.any():
        constant = constant_sum(design)
    weights = rows.row_weights
    regressors = within.regressors
    mean = np.average(regressors, axis=0, weights=weights)
    deviations = regressors - mean if constant.any() else regressors
    spreads = np.sqrt(np.average(deviations**2, axis=0, weights=weights))
    varies = spreads > ROUNDING * np.abs(mean)
    return Scale(
        dispersion=_dispersion(fit, _out_of_fold_dispersion(fit)),
        fisher_weight=_fisher_weight(fit),
        mean_weight=float(weights.mean()),
        whitening=np.divide(1.0, spreads, out=np.zeros(len(spreads)), where=varies),
        constant=constant,
        has_level=bool(constant.any() or design.schema.absorb),
    )


def _out_of_fold_dispersion(fit: Fit) -> float:
    """Give the variance of the residuals, or the mean squared Pearson residual, out of fold."""
    record = fit.record
    design = verified(fit.design)
    folds = np.random.default_rng(0).permutation(record.nobs) % NOISE_FOLDS
    errors = []
    weights = []
    for site, params in left_out_sites(design, record.variant, record.options, folds):
        errors.append(_errors(record, site.rows, params))
        weights.append(site.rows.row_weights)
    all_errors = np.concatenate(errors)
    all_weights = np.concatenate(weights)
    if record.schema.is_linear and record.centred:
        all_errors -= np.average(all_errors, weights=all_weights)
    return float(np.average(all_errors**2, weights=all_weights))


def _errors(record: FitRecord, rows: Rows, params: Floats) -> Floats:
    eta = rows.regressors @ params
    if record.schema.is_linear:
        return rows.outcome - eta
    if rows.offset is not None:
        eta += rows.offset
    return FAMILIES[record.schema.family].pearson(rows.outcome, eta)


def _dispersion(fit: Fit, estimate: float) -> float:
    """An outcome of 0 or 1 cannot be overdispersed."""
    schema = fit.record.schema
    if schema.is_linear or not isinstance(FAMILIES[schema.family], Binary):
        return estimate
    return 1.0 if fit.generalised.rows.problem.are_counts else estimate


def _fisher_weight(fit: Fit) -> float:
    if fit.record.schema.is_linear:
        return 1.0
    return float(fit.generalised.rows.sample.ordinary.mean_weight)
