"""A generalised linear model's rows, with the coordinates in which it is solved."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from anchorstats.errors import DataError, counted
from anchorstats.glm.anchors import Anchors
from anchorstats.glm.families import Family
from anchorstats.linear.problem import Names, Problem
from anchorstats.numerics.arrays import ROUNDING, Floats, Ints
from anchorstats.numerics.basis import AffineMap
from anchorstats.numerics.moments import Moments
from anchorstats.numerics.rows import Job, Rows, Source, add, run
from anchorstats.numerics.whitening import ABSENT

Sums = TypeVar("Sums")
# Exponentials and logarithms cost several plain sums, so threads pay for fewer rows.
WORK_PER_CELL = 4


@dataclass(frozen=True, eq=False)
class Block:
    """A chunk of rows, with weights of mean one."""

    rows: Rows
    coordinates: "Coordinates"
    offset: Floats
    weights: Floats

    @property
    def y(self) -> Floats:
        return self.rows.outcome

    @cached_property
    def X(self) -> Floats:
        """The working regressors, one row of the data in each column. Plain losses need none."""
        n_constants = self.coordinates.n_constants
        X = np.empty((self.coordinates.size, len(self.rows)))
        X[:n_constants] = 1.0
        self.coordinates.regressors.write(self.rows.regressors, X[n_constants:])
        return X

    def linear(self, theta: Floats) -> Floats:
        """Give `theta @ X`, for a pass that can do without making X."""
        constant, slopes = np.split(theta, [self.coordinates.n_constants])
        return constant.sum() + self.coordinates.regressors.combine(self.rows.regressors, slopes)

    def products(self, column: Floats) -> Floats:
        """Give `X @ column`, for a pass that can do without making X."""
        of_constant = np.full(self.coordinates.n_constants, column.sum())
        of_slopes = self.coordinates.regressors.total(self.rows.regressors, column)
        return np.concatenate([of_constant, of_slopes])


@dataclass(frozen=True, eq=False)
class Coordinates:
    """Centred and scaled regressors, after a column of ones if the model has a constant.

    The parameters in these coordinates are called θ. The raw regressors times `constant` give a
    column of ones. Without a constant in the model it is zero, and nothing is centred. `spreads`
    are the raw standard deviations, and `weight_scale` gives the weights a mean of one.
    """

    regressors: AffineMap
    constant: Floats
    spreads: Floats
    weight_scale: float

    @classmethod
    def white(cls, problem: Problem) -> "Coordinates":
        """Take a linear problem's uncorrelated regressors, and leave out its outcome."""
        to = problem.basis.regressors
        regressors = AffineMap(to.origin, to.matrix[:, :-1], to.offset[:-1])
        variances = problem.raw.cov.diagonal()[: len(problem.constant)]
        spreads = np.sqrt(np.maximum(variances, 0.0))
        return cls(regressors, problem.constant, spreads, problem.n / float(problem.raw.total))

    @classmethod
    def standardised(cls, raw: Moments, constant: Floats) -> "Coordinates":
        """Scale each regressor alone, as a regularizer needs. One that never varies is left out."""
        k = len(constant)
        origin = raw.origin[:k]
        mean = raw.mean[:k]
        spreads = np.sqrt(np.maximum(raw.cov.diagonal()[:k], 0.0))
        varies = spreads > ROUNDING * np.abs(origin + mean)
        matrix = np.eye(k)[:, varies] / spreads[varies]
        if not constant.any():
            origin = mean = np.zeros(k)
        regressors = AffineMap(origin, matrix, mean @ matrix)
        return cls(regressors, constant, spreads, float(raw.count / raw.total))

    def among(self, kept: Ints, size: int) -> "Coordinates":
        """Read the same regressors from rows that have `size` of them, at the positions `kept`."""
        place = np.eye(size)[:, kept]
        to = self.regressors
        regressors = AffineMap(place @ to.origin, place @ to.matrix, to.offset)
        return replace(
            self,
            regressors=regressors,
            constant=place @ self.constant,
            spreads=place @ self.spreads,
        )

    def constant_alone(self) -> "Coordinates":
        """Give the coordinates of a model that has only an intercept."""
        k = len(self.constant)
        no_slopes = AffineMap(np.zeros(k), np.zeros((k, 0)), np.zeros(0))
        return replace(self, regressors=no_slopes, constant=np.ones(k))

    @cached_property
    def n_constants(self) -> int:
        return int(self.constant.any())

    @property
    def size(self) -> int:
        return self.n_constants + len(self.regressors.offset)

    @cached_property
    def to_params(self) -> Floats:
        """The matrix that turns θ into the user's parameters."""
        to = self.regressors
        slopes = to.matrix - np.outer(self.constant, to.origin @ to.matrix + to.offset)
        return np.column_stack([self.constant, slopes]) if self.n_constants else slopes

    def read(self, rows: Rows) -> Block:
        offset = np.zeros(len(rows)) if rows.offset is None else rows.offset
        return Block(rows, self, offset, rows.row_weights * self.weight_scale)


