"""The six estimators in plain numpy, as the standard that the package's fast code is held to.

It is written to be read: it checks no input, saves no work, and imports nothing from the package.

    you observe                          over a `Ball`    at a `Target` or a `SampledTarget`
    the anchor: W = Z = the anchor       AR               TAR
    one proxy: Z = W                     PAR              PTAR
    two proxies                          xPAR             xPTAR

The letters are those of docs/theory/estimators.md and docs/theory/influence.md. D = [X, y] has no
constant, and v = (-slopes, 1), so that D v is a residual. S_AB is the weighted covariance of A and
B. Every table has one row for each observation.

A row's *influence* on an estimate is the estimate's derivative as weight moves to that row from all
the rows of its table. Arrays of influences list the training rows, and then the target's sample.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.linalg import inv


@dataclass(frozen=True)
class Data:
    """The training rows, and a sample of W from the target population, which may have no rows."""

    D: np.ndarray
    W: np.ndarray
    Z: np.ndarray
    weights: np.ndarray
    sample: np.ndarray
    sample_weights: np.ndarray


@dataclass(frozen=True)
class Ball:
    """Every shift whose mean square is at most 1 + lam times the anchor's variance."""

    lam: float


@dataclass(frozen=True)
class Target:
    """The one shift that gives W this mean and covariance."""

    mean: np.ndarray
    cov: np.ndarray


@dataclass(frozen=True)
class SampledTarget:
    """The one shift that gives W the mean and covariance of `Data.sample`."""


# The estimates


def mean(A, weights):
    return weights @ A / weights.sum()


def centred(A, weights):
    return A - mean(A, weights)


def S(A, B, weights):
    shares = weights / weights.sum()
    return centred(A, weights).T @ (shares[:, None] * centred(B, weights))


def target_of(data, shifts):
    """Give a target's moments, which are estimated if it is sampled."""
    if isinstance(shifts, Target):
        return shifts
    sample, weights = data.sample, data.sample_weights
    return Target(mean=mean(sample, weights), cov=S(sample, sample, weights))


def objective(data, shifts):
    """Give Q and m. Over the shifts, the predictor v with intercept vᵀm has the risk vᵀQv."""
    D, W, Z, weights = data.D, data.W, data.Z, data.weights
    A = S(D, Z, weights) @ inv(S(W, Z, weights))  # how D moves when the anchor moves W
    if isinstance(shifts, Ball):
        L = A @ S(W, D, weights)  # the part of D's covariance that the anchor causes
        Q = S(D, D, weights) + shifts.lam * (L + L.T) / 2
        m = mean(D, weights)
    else:
        target = target_of(data, shifts)
        Q = S(D, D, weights) + A @ (target.cov - S(W, W, weights)) @ A.T
        m = mean(D, weights) + A @ (target.mean - mean(W, weights))
    return Q, m


def estimate(data, shifts):
    """Give the predictor with the least risk: v = (-slopes, 1), and the intercept."""
    Q, m = objective(data, shifts)
    slopes = inv(Q[:-1, :-1]) @ Q[:-1, -1]
    v = np.append(-slopes, 1)
    return v, v @ m


# One row's influence on the objective, with the predictor held fixed


class Projection(NamedTuple):
    """The centred rows, what the proxies explain of them, and the same for the residual."""

    D: np.ndarray
    W: np.ndarray
    Z: np.ndarray
    A: np.ndarray
    U: np.ndarray  # the fit of D from W, with Z as the instrument
    V: np.ndarray  # the fit of D from Z, with W as the instrument
    r: np.ndarray  # the residual D v, as a column
    s: np.ndarray  # U v
    t: np.ndarray  # V v
    g: np.ndarray  # the influence on Aᵀv, which is the residual's slope in the anchor


def project(data, v):
    weights = data.weights
    D = centred(data.D, weights)
    W = centred(data.W, weights)
    Z = centred(data.Z, weights)
    A = S(D, Z, weights) @ inv(S(W, Z, weights))
    C = S(D, W, weights) @ inv(S(Z, W, weights))
    U = W @ A.T
    V = Z @ C.T
    r = D @ v[:, None]
    s = U @ v[:, None]
    t = V @ v[:, None]
    g = (r - s) * Z @ inv(S(W, Z, weights))
    return Projection(D=D, W=W, Z=Z, A=A, U=U, V=V, r=r, s=s, t=t, g=g)


