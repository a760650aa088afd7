"""A fit as R's constructor takes it: the saved record, with a report in R's words."""

from collections.abc import Sequence
from dataclasses import replace

from anchorstats.estimates.risk import Risk
from anchorstats.fitting.cautions import about_risk
from anchorstats.fitting.fit import Fit
from anchorstats.interop.bridge.messages import in_r
from anchorstats.storage.fits import write_with_report
from anchorstats.storage.records import Record


def for_r(fit: Fit, with_recipe: bool = True) -> Record:
    """Add what R must be able to say with no Python at hand."""
    saved = write_with_report(fit, with_recipe)
    record = fit.record
    saved["report"] |= {
        "notes": [in_r(note) for note in saved["report"]["notes"]],
        "risk_note": in_r(record.risk.note),
        "risk_warnings": {
            "risk": _warning(record.risk),
            "training_risk": _warning(record.training),
        },
        "least_squares": record.least_squares,
    }
    return saved


def _warning(risk: Risk) -> str:
    return " ".join(in_r(str(warning)) for warning in about_risk(risk))


def with_level_names(fit: Fit, names: Sequence[str]) -> Fit:
    """Call the worst level by R's name. Python sees only dummies, and the baseline has none."""
    context = fit.record.context
    if not names or context is None or context.worst_level is None:
        return fit
    context = replace(context, worst_level=level_in_r(fit, names)[context.worst_level])
    return replace(fit, record=replace(fit.record, context=context))


def level_in_r(fit: Fit, names: Sequence[str]) -> dict[str, str]:
    """Pair Python's names of the anchor's levels with R's, which come in the same order."""
    return dict(zip(fit.residuals.level_names or (), names, strict=True))
