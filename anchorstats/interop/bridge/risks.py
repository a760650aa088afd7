"""The calls that estimate, tabulate and compare risks."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from anchorstats.checks import DEFAULT_LAMS, check_lam
from anchorstats.compare import (
    Fits,
    compare_risk,
    difference_curves,
    name_fits,
    risk_curves,
    summary_table,
)
from anchorstats.data.targets import read_target
from anchorstats.estimates.risk import Risk, RiskDifference, disagreement
from anchorstats.fitting.fit import verified
from anchorstats.fitting.options import check_one_set
from anchorstats.interop.bridge.judges import Judging, read_judging
from anchorstats.interop.bridge.messages import in_r
from anchorstats.interop.bridge.replies import plain_difference, plain_frame, plain_risk
from anchorstats.interop.bridge.targets import target_in
from anchorstats.interop.bridge.wire import Reply, Spec, fit_in
from anchorstats.results import Results, fit_of, results_of
from anchorstats.risk.absorbed_effects import differ_in_effects
from anchorstats.risk.evaluation import EncodedSets
from anchorstats.risk.judging import risk_of_predictions

if TYPE_CHECKING:
    from anchorstats.report.summary import SummaryTable


def risk(request: Spec) -> Reply:
    return plain_risk(measured(request))


def measured(request: Spec) -> Risk:
    judging = read_judging(request)
    (results,) = judging.fits
    if not request["shift"]:
        measure = results.mean_deviance if request.get("loss") == "deviance" else results.mse
        return measure(**judging.rows)
    if judging.target is not None:
        return results.risk_under(judging.target, **judging.rows)
    return results.worst_case_risk(request.get("lam"), **judging.rows)


def curves(request: Spec) -> Reply:
    judging = read_judging(request)
    fits = with_names(request, judging.fits)
    lams = request.get("lams")
    if lams is None and request["default_grid"]:
        lams = DEFAULT_LAMS
    if request.get("difference"):
        return plain_frame(_differences(fits, lams, judging, alpha=request["alpha"]))
    return plain_frame(risk_curves(fits, lams, alpha=request["alpha"], **judging.rows))


def _differences(
    fits: Fits, lams: ArrayLike | None, judging: Judging, alpha: float
) -> pd.DataFrame:
    """Take the fits in pairs with OLS, since the rows that R has encoded are each for one fit."""
    named = {name: results_of(fit) for name, fit in name_fits(fits).items()}
    base = next((name for name, results in named.items() if results.lam == 0), None)
    on = judging.rows["on"]
    # Python needs no help with a table, and words the error if there is nothing to compare.
    if not isinstance(on, EncodedSets) or base is None or len(named) < 2:
        return difference_curves(fits, lams, alpha=alpha, **judging.rows)

    sets = dict(zip(named, on, strict=True))
    others = [name for name in named if name != base]
    by_fit = {}
    # The fit with the largest lambda goes first, and sets the default grid.
    for name in sorted(others, key=lambda name: named[name].lam or 0, reverse=True):
        pair = {base: named[base], name: named[name]}
        rows = {**judging.rows, "on": EncodedSets([sets[base], sets[name]])}
        by_fit[name] = difference_curves(pair, lams, alpha=alpha, **rows)
        lams = by_fit[name]["lam"].tolist()
    return pd.concat([by_fit[name] for name in others])


def compare(request: Spec) -> Reply:
    judging = read_judging(request)
    first, second = judging.fits
    difference = compare_risk(
        first,
        second,
        lam=request.get("lam"),
        target=judging.target,
        shift=request["shift"],
        **judging.rows,
    )
    return comparison_for_r(difference)


def comparison_for_r(difference: RiskDifference) -> Reply:
    return {
        **plain_difference(difference),
        "plain": None if difference.plain is None else plain_difference(difference.plain),
        "disagreement": disagreement(difference),
    }


def table(request: Spec) -> Reply:
    judging = read_judging(request)
    rows = judging.rows
    has_other_rows = any(request["on"].get(source) for source in ("table", "fit", "design"))
    # Such fits share no set of shifts. With no `on`, the table sets them side by side unjudged.
    if not has_other_rows and differ_in_effects([fit_of(results) for results in judging.fits]):
        rows = {**rows, "on": None}
    layout = request.get("layout") or {}
    found = summary_table(
        with_names(request, judging.fits),
        lam=request.get("lam"),
        target=judging.target,
        shift=request["shift"],
        alpha=request["alpha"],
        **rows,
        **layout,
    )
    return table_for_r(found)


def table_for_r(found: "SummaryTable") -> Reply:
    found.notes = [in_r(note) for note in found.notes]
    return {
        "text": found.as_text(),
        "latex": found.as_latex(),
        "html": found.as_html(),
        "frame": plain_frame(found.to_frame().reset_index(allow_duplicates=True)),
    }


def risk_of(request: Spec) -> Reply:
    """Judge another model's predictions, with a fit's rows and options."""
    fit = fit_in(request)
    schema = fit.record.schema
    lam = request.get("lam")
    target = target_in(request, schema)
    check_one_set(lam, target)
    options = fit.record.options
    if lam is not None:
        options = replace(options, shifts=check_lam(lam))
    elif target is not None:
        options = replace(options, shifts=read_target(target, schema))
    predictions = np.array(request["predictions"])
    found = risk_of_predictions(predictions, verified(fit.design), fit.record.variant, options)
    return plain_risk(found)


def with_names(request: Spec, fits: Sequence[Results]) -> Fits:
    if not request.get("names"):
        return fits
    return dict(zip(request["names"], fits, strict=True))
