"""Terms as format 1 meant them, so that a saved fit predicts as it did."""

import ast
import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from anchorstats.data import columns
from anchorstats.data.terms.expressions import Expression, Variables
from anchorstats.data.terms.syntax import parse
from anchorstats.data.terms.transforms import transform
from anchorstats.data.terms.values import Value, as_value
from anchorstats.errors import AnchorStatsError, FormulaError, FormulaWarning, warn

_LOGICAL_OPERATORS = (ast.BitAnd, ast.BitOr, ast.BitXor, ast.Invert)


class Format1Expression(Expression):
    """A term that sees its columns as doubles, without their index."""

    def evaluate(self, variables: Variables, n: int) -> Value:
        """Give the value of format 1, and warn if today's meaning would give another."""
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
        syntax = parse(self.text)
        try:
            scope = self._scope_as_saved(variables)
            code = compile(ast.Expression(syntax.tree), "<formula>", "eval")
            with np.errstate(all="ignore"):
                result = eval(code, scope)
        except Exception as error:
            raise FormulaError(f"The term {self.text!r} cannot be evaluated: {error}") from error
        value = as_value(result, self.text, n)
        if syntax.shifts or syntax.fills:
            # A lag, or a term that fills gaps, can have a value where its own row has none.
            return value
        return value.without(self.absent_inputs(variables, n))

    def _scope_as_saved(self, variables: Variables) -> dict[str, object]:
        """Give each name in the parsed term the meaning that it had in format 1."""
        syntax = parse(self.text)
        is_logical = any(isinstance(node, _LOGICAL_OPERATORS) for node in ast.walk(syntax.tree))
        # A transform may write to its state, and the fit's own must stay as it is.
        state = copy.deepcopy(self.state or {})
        scope: dict[str, object] = {"_call": partial(_with_state, state)}
        for stand_in, name in (syntax.values | syntax.functions).items():
            if name in self.variables and stand_in in syntax.values:
                column = variables[name].reset_index(drop=True)
                is_bare = stand_in in syntax.bare
                scope[stand_in] = column if is_bare else _operand(column, is_logical)
            elif name == "exp10" and name not in self.objects:
                # Formulaic's exp10 gave x to the 10th, and the fit was made with that.
                scope[stand_in] = lambda x: np.power(x, 10)
            else:
                scope[stand_in] = self.captured(name)
        return scope


def _with_state(
    state: dict[int, Any], call_number: int, function: Callable[..., object]
) -> Callable[..., object]:
    """The parsed term passes each function through here, to hand a transform what it learnt."""
    if not getattr(function, "__is_stateful_transform__", False):
        return function
    return partial(transform, function, state.setdefault(call_number, {}), None)


def _operand(column: pd.Series, is_logical: bool) -> pd.Series:
    """Give a numeric column as doubles, or zeros and ones as truth values if the term needs so."""
    if columns.kind_of(column) != "number":
        return column
    numbers = columns.as_numbers(column, str(column.name))
    present = numbers[~np.isnan(numbers)]
    if is_logical and np.isin(present, (0, 1)).all():
        return pd.Series(numbers == 1, name=column.name)
    return pd.Series(numbers, name=column.name, copy=True)
