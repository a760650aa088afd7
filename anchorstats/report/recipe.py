"""The regressors of a Python formula as data, so that R can predict without evaluating any text.

An expression becomes a tree of lists such as `["log", ["column", "x"]]`. Only operations that R
does in exactly the same way are described. Any other makes the recipe name that term and stop.
"""

import ast
from numbers import Real
from typing import Any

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


class _Unsupported(Exception):
    pass


def recipe(schema: Schema) -> dict[str, Any]:
    """Describe each expression, and each block of columns as a product of some of them."""
    encoder, names = schema.regressors.encoder, schema.regressors.names
    if encoder is None:
        trees = [["constant"] if name == "const" else ["column", name] for name in names]
        return {
            "expressions": [{"text": n, "tree": t} for n, t in zip(names, trees, strict=True)],
            "blocks": [{"scale": 1, "factors": [{"position": i + 1}]} for i in range(len(names))],
        }
    if schema.regressors.omitted:
        return {"unsupported": next(iter(schema.regressors.omitted))}
    sample = {name: pd.Series(values) for name, values in (schema.sample or {}).items()}
    expressions, values = [], {}
    for text, expression in encoder.expressions.items():
        try:
            expressions.append(_describe(expression, encoder))
            size = len(sample[expression.variables[0]])
            values.update(encoder.as_trained({text: expression.evaluate(sample, size)}))
        except (_Unsupported, AnchorStatsError, LookupError):
            return {"unsupported": text}
    blocks = [
        {"scale": b.scale, "factors": [_factor(encoder, values[t], t, cut) for t, cut in b.factors]}
        for b in encoder.blocks or ()
    ]
    return {"expressions": expressions, "blocks": blocks}


def _factor(encoder: Encoder, value: Value, text: str, cut: bool) -> dict[str, Any]:
    coding = None if isinstance(value, Numbers) else encoder.coding(value, text, cut)[1]
    return {"position": list(encoder.expressions).index(text) + 1, "coding": coding}


def _describe(expression: Expression, encoder: Encoder) -> dict[str, Any]:
    text, levels = expression.text, encoder.levels.get(expression.text)
    if expression.objects or expression.pooled or expression.categories:
        raise _Unsupported
    if levels is not None and not any(all(isinstance(x, t) for x in levels) for t in (str, Real)):
        raise _Unsupported
    tree: list[Any] = ["column", text]
    if not expression.is_name:
        node = parse(text).tree
        if isinstance(node, ast.Call) and _called(node, expression)[1] == "C" and node.args:
            node = node.args[0]
        tree = _tree(node, expression)
    return {"text": text, "tree": tree, "levels": levels and list(levels)}


def _called(node: ast.Call, expression: Expression) -> tuple[Any, str]:
    """Give a call's number, and the name of its function if that is formulaic's or numpy's."""
    routed: Any = node.func
    syntax, (number, function) = parse(expression.text), routed.args
    if isinstance(function, ast.Attribute) and isinstance(function.value, ast.Name):
        owner = syntax.values.get(function.value.id, "")
        module = expression.modules.get(owner, "numpy" if owner == "np" else "")
        known = module == "numpy" and owner not in (*expression.variables, *expression.constants)
        return number.value, function.attr if known and function.attr in _FUNCTIONS else ""
    name = syntax.functions.get(getattr(function, "id", ""), "")
    return number.value, expression.modules.get(name, name).removeprefix("numpy:")


def _tree(node: ast.expr, expression: Expression) -> list[Any]:
    if isinstance(node, ast.Name):
        name = parse(expression.text).values.get(node.id, "")
        return (
            ["column", name]
            if name in expression.variables
            else _number(expression.constants.get(name))
        )
    if isinstance(node, ast.Constant):
        return _number(node.value)
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
        inner = _operand(node.operand, expression)
        return _number(-inner[1]) if inner[0] == "number" else ["-", inner]
    if isinstance(node, ast.BinOp) and type(node.op) in _ARITHMETIC:
        return [
            _ARITHMETIC[type(node.op)],
            *(_operand(x, expression) for x in (node.left, node.right)),
        ]
    if isinstance(node, ast.Compare) and len(node.ops) == 1 and type(node.ops[0]) in _COMPARISONS:
        sides = [_tree(side, expression) for side in (node.left, node.comparators[0])]
        if all(side[0] in ("column", "number") for side in sides):
            return [_COMPARISONS[type(node.ops[0])], *sides]
    if isinstance(node, ast.Call) and len(node.args) == 1 and not node.keywords:
        number, name = _called(node, expression)
        if name == "I":
            return _tree(node.args[0], expression)
        if name in _FUNCTIONS:
            return [name, _operand(node.args[0], expression)]
        if name in ("center", "scale"):
            state = (expression.state or {})[number]
            centred = ["-", _operand(node.args[0], expression), _number(state["center"])]
            return centred if name == "center" else ["/", centred, _number(state["scale"])]
    raise _Unsupported


def _operand(node: ast.expr, expression: Expression) -> list[Any]:
    """Refuse arithmetic on comparisons: in format 1 True + True is True, and in R it is 2."""
    tree = _tree(node, expression)
    if tree[0] in _COMPARISONS.values():
        raise _Unsupported
    return tree


def _number(value: Any) -> list[Any]:
    if np.ndim(value) or np.asarray(value).dtype.kind not in "biuf":
        raise _Unsupported
    return ["number", float(value)]
