"""The numbers and sentences that a reader of `to_dict()`, such as R, cannot derive for itself."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from anchorstats.report import summary
from anchorstats.report.recipe import recipe

if TYPE_CHECKING:
    from anchorstats.results import AnchorResults


def digest(results: "AnchorResults") -> dict[str, Any]:
    """Collect a fit as the summary shows it, with its values by row if it holds the rows."""
    coefficients, design = results._coefficients, results.model._held
    report = {
        "estimator": results.estimator,
        "title": summary.title(results),
        "description": results._schema.description,
        "lam": results.lam,
        "facts": [list(fact) for fact in summary.facts(results)],
        "notes": summary.notes(results),
        "risk_label": summary.risk_label(results.lam is None),
        "names": results.model.exog_names,
        "params": coefficients.params,
        "bse": coefficients.se(),
        "cov": coefficients.cov,
        "conf_int": coefficients.limits(0.05),
        "bca": None,
        "recipe": recipe(results._schema),
    }
    if coefficients.influence_values is not None:
        report["bca"] = np.hstack(coefficients.bca_constants(np.eye(len(coefficients.params))))
    if design is not None and design.given is not None:
        if not design.index.equals(pd.RangeIndex(len(design.given))):
            report["row_names"] = [str(label) for label in design.index]
        report["fitted"] = results._fitted()[0]
        report["influence"] = results._fit.influence()
    return report
