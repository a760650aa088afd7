"""Sets of shifts: the ball of a lambda, and a target.

Each gives the objective Q = S_DD + strength * excess and the mean m of D under the shift, and
says how one row moves them. Nothing downstream needs to know which set it has.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from anchorstats.core.caching import cached_property
from anchorstats.core.moments import Moments
from anchorstats.core.projection import Projection
from anchorstats.core.rows import Bools, Floats, Ints, outer, times, transposed


class Form(NamedTuple):
    """A set's part of the objective, and whether the rows can speak for the set at all."""

    excess: Floats
    mean: Floats
    supported: Bools


@dataclass(frozen=True)
class Chunk:
    """Working columns of some rows, one row of the data in each column.

    W and Z are measured from their level's mean, and `level_fit` is that mean for D. With the
    anchor fits U and V of the projection, r = vᵀD, s = vᵀU and t = vᵀV. Those three come
    multiplied by the row's weight, so every score built from one of them is weighted too.
    """

    D: Floats
    W: Floats
    Z: Floats
    level_fit: Floats | None
    levels: Ints | None
    weights: Floats
    r: Floats
    s: Floats
    t: Floats

    def by_level(self, table: Floats) -> Floats:
        """Look up each row's level in a table whose first axis runs over levels."""
        return (table if self.levels is None else table[self.levels]).T


class Effects(NamedTuple):
    """A chunk's effect on vᵀm, and the terms of the noise that the anchors absorb.

    The noise is tr Cov(left, right), plus Cov(*level_pair) over pairs of rows that share a level.
    """

    on_mean: Floats
    left: Floats
    right: Floats
    level_pair: Floats | None = None


class Scorer(Protocol):
    """A set's influence function at one predictor."""

    @property
    def centre(self) -> Floats:
        """The mean of what `write` writes."""

    def write(self, chunk: Chunk, out: Floats) -> Effects:
        """Write each row's effect on `excess @ v`, before centring, into `out`."""


@dataclass(frozen=True)
class Ball:
    """All shifts whose second moment is at most 1 + lam times the anchor's.

    `reliability` is the least share of a proxy's variance that is signal. `debias` is the b in
    L - b (S_DD - L). Without `moves_mean`, the set holds centred shifts only.
    """

    lam: float
    reliability: float = 1.0
    debias: float = 0.0
    moves_mean: bool = True

    sample = None

    @property
    def strength(self) -> float:
        return self.lam / self.reliability

    @property
    def reach(self) -> float:
        """The largest squared shift of the mean residual, as a multiple of the penalty."""
        return (1 + self.lam) / self.reliability if self.moves_mean else 0.0

    def form(self, projection: Projection) -> Form:
        excess = projection.penalty
        if self.debias:
            excess = excess - self.debias * (projection.S - excess)
        return Form(excess, projection.mean[..., projection.layout.D], projection.identified)

    def scorer(self, projection: Projection, v: Floats) -> Scorer:
        return _BallScorer(projection, self.debias, self.form(projection).excess @ v)

    def shares_scores(self, other: "Shift") -> bool:
        """Say whether the two sets differ in strength alone."""
        return isinstance(other, Ball) and other.debias == self.debias


@dataclass(frozen=True)
class _BallScorer:
    """[D (s + t) + U (r - t) + V (r - s)] / 2, less b (D - U)(r - s) when debiasing."""

    projection: Projection
    debias: float
    centre: Floats

    @cached_property
    def _is_white(self) -> bool:
        inverse = self.projection.inverse
        return bool(np.abs(inverse - np.eye(len(inverse))).max(initial=0.0) < 1e-11)

    def write(self, chunk: Chunk, out: Floats) -> Effects:
        projection, b = self.projection, self.debias
        e = f = chunk.r - chunk.s
        Ze = Wf = chunk.Z * e
        if projection.layout.two_proxies:
            f = chunk.r - chunk.t
            Wf = chunk.W * f
            np.matmul(projection.A / 2, Wf, out=out)
            out += (projection.C / 2) @ Ze
        else:
            np.matmul((1 + b) * projection.A, Wf, out=out)
        out += chunk.D * ((chunk.s + chunk.t) / 2 - b * e)
        if chunk.level_fit is not None:
            out += chunk.level_fit * ((1 + b) * (e + f) / 2)

        if b:
            return Effects(chunk.r, Ze[:0], Ze[:0])
        g = Ze if self._is_white else projection.inverse.T @ Ze
        if chunk.levels is None:
            return Effects(chunk.r, g, Wf)
        if projection.layout.centred:
            g, Wf = np.vstack([g, -e]), np.vstack([Wf, f])
        return Effects(chunk.r, g, Wf, np.array([e / chunk.by_level(projection.shares), f]))


class Sample(NamedTuple):
    """Working anchor columns of the rows that a target was estimated from.

    Samples with the same `key` are the same rows, and so share their sampling error.
    """

    W: Floats
    levels: Ints | None
    key: int


class _Outlook(NamedTuple):
    """Expectations under a target, with F for the level dummies and u for the anchor fit."""

    F: Floats
    FW: Floats
    WW: Floats
    u: Floats
    Fu: Floats
    uW: Floats
    cov_u: Floats


