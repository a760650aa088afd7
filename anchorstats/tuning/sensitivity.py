"""Fits a one-proxy model along a grid of the reliabilities that its proxy might have."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from anchorstats.checks import check_reliability
from anchorstats.errors import OptionError
from anchorstats.estimates.risk import risk_row
from anchorstats.fitting.cautions import about_risk, warn_of
from anchorstats.fitting.column_checks import least_reliability
from anchorstats.fitting.fit import Fit, verified
from anchorstats.fitting.solution import (
    solve_all,
)
from anchorstats.linear.inference.risks import estimated_risk

# The default grid has so many points, from the least reliability that the data allow to one.
POINTS = 21
# A least reliability under `NO_BOUND` is zero but for rounding. The grid then starts here.
LEAST_RELIABILITY = 0.05
NO_BOUND = 1e-8


def sensitivity(fit: Fit, reliabilities: ArrayLike | None, alpha: float) -> pd.DataFrame:
    """Refit for each reliability, and estimate the given fit's risk there too."""
    fit.record.schema.check_linear("`sensitivity`", "Fit again for each `reliability`.")
    options = fit.record.options
    if fit.record.estimator != "PAR":
        raise OptionError(
            "`sensitivity` is for `ProxyAnchorRegression` fitted with `lam`: one noisy proxy, and "
            "no observed anchor or target."
        )
    if options.lam is None or options.lam < 0:
        raise OptionError("`sensitivity` needs a fit with a `lam` of zero or more.")
    verified(fit.design)
    fitted = fit.solution.objective
    if reliabilities is None:
        least = least_reliability(fitted.problem)
        start = least if least > NO_BOUND else LEAST_RELIABILITY
        reliabilities = np.geomspace(start, 1, POINTS)
    grid = sorted({check_reliability(share) for share in np.ravel(reliabilities).tolist()})
    if not grid:
        raise OptionError("`reliabilities` is empty.")
    asked = [replace(options, reliability=share) for share in grid]
    refits = solve_all(fitted.problem, fit.record.schema, asked)
    warn_of(*(about_risk(refit.risk) for refit in refits))

    rows = []
    for share, refit in zip(grid, refits, strict=True):
        of_given_fit = estimated_risk(fit.solution.inference, fitted.over(refit.objective.shift))
        row = {"reliability": share, "proxy_lam": options.lam / share}
        row |= risk_row(refit.risk, alpha)
        row |= {f"fitted_{name}": value for name, value in risk_row(of_given_fit, alpha).items()}
        rows.append(row)
    table = pd.DataFrame(rows)
    names = [f"{term} (coef)" if term in table else term for term in fit.record.names]
    params = [fitted.problem.params(refit.objective.predictor) for refit in refits]
    return table.join(pd.DataFrame(params, columns=names))
