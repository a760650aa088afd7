"""Risks from the bootstrap's or the jackknife's refits."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from anchorstats.covariance.resampling import ReplicateSets, ResampledError
from anchorstats.estimates.risk import Risk, corrected
from anchorstats.linear.inference.delta_method import DeltaMethod
from anchorstats.linear.inference.floor import CurveFunction, one_by_one
from anchorstats.linear.objective import Objective
from anchorstats.linear.problem import Problem
from anchorstats.linear.shifts import NO_SHIFT
from anchorstats.linear.solve import RiskParts
from anchorstats.linear.subsets import whole_levels


@dataclass(frozen=True, eq=False)
class ResampledRisks(DeltaMethod):
    """A linear estimator's risks from replicates. The nearest sandwich gives what they lack."""

    error: ResampledError

    def risk(self, objective: Objective) -> Risk:
        risk, _ = self._risk_and_scale(objective)
        return replace(risk, df=min(risk.df, self.error.dependence.df or np.inf))

    def curve(self, objective: Objective) -> CurveFunction:
        return one_by_one(lambda ball: self.risk(objective.over(ball)))

    def standard_error(self, weights: Mapping[Objective, float]) -> float:
        scales = [weight * self._risk_and_scale(o)[1] for o, weight in weights.items()]
        plug_ins = np.array([objective.plug_in for objective in weights])
        deviations = self.error.covariance.deviations(self._replicates(weights), plug_ins)
        return float(np.linalg.norm(deviations @ scales))

    def _replicates(self, objectives: Collection[Objective]) -> ReplicateSets:
        """Give the replicates of some plug-in risks, one in each column."""
        estimands = self.estimator.estimands
        replicates = []
        for sample in self.error.replicates:
            parts = np.split(sample[:, len(self.estimator.params) :].T, len(estimands.scored))
            risks = [RiskParts(*parts[estimands.position(o)]).risk(o.shift) for o in objectives]
            replicates.append(np.column_stack(risks))
        return self.error.covariance.solved(replicates)

    @cached_property
    def _kept_shares(self) -> dict[Problem, float]:
        """The part of a risk that is left by the fixed effects that no resample changes."""
        shares = dict.fromkeys(self.estimator.estimands.problems, 1.0)
        for problem in shares:
            if problem.fixed_effects is not None:
                whole = whole_levels(problem, self.error.covariance.clusters)
                shares[problem] -= float(problem.fixed_effects.leverages[whole].sum())
        return shares

    def _risk_and_scale(self, objective: Objective) -> tuple[Risk, float]:
        """Give a risk, and the factor by which its correction scales its replicates' spread."""
        estimands = self.estimator.estimands
        plug_in = estimands.plug_in(objective)
        kept_share = self._kept_shares[objective.problem]
        # Anchors that are nested in the clusters fit the same noise in every replicate.
        is_nested = self.nesting(objective.problem).anchors
        risk, scale = self.error.covariance.risk(
            self._replicates([objective]),
            plug_in,
            unseen_bias=self.noise(objective) if is_nested else 0.0,
            kept_share=kept_share,
        )
        is_mean_square = estimands.fitted is None and objective.shift is NO_SHIFT
        if is_mean_square and self.error.dependence.df and risk.value > 0:
            # A held-out MSE has no bias to correct, whatever its logarithm has.
            exact = corrected(plug_in, plug_in, plug_in * risk.se / risk.value, kept_share)
            return replace(exact, df=risk.df), 1 / kept_share
        return risk, scale
