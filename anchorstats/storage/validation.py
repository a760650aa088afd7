"""Checks a record's fields, so that damage shows when it is read and not when it is used.

A field that is read with `get` came after format 1, so a sound record may lack it.
"""

from numbers import Real
from types import UnionType
from typing import Any, TypeAlias

import numpy as np

from anchorstats.adaptation.prior import VAGUE
from anchorstats.covariance.bootstrap import INTERVALS
from anchorstats.data.families import GAUSSIAN
from anchorstats.glm.families import FAMILIES
from anchorstats.storage.records import Record

# What a value must look like: a type, a dict of the fields that it must have, or a list whose one
# entry is the form of every member.
Form: TypeAlias = "type | UnionType | dict[str, Form] | list[Form]"
# JSON's integers have no bound, but NumPy's overflow here.
INTEGER_LIMIT = 2**63

_ARRAY = np.ndarray | None
_RISK: Form = {"value": Real, "se": Real, "plug_in": Real, "doubtful": bool, "reciprocals": _ARRAY}
_COLUMNS: Form = {
    "names": [str],
    "terms": [str],
    "sources": dict,
    "levels": tuple,
    "factor": str | None,
}
_ABSORBED: Form = {"name": str, "levels": tuple, "crossed": [str]}
_EXTRA: Form = {"name": str, "is_column": bool}
_DEVIANCES: Form = {"deviance": Real, "null_deviance": Real, "pearson_chi2": Real}
_COVARIANCE: Form = {"maxlags": int, "reps": int, "seed": int, "block_length": int | None}
_TARGET_ROWS: Form = {"matrix": np.ndarray, "codes": _ARRAY, "dropped": int}
_ADAPTATION: Form = {"n_rows": int, "level": Real, "slopes": Real, "noise": Real, "dropped": dict}
_RECORD: Form = {
    "schema": {
        "outcome": _COLUMNS,
        "regressors": _COLUMNS,
        "anchors": _COLUMNS,
        "formula": str | None,
        "absorbed_levels": tuple,
    },
    "request": {"use_t": bool, "is_default": bool, "debias": bool, "reliability": Real},
    "labels": {"names": [str], "keys": [np.ndarray], "unit": str},
    "estimate": {
        "nobs": Real,
        "df_resid": Real,
        "rsquared": Real,
        "failed": Real,
        "risk": _RISK,
        "training": _RISK,
        "penalty": [Real],
        "n_groups": [int],
        "dropped": dict,
        "effects": _ARRAY,
        "proxies": {"strength": Real | None, "shared": [str]},
        "coefficients": {
            "root": _ARRAY,
            "draws": _ARRAY,
            "influence_values": _ARRAY,
            "params": np.ndarray,
            "df": Real,
            "use_t": bool,
            "interval": str | None,
        },
    },
}


def check_record(record: Record) -> None:
    """Raise a ValueError, or whatever reading a malformed field raises."""
    if "imputations" in record:
        _require("imputations", len(record["imputations"]) > 1)
    for fit in record.get("imputations", [record]):
        _check_fit(fit)


def _check_fit(record: Record) -> None:
    _check_form(record, _RECORD, "record")
    _check_schema(record["schema"])
    _check_request(record["request"])
    _check_coefficients(record)
    _check_estimate(record)
    _check_family(record)
    _check_risk(record["estimate"]["risk"])
    _check_risk(record["estimate"]["training"])
    if record["rows"] is not None:
        _check_rows(record)
    if record.get("new_site") is not None:
        _check_new_site(record["new_site"], len(record["schema"]["regressors"]["names"]))
    _check_survey(record)


def _check_schema(schema: Record) -> None:
    for proxies in [schema["second"], *schema.get("further", ())]:
        if proxies is not None:
            _check_form(proxies, _COLUMNS, "proxies")
    regressors = schema["regressors"]
    _require("omitted", isinstance(regressors.get("omitted", {}), dict))
    _require("outcome", len(schema["outcome"]["names"]) == 1)
    _require("terms", len(regressors["terms"]) == len(regressors["names"]))
    _check_form(schema.get("further_absorb", []), [_ABSORBED], "absorb")
    for name in ("offset", "exposure"):
        if schema.get(name) is not None:
            _check_form(schema[name], _EXTRA, name)


def _check_request(request: Record) -> None:
    if request["shifts"]["kind"] == "target rows":
        _check_form(request["shifts"], _TARGET_ROWS, "target")
    _check_form(request["covariance"], _COVARIANCE, "covariance")
    _require("interval", request["covariance"]["interval"] in INTERVALS)


def _check_coefficients(record: Record) -> None:
    coefficients = record["estimate"]["coefficients"]
    n_params = len(record["schema"]["regressors"]["names"])
    # A penalised fit has no covariance, and every other fit has one.
    is_penalised = record["request"].get("penalty") is not None
    _require("root", (coefficients["root"] is None) == is_penalised)
    _require("params", coefficients["params"].shape == (n_params,))
    _require("params", np.isfinite(coefficients["params"]).all())
    for name in ("root", "draws", "influence_values"):
        matrix = coefficients[name]
        if matrix is not None:
            _require(name, matrix.ndim == 2 and n_params in matrix.shape)


