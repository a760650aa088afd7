"""The largest mean deviance over the moves of the anchor's mean by up to √λ standard deviations.

Those move the predictor and the truth by the (s, t) in an ellipse whose matrix is λ L.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from anchorstats.glm.anchors import fit_from_proxies
from anchorstats.glm.problem import Block, GLMProblem
from anchorstats.glm.risks.base import MeanLoss, Overflowed, RiskRows, overflows
from anchorstats.glm.risks.landscape import Landscape, Peak
from anchorstats.glm.risks.truth import RowFit, RowSums, Truth
from anchorstats.glm.spectral import PositiveRoot
from anchorstats.numerics.arrays import Floats


@dataclass(frozen=True, eq=False)
class WorstLoss(MeanLoss):
    """The loss at the `peak` of an `ellipse`. `through_truth` is the fit of its slope in b."""

    truth: Truth
    lam: float
    ellipse: PositiveRoot
    peak: Peak
    through_truth: RowFit
    uses_truth = True

    @cached_property
    def _on_penalty(self) -> tuple[Floats, Floats]:
        """The risk's gradient in L, by its eigenvalues and eigenvectors. The peak's u stays put."""
        on_root = np.outer(self.peak.gradient, self.peak.u)
        return np.linalg.eigh(self.lam * self.ellipse.pull_back((on_root + on_root.T) / 2))

    def rows(self, block: Block) -> RiskRows:
        truth, projection = self.truth, self.truth.projection
        rows = truth.rows(block)
        moved = truth.moved(block, rows, self.ellipse.matrix @ self.peak.u)
        on_response = self.through_truth.at(block, rows.proxies)
        direct = block.weights * (moved.loss - self.value + on_response * (rows.D[1] - rows.truth))
        on_D = np.array([moved.on_s, on_response])

        chunk = truth.chunk(block, rows)
        values, vectors = self._on_penalty
        for weight, v in zip(values, vectors.T, strict=True):
            along = v @ chunk.D
            own = projection.penalty_influence(chunk, v, chunk.weighted(along))
            on_terms = v if own.loadings is None else v @ own.loadings
            on_penalty = along * own.along_D + on_terms @ own.terms
            direct += weight * (on_penalty - v @ projection.penalty @ v * block.weights)
            share = fit_from_proxies(projection, truth.anchors.penalty_matrix, v).at(rows.proxies)
            on_D += 2 * weight * np.outer(v, share)
        return RiskRows(direct, *on_D)


def ellipse_of(truth: Truth, lam: float, debias: float = 0.0) -> PositiveRoot:
    """Give the root of λ L. With `debias`, L loses the noise that many anchors fit."""
    L = truth.projection.penalty
    return PositiveRoot.of(lam * (L - debias * (truth.projection.S - L)))


def worst_loss(problem: GLMProblem, truth: Truth, landscape: Landscape, lam: float) -> MeanLoss:
    ellipse = ellipse_of(truth, lam)
    peak = landscape.highest(ellipse)
    if overflows(peak.value):
        return Overflowed(truth.params, np.inf)
    sums = problem.total(partial(_truth_sums, truth, ellipse.matrix @ peak.u))
    return WorstLoss(truth.params, peak.value, truth, lam, ellipse, peak, truth.regress(sums))


def _truth_sums(truth: Truth, move: Floats, block: Block) -> RowSums:
    rows = truth.rows(block)
    return truth.sums(truth.moved(block, rows, move).on_truth, block, rows.proxies)
