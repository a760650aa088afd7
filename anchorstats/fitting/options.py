"""Which estimator is asked for: the variant of the model, and the arguments of one fit."""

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

    It `is_noisy` if the anchor is seen only through proxies. `takes` names the options of `fit`
    that not every variant has. `rank` is the anchor's dimension, for a projection that takes one.
    """

    name: str
    title: str
    prefix: str
    projection: Callable[..., Projection]
    is_noisy: bool
    takes: tuple[str, ...] = ()
    rank: int | None = None

    @property
    def project(self) -> Callable[..., Projection]:
        return self.projection if self.rank is None else partial(self.projection, rank=self.rank)


_VARIANTS = [
    Variant(
        name="AnchorRegression",
        title="Anchor",
        prefix="",
        projection=AnchorProjection,
        is_noisy=False,
        takes=("debias",),
    ),
    Variant(
        name="ProxyAnchorRegression",
        title="Proxy Anchor",
        prefix="P",
        projection=AnchorProjection,
        is_noisy=True,
        takes=("debias", "reliability"),
    ),
    Variant(
        name="CrossProxyAnchorRegression",
        title="Cross-Proxy Anchor",
        prefix="xP",
        projection=CrossProjection,
        is_noisy=True,
    ),
    Variant(
        name="PooledProxyAnchorRegression",
        title="Pooled-Proxy Anchor",
        prefix="pP",
        projection=PooledProjection,
        is_noisy=True,
    ),
]
VARIANTS = {variant.name: variant for variant in _VARIANTS}


@dataclass(frozen=True)
class FitOptions:
    """Which shifts to guard against, with what regularizer, and how to estimate sampling error."""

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

    @property
    def alpha(self) -> float:
        """The strength of the regularizer, which is zero without one."""
        return 0.0 if self.regularizer is None else self.regularizer.alpha


def check_one_set(lam: object, target: object) -> None:
    if lam is not None and target is not None:
        raise OptionError("Give `lam` or `target`, not both: each says which shifts to expect.")


def parse_options(
    variant: Variant,
    schema: Schema,
    *,
    lam: object = None,
    target: object = None,
    cov_type: str = "HC1",
    cov_kwds: Mapping[str, Any] | None = None,
    use_t: object = None,
    debias: object = False,
    reliability: object = None,
) -> tuple[FitOptions, object]:
    """Check the arguments, each alone and all together. Give `groups` or `time` beside them."""
    check_one_set(lam, target)
    if reliability is not None and "reliability" not in variant.takes:
        raise OptionError(
            "This model takes no `reliability`. Only `ProxyAnchorRegression` does, with one noisy "
            "proxy and no observed anchor."
        )
    if check_flag("debias", debias) and "debias" not in variant.takes:
        raise OptionError("This model takes no `debias`. Only those with one anchor or proxy do.")
    if debias:
        schema.check_linear("`debias`", "Merge the anchors' small levels, or use fewer anchors.")
    covariance, given_keys = parse_covariance(cov_type, cov_kwds)
    is_default = lam is None and target is None
    if is_default:
        lam = DEFAULT_LAM
    if use_t is None:
        has_clusters = covariance.keyed_by == "groups" and given_keys is not None
        use_t = covariance.uses_t or has_clusters
    options = FitOptions(
        shifts=check_lam(lam) if target is None else read_target(target, schema),
        covariance=covariance,
        use_t=check_flag("use_t", use_t),
        is_default=is_default,
        reliability=1.0 if reliability is None else check_reliability(reliability),
        debias=bool(debias),
    )
    if reliability is not None and (options.lam is None or options.lam < 0):
        raise OptionError("`reliability` goes with a `lam` of zero or more, and with no `target`.")
    if debias and (options.lam is None or covariance.resamples):
        raise OptionError(
            "`debias` goes with `lam` and a sandwich covariance, not with `target`, HC3, the "
            "bootstrap or the jackknife."
        )
    return options, given_keys
