"""The linear estimator, as a covariance sees it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from anchorstats.covariance.estimator import ClusterSurvey, Estimator, Reader, Refits, Scorer
from anchorstats.errors import ResamplingError, quoted
from anchorstats.fixed_effects.demeaning import FixedEffects
from anchorstats.linear.inference.nesting import Nesting, nesting_job
from anchorstats.linear.inference.refits import MomentRefits, refit_from_rows
from anchorstats.linear.influence import (
    FitInfluence,
    ObjectiveInfluence,
    fit_influence,
    objective_influence,
    risk_influence,
)
from anchorstats.linear.objective import Estimands, Objective
from anchorstats.linear.problem import Problem
from anchorstats.linear.scores import chunk_reader, chunk_scorer, score_spans, target_sample_scores
from anchorstats.linear.shifts import Ball
from anchorstats.numerics.arrays import Floats, Ints
from anchorstats.numerics.keys import RowKeys
from anchorstats.numerics.rows import Job, Rows, Source


@dataclass(frozen=True)
class NestingSurvey(ClusterSurvey):
    """A survey that also keeps what is nested in the clusters, for each problem."""

    nesting: dict[Problem, Nesting] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class LinearEstimator(Estimator):
    """Any fitted predictor and some risks. A refit has the parameters, then the risks' parts."""

    estimands: Estimands

    @property
    def sources(self) -> list[Source]:
        return [problem.source for problem in self.estimands.problems]

    @property
    def nobs(self) -> int:
        return self.estimands.problems[0].n

    @cached_property
    def params(self) -> Floats:
        fitted = self.estimands.fitted
        return np.zeros(0) if fitted is None else fitted.problem.params(fitted.predictor)

    @cached_property
    def bread(self) -> Floats:
        return self.fit_influence.on_predictor[self._free]

    def scorer(self) -> Scorer:
        return chunk_scorer(self.estimands)

    def refit(self, counts: Floats) -> Floats:
        replicates = refit_from_rows([self.estimands], counts)
        if replicates is None:
            return np.full(len(self.params) + 3 * len(self.estimands.scored), np.nan)
        return replicates[0][0]

    def reader(self) -> Reader:
        return chunk_reader(self.estimands.problems)

    @property
    def to_params(self) -> Floats:
        return self.estimands.problems[0].to_params[:, self._free]

    @property
    def fixed_effects(self) -> FixedEffects | None:
        fitted = self.estimands.fitted
        return None if fitted is None else fitted.problem.fixed_effects

    def sample_scores(self) -> list[Floats]:
        return target_sample_scores(self.estimands)

    def reported_influence(self) -> Floats:
        fit = self.fit_influence
        risks = [
            risk_influence(objective, self.influence_on(objective), fit).risk
            for objective in self.estimands.all
        ]
        return np.vstack([fit.slopes, fit.intercept, *risks])

    def survey_jobs(self) -> list[Job]:
        return [nesting_job(problem) for problem in self.estimands.problems]

    def survey(self, found: Sequence[Nesting]) -> NestingSurvey:
        pairs = zip(self.estimands.problems, found, strict=True)
        nesting = {problem: own.with_lone(problem) for problem, own in pairs}
        problem = self.estimands.all[-1].problem
        own = nesting[problem]
        return NestingSurvey(
            effective=own.effective,
            anchors_between=own.between,
            lone_regressors=tuple(problem.names.regressors[column] for column in own.lone),
            jackknife_obstacles=self._jackknife_obstacles(problem, own),
            nesting=nesting,
        )

    @classmethod
    def refits(cls, estimators: Sequence[Self], clusters: Ints | None) -> Refits:
        return MomentRefits(estimators, [each.estimands for each in estimators], clusters)

    def check_resampling(self, survey: ClusterSurvey | None, name: str, clusters: RowKeys) -> None:
        absorbed = self.estimands.problems[0].names.absorbed
        if len(absorbed) > 1 and survey is None:
            raise ResamplingError(
                f"With several absorbed factors, {quoted(absorbed)}, `cov_type={name!r}` cannot "
                "work row by row. Use the jackknife or the bootstrap with `groups`."
            )
        nesting = survey.nesting if isinstance(survey, NestingSurvey) else {}
        for problem, own in nesting.items():
            for cluster in own.regressors:
                # An outlier can single out a cluster too, but the regressors survive its loss.
                if problem.refitted((clusters.keys[0] != cluster).astype(float)) is None:
                    raise ResamplingError(
                        "Some regressors are dummies nested in the clusters "
                        f"{quoted(clusters.names)}, so a resample that lacks a cluster cannot "
                        "estimate its dummy. Take them out of the regressors and use `absorb=`, "
                        "or use `cov_type='cluster'`."
                    )

    def influence_on(self, objective: Objective) -> ObjectiveInfluence:
        """Give a row's influence on an objective whose predictor is held fixed."""
        if objective is self.estimands.fitted:
            return self._influence_on_fitted
        return self._influence_on(objective)

    @cached_property
    def fit_influence(self) -> FitInfluence:
        """A row's influence on the predictor, which is none if it was fitted elsewhere."""
        if self.estimands.fitted is None:
            n_scores = self._spans[-1].stop
            return FitInfluence(np.zeros((0, n_scores)), np.zeros(n_scores))
        return fit_influence(self._influence_on_fitted)

    def row_influence(self) -> Floats:
        """Give each row's influence on the user's parameters, for rows in memory."""
        rows = self.estimands.problems[0].rows
        read = self.reader()
        score = self.scorer()
        on_params = self.to_params @ self.bread
        influence = np.empty((len(rows), len(on_params)))
        for span in rows.spans():
            np.matmul(score(read([rows], span)).values.T, on_params.T, out=influence[span])
        return influence

    @cached_property
    def _spans(self) -> list[slice]:
        return score_spans(self.estimands)

    @cached_property
    def _influence_on_fitted(self) -> ObjectiveInfluence:
        assert self.estimands.fitted is not None
        return self._influence_on(self.estimands.fitted)

    def _influence_on(self, objective: Objective) -> ObjectiveInfluence:
        position = self.estimands.position(objective)
        own_scores = np.eye(self._spans[-1].stop)[self._spans[position]]
        mean_influence = self.estimands.scored[position].influence_of_rows[1]
        return objective_influence(objective, own_scores, mean_influence)

    @property
    def _free(self) -> list[int]:
        """Where the slopes and any intercept stand in (v, intercept). The last of v is always 1."""
        problem = self.estimands.problems[0]
        d = problem.basis.d
        return [*range(d - 1), d] if problem.projection.centred else [*range(d - 1)]

    def _jackknife_obstacles(self, problem: Problem, nesting: Nesting) -> tuple[str, ...]:
        shifts = [objective.shift for objective in self.estimands.all]
        applies = {
            "dask": not isinstance(problem.source, Rows),
            "dummies": bool(nesting.regressors),
            "debias": any(isinstance(shift, Ball) and shift.debias for shift in shifts),
        }
        return tuple(obstacle for obstacle in applies if applies[obstacle])
