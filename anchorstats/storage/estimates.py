"""The part "estimate" of a record: the numbers that a fit found."""

import dataclasses
import math

from anchorstats.covariance.sampling_error import Dependence
from anchorstats.data.schema import Schema
from anchorstats.estimates.coefficients import Coefficients
from anchorstats.estimates.risk import Risk, corrected
from anchorstats.fitting.options import FitOptions, Variant
from anchorstats.fitting.record import Deviances, FitRecord, ShiftContext
from anchorstats.storage.records import Record, fields

RISK = ("value", "se", "plug_in", "doubtful", "reciprocals", "df", "note", "nested")
DEVIANCES = ("deviance", "null_deviance", "pearson_chi2")
_NUMBERS = ("nobs", "df_resid", "centred", "rsquared", "penalty", "dropped", "effects")
_COEFFICIENTS = ("params", "df", "use_t", "interval", "draws", "influence_values")
# These belong to the coefficients too, but are saved beside them, where format 1 had them.
_FAULTS = ("failed", "repaired")


def write_estimate(record: FitRecord) -> Record:
    coefficients = record.coefficients
    deviances = record.deviances
    return {
        **fields(record, _NUMBERS),
        **fields(coefficients, _FAULTS),
        **dataclasses.asdict(record.dependence),
        "coefficients": {**fields(coefficients, _COEFFICIENTS), "root": coefficients.known_root},
        "converged": record.converged,
        "doubts": record.doubts,
        "deviances": None if deviances is None else fields(deviances, DEVIANCES),
        "is_binary": record.is_binary,
        "null_vector": record.null_vector,
        "context": None if record.context is None else dataclasses.asdict(record.context),
        "risk": fields(record.risk, RISK),
        "training": fields(record.training, RISK),
        "proxies": {
            "strength": record.proxy_strength,
            "shared": record.shared_anchors,
            "rank": record.variant.rank,
            "reliability": record.score_reliabilities,
            "disagreement": record.disagreement,
        },
    }


def read_estimate(
    saved: Record, *, variant: Variant, schema: Schema, options: FitOptions
) -> FitRecord:
    """Join the numbers to what was asked. A field that is read with `get` came after format 1."""
    proxies = saved["proxies"]
    context = saved.get("context")
    deviances = saved.get("deviances")
    return FitRecord(
        variant=variant,
        schema=schema,
        options=options,
        coefficients=_read_coefficients(saved),
        risk=_read_risk(saved["risk"]),
        training=_read_risk(saved["training"]),
        dependence=_read_dependence(saved),
        proxy_strength=proxies["strength"],
        shared_anchors=proxies["shared"],
        score_reliabilities=proxies.get("reliability"),
        disagreement=proxies.get("disagreement"),
        context=None if context is None else ShiftContext(**context),
        null_vector=saved.get("null_vector"),
        converged=saved.get("converged", True),
        doubts=saved.get("doubts", ()),
        deviances=None if deviances is None else Deviances(**deviances),
        is_binary=saved.get("is_binary", False),
        **fields(saved, _NUMBERS),
    )


def _read_coefficients(estimate: Record) -> Coefficients:
    saved = estimate["coefficients"]
    return Coefficients(
        known_root=saved["root"],
        is_wishart=estimate.get("is_wishart", False),
        design_df=estimate["df"] if estimate.get("n_units") else None,
        **fields(saved, _COEFFICIENTS),
        **fields(estimate, _FAULTS),
    )


def _read_dependence(estimate: Record) -> Dependence:
    """Older formats lack some of its fields, which then keep their defaults."""
    present = [field.name for field in dataclasses.fields(Dependence) if field.name in estimate]
    return Dependence(**fields(estimate, present))


def _read_risk(saved: Record) -> Risk:
    risk = Risk(**saved)
    # An adapted fit has NaN for its risks.
    if min(risk.value, risk.plug_in) > 0 or math.isnan(risk.value):
        return risk
    # Format 1 may hold a corrected value that is not positive, which is no estimate of an MSE.
    uncorrected = corrected(plug_in=risk.plug_in, value=risk.value, se=risk.se)
    return dataclasses.replace(uncorrected, note=risk.note)
