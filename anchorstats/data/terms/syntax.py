"""The Python inside a formula, parsed once. Column names never become code."""

import ast
import re
from dataclasses import dataclass
from functools import lru_cache
from types import CodeType

from anchorstats.errors import FormulaError

# Calls that read neighbouring rows.
SHIFTING = {"lag", "shift", "diff", "pct_change", "rolling", "ffill", "bfill", "interpolate"}
# Calls that deal with missing values, so that a row which misses an input may still have a value.
FILLING = {"fillna", "isna", "isnull", "notna", "notnull", "isnan", "nan_to_num", "combine_first"}
# Calls that choose between values, so that a row may miss the one that is not chosen.
SELECTING = {"where", "mask"}

# Each operator's function in the `operator` module.
_OPERATORS: dict[type, str] = {
    ast.Add: "add",
    ast.Sub: "sub",
    ast.Mult: "mul",
    ast.Div: "truediv",
    ast.Pow: "pow",
    ast.USub: "neg",
    ast.BitAnd: "and_",
    ast.BitOr: "or_",
    ast.BitXor: "xor",
    ast.Invert: "invert",
    ast.Lt: "lt",
    ast.LtE: "le",
    ast.Gt: "gt",
    ast.GtE: "ge",
    ast.Eq: "eq",
    ast.NotEq: "ne",
}
# Operators keep no state, so they share one call number.
_OPERATOR_CALL = -1

# Matches a string too, so that backticks inside one are left alone.
_STRING_OR_NAME = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`([^`]*)`""")


@dataclass(frozen=True)
class Syntax:
    """A parsed expression.

    In `tree` and `code`, each name is replaced by a placeholder, and call number i to f is written
    `_call(i, f)(...)`, so that the evaluation can step in. In `code`, operators are calls too.

    `values` and `functions` map the placeholders to the names as written. `bare` placeholders are
    the subject of a `C()`, and `optional` ones are a branch of a `where`. `shifts` and `fills` say
    whether any call is among `SHIFTING` or `FILLING`.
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
    """Puts placeholders for names, and numbers the calls.

    `quoted` maps identifiers to the names in backticks that they stand for. `bound` names belong to
    a lambda or a comprehension in the term, and stay.
    """

    def __init__(self, quoted: dict[str, str], bound: set[str]) -> None:
        self.quoted = quoted
        self.bound = bound
        self.values: dict[str, str] = {}
        self.functions: dict[str, str] = {}
        self.bare: set[str] = set()
        self.optional: set[str] = set()
        self.called: set[str] = set()
        self.calls = 0

    def _value(self, name: str) -> ast.Name:
        placeholder = f"_value_{len(self.values)}"
        self.values[placeholder] = name
        return ast.Name(placeholder, ast.Load())

    def visit_Name(self, node: ast.Name) -> ast.Name:
        if node.id in self.bound:
            return node
        return self._value(self.quoted.get(node.id, node.id))

    def visit_Call(self, node: ast.Call) -> ast.expr:
        name = getattr(node.func, "id", None)
        if name == "Q" and len(node.args) == 1 and isinstance(node.args[0], ast.Constant):
            return self._value(str(node.args[0].value))
        self.called.add(name or getattr(node.func, "attr", ""))
        number = self.calls
        self.calls += 1
        if name is None or name in self.bound:
            function = self.visit(node.func)
        else:
            function = ast.Name(f"_function_{name}", ast.Load())
            self.functions[function.id] = name
        arguments = [self.visit(argument) for argument in node.args]
        if name == "C" and arguments and isinstance(arguments[0], ast.Name):
            self.bare.add(arguments[0].id)
        if getattr(function, "attr", "") in SELECTING:
            # In `np.where(test, a, b)` and `a.where(test, b)`, only the test is always needed.
            for branch in (function, *arguments[1:]):
                self.optional |= {
                    part.id for part in ast.walk(branch) if isinstance(part, ast.Name)
                }
        keywords = [self.visit(keyword) for keyword in node.keywords]
        return ast.Call(_routed(number, function), arguments, keywords)


class _OperatorsAsCalls(ast.NodeTransformer):
    """Writes `a + b` as a call to `operator.add`, and likewise for the other `_OPERATORS`."""

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        return _as_call(node, node.op, [node.left, node.right])

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        self.generic_visit(node)
        return _as_call(node, node.op, [node.operand])

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        self.generic_visit(node)
        if len(node.ops) > 1:
            return node  # A chain such as `a < b < c` is no single call.
        return _as_call(node, node.ops[0], [node.left, *node.comparators])


def _as_call(node: ast.expr, operator: ast.AST, operands: list[ast.expr]) -> ast.expr:
    name = _OPERATORS.get(type(operator))
    if name is None:
        return node
    function = ast.Attribute(ast.Name("_operator", ast.Load()), name, ast.Load())
    return ast.Call(_routed(_OPERATOR_CALL, function), operands, [])


def _routed(number: int, function: ast.expr) -> ast.Call:
    return ast.Call(ast.Name("_call", ast.Load()), [ast.Constant(number), function], [])


@lru_cache(maxsize=512)
def parse(text: str) -> Syntax:
    """Parse the text of one factor of a formula."""
    source, quoted = _without_backticks(text)
    try:
        tree = ast.parse(source, mode="eval")
        renamer = _Renamer(quoted, _bound_names(tree))
        tree = ast.fix_missing_locations(renamer.visit(tree))
        # A transformer edits in place, so it gets a copy.
        copy = ast.parse(ast.unparse(tree), mode="eval")
        with_calls = ast.fix_missing_locations(_OperatorsAsCalls().visit(copy))
        code = compile(with_calls, "<formula>", "eval")
    except (SyntaxError, ValueError, RecursionError) as error:
        raise FormulaError(f"The term {text!r} is not valid Python: {error.args[0]}.") from None
    return Syntax(
        tree=tree.body,
        code=code,
        values=renamer.values,
        functions=renamer.functions,
        bare=renamer.bare,
        optional=renamer.optional,
        shifts=not renamer.called.isdisjoint(SHIFTING),
        fills=not renamer.called.isdisjoint(FILLING),
    )


def _without_backticks(text: str) -> tuple[str, dict[str, str]]:
    """Put an identifier for each name in backticks, and say which stands for which."""
    quoted: dict[str, str] = {}

    def unquote(match: re.Match[str]) -> str:
        string, name = match.groups()
        if string:
            return string
        identifier = f"_quoted_{len(quoted)}"
        quoted[identifier] = name
        return f" {identifier} "

    return _STRING_OR_NAME.sub(unquote, text).strip(), quoted


def _bound_names(tree: ast.AST) -> set[str]:
    """Find the names that a term binds itself, in a lambda or a comprehension."""
    bound = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.arg):
            bound.add(node.arg)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            bound.add(node.id)
    return bound
