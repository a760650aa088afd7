"""How a one-proxy fit's conclusions depend on the proxy's unknown reliability."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from anchorstats.errors import OptionError
from anchorstats.fitting.cautions import warn_about_risks
from anchorstats.fitting.diagnostics import least_reliability
from anchorstats.fitting.fit import Fit, fit_all
from anchorstats.fitting.judging import Hearing
from anchorstats.inference.options import check_reliability
from anchorstats.inference.risk import risk_row

# Where the grid starts if the data allow any reliability at all.
FALLBACK = 0.05


def sensitivity(fit: Fit, reliabilities: Any, alpha: float) -> pd.DataFrame:
    """Refit for each reliability, and judge the given fit there too."""
    lam = fit.request.lam
    if lam is None or lam < 0:
        raise OptionError("`sensitivity` needs a fit with a `lam` of zero or more.")
    if reliabilities is None:
        least = least_reliability(fit.view.problem)
        reliabilities = np.geomspace(least if least > 1e-8 else FALLBACK, 1, 21)
    grid = sorted({check_reliability(share) for share in np.ravel(reliabilities).tolist()})
    if not grid:
        raise OptionError("`reliabilities` is empty.")
    refits = fit_all(fit.study, [replace(fit.request, reliability=share) for share in grid])
    hearing = Hearing(fit.study, fit.ruler, fit.view.predictor, fit)
    views = [replace(hearing, ruler=refit.ruler).view(lam) for refit in refits]
    own = hearing.answer(views)
    risks = [refit.answer.risk(refit.view) for refit in refits]
    warn_about_risks(risks)
    table = pd.DataFrame(
        {
            "reliability": share,
            "proxy_lam": lam / share,
            **risk_row(risk, alpha),
            **{f"fitted_{name}": x for name, x in risk_row(own.risk(view), alpha).items()},
        }
        for share, risk, view in zip(grid, risks, views, strict=True)
    )
    terms = fit.study.design.schema.regressors.names
    names = [f"{term} (coef)" if term in table else term for term in terms]
    return table.join(pd.DataFrame([refit.params for refit in refits], columns=names))
