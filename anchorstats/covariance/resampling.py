"""What the bootstrap and the jackknife share: replicates that are solved from moments alone."""

from abc import abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from anchorstats.covariance.base import Covariance, Dependence
from anchorstats.covariance.cluster import Cluster
from anchorstats.covariance.hc import HC1
from anchorstats.covariance.sandwich import Sandwich
from anchorstats.errors import OptionError, ResamplingError, quoted
from anchorstats.estimates.coefficients import Coefficients
from anchorstats.estimates.risk import Risk, corrected
from anchorstats.linear.grouped_rows import GroupedRows, lacks_precision
from anchorstats.linear.inference.delta_method import DeltaMethod
from anchorstats.linear.inference.floor import CurveFunction, one_by_one
from anchorstats.linear.influence import Estimands, Objective
from anchorstats.linear.problem import Problem
from anchorstats.linear.projections.base import Projection
from anchorstats.linear.shifts import NO_SHIFT, Shift, TargetShift
from anchorstats.linear.solve import RiskParts, risk_parts, solve
from anchorstats.numerics.arrays import Bools, Floats, Ints

MOST_FAILED = 0.1


@dataclass(frozen=True)
class Resampling(Covariance):
    """A covariance from replicates of the whole fit.

    A replicate is a row: the parameters, if they were fitted on these rows, and then the
    `RiskParts` of each scored objective. What has no solution is NaN. Replicates come in one or
    more independent samples.
    """

    resamples = True

    @abstractmethod
    def replicate(self, resampler: "Resampler") -> list[list[Floats]]:
        """Give the samples of replicates of each of the estimands."""

    @abstractmethod
    def deviations(self, samples: list[Floats], estimate: Floats | float) -> Floats:
        """Give the matrix E for which the covariance of an estimate is EᵀE."""

    @abstractmethod
    def risk(
        self, samples: list[Floats], plug_in: float, unseen: float, share: float
    ) -> tuple[Risk, float]:
        """Correct a risk by its replicates, and give the factor that scales its standard error.

        `unseen` and `share` are the biases that resampling cannot see: the noise in anchors, and
        the fixed effects, that are nested in the clusters.
        """

    def with_intervals(
        self, coefficients: Coefficients, samples: list[Floats], fitted: Objective
    ) -> Coefficients:
        """Add what the intervals need, if they are not normal."""
        return coefficients

    def degrees_of_freedom(self, dependence: Dependence) -> float | None:
        """Give those of t, if they are not the nearest sandwich's."""
        return None

    @property
    def nearest_sandwich(self) -> Sandwich:
        return Cluster(row_keys=self.row_keys) if self.row_keys.names else HC1()

    def infer(self, estimands: Sequence[Estimands]) -> list["Replicates"]:
        if len(self.row_keys.names) > 1:
            raise OptionError(
                f"The {self.name} takes one column of `groups`. For two, use `cov_type='cluster'`."
            )
        if len(absorbed := estimands[0].problems[0].names.absorbed) > 1 and not self.row_keys.names:
            raise ResamplingError(
                f"With several absorbed factors, {quoted(absorbed)}, `cov_type={self.name!r}` "
                "cannot work row by row. Use the jackknife or the bootstrap with `groups`."
            )
        sandwiches = self.nearest_sandwich.infer(estimands)
        # An outlier can single out a cluster too, but leaves the regressors whole when it goes.
        if any(
            problem.refitted(1.0 * (self.row_keys.keys[0] != cluster)) is None
            for problem, nesting in sandwiches[0].nesting.items()
            for cluster in nesting.regressors
        ):
            raise ResamplingError(
                f"Some regressors are dummies nested in the clusters {quoted(self.row_keys.names)}, "
                "so a resample that lacks a cluster cannot estimate its dummy. Take them out of "
                "the regressors and use `absorb=`, or use `cov_type='cluster'`."
            )
        samples = self.replicate(Resampler(estimands, self.clusters))
        return [Replicates(self, *pair) for pair in zip(sandwiches, samples, strict=True)]

    @property
    def clusters(self) -> Ints | None:
        """Each row's cluster, numbered in order of appearance."""
        return pd.factorize(self.row_keys.keys[0])[0] if self.row_keys.keys else None

    def solved(self, samples: list[Floats], columns: slice) -> list[Floats]:
        """Keep some quantities, and the replicates in which they all have a value."""
        samples = [sample[:, columns] for sample in samples]
        solved = [sample[~np.isnan(sample).any(axis=1)] for sample in samples]
        total = sum(map(len, samples))
        failed = total - sum(map(len, solved))
        if failed > MOST_FAILED * total or min(map(len, solved)) < 2:
            raise ResamplingError(
                f"{failed:,} of {total:,} {self.name} replicates have no solution. Either a rare "
                "level of a factor is often absent, or the objective is often not convex. Merge "
                "rare levels, or use the bootstrap with `scheme='bayesian'`, which keeps every "
                "row. With two proxies, lower `lam`. Or use a sandwich covariance."
            )
        return solved


