"""Weighted sums and cross-products, which are all that an estimate needs."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from anchorstats.numerics.arrays import ROUNDING, Floats, Ints, add_by_code, outer, transposed
from anchorstats.numerics.rows import Rows

# Writes the columns of one chunk into the rows of a buffer.
Reader = Callable[[Rows, slice, Floats], None]
MemoryOrder = Literal["C", "F"]

# The origin is the median of at most this many rows. It only needs to be among the typical values.
ORIGIN_SAMPLE = 33
# Up to this many regressors, copying column by column is quick whatever their order in memory.
FEW_REGRESSORS = 8


@dataclass(frozen=True)
class Moments:
    """Sums over rows of w, of w x and of w x xᵀ, where x is the row less `origin`.

    `totals` and `sums` have one entry for each level of the unexpanded factor, and a single entry
    without one. Leading axes, if any, run over resamples or folds.
    """

    count: int
    origin: Floats
    totals: Floats
    sums: Floats
    cross: Floats

    @cached_property
    def total(self) -> Floats:
        return self.totals.sum(axis=-1)

    @cached_property
    def sum(self) -> Floats:
        return self.sums.sum(axis=-2)

    @cached_property
    def mean(self) -> Floats:
        """The mean, measured from the origin."""
        return self.sum / self.total[..., None]

    @cached_property
    def second(self) -> Floats:
        """The mean cross-product about the origin."""
        return self.cross / self.total[..., None, None]

    @cached_property
    def cov(self) -> Floats:
        return self.second - outer(self.mean, self.mean)

    def moved(self, step: Floats) -> "Moments":
        """Measure the same rows from `origin + step`."""
        sums = self.sums - self.totals[..., None] * step
        cross = self.cross - outer(self.sum, step) - outer(step, sums.sum(axis=-2))
        return Moments(self.count, self.origin + step, self.totals, sums, cross)

    def transformed(self, matrix: Floats) -> "Moments":
        """Give the moments of `(row - origin) @ matrix`."""
        cross = matrix.T @ self.cross @ matrix
        cross = (cross + transposed(cross)) / 2
        return Moments(
            count=self.count,
            origin=np.zeros(matrix.shape[1]),
            totals=self.totals,
            sums=self.sums @ matrix,
            cross=cross,
        )

    def merged(self, levels: Ints) -> "Moments":
        """Keep some levels, and merge all the others into a last one."""
        kept_totals = self.totals[levels]
        kept_sums = self.sums[levels]
        totals = np.append(kept_totals, self.total - kept_totals.sum())
        sums = np.vstack([kept_sums, self.sum - kept_sums.sum(axis=0)])
        return replace(self, totals=totals, sums=sums)

    def without_rounding(self) -> "Moments":
        """Make constant each column that differs from its origin by rounding alone."""
        lengths = np.sqrt(np.abs(self.cross.diagonal(axis1=-2, axis2=-1)))
        constant = lengths < ROUNDING * np.abs(self.origin) * np.sqrt(self.total)[..., None]
        if not constant.any():
            return self
        sums = np.where(constant[..., None, :], 0.0, self.sums)
        cross = np.where(constant[..., None, :] | constant[..., :, None], 0.0, self.cross)
        return replace(self, sums=sums, cross=cross)

    def __add__(self, other: "Moments") -> "Moments":
        if not self.count:
            return other
        if not other.count:
            return self
        other = other.moved(self.origin - other.origin)
        joined = Moments(
            count=self.count + other.count,
            origin=self.origin,
            totals=self.totals + other.totals,
            sums=self.sums + other.sums,
            cross=self.cross + other.cross,
        )
        return joined.without_rounding()

    def __sub__(self, part: "Moments") -> "Moments":
        """Take out a stack of parts that share this origin. `count` stays that of the whole."""
        return Moments(
            count=self.count,
            origin=self.origin,
            totals=self.totals - part.totals,
            sums=self.sums - part.sums,
            cross=self.cross - part.cross,
        )


def accumulate(rows: Rows, read: Reader, origin: Floats, order: MemoryOrder = "C") -> Moments:
    """Sum the columns that `read` makes, chunk by chunk, in a buffer of this memory order.

    A column of ones is put first, so that one product gives the total weight, the sums and the
    cross-products.
    """
    size = len(origin) + 1
    cross = np.zeros((size, size))
    by_level = np.zeros((size, rows.n_levels))
    buffer = None
    for span in rows.spans():
        if buffer is None:
            # No later chunk is longer than the first.
            buffer = np.empty((size, span.stop), order=order)
        block = buffer[:, : span.stop - span.start]
        block[0] = 1.0
        read(rows, span, block[1:])
        if rows.levels is not None:
            weighted = block if rows.weights is None else block * rows.weights[span]
            add_by_code(by_level, rows.levels[span], weighted)
        if rows.weights is not None:
            block *= np.sqrt(rows.weights[span])
        cross += block @ block.T
    if rows.levels is None:
        by_level = cross[:, :1]
    return Moments(
        count=len(rows),
        origin=origin,
        totals=by_level[0],
        sums=by_level[1:].T,
        cross=cross[1:, 1:],
    )


def raw_moments(rows: Rows) -> Moments:
    """Sum the columns as given, each shifted by a middling value of its own.

    The shift prevents cancellation. Since it is a value that occurs, a constant column comes out
    with a variance of exactly zero. So does one that is constant but for rounding.
    """
    origin = _middling_values(rows)

    def read(rows: Rows, span: slice, out: Floats) -> None:
        start = 0
        for block in rows.blocks:
            stop = start + block.shape[1]
            np.subtract(block[span].T, origin[start:stop, None], out=out[start:stop])
            start = stop

    # Squares that overflow are refused later, with the name of their column.
    with np.errstate(over="ignore", invalid="ignore"):
        moments = accumulate(rows, read, origin, _quickest_order(rows))
        return moments.without_rounding()


def _middling_values(rows: Rows) -> Floats:
    """Give each column's median over a few evenly spaced rows."""
    if not len(rows):
        return np.zeros(rows.width)
    step = len(rows) // ORIGIN_SAMPLE + 1
    sample = np.concatenate([block[::step] for block in rows.blocks], axis=1)
    sample.sort(axis=0)
    return sample[len(sample) // 2]


def _quickest_order(rows: Rows) -> MemoryOrder:
    """Lay the buffer out as the regressors are, unless sums by level must read it by column."""
    is_wide = rows.regressors.shape[1] > FEW_REGRESSORS
    if is_wide and rows.regressors.flags.c_contiguous and rows.levels is None:
        return "F"  # The buffer is transposed, so this keeps each row of data together.
    return "C"
