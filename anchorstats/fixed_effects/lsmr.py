"""Iterative least squares on the dummies of several factors, by within-py's LSMR or SciPy's."""

import multiprocessing
import os
import sys
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy

from anchorstats.errors import ConvergenceError
from anchorstats.numerics.arrays import Bools, Floats, Ints

# Collinear columns are only found if their residuals are this accurate.
TOLERANCE = 1e-13
# The limit ends a solve that stalls, as when few rows link the factors' levels.
MOST_ITERATIONS = 10_000
# The values of `istop` with which SciPy's LSMR reports that it has a solution.
SCIPY_CONVERGED = (0, 1, 2, 4, 5)

_IMPORTING_PROCESS = os.getpid()


class Dummies(NamedTuple):
    """Each row's level, and the levels that are `chosen` to have a dummy. All levels have rows."""

    codes: Ints
    chosen: Bools


class _Solution(NamedTuple):
    residuals: Floats
    coefficients: Floats
    converged: bool


def regress_on_dummies(
    terms: Sequence[Dummies], values: Floats, weights: Floats | None
) -> tuple[Floats, Floats]:
    """Give each column's residuals, and its coefficients for all levels."""
    solve = _by_within if _can_use_within(os.getpid()) else _by_scipy
    solution = solve(terms, values, weights)
    if not solution.converged:
        raise ConvergenceError(
            f"The fixed effects of `absorb=` did not converge in {MOST_ITERATIONS:,} iterations. "
            "Few rows may link the factors' levels, or the weights may be extreme. Absorb fewer "
            "factors, or keep the best connected rows."
        )
    return solution.residuals, solution.coefficients


@cache
def _can_use_within(process: int) -> bool:
    """Say whether within-py's threads can run here. It is settled at each process's first solve.

    A fork, as in multiprocessing or R's mclapply, loses the threads that anyone started in the
    parent, and within-py would wait for them for ever.
    """
    if "within" not in sys.modules:
        return True
    # A worker may import this package only after the fork, and then its id shows nothing.
    return process == _IMPORTING_PROCESS and multiprocessing.parent_process() is None


def _by_within(terms: Sequence[Dummies], values: Floats, weights: Floats | None) -> _Solution:
    import within

    effects = []
    for codes, chosen in terms:
        levels = codes.astype(np.uint32)
        if chosen.all():
            effects.append(within.Effect(levels, intercept=True))
        else:
            # within-py fits all of a factor's levels. Giving each a slope on a column that is zero
            # outside the chosen levels, and no intercept, fits those alone.
            is_chosen = chosen[codes].astype(float)
            effects.append(within.Effect(levels, intercept=False, slopes=[is_chosen]))
    if weights is not None:
        weights = np.ascontiguousarray(weights)
    options = within.LsmrOptions(TOLERANCE, MOST_ITERATIONS)
    found = within.solve_batch(effects, np.asfortranarray(values), weights, options)
    return _Solution(found.demeaned, found.x, all(found.converged))


def _by_scipy(terms: Sequence[Dummies], values: Floats, weights: Floats | None) -> _Solution:
    sparse = scipy.sparse
    rows = np.arange(len(values))
    blocks = [
        sparse.csr_array((chosen[codes].astype(float), (rows, codes))) for codes, chosen in terms
    ]
    dummies = sparse.hstack(blocks, format="csr")

    # Columns of unit length converge much faster. A level that is not chosen gets the scale 0.
    root_weights = np.ones(len(rows)) if weights is None else np.sqrt(weights)
    lengths = np.sqrt(dummies.T @ root_weights**2)
    scales = 1 / np.where(lengths > 0, lengths, np.inf)
    scaled = sparse.diags(root_weights) @ dummies @ sparse.diags(scales)

    solutions = []
    converged = True
    for column in values.T:
        solution, reason, *_ = sparse.linalg.lsmr(
            scaled,
            root_weights * column,
            atol=TOLERANCE,
            btol=TOLERANCE,
            conlim=0,  # No limit on the condition number, since the dummies are collinear.
            maxiter=MOST_ITERATIONS,
        )
        solutions.append(solution * scales)
        if reason not in SCIPY_CONVERGED:
            converged = False
    coefficients = np.transpose(solutions)
    return _Solution(values - dummies @ coefficients, coefficients, converged)