@dataclass(frozen=True)
class Destination:
    """A target: the moments of the working anchors after the shift."""

    moments: Moments
    sample: Sample | None = None

    strength = 1.0
    reach = 0.0

    def outlook(self, projection: Projection) -> _Outlook:
        layout, A = projection.layout, projection.A
        total = self.moments.total[..., None]
        F, sums = self.moments.totals / total, self.moments.sums / total[..., None]
        centres = projection.mean[..., None, layout.W] + projection.level_means[..., layout.W]
        level_fit = projection.level_means[..., layout.D]
        FW = sums - F[..., None] * centres
        WW = self.moments.second - transposed(sums) @ centres - transposed(centres) @ FW
        Fu = F[..., None] * level_fit + FW @ transposed(A)
        uW = transposed(level_fit) @ FW + A @ WW
        u = Fu.sum(axis=-2)
        cov_u = transposed(Fu) @ level_fit + uW @ transposed(A) - outer(u, u)
        return _Outlook(F, FW, WW, u, Fu, uW, (cov_u + transposed(cov_u)) / 2)

    def form(self, projection: Projection) -> Form:
        layout, seen = projection.layout, self.outlook(projection)
        supported = projection.identified & np.all((projection.shares > 0) | (seen.F <= 0), -1)
        if np.any(projection.rank < layout.q):
            spanned = projection.within[..., layout.W, layout.Z] @ projection.inverse
            outside = np.trace(seen.WW - spanned @ seen.WW, axis1=-2, axis2=-1)
            supported = supported & (outside < 1e-8)
        mean = projection.mean[..., layout.D] + seen.u
        return Form(seen.cov_u - projection.fit_cov, mean, supported)

    def scorer(self, projection: Projection, v: Floats) -> Scorer:
        return _DestinationScorer(projection, self.outlook(projection), v)

    def shares_scores(self, other: "Shift") -> bool:
        return (
            isinstance(other, Destination)
            and (self.sample is None) == (other.sample is None)
            and all(
                np.array_equal(getattr(self.moments, name), getattr(other.moments, name))
                for name in ("totals", "sums", "cross")
            )
        )

    def sample_effects(self, projection: Projection, v: Floats) -> tuple[Floats, Floats]:
        """Give each sample row's effect on `excess @ v`, u vᵀu - Cov(u) v, and on vᵀm, vᵀu."""
        assert self.sample is not None
        layout, seen = projection.layout, self.outlook(projection)
        levels = self.sample.levels
        means = (projection.level_means if levels is None else projection.level_means[levels]).T
        u = means[layout.D] + projection.A @ (self.sample.W - means[layout.W]) - seen.u[:, None]
        return u * (v @ u) - times(seen.cov_u, v)[:, None], v @ u


@dataclass(frozen=True)
class _DestinationScorer:
    """(D - U) vᵀT + T (r - s) - U s, where T = A Δ S_ZW⁻¹ Z and Δ = Σ - S_WW."""

    projection: Projection
    seen: _Outlook
    v: Floats

    @property
    def centre(self) -> Floats:
        return -self.projection.fit_cov @ self.v

    @cached_property
    def _tables(self) -> tuple[Floats, Floats, Floats, Floats]:
        """T by level, T's slope on Z, Δ about the levels' means, and each level's 1/share."""
        projection, seen, layout = self.projection, self.seen, self.projection.layout
        S_WW = projection.within[layout.W, layout.W]
        rarity = 1 / np.where(projection.shares > 0, projection.shares, 1.0)
        by_level = (seen.Fu - np.outer(seen.F, seen.u)) * rarity[:, None]
        slope = seen.uW - np.outer(seen.u, seen.FW.sum(axis=0)) - projection.A @ S_WW
        return (
            by_level - projection.level_means[:, layout.D],
            slope @ projection.inverse.T,
            seen.WW - S_WW,
            rarity,
        )

    def write(self, chunk: Chunk, out: Floats) -> Effects:
        projection, seen = self.projection, self.seen
        by_level, slope, change, rarity = self._tables
        e = chunk.r - chunk.s
        U = projection.A @ chunk.W
        if chunk.level_fit is not None:
            U += chunk.level_fit
        T = chunk.by_level(by_level) + slope @ chunk.Z
        out[:] = (chunk.D - U) * (chunk.weights * (self.v @ T)) + T * e - U * chunk.s

        # The noise is the sampling variance of s under the target, less that under training.
        g = projection.inverse.T @ (chunk.Z * e)
        level_error = e * chunk.by_level(rarity)
        on_mean = level_error * chunk.by_level(seen.F) + seen.FW.sum(axis=0) @ g
        left = np.vstack([g, on_mean, e])
        right = np.vstack([change @ g + 2 * chunk.by_level(seen.FW) * level_error, -on_mean, e])
        if chunk.levels is None:
            return Effects(on_mean, left, right)
        gain = chunk.by_level(seen.F) - chunk.by_level(projection.shares)
        return Effects(on_mean, left, right, np.array([level_error, level_error * gain]))


Shift = Ball | Destination
TRAINING = Ball(0.0, moves_mean=False)
