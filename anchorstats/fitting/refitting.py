"""A fit's coefficients on part of its rows, with no inference."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from anchorstats.data.design import Design
from anchorstats.errors import NoMinimiserError
from anchorstats.fitting.fit import Fit, verified
from anchorstats.fitting.options import FitOptions, Variant
from anchorstats.fitting.penalised import (
    keeping_regressors,
    penalised_problem_of,
    solve_penalised,
)
from anchorstats.fitting.solution import problem_of, shift_set, why_unsolved
from anchorstats.linear.grouped_rows import lacks_precision
from anchorstats.linear.penalised.problems import TallProblem
from anchorstats.linear.regressors import find_constant
from anchorstats.linear.solve import solve
from anchorstats.numerics.arrays import Bools, Floats, Ints
from anchorstats.numerics.collinearity import zero_sums
from anchorstats.numerics.keys import RowKeys
from anchorstats.numerics.moments import Moments
from anchorstats.numerics.rows import Rows
from anchorstats.numerics.whitening import whiten
from anchorstats.progress import progress


class IdentifiedPart(NamedTuple):
    """Some of a model's rows, with only the regressors that they identify.

    `to_full` times the coefficients of a fit to `design` gives those of all the regressors.
    """

    design: Design
    to_full: Floats


def identified_part(design: Design, keep: Bools) -> IdentifiedPart:
    """Take some rows for a fit with no penalty, although they may lack a regressor's level.

    Coefficients that they leave open take the values that minimise the summed variances, on all
    the rows, of the terms' contributions. So a level that they never show gets the mean effect of
    the other levels, whichever is the baseline.
    """
    part, terms = design.take(keep), np.array(design.schema.regressors.terms)
    k = len(terms)
    sums = zero_sums(part.within[0], part.moments, part.schema.names.roles)
    # With too few rows nothing is identified, and the fit says so.
    if not sums or len(part.rows) <= k:
        return IdentifiedPart(part, np.eye(k))
    kept, null = np.setdiff1d(np.arange(k), list(sums)), np.column_stack(list(sums.values()))
    whole = design.moments
    root = whiten(design.within[0], whole, design.schema.names.roles, True).roots[0]
    is_centred = find_constant(root, whole).any()
    square = whole.cov if is_centred else whole.moved(-whole.origin).second
    spread = np.where(terms[:, None] == terms, square[:k, :k], 0.0)
    to_full = np.eye(k) - null @ np.linalg.solve(null.T @ spread @ null, null.T @ spread)
    schema, rows = keeping_regressors(part.schema, kept), part.rows
    reduced = part.with_predictors(schema, rows.outcome, rows.regressors[:, kept])
    return IdentifiedPart(reduced, to_full[:, kept])


def coefficients_of(design: Design, variant: Variant, options: FitOptions) -> Floats:
    """Go from rows to the user's parameters."""
    asked = design.schema, options.reliability, options.debias
    if (regularizer := options.regularizer) is not None:
        penalised = penalised_problem_of(design, variant, regularizer)
        shift = shift_set(options.shifts, penalised.anchors, *asked)
        return solve_penalised(penalised, shift, regularizer).params
    problem = problem_of(design, variant, RowKeys())
    predictor, solved = solve(
        problem.projection, shift := shift_set(options.shifts, problem, *asked)
    )
    if not solved:
        raise NoMinimiserError(why_unsolved(problem, shift))
    return problem.params(predictor)


def without_folds(fit: Fit, folds: Ints, left_out: Bools) -> Floats:
    """Refit without each set of folds that a row of `left_out` marks. Fold -1 is always kept.

    Where they can, the refits add up the folds' moments and read no rows.
    """
    design, variant, options = verified(fit.design), fit.record.variant, fit.record.options
    kept = np.column_stack([~left_out, np.ones(len(left_out), dtype=bool)])
    quick = progress(_from_moments(fit, folds, kept), "Cross-fitting", len(kept))
    return np.array(
        [
            _from_rows(design, keep[folds], variant, options) if params is None else params
            for keep, params in zip(kept, quick, strict=True)
        ]
    )


def _from_rows(design: Design, keep: Bools, variant: Variant, options: FitOptions) -> Floats:
    if options.regularizer is not None:
        return coefficients_of(design.take(keep), variant, options)
    part = identified_part(design, keep)
    return part.to_full @ coefficients_of(part.design, variant, options)


def _from_moments(fit: Fit, folds: Ints, kept: Bools) -> Iterator[Floats | None]:
    design, record = verified(fit.design), fit.record
    rows, options = design.within[0], record.options
    assert isinstance(rows, Rows)

    def sums(moments: Callable[[Rows], Moments]) -> Callable[[Bools], Moments]:
        parts = [moments(rows.take(folds == fold)) for fold in (*range(kept.shape[1] - 1), -1)]
        stacks = [np.array([getattr(p, key) for p in parts]) for key in ("totals", "sums", "cross")]
        return lambda keep: Moments(0, parts[0].origin, *(np.tensordot(keep, x, 1) for x in stacks))

    if options.debias or len(record.names) > len(rows) + 1:
        yield from [None] * len(kept)
    elif options.regularizer is not None:
        whole = penalised_problem_of(design, record.variant, options.regularizer)
        assert isinstance(whole, TallProblem)
        shift = shift_set(options.shifts, whole.anchors, record.schema, options.reliability, False)
        for moments in map(sums(whole.moments), kept):
            part = replace(whole, projection=replace(whole.projection, moments=moments))
            yield solve_penalised(part, shift, options.regularizer).params
    else:
        problem, shift = fit.solution.problem, fit.solution.objective.shift
        total, step = sums(problem.basis.moments), max(1, 500_000 // problem.basis.width**2)
        for start in range(0, len(kept), step):
            stack = replace(problem.projection, moments=total(kept[start : start + step]))
            predictor, solved = solve(stack, shift)
            sound = solved & ~lacks_precision(stack, problem.projection)
            yield from (
                p if ok else None for p, ok in zip(problem.params(predictor), sound, strict=True)
            )
