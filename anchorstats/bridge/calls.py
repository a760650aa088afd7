"""The one entry point for R, and the calls behind it."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from anchorstats.bridge import inputs, wire
from anchorstats.bridge.inputs import Spec
from anchorstats.bridge.messages import condition
from anchorstats.checks import DEFAULT_LAMS, check_alpha, check_lams
from anchorstats.compare import compare_risk, risk_curves, summary_table
from anchorstats.core.risk import Risk
from anchorstats.covariance.hc import HC0
from anchorstats.data import memory
from anchorstats.data.values import used_levels
from anchorstats.errors import AnchorStatsError, AnchorStatsWarning, OptionError, ResamplingError
from anchorstats.estimation.fit import Fit, verified
from anchorstats.estimation.options import FAMILIES
from anchorstats.estimation.path import fit_path, terms_to_plot
from anchorstats.estimation.solution import problem_of, solve_all
from anchorstats.results import AnchorResults, fit_of, results_of
from anchorstats.specification import model_of
from anchorstats.storage.record import RISK, write_with_report
from anchorstats.storage.schemas import fields


def call(name: str, request: Spec) -> dict[str, Any]:
    """Carry out a call. Errors and warnings come back as data, for R to signal as its own."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AnchorStatsWarning)
        try:
            reply = {"value": wire.pack(_CALLS[name](request), request.get("held", ()))}
        except Exception as error:
            reply = {"error": condition(error)}
    raised = [w.message for w in caught if isinstance(w.message, AnchorStatsWarning)]
    return {**reply, "warnings": [condition(warning) for warning in raised]}


def _check(request: Spec) -> None:
    """Check factors and sizes, before R builds a matrix from them."""
    for name, levels, counts, declared in request["factors"]:
        used_levels(name, levels, np.asarray(counts, np.int64), declared)
    for terms, widths, n, is_regressors in request["parts"]:
        memory.check_widths(dict(zip(terms, map(int, widths), strict=True)), int(n), is_regressors)


def _rows(request: Spec) -> Any:
    keep, dropped = inputs.chosen_rows(request)
    return {"keep": keep, "dropped": [list(item) for item in dropped.items()]}


def _fit(request: Spec) -> Any:
    design = inputs.design(request["design"])
    options = dict(request["options"])
    options["cov_kwds"] = {**(options["cov_kwds"] or {}), **inputs.labels(request)}
    model = model_of(FAMILIES[request["model"]], design.schema, design)
    target = inputs.target(request.get("target"), design.schema)
    return write_with_report(fit_of(model.fit(target=target, **options)))


def _fits(request: Spec) -> list[Fit]:
    return [wire.unpack_fit(fit, request.get("runs_formula", False)) for fit in request["fits"]]


def _judged(request: Spec) -> tuple[list[AnchorResults], dict[str, Any], Any]:
    """Read the fits, the arguments that say which rows measure their risks, and the target."""
    fits, on = _fits(request), request["on"]
    if on.get("table"):
        rows = {"on": inputs.frame(on["table"]), "cov_kwds": inputs.labels(on)}
        schema = fits[-1].record.schema
    else:
        other = wire.unpack_fit(on["fit"], False) if on.get("fit") else None
        rows = {"on": (sets := inputs.evaluation_sets(fits, on, other)), "cov_kwds": None}
        schema = sets[-1].design.schema
    return list(map(results_of, fits)), rows, inputs.target(request.get("target"), schema)


def _risk(request: Spec) -> Any:
    (fit,), rows, target = _judged(request)
    if not request["shift"]:
        return _plain_risk(fit.mse(**rows))
    if target is not None:
        return _plain_risk(fit.risk_under(target, **rows))
    return _plain_risk(fit.worst_case_risk(request.get("lam"), **rows))


def _curves(request: Spec) -> Any:
    fits, rows, _ = _judged(request)
    lams = request.get("lams")
    if lams is None and request["default_grid"]:
        lams = DEFAULT_LAMS
    return _plain_frame(risk_curves(_named(request, fits), lams, alpha=request["alpha"], **rows))


