"""The minimiser of the objective, and a predictor's plug-in risk."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from anchorstats.core.projection import ABSENT, Projection
from anchorstats.core.rows import Bools, Floats, quadratic_form
from anchorstats.core.shifts import Shift


class Predictor(NamedTuple):
    """v = (-slopes, 1) and the intercept, in working coordinates. Both may be stacks."""

    v: Floats
    intercept: Floats


def solve(projection: Projection, shift: Shift) -> tuple[Predictor, Bools]:
    """Return slopes Q_XX⁻¹ Q_Xy and intercept vᵀm, and say where they are a unique minimum."""
    excess, mean, supported = shift.form(projection)
    Q = projection.S + shift.strength * excess
    Q_XX = Q[..., :-1, :-1]
    # Scaled, so that a huge eigenvalue from a large lambda does not hide the sign of a small one.
    scale = np.sqrt(np.maximum(np.abs(Q_XX.diagonal(axis1=-2, axis2=-1)), 1.0))
    scaled = Q_XX / scale[..., None] / scale[..., None, :]
    if scaled.ndim == 2 and len(scaled):
        # One fit, as in a simulation's loop: LAPACK's own routine is five times as fast.
        root, slopes, failed = dposv(scaled, Q[:-1, -1] / scale)
        if not failed and root.diagonal().prod() ** 2 > 10 * ABSENT:
            one = np.concatenate([-slopes / scale, [1.0]])
            return Predictor(one, one @ mean), supported
    solved = supported & (np.linalg.eigvalsh(scaled).min(axis=-1, initial=1.0) > ABSENT)
    scaled = np.where(solved[..., None, None], scaled, np.eye(scaled.shape[-1]))
    v = np.ones(Q.shape[:-1])
    v[..., :-1] = -np.linalg.solve(scaled, (Q[..., :-1, -1] / scale)[..., None])[..., 0] / scale
    return Predictor(v, (v * mean).sum(axis=-1)), solved


def convex_range(excess: Floats, S: Floats) -> tuple[float, float]:
    """Give the open interval of strengths at which S_XX + strength * excess_XX is definite."""
    white = np.linalg.inv(np.linalg.cholesky(S[:-1, :-1]))
    values = np.linalg.eigvalsh(white @ excess[:-1, :-1] @ white.T)
    least, most = values.min(initial=0.0), values.max(initial=0.0)
    return (-1 / most if most > 1e-14 else -np.inf), (-1 / least if least < -1e-14 else np.inf)


def plug_in_risk(projection: Projection, shift: Shift, predictor: Predictor) -> Floats:
    """Compute vᵀQv + c² + 2 |c| √(reach * P), or NaN where the rows cannot speak for the set.

    The offset c = vᵀm - intercept is zero for the fitted set. A ball also shifts the mean
    residual, by up to √(reach * P) with P the penalty, and the worst such shift adds to c.
    """
    excess, mean, supported = shift.form(projection)
    penalty = quadratic_form(excess, predictor.v)
    offset = (predictor.v * mean).sum(axis=-1) - predictor.intercept
    risk = quadratic_form(projection.S, predictor.v) + shift.strength * penalty + offset**2
    if shift.reach:
        risk = risk + 2 * np.abs(offset) * np.sqrt(shift.reach * np.maximum(penalty, 0.0))
    return np.where(supported, risk, np.nan)
