"""The minimiser of the objective, and a predictor's plug-in risk."""

from typing import NamedTuple

import numpy as np

from anchorstats.linear.projections.base import Projection
from anchorstats.linear.shifts import Shift
from anchorstats.numerics.arrays import Bools, Floats, quadratic_form
from anchorstats.numerics.whitening import ABSENT

# An eigenvalue of the whitened excess that is no more negative than this is zero but for rounding.
NOT_NEGATIVE = -1e-14


class Predictor(NamedTuple):
    """v = (-slopes, 1) and the intercept, in working coordinates. Both may be stacks."""

    v: Floats
    intercept: Floats


def solve(projection: Projection, shift: Shift) -> tuple[Predictor, Bools]:
    """Return slopes Q_XX⁻¹ Q_Xy and intercept vᵀm, and say where they are a unique minimum."""
    form = shift.form(projection)
    Q = projection.S + shift.strength * form.excess
    Q_XX = Q[..., :-1, :-1]
    # Scaled, so that a huge eigenvalue from a large lambda does not hide the sign of a small one.
    scale = np.sqrt(np.maximum(np.abs(Q_XX.diagonal(axis1=-2, axis2=-1)), 1.0))
    scaled_XX = Q_XX / scale[..., None] / scale[..., None, :]
    scaled_Xy = Q[..., :-1, -1] / scale
    least_eigenvalue = np.linalg.eigvalsh(scaled_XX).min(axis=-1, initial=1.0)
    solved = form.supported & (least_eigenvalue > ABSENT)
    if not solved.all():
        # One singular matrix would make numpy refuse the whole stack, so the identity stands in.
        scaled_XX = np.where(solved[..., None, None], scaled_XX, np.eye(scaled_XX.shape[-1]))
    slopes = np.linalg.solve(scaled_XX, scaled_Xy[..., None])[..., 0] / scale
    v = np.ones(Q.shape[:-1])
    v[..., :-1] = -slopes
    return Predictor(v, intercept=(v * form.mean).sum(axis=-1)), solved


def convex_limit(excess: Floats, S: Floats) -> float:
    """Give the strength at which S_XX + strength * excess_XX stops being positive definite."""
    white = np.linalg.inv(np.linalg.cholesky(S[:-1, :-1]))
    least = np.linalg.eigvalsh(white @ excess[:-1, :-1] @ white.T).min(initial=0.0)
    return -1 / least if least < NOT_NEGATIVE else np.inf


class RiskParts(NamedTuple):
    """What a predictor's plug-in risk is made of, for sets that differ only in their strength.

    The `offset` c = vᵀm - intercept is the mean error, which is zero for the fitted set. The
    `variance` is NaN where the rows cannot speak for the set. All may be stacks.
    """

    variance: Floats
    penalty: Floats
    offset: Floats

    def risk(self, shift: Shift) -> Floats:
        """Compute vᵀQv + c² + 2 |c| √(reach * P), with P the penalty.

        A ball also shifts the mean error, by up to √(reach * P), and at worst that adds to c.
        """
        risk = self.variance + shift.strength * self.penalty + self.offset**2
        largest_move = np.sqrt(shift.reach * np.maximum(self.penalty, 0.0))
        return risk + 2 * np.abs(self.offset) * largest_move


def risk_parts(projection: Projection, shift: Shift, predictor: Predictor) -> RiskParts:
    excess, mean, supported = shift.form(projection)
    return RiskParts(
        variance=np.where(supported, quadratic_form(projection.S, predictor.v), np.nan),
        penalty=quadratic_form(excess, predictor.v),
        offset=(predictor.v * mean).sum(axis=-1) - predictor.intercept,
    )


def plug_in_risk(projection: Projection, shift: Shift, predictor: Predictor) -> Floats:
    """Give the risk that the rows' own moments imply, with no correction for bias."""
    return risk_parts(projection, shift, predictor).risk(shift)
