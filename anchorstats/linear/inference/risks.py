"""The way in: from a covariance and some objectives to their risks."""

from collections.abc import Sequence

from anchorstats.covariance.base import Covariance
from anchorstats.covariance.resampling import ResampledError
from anchorstats.estimates.risk import Risk
from anchorstats.linear.inference.delta_method import DeltaMethod
from anchorstats.linear.inference.estimator import LinearEstimator
from anchorstats.linear.inference.floor import floored
from anchorstats.linear.inference.replicates import ResampledRisks
from anchorstats.linear.objective import Estimands, Objective
from anchorstats.linear.shifts import NO_SHIFT, Ball

# `ResampledRisks` is one too, and has the same methods.
Inference = DeltaMethod


def infer(covariance: Covariance, batch: Sequence[Estimands]) -> list[Inference]:
    """Estimate the sampling error of estimands that share their problems, in one pass."""
    estimators = [LinearEstimator(estimands) for estimands in batch]
    inferences: list[Inference] = []
    for estimator, error in zip(estimators, covariance.estimate(estimators), strict=True):
        if isinstance(error, ResampledError):
            inferences.append(ResampledRisks(estimator, error))
        else:
            inferences.append(DeltaMethod(estimator, error))
    return inferences


def estimated_risk(inference: Inference, objective: Objective) -> Risk:
    """Correct a risk for its bias, and floor it if it is a worst case."""
    risk = inference.risk(objective)
    if not isinstance(objective.shift, Ball):
        return risk
    mse = inference.risk(objective.over(NO_SHIFT))
    return floored(risk, mse, objective.shift, inference.curve(objective), objective.has_offset)
