"""The mean deviance at a target's shares of one factor, which needs no model of the shift."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from anchorstats.glm.families import Family
from anchorstats.glm.problem import Block, GLMProblem
from anchorstats.glm.risks.base import MeanLoss, RiskRows, linear_predictor
from anchorstats.linear.dummies import dummy_levels
from anchorstats.linear.shifts import TargetValues
from anchorstats.numerics.arrays import Floats, Ints, add_by_code


@dataclass(frozen=True, eq=False)
class ReweightedLoss(MeanLoss):
    """The levels' mean deviances, `means`, weighted by the target's shares.

    `growth` is each level's share of the target over its share of the rows.
    `sample` holds the influence of the target's rows, if it was estimated.
    """

    family: Family
    means: Floats
    growth: Floats
    sample: Floats | None

    def rows(self, block: Block) -> RiskRows:
        eta = linear_predictor(self.params, block)
        levels = _levels(block)
        growth = self.growth[levels]
        unexplained = self.family.deviance(block.y, eta) - self.means[levels]
        on_eta = -2 * growth * self.family.score(block.y, eta).residual
        return RiskRows(block.weights * growth * unexplained, on_eta)

    def sample_influence(self) -> Floats | None:
        return self.sample


def reweighted_loss(problem: GLMProblem, params: Floats, target: TargetValues) -> ReweightedLoss:
    """Weight each level's mean deviance by its share of the target."""
    totals, losses = problem.total(partial(_sums, problem.family, params))
    means = losses / np.where(totals > 0, totals, np.inf)
    weights = np.ones(len(target.values)) if target.weights is None else target.weights
    weights = weights / weights.mean()
    if target.cov is None:
        levels = dummy_levels(target.values) if target.levels is None else target.levels
        shares = np.bincount(levels, weights, len(means)) / len(levels)
    else:
        # A known target gives the dummies' means, and the baseline has what they leave.
        levels = None
        shares = np.append(target.values[0], 1 - target.values[0].sum())
    # A resample that lacks a level of the target has no estimate of the risk.
    is_known = (totals > 0) | np.isclose(shares, 0)
    value = float(shares @ means) if is_known.all() else np.nan
    return ReweightedLoss(
        params=params,
        value=value,
        family=problem.family,
        means=means,
        growth=shares * problem.n / np.where(totals > 0, totals, np.inf),
        sample=None if levels is None else weights * (means[levels] - value),
    )


def _levels(block: Block) -> Ints:
    rows = block.rows
    return dummy_levels(rows.proxies[0]) if rows.levels is None else rows.levels


def _sums(family: Family, params: Floats, block: Block) -> Floats:
    """Give each level's total weight, and its weighted sum of deviances."""
    rows = block.rows
    n_levels = rows.proxies[0].shape[1] + 1 if rows.levels is None else rows.n_levels
    deviance = family.deviance(block.y, linear_predictor(params, block))
    sums = np.zeros((2, n_levels))
    add_by_code(sums, _levels(block), np.array([block.weights, block.weights * deviance]))
    return sums
