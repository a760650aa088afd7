"""How the variance of a predictor's errors changes with the proxies.

A risk under shifts assumes that the anchor moves the errors' mean, and not their variance. To check
that, let e be the error less its least-squares fit from the proxies, and fit e² from them in turn.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import scipy

from anchorstats.linear.shifts import Ball, Shift, TargetValues
from anchorstats.numerics.arrays import Bools, Floats, Ints
from anchorstats.numerics.moments import Moments, accumulate
from anchorstats.numerics.rows import Job, Rows, Source, run
from anchorstats.numerics.whitening import block_diagonal, inverse_root

# A column whose spread is under this share of its mean is constant but for rounding.
CONSTANT = 1e-13
# A square with under this share of its size left, given the columns, is that of a 0/1 column.
REDUNDANT = 1e-8
# So many rows give the features' covariance to within a few percent.
ROUGH_ROWS = 20_000
ROWS_PER_FEATURE = 500
# Newton's method in `largest_rise` converges from one side, in a handful of steps.
MOST_STEPS = 50
# It stops once the length of the move is within this share of its limit.
TOLERANCE = 1e-12


@dataclass(frozen=True)
class Features:
    """The proxies, each centred and scaled, and then the squares of those at `squared`."""

    mean: Floats
    scale: Floats
    squared: Ints

    @property
    def n_linear(self) -> int:
        return len(self.mean)

    @property
    def width(self) -> int:
        return self.n_linear + len(self.squared)

    def read(self, rows: Rows, span: slice, out: Floats) -> None:
        """Write a chunk's outcome, and then its features, into the rows of `out`."""
        out[0] = rows.outcome[span]
        linear = out[1 : 1 + self.n_linear]
        squares = out[1 + self.n_linear :]
        np.concatenate([proxies[span].T for proxies in rows.proxies], out=linear)
        linear -= self.mean[:, None]
        linear *= self.scale[:, None]
        np.square(linear[self.squared], out=squares)

    def block(self, rows: Rows, span: slice) -> Floats:
        out = np.empty((1 + self.width, span.stop - span.start))
        self.read(rows, span, out)
        return out

    def moments(self, source: Source) -> Moments:
        """Sum the outcome and the features."""
        scan = partial(accumulate, read=self.read, origin=np.zeros(1 + self.width))
        return run(Job((source,), scan, splits=True))


class LinearFit(NamedTuple):
    """An intercept for each level of the large factor, or a single one, and slopes."""

    intercepts: Floats
    slopes: Floats


def level_means(moments: Moments) -> Floats:
    totals = np.where(moments.totals > 0, moments.totals, np.inf)
    return moments.sums / totals[:, None]


def within_levels(moments: Moments) -> Floats:
    """Give the covariance within the levels."""
    return (moments.cross - moments.sums.T @ level_means(moments)) / moments.total


def regress(moments: Moments, columns: Ints) -> LinearFit:
    """Fit column 0 from the levels and some other columns. The rest get a slope of zero."""
    within = within_levels(moments)
    white = inverse_root(within[columns][:, columns])
    slopes = np.zeros(len(within))
    slopes[columns] = white @ (white.T @ within[columns, 0])
    means = level_means(moments)
    return LinearFit(means[:, 0] - means @ slopes, slopes[1:])


def _fit_of_error(raw: Moments, to_error: Floats, scale: Floats) -> LinearFit:
    """Fit a predictor's error from the levels and the centred proxies, each times its `scale`.

    `to_error` weights X and y to the error. So the raw moments hold all that the fit needs.
    """
    D = slice(0, len(to_error))
    W = slice(len(to_error), None)
    within = within_levels(raw)
    white = inverse_root(within[W, W] * scale * scale[:, None])
    with_error = within[W, D] @ to_error * scale
    slopes = white @ (white.T @ with_error)
    means = level_means(raw)
    mean_errors = means[:, D] @ to_error + raw.origin[D] @ to_error
    mean_proxies = (means[:, W] - raw.mean[W]) * scale
    return LinearFit(mean_errors - mean_proxies @ slopes, slopes)


def less_fit(features: Features, fit: LinearFit, rows: Rows) -> Rows:
    """Take a fit from the levels and the proxies, with no squares, out of the outcome."""
    slopes = fit.slopes[: features.n_linear] * features.scale
    intercepts = fit.intercepts - features.mean @ slopes
    outcome = rows.outcome - intercepts[0 if rows.levels is None else rows.levels]
    start = 0
    for proxies in rows.proxies:
        stop = start + proxies.shape[1]
        outcome -= proxies @ slopes[start:stop]
        start = stop
    return replace(rows, outcome=outcome)


def less_prediction(params: Floats, unit: float, rows: Rows) -> Rows:
    """Replace the outcome by the error in some unit, and drop the regressors."""
    errors = rows.regressors @ params
    np.subtract(rows.outcome, errors, out=errors)
    errors /= unit
    return replace(rows, regressors=rows.regressors[:, :0], outcome=errors)


