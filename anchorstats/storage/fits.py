"""A fit as a versioned record. Field names here are part of the file format."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from anchorstats.covariance import COVARIANCES
from anchorstats.covariance.base import Covariance
from anchorstats.covariance.sampling_error import Dependence
from anchorstats.data.design import Design, Inputs
from anchorstats.data.new_rows import read_part
from anchorstats.data.roles import ArrayRole, Role
from anchorstats.data.schema import Part, Schema
from anchorstats.data.table import Table
from anchorstats.data.targets import Target, TargetSample
from anchorstats.errors import AnchorStatsError, SavedFileError
from anchorstats.estimates.coefficients import Coefficients
from anchorstats.estimates.risk import Risk, corrected
from anchorstats.fitting.cautions import about_target
from anchorstats.fitting.fit import Fit, verified
from anchorstats.fitting.options import VARIANTS, FitOptions
from anchorstats.fitting.record import FitRecord, ShiftContext
from anchorstats.linear.penalised.elastic_net import ElasticNet
from anchorstats.numerics.arrays import Floats
from anchorstats.numerics.keys import RowKeys
from anchorstats.report import wording
from anchorstats.report.facts import facts
from anchorstats.report.notes import notes
from anchorstats.report.recipe import recipe
from anchorstats.storage.files import FORMAT, VERSION, Record, reading
from anchorstats.storage.schemas import fields, read_schema, write_schema
from anchorstats.version import __version__

_OPTIONS = ("use_t", "is_default", "reliability", "debias")
_LABELS = ("names", "are_columns", "keys", "unit")
_COEFFICIENTS = ("params", "df", "use_t", "interval", "draws", "influence_values")
_FAULTS = ("failed", "repaired")
_NUMBERS = ("nobs", "df_resid", "centred", "rsquared", "penalty", "dropped", "effects")
_POOLING = ("reliability", "disagreement")
RISK = ("value", "se", "plug_in", "doubtful", "reciprocals", "df", "note", "nested")
# Every covariance is written with these options, whether it has them or not.
_COVARIANCE = {"maxlags": 0, "reps": 999, "seed": 0, "block_length": None}
_COVARIANCE |= {"scheme": "pairs", "interval": "percentile"}  # type: ignore[dict-item]


def write(fit: Fit) -> Record:
    """Describe a fit, with its rows if it holds them in memory."""
    record, options = fit.record, fit.record.options
    covariance = {"kind": options.covariance.name, **_COVARIANCE}
    covariance |= fields(options.covariance, options.covariance.option_names())
    has_rows = fit.design is not None and fit.design.inputs is not None
    return {
        "format": FORMAT,
        "format_version": VERSION,
        "package_version": __version__,
        "model": record.variant.name,
        "schema": write_schema(record.schema),
        "check": _sample_predictions(record.schema, record.coefficients.params),
        "request": {
            **fields(options, _OPTIONS),
            "shifts": _write_shifts(options.shifts),
            "covariance": covariance,
            "penalty": options.regularizer and asdict(options.regularizer),
        },
        "labels": fields(options.covariance.row_keys, _LABELS),
        "estimate": {
            **fields(record, _NUMBERS),
            **fields(record.coefficients, _FAULTS),
            **asdict(record.dependence),
            "coefficients": fields(record.coefficients, _COEFFICIENTS)
            | {"root": record.coefficients.known_root},
            "converged": record.converged,
            "doubts": record.doubts,
            "null_vector": record.null_vector,
            "context": record.context and asdict(record.context),
            "risk": fields(record.risk, RISK),
            "training": fields(record.training, RISK),
            "proxies": {
                "strength": record.proxy_strength,
                "shared": record.shared_anchors,
                "rank": record.variant.rank,
                **fields(record, _POOLING),
            },
        },
        "rows": _write_rows(verified(fit.design)) if has_rows else None,
    }


def write_with_report(fit: Fit, with_recipe: bool = True) -> Record:
    """Add the numbers and sentences that a reader, such as R, cannot derive for itself."""
    record, found = fit.record, fit.record.coefficients
    report = {
        "estimator": record.estimator,
        "title": wording.title(record),
        "description": record.schema.description,
        "lam": record.options.lam,
        "facts": [list(fact) for fact in facts(record)],
        "notes": notes(record),
        "risk_label": wording.risk_label(record.options.lam is None),
        "names": record.names,
        "params": found.params,
        **dict.fromkeys(["bse", "cov", "conf_int", "bca"]),
        "recipe": recipe(record.schema) if with_recipe else None,
    }
    if has_errors := record.options.regularizer is None:
        report |= {"bse": found.se(), "cov": found.cov, "conf_int": found.limits(0.05)}
    if found.influence_values is not None:
        report["bca"] = np.hstack(found.bca_constants(np.eye(len(found.params))))
    if fit.design is not None and fit.design.inputs is not None:
        if not (index := fit.design.index).equals(pd.RangeIndex(record.nobs)):
            report["row_names"] = [str(label) for label in index]
        report |= {
            "fitted": fit.fitted_values(),
            "influence": fit.influence() if has_errors else None,
        }
    return {**write(fit), "report": report}


def read(saved: Record, context: Mapping[str, Any] | None) -> Fit:
    """Restore a fit. `context=None` neither asks for the user's functions nor runs the formula."""
    with reading("The saved fit"):
        schema = read_schema(saved["schema"], context)
        asked, found = saved["request"], saved["estimate"]
        covariance = _read_covariance(asked["covariance"], RowKeys(**saved["labels"]))
        regularizer = asked.get("penalty") and ElasticNet(**asked["penalty"])
        record = FitRecord(
            replace(VARIANTS[saved["model"]], rank=found["proxies"].get("rank")),
            schema,
            FitOptions(
                _read_shifts(asked["shifts"]),
                covariance,
                regularizer=regularizer,
                **fields(asked, _OPTIONS),
            ),
            _read_coefficients(found),
            _read_risk(found["risk"]),
            _read_risk(found["training"]),
            dependence=Dependence(**fields(found, tuple(vars(Dependence()).keys() & found))),
            proxy_strength=found["proxies"]["strength"],
            shared_anchors=found["proxies"]["shared"],
            context=found.get("context") and ShiftContext(**found["context"]),
            null_vector=found.get("null_vector"),
            converged=found.get("converged", True),
            **fields(found, _NUMBERS),
            **{name: found["proxies"].get(name) for name in _POOLING},
        )
        record = replace(record, doubts=found["doubts"] if "doubts" in found else _doubts(record))
        design = saved["rows"] and _read_rows(saved["rows"], schema, record.dropped)
        if context is not None and saved["check"] is not None:
            _check_formula(schema, record.coefficients.params, saved["check"])
    return Fit(record, design)


