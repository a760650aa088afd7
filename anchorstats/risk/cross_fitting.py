"""The risk of predictors as fitted, from their residuals on folds that they did not see.

The penalty is a product of two folds' covariances with the proxies, under a fit without both. The
two are independent, so the product has no noise to correct for. docs/theory/influence.md has the
steps.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, product
from math import hypot
from typing import NamedTuple

import numpy as np

from anchorstats.checks import check_count
from anchorstats.errors import (
    SmallSampleWarning,
    warn,
)
from anchorstats.estimates.risk import Risk
from anchorstats.fitting.fit import Fit
from anchorstats.fitting.options import Shifts
from anchorstats.fitting.solution import shift_set
from anchorstats.fitting.workings import errors_as_outcome
from anchorstats.guarantee.residuals import Residuals, checked
from anchorstats.linear.inference.floor import floored, one_by_one
from anchorstats.linear.problem import Problem, prepare
from anchorstats.linear.projections.base import Projection
from anchorstats.linear.shifts import NO_SHIFT, Ball, Shift, TargetShift
from anchorstats.numerics.arrays import Floats, Ints
from anchorstats.numerics.moments import raw_moments
from anchorstats.numerics.rows import Rows
from anchorstats.risk.evaluation import EvaluationSet
from anchorstats.risk.fold_means import FoldMeans, ResidualMeans, fold_means
from anchorstats.risk.folds import Seed, assign_folds
from anchorstats.risk.on_rows import Risks, check_comparable

# A jackknife's refits leave out three folds, and must keep one.
FEWEST_FOLDS = 4
UNIT_BALL = Ball(1.0)
# A mean error under this share of the root mean square is rounding in the user's units.
NO_OFFSET = 1e-7


class _Estimate(NamedTuple):
    """A risk, with the two jackknives' replicates and a sampled target's row by row risks."""

    value: float
    plug_in: float
    out_of_fold: float
    replicates: Floats
    of_sample: Floats


def cross_fitted_risks(
    fits: Sequence[Fit],
    on: Sequence[EvaluationSet],
    sets: Sequence[Shifts],
    *,
    n_folds: int,
    rng: Seed,
    paired: bool,
) -> Risks:
    """Estimate every fit's risk over every set, with the last fit's proxies and the same folds."""
    check_comparable([fit.record for fit in fits], paired)
    last = on[-1]
    last.design.local("`folds=`")
    residuals = [_residuals(fit, rows) for fit, rows in zip(fits, on, strict=True)]
    anchors = residuals[-1].problem
    count = check_count("folds", n_folds, FEWEST_FOLDS)
    shifted = any(shifts is not None for shifts in sets)
    folds = assign_folds(fits[-1], anchors, count=count, rng=rng, shifted=shifted)
    folding = _Folding.of(anchors, folds)
    curves = [
        _Curve(fold_means(fit, rows, anchors, folds), folding)
        for fit, rows in zip(fits, on, strict=True)
    ]

    values: list[list[Risk]] = [[] for _ in fits]
    differences = []
    for shifts in sets:
        shift = shift_set(shifts, anchors, last.design.schema, last.reliability, debias=False)
        for risks, curve, own in zip(values, curves, residuals, strict=True):
            risks.append(checked(curve.floored_risk(shift), own, shift))
        if paired:
            difference = values[0][-1].value - values[1][-1].value
            differences.append((difference, _error_of_difference(curves, shift) / folding.kept))
    if any(risk.doubtful for risks in values for risk in risks):
        warn(
            "The cross-fitted risk is not positive, so the out-of-fold MSE stands in, with no "
            "upper limit. The shifts are too large for the sample to measure.",
            SmallSampleWarning,
        )
    return Risks(
        values=values,
        sets=sets,
        on=replace(last, debias=False),
        n=anchors.n,
        n_training=[anchors.n] * len(fits),
        are_common_rows=any(fit.record.nobs > anchors.n for fit in fits),
        differences=differences,
        folds=count,
    )


class _AnchorFit(NamedTuple):
    """A residual's effect of each level, and its slopes on W and covariances with W in levels."""

    by_level: Floats
    slopes: Floats
    covariances: Floats


