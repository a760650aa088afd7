"""Checks a record's fields, so that damage shows when it is read and not when it is used."""

from numbers import Real
from typing import Any

import numpy as np

from anchorstats.covariance.bootstrap import INTERVALS

# A type, a dict of fields, or a list with the form of every member. Other fields may be added.
_ARRAY = np.ndarray | None
_RISK = {"value": Real, "se": Real, "plug_in": Real, "doubtful": bool, "reciprocals": _ARRAY}
_ROLE = {"names": [str], "terms": [str], "sources": dict, "levels": tuple, "factor": str | None}
_COVARIANCE = {"maxlags": int, "reps": int, "seed": int, "block_length": int | None}
_FORM = {
    "schema": {
        **dict.fromkeys(("outcome", "regressors", "anchors"), _ROLE),
        "formula": str | None,
        "absorbed_levels": tuple,
    },
    "request": {"use_t": bool, "is_default": bool, "debias": bool, "reliability": Real},
    "labels": {"names": [str], "keys": [np.ndarray], "unit": str},
    "estimate": {
        **dict.fromkeys(("nobs", "df_resid", "rsquared", "failed"), Real),
        **dict.fromkeys(("risk", "training"), _RISK),
        "penalty": [Real],
        "n_groups": [int],
        "dropped": dict,
        "effects": _ARRAY,
        "proxies": {"strength": Real | None, "shared": [str]},
        "coefficients": {
            **dict.fromkeys(("root", "draws", "influence_values"), _ARRAY),
            "params": np.ndarray,
            "df": Real,
            "use_t": bool,
            "interval": str | None,
        },
    },
}


def check_record(record: dict[str, Any]) -> None:
    """Raise a ValueError, or whatever reading a malformed field raises."""
    _check_form(record, _FORM, "record")
    schema, found, rows = record["schema"], record["estimate"], record["rows"]
    for role in filter(None, [schema["second"], *schema.get("further", ())]):
        _check_form(role, _ROLE, "proxies")
    k, n, coefficients = len(schema["regressors"]["names"]), found["nobs"], found["coefficients"]
    is_cross = record["model"] == "CrossProxyAnchorRegression"
    _require("strength", not is_cross or found["proxies"]["strength"] is not None)
    is_penalised = record["request"].get("penalty") is not None
    _require("root", (coefficients["root"] is None) == is_penalised)
    _require("penalty", len(found["penalty"]) == 2)
    _require("omitted", isinstance(schema["regressors"].get("omitted", {}), dict))
    _require("outcome", len(schema["outcome"]["names"]) == 1)
    _require("terms", len(schema["regressors"]["terms"]) == k)
    _require("params", coefficients["params"].shape == (k,))
    _require("params", np.isfinite(coefficients["params"]).all())
    for name in ("root", "draws", "influence_values"):
        _require(name, (x := coefficients[name]) is None or (x.ndim == 2 and k in x.shape))
    _check_form(list(found["dropped"].values()), [int], "dropped")
    further = schema.get("further_absorb", [])
    _check_form(further, [{"name": str, "levels": tuple, "crossed": [str]}], "absorb")
    n_levels = len(schema["absorbed_levels"]) + sum(len(factor["levels"]) for factor in further)
    for name in ("effects", "null_vector"):
        _require(name, (x := found.get(name)) is None or x.shape == (n_levels,))
    _check_form(found.get("effective", ()), [Real], "effective")
    _check_form(found.get("doubts", ()), [str], "doubts")
    for risk in (found["risk"], found["training"]):
        _check_form(risk.get("note", ""), str, "note")
        nested = risk.get("nested")
        _require("nested", nested is None or (nested.shape[1:] == (3,) and len(nested) > 1))
    for degrees in (found.get("df"), found["risk"].get("df"), found["training"].get("df")):
        _require("df", degrees is None or degrees > 0)
    if (shifts := record["request"]["shifts"])["kind"] == "target rows":
        _check_form(shifts, {"matrix": np.ndarray, "codes": _ARRAY, "dropped": int}, "target")
    covariance = record["request"]["covariance"]
    _check_form(covariance, _COVARIANCE, "covariance")
    _require("interval", covariance["interval"] in INTERVALS)
    if rows is None:
        return
    _require("rows", rows["regressors"].shape == (n, k))
    _require("rows", rows["anchors"].shape == (n, len(schema["anchors"]["names"])))
    columns = [rows[name] for name in ("outcome", "index", "weights", "levels", "absorbed")]
    columns += [*record["labels"]["keys"], *rows.get("further_absorbed", ())]
    _require("absorbed", len(rows.get("further_absorbed", ())) == len(further))
    _require("rows", all(column is None or column.shape == (n,) for column in columns))


def _check_form(value: Any, form: Any, field: str) -> None:
    if isinstance(form, dict):
        for name, inner in form.items():
            _check_form(value[name], inner, name)
    elif isinstance(form, list):
        _require(field, isinstance(value, list | tuple))
        for member in value:
            _check_form(member, form[0], field)
    else:
        _require(
            field, isinstance(value, form) and not (isinstance(value, int) and abs(value) >= 2**63)
        )


def _require(field: str, holds: Any) -> None:
    if not holds:
        raise ValueError(f"the field {field!r} does not fit the others")
