"""What the user asked of a fit, checked once."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from anchorstats.errors import OptionError, check_choice, quoted, suggestion

MAX_LAM = 1e8
KEYWORDS = {
    "HC0": (),
    "HC1": (),
    "cluster": ("groups",),
    "HAC": ("maxlags", "time"),
    "jackknife": ("groups",),
    "bootstrap": ("reps", "rng", "groups", "block_length", "scheme", "interval"),
}


@dataclass(frozen=True)
class Covariance:
    """A covariance estimator. `groups` and `time` are as the user gave them, names or values."""

    kind: str = "HC1"
    groups: Any = None
    time: Any = None
    maxlags: int = 0
    reps: int = 999
    seed: int = 0
    block_length: int | None = None
    scheme: str = "pairs"
    interval: str = "percentile"

    @property
    def resamples(self) -> bool:
        return self.kind in ("bootstrap", "jackknife")


def parse_covariance(cov_type: str, cov_kwds: Mapping[str, Any] | None) -> Covariance:
    """Check `cov_type` and `cov_kwds`."""
    check_choice("cov_type", cov_type, list(KEYWORDS))
    if cov_kwds is not None and not isinstance(cov_kwds, Mapping):
        raise OptionError("`cov_kwds` must be a dict, such as `{'groups': 'site'}`.")
    allowed = KEYWORDS[cov_type]
    for key in cov_kwds or {}:
        if key not in allowed:
            takes = f"It takes {quoted(allowed)}." if allowed else "It takes none."
            raise OptionError(
                f"`cov_type={cov_type!r}` has no option {key!r}. {takes}{suggestion(key, allowed)}"
            )
    options = {key: value for key, value in (cov_kwds or {}).items() if value is not None}
    required = {"cluster": "groups", "HAC": "maxlags"}.get(cov_type)
    if required and required not in options:
        raise OptionError(f"`cov_type={cov_type!r}` needs `cov_kwds[{required!r}]`.")
    for key, least in (("maxlags", 0), ("reps", 2), ("block_length", 1)):
        if key in options:
            options[key] = check_count(key, options[key], least)
    if cov_type == "bootstrap":
        options["seed"] = _seed(options.pop("rng", None))
    covariance = Covariance(cov_type, **options)
    check_choice("scheme", covariance.scheme, ["pairs", "bayesian"])
    check_choice("interval", covariance.interval, ["percentile", "bca", "normal"])
    if covariance.block_length and (covariance.groups is not None or covariance.scheme != "pairs"):
        raise OptionError("`block_length` goes with neither `groups` nor the Bayesian scheme.")
    return covariance


def _seed(rng: Any) -> int:
    """Draw the one number from which every later question replays the same resamples."""
    try:
        return int(np.random.default_rng(rng).integers(2**53))
    except (TypeError, ValueError):
        raise OptionError(
            f"`rng` must be a non-negative integer or a numpy Generator, not {rng!r}."
        ) from None


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def check_count(name: str, value: Any, least: int) -> int:
    """Accept a whole number of at least `least`."""
    whole = _is_number(value) and (isinstance(value, Integral) or float(value).is_integer())
    if not whole or value < least:
        raise OptionError(f"`{name}` must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def check_lam(lam: Any) -> float:
    """Accept a number from -1 to 1e8."""
    if not _is_number(lam) or not -1 <= lam <= MAX_LAM:
        raise OptionError(
            f"`lam` must be a number from -1 to 1e8, not {lam!r}. Zero gives OLS, and 1e8 stands "
            "for infinity."
        )
    return float(lam)


def check_lams(lams: Any) -> list[float]:
    """Accept one lambda or several, and sort them."""
    values = [lams] if np.ndim(lams) == 0 else list(lams)
    if not values:
        raise OptionError("`lams` is empty.")
    return sorted({check_lam(lam) for lam in values})


def check_reliability(reliability: Any) -> float:
    """Accept a share above 0 and up to 1."""
    if not _is_number(reliability) or not 0 < reliability <= 1:
        raise OptionError(f"`reliability` must be above 0 and at most 1, not {reliability!r}.")
    return float(reliability)


def check_alpha(alpha: Any) -> float:
    """Accept an error rate."""
    if not _is_number(alpha) or not 0 < alpha < 1:
        raise OptionError(f"`alpha` must lie between 0 and 1, not {alpha!r}. For 95%, use 0.05.")
    return float(alpha)


def check_flag(name: str, value: Any) -> bool:
    """Accept True or False."""
    if not isinstance(value, bool | np.bool_):
        raise OptionError(f"`{name}` must be true or false, not {value!r}.")
    return bool(value)


def reject_unknown(options: Mapping[str, Any], known: list[str]) -> None:
    """Raise for keywords that a call does not take."""
    for name in options:
        hint = {
            "gamma": " Use `lam`, which is gamma - 1.",
            "kappa": " Use `lam`, which is kappa / (1 - kappa).",
            "reliability": " Only `ProxyAnchorRegression` takes it.",
            "debias": " Only the models with one anchor or proxy take it.",
        }.get(name, suggestion(name, known))
        raise OptionError(f"Unknown option {name!r}. The options are {quoted(known, 12)}.{hint}")
