"""Newey and West's (1987) covariance, which for a panel is Driscoll and Kraay's (1998)."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from anchorstats.checks import check_count
from anchorstats.covariance.sampling_error import Autocovariances, Dependence
from anchorstats.covariance.sandwich import Sandwich
from anchorstats.errors import (
    AnchorStatsWarning,
    AutocorrelationWarning,
    OptionError,
    SmallSampleWarning,
    TimeGapsWarning,
    counted,
    warn,
)
from anchorstats.numerics.arrays import Floats, Ints
from anchorstats.numerics.keys import KeyedSums
from anchorstats.numerics.rows import Rows

# Lags or blocks that cover more of the data than this shrink the errors by about that share.
LONG = 0.2
# With more, a period plus its lags, once for each stratum, could overflow an integer.
MOST_LAGS = 10**9
# So many windows are summed at a time, which bounds the memory that a long series takes.
WINDOWS_AT_ONCE = 8192
# With a smaller share of the long-run variance, a 95% interval covers under 92%.
LEAST_CAPTURED = 0.8


@dataclass(frozen=True)
class HAC(Sandwich):
    """Σ (1 - |s - t| / (maxlags + 1))₊ q_s q_tᵀ / n² over the periods' summed scores q."""

    maxlags: int

    name = "HAC"
    keywords = ("maxlags", "time")
    required = "maxlags"

    @classmethod
    def parse(cls, options: Mapping[str, object]) -> Self:
        maxlags = check_count("maxlags", options["maxlags"], least=0)
        if maxlags > MOST_LAGS:
            raise OptionError(f"`maxlags` is over the limit of {MOST_LAGS:,}.")
        return cls(maxlags)

    def check_rows(self, n: int) -> None:
        """Refuse lags that outlast the data, and warn of those that are long or fall in gaps."""
        periods = np.unique(self.row_keys.keys[0]) if self.row_keys.keys else np.arange(n)
        if self.maxlags > np.ptp(periods):
            raise OptionError(
                f"`maxlags` is {self.maxlags:,}, but the data span only "
                f"{counted(np.ptp(periods) + 1, 'period')}. The errors would shrink towards zero."
            )
        ends = periods + self.maxlags
        # For each period: how many of its lags fall within the data, and how many find rows there.
        possible_lags = np.minimum(ends, periods[-1]) - periods
        filled_lags = np.searchsorted(periods, ends, side="right") - np.arange(len(periods)) - 1
        if filled_lags.sum() < possible_lags.sum() / 2:
            warn(
                f"Most lags fall in gaps of {self.row_keys.names[0]!r}, counted in steps "
                f"of {self.row_keys.unit or 1}, so the errors allow for little dependence. To "
                "state the step, give `time` as whole numbers that rise by one each period, such "
                "as the dates' dense ranks.",
                TimeGapsWarning,
            )
        elif filled_lags.mean() + 1 > LONG * len(periods):
            warn(
                f"`maxlags` is {self.maxlags:,}, which is long for {len(periods):,} periods. "
                "Intervals are too narrow.",
                SmallSampleWarning,
            )

    def groupings(self, rows: Rows) -> list[Ints]:
        return [rows.keys[0] if rows.keys else np.arange(len(rows))]

    def stratified(self, keys: Ints, strata: Ints) -> Ints:
        """Give each stratum a stretch of time of its own, beyond the reach of the others' lags."""
        return strata * (np.ptp(keys) + self.maxlags + 1) + keys

    def sums(self, keyed: KeyedSums) -> Iterator[Floats]:
        """Yield sums over all windows of maxlags + 1 periods, scaled to give Bartlett's weights.

        Two periods that are j apart share maxlags + 1 - j windows. Neighbouring windows with the
        same periods in them are taken together, so gaps and long lags cost nothing.
        """
        length = self.maxlags + 1
        order = np.argsort(keyed.keys, kind="stable")
        periods = keyed.keys[order]
        # A window's sum is the difference of two of these running sums.
        running = np.zeros((len(keyed.sums), len(periods) + 1))
        np.cumsum(keyed.sums[:, order], axis=1, out=running[:, 1:])
        # A sliding window changes only when a period enters it or leaves it.
        changes = np.union1d(periods, periods + length)
        n_entered = np.searchsorted(periods, changes[:-1], side="right")
        n_left = np.searchsorted(periods, changes[:-1] - length, side="right")
        n_equal_windows = np.diff(changes)
        scale = np.sqrt(n_equal_windows / length)
        for start in range(0, len(scale), WINDOWS_AT_ONCE):
            span = slice(start, start + WINDOWS_AT_ONCE)
            yield (running[:, n_entered[span]] - running[:, n_left[span]]) * scale[span]

    def autocovariances(self, keyed: KeyedSums) -> Autocovariances | None:
        order = np.argsort(keyed.keys)
        sums = keyed.sums[:, order]
        has_next = np.diff(keyed.keys[order]) == 1
        pairs = int(has_next.sum())
        if pairs == 0:
            return None
        earlier = np.where(has_next, sums[:, :-1], 0.0)
        lagged = earlier @ sums[:, 1:].T / pairs
        return Autocovariances(same=sums @ sums.T / len(order), lagged=lagged, pairs=pairs)

    def scales(self, n: int, k: int, sizes: list[int]) -> list[float]:
        return [1.0]

    def describe(self, dependence: Dependence) -> str:
        unit = f" of {self.row_keys.unit}" if self.row_keys.unit else ""
        return f"HAC (Bartlett), {counted(self.maxlags, 'lag')}{unit}, {self.time_order}"

    def notes(self, dependence: Dependence) -> list[str]:
        return ["Intervals are too narrow unless the lags or blocks outlast the dependence."]

    def warnings(self, dependence: Dependence) -> list[AnchorStatsWarning]:
        """Judge the lags by the share of an AR(1)'s long-run variance that they would capture."""
        rho = dependence.autocorrelation
        length = self.maxlags + 1
        captured = 0.0
        if rho < 1:
            missed = 2 * rho * (1 - rho**length) / (length * (1 - rho**2))
            captured = 1 - missed
        if captured >= LEAST_CAPTURED:
            return []
        return [
            AutocorrelationWarning(
                f"The scores have an autocorrelation of at least {rho:.2f}. The lags or blocks are "
                f"too short for that: they capture about {captured:.0%} of the variance at most, "
                "so intervals are too narrow. Use `cov_type='EWC'`, or longer ones."
            )
        ]
