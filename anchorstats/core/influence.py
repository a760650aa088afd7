"""Per-row scores, and influence functions as linear combinations of them.

For one predictor and one set, a row has the scores

    [weight, D r, the set's effect on excess @ v, r, the set's effect on vᵀm]

Every influence function is a fixed combination of these, whatever the set's strength. So one pass
gives the covariance of the scores, and all else is algebra on small matrices. Here an influence
function is the matrix of that combination, with one column for each score.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgesv

from anchorstats.core.basis import Basis
from anchorstats.core.caching import cached_property
from anchorstats.core.problem import Problem
from anchorstats.core.projection import Projection
from anchorstats.core.rows import Floats, Rows, outer
from anchorstats.core.shifts import Chunk, Destination, Effects, Scorer, Shift
from anchorstats.core.solve import Predictor, plug_in_risk


@dataclass(frozen=True, eq=False)
class View:
    """A predictor, looked at through one problem's rows and one set of shifts."""

    problem: Problem
    shift: Shift
    predictor: Predictor

    @property
    def n_scores(self) -> int:
        return 2 * self.problem.layout.d + 3

    @cached_property
    def reader(self) -> "ScoreReader":
        problem, v = self.problem, self.predictor.v
        scorer = self.shift.scorer(problem.projection, v)
        weight_scale = problem.n / float(problem.moments.total)
        return ScoreReader(problem.basis, problem.projection, scorer, v, weight_scale)

    @cached_property
    def plug_in(self) -> float:
        return float(plug_in_risk(self.problem.projection, self.shift, self.predictor))

    def shares_scores(self, other: "View") -> bool:
        return (
            self.problem is other.problem
            and self.predictor is other.predictor
            and self.shift.shares_scores(other.shift)
        )

    def sample_scores(self) -> Floats:
        """Give the scores of the rows that the target was estimated from."""
        assert isinstance(self.shift, Destination)
        on_excess, on_mean = self.shift.sample_effects(self.problem.projection, self.predictor.v)
        return np.vstack(
            [np.zeros((len(on_excess) + 1, len(on_mean))), on_excess, on_mean, on_mean]
        )


@dataclass(frozen=True)
class ScoreReader:
    """Makes a view's scores from rows. It holds no rows, so it is cheap to send to a worker."""

    basis: Basis
    projection: Projection
    scorer: Scorer
    v: Floats
    weight_scale: float

    def write(self, rows: Rows, span: slice, out: Floats) -> Effects:
        projection, layout, v = self.projection, self.projection.layout, self.v
        block = self.basis.block(rows, span)
        D, levels, level_fit = block[layout.D], None, None
        s = t = np.zeros(1)
        if rows.levels is not None:
            levels = rows.levels[span]
            means = projection.level_means.take(levels, axis=0).T
            block[layout.d :] -= means[layout.d :]
            level_fit = np.ascontiguousarray(means[layout.D])
            s = t = v @ level_fit
        W, Z = block[layout.W], block[layout.Z]
        r, s = v @ D, s + (v @ projection.A) @ W
        t = t + (v @ projection.C) @ Z if layout.two_proxies else s
        out[0] = 1.0
        if rows.weights is not None:
            out[0] = weights = rows.weights[span] * self.weight_scale
            r, s, t = r * weights, s * weights, t * weights

        d = layout.d
        np.multiply(D, r, out=out[1 : d + 1])
        chunk = Chunk(D, W, Z, level_fit, levels, out[0], r, s, t)
        effects = self.scorer.write(chunk, out[d + 1 : 2 * d + 1])
        out[-2], out[-1] = r, effects.on_mean
        return effects


