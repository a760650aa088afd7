"""The least-squares projection on one set of anchors or proxies."""

from functools import cached_property

import numpy as np

from anchorstats.covariance.estimator import RowProduct
from anchorstats.linear.projections.base import (
    Chunk,
    Inverse,
    Projection,
    RowInfluence,
    pseudo_inverse,
)
from anchorstats.numerics.arrays import Floats


class AnchorProjection(Projection):
    """Z is W itself, and K = S_WW⁻¹."""

    @cached_property
    def inverse(self) -> Inverse:
        matrix, rank = pseudo_inverse(self.within[..., self.W, self.W], symmetric=True)
        return Inverse(matrix, rank, identified=np.ones(rank.shape, dtype=bool))

    def penalty_influence(self, chunk: Chunk, v: Floats, r: Floats) -> RowInfluence:
        """D s + U e, where s = vᵀU and e = r - s. The noise is tr Cov(K W e, W e)."""
        s = chunk.fit(v, self.A, chunk.W)
        e = r - s
        We = chunk.W * e
        if chunk.level_fit is None:
            # Without a factor, W is white and K is the identity.
            return RowInfluence(
                along_D=s, loadings=self.A, terms=We, on_mean=r, noise=[RowProduct(We, We)]
            )
        noise = [RowProduct(self.inverse.matrix @ We, We), *self.level_noise(chunk, e, e)]
        terms = self.A @ We + chunk.level_fit * e
        return RowInfluence(along_D=s, loadings=None, terms=terms, on_mean=r, noise=noise)
