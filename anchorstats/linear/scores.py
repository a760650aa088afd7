"""Each row's scores, of which every influence function is a fixed combination.

The scores do not depend on the strength of the set. So one pass gives their covariance, and the
risk at any lambda is then algebra on small matrices. docs/theory/influence.md states the formulas.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from anchorstats.covariance.estimator import Reader, RowProduct, Scorer, Scores
from anchorstats.linear.objective import Estimands, Objective
from anchorstats.linear.problem import Problem
from anchorstats.linear.projections.base import Chunk, Projection
from anchorstats.linear.shifts import InfluenceOfRows, TargetShift
from anchorstats.numerics.arrays import Floats
from anchorstats.numerics.basis import Basis
from anchorstats.numerics.rows import Rows

# The scores that are single numbers. Two more have a number for each slope.
N_SCALARS = 5


class NamedScores(NamedTuple):
    """A row's weighted scores for one objective, where r = vᵀD is its residual."""

    weight: Floats
    residual: Floats
    square: Floats  # r²
    mean: Floats  # its influence on vᵀm
    penalty: Floats  # its influence on vᵀ excess v
    gradient: Floats  # X r
    excess: Floats  # its influence on the X part of excess @ v

    @classmethod
    def of(cls, matrix: Floats) -> "NamedScores":
        """Name the rows of a matrix. They are views, so writing to them fills it."""
        middle = (len(matrix) + N_SCALARS) // 2
        return cls._make([*matrix[:N_SCALARS], matrix[N_SCALARS:middle], matrix[middle:]])


def score_spans(estimands: Estimands) -> list[slice]:
    """Say where each scored objective's scores stand among all."""
    spans = []
    start = 0
    for objective in estimands.scored:
        stop = start + N_SCALARS + 2 * (objective.problem.basis.d - 1)
        spans.append(slice(start, stop))
        start = stop
    return spans


class _Coordinates(NamedTuple):
    """What turns a problem's rows into centred working columns, with weights of mean one."""

    basis: Basis
    projection: Projection
    weight_scale: float

    def chunk(self, rows: Rows, span: slice) -> Chunk:
        levels = None if rows.levels is None else rows.levels[span]
        weights = None if rows.weights is None else rows.weights[span] * self.weight_scale
        return self.projection.chunk(self.basis.block(rows, span), levels, weights)


def chunk_reader(problems: Sequence[Problem]) -> Reader:
    """Give the function that reads a chunk of each problem."""
    coordinates = []
    for problem in problems:
        projection = problem.projection
        centred = problem.basis.moved(projection.mean[projection.D])
        weight_scale = problem.n / float(projection.moments.total)
        coordinates.append(_Coordinates(centred, projection, weight_scale))
    return partial(_read_chunks, coordinates)


def _read_chunks(
    coordinates: Sequence[_Coordinates], partitions: Sequence[Rows], span: slice
) -> list[Chunk]:
    return [own.chunk(rows, span) for own, rows in zip(coordinates, partitions, strict=True)]


class _Writer(NamedTuple):
    """What scores one objective: its problem's position, its span of scores, and its predictor."""

    problem: int
    span: slice
    influence: InfluenceOfRows
    v: Floats


def chunk_scorer(estimands: Estimands) -> Scorer:
    """Give the function that scores chunks. Its traces are the noise of each scored objective."""
    writers = [
        _Writer(
            problem=estimands.problems.index(objective.problem),
            span=span,
            influence=objective.influence_of_rows[0],
            v=objective.predictor.v,
        )
        for objective, span in zip(estimands.scored, score_spans(estimands), strict=True)
    ]
    return partial(_score_chunks, writers)


def _score_chunks(writers: Sequence[_Writer], chunks: Sequence[Chunk]) -> Scores:
    values = np.empty((writers[-1].span.stop, chunks[0].D.shape[1]))
    noise = {}
    for position, writer in enumerate(writers):
        scores = NamedScores.of(values[writer.span])
        noise[position] = write_scores(writer.influence, writer.v, chunks[writer.problem], scores)
    return Scores(values, noise)


def write_scores(
    influence: InfluenceOfRows, v: Floats, chunk: Chunk, scores: NamedScores
) -> list[RowProduct]:
    """Fill in a chunk's scores, and give the products whose traces are its noise."""
    residual = v @ chunk.D
    r = chunk.weighted(residual)
    along_D, loadings, terms, on_mean, noise = influence(chunk, r)
    on_terms = v if loadings is None else v @ loadings
    scores.weight[:] = 1.0 if chunk.weights is None else chunk.weights
    scores.residual[:] = r
    scores.square[:] = r * residual
    scores.mean[:] = on_mean
    scores.penalty[:] = residual * along_D + on_terms @ terms

    # The rest is most of a fit's time, so it makes no temporary matrix. Until `gradient` gets its
    # own values, it holds a part of `excess`.
    X = chunk.D[:-1]
    np.multiply(X, along_D, out=scores.gradient)
    if loadings is None:
        np.add(terms[:-1], scores.gradient, out=scores.excess)
    else:
        np.dot(loadings[:-1], terms, out=scores.excess)
        np.add(scores.excess, scores.gradient, out=scores.excess)
    np.multiply(X, r, out=scores.gradient)
    return noise


def target_sample_scores(estimands: Estimands) -> list[Floats]:
    """Give the scores of the rows of each sample that a target was estimated from."""
    spans = score_spans(estimands)
    by_sample: dict[int, Floats] = {}
    for objective, span in zip(estimands.scored, spans, strict=True):
        key = objective.sample_key
        if key is None:
            continue
        assert isinstance(objective.shift, TargetShift)
        if key not in by_sample:
            by_sample[key] = np.zeros((spans[-1].stop, len(objective.shift.weights)))
        _write_sample_scores(objective, objective.shift, NamedScores.of(by_sample[key][span]))
    return list(by_sample.values())


def _write_sample_scores(objective: Objective, target: TargetShift, scores: NamedScores) -> None:
    v = objective.predictor.v
    on_excess, on_mean = target.sample_influence(objective.problem.projection, v)
    scores.residual[:] = on_mean
    scores.mean[:] = on_mean
    scores.penalty[:] = v @ on_excess
    scores.excess[:] = on_excess[:-1]
