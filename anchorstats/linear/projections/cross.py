"""The projection on one set of proxies, with a second set as its instruments."""

from functools import cached_property

import numpy as np

from anchorstats.covariance.estimator import RowProduct
from anchorstats.errors import DataError, quoted
from anchorstats.linear.projections.base import (
    Chunk,
    Inverse,
    Projection,
    RowInfluence,
    pseudo_inverse,
)
from anchorstats.numerics.arrays import Floats
from anchorstats.numerics.whitening import ABSENT, inverse_root


class CrossProjection(Projection):
    """W and Z are the two sets, and K = S_WZ⁻¹."""

    is_indefinite = True

    @cached_property
    def inverse(self) -> Inverse:
        matrix, rank = pseudo_inverse(self.within[..., self.W, self.Z], symmetric=False)
        identified = np.ones(rank.shape, dtype=bool)
        if (rank < self.widths[0]).any():
            for role in (self.W, self.Z):
                own = pseudo_inverse(self.within[..., role, role], symmetric=True)[1]
                identified = identified & (own == rank)
        return Inverse(matrix, rank, identified)

    def penalty_influence(self, chunk: Chunk, v: Floats, r: Floats) -> RowInfluence:
        """[D (s + t) + U f + V e] / 2, where e = r - s. The noise is tr Cov(KᵀZ e, W f).

        V is the fit of D with the two sets swapped, t = vᵀV and f = r - t.
        """
        swapped = self.within[self.D, self.W] @ self.inverse.matrix.T
        s, t = chunk.fit(v, self.A, chunk.W), chunk.fit(v, swapped, chunk.Z)
        e, f = r - s, r - t
        Wf, Ze = np.split(terms := np.vstack([chunk.W * f, chunk.Z * e]), 2)
        noise = [RowProduct(self.inverse.matrix.T @ Ze, Wf), *self.level_noise(chunk, e, f)]
        loadings = np.hstack([self.A, swapped]) / 2
        if chunk.level_fit is None:
            return RowInfluence((s + t) / 2, loadings, terms, r, noise)
        terms = loadings @ terms + chunk.level_fit * ((e + f) / 2)
        return RowInfluence((s + t) / 2, None, terms, r, noise)

    def check(self, names: tuple[tuple[str, ...], ...]) -> None:
        first, second = map(quoted, names)
        if self.widths[0] != self.widths[1]:
            raise DataError(
                f"The two sets of proxies need equally many columns that vary independently, but "
                f"there are {self.widths[0]} in {first} and {self.widths[1]} in {second}. "
                "`PooledProxyAnchorRegression` takes sets of any widths."
            )
        if not self.inverse.identified:
            raise DataError(
                f"The proxies {first} and the second proxies {second} are uncorrelated in some "
                "direction, so they do not measure the same anchors. Drop the columns that have no "
                "counterpart."
            )

    def signal_cov(self) -> Floats | None:
        """Solve S_DW = A G by least squares on the whitened D."""
        S = self.within[self.D, self.D]
        spread = np.sqrt(np.maximum(S.diagonal(), 1e-300))
        white = (inverse_root(S / spread / spread[:, None]) / spread[:, None]).T
        G, _, rank, _ = np.linalg.lstsq(white @ self.A, white @ self.within[self.D, self.W], 1e-10)
        G = (G + G.T) / 2
        is_definite = (np.linalg.eigvalsh(G) > ABSENT).sum() == rank == self.inverse.rank
        return G if is_definite else None

    def strength(self, df: int) -> float:
        """Compute Cragg and Donald's df/q · ρ²/(1 - ρ²), with ρ the least canonical correlation.

        Columns in both sets are partialled out, so they are not among the q correlations.
        """
        W, Z, within = self.W, self.Z, self.within
        cross = inverse_root(within[W, W]).T @ within[W, Z] @ inverse_root(within[Z, Z])
        squares = np.linalg.svd(cross, compute_uv=False) ** 2
        squares = squares[squares < 1 - 1e-10]
        if not len(squares):
            return np.inf
        return float(df / len(squares) * squares.min() / (1 - squares.min()))
