"""Notices when the arrays or the Dask data frame that a model refers to have changed."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from anchorstats.numerics.arrays import Floats
from anchorstats.numerics.rows import PARALLEL_CELLS, PARTS
from anchorstats.numerics.threads import in_threads

# Rows are summed in chunks of this many, each with the same weights.
CHUNK_ROWS = 4096
# Another thread count or memory layout may round the same sums differently, by this share at most.
SUM_ROUNDING = 1e-13
# Missing and infinite values are summed as numbers that data are unlikely to hold.
FOR_MISSING = 0.577215
FOR_INFINITE = 0.693147

# No weight is near zero and no two are alike, so an edit shows, and so does a reordering.
_rng = np.random.default_rng(20210718)
_WEIGHTS = _rng.uniform(1, 2, CHUNK_ROWS) * _rng.choice([-1, 1], CHUNK_ROWS)


def _digest(matrix: Floats) -> Floats:
    """Give the weighted sums of the columns, with a row for each chunk."""
    n_chunks = len(matrix) // CHUNK_ROWS
    if not n_chunks:
        return _weighted_sums(matrix[None])
    end = n_chunks * CHUNK_ROWS
    chunks = matrix[:end].reshape(n_chunks, CHUNK_ROWS, matrix.shape[1])
    last_rows = matrix[None, end:]
    parts = [*np.array_split(chunks, PARTS), last_rows]
    if matrix.size >= PARALLEL_CELLS:
        return np.vstack(in_threads(_weighted_sums, parts))
    return np.vstack([_weighted_sums(part) for part in parts])


def _weighted_sums(chunks: Floats) -> Floats:
    with np.errstate(invalid="ignore", over="ignore"):
        return _WEIGHTS[: chunks.shape[1]] @ chunks


@dataclass(frozen=True)
class Checksum:
    """Weighted sums of each column, by chunk of rows. They cost a tenth of a byte-wise hash."""

    digest: Floats
    all_finite: bool

    @classmethod
    def of(cls, matrix: Floats) -> "Checksum":
        digest = _digest(matrix)
        if np.isfinite(digest).all():
            return cls(digest, all_finite=True)
        return cls(_digest(_filled(matrix)), all_finite=False)

    def changed_columns(self, matrix: Floats) -> list[int]:
        digest = _digest(matrix if self.all_finite else _filled(matrix))
        if (digest == self.digest).all():
            return []
        allowed = SUM_ROUNDING * np.abs(self.digest).max(axis=0)
        unchanged = (np.abs(digest - self.digest) <= allowed).all(axis=0)
        return np.flatnonzero(~unchanged).tolist()


def _filled(matrix: Floats) -> Floats:
    return np.nan_to_num(matrix, nan=FOR_MISSING, posinf=FOR_INFINITE, neginf=-FOR_INFINITE)


def column_sums(frame: pd.DataFrame, first: str) -> dict[str, Floats]:
    """Give sums that add up over partitions and that any edit changes, whatever the rows' order.

    Each column gets a 2 × 2 matrix. The top row holds its sum, and the sum of its products with the
    column named `first`, which shows if the column alone was shuffled. The bottom row holds the
    same sums of absolute values, which bound the rounding.
    """
    values = {str(name): _summable(column) for name, column in frame.items()}
    partners = np.array([np.ones(len(frame)), values.get(first, np.zeros(len(frame)))])
    sizes = np.abs(partners)
    return {
        name: np.array([partners @ column, sizes @ np.abs(column)])
        for name, column in values.items()
    }


def _summable(column: pd.Series) -> Floats:
    """Give finite numbers for any column. Text, dates and levels become hashes between 0 and 1."""
    if column.dtype.kind not in "biuf":
        return pd.util.hash_pandas_object(column, index=False).to_numpy() / 2.0**64
    values = column.to_numpy(np.float64, na_value=np.nan)
    return values if np.isfinite(values.sum()) else _filled(values)
