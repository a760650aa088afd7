"""The ordinary GLM, which is the fit at a lambda of zero. It sets the scale of every shift."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from anchorstats.glm.families import Family
from anchorstats.glm.newton import Regularizer, minimise
from anchorstats.glm.objective import Evaluation
from anchorstats.glm.problem import Block, GLMProblem
from anchorstats.glm.separation import check_step
from anchorstats.numerics.arrays import Floats


class OrdinaryRows(NamedTuple):
    """Some rows under the ordinary fit.

    `response` is the working response z, less the offset. `score` is the weighted r, and
    `on_mean_weight` is each row's influence on w̄.
    """

    response: Floats
    residual: Floats
    observed_weight: Floats
    score: Floats
    on_mean_weight: Floats


@dataclass(frozen=True, eq=False)
class Ordinary:
    """The fit, with w̄, the mean of Fisher's weight, and that mean's gradient in θ."""

    family: Family
    minimum: Evaluation
    inverse_hessian: Floats
    mean_weight: float
    weight_gradient: Floats
    # The mean of X r, which is zero unless a regularizer holds θ back.
    mean_score: Floats

    @property
    def theta(self) -> Floats:
        return self.minimum.theta

    def rows(self, block: Block) -> OrdinaryRows:
        linear = self.theta @ block.X
        score = self.family.score(block.y, linear + block.offset)
        fisher, _ = self.family.fisher(linear + block.offset)
        weighted = block.weights * score.residual
        through_theta = self.influence_along(self.weight_gradient, block, weighted)
        return OrdinaryRows(
            response=linear + score.residual / self.mean_weight,
            residual=score.residual,
            observed_weight=score.weight,
            score=weighted,
            on_mean_weight=block.weights * (fisher - self.mean_weight) + through_theta,
        )

    def response(self, block: Block) -> Floats:
        """Give z = η + r/w̄, less the offset."""
        linear = block.linear(self.theta)
        score = self.family.score(block.y, linear + block.offset)
        return linear + score.residual / self.mean_weight

    def influence_along(self, gradient: Floats, block: Block, score: Floats) -> Floats:
        """Give each row's influence on `gradient @ θ`, from its weighted score residual."""
        along = gradient @ self.inverse_hessian
        return along @ block.X * score - along @ self.mean_score * block.weights


def fit_ordinary(
    problem: GLMProblem, regularizer: Regularizer | None, start: Floats | None = None
) -> Ordinary:
    """Minimise the mean deviance, plus any regularizer."""
    # Separation matters only where no regularizer keeps the coefficients finite.
    is_free = regularizer is None or regularizer.net.alpha == 0
    watch = partial(check_step, problem) if is_free else None
    start = _start(problem, regularizer) if start is None else start
    minimum = minimise(problem, penalty=None, regularizer=regularizer, start=start, watch=watch)
    total, gradient = problem.total(partial(_fisher_sums, problem.family, minimum.theta))
    if regularizer is None:
        inverse = np.linalg.pinv(minimum.hessian, rcond=0.0, hermitian=True)
        minimum = minimum._replace(descent=np.zeros(len(start)))
    else:
        inverse = regularizer.inverse_curvature(minimum.theta, minimum.hessian)
    return Ordinary(
        family=problem.family,
        minimum=minimum,
        inverse_hessian=inverse,
        mean_weight=total / problem.n,
        weight_gradient=gradient / problem.n,
        mean_score=minimum.descent,
    )


def _start(problem: GLMProblem, regularizer: Regularizer | None) -> Floats:
    """Regress a rough η on the regressors. Under a regularizer, the slopes start at zero."""
    gram, products = problem.total(partial(_start_sums, problem.family))
    used = slice(None if regularizer is None else problem.coordinates.n_constants)
    start = np.zeros(len(products))
    start[used] = np.linalg.lstsq(gram[used, used], products[used], rcond=None)[0]
    return start


def _start_sums(family: Family, block: Block) -> tuple[Floats, Floats]:
    eta = family.start(block.y)
    weighted = block.X * (block.weights * family.fisher(eta)[0])
    return weighted @ block.X.T, weighted @ (eta - block.offset)


def _fisher_sums(family: Family, theta: Floats, block: Block) -> tuple[float, Floats]:
    weight, slope = family.fisher(block.linear(theta) + block.offset)
    return float(block.weights @ weight), block.products(block.weights * slope)
