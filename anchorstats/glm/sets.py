"""The sets of shifts that a generalised linear model is fitted for, or judged over."""

from dataclasses import dataclass, replace
from enum import Enum

from anchorstats.glm.anchors import Anchors
from anchorstats.glm.problem import GLMProblem
from anchorstats.glm.targets import TargetAxes
from anchorstats.linear.shifts import Ball, TargetShift, TargetValues
from anchorstats.numerics.arrays import Floats
from anchorstats.numerics.rows import Rows


class NoShift(Enum):
    """The rows as they are, under one of two losses."""

    DEVIANCE = "deviance"
    SQUARED_ERROR = "squared error"


@dataclass(frozen=True, eq=False)
class GLMTarget:
    """A target, as `given` in the user's units and as a `shift` of the working proxies `anchors`.

    `anchors` has dummies in place of a large factor. If the anchor `is_one_factor`, a risk needs
    only `given`, so `shift` and `anchors` may be None. `sample_key` identifies any sample that the
    target was estimated from, and `counts` says how often a resample holds each of its rows.
    """

    given: TargetValues
    is_one_factor: bool
    shift: TargetShift | None
    anchors: Anchors | None
    sample_key: int | None
    counts: Floats | None = None

    def axes(self) -> TargetAxes:
        assert self.shift is not None and self.anchors is not None
        return TargetAxes.of(self.shift, self.anchors, self.counts)

    def on(self, problem: GLMProblem) -> GLMProblem:
        """Give a problem the proxies that this target describes."""
        assert self.anchors is not None
        return replace(problem, anchors=self.anchors)

    def resampled(self, problem: GLMProblem, counts: Floats | None) -> "GLMTarget":
        """Give the target for a resample of the problem's rows, and of its own."""
        anchors = self.anchors
        if anchors is not None and anchors.expanded:
            assert isinstance(problem.source, Rows)
            weights = problem.source.row_weights * problem.coordinates.weight_scale
            anchors = anchors.reweighted(problem.source, weights)
        elif anchors is not None:
            anchors = problem.anchors
        return replace(self, anchors=anchors, counts=counts)


# A ball's `debias` is for the value of its risk, and plays no part in a fit.
GLMSet = NoShift | Ball | GLMTarget
