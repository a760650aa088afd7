"""Sets of shifts: the ball of a lambda, and a target.

Each gives the objective Q = S_DD + strength * excess and the mean m of D under the shift, and
says how one row moves them. Nothing downstream needs to know which set it has.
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
    """A set's part of the objective, and whether the rows can speak for the set at all."""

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
        excess, mean = projection.penalty, projection.mean[..., projection.D]
        if self.debias:
            excess = excess - self.debias * (projection.S - excess)
        return QuadraticForm(excess, mean, projection.inverse.identified)

    def influence(self, projection: Projection, v: Floats) -> tuple[InfluenceOfRows, Floats]:
        """Give the function for rows' effects at v, and the mean of those on `excess @ v`."""
        return partial(self._influence, projection, v), self.form(projection).excess @ v

    def _influence(
        self, projection: Projection, v: Floats, chunk: Chunk, r: Floats
    ) -> RowInfluence:
        effects, b = projection.penalty_influence(chunk, v, r), self.debias
        if not b:
            return effects
        along_D = (1 + b) * effects.along_D - b * r
        return effects._replace(along_D=along_D, terms=(1 + b) * effects.terms, noise=[])

    def shares_influence(self, other: "Shift") -> bool:
        """Say whether the two sets differ in strength alone."""
        return isinstance(other, Ball) and other.debias == self.debias


class TargetValues(NamedTuple):
    """A target in the user's units: a sample of `values`, or one mean with a known `cov`.

    A target that `keeps_cov` has that of the rows that measure it, whatever that is.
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
        return self._replace(weights=counts * (1.0 if self.weights is None else self.weights))


@dataclass(frozen=True, eq=False)
class TargetShift:
    """One distribution of the proxies, whose `columns` and `moments` are in working coordinates.

    `weights` have mean one. If some levels were pooled, `unlisted` is what that took from `gram`.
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
        values, levels, weights, cov, _ = given
        weights = np.ones(len(values)) if weights is None else weights / weights.mean()
        block = np.ones((len(to.offset) + 1, len(values)))
        to.write(values, columns := block[1:])
        sums = np.zeros((len(block), n_levels))
        add_by_code(sums, np.zeros(len(values), int) if levels is None else levels, block * weights)
        cross = columns * weights @ columns.T
        cross += 0.0 if cov is None else to.matrix.T @ cov @ to.matrix
        moments = Moments(len(values), np.zeros(len(columns)), sums[0], sums[1:].T, cross)
        return cls(given, weights, columns, moments)

    @cached_property
    def sample_key(self) -> int | None:
        """A number that samples of the same rows share, as they do their sampling error."""
        data = self.given.values.tobytes() + self.moments.totals.tobytes()
        return zlib.crc32(data) if self.given.cov is None else None

    def by_level(self, projection: Projection) -> tuple[Floats, Floats]:
        """Give each level's share of the target, and its part of the mean of W less the level's."""
        shares, sums = (x / self.moments.total for x in (self.moments.totals, self.moments.sums))
        return shares, sums - shares[:, None] * _level_centres(projection)[1]

    def gram(self, projection: Projection) -> Floats:
        """Sum x xᵀ over the target, where x is 1, the level's mean of D, and W less its level's."""
        return target_gram(self.moments, projection) + self.unlisted

    def merged(self, levels: Ints, projection: Projection, gram: Floats) -> "TargetShift":
        """Give the same target, whose `gram` is known, for a projection with pooled levels."""
        merged = replace(self, moments=self.moments.merged(levels))
        return replace(merged, unlisted=gram - merged.gram(projection))

    def _fit_moments(self, projection: Projection) -> tuple[Floats, Floats, Floats]:
        """Give the matrix that takes the x of `gram` to the fit of D, and x's mean and cov."""
        gram, A = self.gram(projection), projection.A
        second = gram / gram[..., :1, :1]
        mean, levels = second[..., 0, :], np.eye(projection.d, projection.d + 1, 1)
        to_fit = np.concatenate([np.broadcast_to(levels, (*A.shape[:-1], projection.d + 1)), A], -1)
        return to_fit, mean, second - outer(mean, mean)

    def form(self, projection: Projection) -> QuadraticForm:
        (to_fit, mean, cov), inverse = self._fit_moments(projection), projection.inverse
        seen = np.all((projection.shares > 0) | (self.moments.totals <= 0), axis=-1)
        supported = inverse.identified & seen & projection.spans(cov + outer(mean, mean))
        fit_cov = to_fit @ cov @ transposed(to_fit)
        excess = (fit_cov + transposed(fit_cov)) / 2 - projection.fit_cov
        return QuadraticForm(excess * (not self.given.keeps_cov), times(to_fit, mean), supported)

    def influence(self, projection: Projection, v: Floats) -> tuple[InfluenceOfRows, Floats]:
        """Give the function for rows' effects at v, and the mean of those on `excess @ v`."""
        (to_fit, mean, cov), W = self._fit_moments(projection), slice(projection.d + 1, None)
        S_WW, (shares, gaps) = (
            projection.within[projection.W, projection.W],
            self.by_level(projection),
        )
        level_fit = projection.level_means[:, projection.D]
        moved = shares[:, None] * (level_fit + projection.mean[projection.D] - to_fit @ mean)
        rarity = 1 / np.where(projection.shares > 0, projection.shares, 1.0)
        effects = _TargetInfluence(
            projection,
            v,
            shares,
            gaps,
            rarity,
            on_level=(moved + gaps @ projection.A.T) * rarity[:, None] - level_fit,
            on_slopes=to_fit @ cov[:, W] - projection.A @ S_WW,
            change=(cov + outer(mean, mean))[W, W] - S_WW,
            keeps_cov=self.given.keeps_cov,
        )
        return effects, -projection.fit_cov @ v * (not self.given.keeps_cov)

    def shares_influence(self, other: "Shift") -> bool:
        return (
            isinstance(other, TargetShift)
            and (self.sample_key, self.given.keeps_cov) == (other.sample_key, other.given.keeps_cov)
            and all(
                np.array_equal(getattr(self.moments, name), getattr(other.moments, name))
                for name in ("totals", "sums", "cross")
            )
        )

    def sample_influence(self, projection: Projection, v: Floats) -> tuple[Floats, Floats]:
        """Give each sample row's effect on `excess @ v`, u vᵀu - Cov(u) v, and on vᵀm, vᵀu."""
        levels, weights = self.given.levels, self.weights
        D, W = (x if levels is None else x[levels] for x in _level_centres(projection))
        u = D.T + projection.A @ (self.columns - W.T)
        u -= np.average(u, 1, weights, keepdims=True)
        on_excess = u * (v @ u)
        on_excess -= np.average(on_excess, 1, weights, keepdims=True)
        return on_excess * weights, v @ u * weights


