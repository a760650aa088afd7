"""Errors, warnings and notes, with the code in them named as R names it."""

import re
from collections.abc import Mapping

from anchorstats.errors import AnchorStatsError, AnchorStatsWarning

# Code stands in backticks. Text in quotes is the user's, and may hold backticks of its own.
_CODE_OR_QUOTE = re.compile(r"`([^`]*)`|(?<!\w)'[^']*'")
_SETTING = re.compile(r"(\w+)=(True|False|\d+|'\w+'|)")
# What R calls each piece of code that has another name in Python.
GLOSSARY = {
    "lam": "lambda",
    "lams": "lambdas",
    "lam=0": "lambda = 0",
    "groups": "cluster",
    "C()": "factor()",
    "fit": "anchor_lm()",
    "Target(mean, cov)": "list(mean = , cov = )",
    "AnchorRegression": "observed = TRUE",
    "ProxyAnchorRegression": "y ~ x | w",
    "PooledProxyAnchorRegression": "pooled = TRUE",
    "fit_regularized": "alpha",
    "proxy_test": "proxy_test()",
    "variance_test": "variance_test()",
    "invariance_test": "invariance_test()",
    "backtest": "backtest()",
    "cross_validate": "cross_validate()",
    "sensitivity": "sensitivity()",
    "worst_shift": "worst_shift()",
    "risk_of": "risk_of()",
    "risk_under": "risk_under()",
    "adapt": "adapt()",
    "remove_data": "remove_data()",
    "rows": "newdata",
    "predict": "predict()",
    "center()": "scale(scale = FALSE)",
    "scale()": "scale()",
    "proxies_as_regressors": "proxies_as_regressors",
    # These are arguments of the survey package's designs.
    "strata": "strata",
    "fpc": "fpc",
    "replicates": "repweights",
    "method": "type",
    "method='Fay'": 'type = "Fay"',
    "rho": "rho",
    "scales": "rscales",
    "validate": "anchor_validate()",
    "combine_imputations": "combine_imputations()",
    "rng": "seed",
    "family='binomial'": "anchor_glm(family = binomial)",
    "family='probit'": 'anchor_glm(family = binomial("probit"))',
    "family='poisson'": "anchor_glm(family = poisson)",
    "family='gamma'": 'anchor_glm(family = Gamma("log"))',
    "exposure": "offset(log())",
    "mean_deviance": "mean_deviance()",
    "mse": "mean_squared_error()",
    "mse(on=...)": "mean_squared_error(on = )",
    "pd.to_datetime": "as.Date()",
    "cov_kwds['groups']": "cluster",
    "cov_kwds['time']": "time",
    "cov_kwds": "cluster",
    # This spelling stands for a survey's design, which in R comes with its rows.
    "cov_kwds=": "on",
    "cov_kwds={'weights': False}": "on = without_weights(data)",
    "lonely": "options(survey.lonely.psu)",
    "missing='drop'": "na.action = na.omit",
}


def condition(problem: BaseException, glossary: Mapping[str, str] = GLOSSARY) -> dict[str, object]:
    """Give a problem's classes, its fields and its message."""
    bases = (AnchorStatsError, AnchorStatsWarning)
    if not isinstance(problem, bases):
        return {"classes": [], "message": repr(problem)}
    kinds = [kind for kind in type(problem).__mro__ if issubclass(kind, bases)]
    return {
        "classes": [kind.__name__ for kind in kinds if kind not in bases],
        "fields": problem.fields,
        "message": in_r(str(problem), glossary),
    }


def in_r(text: str, glossary: Mapping[str, str] = GLOSSARY) -> str:
    """Rewrite the code in some sentences, and leave the rest as it is."""

    def rewrite(match: re.Match[str]) -> str:
        code = match[1]
        if code is None:
            return match[0]
        return f"`{glossary.get(code) or _setting_in_r(code)}`"

    return _CODE_OR_QUOTE.sub(rewrite, text)


def _setting_in_r(code: str) -> str:
    """Write `debias=True` as `debias = TRUE`, and `on=` as `on`."""
    setting = _SETTING.fullmatch(code)
    if setting is None:
        return code
    name, value = setting.groups()
    if not value:
        return name
    value = value.upper() if value in ("True", "False") else value.replace("'", '"')
    return f"{name} = {value}"
