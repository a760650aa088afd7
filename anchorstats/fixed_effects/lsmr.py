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
TOLERANCE, MOST_ITERATIONS = 1e-13, 10_000
_IMPORTING_PROCESS = os.getpid()


class Dummies(NamedTuple):
    """Each row's level, and the levels that are `chosen` to have a dummy. All levels have rows."""

    codes: Ints
    chosen: Bools


def regress_on_dummies(
    terms: Sequence[Dummies], values: Floats, weights: Floats | None
) -> tuple[Floats, Floats]:
    """Give each column's residuals, and its coefficients for all levels."""
    solve = _by_within if _can_use_within(os.getpid()) else _by_scipy
    residuals, coefficients, converged = solve(terms, values, weights)
    if not converged:
        raise ConvergenceError(
            f"The fixed effects of `absorb=` did not converge in {MOST_ITERATIONS:,} iterations. "
            "Few rows may link the factors' levels, or the weights may be extreme. Absorb fewer "
            "factors, or keep the best connected rows."
        )
    return residuals, coefficients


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


def _by_within(
    terms: Sequence[Dummies], values: Floats, weights: Floats | None
) -> tuple[Floats, Floats, bool]:
    import within

    # Only some levels' dummies are a slope on the indicator of those levels.
    effects = [
        within.Effect(codes.astype(np.uint32), True)
        if chosen.all()
        else within.Effect(codes.astype(np.uint32), False, [chosen[codes].astype(float)])
        for codes, chosen in terms
    ]
    weights = None if weights is None else np.ascontiguousarray(weights)
    options = within.LsmrOptions(TOLERANCE, MOST_ITERATIONS)
    found = within.solve_batch(effects, np.asfortranarray(values), weights, options)
    return found.demeaned, found.x, all(found.converged)


def _by_scipy(
    terms: Sequence[Dummies], values: Floats, weights: Floats | None
) -> tuple[Floats, Floats, bool]:
    sparse, rows = scipy.sparse, np.arange(len(values))
    blocks = [sparse.csr_array((1.0 * chosen[codes], (rows, codes))) for codes, chosen in terms]
    dummies = sparse.hstack(blocks, "csr")
    roots = np.ones(len(rows)) if weights is None else np.sqrt(weights)
    lengths = np.sqrt(dummies.T @ roots**2)
    scales = 1 / np.where(lengths > 0, lengths, np.inf)
    scaled = sparse.diags(roots) @ dummies @ sparse.diags(scales)
    found = [
        sparse.linalg.lsmr(scaled, roots * column, 0, TOLERANCE, TOLERANCE, 0, MOST_ITERATIONS)
        for column in values.T
    ]
    coefficients = np.transpose([solution * scales for solution, *_ in found])
    # The reasons 0 to 2, 4 and 5 for stopping are its kinds of convergence.
    converged = all(reason in (0, 1, 2, 4, 5) for _, reason, *_ in found)
    return values - dummies @ coefficients, coefficients, converged
