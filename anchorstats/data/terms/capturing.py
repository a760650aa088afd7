"""Sorts the names in a term into the table's columns and things of the caller's."""

import copy
from collections.abc import Callable, Mapping
from numbers import Number
from types import ModuleType

import numpy as np
import pandas as pd

from anchorstats.data.terms.expressions import Expression, built_in
from anchorstats.data.terms.syntax import parse
from anchorstats.errors import FormulaError


def capture(
    text: str, is_name: bool, is_variable: Callable[[str], bool], context: Mapping[str, object]
) -> Expression:
    """Make an untrained expression, which keeps what it needs from the caller's `context`."""
    if is_name:
        return Expression.of_column(text)
    syntax = parse(text)
    variables = []
    callers = []
    for name in dict.fromkeys(syntax.values.values()):
        if is_variable(name):
            variables.append(name)
        elif name in context:
            callers.append(name)
        elif name not in built_in():
            # It is nowhere. As a column, it gets the error that lists the table's columns.
            variables.append(name)
    for name in syntax.functions.values():
        if _is_callers_function(name, context):
            callers.append(name)
        elif name == "offset":
            raise FormulaError(
                f"The term {text!r} is R's way to give an offset. Here, pass the column as "
                "`offset`, or for its logarithm as `exposure`."
            )
        elif name not in built_in():
            raise FormulaError(f"The term {text!r} calls {name!r}, which is not a known function.")

    expression = Expression(text, is_name=False, variables=tuple(variables))
    for name in callers:
        item = context[name]
        own_name = getattr(item, "__name__", "") if callable(item) else ""
        if isinstance(item, ModuleType):
            expression.modules[name] = item.__name__
        elif own_name and getattr(np, own_name, None) is item:
            expression.modules[name] = f"numpy:{own_name}"
        elif _is_plain(item):
            expression.constants[name] = copy.deepcopy(item)
        else:
            expression.objects[name] = item
    return expression


def _is_callers_function(name: str, context: Mapping[str, object]) -> bool:
    function = context.get(name)
    if not callable(function):
        return False
    # The caller's patsy or formulaic transforms give way to the ones that can be saved.
    module = getattr(function, "__module__", None) or ""
    return not (module.startswith(("patsy", "formulaic")) and name in built_in())


def _is_plain(item: object) -> bool:
    """Say whether this is data that can be copied and saved."""
    if isinstance(item, dict):
        return _is_plain(list(item.items()))
    if isinstance(item, list | tuple):
        return all(map(_is_plain, item))
    if isinstance(item, np.ndarray):
        return item.dtype.kind in "biufU"
    return item is None or isinstance(item, str | Number | np.bool_ | pd.Timestamp)
