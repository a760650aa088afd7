"""The three models. Each says what is known about the anchor."""

from typing import Any, ClassVar

from anchorstats.model import Model


class AnchorRegression(Model):
    """Regression that guards against shifts in observed anchors: AR, or TAR with a target.

    Parameters
    ----------
    endog : array or Series
    exog : array or DataFrame
        No constant is added.
    anchors : array, Series or DataFrame
        Text and categorical columns are factors, with any number of levels.
    weights, absorb : array or Series, optional
        Weights for the rows, and one factor whose fixed effects are taken out.
    missing : {"raise", "drop"}

    Examples
    --------
    >>> exog = data[["lncoins", "idp"]].assign(const=1.0)
    >>> AnchorRegression(data["mdvis"], exog, data["disea"]).fit(lam=2).nobs
    20190
    """

    _kind, _title, _prefix = "AnchorRegression", "Anchor", ""
    _anchor_arguments = ("anchors",)
    _fit_options: ClassVar = ["debias"]

    def __init__(
        self,
        endog: Any,
        exog: Any,
        anchors: Any,
        weights: Any = None,
        missing: str = "raise",
        *,
        absorb: Any = None,
    ) -> None:
        self._read([endog, exog, anchors], weights, absorb, missing)


class ProxyAnchorRegression(Model):
    """Anchor regression through one noisy proxy of each anchor: PAR, or PTAR with a target.

    The arguments are those of `AnchorRegression`, with `proxies` for `anchors`. Noise makes the
    set of shifts smaller than `lam` suggests: see `reliability` in `fit`.

    Examples
    --------
    >>> one = ProxyAnchorRegression.from_formula("mdvis ~ lncoins + idp | disea", data)
    >>> one.fit(lam=5, reliability=0.5).params.equals(one.fit(lam=10).params)
    True
    """

    _kind, _title, _prefix = "ProxyAnchorRegression", "Proxy Anchor", "P"
    _anchor_arguments = ("proxies",)
    _fit_options: ClassVar = ["debias", "reliability"]

    def __init__(
        self,
        endog: Any,
        exog: Any,
        proxies: Any,
        weights: Any = None,
        missing: str = "raise",
        *,
        absorb: Any = None,
    ) -> None:
        self._read([endog, exog, proxies], weights, absorb, missing)


class CrossProxyAnchorRegression(Model):
    """Anchor regression through two proxies with independent noise: xPAR, or xPTAR with a target.

    The arguments are those of `AnchorRegression`, with `proxies` and `second_proxies`, of equally
    many columns, for `anchors`. A column in both counts as an observed anchor.

    Examples
    --------
    >>> two = CrossProxyAnchorRegression.from_formula("mdvis ~ idp | disea | physlm", data)
    >>> round(two.fit(lam=5).proxy_strength)
    2154
    """

    _kind, _title, _prefix = "CrossProxyAnchorRegression", "Cross-Proxy Anchor", "xP"
    _anchor_arguments = ("proxies", "second_proxies")
    _fit_options: ClassVar = []

    def __init__(
        self,
        endog: Any,
        exog: Any,
        proxies: Any,
        second_proxies: Any,
        weights: Any = None,
        missing: str = "raise",
        *,
        absorb: Any = None,
    ) -> None:
        self._read([endog, exog, proxies, second_proxies], weights, absorb, missing)


MODELS: dict[str, type[Model]] = {
    model._kind: model
    for model in (AnchorRegression, ProxyAnchorRegression, CrossProxyAnchorRegression)
}
