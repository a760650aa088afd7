"""Working coordinates, in which the columns are centred and uncorrelated."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from anchorstats.numerics.arrays import Floats
from anchorstats.numerics.moments import Moments, accumulate
from anchorstats.numerics.rows import Rows


@dataclass(frozen=True)
class AffineMap:
    """The map from one role's columns to `(row - origin) @ matrix - offset`.

    The origin is a value of the data and the offset is small. Kept apart, they centre a column
    near 1e9 without rounding its mean.
    """

    origin: Floats
    matrix: Floats
    offset: Floats

    @cached_property
    def _folded_offset(self) -> Floats | None:
        """Both subtractions in one, where that costs under three digits."""
        lost = np.abs(self.origin) @ np.abs(self.matrix)
        return self.origin @ self.matrix + self.offset if (lost < 1e3).all() else None

    def write(self, values: Floats, out: Floats) -> None:
        """Map rows of `values` to columns of `out`."""
        offset = self._folded_offset
        if offset is None:
            values, offset = values - self.origin, self.offset
        np.matmul(self.matrix.T, values.T, out=out)
        out -= offset[:, None]


@dataclass(frozen=True)
class Basis:
    """Maps for D = [X, y] and for each set of proxies.

    `regressors` maps X to the working D, less y's own part, which is
    `(y - outcome_origin) * outcome_loading`. In a finished basis the last working column is the OLS
    residual, in the outcome's units, and y loads on no other.
    """

    regressors: AffineMap
    outcome_origin: float
    outcome_loading: Floats
    proxies: tuple[AffineMap, ...]

    @classmethod
    def from_matrices(cls, origin: Floats, matrices: list[Floats], offset: Floats) -> "Basis":
        """Split one origin and one offset among the roles' matrices."""
        maps = []
        for matrix in matrices:
            rows, columns = matrix.shape
            maps.append(AffineMap(origin[:rows], matrix, offset[:columns]))
            origin, offset = origin[rows:], offset[columns:]
        joint, *proxies = maps
        regressors = AffineMap(joint.origin[:-1], joint.matrix[:-1], joint.offset)
        return cls(regressors, float(joint.origin[-1]), joint.matrix[-1], tuple(proxies))

    @property
    def d(self) -> int:
        """The number of working columns in D."""
        return len(self.outcome_loading)

    @property
    def width(self) -> int:
        return self.d + sum(len(proxies.offset) for proxies in self.proxies)

    @property
    def joint(self) -> AffineMap:
        """The map of X and y together."""
        origin = np.append(self.regressors.origin, self.outcome_origin)
        matrix = np.vstack([self.regressors.matrix, self.outcome_loading])
        return AffineMap(origin, matrix, self.regressors.offset)

    def moved(self, step: Floats) -> "Basis":
        """Measure the working D from `step`."""
        offset = self.regressors.offset + step
        return replace(self, regressors=replace(self.regressors, offset=offset))

    def read(self, rows: Rows, span: slice, out: Floats) -> None:
        """Write a chunk's working columns into the rows of `out`."""
        start, first = self.d, int((self.outcome_loading != 0).argmax())
        self.regressors.write(rows.regressors[span], out[:start])
        outcome = rows.outcome[span] - self.outcome_origin
        out[first:start] += self.outcome_loading[first:, None] * outcome
        for proxies, values in zip(self.proxies, rows.proxies, strict=True):
            proxies.write(values[span], out[start : (start := start + len(proxies.offset))])

    def block(self, rows: Rows, span: slice | None = None) -> Floats:
        """Return the working columns of a chunk or of all rows, one in each row."""
        span = span or slice(0, len(rows))
        out = np.empty((self.width, span.stop - span.start))
        self.read(rows, span, out)
        return out

    def moments(self, rows: Rows) -> Moments:
        """Sum the working columns."""
        return accumulate(rows, self.read, np.zeros(self.width))
