"""A generalised linear fit and some risks, as a covariance sees them.

A row's scores are its influence on θ, and then on each plug-in risk.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np

from anchorstats.covariance.estimator import (
    ClusterSurvey,
    Estimator,
    Reader,
    Refits,
    Scorer,
    Scores,
)
from anchorstats.errors import AnchorStatsError, CollinearityError
from anchorstats.glm.fitted import Judged, Sample
from anchorstats.glm.ordinary import Ordinary
from anchorstats.glm.problem import Block, Coordinates
from anchorstats.glm.risks.base import MeanLoss, Overflowed
from anchorstats.glm.sets import GLMSet, GLMTarget, NoShift
from anchorstats.glm.solution import Anchored
from anchorstats.linear.inference.nesting import nesting_job
from anchorstats.linear.problem import Problem
from anchorstats.linear.shifts import Ball
from anchorstats.numerics.arrays import Floats, Ints
from anchorstats.numerics.rows import Job, Rows, Source

# Each refit reads the rows, so a batch is short enough for the progress bar to move.
BATCH = 8
# How often a resample counts each row of the targets' samples, by their keys.
SampleCounts = Mapping[int, Floats]


class Fitted(NamedTuple):
    """A predictor that was fitted on a sample for a set of shifts."""

    sample: Sample
    shift: Ball | GLMTarget
    anchored: Anchored


class Question(NamedTuple):
    """A risk to be estimated."""

    judged: Judged
    shift: GLMSet


class _Linearised(NamedTuple):
    """A risk, with its gradients in the predictor's θ, in the ordinary fit's, and in w̄.

    `source` is the position of its rows among the estimator's.
    """

    loss: MeanLoss
    source: int
    ordinary: Ordinary | None
    on_theta: Floats
    on_ordinary: Floats
    on_mean_weight: float


@dataclass(frozen=True, eq=False)
class GLMEstimator(Estimator):
    """Risks of the `fitted` predictor, or else of predictors that are taken as given.

    `linear` is the linear problem on the same rows, which knows what is nested in the clusters.
    """

    fitted: Fitted | None
    questions: Sequence[Question]
    linear: Problem | None = None

    @property
    def sources(self) -> list[Source]:
        return [sample.problem.source for sample in self._samples]

    @property
    def nobs(self) -> int:
        return self._samples[0].problem.n

    @cached_property
    def params(self) -> Floats:
        if self.fitted is None:
            return np.zeros(0)
        return self.fitted.sample.params(self.fitted.anchored)

    @property
    def bread(self) -> Floats:
        return self.reported_influence()[: len(self.params)]

    def scorer(self) -> Scorer:
        anchored = None if self.fitted is None else self.fitted.anchored
        return partial(_scores, anchored, self._linearised)

    def refit(self, counts: Floats) -> Floats:
        return refit_all([self], counts, of_samples={})[0]

    def reader(self) -> Reader:
        return partial(_read, [sample.problem.coordinates for sample in self._samples])

    @property
    def to_params(self) -> Floats:
        return self._samples[0].problem.coordinates.to_params

    def reported_influence(self) -> Floats:
        return np.eye(len(self.params) + len(self.questions))

    def sample_scores(self) -> list[Floats]:
        k = len(self.params)
        samples = []
        for key, size in self.sample_sizes.items():
            scores = np.zeros((k + len(self.questions), size))
            if self.fitted is not None and _sample_key(self.fitted.shift) == key:
                scores[:k] = self.fitted.anchored.sample_influence()
            # The sample moves each risk through θ, and directly if the risk is for that target.
            on_risks = scores[k:]
            for row, question, own in zip(on_risks, self.questions, self._linearised, strict=True):
                row += own.on_theta @ scores[:k]
                if _sample_key(question.shift) == key:
                    row += own.loss.sample_influence()
            samples.append(scores)
        return samples

    def survey_jobs(self) -> list[Job]:
        return super().survey_jobs() if self.linear is None else [nesting_job(self.linear)]

    def survey(self, found: Sequence[Any]) -> ClusterSurvey:
        if self.linear is None:
            return super().survey(found)
        nesting = found[0].with_lone(self.linear)
        in_memory = isinstance(self.linear.source, Rows)
        return ClusterSurvey(
            effective=nesting.effective,
            anchors_between=nesting.between,
            lone_regressors=tuple(self.linear.names.regressors[i] for i in nesting.lone),
            jackknife_obstacles=() if in_memory else ("dask",),
        )

    @classmethod
    def refits(cls, estimators: Sequence[Self], clusters: Ints | None) -> Refits:
        return _GLMRefits(estimators, clusters)

    @cached_property
    def losses(self) -> list[MeanLoss]:
        return [question.judged.loss(question.shift) for question in self.questions]

    @cached_property
    def sample_sizes(self) -> dict[int, int]:
        """The number of rows in each sample that a target was estimated from."""
        shifts = [question.shift for question in self.questions]
        if self.fitted is not None:
            shifts.insert(0, self.fitted.shift)
        sizes = {}
        for shift in shifts:
            if isinstance(shift, GLMTarget) and shift.sample_key is not None:
                sizes[shift.sample_key] = len(shift.given.values)
        return sizes

    def row_influence(self) -> Floats:
        """Give each row's influence on the user's parameters, for rows in memory."""
        assert self.fitted is not None
        rows = self.sources[0]
        assert isinstance(rows, Rows)
        read = self.reader()
        chunks = (_scores(self.fitted.anchored, [], read([rows], span)) for span in rows.spans())
        return np.vstack([(self.to_params @ chunk.values).T for chunk in chunks])

    @cached_property
    def _samples(self) -> list[Sample]:
        samples = [question.judged.sample for question in self.questions]
        if self.fitted is not None:
            samples.insert(0, self.fitted.sample)
        return list(dict.fromkeys(samples))

    @cached_property
    def _linearised(self) -> list[_Linearised]:
        return [self._linearise(*pair) for pair in zip(self.questions, self.losses, strict=True)]

    def _linearise(self, question: Question, loss: MeanLoss) -> _Linearised:
        sample = question.judged.sample
        problem = sample.problem
        source = self._samples.index(sample)
        ordinary = sample.ordinary if loss.uses_truth else None
        if self.fitted is None and ordinary is None:
            # Nothing was estimated on the way to this risk.
            return _Linearised(
                loss=loss,
                source=source,
                ordinary=None,
                on_theta=np.zeros(0),
                on_ordinary=np.zeros(0),
                on_mean_weight=0.0,
            )
        on_theta, on_ordinary, on_weight = problem.total(partial(_gradient_sums, loss, ordinary))
        return _Linearised(
            loss=loss,
            source=source,
            ordinary=ordinary,
            on_theta=np.zeros(0) if self.fitted is None else on_theta / problem.n,
            on_ordinary=on_ordinary / problem.n,
            on_mean_weight=on_weight / problem.n,
        )


def _sample_key(shift: GLMSet) -> int | None:
    return shift.sample_key if isinstance(shift, GLMTarget) else None


def _gradient_sums(
    loss: MeanLoss, ordinary: Ordinary | None, block: Block
) -> tuple[Floats, Floats, float]:
    """Chain a risk's slopes in η and in z = η₀ + r₀/w̄ to θ, to the ordinary θ₀ and to w̄."""
    rows = loss.rows(block)
    on_theta = block.products(block.weights * rows.on_eta)
    if ordinary is None or rows.on_response is None:
        return on_theta, np.zeros(len(on_theta)), 0.0
    score = ordinary.family.score(block.y, block.linear(ordinary.theta) + block.offset)
    on_response = block.weights * rows.on_response
    on_ordinary = block.products(on_response * (1 - score.weight / ordinary.mean_weight))
    on_mean_weight = -float(on_response @ score.residual) / ordinary.mean_weight**2
    return on_theta, on_ordinary, on_mean_weight


