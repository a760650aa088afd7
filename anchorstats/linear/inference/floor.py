"""Keeps an estimated worst case from falling as its set of shifts grows.

The sets are nested, so the true worst case never falls with lambda, and never lies below the plain
MSE. An estimate can do both, since its bias correction subtracts noise. So the corrected penalty
is floored at zero, and each limit is the highest that any smaller set has.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from anchorstats.estimates.risk import Risk, is_estimate, log_limits, running_maximum
from anchorstats.linear.shifts import Ball
from anchorstats.numerics.arrays import Floats

# The sets that are tried: zero, and then steps of √2 from 1/64 to beyond the largest lambda.
LAMS = np.append(0.0, 2 ** np.arange(-6, 28, 0.5))
# Limits that rise at these levels rise at all levels between them. Each is a row.
EXTREME_LEVELS = np.array([[1e-4], [1 - 1e-4]])
# Two routes to one number differ by this share, from rounding alone.
ROUNDING = 1e-12
FLOORED = "Corrected for bias, what the shifts add to the MSE is negative, so it is taken as zero."


class RiskCurve(NamedTuple):
    """One predictor's risks over some sets, before the floor.

    A risk that has no positive estimate has the value zero and an infinite `relative_se`.
    """

    value: Floats
    relative_se: Floats
    df: Floats
    reciprocals: Sequence[Floats | None] = ()

    @classmethod
    def of(cls, risks: Sequence[Risk]) -> "RiskCurve":
        rows = [
            (risk.value, risk.se / risk.value, risk.df)
            if is_estimate(risk)
            else (0, np.inf, risk.df)
            for risk in risks
        ]
        value, relative_se, df = np.transpose(rows)
        return cls(value, relative_se, df, [risk.reciprocals for risk in risks])


# Gives the risks over sets that differ from a ball only in their lambdas.
CurveFunction = Callable[[Ball, Floats], RiskCurve]


def one_by_one(risk_over: Callable[[Ball], Risk]) -> CurveFunction:
    """Make a curve from a function for single sets."""

    def curve(ball: Ball, lams: Floats) -> RiskCurve:
        return RiskCurve.of([risk_over(replace(ball, lam=lam)) for lam in lams.tolist()])

    return curve


def floored(risk: Risk, mse: Risk, ball: Ball, curve: CurveFunction, has_offset: bool) -> Risk:
    """Raise the risk over a ball to what the plain MSE and the smaller balls imply.

    A predictor `has_offset` if its mean error is not zero. Shifts of the mean add to that even if
    the penalty is floored.
    """
    if ball.lam < 0 or not ball.moves_mean or not is_estimate(mse):
        return risk
    n_smaller = int(LAMS.searchsorted(ball.lam, side="right"))
    # The smaller sets, the next larger one, and last the ball itself.
    lams = np.concatenate([LAMS[: n_smaller + 1], [ball.lam]])
    raw = curve(ball, lams)
    values = np.maximum(raw.value, mse.value)
    if has_offset:
        values = np.maximum(values, curve(replace(ball, moves_spread=False), lams).value)

    value = float(running_maximum(values[-1], values[:-1]))
    if not is_estimate(risk):
        risk = replace(risk, value=value, se=np.inf, note=FLOORED)
    elif abs(value - risk.value) > ROUNDING * value:
        note = FLOORED if value > risk.value else ""
        risk = replace(risk, value=value, se=risk.se * value / risk.value, note=note)

    if mse.reciprocals is not None and any(draws is not None for draws in raw.reciprocals):
        return replace(risk, reciprocals=_floored_draws(mse.reciprocals, raw, values))
    of_mse = [mse.value, mse.se / mse.value, mse.df]
    of_other_sets = np.array([values, raw.relative_se, raw.df]).T[:-1]
    nested = np.concatenate([[of_mse], of_other_sets])
    return risk if _limits_rise(nested) and not risk.note else replace(risk, nested=nested)


def _limits_rise(nested: Floats) -> bool:
    if not np.isfinite(nested[:, 1]).all():
        return False
    limits = log_limits(nested, EXTREME_LEVELS)
    steps = limits[:, 1:] - limits[:, :-1]
    return bool(steps.min() > -ROUNDING)


def _floored_draws(of_mse: Floats, raw: RiskCurve, values: Floats) -> Floats:
    """Floor a bootstrap's draws of 1 / risk rank by rank, which floors all their quantiles."""
    # These draws give a risk with no estimate its interval from zero to infinity.
    unknown = np.where(np.arange(len(of_mse)) < len(of_mse) / 2, 0.0, np.inf)
    draws = [
        unknown if reciprocals is None else reciprocals * before / after
        for reciprocals, before, after in zip(raw.reciprocals, raw.value, values, strict=True)
    ]
    own_draws = draws.pop()
    ranked = np.sort([of_mse, *draws], axis=1)
    order = np.argsort(own_draws, kind="stable")
    result = np.empty(len(order))
    # A higher risk has a lower reciprocal, hence the signs.
    result[order] = -running_maximum(-own_draws[order], -ranked)
    return result
