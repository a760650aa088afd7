"""Errors and warnings in R's words."""

import re

from anchorstats.errors import AnchorStatsError, AnchorStatsWarning

_SPANS = {
    "lam": "lambda",
    "lams": "lambdas",
    "lam=0": "lambda = 0",
    "groups": "cluster",
    "C()": "factor()",
    "fit": "anchor_lm()",
    "Target(mean, cov)": "list(mean = , cov = )",
    "AnchorRegression": "observed = TRUE",
    "ProxyAnchorRegression": "y ~ x | w",
    "CrossProxyAnchorRegression": "y ~ x | w | z",
    "cov_kwds['groups']": "cluster",
    "cov_kwds['maxlags']": "maxlags",
    "cov_kwds": "cluster",
    "missing='drop'": "na.action = na.omit",
}
_SETTING = re.compile(r"(\w+)=(True|False|'\w+'|)")


def in_r(message: str) -> str:
    """Rewrite the code in backticks. Text in quotes is the user's, and stays as it is."""

    def rewrite(match: re.Match[str]) -> str:
        span = match[1]
        if span is None:
            return match[0]
        if span not in _SPANS and (setting := _SETTING.fullmatch(span)):
            name, value = setting.groups()
            value = value.replace("'", '"') if "'" in value else value.upper()
            return f"`{name} = {value}`" if value else f"`{name}`"
        return f"`{_SPANS.get(span, span)}`"

    if re.match(r"`cov_type='\w+'` has no option", message):
        message = re.sub(r"'(\w+)'(?!`)", r"`\1`", message).replace("`rng`, ", "")
    return re.sub(r"`([^`]*)`|(?<!\w)'[^']*'", rewrite, message)


def condition(problem: BaseException) -> dict[str, object]:
    """Describe an R condition. `DataError` gets the class `anchorstats_data_error`."""
    bases = (AnchorStatsError, AnchorStatsWarning)
    names = [c.__name__ for c in type(problem).__mro__ if issubclass(c, bases) and c not in bases]
    classes = ["anchorstats" + re.sub("([A-Z])", r"_\1", name).lower() for name in names]
    text = in_r(str(problem)) if isinstance(problem, bases) else repr(problem)
    return {"classes": classes, "message": text}
