"""Fits along a grid of lambdas."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from anchorstats.data.design import Design
from anchorstats.errors import GridWarning, NoMinimiserError, OptionError, quoted, warn
from anchorstats.estimates.risk import is_estimate, risk_row
from anchorstats.fitting.agreement import warn_of_disagreement
from anchorstats.fitting.cautions import about_risk, about_solution, warn_of
from anchorstats.fitting.column_checks import check_roles
from anchorstats.fitting.generalised.rows import GLMRows
from anchorstats.fitting.generalised.solution import GLMSolution, solve, with_errors
from anchorstats.fitting.options import FitOptions, Variant
from anchorstats.fitting.solution import (
    Solution,
    largest_lam,
    problem_of,
    shift_set,
    solve_all,
)
from anchorstats.glm.estimator import Fitted
from anchorstats.guarantee.residuals import Residuals, warn_of_unequal_noise

# More lines than this are hard to tell apart in a plot.
MOST_LINES = 6


@dataclass(frozen=True, eq=False, repr=False)
class Path:
    """The fits for a grid of lambdas.

    Parameters
    ----------
    coefficients : DataFrame
        A row for each lambda and term: `lam`, `term`, `coef`, `se`, `conf_low`, `conf_high`.
    risk : DataFrame
        A row for each lambda: `lam`, `training_mse`, `penalty`, and that fit's worst-case risk
        over its own set as `value`, `se`, `conf_low`, `conf_high`, `plug_in` and `doubtful`.
        It assumes equal noise at all values of the anchor. With a `family`, the second column is
        `training_deviance`.
    largest_lam : float
        The lambda past which the objective has no minimiser, or infinity. With a `family`, it is
        the last of the grid that has one, or infinity if all do.
    alpha : float
        One less the intervals' level.
    spreads : Series
        The standard deviation of each term's regressor.

    Examples
    --------
    >>> from anchorstats import AnchorRegression
    >>> from statsmodels.datasets import randhie
    >>> data = randhie.load_pandas().data
    >>> model = AnchorRegression.from_formula("np.log1p(mdvis) ~ idp + hlthp | disea", data)
    >>> model.path([0, 5])
         Intercept     idp  hlthp  training_mse  worst_case_mse
    lam
    0.0     0.9947 -0.1518 0.4587        0.6914          0.6915
    5.0     0.9763 -0.1355  1.401        0.7045          0.8571
    """

    coefficients: pd.DataFrame
    risk: pd.DataFrame
    largest_lam: float
    alpha: float
    spreads: pd.Series

    def __repr__(self) -> str:
        wide = self.coefficients.pivot(index="lam", columns="term", values="coef")
        wide = wide[self.coefficients["term"].unique()].rename_axis(columns=None)
        loss = "mse" if "training_mse" in self.risk else "deviance"
        risks = self.risk.set_index("lam")[[f"training_{loss}", "value"]]
        table = pd.concat([wide, risks.rename(columns={"value": f"worst_case_{loss}"})], axis=1)
        return table.to_string(float_format="{:.4g}".format)


def fit_path(
    design: Design, variant: Variant, options: FitOptions, lams: list[float], alpha: float
) -> Path:
    """Fit each lambda that has a minimiser, and give each kind of warning once."""
    schema = design.schema
    if not schema.is_linear:
        return _generalised_path(design, variant, options, lams, alpha)
    problem = problem_of(design, variant, options.covariance.row_keys)
    check_roles(problem, schema, variant.is_noisy)
    ball = shift_set(0.0, problem, schema, options.reliability, options.debias)
    limit = largest_lam(problem, ball)
    # If no lambda is left, fitting the first raises the error that explains why.
    kept = [lam for lam in lams if lam <= limit] or lams[:1]
    asked = [replace(options, shifts=lam) for lam in kept]
    solutions = solve_all(problem, schema, asked)
    if len(kept) < len(lams):
        warn(
            f"The path stops at `lam` = {kept[-1]:g}: above {limit:g} the objective is not convex "
            "and has no minimiser. Estimates near that limit are unstable.",
            GridWarning,
        )
    of_solutions = [about_solution(solution, schema) for solution in solutions]
    of_risks = [about_risk(each.risk) for each in solutions if not is_estimate(each.risk)]
    warn_of(*of_solutions, *of_risks)
    warn_of_disagreement(solutions)
    largest = solutions[-1]
    residuals = Residuals(problem, largest.coefficients.params, schema, options.covariance)
    warn_of_unequal_noise(largest.risk, residuals, largest.objective.shift)

    terms = list(schema.regressors.names)
    variances = problem.raw.cov.diagonal()[: len(terms)]
    return Path(
        coefficients=_coefficient_table(solutions, terms, alpha),
        risk=pd.DataFrame([_risk_row(solution, alpha) for solution in solutions]),
        largest_lam=limit,
        alpha=alpha,
        spreads=pd.Series(np.sqrt(np.abs(variances)), index=terms),
    )


def _generalised_path(
    design: Design, variant: Variant, options: FitOptions, lams: list[float], alpha: float
) -> Path:
    """Start each fit at the one before, and stop at the first that has no minimiser."""
    rows = GLMRows.to_fit(design, variant, options.covariance.row_keys, net=None)
    check_roles(rows.linear, design.schema, variant.is_noisy)
    asked = [replace(options, shifts=lam) for lam in lams]
    fits: list[Fitted] = []
    limit = np.inf
    for each in asked:
        try:
            fits.append(solve(rows, each, fits[-1].anchored.theta if fits else None))
        except NoMinimiserError:
            if not fits:
                raise
            limit = lams[len(fits) - 1]
            warn(
                f"The path stops at `lam` = {limit:g}: at {each.lam:g} the objective has no "
                "minimiser. Estimates near that limit are unstable.",
                GridWarning,
            )
            break
    solutions = with_errors(rows, asked[: len(fits)], fits)
    warn_of(*(solution.cautions() for solution in solutions))
    terms = list(design.schema.regressors.names)
    return Path(
        coefficients=_coefficient_table(solutions, terms, alpha),
        risk=pd.DataFrame([_risk_row(solution, alpha) for solution in solutions]),
        largest_lam=limit,
        alpha=alpha,
        spreads=pd.Series(rows.problem.coordinates.spreads, index=terms),
    )


def _coefficient_table(
    solutions: Sequence[Solution | GLMSolution], terms: list[str], alpha: float
) -> pd.DataFrame:
    rows = []
    for solution in solutions:
        found = solution.coefficients
        low, high = found.limits(alpha).T
        for row in zip(terms, found.params, found.se(), low, high, strict=True):
            rows.append((solution.options.lam, *row))
    return pd.DataFrame(rows, columns=["lam", "term", "coef", "se", "conf_low", "conf_high"])


def _risk_row(solution: Solution | GLMSolution, alpha: float) -> dict[str, float | None]:
    if isinstance(solution, Solution):
        training = {"training_mse": solution.unshifted.plug_in}
    else:
        training = {"training_deviance": solution.training.plug_in}
    penalty, _ = solution.penalty
    return {
        "lam": solution.options.lam,
        **training,
        "penalty": penalty,
        **risk_row(solution.risk, alpha),
        "doubtful": solution.risk.doubtful,
    }


def terms_to_plot(path: Path, terms: Sequence[str] | None) -> list[str]:
    """Check the chosen terms, or choose the slopes that move by the most standard errors."""
    groups = path.coefficients.groupby("term", sort=False)
    known = list(groups.groups)
    if terms is not None:
        chosen = [terms] if isinstance(terms, str) else list(terms)
        unknown = [term for term in chosen if term not in known]
        if unknown:
            raise OptionError(f"The path has no term {quoted(unknown)}. It has {quoted(known)}.")
        return chosen
    moves = (groups["coef"].max() - groups["coef"].min()) / groups["se"].first()
    slopes = moves.drop(["Intercept", "(Intercept)", "const"], errors="ignore")
    most = (slopes if len(slopes) else moves).nlargest(MOST_LINES)
    return [term for term in moves.index if term in most]
