"""The covariance of the means of per-row scores: the one thing in which sandwiches differ.

Each is a sum of outer products, of the rows themselves (HC), of their sums by cluster, or of their
sums over moving windows of time (HAC).
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from anchorstats.core.rows import Floats, Ints, Rows, add_by_code
from anchorstats.core.shifts import Effects
from anchorstats.errors import DataError

ScoreChunks = Iterator[tuple[slice, Floats, list[Effects]]]


def pair_keys(first: Ints, second: Ints) -> Ints:
    """Give each pair of ids an id. Fibonacci hashing keeps ids under 2³¹ from colliding."""
    return first * np.int64(-0x61C8864680B583EB) + second


@dataclass(frozen=True)
class KeyedSums:
    """Sums of some quantities by id, with one id in each column."""

    keys: Ints
    sums: Floats

    @classmethod
    def of(cls, keys: Ints, values: Floats) -> "KeyedSums":
        return cls.of_chunks(keys, len(values), [(slice(None), values)])

    @classmethod
    def of_chunks(
        cls, keys: Ints, width: int, chunks: Iterable[tuple[slice, Floats]]
    ) -> "KeyedSums":
        codes, distinct = pd.factorize(keys)
        sums = np.zeros((width, len(distinct)))
        for span, values in chunks:
            add_by_code(sums, codes[span], values)
        return cls(distinct, sums)

    def __add__(self, other: "KeyedSums") -> "KeyedSums":
        return KeyedSums.of(np.append(self.keys, other.keys), np.hstack([self.sums, other.sums]))


@dataclass(frozen=True)
class ScoreCov:
    """The covariance of the scores' means, and each view's noise trace."""

    matrix: Floats
    noise: Floats

    def scaled(self, factor: float) -> "ScoreCov":
        return ScoreCov(factor * self.matrix, factor * self.noise)

    def __add__(self, other: "ScoreCov") -> "ScoreCov":
        return ScoreCov(self.matrix + other.matrix, self.noise + other.noise)


@dataclass(frozen=True)
class Spread:
    """The chosen covariance, HC1 beside it, and for two-way clusters the one-way ones."""

    chosen: ScoreCov
    independent: ScoreCov
    n_groups: tuple[int, ...] = ()
    one_way: tuple[Floats, ...] = ()


@dataclass(frozen=True)
class Tally:
    """What a partition adds to a sandwich.

    For each way of grouping the rows, `groups` has the scores followed by each view's noise terms,
    of which there are `widths`. `cells` has each view's level pair, by group and level.
    """

    count: int
    rowwise: ScoreCov
    widths: list[int] = field(default_factory=list)
    groups: list[KeyedSums] = field(default_factory=list)
    cells: dict[tuple[int, int], KeyedSums] = field(default_factory=dict)

    def __add__(self, other: "Tally") -> "Tally":
        if not self.count or not other.count:
            return self if self.count else other
        return Tally(
            self.count + other.count,
            self.rowwise + other.rowwise,
            self.widths,
            [mine + theirs for mine, theirs in zip(self.groups, other.groups, strict=True)],
            {key: sums + other.cells[key] for key, sums in self.cells.items()},
        )


@dataclass(frozen=True)
class Sandwich:
    """`kind` is HC0, HC1, cluster or HAC, and `k` counts the estimated parameters."""

    kind: str
    k: int
    maxlags: int = 0

    def scan(self, chunks: Callable[[Sequence[Rows]], ScoreChunks], *partitions: Rows) -> Tally:
        """Tally the scores of one partition."""
        keys = self._keys(partitions[0])
        codes = [pd.factorize(key) for key in keys]
        matrix, noise = np.zeros((1, 1)), np.zeros(len(partitions))
        widths: list[int] = []
        sums: list[Floats] = []
        pairs: dict[int, list[Floats]] = {}
        for span, scores, effects in chunks(partitions):
            matrix = matrix + scores @ scores.T
            for view, effect in enumerate(effects):
                noise[view] += np.einsum("ij,ij->", effect.left, effect.right)
                if effect.level_pair is not None:
                    noise[view] += effect.level_pair[0] @ effect.level_pair[1]
                    if keys:
                        pairs.setdefault(view, []).append(effect.level_pair)
            if keys:
                wide = np.vstack([scores, *(side for e in effects for side in (e.left, e.right))])
                if not sums:
                    widths = [len(effect.left) for effect in effects]
                    sums = [np.zeros((len(wide), len(distinct))) for _, distinct in codes]
                for total, (code, _) in zip(sums, codes, strict=True):
                    add_by_code(total, code[span], wide)
        groups = [KeyedSums(ids, total) for (_, ids), total in zip(codes, sums, strict=False)]
        cells = {
            (way, view): KeyedSums.of(self._cell_keys(key, partitions[view]), np.hstack(values))
            for way, key in enumerate(keys)
            for view, values in pairs.items()
        }
        return Tally(len(partitions[0]), ScoreCov(matrix, noise), widths, groups, cells)

    def finish(self, tally: Tally) -> Spread:
        """Turn the tally of all partitions into covariances."""
        n = tally.count
        independent = tally.rowwise.scaled(1 / (n * (n - self.k)))
        if self.kind == "HC1":
            return Spread(independent, independent)
        if self.kind == "HC0":
            return Spread(tally.rowwise.scaled(1 / n**2), independent)
        if self.kind == "HAC":
            return Spread(self._grouped(tally, 0).scaled(1 / n**2), independent)
        sizes = [len(group.keys) for group in tally.groups]
        if min(sizes) < 2:
            raise DataError("The clusters' column has one value. Clustering needs at least two.")
        ways = [
            self._grouped(tally, way).scaled(size / (size - 1) * (n - 1) / (n - self.k) / n**2)
            for way, size in enumerate(sizes)
        ]
        if len(ways) == 1:
            return Spread(ways[0], independent, (sizes[0],))
        both = ways[0] + ways[1] + ways[2].scaled(-1.0)
        return Spread(both, independent, tuple(sizes[:2]), (ways[0].matrix, ways[1].matrix))

    def _keys(self, rows: Rows) -> list[Ints]:
        if self.kind == "HAC":
            return [rows.labels[0] if rows.labels else np.arange(len(rows))]
        if self.kind != "cluster":
            return []
        return [*rows.labels, pair_keys(*rows.labels)] if len(rows.labels) > 1 else [rows.labels[0]]

    def _cell_keys(self, keys: Ints, rows: Rows) -> Ints:
        assert rows.levels is not None
        if self.kind == "HAC":
            # Each level gets a stretch of time of its own, beyond the reach of the others' lags.
            return rows.levels * (np.ptp(keys) + self.maxlags + 1) + keys
        return pair_keys(keys, rows.levels)

    def _grouped(self, tally: Tally, way: int) -> ScoreCov:
        size = len(tally.rowwise.matrix)
        matrix, noise = np.zeros((size, size)), np.zeros(len(tally.widths))
        for block in self._blocks(tally.groups[way]):
            matrix += block[:size] @ block[:size].T
            start = size
            for view, width in enumerate(tally.widths):
                middle, stop = start + width, start + 2 * width
                noise[view] += np.einsum("ij,ij->", block[start:middle], block[middle:stop])
                start = stop
        for view in range(len(noise)):
            if (way, view) in tally.cells:
                noise[view] += sum(b[0] @ b[1] for b in self._blocks(tally.cells[way, view]))
        return ScoreCov(matrix, noise)

    def _blocks(self, keyed: KeyedSums) -> Iterator[Floats]:
        if self.kind == "HAC":
            yield from _windows(keyed, self.maxlags + 1)
        else:
            yield keyed.sums


def _windows(keyed: KeyedSums, length: int) -> Iterator[Floats]:
    """Yield sums over all windows of `length` periods, scaled to give Bartlett's weights.

    Two periods that are j apart share length - j windows. Neighbouring windows with the same
    periods in them are taken together, so gaps and long lags cost nothing.
    """
    order = np.argsort(keyed.keys, kind="stable")
    periods = keyed.keys[order]
    running = np.zeros((len(keyed.sums), len(periods) + 1))
    np.cumsum(keyed.sums[:, order], axis=1, out=running[:, 1:])
    changes = np.union1d(periods, periods + length)
    last = np.searchsorted(periods, changes[:-1], side="right")
    first = np.searchsorted(periods, changes[:-1] - length, side="right")
    scale = np.sqrt(np.diff(changes) / length)
    for start in range(0, len(scale), 8192):
        span = slice(start, start + 8192)
        yield (running[:, last[span]] - running[:, first[span]]) * scale[span]
