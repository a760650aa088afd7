"""Linear structural causal models with proxies, and their exact population values.

Nothing here goes through the estimators, so it can judge them.
"""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from anchorstats.checks import check_choice, check_count, check_lam
from anchorstats.data.targets import Target
from anchorstats.errors import OptionError
from anchorstats.numerics.arrays import Floats

__all__ = ["LinearSCM"]

# Beyond this condition number, the inverse of I - B keeps under four of a double's digits.
LARGEST_CONDITION = 1e12
# An eigenvalue of a singular covariance can fall this far below zero by rounding.
EIGENVALUE_ROUNDING = 1e-12

# Draws of mean 0 and variance 1, from a generator and in a given shape.
Noise = Callable[[np.random.Generator, tuple[int, int]], Floats]
NOISES: dict[str, Noise] = {
    "normal": lambda rng, size: rng.standard_normal(size),
    "t5": lambda rng, size: rng.standard_t(5, size) * np.sqrt(3 / 5),
    "uniform": lambda rng, size: rng.uniform(-np.sqrt(3), np.sqrt(3), size),
    "exponential": lambda rng, size: rng.standard_exponential(size) - 1,
}
# An intervention: the anchors' values, or their mean and covariance.
Shift = ArrayLike | Target


class LinearSCM:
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
        if not callable(noise):
            check_choice("noise", noise, list(NOISES))
            noise = NOISES[noise]
        generator = np.random.default_rng(rng)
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

    def _anchors_in_ball(self, lam: float, through: str) -> tuple[Floats, Floats]:
        """The anchors' mean and covariance under which the MSE is the worst case for `lam`."""
        cov = self._anchor_cov
        added_cov = check_lam(lam) * self._signal(through) @ cov
        return np.zeros(len(cov)), cov + added_cov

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