def _check_estimate(record: Record) -> None:
    estimate = record["estimate"]
    if record["model"] == "CrossProxyAnchorRegression":
        _require("strength", estimate["proxies"]["strength"] is not None)
    # The penalty comes with its standard error.
    _require("penalty", len(estimate["penalty"]) == 2)
    _check_form(list(estimate["dropped"].values()), [int], "dropped")
    _check_form(estimate.get("effective", ()), [Real], "effective")
    _check_form(estimate.get("doubts", ()), [str], "doubts")
    _check_df(estimate.get("df"))

    schema = record["schema"]
    n_levels = len(schema["absorbed_levels"])
    n_levels += sum(len(factor["levels"]) for factor in schema.get("further_absorb", ()))
    for name in ("effects", "null_vector"):
        by_level = estimate.get(name)
        if by_level is not None:
            _require(name, by_level.shape == (n_levels,))


def _check_family(record: Record) -> None:
    """A fit has deviances exactly if it is not linear."""
    family = record["schema"].get("family", GAUSSIAN)
    deviances = record["estimate"].get("deviances")
    if family == GAUSSIAN:
        _require("deviances", deviances is None)
    else:
        _require("family", family in FAMILIES)
        _check_form(deviances, _DEVIANCES, "deviances")
    _check_form(record["estimate"].get("is_binary", False), bool, "is_binary")


def _check_survey(record: Record) -> None:
    """A fit has a design exactly if its covariance needs one, and that has all its rows' units."""
    survey = record["labels"].get("survey")
    _require(
        "survey", (survey is not None) == (record["request"]["covariance"]["kind"] == "survey")
    )
    if survey is None or record["rows"] is None:
        return
    _check_form(survey, {"columns": dict, "as_values": [str], "settings": dict}, "survey")
    units = survey["units"]
    if "replicates" in survey["columns"]:
        n_units, n_scales = units["factors"].shape
        _require("factors", np.isfinite(units["factors"]).all())
    else:
        (n_units,) = units["stratum_of"].shape
        (n_scales,) = units["sampled"].shape
        _require("stratum_of", np.isin(units["stratum_of"], np.arange(n_scales)).all())
    _require("scales", units["scales"].shape == (n_scales,) and (units["scales"] >= 0).all())
    keys = np.concatenate(record["labels"]["keys"])
    _require("keys", keys.min() >= 0 and keys.max() < n_units)


def _check_risk(risk: Record) -> None:
    _check_form(risk.get("note", ""), str, "note")
    _check_df(risk.get("df"))
    nested = risk.get("nested")
    if nested is not None:
        # Each of several other sets has a row: its risk's value, relative error and `df`.
        _require("nested", nested.shape[1:] == (3,) and len(nested) > 1)


def _check_df(df: float | None) -> None:
    _require("df", df is None or df > 0)


def _check_rows(record: Record) -> None:
    rows = record["rows"]
    schema = record["schema"]
    n = record["estimate"]["nobs"]
    for role in ("regressors", "anchors"):
        _require("rows", rows[role].shape == (n, len(schema[role]["names"])))
    further_codes = rows.get("further_absorbed", ())
    _require("absorbed", len(further_codes) == len(schema.get("further_absorb", ())))
    offset = rows.get("offset")
    has_offset = schema.get("offset") is not None or schema.get("exposure") is not None
    _require("offset", (offset is not None) == has_offset)
    _require("offset", offset is None or np.isfinite(offset).all())
    columns = [rows[name] for name in ("outcome", "index", "weights", "levels", "absorbed")]
    for column in [*columns, offset, *record["labels"]["keys"], *further_codes]:
        _require("rows", column is None or column.shape == (n,))


def _check_new_site(saved: Record, n_params: int) -> None:
    scale = saved["scale"]
    for name in ("dispersion", "fisher_weight", "mean_weight"):
        _require(name, scale[name] > 0)
    _require("whitening", len(scale["whitening"]) == n_params)
    _require("constant", scale["constant"].shape == (n_params,))
    if saved["prior"] is not None:
        weights = saved["prior"]["weights"]
        _require("prior", weights.shape == VAGUE.shape and (weights > 0).all())
    adaptation = saved["adaptation"]
    if adaptation is None:
        return
    _check_form(adaptation, _ADAPTATION, "adaptation")
    _require("before", adaptation["before"]["params"].shape == (n_params,))
    labelled = adaptation["labelled"]
    if labelled is not None:
        _require("labelled", labelled["regressors"].shape == (adaptation["n_rows"], n_params))
        for name in ("outcome", "weights", "offset", "labels", "values"):
            _require("labelled", labelled[name].shape == (adaptation["n_rows"],))


def _check_form(value: Any, form: Form, field: str) -> None:
    if isinstance(form, dict):
        for name, inner_form in form.items():
            _check_form(value[name], inner_form, name)
    elif isinstance(form, list):
        _require(field, isinstance(value, list | tuple))
        for member in value:
            _check_form(member, form[0], field)
    else:
        _require(field, isinstance(value, form))
        if isinstance(value, int):
            _require(field, abs(value) < INTEGER_LIMIT)


def _require(field: str, holds: bool | np.bool_) -> None:
    if not holds:
        raise ValueError(f"the field {field!r} does not fit the others")
