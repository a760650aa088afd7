"""The record that stands for the fits to all the imputed tables, in summaries and predictions."""

import math
from collections.abc import Sequence
from dataclasses import astuple, replace
from typing import Any

import numpy as np

from anchorstats.covariance.bootstrap import Bootstrap
from anchorstats.estimates.remarks import over_imputations
from anchorstats.estimates.rubin import Variances, combine_coefficients, combine_risks, typical
from anchorstats.fitting.fit import Fit
from anchorstats.fitting.imputed.sameness import IDENTICAL, are_identical
from anchorstats.fitting.options import FitOptions
from anchorstats.fitting.record import Deviances, FitRecord, ShiftContext


def combined_record(fits: Sequence[Fit]) -> FitRecord:
    """Combine the estimates by Rubin's rules, and average the numbers that only describe a fit."""
    records = [fit.record for fit in fits]
    first = records[0]
    doubts = over_imputations([record.doubts for record in records])
    if are_identical(records):
        doubts.append(IDENTICAL)
    deviances = [astuple(record.deviances) for record in records if record.deviances is not None]
    penalties = [record.penalty[0] for record in records]
    penalty_errors = [record.penalty[1] for record in records]
    penalty_se = Variances.of(penalties, penalty_errors, df=math.inf).se
    return replace(
        first,
        imputations=len(fits),
        options=_with_symmetric_intervals(first.options),
        coefficients=combine_coefficients([record.coefficients for record in records]),
        risk=combine_risks([record.risk for record in records]),
        training=combine_risks([record.training for record in records]),
        rsquared=_mean([record.rsquared for record in records]),
        penalty=(_mean(penalties), float(penalty_se)),
        effects=_mean([record.effects for record in records]),
        null_vector=_mean([record.null_vector for record in records]),
        proxy_strength=_mean([record.proxy_strength for record in records]),
        score_reliabilities=_mean([record.score_reliabilities for record in records]),
        disagreement=_mean([record.disagreement for record in records]),
        deviances=Deviances(*_mean(deviances)) if deviances else None,
        is_binary=all(record.is_binary for record in records),
        context=None,
        scale=None,
        prior=None,
        doubts=tuple(doubts),
    )


def with_context(record: FitRecord, fits: Sequence[Fit]) -> FitRecord:
    """Add the risk of least squares. The worst shift is left out, as each table has its own."""
    contexts = [fit.full_record().context or ShiftContext() for fit in fits]
    risks = [context.ols_risk for context in contexts if context.ols_risk is not None]
    ols_risk = typical(risks) if len(risks) == len(fits) else None
    return replace(record, context=ShiftContext(ols_risk=ols_risk))


def _with_symmetric_intervals(options: FitOptions) -> FitOptions:
    """Rubin's rules take only the errors from a bootstrap, so a summary must name no quantiles."""
    if not isinstance(options.covariance, Bootstrap):
        return options
    return replace(options, covariance=replace(options.covariance, interval="normal"))


def _mean(values: Sequence[Any]) -> Any:
    """Average numbers or arrays. What a fit does not have, such as fixed effects, stays None."""
    if any(value is None for value in values):
        return None
    mean = np.mean(values, axis=0)
    return mean if mean.ndim else float(mean)
