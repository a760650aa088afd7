"""The one entry point for R."""

from collections.abc import Callable

from anchorstats.errors import withholding_warnings
from anchorstats.interop.bridge import (
    fitting,
    imputations,
    levels,
    new_sites,
    questions,
    risks,
    rows,
    validating,
    wire,
)
from anchorstats.interop.bridge.messages import GLOSSARY, condition
from anchorstats.interop.bridge.wire import Reply, Spec

CALLS: dict[str, Callable[[Spec], object]] = {
    "check": levels.choose_levels,
    "rows": rows.choose_rows,
    "demean": fitting.demeaned,
    "fit": fitting.fit_model,
    "reweigh": fitting.refit_resample,
    "risk": risks.risk,
    "curves": risks.curves,
    "compare": risks.compare,
    "table": risks.table,
    "risk_of": risks.risk_of,
    "path": questions.path,
    "cross_validate": questions.cross_validate,
    "sensitivity": questions.sensitivity,
    "invariance": questions.invariance_test,
    "proxy_test": questions.proxy_test,
    "variance_test": questions.variance_test,
    "worst_shift": questions.worst_shift,
    "lam_for": questions.lam_for,
    "backtest": questions.backtest,
    "validate": validating.validate_fit,
    "adapt": new_sites.adapt,
    "remove_data": new_sites.remove_data,
    "combine": imputations.combine,
    "combined_test": imputations.joint_test,
    "table_groups": imputations.table_groups,
    "combined_risk": imputations.risk,
    "combined_curves": imputations.curves,
    "combined_compare": imputations.compare,
    "combined_table": imputations.table,
}
# In these, `groups` is an argument in R too. Elsewhere it means the clusters.
CALLS_WITH_GROUPS = ("validate", "adapt", "cross_validate", "backtest")


def call(name: str, request: Spec) -> Reply:
    """Carry out a call. Errors and warnings come back as data, for R to signal as its own."""
    glossary = GLOSSARY
    if name in CALLS_WITH_GROUPS:
        glossary = GLOSSARY | {"groups": "groups"}
    reply: Reply = {}
    with withholding_warnings() as warnings:
        try:
            answer = CALLS[name](request)
            reply["value"] = wire.pack(answer, held=request.get("held", ()))
        except Exception as error:
            reply["error"] = condition(error, glossary)
    reply["warnings"] = [condition(warning, glossary) for warning in warnings]
    return reply
