"""What one pass learns of a formula's factors, in a form that adds up over partitions."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from anchorstats.data.columns import Level, level_order
from anchorstats.data.losses import Losses, LostLevels
from anchorstats.data.terms.values import Levels, Value
from anchorstats.numerics.arrays import Ints
from anchorstats.numerics.rows import add


@dataclass(frozen=True)
class Survey:
    """For each expression: an empty value of its kind, and for a factor its levels' counts.

    `count` is the number of rows kept. `losses` lists the levels that any one partition has only
    in its dropped rows.
    """

    count: int
    values: dict[str, Value]
    counts: dict[str, Counter[Level]]
    losses: Losses

    @classmethod
    def of(cls, values: dict[str, Value], count: int, losses: Losses) -> "Survey":
        """Survey the values on one partition's rows."""
        no_rows = np.empty(0, dtype=np.int64)
        empty = {text: value.take(no_rows) for text, value in values.items()}
        counts = {text: _count_levels(value) for text, value in values.items()}
        return cls(count=count, values=empty, counts=counts, losses=losses)

    def __add__(self, other: "Survey") -> "Survey":
        losses = Losses(
            gaps=add(self.losses.gaps, other.losses.gaps),
            levels=self.losses.levels + other.losses.levels,
        )
        if not self.count:
            return replace(other, losses=losses)
        if not other.count:
            return replace(self, losses=losses)
        return Survey(
            count=self.count + other.count,
            values={text: _joined(mine, other.values[text]) for text, mine in self.values.items()},
            counts={text: mine + other.counts[text] for text, mine in self.counts.items()},
            losses=losses,
        )

    def lost_levels(self) -> tuple[LostLevels, ...]:
        """Give the levels that no partition keeps a row of."""
        causes_by_level: dict[tuple[str, Level], set[str]] = {}
        for lost in self.losses.levels:
            for level in lost.levels:
                if not self.counts[lost.factor][level]:
                    causes_by_level.setdefault((lost.factor, level), set()).update(lost.causes)
        levels_by_causes: dict[tuple[str, tuple[str, ...]], list[Level]] = {}
        for (factor, level), causes in causes_by_level.items():
            levels_by_causes.setdefault((factor, tuple(sorted(causes))), []).append(level)
        return tuple(
            LostLevels(factor, tuple(levels), causes)
            for (factor, causes), levels in levels_by_causes.items()
        )

    def levels(self, text: str) -> tuple[list[Level], Ints]:
        """Give a factor's levels in order, and their counts."""
        value = self.values[text]
        assert isinstance(value, Levels)
        counts = self.counts[text]
        if value.ordered:
            levels = value.labels
        else:
            seen = list(counts)
            levels = [seen[position] for position in level_order(seen)]
        return levels, np.array([counts[level] for level in levels])


def _count_levels(value: Value) -> Counter[Level]:
    """Count the rows of each level that occurs. Numbers have no levels."""
    if not isinstance(value, Levels):
        return Counter()
    pairs = zip(value.labels, value.counts.tolist(), strict=True)
    return Counter({level: count for level, count in pairs if count})


def _joined(mine: Value, theirs: Value) -> Value:
    """Give the kind of an expression on two partitions. A factor in either is one in both."""
    if not isinstance(theirs, Levels):
        return mine
    if not isinstance(mine, Levels):
        return theirs
    # An order of the levels is the user's only if all partitions have it.
    return replace(mine, ordered=mine.ordered and mine.labels == theirs.labels)
