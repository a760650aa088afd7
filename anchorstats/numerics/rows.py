"""Rows of numbers, and the one way in which they are read."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from typing import Any, Protocol, cast

import numpy as np

from anchorstats.numerics.arrays import Bools, Floats, Ints
from anchorstats.numerics.threads import in_threads

# Large enough to hide the overhead of a call, and small enough to stay in the processor's cache.
CHUNK_CELLS = 300_000
# Very wide rows still come so many at a time, to keep the matrix products efficient.
SHORTEST_CHUNK = 512
# From this size on, a pass is worth sharing among threads.
PARALLEL_CELLS = 4_000_000
# The number of parts is fixed, so that the sums round alike however many threads there are.
PARTS = 8
# Each part makes its own matrix of cross-products, which only pays with so many rows a column.
ROWS_PER_COLUMN = 100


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
    # None is the result of a partition without rows.
    if first is None:
        return second
    if second is None:
        return first
    if isinstance(first, dict):
        shared = {key: add(first[key], second[key]) for key in first.keys() & second.keys()}
        return first | second | shared
    if isinstance(first, list | tuple):
        # A named tuple is built from its members by `_make`.
        build = getattr(first, "_make", type(first))
        return build(map(add, first, second))
    return first + second


@dataclass(frozen=True)
class Rows:
    """One partition: complete, finite rows with positive weights.

    `levels` holds the codes of a factor that belongs to every set of `proxies` but is never
    expanded to dummies. `keys` holds integer cluster ids or periods. `offset` is the part of the
    predictor that has no coefficient. It is not among the `blocks`.
    """

    regressors: Floats
    outcome: Floats
    proxies: tuple[Floats, ...] = ()
    weights: Floats | None = None
    levels: Ints | None = None
    n_levels: int = 1
    keys: tuple[Ints, ...] = ()
    offset: Floats | None = None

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

    def spans(self, width: int = 0) -> Iterator[slice]:
        """Cut the rows into chunks, which are shorter if each row will grow to a larger `width`."""
        size = max(SHORTEST_CHUNK, CHUNK_CELLS // max(self.width, width))
        for start in range(0, len(self), size):
            yield slice(start, min(start + size, len(self)))

    def take(self, rows: Ints | Bools | slice) -> "Rows":
        """Keep some rows, given by position or by mask."""
        return Rows(
            regressors=self.regressors[rows],
            outcome=self.outcome[rows],
            proxies=tuple(block[rows] for block in self.proxies),
            weights=None if self.weights is None else self.weights[rows],
            levels=None if self.levels is None else self.levels[rows],
            n_levels=self.n_levels,
            keys=tuple(key[rows] for key in self.keys),
            offset=None if self.offset is None else self.offset[rows],
        )

    def run(self, jobs: Sequence[Job]) -> list[Any]:
        return [job.finish(self._scan(job)) for job in jobs]

    def _scan(self, job: Job) -> Any:
        is_large = len(self) * self.width * job.repeats >= PARALLEL_CELLS
        is_tall = len(self) >= ROWS_PER_COLUMN * self.width
        if job.splits and is_large and is_tall:
            return _scan_in_parts(job)
        return job.scan(*job.sources)

    def mapped(self, change: Callable[["Rows"], "Rows"]) -> "Rows":
        return change(self)


def _scan_in_parts(job: Job) -> Any:
    """Cut rows in memory into parts, scan those in threads, and add up the results."""
    sources = cast(tuple[Rows, ...], job.sources)
    edges = np.linspace(0, len(sources[0]), PARTS + 1).astype(int)
    spans = [slice(start, stop) for start, stop in pairwise(edges)]
    parts = [[rows.take(span) for span in spans] for rows in sources]
    return reduce(add, in_threads(job.scan, *parts))
