"""The Python inside a formula, parsed once. Column names never become code."""

import ast
import re
from dataclasses import dataclass
from functools import lru_cache
from types import CodeType

from anchorstats.errors import FormulaError

# Calls that read neighbouring rows, and calls that deal with missing values themselves.
SHIFTING = {"lag", "shift", "diff", "pct_change", "rolling", "ffill", "bfill", "interpolate"}
FILLING = {"fillna", "isna", "isnull", "notna", "notnull", "isnan", "nan_to_num", "combine_first"}

_STRING_OR_NAME = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`([^`]*)`""")


@dataclass(frozen=True)
class Syntax:
    """A parsed expression.

    `tree` and `code` use stand-ins for names. `values` and `functions` map those to the names as
    written, and `uncast` lists the stand-ins that are the bare subject of a `C()`. In `code`, call
    number i to f is `_call(i, f)(...)`, so that a transform that learns can be given its state.
    """

    tree: ast.expr
    code: CodeType
    values: dict[str, str]
    functions: dict[str, str]
    uncast: frozenset[str]
    shifts: bool
    fills: bool
    is_logical: bool


class _Renamer(ast.NodeTransformer):
    def __init__(self, quoted: dict[str, str], bound: set[str]) -> None:
        self.quoted, self.bound = quoted, bound
        self.values: dict[str, str] = {}
        self.functions: dict[str, str] = {}
        self.uncast: set[str] = set()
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
            self.uncast.add(arguments[0].id)
        routed = ast.Call(ast.Name("_call", ast.Load()), [ast.Constant(number), function], [])
        return ast.Call(routed, arguments, [self.visit(keyword) for keyword in node.keywords])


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
    except SyntaxError as error:
        raise FormulaError(f"The term {text!r} is not valid Python: {error.msg}.") from None
    nodes = list(ast.walk(tree))
    bound = {node.arg for node in nodes if isinstance(node, ast.arg)}
    bound |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    renamer = _Renamer(quoted, bound)
    tree = ast.fix_missing_locations(renamer.visit(tree))
    return Syntax(
        tree.body,
        compile(tree, "<formula>", "eval"),
        renamer.values,
        renamer.functions,
        frozenset(renamer.uncast),
        shifts=bool(renamer.called & SHIFTING),
        fills=bool(renamer.called & FILLING),
        is_logical=any(
            isinstance(n, ast.BitAnd | ast.BitOr | ast.BitXor | ast.Invert) for n in nodes
        ),
    )
