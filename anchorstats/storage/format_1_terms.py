"""Terms as format 1 meant them, so that a saved fit predicts as it did."""

import ast
import copy
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from anchorstats.data import columns
from anchorstats.data.terms.expressions import Expression, Variables
from anchorstats.data.terms.operations import transform
from anchorstats.data.terms.syntax import parse
from anchorstats.data.terms.values import Value, as_value
from anchorstats.errors import AnchorStatsError, FormulaError, FormulaWarning, warn


class Format1Expression(Expression):
    """A term that sees its columns as doubles, without their index."""

    def evaluate(self, variables: Variables, n: int) -> Value:
        if self.is_name or self.pooled:
            return super().evaluate(variables, n)
        saved = self._as_saved(variables, n)
        try:
            same = super().evaluate(variables, n).same_as(saved)
        except AnchorStatsError:
            same = False
        if not same:
            warn(
                f"The term {self.text!r} has changed its meaning since this fit was saved. It is "
                "evaluated as it was then, which is probably not what you meant. Fit it again.",
                FormulaWarning,
            )
        return saved

    def _as_saved(self, variables: Variables, n: int) -> Value:
        syntax, state = parse(self.text), copy.deepcopy(self.state or {})
        bitwise = ast.BitAnd | ast.BitOr | ast.BitXor | ast.Invert
        is_logical = any(isinstance(node, bitwise) for node in ast.walk(syntax.tree))

        def route(number: int, function: Any) -> Any:
            if not getattr(function, "__is_stateful_transform__", False):
                return function
            return partial(transform, function, state.setdefault(number, {}), None)

        scope: dict[str, Any] = {"_call": route}
        try:
            for stand_in, name in (syntax.values | syntax.functions).items():
                if name in self.variables and stand_in in syntax.values:
                    column = variables[name].reset_index(drop=True)
                    is_bare = stand_in in syntax.bare
                    scope[stand_in] = column if is_bare else _operand(column, is_logical)
                elif name == "exp10" and name not in self.objects:
                    scope[stand_in] = lambda x: np.power(x, 10)
                else:
                    scope[stand_in] = self.captured(name)
            with np.errstate(all="ignore"):
                result = eval(compile(ast.Expression(syntax.tree), "<formula>", "eval"), scope)
        except Exception as error:
            raise FormulaError(f"The term {self.text!r} cannot be evaluated: {error}") from error
        value = as_value(result, self.text, n)
        keeps_rows = syntax.shifts or syntax.fills
        return value if keeps_rows else value.without(self.absent_inputs(variables, n))


def _operand(column: pd.Series, is_logical: bool) -> pd.Series:
    if columns.kind_of(column) != "number":
        return column
    numbers = columns.as_numbers(column, str(column.name))
    if is_logical and np.isin(numbers[~np.isnan(numbers)], (0, 1)).all():
        return pd.Series(numbers == 1, name=column.name)
    return pd.Series(numbers, name=column.name, copy=True)
