"""The calls that ready a fit for a new site, and adapt it there."""

import numpy as np
import pandas as pd

from anchorstats.data.design import Design
from anchorstats.fitting.adapting.scaling import ready_to_travel
from anchorstats.fitting.adapting.teaching import with_taught_prior
from anchorstats.fitting.fit import Fit, verified
from anchorstats.interop.bridge.inputs import read_design, read_frame, read_groups
from anchorstats.interop.bridge.reports import for_r
from anchorstats.interop.bridge.wire import Spec, fit_in
from anchorstats.risk.labelled_rows import adapt_to, read_labelled
from anchorstats.storage.records import Record


def adapt(request: Spec) -> Record:
    fit = fit_in(request)
    if request.get("groups"):
        fit = with_taught_prior(fit, read_groups(request, verified(fit.design)))
    rows = request.get("rows")
    if rows:
        design = _read_rows(fit, rows)
        kept = design.positions
        labels = pd.Index(rows["names"])[kept]
        paired = np.asarray(rows["in_training"], np.int64)[kept]
        fit = adapt_to(fit, design, labels, paired)
    return for_r(fit, with_recipe=request["from_python"])


def _read_rows(fit: Fit, rows: Spec) -> Design:
    if rows.get("table"):
        # A fit from Python encodes a table itself.
        return read_labelled(fit, read_frame(rows["table"]))
    spec = {**rows["design"], "family": fit.record.schema.family}
    return read_design(spec, known=fit.record.schema.absorb, to_adapt=True)


def remove_data(request: Spec) -> Record:
    return for_r(ready_to_travel(fit_in(request)), with_recipe=request["from_python"])
