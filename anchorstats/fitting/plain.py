"""Fits with no regularizer, which have standard errors."""

from anchorstats.data.design import Design
from anchorstats.fitting.agreement import disagreement, warn_of_disagreement
from anchorstats.fitting.cautions import about_solution, warn_of
from anchorstats.fitting.column_checks import check_roles
from anchorstats.fitting.options import FitOptions, Variant
from anchorstats.fitting.record import FitRecord
from anchorstats.fitting.solution import Solution, problem_of, solve_all


def fit_plain(design: Design, variant: Variant, options: FitOptions) -> tuple[FitRecord, Solution]:
    """Check the design's columns, solve, and give every warning that applies."""
    schema = design.schema
    problem = problem_of(design, variant, options.covariance.row_keys)
    proxies = check_roles(problem, schema, variant.is_noisy)
    (solution,) = solve_all(problem, schema, [options])

    params = solution.coefficients.params
    effects = problem.fixed_effects
    outcome_square = problem.raw_square[len(params), len(params)]
    record = FitRecord(
        variant=variant,
        schema=schema,
        options=options,
        coefficients=solution.coefficients,
        risk=solution.risk,
        training=solution.inference.risk(solution.unshifted),
        nobs=problem.n,
        df_resid=problem.n - problem.n_parameters,
        centred=problem.projection.centred,
        rsquared=float(1 - solution.unshifted.plug_in / outcome_square),
        penalty=solution.penalty,
        dropped=dict(design.dropped),
        dependence=solution.inference.error.dependence,
        effects=None if effects is None else effects.effects(params),
        null_vector=None if effects is None else effects.null_vector,
        proxy_strength=proxies.strength,
        shared_anchors=proxies.shared,
        score_reliabilities=problem.projection.reliabilities,
        disagreement=disagreement(problem),
    )
    warn_of(about_solution(solution, schema))
    warn_of_disagreement([solution])
    return record, solution
