"""Fits with a ridge, lasso or elastic-net regularizer, which have no standard errors."""

from dataclasses import replace
from functools import partial

import numpy as np

from anchorstats.checks import check_flag, is_number
from anchorstats.covariance.sampling_error import Dependence
from anchorstats.data.design import Design
from anchorstats.data.schema import Schema
from anchorstats.errors import (
    ConvergenceWarning,
    DataError,
    NoMinimiserError,
    OptionError,
    shown,
    warn,
)
from anchorstats.estimates.coefficients import Coefficients
from anchorstats.estimates.risk import Risk
from anchorstats.fitting.cautions import about_target, warn_of
from anchorstats.fitting.column_checks import ProxyFacts, check_roles
from anchorstats.fitting.options import FitOptions, Variant
from anchorstats.fitting.record import FitRecord
from anchorstats.fitting.solution import fitted_shift, problem_of
from anchorstats.linear.penalised.elastic_net import ElasticNet
from anchorstats.linear.penalised.problems import (
    PenalisedSolution,
    TallProblem,
    WideProblem,
    penalised_problem,
)
from anchorstats.linear.problem import Problem, prepare
from anchorstats.linear.projections.cross import CrossProjection
from anchorstats.linear.regressors import find_constant
from anchorstats.linear.shifts import Shift
from anchorstats.numerics.arrays import Floats, Ints, is_constant
from anchorstats.numerics.keys import RowKeys
from anchorstats.numerics.moments import raw_moments
from anchorstats.numerics.rows import Job, Rows, run
from anchorstats.numerics.whitening import whiten

# Copies of a column agree on any rows, so about this many are enough to find the candidates.
ROWS_FOR_COPIES = 500
# Two columns are candidates if their squared correlation is within rounding of one.
COPY_R_SQUARED = 1 - 1e-10
CONSTANT_IS_A_SUM = (
    "The regressors add up to a constant but have no constant column, so no intercept can be left "
    "free of the penalty. Add one."
)


def parse_regularizer(alpha: float, l1_ratio: float, standardize: bool) -> ElasticNet:
    if not is_number(alpha) or not 0 <= alpha < np.inf:
        raise OptionError(
            f"The penalty `alpha` must be a number of zero or more, not {shown(alpha)}."
        )
    if not is_number(l1_ratio) or not 0 <= l1_ratio <= 1:
        raise OptionError(f"`l1_ratio` must be from 0 (ridge) to 1 (lasso), not {shown(l1_ratio)}.")
    return ElasticNet(float(alpha), float(l1_ratio), check_flag("standardize", standardize))


def penalised_problem_of(
    design: Design, variant: Variant, regularizer: ElasticNet
) -> TallProblem | WideProblem:
    """Choose working coordinates for the proxies alone, and then read the regressors."""
    constant = constant_column(design)
    if constant.any():
        anchors, _ = with_few_regressors(design, variant, kept=np.flatnonzero(constant))
    else:
        constant = constant_sum(design)
        no_columns = np.zeros(0, np.int64)
        anchors, _ = with_few_regressors(design, variant, no_columns, centred=bool(constant.any()))
    return penalised_problem(design.within[0], anchors, constant, regularizer)


def solve_penalised(
    problem: TallProblem | WideProblem, shift: Shift, regularizer: ElasticNet
) -> PenalisedSolution:
    """Solve, and say so if there is no minimiser or it was not reached."""
    found = problem.solve(shift, regularizer)
    if found is None:
        tall = problem if isinstance(problem, TallProblem) else problem.components
        if not shift.form(tall.projection).supported:
            raise NoMinimiserError("The `target` has anchor values that these rows never show.")
        remedy = "Use a `lam` nearer to zero, or a `target` with more variance."
        if problem.anchors.projection.is_indefinite:
            remedy = (
                "With two proxies the estimated penalty can be negative, and with many regressors "
                "it nearly always is. Use `PooledProxyAnchorRegression`."
            )
        raise NoMinimiserError(f"The penalised objective is not convex. {remedy}")
    if not found.converged:
        warn(
            f"Coordinate descent did not converge at `alpha` = {regularizer.alpha:g}, so the "
            "coefficients are not the minimiser. Raise `alpha`, or lower `l1_ratio` or `lam`.",
            ConvergenceWarning,
        )
    return found


def penalised_params(
    problem: TallProblem | WideProblem, schema: Schema, options: FitOptions
) -> Floats:
    """Give the user's parameters under the options' regularizer."""
    assert options.regularizer is not None
    shift = fitted_shift(options, problem.anchors, schema)
    return solve_penalised(problem, shift, options.regularizer).params


def check_penalised(design: Design, variant: Variant) -> ProxyFacts:
    """Check the columns' roles, among the few regressors that may also play another."""
    suspects = np.union1d(np.flatnonzero(constant_column(design)), _copies_of_other_roles(design))
    problem, schema = with_few_regressors(design, variant, suspects)
    return check_roles(problem, schema, variant.is_noisy)


