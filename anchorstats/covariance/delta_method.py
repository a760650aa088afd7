"""Inference for coefficients and risks from the covariance of the rows' scores."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from anchorstats.core.coefficients import Coefficients, covariance_root
from anchorstats.core.influence import (
    Estimands,
    FitInfluence,
    Objective,
    ObjectiveInfluence,
    fit_influence,
    objective_influence,
    risk_influence,
)
from anchorstats.core.problem import Problem
from anchorstats.core.risk import Risk, corrected, growth
from anchorstats.core.rows import Floats, Rows
from anchorstats.core.shifts import Ball
from anchorstats.covariance.base import Dependence
from anchorstats.covariance.nesting import Nesting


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

    def standard_error(self, weights: Mapping[Objective, float]) -> float:
        scales = {o: weight / (1 - o.problem.absorbed_leverage) for o, weight in weights.items()}
        return self._error(sum(scale * self.corrected_risk(o)[1] for o, scale in scales.items()))

    def penalty_error(self, objective: Objective) -> float:
        return self._error(risk_influence(objective, self._fixed(objective), self._fit).penalty)

    def corrected_risk(self, objective: Objective) -> tuple[float, Floats]:
        """Give the plug-in risk less its bias of order 1/n, and the influence function of that."""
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
        return value, influence.risk * growth(objective.plug_in, value)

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
        variance, one_way = float(influence @ self._cov @ influence), self.covariance.one_way
        if variance <= 0 and one_way:
            # A two-way variance can be negative. The larger one-way variance cannot.
            variance = max(float(influence @ way["scores"] @ influence) for way in one_way)
        return float(np.sqrt(max(variance, 0.0)))
