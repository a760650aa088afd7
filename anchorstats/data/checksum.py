"""Notices when the arrays or the Dask data frame that a model refers to have changed."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from anchorstats.numerics.arrays import Floats
from anchorstats.numerics.rows import PARALLEL_CELLS, PARTS
from anchorstats.numerics.threads import in_threads

# No weight is near zero and no two are alike, so an edit shows, and so does a reordering.
_rng = np.random.default_rng(20210718)
_PROBE = _rng.uniform(1, 2, 4096) * _rng.choice([-1, 1], 4096)


def _digest(matrix: Floats) -> Floats:
    count = len(matrix) // len(_PROBE)
    if not count:
        return _weighted_sums(matrix[None])
    whole = count * len(_PROBE)
    chunks = matrix[:whole].reshape(count, len(_PROBE), matrix.shape[1])
    parts = [*np.array_split(chunks, PARTS), matrix[None, whole:]]
    each = in_threads if matrix.size >= PARALLEL_CELLS else map
    return np.vstack(list(each(_weighted_sums, parts)))


def _weighted_sums(chunks: Floats) -> Floats:
    with np.errstate(invalid="ignore", over="ignore"):
        return _PROBE[: chunks.shape[1]] @ chunks


@dataclass(frozen=True)
class Checksum:
    """Weighted sums of each column, by chunk of rows. They cost a tenth of a byte-wise hash."""

    digest: Floats
    all_finite: bool

    @classmethod
    def of(cls, matrix: Floats) -> "Checksum":
        digest = _digest(matrix)
        if np.isfinite(digest).all():
            return cls(digest, True)
        return cls(_digest(_filled(matrix)), False)

    def changed_columns(self, matrix: Floats) -> list[int]:
        digest = _digest(matrix if self.all_finite else _filled(matrix))
        if (digest == self.digest).all():
            return []
        # Another thread count or memory layout may round the same sums differently.
        allowed = 1e-13 * np.abs(self.digest).max(axis=0)
        return np.flatnonzero(~(np.abs(digest - self.digest) <= allowed).all(axis=0)).tolist()


def _filled(matrix: Floats) -> Floats:
    return np.nan_to_num(matrix, nan=0.577215, posinf=0.693147, neginf=-0.693147)


def column_sums(frame: pd.DataFrame, first: str) -> dict[str, Floats]:
    """Give sums that add up over partitions and that any edit changes, whatever the rows' order.

    They are those of each column, and of its products with the one named `first`, each beside the
    sum of the absolute values that bounds its rounding.
    """

    def numbers(column: pd.Series) -> Floats:
        if column.dtype.kind not in "biuf":
            return pd.util.hash_pandas_object(column, index=False).to_numpy() / 2.0**64
        values = column.to_numpy(np.float64, na_value=np.nan)
        return values if np.isfinite(values.sum()) else _filled(values)

    values = {str(name): numbers(column) for name, column in frame.items()}
    partner = np.array([np.ones(len(frame)), values.get(first, np.zeros(len(frame)))])
    size = np.abs(partner)
    return {name: np.array([partner @ x, size @ np.abs(x)]) for name, x in values.items()}
