"""What a covariance estimator must supply."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from itertools import starmap, zip_longest
from typing import Any, ClassVar, Self

from anchorstats.covariance.estimator import Estimator
from anchorstats.covariance.sampling_error import Dependence, SamplingError
from anchorstats.errors import AnchorStatsWarning, FewClustersWarning, quoted
from anchorstats.numerics.keys import RowKeys

# With fewer effective clusters, a sandwich's intervals are too narrow by enough to warn.
FEW_CLUSTERS = 30
# The same limit if the anchors vary only between clusters, so that each shows just one shift.
FEW_SITES = 100
# With fewer, intervals cover a little less than they claim, which a summary notes.
SOME_CLUSTERS = 100
# What the jackknife refuses, and how to get round it. Saved files hold the keys.
_JACKKNIFE_NEEDS = {
    "dask": "on a pandas data frame",
    "dummies": "with `absorb=` in place of the clusters' dummies",
    "debias": "without `debias`",
}


@dataclass(frozen=True)
class Covariance(ABC):
    """An estimator with its options, and with the clusters or periods of the rows."""

    row_keys: RowKeys = field(default=RowKeys(), kw_only=True, compare=False)

    name: ClassVar[str]
    keywords: ClassVar[tuple[str, ...]] = ()
    required: ClassVar[str | None] = None
    # Whether sums over the partitions of a Dask data frame are enough for it.
    is_additive: ClassVar[bool] = False
    resamples: ClassVar[bool] = False

    @classmethod
    def parse(cls, options: Mapping[str, object]) -> Self:
        """Check the values of the `keywords` that were given."""
        return cls()

    @classmethod
    def option_names(cls) -> tuple[str, ...]:
        """Name the fields that a saved fit keeps, `row_keys` aside."""
        return tuple(item.name for item in fields(cls) if item.name != "row_keys")

    @abstractmethod
    def estimate(self, estimators: Sequence[Estimator]) -> Sequence[SamplingError]:
        """Estimate the sampling error of estimators that share their rows, in one pass."""

    @abstractmethod
    def describe(self, dependence: Dependence) -> str:
        """Name the estimator with its settings."""

    @property
    def keyed_by(self) -> str | None:
        """The keyword that gives the rows' clusters or periods, if there is one."""
        return next((key for key in ("groups", "time") if key in self.keywords), None)

    def keys_in(self, options: Mapping[str, object]) -> object:
        """Pick out of the user's options what must be read beside the rows."""
        return None if self.keyed_by is None else options.get(self.keyed_by)

    @property
    def uses_t(self) -> bool:
        """Whether coefficients get the t distribution by default."""
        return False

    @property
    @abstractmethod
    def nearest_sandwich(self) -> Any:
        """The `Sandwich` that allows for the same dependence. That class builds on this file."""

    @property
    def is_serial(self) -> bool:
        """Whether the rows stand for periods, whose errors may be correlated over time."""
        return bool(self.nearest_sandwich.keyed_by == "time")

    def check_rows(self, n: int) -> None:  # noqa: B027
        """Raise or warn where the options do not suit n rows with these clusters or periods."""

    def notes(self, dependence: Dependence) -> list[str]:
        """Say in a summary what should temper trust in the intervals."""
        counts = dependence.effective or dependence.n_groups
        notes = []
        if counts and min(counts) < SOME_CLUSTERS:
            notes.append(
                f"With under {SOME_CLUSTERS} clusters, intervals cover a few points less than they "
                "claim."
            )
        return notes + self.lone_regressors(dependence)

    def warnings(self, dependence: Dependence) -> list[AnchorStatsWarning]:
        """Say where the intervals are known to fail."""
        result = "intervals are too narrow"
        # The jackknife cannot leave out a cluster that a coefficient rests on.
        if not dependence.lone_regressors:
            result += f". {self._advice_to_jackknife(dependence)}"
        if dependence.anchors_between:
            result = f"and anchors that vary only between them, {result}"
            return self.few_clusters(dependence, FEW_SITES, result)
        return self.few_clusters(dependence, FEW_CLUSTERS, result)

    def _advice_to_jackknife(self, dependence: Dependence) -> str:
        parts = ["Use `cov_type='jackknife'`"]
        if len(self.row_keys.names) > 1:
            parts.append("by that column")
        parts += [_JACKKNIFE_NEEDS[obstacle] for obstacle in dependence.jackknife_obstacles]
        return ", ".join(parts)

    def few_clusters(self, found: Dependence, least: int, result: str) -> list[AnchorStatsWarning]:
        """Warn of under `least` effective clusters in any way, and of regressors that have one."""
        ways = zip(self.row_keys.names, found.n_groups, found.effective, strict=False)
        few = [
            FewClustersWarning(
                f"Column {name!r} has {_count(count, effective)}. With under {least} effective "
                f"clusters, {result}.",
                column=name,
                clusters=count,
                effective=effective,
            )
            for name, count, effective in ways
            if effective < least
        ]
        return [*few, *map(FewClustersWarning, self.lone_regressors(found))]

    def lone_regressors(self, dependence: Dependence) -> list[str]:
        """Say which regressors rest on one cluster, if any do."""
        if not dependence.lone_regressors:
            return []
        return [
            f"One cluster of {quoted(self.row_keys.names)} accounts for over 90% of the variation "
            f"in {quoted(dependence.lone_regressors)}, as when one unit is treated. No clustered "
            "error can measure the uncertainty of such a coefficient, and this one may be far too "
            "small."
        ]

    def list_clusters(self, dependence: Dependence) -> str:
        """Name each way of clustering, with its number of clusters."""
        counts = starmap(_count, zip_longest(dependence.n_groups, dependence.effective))
        pairs = zip(self.row_keys.names, counts, strict=False)
        return " and ".join(f"{name} ({count})" for name, count in pairs)


def _count(clusters: int, effective: float | None) -> str:
    # Rounded down, so that a number under a limit is never shown as the limit.
    if effective is None:
        return f"{clusters:,} clusters"
    # Rounded down, so that a number under a limit is never shown as the limit.
    rounded = math.floor(10 * effective) / 10
    return f"{clusters:,} clusters, {rounded:,.1f} effective"
