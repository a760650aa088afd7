"""The regression of D = [X, y] on the anchors, from moments."""

from dataclasses import dataclass

import numpy as np

from anchorstats.core.caching import cached_property
from anchorstats.core.moments import Moments
from anchorstats.core.rows import Bools, Floats, Ints, transposed

# Working columns have unit variance, so an eigenvalue under this is a direction that is absent.
ABSENT = 1e-10


@dataclass(frozen=True)
class Layout:
    """Where D, W and Z stand among the working columns."""

    d: int
    q: int
    two_proxies: bool
    centred: bool
    has_factor: bool

    @cached_property
    def D(self) -> slice:
        return slice(0, self.d)

    @cached_property
    def W(self) -> slice:
        return slice(self.d, self.d + self.q)

    @cached_property
    def Z(self) -> slice:
        return slice(self.d + self.q, self.d + 2 * self.q) if self.two_proxies else self.W


@dataclass(frozen=True)
class Projection:
    """The fit of D from a factor and from numeric anchors. Arrays may be stacks.

    A row's fit is U = level_means[level, D] + A W, where W is measured from its level's mean.
    V is the same with C and Z. With S for moments within levels,

        inverse = S_WZ⁻¹     A = S_DZ S_WZ⁻¹     C = S_DW S_ZW⁻¹     L = between + A S_WD

    Without a factor there is one level, and `between` is zero. `level_means` are measured from
    `mean`, which is zero in a model with no constant.
    """

    layout: Layout
    mean: Floats
    cov: Floats
    shares: Floats
    level_means: Floats
    within: Floats
    inverse: Floats
    rank: Ints
    identified: Bools

    @cached_property
    def S(self) -> Floats:
        """S_DD."""
        return self.cov[..., self.layout.D, self.layout.D]

    @cached_property
    def A(self) -> Floats:
        return self.within[..., self.layout.D, self.layout.Z] @ self.inverse

    @cached_property
    def C(self) -> Floats:
        return self.within[..., self.layout.D, self.layout.W] @ transposed(self.inverse)

    @cached_property
    def between(self) -> Floats:
        """The covariance of D's level means."""
        return self.S - self.within[..., self.layout.D, self.layout.D]

    @cached_property
    def penalty(self) -> Floats:
        """(L + Lᵀ)/2."""
        L = self.between + self.A @ self.within[..., self.layout.W, self.layout.D]
        return (L + transposed(L)) / 2

    @cached_property
    def fit_cov(self) -> Floats:
        """The covariance of U."""
        S_WW = self.within[..., self.layout.W, self.layout.W]
        return self.between + self.A @ S_WW @ transposed(self.A)

    @cached_property
    def n_anchors(self) -> int:
        """The dimension of the anchors' span, the constant aside."""
        levels = np.count_nonzero(self.shares) - self.layout.centred
        return int(self.rank) + (int(levels) if self.layout.has_factor else 0)


def project(moments: Moments, layout: Layout) -> Projection:
    """Regress D on the anchors' span, for one moment matrix or a stack of them."""
    mean = moments.mean if layout.centred else np.zeros(moments.mean.shape)
    cov = moments.cov if layout.centred else moments.second
    shares = moments.totals / moments.total[..., None]
    if layout.has_factor:
        present = shares > 1e-14
        shares = np.where(present, shares, 0.0)
        totals = np.where(present, moments.totals, 1.0)[..., None]
        level_means = (moments.sums / totals - mean[..., None, :]) * present[..., None]
        within = cov - transposed(level_means * shares[..., None]) @ level_means
    else:
        level_means, within = np.zeros(moments.sums.shape), cov

    W, Z = layout.W, layout.Z
    inverse, rank = _pseudo_inverse(within[..., W, Z], symmetric=not layout.two_proxies)
    identified = np.ones(rank.shape, dtype=bool)
    if layout.two_proxies and (rank < layout.q).any():
        for role in (W, Z):
            identified = identified & (_pseudo_inverse(within[..., role, role], True)[1] == rank)
    return Projection(layout, mean, cov, shares, level_means, within, inverse, rank, identified)


def _pseudo_inverse(matrix: Floats, symmetric: bool) -> tuple[Floats, Ints]:
    if matrix.ndim == 2:
        identity = np.eye(len(matrix))
        if np.abs(matrix - identity).max(initial=0.0) < 1e-9:
            return 2 * identity - matrix, np.array(len(matrix))
    if symmetric:
        values, left = np.linalg.eigh(matrix)
        right = left
    else:
        left, values, right = np.linalg.svd(matrix)
        right = transposed(right)
    present = values > ABSENT
    reciprocal = present / np.where(present, values, 1.0)
    return (right * reciprocal[..., None, :]) @ transposed(left), present.sum(axis=-1)
