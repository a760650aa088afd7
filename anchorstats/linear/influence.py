"""Influence functions, as linear combinations of the rows' scores.

Here an influence function is the matrix of that combination, with one column for each score.
docs/theory/influence.md states the formulas.
"""

from typing import NamedTuple

import numpy as np

from anchorstats.linear.objective import Objective
from anchorstats.linear.scores import NamedScores
from anchorstats.numerics.arrays import Floats, outer


class ObjectiveInfluence(NamedTuple):
    """An objective at a fixed predictor, and one row's influence on it."""

    Q: Floats
    excess: Floats
    mean: Floats
    on_gradient: Floats  # on the X part of Q v
    on_value: Floats  # on vᵀQv
    on_penalty: Floats  # on vᵀ excess v
    on_mean: Floats  # on vᵀm
    on_residual: Floats  # on the mean residual


class FitInfluence(NamedTuple):
    """One row's influence on the slopes and on the intercept."""

    slopes: Floats
    intercept: Floats

    @property
    def on_predictor(self) -> Floats:
        """The influence on (v, intercept)."""
        on_last_of_v = np.zeros(len(self.intercept))
        return np.concatenate([-self.slopes, [on_last_of_v, self.intercept]])


class RiskInfluence(NamedTuple):
    """One row's influence on the plug-in risk, on the offset c and on the penalty P."""

    risk: Floats
    offset: Floats
    penalty: Floats


def objective_influence(
    objective: Objective, own_scores: Floats, mean_influence: Floats
) -> ObjectiveInfluence:
    """Centre and combine the scores, which the rows of `own_scores` select from a longer stack.

    `mean_influence` is the mean of the rows' influence on `excess @ v`.
    """
    projection = objective.problem.projection
    v = objective.predictor.v
    strength = objective.shift.strength
    scores = NamedScores.of(own_scores)
    form = objective.shift.form(projection)

    S_v = projection.S @ v
    mean_gradient = (S_v + strength * mean_influence)[:-1]
    on_gradient = scores.gradient + strength * scores.excess - outer(mean_gradient, scores.weight)
    on_penalty = scores.penalty - v @ mean_influence * scores.weight
    on_square = scores.square - (v @ S_v) * scores.weight
    # Without a constant, the means are taken to be zero whatever the rows are.
    no_influence = np.zeros(len(scores.mean))
    return ObjectiveInfluence(
        Q=projection.S + strength * form.excess,
        excess=form.excess,
        mean=form.mean,
        on_gradient=on_gradient,
        on_value=on_square + strength * on_penalty,
        on_penalty=on_penalty,
        on_mean=scores.mean if projection.centred else no_influence,
        on_residual=scores.residual if projection.centred else no_influence,
    )


def fit_influence(fitted: ObjectiveInfluence) -> FitInfluence:
    """IF(β) = Q_XX⁻¹ q_X and IF(intercept) = ℓ - m_Xᵀ IF(β)."""
    Q_XX = fitted.Q[:-1, :-1]
    scale = np.sqrt(Q_XX.diagonal())[:, None]
    slopes = np.linalg.solve(Q_XX / scale / scale.T, fitted.on_gradient / scale) / scale
    return FitInfluence(slopes, fitted.on_mean - fitted.mean[:-1] @ slopes)


def risk_influence(
    objective: Objective, fixed: ObjectiveInfluence, fit: FitInfluence
) -> RiskInfluence:
    """Differentiate `plug_in_risk`, through the set's moments and through the fit."""
    v, intercept = objective.predictor
    offset = float(v @ fixed.mean - intercept)
    on_offset = fixed.on_mean - fit.intercept - fixed.mean[:-1] @ fit.slopes
    on_penalty = fixed.on_penalty - 2 * (fixed.excess @ v)[:-1] @ fit.slopes
    on_risk = fixed.on_value - 2 * (fixed.Q @ v)[:-1] @ fit.slopes + 2 * offset * on_offset
    penalty = float(v @ fixed.excess @ v)
    reach = objective.shift.reach
    if penalty > 0 and reach > 0 and objective.has_offset:
        on_risk = on_risk + 2 * np.sign(offset) * np.sqrt(reach * penalty) * on_offset
        on_risk = on_risk + abs(offset) * np.sqrt(reach / penalty) * on_penalty
    return RiskInfluence(on_risk, on_offset, on_penalty)
