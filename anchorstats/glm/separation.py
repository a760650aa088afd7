"""Finds the regressors along which the deviance falls for ever, so that there is no fit.

That happens if some direction of the coefficients improves the fit of some rows and worsens none:
it lowers η only where the outcome is at the bottom of its range, and raises it only at the top.
Newton's steps then settle on such a direction, so it is enough to check them.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from anchorstats.errors import SeparationError, counted, quoted
from anchorstats.glm.families import Family
from anchorstats.glm.problem import Block, GLMProblem
from anchorstats.numerics.arrays import Floats

# A fit that has a minimum has usually found it after so many steps, and is spared the check.
FIRST_CHECKED = 8
# A direction separates if its moves the wrong way add up to under this share of all its moves.
WRONG_SHARE = 1e-7
# A row counts as moved beyond this, for a step of length one.
MOVED = 1e-4
# A regressor is named if its part in the direction is this share of the largest part.
NAMED_SHARE = 0.1


class _Moves(NamedTuple):
    """The sizes of all moves of η and of those the wrong way, and the number of rows moved."""

    total: float
    wrong: float
    rows: int


def check_step(problem: GLMProblem, number: int, step: Floats) -> None:
    """Raise if a step of the ordinary fit separates the outcome."""
    if number < FIRST_CHECKED:
        return
    direction = step / np.linalg.norm(step)
    moves = problem.total(partial(_moves, problem.family, direction))
    if not moves.wrong < WRONG_SHARE * moves.total:
        return
    columns = _columns_in(problem, direction)
    fault = f"predict {problem.names.outcome!r} perfectly in {counted(moves.rows, 'row')}"
    example = "only zeros" if np.isinf(problem.family.ends[1]) else "only zeros or only ones"
    raise SeparationError(
        f"The regressors {quoted(columns)} {fault}, as when a level, which may be the baseline, "
        f"has {example}. This separation makes their coefficients infinite. Drop or merge those "
        "regressors or levels, or add a small penalty with `fit_regularized`.",
        columns=columns,
    )


def _moves(family: Family, direction: Floats, block: Block) -> _Moves:
    move = direction @ block.X
    lowest, highest = family.ends
    is_right = np.where(move < 0, block.y == lowest, block.y == highest)
    sizes = np.abs(move)
    return _Moves(sizes.sum(), sizes[~is_right].sum(), int(np.count_nonzero(sizes > MOVED)))


def _columns_in(problem: GLMProblem, direction: Floats) -> list[str]:
    """Name the regressors that matter in a direction, from the largest part down."""
    raw = problem.coordinates.to_params @ direction
    parts = np.abs(raw) * problem.coordinates.spreads
    order = np.argsort(-parts, kind="stable")
    named = order[parts[order] >= NAMED_SHARE * parts.max()]
    return [problem.names.regressors[column] for column in named]