def _anchor_fit(means: ResidualMeans, projection: Projection) -> _AnchorFit:
    centres = projection.mean + projection.level_means
    # The zero stands for the outcome, which is the first of the working columns.
    within = np.insert(means.with_proxies, 0, 0.0, axis=-1) - means.by_level @ centres
    by_level = np.zeros(means.by_level.shape)
    if projection.has_factor:
        seen = projection.shares > 0
        by_level = means.by_level / np.where(seen, projection.shares, 1.0)
        if projection.centred:
            by_level = by_level - means.by_level.sum(axis=-1, keepdims=True)
        by_level = np.where(seen, by_level, 0.0)
    return _AnchorFit(
        by_level=by_level,
        slopes=within[..., projection.Z] @ projection.inverse.matrix,
        covariances=within[..., projection.W],
    )


def _excess(
    first: ResidualMeans,
    second: ResidualMeans,
    projection: Projection,
    shift: Shift,
    *,
    with_mean: bool,
) -> Floats:
    """Give what shifts of strength one add to the MSE, as a product of two residuals' means.

    A target also moves the mean residual, which counts only `with_mean`.
    """
    a = _anchor_fit(first, projection)
    b = _anchor_fit(second, projection)
    level_products = a.by_level * b.by_level
    between_levels = level_products @ projection.shares
    if isinstance(shift, Ball):
        within_levels = (a.slopes * b.covariances + b.slopes * a.covariances).sum(axis=-1) / 2
        return between_levels + within_levels

    # A target changes the levels' shares, W's mean in each level, and W's second moment.
    shares, gaps = shift.by_level(projection)
    # The Gram matrix starts with the constant and the outcome.
    second_moment = shift.gram(projection)[2:, 2:] / shift.moments.total
    change = second_moment - projection.within[projection.W, projection.W]
    of_shares = level_products @ shares - between_levels
    of_gaps = a.by_level @ gaps * b.slopes + b.by_level @ gaps * a.slopes
    of_spread = a.slopes @ change * b.slopes
    excess = of_shares + (of_gaps + of_spread).sum(axis=-1)
    if with_mean:
        for means, other in ((first, b), (second, a)):
            mean_move = other.by_level @ shares + other.slopes @ gaps.sum(axis=0)
            excess += means.by_level.sum(axis=-1) * mean_move
    return excess


def _parts(
    means: ResidualMeans, other: ResidualMeans, projection: Projection, shift: Shift
) -> Floats:
    """Give the mean square, what the shifts add at a strength of one, and the mean error."""
    square = (means.square + other.square) / 2
    error = (means.by_level + other.by_level).sum(axis=-1) / 2
    excess = _excess(means, other, projection, shift, with_mean=True)
    return np.array([square.mean(), excess.mean(), error.mean()])


@dataclass(frozen=True)
class _Folding:
    """The proxies' projection on all rows and without each fold, and the folds' shares.

    `kept` is the share of a mean square that estimating the fixed effects leaves.
    """

    whole: Projection
    others: list[Projection]
    shares: Floats
    kept: float

    @classmethod
    def of(cls, anchors: Problem, folds: Ints) -> "_Folding":
        whole = anchors.projection
        count = int(folds.max()) + 1
        parts = [anchors.basis.moments(anchors.rows.take(folds == fold)) for fold in range(count)]
        totals = np.array([part.total for part in parts])
        return cls(
            whole=whole,
            others=[replace(whole, moments=whole.moments - part) for part in parts],
            shares=totals / totals.sum(),
            kept=1 - anchors.absorbed_leverage,
        )