def fit_penalised(design: Design, variant: Variant, options: FitOptions) -> FitRecord:
    """Check the design's columns, and solve with the options' regularizer."""
    regularizer = options.regularizer
    assert regularizer is not None
    problem = penalised_problem_of(design, variant, regularizer)
    proxies = check_penalised(design, variant)
    if regularizer.alpha and isinstance(problem, TallProblem) and problem.constant_is_a_sum:
        raise DataError(CONSTANT_IS_A_SUM)
    anchors = problem.anchors
    found = solve_penalised(problem, fitted_shift(options, anchors, design.schema), regularizer)
    warn_of(about_target(options.shifts))

    _, effects = design.within
    df_resid = anchors.n - len(found.params) - anchors.n_absorbed
    outcome_column = len(anchors.constant)
    return FitRecord(
        variant=variant,
        schema=design.schema,
        options=options,
        coefficients=Coefficients(found.params, known_root=None, df=df_resid, use_t=False),
        risk=Risk(found.risk, se=np.nan, plug_in=found.risk),
        training=Risk(found.mse, se=np.nan, plug_in=found.mse),
        nobs=anchors.n,
        df_resid=df_resid,
        centred=anchors.projection.centred,
        rsquared=float(1 - found.mse / anchors.raw_square[outcome_column, outcome_column]),
        penalty=(np.nan, np.nan),
        dropped=dict(design.dropped),
        dependence=Dependence(),
        effects=None if effects is None else effects.effects(found.params),
        null_vector=None if effects is None else effects.null_vector,
        proxy_strength=proxies.strength,
        shared_anchors=proxies.shared,
        score_reliabilities=anchors.projection.reliabilities,
        converged=found.converged,
    )


def constant_column(design: Design) -> Floats:
    """Weight the first constant regressor to a column of ones. A fold's own do not count."""
    names = design.schema.regressors.names
    constant = np.zeros(len(names))
    rows = design.whole or design.source
    if not isinstance(rows, Rows):
        if names[0] == "Intercept":
            constant[0] = 1.0
    elif design.absorbed is None:
        X = rows.regressors
        # Three rows rule out nearly all columns, which spares reading them.
        candidates = (X[0] != 0) & is_constant(X[[0, len(X) // 2, -1]])
        for column in np.flatnonzero(candidates):
            if is_constant(X[:, column]):
                constant[column] = 1 / X[0, column]
                break
    return constant


def constant_sum(design: Design) -> Floats:
    """Weight several regressors to a column of ones, as `fit` would, or give zeros."""
    k = len(design.schema.regressors.names)
    rows = design.whole or design.source
    # As many columns as rows span a constant by chance.
    if design.absorbed is not None or (isinstance(rows, Rows) and k >= len(rows)):
        return np.zeros(k)
    raw = run(Job((rows,), raw_moments, splits=True))
    return find_constant(whiten(rows, raw, design.schema.names.roles, True).roots[0], raw)


def keeping_regressors(schema: Schema, kept: Ints) -> Schema:
    """Describe only these regressors, for rows that are already encoded."""
    described = schema.regressors
    names = tuple(described.names[i] for i in kept)
    terms = tuple(described.terms[i] for i in kept)
    return replace(schema, regressors=replace(described, names=names, terms=terms))


def with_few_regressors(
    design: Design, variant: Variant, kept: Ints, centred: bool | None = None
) -> tuple[Problem, Schema]:
    """Give the unpenalised problem that has only these regressors, and its schema."""
    source, effects = design.within
    schema = keeping_regressors(design.schema, kept)
    source = source.mapped(partial(_select, kept))
    raw = run(Job((source,), raw_moments))
    return prepare(source, raw, schema.names, variant.project, effects, centred=centred), schema


def _select(columns: Ints, rows: Rows) -> Rows:
    return replace(rows, regressors=rows.regressors[:, columns])


def _copies_of_other_roles(design: Design) -> Ints:
    """Find, for the outcome and each proxy, a regressor that has the same values."""
    rows = design.within[0]
    if not isinstance(rows, Rows):
        return np.zeros(0, np.int64)
    some = slice(None, None, len(rows) // ROWS_FOR_COPIES + 1)
    X = rows.regressors[some]
    others = np.hstack(rows.blocks[1:])[some]
    # Measuring from the first row takes out any constant difference between two columns.
    X = X - X[0]
    others = others - others[0]
    sizes = np.outer(np.einsum("ij,ij->j", X, X), np.einsum("ij,ij->j", others, others))
    copies = (X.T @ others) ** 2 > COPY_R_SQUARED * sizes
    return np.unique(copies.argmax(axis=0)[copies.any(axis=0)])


def problem_for_proxies(design: Design, variant: Variant) -> Problem:
    """Give a problem with only the regressors that it takes to find the proxies' signal."""
    constant = np.flatnonzero(constant_column(design))
    if variant.projection is CrossProjection or not len(constant):
        return problem_of(design, variant, RowKeys())
    return with_few_regressors(design, variant, constant)[0]
