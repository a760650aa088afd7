"""Moments by group of rows (a row, a cluster or a fold), for resampling and cross-validation."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from anchorstats.fixed_effects.demeaning import FixedEffects
from anchorstats.linear.projections.base import Projection
from anchorstats.numerics.arrays import BATCH_CELLS, Bools, Floats, Ints, add_by_code, transposed
from anchorstats.numerics.moments import Moments
from anchorstats.numerics.whitening import inverse_root


@dataclass(frozen=True)
class GroupedRows:
    """Working columns with each row assigned to one of `count` groups.

    `block` has one row of the data in each column, under a leading row of ones. `codes=None` makes
    each row its own group. For `lift`, see `demeaned_by_others`.
    """

    block: Floats
    weights: Floats
    levels: Ints | None
    n_levels: int
    codes: Ints | None
    count: int
    lift: Floats | None = None

    @classmethod
    def of(
        cls,
        columns: Floats,
        weights: Floats | None = None,
        levels: Ints | None = None,
        n_levels: int = 1,
        codes: Ints | None = None,
        count: int | None = None,
    ) -> "GroupedRows":
        ones = np.ones(columns.shape[1])
        if count is None:
            count = len(ones) if codes is None else int(codes.max()) + 1
        weights = ones if weights is None else weights
        return cls(np.vstack([ones, columns]), weights, levels, n_levels, codes, count)

    @property
    def row_codes(self) -> Ints:
        return np.arange(self.count) if self.codes is None else self.codes

    def cells_per_draw(self, most_levels: float = np.inf) -> int:
        """Say roughly how many numbers it takes to solve for one set of moments."""
        return len(self.block) * (8 * len(self.block) + 6 * int(min(self.n_levels, most_levels)))

    def rows_of(self, groups: slice) -> Ints:
        """Give the positions of some groups' rows, in order of group."""
        order, edges = self._sorted
        return order[edges[groups.start] : edges[groups.stop]]

    def parts(self, groups: slice, listed: Ints | None = None) -> Moments:
        """Give the moments that each of some groups contributes.

        `listed` holds the groups' levels in order, for moments that have pooled all others.
        """
        rows, count, size = self.rows_of(groups), groups.stop - groups.start, len(self.block)
        cuts = self._sorted[1][groups.start : groups.stop + 1]
        right = self.block[:, rows].T
        left = right * self.weights[rows, None]
        if self.lift is not None:
            right = right + self.lift[:, rows].T
        if self.codes is None:
            cross = left[:, :, None] * right[:, None, :]
        else:
            cross = np.empty((count, size, size))
            for group, span in enumerate(map(slice, cuts[:-1] - cuts[0], cuts[1:] - cuts[0])):
                np.matmul(left[span].T, right[span], out=cross[group])
        by_level: Floats | None = None
        if self.levels is not None:
            levels, n_levels = self.levels[rows], self.n_levels
            if listed is not None:
                levels, n_levels = np.searchsorted(listed, levels), len(listed) + 1
            by_level = np.zeros((size, count * n_levels))
            owner = np.repeat(np.arange(count), np.diff(cuts))
            add_by_code(by_level, owner * n_levels + levels, left.T)
            by_level = by_level.T.reshape(count, n_levels, -1)
        return self._moments((cross + transposed(cross)) / 2, by_level)

    def weighted(self, counts: Floats) -> Moments:
        """Give the moments with group j counted `counts[i, j]` times, for each i."""
        size = len(self.block)
        cross = np.zeros((len(counts), size, size))
        if self._products is not None:
            i, j = np.triu_indices(size)
            cross[:, i, j] = cross[:, j, i] = counts @ self._products
        else:
            step = max(512, 130_000 // size)
            for total, draw in zip(cross, counts, strict=True):
                roots = np.sqrt(self.weights * (draw if self.codes is None else draw[self.codes]))
                for start in range(0, len(roots), step):
                    scaled = self.block[:, start : start + step] * roots[start : start + step]
                    total += scaled @ scaled.T
        by_level: Floats | None = None
        if self.levels is not None:
            by_level = np.stack([(table @ counts.T).T for table in self._level_tables], axis=-1)
        return self._moments(cross, by_level)

    def demeaned_by_others(self, effects: FixedEffects) -> "GroupedRows":
        """Note how each demeaned row changes when its level's mean is taken without its group.

        A group takes Σ w x (x + lift)ᵀ out of the demeaned cross-products, and its rows, as the
        other groups would demean them, are x + lift. A level within one group has no lift.
        This holds for one factor alone.
        """
        (levels,) = effects.factors.codes
        keys = levels * self.count + self.row_codes
        _, first, cells = np.unique(keys, return_index=True, return_inverse=True)
        sums = np.zeros((len(self.block), len(first)))
        add_by_code(sums, cells, self.block * self.weights)
        level = levels[first]
        whole = np.bincount(levels, self.weights)[level]
        rest = whole - sums[0]
        sums /= np.where((rest > 1e-12 * whole) & effects.estimated[level], rest, np.inf)
        sums[0] = 0.0
        return replace(self, lift=sums[:, cells])

    def _moments(self, cross: Floats, by_level: Floats | None) -> Moments:
        by_level = cross[:, :1] if by_level is None else by_level
        totals, sums, origin = by_level[..., 0], by_level[..., 1:], np.zeros(len(self.block) - 1)
        return Moments(len(self.weights), origin, totals, sums, cross[:, 1:, 1:])

    @cached_property
    def _sorted(self) -> tuple[Ints, Ints]:
        """The rows in order of group, and where each group starts."""
        order = np.argsort(self.row_codes, kind="stable")
        return order, np.searchsorted(self.row_codes[order], np.arange(self.count + 1))

    @cached_property
    def _products(self) -> Floats | None:
        """Each group's cross-products, if they fit in memory: then a draw is one dot product."""
        i, j = np.triu_indices(len(self.block))
        if self.count * len(i) > 2 * BATCH_CELLS:
            return None
        if self.codes is None:
            return (self.block[i] * self.weights * self.block[j]).T
        parts = replace(self, levels=None).parts(slice(0, self.count))
        cross = parts.cross[:, i[i > 0] - 1, j[i > 0] - 1]
        return np.hstack([parts.totals, parts.sums[:, 0], cross])

    @cached_property
    def _level_tables(self) -> list[Any]:
        """For each column, its sums by level and group."""
        where, shape = (self.levels, self.row_codes), (self.n_levels, self.count)
        return [scipy.sparse.csr_array((x * self.weights, where), shape=shape) for x in self.block]


def lacks_precision(resampled: Projection, whole: Projection) -> Bools:
    """Mark the resamples that keep under a millionth of the variance in some direction.

    That happens when an outlier is left out. Their moments, in the whole's coordinates, have then
    lost too many digits to tell what is left from nothing.
    """
    lacking = np.zeros(len(resampled.cov), dtype=bool)
    for role in whole.roles:
        spread = np.sqrt(np.maximum(whole.cov.diagonal()[role], 1e-300))
        white = inverse_root(whole.cov[role, role] / spread / spread[:, None]) / spread[:, None]
        relative = white.T @ resampled.cov[:, role, role] @ white
        far = np.linalg.norm(relative - np.eye(white.shape[1]), axis=(1, 2)) > 0.9
        lacking[far] |= np.linalg.eigvalsh(relative[far]).min(axis=1, initial=1.0) < 1e-6
    return lacking
