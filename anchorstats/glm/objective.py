"""The objective that a fit minimises, with its derivatives, from one pass over the rows.

It is half of: mean d + strength * penalty, where the penalty is a quadratic form in the score
residuals' covariances with the proxies. A change in θ moves those residuals by -u X, so the
derivatives need only the covariances of D = [u X, r] with the proxies.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from anchorstats.glm.anchors import Anchors, ColumnSums, ProxyFit, fit_from_proxies
from anchorstats.glm.families import Family, Score
from anchorstats.glm.problem import Block, GLMProblem
from anchorstats.linear.projections.base import Projection
from anchorstats.numerics.arrays import Floats, weighted_gram


@dataclass(frozen=True, eq=False)
class Penalty:
    """`strength` times the variance between the levels' means plus S_rP M S_Pr, with M `matrix`."""

    anchors: Anchors
    matrix: Floats
    strength: float


class Evaluation(NamedTuple):
    """The objective at θ, minus its gradient, and its Hessian.

    `projection` is that of D, and `exposure` is the fit of r that enters the Hessian. Both are None
    without a penalty.
    """

    theta: Floats
    value: float
    descent: Floats
    hessian: Floats
    projection: Projection | None = None
    exposure: ProxyFit | None = None


class _Sums(NamedTuple):
    deviance: float
    descent: Floats
    hessian: Floats
    of_D: ColumnSums | None


def evaluate(
    problem: GLMProblem, penalty: Penalty | None, theta: Floats, exposure: ProxyFit | None = None
) -> Evaluation:
    """Evaluate the objective.

    One term of the Hessian needs the fit of r from the proxies, which only this pass finds. So it
    takes the `exposure` of a nearby θ. With none, the Hessian is that of Gauss and Newton.
    """
    sums = problem.total(partial(_sums, problem.family, penalty, theta, exposure))
    value = sums.deviance / problem.n / 2
    descent = sums.descent / problem.n
    hessian = sums.hessian / problem.n
    if penalty is None or sums.of_D is None or not np.isfinite(hessian).all():
        return Evaluation(theta, value, descent, hessian)

    projection = penalty.anchors.project(sums.of_D)
    with_proxies = projection.within[projection.D, projection.d :]
    level_means = projection.level_means[:, projection.D]
    with np.errstate(over="ignore", invalid="ignore"):
        between = level_means.T * projection.shares @ level_means
        L = penalty.strength * (between + with_proxies @ penalty.matrix @ with_proxies.T)
    return Evaluation(
        theta=theta,
        value=value + L[-1, -1] / 2,
        descent=descent + L[:-1, -1],
        hessian=hessian + L[:-1, :-1],
        projection=projection,
        exposure=fit_from_proxies(projection, penalty.matrix, np.eye(projection.d)[-1]),
    )


def working_columns(block: Block, score: Score) -> Floats:
    """Give D = [u X, r]."""
    D = np.empty((len(block.X) + 1, len(block.y)))
    np.multiply(block.X, score.weight, out=D[:-1])
    D[-1] = score.residual
    return D


def _sums(
    family: Family, penalty: Penalty | None, theta: Floats, exposure: ProxyFit | None, block: Block
) -> _Sums:
    eta = theta @ block.X + block.offset
    score = family.score(block.y, eta)
    weighted = Score(*(block.weights * part for part in score))
    curvature, of_D = weighted.weight, None
    if penalty is not None:
        proxies = penalty.anchors.read(block.rows)
        of_D = penalty.anchors.sums(working_columns(block, weighted), proxies)
        if exposure is not None:
            curvature = curvature - penalty.strength * exposure.at(proxies) * weighted.weight_slope
    return _Sums(
        deviance=float(block.weights @ family.deviance(block.y, eta)),
        descent=block.X @ weighted.residual,
        hessian=weighted_gram(block.X, curvature),
        of_D=of_D,
    )
