"""A model's anchors or proxies, on which any columns of its rows can be projected."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from anchorstats.linear.problem import Problem
from anchorstats.linear.projections.base import Chunk, Projection
from anchorstats.numerics.arrays import Floats, Ints, add_by_code
from anchorstats.numerics.basis import AffineMap
from anchorstats.numerics.moments import Moments
from anchorstats.numerics.rows import Rows


class Proxies(NamedTuple):
    """A chunk's working proxies, one row of the data in each column, and its factor's levels."""

    columns: Floats
    levels: Ints | None

    def by_level(self, table: Floats) -> Floats:
        return table[0] if self.levels is None else table[self.levels]


class ColumnSums(NamedTuple):
    """Weighted sums of some columns D: by level, and times the proxies."""

    by_level: Floats
    with_proxies: Floats


class ProxyFit(NamedTuple):
    """A linear function of the levels and the working proxies."""

    intercepts: Floats
    slopes: Floats

    def at(self, proxies: Proxies) -> Floats:
        return proxies.by_level(self.intercepts) + self.slopes @ proxies.columns


@dataclass(frozen=True, eq=False)
class Anchors:
    """The maps to the working proxies, and a `projection` that has their moments and no D.

    If the large factor is `expanded`, the maps take it as dummies. This holds no rows.
    """

    maps: tuple[AffineMap, ...]
    projection: Projection
    expanded: bool = False

    @classmethod
    def of(cls, problem: Problem, expanded: bool = False) -> "Anchors":
        """Take the proxies of a linear problem, with weights of mean one."""
        moments = problem.projection.moments
        P = slice(problem.projection.d, None)  # Where the proxies stand, after D.
        scale = problem.n / moments.total
        own = Moments(
            count=problem.n,
            origin=moments.origin[P],
            totals=moments.totals * scale,
            sums=moments.sums[:, P] * scale,
            cross=moments.cross[P, P] * scale,
        )
        projection = replace(problem.projection, moments=own, d=0)
        return cls(problem.basis.proxies, projection, expanded)

    @property
    def width(self) -> int:
        return sum(self.projection.widths)

    def read(self, rows: Rows) -> Proxies:
        if self.expanded:
            rows = with_dummies(rows)
        columns = np.empty((self.width, len(rows)))
        roles = self.projection.roles[1:]
        for to, values, role in zip(self.maps, rows.proxies, roles, strict=True):
            to.write(values, columns[role])
        return Proxies(columns, rows.levels)

    def sums(self, weighted: Floats, proxies: Proxies) -> ColumnSums:
        """Sum some columns that are already weighted."""
        by_level = weighted.sum(axis=1, keepdims=True)
        if proxies.levels is not None:
            by_level = np.zeros((len(weighted), len(self.projection.shares)))
            add_by_code(by_level, proxies.levels, weighted)
        return ColumnSums(by_level, weighted @ proxies.columns.T)

    def reweighted(self, rows: Rows, weights: Floats) -> "Anchors":
        """Give the same coordinates the moments of other rows, with weights of mean one."""
        proxies = self.read(rows)
        sums = self.sums(np.vstack([weights, proxies.columns * weights]), proxies)
        # The first column that was summed is the weights, and the rest are the proxies.
        moments = Moments(
            count=len(rows),
            origin=self.projection.moments.origin,
            totals=sums.by_level[0],
            sums=sums.by_level[1:].T,
            cross=sums.with_proxies[1:],
        )
        return replace(self, projection=replace(self.projection, moments=moments))

    def project(self, sums: ColumnSums, squares: Floats | None = None) -> Projection:
        """Project the columns D that have these sums.

        Without their cross-products, `squares`, the projection's S_DD means nothing.
        """
        own = self.projection.moments
        d = len(sums.by_level)
        cross = np.zeros((d + self.width, d + self.width))
        cross[:d, :d] = 0.0 if squares is None else squares
        cross[:d, d:] = sums.with_proxies
        cross[d:, :d] = sums.with_proxies.T
        cross[d:, d:] = own.cross
        by_level = np.hstack([sums.by_level.T, own.sums])
        origin = np.zeros(len(cross))
        moments = Moments(own.count, origin, totals=own.totals, sums=by_level, cross=cross)
        return replace(self.projection, moments=moments, d=d)

    @cached_property
    def to_exposure(self) -> Floats:
        """The matrix that turns a column's covariances with all proxies into its slopes a on W."""
        projection = self.projection
        return np.eye(self.width)[:, projection.Z] @ projection.inverse.matrix

    @cached_property
    def penalty_matrix(self) -> Floats:
        """The symmetric M for which the penalty within levels is S_DP M S_PD."""
        matrix = self.to_exposure @ np.eye(self.width)[self.projection.W]
        return (matrix + matrix.T) / 2


def with_dummies(rows: Rows) -> Rows:
    """Put the large factor into each set of proxies, as a dummy for each level."""
    assert rows.levels is not None
    dummies = np.zeros((len(rows), rows.n_levels))
    dummies[np.arange(len(rows)), rows.levels] = 1.0
    proxies = tuple(np.hstack([values, dummies]) for values in rows.proxies)
    return replace(rows, proxies=proxies, levels=None, n_levels=1)


def centred_chunk(projection: Projection, D: Floats, proxies: Proxies, weights: Floats) -> Chunk:
    """Give some rows as a projection's influence functions take them."""
    block = np.vstack([D, proxies.columns])
    block -= projection.mean[:, None]
    return projection.chunk(block, proxies.levels, weights)


def fit_from_proxies(projection: Projection, matrix: Floats, v: Floats) -> ProxyFit:
    """Give each row's share ψ in the slope of a penalty, between + S_DP M S_PD, along vᵀD.

    If that column changes by e, the penalty changes by twice the mean of ψ e.
    """
    D = projection.D
    P = slice(projection.d, None)
    slopes = matrix @ projection.within[P, D] @ v
    centres = projection.mean[P] + projection.level_means[:, P]
    return ProxyFit(projection.level_means[:, D] @ v - centres @ slopes, slopes)
