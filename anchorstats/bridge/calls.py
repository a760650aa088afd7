"""The one entry point for R, and the calls behind it."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from anchorstats.bridge import inputs, wire
from anchorstats.bridge.inputs import EncodedJudge, Spec
from anchorstats.bridge.messages import condition
from anchorstats.compare import compare_risk, risk_curves
from anchorstats.data import memory
from anchorstats.data.values import used_levels
from anchorstats.errors import AnchorStatsWarning
from anchorstats.fitting.judging import Judge
from anchorstats.inference.options import check_alpha
from anchorstats.inference.risk import Risk
from anchorstats.models import MODELS
from anchorstats.report.side_by_side import summary_table
from anchorstats.results import AnchorResults, summon
from anchorstats.storage.record import RISK
from anchorstats.storage.schemas import fields
from anchorstats.tuning.grid import DEFAULT_LAMS, grid_of
from anchorstats.tuning.path import terms_to_plot, trace_path


def call(name: str, request: Spec) -> dict[str, Any]:
    """Carry out a call. Errors and warnings come back as data, for R to signal as its own."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AnchorStatsWarning)
        try:
            reply = {"value": wire.pack(_CALLS[name](request))}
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


def _fit(request: Spec) -> Any:
    design = inputs.design(request["design"])
    options = dict(request["options"])
    options["cov_kwds"] = {**(options["cov_kwds"] or {}), **inputs.labels(request)}
    model = MODELS[request["model"]]._of(design.schema, design)
    return model.fit(target=inputs.target(request.get("target"), design), **options)._record()


def _fits(request: Spec) -> list[AnchorResults]:
    return [wire.unpack_fit(fit, request.get("runs_formula", False)) for fit in request["fits"]]


def _judged(request: Spec) -> tuple[list[AnchorResults], Judge, Any]:
    """Read the fits, their judge, and the target."""
    fits, on = _fits(request), request["on"]
    if on.get("table"):
        judge = summon(fits, inputs.frame(on["table"]), inputs.labels(on))[1]
    else:
        encoded = {id(f._schema): e for f, e in zip(fits, on["encoded"], strict=True) if e}
        if on.get("design"):
            design = inputs.design(on["design"], held_out=True)
            judge = EncodedJudge(design, is_table=True, encoded=encoded)
        else:
            other = wire.unpack_fit(on["fit"], False) if on.get("fit") else fits[-1]
            asked = other._request
            judge = EncodedJudge(
                other.model._design, asked.reliability, asked.debias, encoded=encoded
            )
    return fits, judge, inputs.target(request.get("target"), judge.design)


def _risk(request: Spec) -> Any:
    (fit,), on, target = _judged(request)
    if not request["shift"]:
        return _plain_risk(fit.mse(on=on))
    if target is not None:
        return _plain_risk(fit.risk_under(target, on=on))
    return _plain_risk(fit.worst_case_risk(request.get("lam"), on=on))


def _curves(request: Spec) -> Any:
    fits, on, _ = _judged(request)
    lams = request.get("lams")
    if lams is None and request["default_grid"]:
        lams = DEFAULT_LAMS
    return _plain_frame(risk_curves(_named(request, fits), lams, on, None, request["alpha"]))


def _compare(request: Spec) -> Any:
    (a, b), on, target = _judged(request)
    found = compare_risk(a, b, request.get("lam"), target=target, shift=request["shift"], on=on)
    return {
        **fields(found, ("value", "se", "pvalue", "judged_by")),
        "first": _plain_risk(found.first),
        "second": _plain_risk(found.second),
    }


def _table(request: Spec) -> Any:
    fits, on, target = _judged(request)
    table = summary_table(
        _named(request, fits), request.get("lam"), target=target, alpha=request["alpha"], on=on
    )
    shown = {"text": table.as_text(), "latex": table.as_latex(), "html": table.as_html()}
    return {**shown, "frame": _plain_frame(table.to_frame().reset_index(allow_duplicates=True))}


def _path(request: Spec) -> Any:
    fit, lams = _fits(request)[0], request.get("lams")
    grid = grid_of(lams)
    path = trace_path(fit._fit.study, fit._request, grid, check_alpha(request["alpha"]))
    return {
        "coefficients": _plain_frame(path.coefficients),
        "risk": _plain_frame(path.risk),
        "largest_lambda": path.largest_lam,
        "terms": terms_to_plot(path, None),
    }


def _cross_validate(request: Spec) -> Any:
    groups, model = inputs.frame(request["groups"]), _fits(request)[0].model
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
    fit = _fits(request)[0]
    return _plain_frame(fit.sensitivity(request.get("reliabilities"), alpha=request["alpha"]))


def _invariance(request: Spec) -> Any:
    return fields(_fits(request)[0].invariance_test(), ("statistic", "df", "pvalue"))


def _named(request: Spec, fits: list[AnchorResults]) -> Any:
    return dict(zip(request["names"], fits, strict=True)) if request.get("names") else fits


def _plain_risk(risk: Risk) -> Any:
    return fields(risk, RISK)


def _plain_frame(frame: pd.DataFrame) -> Any:
    columns = [c.to_numpy() if c.dtype.kind in "if" else c.tolist() for _, c in frame.items()]
    return {"names": [str(name) for name in frame.columns], "columns": columns}


_CALLS: dict[str, Callable[[Spec], Any]] = {
    "check": _check,
    "fit": _fit,
    "risk": _risk,
    "curves": _curves,
    "compare": _compare,
    "table": _table,
    "path": _path,
    "cross_validate": _cross_validate,
    "sensitivity": _sensitivity,
    "invariance": _invariance,
}
