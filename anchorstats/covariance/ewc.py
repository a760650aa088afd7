"""The equal-weighted cosine covariance of Lazarus, Lewis, Stock and Watson (2018)."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy

from anchorstats.covariance.sampling_error import Dependence
from anchorstats.covariance.sandwich import Sandwich
from anchorstats.errors import AnchorStatsWarning, DataError, SmallSampleWarning, counted
from anchorstats.numerics.arrays import Floats, Ints
from anchorstats.numerics.keys import KeyedSums
from anchorstats.numerics.rows import Rows

# With fewer cosines the series is so short that even they miss some of a persistent dependence.
FEW_COSINES = 20
# A key holds a stratum times this, plus a period.
STRATUM = 2**32


class EWC(Sandwich):
    """T/ν Σ c cᵀ / n² over the first ν cosine coefficients c of the T periods' summed scores.

    The coefficients are those of the orthonormal type-II transform, after the constant. Periods
    without rows are passed over.
    """

    name = "EWC"
    keywords = ("time",)

    @property
    def uses_t(self) -> bool:
        return True

    def groupings(self, rows: Rows) -> list[Ints]:
        periods = rows.keys[0] if rows.keys else np.arange(len(rows))
        _, ranks = np.unique(periods, return_inverse=True)
        return [ranks]

    def stratified(self, keys: Ints, strata: Ints) -> Ints:
        return strata * STRATUM + keys

    def sums(self, keyed: KeyedSums) -> Iterator[Floats]:
        strata, periods = np.divmod(keyed.keys, STRATUM)
        length = int(periods.max()) + 1
        count = count_cosines(length)
        if len(periods) == length and not strata.any():
            series = keyed.sums[:, np.argsort(periods)]
            yield scipy.fft.dct(series, norm="ortho")[:, 1 : count + 1]
            return
        # Each stratum has a series of its own, which is mostly zeros. Transforming them all in full
        # would take a dense table, so the sparse ones are multiplied by one cosine at a time.
        tables = [scipy.sparse.csr_array((sums, (strata, periods))) for sums in keyed.sums]
        angles = np.pi * (np.arange(length) + 0.5) / length
        for frequency in range(1, count + 1):
            cosine = np.sqrt(2 / length) * np.cos(frequency * angles)
            yield np.array([table @ cosine for table in tables])

    def scales(self, n: int, k: int, sizes: list[int]) -> list[float]:
        return [sizes[0] / count_cosines(sizes[0])]

    def dependence(self, sizes: list[int]) -> Dependence:
        return replace(super().dependence(sizes), df=count_cosines(sizes[0]), is_wishart=True)

    def describe(self, dependence: Dependence) -> str:
        return f"EWC, {counted(dependence.df or 0, 'cosine')}, {self.time_order}"

    def warnings(self, dependence: Dependence) -> list[AnchorStatsWarning]:
        if dependence.df is None or dependence.df >= FEW_COSINES:
            return []
        return [
            SmallSampleWarning(
                f"The series is short: EWC has {counted(dependence.df, 'cosine')} for it. With "
                f"under {FEW_COSINES}, intervals are too narrow if the series is persistent."
            )
        ]


def count_cosines(periods: int) -> int:
    """Give ⌊0.4 T^⅔⌋, which is the largest ν with 125 ν³ ≤ 8 T², free of rounding."""
    count = round(0.4 * periods ** (2 / 3))
    if 125 * count**3 > 8 * periods**2:
        count -= 1
    if count == 0:
        raise DataError(f"EWC needs at least 4 periods, and the rows have {periods}.")
    return count
