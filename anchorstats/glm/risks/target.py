"""The mean deviance once each row is moved so that the proxies have a target's mean and covariance.

Along the target's axes, row i moves by ν = δ + B W_i, where B = (Δ + G²)^½ - G. Here δ and Δ
are the target's changes of mean and covariance, and G is the covariance of the proxies' signal.
That moves the row's predictor by s and its true η by t, as `truth` explains.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from anchorstats.glm.problem import Block, GLMProblem
from anchorstats.glm.risks.base import MeanLoss, RiskRows
from anchorstats.glm.risks.signal import Signal
from anchorstats.glm.risks.truth import RowFit, RowSums, Truth, TruthRows
from anchorstats.glm.spectral import PositiveRoot
from anchorstats.glm.targets import TargetAxes
from anchorstats.numerics.arrays import Floats

# An eigenvalue under the root that is more negative than this is not rounding.
NEGATIVE = 1e-8


@dataclass(frozen=True, eq=False)
class Transport:
    """How the rows are moved to a target."""

    truth: Truth
    target: TargetAxes

    @cached_property
    def signal(self) -> Signal | None:
        return Signal(self.truth) if len(self.truth.projection.widths) > 1 else None

    @cached_property
    def G(self) -> Floats:
        if self.signal is None:
            return np.eye(len(self.target.move))
        return self.target.to_axes @ self.signal.cov @ self.target.to_axes.T

    @cached_property
    def root(self) -> PositiveRoot:
        return PositiveRoot.of(np.diag(self.target.variances - 1) + self.G @ self.G)

    @cached_property
    def B(self) -> Floats:
        return np.zeros(self.G.shape) if self.target.keeps_cov else self.root.matrix - self.G

    @cached_property
    def slopes(self) -> Floats:
        """The A that turns a move along the axes into (s, t)."""
        return self.truth.projection.A @ self.target.from_axes

    @property
    def is_too_narrow(self) -> bool:
        """Whether the target has less variance than the proxies' noise alone would leave it."""
        return bool(self.root.values[0] < -NEGATIVE)

    def positions(self, rows: TruthRows) -> Floats:
        """Give the centred W along the axes."""
        own = self.truth.anchors.projection
        return self.target.to_axes @ (rows.proxies.columns[own.W] - own.mean[own.W, None])

    def moves(self, positions: Floats) -> Floats:
        """Give each row's s and t."""
        return (self.slopes @ self.target.move)[:, None] + self.slopes @ self.B @ positions


class _Sums(NamedTuple):
    """Weighted sums of the moved loss, of its slopes in (s, t), and of those times W."""

    loss: float
    outcome: float
    slopes: Floats
    with_positions: Floats
    of_truth: RowSums


class _Gradients(NamedTuple):
    """A risk's gradients, along the axes, in A, the two means, the two covariances and G."""

    slopes: Floats
    target_mean: Floats
    training_mean: Floats
    target_cov: Floats
    training_cov: Floats
    signal: tuple[Floats, Floats] | None


@dataclass(frozen=True, eq=False)
class TargetLoss(MeanLoss):
    """The mean deviance of the moved rows.

    `on_move` and `on_spread` are the means of the loss's slopes in (s, t), alone and times W.
    """

    transport: Transport
    mean_outcome: float
    on_move: Floats
    on_spread: Floats
    through_truth: RowFit
    uses_truth = True

    @cached_property
    def _gradients(self) -> _Gradients:
        """Differentiate (s, t) = A δ + A B W.

        In any coordinates B = (Σ S⁻¹ - I + H²)^½ - H, where H = G S⁻¹ and S is the training
        covariance. Along the axes S is the identity, and Σ is diagonal.
        """
        transport = self.transport
        target = self.transport.target
        G = transport.G
        on_mean = self.on_move @ transport.slopes
        on_B = transport.slopes.T @ self.on_spread
        if target.keeps_cov:
            on_B = np.zeros(on_B.shape)
        under_root = transport.root.pull_back(on_B)
        on_training = -target.variances[:, None] * under_root
        on_signal = None
        if transport.signal is not None:
            on_H = under_root @ G + G @ under_root - on_B
            on_training -= G @ on_H
            on_signal = transport.signal.gradients(target.to_axes.T @ on_H @ target.to_axes)
        return _Gradients(
            slopes=np.outer(self.on_move, target.move) + self.on_spread @ transport.B,
            target_mean=on_mean,
            training_mean=-on_mean - on_mean @ transport.B,
            target_cov=under_root,
            training_cov=on_training,
            signal=on_signal,
        )

    def rows(self, block: Block) -> RiskRows:
        transport = self.transport
        gradients = self._gradients
        truth = transport.truth
        projection = transport.truth.projection
        rows = truth.rows(block)
        positions = transport.positions(rows)
        moved = truth.moved(block, rows, transport.moves(positions))
        on_response = self.through_truth.at(block, rows.proxies)
        on_D = np.array([moved.on_s, on_response])
        # A row counts through its own loss, the fit of the truth, and the proxies' moments.
        response = rows.D[1]
        unweighted = moved.loss - self.value + on_response * (response - rows.truth)
        unweighted += gradients.training_mean @ positions
        unweighted += _through_cov(gradients.training_cov, positions, 1.0)
        if transport.signal is not None and gradients.signal is not None:
            direct, on_z = transport.signal.rows(gradients.signal, block, response, rows.proxies)
            unweighted += direct
            on_D[1] += on_z

        direct = block.weights * unweighted
        chunk = truth.chunk(block, rows)
        own = truth.anchors.projection
        centred = rows.proxies.columns - own.mean[:, None]
        # It counts through the slopes A too, which have a row for η and one for z.
        for column, along in enumerate(gradients.slopes @ transport.target.from_axes.T):
            direct += projection.slope_influence(chunk, projection.A @ chunk.W, along)[column]
            on_D[column] += truth.anchors.to_exposure @ along @ centred
        return RiskRows(direct, on_eta=on_D[0], on_response=on_D[1])

    def sample_influence(self) -> Floats | None:
        target = self.transport.target
        gradients = self._gradients
        if target.sample is None:
            return None
        through_cov = _through_cov(gradients.target_cov, target.sample, target.variances)
        return target.weights * (gradients.target_mean @ target.sample + through_cov)


def _through_cov(gradient: Floats, rows: Floats, variances: Floats | float) -> Floats:
    """Give the influence of rows that add their outer products to a diagonal covariance."""
    return (rows * (gradient @ rows)).sum(axis=0) - (gradient.diagonal() * variances).sum()


def target_loss(problem: GLMProblem, truth: Truth, target: TargetAxes) -> TargetLoss:
    transport = Transport(truth, target)
    n = problem.n
    sums = problem.total(partial(_sums, transport))
    return TargetLoss(
        params=truth.params,
        value=sums.loss / n,
        transport=transport,
        mean_outcome=sums.outcome / n,
        on_move=sums.slopes / n,
        on_spread=sums.with_positions / n,
        through_truth=truth.regress(sums.of_truth),
    )


def _sums(transport: Transport, block: Block) -> _Sums:
    truth = transport.truth
    rows = truth.rows(block)
    positions = transport.positions(rows)
    moved = truth.moved(block, rows, transport.moves(positions))
    slopes = np.array([moved.on_s, moved.on_t]) * block.weights
    return _Sums(
        loss=float(block.weights @ moved.loss),
        outcome=float(block.weights @ moved.outcome),
        slopes=slopes.sum(axis=1),
        with_positions=slopes @ positions.T,
        of_truth=truth.sums(moved.on_truth, block, rows.proxies),
    )
