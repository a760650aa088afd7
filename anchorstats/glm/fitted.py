"""A fit for one set of shifts, and any predictor's risks on one problem's rows."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from anchorstats.errors import AnchorStatsError
from anchorstats.glm.anchors import Anchors
from anchorstats.glm.newton import Regularizer
from anchorstats.glm.ordinary import Ordinary, fit_ordinary
from anchorstats.glm.problem import GLMProblem
from anchorstats.glm.risks.ball import ellipse_of, worst_loss
from anchorstats.glm.risks.base import MeanLoss, Overflowed, overflows, plain_loss
from anchorstats.glm.risks.landscape import Landscape, Peak
from anchorstats.glm.risks.reweighted import reweighted_loss
from anchorstats.glm.risks.target import target_loss
from anchorstats.glm.risks.truth import Truth
from anchorstats.glm.sets import GLMSet, GLMTarget, NoShift
from anchorstats.glm.solution import Anchored, solve_ball, solve_target
from anchorstats.linear.shifts import Ball
from anchorstats.numerics.arrays import Floats
from anchorstats.numerics.rows import Rows

# A large problem starts from the fit to about so many of its rows, which spares passes over all.
SKETCH_ROWS = 20_000
# That pays if the sketch has at most one row in so many.
LEAST_STEP = 5
# Noise under this share of the loss moves the ellipse too little to need a new search.
SLIGHT_NOISE = 1e-4


@dataclass(frozen=True, eq=False)
class Sample:
    """A problem with any regularizer. Its ordinary GLM is fitted once, from `start` if given."""

    problem: GLMProblem
    regularizer: Regularizer | None = None
    start: Floats | None = None

    @cached_property
    def ordinary(self) -> Ordinary:
        start = self.start if self._sketch is None else self._sketch.ordinary.theta
        return fit_ordinary(self.problem, self.regularizer, start)

    def solve(self, shift: Ball | GLMTarget, start: Floats | None = None) -> Anchored:
        if isinstance(shift, Ball):
            if start is None and shift.strength:
                start = self._start_for(shift)
            return solve_ball(self.problem, self.ordinary, self.regularizer, shift.strength, start)
        problem = shift.on(self.problem)
        return solve_target(problem, self.ordinary, self.regularizer, shift.axes(), start)

    def params(self, anchored: Anchored) -> Floats:
        return self.problem.coordinates.to_params @ anchored.theta

    @cached_property
    def _sketch(self) -> "Sample | None":
        """Evenly spaced rows of a large problem, if they have an ordinary fit of their own."""
        problem = self.problem
        step = problem.n // SKETCH_ROWS
        if self.start is not None or step < LEAST_STEP or not isinstance(problem.source, Rows):
            return None
        counts = np.zeros(problem.n)
        counts[::step] = 1.0
        sketch = Sample(problem.counted(counts), self.regularizer)
        if not sketch.problem.has_full_rank():
            return None
        try:
            sketch.ordinary  # noqa: B018
        except AnchorStatsError:
            return None
        return sketch

    def _start_for(self, ball: Ball) -> Floats | None:
        """Move the ordinary fit as this lambda moves the sketch's."""
        sketch = self._sketch
        # The noise that many anchors fit is larger in the sketch, and would mislead.
        if sketch is None or self.problem.anchors.projection.has_factor:
            return None
        try:
            moved = sketch.solve(ball).theta
        except AnchorStatsError:
            return None
        return self.ordinary.theta + moved - sketch.ordinary.theta


@dataclass(frozen=True, eq=False)
class Judged:
    """A predictor on the rows that measure its risks. What several risks share is kept."""

    sample: Sample
    params: Floats
    _truths: dict[Anchors, Truth] = field(default_factory=dict)

    def loss(self, shift: GLMSet) -> MeanLoss:
        """Give the plug-in risk over a set, with what its influence function needs."""
        problem = self.sample.problem
        if isinstance(shift, NoShift):
            return plain_loss(problem, self.params, is_squared=shift is NoShift.SQUARED_ERROR)
        if isinstance(shift, Ball):
            if shift.strength == 0:
                return plain_loss(problem, self.params)
            return worst_loss(problem, self._truth(problem), self._landscape, shift.strength)
        if shift.is_one_factor:
            return reweighted_loss(problem, self.params, shift.given.counted(shift.counts))
        problem = shift.on(problem)
        with np.errstate(over="ignore", invalid="ignore"):
            loss = target_loss(problem, self._truth(problem), shift.axes())
        return Overflowed(self.params, np.inf) if overflows(loss.value) else loss

    def debiased(self, ball: Ball, plug_in: Peak) -> float:
        """Give the worst case once the noise that the anchors fit is taken out of the ellipse."""
        ellipse = ellipse_of(self._truth(self.sample.problem), ball.strength, ball.debias)
        if ball.strength * ball.debias < SLIGHT_NOISE:
            return self._landscape.highest_near(ellipse, plug_in).value
        return self._landscape.highest(ellipse).value

    def _truth(self, problem: GLMProblem) -> Truth:
        if problem.anchors not in self._truths:
            self._truths[problem.anchors] = Truth.of(problem, self.sample.ordinary, self.params)
        return self._truths[problem.anchors]

    @cached_property
    def _landscape(self) -> Landscape:
        problem = self.sample.problem
        return Landscape.of(problem, self._truth(problem))
