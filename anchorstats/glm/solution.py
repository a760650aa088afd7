"""The anchored fit for a ball or a target, and each row's influence on it.

The descent is minus half the objective's gradient, and the pull is the penalty's part of it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from anchorstats.errors import NoMinimiserError
from anchorstats.glm.anchors import Anchors, centred_chunk
from anchorstats.glm.newton import Regularizer, minimise
from anchorstats.glm.objective import Evaluation, Penalty, evaluate, working_columns
from anchorstats.glm.ordinary import Ordinary, OrdinaryRows
from anchorstats.glm.problem import Block, GLMProblem
from anchorstats.glm.spectral import TIE, divided_differences
from anchorstats.glm.targets import TargetAxes
from anchorstats.linear.projections.base import Chunk, Projection
from anchorstats.numerics.arrays import Floats


@dataclass(frozen=True, eq=False)
class Anchored:
    """The minimum of a penalised objective. With a `target`, its intercept is then moved."""

    ordinary: Ordinary
    penalty: Penalty
    minimum: Evaluation
    target: TargetAxes | None

    @property
    def projection(self) -> Projection:
        """That of D = [u X, r] at the minimum."""
        assert self.minimum.projection is not None
        return self.minimum.projection

    @cached_property
    def theta(self) -> Floats:
        theta = self.minimum.theta.copy()
        theta[0] += self._intercept_move
        return theta

    @cached_property
    def inverse_hessian(self) -> Floats:
        return np.linalg.pinv(self.minimum.hessian, rcond=0.0, hermitian=True)

    def influence(self, block: Block, ordinary: OrdinaryRows) -> Floats:
        """Give each row's influence on θ: the inverse Hessian times that on the descent."""
        score = self.ordinary.family.score(block.y, self.minimum.theta @ block.X + block.offset)
        on_descent = block.X * (block.weights * score.residual)
        if self.penalty.strength == 0:
            return self.inverse_hessian @ on_descent

        proxies = self.penalty.anchors.read(block.rows)
        D = working_columns(block, score)
        chunk = centred_chunk(self.projection, D, proxies, block.weights)
        if self.target is None:
            on_pull = self._on_ball(chunk)
        else:
            on_pull = self._on_target(chunk, self.target)
        # The strength is a multiple of 1/w̄. The means of the other terms cancel at the minimum.
        relative = ordinary.on_mean_weight / self.ordinary.mean_weight
        on_pull -= np.outer(self._pull, relative)
        on_pull *= self.penalty.strength
        on_descent += on_pull
        influence = self.inverse_hessian @ on_descent
        if self.target is not None:
            influence[0] += self._on_intercept(chunk, self.target, influence, relative)
        return influence

    def sample_influence(self) -> Floats | None:
        """Give the influence on θ of each row of the target's sample, if it has one."""
        target = self.target
        if target is None or target.sample is None:
            return None
        on_target, _ = self._growth_differences
        on_pull = self._through_growth(on_target, target.sample, target.variances)
        influence = self.penalty.strength * self.inverse_hessian @ on_pull
        self._add_intercept_through_theta(influence, target)
        influence[0] += self._slopes[-1] @ target.sample / self.ordinary.mean_weight
        return influence * target.weights

    @cached_property
    def _pull(self) -> Floats:
        """What the penalty adds to the descent, at a strength of one."""
        if self.target is None:
            return self.projection.penalty[:-1, -1]
        return self._slopes[:-1] @ (self.target.growth * self._slopes[-1])

    @cached_property
    def _slopes(self) -> Floats:
        """The slopes of D along the target's axes. The last row, for r, is the exposure."""
        assert self.target is not None
        return self.projection.A @ self.target.from_axes

    @cached_property
    def _intercept_move(self) -> float:
        """aᵀδ / w̄, by which the target's mean moves the truth beyond the predictor."""
        if self.target is None:
            return 0.0
        return float(self._slopes[-1] @ self.target.move) / self.ordinary.mean_weight

    def _on_ball(self, chunk: Chunk) -> Floats:
        """Give the rows' influence on a ball's pull."""
        v = np.eye(self.projection.d)[-1]  # Picks r out of D.
        rows = self.projection.penalty_influence(chunk, v, chunk.weighted(chunk.D[-1]))
        terms = rows.terms if rows.loadings is None else rows.loadings @ rows.terms
        on_pull = chunk.D[:-1] * rows.along_D
        on_pull += terms[:-1]
        return on_pull

    def _on_exposure(self, chunk: Chunk) -> Floats:
        """Give the rows' influence on the exposure a."""
        projection = self.projection
        v = np.eye(projection.d)[-1]  # Picks r out of D.
        unexplained = chunk.weighted(chunk.D[-1] - projection.A[-1] @ chunk.W)
        return projection.exposure_influence(chunk, v, unexplained)

    def _on_target(self, chunk: Chunk, target: TargetAxes) -> Floats:
        """The pull is A_X Δ₊ a. A row moves each of the three, and adds the pull as its mean."""
        A = self.projection.A
        on_slopes = self.projection.slope_influence(chunk, A @ chunk.W, target.added_cov @ A[-1])
        on_pull = on_slopes[:-1] + A[:-1] @ target.added_cov @ self._on_exposure(chunk)
        on_growth = np.zeros(on_pull.shape)
        if not target.keeps_cov:
            _, on_training = self._growth_differences
            on_growth = self._through_growth(on_training, target.to_axes @ chunk.W, 1.0)
        return on_pull + chunk.weighted(on_growth + self._pull[:, None])

    @cached_property
    def _growth_differences(self) -> tuple[Floats, Floats]:
        """How Δ₊ follows the target's covariance and the training one, entry by entry."""
        assert self.target is not None
        variances = self.target.variances
        growth = self.target.growth
        # Δ₊ has a kink at a variance of one, where rounding must not choose the side.
        slopes = np.where(variances > 1 + TIE, 1.0, 0.0)
        on_target = divided_differences(variances, growth, slopes)
        of_product = divided_differences(variances, variances * growth, growth + variances * slopes)
        return on_target, growth[:, None] + growth - of_product

    def _through_growth(
        self, differences: Floats, rows: Floats, variances: Floats | float
    ) -> Floats:
        """Give the change in the pull as each row adds its outer product to a covariance."""
        exposure = self._slopes[-1]
        change = rows * (differences * exposure @ rows)
        mean_change = differences.diagonal() * variances * exposure
        return self._slopes[:-1] @ (change - mean_change[:, None])

    def _on_intercept(
        self, chunk: Chunk, target: TargetAxes, on_theta: Floats, relative: Floats
    ) -> Floats:
        """Give the influence on aᵀδ / w̄, through a, θ, the training mean and w̄."""
        move = target.from_axes @ target.move
        through_theta = self._slopes[:-1] @ target.move @ on_theta
        through_exposure = move @ self._on_exposure(chunk) - through_theta
        through_mean = chunk.weighted(self.projection.A[-1] @ chunk.W)
        direct = (through_exposure - through_mean) / self.ordinary.mean_weight
        return direct - self._intercept_move * relative

    def _add_intercept_through_theta(self, on_theta: Floats, target: TargetAxes) -> None:
        on_theta[0] -= self._slopes[:-1] @ target.move @ on_theta / self.ordinary.mean_weight


