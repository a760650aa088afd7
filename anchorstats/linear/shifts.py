"""Sets of shifts: the ball of a lambda, and a target.

Each gives the objective Q = S_DD + strength * excess and the mean m of D under the shift, and
says how one row moves them. D holds the regressors and the outcome, and vᵀD is a predictor's error.
`Projection` defines the other letters.
"""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from anchorstats.covariance.estimator import RowProduct
from anchorstats.linear.projections.base import Chunk, Projection, RowInfluence
from anchorstats.numerics.arrays import Bools, Floats, Ints, add_by_code, outer, times, transposed
from anchorstats.numerics.basis import AffineMap
from anchorstats.numerics.moments import Moments

# Takes a chunk and its weighted residuals.
InfluenceOfRows = Callable[[Chunk, Floats], RowInfluence]


class QuadraticForm(NamedTuple):
    """A set's part of the objective. It is `supported` if the rows identify its risk."""

    excess: Floats
    mean: Floats
    supported: Bools


@dataclass(frozen=True)
class Ball:
    """All shifts whose second moment is at most 1 + lam times the anchor's.

    `reliability` is the least share of a proxy's variance that is signal. `debias` is the b in
    L - b (S_DD - L). Without `moves_mean`, the set holds centred shifts only. Without
    `moves_spread`, its risk counts only what a shift of the mean adds to a mean error.
    """

    lam: float
    reliability: float = 1.0
    debias: float = 0.0
    moves_mean: bool = True
    moves_spread: bool = True

    @property
    def strength(self) -> float:
        return self.lam / self.reliability if self.moves_spread else 0.0

    @property
    def reach(self) -> float:
        """The largest squared shift of the mean residual, as a multiple of the penalty."""
        return (1 + self.lam) / self.reliability if self.moves_mean else 0.0

    def form(self, projection: Projection) -> QuadraticForm:
        excess = projection.penalty
        if self.debias:
            excess = excess - self.debias * (projection.S - excess)
        mean = projection.mean[..., projection.D]
        return QuadraticForm(excess, mean, supported=projection.inverse.identified)

    def influence(self, projection: Projection, v: Floats) -> tuple[InfluenceOfRows, Floats]:
        """Give the function for rows' influence at v, and the mean of that on `excess @ v`."""
        return partial(self._influence, projection, v), self.form(projection).excess @ v

    def _influence(
        self, projection: Projection, v: Floats, chunk: Chunk, r: Floats
    ) -> RowInfluence:
        influence = projection.penalty_influence(chunk, v, r)
        b = self.debias
        if b == 0:
            return influence
        # The excess is (1 + b) L - b S_DD. Debiasing has taken the noise out already.
        return influence._replace(
            along_D=(1 + b) * influence.along_D - b * r, terms=(1 + b) * influence.terms, noise=[]
        )

    def shares_influence(self, other: "Shift") -> bool:
        """Say whether the two sets differ in strength alone."""
        return isinstance(other, Ball) and other.debias == self.debias


class TargetValues(NamedTuple):
    """A target in the user's units: a sample of `values`, or one mean with a known `cov`.

    A target that `keeps_cov` moves only the mean, and leaves the rows their own covariance.
    """

    values: Floats
    levels: Ints | None = None
    weights: Floats | None = None
    cov: Floats | None = None
    keeps_cov: bool = False

    def counted(self, counts: Floats | None) -> "TargetValues":
        """Count each row of a sample so many times."""
        if counts is None:
            return self
        weights = 1.0 if self.weights is None else self.weights
        return self._replace(weights=counts * weights)


