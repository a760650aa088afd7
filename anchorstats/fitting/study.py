"""Rows with a covariance estimator: all that it takes to put errors on an estimate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from anchorstats.core.caching import cached_property
from anchorstats.core.influence import View
from anchorstats.core.problem import Problem
from anchorstats.core.rows import Bools, Floats
from anchorstats.data.design import Design
from anchorstats.data.labels import Labels, labelled
from anchorstats.errors import OptionError, ResamplingError, quoted
from anchorstats.inference.analytic import Assessment, Question, assess
from anchorstats.inference.nesting import nested_levels
from anchorstats.inference.options import Covariance
from anchorstats.inference.replicates import Replicates
from anchorstats.inference.resampling import Resampler
from anchorstats.inference.risk import Risk
from anchorstats.inference.sandwich import Sandwich


@dataclass(frozen=True)
class Study:
    """A design, its clusters or periods, and the estimator. Nothing was fitted on `held_out`."""

    design: Design
    labels: Labels
    covariance: Covariance
    held_out: bool = False

    def __post_init__(self) -> None:
        if self.design.inputs is None and self.covariance.kind not in ("HC0", "HC1", "cluster"):
            raise OptionError(
                f"`cov_type={self.covariance.kind!r}` needs the rows in one place. With a Dask "
                "data frame, use 'HC0', 'HC1' or 'cluster'."
            )

    @cached_property
    def problem(self) -> Problem:
        return self.label(self.design.problem)

    def label(self, problem: Problem) -> Problem:
        """Put the clusters or periods on a problem's rows."""
        if not self.labels.keys:
            return problem
        return replace(problem, source=labelled(problem.source, self.labels))

    @property
    def is_clustered(self) -> bool:
        return bool(self.labels.names) and self.covariance.kind != "HAC"

    @property
    def n_parameters(self) -> int:
        schema = self.design.schema
        return 0 if self.held_out else len(schema.regressors.names) + len(schema.absorbed_levels)

    @cached_property
    def sandwich(self) -> Sandwich:
        """The sandwich asked for, or under resampling the nearest one."""
        covariance, absorbed, k = self.covariance, self.design.absorbed, self.n_parameters
        if self.is_clustered:
            nested = absorbed and any(
                nested_levels(absorbed.codes, key).all() for key in self.labels.keys
            )
            if absorbed and nested and k:
                k -= len(absorbed.means) - 1
            return Sandwich("cluster", k)
        if covariance.block_length:
            return Sandwich("HAC", k, covariance.block_length - 1)
        return Sandwich("HC1" if covariance.resamples else covariance.kind, k, covariance.maxlags)

    def answer(self, questions: Sequence[Question]) -> list["Answer"]:
        """Score the rows for all the questions in one pass, and resample if that was asked."""
        assessments = assess(questions, self.sandwich, bool(self.labels.names))
        if not self.covariance.resamples:
            return [Answer(assessment) for assessment in assessments]
        self._check_resampling(assessments[0])
        absorbed, share = self.design.absorbed, 1.0
        if absorbed is not None:
            share -= float(absorbed.leverages[self._levels_within_units].sum())
        return [Answer(a, self.replicates(a.question), share) for a in assessments]

    def replicates(self, question: Question, kind: str | None = None) -> Replicates:
        absorbed = self.design.absorbed
        straddling = None if absorbed is None or self._levels_within_units.all() else absorbed.codes
        resampler = Resampler(question, self.covariance, straddling)
        if (kind or self.covariance.kind) == "bootstrap":
            return Replicates("bootstrap", [resampler.bootstrap()])
        return Replicates("jackknife", resampler.jackknife())

    @cached_property
    def _levels_within_units(self) -> Bools:
        """Mark the absorbed levels that a resample takes or leaves whole."""
        assert self.design.absorbed is not None
        codes = self.design.absorbed.codes
        if not self.labels.keys:
            return np.zeros(codes.max() + 1, dtype=bool)
        return nested_levels(codes, self.labels.keys[0])

    def _check_resampling(self, assessment: Assessment) -> None:
        kind, length = self.covariance.kind, self.covariance.block_length
        _, rows = self.design.local(f"The {kind}")
        if len(self.labels.names) > 1:
            raise OptionError(
                f"The {kind} takes one column of `groups`. For two, use `cov_type='cluster'`."
            )
        if length and 2 * length > len(rows):
            raise OptionError(f"`block_length` is {length}, over half of the {len(rows):,} rows.")
        if any(nesting.regressors for nesting in assessment.nestings.values()):
            raise ResamplingError(
                f"Some regressors are dummies nested in the clusters {quoted(self.labels.names)}, "
                "so a resample that lacks a cluster cannot estimate its dummy. Take them out of "
                "the regressors and use `absorb=`, or use `cov_type='cluster'`."
            )
        absorb = self.design.schema.absorb
        if absorb is not None and kind == "bootstrap" and not self._levels_within_units.all():
            raise ResamplingError(
                f"With `absorb=`, the bootstrap must draw whole levels of {absorb.name!r}. Give "
                "that column, or a coarser one, as `groups`, or use the jackknife."
            )


@dataclass(frozen=True)
class Answer:
    """Errors for one question: from the replicates if there are any, or else the sandwich.

    `share` is what estimating the fixed effects leaves of a risk, unseen by the replicates.
    """

    assessment: Assessment
    replicates: Replicates | None = None
    share: float = 1.0

    def covers(self, view: View) -> bool:
        """Say whether a view's risk can be had without reading the rows again."""
        return self.replicates is None and self.assessment.covers(view)

    def risk(self, view: View) -> Risk:
        return self.assessment.risk(view) if self.replicates is None else self._resampled(view)[0]

    def difference(self, first: View, second: View) -> tuple[Risk, Risk, float]:
        """Give two risks, and the standard error of their difference."""
        if self.replicates is None:
            return self.assessment.difference(first, second)
        (one, up), (two, down) = self._resampled(first), self._resampled(second)
        deviations = self.replicates.columns([self._column(first), self._column(second)])
        return one, two, float(np.linalg.norm(deviations.deviations() @ np.array([up, -down])))

    def _column(self, view: View) -> int:
        asked = self.assessment.question.asked
        return next(i for i, other in enumerate(asked) if other is view) - len(asked)

    def _resampled(self, view: View) -> tuple[Risk, float]:
        assert self.replicates is not None
        assessment = self.assessment
        unseen = assessment.noise(view) if assessment.nesting(view).anchors else 0.0
        return self.replicates.risk(self._column(view), view.plug_in, unseen, self.share)


def as_params(problem: Problem, replicates: Replicates) -> Replicates:
    """Keep the replicates of the predictor, as the user's parameters."""
    solved = replicates.columns(slice(0, problem.layout.d + 1))
    samples: list[Floats] = [sample @ problem.to_params.T for sample in solved.samples]
    return replace(solved, samples=samples)
