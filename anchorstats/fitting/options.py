"""Which estimator is asked for: the family of the model, and the arguments of one fit."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from anchorstats.checks import check_flag, check_lam, check_reliability
from anchorstats.covariance import parse_covariance
from anchorstats.covariance.base import Covariance
from anchorstats.data.schema import Schema
from anchorstats.data.targets import Target, TargetSample, read_target
from anchorstats.errors import OptionError
from anchorstats.linear.penalised.elastic_net import ElasticNet
from anchorstats.linear.projections.anchor import AnchorProjection
from anchorstats.linear.projections.base import Projection
from anchorstats.linear.projections.cross import CrossProjection
from anchorstats.linear.projections.pooled import PooledProjection

DEFAULT_LAM = 1.0
# A set of shifts as the user states it: a lambda or a target. None stands for no shift.
Shifts = float | Target | TargetSample | None


@dataclass(frozen=True)
class Variant:
    """What is known of the anchor. `name` is the model's class, and `prefix` the P of PAR.

    `rank` is the anchor's dimension, for a projection that takes one.
    """

    name: str
    title: str
    prefix: str
    projection: Callable[..., Projection]
    takes: tuple[str, ...] = ()
    rank: int | None = None

    @property
    def project(self) -> Callable[..., Projection]:
        return self.projection if self.rank is None else partial(self.projection, rank=self.rank)

    @property
    def is_noisy(self) -> bool:
        return bool(self.prefix)


_PROXY_OPTIONS = ("debias", "reliability")
_VARIANTS = [
    Variant("AnchorRegression", "Anchor", "", AnchorProjection, ("debias",)),
    Variant("ProxyAnchorRegression", "Proxy Anchor", "P", AnchorProjection, _PROXY_OPTIONS),
    Variant("CrossProxyAnchorRegression", "Cross-Proxy Anchor", "xP", CrossProjection),
    Variant("PooledProxyAnchorRegression", "Pooled-Proxy Anchor", "pP", PooledProjection),
]
VARIANTS = {variant.name: variant for variant in _VARIANTS}


@dataclass(frozen=True)
class FitOptions:
    """Which shifts to guard against, with what penalty, and how to estimate sampling error."""

    shifts: float | Target | TargetSample
    covariance: Covariance
    use_t: bool
    is_default: bool = False
    reliability: float = 1.0
    debias: bool = False
    regularizer: ElasticNet | None = None

    @property
    def lam(self) -> float | None:
        return self.shifts if isinstance(self.shifts, float) else None


def check_one_set(lam: Any, target: Any) -> None:
    if lam is not None and target is not None:
        raise OptionError("Give `lam` or `target`, not both: each says which shifts to expect.")


def parse_options(
    variant: Variant,
    schema: Schema,
    lam: Any = None,
    target: Any = None,
    cov_type: str = "HC1",
    cov_kwds: Mapping[str, Any] | None = None,
    use_t: Any = None,
    debias: Any = False,
    reliability: Any = None,
) -> tuple[FitOptions, Any]:
    """Check the arguments, each alone and all together. Give `groups` or `time` beside them."""
    check_one_set(lam, target)
    if reliability is not None and "reliability" not in variant.takes:
        raise OptionError(
            "This model takes no `reliability`. Only `ProxyAnchorRegression` does, with one noisy "
            "proxy and no observed anchor."
        )
    if check_flag("debias", debias) and "debias" not in variant.takes:
        raise OptionError("This model takes no `debias`. Only those with one anchor or proxy do.")
    covariance, labels = parse_covariance(cov_type, cov_kwds)
    is_default = lam is None and target is None
    uses_t = covariance.uses_t or (covariance.keyed_by == "groups" and labels is not None)
    lam = DEFAULT_LAM if is_default else lam
    options = FitOptions(
        check_lam(lam) if target is None else read_target(target, schema),
        covariance,
        uses_t if use_t is None else check_flag("use_t", use_t),
        is_default,
        1.0 if reliability is None else check_reliability(reliability),
        bool(debias),
    )
    if reliability is not None and (options.lam is None or options.lam < 0):
        raise OptionError("`reliability` goes with a `lam` of zero or more, and with no `target`.")
    if debias and (options.lam is None or covariance.resamples):
        raise OptionError(
            "`debias` goes with `lam` and a sandwich covariance, not with `target`, HC3, the "
            "bootstrap or the jackknife."
        )
    return options, labels
