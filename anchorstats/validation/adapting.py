"""Scores a fit that is adapted to some of a site's rows, on the rest of those rows."""

from dataclasses import replace

import numpy as np

from anchorstats.adaptation import sites
from anchorstats.adaptation.evidence import Evidence
from anchorstats.adaptation.prior import taught
from anchorstats.adaptation.scale import Scale
from anchorstats.errors import DataError, counted
from anchorstats.fitting.adapting.held_out import left_out_sites
from anchorstats.fitting.adapting.scaling import scale_of
from anchorstats.fitting.moment_refits import FromMoments
from anchorstats.fitting.options import FitOptions
from anchorstats.glm.families import FAMILIES
from anchorstats.linear.solve import Predictor
from anchorstats.numerics.arrays import Bools, Floats, Ints, quadratic_form, times
from anchorstats.numerics.moments import Moments
from anchorstats.validation.losses import Forecast
from anchorstats.validation.sites import Proxies, Site

DRAWS = 20


def labelled_rows(site: Site, labels: int) -> Ints:
    """Give each draw's positions among the rows to score. Every candidate gets the same draws."""
    n = len(site.test)
    if n < 2 * labels:
        raise DataError(
            f"It has {counted(n, 'row')}, and it takes {2 * labels:,} to adapt to {labels:,} and "
            "score as many. Use fewer `labels`, or merge small groups."
        )
    rng = np.random.default_rng(site.seed)
    return np.array([rng.choice(n, labels, replace=False) for _ in range(DRAWS)])


def adapted(
    before: Forecast, draws: Ints, site: Site, proxies: Proxies, options: FitOptions
) -> Forecast:
    """Move a fit's forecast as `adapt` would for each draw, with a prior from the other groups."""
    lesson = _from_moments(site, proxies, options)
    scale, prior = _from_rows(site, proxies, options) if lesson is None else lesson

    # The fit's own predictions are taken as known, so its parameters count as zero.
    design = site.sites.refitter(proxies).design
    (eta,) = before.eta
    family = FAMILIES.get(design.schema.family)
    rows = replace(design.rows.take(site.test), offset=eta)
    if family is None:
        rows = replace(rows, outcome=before.outcome - eta, offset=None)
    no_params = np.zeros(rows.regressors.shape[1])
    moves = sites.Site(rows, family).moves(scale, no_params, prior, draws)

    weights = np.tile(rows.row_weights, (len(draws), 1))
    np.put_along_axis(weights, draws, 0.0, axis=1)
    return Forecast(before.outcome, eta + moves, weights)


def _from_rows(site: Site, proxies: Proxies, options: FitOptions) -> tuple[Scale, Floats]:
    """Give the scale and the prior of a whole fit to the other groups."""
    fit, _ = site.sites.refitter(proxies).fit_on_rows(site.train, options)
    assert fit.design is not None
    scale = scale_of(fit)
    others, groups = np.unique(site.whole.codes[site.train], return_inverse=True)
    if len(others) < 2:
        raise DataError("Only one other group is left, and it takes two to teach the prior.")
    left_out = left_out_sites(fit.design, fit.record.variant, options, groups, scale.dispersion)
    each = [other.log_likelihood(scale, params) for other, params in left_out]
    return scale, taught(np.sum(each, axis=0))


def _from_moments(site: Site, proxies: Proxies, options: FitOptions) -> tuple[Scale, Floats] | None:
    """Give the same for a plain linear fit, from the groups' moments, or None if they cannot."""
    refitter = site.sites.refitter(proxies)
    is_plain = options.regularizer is None and not options.debias
    if not (is_plain and site.has_moments(proxies) and site.whole.count > 2):
        return None
    source = refitter.from_moments
    is_held = np.arange(site.whole.count) == site.number
    training = source.plain_sums.without(is_held)
    # The last of the sums are those of no group.
    others = _picked(source.plain_sums.stack, np.append(~is_held, False))
    fit, is_sound = source.solved(_picked(training, np.newaxis), options)
    if not is_sound.all():
        return None
    refits, are_sound = source.solved(training - others, options)
    if not are_sound.all():
        return None

    counts = site.whole.sizes[~is_held]
    working = _working_scale(source, training, fit.v[0], n_rows=counts.sum())
    if not working.dispersion > 0:
        return None
    evidence = _evidence(working, others, counts, refits)
    to_working = source.problem.basis.regressors.matrix[:, :-1]
    scale = replace(working, whitening=to_working @ working.whitening)
    return scale, taught(evidence.log_likelihood.sum(axis=0))


def _picked(moments: Moments, index: Bools | None) -> Moments:
    return replace(
        moments, totals=moments.totals[index], sums=moments.sums[index], cross=moments.cross[index]
    )


def _working_scale(source: FromMoments, training: Moments, v: Floats, n_rows: int) -> Scale:
    """Measure the training rows, with a whitening of the problem's working regressors."""
    projection = replace(source.problem.projection, moments=training)
    return Scale(
        dispersion=float(quadratic_form(projection.S, v)),
        fisher_weight=1.0,
        mean_weight=float(training.total / n_rows),
        whitening=np.linalg.inv(np.linalg.cholesky(projection.S[:-1, :-1])).T,
        constant=source.problem.constant,
        has_level=projection.centred,
    )


def _evidence(scale: Scale, groups: Moments, counts: Ints, refits: Predictor) -> Evidence:
    """Sum each group's residuals under its own refit. A residual is vᵀD less the intercept."""
    d = refits.v.shape[1]
    v = refits.v / scale.unit
    weight = groups.total / scale.mean_weight
    # Without a level there is no intercept, and nothing is centred.
    square = (groups.cov if scale.has_level else groups.second)[:, :d, :d]
    mean_error = np.zeros(len(v))
    if scale.has_level:
        mean_error = (v * groups.mean[:, :d]).sum(axis=1) - refits.intercept / scale.unit

    to_Z = scale.whitened(np.eye(d - 1))
    sums = weight[:, None, None] * square
    information, directions = np.linalg.eigh(to_Z.T @ sums[:, :-1, :-1] @ to_Z)
    score = times(sums, v)[:, :-1] @ to_Z
    return Evidence(
        count=counts.astype(float),
        weight=weight if scale.has_level else np.zeros(len(v)),
        total=weight * mean_error,
        squares=quadratic_form(sums, v) + weight * mean_error**2,
        information=np.maximum(information, 0.0),
        score=np.einsum("gi,gij->gj", score, directions),
        directions=directions,
    )
