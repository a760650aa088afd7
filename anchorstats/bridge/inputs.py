"""Reads the matrices, columns and targets that R has built."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from anchorstats.data.borrowing import with_predictors
from anchorstats.data.design import Design, Inputs, Table
from anchorstats.data.roles import ArrayRole, Role
from anchorstats.data.schema import Columns, Extra, Part
from anchorstats.data.targets import Target, target_rows
from anchorstats.fitting.judging import Judge, Subject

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
        levels=tuple(spec.get("levels") or ()),
    )
    matrix = np.reshape(spec["values"], (int(spec["n"]), len(described.names)), order="F")
    codes = None if described.factor is None else np.asarray(spec["codes"], np.int64)
    return Part(described, matrix, codes)


def design(spec: Spec, held_out: bool = False) -> Design:
    """Build a design on rows that R has already chosen."""
    parts = [part(role) for role in spec["parts"]]
    roles: list[Role] = [ArrayRole.of(role) for role in parts]
    dropped = {cause: int(count) for cause, count in spec.get("dropped") or () if count}
    table = Table(len(parts[0].matrix))
    inputs = Inputs(table, roles, "raise", spec.get("formula"), dropped=dropped, held_out=held_out)
    weights, absorb = (
        column(spec[key]) if spec.get(key) else None for key in ("weights", "absorb")
    )
    inputs = inputs.with_extras(weights, absorb)
    if absorb is not None and inputs.absorb is not None:
        inputs = replace(inputs, absorb=(Extra(str(absorb.name), True), *inputs.absorb[1:]))
    built = inputs.design()
    # R has dropped the incomplete training rows. Those of a target or of groups are dropped here.
    schema = replace(built.schema, missing="drop")
    return replace(built, schema=schema, inputs=replace(inputs, missing="drop"))


def target(spec: Spec | None, judge: Design) -> Any:
    """Read a target's moments, its encoded rows, or a table for a Python formula to encode."""
    if spec is None:
        return None
    if "part" in spec:
        _, matrix, codes = part(spec["part"])
        return target_rows(matrix, codes, judge.schema)
    if "table" in spec:
        return frame(spec["table"])
    mean, cov = (_labelled(spec[key], spec[f"{key}_names"]) for key in ("mean", "cov"))
    return Target(mean, cov)


def _labelled(values: Any, names: list[list[str]] | None) -> Any:
    if not names:
        return values
    return pd.Series(values, names[0]) if np.ndim(values) == 1 else pd.DataFrame(values, *names)


@dataclass(frozen=True)
class EncodedJudge(Judge):
    """A judge on whose rows R has encoded each fit's outcome, regressors and labels.

    Python cannot, since the state of R's transforms stays in R. The keys are the schemas' ids.
    """

    encoded: Mapping[int, Spec] = field(default_factory=dict)

    def facing(self, subject: Subject) -> Judge:
        spec = self.encoded.get(id(subject.schema))
        if spec is None:
            return self
        design = self.design
        if spec.get("parts"):
            outcome, regressors = (
                ArrayRole.of(part(role)).build(None, False) for role in spec["parts"]
            )
            given = design.local("Judging")[1]
            rows = replace(given, outcome=outcome.matrix[:, 0], regressors=regressors.matrix)
            design = with_predictors(design, subject.schema, rows)
        return replace(self, design=design, **labels(spec))
