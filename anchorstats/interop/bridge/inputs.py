"""Reads the columns and model matrices that R has built, and makes a design of them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from anchorstats.covariance.survey import STAGE_COLUMNS
from anchorstats.data.design import Design, Inputs
from anchorstats.data.families import GAUSSIAN, parse_family
from anchorstats.data.losses import Losses, LostLevels
from anchorstats.data.offsets import NO_OFFSETS, Offsets, read_offsets
from anchorstats.data.roles import ArrayRole, Role
from anchorstats.data.schema import NO_PROXIES, Absorbed, Columns, Extra, Part
from anchorstats.data.table import Table
from anchorstats.interop.bridge.cells import as_crossed
from anchorstats.interop.bridge.wire import Spec

# A design's parts are its outcome, its regressors, and then its sets of proxies.
FIRST_PROXIES = 2


def read_column(spec: Spec) -> pd.Series:
    """Read numbers, seconds since 1970, or a factor's codes with -1 where it is missing."""
    values = np.array(spec["values"], dtype=np.float64)
    if spec["kind"] == "number":
        return pd.Series(values, name=spec["name"])
    if spec["kind"] == "date":
        return pd.Series(pd.to_datetime(values, unit="s"), name=spec["name"])
    factor = pd.Categorical.from_codes(values.astype(np.int64), spec["levels"])
    series = pd.Series(factor, name=spec["name"])
    return series.astype(object) if spec["kind"] == "text" else series


def read_frame(specs: list[Spec]) -> pd.DataFrame:
    return pd.concat([read_column(spec) for spec in specs], axis=1)


def read_groups(request: Spec, design: Design) -> pd.DataFrame:
    """Read a group for each of a fit's rows. R matches by position, so give them those labels."""
    return read_frame(request["groups"]).set_axis(design.index)


def read_keys(spec: Spec) -> dict[str, object]:
    """Read any clusters, periods or survey design, as `cov_kwds` holds them."""
    keys: dict[str, object] = {
        name: read_frame(spec[name]) for name in ("groups", "time") if spec.get(name)
    }
    survey = spec.get("survey")
    if survey:
        # R's design is whole, so other rows must take no part of theirs from the fit's.
        keys |= dict.fromkeys(STAGE_COLUMNS, False)
        keys |= {name: read_frame(columns) for name, columns in survey["columns"].items()}
        keys |= survey["settings"]
    if spec.get("is_unweighted"):
        keys["weights"] = False
    return keys


def read_weights_column(spec: Spec) -> pd.Series | None:
    return read_column(spec["weights"]) if spec.get("weights") else None


def read_absorb_frame(spec: Spec) -> pd.DataFrame | None:
    return read_frame(spec["absorb"]) if spec.get("absorb") else None


def read_offset(spec: Spec) -> Offsets:
    """Read the sum of R's offsets, under the code that makes it."""
    if not spec.get("offset"):
        return NO_OFFSETS
    column = read_column(spec["offset"])
    offsets = read_offsets(Table(len(column)), offset=column, exposure=None)
    return replace(offsets, offset=Extra(spec["offset"]["name"], is_column=False))


def read_part(spec: Spec) -> Part:
    """Read one model matrix. A large factor comes beside it as codes, in place of dummies."""
    described = Columns(
        names=tuple(spec["names"]),
        terms=tuple(spec["terms"]),
        sources={term: tuple(used) for term, used in spec["sources"]},
        factor=spec.get("factor"),
        categorical=tuple(spec.get("categorical") or ()),
        levels=tuple(spec.get("levels") or ()),
    )
    codes = None if described.factor is None else np.asarray(spec["codes"], np.int64)
    return Part(described, np.asarray(spec["values"], np.float64), codes)


def read_design(
    spec: Spec, known: tuple[Absorbed, ...] | None = None, *, to_adapt: bool = False
) -> Design:
    """Build a design on rows that R has already chosen.

    If the rows are to judge a fit, or `to_adapt` it, `known` holds the factors that it absorbed.
    """
    parts = [read_part(role) for role in spec["parts"]]
    outcome = parts[0].matrix
    # The rows for a plain loss come with no proxies.
    if not parts[FIRST_PROXIES:]:
        parts.append(Part(NO_PROXIES[0], outcome[:, :0]))
    roles: list[Role] = [ArrayRole.of(part, may_change=False) for part in parts]
    absorb = read_absorb_frame(spec)
    inputs = Inputs(
        table=Table(len(outcome)),
        roles=roles,
        missing="raise",
        formula=spec.get("formula"),
        dropped={cause: int(count) for cause, count in spec.get("dropped") or () if count},
        known=known,
        pooled=bool(spec.get("pooled")),
        losses=read_losses(spec),
        offsets=read_offset(spec),
        family=parse_family(spec.get("family", GAUSSIAN), absorb=absorb),
        keeps_singletons=to_adapt,
    )
    inputs = inputs.with_extras(read_weights_column(spec), absorb)
    inputs = _with_absorbed_described(inputs, judges=known is not None and not to_adapt)
    design = inputs.design()
    # R has dropped the incomplete training rows. Those of a target or of groups are dropped here.
    schema = replace(design.schema, missing="drop")
    return replace(design, schema=schema, inputs=replace(inputs, missing="drop"))


def _with_absorbed_described(inputs: Inputs, *, judges: bool) -> Inputs:
    absorb = []
    for factor, codes in inputs.absorb:
        # R names a factor after the argument if it came as values.
        described = replace(factor, is_column=factor.name != "absorb")
        # A fit that is judged has its cells as crossed columns, so its judge's must match.
        if judges:
            described = as_crossed(described)
        absorb.append((described, codes))
    return replace(inputs, absorb=tuple(absorb))


def read_losses(spec: Spec) -> Losses:
    gaps = {name: int(count) for name, count in spec.get("gaps") or ()}
    lost = [
        LostLevels(name, tuple(levels), tuple(causes))
        for name, levels, causes in spec.get("lost_levels") or ()
    ]
    return Losses(gaps=gaps, levels=tuple(lost))