def score_chunks(
    readers: Sequence[ScoreReader], partitions: Sequence[Rows]
) -> Iterator[tuple[slice, Floats, list[Effects]]]:
    """Yield the stacked scores of several views on the same rows. The buffer is reused."""
    sizes = [2 * reader.basis.d + 3 for reader in readers]
    buffer = None
    for span in partitions[0].spans():
        if buffer is None:
            buffer = np.empty((sum(sizes), span.stop))
        scores, effects, start = buffer[:, : span.stop - span.start], [], 0
        for reader, rows, size in zip(readers, partitions, sizes, strict=True):
            effects.append(reader.write(rows, span, scores[start : start + size]))
            start += size
        yield span, scores, effects


class SetInfluence(NamedTuple):
    """A set's objective at a fixed predictor, and one row's effect on it."""

    Q: Floats
    excess: Floats
    mean: Floats
    on_Qv: Floats
    on_excess: Floats
    on_mean: Floats
    residual: Floats


class FitInfluence(NamedTuple):
    """One row's effect on the slopes and on the intercept."""

    slopes: Floats
    intercept: Floats

    def on_params(self, problem: Problem) -> Floats:
        """Give the effect on the user's parameters."""
        return problem.to_params @ self.on_predictor

    @property
    def on_predictor(self) -> Floats:
        """The effect on (v, intercept)."""
        effect = np.zeros((len(self.slopes) + 2, len(self.intercept)))
        effect[:-2], effect[-1] = -self.slopes, self.intercept
        return effect


def set_influence(view: View, pick: Floats) -> SetInfluence:
    """Combine a view's scores. The rows of `pick` select them from a longer stack."""
    projection, v, d = view.problem.projection, view.predictor.v, view.problem.layout.d
    excess, mean, _ = view.shift.form(projection)
    weight = pick[0]
    on_Sv = pick[1 : d + 1] - outer(projection.S @ v, weight)
    on_excess = pick[d + 1 : 2 * d + 1] - outer(view.reader.scorer.centre, weight)
    centred = float(projection.layout.centred)
    return SetInfluence(
        projection.S + view.shift.strength * excess,
        excess,
        mean,
        on_Sv + view.shift.strength * on_excess,
        on_excess,
        centred * pick[-1],
        centred * pick[-2],
    )


def fit_influence(fitted: SetInfluence) -> FitInfluence:
    """IF(β) = Q_XX⁻¹ q_X and IF(intercept) = ℓ - m_Xᵀ IF(β)."""
    Q_XX = fitted.Q[:-1, :-1]
    scale = np.sqrt(Q_XX.diagonal())[:, None]
    slopes = fitted.on_Qv[:-1] / scale
    if len(slopes):
        slopes = dgesv(Q_XX / scale / scale.T, slopes)[2] / scale
    return FitInfluence(slopes, fitted.on_mean - fitted.mean[:-1] @ slopes)


class RiskInfluence(NamedTuple):
    """One row's effect on the plug-in risk, on the offset c and on the penalty P."""

    risk: Floats
    offset: Floats
    penalty: Floats


def risk_influence(view: View, asked: SetInfluence, fit: FitInfluence) -> RiskInfluence:
    """Differentiate `plug_in_risk`, through the set's moments and through the fit."""
    v = view.predictor.v
    offset = float(v @ asked.mean - view.predictor.intercept)
    on_offset = asked.on_mean - fit.intercept - asked.mean[:-1] @ fit.slopes
    on_penalty = v @ asked.on_excess - 2 * (asked.excess @ v)[:-1] @ fit.slopes
    on_risk = v @ asked.on_Qv - 2 * (asked.Q @ v)[:-1] @ fit.slopes + 2 * offset * on_offset
    penalty, reach = float(v @ asked.excess @ v), view.shift.reach
    if penalty > 0 and reach > 0 and abs(offset) > 1e-12 * np.sqrt(abs(v @ asked.Q @ v)):
        on_risk = on_risk + 2 * np.sign(offset) * np.sqrt(reach * penalty) * on_offset
        on_risk = on_risk + abs(offset) * np.sqrt(reach / penalty) * on_penalty
    return RiskInfluence(on_risk, on_offset, on_penalty)
