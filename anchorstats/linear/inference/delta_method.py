"""Risks from the covariance of the rows' scores: corrected for bias, with standard errors."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from anchorstats.covariance.sampling_error import Meat, SamplingError
from anchorstats.estimates.risk import Risk, corrected, growth
from anchorstats.linear.inference.estimator import LinearEstimator, NestingSurvey
from anchorstats.linear.inference.floor import CurveFunction, RiskCurve
from anchorstats.linear.inference.nesting import Nesting
from anchorstats.linear.influence import risk_influence
from anchorstats.linear.objective import Objective
from anchorstats.linear.problem import Problem
from anchorstats.linear.shifts import Ball
from anchorstats.numerics.arrays import Floats


class Correction(NamedTuple):
    """A plug-in risk and its influence function. `value` is that less its bias, with its `se`."""

    plug_in: float
    influence: Floats
    value: float
    se: float

    @property
    def scaled_influence(self) -> Floats:
        """The influence function of the corrected value."""
        return self.influence * growth(self.plug_in, self.value)


@dataclass(frozen=True, eq=False)
class DeltaMethod:
    """The risks of a linear estimator under a sandwich."""

    estimator: LinearEstimator
    error: SamplingError
    # Corrections by the position of their scores, and their set's strength and reach.
    _known: dict[tuple[int, float, float], Correction] = field(default_factory=dict)

    def risk(self, objective: Objective) -> Risk:
        """Estimate a risk, less its second-order bias."""
        found = self._correction(objective)
        kept_share = 1 - objective.problem.absorbed_leverage
        return corrected(found.plug_in, found.value, found.se, share=kept_share, df=self._df)

    def curve(self, objective: Objective) -> CurveFunction:
        """Give the function for that predictor's risks over balls of many strengths."""
        return partial(self._curve, objective)

    def standard_error(self, weights: Mapping[Objective, float]) -> float:
        """Give the standard error of a weighted sum of risks."""
        influence = np.zeros(len(self.error.cov))
        for objective, weight in weights.items():
            kept_share = 1 - objective.problem.absorbed_leverage
            influence += weight / kept_share * self._correction(objective).scaled_influence
        return self._error(influence)

    def penalty_error(self, objective: Objective) -> float:
        """Give the standard error of vᵀ excess v."""
        fixed = self.estimator.influence_on(objective)
        return self._error(risk_influence(objective, fixed, self.estimator.fit_influence).penalty)

    def noise(self, objective: Objective) -> float:
        """Give what the anchors add to the risk by fitting noise."""
        position = self.estimator.estimands.position(objective)
        trace = self._meat_for_bias(objective.problem).traces.get(position, 0.0)
        return objective.shift.strength * trace

    def nesting(self, problem: Problem) -> Nesting:
        survey = self.error.survey
        return survey.nesting[problem] if isinstance(survey, NestingSurvey) else Nesting()

    def _correction(self, objective: Objective) -> Correction:
        estimands = self.estimator.estimands
        shift = objective.shift
        position = estimands.position(objective)
        # Without a mean error the reach plays no part, so sets that differ in it share an answer.
        reach = shift.reach if estimands.scored[position].has_offset else 0.0
        key = position, shift.strength, reach
        if key not in self._known:
            self._known[key] = self._correct(objective)
        return self._known[key]

    def _correct(self, objective: Objective) -> Correction:
        """Take out the bias of order 1/n. docs/theory/influence.md explains the terms."""
        fixed = self.estimator.influence_on(objective)
        fit = self.estimator.fit_influence
        influence = risk_influence(objective, fixed, fit)
        cov = self._meat_for_bias(objective.problem).cov + self.error.sample_cov

        with_slopes = fit.slopes @ cov
        slopes_cov = with_slopes @ fit.slopes.T
        # What fitting the slopes, and then the means, takes from the risk on the same rows.
        of_slopes = 2 * np.vdot(fixed.on_gradient, with_slopes)
        of_slopes -= np.vdot(fixed.Q[:-1, :-1], slopes_cov)
        of_means = fixed.on_residual @ cov @ fixed.on_residual
        of_means -= influence.offset @ cov @ influence.offset
        plug_in = self.estimator.estimands.plug_in(objective)
        value = float(plug_in + of_slopes + of_means - self.noise(objective))
        se = self._error(influence.risk * growth(plug_in, value))
        return Correction(plug_in=plug_in, influence=influence.risk, value=value, se=se)

    def _meat_for_bias(self, problem: Problem) -> Meat:
        """Clusters say nothing of the noise in dummies nested in them, so HC1 stands in."""
        nesting = self.nesting(problem)
        scores = self.error.scores
        return scores.independent if nesting.regressors or nesting.anchors else scores.chosen

    def _curve(self, objective: Objective, ball: Ball, lams: Floats) -> RiskCurve:
        """Combine the risks over three sets, of which any ball's is a weighted sum.

        Those are no shift, a shift of the spread alone, and a shift of the mean alone. The same
        weights combine their plug-in values, their corrections and their influence functions.
        """
        unshifted = Ball(0.0, debias=ball.debias, moves_mean=False)
        weights: dict[Ball, Floats] = {}
        if ball.moves_spread:
            # A large lambda leaves a tiny penalty, which a strength of one would lose to rounding.
            strength = max(objective.shift.strength, 1.0)
            spread = Ball(strength, debias=ball.debias, moves_mean=False)
            weights[spread] = lams / ball.reliability / strength
        if objective.has_offset:
            weights[Ball(0.0, debias=ball.debias)] = np.sqrt((1 + lams) / ball.reliability)
        weights[unshifted] = np.ones(len(lams)) - sum(weights.values())

        matrix = np.array(list(weights.values())).T
        found = [self._correction(objective.over(shift)) for shift in weights]
        plug_in = matrix @ [each.plug_in for each in found]
        value = matrix @ [each.value for each in found]
        se = self.error.standard_errors(matrix @ [each.influence for each in found])
        has_estimate = (value > 0) & (plug_in > 0)
        return RiskCurve(
            value=np.where(has_estimate, value, 0.0) / (1 - objective.problem.absorbed_leverage),
            relative_se=np.divide(se, plug_in, out=np.full(len(se), np.inf), where=has_estimate),
            df=np.full(len(lams), self._df),
        )

    @property
    def _df(self) -> float:
        """The degrees of freedom of a risk's interval. Infinity stands for the normal law."""
        return self.error.scores.dependence.df or np.inf

    def _error(self, influence: Floats) -> float:
        return float(self.error.standard_errors(influence[None])[0])
