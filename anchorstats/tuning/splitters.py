"""Cross-validation over the splits of a scikit-learn splitter, whose test rows may overlap."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol, TypeGuard

import numpy as np

from anchorstats.errors import OptionError
from anchorstats.fitting.refitting import Grid, Refitter
from anchorstats.numerics.arrays import Floats, Ints
from anchorstats.numerics.keys import RowKeys
from anchorstats.tuning.held_out import Split, errors_by_split
from anchorstats.tuning.scores import NO_DIFFERENCE

CANNOT_SPLIT = "The splitter cannot split these rows"


class Splitter(Protocol):
    """Its methods take the regressors, the outcome and perhaps the rows' groups."""

    def get_n_splits(self, *columns: np.ndarray) -> int: ...

    def split(self, *columns: np.ndarray) -> Iterable[tuple[Ints, Ints]]: ...


def is_splitter(given: object) -> TypeGuard[Splitter]:
    return hasattr(given, "get_n_splits")


@dataclass
class _Overlap:
    """Running sums of the test sets, each as the vector a of its rows' shares of its weight."""

    shares: Floats
    squares: float = 0.0
    count: int = 0

    def add(self, weights: Floats) -> None:
        shares = weights / weights.sum()
        self.shares += shares
        self.squares += float(shares @ shares)
        self.count += 1

    @property
    def inflation(self) -> float:
        """The factor by which shared rows raise the standard error of the splits' mean score.

        If the rows' losses are independent with variance σ², that mean has variance σ² ‖ā‖², and
        the scores' sample variance has expectation σ² Σ‖a - ā‖²/(count - 1). So the factor is 1
        for disjoint test sets, and repeats of K folds give about the error of K folds.
        """
        of_mean = float(self.shares @ self.shares) / self.count**2
        between = self.squares - self.count * of_mean
        if between <= NO_DIFFERENCE * self.squares:
            return np.nan
        return float(np.sqrt(self.count * (self.count - 1) * of_mean / between))


def errors_of_splitter(
    refitter: Refitter, grid: Grid, splitter: Splitter, groups: RowKeys
) -> tuple[Floats, float]:
    """Give each split's errors, and the factor by which their overlap raises a standard error."""
    inputs, rows = refitter.design.local("A splitter")
    columns = (rows.regressors, rows.outcome, *groups.keys)
    # A splitter that was told each row's fold counts the rows that the model has dropped too.
    size = len(getattr(splitter, "test_fold", rows))
    if size not in (len(rows), inputs.table.size):
        raise OptionError(f"The splitter is for {size:,} rows, and the model has {len(rows):,}.")
    positions = np.arange(size) if size == len(rows) else refitter.design.positions
    overlap = _Overlap(np.zeros(len(rows)))

    def splits() -> Iterator[Split]:
        try:
            for train_positions, test_positions in splitter.split(*columns):
                train = np.isin(positions, train_positions)
                test = np.isin(positions, test_positions)
                if not train.any() or not test.any():
                    raise ValueError("a split has no training rows or no test rows to use.")
                overlap.add(np.where(test, rows.row_weights, 0.0))
                yield Split(train, test, groups=np.zeros(test.sum(), np.int64))
        except ValueError as error:
            raise OptionError(f"{CANNOT_SPLIT}: {error}") from None
        if overlap.count < 2:
            raise OptionError("The splitter must give two or more splits.")

    try:
        count = splitter.get_n_splits(*columns)
    except ValueError as error:
        raise OptionError(f"{CANNOT_SPLIT}: {error}") from None
    errors = errors_by_split(refitter, grid, splits(), count)
    return errors, overlap.inflation
