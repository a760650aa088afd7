"""Chooses the rows to use, for all of a model's columns at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from anchorstats.data import absorbed
from anchorstats.data.losses import ALONE, MISSING, WEIGHTLESS
from anchorstats.data.schema import Absorbed
from anchorstats.errors import DataError, counted, quoted
from anchorstats.numerics.arrays import Bools, Floats


@dataclass
class Selection:
    """The rows to `keep`, and the `dropped` ones by the first cause that applies to them."""

    keep: Bools
    dropped: dict[str, Bools]

    def drop(self, rows: Bools, cause: str) -> None:
        """Drop those of these rows that are still kept."""
        rows = rows & self.keep
        if rows.any():
            self.dropped[cause] = rows | self.dropped.get(cause, False)
            self.keep[rows] = False

    def counts(self) -> dict[str, int]:
        return {cause: int(rows.sum()) for cause, rows in self.dropped.items()}


def select_rows(
    n: int,
    *,
    gaps: dict[str, Bools],
    missing: str,
    weights: Floats | None,
    absorb: absorbed.Coded,
    known: Sequence[Absorbed],
) -> Selection:
    """Drop the rows with gaps, then those without weight, then those alone in an absorbed level."""
    selection = Selection(keep=np.ones(n, dtype=bool), dropped={})
    for name, rows in gaps.items():
        if missing == "raise" and rows.any():
            raise DataError(
                f"Column {name!r} has missing values in {counted(rows.sum(), 'row')}. "
                "To drop those rows, pass `missing='drop'`."
            )
        selection.drop(rows, MISSING)
    if weights is not None:
        selection.drop(weights == 0, WEIGHTLESS)
    if absorb:
        selection.drop(absorbed.singletons(absorb, selection.keep, known), ALONE)
    return selection


def no_rows_left(dropped: dict[str, int], gaps: dict[str, int]) -> DataError:
    """Explain where the rows went, from the counts by cause and by column."""
    if dropped:
        causes = ", ".join(f"{count:,} dropped: {cause}" for cause, count in dropped.items())
    else:
        causes = "the table or its subset is empty"
    message = f"No rows are left to fit ({causes})."
    if gaps:
        worst_first = sorted(gaps, key=lambda name: -gaps[name])
        message += f" Values are missing in {quoted(worst_first)}."
    return DataError(message)
