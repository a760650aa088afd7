"""Structural causal models with proxies, and their exact population values.

Nothing here goes through the estimators, so it can judge them.
"""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from anchorstats.checks import check_choice, check_count, check_lam, is_number
from anchorstats.data.targets import Target
from anchorstats.errors import OptionError, shown
from anchorstats.numerics.arrays import Floats
from anchorstats.numerics.outcome_laws import Cost, Count, LogitEvent, OutcomeLaw, ProbitEvent

__all__ = ["GeneralizedSCM", "LinearSCM"]

# Beyond this condition number, the inverse of I - B keeps under four of a double's digits.
LARGEST_CONDITION = 1e12
# An eigenvalue of a singular covariance can fall this far below zero by rounding.
EIGENVALUE_ROUNDING = 1e-12
# A deviance can peak at either end of a ball or inside it, so its search starts on a polar grid.
GRID_ANGLES = 72
GRID_RADII = (0.25, 0.5, 0.75, 1.0)

# Draws of mean 0 and variance 1, from a generator and in a given shape.
Noise = Callable[[np.random.Generator, tuple[int, int]], Floats]
NOISES: dict[str, Noise] = {
    "normal": lambda rng, size: rng.standard_normal(size),
    "t5": lambda rng, size: rng.standard_t(5, size) * np.sqrt(3 / 5),
    "uniform": lambda rng, size: rng.uniform(-np.sqrt(3), np.sqrt(3), size),
    "exponential": lambda rng, size: rng.standard_exponential(size) - 1,
}
# The outcomes that have no parameter but their mean, by family.
LAWS: dict[str, OutcomeLaw] = {
    "binomial": LogitEvent(),
    "probit": ProbitEvent(),
    "poisson": Count(),
}
# An intervention: the anchors' values, or their mean and covariance.
Shift = ArrayLike | Target