@dataclass(frozen=True, eq=False)
class GLMProblem:
    """Rows with a family. They `are_counts` if every outcome is a whole number."""

    source: Source
    n: int
    names: Names
    family: Family
    coordinates: Coordinates
    anchors: Anchors
    are_counts: bool
    mean_outcome: float

    def total(self, terms: Callable[[Block], Sums]) -> Sums:
        """Add up what `terms` gives for each chunk. Dask pickles it, so it must hold no rows."""
        return total(self.source, partial(_on_block, self.coordinates, terms))

    def has_full_rank(self) -> bool:
        """Say whether the rows vary along every coordinate. A part of the rows may lack a level."""
        gram = self.total(lambda block: block.X * block.weights @ block.X.T) / self.n
        return bool(np.linalg.eigvalsh(gram)[0] >= ABSENT)

    def counted(self, counts: Floats) -> "GLMProblem":
        """Count each row so many times, in the same coordinates."""
        assert isinstance(self.source, Rows)
        weights = self.source.row_weights * counts
        rows = replace(self.source, weights=weights).take(weights > 0)
        scale = len(rows) / float(weights.sum())
        return replace(
            self,
            source=rows,
            n=len(rows),
            coordinates=replace(self.coordinates, weight_scale=scale),
            anchors=self.anchors.reweighted(rows, rows.row_weights * scale),
        )


def total(source: Source, terms: Callable[[Rows], Sums]) -> Sums:
    """Add up what a function gives for each chunk of some rows."""
    return run(Job((source,), partial(_over_chunks, terms), splits=True, repeats=WORK_PER_CELL))


def _over_chunks(terms: Callable[[Rows], Sums], rows: Rows) -> Sums | None:
    sums = None
    # A trial step may overflow. The loss is then not finite, and the caller tries a shorter one.
    with np.errstate(over="ignore", invalid="ignore"):
        for span in rows.spans():
            sums = add(sums, terms(rows.take(span)))
    return sums


def _on_block(coordinates: Coordinates, terms: Callable[[Block], Sums], rows: Rows) -> Sums:
    return terms(coordinates.read(rows))


def check_outcome(source: Source, family: Family, name: str) -> bool:
    """Refuse an outcome outside the family's range. Say whether all its values are whole."""
    outside, fractions = total(source, partial(_count_faults, family)) or (0, 0)
    if outside:
        raise DataError(
            f"With `family={family.name!r}` the outcome must be {family.range_text}, but {name!r} "
            f"is not in {counted(outside, 'row')}. {family.remedy}"
        )
    return not fractions


def _count_faults(family: Family, rows: Rows) -> tuple[int, int]:
    y = rows.outcome
    return int(np.count_nonzero(~family.in_range(y))), int(np.count_nonzero(y != np.round(y)))
