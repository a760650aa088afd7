"""Per-row scores, and influence functions as linear combinations of them.

Every influence function is a fixed combination of a few scores, whatever the set's strength. So one
pass gives the covariance of the scores, and all else is algebra on small matrices. Here an
influence function is the matrix of that combination, with one column for each score.
docs/influence.md states the formulas.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from anchorstats.linear.problem import Problem
from anchorstats.linear.projections.base import Chunk, Projection, RowProduct
from anchorstats.linear.shifts import InfluenceOfRows, Shift, TargetShift
from anchorstats.linear.solve import Predictor, RiskParts, risk_parts
from anchorstats.numerics.arrays import Floats, outer
from anchorstats.numerics.basis import Basis
from anchorstats.numerics.rows import Rows

# A mean error under this share of the errors' spread is rounding.
NO_OFFSET = 1e-12
# For each chunk of some partitions: its rows, a name for some row terms, and those terms.
RowProducts = Iterator[tuple[slice, Any, RowProduct]]


class Scores(NamedTuple):
    """A row's weighted scores, where r = vᵀD is its residual."""

    weight: Floats
    residual: Floats
    square: Floats  # r²
    mean: Floats  # its effect on vᵀm
    penalty: Floats  # its effect on vᵀ excess v
    gradient: Floats  # X r
    excess: Floats  # its effect on the X part of excess @ v

    @classmethod
    def of(cls, matrix: Floats, d: int) -> "Scores":
        """Name the rows of a matrix."""
        return cls._make([*matrix[:5], matrix[5 : 4 + d], matrix[4 + d :]])


@dataclass(frozen=True, eq=False)
class Objective:
    """A predictor's risk over one set of shifts, as one problem's rows measure it."""

    problem: Problem
    shift: Shift
    predictor: Predictor

    @cached_property
    def parts(self) -> RiskParts:
        return risk_parts(self.problem.projection, self.shift, self.predictor)

    @cached_property
    def plug_in(self) -> float:
        return float(self.parts.risk(self.shift))

    @cached_property
    def has_offset(self) -> bool:
        """Whether the predictor's mean error is more than rounding."""
        return bool(abs(self.parts.offset) > NO_OFFSET * np.sqrt(abs(self.parts.variance)))

    def over(self, shift: Shift) -> "Objective":
        """Give the same predictor's risk over another set."""
        other = Objective(self.problem, shift, self.predictor)
        if self.shift.shares_influence(shift):
            # The two sets differ in strength alone, so these need not be worked out again.
            vars(other).update(parts=self.parts, has_offset=self.has_offset)
        return other

    @cached_property
    def effects(self) -> tuple[InfluenceOfRows, Floats]:
        return self.shift.effects(self.problem.projection, self.predictor.v)

    @property
    def n_scores(self) -> int:
        return 5 + 2 * (self.problem.basis.d - 1)

    @property
    def sample_key(self) -> int | None:
        return self.shift.sample_key if isinstance(self.shift, TargetShift) else None

    def shares_scores(self, other: "Objective") -> bool:
        same = self.problem is other.problem and self.predictor is other.predictor
        return same and self.shift.shares_influence(other.shift)

    def sample_scores(self) -> Floats:
        """Give the scores of the rows that the target was estimated from."""
        assert isinstance(self.shift, TargetShift)
        v = self.predictor.v
        on_excess, on_mean = self.shift.sample_influence(self.problem.projection, v)
        matrix = np.zeros((self.n_scores, len(on_mean)))
        scores = Scores.of(matrix, len(v))
        scores.mean[:] = scores.residual[:] = on_mean
        scores.penalty[:], scores.excess[:] = v @ on_excess, on_excess[:-1]
        return matrix