@dataclass(frozen=True)
class _Curve:
    """One predictor's cross-fitted risks. All balls share one set of `_parts`."""

    means: FoldMeans
    folding: _Folding

    @cached_property
    def overall(self) -> ResidualMeans:
        """The means of the full fit's residuals over all rows."""
        return ResidualMeans(*(np.tensordot(self.folding.shares, x, 1) for x in self.means.full))

    @cached_property
    def deviations(self) -> ResidualMeans:
        return _deviations(self.means.full, self.folding.shares)

    @cached_property
    def offset_sign(self) -> float:
        """The sign of the fit's mean error, or zero if it has none, as only a targeted fit does."""
        offset = self.overall.by_level.sum()
        if self.folding.whole.centred and abs(offset) > NO_OFFSET * self.overall.square**0.5:
            return float(np.sign(offset))
        return 0.0

    @cached_property
    def _of_balls(self) -> tuple[Floats, Floats, Floats]:
        return self._all_parts(UNIT_BALL)

    @cached_property
    def _quadratic_of_balls(self) -> float:
        return _quadratic([self], UNIT_BALL)

    def _all_parts(self, shift: Shift) -> tuple[Floats, Floats, Floats]:
        """Give the parts across folds, those in sample, and those of the two jackknives."""
        whole = self.folding.whole
        others = self.folding.others
        pairs = self.means.pairs
        members = np.array(list(combinations(range(len(others)), 2)))
        replicates = []
        for fold, without in enumerate(others):
            # One jackknife drops the fold from the means alone, and the other from the fits too.
            same_fits = pairs.at(slice(None), (members != fold).all(axis=1))
            refitted = self.means.triples.at(fold)
            replicates.append(
                [_parts(x.at(0), x.at(1), without, shift) for x in (same_fits, refitted)]
            )
        across_folds = _parts(pairs.at(0), pairs.at(1), whole, shift)
        in_sample = _parts(self.overall, self.overall, whole, shift)
        return across_folds, in_sample, np.array(replicates)

    def _total(self, parts: Floats, shift: Shift) -> Floats:
        """Add up a risk. The worst shift of the mean in a ball adds to any mean error."""
        square, excess, error = np.moveaxis(parts, -1, 0)
        offset = np.maximum(self.offset_sign * error, 0.0)
        largest_move = np.sqrt(shift.reach * np.maximum(excess, 0.0))
        return square + shift.strength * excess + 2 * offset * largest_move

    def estimate(self, shift: Shift) -> _Estimate:
        parts = self._of_balls if isinstance(shift, Ball) else self._all_parts(shift)
        across_folds, in_sample, replicates = parts
        return _Estimate(
            value=float(self._total(across_folds, shift)),
            plug_in=float(self._total(in_sample, shift)),
            out_of_fold=float(self.means.pairs.square.mean()),
            replicates=self._total(replicates, shift),
            of_sample=self._of_sample(shift),
        )

    def _of_sample(self, shift: Shift) -> Floats:
        """Give each row of a target's sample its influence on the risk."""
        if not isinstance(shift, TargetShift) or shift.sample_key is None:
            return np.zeros(1)
        whole = self.folding.whole
        of_levels, slopes, _ = _anchor_fit(self.overall, whole)
        centres = whole.mean + whole.level_means
        by_level = self.overall.by_level.sum() + of_levels - centres[:, whole.W] @ slopes
        levels = 0 if shift.given.levels is None else shift.given.levels
        squares = (by_level[levels] + slopes @ shift.columns) ** 2
        return (squares - np.average(squares, weights=shift.weights)) * shift.weights

    def risk(self, shift: Shift) -> Risk:
        found = self.estimate(shift)
        kept = self.folding.kept
        if isinstance(shift, Ball):
            quadratic = shift.strength**2 * self._quadratic_of_balls
        else:
            quadratic = _quadratic([self], shift)
        se = _standard_error([found], quadratic) / kept
        return _as_risk(found, se, kept, len(self.folding.others))

    def floored_risk(self, shift: Shift) -> Risk:
        risk = self.risk(shift)
        if not isinstance(shift, Ball):
            return risk
        mse = self.risk(NO_SHIFT)
        curve = one_by_one(self.risk)
        risk = floored(risk, mse, shift, curve, has_offset=bool(self.offset_sign))
        # A floored value is an estimate, so nothing need stand in for the plug-in value.
        return replace(risk, plug_in=self.estimate(shift).plug_in) if risk.note else risk