class _Equations:
    """The linear equations among (Y, X, H), with the anchors and their proxies."""

    def __init__(
        self,
        B: ArrayLike,
        M: ArrayLike,
        n_regressors: int,
        *,
        proxy_sd: ArrayLike = 0.0,
        second_sd: ArrayLike | None = None,
        further_sd: Sequence[ArrayLike] = (),
        anchor_cov: ArrayLike | None = None,
        noise_cov: ArrayLike | None = None,
    ) -> None:
        B = np.array(B, dtype=float, ndmin=2)
        M = np.array(M, dtype=float, ndmin=2)
        n_variables, n_anchors = M.shape
        is_square = B.shape == (n_variables, n_variables)
        if not is_square or check_count("n_regressors", n_regressors, 1) >= n_variables:
            raise OptionError(
                "`B` must be square, with a row for the outcome, each regressor and each hidden "
                f"variable, and `M` must have the same rows. They are {B.shape} and {M.shape}."
            )
        system = np.eye(n_variables) - B
        if np.linalg.cond(system) > LARGEST_CONDITION:
            raise OptionError("I - `B` is singular, so the equations have no unique solution.")
        if second_sd is None:
            second_sd = proxy_sd

        # A pickle holds these attributes by name, so the names stay.
        # The first two are the total effects of the noise terms and of the anchors on (Y, X).
        self._of_noise = np.linalg.inv(system)[: n_regressors + 1]
        self._of_anchors = self._of_noise @ M
        self._anchor_cov = _covariance(anchor_cov, n_anchors, "anchor_cov")
        self._noise_cov = _covariance(noise_cov, n_variables, "noise_cov")
        self._proxy_sd = _deviations(proxy_sd, n_anchors, "proxy_sd")
        self._other_sds = [_deviations(second_sd, n_anchors, "second_sd")]
        self._other_sds += [_deviations(sd, n_anchors, "further_sd") for sd in further_sd]
        self._regressors = _numbered("x", n_regressors)

    def _draw(
        self, n: int, shift: Shift | None, noise: str | Noise, generator: np.random.Generator
    ) -> pd.DataFrame:
        if not callable(noise):
            check_choice("noise", noise, list(NOISES))
            noise = NOISES[noise]
        mean, cov = self._anchors_under(shift)
        n = check_count("n", n, 1)
        n_anchors = len(mean)

        # The order of these draws is what a seed stands for.
        anchors = mean + generator.standard_normal((n, n_anchors)) @ _root(cov)
        errors = noise(generator, (n, len(self._noise_cov))) @ _root(self._noise_cov)
        proxies = [
            anchors + sd * noise(generator, (n, n_anchors))
            for sd in (self._proxy_sd, *self._other_sds)
        ]
        observed = anchors @ self._of_anchors.T + errors @ self._of_noise.T

        further = [f"w{number}_" for number in range(3, len(proxies) + 1)]
        names = ["y", *self._regressors]
        for prefix in ["a", "w", "z", *further]:
            names += _numbered(prefix, n_anchors)
        return pd.DataFrame(np.hstack([observed, anchors, *proxies]), columns=names)

    def proxy_target(self, shift: Shift) -> Target:
        """Say what an intervention on the anchors does to the first proxies.

        Parameters
        ----------
        shift : vector or Target
            The intervention.

        Returns
        -------
        Target
            The mean and covariance of W.

        Examples
        --------
        >>> from anchorstats.simulate import LinearSCM
        >>> scm = LinearSCM(B=[[0, 1], [0, 0]], M=[[1, 2], [1, 0]], n_regressors=1, proxy_sd=1)
        >>> scm.proxy_target([1, 0]).mean
        array([1., 0.])
        """
        mean, cov = self._anchors_under(shift)
        return Target(mean, cov + np.diag(self._proxy_sd**2))

    def _joint_cov(self, anchor_cov: Floats) -> Floats:
        """The covariance of (Y, X) if the anchors have this one."""
        from_noise = self._of_noise @ self._noise_cov @ self._of_noise.T
        from_anchors = self._of_anchors @ anchor_cov @ self._of_anchors.T
        return from_noise + from_anchors

    def _signal(self, through: str) -> Floats:
        """The slope of the anchors on what is observed of them."""
        check_choice("through", through, ["anchor", "proxy"])
        observed_cov = self._anchor_cov
        if through == "proxy":
            observed_cov = observed_cov + np.diag(self._proxy_sd**2)
        return self._anchor_cov @ np.linalg.inv(observed_cov)

    def _anchors_seen(self, shift: Shift | None, through: str) -> tuple[Floats, Floats]:
        """The anchors' mean and covariance after a shift, as far as what is observed shows it."""
        mean, cov = self._anchors_under(shift)
        slope = self._signal(through)
        seen_change = slope @ (cov - self._anchor_cov) @ slope.T
        return slope @ mean, self._anchor_cov + seen_change

    def _anchors_under(self, shift: Shift | None) -> tuple[Floats, Floats]:
        """The anchors' true mean and covariance after a shift."""
        n_anchors = len(self._anchor_cov)
        if shift is None:
            return np.zeros(n_anchors), self._anchor_cov
        target = shift if isinstance(shift, Target) else Target(shift, cov=0)
        names = _numbered("a", n_anchors)
        labels = names if target.labels is None else list(target.labels)
        if len(target.mean) != n_anchors or sorted(labels) != sorted(names):
            raise OptionError(f"`shift` needs one value for each anchor: {', '.join(names)}.")
        order = [labels.index(name) for name in names]
        cov = self._anchor_cov if target.cov is None else target.cov[np.ix_(order, order)]
        return target.mean[order], cov

    def _predictor(self, params: ArrayLike) -> tuple[float, Floats]:
        """Give the intercept, and the v for which the residual is vᵀ(Y, X) less the intercept."""
        names = ["Intercept", *self._regressors]
        if isinstance(params, pd.Series) and set(params.index) == set(names):
            params = params.loc[names]
        values = np.asarray(params, dtype=float)
        if values.shape != (len(names),):
            raise OptionError(f"`params` needs a value for each of {', '.join(names)}.")
        return values[0], _residual_weights(values[1:])


