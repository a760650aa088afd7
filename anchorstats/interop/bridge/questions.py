"""The calls that ask about one fit: its choice of lambda, its shifts and its assumptions."""

from anchorstats.checks import check_alpha, check_lams
from anchorstats.fitting.fit import Fit, verified
from anchorstats.guarantee.worst_shift import WITHIN_LEVELS, WorstLevels
from anchorstats.interop.bridge.inputs import read_groups
from anchorstats.interop.bridge.messages import in_r
from anchorstats.interop.bridge.replies import plain_frame, plain_table
from anchorstats.interop.bridge.reports import level_in_r
from anchorstats.interop.bridge.targets import target_in
from anchorstats.interop.bridge.wire import Reply, Spec, fit_in
from anchorstats.results import results_of
from anchorstats.storage.records import fields
from anchorstats.tuning.path import fit_path, terms_to_plot


def path(request: Spec) -> Reply:
    fit = fit_in(request)
    lams = check_lams(request.get("lams"))
    alpha = check_alpha(request["alpha"])
    found = fit_path(verified(fit.design), fit.record.variant, fit.record.options, lams, alpha)
    return {
        "coefficients": plain_frame(found.coefficients),
        "risk": plain_frame(found.risk),
        "largest_lambda": found.largest_lam,
        "terms": terms_to_plot(found, None),
    }


def cross_validate(request: Spec) -> Reply:
    fit = fit_in(request)
    groups = read_groups(request, verified(fit.design))
    options = {"debias": fit.record.options.debias, "reliability": _stated_reliability(fit)}
    options.update(request["options"])
    model = results_of(fit).model
    found = model.cross_validate(groups, request.get("lams"), request["score"], **options)
    return {
        **fields(found, ("best_lam", "best_alpha", "lam_1se", "at_upper_edge", "description")),
        "scores": plain_frame(found.scores),
        "group_mse": found.group_mse.to_numpy(),
        "groups": [str(group) for group in found.folds.index],
        "folds": found.folds.to_numpy(),
        "text": repr(found),
    }


def sensitivity(request: Spec) -> Reply:
    results = results_of(fit_in(request))
    return plain_frame(results.sensitivity(request.get("reliabilities"), alpha=request["alpha"]))


def invariance_test(request: Spec) -> Reply:
    test = results_of(fit_in(request)).invariance_test()
    return fields(test, ("statistic", "df", "pvalue"))


def proxy_test(request: Spec) -> Reply:
    test = results_of(fit_in(request)).proxy_test()
    return fields(test, ("statistic", "df", "pvalue", "disagreement"))


def variance_test(request: Spec) -> Reply:
    test = results_of(fit_in(request)).variance_test()
    return fields(test, ("statistic", "df", "pvalue", "change"))


def worst_shift(request: Spec) -> Reply:
    fit = fit_in(request)
    found = results_of(fit).worst_shift(request.get("lam"))
    reply: Reply
    if isinstance(found, WorstLevels):
        reply = _worst_levels(found, fit, request["level_names"])
    else:
        reply = {"table": plain_table(found.table, "column"), "mean": found.mean, "cov": found.cov}
    return {**reply, "heading": found.heading, "note": in_r(found.note)}


def _worst_levels(found: WorstLevels, fit: Fit, names_in_r: list[str]) -> Reply:
    levels = found.table
    if names_in_r:
        levels = levels.rename(index=level_in_r(fit, names_in_r))
    reply = {"table": plain_table(levels, "level"), **fields(found, ("growth", "reweighted_mse"))}
    if found.moves is not None:
        reply["moves"] = plain_table(found.moves, "column")
        reply["moves_heading"] = WITHIN_LEVELS
    return reply


def lam_for(request: Spec) -> float:
    fit = fit_in(request)
    target = target_in(request, fit.record.schema)
    return float(results_of(fit).model.lam_for(target, reliability=_stated_reliability(fit)))


def backtest(request: Spec) -> Reply:
    fit = fit_in(request)
    found = results_of(fit).backtest(read_groups(request, verified(fit.design)))
    return {"table": plain_table(found.table.astype(float), "group"), "verdict": found.verdict}


def _stated_reliability(fit: Fit) -> float | None:
    """Give None for the default of 1, since only a model with one proxy takes a reliability."""
    reliability = fit.record.options.reliability
    return None if reliability == 1 else reliability
