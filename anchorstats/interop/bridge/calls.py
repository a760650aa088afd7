"""The one entry point for R, and the calls behind it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from anchorstats.checks import DEFAULT_LAMS, check_alpha, check_count, check_lam, check_lams
from anchorstats.compare import (
    compare_risk,
    difference_curves,
    name_fits,
    risk_curves,
    summary_table,
)
from anchorstats.covariance.hc import HC0
from anchorstats.data.targets import read_target
from anchorstats.errors import AnchorStatsError, OptionError, ResamplingError, withholding_warnings
from anchorstats.estimates.risk import Risk, RiskDifference, disagreement
from anchorstats.fitting.fit import Fit, verified
from anchorstats.fitting.options import VARIANTS, check_one_set
from anchorstats.fitting.solution import problem_of, solve_all
from anchorstats.guarantee.worst_shift import WITHIN_LEVELS, WorstLevels
from anchorstats.interop.bridge import inputs, wire
from anchorstats.interop.bridge.cells import with_crossed_effects
from anchorstats.interop.bridge.inputs import Spec
from anchorstats.interop.bridge.levels import choose_levels
from anchorstats.interop.bridge.messages import GLOSSARY, condition, in_r
from anchorstats.interop.bridge.reports import for_r, level_in_r, with_level_names
from anchorstats.results import AnchorResults, fit_of, results_of
from anchorstats.risk.absorbed_effects import differ_in_effects
from anchorstats.risk.evaluation import EncodedSets
from anchorstats.risk.judging import risk_of_predictions
from anchorstats.specification import model_of
from anchorstats.storage.estimates import RISK
from anchorstats.storage.records import fields
from anchorstats.tuning.path import fit_path, terms_to_plot


def call(name: str, request: Spec) -> dict[str, Any]:
    """Carry out a call. Errors and warnings come back as data, for R to signal as its own."""
    glossary = GLOSSARY
    if name in ("cross_validate", "backtest"):
        # Here `groups` is R's own argument, and not the clusters.
        glossary = GLOSSARY | {"groups": "groups"}
    with withholding_warnings() as given:
        try:
            reply = {"value": wire.pack(_CALLS[name](request), request.get("held", ()))}
        except Exception as error:
            reply = {"error": condition(error, glossary)}
    return {**reply, "warnings": [condition(warning, glossary) for warning in given]}


def _rows(request: Spec) -> Any:
    keep, dropped, losses = inputs.chosen_rows(request)
    return {
        "keep": keep,
        "dropped": [list(item) for item in dropped.items()],
        "lost_levels": [list(lost) for lost in losses.levels],
    }


def _fit(request: Spec) -> Any:
    design = inputs.design(request["design"])
    options = dict(request["options"])
    options["cov_kwds"] = {**(options["cov_kwds"] or {}), **inputs.labels(request)}
    variant = VARIANTS[request["model"]]
    if request.get("rank") is not None:
        variant = replace(variant, rank=check_count("rank", request["rank"], 1))
    model = model_of(variant, design.schema, design)
    target = inputs.target(request.get("target"), design.schema)
    fit = model.fit_regularized if "alpha" in options else model.fit
    fitted = fit_of(fit(target=target, **options))
    fitted = with_level_names(fitted, request.get("level_names", ()))
    # R predicts from its own formula.
    return for_r(fitted, with_recipe=False)


def _fits(request: Spec) -> list[Fit]:
    return [wire.unpack_fit(fit, request.get("runs_formula", False)) for fit in request["fits"]]


def _judged(request: Spec) -> tuple[list[AnchorResults], dict[str, Any], Any]:
    """Read the fits, the arguments that say which rows measure their risks, and the target."""
    fits, on = list(map(with_crossed_effects, _fits(request))), request["on"]
    if on.get("table"):
        rows = {"on": inputs.frame(on["table"]), "cov_kwds": inputs.labels(on)}
        schema = fits[-1].record.schema
    else:
        other = with_crossed_effects(wire.unpack_fit(on["fit"], False)) if on.get("fit") else None
        rows = {"on": (sets := inputs.evaluation_sets(fits, on, other)), "cov_kwds": None}
        schema = sets[-1].design.schema
    if folding := request.get("folding"):
        # R draws a seed if it is given none, and stretches of time need none.
        in_time = fits[-1].record.options.covariance.is_serial
        seed = 0 if in_time and folding["is_drawn"] else folding["rng"]
        rows |= {"folds": folding["folds"], "rng": seed}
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
    tabulate = _differences if request.get("difference") else risk_curves
    return _plain_frame(tabulate(_named(request, fits), lams, alpha=request["alpha"], **rows))


def _differences(fits: Any, lams: Any, on: Any, **options: Any) -> pd.DataFrame:
    """Take the fits in pairs with OLS, since the rows that R has encoded are each for one fit."""
    named = {name: results_of(fit) for name, fit in name_fits(fits).items()}
    base = next((name for name, fit in named.items() if fit.lam == 0), None)
    if not isinstance(on, EncodedSets) or base is None or len(named) < 2:
        return difference_curves(fits, lams, on, **options)
    sets, curves = dict(zip(named, on, strict=True)), {}
    others = [name for name in named if name != base]
    # The fit with the largest lambda goes first, and sets the default grid.
    for name in sorted(others, key=lambda name: -(named[name].lam or 0)):
        pair, rows = {n: named[n] for n in (base, name)}, EncodedSets([sets[base], sets[name]])
        curves[name] = difference_curves(pair, lams, rows, **options)
        lams = curves[name]["lam"].tolist()
    return pd.concat([curves[name] for name in others])


def _compare(request: Spec) -> Any:
    (a, b), rows, target = _judged(request)
    found = compare_risk(a, b, request.get("lam"), target=target, shift=request["shift"], **rows)
    return {
        **_plain_difference(found),
        "plain": None if found.plain is None else _plain_difference(found.plain),
        "disagreement": disagreement(found),
    }


def _plain_difference(found: RiskDifference) -> Any:
    return {
        **fields(found, ("value", "se", "pvalue", "df")),
        "judged_by": in_r(found.judged_by),
        "first": _plain_risk(found.first),
        "second": _plain_risk(found.second),
    }


def _table(request: Spec) -> Any:
    fits, rows, target = _judged(request)
    on = request["on"]
    if not any(map(on.get, ("table", "fit", "design"))) and differ_in_effects([*map(fit_of, fits)]):
        rows["on"] = None
    options = rows | dict(request.get("layout") or {})
    table = summary_table(
        _named(request, fits), request.get("lam"), target=target, alpha=request["alpha"], **options
    )
    table.notes = [in_r(note) for note in table.notes]
    shown = {"text": table.as_text(), "latex": table.as_latex(), "html": table.as_html()}
    return {**shown, "frame": _plain_frame(table.to_frame().reset_index(allow_duplicates=True))}


def _path(request: Spec) -> Any:
    (fit,), grid, alpha = _fits(request), check_lams(request.get("lams")), request["alpha"]
    variant, options = fit.record.variant, fit.record.options
    path = fit_path(verified(fit.design), variant, options, grid, check_alpha(alpha))
    return {
        "coefficients": _plain_frame(path.coefficients),
        "risk": _plain_frame(path.risk),
        "largest_lambda": path.largest_lam,
        "terms": terms_to_plot(path, None),
    }


def _cross_validate(request: Spec) -> Any:
    (fit,), groups = _fits(request), inputs.frame(request["groups"])
    own = {"debias": fit.record.options.debias, "reliability": _stated_reliability(fit)}
    found = results_of(fit).model.cross_validate(
        groups, request.get("lams"), request["score"], **own | dict(request["options"])
    )
    return {
        **fields(found, ("best_lam", "best_alpha", "lam_1se", "at_upper_edge", "description")),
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


def _proxy_test(request: Spec) -> Any:
    found = results_of(*_fits(request)).proxy_test()
    return fields(found, ("statistic", "df", "pvalue", "disagreement"))


def _variance_test(request: Spec) -> Any:
    found = results_of(*_fits(request)).variance_test()
    return fields(found, ("statistic", "df", "pvalue", "change"))


def _worst_shift(request: Spec) -> Any:
    (fit,) = _fits(request)
    found = results_of(fit).worst_shift(request.get("lam"))
    text = {"heading": found.heading, "note": in_r(found.note)}
    if not isinstance(found, WorstLevels):
        table = _plain_table(found.table, "column")
        return {"table": table, "mean": found.mean, "cov": found.cov, **text}
    levels = found.table
    if names := request["level_names"]:
        levels = levels.rename(index=level_in_r(fit, names))
    reply = {"table": _plain_table(levels, "level"), **fields(found, ("growth", "reweighted_mse"))}
    if found.moves is not None:
        reply |= {"moves": _plain_table(found.moves, "column"), "moves_heading": WITHIN_LEVELS}
    return reply | text


def _lam_for(request: Spec) -> Any:
    (fit,) = _fits(request)
    target = inputs.target(request["target"], fit.record.schema)
    return float(results_of(fit).model.lam_for(target, reliability=_stated_reliability(fit)))


def _stated_reliability(fit: Fit) -> float | None:
    reliability = fit.record.options.reliability
    return None if reliability == 1 else reliability


def _backtest(request: Spec) -> Any:
    found = results_of(*_fits(request)).backtest(inputs.frame(request["groups"]))
    return {"table": _plain_table(found.table.astype(float), "group"), "verdict": found.verdict}


def _risk_of(request: Spec) -> Any:
    (fit,), lam = _fits(request), request.get("lam")
    schema, options = fit.record.schema, fit.record.options
    target = inputs.target(request.get("target"), schema)
    check_one_set(lam, target)
    if lam is not None:
        options = replace(options, shifts=check_lam(lam))
    elif target is not None:
        options = replace(options, shifts=read_target(target, schema))
    predictions, design = np.array(request["predictions"]), verified(fit.design)
    return _plain_risk(risk_of_predictions(predictions, design, fit.record.variant, options))


def _reweigh(request: Spec) -> Any:
    """Give the coefficients when each row counts so many times, as in one resample."""
    (fit,), counts = _fits(request), np.asarray(request["counts"])
    if fit.record.options.debias:
        raise OptionError("`debias` does not go with the bootstrap or the jackknife.")
    design = verified(fit.design)
    rows = replace(design.rows, weights=design.rows.row_weights * counts)
    design = replace(design, source=rows).take(counts > 0)
    options = replace(fit.record.options, covariance=HC0())
    try:
        problem = problem_of(design, fit.record.variant, options.covariance.row_keys)
        return solve_all(problem, design.schema, [options])[0].coefficients.params
    except AnchorStatsError as error:
        raise ResamplingError(f"A resample cannot be fitted. {error}") from error


def _named(request: Spec, fits: list[AnchorResults]) -> Any:
    return dict(zip(request["names"], fits, strict=True)) if request.get("names") else fits


def _plain_risk(risk: Risk) -> Any:
    return fields(risk, RISK) | {"note": in_r(risk.note)}


def _plain_frame(frame: pd.DataFrame) -> Any:
    columns = [c.to_numpy() if c.dtype.kind in "if" else c.tolist() for _, c in frame.items()]
    return {"names": [str(name) for name in frame.columns], "columns": columns}


def _plain_table(table: pd.DataFrame, first: str) -> Any:
    """Give a frame whose first column holds the rows' labels as text."""
    return _plain_frame(table.set_axis(pd.Index(map(str, table.index), name=first)).reset_index())


_CALLS: dict[str, Callable[[Spec], Any]] = {
    "check": choose_levels,
    "rows": _rows,
    "demean": inputs.demeaned,
    "fit": _fit,
    "risk": _risk,
    "curves": _curves,
    "compare": _compare,
    "table": _table,
    "path": _path,
    "cross_validate": _cross_validate,
    "sensitivity": _sensitivity,
    "invariance": _invariance,
    "proxy_test": _proxy_test,
    "variance_test": _variance_test,
    "worst_shift": _worst_shift,
    "lam_for": _lam_for,
    "backtest": _backtest,
    "risk_of": _risk_of,
    "reweigh": _reweigh,
}
