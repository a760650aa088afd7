"""Rows of numbers, and the one way in which the core reads them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

# Large enough to hide the overhead of a call, and small enough to stay in the processor's cache.
CHUNK_CELLS = 260_000


@dataclass(frozen=True)
class Job:
    """One pass over the rows.

    `scan` takes matching partitions of `sources` and returns something that can be added to its
    result on other partitions. `finish` turns the sum into the answer.
    """

    sources: tuple["Source", ...]
    scan: Callable[..., Any]
    finish: Callable[[Any], Any] = lambda total: total


class Source(Protocol):
    """Rows in one partition or in many."""

    def run(self, jobs: Sequence[Job]) -> list[Any]:
        """Carry out the jobs, reading each partition once."""

    def mapped(self, change: Callable[["Rows"], "Rows"]) -> "Source":
        """Apply a row-wise change to each partition."""


def run(job: Job) -> Any:
    """Carry out one job."""
    return job.sources[0].run([job])[0]


@dataclass(frozen=True)
class Rows:
    """One partition: complete, finite rows with positive weights.

    `levels` holds the codes of a factor that belongs to both `anchors` and `second` but is never
    expanded to dummies. `labels` holds integer cluster ids or periods.
    """

    regressors: Floats
    outcome: Floats
    anchors: Floats
    second: Floats | None = None
    weights: Floats | None = None
    levels: Ints | None = None
    n_levels: int = 1
    labels: tuple[Ints, ...] = ()

    def __len__(self) -> int:
        return len(self.outcome)

    @property
    def blocks(self) -> list[Floats]:
        """The matrices X, y, W and perhaps Z."""
        blocks = [self.regressors, self.outcome[:, None], self.anchors]
        return blocks if self.second is None else [*blocks, self.second]

    @property
    def width(self) -> int:
        return sum(block.shape[1] for block in self.blocks)

    def spans(self) -> Iterator[slice]:
        """Cut the rows into chunks."""
        size = max(512, CHUNK_CELLS // self.width)
        for start in range(0, len(self), size):
            yield slice(start, min(start + size, len(self)))

    def residuals(self, params: Floats) -> "Rows":
        """Replace the outcome by a predictor's residual, and drop the regressors."""
        outcome = self.outcome - self.regressors @ params
        return replace(self, regressors=np.empty((len(self), 0)), outcome=outcome)

    def run(self, jobs: Sequence[Job]) -> list[Any]:
        return [job.finish(job.scan(*job.sources)) for job in jobs]

    def mapped(self, change: Callable[["Rows"], "Rows"]) -> "Rows":
        return change(self)


def add_by_code(totals: Floats, codes: Ints, columns: Floats) -> None:
    """Add `columns[:, i]` to `totals[:, codes[i]]` for each i."""
    for total, column in zip(totals, columns, strict=True):
        np.add.at(total, codes, column)


def transposed(matrices: Floats) -> Floats:
    """Transpose each matrix of a stack."""
    return matrices.swapaxes(-1, -2)


def outer(left: Floats, right: Floats) -> Floats:
    """Take the outer product of each pair in two stacks of vectors."""
    return left[..., :, None] * right[..., None, :]


def times(matrices: Floats, vectors: Floats) -> Floats:
    """Multiply each matrix of a stack by its vector."""
    return (matrices @ vectors[..., None])[..., 0]


def quadratic_form(matrices: Floats, vectors: Floats) -> Floats:
    """Compute vᵀQv for each pair in two stacks."""
    return (times(matrices, vectors) * vectors).sum(axis=-1)
