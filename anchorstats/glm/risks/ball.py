"""The largest mean deviance over the moves of the anchor's mean by up to √λ standard deviations.

Those move the predictor and the truth by the (s, t) in an ellipse whose matrix is λ L.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import scipy

from anchorstats.glm.anchors import fit_from_proxies
from anchorstats.glm.families import Family
from anchorstats.glm.problem import Block, Coordinates, GLMProblem, total
from anchorstats.glm.risks.base import MeanLoss, RiskRows
from anchorstats.glm.risks.truth import RowFit, RowSums, Truth
from anchorstats.glm.spectral import PositiveRoot
from anchorstats.numerics.arrays import Floats
from anchorstats.numerics.rows import Rows, Source

# The loss can have several peaks, at opposite ends of the ellipse or inside it. So the search
# starts from the best points of a grid, with so many directions at each of these radii.
DIRECTIONS = 24
RADII = (0.5, 1.0)
# The grid is tried on at most about so many rows.
GRID_ROWS = 5000
# A peak on that part of the rows is climbed if it is within this share of the highest.
RIVAL_SHARE = 0.25
# The climb stops when the loss, in units of its starting value, gains less than this.
TOLERANCE = 1e-13


class Peak(NamedTuple):
    """The worst point u of the unit disc, whose move is `root @ u`, and the rows' means there."""

    u: Floats
    value: float
    gradient: Floats
    mean_outcome: float


@dataclass(frozen=True, eq=False)
class Landscape:
    """The mean moved loss as a function of (s, t). Its rows have η and b as their regressors."""

    source: Source
    family: Family
    are_counts: bool

    @classmethod
    def of(cls, problem: GLMProblem, truth: Truth) -> "Landscape":
        source = problem.source.mapped(partial(_eta_and_truth, problem.coordinates, truth))
        return cls(source, problem.family, problem.are_counts)

    def at(self, root: Floats, points: Floats) -> list[Peak]:
        """Evaluate some points of the disc, in one pass."""
        sums = total(self.source, partial(_moved_sums, self.family, self.are_counts, points @ root))
        means = sums[:, 1:] / sums[:, :1]
        return [Peak(u, own[0], own[1:3], own[3]) for u, own in zip(points, means, strict=True)]

    def highest(self, ellipse: PositiveRoot) -> Peak:
        root, axes = ellipse.matrix, ellipse.vectors[:, ellipse.roots > 0]
        if not axes.size:
            return self.at(root, np.zeros((1, 2)))[0]
        peaks = [self._climb(root, axes, start) for start in self._starts(root, axes)]
        return max(peaks, key=lambda peak: peak.value)

    def _starts(self, root: Floats, axes: Floats) -> list[Floats]:
        """Give the best grid point, and the best on the far side if that is a rival."""
        count = DIRECTIONS if axes.shape[1] == 2 else 2
        angles = 2 * np.pi * np.arange(count) / count
        circle = np.column_stack([np.cos(angles), np.sin(angles)])[:, : axes.shape[1]] @ axes.T
        points = np.vstack([radius * circle for radius in RADII])
        part = self
        if isinstance(self.source, Rows):
            step = len(self.source) // GRID_ROWS + 1
            part = replace(self, source=self.source.take(slice(None, None, step)))
        values = np.array([peak.value for peak in part.at(root, points)])
        best = int(np.argmax(values))
        rival = int(np.argmax(np.where(points @ points[best] < 0, values, -np.inf)))
        if values[rival] < values[best] - RIVAL_SHARE * abs(values[best]):
            return [points[best]]
        return [points[best], points[rival]]

    def _climb(self, root: Floats, axes: Floats, start: Floats) -> Peak:
        (first,) = self.at(root, start[None])
        rises_outwards = first.gradient @ root @ start > 0
        is_at_an_end = axes.shape[1] == 1 and np.isclose(start @ start, 1)
        if (is_at_an_end and rises_outwards) or not np.isfinite(first.value):
            return first
        unit = abs(first.value) or 1.0

        def depth(x: Floats) -> tuple[float, Floats]:
            (peak,) = self.at(root, (axes @ x)[None])
            return -peak.value / unit, -peak.gradient @ root @ axes / unit

        in_disc = {"type": "ineq", "fun": lambda x: 1 - x @ x, "jac": lambda x: -2 * x}
        x = scipy.optimize.minimize(
            depth, start @ axes, jac=True, method="SLSQP", constraints=in_disc, tol=TOLERANCE
        ).x
        (last,) = self.at(root, (axes @ x / max(np.linalg.norm(x), 1.0))[None])
        return last if last.value >= first.value else first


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


def worst_loss(problem: GLMProblem, truth: Truth, landscape: Landscape, lam: float) -> WorstLoss:
    ellipse = ellipse_of(truth, lam)
    peak = landscape.highest(ellipse)
    sums = problem.total(partial(_truth_sums, truth, ellipse.matrix @ peak.u))
    return WorstLoss(truth.params, peak.value, truth, lam, ellipse, peak, truth.regress(sums))


def _truth_sums(truth: Truth, move: Floats, block: Block) -> RowSums:
    rows = truth.rows(block)
    return truth.sums(truth.moved(block, rows, move).on_truth, block, rows.proxies)


def _eta_and_truth(coordinates: Coordinates, truth: Truth, rows: Rows) -> Rows:
    columns = np.empty((2, len(rows)))
    for span in rows.spans():
        block = coordinates.read(rows.take(span))
        columns[0, span] = block.rows.regressors @ truth.params + block.offset
        columns[1, span] = truth.fit.at(block, truth.anchors.read(block.rows)) + block.offset
    return Rows(columns.T, rows.outcome, weights=rows.weights)


def _moved_sums(family: Family, are_counts: bool, moves: Floats, rows: Rows) -> Floats:
    """For each move, sum the weights, the loss, its slopes in s and t, and the moved outcome."""
    eta, truth = rows.regressors.T
    weights, sums = rows.row_weights, []
    for move in moves:
        moved = family.moved(rows.outcome, eta, truth, move, are_counts)
        terms = (moved.loss, moved.on_s, moved.on_t, moved.outcome)
        sums.append([weights.sum(), *(weights @ term for term in terms)])
    return np.array(sums)
