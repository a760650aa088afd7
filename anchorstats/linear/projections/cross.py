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
from anchorstats.linear.scaling import whitener_in_any_units
from anchorstats.numerics.arrays import Floats
from anchorstats.numerics.whitening import ABSENT, inverse_root

# A squared canonical correlation above this comes from a column that is in both sets.
SAME_COLUMN = 1 - 1e-10


class CrossProjection(Projection):
    """W and Z are the two sets, and K = S_WZ⁻¹."""

    is_indefinite = True

    @cached_property
    def inverse(self) -> Inverse:
        matrix, rank = pseudo_inverse(self.within[..., self.W, self.Z], symmetric=False)
        identified = np.ones(rank.shape, dtype=bool)
        if (rank < self.widths[0]).any():
            # A direction may be absent from S_WZ only if neither set varies in it.
            for role in (self.W, self.Z):
                _, own_rank = pseudo_inverse(self.within[..., role, role], symmetric=True)
                identified = identified & (own_rank == rank)
        return Inverse(matrix, rank, identified)

    def penalty_influence(self, chunk: Chunk, v: Floats, r: Floats) -> RowInfluence:
        """[D (s + t) + U f + V e] / 2, where e = r - s. The noise is tr Cov(KᵀZ e, W f).

        V is the fit of D with the two sets swapped, t = vᵀV and f = r - t.
        """
        swapped_slopes = self.within[self.D, self.W] @ self.inverse.matrix.T
        s = chunk.fit(v, self.A, chunk.W)
        t = chunk.fit(v, swapped_slopes, chunk.Z)
        e = r - s
        f = r - t
        Wf = chunk.W * f
        Ze = chunk.Z * e
        noise = [RowProduct(self.inverse.matrix.T @ Ze, Wf), *self.level_noise(chunk, e, f)]
        along_D = (s + t) / 2
        loadings = np.hstack([self.A, swapped_slopes]) / 2
        terms = np.vstack([Wf, Ze])
        if chunk.level_fit is None:
            return RowInfluence(along_D, loadings=loadings, terms=terms, on_mean=r, noise=noise)
        terms = loadings @ terms + chunk.level_fit * ((e + f) / 2)
        return RowInfluence(along_D, loadings=None, terms=terms, on_mean=r, noise=noise)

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
        white = whitener_in_any_units(self.within[self.D, self.D]).T
        S_DW = self.within[self.D, self.W]
        G, _, rank, _ = np.linalg.lstsq(white @ self.A, white @ S_DW, rcond=ABSENT)
        G = (G + G.T) / 2
        n_positive = np.count_nonzero(np.linalg.eigvalsh(G) > ABSENT)
        is_definite = n_positive == rank == self.inverse.rank
        return G if is_definite else None

    def strength(self, df: int) -> float:
        """Compute Cragg and Donald's df/q · ρ²/(1 - ρ²), with ρ the least canonical correlation.

        Columns in both sets are partialled out, so they are not among the q correlations.
        """
        white_W = inverse_root(self.within[self.W, self.W])
        white_Z = inverse_root(self.within[self.Z, self.Z])
        cross = white_W.T @ self.within[self.W, self.Z] @ white_Z
        squares = np.linalg.svd(cross, compute_uv=False) ** 2
        squares = squares[squares < SAME_COLUMN]
        if len(squares) == 0:
            return np.inf
        least = squares.min()
        return float(df / len(squares) * least / (1 - least))
