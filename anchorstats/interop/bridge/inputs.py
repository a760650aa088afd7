"""Reads the matrices, columns and targets that R has built."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from anchorstats.data.absorbed import on_rows, read_absorbed
from anchorstats.data.design import Design, Inputs, read_weights
from anchorstats.data.roles import ArrayRole, Role
from anchorstats.data.schema import NO_PROXIES, Absorbed, Columns, Part, Schema
from anchorstats.data.table import Table
from anchorstats.data.targets import Target, target_sample
from anchorstats.fitting.fit import Fit
from anchorstats.fixed_effects.demeaning import demean
from anchorstats.numerics.arrays import Bools, Floats
from anchorstats.numerics.rows import Rows
from anchorstats.risk.evaluation import (
    EncodedSets,
    EvaluationSet,
    for_fit,
    on_common_rows,
    on_training_rows,
    with_own_options,
)

Spec = Mapping[str, Any]


def column(spec: Spec) -> pd.Series:
    """Read numbers, seconds since 1970, or a factor's codes with -1 where it is missing."""
    values = np.array(spec["values"], dtype=np.float64)
    if spec["kind"] == "number":
        return pd.Series(values, name=spec["name"])
    if spec["kind"] == "date":
        return pd.Series(pd.to_datetime(values, unit="s"), name=spec["name"])
    factor = pd.Categorical.from_codes(values.astype(np.int64), spec["levels"])
    series = pd.Series(factor, name=spec["name"])
    return series.astype(object) if spec["kind"] == "text" else series


def frame(specs: list[Spec]) -> pd.DataFrame:
    return pd.concat([column(spec) for spec in specs], axis=1)


def labels(spec: Spec) -> dict[str, Any]:
    """Read whichever of the clusters and the periods are given."""
    return {key: frame(spec[key]) for key in ("groups", "time") if spec.get(key)}


def part(spec: Spec) -> Part:
    sources = {term: tuple(used) for term, used in spec["sources"]}
    described = Columns(
        tuple(spec["names"]),
        tuple(spec["terms"]),
        sources,
        factor=spec.get("factor"),
        categorical=tuple(spec.get("categorical") or ()),
        levels=tuple(spec.get("levels") or ()),
    )
    codes = None if described.factor is None else np.asarray(spec["codes"], np.int64)
    return Part(described, np.asarray(spec["values"], np.float64), codes)


def design(spec: Spec, known: tuple[Absorbed, ...] | None = None) -> Design:
    """Build a design on rows that R has already chosen."""
    parts = [part(role) for role in spec["parts"]]
    if len(parts) == 2:
        parts.append(Part(NO_PROXIES[0], parts[0].matrix[:, :0]))
    roles: list[Role] = [ArrayRole.of(role, may_change=False) for role in parts]
    dropped = {cause: int(count) for cause, count in spec.get("dropped") or () if count}
    table = Table(len(parts[0].matrix))
    inputs = Inputs(table, roles, "raise", spec.get("formula"), dropped=dropped, known=known)
    inputs = replace(inputs, pooled=bool(spec.get("pooled"))).with_extras(*_extras(spec))
    # R names a factor after the argument if it came as values.
    named = tuple((replace(f, is_column=f.name != "absorb"), codes) for f, codes in inputs.absorb)
    inputs = replace(inputs, absorb=named)
    built = inputs.design()
    # R has dropped the incomplete training rows. Those of a target or of groups are dropped here.
    schema = replace(built.schema, missing="drop")
    return replace(built, schema=schema, inputs=replace(inputs, missing="drop"))


def _extras(spec: Spec) -> tuple[pd.Series | None, pd.DataFrame | None]:
    weights, absorb = spec.get("weights"), spec.get("absorb")
    return column(weights) if weights else None, frame(absorb) if absorb else None


def demeaned(spec: Spec) -> Floats:
    """Take the absorbed factors out of a matrix, or else its means."""
    x, weights = np.asarray(spec["x"], np.float64), np.asarray(spec["weights"])
    absorb = frame(spec["absorb"]) if spec.get("absorb") else np.zeros(len(x))
    factors = on_rows(read_absorbed(Table(len(x)), absorb), np.ones(len(x), bool))[1]
    return demean(Rows(x, x[:, 0], (), weights), factors)[0].regressors


def chosen_rows(spec: Spec) -> tuple[Bools, dict[str, int]]:
    """Choose among rows of which R has sent the gaps, the weights and the absorbed levels."""
    missing = np.asarray(spec["missing"]) != 0
    weights, absorb = _extras(spec)
    inputs = Inputs(Table(len(missing)), [], "drop", excluded={"": missing})
    return inputs.with_extras(
        None if weights is None else weights.mask(missing), absorb
    ).choose_rows()


def target(spec: Spec | None, schema: Schema) -> Any:
    """Read a target's moments, its encoded rows, or a table for a Python formula to encode."""
    if spec is None:
        return None
    if "parts" in spec:
        parts, weights = [part(one_set) for one_set in spec["parts"]], None
        if given := spec.get("weights"):
            weights = read_weights(column(given), given["name"])
        return target_sample(np.hstack([p.matrix for p in parts]), parts[0].codes, schema, weights)
    if "table" in spec:
        return frame(spec["table"])
    mean, cov = (_labelled(spec[key], spec[f"{key}_names"]) for key in ("mean", "cov"))
    return Target(mean, cov)


def _labelled(values: Any, names: list[list[str]] | None) -> Any:
    if not names:
        return values
    return pd.Series(values, names[0]) if np.ndim(values) == 1 else pd.DataFrame(values, *names)


def evaluation_sets(fits: list[Fit], on: Spec, other: Fit | None) -> EncodedSets:
    """Read the rows that measure risks, on which R has `encoded` each fit's columns and labels."""
    encoded = dict(zip(fits, (spec or {} for spec in on["encoded"]), strict=True))
    if spec := on.get("design"):
        own = ({**spec, "parts": [*encoded[f]["parts"], *spec["parts"][2:]]} for f in fits)
        known = (fit.record.schema.absorb for fit in fits)
        sets = zip(fits, on_common_rows(fits, list(map(design, own, known))), strict=True)
        return EncodedSets(replace(rows, labels=labels(encoded[fit])) for fit, rows in sets)

    def encode(fit: Fit, rows: EvaluationSet) -> EvaluationSet:
        spec, kept = encoded[fit], rows.design.positions
        if not spec.get("parts"):
            return for_fit(fit, rows)
        y, x = (ArrayRole.of(part(role)).build(None, False).matrix[kept] for role in spec["parts"])
        merged = rows.design.with_predictors(fit.record.schema, y[:, 0], x)
        return replace(rows, design=merged, labels=labels(spec))

    if other is None:
        found = [encoded[fit].get("positions") for fit in fits]
        return EncodedSets(on_training_rows(fits, encode, found))
    return EncodedSets(encode(f, with_own_options(EvaluationSet.of(other), fits[-1])) for f in fits)
