"""Working coordinates, in which the columns are centred and uncorrelated."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from anchorstats.numerics.arrays import Floats
from anchorstats.numerics.moments import Moments, accumulate
from anchorstats.numerics.rows import Rows

# Subtracting an origin of this many standard deviations after the product, and not before it,
# cancels three digits. Up to there it is worth the copy of the rows that it saves.
FARTHEST_FOLDED_ORIGIN = 1e3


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
        """The one vector to subtract from `row @ matrix`, or None if that would lose digits."""
        distance = np.abs(self.origin) @ np.abs(self.matrix)
        if (distance < FARTHEST_FOLDED_ORIGIN).all():
            return self.origin @ self.matrix + self.offset
        return None

    def write(self, values: Floats, out: Floats) -> None:
        """Map rows of `values` to columns of `out`."""
        values, offset = self._with_offset(values)
        np.matmul(self.matrix.T, values.T, out=out)
        out -= offset[:, None]

    def combine(self, values: Floats, loadings: Floats) -> Floats:
        """Give each mapped row times `loadings`, which costs far less than mapping the rows."""
        values, offset = self._with_offset(values)
        return values @ (self.matrix @ loadings) - offset @ loadings

    def total(self, values: Floats, weights: Floats) -> Floats:
        """Give the weighted sum of the mapped rows, also without mapping them."""
        values, offset = self._with_offset(values)
        return weights @ values @ self.matrix - weights.sum() * offset

    def _with_offset(self, values: Floats) -> tuple[Floats, Floats]:
        """Give what to multiply by the matrix, and what to subtract afterwards."""
        if self._folded_offset is None:
            return values - self.origin, self.offset
        return values, self._folded_offset


@dataclass(frozen=True)
class Basis:
    """Maps for D = [X, y] and for each set of proxies.

    X and y are separate arrays, so the working D is the sum of two parts: the map `regressors` of
    X, and `(y - outcome_origin) * outcome_loading`. In the basis that a fit uses, y enters only the
    last working column, which is the OLS residual in the outcome's units.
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
            origin = origin[rows:]
            offset = offset[columns:]
        joint, *proxies = maps
        regressors = AffineMap(joint.origin[:-1], joint.matrix[:-1], joint.offset)
        return cls(
            regressors=regressors,
            outcome_origin=float(joint.origin[-1]),
            outcome_loading=joint.matrix[-1],
            proxies=tuple(proxies),
        )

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
        d = self.d
        self.regressors.write(rows.regressors[span], out[:d])

        # Skip the leading columns that y does not enter, which are usually all but the last.
        first = int((self.outcome_loading != 0).argmax())
        outcome = rows.outcome[span] - self.outcome_origin
        out[first:d] += self.outcome_loading[first:, None] * outcome

        start = d
        for proxies, values in zip(self.proxies, rows.proxies, strict=True):
            stop = start + len(proxies.offset)
            proxies.write(values[span], out[start:stop])
            start = stop

    def block(self, rows: Rows, span: slice | None = None) -> Floats:
        """Return the working columns of a chunk or of all rows, one in each row."""
        if span is None:
            span = slice(0, len(rows))
        out = np.empty((self.width, span.stop - span.start))
        self.read(rows, span, out)
        return out

    def moments(self, rows: Rows) -> Moments:
        """Sum the working columns."""
        return accumulate(rows, self.read, np.zeros(self.width))
