"""Newton's method with damped steps, and with any elastic net inside each step."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from anchorstats.errors import ConvergenceError, NoMinimiserError
from anchorstats.glm.objective import Evaluation, Penalty, evaluate
from anchorstats.glm.problem import GLMProblem
from anchorstats.linear.penalised.elastic_net import ElasticNet
from anchorstats.numerics.arrays import Floats

# The regressors are scaled, so a step's length is about the root mean square of its change in η.
TOLERANCE = 1e-8
# The Hessian uses the fit of the step before, so that step must be short too.
LAST_BUT_ONE = 1e-6
# The last step is taken too, and leaves an error of about its square. Only the Hessian is from
# before it. With many rows, a digit of that is given up, to spare a pass.
MANY_ROWS = 100_000
SLACK = 10.0
# Steps this short that no longer shrink are rounding, as with counts of very unequal size.
ROUNDING_STEP = 1e-6
# A step may raise the objective by this share, which rounding alone can do.
ROUNDING_RISE = 1e-11
# Keeps that allowance above zero where the objective itself is zero.
LEAST_HEIGHT = 1e-8
# A longer step leaves the region where the Hessian says anything. A fit that has already come
# further may double its distance, as data that are nearly separated need.
LONGEST_STEP = 5.0
# Far more than a fit with a minimum needs, so that only one without reaches it.
MOST_STEPS = 500
# So many halvings leave a millionth of a millionth of a step.
MOST_HALVINGS = 40
# Curvature under this share of the largest is rounding.
FLAT = 1e-15
# At a minimum, no curvature is more negative than this share of the largest.
NEGATIVE = 1e-10


@dataclass(frozen=True, eq=False)
class Regularizer:
    """An elastic net on θ's slopes, each times its `units`. A constant comes first and is free."""

    net: ElasticNet
    units: Floats

    def value(self, theta: Floats) -> float:
        slopes = theta[len(theta) - len(self.units) :] * self.units
        return float(self.net.lasso * np.abs(slopes).sum() + self.net.ridge * slopes @ slopes / 2)

    def minimiser(self, theta: Floats, descent: Floats, hessian: Floats) -> Floats | None:
        """Minimise a quadratic about θ plus the net, or give None if that is not convex."""
        free = slice(len(theta) - len(self.units))
        slopes = slice(free.stop, None)
        linear = hessian @ theta + descent
        # The best constant is a linear function of the slopes, so it is substituted first.
        inverse = np.linalg.pinv(hessian[free, free])
        along = hessian[slopes, free] @ inverse
        Q = hessian[slopes, slopes] - along @ hessian[free, slopes]
        q = linear[slopes] - along @ linear[free]
        found = self.net.from_moments(Q / self.units / self.units[:, None], q / self.units)
        if found is None or (inverse < 0).any():
            return None
        best = found[0] / self.units
        constant = inverse @ (linear[free] - hessian[free, slopes] @ best)
        return np.append(constant, best)

    def inverse_curvature(self, theta: Floats, hessian: Floats) -> Floats:
        """Say how θ follows its gradient. The slopes that a lasso holds at zero stay there."""
        n_free = len(theta) - len(self.units)
        ridge = np.append(np.zeros(n_free), self.net.ridge * self.units**2)
        moves = (theta != 0) | (np.arange(len(theta)) < n_free)
        active = np.ix_(moves, moves)
        inverse = np.zeros(hessian.shape)
        inverse[active] = np.linalg.pinv((hessian + np.diag(ridge))[active], hermitian=True)
        return inverse


def minimise(
    problem: GLMProblem,
    penalty: Penalty | None,
    regularizer: Regularizer | None,
    start: Floats,
    watch: Callable[[int, Floats], None] | None = None,
) -> Evaluation:
    """Descend from `start` to a local minimum, or raise. `watch` sees each step with its number."""
    current = evaluate(problem, penalty, start)
    if not np.isfinite(current.value):
        raise ConvergenceError("The deviance overflows at the start of the fit. Check any offset.")
    slack = SLACK if problem.n >= MANY_ROWS else 1.0
    tolerance = slack * TOLERANCE
    last_but_one = slack * LAST_BUT_ONE
    last_length = np.inf
    for number in range(MOST_STEPS):
        step = _step(current, regularizer)
        length = float(np.linalg.norm(step))
        is_settled = length < tolerance and (penalty is None or last_length < last_but_one)
        is_rounding = last_length / 2 < length < ROUNDING_STEP
        if is_settled or is_rounding:
            _check_curvature(current, regularizer)
            return current._replace(theta=current.theta + step)
        if watch is not None:
            watch(number, step)
        longest = max(LONGEST_STEP, float(np.linalg.norm(current.theta - start)))
        if length > longest:
            step *= longest / length
        moved = _descend(problem, penalty, regularizer, current, step)
        if moved is None:
            break
        current = moved
        last_length = length
    _check_curvature(current, regularizer)
    raise ConvergenceError(
        "The fit did not converge. The regressors may nearly separate the outcome, or `lam` may be "
        "too large for it. Use a smaller `lam` or fewer regressors, or add a penalty with "
        "`fit_regularized`."
    )


def _step(current: Evaluation, regularizer: Regularizer | None) -> Floats:
    """Go to the minimum of the local quadratic, with any negative curvature taken as positive."""
    theta = current.theta
    descent = current.descent
    hessian = current.hessian
    if regularizer is not None:
        best = regularizer.minimiser(theta, descent, hessian)
        if best is not None:
            return best - theta
    values, vectors = np.linalg.eigh(hessian)
    least_curvature = FLAT * np.abs(values).max() + np.finfo(float).tiny
    values = np.maximum(np.abs(values), least_curvature)
    if regularizer is None:
        return vectors @ (descent @ vectors / values)
    best = regularizer.minimiser(theta, descent, vectors * values @ vectors.T)
    assert best is not None
    return best - theta


def _descend(
    problem: GLMProblem,
    penalty: Penalty | None,
    regularizer: Regularizer | None,
    current: Evaluation,
    step: Floats,
) -> Evaluation | None:
    """Halve a step until it lowers the objective, or give None if it never does."""

    def height(at: Evaluation) -> float:
        return at.value + (0.0 if regularizer is None else regularizer.value(at.theta))

    highest = height(current) + ROUNDING_RISE * (abs(height(current)) + LEAST_HEIGHT)
    for _ in range(MOST_HALVINGS):
        trial = evaluate(problem, penalty, current.theta + step, current.exposure)
        if height(trial) <= highest and np.isfinite(trial.hessian).all():
            return trial
        step = step / 2
    return None


def _check_curvature(at: Evaluation, regularizer: Regularizer | None) -> None:
    """Raise if this point is a saddle or a maximum."""
    hessian = at.hessian
    if regularizer is not None:
        # The inverse has the same signs, and leaves out the slopes that a lasso holds at zero.
        hessian = regularizer.inverse_curvature(at.theta, hessian)
    values = np.linalg.eigvalsh(hessian)
    if values[0] < -NEGATIVE * np.abs(values).max():
        raise NoMinimiserError(
            "The objective has no minimum near the ordinary fit. With two proxies or a negative "
            "`lam`, its penalty can be negative. Use a `lam` nearer to zero, or "
            "`PooledProxyAnchorRegression`."
        )
