"""What is measured at one site: the mean loss, and for a binary outcome four scores more."""

from typing import NamedTuple

import numpy as np
import scipy

from anchorstats.data.families import GAUSSIAN
from anchorstats.glm.families import FAMILIES, Binary
from anchorstats.numerics.arrays import ROUNDING, Floats
from anchorstats.numerics.rows import Rows

BINARY_SCORES = ("auc", "brier", "calibration_intercept", "calibration_slope")
# Predictions that differ by under this, in log odds, are tied. Equal rows may round differently.
TIE = 1e-10
# Newton's method for a calibration ends at a step this small, or gives up after so many.
SMALL_STEP = 1e-8
MOST_STEPS = 100


class Forecast(NamedTuple):
    """Linear predictors for some rows, offset included, with a row of `eta` for each draw.

    `weights` has the same shape, and is zero for the rows that a draw has seen.
    """

    outcome: Floats
    eta: Floats
    weights: Floats

    @classmethod
    def of_params(cls, rows: Rows, params: Floats, family: str) -> "Forecast":
        eta = rows.regressors @ params
        # A linear model's offset is out of its outcome already.
        if rows.offset is not None and family != GAUSSIAN:
            eta += rows.offset
        return cls(rows.outcome, eta[None], rows.row_weights[None])


def is_binary(family: str) -> bool:
    return isinstance(FAMILIES.get(family), Binary)


def mean_loss(forecast: Forecast, family: str) -> float:
    """Give the MSE or the mean deviance, averaged over the draws."""
    outcome, eta, weights = forecast
    # A loss that overflows is infinite, which the caller reports.
    with np.errstate(over="ignore", invalid="ignore"):
        if family == GAUSSIAN:
            losses = (outcome - eta) ** 2
            # The errors of an exact fit are rounding, which is not to be compared.
            if losses.max() <= (ROUNDING * np.abs(outcome).max()) ** 2:
                return 0.0
        else:
            losses = FAMILIES[family].deviance(outcome, eta)
        return float(np.mean(np.einsum("ij,ij->i", losses, weights) / weights.sum(axis=1)))


def binary_scores(forecast: Forecast, family: str) -> Floats:
    """Give the `BINARY_SCORES`, each averaged over the draws in which it exists."""
    link = FAMILIES[family]
    assert isinstance(link, Binary)
    by_draw = []
    for eta, weights in zip(forecast.eta, forecast.weights, strict=True):
        # A proportion counts as its share of successes, and the rest as failures.
        successes = weights * forecast.outcome
        by_draw.append(_scores(link.log_odds(eta), successes, failures=weights - successes))
    return np.ma.masked_invalid(by_draw).mean(axis=0).filled(np.nan)


def _scores(log_odds: Floats, successes: Floats, failures: Floats) -> list[float]:
    chance = scipy.special.expit(log_odds)
    total = successes.sum() + failures.sum()
    brier = (successes @ (1 - chance) ** 2 + failures @ chance**2) / total
    if not successes.any() or not failures.any():
        return [np.nan, brier, np.nan, np.nan]

    ones = np.ones((len(log_odds), 1))
    (intercept,) = _logistic(ones, log_odds, successes, failures)
    slope = np.nan
    if _overlap(log_odds[successes > 0], log_odds[failures > 0]):
        columns = np.column_stack([ones, log_odds])
        _, slope = _logistic(columns, 0.0, successes, failures)
    return [_auc(log_odds, successes, failures), brier, intercept, slope]


def _overlap(first: Floats, second: Floats) -> bool:
    """Say whether neither set lies above the other. Otherwise no finite slope fits best."""
    return bool(first.min() + TIE < second.max() and second.min() + TIE < first.max())


def _auc(log_odds: Floats, successes: Floats, failures: Floats) -> float:
    """Give the chance that a success is ranked above a failure, with a half for a tie."""
    order = np.argsort(log_odds)
    rank = np.cumsum(np.diff(log_odds[order], prepend=-np.inf) > TIE)
    successes_at = np.bincount(rank, successes[order])
    failures_at = np.bincount(rank, failures[order])
    failures_below = np.cumsum(failures_at) - failures_at / 2
    return float(successes_at @ failures_below / (successes.sum() * failures.sum()))


def _logistic(X: Floats, offset: Floats | float, successes: Floats, failures: Floats) -> Floats:
    """Fit a logistic regression of one or two columns, or give NaN if it does not converge."""

    def loss(params: Floats) -> float:
        eta = X @ params + offset
        return float((successes + failures) @ np.logaddexp(0, eta) - successes @ eta)

    params = np.zeros(X.shape[1])
    for _ in range(MOST_STEPS):
        chance = scipy.special.expit(X @ params + offset)
        score = X.T @ (successes * (1 - chance) - failures * chance)
        information = X.T * ((successes + failures) * chance * (1 - chance)) @ X
        if np.linalg.det(information) <= 0:
            break
        step = np.linalg.solve(information, score)
        if np.abs(step).max() < SMALL_STEP:
            return params + step
        # A step that is long enough to overshoot is halved until it does not.
        before = loss(params)
        while np.abs(step).max() > 1 and not loss(params + step) < before:
            step /= 2
        params = params + step
    return np.full(X.shape[1], np.nan)
