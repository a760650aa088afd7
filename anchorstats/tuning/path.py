"""Fits along a grid of lambdas, or of reliabilities."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from anchorstats.checks import check_reliability
from anchorstats.data.design import Design
from anchorstats.errors import GridWarning, OptionError, quoted, warn
from anchorstats.estimates.risk import is_estimate, risk_row
from anchorstats.fitting.agreement import warn_of_disagreement
from anchorstats.fitting.cautions import about_risk, about_solution, warn_of
from anchorstats.fitting.column_checks import check_roles, least_reliability
from anchorstats.fitting.fit import Fit, verified
from anchorstats.fitting.options import FitOptions, Variant
from anchorstats.fitting.solution import (
    largest_lam,
    problem_of,
    shift_set,
    solve_all,
)
from anchorstats.guarantee.residuals import Residuals, warn_of_unequal_noise
from anchorstats.linear.inference.risks import estimated_risk
from anchorstats.linear.objective import Objective

# Where the grid of reliabilities starts if the data allow any at all.
LEAST_RELIABILITY = 0.05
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
        It assumes equal noise at all values of the anchor.
    largest_lam : float
        The lambda past which the objective has no minimiser, or infinity.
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
        risks = self.risk.set_index("lam")[["training_mse", "value"]]
        table = pd.concat([wide, risks.rename(columns={"value": "worst_case_mse"})], axis=1)
        return table.to_string(float_format="{:.4g}".format)


def fit_path(
    design: Design, variant: Variant, options: FitOptions, lams: list[float], alpha: float
) -> Path:
    """Fit each lambda that has a minimiser, and give each kind of warning once."""
    problem, schema = problem_of(design, variant, options.covariance.row_keys), design.schema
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
    coefficients, risks, failed = [], [], []
    for lam, solution in zip(kept, solutions, strict=True):
        found, risk = solution.coefficients, solution.risk
        failed += [risk] * (not is_estimate(risk))
        columns = [schema.regressors.names, found.params, found.se(), *found.limits(alpha).T]
        coefficients += [(lam, *row) for row in zip(*columns, strict=True)]
        fitted = {"training_mse": solution.unshifted.plug_in, "penalty": solution.penalty[0]}
        risks.append({"lam": lam, **fitted, **risk_row(risk, alpha), "doubtful": risk.doubtful})
    warn_of(*(about_solution(solution, schema) for solution in solutions), *map(about_risk, failed))
    warn_of_disagreement(solutions)
    largest = solutions[-1]
    residuals = Residuals(problem, largest.coefficients.params, schema, options.covariance)
    warn_of_unequal_noise(largest.risk, residuals, largest.objective.shift)
    names = ["lam", "term", "coef", "se", "conf_low", "conf_high"]
    terms = list(schema.regressors.names)
    spreads = pd.Series(np.sqrt(np.abs(problem.raw.cov.diagonal()[: len(terms)])), terms)
    return Path(
        pd.DataFrame(coefficients, columns=names), pd.DataFrame(risks), limit, alpha, spreads
    )


def terms_to_plot(path: Path, terms: Sequence[str] | None) -> list[str]:
    """Check the chosen terms, or choose the slopes that move by the most standard errors."""
    groups = path.coefficients.groupby("term", sort=False)
    known = list(groups.groups)
    if terms is not None:
        chosen = [terms] if isinstance(terms, str) else list(terms)
        if unknown := [term for term in chosen if term not in known]:
            raise OptionError(f"The path has no term {quoted(unknown)}. It has {quoted(known)}.")
        return chosen
    moves = (groups["coef"].max() - groups["coef"].min()) / groups["se"].first()
    slopes = moves.drop(["Intercept", "(Intercept)", "const"], errors="ignore")
    most = (slopes if len(slopes) else moves).nlargest(MOST_LINES)
    return [term for term in moves.index if term in most]


def sensitivity(fit: Fit, reliabilities: Any, alpha: float) -> pd.DataFrame:
    """Refit for each reliability, and estimate the given fit's risk there too."""
    options, schema = fit.record.options, fit.record.schema
    if fit.record.estimator != "PAR":
        raise OptionError(
            "`sensitivity` is for `ProxyAnchorRegression` fitted with `lam`: one noisy proxy, and "
            "no observed anchor or target."
        )
    if options.lam is None or options.lam < 0:
        raise OptionError("`sensitivity` needs a fit with a `lam` of zero or more.")
    verified(fit.design)
    fitted, inference = fit.solution.objective, fit.solution.inference
    if reliabilities is None:
        least = least_reliability(fitted.problem)
        reliabilities = np.geomspace(least if least > 1e-8 else LEAST_RELIABILITY, 1, 21)
    grid = sorted({check_reliability(share) for share in np.ravel(reliabilities).tolist()})
    if not grid:
        raise OptionError("`reliabilities` is empty.")
    asked = [replace(options, reliability=share) for share in grid]
    refits = solve_all(fitted.problem, schema, asked)
    own = [Objective(fitted.problem, refit.objective.shift, fitted.predictor) for refit in refits]
    risks = [refit.risk for refit in refits]
    warn_of(*map(about_risk, risks))
    table = pd.DataFrame(
        {
            "reliability": share,
            "proxy_lam": options.lam / share,
            **risk_row(risk, alpha),
            **{
                f"fitted_{key}": x
                for key, x in risk_row(estimated_risk(inference, objective), alpha).items()
            },
        }
        for share, risk, objective in zip(grid, risks, own, strict=True)
    )
    names = [f"{term} (coef)" if term in table else term for term in fit.record.names]
    params = [fitted.problem.params(refit.objective.predictor) for refit in refits]
    return table.join(pd.DataFrame(params, columns=names))
