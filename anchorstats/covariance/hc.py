"""White's covariances for independent rows."""

from anchorstats.covariance.sampling_error import Dependence
from anchorstats.covariance.sandwich import Sandwich


class HC0(Sandwich):
    """Σ q qᵀ / n² over the rows' scores q."""

    name = "HC0"
    is_additive = True

    def scales(self, n: int, k: int, sizes: list[int]) -> list[float]:
        return [1.0]

    def describe(self, dependence: Dependence) -> str:
        return f"{self.name} (robust to heteroskedasticity)"


class HC1(HC0):
    """HC0 times n / (n - k)."""

    name = "HC1"

    def scales(self, n: int, k: int, sizes: list[int]) -> list[float]:
        return [n / (n - k)]
