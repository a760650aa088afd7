"""The arguments of one call to `fit`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from anchorstats.data.schema import Schema
from anchorstats.data.targets import Target, TargetRows, read_target
from anchorstats.errors import OptionError
from anchorstats.inference.options import (
    Covariance,
    check_flag,
    check_lam,
    check_reliability,
    parse_covariance,
)

DEFAULT_LAM = 1.0
# A set of shifts as the user states it: a lambda or a target. None stands for no shift.
Shifts = float | Target | TargetRows | None


@dataclass(frozen=True)
class Request:
    """Which shifts to guard against, and how to estimate sampling error."""

    shifts: float | Target | TargetRows
    covariance: Covariance
    use_t: bool
    is_default: bool = False
    reliability: float = 1.0
    debias: bool = False

    @property
    def lam(self) -> float | None:
        return self.shifts if isinstance(self.shifts, float) else None


def parse_request(
    schema: Schema,
    lam: Any,
    target: Any,
    cov_type: str,
    cov_kwds: Mapping[str, Any] | None,
    use_t: Any,
    reliability: Any = None,
    debias: Any = False,
) -> Request:
    """Check the arguments, each alone and all together."""
    if lam is not None and target is not None:
        raise OptionError("Give `lam` or `target`, not both: each says which shifts to expect.")
    covariance = parse_covariance(cov_type, cov_kwds)
    request = Request(
        check_lam(DEFAULT_LAM if lam is None else lam)
        if target is None
        else read_target(target, schema),
        covariance,
        covariance.groups is not None if use_t is None else check_flag("use_t", use_t),
        lam is None and target is None,
        1.0 if reliability is None else check_reliability(reliability),
        check_flag("debias", debias),
    )
    if reliability is not None and (request.lam is None or request.lam < 0):
        raise OptionError("`reliability` goes with a `lam` of zero or more, and with no `target`.")
    if request.debias and (request.lam is None or covariance.resamples):
        raise OptionError(
            "`debias` goes with `lam` and a sandwich covariance, not with `target`, the bootstrap "
            "or the jackknife."
        )
    return request
