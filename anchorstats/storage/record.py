"""A fit as a versioned record. Field names here are part of the file format."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from anchorstats.core.rows import Floats
from anchorstats.data.design import Design, Inputs, Table
from anchorstats.data.labels import Labels
from anchorstats.data.new_rows import read_part
from anchorstats.data.roles import ArrayRole, Role
from anchorstats.data.schema import Part, Schema
from anchorstats.data.targets import Target, TargetRows
from anchorstats.errors import AnchorStatsError, SavedFileError
from anchorstats.fitting.diagnostics import Proxies
from anchorstats.fitting.estimate import Estimate
from anchorstats.fitting.request import Request
from anchorstats.inference.coefficients import Coefficients
from anchorstats.inference.options import Covariance
from anchorstats.inference.risk import Risk
from anchorstats.storage.files import FORMAT, VERSION, Record
from anchorstats.storage.schemas import fields, read_schema, write_schema
from anchorstats.version import __version__

if TYPE_CHECKING:
    from anchorstats.results import AnchorResults

_REQUEST = ("use_t", "is_default", "reliability", "debias")
_COVARIANCE = ("kind", "maxlags", "reps", "seed", "block_length", "scheme", "interval")
_LABELS = ("names", "are_columns", "keys", "unit")
_COEFFICIENTS = ("params", "root", "df", "use_t", "interval", "draws", "influence_values")
_ESTIMATE = (
    "nobs",
    "df_resid",
    "centred",
    "rsquared",
    "penalty",
    "dropped",
    "n_groups",
    "failed",
    "repaired",
    "effects",
)
RISK = ("value", "se", "plug_in", "doubtful", "reciprocals")


def write(results: "AnchorResults") -> Record:
    """Describe a fit, with its rows if it holds them in memory."""
    request, estimate, model = results._request, results._estimate, results.model
    has_rows = model._held is not None and model._held.given is not None
    return {
        "format": FORMAT,
        "format_version": VERSION,
        "package_version": __version__,
        "model": model._kind,
        "schema": write_schema(model._schema),
        "check": _sample_predictions(model._schema, estimate.coefficients.params),
        "request": {
            **fields(request, _REQUEST),
            "shifts": _write_shifts(request.shifts),
            "covariance": fields(request.covariance, _COVARIANCE),
        },
        "labels": fields(results._labels, _LABELS),
        "estimate": {
            **fields(estimate, _ESTIMATE),
            "coefficients": fields(estimate.coefficients, _COEFFICIENTS),
            "risk": fields(estimate.risk, RISK),
            "training": fields(estimate.training, RISK),
            "proxies": fields(estimate.proxies, ("strength", "shared")),
        },
        "rows": _write_rows(model._design) if has_rows else None,
    }


def read(record: Record, context: Mapping[str, Any] | None) -> "AnchorResults":
    """Restore a fit. `context=None` neither asks for the user's functions nor runs the formula."""
    from anchorstats.models import MODELS
    from anchorstats.results import AnchorResults

    try:
        schema, asked, found = (
            read_schema(record["schema"], context),
            record["request"],
            record["estimate"],
        )
        request = Request(
            _read_shifts(asked["shifts"]),
            Covariance(**asked["covariance"]),
            **fields(asked, _REQUEST),
        )
        estimate = Estimate(
            coefficients=Coefficients(**found["coefficients"]),
            risk=Risk(**found["risk"]),
            find_training=partial(Risk, **found["training"]),
            proxies=Proxies(**found["proxies"]),
            **fields(found, _ESTIMATE),
        )
        design = record["rows"] and _read_rows(record["rows"], schema, estimate.dropped)
        model, labels = MODELS[record["model"]]._of(schema, design), Labels(**record["labels"])
    except (KeyError, TypeError) as error:
        raise SavedFileError(f"The saved fit is incomplete or damaged: {error!r}.") from error
    if context is not None and record["check"] is not None:
        _check_formula(schema, estimate.coefficients.params, record["check"])
    return AnchorResults(model, request, labels, estimate, None)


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


def _write_shifts(shifts: float | Target | TargetRows) -> Record:
    if isinstance(shifts, Target):
        return {"kind": "target", **fields(shifts, ("mean", "cov", "labels"))}
    if isinstance(shifts, TargetRows):
        return {"kind": "target rows", **fields(shifts, ("matrix", "codes", "dropped"))}
    return {"kind": "ball", "lam": shifts}


def _read_shifts(record: Record) -> float | Target | TargetRows:
    if record["kind"] == "target":
        return Target(pd.Series(record["mean"], record["labels"]), record["cov"])
    if record["kind"] == "target rows":
        return TargetRows(record["matrix"], record["codes"], record["dropped"])
    return float(record["lam"])


def _write_rows(design: Design) -> Record:
    rows = design.local("Saving the rows")[1]
    return {
        **fields(rows, ("outcome", "regressors", "anchors", "second", "weights", "levels")),
        "absorbed": None if design.absorbed is None else design.absorbed.codes,
        "index": design.index,
    }


def _read_rows(rows: Record, schema: Schema, dropped: dict[str, int]) -> Design:
    matrices = [rows["outcome"][:, None], rows["regressors"], rows["anchors"], rows["second"]]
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
        None
        if schema.absorb is None
        else (schema.absorb, rows["absorbed"], [*schema.absorbed_levels]),
        dropped,
    )
    return replace(inputs.design(), schema=schema)