@dataclass(frozen=True, eq=False)
class Estimands:
    """Risks to be estimated on the same rows. `fitted` is None if no predictor was fitted there."""

    fitted: Objective | None
    objectives: Sequence[Objective]

    @property
    def all(self) -> list[Objective]:
        return [*filter(None, [self.fitted]), *self.objectives]

    @cached_property
    def problems(self) -> list[Problem]:
        return list(dict.fromkeys(objective.problem for objective in self.all))

    @cached_property
    def scored(self) -> dict[Objective, slice]:
        """One objective for each distinct set of scores, and where those stand among all."""
        scored: dict[Objective, slice] = {}
        start = 0
        for objective in self.all:
            if not any(map(objective.shares_scores, scored)):
                scored[objective] = slice(start, start := start + objective.n_scores)
        return scored

    def scored_like(self, objective: Objective) -> Objective | None:
        return next(filter(objective.shares_scores, self.scored), None)


def score_function(batch: Sequence[Estimands]) -> Callable[[Sequence[Rows]], RowProducts]:
    """Give the function that scores partitions of the problems, which all estimands share.

    It holds no rows, so it is cheap to send to a worker. It names the scores of estimands i by i,
    and the noise terms of their objective j by (i, j, number).
    """
    problems = batch[0].problems
    readers = []
    for problem in problems:
        projection = problem.projection
        basis = problem.basis.moved(projection.mean[projection.D])
        scale = problem.n / float(projection.moments.total)
        readers.append(partial(_read_chunk, basis, projection, scale))
    writers = [
        [(problems.index(o.problem), where, _score_writer(o)) for o, where in e.scored.items()]
        for e in batch
    ]
    return partial(_row_products, readers, writers)


def _row_products(readers: list[Any], writers: list[Any], parts: Sequence[Rows]) -> RowProducts:
    size, buffer = max(stack[-1][1].stop for stack in writers), None
    for span in parts[0].spans():
        buffer = np.empty(size * span.stop) if buffer is None else buffer
        chunks = [read(rows, span) for read, rows in zip(readers, parts, strict=True)]
        for i, stack in enumerate(writers):
            shape = stack[-1][1].stop, span.stop - span.start
            scores = buffer[: shape[0] * shape[1]].reshape(shape)
            for j, (problem, where, write) in enumerate(stack):
                for number, noise in enumerate(write(chunks[problem], scores[where])):
                    yield span, (i, j, number), noise
            yield span, i, RowProduct(scores)


def _read_chunk(
    basis: Basis, projection: Projection, scale: float, rows: Rows, span: slice
) -> Chunk:
    levels = None if rows.levels is None else rows.levels[span]
    weights = None if rows.weights is None else rows.weights[span] * scale
    return projection.chunk(basis.block(rows, span), levels, weights)


def _score_writer(objective: Objective) -> Callable[[Chunk, Floats], list[RowProduct]]:
    return partial(write_scores, objective.effects[0], objective.predictor.v)


def write_scores(
    effects: InfluenceOfRows, v: Floats, chunk: Chunk, out: Floats
) -> list[RowProduct]:
    """Write a chunk's `Scores` into `out`, and give its noise terms."""
    scores, unweighted = Scores.of(out, len(v)), v @ chunk.D
    r = chunk.weighted(unweighted)
    along_D, loadings, terms, on_mean, noise = effects(chunk, r)
    scores.weight[:] = 1.0 if chunk.weights is None else chunk.weights
    scores.residual[:], scores.square[:], scores.mean[:] = r, r * unweighted, on_mean
    scores.penalty[:] = unweighted * along_D + (v if loadings is None else v @ loadings) @ terms
    X = chunk.D[:-1]
    # `gradient` is not filled yet, so it serves as scratch space.
    np.multiply(X, along_D, out=scores.gradient)
    if loadings is None:
        np.add(terms[:-1], scores.gradient, out=scores.excess)
    else:
        np.dot(loadings[:-1], terms, out=scores.excess)
        np.add(scores.excess, scores.gradient, out=scores.excess)
    np.multiply(X, r, out=scores.gradient)
    return noise


