"""The kinds of R² that other packages' tables tell apart."""

from typing import NamedTuple

import numpy as np

from anchorstats.estimation.fit import Fit, verified


class RSquared(NamedTuple):
    """Each is None where a fit does not have it. The fixed effects count towards `overall`."""

    overall: float | None
    adjusted: float | None
    within: float | None = None
    adjusted_within: float | None = None


def r_squared(fit: Fit) -> RSquared:
    """Give a fit's R² of each kind. With fixed effects the overall ones need its rows."""
    record = fit.record

    def adjusted(share: float | None, df_total: int) -> float | None:
        if share is None or record.options.penalty is not None:
            return None
        return 1 - (1 - share) * df_total / record.df_resid

    slopes = len(record.names) - record.centred
    own = record.rsquared, adjusted(record.rsquared, record.df_resid + slopes)
    if not record.schema.absorbed_names:
        return RSquared(*own)
    overall = None
    if fit.design is not None:
        rows = verified(fit.design).rows
        deviations = rows.outcome - np.average(rows.outcome, weights=rows.weights)
        variance = np.average(deviations**2, weights=rows.weights)
        overall = float(1 - record.training.plug_in / variance)
    return RSquared(overall, adjusted(overall, record.nobs - 1), *own)
