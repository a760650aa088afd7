"""What went with the rows that were dropped: which columns had gaps, and which levels are gone."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from anchorstats.data.columns import Level, level_counts
from anchorstats.errors import DroppedLevelWarning, counted, quoted, warn
from anchorstats.numerics.arrays import Bools, Ints

# Why a row is dropped. Saved files hold these words.
MISSING = "missing values"
WEIGHTLESS = "zero weight"
ALONE = "alone in their absorbed level"
# A row that judges several fits is dropped for all, if one of them drops it.
OTHER_FIT = "being of no use to another fit"


class LostLevels(NamedTuple):
    """Levels of a factor whose rows were all dropped, for these causes."""

    factor: str
    levels: tuple[Level, ...]
    causes: tuple[str, ...]

    @property
    def is_surprise(self) -> bool:
        """Whether gaps took them. A weight of zero is the user's own choice."""
        return MISSING in self.causes and WEIGHTLESS not in self.causes

    def describe(self) -> str:
        noun = "level" if len(self.levels) == 1 else "levels"
        return (
            f"{self.factor!r} lost the {noun} {quoted(self.levels)}, whose rows were all dropped "
            f"({', '.join(self.causes)})"
        )


@dataclass(frozen=True)
class Losses:
    """`gaps` counts the missing values of each column that has any."""

    gaps: dict[str, int] = field(default_factory=dict)
    levels: tuple[LostLevels, ...] = ()

    def describe_gaps(self, most: int = 6) -> str:
        """List the columns with gaps, from the worst down: `x (100), u (3)`."""
        names = sorted(self.gaps, key=lambda name: -self.gaps[name])
        listed = ", ".join(f"{name} ({self.gaps[name]:,})" for name in names[:most])
        return listed if len(names) <= most else f"{listed} and {len(names) - most:,} more"


NO_LOSSES = Losses()


def lost_levels(
    factor: str, levels: Sequence[Level], codes: Ints, keep: Bools, dropped: Mapping[str, Bools]
) -> list[LostLevels]:
    """Find the levels that only dropped rows have, and group them by those rows' causes."""
    is_gone = level_counts(codes[keep], len(levels)) == 0
    counts = {cause: level_counts(codes[rows], len(levels)) for cause, rows in dropped.items()}
    by_causes: dict[tuple[str, ...], list[Level]] = {}
    for code in np.flatnonzero(is_gone).tolist():
        causes = tuple(cause for cause in counts if counts[cause][code])
        if causes:
            by_causes.setdefault(causes, []).append(levels[code])
    return [LostLevels(factor, tuple(lost), causes) for causes, lost in by_causes.items()]


def warn_of_lost_levels(losses: Losses, told: Iterable[LostLevels] = ()) -> None:
    """Warn of the levels that missing values took, but for those of which the user was `told`."""
    for lost in losses.levels:
        if lost.is_surprise and lost not in told:
            message = f"The factor {lost.describe()}."
            if losses.gaps:
                message += f" Values are missing in {quoted(losses.gaps)}."
            warn(message, DroppedLevelWarning)


def without_lost_levels(
    factor: str, levels: Sequence[Level], codes: Ints, losses: Iterable[LostLevels]
) -> Ints:
    """Mark as missing the rows to predict whose level was dropped in training, and say so."""
    for lost in losses:
        if lost.factor != factor:
            continue
        gone = set(lost.levels)
        is_gone = [level in gone for level in levels]
        # The code -1, of a missing value, picks the last entry.
        rows = np.array([*is_gone, False])[codes]
        if rows.any():
            met = lost._replace(levels=tuple(levels[code] for code in np.unique(codes[rows])))
            warn(
                f"The prediction is NaN for {counted(rows.sum(), 'row')}. In training, the factor "
                f"{met.describe()}.",
                DroppedLevelWarning,
            )
            codes = np.where(rows, -1, codes)
    return codes


def describe_rows_scored(n: int, dropped: Mapping[str, int], losses: Losses) -> list[str]:
    """Say how many of some other rows measured a risk, if not all, and what gaps they had."""
    if not dropped:
        return []
    sentences = [f"Scored {n:,} of the {n + sum(dropped.values()):,} rows."]
    for cause, count in dropped.items():
        if cause != ALONE:
            sentences.append(f"Left out for {cause}: {counted(count, 'row')}.")
    if losses.gaps:
        sentences.append(f"Values are missing in {losses.describe_gaps()}.")
    return sentences