def whole_levels(problem: Problem, clusters: Ints | None) -> Bools:
    """Mark the fixed effects that a resample of these clusters takes or leaves whole."""
    assert problem.fixed_effects is not None
    factors, known = problem.fixed_effects.factors, ~problem.fixed_effects.estimated
    if clusters is None:
        return known
    used = problem.rows.row_weights > 0
    return known | factors.take(used).nested_in(clusters[used])


@dataclass(frozen=True)
class Resampler:
    """Solves estimands on resampled rows. Rows with the same `clusters` are resampled together."""

    estimands: Sequence[Estimands]
    clusters: Ints | None

    @cached_property
    def rows(self) -> dict[Problem, GroupedRows]:
        """The working columns of each problem."""
        grouped = {}
        for problem in self.estimands[0].problems:
            rows, effects = problem.rows, problem.fixed_effects
            block = problem.basis.block(rows)
            group = GroupedRows.of(block, rows.weights, rows.levels, rows.n_levels, self.clusters)
            if effects and len(effects.factors) == 1 and self._cuts_levels(problem):
                group = group.demeaned_by_others(effects)
            grouped[problem] = group
        return grouped

    @cached_property
    def needs_refits(self) -> bool:
        """Whether the clusters cut across several factors, which moments alone cannot follow."""
        problems = self.estimands[0].problems
        return any(len(p.names.absorbed) > 1 and self._cuts_levels(p) for p in problems)

    @cached_property
    def targets(self) -> dict[TargetShift, Problem]:
        """Each target, with the problem in whose coordinates it is."""
        objectives = (objective for estimands in self.estimands for objective in estimands.all)
        return {o.shift: o.problem for o in objectives if isinstance(o.shift, TargetShift)}

    @cached_property
    def samples(self) -> list[dict[TargetShift, GroupedRows]]:
        """For each sample of a target's rows, the working columns of the targets that use it."""
        samples: dict[int, dict[TargetShift, GroupedRows]] = {}
        for target in self.targets:
            if target.sample_key is not None:
                n_levels = len(target.moments.totals)
                rows = GroupedRows.of(target.columns, target.weights, target.given.levels, n_levels)
                samples.setdefault(target.sample_key, {})[target] = rows
        return list(samples.values())

    def solve(
        self,
        projections: Mapping[Problem, Projection],
        shifts: Mapping[TargetShift, TargetShift],
        size: int,
    ) -> list[Floats]:
        """Give `size` replicates of each of the estimands, from stacks of moments."""
        return [_replicates(estimands, projections, shifts, size) for estimands in self.estimands]

    def refit(
        self,
        replicates: list[Floats],
        projections: Mapping[Problem, Projection],
        counts: Callable[[int], tuple[Floats, Mapping[TargetShift, Floats]]],
    ) -> None:
        """Compute again, from their own rows, the replicates that moments do not give.

        Those are all if it `needs_refits`, and else those that leave out an outlier.
        `counts` says how often a replicate counts each cluster, and each row of any target sample.
        """
        lacking = [lacks_precision(stack, p.projection) for p, stack in projections.items()]
        for position in np.flatnonzero(np.any(lacking, axis=0) | self.needs_refits).tolist():
            of_clusters, of_samples = counts(position)
            of_rows = of_clusters if self.clusters is None else of_clusters[self.clusters]
            if (problems := self._reweighted(of_rows)) is None:
                for batch in replicates if self.needs_refits else ():
                    batch[position] = np.nan
                continue
            shifts = {
                target: problems[problem].target(target.given.counted(of_samples.get(target)))
                for target, problem in self.targets.items()
            }
            fresh = {old: new.projection for old, new in problems.items()}
            for estimands, batch in zip(self.estimands, replicates, strict=True):
                batch[position] = _replicates(estimands, fresh, shifts, 1, problems)

    def _cuts_levels(self, problem: Problem) -> bool:
        return problem.fixed_effects is not None and not whole_levels(problem, self.clusters).all()

    def _reweighted(self, counts: Floats) -> dict[Problem, Problem] | None:
        """Give the problems on reweighted rows, or None if a direction is truly gone from them."""
        first, fitted = self.estimands[0].problems[0], self.estimands[0].fitted
        problems: dict[Problem, Problem] = {}
        for problem in self.rows:
            new = problem.refitted(counts, problems.get(first) if fitted else problem)
            if new is None:
                return None
            problems[problem] = new
        return problems


