"""A fit's coefficients on part of its rows, with no inference."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from anchorstats.core.groups import lacks_precision
from anchorstats.core.moments import Moments
from anchorstats.core.penalised import TallProblem
from anchorstats.core.rows import Bools, Floats, Ints, Labels, Rows
from anchorstats.core.solve import solve
from anchorstats.data.design import Design
from anchorstats.errors import NoMinimiserError
from anchorstats.estimation.fit import Fit, verified
from anchorstats.estimation.options import Family, FitOptions
from anchorstats.estimation.regularized import penalised_problem_of, solve_penalised
from anchorstats.estimation.solution import problem_of, shift_set, why_unsolved


def coefficients_of(design: Design, family: Family, options: FitOptions) -> Floats:
    """Go from rows to the user's parameters."""
    asked = design.schema, options.reliability, options.debias
    if (penalty := options.penalty) is not None:
        penalised = penalised_problem_of(design, family, penalty)
        shift = shift_set(options.shifts, penalised.anchors, *asked)
        return solve_penalised(penalised, shift, penalty).params
    problem = problem_of(design, family, Labels())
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
    design, family, options = verified(fit.design), fit.record.family, fit.record.options
    kept = np.column_stack([~left_out, np.ones(len(left_out), dtype=bool)])
    quick = _from_moments(fit, folds, kept)
    return np.array(
        [
            coefficients_of(design.take(keep[folds]), family, options) if params is None else params
            for keep, params in zip(kept, quick, strict=True)
        ]
    )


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
    elif options.penalty is not None:
        whole = penalised_problem_of(design, record.family, options.penalty)
        assert isinstance(whole, TallProblem)
        shift = shift_set(options.shifts, whole.anchors, record.schema, options.reliability, False)
        for moments in map(sums(whole.moments), kept):
            part = replace(whole, projection=replace(whole.projection, moments=moments))
            yield solve_penalised(part, shift, options.penalty).params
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
