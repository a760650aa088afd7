"""A target beside the training proxies, along the axes on which both are uncorrelated."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from anchorstats.glm.anchors import Anchors
from anchorstats.linear.shifts import TargetShift
from anchorstats.numerics.arrays import Floats
from anchorstats.numerics.whitening import inverse_root


@dataclass(frozen=True, eq=False)
class TargetAxes:
    """A target in coordinates where the training covariance of W is the identity.

    `to_axes` maps the centred working W there, and `from_axes` maps it back. The target has the
    mean `move` and the `variances` along these axes. `sample` holds any rows that it was estimated
    from, centred on its mean, with their `weights`.
    """

    to_axes: Floats
    from_axes: Floats
    move: Floats
    variances: Floats
    keeps_cov: bool
    sample: Floats | None
    weights: Floats

    @classmethod
    def of(
        cls, target: TargetShift, anchors: Anchors, counts: Floats | None = None
    ) -> "TargetAxes":
        """Express a target. A resample counts each of its rows so many times."""
        projection = anchors.projection
        training = projection.cov[projection.W, projection.W]
        weights = target.weights if counts is None else target.weights * counts
        weights = weights / weights.mean()
        mean = np.average(target.columns, axis=1, weights=weights)
        centred = target.columns - mean[:, None]
        if target.given.keeps_cov:
            cov = training
        elif target.sample_key is None:
            cov = target.moments.cov
        else:
            cov = centred * weights @ centred.T / len(weights)

        white = inverse_root(training)
        variances, rotation = np.linalg.eigh(white.T @ cov @ white)
        to_axes = (white @ rotation).T
        return cls(
            to_axes=to_axes,
            from_axes=training @ to_axes.T,
            move=to_axes @ (mean - projection.mean[projection.W]),
            variances=np.ones(len(variances)) if target.given.keeps_cov else variances,
            keeps_cov=target.given.keeps_cov,
            sample=None if target.sample_key is None else to_axes @ centred,
            weights=weights,
        )

    @cached_property
    def growth(self) -> Floats:
        """The variance that the target adds along each axis, which gives the eigenvalues of Δ₊.

        A loss of variance counts as zero, since it would reward exposure to the anchor.
        """
        return np.maximum(self.variances - 1, 0.0)

    @cached_property
    def added_cov(self) -> Floats:
        """Δ₊, in the working coordinates of W."""
        return self.from_axes * self.growth @ self.from_axes.T
