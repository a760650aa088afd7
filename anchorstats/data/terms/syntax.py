"""The Python inside a formula, parsed once. Column names never become code."""

import ast
import re
from dataclasses import dataclass
from functools import lru_cache
from types import CodeType
from typing import Any

from anchorstats.errors import FormulaError

# Calls that read neighbouring rows, that deal with missing values, and that choose between values.
SHIFTING = {"lag", "shift", "diff", "pct_change", "rolling", "ffill", "bfill", "interpolate"}
FILLING = {"fillna", "isna", "isnull", "notna", "notnull", "isnan", "nan_to_num", "combine_first"}
SELECTING = {"where", "mask"}
_OPERATORS = {"Add": "add", "Sub": "sub", "Mult": "mul", "Div": "truediv", "Pow": "pow"}
_OPERATORS |= {"USub": "neg", "BitAnd": "and_", "BitOr": "or_", "BitXor": "xor", "Invert": "invert"}
_OPERATORS |= {"Lt": "lt", "LtE": "le", "Gt": "gt", "GtE": "ge", "Eq": "eq", "NotEq": "ne"}

_STRING_OR_NAME = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`([^`]*)`""")


@dataclass(frozen=True)
class Syntax:
    """A parsed expression.

    `tree` and `code` use stand-ins for names, which `values` and `functions` map to the names as
    written. `bare` ones are the subject of a `C()`, and `optional` ones a branch of a `where`. Call
    number i to f is `_call(i, f)(...)`. In `code`, operators are calls too.
    """

    tree: ast.expr
    code: CodeType
    values: dict[str, str]
    functions: dict[str, str]
    bare: set[str]
    optional: set[str]
    shifts: bool
    fills: bool


class _Renamer(ast.NodeTransformer):
    def __init__(self, quoted: dict[str, str], bound: set[str]) -> None:
        self.quoted, self.bound = quoted, bound
        self.values: dict[str, str] = {}
        self.functions: dict[str, str] = {}
        self.bare: set[str] = set()
        self.optional: set[str] = set()
        self.called: set[str] = set()
        self.calls = 0

    def _value(self, name: str) -> ast.Name:
        stand_in = f"_value_{len(self.values)}"
        self.values[stand_in] = name
        return ast.Name(stand_in, ast.Load())

    def visit_Name(self, node: ast.Name) -> ast.Name:
        return node if node.id in self.bound else self._value(self.quoted.get(node.id, node.id))

    def visit_Call(self, node: ast.Call) -> ast.expr:
        name = getattr(node.func, "id", None)
        if name == "Q" and len(node.args) == 1 and isinstance(node.args[0], ast.Constant):
            return self._value(str(node.args[0].value))
        self.called.add(name or getattr(node.func, "attr", ""))
        number, self.calls = self.calls, self.calls + 1
        if name is None or name in self.bound:
            function = self.visit(node.func)
        else:
            function = ast.Name(f"_function_{name}", ast.Load())
            self.functions[function.id] = name
        arguments = [self.visit(argument) for argument in node.args]
        if name == "C" and arguments and isinstance(arguments[0], ast.Name):
            self.bare.add(arguments[0].id)
        if getattr(function, "attr", "") in SELECTING:
            branches = (n for branch in (function, *arguments[1:]) for n in ast.walk(branch))
            self.optional |= {n.id for n in branches if isinstance(n, ast.Name)}
        return ast.Call(_routed(number, function), arguments, list(map(self.visit, node.keywords)))


class _OperatorsAsCalls(ast.NodeTransformer):
    def visit(self, node: Any) -> Any:
        node = self.generic_visit(node)
        operands = [child for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr)]
        kinds = getattr(node, "ops", [getattr(node, "op", None)])
        if len(kinds) > 1 or (name := _OPERATORS.get(type(kinds[0]).__name__)) is None:
            return node
        function = ast.Attribute(ast.Name("_operator", ast.Load()), name, ast.Load())
        return ast.Call(_routed(-1, function), operands, [])


def _routed(number: int, function: ast.expr) -> ast.Call:
    return ast.Call(ast.Name("_call", ast.Load()), [ast.Constant(number), function], [])


@lru_cache(maxsize=512)
def parse(text: str) -> Syntax:
    """Parse the text of one factor of a formula."""
    quoted: dict[str, str] = {}

    def unquote(match: re.Match[str]) -> str:
        if match[1]:
            return match[1]
        quoted[f"_quoted_{len(quoted)}"] = match[2]
        return f" _quoted_{len(quoted) - 1} "

    try:
        tree = ast.parse(_STRING_OR_NAME.sub(unquote, text).strip(), mode="eval")
        nodes = list(ast.walk(tree))
        bound = {node.arg for node in nodes if isinstance(node, ast.arg)}
        bound |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
        found = _Renamer(quoted, bound)
        tree = ast.fix_missing_locations(found.visit(tree))
        calls = ast.fix_missing_locations(
            _OperatorsAsCalls().visit(ast.parse(ast.unparse(tree), mode="eval"))
        )
        code = compile(calls, "<formula>", "eval")
    except (SyntaxError, ValueError, RecursionError) as error:
        raise FormulaError(f"The term {text!r} is not valid Python: {error.args[0]}.") from None
    shifts, fills = bool(found.called & SHIFTING), bool(found.called & FILLING)
    names = found.values, found.functions, found.bare, found.optional
    return Syntax(tree.body, code, *names, shifts, fills)