def _doubts(record: FitRecord) -> tuple[str, ...]:
    """Give the warnings that a fit from before format 3 still tells of."""
    found = list(about_target(record.options.shifts))
    if record.options.regularizer is None:
        found += record.options.covariance.warnings(record.dependence)
    return tuple(map(str, found))


def _read_coefficients(found: Record) -> Coefficients:
    saved = found["coefficients"]
    return Coefficients(
        known_root=saved["root"],
        is_wishart=found.get("is_wishart", False),
        **fields(saved, _COEFFICIENTS),
        **fields(found, _FAULTS),
    )


def _read_covariance(saved: Record, labels: RowKeys) -> Covariance:
    kind = COVARIANCES[saved["kind"]]
    return kind(**fields(saved, kind.option_names()), row_keys=labels)


def _read_risk(saved: Record) -> Risk:
    """Format 1 may hold a corrected value that is not positive, which is no estimate."""
    risk = Risk(**saved)
    return (
        risk if min(risk.value, risk.plug_in) > 0 else corrected(risk.plug_in, risk.value, risk.se)
    )


def _sample_predictions(schema: Schema, params: Floats) -> Floats | None:
    """Give each term's part in a few predictions, or None if the formula cannot make any."""
    if not schema.sample:
        return None
    try:
        return read_part(schema.regressors, pd.DataFrame(schema.sample)).matrix * params
    except AnchorStatsError:
        return None


def _check_formula(schema: Schema, params: Floats, stored: Floats) -> None:
    now = _sample_predictions(schema, params)
    slack = 1e-12 * np.abs(np.nan_to_num(stored)).max()
    if now is None or now.shape != stored.shape or not np.allclose(now, stored, 1e-8, slack, True):
        raise SavedFileError(
            f"The formula {schema.formula!r} no longer predicts what it did when it was saved. "
            "A function in it, from `context=` or from a library, has changed."
        )


def _write_shifts(shifts: float | Target | TargetSample) -> Record:
    if isinstance(shifts, Target):
        return {"kind": "target", **fields(shifts, ("mean", "cov", "labels"))}
    if isinstance(shifts, TargetSample):
        return {"kind": "target rows", **fields(shifts, ("matrix", "codes", "dropped", "weights"))}
    return {"kind": "ball", "lam": shifts}


def _read_shifts(record: Record) -> float | Target | TargetSample:
    if record["kind"] == "target":
        return Target(pd.Series(record["mean"], record["labels"]), record["cov"])
    if record["kind"] == "target rows":
        return TargetSample(
            record["matrix"], record["codes"], record["dropped"], record.get("weights")
        )
    return float(record["lam"])


def _write_rows(design: Design) -> Record:
    rows = design.local("Saving the rows")[1]
    codes = design.absorbed.codes if design.absorbed else ()
    return {
        **fields(rows, ("outcome", "regressors", "weights", "levels")),
        **dict(zip_longest(("anchors", "second"), rows.proxies[:2])),
        "further": list(rows.proxies[2:]),
        "absorbed": codes[0] if codes else None,
        "further_absorbed": list(codes[1:]),
        "index": design.index,
    }


def _read_rows(rows: Record, schema: Schema, dropped: dict[str, int]) -> Design:
    matrices = [rows["outcome"][:, None], rows["regressors"], rows["anchors"], rows["second"]]
    matrices += rows.get("further", ())
    codes = [rows["absorbed"], *rows.get("further_absorbed", ())]
    roles: list[Role] = [
        ArrayRole.of(Part(described, matrix, rows["levels"] if described.factor else None))
        for described, matrix in zip(schema.roles, matrices, strict=False)
    ]
    inputs = Inputs(
        Table(len(rows["index"]), rows["index"]),
        roles,
        schema.missing,
        schema.formula,
        None if schema.weights is None else (schema.weights, rows["weights"]),
        tuple(zip(schema.absorb, codes, strict=False)),
        dropped,
        losses=schema.losses,
    )
    return replace(inputs.design(), schema=schema)
