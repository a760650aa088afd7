"""What a design must do for itself if its rows are not in this process."""

from abc import ABC, abstractmethod
from typing import Any

from anchorstats.data.design import Design
from anchorstats.data.schema import Schema


class RemoteDesign(Design, ABC):
    """Each method gives a new design, since workers read the columns and drop incomplete rows."""

    @abstractmethod
    def with_groups(self, groups: Any, time: Any) -> tuple[Design, tuple[str, ...]]:
        """Label the rows with their clusters, and name those columns."""

    @abstractmethod
    def with_numbered_groups(self, groups: Any) -> tuple[Design, list[Any]]:
        """Label the rows with their groups' positions in a sorted list, and give that list."""

    @abstractmethod
    def with_predictors_of(self, schema: Schema) -> Design:
        """Keep the rows and proxies, with another model's outcome and regressors."""