class Effects(NamedTuple):
    """Each row's influence on three things."""

    on_Qv: np.ndarray  # q in the docs
    on_vm: np.ndarray  # ℓ in the docs
    on_mean_residual: np.ndarray


def ball_effects(data, ball, v):
    p = project(data, v)
    # The terms in r - t and r - s are there because the projection is itself estimated.
    on_penalty = (p.D * (p.s + p.t) + p.U * (p.r - p.t) + p.V * (p.r - p.s)) / 2
    q = p.D * p.r + ball.lam * on_penalty
    return Effects(on_Qv=centred(q, data.weights), on_vm=p.r[:, 0], on_mean_residual=p.r[:, 0])


def target_effects(data, target, v):
    p = project(data, v)
    change_in_cov = target.cov - S(p.W, p.W, data.weights)
    change_in_mean = target.mean - mean(data.W, data.weights)
    T = p.Z @ inv(S(p.W, p.Z, data.weights)) @ change_in_cov @ p.A.T
    through_A = (p.D - p.U) * (T @ v[:, None]) + T * (p.r - p.s)
    through_S_WW = -p.U * p.s
    q = p.D * p.r + through_A + through_S_WW
    on_vm = (p.r - p.s)[:, 0] + p.g @ change_in_mean
    return Effects(on_Qv=centred(q, data.weights), on_vm=on_vm, on_mean_residual=p.r[:, 0])


def sample_influence(data, shifts, v):
    """The rows of the target's sample act through its mean and covariance alone."""
    if not isinstance(shifts, SampledTarget):
        n = len(data.sample)
        return Effects(on_Qv=np.zeros((n, len(v))), on_vm=np.zeros(n), on_mean_residual=np.zeros(n))
    u = centred(data.sample, data.sample_weights) @ project(data, v).A.T
    s = u @ v
    q = u * s[:, None]
    return Effects(on_Qv=centred(q, data.sample_weights), on_vm=s, on_mean_residual=s)


def effects(data, shifts, v):
    """List the effects of the training rows, and then those of the sample's."""
    if isinstance(shifts, Ball):
        of_training = ball_effects(data, shifts, v)
    else:
        of_training = target_effects(data, target_of(data, shifts), v)
    of_sample = sample_influence(data, shifts, v)
    return Effects(*(np.concatenate(pair) for pair in zip(of_training, of_sample, strict=True)))


def padded(data, influence):
    """Extend an influence of the training rows with zeros for the sample's."""
    zeros = np.zeros((len(data.sample), *influence.shape[1:]))
    return np.concatenate([influence, zeros])


def shares(data):
    """Give each row's share of the weight of its own table."""
    of_training = data.weights / data.weights.sum()
    of_sample = data.sample_weights / data.sample_weights.sum()
    return np.concatenate([of_training, of_sample])


def hc0(data, a, b):
    """Give the covariance of two estimates from their influences, if rows are independent."""
    return (a.T * shares(data) ** 2) @ b


# The coefficients and their errors


class Fit(NamedTuple):
    """A predictor, and each row's influence on it."""

    v: np.ndarray
    intercept: float
    on_slopes: np.ndarray
    on_intercept: np.ndarray


def fit(data, shifts):
    """Differentiate the two equations that define the fit: (Q v)_X = 0 and intercept = vᵀm."""
    v, intercept = estimate(data, shifts)
    Q, m = objective(data, shifts)
    rows = effects(data, shifts, v)
    on_slopes = rows.on_Qv[:, :-1] @ inv(Q[:-1, :-1])
    on_intercept = rows.on_vm - on_slopes @ m[:-1]
    return Fit(v=v, intercept=intercept, on_slopes=on_slopes, on_intercept=on_intercept)


def held_out(fitted, new_data):
    """Carry a fit to other rows, which had no influence on it."""
    n = len(shares(new_data))
    n_slopes = len(fitted.v) - 1
    return fitted._replace(on_slopes=np.zeros((n, n_slopes)), on_intercept=np.zeros(n))