class LinearSCM(_Equations):
    """The model (Y, X, H) = B (Y, X, H) + M A + noise, with proxies W and Z = A + noise.

    Parameters
    ----------
    B : square matrix
        Effects among the outcome, the regressors and any hidden variables, in that order.
    M : matrix
        Effects of the anchors, one in each column, on those variables.
    n_regressors : int
        How many of the variables are regressors.
    proxy_sd, second_sd : float or one for each anchor
        The noise in W and in Z. The second defaults to the first.
    further_sd : list, optional
        The noise in each further set of proxies, whose columns are w3_1, w3_2, w4_1 and so on.
    anchor_cov, noise_cov : matrix, optional
        The default is the identity. Anchors and noise have mean zero.

    Examples
    --------
    >>> from anchorstats.simulate import LinearSCM
    >>> scm = LinearSCM(B=[[0, 1], [0, 0]], M=[[1, 2], [1, 0]], n_regressors=1, proxy_sd=1)
    """

    def sample(
        self,
        n: int,
        *,
        shift: Shift | None = None,
        noise: str | Noise = "normal",
        rng: int | np.random.Generator | None = None,
    ) -> pd.DataFrame:
        """Draw rows, with or without an intervention.

        Parameters
        ----------
        n : int
            The number of rows.
        shift : vector or Target, optional
            Sets the anchors to these values, or gives them this mean and covariance.
        noise : {"normal", "t5", "uniform", "exponential"} or callable
            A function takes a generator and a shape, and gives draws of mean 0 and variance 1.
            The anchors themselves are normal.
        rng : int or numpy.random.Generator, optional
            The source of the draws.

        Returns
        -------
        DataFrame
            The outcome y, the regressors x, the anchors a, and the proxies w, z and any further.

        Examples
        --------
        >>> from anchorstats.simulate import LinearSCM
        >>> scm = LinearSCM(B=[[0, 1], [0, 0]], M=[[1, 2], [1, 0]], n_regressors=1, proxy_sd=1)
        >>> scm.sample(3, rng=0).columns.tolist()
        ['y', 'x1', 'a1', 'a2', 'w1', 'w2', 'z1', 'z2']
        """
        return self._draw(n, shift, noise, np.random.default_rng(rng))

    def coefficients(
        self, lam: float | None = None, *, shift: Shift | None = None, through: str = "anchor"
    ) -> pd.Series:
        """Give the predictor with the least worst-case risk, or the least risk at one shift.

        Parameters
        ----------
        lam : float, optional
            The strength of the shifts.
        shift : vector or Target, optional
            One intervention, in place of `lam`.
        through : {"anchor", "proxy"}
            What is observed. Two proxies lead to the anchor's answer.

        Returns
        -------
        Series
            The intercept and the slopes.

        Examples
        --------
        >>> from anchorstats.simulate import LinearSCM
        >>> scm = LinearSCM(B=[[0, 1], [0, 0]], M=[[1, 2], [1, 0]], n_regressors=1, proxy_sd=1)
        >>> scm.coefficients(lam=0).round(3).tolist()
        [0.0, 1.5]
        """
        if (lam is None) == (shift is None):
            raise OptionError("Give `lam` or `shift`, and not both.")
        if lam is None:
            mean, cov = self._anchors_seen(shift, through)
        else:
            mean, cov = self._anchors_in_ball(lam, through)
        # Least squares of Y on X, where the anchors have this mean and covariance.
        joint = self._joint_cov(cov)
        slopes = np.linalg.solve(joint[1:, 1:], joint[1:, 0])
        intercept = _residual_weights(slopes) @ self._of_anchors @ mean
        # Adding zero turns -0.0 into 0.0.
        return pd.Series([intercept + 0.0, *slopes], index=["Intercept", *self._regressors])

    def risk(
        self, params: ArrayLike, shift: Shift | None = None, *, through: str = "anchor"
    ) -> float:
        """Give the MSE of a predictor, under an intervention or without one.

        Parameters
        ----------
        params : array or Series
            The intercept and the slopes.
        shift, through : optional
            As in `coefficients`.

        Returns
        -------
        float
            The exact MSE.

        Examples
        --------
        >>> from anchorstats.simulate import LinearSCM
        >>> scm = LinearSCM(B=[[0, 1], [0, 0]], M=[[1, 2], [1, 0]], n_regressors=1, proxy_sd=1)
        >>> round(scm.risk([0, 1.5]), 3)
        5.5
        """
        intercept, v = self._predictor(params)
        mean, cov = self._anchors_seen(shift, through)
        variance = v @ self._joint_cov(cov) @ v
        bias = v @ self._of_anchors @ mean - intercept
        return float(variance + bias**2)

    def worst_case_risk(self, params: ArrayLike, lam: float, *, through: str = "anchor") -> float:
        """Give the largest MSE over interventions whose second moment is within the ball.

        Parameters
        ----------
        params : array or Series
            The intercept and the slopes.
        lam : float
            The strength of the shifts.
        through : {"anchor", "proxy"}
            With "proxy", only the part of the anchors that the proxy predicts is moved.

        Returns
        -------
        float
            The exact worst-case MSE.

        Examples
        --------
        >>> from anchorstats.simulate import LinearSCM
        >>> scm = LinearSCM(B=[[0, 1], [0, 0]], M=[[1, 2], [1, 0]], n_regressors=1, proxy_sd=1)
        >>> round(scm.worst_case_risk([0, 1.5], lam=1), 3)
        9.75
        """
        intercept, v = self._predictor(params)
        # An intervention replaces one part of the anchors' covariance, and leaves the rest.
        moved_cov = self._signal(through) @ self._anchor_cov
        variance = v @ self._joint_cov(self._anchor_cov - moved_cov) @ v
        # The worst one moves the residual's mean as far as it can, and the intercept adds to that.
        exposure = v @ self._of_anchors
        largest_move = np.sqrt((1 + check_lam(lam)) * exposure @ moved_cov @ exposure)
        bias = largest_move + abs(intercept)
        return float(variance + bias**2)

    def _anchors_in_ball(self, lam: float, through: str) -> tuple[Floats, Floats]:
        """The anchors' mean and covariance under which the MSE is the worst case for `lam`."""
        cov = self._anchor_cov
        added_cov = check_lam(lam) * self._signal(through) @ cov
        return np.zeros(len(cov)), cov + added_cov


