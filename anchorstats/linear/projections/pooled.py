"""The projection on the scores that any number of proxy sets have in common."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from anchorstats.covariance.estimator import RowProduct
from anchorstats.errors import DataError, counted, quoted
from anchorstats.linear.projections.base import Chunk, Inverse, Projection, RowInfluence
from anchorstats.numerics.arrays import Bools, Floats, transposed
from anchorstats.numerics.whitening import ABSENT

# Eigenvalues that are closer than this count as equal.
TIE = 1e-8


class Eigen(NamedTuple):
    """The solutions of S_PP e = μ B e, from the largest μ, and the projector on B's span."""

    values: Floats
    vectors: Floats
    span: Floats


@dataclass(frozen=True, eq=False)
class PooledProjection(Projection):
    """W and Z are both P, the k sets stacked, and K = E G⁻¹ Eᵀ.

    B is S_PP without the blocks between sets. E holds the `rank` leading solutions of
    S_PP e = μ B e, and G = diag k (μ - 1)/(k - 1) bounds the signal covariance of the scores EᵀP
    from below. The default rank is the narrowest set's width.
    """

    rank: int | None = None

    @property
    def kind(self) -> Callable[..., Projection]:
        return partial(PooledProjection, rank=self.n_scores)

    @property
    def W(self) -> slice:
        return slice(self.d, self.roles[-1].stop)

    Z = W

    @property
    def n_shifted(self) -> int:
        return len(self.widths)

    @property
    def n_scores(self) -> int:
        return self.rank or min(self.widths)

    @cached_property
    def sets(self) -> list[slice]:
        """Where each set stands in P."""
        return [slice(role.start - self.d, role.stop - self.d) for role in self.roles[1:]]

    @cached_property
    def eigen(self) -> Eigen:
        S = self.within[..., self.W, self.W]
        white, span = np.zeros(S.shape), np.zeros(S.shape)
        for own in self.sets:
            values, vectors = np.linalg.eigh(S[..., own, own])
            vectors = vectors * (values > ABSENT)[..., None, :]
            white[..., own, own] = vectors / np.sqrt(np.maximum(values, ABSENT))[..., None, :]
            span[..., own, own] = vectors @ transposed(vectors)
        values, vectors = np.linalg.eigh(transposed(white) @ S @ white)
        return Eigen(values[..., ::-1], white @ vectors[..., ::-1], span)

    @cached_property
    def signal(self) -> Floats:
        """The diagonal of G."""
        k = len(self.widths)
        return k * (np.maximum(self.eigen.values[..., : self.n_scores], 1 + TIE) - 1) / (k - 1)

    @property
    def reliabilities(self) -> Floats:
        """The share of each score's variance that is signal."""
        return np.minimum(self.signal / self.eigen.values[..., : self.n_scores], 1.0)

    @cached_property
    def inverse(self) -> Inverse:
        (values, vectors, span), r = self.eigen, self.n_scores
        # A resample that lacks a level of a factor in every set has one score fewer.
        absent = [(1 - span.diagonal(0, -2, -1)[..., own]).sum(axis=-1) for own in self.sets]
        rank = np.maximum(r - np.rint(np.min(absent, axis=0)).astype(int), 1)
        least, next_ = (np.take_along_axis(values, rank[..., None] - i, -1)[..., 0] for i in (1, 0))
        weights = (np.arange(r) < rank[..., None]) / self.signal
        matrix = vectors[..., :r] * weights[..., None, :] @ transposed(vectors[..., :r])
        return Inverse(matrix, rank, (least > 1 + TIE) & (least > next_ + TIE))

    def signal_cov(self) -> Floats:
        """B E G Eᵀ B, where B is the identity in working coordinates."""
        E = self.eigen.vectors[:, : self.n_scores]
        return E * self.signal @ E.T

    def spans(self, second: Floats) -> Bools:
        p = sum(self.widths)
        return np.trace((np.eye(p) - self.eigen.span) @ second[..., -p:, -p:], 0, -2, -1) < 1e-8

    def check(self, names: tuple[tuple[str, ...], ...]) -> None:
        r, columns = self.n_scores, quoted(dict.fromkeys(sum(names, ())))
        if r >= sum(self.widths) or not self.eigen.values[r - 1] > 1 + TIE:
            shared = int((self.eigen.values > 1 + TIE).sum())
            raise DataError(
                f"The sets of proxies {columns} have {counted(shared, 'direction')} in common, "
                f"which is under their `rank` of {r}. Lower `rank`, or drop the columns that no "
                "other set is correlated with."
            )
        if not self.inverse.identified:
            raise DataError(
                f"Scores {r} and {r + 1} of the proxies {columns} are equally reliable, so a "
                f"`rank` of {r} cannot choose between them. Raise `rank`."
            )

    def penalty_influence(self, chunk: Chunk, v: Floats, r: Floats) -> RowInfluence:
        """D s + S_DP (K P r + dK S_PD v). The noise is tr Cov(K P e, P e), where e = r - s."""
        s, KP = chunk.fit(v, self.A, chunk.W), self.inverse.matrix @ chunk.W
        loadings = self.within[self.D, self.W]
        terms = KP * r + self._inverse_influence(chunk, v @ loadings)
        return RowInfluence(s, loadings, terms, r, [RowProduct(KP * (r - s), chunk.W * (r - s))])

    def exposure_influence(self, chunk: Chunk, v: Floats, unexplained: Floats) -> Floats:
        """K P r + dK S_PD v."""
        own = self.inverse.matrix @ chunk.W * chunk.weighted(v @ chunk.D)
        return own + self._inverse_influence(chunk, v @ self.within[self.D, self.W])

    def slope_influence(self, chunk: Chunk, U: Floats, x: Floats) -> Floats:
        """D PᵀK x + S_DP dK x."""
        own = chunk.D * chunk.weighted(self.inverse.matrix @ x @ chunk.W)
        return own + self.within[self.D, self.W] @ self._inverse_influence(chunk, x)

    def _inverse_influence(self, chunk: Chunk, x: Floats) -> Floats:
        """Give dK x, where dK = Σ e_j e_kᵀ ([f]_jk e_jᵀ dS_PP e_k - [μf]_jk e_jᵀ dB e_k).

        A row adds P Pᵀ to S_PP, and its diagonal blocks to B.
        """
        E = self.eigen.vectors
        on_S, on_B = (differences * (x @ E) for differences in self._divided_differences)
        parts = [E[own].T @ chunk.W[own] for own in self.sets]
        scores = np.sum(parts, axis=0)
        effects = scores * (on_S @ scores) - sum(part * (on_B @ part) for part in parts)
        return chunk.weighted(E @ effects)

    @cached_property
    def _divided_differences(self) -> tuple[Floats, Floats]:
        """[f] and [μf], where f is 1/G for the kept μ and 0 for the rest.

        Between kept μ both have one closed form, which also holds where they tie.
        """
        values, r, k = self.eigen.values, self.n_scores, len(self.widths)
        f, gaps = 1 / self.signal, values[:r, None] - values[r:]
        differences = np.zeros((2, len(values), len(values)))
        differences[:, :r, :r] = -np.outer(f, f) * k / (k - 1)
        differences[:, :r, r:] = np.array([f, values[:r] * f])[..., None] / gaps
        differences[:, r:, :r] = transposed(differences[:, :r, r:])
        return differences[0], differences[1]
