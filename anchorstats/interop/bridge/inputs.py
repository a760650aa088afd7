"""Reads the matrices, columns and targets that R has built."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from anchorstats.data.absorbed import on_rows, read_absorbed
from anchorstats.data.design import Design, Inputs, read_weights
from anchorstats.data.losses import (
    ALONE,
    MISSING,
    WEIGHTLESS,
    Losses,
    LostLevels,
    lost_levels,
    warn_of_lost_levels,
)
from anchorstats.data.roles import ArrayRole, Role
from anchorstats.data.schema import NO_PROXIES, Absorbed, Columns, Part, Schema
from anchorstats.data.table import Table
from anchorstats.data.targets import Target, TargetSample, target_sample
from anchorstats.errors import UnweightedTargetWarning, warn, withholding_warnings
from anchorstats.fitting.fit import Fit
from anchorstats.fixed_effects.demeaning import demean
from anchorstats.interop.bridge.cells import as_crossed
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
    """Build a design on rows that R has already chosen. With `known` factors, they judge a fit."""
    parts = [part(role) for role in spec["parts"]]
    if len(parts) == 2:
        parts.append(Part(NO_PROXIES[0], parts[0].matrix[:, :0]))
    roles: list[Role] = [ArrayRole.of(role, may_change=False) for role in parts]
    dropped = {cause: int(count) for cause, count in spec.get("dropped") or () if count}
    table = Table(len(parts[0].matrix))
    inputs = Inputs(table, roles, "raise", spec.get("formula"), dropped=dropped, known=known)
    inputs = replace(inputs, pooled=bool(spec.get("pooled")), losses=_losses(spec))
    inputs = inputs.with_extras(*_extras(spec))
    # R names a factor after the argument if it came as values.
    named = tuple((replace(f, is_column=f.name != "absorb"), codes) for f, codes in inputs.absorb)
    if known is not None:
        named = tuple((as_crossed(factor), codes) for factor, codes in named)
    inputs = replace(inputs, absorb=named)
    built = inputs.design()
    # R has dropped the incomplete training rows. Those of a target or of groups are dropped here.
    schema = replace(built.schema, missing="drop")
    return replace(built, schema=schema, inputs=replace(inputs, missing="drop"))


def _losses(spec: Spec) -> Losses:
    lost = spec.get("lost_levels") or ()
    return Losses(
        gaps={name: int(count) for name, count in spec.get("gaps") or ()},
        levels=tuple(LostLevels(name, tuple(levels), tuple(why)) for name, levels, why in lost),
    )


def _extras(spec: Spec) -> tuple[pd.Series | None, pd.DataFrame | None]:
    weights, absorb = spec.get("weights"), spec.get("absorb")
    return column(weights) if weights else None, frame(absorb) if absorb else None


def demeaned(spec: Spec) -> Floats:
    """Take the absorbed factors out of a matrix, or else its means."""
    x, weights = np.asarray(spec["x"], np.float64), np.asarray(spec["weights"])
    absorb = frame(spec["absorb"]) if spec.get("absorb") else np.zeros(len(x))
    factors = on_rows(read_absorbed(Table(len(x)), absorb), np.ones(len(x), bool))[1]
    return demean(Rows(x, x[:, 0], (), weights), factors)[0].regressors


def chosen_rows(spec: Spec) -> tuple[Bools, dict[str, int], Losses]:
    """Choose among rows of which R has sent the gaps, the weights and the factors.

    This is where lost levels are warned of, since R may fit the rows twice.
    """
    missing = np.asarray(spec["missing"]) != 0
    weights, absorb = _extras(spec)
    inputs = Inputs(Table(len(missing)), [], "drop", excluded={"": missing})
    inputs = inputs.with_extras(None if weights is None else weights.mask(missing), absorb)
    keep, counts = inputs.choose_rows()
    if keep.all() or not keep.any():
        return keep, counts, Losses()

    weightless = np.zeros_like(missing) if inputs.weights is None else inputs.weights[1] == 0
    dropped = {MISSING: missing, WEIGHTLESS: weightless, ALONE: ~(keep | missing | weightless)}
    levels = list(inputs.find_losses().levels)
    for factor in spec.get("factors") or ():
        codes = np.asarray(factor["values"], np.int64)
        levels += lost_levels(factor["name"], factor["levels"], codes, keep, dropped)
    losses = replace(_losses(spec), levels=tuple(dict.fromkeys(levels)))
    warn_of_lost_levels(losses)
    return keep, counts, losses


def target(spec: Spec | None, schema: Schema) -> Any:
    """Read a target's moments, its encoded rows, or a table for a Python formula to encode."""
    if spec is None:
        return None
    if "parts" in spec:
        return _target_rows(spec, schema)
    if "table" in spec:
        return frame(spec["table"])
    mean, cov = (_labelled(spec[key], spec[f"{key}_names"]) for key in ("mean", "cov"))
    return Target(mean, cov)


def _target_rows(spec: Spec, schema: Schema) -> TargetSample:
    parts, weights = [part(one_set) for one_set in spec["parts"]], None
    if given := spec.get("weights"):
        weights = read_weights(column(given), given["name"])
    matrix = np.hstack([one_set.matrix for one_set in parts])
    # Python's warning asks for a column named like the weights, which in R may be an expression.
    with withholding_warnings():
        sample = target_sample(matrix, parts[0].codes, schema, weights)
    if weights is None and schema.weights is not None:
        warn(
            f"The fit is weighted by {schema.weights.name!r}, which the target table does not "
            "give, so its rows count equally. Make `weights` from columns that both tables have, "
            "with ones in the target if its rows should count equally.",
            UnweightedTargetWarning,
        )
    return sample


def _labelled(values: Any, names: list[list[str]] | None) -> Any:
    if not names:
        return values
    return pd.Series(values, names[0]) if np.ndim(values) == 1 else pd.DataFrame(values, *names)


def evaluation_sets(fits: list[Fit], on: Spec, other: Fit | None) -> EncodedSets:
    """Read the rows that measure risks, on which R has `encoded` each fit's columns and labels."""
    encoded = dict(zip(fits, (spec or {} for spec in on["encoded"]), strict=True))
    if spec := on.get("design"):
        own = [
            {**spec, "parts": [*one["parts"], *spec["parts"][2:]], "absorb": one["absorb"]}
            for one in encoded.values()
        ]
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
