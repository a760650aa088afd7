"""Errors and warnings as classes and fields, for R to word."""

import re
from typing import Any

from anchorstats.errors import AnchorStatsError, AnchorStatsWarning

# Code stands in backticks. Text in quotes is the user's, and may hold backticks of its own.
_CODE_OR_QUOTE = re.compile(r"`([^`]*)`|(?<!\w)'[^']*'")
_SETTING = re.compile(r"(\w+)=(True|False|'\w+'|)")


def condition(problem: BaseException) -> dict[str, object]:
    """Give a problem's classes and fields, and its message as prose around pieces of code."""
    bases = (AnchorStatsError, AnchorStatsWarning)
    if not isinstance(problem, bases):
        return {"classes": [], "prose": [repr(problem)], "code": []}
    message = str(problem)
    found = [match for match in _CODE_OR_QUOTE.finditer(message) if match[1] is not None]
    edges = [0, *(edge for match in found for edge in match.span()), len(message)]
    kinds = [kind for kind in type(problem).__mro__ if issubclass(kind, bases)]
    return {
        "classes": [kind.__name__ for kind in kinds if kind not in bases],
        "fields": problem.fields,
        "prose": [message[start:end] for start, end in zip(edges[::2], edges[1::2], strict=True)],
        "code": [_code(match[1]) for match in found],
    }


def _code(text: str) -> dict[str, Any]:
    """Read a name, or an argument with its value."""
    setting = _SETTING.fullmatch(text)
    if setting is None:
        return {"text": text, "name": text}
    values = {"True": True, "False": False, "": None}
    return {"text": text, "name": setting[1], "value": values.get(setting[2], setting[2][1:-1])}
