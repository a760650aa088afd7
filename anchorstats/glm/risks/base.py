"""What every risk supplies, and the plain mean losses, which need no anchor."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np

from anchorstats.glm.families import Family
from anchorstats.glm.problem import Block, GLMProblem
from anchorstats.numerics.arrays import Floats

# A covariance squares the losses, and beyond this their sum would overflow.
LARGEST_LOSS = 1e100


class RiskRows(NamedTuple):
    """How some rows enter a risk.

    `direct` is their weighted influence with all fits held fixed. The others are the risk's
    derivatives in each row's η and in its working response z, times the number of rows.
    """

    direct: Floats
    on_eta: Floats
    on_response: Floats | None = None


@dataclass(frozen=True, eq=False)
class MeanLoss(ABC):
    """The plug-in `value` of a risk of the predictor with these `params`. It holds no rows."""

    params: Floats
    value: float
    # Whether it rests on the ordinary fit's working response, whose sampling error then counts.
    uses_truth: ClassVar[bool] = False

    @abstractmethod
    def rows(self, block: Block) -> RiskRows: ...

    def sample_influence(self) -> Floats | None:
        """Give the influence of each row of a target's sample, if it has one."""
        return None


@dataclass(frozen=True, eq=False)
class Overflowed(MeanLoss):
    """A risk that is too large for a number. It has no influence, which spares the other errors."""

    def rows(self, block: Block) -> RiskRows:
        zeros = np.zeros(len(block.y))
        return RiskRows(direct=zeros, on_eta=zeros)


def overflows(value: float) -> bool:
    return not abs(value) < LARGEST_LOSS


def linear_predictor(params: Floats, block: Block) -> Floats:
    return block.rows.regressors @ params + block.offset


@dataclass(frozen=True, eq=False)
class PlainLoss(MeanLoss):
    """The mean deviance, or the mean squared error on the scale of the response."""

    family: Family
    is_squared: bool

    def rows(self, block: Block) -> RiskRows:
        loss, on_eta = _plain_loss(self.family, self.params, self.is_squared, block)
        return RiskRows(block.weights * (loss - self.value), on_eta)


def plain_loss(problem: GLMProblem, params: Floats, is_squared: bool = False) -> MeanLoss:
    total = problem.total(partial(_plain_sum, problem.family, params, is_squared))
    if overflows(total):
        return Overflowed(params, np.inf)
    return PlainLoss(params, total / problem.n, problem.family, is_squared)


def _plain_loss(
    family: Family, params: Floats, is_squared: bool, block: Block
) -> tuple[Floats, Floats]:
    """Give each row's loss and its derivative in η."""
    eta = linear_predictor(params, block)
    if is_squared:
        error = block.y - family.mean(eta)
        return error**2, -2 * error * family.mean_slope(eta)
    return family.deviance(block.y, eta), -2 * family.score(block.y, eta).residual


def _plain_sum(family: Family, params: Floats, is_squared: bool, block: Block) -> float:
    return float(block.weights @ _plain_loss(family, params, is_squared, block)[0])