def _compare(request: Spec) -> Any:
    (a, b), rows, target = _judged(request)
    found = compare_risk(a, b, request.get("lam"), target=target, shift=request["shift"], **rows)
    return {
        **fields(found, ("value", "se", "pvalue", "judged_by")),
        "first": _plain_risk(found.first),
        "second": _plain_risk(found.second),
    }


def _table(request: Spec) -> Any:
    fits, rows, target = _judged(request)
    table = summary_table(
        _named(request, fits), request.get("lam"), target=target, alpha=request["alpha"], **rows
    )
    shown = {"text": table.as_text(), "latex": table.as_latex(), "html": table.as_html()}
    return {**shown, "frame": _plain_frame(table.to_frame().reset_index(allow_duplicates=True))}


def _path(request: Spec) -> Any:
    (fit,), grid, alpha = _fits(request), check_lams(request.get("lams")), request["alpha"]
    family, options = fit.record.family, fit.record.options
    path = fit_path(verified(fit.design), family, options, grid, check_alpha(alpha))
    return {
        "coefficients": _plain_frame(path.coefficients),
        "risk": _plain_frame(path.risk),
        "largest_lambda": path.largest_lam,
        "terms": terms_to_plot(path, None),
    }


def _cross_validate(request: Spec) -> Any:
    groups, model = inputs.frame(request["groups"]), results_of(*_fits(request)).model
    found = model.cross_validate(
        groups, request.get("lams"), request["score"], folds=request.get("folds")
    )
    return {
        **fields(found, ("best_lam", "lam_1se", "at_upper_edge", "description")),
        "scores": _plain_frame(found.scores),
        "group_mse": found.group_mse.to_numpy(),
        "groups": [str(group) for group in found.folds.index],
        "folds": found.folds.to_numpy(),
        "text": repr(found),
    }


def _sensitivity(request: Spec) -> Any:
    fit = results_of(*_fits(request))
    return _plain_frame(fit.sensitivity(request.get("reliabilities"), alpha=request["alpha"]))


def _invariance(request: Spec) -> Any:
    return fields(results_of(*_fits(request)).invariance_test(), ("statistic", "df", "pvalue"))


def _reweigh(request: Spec) -> Any:
    """Give the coefficients when each row counts so many times, as in one resample."""
    (fit,), counts = _fits(request), np.asarray(request["counts"])
    if fit.record.options.debias:
        raise OptionError("`debias` does not go with the bootstrap or the jackknife.")
    design = verified(fit.design)
    rows = replace(design.rows, weights=design.rows.row_weights * counts)
    design = replace(design, source=rows).take(counts > 0)
    if design.absorbed is not None:
        design = replace(design, absorbed=np.unique(design.absorbed, return_inverse=True)[1])
    options = replace(fit.record.options, covariance=HC0())
    try:
        problem = problem_of(design, fit.record.family, options.covariance.labels)
        return solve_all(problem, design.schema, [options], True)[0].coefficients.params
    except AnchorStatsError as error:
        raise ResamplingError(f"A resample cannot be fitted. {error}") from error


def _named(request: Spec, fits: list[AnchorResults]) -> Any:
    return dict(zip(request["names"], fits, strict=True)) if request.get("names") else fits


def _plain_risk(risk: Risk) -> Any:
    return fields(risk, (*RISK, "note"))


def _plain_frame(frame: pd.DataFrame) -> Any:
    columns = [c.to_numpy() if c.dtype.kind in "if" else c.tolist() for _, c in frame.items()]
    return {"names": [str(name) for name in frame.columns], "columns": columns}


_CALLS: dict[str, Callable[[Spec], Any]] = {
    "check": _check,
    "rows": _rows,
    "fit": _fit,
    "risk": _risk,
    "curves": _curves,
    "compare": _compare,
    "table": _table,
    "path": _path,
    "cross_validate": _cross_validate,
    "sensitivity": _sensitivity,
    "invariance": _invariance,
    "reweigh": _reweigh,
}
