"""Estimators of sampling error, with a file for each kind."""

from collections.abc import Mapping
from functools import partial

from anchorstats.checks import check_choice
from anchorstats.covariance.base import Covariance
from anchorstats.covariance.bootstrap import Bootstrap
from anchorstats.covariance.cluster import Cluster
from anchorstats.covariance.ewc import EWC
from anchorstats.covariance.hac import HAC
from anchorstats.covariance.hc import HC0, HC1
from anchorstats.covariance.jackknife import HC3, Jackknife
from anchorstats.covariance.survey import Survey
from anchorstats.errors import CovarianceOptionError, OptionError, quoted, suggestion

COVARIANCES: dict[str, type[Covariance]] = {
    kind.name: kind for kind in (HC0, HC1, HC3, Cluster, HAC, EWC, Jackknife, Bootstrap, Survey)
}


def parse_covariance(
    cov_type: str, cov_kwds: Mapping[str, object] | None
) -> tuple[Covariance, object]:
    """Check `cov_type` and `cov_kwds`. Give the estimator, and its `groups` or `time` as given."""
    check_choice("cov_type", cov_type, list(COVARIANCES))
    if cov_kwds is None:
        cov_kwds = {}
    if not isinstance(cov_kwds, Mapping):
        raise OptionError("`cov_kwds` must be a dict, such as `{'groups': 'site'}`.")
    kind = COVARIANCES[cov_type]
    refusal = partial(CovarianceOptionError, cov_type=cov_type, takes=list(kind.keywords))
    for key in cov_kwds:
        if key not in kind.keywords:
            takes = f"It takes {quoted(kind.keywords) or 'none'}.{suggestion(key, kind.keywords)}"
            raise refusal(f"`cov_type={cov_type!r}` has no option {key!r}. {takes}", option=key)
    options = {key: value for key, value in cov_kwds.items() if value is not None}
    if kind.required and kind.required not in options:
        message = f"`cov_type={cov_type!r}` needs `cov_kwds[{kind.required!r}]`."
        if kind is HAC:
            message += " Or use `cov_type='EWC'`, which needs no lags."
        raise refusal(message, option=kind.required)
    covariance = kind.parse(options)
    return covariance, covariance.keys_in(options)
