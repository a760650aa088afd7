"""Turns a fit and a new site's labelled rows into the adapted fit."""

from dataclasses import replace

import numpy as np

from anchorstats.adaptation.posterior import Posterior
from anchorstats.adaptation.prior import VAGUE
from anchorstats.adaptation.scale import Scale
from anchorstats.adaptation.sites import Site
from anchorstats.data.design import Design
from anchorstats.errors import DataError
from anchorstats.estimates.coefficients import Coefficients
from anchorstats.estimates.risk import Risk
from anchorstats.fitting.adapting.levels import Levels, levels_at_site, with_moved_effects
from anchorstats.fitting.adapting.scaling import scale_of
from anchorstats.fitting.fit import Fit
from anchorstats.fitting.record import Deviances, FitRecord, ShiftContext
from anchorstats.fitting.site_records import Adaptation, Labelled
from anchorstats.glm.families import FAMILIES
from anchorstats.glm.problem import check_outcome
from anchorstats.numerics.arrays import Floats, Ints
from anchorstats.numerics.rows import Rows, add

UNKNOWN = Risk(np.nan, se=np.nan, plug_in=np.nan)


def adapted(fit: Fit, design: Design, *, labels: Ints, values: Ints) -> Fit:
    """Adapt to a design's rows, and to any that the fit was adapted to before.

    The result holds no training row. `labels` and `values` are as in `Labelled`.
    """
    scale = scale_of(fit)
    record = fit.without_rows().record
    family = FAMILIES.get(record.schema.family)
    if family is not None:
        check_outcome(design.source, family, record.schema.names.outcome)
    levels = levels_at_site(record, design)
    labelled = _with_earlier(record, Labelled(_as_predicted(design, levels), labels, values))
    earlier = record.adaptation
    before = record.coefficients if earlier is None else earlier.before

    site = Site(labelled.rows, family, level_spread=levels.variance / scale.dispersion)
    prior = VAGUE if record.prior is None else record.prior.weights
    posterior = site.posterior(scale, before.params, prior)
    centre = site.centre(scale)
    adaptation = Adaptation(
        before=before,
        n_rows=len(labelled.rows),
        level=scale.unit * float(posterior.level),
        slopes=_size_of_change(scale, posterior),
        noise=scale.dispersion * posterior.noise,
        labelled=labelled,
        dropped=add(None if earlier is None else earlier.dropped, design.dropped),
        effects_before=levels.effects,
        new_factor=levels.new_factor,
    )
    record = replace(
        _without_training_figures(record),
        coefficients=_coefficients(before, scale, posterior, centre),
        scale=scale,
        adaptation=adaptation,
    )
    return Fit(with_moved_effects(record, levels, centre), design=None)


def _as_predicted(design: Design, levels: Levels) -> Rows:
    """Keep what a prediction and its error need, in arrays that are not the user's own."""
    rows = design.rows
    return Rows(
        regressors=rows.regressors.copy(),
        outcome=rows.outcome - levels.of_rows,
        weights=rows.row_weights.copy(),
        offset=np.zeros(len(rows)) if rows.offset is None else rows.offset.copy(),
    )


def _with_earlier(record: FitRecord, new: Labelled) -> Labelled:
    if record.adaptation is None:
        return new
    old = record.adaptation.labelled
    if old is None:
        raise DataError(
            "The rows that this fit was adapted to were removed with `remove_data`, so no more can "
            "join them. Adapt the original fit to all the rows at once."
        )
    assert old.rows.offset is not None and new.rows.offset is not None
    rows = Rows(
        regressors=np.vstack([old.rows.regressors, new.rows.regressors]),
        outcome=np.append(old.rows.outcome, new.rows.outcome),
        weights=np.append(old.rows.row_weights, new.rows.row_weights),
        offset=np.append(old.rows.offset, new.rows.offset),
    )
    return Labelled(rows, np.append(old.labels, new.labels), np.append(old.values, new.values))


def _size_of_change(scale: Scale, posterior: Posterior) -> float:
    """Give the standard deviation of the slopes' change in a prediction, as `whitened` sees it."""
    return float(scale.unit * np.linalg.norm(posterior.slopes) / np.sqrt(max(scale.n_slopes, 1)))


def _coefficients(
    before: Coefficients, scale: Scale, posterior: Posterior, centre: Floats
) -> Coefficients:
    """Add the posterior's mean to the parameters, and its covariance to their own."""
    params = before.params + scale.change(posterior.level, posterior.slopes, centre)
    root = None
    if before.known_root is not None:
        changes = scale.change(*posterior.root(), centre)
        root = np.linalg.qr(np.vstack([before.known_root.T, changes]), mode="r").T
    return Coefficients(
        params, known_root=root, df=before.df, use_t=before.use_t, design_df=before.design_df
    )


def _without_training_figures(record: FitRecord) -> FitRecord:
    """The risks and the goodness of fit were those of other coefficients."""
    return replace(
        record,
        risk=UNKNOWN,
        training=UNKNOWN,
        rsquared=np.nan,
        penalty=(np.nan, np.nan),
        context=ShiftContext(),
        deviances=None if record.deviances is None else Deviances(np.nan, np.nan, np.nan),
    )
