"""Linear structural causal models with proxies, and their exact population values.

Nothing here goes through the estimators, so it can judge them.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from anchorstats.checks import check_choice, check_count, check_lam
from anchorstats.data.targets import Target
from anchorstats.errors import OptionError
from anchorstats.numerics.arrays import Floats

__all__ = ["LinearSCM"]

Noise = Callable[[np.random.Generator, tuple[int, int]], Floats]
NOISES: dict[str, Noise] = {
    "normal": lambda rng, size: rng.standard_normal(size),
    "t5": lambda rng, size: rng.standard_t(5, size) * np.sqrt(3 / 5),
    "uniform": lambda rng, size: rng.uniform(-np.sqrt(3), np.sqrt(3), size),
    "exponential": lambda rng, size: rng.standard_exponential(size) - 1,
}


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
        B: Any,
        M: Any,
        n_regressors: int,
        *,
        proxy_sd: Any = 0.0,
        second_sd: Any = None,
        further_sd: Sequence[Any] = (),
        anchor_cov: Any = None,
        noise_cov: Any = None,
    ) -> None:
        B, M = np.array(B, dtype=float, ndmin=2), np.array(M, dtype=float, ndmin=2)
        size, q = M.shape
        if B.shape != (size, size) or check_count("n_regressors", n_regressors, 1) >= size:
            raise OptionError(
                "`B` must be square, with a row for the outcome, each regressor and each hidden "
                f"variable, and `M` must have the same rows. They are {B.shape} and {M.shape}."
            )
        if np.linalg.cond(np.eye(size) - B) > 1e12:
            raise OptionError("I - `B` is singular, so the equations have no unique solution.")
        # The total effects of the noise terms and of the anchors on (Y, X).
        self._of_noise = np.linalg.inv(np.eye(size) - B)[: n_regressors + 1]
        self._of_anchors = self._of_noise @ M
        self._anchor_cov = _covariance(anchor_cov, q, "anchor_cov")
        self._noise_cov = _covariance(noise_cov, size, "noise_cov")
        self._proxy_sd = _deviations(proxy_sd, q, "proxy_sd")
        self._other_sds = [
            _deviations(proxy_sd if second_sd is None else second_sd, q, "second_sd"),
            *(_deviations(sd, q, "further_sd") for sd in further_sd),
        ]
        self._regressors = _numbered("x", n_regressors)

    def sample(
        self, n: int, *, shift: Any = None, noise: str | Noise = "normal", rng: Any = None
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
        rng, (mean, cov) = np.random.default_rng(rng), self._anchors_under(shift)
        n, q = check_count("n", n, 1), len(mean)
        anchors = mean + rng.standard_normal((n, q)) @ _root(cov)
        errors = noise(rng, (n, len(self._noise_cov))) @ _root(self._noise_cov)
        observed = anchors @ self._of_anchors.T + errors @ self._of_noise.T
        proxies = [anchors + sd * noise(rng, (n, q)) for sd in (self._proxy_sd, *self._other_sds)]
        roles = [*"awz", *(f"w{number}_" for number in range(3, len(proxies) + 1))]
        names = ["y", *self._regressors, *(name for role in roles for name in _numbered(role, q))]
        return pd.DataFrame(np.hstack([observed, anchors, *proxies]), columns=names)

    def coefficients(
        self, lam: float | None = None, *, shift: Any = None, through: str = "anchor"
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
        mean, cov = self._seen(shift, through) if lam is None else self._ball(lam, through)
        Q = self._square(cov)
        slopes = np.linalg.solve(Q[1:, 1:], Q[1:, 0])
        intercept = np.append(1.0, -slopes) @ self._of_anchors @ mean
        return pd.Series([intercept + 0.0, *slopes], ["Intercept", *self._regressors])

    def risk(self, params: Any, shift: Any = None, *, through: str = "anchor") -> float:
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
        (intercept, v), (mean, cov) = self._predictor(params), self._seen(shift, through)
        return float(v @ self._square(cov) @ v + (v @ self._of_anchors @ mean - intercept) ** 2)

    def worst_case_risk(self, params: Any, lam: float, *, through: str = "anchor") -> float:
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
        (intercept, v), moved = self._predictor(params), self._signal(through) @ self._anchor_cov
        exposure = v @ self._of_anchors
        reach = np.sqrt((1 + check_lam(lam)) * exposure @ moved @ exposure)
        return float(v @ self._square(self._anchor_cov - moved) @ v + (reach + abs(intercept)) ** 2)

    def proxy_target(self, shift: Any) -> Target:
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

    def _square(self, anchor_cov: Floats) -> Floats:
        """The covariance of (Y, X) if the anchors have this one."""
        noise = self._of_noise @ self._noise_cov @ self._of_noise.T
        return noise + self._of_anchors @ anchor_cov @ self._of_anchors.T

    def _signal(self, through: str) -> Floats:
        """The slope of the anchors on what is observed of them."""
        check_choice("through", through, ["anchor", "proxy"])
        noise = np.diag(self._proxy_sd**2) * (through == "proxy")
        return self._anchor_cov @ np.linalg.inv(self._anchor_cov + noise)

    def _ball(self, lam: float, through: str) -> tuple[Floats, Floats]:
        cov = self._anchor_cov
        return np.zeros(len(cov)), cov + check_lam(lam) * self._signal(through) @ cov

    def _seen(self, shift: Any, through: str) -> tuple[Floats, Floats]:
        (mean, cov), slope = self._anchors_under(shift), self._signal(through)
        return slope @ mean, self._anchor_cov + slope @ (cov - self._anchor_cov) @ slope.T

    def _anchors_under(self, shift: Any) -> tuple[Floats, Floats]:
        q = len(self._anchor_cov)
        if shift is None:
            return np.zeros(q), self._anchor_cov
        target = shift if isinstance(shift, Target) else Target(shift, 0)
        names = _numbered("a", q)
        if len(target.mean) != q or sorted(target.labels or names) != sorted(names):
            raise OptionError(f"`shift` needs one value for each anchor: {', '.join(names)}.")
        order = [(target.labels or tuple(names)).index(name) for name in names]
        cov = self._anchor_cov if target.cov is None else target.cov[np.ix_(order, order)]
        return target.mean[order], cov

    def _predictor(self, params: Any) -> tuple[float, Floats]:
        names = ["Intercept", *self._regressors]
        if isinstance(params, pd.Series) and set(params.index) == set(names):
            params = params[names]
        values = np.asarray(params, dtype=float)
        if values.shape != (len(names),):
            raise OptionError(f"`params` needs a value for each of {', '.join(names)}.")
        return values[0], np.append(1.0, -values[1:])


def _numbered(prefix: str, count: int) -> list[str]:
    return [f"{prefix}{number}" for number in range(1, count + 1)]


def _covariance(given: Any, size: int, name: str) -> Floats:
    cov = np.eye(size) if given is None else np.array(given, dtype=float, ndmin=2)
    if (
        cov.shape != (size, size)
        or not np.allclose(cov, cov.T)
        or np.linalg.eigvalsh(cov)[0] < -1e-12
    ):
        raise OptionError(f"`{name}` must be a positive semi-definite {size} by {size} matrix.")
    return cov


def _deviations(given: Any, size: int, name: str) -> Floats:
    sd = np.ravel(given).astype(float)
    if len(sd) not in (1, size) or not np.all(sd >= 0):
        raise OptionError(f"`{name}` must be one number of zero or more, or one for each anchor.")
    return np.resize(sd, size)


def _root(cov: Floats) -> Floats:
    values, vectors = np.linalg.eigh(cov)
    return (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T
