"""Checks of single arguments."""

import inspect
from collections.abc import Callable, Sequence
from functools import wraps
from numbers import Integral, Real
from typing import Any, ParamSpec, TypeGuard, TypeVar

import numpy as np

from anchorstats.errors import OptionError, quoted, shown, suggestion

# It stands for infinity: the coefficients have all but reached their limit there.
MAX_LAM = 1e8
# Least squares, and then ten steps for each power of ten, rounded so that they read well.
DEFAULT_LAMS = (0.0, *(float(f"{lam:.3g}") for lam in np.geomspace(0.1, 100, 31)))
# What other packages call lambda.
_OTHER_NAMES = {
    "gamma": " Use `lam`, which is gamma - 1.",
    "kappa": " Use `lam`, which is kappa / (1 - kappa).",
}
P = ParamSpec("P")
T = TypeVar("T")


def is_number(value: object) -> TypeGuard[float]:
    """Say whether a value is a real number of any type. True and False are not."""
    return isinstance(value, Real) and not isinstance(value, bool)


def check_choice(option: str, value: object, choices: Sequence[str]) -> None:
    """Raise unless `value` is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise OptionError(
            f"Unknown `{option}` {value!r}. The choices are {quoted(choices, most=12)}."
            + suggestion(value, choices)
        )


def check_count(name: str, value: object, least: int) -> int:
    """Accept a whole number of at least `least`."""
    if is_number(value):
        is_whole = isinstance(value, Integral) or float(value).is_integer()
        if is_whole and value >= least:
            return int(value)
    raise OptionError(f"`{name}` must be a whole number of at least {least}, not {shown(value)}.")


def check_lam(lam: object) -> float:
    """Accept a number from -1 to 1e8."""
    if not is_number(lam) or not -1 <= lam <= MAX_LAM:
        raise OptionError(
            f"`lam` must be a number from -1 to 1e8, not {shown(lam)}. Zero gives OLS or the "
            "ordinary GLM, and 1e8 stands for infinity."
        )
    return float(lam)


def check_lams(lams: Any) -> list[float]:
    """Accept one lambda or several, and sort them. None stands for the default grid."""
    if lams is None:
        lams = DEFAULT_LAMS
    values = [lams] if np.ndim(lams) == 0 else list(lams)
    if not values:
        raise OptionError("`lams` is empty.")
    return sorted({check_lam(lam) for lam in values})


def check_reliability(reliability: object) -> float:
    """Accept a share above 0 and up to 1."""
    if not is_number(reliability) or not 0 < reliability <= 1:
        raise OptionError(f"`reliability` must be above 0 and at most 1, not {shown(reliability)}.")
    return float(reliability)


def check_alpha(alpha: object) -> float:
    """Accept an error rate."""
    if not is_number(alpha) or not 0 < alpha < 1:
        raise OptionError(
            f"`alpha` must lie between 0 and 1, not {shown(alpha)}. For 95%, use 0.05."
        )
    return float(alpha)


def check_rng(rng: Any) -> np.random.Generator:
    """Accept a seed or a generator."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise OptionError(
            f"`rng` must be a non-negative integer or a numpy Generator, not {rng!r}."
        ) from None


def check_flag(name: str, value: object) -> bool:
    """Accept True or False."""
    if not isinstance(value, bool | np.bool_):
        raise OptionError(f"`{name}` must be true or false, not {shown(value)}.")
    return bool(value)


def explains_unknown_options(method: Callable[P, T]) -> Callable[P, T]:
    """Answer a keyword that is not in the method's signature with the one that was meant."""
    known = list(inspect.signature(method).parameters)[1:]

    @wraps(method)
    def checked(*args: P.args, **options: P.kwargs) -> T:
        for name in options:
            if name not in known:
                hint = _OTHER_NAMES.get(name, suggestion(name, known))
                raise OptionError(
                    f"Unknown option {name!r}. The options are {quoted(known, most=12)}.{hint}"
                )
        return method(*args, **options)

    return checked
