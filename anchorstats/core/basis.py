"""Working coordinates, in which the columns are centred and uncorrelated."""

from dataclasses import dataclass

import numpy as np

from anchorstats.core.caching import cached_property
from anchorstats.core.moments import Moments, accumulate
from anchorstats.core.rows import Floats, Rows


@dataclass(frozen=True)
class Chart:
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
        if (lost < 1e3).all():
            return (self.origin @ self.matrix + self.offset)[:, None]
        return None

    def write(self, values: Floats, out: Floats) -> None:
        """Map rows of `values` to columns of `out`."""
        offset = self._folded_offset
        if offset is None:
            values, offset = values - self.origin, self.offset[:, None]
        np.matmul(self.matrix.T, values.T, out=out)
        out -= offset


@dataclass(frozen=True)
class Basis:
    """Charts for D = [X, y], for W and perhaps for Z.

    `predictors` maps X to the working D, less y's own part, which is
    `(y - outcome_origin) * outcome_loading`. In a finished basis the last working column is the OLS
    residual, in the outcome's units, and y loads on no other.
    """

    predictors: Chart
    outcome_origin: float
    outcome_loading: Floats
    anchors: Chart
    second: Chart | None

    @classmethod
    def from_matrices(cls, origin: Floats, matrices: list[Floats], offset: Floats) -> "Basis":
        """Split one origin and one offset among the roles' matrices."""
        charts, row, column = [], 0, 0
        for matrix in matrices:
            rows, columns = matrix.shape
            charts.append(
                Chart(origin[row : row + rows], matrix, offset[column : column + columns])
            )
            row, column = row + rows, column + columns
        joint = charts[0]
        return cls(
            Chart(joint.origin[:-1], joint.matrix[:-1], joint.offset),
            float(joint.origin[-1]),
            joint.matrix[-1],
            charts[1],
            charts[2] if len(charts) > 2 else None,
        )

    @property
    def d(self) -> int:
        """The number of working columns in D."""
        return len(self.outcome_loading)

    @property
    def q(self) -> int:
        """The number of working columns in W."""
        return len(self.anchors.offset)

    @property
    def width(self) -> int:
        return self.d + self.q + (0 if self.second is None else len(self.second.offset))

    @cached_property
    def _first_loaded(self) -> int:
        return int((self.outcome_loading != 0).argmax())

    def read(self, rows: Rows, span: slice, out: Floats) -> None:
        """Write a chunk's working columns into the rows of `out`."""
        d, q, first = self.d, self.q, self._first_loaded
        self.predictors.write(rows.regressors[span], out[:d])
        out[first:d] += self.outcome_loading[first:, None] * (
            rows.outcome[span] - self.outcome_origin
        )
        self.anchors.write(rows.anchors[span], out[d : d + q])
        if self.second is not None and rows.second is not None:
            self.second.write(rows.second[span], out[d + q :])

    def block(self, rows: Rows, span: slice) -> Floats:
        """Return a chunk's working columns, one in each row."""
        out = np.empty((self.width, span.stop - span.start))
        self.read(rows, span, out)
        return out

    def moments(self, rows: Rows) -> Moments:
        """Sum the working columns."""
        return accumulate(rows, self.read, np.zeros(self.width))