@dataclass(frozen=True, eq=False)
class TargetShift:
    """One distribution of the proxies, whose `columns` and `moments` are in working coordinates.

    `weights` have mean one. If some levels were merged, `unlisted` is what that took from `gram`.
    """

    given: TargetValues
    weights: Floats
    columns: Floats
    moments: Moments
    unlisted: Floats | float = 0.0

    strength = 1.0
    reach = 0.0

    @classmethod
    def of(cls, given: TargetValues, to: AffineMap, n_levels: int) -> "TargetShift":
        """Express a target in the working coordinates that `to` maps the proxies to."""
        n = len(given.values)
        weights = np.ones(n) if given.weights is None else given.weights / given.weights.mean()
        levels = np.zeros(n, int) if given.levels is None else given.levels
        # The working columns stand under a row of ones, whose sums are the levels' weights.
        block = np.ones((1 + len(to.offset), n))
        columns = block[1:]
        to.write(given.values, columns)
        sums = np.zeros((len(block), n_levels))
        add_by_code(sums, levels, block * weights)
        cross = (columns * weights) @ columns.T
        if given.cov is not None:
            cross += to.matrix.T @ given.cov @ to.matrix
        origin = np.zeros(len(columns))
        moments = Moments(n, origin, totals=sums[0], sums=sums[1:].T, cross=cross)
        return cls(given, weights, columns, moments)

    @cached_property
    def sample_key(self) -> int | None:
        """A checksum of the sample, or None for a known target, which has no sampling error.

        Targets with the same key come from the same rows, so their errors are not independent.
        """
        data = self.given.values.tobytes() + self.moments.totals.tobytes()
        return zlib.crc32(data) if self.given.cov is None else None

    def by_level(self, projection: Projection) -> tuple[Floats, Floats]:
        """Give each level's share of the target, and its part of the mean of W less the level's."""
        shares = self.moments.totals / self.moments.total
        sums = self.moments.sums / self.moments.total
        _, W_centres = _level_centres(projection)
        return shares, sums - shares[:, None] * W_centres

    def gram(self, projection: Projection) -> Floats:
        """Sum x xᵀ over the target, where x is 1, the level's mean of D, and W less its level's."""
        return target_gram(self.moments, projection) + self.unlisted

    def merged(self, levels: Ints, projection: Projection, gram: Floats) -> "TargetShift":
        """Give the same target, whose `gram` is known, for a projection with merged levels."""
        merged = replace(self, moments=self.moments.merged(levels))
        return replace(merged, unlisted=gram - merged.gram(projection))

    def _fit_moments(self, projection: Projection) -> tuple[Floats, Floats, Floats]:
        """Give the matrix that takes the x of `gram` to the fit of D, and x's mean and cov."""
        gram = self.gram(projection)
        # The first entry of x is 1, so the corner is the total weight and the first row the sums.
        second = gram / gram[..., :1, :1]
        mean = second[..., 0, :]
        # The fit is the level's mean of D plus A W, so the matrix is [0, I, A].
        A = projection.A
        d = projection.d
        picks_level_mean = np.broadcast_to(np.eye(d, d + 1, k=1), (*A.shape[:-1], d + 1))
        to_fit = np.concatenate([picks_level_mean, A], axis=-1)
        return to_fit, mean, second - outer(mean, mean)

    def form(self, projection: Projection) -> QuadraticForm:
        """The excess is the covariance of the fit U under the target, less that in training."""
        to_fit, mean, cov = self._fit_moments(projection)
        has_known_levels = np.all((projection.shares > 0) | (self.moments.totals <= 0), axis=-1)
        has_known_directions = projection.spans(cov + outer(mean, mean))
        supported = projection.inverse.identified & has_known_levels & has_known_directions
        if self.given.keeps_cov:
            excess = np.zeros(projection.S.shape)
        else:
            fit_cov = to_fit @ cov @ transposed(to_fit)
            excess = (fit_cov + transposed(fit_cov)) / 2 - projection.fit_cov
        return QuadraticForm(excess, times(to_fit, mean), supported)

    def influence(self, projection: Projection, v: Floats) -> tuple[InfluenceOfRows, Floats]:
        """Give the function for rows' influence at v, and the mean of that on `excess @ v`."""
        to_fit, mean, cov = self._fit_moments(projection)
        W = slice(projection.d + 1, None)  # Where W stands in the x of `gram`.
        S_WW = projection.within[projection.W, projection.W]
        shares, gaps = self.by_level(projection)
        rarity = 1 / np.where(projection.shares > 0, projection.shares, 1.0)

        # Each level's part of the target's sum of the fit, measured from the fit's mean there.
        level_fit = projection.level_means[:, projection.D]
        from_target_mean = level_fit + projection.mean[projection.D] - to_fit @ mean
        fit_sums = shares[:, None] * from_target_mean + gaps @ projection.A.T
        of_rows = _TargetInfluence(
            projection=projection,
            v=v,
            shares=shares,
            gaps=gaps,
            rarity=rarity,
            on_level=fit_sums * rarity[:, None] - level_fit,
            on_slopes=to_fit @ cov[:, W] - projection.A @ S_WW,
            change=(cov + outer(mean, mean))[W, W] - S_WW,
            keeps_cov=self.given.keeps_cov,
        )
        if self.given.keeps_cov:
            return of_rows, np.zeros(len(v))
        return of_rows, -projection.fit_cov @ v

    def shares_influence(self, other: "Shift") -> bool:
        """Say whether the other set is the same target."""
        return (
            isinstance(other, TargetShift)
            and self.sample_key == other.sample_key
            and self.given.keeps_cov == other.given.keeps_cov
            and np.array_equal(self.moments.totals, other.moments.totals)
            and np.array_equal(self.moments.sums, other.moments.sums)
            and np.array_equal(self.moments.cross, other.moments.cross)
        )

    def sample_influence(self, projection: Projection, v: Floats) -> tuple[Floats, Floats]:
        """Give the influence of each row of the target's sample, whose centred fit of D is u.

        That on `excess @ v` is u vᵀu - Cov(u) v, and that on vᵀm is vᵀu.
        """
        D_centres, W_centres = _level_centres(projection)
        if self.given.levels is not None:
            D_centres = D_centres[self.given.levels]
            W_centres = W_centres[self.given.levels]
        u = D_centres.T + projection.A @ (self.columns - W_centres.T)
        u -= np.average(u, axis=1, weights=self.weights, keepdims=True)
        on_mean = v @ u
        on_excess = u * on_mean
        on_excess -= np.average(on_excess, axis=1, weights=self.weights, keepdims=True)
        return on_excess * self.weights, on_mean * self.weights


