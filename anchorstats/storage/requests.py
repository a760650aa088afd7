"""The parts "request" and "labels" of a record: a fit's arguments, and its clusters or periods."""

from dataclasses import asdict

import pandas as pd

from anchorstats.covariance import COVARIANCES
from anchorstats.covariance.base import Covariance
from anchorstats.data.targets import Target, TargetSample
from anchorstats.fitting.options import FitOptions
from anchorstats.linear.penalised.elastic_net import ElasticNet
from anchorstats.numerics.keys import RowKeys
from anchorstats.storage.records import Record, fields
from anchorstats.storage.surveys import read_survey, write_survey

_OPTIONS = ("use_t", "is_default", "reliability", "debias")
_ROW_KEYS = ("names", "are_columns", "keys", "unit")
# Format 1 gave every covariance all these options, so one that lacks them is written with these.
_COVARIANCE_DEFAULTS = {
    "maxlags": 0,
    "reps": 999,
    "seed": 0,
    "block_length": None,
    "scheme": "pairs",
    "interval": "percentile",
}


def write_request(options: FitOptions) -> Record:
    regularizer = options.regularizer
    return {
        **fields(options, _OPTIONS),
        "shifts": _write_shifts(options.shifts),
        "covariance": _write_covariance(options.covariance),
        "penalty": None if regularizer is None else asdict(regularizer),
    }


def write_row_keys(row_keys: RowKeys) -> Record:
    return {**fields(row_keys, _ROW_KEYS), "survey": write_survey(row_keys.survey)}


def read_request(request: Record, row_keys: Record) -> FitOptions:
    regularizer = request.get("penalty")
    row_keys = {**row_keys, "survey": read_survey(row_keys.get("survey"))}
    return FitOptions(
        shifts=_read_shifts(request["shifts"]),
        covariance=_read_covariance(request["covariance"], RowKeys(**row_keys)),
        regularizer=None if regularizer is None else ElasticNet(**regularizer),
        **fields(request, _OPTIONS),
    )


def _write_covariance(covariance: Covariance) -> Record:
    own_options = fields(covariance, covariance.option_names())
    return {"kind": covariance.name, **_COVARIANCE_DEFAULTS, **own_options}


def _read_covariance(saved: Record, row_keys: RowKeys) -> Covariance:
    kind = COVARIANCES[saved["kind"]]
    return kind(**fields(saved, kind.option_names()), row_keys=row_keys)


def _write_shifts(shifts: float | Target | TargetSample) -> Record:
    if isinstance(shifts, Target):
        return {"kind": "target", **fields(shifts, ("mean", "cov", "labels"))}
    if isinstance(shifts, TargetSample):
        return {"kind": "target rows", **fields(shifts, ("matrix", "codes", "dropped", "weights"))}
    return {"kind": "ball", "lam": shifts}


def _read_shifts(saved: Record) -> float | Target | TargetSample:
    if saved["kind"] == "target":
        mean = pd.Series(saved["mean"], index=saved["labels"])
        return Target(mean, saved["cov"])
    if saved["kind"] == "target rows":
        return TargetSample(
            matrix=saved["matrix"],
            codes=saved["codes"],
            dropped=saved["dropped"],
            weights=saved.get("weights"),
        )
    return float(saved["lam"])
