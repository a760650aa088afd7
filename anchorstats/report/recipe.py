"""The regressors of a Python formula as data, so that R can predict without evaluating any text.

An expression becomes a tree of lists such as `["log", ["column", "x"]]`. Only operations that R
does in exactly the same way are described. Any other makes the recipe name that term and stop.
"""

import ast
from collections.abc import Collection, Sequence
from numbers import Real
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from anchorstats.data.schema import Schema
from anchorstats.data.terms.encoder import Encoder
from anchorstats.data.terms.expressions import Expression
from anchorstats.data.terms.syntax import parse
from anchorstats.data.terms.values import Numbers, Value
from anchorstats.errors import AnchorStatsError

_ARITHMETIC = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^"}
_COMPARISONS = {
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
}
_FUNCTIONS = ("log", "log1p", "log2", "log10", "exp", "expm1", "sqrt", "abs", "sin", "cos", "tanh")


# An operation's name, and then its operands: trees, a column's name or a number.
Tree = list[Any]
# Plain data, as JSON can hold them.
Description = dict[str, object]


class _Unsupported(Exception):
    """R might not compute this expression exactly as Python does."""


class _Call(NamedTuple):
    """A call's `number` within its expression, under which its state is kept, and its function."""

    number: int
    function: str


def recipe(schema: Schema) -> Description:
    """Describe each expression, and each block of columns as a product of some of them."""
    encoder = schema.regressors.encoder
    if encoder is None:
        return _recipe_of_arrays(schema.regressors.names)
    if schema.regressors.omitted:
        return {"unsupported": next(iter(schema.regressors.omitted))}
    sample = {name: pd.Series(values) for name, values in (schema.sample or {}).items()}
    expressions = []
    values = {}
    for text, expression in encoder.expressions.items():
        try:
            expressions.append(_describe(expression, encoder))
            n_rows = len(sample[expression.variables[0]])
            value = expression.evaluate(sample, n_rows)
            values.update(encoder.as_trained({text: value}))
        except (_Unsupported, AnchorStatsError, LookupError):
            return {"unsupported": text}
    blocks = []
    for block in encoder.blocks or ():
        factors = [_factor(encoder, values[text], text, cut) for text, cut in block.factors]
        blocks.append({"scale": block.scale, "factors": factors})
    return {"expressions": expressions, "blocks": blocks}


def _recipe_of_arrays(names: Sequence[str]) -> Description:
    """Describe regressors that came without a formula: each is a column, or the constant."""
    expressions = []
    blocks = []
    for position, name in enumerate(names, start=1):
        tree = ["constant"] if name == "const" else ["column", name]
        expressions.append({"text": name, "tree": tree})
        blocks.append({"scale": 1, "factors": [{"position": position}]})
    return {"expressions": expressions, "blocks": blocks}


def _factor(encoder: Encoder, value: Value, text: str, cut: bool) -> Description:
    """Point to an expression, counting from 1 as R does, and say how its levels become columns."""
    position = list(encoder.expressions).index(text) + 1
    if isinstance(value, Numbers):
        return {"position": position, "coding": None}
    _, coding = encoder.coding(value, text, cut)
    return {"position": position, "coding": coding}


def _describe(expression: Expression, encoder: Encoder) -> Description:
    text = expression.text
    if expression.objects or expression.pooled or expression.categories:
        raise _Unsupported
    levels = encoder.levels.get(text)
    if levels is not None and not _are_text_or_numbers(levels):
        raise _Unsupported
    tree: Tree = ["column", text]
    if not expression.is_name:
        node = parse(text).tree
        # The levels say all that `C(...)` does, so only its argument needs a tree.
        if (
            isinstance(node, ast.Call)
            and _read_call(node, expression).function == "C"
            and node.args
        ):
            node = node.args[0]
        tree = _tree(node, expression)
    return {"text": text, "tree": tree, "levels": None if levels is None else list(levels)}


def _are_text_or_numbers(levels: Collection[object]) -> bool:
    """Say whether the levels fit in one vector of R's."""
    are_text = all(isinstance(level, str) for level in levels)
    return are_text or all(isinstance(level, Real) for level in levels)


def _read_call(node: ast.Call, expression: Expression) -> _Call:
    """Identify a call. Its function has no name unless it is formulaic's or numpy's."""
    syntax = parse(expression.text)
    # `parse` rewrites each call f(x) as _call(number, f)(x).
    number_node, function = cast(ast.Call, node.func).args
    number = cast(int, cast(ast.Constant, number_node).value)
    if isinstance(function, ast.Attribute) and isinstance(function.value, ast.Name):
        owner = syntax.values.get(function.value.id, "")
        module = expression.modules.get(owner, "numpy" if owner == "np" else "")
        is_shadowed = owner in expression.variables or owner in expression.constants
        is_known = module == "numpy" and not is_shadowed and function.attr in _FUNCTIONS
        return _Call(number, function.attr if is_known else "")
    name = syntax.functions.get(getattr(function, "id", ""), "")
    return _Call(number, expression.modules.get(name, name).removeprefix("numpy:"))


def _tree(node: ast.expr, expression: Expression) -> Tree:
    if isinstance(node, ast.Name):
        name = parse(expression.text).values.get(node.id, "")
        if name in expression.variables:
            return ["column", name]
        return _number(expression.constants.get(name))
    if isinstance(node, ast.Constant):
        return _number(node.value)
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
        inner = _operand(node.operand, expression)
        return _number(-inner[1]) if inner[0] == "number" else ["-", inner]
    if isinstance(node, ast.BinOp) and type(node.op) in _ARITHMETIC:
        left = _operand(node.left, expression)
        right = _operand(node.right, expression)
        return [_ARITHMETIC[type(node.op)], left, right]
    if isinstance(node, ast.Compare) and len(node.ops) == 1 and type(node.ops[0]) in _COMPARISONS:
        sides = [_tree(side, expression) for side in (node.left, node.comparators[0])]
        if all(side[0] in ("column", "number") for side in sides):
            return [_COMPARISONS[type(node.ops[0])], *sides]
    if isinstance(node, ast.Call) and len(node.args) == 1 and not node.keywords:
        return _tree_of_call(node, expression)
    raise _Unsupported


def _tree_of_call(node: ast.Call, expression: Expression) -> Tree:
    call = _read_call(node, expression)
    argument = node.args[0]
    if call.function == "I":
        return _tree(argument, expression)
    if call.function in _FUNCTIONS:
        return [call.function, _operand(argument, expression)]
    if call.function not in ("center", "scale"):
        raise _Unsupported
    state = (expression.state or {})[call.number]
    centred = ["-", _operand(argument, expression), _number(state["center"])]
    if call.function == "center":
        return centred
    return ["/", centred, _number(state["scale"])]


def _operand(node: ast.expr, expression: Expression) -> Tree:
    """Refuse arithmetic on comparisons: in format 1 True + True is True, and in R it is 2."""
    tree = _tree(node, expression)
    if tree[0] in _COMPARISONS.values():
        raise _Unsupported
    return tree


def _number(value: Any) -> Tree:
    if np.ndim(value) or np.asarray(value).dtype.kind not in "biuf":
        raise _Unsupported
    return ["number", float(value)]
