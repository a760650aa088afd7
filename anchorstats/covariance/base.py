"""What a covariance estimator must supply."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Protocol, Self

from anchorstats.core.coefficients import Coefficients
from anchorstats.core.influence import Estimands, Objective
from anchorstats.core.risk import Risk
from anchorstats.core.rows import Labels
from anchorstats.errors import AnchorStatsWarning, FewClustersWarning

FEW_CLUSTERS = 30


class Inference(Protocol):
    """The sampling error of some estimands."""

    @property
    def n_groups(self) -> tuple[int, ...]:
        """The number of clusters in each way of clustering."""

    def covers(self, objective: Objective) -> bool:
        """Say whether an objective's risk can be had without reading the rows again."""

    def coefficients(self, use_t: bool) -> Coefficients:
        """Give the fitted coefficients with their covariance."""

    def risk(self, objective: Objective) -> Risk:
        """Estimate a risk, less its second-order bias."""

    def standard_error(self, weights: Mapping[Objective, float]) -> float:
        """Give the standard error of a weighted sum of risks."""

    def penalty_error(self, objective: Objective) -> float:
        """Give the standard error of vᵀ excess v."""


@dataclass(frozen=True)
class Covariance(ABC):
    """An estimator with its options, and with the clusters or periods of the rows."""

    labels: Labels = field(default=Labels(), kw_only=True, compare=False)

    name: ClassVar[str]
    keywords: ClassVar[tuple[str, ...]] = ()
    required: ClassVar[str | None] = None
    # Whether sums over the partitions of a Dask data frame are enough for it.
    is_additive: ClassVar[bool] = False
    resamples: ClassVar[bool] = False

    @classmethod
    def parse(cls, options: Mapping[str, Any]) -> Self:
        """Check the values of the `keywords` that were given."""
        return cls()

    @classmethod
    def option_names(cls) -> tuple[str, ...]:
        """Name the fields that a saved fit keeps, the labels aside."""
        return tuple(item.name for item in fields(cls) if item.name != "labels")

    @abstractmethod
    def infer(self, estimands: Sequence[Estimands]) -> Sequence[Inference]:
        """Estimate the sampling error of estimands that share their problems, in one pass."""

    @abstractmethod
    def describe(self, n_groups: tuple[int, ...]) -> str:
        """Name the estimator with its settings."""

    @property
    def labelled_by(self) -> str | None:
        """The keyword that labels the rows, if there is one."""
        return next((key for key in ("groups", "time") if key in self.keywords), None)

    @property
    def nearest_sandwich(self) -> Any:
        """The sandwich that allows for the same dependence."""
        return self

    def check_rows(self, n: int) -> None:  # noqa: B027
        """Raise or warn where the options do not suit n rows with these labels."""

    def notes(self, n_groups: tuple[int, ...]) -> list[str]:
        """Say in a summary what should temper trust in the intervals."""
        few = min(n_groups, default=100) < 100
        return ["With under 100 clusters, intervals cover a few points less than they claim."] * few

    def warnings(self, n_groups: tuple[int, ...]) -> list[AnchorStatsWarning]:
        """Say where the intervals are known to fail."""
        return [
            FewClustersWarning(
                f"Column {name!r} has {count} clusters. With under {FEW_CLUSTERS}, intervals are "
                "too narrow."
            )
            for name, count in zip(self.labels.names, n_groups, strict=False)
            if count < FEW_CLUSTERS
        ]

    def list_clusters(self, n_groups: tuple[int, ...]) -> str:
        pairs = zip(self.labels.names, n_groups, strict=False)
        return " and ".join(f"{name} ({count:,} clusters)" for name, count in pairs)