def coefficients(fitted):
    """The intercept comes first."""
    return np.append(fitted.intercept, -fitted.v[:-1])


def influence(fitted):
    return np.column_stack([fitted.on_intercept, fitted.on_slopes])


def standard_errors(data, fitted):
    cov = hc0(data, influence(fitted), influence(fitted))
    return np.sqrt(np.diag(cov))


# The risk of a fit, over its own shifts or others


def offset(data, shifts, fitted):
    """Give the predictor's mean error c, and its influence. Both are zero over the fitted set."""
    _, m = objective(data, shifts)
    c = fitted.v @ m - fitted.intercept
    on_vm = effects(data, shifts, fitted.v).on_vm
    on_c = on_vm - fitted.on_intercept - fitted.on_slopes @ m[:-1]
    return c, on_c


def penalty(data, fitted):
    """Give P = vᵀLv, the part of the residual's variance from the anchor, and its influence."""
    v = fitted.v
    p = project(data, v)
    L = p.A @ S(p.W, p.D, data.weights)
    P = v @ L @ v
    at_fixed_v = p.r * (p.s + p.t) - p.s * p.t - P
    gradient = (L + L.T) @ v
    on_P = padded(data, at_fixed_v[:, 0]) - fitted.on_slopes @ gradient[:-1]
    return P, on_P


def plug_in_risk(data, shifts, fitted):
    """Give the risk as these rows' moments put it, and its influence."""
    v = fitted.v
    Q, _ = objective(data, shifts)
    c, on_c = offset(data, shifts, fitted)
    value = v @ Q @ v + c**2
    at_fixed_v = effects(data, shifts, v).on_Qv @ v
    through_slopes = -2 * fitted.on_slopes @ (Q @ v)[:-1]
    on_value = at_fixed_v + through_slopes + 2 * c * on_c

    P, on_P = penalty(data, fitted)
    if isinstance(shifts, Ball) and P > 0:
        # A ball can also move the mean error, by this much, and the worst move adds to c.
        move = np.sqrt((1 + shifts.lam) * P)
        on_move = move / (2 * P) * on_P
        value += 2 * abs(c) * move
        on_value += 2 * np.sign(c) * move * on_c + 2 * abs(c) * on_move
    return value, on_value


def fitted_noise(data, shifts, v):
    """Give what the proxies add to the plug-in risk by fitting noise in the residual."""
    p = project(data, v)
    g = padded(data, p.g)
    if isinstance(shifts, Ball):
        on_S_Wr = padded(data, p.W * (p.r - p.t))
        return shifts.lam * np.trace(hc0(data, g, on_S_Wr))
    change_in_cov = target_of(data, shifts).cov - S(p.W, p.W, data.weights)
    return np.trace(change_in_cov @ hc0(data, g, g))


def bias(data, shifts, fitted):
    """Give the plug-in risk's bias, of order 1/n. Fitting lowers that risk, and noise raises it."""
    Q, _ = objective(data, shifts)
    rows = effects(data, shifts, fitted.v)
    _, on_c = offset(data, shifts, fitted)
    slopes_follow_rows = -2 * np.trace(hc0(data, rows.on_Qv[:, :-1], fitted.on_slopes))
    slopes_vary = np.trace(Q[:-1, :-1] @ hc0(data, fitted.on_slopes, fitted.on_slopes))
    mean_follows_rows = -hc0(data, rows.on_mean_residual, rows.on_mean_residual)
    offset_varies = hc0(data, on_c, on_c)
    noise = fitted_noise(data, shifts, fitted.v)
    return slopes_follow_rows + slopes_vary + mean_follows_rows + offset_varies + noise


class Risk(NamedTuple):
    plug_in: float
    value: float
    se: float


def risk(data, shifts, fitted):
    """Correct the plug-in risk, and keep its relative error. The package's floor is not applied."""
    plug_in, on_plug_in = plug_in_risk(data, shifts, fitted)
    value = plug_in - bias(data, shifts, fitted)
    relative_error = np.sqrt(hc0(data, on_plug_in, on_plug_in)) / plug_in
    return Risk(plug_in=plug_in, value=value, se=relative_error * value)
