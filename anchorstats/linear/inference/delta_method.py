"""Inference for coefficients and risks from the covariance of the rows' scores."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from anchorstats.covariance.base import Dependence
from anchorstats.estimates.coefficients import Coefficients, covariance_root
from anchorstats.estimates.risk import Risk, corrected, growth
from anchorstats.linear.inference.floor import CurveFunction, RiskCurve
from anchorstats.linear.inference.nesting import Nesting
from anchorstats.linear.influence import (
    Estimands,
    FitInfluence,
    Objective,
    ObjectiveInfluence,
    fit_influence,
    objective_influence,
    risk_influence,
)
from anchorstats.linear.problem import Problem
from anchorstats.linear.shifts import Ball
from anchorstats.numerics.arrays import Floats
from anchorstats.numerics.rows import Rows


class Autocovariances(NamedTuple):
    """The scores' mean products within a period, and over so many pairs of adjacent periods."""

    same: Floats
    lagged: Floats
    pairs: int

    def highest(self, influence: Floats) -> float:
        """Give the highest autocorrelation of some influence functions, less two errors."""
        same, lagged = (((influence @ cov) * influence).sum(axis=1) for cov in self[:2])
        highest = (lagged[same > 0] / same[same > 0]).max(initial=0.0)
        return float(np.clip(highest - 2 / np.sqrt(self.pairs), 0.0, 1.0))


class ScoreCovariance(NamedTuple):
    """Covariances by the terms' names: the chosen ones, HC1's, and two-way clusters' one-way."""

    chosen: dict[Any, Any]
    independent: dict[Any, Any]
    one_way: list[dict[Any, Any]]
    dependence: Dependence
    serial: dict[Any, Autocovariances | None]

    def named(self, estimands: int) -> "ScoreCovariance":
        """Keep the terms of one member of a batch: its "scores", and its noise by objective."""

        def pick(terms: dict[Any, Any]) -> dict[Any, Any]:
            picked = {"scores": terms[estimands]}
            for name, trace in terms.items():
                if isinstance(name, tuple) and name[0] == estimands:
                    picked[name[1]] = picked.get(name[1], 0.0) + trace
            return picked

        chosen, independent, *one_way = map(pick, (self.chosen, self.independent, *self.one_way))
        serial = {"scores": self.serial.get(estimands)}
        return ScoreCovariance(chosen, independent, one_way, self.dependence, serial)