def _level_centres(projection: Projection) -> tuple[Floats, Floats]:
    """Give each level's training mean of D, and of W."""
    centres = projection.mean[..., None, :] + projection.level_means
    return centres[..., projection.D], centres[..., projection.W]


def target_gram(moments: Moments, projection: Projection) -> Floats:
    """Give `TargetShift.gram` for any moments of the working W."""
    D_centres, W_centres = _level_centres(projection)
    # The first part of x, which is 1 and the level's mean of D, is the same throughout a level.
    ones = np.ones((*D_centres.shape[:-1], 1))
    fixed = np.concatenate([ones, D_centres], axis=-1)
    totals = moments.totals[..., None]
    gaps = moments.sums - totals * W_centres
    sums_of_x = np.concatenate([totals * fixed, gaps], axis=-1)
    fixed_by_x = transposed(fixed) @ sums_of_x

    W_by_fixed = transposed(fixed_by_x[..., projection.d + 1 :])
    W_by_W = moments.cross - transposed(moments.sums) @ W_centres - transposed(W_centres) @ gaps
    W_by_x = np.concatenate([W_by_fixed, W_by_W], axis=-1)
    return np.concatenate([fixed_by_x, W_by_x], axis=-2)


@dataclass(frozen=True)
class _TargetInfluence:
    """A row moves a target's objective through its level's mean of D, through A, and through U.

    `shares` and `gaps` are the target's weight and its sum of W in each level, and `rarity` is one
    over the level's share in training. `on_level` and `on_slopes` are half the derivatives of
    `excess` in a level's mean and in A, and `change` is the target's square of W less training's.
    """

    projection: Projection
    v: Floats
    shares: Floats
    gaps: Floats
    rarity: Floats
    on_level: Floats
    on_slopes: Floats
    change: Floats
    keeps_cov: bool

    def __call__(self, chunk: Chunk, r: Floats) -> RowInfluence:
        """Give the rows' influence on `excess @ v`, which is (D - U) vᵀT + T (r - s) - U s.

        Without a factor T = A (Σ - S_WW) KᵀZ, where Σ is the target's covariance.
        U is the row's fit of D, and s = vᵀU the fit of its residual r.
        """
        projection = self.projection
        v = self.v
        U = projection.A @ chunk.W
        if chunk.level_fit is not None:
            U += chunk.level_fit
        s = chunk.weighted(v @ U)
        unexplained = r - s

        # Through A, and through the row's own U.
        on_exposure = projection.exposure_influence(chunk, v, unexplained)
        terms = projection.slope_influence(chunk, U, v @ self.on_slopes)
        terms += self.on_slopes @ on_exposure
        terms -= U * s
        # Through its level's mean.
        T = chunk.by_level(self.on_level)
        along_D = chunk.weighted(v @ T)
        terms += T * unexplained - U * along_D
        if self.keeps_cov:
            along_D = np.zeros_like(along_D)
            terms = np.zeros_like(terms)

        on_level_mean = unexplained * chunk.by_level(self.rarity)
        on_mean = on_level_mean * chunk.by_level(self.shares) + self.gaps.sum(axis=0) @ on_exposure

        # The noise is the sampling variance of s under the target, less that under training.
        on_spread = self.change @ on_exposure + 2 * chunk.by_level(self.gaps) * on_level_mean
        left = np.vstack([on_exposure, on_mean, unexplained])
        right = np.vstack([on_spread, -on_mean, unexplained])
        noise = [RowProduct(left, right)]
        if chunk.levels is not None:
            gained = on_level_mean * chunk.by_level(self.shares - projection.shares)
            noise.append(RowProduct(on_level_mean[None], gained[None], strata=chunk.levels))
        return RowInfluence(along_D, loadings=None, terms=terms, on_mean=on_mean, noise=noise)


Shift = Ball | TargetShift
NO_SHIFT = Ball(0.0, moves_mean=False)