def _squared(rows: Rows) -> Rows:
    return replace(rows, outcome=rows.outcome**2)


def _rough_moments(features: Features, rows: Rows, step: int) -> Moments:
    """Take the outcome's covariances from all rows, and the features' from a part.

    The first are small and noisy, so they need every row. The second cost most of the time.
    """
    part = features.moments(rows.take(slice(None, None, step)))
    mean = part.mean.copy()
    cov = part.cov.copy()
    mean[0] = np.average(rows.outcome, weights=rows.weights)
    total = len(rows) if rows.weights is None else rows.weights.sum()
    scan = partial(_products_with_outcome, features, mean[0])
    cov[0] = cov[:, 0] = run(Job((rows,), scan, splits=True)) / total
    return Moments(len(rows), part.origin, np.ones(1), mean[None], cov + np.outer(mean, mean))


def _products_with_outcome(features: Features, mean: float, rows: Rows) -> Floats:
    """Sum the centred outcome times itself and times each feature."""
    with_itself = 0.0
    linear = np.zeros(features.n_linear)
    squares = np.zeros(features.n_linear)
    for span in rows.spans():
        centred = rows.outcome[span] - mean
        weighted = centred if rows.weights is None else centred * rows.weights[span]
        with_itself += float(weighted @ centred)
        start = 0
        for proxies in rows.proxies:
            own = slice(start, start + proxies.shape[1])
            values = proxies[span] - features.mean[own]
            linear[own] += weighted @ values
            squares[own] += weighted @ np.square(values, out=values)
            start = own.stop
    squares *= features.scale**2
    return np.concatenate([[with_itself], linear * features.scale, squares[features.squared]])