def _level_centres(projection: Projection) -> tuple[Floats, Floats]:
    centres = projection.mean[..., None, :] + projection.level_means
    return centres[..., projection.D], centres[..., projection.W]


def target_gram(moments: Moments, projection: Projection) -> Floats:
    """Give `TargetShift.gram` for any moments of the working W."""
    D, W = _level_centres(projection)
    by_level = np.concatenate([np.ones((*D.shape[:-1], 1)), D], axis=-1)
    totals = moments.totals[..., None]
    gaps = moments.sums - totals * W
    top = transposed(by_level) @ np.concatenate([totals * by_level, gaps], axis=-1)
    WW = moments.cross - transposed(moments.sums) @ W - transposed(W) @ gaps
    bottom = np.concatenate([transposed(top[..., projection.d + 1 :]), WW], axis=-1)
    return np.concatenate([top, bottom], axis=-2)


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
        """(D - U) vᵀT + T (r - s) - U s, where without a factor T = A (Σ - S_WW) KᵀZ."""
        projection, v = self.projection, self.v
        U = projection.A @ chunk.W
        if chunk.level_fit is not None:
            U += chunk.level_fit
        s = chunk.weighted(v @ U)
        e = r - s
        g = projection.exposure_influence(chunk, v, e)
        rest = projection.slope_influence(chunk, U, v @ self.on_slopes) + self.on_slopes @ g - U * s
        T = chunk.by_level(self.on_level)
        along_D = chunk.weighted(v @ T)
        rest += T * e - U * along_D

        # The noise is the sampling variance of s under the target, less that under training.
        level_error = e * chunk.by_level(self.rarity)
        on_mean = level_error * chunk.by_level(self.shares) + self.gaps.sum(axis=0) @ g
        spread = self.change @ g + 2 * chunk.by_level(self.gaps) * level_error
        noise = [RowProduct(np.vstack([g, on_mean, e]), np.vstack([spread, -on_mean, e]))]
        if chunk.levels is not None:
            gain = chunk.by_level(self.shares - projection.shares)
            noise.append(RowProduct(level_error[None], (level_error * gain)[None], chunk.levels))
        if self.keeps_cov:
            along_D, rest = 0 * along_D, 0 * rest
        return RowInfluence(along_D, None, rest, on_mean, noise)


Shift = Ball | TargetShift
NO_SHIFT = Ball(0.0, moves_mean=False)
