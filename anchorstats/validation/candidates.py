"""Reads `candidates`, and chooses the default ones."""

from collections.abc import Mapping
from typing import Any

from anchorstats.data.design import Design
from anchorstats.data.schema import Schema
from anchorstats.errors import AnchorStatsError, OptionError
from anchorstats.fitting.options import Variant
from anchorstats.fitting.penalised import constant_column, constant_sum
from anchorstats.validation.other_models import OtherModel, of_estimator, of_function
from anchorstats.validation.own_fits import HELD_OUT, OwnFit, parse_own_fit

Candidate = OwnFit | OtherModel
USUAL_LABELS = 25


def default_candidates(
    design: Design, penalty: Mapping[str, Any] | None = None
) -> dict[str, dict[str, Any]]:
    """List a fit for each thing that may be known of a new site, all with any `penalty`."""
    schema = design.schema
    ordinary = "OLS" if schema.is_linear else "GLM"
    candidates: dict[str, dict[str, Any]] = {
        "lambda = 0" if penalty else ordinary: {"lam": 0},
        "lambda = 1": {"lam": 1},
        "lambda = 5": {"lam": 5},
    }
    if _has_numeric_anchors(schema):
        # A target moves the mean, which takes a constant.
        if constant_column(design).any() or constant_sum(design).any():
            candidates["targeted"] = {"target": HELD_OUT}
        candidates["proxies as regressors"] = {"proxies_as_regressors": True}
    candidates["adapted"] = {"lam": 0, "labels": USUAL_LABELS}
    return {name: {**options, **(penalty or {})} for name, options in candidates.items()}


def parse_candidates(given: object, design: Design, variant: Variant) -> dict[str, Candidate]:
    if not isinstance(given, Mapping) or not given:
        raise OptionError(
            "`candidates` must be a dict of one or more models by name, of which the first is the "
            "baseline, such as `{'OLS': {'lam': 0}, 'robust': {'lam': 5}}`."
        )
    candidates = {}
    for name, candidate in given.items():
        if not isinstance(name, str):
            raise OptionError(f"The candidates' names must be text, not {name!r}.")
        try:
            candidates[name] = _parse(candidate, design, variant)
        except AnchorStatsError as error:
            raise type(error)(f"In the candidate {name!r}: {error}", **error.fields) from None
    return candidates


def _parse(given: object, design: Design, variant: Variant) -> Candidate:
    if isinstance(given, OtherModel):
        return given
    if isinstance(given, Mapping):
        return parse_own_fit(given, variant, design.schema)
    if isinstance(given, type):
        raise OptionError(f"It is the class {given.__name__}. Call it, to make an estimator.")
    if hasattr(given, "get_params"):
        return of_estimator(given, design.schema)
    if callable(given):
        return of_function(given, design)
    raise OptionError(
        "It must be a dict of a fit's options, a scikit-learn estimator, or a function of the "
        f"training table, not of type {type(given).__name__}. A model that is fitted already "
        "has seen every group."
    )


def _has_numeric_anchors(schema: Schema) -> bool:
    for described in schema.proxies:
        has_levels = described.encoder is not None and described.encoder.levels
        if has_levels or described.categorical or described.factor:
            return False
    return True
