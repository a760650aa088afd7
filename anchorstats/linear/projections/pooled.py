"""The projection on the scores that any number of proxy sets have in common."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from anchorstats.covariance.estimator import RowProduct
from anchorstats.errors import DataError, counted, quoted
from anchorstats.linear.projections.base import (
    UNSEEN_VARIANCE,
    Chunk,
    Inverse,
    Projection,
    RowInfluence,
)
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
        # Once each set is white, B is the identity and the eigenproblem is an ordinary one.
        white = np.zeros(S.shape)
        span = np.zeros(S.shape)
        for own in self.sets:
            values, vectors = np.linalg.eigh(S[..., own, own])
            is_present = values > ABSENT
            vectors = np.where(is_present[..., None, :], vectors, 0.0)
            white[..., own, own] = vectors / np.sqrt(np.maximum(values, ABSENT))[..., None, :]
            span[..., own, own] = vectors @ transposed(vectors)
        values, vectors = np.linalg.eigh(transposed(white) @ S @ white)
        return Eigen(values[..., ::-1], white @ vectors[..., ::-1], span)

    @cached_property
    def signal(self) -> Floats:
        """The diagonal of G."""
        k = len(self.widths)
        # A μ of 1 means no signal. It is raised a little, so that G can be inverted.
        mu = np.maximum(self.eigen.values[..., : self.n_scores], 1 + TIE)
        return k * (mu - 1) / (k - 1)

    @property
    def reliabilities(self) -> Floats:
        """The share of each score's variance that is signal."""
        return np.minimum(self.signal / self.eigen.values[..., : self.n_scores], 1.0)

    @cached_property
    def inverse(self) -> Inverse:
        values, vectors, span = self.eigen
        # A resample that lacks a level of a factor in every set has one score fewer.
        missing = 1 - span.diagonal(axis1=-2, axis2=-1)
        missing_by_set = [missing[..., own].sum(axis=-1) for own in self.sets]
        n_lost = np.rint(np.min(missing_by_set, axis=0)).astype(int)
        rank = np.maximum(self.n_scores - n_lost, 1)

        is_kept = np.arange(self.n_scores) < rank[..., None]
        weights = np.where(is_kept, 1 / self.signal, 0.0)
        E = vectors[..., : self.n_scores]
        matrix = (E * weights[..., None, :]) @ transposed(E)

        last_kept = np.take_along_axis(values, rank[..., None] - 1, axis=-1)[..., 0]
        first_dropped = np.take_along_axis(values, rank[..., None], axis=-1)[..., 0]
        has_signal = last_kept > 1 + TIE
        stands_apart = last_kept > first_dropped + TIE
        return Inverse(matrix, rank, identified=has_signal & stands_apart)

    def signal_cov(self) -> Floats:
        """B E G Eᵀ B, where B is the identity in working coordinates."""
        E = self.eigen.vectors[:, : self.n_scores]
        return E * self.signal @ E.T

    def spans(self, second: Floats) -> Bools:
        p = sum(self.widths)
        onto_unseen = np.eye(p) - self.eigen.span
        unseen_variance = np.trace(onto_unseen @ second[..., -p:, -p:], axis1=-2, axis2=-1)
        return unseen_variance < UNSEEN_VARIANCE

    def check(self, names: tuple[tuple[str, ...], ...]) -> None:
        r = self.n_scores
        columns = quoted(dict.fromkeys(name for own in names for name in own))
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
        s = chunk.fit(v, self.A, chunk.W)
        e = r - s
        KP = self.inverse.matrix @ chunk.W
        S_DP = self.within[self.D, self.W]
        terms = KP * r + self._inverse_influence(chunk, v @ S_DP)
        noise = [RowProduct(KP * e, chunk.W * e)]
        return RowInfluence(along_D=s, loadings=S_DP, terms=terms, on_mean=r, noise=noise)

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
        of_f, of_mu_f = self._divided_differences
        x_scores = x @ E
        on_S = of_f * x_scores
        on_B = of_mu_f * x_scores
        # Each set's part of the rows' scores EᵀP.
        parts = [E[own].T @ chunk.W[own] for own in self.sets]
        scores = np.sum(parts, axis=0)
        through_S = scores * (on_S @ scores)
        through_B = sum(part * (on_B @ part) for part in parts)
        return chunk.weighted(E @ (through_S - through_B))

    @cached_property
    def _divided_differences(self) -> tuple[Floats, Floats]:
        """[f] and [μf], where f is 1/G for the kept μ and 0 for the rest.

        The divided difference [g]_jk is (g_j - g_k)/(μ_j - μ_k). Between two kept μ, those of f
        and of μf have the same closed form, which also holds where the μ tie.
        """
        mu = self.eigen.values
        r = self.n_scores
        k = len(self.widths)
        f = 1 / self.signal
        between_kept = -np.outer(f, f) * k / (k - 1)
        gaps = mu[:r, None] - mu[r:]

        def differences(kept_values: Floats) -> Floats:
            matrix = np.zeros((len(mu), len(mu)))
            matrix[:r, :r] = between_kept
            matrix[:r, r:] = kept_values[:, None] / gaps
            matrix[r:, :r] = matrix[:r, r:].T
            return matrix

        return differences(f), differences(mu[:r] * f)