def _read(
    coordinates: Sequence[Coordinates], partitions: Sequence[Rows], span: slice
) -> list[Block]:
    return [own.read(rows.take(span)) for own, rows in zip(coordinates, partitions, strict=True)]


def _scores(anchored: Anchored | None, risks: Sequence[_Linearised], blocks: list[Block]) -> Scores:
    """Stack the rows' influence on θ and on each risk. Any fit was made on the first block."""
    on_theta = np.zeros((0, len(blocks[0].y)))
    # Each block under its ordinary fit, by position, which several risks may share.
    under_ordinary = {}
    if anchored is not None:
        under_ordinary[0] = anchored.ordinary.rows(blocks[0])
        on_theta = anchored.influence(blocks[0], under_ordinary[0])
    on_risks = []
    for risk in risks:
        block = blocks[risk.source]
        influence = risk.loss.rows(block).direct + risk.on_theta @ on_theta
        if risk.ordinary is not None:
            if risk.source not in under_ordinary:
                under_ordinary[risk.source] = risk.ordinary.rows(block)
            rows = under_ordinary[risk.source]
            influence += risk.ordinary.influence_along(risk.on_ordinary, block, rows.score)
            influence += risk.on_mean_weight * rows.on_mean_weight
        on_risks.append(influence)
    return Scores(np.vstack([on_theta, *on_risks]))


