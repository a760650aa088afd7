"""Shifts in the user's units: the worst one in a set, and the set that a given one needs."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy

from anchorstats.core.influence import Objective
from anchorstats.core.problem import Problem
from anchorstats.core.rows import Floats
from anchorstats.core.shifts import NO_SHIFT, Ball
from anchorstats.core.solve import plug_in_risk, solve
from anchorstats.core.whitening import block_diagonal, inverse_root
from anchorstats.data.schema import Schema
from anchorstats.data.targets import Target, read_target, shifted_columns, target_shift
from anchorstats.errors import (
    DataError,
    OptionError,
    TargetError,
    UnseenLevelError,
    UnseenShiftError,
    quoted,
)
from anchorstats.estimation.record import ShiftContext


class WorstShift(Target):
    """The `Target` in a set of shifts under which a predictor does worst.

    It keeps the training covariance and moves the mean. The opposite move is just as bad.

    Parameters
    ----------
    table : DataFrame
        For each anchor column: its training `mean`, its `move`, and that in standard deviations.
    cov : ndarray
        The training covariance.

    Examples
    --------
    >>> from anchorstats import AnchorRegression
    >>> from statsmodels.datasets import randhie
    >>> data = randhie.load_pandas().data
    >>> res = AnchorRegression.from_formula("mdvis ~ idp + hlthp | disea", data).fit(lam=5)
    >>> res.worst_shift().table.round(2)
            mean   move  in_sd
    disea  11.24  15.07   2.24
    """

    table: pd.DataFrame

    def __init__(self, table: pd.DataFrame, cov: Floats) -> None:
        super().__init__(table["mean"] + table["move"], cov)
        object.__setattr__(self, "table", table)

    def __repr__(self) -> str:
        table = self.table.to_string(float_format="{:.4g}".format)
        return f"The worst shift moves the mean so far, or as far the other way:\n{table}"


@dataclass(frozen=True, eq=False, repr=False)
class WorstLevels:
    """What a set of shifts allows a factor: any level's share may grow `growth`-fold.

    Parameters
    ----------
    table : DataFrame
        From the worst level down: its training `share`, its `largest_share`, and the predictor's
        `mean_error` there.
    growth : float
        One more than lambda.

    Examples
    --------
    >>> from anchorstats import AnchorRegression
    >>> from statsmodels.datasets import randhie
    >>> data = randhie.load_pandas().data
    >>> res = AnchorRegression.from_formula("mdvis ~ hlthp | C(disea // 20)", data).fit(lam=5)
    >>> res.worst_shift().table.round(3)
       share  largest_share  mean_error
    2  0.003          0.016       7.201
    1  0.099          0.595       1.823
    0  0.898          1.000      -0.223
    """

    table: pd.DataFrame
    growth: float

    def __repr__(self) -> str:
        table = self.table.head(10).to_string(float_format="{:.4g}".format)
        return f"Any level's share may grow {self.growth:g}-fold. The worst levels are:\n{table}"


def worst_shift(
    problem: Problem, schema: Schema, ball: Ball, v: Floats
) -> WorstShift | WorstLevels:
    """Describe the worst shift of the predictor v."""
    if ball.lam < 0:
        raise OptionError("A `lam` under zero only shrinks the anchor, so it has no worst shift.")
    if (levels := _levels(problem, schema, v)) is not None:
        names, shares, errors = levels
        largest = np.minimum((1 + ball.lam) * shares, 1.0)
        columns = {"share": shares, "largest_share": largest, "mean_error": errors}
        table = pd.DataFrame(columns, pd.Index(names, tupleize_cols=False))
        return WorstLevels(table.sort_values("mean_error", key=lambda x: -abs(x)), 1 + ball.lam)
    names, moves, cov = _worst_moves(problem, schema, ball, v)
    table = pd.DataFrame(moves, names, ["mean", "move", "in_sd"])
    once = ~table.index.duplicated()
    return WorstShift(table[once], cov[np.ix_(once, once)])


def _worst_moves(
    problem: Problem, schema: Schema, ball: Ball, v: Floats
) -> tuple[list[Any], Floats, Floats]:
    """Move the mean by √(λ / aᵀGa) G a, where a = Aᵀv is the residual's slope on the anchors."""
    projection, raw = problem.projection, problem.raw
    if not projection.centred:
        raise TargetError("A shift of the mean needs a model with a constant, and no `absorb=`.")
    G, a = _signal_cov(problem, schema), v @ projection.A
    if not a @ G @ a > 1e-24 * (v @ projection.S @ v):
        raise DataError("The residuals are unrelated to the anchors, so no shift is the worst.")
    roles = problem.names.roles[1 : projection.n_shifted + 1]
    # The working columns are white within each set, so each set's covariance maps them back.
    back = block_diagonal([raw.cov[r, r] for r in roles]) @ problem.to_working_proxies.matrix
    move = back @ G @ a * np.sqrt(ball.lam * ball.reliability / (a @ G @ a))
    W = slice(roles[0].start, roles[-1].stop)
    in_sd = move / np.sqrt(np.where(raw.cov.diagonal() > 0, raw.cov.diagonal(), np.inf))[W]
    sign = np.sign(in_sd[np.argmax(np.abs(in_sd))])
    moves = np.column_stack([(raw.origin + raw.mean)[W], sign * move, sign * in_sd]) + 0.0
    return list(shifted_columns(schema).names), moves, raw.cov[W, W]


