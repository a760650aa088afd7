"""Rows of numbers, and the one way in which the core reads them."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cache, reduce
from itertools import pairwise
from threading import Lock
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

# Large enough to hide the overhead of a call, and small enough to stay in the processor's cache.
CHUNK_CELLS = 300_000
# From this size on, rows are cut into so many parts, however many threads there are to read them.
PARALLEL_CELLS, PARTS = 4_000_000, 8
# Values that differ by under this share of their size differ by rounding alone. It allows for a few
# hundred roundings, as in a sum of shares that should be 1.
ROUNDING = 1e-13
_limiting_blas = Lock()


@dataclass(frozen=True)
class Job:
    """One pass over the rows.

    `scan` takes matching partitions of `sources` and returns something that `add` can join to its
    result on other partitions. `finish` turns the sum into the answer. Rows in memory are one
    partition, unless the job `splits`: then large ones are shared among threads.
    """

    sources: tuple["Source", ...]
    scan: Callable[..., Any]
    finish: Callable[[Any], Any] = lambda total: total
    splits: bool = False
    # How many times over the job does the work of a plain pass.
    repeats: int = 1


class Source(Protocol):
    """Rows in one partition or in many."""

    def run(self, jobs: Sequence[Job]) -> list[Any]:
        """Carry out the jobs, reading each partition once."""

    def mapped(self, change: Callable[["Rows"], "Rows"]) -> "Source":
        """Apply a row-wise change to each partition."""


def run(job: Job) -> Any:
    """Carry out one job."""
    return job.sources[0].run([job])[0]


def add(first: Any, second: Any) -> Any:
    """Add two partitions' results. Tuples, lists and dicts are added member by member."""
    if isinstance(first, dict):
        return first | second | {key: add(first[key], second[key]) for key in first.keys() & second}
    if isinstance(first, list | tuple):
        return getattr(first, "_make", type(first))(map(add, first, second))
    return first + second


@dataclass(frozen=True)
class Rows:
    """One partition: complete, finite rows with positive weights.

    `levels` holds the codes of a factor that belongs to every set of `proxies` but is never
    expanded to dummies. `labels` holds integer cluster ids or periods.
    """

    regressors: Floats
    outcome: Floats
    proxies: tuple[Floats, ...]
    weights: Floats | None = None
    levels: Ints | None = None
    n_levels: int = 1
    labels: tuple[Ints, ...] = ()

    def __len__(self) -> int:
        return len(self.outcome)

    @property
    def blocks(self) -> list[Floats]:
        """The matrices X and y, and each set of proxies."""
        return [self.regressors, self.outcome[:, None], *self.proxies]

    @property
    def row_weights(self) -> Floats:
        return np.ones(len(self)) if self.weights is None else self.weights

    @property
    def width(self) -> int:
        return sum(block.shape[1] for block in self.blocks)

    def spans(self) -> Iterator[slice]:
        """Cut the rows into chunks."""
        size = max(512, CHUNK_CELLS // self.width)
        for start in range(0, len(self), size):
            yield slice(start, min(start + size, len(self)))

    def take(self, rows: Ints | Bools | slice) -> "Rows":
        """Keep some rows, given by position or by mask."""

        def part(values: Any) -> Any:
            return None if values is None else values[rows]

        arrays = map(part, (self.regressors, self.outcome, self.weights, self.levels))
        regressors, outcome, weights, levels = arrays
        proxies, labels = tuple(map(part, self.proxies)), tuple(map(part, self.labels))
        return Rows(regressors, outcome, proxies, weights, levels, self.n_levels, labels)

    def run(self, jobs: Sequence[Job]) -> list[Any]:
        return [job.finish(self._scan(job)) for job in jobs]

    def _scan(self, job: Job) -> Any:
        is_large = len(self) * self.width * job.repeats >= PARALLEL_CELLS
        is_tall = len(self) >= 100 * self.width
        if job.splits and is_large and is_tall:
            return _scan_in_parts(job)
        return job.scan(*job.sources)

    def mapped(self, change: Callable[["Rows"], "Rows"]) -> "Rows":
        return change(self)


def _scan_in_parts(job: Job) -> Any:
    sources: Any = job.sources
    edges = np.linspace(0, len(sources[0]), PARTS + 1).astype(int)
    parts = [[rows.take(slice(*span)) for span in pairwise(edges)] for rows in sources]
    return reduce(add, in_threads(job.scan, *parts))


def in_threads(function: Callable[..., Any], *parts: Sequence[Any]) -> list[Any]:
    """Give BLAS's threads a part each. Its own threading does little for such thin matrices."""
    # BLAS has one limit for the whole process. A second caller would take the first one's limit
    # for the user's setting, and might restore it last. So it works through its parts by itself.
    if not _limiting_blas.acquire(blocking=False):
        return list(map(function, *parts))
    try:
        threads = min((library["num_threads"] for library in _blas().info()), default=1)
        with _blas().limit(limits=1), ThreadPoolExecutor(threads) as pool:
            return list(pool.map(function, *parts))
    finally:
        _limiting_blas.release()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@dataclass(frozen=True, eq=False)
class Labels:
    """One or two columns of clusters, or one of periods.

    `keys` is empty for Dask, whose workers read the columns. `unit` says what one lag is.
    """

    names: tuple[str, ...] = ()
    are_columns: bool = True
    keys: tuple[Ints, ...] = ()
    unit: str = ""

    def on(self, source: Source) -> Source:
        """Give the rows with these labels on them."""
        return replace(source, labels=self.keys) if isinstance(source, Rows) else source


@dataclass(frozen=True)
class KeyedSums:
    """Sums of some quantities by id, with one id in each column."""

    keys: Ints
    sums: Floats

    @classmethod
    def of(cls, keys: Ints, values: Floats) -> "KeyedSums":
        distinct, codes = np.unique(keys, return_inverse=True)
        sums = np.zeros((len(values), len(distinct)))
        add_by_code(sums, codes, values)
        return cls(distinct, sums)

    def __add__(self, other: "KeyedSums") -> "KeyedSums":
        return KeyedSums.of(np.append(self.keys, other.keys), np.hstack([self.sums, other.sums]))


def add_by_code(totals: Floats, codes: Ints, columns: Floats) -> None:
    """Add `columns[:, i]` to `totals[:, codes[i]]` for each i."""
    for total, column in zip(totals, columns, strict=True):
        np.add.at(total, codes, column)


def is_constant(values: Floats) -> Bools:
    """Say whether a column is constant but for rounding, or mark such columns of a matrix."""
    return np.ptp(values, axis=0) <= ROUNDING * np.abs(values[0])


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
