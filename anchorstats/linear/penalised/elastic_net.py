"""The solver for ridge, lasso and elastic-net penalties."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np
import scipy

from anchorstats.errors import MissingDependencyError
from anchorstats.numerics.arrays import Floats

# Slopes have converged if the optimality conditions hold to this share of the gradient at zero.
TOLERANCE = 1e-7
# If they hold to this share, the slopes are exact but for rounding, and descent can stop.
EXACT = 1e-11
MOST_SWEEPS = 20_000
# The duality gaps at which descent pauses. It only has to find which slopes are zero, and the first
# nearly always does. Rounding can put the last out of reach, and scikit-learn would warn of that.
DUALITY_GAPS = (1e-4, 1e-6, 1e-8, 1e-11)
# Cholesky's factor is accurate if each column keeps this share of its square, given those before.
LEAST_PIVOT = 1e-11
# In a matrix with a unit diagonal, an eigenvalue under this share of the largest is zero.
ZERO_EIGENVALUE = 1e-12
# Only one below this share of the largest is negative by more than rounding.
NEGATIVE_EIGENVALUE = -1e-10
# A lasso's solution needs no more slopes than rows. With over this many times as many, descent is
# still far from it or the ridge dominates, and solving for them would take a large matrix.
MOST_ACTIVE_PER_ROW = 2
# A column whose squared weights in the null vectors add up to less than this is in none of them.
NO_PART = 1e-20


class Spectrum(NamedTuple):
    """The eigenvalues and eigenvectors of Q with its rows and columns divided by `units`.

    That gives it a unit diagonal, so that one huge column cannot make the others look like zero.
    `null` holds the eigenvectors whose values are zero, and `vectors` the others.
    """

    units: Floats
    values: Floats
    vectors: Floats
    null: Floats

    @classmethod
    def of(cls, Q: Floats) -> "Spectrum | None":
        """Give None if Q has a negative eigenvalue."""
        units = _units(Q.diagonal())
        values, vectors = np.linalg.eigh(Q / units / units[:, None])
        if values[0] < NEGATIVE_EIGENVALUE * values[-1]:
            return None
        kept = values > ZERO_EIGENVALUE * values[-1]
        return cls(units, values[kept], vectors[:, kept], vectors[:, ~kept])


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
        # The minimiser of the smooth part, which is all but the lasso.
        smooth = _minimiser(Q, q)
        if smooth is None:
            return None
        if self.lasso == 0:
            return smooth, True
        # Coordinate descent on moments needs only an outcome whose square is large enough.
        outcome = np.sqrt([2 * q @ smooth])
        no_rows = np.zeros((1, len(q)))
        descent = _descend(no_rows, outcome, alpha=self.lasso, l1_ratio=1.0, gram=Q, Xy=q)
        units = _units(Q.diagonal())
        # A slight lasso keeps the signs of the smooth minimiser. It is also the one whose duality
        # gap is lost in rounding, so those signs are tried first.
        for slopes in chain([smooth], descent):
            active = np.flatnonzero(slopes)
            exact = self._on_active(Q[np.ix_(active, active)], q, slopes)
            with_gradients = [(beta, Q @ beta - q) for beta in (exact, slopes)]
            best, gap = self._better(with_gradients, q, units)
            if gap <= EXACT:
                break
        return best, gap <= TOLERANCE

    def from_rows(self, X: Floats, y: Floats) -> tuple[Floats, bool]:
        """Solve a lasso or an elastic net with Q = XᵀX and q = Xᵀy, and form no Q."""
        q = X.T @ y
        if not q.any():
            return np.zeros(len(q)), True
        units = _units(np.einsum("ij,ij->j", X, X) + self.ridge)
        # scikit-learn divides the squared error by the number of rows.
        for slopes in _descend(X, y, alpha=self.alpha / len(y), l1_ratio=self.l1_ratio):
            candidates = [slopes]
            n_active = np.count_nonzero(slopes)
            if n_active <= MOST_ACTIVE_PER_ROW * len(y):
                active = X[:, slopes != 0]
                Q = active.T @ active + self.ridge * np.eye(n_active)
                candidates.insert(0, self._on_active(Q, q, slopes))
            with_gradients = [
                (beta, X.T @ (X @ beta) + self.ridge * beta - q) for beta in candidates
            ]
            best, gap = self._better(with_gradients, q, units)
            if gap <= EXACT:
                break
        return best, gap <= TOLERANCE

    def _on_active(self, Q: Floats, q: Floats, slopes: Floats) -> Floats:
        """Solve exactly for the slopes that are not zero, given their signs."""
        active = slopes != 0
        exact = slopes.copy()
        if active.any():
            found = _minimiser(Q, q[active] - self.lasso * np.sign(slopes[active]))
            if found is not None:
                exact[active] = found
        return exact

    def _better(
        self, candidates: list[tuple[Floats, Floats]], q: Floats, units: Floats
    ) -> tuple[Floats, float]:
        """Choose the slopes, each given with its smooth gradient, that are nearest to optimal.

        Also give how far they miss the optimality conditions, as a share of the gradient at zero.
        Each column counts in its own `units`, so that a huge one cannot excuse the others.
        """
        gaps = []
        for slopes, gradient in candidates:
            if_active = abs(gradient + self.lasso * np.sign(slopes))
            if_zero = abs(gradient) - self.lasso
            gaps.append((np.where(slopes != 0, if_active, if_zero) / units).max())
        best, _ = candidates[int(np.argmin(gaps))]
        gradient_at_zero = abs(q / units).max()
        return best, float(min(gaps) / gradient_at_zero)


def _units(squares: Floats) -> Floats:
    """Give each column's length, or 1 for a column of zeros."""
    return np.where(squares != 0, np.sqrt(np.abs(squares)), 1.0)