class GeneralizedSCM(_Equations):
    """A binary, count or cost outcome, whose mean on the link scale is the Y of a `LinearSCM`.

    Y has noise of its own, as the other variables do, which makes counts overdispersed. For none,
    put a zero first on the diagonal of `noise_cov`. The anchors and all noise are normal.

    Parameters
    ----------
    B, M, n_regressors : matrix, matrix and int
        As in `LinearSCM`. The first variable is Y, and not the outcome that is drawn from it.
    family : {"binomial", "probit", "poisson", "gamma"}
        The outcome's distribution and link, as in the models.
    intercept : float
        Added to Y. It sets how common or how large the outcome is.
    shape : float, optional
        For "gamma", the squared mean over the variance, given Y. The default is 1.
    proxy_sd, second_sd, further_sd, anchor_cov, noise_cov : optional
        As in `LinearSCM`.

    Examples
    --------
    >>> from anchorstats.simulate import GeneralizedSCM
    >>> scm = GeneralizedSCM([[0, 0.5], [0, 0]], [[0.5], [1]], 1, "binomial", intercept=-1)
    """

    def __init__(
        self,
        B: ArrayLike,
        M: ArrayLike,
        n_regressors: int,
        family: str,
        *,
        intercept: float = 0.0,
        shape: float | None = None,
        proxy_sd: ArrayLike = 0.0,
        second_sd: ArrayLike | None = None,
        further_sd: Sequence[ArrayLike] = (),
        anchor_cov: ArrayLike | None = None,
        noise_cov: ArrayLike | None = None,
    ) -> None:
        super().__init__(
            B,
            M,
            n_regressors,
            proxy_sd=proxy_sd,
            second_sd=second_sd,
            further_sd=further_sd,
            anchor_cov=anchor_cov,
            noise_cov=noise_cov,
        )
        check_choice("family", family, [*LAWS, "gamma"])
        if not is_number(intercept) or not np.isfinite(intercept):
            raise OptionError(f"`intercept` must be a finite number, not {shown(intercept)}.")
        if shape is None:
            shape = 1.0
        elif family != "gamma":
            raise OptionError("`shape` is for `family='gamma'` alone.")
        elif not is_number(shape) or not 0 < shape < np.inf:
            raise OptionError(f"`shape` must be a number above zero, not {shown(shape)}.")
        # A pickle holds these attributes by name, so the names stay.
        self._family = family
        self._intercept = float(intercept)
        self._shape = float(shape)

    def sample(
        self, n: int, *, shift: Shift | None = None, rng: int | np.random.Generator | None = None
    ) -> pd.DataFrame:
        """Draw rows, with or without an intervention.

        Parameters
        ----------
        n : int
            The number of rows.
        shift : vector or Target, optional
            Sets the anchors to these values, or gives them this mean and covariance.
        rng : int or numpy.random.Generator, optional
            The source of the draws.

        Returns
        -------
        DataFrame
            The outcome y, the regressors x, the anchors a, and the proxies w, z and any further.

        Examples
        --------
        >>> from anchorstats.simulate import GeneralizedSCM
        >>> scm = GeneralizedSCM([[0, 0.5], [0, 0]], [[0.5], [1]], 1, "binomial", intercept=-1)
        >>> scm.sample(3, shift=[2], rng=0).columns.tolist()
        ['y', 'x1', 'a1', 'w1', 'z1']
        """
        generator = np.random.default_rng(rng)
        rows = self._draw(n, shift, "normal", generator)
        truth = self._intercept + rows["y"].to_numpy()
        return rows.assign(y=self._law.draw(truth, generator))

    def risk(
        self, params: ArrayLike, shift: Shift | None = None, *, through: str = "anchor"
    ) -> float:
        """Give the true mean deviance of a predictor, under an intervention or without one.

        Parameters
        ----------
        params : array or Series
            The intercept and the slopes, on the link scale.
        shift : vector or Target, optional
            As in `sample`.
        through : {"anchor", "proxy"}
            With "proxy", only the part of the anchors that the proxy predicts is moved.

        Returns
        -------
        float
            The mean deviance, by quadrature. It has about six digits if Y and the predictor have
            standard deviations under 3.

        Examples
        --------
        >>> from anchorstats.simulate import GeneralizedSCM
        >>> scm = GeneralizedSCM([[0, 0.5], [0, 0]], [[0.5], [1]], 1, "binomial", intercept=-1)
        >>> round(scm.risk([0, 0], shift=[2]), 3)  # 2 log 2, whatever the shift
        1.386
        """
        mean, cov = self._anchors_seen(shift, through)
        intercepts, weights = self._truth_and_predictor(params)
        return self._law.mean_deviance(
            mean=intercepts + weights @ self._of_anchors @ mean,
            cov=weights @ self._joint_cov(cov) @ weights.T,
        )

    def worst_case_risk(self, params: ArrayLike, lam: float, *, through: str = "anchor") -> float:
        """Give the largest mean deviance as the anchors' mean moves by up to √λ deviations.

        Parameters
        ----------
        params : array or Series
            The intercept and the slopes, on the link scale.
        lam : float
            The strength of the shifts, which is zero or more.
        through : {"anchor", "proxy"}
            As in `risk`.

        Returns
        -------
        float
            The worst-case mean deviance.

        Examples
        --------
        >>> from anchorstats.simulate import GeneralizedSCM
        >>> scm = GeneralizedSCM([[0, 0.5], [0, 0]], [[0.5], [1]], 1, "binomial", intercept=-1)
        >>> round(scm.worst_case_risk([-1, 0.6], lam=4), 3)
        1.273
        """
        if check_lam(lam) < 0:
            raise OptionError(f"A deviance has no worst case for a negative `lam`, such as {lam}.")
        intercepts, weights = self._truth_and_predictor(params)
        cov = weights @ self._joint_cov(self._anchor_cov) @ weights.T
        # The shifts move the means of the truth and the predictor over an ellipse.
        effects = weights @ self._of_anchors
        moved_cov = self._signal(through) @ self._anchor_cov
        ellipse = _root(lam * effects @ moved_cov @ effects.T)
        return _largest_on_disc(lambda u: self._law.mean_deviance(intercepts + ellipse @ u, cov))

    @property
    def _law(self) -> OutcomeLaw:
        return Cost(self._shape) if self._family == "gamma" else LAWS[self._family]

    def _truth_and_predictor(self, params: ArrayLike) -> tuple[Floats, Floats]:
        """Give the intercepts of those two, and a row for each with its weights on (Y, X)."""
        intercept, of_residual = self._predictor(params)
        of_truth = np.eye(len(of_residual))[0]
        weights = np.array([of_truth, of_truth - of_residual])
        return np.array([self._intercept, intercept]), weights


