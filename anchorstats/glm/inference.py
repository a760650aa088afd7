"""The risks of a generalised linear predictor, with their standard errors and notes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from anchorstats.covariance.base import Covariance
from anchorstats.covariance.resampling import ResampledError
from anchorstats.covariance.sampling_error import SamplingError
from anchorstats.errors import VanishingOutcomeWarning, warn
from anchorstats.estimates.risk import Risk, with_note
from anchorstats.glm.estimator import GLMEstimator, Question
from anchorstats.glm.problem import GLMProblem
from anchorstats.glm.risks.ball import WorstLoss
from anchorstats.glm.risks.base import MeanLoss, overflows
from anchorstats.glm.risks.reweighted import ReweightedLoss
from anchorstats.glm.risks.target import TargetLoss
from anchorstats.linear.shifts import Ball

# Where a shift leaves less than this share of the outcome's mean, or of one less that mean, the
# moved deviance is no longer near the true one.
VANISHING = 1 / 3
NOT_POSITIVE = (
    "The estimated deviance is not positive, so it has no interval. Either the fit is exact, or "
    "the shift is too large for these rows to measure."
)
OVERFLOWS = "The risk overflows: the shift or a prediction is far beyond anything in training."
REWEIGHTED = (
    "A factor's target reweights its levels. That needs no linearity, and holds if each level "
    "stays as it is."
)
TOO_NARROW = (
    "The target has less variance than the noise in the proxies alone would give it, so the risk "
    "is for the narrowest shift that is possible."
)


@dataclass(frozen=True, eq=False)
class GLMInference:
    """The answers to an estimator's questions, by their positions."""

    estimator: GLMEstimator
    error: SamplingError

    def risk(self, position: int, plain: Risk | None = None) -> Risk:
        """Estimate a risk. A worst case's limits are kept from falling below those of `plain`."""
        question = self.estimator.questions[position]
        loss = self.estimator.losses[position]
        value = self._values[position]
        df = self.error.dependence.df or np.inf
        if overflows(value):
            return with_note(Risk(np.inf, np.inf, plug_in=np.inf, doubtful=True, df=df), OVERFLOWS)
        se = self.standard_error({position: 1.0})
        if min(value, loss.value) <= 0:
            doubtful = Risk(float(loss.value), se, plug_in=float(loss.value), doubtful=True, df=df)
            return with_note(doubtful, NOT_POSITIVE)
        risk = Risk(value, se, plug_in=float(loss.value), df=df)
        if plain is not None and isinstance(loss, WorstLoss) and plain.value > 0:
            smaller = (plain.value, plain.se / plain.value, df)
            own = (value, se / value, df)
            risk = replace(risk, nested=np.array([smaller, own]))
        return with_note(risk, *notes_on(loss, question.judged.sample.problem))

    def standard_error(self, weights: Mapping[int, float]) -> float:
        """Give the standard error of a sum of risks, whose weights are keyed by position.

        A debiased risk keeps the relative error of its plug-in value.
        """
        positions = list(weights)
        plug_ins = np.array([self.estimator.losses[i].value for i in positions])
        values = np.array([self._values[i] for i in positions])
        if any(map(overflows, values)):
            return np.inf
        growth = np.divide(values, plug_ins, out=np.ones(len(values)), where=plug_ins > 0)
        scales = growth * list(weights.values())
        columns = len(self.estimator.params) + np.array(positions)
        if not isinstance(self.error, ResampledError):
            influence = scales @ self.estimator.reported_influence()[columns]
            return float(self.error.standard_errors(influence[None])[0])
        covariance = self.error.covariance
        replicates = covariance.solved([sample[:, columns] for sample in self.error.replicates])
        return float(np.linalg.norm(covariance.deviations(replicates, plug_ins) @ scales))

    @cached_property
    def _values(self) -> list[float]:
        """The risks as they are reported: debiased where a ball asks for that."""
        pairs = zip(self.estimator.questions, self.estimator.losses, strict=True)
        return [float(_value(question, loss)) for question, loss in pairs]


def infer(covariance: Covariance, estimators: Sequence[GLMEstimator]) -> list[GLMInference]:
    """Estimate the sampling error of estimators that share their rows, in one pass."""
    errors = covariance.estimate(estimators)
    return [GLMInference(*pair) for pair in zip(estimators, errors, strict=True)]


def _value(question: Question, loss: MeanLoss) -> float:
    ball = question.shift
    if isinstance(ball, Ball) and ball.debias and isinstance(loss, WorstLoss):
        return question.judged.debiased(ball, loss.peak)
    return loss.value


def notes_on(loss: MeanLoss, problem: GLMProblem) -> list[str]:
    """Say what a reader of a moved deviance must know, and warn if it cannot be trusted."""
    if isinstance(loss, ReweightedLoss):
        return [REWEIGHTED]
    if isinstance(loss, WorstLoss):
        notes = []
        moved = loss.peak.mean_outcome
    elif isinstance(loss, TargetLoss):
        notes = [TOO_NARROW] if loss.transport.is_too_narrow else []
        moved = loss.mean_outcome
    else:
        return []
    own = problem.mean_outcome
    ends = [end for end in problem.family.ends if np.isfinite(end) and end != own]
    shares_left = [(moved - end) / (own - end) for end in ends]
    if any(share < VANISHING for share in shares_left):
        notes.append(
            f"The shift moves the mean of {problem.names.outcome!r} from {own:.3g} to about "
            f"{np.clip(moved, *problem.family.ends):.3g}. So near to the end of its range, the "
            "risk may be far off."
        )
        warn(notes[-1], VanishingOutcomeWarning)
    return notes
