"""The posterior of the level and the slopes, averaged over the grid of prior variances."""

from dataclasses import dataclass

import numpy as np

from anchorstats.adaptation.prior import VARIANCES
from anchorstats.numerics.arrays import Floats


@dataclass(frozen=True, eq=False)
class Posterior:
    """The mean and covariance of c, and then of the slopes along some orthonormal `directions`.

    The rows say nothing of any other direction, which has the mean 0 and `unseen_variance`.
    `noise` is the mean of s².
    """

    mean: Floats
    cov: Floats
    directions: Floats
    unseen_variance: float
    noise: float

    @classmethod
    def mixture(
        cls, weights: Floats, *, means: Floats, mean_cov: Floats, noises: Floats, directions: Floats
    ) -> "Posterior":
        """Mix the pairs' posteriors. `mean_cov` is the weighted mean of their covariances."""
        mean = np.tensordot(weights, means, axes=2)
        deviations = (means - mean).reshape(weights.size, len(mean))
        between = deviations.T @ (weights.reshape(-1, 1) * deviations)
        return cls(
            mean=mean,
            cov=mean_cov + between,
            directions=directions,
            unseen_variance=float((weights * noises * VARIANCES).sum()),
            noise=float((weights * noises).sum()),
        )

    @property
    def level(self) -> Floats:
        return np.asarray(self.mean[0])

    @property
    def slopes(self) -> Floats:
        return self.directions @ self.mean[1:]

    def root(self) -> tuple[Floats, Floats]:
        """Give changes of the level and the slopes whose outer products sum to the covariance."""
        values, vectors = np.linalg.eigh(self.cov)
        seen = (vectors * np.sqrt(np.maximum(values, 0.0))).T
        n_slopes = len(self.directions)
        unseen = np.eye(n_slopes) - self.directions @ self.directions.T
        levels = np.append(seen[:, 0], np.zeros(n_slopes))
        slopes = np.vstack(
            [seen[:, 1:] @ self.directions.T, np.sqrt(self.unseen_variance) * unseen]
        )
        return levels, slopes