def shift_context(fitted: Objective, schema: Schema) -> ShiftContext:
    """Set a fit beside OLS, and say how far its set reaches."""
    problem, ball, v = fitted.problem, fitted.shift, fitted.predictor.v
    projection = problem.projection
    ols = solve(projection, NO_SHIFT)[0]
    context = ShiftContext(float(plug_in_risk(projection, ball, ols)))
    if not isinstance(ball, Ball) or ball.lam <= 0:
        return context
    loss, gain = (
        M @ (v + ols.v) @ (v - ols.v) for M in (projection.S, -ball.form(projection).excess)
    )
    if gain > 1e-12 * projection.S[-1, -1]:
        context = replace(context, overtakes=float(ball.reliability * loss / gain))
    if (levels := _levels(problem, schema, v)) is not None:
        return replace(context, worst_level=str(levels[0][np.argmax(np.abs(levels[2]))]))
    try:
        names, moves, _ = _worst_moves(problem, schema, ball, v)
    except (DataError, TargetError):
        return context
    most = int(np.argmax(moves[:, 2]))
    return replace(context, moved=(names[most], *moves[most].tolist()))


def lam_for(problem: Problem, schema: Schema, target: Any, reliability: float = 1.0) -> float:
    """Give the largest eigenvalue of G⁻¹ (Δ + δδᵀ), or zero, or infinity for what is unseen."""
    projection = problem.projection
    try:
        shift = target_shift(read_target(target, schema), problem, schema)
    except (UnseenLevelError, UnseenShiftError):
        return np.inf
    white, total = inverse_root(_signal_cov(problem, schema)), shift.moments.total
    second = shift.gram(projection)[projection.d + 1 :, projection.d + 1 :] / total
    change = white.T @ (second - projection.within[projection.W, projection.W]) @ white
    if not projection.has_factor:
        return max(float(np.linalg.eigvalsh(change)[-1]), 0.0) / reliability

    # With the levels' dummies first, the matrix is a diagonal with a thin border.
    seen = projection.shares > 0
    shares, gaps = (x[seen] for x in shift.by_level(projection))
    root = np.sqrt(projection.shares[seen])
    growth, border = shares / root**2 - 1, gaps / root[:, None] @ white

    def times(x: Floats) -> Floats:
        levels, numeric = np.split(x.ravel(), [len(root)])
        levels = levels - root * (root @ levels)
        top = growth * levels + border @ numeric
        return np.append(top - root * (root @ top), levels @ border + change @ numeric)

    size = len(root) + len(change)
    # Adding one keeps the matrix from being zero, which the iteration cannot start from.
    matrix = scipy.sparse.linalg.LinearOperator((size, size), lambda x: times(x) + x.ravel())
    largest = scipy.sparse.linalg.eigsh(matrix, 1, which="LA", v0=np.cos(np.arange(size)))[0][0]
    return max(float(largest) - 1, 0.0) / reliability


def _signal_cov(problem: Problem, schema: Schema) -> Floats:
    if (G := problem.projection.signal_cov()) is None:
        raise DataError(
            f"The data do not tell how much of {quoted(schema.anchors.term_names)} is signal: its "
            "estimated covariance is not positive definite. Use `PooledProxyAnchorRegression`."
        )
    return G


def _levels(problem: Problem, schema: Schema, v: Floats) -> tuple[list[Any], Floats, Floats] | None:
    """Give each level's name, share and mean residual, if the anchor is a factor."""
    projection, anchors = problem.projection, schema.anchors
    if projection.has_factor:
        return list(anchors.levels), projection.shares, projection.level_means[:, projection.D] @ v
    if len(schema.proxies) > 1 or len(set(anchors.terms)) != 1 or anchors.names == anchors.terms:
        return None
    raw, role, term = problem.raw, problem.names.roles[1], anchors.terms[0]
    shares = (raw.origin + raw.mean)[role]
    if not np.allclose(raw.cov[role, role], np.diag(shares) - np.outer(shares, shares)):
        return None
    # A level's dummies are a row of the identity, or all zero for the baseline.
    dummies, to = np.eye(len(shares) + 1, len(shares)), problem.to_working_proxies
    errors = ((dummies - to.origin) @ to.matrix - to.offset) @ (v @ projection.A)
    names = [re.sub(r"^\[(?:T\.)?(.*)\]$", r"\1", n.removeprefix(term)) for n in anchors.names]
    known = anchors.encoder.levels.get(term, ()) if anchors.encoder else ()
    names.append(next((str(level) for level in known if str(level) not in names), "(baseline)"))
    count = len(shares) + (shares.sum() < 1 - 1e-12)
    return names[:count], np.append(shares, 1 - shares.sum())[:count], errors[:count]
