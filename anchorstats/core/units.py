"""Moments by unit (a row, a cluster or a fold), for resampling and cross-validation."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from anchorstats.core.caching import cached_property
from anchorstats.core.moments import Moments
from anchorstats.core.rows import Floats, Ints, add_by_code, transposed

# The most numbers that a batch of resamples, or the table of units' products, may hold.
BATCH_CELLS = 4_000_000


@dataclass(frozen=True)
class Units:
    """Working columns with each row assigned to a unit.

    `block` has one row of the data in each column, under a leading row of ones. `codes=None` makes
    each row its own unit. `lift` is what `absorbed_lift` returns.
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
    ) -> "Units":
        n = columns.shape[1]
        weights = np.ones(n) if weights is None else weights
        if count is None:
            count = n if codes is None else int(codes.max()) + 1
        return cls(np.vstack([np.ones(n), columns]), weights, levels, n_levels, codes, count)

    @property
    def cells_per_draw(self) -> int:
        """Roughly how many numbers it takes to solve for one set of moments."""
        return len(self.block) * (8 * len(self.block) + 6 * self.n_levels)

    def parts(self, start: int, stop: int) -> Moments:
        """Give the moments that each unit from `start` to `stop` contributes."""
        if self.codes is None:
            rows, owner = np.arange(start, stop), np.arange(stop - start)
        else:
            order, edges = self._sorted
            rows = order[edges[start] : edges[stop]]
            owner = self.codes[rows] - start
        right = self.block[:, rows].T
        left = right * self.weights[rows, None]
        if self.lift is not None:
            right = right + self.lift[:, rows].T
        if self.codes is None:
            cross = left[:, :, None] * right[:, None, :]
        else:
            cuts = edges[start : stop + 1] - edges[start]
            cross = np.empty((stop - start, len(self.block), len(self.block)))
            for unit in range(stop - start):
                span = slice(cuts[unit], cuts[unit + 1])
                np.matmul(left[span].T, right[span], out=cross[unit])
        by_level: Floats | None = None
        if self.levels is not None:
            by_level = np.zeros((len(self.block), (stop - start) * self.n_levels))
            add_by_code(by_level, owner * self.n_levels + self.levels[rows], left.T)
            by_level = by_level.T.reshape(stop - start, self.n_levels, -1)
        return self._moments((cross + transposed(cross)) / 2, by_level)

    def weighted(self, counts: Floats) -> Moments:
        """Give the moments with unit j counted `counts[i, j]` times, for each i."""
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

    def _moments(self, cross: Floats, by_level: Floats | None) -> Moments:
        by_level = cross[:, :1] if by_level is None else by_level
        origin = np.zeros(len(self.block) - 1)
        return Moments(
            len(self.weights), origin, by_level[..., 0], by_level[..., 1:], cross[:, 1:, 1:]
        )

    @cached_property
    def _sorted(self) -> tuple[Ints, Ints]:
        """The rows in order of unit, and where each unit starts."""
        assert self.codes is not None
        order = np.argsort(self.codes, kind="stable")
        return order, np.searchsorted(self.codes[order], np.arange(self.count + 1))

    @cached_property
    def _products(self) -> Floats | None:
        """Each unit's cross-products, if they fit in memory: then a draw is one dot product."""
        i, j = np.triu_indices(len(self.block))
        if self.count * len(i) > 2 * BATCH_CELLS:
            return None
        if self.codes is None:
            return (self.block[i] * self.weights * self.block[j]).T
        parts = replace(self, levels=None).parts(0, self.count)
        return np.hstack(
            [parts.totals, parts.sums[:, 0], parts.cross[:, i[i > 0] - 1, j[i > 0] - 1]]
        )

    @cached_property
    def _level_tables(self) -> list[sparse.csr_array]:
        """For each column, its sums by level and unit."""
        codes = np.arange(self.count) if self.codes is None else self.codes
        shape = (self.n_levels, self.count)
        return [
            sparse.csr_array((column * self.weights, (self.levels, codes)), shape=shape)
            for column in self.block
        ]


def absorbed_lift(units: Units, absorbed: Ints) -> Floats:
    """Say how each demeaned row changes when its level's mean is taken without its own unit.

    A unit takes Σ w x (x + lift)ᵀ out of the demeaned cross-products, and its rows, as the other
    units would demean them, are x + lift. A level that lies within one unit has no lift.
    """
    codes = np.arange(units.count) if units.codes is None else units.codes
    _, first, cells = np.unique(
        absorbed * units.count + codes, return_index=True, return_inverse=True
    )
    sums = np.zeros((len(units.block), len(first)))
    add_by_code(sums, cells, units.block * units.weights)
    whole = np.bincount(absorbed, units.weights)[absorbed[first]]
    rest = whole - sums[0]
    sums /= np.where(rest > 1e-12 * whole, rest, np.inf)
    sums[0] = 0.0
    return sums[:, cells]
