"""The part "report" of a record: what a summary shows. It is for others, and is never read back."""

import numpy as np
import pandas as pd

from anchorstats.fitting.fit import Fit
from anchorstats.report import wording
from anchorstats.report.facts import facts
from anchorstats.report.notes import notes
from anchorstats.report.recipe import recipe
from anchorstats.storage.records import Record

# The intervals are at the 95% level, as a summary's are by default.
ALPHA = 0.05


def write_report(fit: Fit, *, with_recipe: bool) -> Record:
    """Give the sentences and numbers. The recipe lets R predict without Python."""
    record = fit.full_record()
    coefficients = record.coefficients
    loss = record.schema.loss
    report: Record = {
        "estimator": record.estimator,
        "title": wording.title(record),
        "description": record.schema.description,
        "lam": record.options.lam,
        "facts": [list(fact) for fact in facts(record)],
        "notes": notes(record),
        "loss": loss,
        "training_label": wording.training_label(loss),
        "risk_label": wording.risk_label(loss, targeted=record.options.lam is None),
        "names": record.names,
        "params": coefficients.params,
        "bse": None,
        "cov": None,
        "conf_int": None,
        "bca": None,
        "recipe": recipe(record.schema) if with_recipe else None,
    }
    has_errors = record.options.regularizer is None
    if has_errors:
        report["bse"] = coefficients.se()
        report["cov"] = coefficients.cov
        report["conf_int"] = coefficients.limits(ALPHA)
    if coefficients.influence_values is not None:
        each_parameter = np.eye(len(coefficients.params))
        report["bca"] = np.hstack(coefficients.bca_constants(each_parameter))
    if fit.design is not None and fit.design.in_memory:
        index = fit.design.index
        if not index.equals(pd.RangeIndex(record.nobs)):
            report["row_names"] = [str(label) for label in index]
        report["fitted"] = fit.fitted_values()
        report["influence"] = fit.influence() if has_errors else None
    return report
