"""A fit as R's constructor takes it: the saved record, with a report in R's words."""

from collections.abc import Sequence
from dataclasses import replace

from anchorstats.data.families import observed_outcome
from anchorstats.estimates.risk import Risk
from anchorstats.fitting.cautions import about_risk
from anchorstats.fitting.fit import Fit
from anchorstats.fitting.record import Deviances
from anchorstats.glm.families import FAMILIES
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
    if record.schema.has_offset:
        saved["report"] |= _about_offset(fit)
    if record.deviances is not None:
        saved["report"]["glm"] = _about_family(fit, record.deviances)
    return saved


def _about_offset(fit: Fit) -> Record:
    """Name the columns that a prediction reads, and give the offset of any rows that are held."""
    schema = fit.record.schema
    extras = {"offset": schema.offset, "exposure": schema.exposure}
    names = {role: extra.name for role, extra in extras.items() if extra is not None}
    about: Record = {"offset_columns": names}
    if fit.design is not None and fit.design.in_memory:
        about["offset"] = fit.design.rows.offset
        about["observed_outcome"] = observed_outcome(schema.family, fit.design.rows)
    return about


def _about_family(fit: Fit, deviances: Deviances) -> Record:
    family = FAMILIES[fit.record.schema.family]
    has_rows = fit.design is not None and fit.design.in_memory
    return {
        "family": family.name,
        "ratio_name": family.ratio_name,
        "deviance": deviances.deviance,
        "null_deviance": deviances.null_deviance,
        "linear_predictors": fit.linear_predictor() if has_rows else None,
    }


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