def _residuals(fit: Fit, on: EvaluationSet) -> Residuals:
    """Give the fit's errors beside the proxies that judge it, so that their noise is checked."""
    covariance = fit.record.options.covariance
    if on.positions is not None:
        covariance = replace(covariance, row_keys=covariance.row_keys.take(on.positions))
    rows, effects = on.design.within
    assert isinstance(rows, Rows)
    errors = errors_as_outcome(fit.record.coefficients.params, rows)
    problem = prepare(
        covariance.row_keys.on(errors),
        raw_moments(errors),
        replace(on.design.schema.names, regressors=()),
        on.variant.project,
        fixed_effects=effects,
        centred=on.centred,
    )
    return Residuals(problem, np.zeros(0), on.design.schema, covariance)


def _error_of_difference(curves: Sequence[_Curve], shift: Shift) -> float:
    first, second = (curve.estimate(shift) for curve in curves)
    se = _standard_error([first, second], _quadratic(curves, shift))
    return hypot(se, _training_bias(first, second))


def _deviations(full: ResidualMeans, shares: Floats) -> ResidualMeans:
    """Give terms whose outer products add up to the covariance of a residual's overall means."""
    scale = shares * np.sqrt(len(shares) / (len(shares) - 1))

    def scaled_deviations(by_fold: Floats) -> Floats:
        deviations = by_fold - np.tensordot(shares, by_fold, 1)
        return (deviations.T * scale).T

    return ResidualMeans(*map(scaled_deviations, full))


def _standard_error(found: list[_Estimate], quadratic: float) -> float:
    """Give the error of one risk, or of the first less the second."""
    signs = [1, -1][: len(found)]
    replicates = np.tensordot(signs, [own.replicates for own in found], 1)
    of_sample = np.tensordot(signs, [own.of_sample for own in found], 1)
    of_folds = (len(replicates) - 1) * replicates.var(axis=0).max()
    return float(np.sqrt(of_folds + of_sample.var() / len(of_sample) + max(quadratic, 0.0)))


def _quadratic(curves: Sequence[_Curve], shift: Shift) -> float:
    """Give the second-order variance of one risk or a difference, which a jackknife can miss.

    It is 2 tr(HVHV), where the penalty is mᵀHm and V is the covariance of the means m. Where the
    true penalty is zero, that is all of its variance.
    """
    signed = list(zip((1, -1), curves, strict=False))
    total = 0.0
    for (sign, first), (other_sign, second) in product(signed, signed):
        # With a new axis, every fold of the first meets every fold of the second.
        rows = first.deviations.at(slice(None), None)
        products = shift.strength * _excess(
            rows, second.deviations, first.folding.whole, shift, with_mean=False
        )
        total += 2 * sign * other_sign * (products**2).sum()
    return float(total)


def _training_bias(first: _Estimate, second: _Estimate) -> float:
    """Give the bias of a difference that comes from fitting without two folds of the rows.

    It is extrapolated from the change when a third fold goes, as excess risk falls with 1/n. It is
    small beside one risk's error, but for two similar fits most of that error cancels.
    """
    two, three = (first.replicates - second.replicates).mean(axis=0)
    count = len(first.replicates)
    return float((three - two) * 2 * (count - 3) / count)


def _as_risk(found: _Estimate, se: float, kept: float, count: int) -> Risk:
    if found.value <= 0:
        mse = found.out_of_fold / kept
        return Risk(mse, se, plug_in=mse, doubtful=True, df=count - 1)
    return Risk(found.value / kept, se, found.plug_in, df=count - 1)