@dataclass(frozen=True, eq=False)
class DeltaMethod:
    """The `Inference` of a sandwich. `nesting` is empty if the rows have no labels."""

    estimands: Estimands
    covariance: ScoreCovariance
    nesting: dict[Problem, Nesting]
    _known: dict[tuple[Objective, float, float], tuple[float, Floats]] = field(default_factory=dict)

    @cached_property
    def dependence(self) -> Dependence:
        found = self.covariance.dependence
        if found.n_groups:
            nesting = self.nesting[problem := self.estimands.all[-1].problem]
            lone = tuple(problem.names.regressors[column] for column in nesting.lone)
            return Dependence(
                n_groups=found.n_groups,
                effective=nesting.effective,
                anchors_between=nesting.between,
                lone_regressors=lone,
                jackknife_obstacles=self._jackknife_obstacles(problem),
            )
        if (serial := self.covariance.serial["scores"]) is None:
            return found
        risks = [risk_influence(o, self._fixed(o), self._fit).risk for o in self.estimands.all]
        return replace(found, autocorrelation=serial.highest(np.vstack([*self._fit, *risks])))

    def _jackknife_obstacles(self, problem: Problem) -> tuple[str, ...]:
        shifts = [objective.shift for objective in self.estimands.all]
        applies = {
            "dask": not isinstance(problem.source, Rows),
            "dummies": bool(self.nesting[problem].regressors),
            "debias": any(isinstance(shift, Ball) and shift.debias for shift in shifts),
        }
        return tuple(obstacle for obstacle in applies if applies[obstacle])

    def covers(self, objective: Objective) -> bool:
        return self.estimands.scored_like(objective) is not None

    def coefficients(self, use_t: bool) -> Coefficients:
        """Factor the covariance in working coordinates, where a repair does not depend on units."""
        assert self.estimands.fitted is not None
        problem, predictor = self.estimands.fitted.problem, self.estimands.fitted.predictor
        d = problem.basis.d
        free = [*range(d - 1), *[d] * problem.projection.centred]
        influence = self._fit.on_predictor[free]
        root, negative = covariance_root(influence @ self._cov @ influence.T)
        found = self.covariance.dependence
        df = min(found.n_groups) - 1 if found.n_groups else problem.n - problem.n_parameters
        return Coefficients(
            problem.params(predictor),
            problem.to_params[:, free] @ root,
            found.df or df,
            use_t,
            repaired=negative and bool(self.covariance.one_way),
            is_wishart=found.is_wishart,
        )

    def risk(self, objective: Objective) -> Risk:
        value, influence = self.corrected_risk(objective)
        share = 1 - objective.problem.absorbed_leverage
        risk = corrected(objective.plug_in, value, self._error(influence), share)
        return replace(risk, df=self.covariance.dependence.df or np.inf)

    def curve(self, objective: Objective) -> CurveFunction:
        return partial(self._curve, objective)

    def _curve(self, objective: Objective, ball: Ball, lams: Floats) -> RiskCurve:
        """Combine the risks over three sets, of which any ball's is a weighted sum.

        Those are no shift, a shift of the spread alone, and a shift of the mean alone. The same
        weights combine their plug-in values, their corrections and their influence functions.
        """
        assert isinstance(objective.shift, Ball)
        unshifted = Ball(0.0, debias=ball.debias, moves_mean=False)
        # With a large lambda the penalty is tiny, and at a strength of one it would be rounded off.
        spread = replace(unshifted, lam=max(objective.shift.strength, 1.0))
        weights = {spread: lams / ball.reliability / spread.strength}
        if not ball.moves_spread:
            weights = {}
        if objective.has_offset:
            weights[replace(unshifted, moves_mean=True)] = np.sqrt((1 + lams) / ball.reliability)
        weights[unshifted] = np.ones(len(lams)) - sum(weights.values())

        matrix = np.transpose([*weights.values()])
        values, influences = zip(
            *(self._less_bias(objective.over(s)) for s in weights), strict=True
        )
        value = matrix @ values
        plug_in = matrix @ [objective.parts.risk(shift) for shift in weights]
        has_estimate = (value > 0) & (plug_in > 0)
        se = self._errors(matrix @ influences)
        return RiskCurve(
            value=np.where(has_estimate, value, 0.0) / (1 - objective.problem.absorbed_leverage),
            relative_se=np.divide(se, plug_in, out=np.full(len(se), np.inf), where=has_estimate),
            df=np.full(len(lams), self.covariance.dependence.df or np.inf),
        )

    def standard_error(self, weights: Mapping[Objective, float]) -> float:
        scales = {o: weight / (1 - o.problem.absorbed_leverage) for o, weight in weights.items()}
        return self._error(sum(scale * self.corrected_risk(o)[1] for o, scale in scales.items()))

    def penalty_error(self, objective: Objective) -> float:
        return self._error(risk_influence(objective, self._fixed(objective), self._fit).penalty)

    def corrected_risk(self, objective: Objective) -> tuple[float, Floats]:
        """Give the plug-in risk less its bias of order 1/n, and the influence function of that."""
        value, influence = self._less_bias(objective)
        return value, influence * growth(objective.plug_in, value)

    def _less_bias(self, objective: Objective) -> tuple[float, Floats]:
        """Give the corrected risk, and the influence function of the plug-in risk."""
        shift = objective.shift
        # Without a mean error the reach plays no part, so sets that differ in it share an answer.
        reach = shift.reach if objective.has_offset else 0.0
        key = self._scored(objective), shift.strength, reach
        if key not in self._known:
            self._known[key] = self._correct(objective)
        return self._known[key]

    def _correct(self, objective: Objective) -> tuple[float, Floats]:
        fixed, slopes = self._fixed(objective), self._fit.slopes
        influence = risk_influence(objective, fixed, self._fit)
        cov = self._for_bias(objective)["scores"] + self._sample_cov
        with_slopes = slopes @ cov
        value = (
            objective.plug_in
            + 2 * np.vdot(fixed.on_gradient, with_slopes)
            - np.vdot(fixed.Q[:-1, :-1], with_slopes @ slopes.T)
            + fixed.on_residual @ cov @ fixed.on_residual
            - influence.offset @ cov @ influence.offset
            - self.noise(objective)
        )
        return value, influence.risk

    def noise(self, objective: Objective) -> float:
        """Give what the anchors add to the risk by fitting noise."""
        position = [*self.estimands.scored].index(self._scored(objective))
        return objective.shift.strength * float(self._for_bias(objective).get(position, 0.0))

    def _for_bias(self, objective: Objective) -> dict[Any, Any]:
        """Clusters say nothing of the noise in dummies nested in them, so HC1 stands in."""
        nesting = self.nesting.get(objective.problem, Nesting())
        nested = nesting.regressors or nesting.anchors
        return self.covariance.independent if nested else self.covariance.chosen

    def _scored(self, objective: Objective) -> Objective:
        scored = self.estimands.scored_like(objective)
        assert scored is not None
        return scored

    def _fixed(self, objective: Objective) -> ObjectiveInfluence:
        if objective is self.estimands.fitted:
            return self._fitted
        return self._influence(objective)

    def _influence(self, objective: Objective) -> ObjectiveInfluence:
        where = self.estimands.scored[self._scored(objective)]
        return objective_influence(objective, np.eye(len(self._cov))[where])

    @cached_property
    def _fitted(self) -> ObjectiveInfluence:
        assert self.estimands.fitted is not None
        return self._influence(self.estimands.fitted)

    @cached_property
    def _fit(self) -> FitInfluence:
        if self.estimands.fitted is None:
            return FitInfluence(np.zeros((0, len(self._cov))), np.zeros(len(self._cov)))
        return fit_influence(self._fitted)

    @cached_property
    def _sample_cov(self) -> Floats:
        """What the rows of estimated targets add."""
        cov, scored = np.zeros(self.covariance.chosen["scores"].shape), self.estimands.scored
        for key in {objective.sample_key for objective in scored} - {None}:
            sharing = [objective for objective in scored if objective.sample_key == key]
            where = np.r_[tuple(scored[objective] for objective in sharing)]
            scores = np.vstack([objective.sample_scores() for objective in sharing])
            cov[np.ix_(where, where)] += scores @ scores.T / scores.shape[1] ** 2
        return cov

    @cached_property
    def _cov(self) -> Floats:
        return self.covariance.chosen["scores"] + self._sample_cov

    def _error(self, influence: Any) -> float:
        return float(self._errors(influence[None])[0])

    def _errors(self, influences: Floats) -> Floats:
        """Give the standard error that goes with each row's influence function."""

        def variances(cov: Floats) -> Floats:
            return ((influences @ cov) * influences).sum(axis=1)

        variance = variances(self._cov)
        if self.covariance.one_way:
            # A two-way variance can be negative. The larger one-way variance cannot.
            one_way = np.max([variances(way["scores"]) for way in self.covariance.one_way], axis=0)
            variance = np.where(variance > 0, variance, one_way)
        return np.sqrt(np.maximum(variance, 0.0))
