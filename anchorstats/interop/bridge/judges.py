"""Reads the rows that measure risks, on which R has encoded each fit's own columns."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from anchorstats.data.families import outcome_to_fit
from anchorstats.data.roles import ArrayRole
from anchorstats.data.targets import Target, TargetSample
from anchorstats.fitting.fit import Fit
from anchorstats.interop.bridge import wire
from anchorstats.interop.bridge.cells import with_crossed_effects
from anchorstats.interop.bridge.inputs import (
    FIRST_PROXIES,
    read_design,
    read_frame,
    read_keys,
    read_offset,
    read_part,
)
from anchorstats.interop.bridge.targets import target_in
from anchorstats.interop.bridge.wire import Spec
from anchorstats.numerics.arrays import Floats
from anchorstats.results import AnchorResults, results_of
from anchorstats.risk.evaluation import (
    EncodedSets,
    EvaluationSet,
    for_fit,
    on_common_rows,
    on_training_rows,
    with_own_options,
)


@dataclass(frozen=True)
class Judging:
    """Some fits and how to judge them. `rows` holds `on`, `cov_kwds` and any `folds` and `rng`."""

    fits: list[AnchorResults]
    rows: dict[str, Any]
    target: Target | TargetSample | pd.DataFrame | None


def read_judging(request: Spec) -> Judging:
    fits = [with_crossed_effects(fit) for fit in wire.fits_in(request)]
    on = request["on"]
    if on.get("table"):
        # Fits from Python encode a table themselves.
        rows = {"on": read_frame(on["table"]), "cov_kwds": read_keys(on)}
        schema = fits[-1].record.schema
    else:
        sets = _on_new_rows(fits, on) if on.get("design") else _on_rows_of_a_fit(fits, on)
        rows = {"on": sets, "cov_kwds": None}
        schema = sets[-1].design.schema
    if request.get("folding"):
        rows |= _folds(request["folding"], fits[-1])
    return Judging(
        fits=[results_of(fit) for fit in fits], rows=rows, target=target_in(request, schema)
    )


def _folds(folding: Spec, fit: Fit) -> dict[str, int]:
    seed = folding["rng"]
    # Stretches of time refuse any seed but the default, and R draws one if the user gives none.
    if fit.record.options.covariance.is_serial and folding["is_drawn"]:
        seed = 0
    return {"folds": folding["folds"], "rng": seed}


def _on_new_rows(fits: list[Fit], on: Spec) -> EncodedSets:
    """Join each fit's own columns and family to the proxies and weights that all share."""
    shared = on["design"]
    proxies = shared["parts"][FIRST_PROXIES:]
    designs = []
    for fit, own in zip(fits, on["encoded"], strict=True):
        spec = {
            **shared,
            "parts": [*own["parts"], *proxies],
            "absorb": own["absorb"],
            "offset": own.get("offset"),
            "family": fit.record.schema.family,
        }
        designs.append(read_design(spec, known=fit.record.schema.absorb))
    sets = on_common_rows(fits, designs)
    return EncodedSets(
        replace(rows, cov_kwds=read_keys(own))
        for rows, own in zip(sets, on["encoded"], strict=True)
    )


def _on_rows_of_a_fit(fits: list[Fit], on: Spec) -> EncodedSets:
    """Take the training rows of the fit in `on`, or else of the last fit."""
    encoded = {fit: own or {} for fit, own in zip(fits, on["encoded"], strict=True)}

    def encode(fit: Fit, rows: EvaluationSet) -> EvaluationSet:
        own = encoded[fit]
        # R encodes nothing for the judge itself, or for a fit from Python.
        if not own.get("parts"):
            return for_fit(fit, rows)
        kept = rows.design.positions
        outcome = _checked_matrix(own["parts"][0])[kept, 0]
        regressors = _checked_matrix(own["parts"][1])[kept]
        offset = read_offset(own).total
        if offset is not None:
            offset = offset[kept]
        schema = fit.record.schema
        outcome = outcome_to_fit(schema.family, outcome, offset)
        design = rows.design.with_predictors(schema, outcome, regressors, offset)
        return replace(rows, design=design, cov_kwds=read_keys(own))

    if not on.get("fit"):
        positions = [encoded[fit].get("positions") for fit in fits]
        return EncodedSets(on_training_rows(fits, encode, positions))
    judge = with_crossed_effects(wire.unpack_fit(on["fit"], runs_formula=False))
    rows = with_own_options(EvaluationSet.of(judge), fits[-1])
    return EncodedSets(encode(fit, rows) for fit in fits)


def _checked_matrix(spec: Spec) -> Floats:
    return ArrayRole.of(read_part(spec)).build(None, False).matrix
