"""A Dask data frame as a source of rows: each pass is one graph, and only sums come back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from dask import delayed

from anchorstats.data.checksum import column_sums
from anchorstats.data.dask.partitions import Change, Reader, Reading, Scan, Work
from anchorstats.errors import DataChangedError, quoted
from anchorstats.numerics.arrays import Floats
from anchorstats.numerics.rows import Job, add

# Each task adds so many results, so that no worker has to hold those of all partitions.
BRANCHES = 4
# Sums that are taken in another order may differ by this share of the sum of absolute values.
SUM_ROUNDING = 1e-12

# A `dask.dataframe.DataFrame`. Dask is optional, so the type checker does not read it.
DaskFrame = Any
# A scan gives whatever its job needs, and `finish` turns the total into the job's answer.
Finish = Callable[[Any], Any]


class _Scanned(NamedTuple):
    """A scan's result, with the sums that show whether the columns have changed."""

    sums: dict[str, Floats]
    result: Any


@dataclass(frozen=True, eq=False)
class Partitions:
    """A Dask data frame as a source of rows.

    `seen` holds each column's sums as they were first read. All designs of one model share it.
    """

    frame: DaskFrame
    reader: Reader
    changes: tuple[Change, ...] = ()
    seen: dict[str, Floats] = field(default_factory=dict)

    def mapped(self, change: Change) -> "Partitions":
        return replace(self, changes=(*self.changes, change))

    def run(self, jobs: Sequence[Job]) -> list[Any]:
        scans = []
        names = []
        for job in jobs:
            readings = []
            for source in cast(tuple[Partitions, ...], job.sources):
                readings.append(Reading(source.reader, source.changes))
                names += source.reader.variables
            scans.append(Scan(job.scan, readings))
        finish = partial(_finish_each, [job.finish for job in jobs])
        return self.total(Work(scans), names, finish)

    def total(
        self,
        scan: Callable[[pd.DataFrame], object],
        names: Sequence[str] = (),
        finish: Finish | None = None,
    ) -> Any:
        """Scan these columns of each partition and add the results up, all on the workers."""
        if not names:
            names = self.reader.variables
        wanted = [label for label in self.frame.columns if str(label) in names]
        # Every pass must take its products with the same column: the first that was ever read.
        first = next(iter(self.seen), names[0])
        scan_one = delayed(partial(_scan, scan, first))
        parts = [scan_one(partition) for partition in self.frame[wanted].to_delayed()]
        while len(parts) > 1:
            starts = range(0, len(parts), BRANCHES)
            parts = [delayed(reduce)(add, parts[start : start + BRANCHES]) for start in starts]
        sums, result = delayed(partial(_finish, finish))(parts[0]).compute()
        self._verify({name: sums[name] for name in names if name in sums})
        return result

    def _verify(self, sums: dict[str, Floats]) -> None:
        changed = []
        for name, now in sums.items():
            before = self.seen.setdefault(name, now)
            absolute_sums = before[1]
            if (np.abs(now - before) > SUM_ROUNDING * absolute_sums).any():
                changed.append(name)
        if changed:
            # Each column is checked by its products with the first, which may be the cause.
            first = next(iter(self.seen))
            suspects = quoted(dict.fromkeys([first, *changed]))
            raise DataChangedError(
                f"Some values among {suspects} have changed since the Dask data frame was first "
                "read. Build the model again."
            )


def _scan(scan: Callable[[pd.DataFrame], object], first: str, frame: pd.DataFrame) -> _Scanned:
    return _Scanned(column_sums(frame, first), scan(frame))


def _finish(finish: Finish | None, total: _Scanned) -> _Scanned:
    if finish is None:
        return total
    return _Scanned(total.sums, finish(total.result))


def _finish_each(finishes: list[Finish], totals: list[object]) -> list[object]:
    return [finish(total) for finish, total in zip(finishes, totals, strict=True)]