def _replicates(
    estimands: Estimands,
    projections: Mapping[Problem, Projection],
    shifts: Mapping[TargetShift, TargetShift],
    size: int,
    bases: Mapping[Problem, Problem] | None = None,
) -> Floats:
    def resampled(objective: Objective) -> tuple[Projection, Shift]:
        shift = objective.shift
        shift = shifts[shift] if isinstance(shift, TargetShift) else shift
        return projections[objective.problem], shift

    columns, predictor, solved = [], None, np.array(True)
    if (fitted := estimands.fitted) is not None:
        predictor, solved = solve(*resampled(fitted))
        problem = (bases or {}).get(fitted.problem, fitted.problem)
        columns = list(np.atleast_2d(problem.params(predictor)).T)
    for objective in estimands.scored:
        columns += risk_parts(*resampled(objective), predictor or objective.predictor)
    return np.column_stack([np.broadcast_to(np.where(solved, c, np.nan), size) for c in columns])


@dataclass(frozen=True)
class Replicates:
    """The `Inference` from samples of replicates. The nearest sandwich supplies what they lack."""

    covariance: Resampling
    sandwich: DeltaMethod
    samples: list[Floats]

    @property
    def dependence(self) -> Dependence:
        found = self.sandwich.dependence
        return replace(found, df=self.covariance.degrees_of_freedom(found))

    def covers(self, objective: Objective) -> bool:
        return self.sandwich.covers(objective)

    def coefficients(self, use_t: bool) -> Coefficients:
        normal, fitted = self.sandwich.coefficients(use_t), self.sandwich.estimands.fitted
        assert fitted is not None
        solved = self.covariance.solved(self.samples, slice(0, len(normal.params)))
        root = np.linalg.qr(self.covariance.deviations(solved, normal.params))[1].T
        failed = sum(map(len, self.samples)) - sum(map(len, solved))
        df = self.dependence.df or normal.df
        coefficients = replace(normal, known_root=root, df=df, failed=failed)
        return self.covariance.with_intervals(coefficients, solved, fitted)

    def risk(self, objective: Objective) -> Risk:
        risk = self._risk(objective)[0]
        return replace(risk, df=min(risk.df, self.dependence.df or np.inf))

    def curve(self, objective: Objective) -> CurveFunction:
        return one_by_one(lambda ball: self.risk(objective.over(ball)))

    def standard_error(self, weights: Mapping[Objective, float]) -> float:
        scales = [weight * self._risk(objective)[1] for objective, weight in weights.items()]
        plug_ins = np.array([objective.plug_in for objective in weights])
        deviations = self.covariance.deviations(self._risks(weights), plug_ins)
        return float(np.linalg.norm(deviations @ scales))

    def penalty_error(self, objective: Objective) -> float:
        return self.sandwich.penalty_error(objective)

    def _risks(self, objectives: Collection[Objective]) -> list[Floats]:
        """Give the replicates of some plug-in risks, one in each column."""
        estimands = self.sandwich.estimands
        scored, n_parts = list(estimands.scored), len(RiskParts._fields)
        samples = []
        for sample in self.samples:
            by_objective = np.split(sample[:, -n_parts * len(scored) :].T, len(scored))
            parts = dict(zip(scored, map(RiskParts._make, by_objective), strict=True))
            risks = [parts[estimands.scored_like(o) or o].risk(o.shift) for o in objectives]
            samples.append(np.column_stack(risks))
        return self.covariance.solved(samples, slice(None))

    @cached_property
    def _shares(self) -> dict[Problem, float]:
        """The part of a risk that is left by the fixed effects that no resample changes."""
        shares = dict.fromkeys(self.sandwich.estimands.problems, 1.0)
        for problem in shares:
            if problem.fixed_effects is not None:
                whole = whole_levels(problem, self.covariance.clusters)
                shares[problem] -= float(problem.fixed_effects.leverages[whole].sum())
        return shares

    def _risk(self, objective: Objective) -> tuple[Risk, float]:
        problem = objective.problem
        share = self._shares[problem]
        nesting = self.sandwich.nesting.get(problem)
        unseen = self.sandwich.noise(objective) if nesting and nesting.anchors else 0.0
        samples, plug_in = self._risks([objective]), objective.plug_in
        risk, scale = self.covariance.risk(samples, plug_in, unseen, share)
        is_mean_square = self.sandwich.estimands.fitted is None and objective.shift is NO_SHIFT
        if is_mean_square and self.dependence.df and risk.value > 0:
            # It has no bias to correct, whatever its logarithm has.
            exact = corrected(plug_in, plug_in, plug_in * risk.se / risk.value, share)
            return replace(exact, df=risk.df), 1 / share
        return risk, scale