def solve_ball(
    problem: GLMProblem,
    ordinary: Ordinary,
    regularizer: Regularizer | None,
    lam: float,
    start: Floats | None = None,
) -> Anchored:
    """Minimise mean d + λ L / w̄."""
    anchors = problem.anchors
    penalty = Penalty(anchors, anchors.penalty_matrix, lam / ordinary.mean_weight)
    if lam == 0:
        minimum = evaluate(problem, penalty, ordinary.theta)
    else:
        minimum = _minimum(problem, ordinary, regularizer, penalty, start)
    return Anchored(ordinary, penalty, minimum, target=None)


def solve_target(
    problem: GLMProblem,
    ordinary: Ordinary,
    regularizer: Regularizer | None,
    target: TargetAxes,
    start: Floats | None = None,
) -> Anchored:
    """Minimise mean d + aᵀΔ₊a / w̄."""
    anchors: Anchors = problem.anchors
    matrix = anchors.to_exposure @ target.added_cov @ anchors.to_exposure.T
    penalty = Penalty(anchors, matrix, 1 / ordinary.mean_weight)
    minimum = _minimum(problem, ordinary, regularizer, penalty, start)
    return Anchored(ordinary, penalty, minimum, target)


def _minimum(
    problem: GLMProblem,
    ordinary: Ordinary,
    regularizer: Regularizer | None,
    penalty: Penalty,
    start: Floats | None,
) -> Evaluation:
    if not penalty.anchors.projection.inverse.identified:
        raise NoMinimiserError("The sets of proxies are unrelated in these rows.")
    return minimise(problem, penalty, regularizer, ordinary.theta if start is None else start)
