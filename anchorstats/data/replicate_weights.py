"""Reads a survey's replicate weights, and the method that made them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from anchorstats.checks import check_choice, check_flag, is_number
from anchorstats.data.survey_stages import Column
from anchorstats.data.weights import read_weights
from anchorstats.errors import DataError, OptionError, ReplicateWeightsWarning, quoted, warn
from anchorstats.numerics.arrays import Floats, Ints
from anchorstats.numerics.survey_design import Replicates

METHODS = ("JK1", "JKn", "BRR", "Fay", "bootstrap", "other")
# A row's replicate weights average to its full weight. They may miss it by so many standard errors
# of that average, and then by this share for rounding and calibration.
MOST_ERRORS = 3
SLACK = 0.05
# Over many units the mean squared miss varies little, so a smaller one is suspect: one that exceeds
# chance by so many of its standard deviations.
SUSPECT_DEVIATIONS = 6
ADVICE = (
    "Give the model the full sample's weights. If the replicates are only multipliers, multiply "
    "them by those."
)
# Factors that all lie this close to one are copies of the full weights.
NO_CHANGE = 1e-10


def replicate_settings(options: Mapping[str, Any], count: int) -> dict[str, object]:
    """Check the options for so many replicates, and give them as plain values."""
    if count < 2:
        raise OptionError("`replicates` takes two or more columns of weights, as a list of names.")
    if "method" not in options:
        raise OptionError(f"`replicates` needs the `method` that made them: {quoted(METHODS, 6)}.")
    method = options["method"]
    check_choice("method", method, METHODS)
    settings = {"method": method, "mse": check_flag("mse", options.get("mse", False))}

    rho = options.get("rho")
    if rho is not None and (method != "Fay" or "scales" in options):
        raise OptionError("`rho` goes with `method='Fay'`, and with no `scales`.")
    if "scales" in options:
        return settings | {"scales": _check_scales(options["scales"], count)}
    if method in ("JKn", "other"):
        raise OptionError(
            f"`method={method!r}` needs `scales`, which multiply the replicates' squared "
            "deviations. For JKn each is (m - 1) / m, where its stratum has m units."
        )
    if method != "Fay":
        return settings
    if not is_number(rho) or not 0 <= rho < 1:
        raise OptionError("`method='Fay'` needs `rho`, of at least 0 and under 1. PISA's is 0.5.")
    return settings | {"rho": float(rho)}


def read_replicates(
    found: Sequence[Column], used: Ints, weights: Floats, settings: Mapping[str, Any]
) -> Replicates:
    """Express the replicate weights of the `used` rows as factors of their full `weights`."""
    factors = np.empty((len(used), len(found)))
    for position, column in enumerate(found):
        own = read_weights(column.values.iloc[used], column.name)
        if not own.any():
            raise DataError(
                f"The replicate weights {column.name!r} are zero in all the model's rows, which "
                "must then lie in very few primary units. Use a larger domain."
            )
        # No estimate depends on the weights' total, so each replicate gets the full sample's.
        factors[:, position] = (own / own.sum()) / (weights / weights.sum())
    _check_factors(factors, weights)
    return Replicates(factors, _scales(settings, len(found)), mse=settings["mse"])


def _scales(settings: Mapping[str, Any], count: int) -> Floats:
    if "scales" in settings:
        return np.ones(count) * settings["scales"]
    by_method = {
        "JK1": (count - 1) / count,
        "BRR": 1 / count,
        "Fay": 1 / (count * (1 - settings.get("rho", 0.0)) ** 2),
        "bootstrap": 1 / (count - 1),
    }
    return np.full(count, by_method[settings["method"]])


def _check_scales(given: Any, count: int) -> tuple[float, ...]:
    values = np.ravel(given)
    is_sound = values.dtype.kind in "iuf" and len(values) in (1, count)
    if not (is_sound and np.isfinite(values).all() and values.min() >= 0 and values.any()):
        raise OptionError(
            f"`scales` must be one positive number, or one for each of the {count:,} replicates."
        )
    return tuple(values.astype(float).tolist())


def _check_factors(factors: Floats, weights: Floats) -> None:
    if np.abs(factors - 1).max() < NO_CHANGE:
        raise DataError(
            "On these rows every replicate is a multiple of the full weights, so they show no "
            "sampling error. Check `replicates`, or use a larger domain."
        )
    misses = np.average((factors.mean(axis=1) - 1) ** 2, weights=weights)
    by_chance = np.average(factors.var(axis=1, ddof=1), weights=weights) / factors.shape[1]
    if np.sqrt(misses) > MOST_ERRORS * np.sqrt(by_chance) + SLACK:
        raise DataError(f"The `replicates` do not average to the model's `weights`. {ADVICE}")
    excess = max(np.sqrt(misses) - SLACK, 0) ** 2 - by_chance
    if excess > 0 and excess > SUSPECT_DEVIATIONS * _deviation_of_misses(factors, weights):
        warn(
            f"A row's mean over the `replicates` typically misses its weight by "
            f"{np.sqrt(misses):.0%}, where chance explains {np.sqrt(by_chance):.0%}. If they do "
            f"not belong to the model's `weights`, the standard errors are wrong. {ADVICE}",
            ReplicateWeightsWarning,
        )


def _deviation_of_misses(factors: Floats, weights: Floats) -> float:
    """Give the standard deviation that chance gives the mean squared miss.

    That is sqrt(2 tr(S²)) / R for R replicates, whose covariance between the weighted rows is S.
    """
    count = factors.shape[1]
    centred = factors - factors.mean(axis=1, keepdims=True)
    scaled = centred * np.sqrt(weights / weights.sum())[:, None]
    # The replicates' products have the same norm as the rows', and are far fewer.
    norm = np.linalg.norm(scaled.T @ scaled) / (count - 1)
    return float(np.sqrt(2) * norm / count)
