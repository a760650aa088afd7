"""The covariance G of the proxies' signal, and how each row moves it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from anchorstats.glm.anchors import Proxies
from anchorstats.glm.problem import Block
from anchorstats.glm.risks.truth import Truth
from anchorstats.linear.projections.pooled import PooledProjection
from anchorstats.numerics.arrays import Floats
from anchorstats.numerics.whitening import ABSENT, inverse_root

# The working proxies have unit variances, so this step gives derivatives with about nine digits.
STEP = 1e-5


@dataclass(frozen=True, eq=False)
class Signal:
    """G for two or more sets of proxies. One set is all signal, as far as the data can tell.

    G is a function of the proxies' covariance, and of the part of that which [z, X] explains.
    """

    truth: Truth

    @cached_property
    def _slopes(self) -> Floats:
        """The least-squares slopes of the proxies on [z, X]."""
        joint = self.truth.joint
        explanatory = slice(1, joint.d)
        # z may have any size, and the threshold of `inverse_root` is for unit variances.
        scale = np.ones(joint.d - 1)
        scale[0] = 1 / np.sqrt(joint.cov[1, 1])
        square = joint.cov[explanatory, explanatory] * np.outer(scale, scale)
        white = inverse_root(square) * scale[:, None]
        return joint.cov[joint.d :, explanatory] @ white @ white.T

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        joint = self.truth.joint
        P = slice(joint.d, None)
        # The proxies' covariance, and the part of it that [z, X] explains.
        return joint.cov[P, P], self._slopes @ joint.cov[1 : joint.d, P]

    @cached_property
    def cov(self) -> Floats:
        return self._from_moments(*self._moments)

    def _from_moments(self, total: Floats, explained: Floats) -> Floats:
        projection = self.truth.anchors.projection
        if isinstance(projection, PooledProjection):
            zero = np.zeros((1, len(total)))
            moments = replace(projection.moments, totals=np.ones(1), sums=zero, cross=total)
            pooled = replace(projection, moments=moments)
            within_sets = np.zeros(total.shape)
            for own in pooled.sets:
                within_sets[own, own] = total[own, own]
            loadings = within_sets @ pooled.eigen.vectors[:, : pooled.n_scores]
            return loadings * pooled.signal @ loadings.T
        W = projection.W
        Z = projection.Z
        inverse = np.linalg.pinv(explained[Z, Z], rcond=np.sqrt(ABSENT), hermitian=True)
        cov = total[W, Z] @ inverse @ explained[Z, W]
        return (cov + cov.T) / 2

    def gradients(self, on_signal: Floats) -> tuple[Floats, Floats]:
        """Turn a number's gradient in G into those in the total and the explained covariance."""
        total, explained = self._moments

        def along(first: Floats, second: Floats) -> float:
            return float(np.vdot(on_signal, self._from_moments(first, second)))

        on_total = _gradient(lambda matrix: along(matrix, explained), total, STEP)
        step = STEP * explained.diagonal().max()
        return on_total, _gradient(lambda matrix: along(total, matrix), explained, step)

    def rows(
        self, gradients: tuple[Floats, Floats], block: Block, response: Floats, proxies: Proxies
    ) -> tuple[Floats, Floats]:
        """Give each row's unweighted influence on that number, and its slope in the row's z."""
        joint = self.truth.joint
        on_total, on_explained = gradients
        total, explained = self._moments
        P = proxies.columns - joint.mean[joint.d :, None]
        fitted = self._slopes @ (np.vstack([response, block.X]) - joint.mean[1 : joint.d, None])
        direct = (P * (on_total @ P)).sum(axis=0) - np.vdot(on_total, total)
        direct += (fitted * (on_explained @ (2 * P - fitted))).sum(axis=0)
        direct -= np.vdot(on_explained, explained)
        on_response = 2 * self._slopes[:, 0] @ on_explained @ (P - fitted)
        return direct, on_response


def _gradient(function: Callable[[Floats], float], matrix: Floats, step: float) -> Floats:
    """Differentiate a function of a small symmetric matrix, by central differences."""
    gradient = np.zeros(matrix.shape)
    for i, j in combinations_with_replacement(range(len(matrix)), 2):
        change = np.zeros(matrix.shape)
        change[i, j] += step / 2
        change[j, i] += step / 2
        slope = (function(matrix + change) - function(matrix - change)) / (2 * step)
        gradient[i, j] = gradient[j, i] = slope
    return gradient