@dataclass(frozen=True, eq=False)
class NoiseRegression:
    """Rows whose outcome is e, in units of `unit`, with the features that e² is fitted from.

    Several proxies of one anchor move together. They then have `scores`: weights, in columns, for
    the sums of raw proxies along which they can move. With a `step` above one, the regression is
    rough: it takes the features' own covariance from every so many rows.
    """

    noise: Source
    features: Features
    unit: float
    scores: Floats | None = None
    step: int = 1

    @classmethod
    def of(
        cls,
        source: Source,
        raw: Moments,
        params: Floats,
        *,
        is_numeric: Bools,
        scores: Floats | None,
    ) -> "NoiseRegression":
        """Start from a predictor's rows and their raw moments. Numeric proxies get squares."""
        k = len(params)
        mean = (raw.origin + raw.mean)[k + 1 :]
        spread = np.sqrt(np.maximum(raw.cov.diagonal()[k:], 0.0))
        # In the outcome's own units, e⁴ could overflow.
        unit = float(spread[0]) or 1.0
        varies = spread[1:] > CONSTANT * np.abs(mean)
        scale = 1 / np.where(varies, spread[1:], np.inf)
        features = Features(mean, scale, np.flatnonzero(is_numeric & varies))

        to_error = np.concatenate([-params, [1.0]]) / unit
        fit = _fit_of_error(raw, to_error, scale)
        errors = source.mapped(partial(less_prediction, params, unit))
        return cls(errors.mapped(partial(less_fit, features, fit)), features, unit, scores)

    @cached_property
    def moments(self) -> Moments:
        """Those of e² and the features."""
        squares = self.noise.mapped(_squared)
        if self.step == 1:
            return self.features.moments(squares)
        assert isinstance(squares, Rows)
        return _rough_moments(self.features, squares, self.step)

    @cached_property
    def rough(self) -> "NoiseRegression":
        """A quicker version for many rows, which tells if the exact one is worth its time."""
        rows = self.noise
        if not isinstance(rows, Rows) or rows.levels is not None:
            return self
        step = len(rows) // max(ROUGH_ROWS, ROWS_PER_FEATURE * self.features.width)
        return replace(self, step=step) if step > 1 else self

    @property
    def linear(self) -> Ints:
        """Where the proxies stand in `moments`."""
        return 1 + np.arange(self.features.n_linear)

    @cached_property
    def squares(self) -> Ints:
        """Where the squares stand that add something to the proxies themselves."""
        within = within_levels(self.moments)
        white = inverse_root(within[np.ix_(self.linear, self.linear)])
        squares = np.arange(1 + self.features.n_linear, len(within))
        explained = ((white.T @ within[np.ix_(self.linear, squares)]) ** 2).sum(axis=0)
        left = within.diagonal()[squares] - explained
        return squares[left > REDUNDANT * self.moments.second.diagonal()[squares]]

    @cached_property
    def chance(self) -> float:
        """The p-value of Koenker's n R² for the fit of e². It is rough, but costs no pass."""
        moments = self.moments
        within = within_levels(moments)
        white = inverse_root(within[1:, 1:])
        unexplained = within[0, 0] - ((white.T @ within[1:, 0]) ** 2).sum()
        df = white.shape[1] + np.count_nonzero(moments.totals) - 1
        if not df or moments.cov[0, 0] <= 0:
            return 1.0
        r_squared = max(1 - unexplained / moments.cov[0, 0], 0.0)
        return float(scipy.special.chdtrc(df, moments.count * r_squared))

    def change(self, shift: Shift) -> float:
        """Give the larger rise in the fit of e², with the squares and without.

        That is at a target, or over the moves of the mean within a ball.
        """
        if isinstance(shift, Ball):
            rise = partial(self._rise_in_ball, shift.strength)
            n_shifted = self.features.n_linear
        else:
            rise = partial(self._rise_at, shift.given)
            # A target describes only the first of two cross proxies.
            n_shifted = shift.given.values.shape[1]
        linear = self.linear[:n_shifted]
        proxy_of_square = self.features.squared[self.squares - 1 - self.features.n_linear]
        with_squares = np.append(linear, self.squares[proxy_of_square < n_shifted])
        rises = [rise(regress(self.moments, columns)) for columns in (linear, with_squares)]
        return max(rises) * self.unit**2

    def _split(self, fit: LinearFit) -> tuple[Floats, Floats]:
        """Give each proxy's slope, and that of its square."""
        slopes, of_squares = np.split(fit.slopes, [self.features.n_linear])
        curvatures = np.zeros(len(slopes))
        curvatures[self.features.squared] = of_squares
        return slopes, curvatures

    def _rise_at(self, target: TargetValues, fit: LinearFit) -> float:
        shifted = slice(target.values.shape[1])
        all_slopes, all_curvatures = self._split(fit)
        slopes = all_slopes[shifted]
        curvatures = all_curvatures[shifted]
        scale = self.features.scale[shifted]
        values = (target.values - self.features.mean[shifted]) * scale
        fitted = values @ slopes + values**2 @ curvatures
        fitted += fit.intercepts[0 if target.levels is None else target.levels]
        at_target = float(np.average(fitted, weights=target.weights))
        if target.cov is not None:
            at_target += float((target.cov.diagonal() * scale**2) @ curvatures)
        return float(at_target - self.moments.mean[0])

    def _rise_in_ball(self, lam: float, fit: LinearFit) -> float:
        """Treat the levels' intercepts as one more column, with a slope of one."""
        if lam <= 0:
            return 0.0
        shares = self.moments.totals / self.moments.total
        by_level = fit.intercepts - shares @ fit.intercepts
        with_proxies = by_level @ self.moments.sums[:, self.linear] / self.moments.total
        cov = self.moments.cov[: 1 + len(self.linear), : 1 + len(self.linear)].copy()
        cov[0] = cov[:, 0] = np.append(shares @ by_level**2, with_proxies)
        moving = np.eye(len(cov))
        if self.scores is not None:
            scale = self.features.scale[:, None]
            scores = np.divide(self.scores, scale, out=np.zeros(self.scores.shape), where=scale > 0)
            moving = block_diagonal([np.ones((1, 1)), scores])
        # The moves of the mean are `root @ u`, for any u up to the length √lam.
        root = cov @ moving @ inverse_root(moving.T @ cov @ moving)
        if not root.size:
            return 0.0
        slopes, curvatures = self._split(fit)
        gradient = np.append(1.0, slopes) @ root
        hessian = root[1:].T @ (curvatures[:, None] * root[1:])
        return largest_rise(gradient, hessian, lam)


def largest_rise(b: Floats, H: Floats, lam: float) -> float:
    """Give the maximum of bᵀu + uᵀHu over ‖u‖² ≤ lam.

    It equals the minimum of μ lam + bᵀ(μ - H)⁻¹b / 4, over the μ ≥ 0 beyond H's eigenvalues. There,
    u = (μ - H)⁻¹b / 2 has the length √lam, unless it is shorter even at the least μ.
    """
    curvatures, axes = np.linalg.eigh(H)
    halves = np.abs(b @ axes) / 2
    radius = np.sqrt(lam)
    # Below this μ, the move along one axis alone would be too long.
    mu = max((curvatures + halves / radius).max(), 0.0)
    # An axis whose curvature equals μ has no slope, and would give 0/0.
    is_finite = mu > curvatures
    halves = halves[is_finite]
    curvatures = curvatures[is_finite]
    for _ in range(MOST_STEPS):
        u = halves / (mu - curvatures)
        length = np.linalg.norm(u)
        if length <= radius * (1 + TOLERANCE):
            break
        mu += (length / radius - 1) * length**2 / (u**2 / (mu - curvatures)).sum()
    return float(mu * lam + (halves**2 / (mu - curvatures)).sum())
