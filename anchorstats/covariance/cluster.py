"""The clustered covariance, in one way or in two (Cameron, Gelbach and Miller, 2011)."""

import numpy as np

from anchorstats.covariance.sampling_error import Dependence
from anchorstats.covariance.sandwich import Sandwich, pair_keys
from anchorstats.errors import DataError
from anchorstats.fixed_effects.demeaning import FixedEffects
from anchorstats.numerics.arrays import Ints
from anchorstats.numerics.rows import Rows


class Cluster(Sandwich):
    """G/(G - 1) (n - 1)/(n - k) Σ q qᵀ / n² over the G clusters' summed scores q.

    For two ways it is the sum of both, less that of their intersection.
    """

    name = "cluster"
    keywords = ("groups",)
    required = "groups"
    is_additive = True

    def groupings(self, rows: Rows) -> list[Ints]:
        return [*rows.keys, pair_keys(*rows.keys)] if len(rows.keys) > 1 else [*rows.keys]

    def scales(self, n: int, k: int, sizes: list[int]) -> list[float]:
        if min(sizes) < 2:
            raise DataError("The clusters' column has one value. Clustering needs at least two.")
        # The third grouping, if there is one, is the intersection of two ways.
        signed = zip((1, 1, -1), sizes, strict=False)
        return [sign * size / (size - 1) * (n - 1) / (n - k) for sign, size in signed]

    def dependence(self, sizes: list[int]) -> Dependence:
        return Dependence(n_groups=tuple(sizes[:2]))

    def uncounted(self, effects: FixedEffects | None) -> int:
        """Count a factor of fixed effects that is nested in the clusters as one constant."""
        if effects is None:
            return 0
        factors = effects.factors
        is_nested = np.zeros(len(factors), dtype=bool)
        for clusters in self.row_keys.keys:
            is_nested |= [levels.all() for levels in factors.split(factors.nested_in(clusters))]
        n_levels = np.array([levels.sum() for levels in factors.split(effects.estimated)])
        return int((n_levels[is_nested] - 1).sum())

    def describe(self, dependence: Dependence) -> str:
        return f"clustered by {self.list_clusters(dependence)}"
