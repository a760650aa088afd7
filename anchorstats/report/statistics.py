"""The kinds of R² that other packages' tables tell apart."""

from typing import NamedTuple

import numpy as np

from anchorstats.fitting.fit import Fit, verified


class RSquared(NamedTuple):
    """Each is None where a fit does not have it.

    The fixed effects count towards `overall`. A fit with a family has only `pseudo`, which is the
    share of the deviance that it explains.
    """

    overall: float | None
    adjusted: float | None
    within: float | None = None
    adjusted_within: float | None = None
    pseudo: float | None = None


def r_squared(fit: Fit) -> RSquared:
    """Give a fit's R² of each kind. With fixed effects the overall ones need its rows."""
    record = fit.record
    if record.adaptation is not None:
        return RSquared(overall=None, adjusted=None)
    if not record.schema.is_linear:
        return RSquared(overall=None, adjusted=None, pseudo=record.rsquared)
    adjusted = record.adjusted(record.rsquared)
    if not record.schema.absorbed_names:
        return RSquared(overall=record.rsquared, adjusted=adjusted)
    # With fixed effects, the record's own R² is that within their levels.
    if fit.design is None:
        return RSquared(
            overall=None, adjusted=None, within=record.rsquared, adjusted_within=adjusted
        )
    rows = verified(fit.design).rows
    deviations = rows.outcome - np.average(rows.outcome, weights=rows.weights)
    variance = np.average(deviations**2, weights=rows.weights)
    overall = float(1 - record.training.plug_in / variance)
    return RSquared(
        overall=overall,
        adjusted=record.adjusted(overall, df_total=record.nobs - 1),
        within=record.rsquared,
        adjusted_within=adjusted,
    )
