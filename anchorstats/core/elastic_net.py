"""The solver for ridge, lasso and elastic-net penalties."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from anchorstats.core.rows import Floats
from anchorstats.errors import MissingDependencyError

# Slopes have converged if the optimality conditions hold to this share of the gradient at zero.
TOLERANCE = 1e-7
MOST_SWEEPS = 20_000


@dataclass(frozen=True)
class ElasticNet:
    """Minimises βᵀQβ/2 - qᵀβ + alpha (l1_ratio ‖β‖₁ + (1 - l1_ratio) ‖β‖²/2).

    Each method gives the slopes and whether they converged, or None if that is not convex. Where
    a ridge of zero leaves many minimisers, it gives the shortest. With `standardize`, the caller
    measures each slope per standard deviation of its regressor.
    """

    alpha: float
    l1_ratio: float = 0.0
    standardize: bool = True

    @property
    def name(self) -> str:
        return {0.0: "ridge", 1.0: "lasso"}.get(self.l1_ratio, "elastic net")

    @property
    def lasso(self) -> float:
        return self.alpha * self.l1_ratio

    @property
    def ridge(self) -> float:
        return self.alpha - self.lasso

    def from_moments(self, Q: Floats, q: Floats) -> tuple[Floats, bool] | None:
        """Solve from Q itself."""
        Q = Q + self.ridge * np.eye(len(q))
        if not q.any():
            return np.zeros(len(q)), True
        if (smooth := _minimiser(Q, q)) is None or not self.lasso:
            return None if smooth is None else (smooth, True)
        # Coordinate descent on moments needs only an outcome whose square is large enough.
        outcome = np.sqrt([2 * q @ smooth])
        slopes = _descend(np.zeros((1, len(q))), outcome, self.lasso, 1.0, precompute=Q, Xy=q)
        active = np.flatnonzero(slopes)
        exact = self._on_active(Q[np.ix_(active, active)], q, slopes)
        return self._better([(b, Q @ b - q) for b in (exact, slopes)], q)

    def from_rows(self, X: Floats, y: Floats) -> tuple[Floats, bool]:
        """Solve a lasso or an elastic net with Q = XᵀX and q = Xᵀy, and form no Q."""
        q = X.T @ y
        candidates = [slopes := _descend(X, y, self.alpha / len(y), self.l1_ratio)]
        if (active := X[:, slopes != 0]).shape[1] <= 2 * len(y):
            Q = active.T @ active + self.ridge * np.eye(active.shape[1])
            candidates.insert(0, self._on_active(Q, q, slopes))
        return self._better([(b, X.T @ (X @ b) + self.ridge * b - q) for b in candidates], q)

    def _on_active(self, Q: Floats, q: Floats, slopes: Floats) -> Floats:
        """Solve exactly for the slopes that are not zero, given their signs."""
        exact, active = slopes.copy(), slopes != 0
        if active.any():
            found = _minimiser(Q, q[active] - self.lasso * np.sign(slopes[active]))
            exact[active] = slopes[active] if found is None else found
        return exact

    def _better(self, candidates: list[tuple[Floats, Floats]], q: Floats) -> tuple[Floats, bool]:
        """Choose the slopes, each given with its smooth gradient, that are nearest to optimal."""
        gaps = [
            np.where(b != 0, abs(g + self.lasso * np.sign(b)), abs(g) - self.lasso).max()
            for b, g in candidates
        ]
        return candidates[int(np.argmin(gaps))][0], bool(min(gaps) <= TOLERANCE * abs(q).max())


def _minimiser(Q: Floats, q: Floats) -> Floats | None:
    """Give the shortest minimiser of βᵀQβ/2 - qᵀβ, or None if Q has a negative eigenvalue."""
    try:
        lower = np.linalg.cholesky(Q)
        if (lower.diagonal() ** 2 > 1e-11 * Q.diagonal()).all():
            return scipy.linalg.cho_solve((lower, True), q)
    except np.linalg.LinAlgError:
        pass
    values, vectors = np.linalg.eigh(Q)
    if values[0] < -1e-10 * values[-1]:
        return None
    kept = values > 1e-12 * values[-1]
    return vectors[:, kept] @ (q @ vectors[:, kept] / values[kept])


def _descend(X: Floats, y: Floats, alpha: float, l1_ratio: float, **moments: Any) -> Floats:
    """Run scikit-learn's coordinate descent, in a random order that is always the same."""
    try:
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.linear_model import enet_path
    except ImportError:
        raise MissingDependencyError(
            "An `l1_ratio` above zero needs scikit-learn: `pip install scikit-learn`."
        ) from None
    options = {"selection": "random", "random_state": 0, "tol": 1e-11, "max_iter": MOST_SWEEPS}
    options |= {"check_input": False, "precompute": False, "copy_X": False} | moments
    with warnings.catch_warnings():
        # The optimality conditions are checked afterwards, by a rule that is the same for all.
        warnings.simplefilter("ignore", ConvergenceWarning)
        path = enet_path(np.asfortranarray(X), y, l1_ratio=l1_ratio, alphas=[alpha], **options)
    return np.array(path[1][:, 0])
