"""Moments by group of rows (a row, a cluster or a fold), for resampling and cross-validation."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import scipy

from anchorstats.fixed_effects.demeaning import FixedEffects
from anchorstats.linear.projections.base import Projection
from anchorstats.linear.scaling import whitener_in_any_units
from anchorstats.numerics.arrays import BATCH_CELLS, Bools, Floats, Ints, add_by_code, transposed
from anchorstats.numerics.moments import Moments

# Rows are multiplied in chunks of about this many numbers, which stay in the processor's cache.
CACHED_CELLS = 130_000
# A shorter chunk would not be worth the overhead of a call.
SHORTEST_CHUNK = 512
# A level with under this share of its weight outside a group lies in that group alone.
NO_OTHER_ROWS = 1e-12
# Moments that keep under this share of the variance in some direction have lost too many digits.
LEAST_KEPT_VARIANCE = 1e-6
# A matrix within this distance of the identity has no eigenvalue under 0.1, and needs no check.
NEAR_IDENTITY = 0.9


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
        size = len(self.block)
        n_levels = int(min(self.n_levels, most_levels))
        # Solving holds about eight square matrices at once, and six tables by level.
        return 8 * size * size + 6 * size * n_levels

    def rows_of(self, groups: slice) -> Ints:
        """Give the positions of some groups' rows, in order of group."""
        order, edges = self._sorted
        return order[edges[groups.start] : edges[groups.stop]]

    def parts(self, groups: slice, listed: Ints | None = None) -> Moments:
        """Give the moments that each of some groups contributes.

        `listed` holds the groups' levels in order, for moments that have merged all others.
        """
        rows = self.rows_of(groups)
        count = groups.stop - groups.start
        size = len(self.block)
        _, all_edges = self._sorted
        # Where each group starts among `rows`, and where the last one ends.
        edges = all_edges[groups.start : groups.stop + 1] - all_edges[groups.start]
        values = self.block[:, rows].T
        weighted = values * self.weights[rows, None]
        if self.lift is not None:
            values = values + self.lift[:, rows].T

        if self.codes is None:
            cross = weighted[:, :, None] * values[:, None, :]
        else:
            cross = np.empty((count, size, size))
            for group, (start, stop) in enumerate(pairwise(edges)):
                np.matmul(weighted[start:stop].T, values[start:stop], out=cross[group])
        cross = (cross + transposed(cross)) / 2
        if self.levels is None:
            return self._moments(cross, by_level=None)

        levels = self.levels[rows]
        n_levels = self.n_levels
        if listed is not None:
            levels = np.searchsorted(listed, levels)
            n_levels = len(listed) + 1
        group_of_row = np.repeat(np.arange(count), np.diff(edges))
        sums = np.zeros((size, count * n_levels))
        add_by_code(sums, group_of_row * n_levels + levels, weighted.T)
        return self._moments(cross, by_level=sums.T.reshape(count, n_levels, -1))

    def weighted(self, counts: Floats) -> Moments:
        """Give the moments with group j counted `counts[i, j]` times, for each i."""
        size = len(self.block)
        cross = np.zeros((len(counts), size, size))
        if self._products is not None:
            upper_triangles = counts @ self._products
            i, j = np.triu_indices(size)
            cross[:, i, j] = upper_triangles
            cross[:, j, i] = upper_triangles
        else:
            for total, own_counts in zip(cross, counts, strict=True):
                self._add_products(total, own_counts)
        if self.levels is None:
            return self._moments(cross, by_level=None)
        sums = [(table @ counts.T).T for table in self._level_tables]
        return self._moments(cross, by_level=np.stack(sums, axis=-1))

    def _add_products(self, total: Floats, counts: Floats) -> None:
        """Add the rows' cross-products to `total`, with each group counted so many times."""
        row_counts = counts if self.codes is None else counts[self.codes]
        roots = np.sqrt(self.weights * row_counts)
        step = max(SHORTEST_CHUNK, CACHED_CELLS // len(self.block))
        for start in range(0, len(roots), step):
            span = slice(start, start + step)
            scaled = self.block[:, span] * roots[span]
            total += scaled @ scaled.T

    def demeaned_by_others(self, effects: FixedEffects) -> "GroupedRows":
        """Note how each demeaned row changes when its level's mean is taken without its group.

        A group takes Σ w x (x + lift)ᵀ out of the demeaned cross-products, and its rows, as the
        other groups would demean them, are x + lift. A level within one group has no lift.
        This holds for one factor alone.
        """
        (levels,) = effects.factors.codes
        # A cell holds the rows that share a level and a group.
        cell_keys = levels * self.count + self.row_codes
        _, first_rows, cell_of_row = np.unique(cell_keys, return_index=True, return_inverse=True)
        sums = np.zeros((len(self.block), len(first_rows)))
        add_by_code(sums, cell_of_row, self.block * self.weights)
        level_of_cell = levels[first_rows]
        level_weight = np.bincount(levels, self.weights)[level_of_cell]
        weight_of_others = level_weight - sums[0]
        has_others = weight_of_others > NO_OTHER_ROWS * level_weight
        has_lift = has_others & effects.estimated[level_of_cell]
        # A demeaned level sums to zero, so the others' mean is minus the cell's sum over their
        # weight.
        lift = sums / np.where(has_lift, weight_of_others, np.inf)
        lift[0] = 0.0  # The row of ones is not demeaned.
        return replace(self, lift=lift[:, cell_of_row])

    def _moments(self, cross: Floats, by_level: Floats | None) -> Moments:
        """Read moments from products of `block`. Those with its row of ones are plain sums."""
        if by_level is None:
            by_level = cross[:, :1]
        return Moments(
            count=len(self.weights),
            origin=np.zeros(len(self.block) - 1),
            totals=by_level[..., 0],
            sums=by_level[..., 1:],
            cross=cross[:, 1:, 1:],
        )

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
        # The triangle's first row holds the total and the sums. The rest is that of `cross`.
        i, j = np.triu_indices(len(self.block) - 1)
        cross = parts.cross[:, i, j]
        return np.hstack([parts.totals, parts.sums[:, 0], cross])

    @cached_property
    def _level_tables(self) -> list["scipy.sparse.csr_array"]:
        """For each column, its sums by level and group."""
        where = (self.levels, self.row_codes)
        shape = (self.n_levels, self.count)
        return [
            scipy.sparse.csr_array((column * self.weights, where), shape=shape)
            for column in self.block
        ]


def lacks_precision(resampled: Projection, whole: Projection) -> Bools:
    """Mark the resamples that keep under a millionth of the variance in some direction.

    That happens when an outlier is left out. Their moments, in the whole's coordinates, have then
    lost too many digits to tell what is left from nothing.
    """
    lacking = np.zeros(len(resampled.cov), dtype=bool)
    for role in whole.roles:
        white = whitener_in_any_units(whole.cov[role, role])
        relative = white.T @ resampled.cov[:, role, role] @ white
        distance = np.linalg.norm(relative - np.eye(white.shape[1]), axis=(1, 2))
        far = distance > NEAR_IDENTITY
        least_kept = np.linalg.eigvalsh(relative[far]).min(axis=1, initial=1.0)
        lacking[far] |= least_kept < LEAST_KEPT_VARIANCE
    return lacking