class ObjectiveInfluence(NamedTuple):
    """An objective at a fixed predictor, and one row's effect on it."""

    Q: Floats
    excess: Floats
    mean: Floats
    on_gradient: Floats  # on the X part of Q v
    on_value: Floats  # on vᵀQv
    on_penalty: Floats  # on vᵀ excess v
    on_mean: Floats  # on vᵀm
    on_residual: Floats  # on the mean residual


class FitInfluence(NamedTuple):
    """One row's effect on the slopes and on the intercept."""

    slopes: Floats
    intercept: Floats

    @property
    def on_predictor(self) -> Floats:
        """The effect on (v, intercept)."""
        return np.vstack([-self.slopes, np.zeros(len(self.intercept)), self.intercept])


class RiskInfluence(NamedTuple):
    """One row's effect on the plug-in risk, on the offset c and on the penalty P."""

    risk: Floats
    offset: Floats
    penalty: Floats


def objective_influence(objective: Objective, pick: Floats) -> ObjectiveInfluence:
    """Centre and combine the scores, which the rows of `pick` select from a longer stack."""
    projection, v = objective.problem.projection, objective.predictor.v
    scores, strength = Scores.of(pick, len(v)), objective.shift.strength
    (excess, mean, _), centre = objective.shift.form(projection), objective.effects[1]
    mean_gradient = (projection.S @ v + strength * centre)[:-1]
    on_gradient = scores.gradient - outer(mean_gradient, scores.weight)
    on_gradient += strength * scores.excess
    on_penalty = scores.penalty - v @ centre * scores.weight
    on_value = scores.square - v @ projection.S @ v * scores.weight + strength * on_penalty
    on_means = (projection.centred * score for score in (scores.mean, scores.residual))
    Q = projection.S + strength * excess
    return ObjectiveInfluence(Q, excess, mean, on_gradient, on_value, on_penalty, *on_means)


def fit_influence(fitted: ObjectiveInfluence) -> FitInfluence:
    """IF(β) = Q_XX⁻¹ q_X and IF(intercept) = ℓ - m_Xᵀ IF(β)."""
    Q_XX = fitted.Q[:-1, :-1]
    scale = np.sqrt(Q_XX.diagonal())[:, None]
    slopes = np.linalg.solve(Q_XX / scale / scale.T, fitted.on_gradient / scale) / scale
    return FitInfluence(slopes, fitted.on_mean - fitted.mean[:-1] @ slopes)


def risk_influence(
    objective: Objective, fixed: ObjectiveInfluence, fit: FitInfluence
) -> RiskInfluence:
    """Differentiate `plug_in_risk`, through the set's moments and through the fit."""
    v, intercept = objective.predictor
    offset = float(v @ fixed.mean - intercept)
    on_offset = fixed.on_mean - fit.intercept - fixed.mean[:-1] @ fit.slopes
    on_penalty = fixed.on_penalty - 2 * (fixed.excess @ v)[:-1] @ fit.slopes
    on_risk = fixed.on_value - 2 * (fixed.Q @ v)[:-1] @ fit.slopes + 2 * offset * on_offset
    penalty, reach = float(v @ fixed.excess @ v), objective.shift.reach
    if penalty > 0 and reach > 0 and objective.has_offset:
        on_risk = on_risk + 2 * np.sign(offset) * np.sqrt(reach * penalty) * on_offset
        on_risk = on_risk + abs(offset) * np.sqrt(reach / penalty) * on_penalty
    return RiskInfluence(on_risk, on_offset, on_penalty)


def row_influence(fitted: Objective) -> Floats:
    """Give each row's influence on the user's parameters."""
    problem, pick = fitted.problem, np.eye(fitted.n_scores)
    on_params = problem.to_params @ fit_influence(objective_influence(fitted, pick)).on_predictor
    out = np.empty((problem.n, len(on_params)))
    for span, _, (scores, right, _) in score_function([Estimands(fitted, [])])([problem.rows]):
        if right is None:
            np.matmul(scores.T, on_params.T, out=out[span])
    return out