class _GLMRefits(Refits):
    """Refits that share each resample's ordinary fit, and that resample any target's rows too."""

    estimators: Sequence[GLMEstimator]

    @property
    def sizes(self) -> list[int]:
        return [*super().sizes, *self.estimators[0].sample_sizes.values()]

    def batch_size(self, leaves_out: bool) -> int:
        return BATCH

    def counted(self, counts: Sequence[Floats]) -> list[Floats]:
        keys = list(self.estimators[0].sample_sizes)
        draws = []
        for of_groups, *of_samples in zip(*counts, strict=True):
            by_key = dict(zip(keys, of_samples, strict=True))
            draws.append(refit_all(self.estimators, self.of_rows(of_groups), by_key))
        return [np.array(own) for own in zip(*draws, strict=True)]


def refit_all(
    estimators: Sequence[GLMEstimator], counts: Floats, of_samples: SampleCounts
) -> list[Floats]:
    """Give each estimator's parameters and plug-in risks on a resample, or NaN where that fails."""
    resamples: dict[Sample, Sample] = {}
    training = {each.fitted.sample for each in estimators if each.fitted is not None}

    def resampled(sample: Sample) -> Sample:
        if sample not in resamples:
            # Only training rows are sure to have an ordinary fit to start from.
            start = sample.ordinary.theta if sample in training else None
            resamples[sample] = Sample(sample.problem.counted(counts), sample.regularizer, start)
        return resamples[sample]

    replicates = []
    for estimator in estimators:
        try:
            replicates.append(_refit(estimator, resampled, of_samples))
        except AnchorStatsError:
            replicates.append(np.full(len(estimator.params) + len(estimator.questions), np.nan))
    return replicates


def _refit(
    estimator: GLMEstimator, resampled: Callable[[Sample], Sample], of_samples: SampleCounts
) -> Floats:
    def on_resample(shift: GLMSet, sample: Sample) -> GLMSet:
        if not isinstance(shift, GLMTarget):
            return shift
        counts = None if shift.sample_key is None else of_samples.get(shift.sample_key)
        return shift.resampled(sample.problem, counts)

    params = np.zeros(0)
    fitted = estimator.fitted
    if fitted is not None:
        sample = resampled(fitted.sample)
        if not sample.problem.has_full_rank():
            raise CollinearityError("A resample lacks a level of a regressor.")
        shift = on_resample(fitted.shift, sample)
        assert not isinstance(shift, NoShift)
        anchored = sample.solve(shift, start=fitted.anchored.minimum.theta)
        params = sample.params(anchored)

    # Questions that shared a predictor still share it, and so what it has computed.
    judged_again: dict[Judged, Judged] = {}
    risks = []
    for (original, shift), loss in zip(estimator.questions, estimator.losses, strict=True):
        if isinstance(loss, Overflowed):
            # Its error is never asked for, and an infinite value would void the whole resample.
            risks.append(0.0)
            continue
        if original not in judged_again:
            own_params = original.params if fitted is None else params
            judged_again[original] = Judged(resampled(original.sample), own_params)
        judged = judged_again[original]
        loss = judged.loss(on_resample(shift, judged.sample))
        risks.append(loss.value)
    return np.append(params, risks)
