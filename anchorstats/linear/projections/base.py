"""What every projection shares: moments within a factor's levels, and rows' influence."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import ClassVar, NamedTuple, Self

import numpy as np

from anchorstats.covariance.estimator import RowProduct
from anchorstats.numerics.arrays import Bools, Floats, Ints, transposed
from anchorstats.numerics.moments import Moments
from anchorstats.numerics.whitening import ABSENT

# Working proxies have unit variance. A target with under this much in directions that the rows
# lack has it from rounding.
UNSEEN_VARIANCE = 1e-8
# Leaving out all of a level's rows by subtraction can leave a share this small in place of zero.
EMPTY_SHARE = 1e-14


class Chunk(NamedTuple):
    """Working columns of some rows, one row of the data in each column.

    W and Z are measured from their level's mean, and `level_fit` is that mean for D. The weights
    have mean one.
    """

    D: Floats
    W: Floats
    Z: Floats
    level_fit: Floats | None
    levels: Ints | None
    weights: Floats | None

    def weighted(self, values: Floats) -> Floats:
        return values if self.weights is None else values * self.weights

    def by_level(self, table: Floats) -> Floats:
        """Look up each row's level in a table whose first axis runs over levels."""
        return (table if self.levels is None else table[self.levels]).T

    def fit(self, v: Floats, slopes: Floats, proxies: Floats) -> Floats:
        """Give the weighted fit of the residual vᵀD, if D has these slopes on these proxies."""
        fit = (v @ slopes) @ proxies
        if self.level_fit is not None:
            fit = fit + v @ self.level_fit
        return self.weighted(fit)


class RowInfluence(NamedTuple):
    """Rows' weighted influence on a set of shifts, at a fixed predictor v.

    That on `excess @ v` is `D * along_D + loadings @ terms`, before centring. If `loadings` is
    None, the `terms` are added as they are. The influence on vᵀm is `on_mean`. The traces in
    `noise` add up to what the anchors add to vᵀ excess v by fitting noise.
    """

    along_D: Floats
    loadings: Floats | None
    terms: Floats
    on_mean: Floats
    noise: list[RowProduct]


class Inverse(NamedTuple):
    """The K of a projection, its rank, and whether the moments identify it."""

    matrix: Floats
    rank: Ints
    identified: Bools


