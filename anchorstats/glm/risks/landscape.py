"""Finds the highest mean moved loss over an ellipse of moves (s, t)."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import scipy

from anchorstats.glm.families import Family
from anchorstats.glm.problem import Coordinates, GLMProblem, total
from anchorstats.glm.risks.base import overflows
from anchorstats.glm.risks.truth import Truth
from anchorstats.glm.spectral import PositiveRoot
from anchorstats.numerics.arrays import Floats
from anchorstats.numerics.rows import Rows, Source

# The loss can have several peaks, at opposite ends of the ellipse or inside it. So the search
# starts from the best points of a grid, with so many directions at each of these radii.
DIRECTIONS = 12
RADII = (0.5, 1.0)
# The grid and the curvature come from at most about so many rows, and only slopes from all.
SKETCH_ROWS = 10_000
# A second start is climbed if it is within this share of the best on the grid.
RIVAL_SHARE = 0.25
# On all the rows, the sketch's second peak is climbed if it could win by rising so many times as
# much as its slope promises.
HOPE = 10
# The curvature is a difference of slopes, at points of the unit disc that are this far apart.
NUDGE = 1e-5
# A climb ends when its next step would gain under this share of the loss.
NO_GAIN = 1e-12
MOST_STEPS = 200
# The shares of a step that are tried in turn.
STEP_SHARES = 0.5 ** np.arange(12)


class Peak(NamedTuple):
    """A point u of the unit disc, whose move is `root @ u`, and the rows' means there."""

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
        # An overflow can leave inf - inf.
        means[np.isnan(means[:, 0]), 0] = np.inf
        return [
            Peak(u, value=own[0], gradient=own[1:3], mean_outcome=own[3])
            for u, own in zip(points, means, strict=True)
        ]

    def highest(self, ellipse: PositiveRoot) -> Peak:
        root = ellipse.matrix
        axes = ellipse.vectors[:, ellipse.roots > 0]
        if not axes.size:
            return self.at(root, np.zeros((1, 2)))[0]
        sketch = self._sketch
        peaks = [sketch.climb(root, axes, start) for start in sketch.starts(root, axes)]
        if sketch is self:
            return max(peaks, key=lambda peak: peak.value)
        starts = self.at(root, np.array([peak.u for peak in peaks]))
        first, *others = sorted(starts, key=lambda start: -start.value)
        best = self.climb(root, axes, first)
        for start in others:
            if start.value + HOPE * _room(root, start) > best.value:
                best = max(best, self.climb(root, axes, start), key=lambda peak: peak.value)
        return best

    def highest_near(self, ellipse: PositiveRoot, peak: Peak) -> Peak:
        """Climb from the peak of an ellipse that is almost the same."""
        axes = ellipse.vectors[:, ellipse.roots > 0]
        (start,) = self.at(ellipse.matrix, (peak.u @ axes @ axes.T)[None])
        return self.climb(ellipse.matrix, axes, start)

    @cached_property
    def _sketch(self) -> "Landscape":
        """Evenly spaced rows, whose landscape is much like the whole one."""
        if not isinstance(self.source, Rows) or len(self.source) <= SKETCH_ROWS:
            return self
        step = len(self.source) // SKETCH_ROWS + 1
        return replace(self, source=self.source.take(slice(None, None, step)))

    def starts(self, root: Floats, axes: Floats) -> list[Peak]:
        """Give the best grid point, and the best on the far side if that is a rival."""
        n_axes = axes.shape[1]
        count = DIRECTIONS if n_axes == 2 else 2
        angles = 2 * np.pi * np.arange(count) / count
        circle = np.column_stack([np.cos(angles), np.sin(angles)])[:, :n_axes] @ axes.T
        grid = self.at(root, np.vstack([radius * circle for radius in RADII]))
        best = max(grid, key=lambda point: point.value)
        if overflows(best.value):
            return [best]
        (centre,) = self.at(root, np.zeros((1, 2)))
        if centre.value >= best.value:
            # In a huge ellipse, the peak can lie between the centre and the nearest of the grid.
            return [centre, best]
        far_side = [point for point in grid if point.u @ best.u < 0]
        rival = max(far_side, key=lambda point: point.value)
        is_far_lower = rival.value < best.value - RIVAL_SHARE * abs(best.value)
        return [best] if is_far_lower else [best, rival]

    def climb(self, root: Floats, axes: Floats, here: Peak) -> Peak:
        """Take Newton's steps within the disc, whose coordinates x run along the axes."""
        for _ in range(MOST_STEPS):
            if overflows(here.value):
                break
            x = here.u @ axes
            slope = here.gradient @ root @ axes
            least_gain = NO_GAIN * abs(here.value)
            if _room(root, here) <= least_gain:
                break
            curvature = self._curvature(root, axes, here.u)
            if not np.isfinite(curvature).all():
                break
            step = _best_step(x, slope, curvature)
            if slope @ step + step @ curvature @ step / 2 <= least_gain:
                break
            higher = self._first_higher(root, here, [axes @ step])
            if higher is None:
                # The step leapt across a valley. Without upward curvature, it heads uphill.
                step = _best_step(x, slope, _concave_part(curvature))
                if slope @ step <= least_gain:
                    break
                higher = self._first_higher(root, here, list(np.outer(STEP_SHARES, axes @ step)))
            if higher is None:
                break
            here = higher
        return here

    def _curvature(self, root: Floats, axes: Floats, u: Floats) -> Floats:
        points = self._sketch.at(root, np.vstack([u, u + NUDGE * axes.T]))
        slopes = np.array([point.gradient for point in points]) @ root @ axes
        curvature = (slopes[1:] - slopes[0]) / NUDGE
        return (curvature + curvature.T) / 2

    def _first_higher(self, root: Floats, here: Peak, steps: list[Floats]) -> Peak | None:
        for step in steps:
            (there,) = self.at(root, (here.u + step)[None])
            if there.value > here.value:
                return there
        return None


def _room(root: Floats, point: Peak) -> float:
    """Give the most that a loss with this slope everywhere would rise in the disc. A peak has 0."""
    slope = point.gradient @ root
    return float(np.linalg.norm(slope) - slope @ point.u)


def _concave_part(curvature: Floats) -> Floats:
    values, vectors = np.linalg.eigh(curvature)
    return vectors * np.minimum(values, 0.0) @ vectors.T


def _best_step(x: Floats, slope: Floats, curvature: Floats) -> Floats:
    """Go from x to the point of the unit disc where the quadratic about x is highest."""
    values, vectors = np.linalg.eigh(curvature)
    pull = (slope - curvature @ x) @ vectors
    size = np.linalg.norm(pull)
    if not size:
        return np.zeros(len(x))
    # The point is (μI - H)⁻¹ pull, for the least multiplier μ that keeps it in the disc.
    gaps = max(values[-1], 0.0) - values

    def overshoot(extra: float) -> float:
        return 1 - 1 / float(np.linalg.norm(pull / (gaps + extra)))

    extra = NO_GAIN * size
    if overshoot(extra) > 0:
        extra = scipy.optimize.brentq(overshoot, extra, 2 * size, xtol=extra * NO_GAIN)
    return vectors @ (pull / (gaps + extra)) - x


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
