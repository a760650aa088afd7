"""What a shift of the anchor moves: the predictor, and an estimate of the true η.

The truth b is the least-squares fit of the ordinary GLM's working response z from the regressors
and all proxies. A shift ν moves the predictor by s and the truth by t, where (s, t) = A ν and A is
the projection of D = [η, z], each less the offset.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from anchorstats.glm.anchors import Anchors, ColumnSums, Proxies, centred_chunk
from anchorstats.glm.families import Family, MovedLoss
from anchorstats.glm.ordinary import Ordinary
from anchorstats.glm.problem import Block, GLMProblem
from anchorstats.linear.projections.base import Chunk, Projection
from anchorstats.numerics.arrays import Floats, weighted_gram
from anchorstats.numerics.whitening import inverse_root


class RowFit(NamedTuple):
    """A linear function of the levels, the working regressors and the working proxies."""

    intercepts: Floats
    of_regressors: Floats
    of_proxies: Floats

    def at(self, block: Block, proxies: Proxies) -> Floats:
        linear = block.linear(self.of_regressors) + self.of_proxies @ proxies.columns
        return linear + proxies.by_level(self.intercepts)


class RowSums(NamedTuple):
    """One column's weighted sums: times the regressors, and by level and times the proxies."""

    with_regressors: Floats
    with_anchors: ColumnSums


class TruthRows(NamedTuple):
    """A chunk's D = [η, z] and truth b, all less the offset, with its proxies."""

    D: Floats
    truth: Floats
    proxies: Proxies


@dataclass(frozen=True, eq=False)
class Truth:
    """A predictor beside the estimate of the true η. This holds no rows.

    `joint` projects [η, z, X], so in its moments column 0 is η, column 1 is z, X starts at 2 and
    the proxies start at `joint.d`. `projection` is that of η and z alone.
    """

    params: Floats
    ordinary: Ordinary
    anchors: Anchors
    are_counts: bool
    joint: Projection
    projection: Projection

    @classmethod
    def of(cls, problem: GLMProblem, ordinary: Ordinary, params: Floats) -> "Truth":
        anchors = problem.anchors
        sums, squares = problem.total(partial(_joint_sums, anchors, ordinary, params))
        of_D = ColumnSums(sums.by_level[:2], sums.with_proxies[:2])
        joint = anchors.project(sums, squares)
        projection = anchors.project(of_D, squares[:2, :2])
        return cls(
            params=params,
            ordinary=ordinary,
            anchors=anchors,
            are_counts=problem.are_counts,
            joint=joint,
            projection=projection,
        )

    @property
    def family(self) -> Family:
        return self.ordinary.family

    @cached_property
    def fit(self) -> RowFit:
        """The truth, less the offset."""
        moments = self.joint.moments
        d = self.joint.d
        of_anchors = ColumnSums(moments.sums[:, 1:2].T, moments.cross[1:2, d:])
        return self.regress(RowSums(moments.cross[1, 2:d], of_anchors))

    def sums(self, column: Floats, block: Block, proxies: Proxies) -> RowSums:
        weighted = column * block.weights
        return RowSums(block.products(weighted), self.anchors.sums(weighted[None], proxies))

    def regress(self, sums: RowSums) -> RowFit:
        """Fit a column from the regressors, the proxies and the levels, by least squares."""
        joint = self.joint
        total = self.joint.moments.total
        products = np.append(sums.with_regressors, sums.with_anchors.with_proxies) / total
        (level_sums,) = sums.with_anchors.by_level
        centres = (joint.mean + joint.level_means)[:, 2:]
        slopes = self._inverse @ (products - level_sums @ centres / total)
        intercepts = np.zeros(len(level_sums))
        if joint.centred or joint.has_factor:
            totals = joint.moments.totals
            intercepts = level_sums / np.where(totals > 0, totals, np.inf) - centres @ slopes
        k = len(sums.with_regressors)
        return RowFit(intercepts, of_regressors=slopes[:k], of_proxies=slopes[k:])

    @cached_property
    def _inverse(self) -> Floats:
        white = inverse_root(self.joint.within[2:, 2:])
        return white @ white.T

    def rows(self, block: Block) -> TruthRows:
        proxies = self.anchors.read(block.rows)
        D = np.array([block.rows.regressors @ self.params, self.ordinary.response(block)])
        return TruthRows(D, self.fit.at(block, proxies), proxies)

    def chunk(self, block: Block, rows: TruthRows) -> Chunk:
        return centred_chunk(self.projection, rows.D, rows.proxies, block.weights)

    def moved(self, block: Block, rows: TruthRows, move: Floats) -> MovedLoss:
        eta = rows.D[0] + block.offset
        truth = rows.truth + block.offset
        return self.family.moved(block.y, eta, truth, move, self.are_counts)


def _joint_sums(
    anchors: Anchors, ordinary: Ordinary, params: Floats, block: Block
) -> tuple[ColumnSums, Floats]:
    columns = np.vstack([block.rows.regressors @ params, ordinary.response(block), block.X])
    sums = anchors.sums(columns * block.weights, anchors.read(block.rows))
    return sums, weighted_gram(columns, block.weights)