@dataclass(frozen=True, eq=False)
class Projection(ABC):
    """The fit of D from a factor and from numeric proxies. The moments may be a stack.

    The working columns are the `d` columns of D, which are the regressors and the outcome, and then
    sets of proxies, of these `widths`. A kind of projection says which proxies a shift moves (W)
    and which serve as their instruments (Z), and gives the matrix K in

        A = S_DZ K        U = level_means[level, D] + A W        L = between + A S_WD

    Here S stands for moments within levels, and W is measured from its level's mean. Without a
    factor there is one level, and `between` is zero. If some levels were merged, `unlisted` is
    the sum of squares between them.
    """

    moments: Moments
    d: int
    widths: tuple[int, ...]
    centred: bool
    has_factor: bool
    unlisted: Floats | float = 0.0

    # Whether the penalty can be negative, which then calls for its standard error.
    is_indefinite: ClassVar[bool] = False

    @property
    @abstractmethod
    def inverse(self) -> Inverse:
        """K, which depends on the moments of the proxies alone."""

    @abstractmethod
    def penalty_influence(self, chunk: Chunk, v: Floats, r: Floats) -> RowInfluence:
        """Give rows' influence on `penalty @ v`. `r` holds their weighted residuals."""

    @property
    def kind(self) -> Callable[..., "Projection"]:
        """What makes a projection like this one from other moments and widths."""
        return type(self)

    def check(self, names: tuple[tuple[str, ...], ...]) -> None:  # noqa: B027
        """Raise if the sets of proxies, whose columns have these names, do not fit together."""

    def strength(self, df: int) -> float | None:
        """Give an F statistic for how well the sets of proxies are related, if that matters."""
        return None

    @property
    def reliabilities(self) -> Floats | None:
        """The share of signal in each direction that the projection uses, if it estimates that."""
        return None

    def signal_cov(self) -> Floats | None:
        """Give the G in L = A G Aᵀ, the covariance of W's signal, or None if that is not one."""
        return self.within[self.W, self.W]

    def exposure_influence(self, chunk: Chunk, v: Floats, unexplained: Floats) -> Floats:
        """Give rows' influence on Aᵀv, which is KᵀZ (r - s) if K inverts S_WZ."""
        return self.inverse.matrix.T @ (chunk.Z * unexplained)

    def slope_influence(self, chunk: Chunk, U: Floats, x: Floats) -> Floats:
        """Give rows' influence on A x, which is (D - U) ZᵀK x if K inverts S_WZ."""
        return (chunk.D - U) * chunk.weighted((self.inverse.matrix @ x) @ chunk.Z)

    def spans(self, second: Floats) -> Bools:
        """Say whether the rows vary in every direction in which a target's W does.

        `second` holds second moments under the target, of columns whose last are W.
        """
        q = self.W.stop - self.W.start
        if np.all(self.inverse.rank == q):
            return np.array(True)
        onto_unseen = np.eye(q) - self.within[..., self.W, self.Z] @ self.inverse.matrix
        unseen_variance = np.trace(onto_unseen @ second[..., -q:, -q:], axis1=-2, axis2=-1)
        return unseen_variance < UNSEEN_VARIANCE

    @cached_property
    def roles(self) -> list[slice]:
        """Where D and each set of proxies stand among the working columns."""
        edges = accumulate((0, self.d, *self.widths))
        return [slice(start, stop) for start, stop in pairwise(edges)]

    @cached_property
    def D(self) -> slice:
        return self.roles[0]

    @property
    def W(self) -> slice:
        return self.roles[1]

    @property
    def n_shifted(self) -> int:
        """The number of sets in W."""
        return 1

    @property
    def Z(self) -> slice:
        return self.roles[-1]

    @cached_property
    def mean(self) -> Floats:
        """The mean, which counts as zero in a model with no constant."""
        return self.moments.mean if self.centred else np.zeros(self.moments.mean.shape)

    @cached_property
    def cov(self) -> Floats:
        return self.moments.cov if self.centred else self.moments.second

    @cached_property
    def shares(self) -> Floats:
        """Each level's share of the weight."""
        shares = self.moments.totals / self.moments.total[..., None]
        return np.where(shares > EMPTY_SHARE, shares, 0.0)

    @cached_property
    def level_means(self) -> Floats:
        """Each level's mean, measured from `mean`."""
        if not self.has_factor:
            return np.zeros(self.moments.sums.shape)
        present = self.shares[..., None] > 0
        totals = np.where(present, self.moments.totals[..., None], 1.0)
        means = self.moments.sums / totals - self.mean[..., None, :]
        return np.where(present, means, 0.0)

    @cached_property
    def within(self) -> Floats:
        """The covariance within levels."""
        if not self.has_factor:
            return self.cov
        between = transposed(self.level_means * self.shares[..., None]) @ self.level_means
        return self.cov - between - self.unlisted / self.moments.total[..., None, None]

    @cached_property
    def S(self) -> Floats:
        """S_DD, the covariance of D."""
        return self.cov[..., self.D, self.D]

    @cached_property
    def A(self) -> Floats:
        """The slopes of D on W."""
        return self.within[..., self.D, self.Z] @ self.inverse.matrix

    @cached_property
    def between(self) -> Floats:
        """The covariance of D's level means."""
        return self.S - self.within[..., self.D, self.D]

    @cached_property
    def penalty(self) -> Floats:
        """The matrix of the penalty vᵀLv, made symmetric."""
        L = self.between + self.A @ self.within[..., self.W, self.D]
        return (L + transposed(L)) / 2

    @cached_property
    def fit_cov(self) -> Floats:
        """The covariance of U."""
        return self.between + self.A @ self.within[..., self.W, self.W] @ transposed(self.A)

    @cached_property
    def n_anchors(self) -> int:
        """The dimension of the anchors' span, the constant aside."""
        dimension = int(self.inverse.rank)
        if self.has_factor:
            n_levels = int(np.count_nonzero(self.shares))
            dimension += n_levels - 1 if self.centred else n_levels
        return dimension

    def with_regressors_rotated(self, rotation: Floats) -> Self:
        """Give the projection of the working columns times a matrix that changes only X."""
        rotated = replace(self, moments=self.moments.transformed(rotation))
        # The proxies stay as they are, so the cached K still holds.
        vars(rotated)["inverse"] = self.inverse
        return rotated

    def merged(self, levels: Ints) -> Self:
        """Give the same projection from moments that list only these levels."""
        merged = replace(self, moments=self.moments.merged(levels))
        return replace(merged, unlisted=(merged.within - self.within) * self.moments.total)

    def chunk(self, block: Floats, levels: Ints | None, weights: Floats | None) -> Chunk:
        """Split centred working columns by role. This overwrites `block`."""
        level_fit = None
        if levels is not None:
            means = self.level_means.take(levels, axis=0).T
            block[self.d :] -= means[self.d :]
            level_fit = np.ascontiguousarray(means[self.D])
        return Chunk(
            D=block[self.D],
            W=block[self.W],
            Z=block[self.Z],
            level_fit=level_fit,
            levels=levels,
            weights=weights,
        )

    def level_noise(self, chunk: Chunk, e: Floats, f: Floats) -> list[RowProduct]:
        """Give the noise in the levels' means of two residuals, less that in their overall mean."""
        if chunk.levels is None:
            return []
        on_level_mean = e / chunk.by_level(self.shares)
        noise = [RowProduct(on_level_mean[None], f[None], strata=chunk.levels)]
        if self.centred:
            noise.append(RowProduct(-e[None], f[None]))
        return noise


def pseudo_inverse(matrix: Floats, symmetric: bool) -> tuple[Floats, Ints]:
    """Invert each matrix of a stack in the directions that are not absent, and count those."""
    if symmetric:
        values, left = np.linalg.eigh(matrix)
        right = left
    else:
        left, values, right = np.linalg.svd(matrix)
        right = transposed(right)
    present = values > ABSENT
    reciprocal = 1 / np.where(present, values, np.inf)
    inverse = (right * reciprocal[..., None, :]) @ transposed(left)
    return inverse, present.sum(axis=-1)