def _largest_on_disc(function: Callable[[Floats], float]) -> float:
    """Maximise a smooth function over the unit disc, by climbing from the best point of a grid."""

    def depth(polar: Sequence[float]) -> float:
        radius, angle = polar
        return -function(radius * np.array([np.cos(angle), np.sin(angle)]))

    angles = np.linspace(0, 2 * np.pi, GRID_ANGLES, endpoint=False)
    start = min(product(GRID_RADII, angles), key=depth)
    # A negative radius lets the climb pass through the centre.
    bounds = [(-1, 1), (None, None)]
    return -float(scipy.optimize.minimize(depth, start, method="L-BFGS-B", bounds=bounds).fun)


def _residual_weights(slopes: Floats) -> Floats:
    return np.append(1.0, -slopes)


def _numbered(prefix: str, count: int) -> list[str]:
    return [f"{prefix}{number}" for number in range(1, count + 1)]


def _covariance(given: ArrayLike | None, size: int, name: str) -> Floats:
    cov = np.eye(size) if given is None else np.array(given, dtype=float, ndmin=2)
    is_symmetric = cov.shape == (size, size) and np.allclose(cov, cov.T)
    if not is_symmetric or np.linalg.eigvalsh(cov)[0] < -EIGENVALUE_ROUNDING:
        raise OptionError(f"`{name}` must be a positive semi-definite {size} by {size} matrix.")
    return cov


def _deviations(given: ArrayLike, size: int, name: str) -> Floats:
    sd = np.ravel(given).astype(float)
    if len(sd) not in (1, size) or not np.all(sd >= 0):
        raise OptionError(f"`{name}` must be one number of zero or more, or one for each anchor.")
    return np.resize(sd, size)


def _root(cov: Floats) -> Floats:
    """The symmetric square root, which unlike Cholesky's exists for a singular covariance."""
    values, vectors = np.linalg.eigh(cov)
    roots = np.sqrt(np.maximum(values, 0.0))
    return (vectors * roots) @ vectors.T
