"""Candidates that are this package's fits, each given as a dict of options."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from anchorstats.checks import check_count, check_flag
from anchorstats.covariance.hc import HC1
from anchorstats.data.schema import Schema
from anchorstats.data.targets import TargetSample
from anchorstats.errors import OptionError, counted, quoted, suggestion
from anchorstats.fitting.options import FitOptions, Variant, check_one_set, parse_options
from anchorstats.fitting.penalised import parse_regularizer
from anchorstats.numerics.keys import RowKeys
from anchorstats.validation.adapting import adapted, labelled_rows
from anchorstats.validation.losses import Forecast
from anchorstats.validation.sites import Proxies, Site

HELD_OUT = "held-out"
_OF_BOTH = ("lam", "target", "cov_type", "cov_kwds")
_OF_FIT = ("use_t", "debias", "reliability")
_OF_PENALTY = ("alpha", "l1_ratio", "standardize")
_OPTIONS = (*_OF_BOTH, *_OF_FIT, *_OF_PENALTY, "labels", "proxies_as_regressors")

# The two ways to know a new site's proxies, as the verdict words them. The first gives the second.
EVERY_ROW = " for every row to be predicted"
A_SAMPLE = "a sample of "


@dataclass(frozen=True)
class OwnFit:
    """A fit, which may be targeted at the site, and then adapted to so many `labels` there."""

    options: FitOptions
    proxies: Proxies
    is_targeted: bool = False
    labels: int = 0

    def needs(self, schema: Schema) -> tuple[str, ...]:
        """Say what it must be given at a new site, beside the regressors."""
        needs = []
        if self.proxies is Proxies.AS_REGRESSORS:
            names = dict.fromkeys(name for role in schema.proxies for name in role.term_names)
            needs.append(f"{quoted(names)}{EVERY_ROW}")
        if self.is_targeted:
            names = dict.fromkeys(name for role in schema.shifted for name in role.term_names)
            needs.append(f"{A_SAMPLE}{quoted(names)}")
        if self.labels:
            needs.append(f"the outcomes of {counted(self.labels, 'row')}")
        return tuple(needs)

    def forecast(self, site: Site) -> Forecast:
        site.check_levels()
        draws = labelled_rows(site, self.labels) if self.labels else None
        schema = site.whole.design.schema
        options = self.options
        if self.is_targeted:
            rows = site.rows
            values = np.hstack(rows.proxies[: len(schema.shifted)])
            target = TargetSample(values, codes=rows.levels, weights=rows.weights)
            options = replace(options, shifts=target)
        params = site.params(self.proxies, options)
        forecast = Forecast.of_params(site.rows_for(self.proxies), params, schema.family)
        if draws is None:
            return forecast
        return adapted(forecast, draws, site, self.proxies, options)


def parse_own_fit(given: Mapping[str, Any], variant: Variant, schema: Schema) -> OwnFit:
    """Check a dict of the options of `fit` or `fit_regularized`, and of `validate`'s own."""
    for name in given:
        if name not in _OPTIONS:
            raise OptionError(
                f"Unknown option {name!r}. The options are {quoted(_OPTIONS, most=12)}."
                + suggestion(name, _OPTIONS)
            )
    arguments = {name: given[name] for name in (*_OF_BOTH, *_OF_FIT) if name in given}
    is_targeted = isinstance(given.get("target"), str)
    if is_targeted:
        _check_held_out(given)
        arguments["target"] = TargetSample(np.empty((0, 0)))  # Each site puts its own here.
    as_regressors = check_flag("proxies_as_regressors", given.get("proxies_as_regressors", False))
    if as_regressors:
        _check_as_regressors(given, schema)
        arguments["lam"] = 0

    options, _ = parse_options(variant, schema, **arguments)
    # Only predictions are scored, so the cheapest standard errors will do.
    options = replace(options, covariance=HC1(row_keys=RowKeys()))
    if any(name in given for name in _OF_PENALTY):
        options = _with_penalty(options, given)
    proxies = Proxies.AS_ANCHORS
    if options.lam == 0:
        proxies = Proxies.AS_REGRESSORS if as_regressors else Proxies.UNUSED
        options = replace(options, debias=False)
    labels = check_count("labels", given["labels"], 1) if "labels" in given else 0
    return OwnFit(options, proxies, is_targeted, labels)


def _check_held_out(given: Mapping[str, Any]) -> None:
    check_one_set(given.get("lam"), given["target"])
    if given["target"] != HELD_OUT:
        raise OptionError(
            f"As text, `target` can only be {HELD_OUT!r}, not {given['target']!r}. It then stands "
            "for the proxies of the group that is left out."
        )


def _check_as_regressors(given: Mapping[str, Any], schema: Schema) -> None:
    if given.get("lam") or given.get("target") is not None:
        raise OptionError(
            "`proxies_as_regressors` leaves no anchor, so it takes no `lam` and no `target`."
        )
    if schema.anchors.factor is not None:
        raise OptionError(
            f"The anchor {schema.anchors.factor!r} has too many levels for `proxies_as_regressors`."
        )


def _with_penalty(options: FitOptions, given: Mapping[str, Any]) -> FitOptions:
    if "alpha" not in given:
        raise OptionError("`l1_ratio` and `standardize` go with `alpha`.")
    for name in _OF_FIT:
        if given.get(name):
            raise OptionError(f"`{name}` does not go with `alpha`.")
    regularizer = parse_regularizer(
        given["alpha"], given.get("l1_ratio", 0.0), given.get("standardize", True)
    )
    return replace(options, regularizer=regularizer)