def _minimiser(Q: Floats, q: Floats) -> Floats | None:
    """Give the shortest minimiser of βᵀQβ/2 - qᵀβ, or None if Q has a negative eigenvalue."""
    try:
        lower = np.linalg.cholesky(Q)
        if (lower.diagonal() ** 2 > LEAST_PIVOT * Q.diagonal()).all():
            return scipy.linalg.cho_solve((lower, True), q)
    except np.linalg.LinAlgError:
        pass
    spectrum = Spectrum.of(Q)
    if spectrum is None:
        return None
    units, values, vectors, null = spectrum
    slopes = vectors @ ((q / units) @ vectors / values) / units
    # The shortest minimiser has no part along the null vectors. A column that is in none of them
    # has only rounding there, which small units would magnify, so it is left out.
    takes_part = (null**2).sum(axis=1) > NO_PART
    directions, _ = np.linalg.qr(null[takes_part] / units[takes_part, None])
    slopes[takes_part] -= directions @ (slopes[takes_part] @ directions)
    return slopes


def _descend(
    X: Floats,
    y: Floats,
    alpha: float,
    l1_ratio: float,
    gram: Floats | None = None,
    Xy: Floats | None = None,
) -> Iterator[Floats]:
    """Yield ever nearer slopes from scikit-learn's coordinate descent, in a fixed random order."""
    try:
        from sklearn.linear_model import enet_path
    except ImportError:
        raise MissingDependencyError(
            "An `l1_ratio` above zero needs scikit-learn: `pip install scikit-learn`."
        ) from None
    X = np.asfortranarray(X)
    slopes = np.zeros(X.shape[1])
    for gap in DUALITY_GAPS:
        _, path, _, (sweeps,) = enet_path(
            X,
            y,
            l1_ratio=l1_ratio,
            alphas=[alpha],
            precompute=False if gram is None else gram,
            Xy=Xy,
            coef_init=slopes.copy(),
            copy_X=False,
            check_input=False,
            return_n_iter=True,
            selection="random",
            random_state=0,
            tol=gap,
            max_iter=MOST_SWEEPS,
        )
        slopes = np.array(path[:, 0])
        yield slopes
        if sweeps >= MOST_SWEEPS:
            return
