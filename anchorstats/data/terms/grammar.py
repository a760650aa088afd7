"""Expands a formula with formulaic, once sure that it is small enough and that no part vanishes."""

import re
from collections.abc import Iterable
from typing import Any

from anchorstats.data.text import without_colours
from anchorstats.errors import FormulaError, FormulaWarning, warn

# Beyond these limits, formulaic would take minutes or run out of memory.
LONGEST = 50_000
MOST_TERMS = 50_000
HIGHEST_POWER = 20

# Formulaic's own objects. It is slow to import, so its types are not named here.
ParsedTerms = Any
Token = Any
Node = Any

_POWERS = ("**", "^")
_ALLOWED_EXPONENTS = {str(power) for power in range(1, HIGHEST_POWER + 1)}


def expand(formula: object) -> ParsedTerms:
    """Give formulaic's terms, by part."""
    from formulaic import Formula
    from formulaic.parser import DefaultFormulaParser

    if not isinstance(formula, str):
        raise FormulaError(f"The formula must be text such as 'y ~ x | w', not {formula!r}.")
    if len(formula) > LONGEST:
        raise FormulaError(f"The formula is over the limit of {LONGEST:,} characters. Pass arrays.")
    parser = DefaultFormulaParser()
    try:
        tokens = list(parser.get_tokens(formula))
        _restore_quoted_names(formula, tokens)
        _check_names(tokens)
        tree = parser.get_ast_from_tokens(tokens, context={})
        idle = _check_operations(tree)
        parsed = Formula(parser.get_terms_from_ast(tree, context={}))
    except Exception as error:
        if isinstance(error, SyntaxError):
            reason = "A term is not valid Python. Wrap a chain of methods in `I()`."
        else:
            reason = without_colours(str(error)).partition("\n")[0]
        raise FormulaError(f"Cannot parse the formula {formula!r}. {reason}") from None
    for operation in idle:
        warn(
            f"In the formula, {operation!r} changes nothing, since its operators combine terms and "
            "not numbers. For arithmetic, wrap it in `I()`.",
            FormulaWarning,
        )
    return parsed


def _of_kinds(tokens: Iterable[Token], *kinds: str) -> list[Token]:
    return [token for token in tokens if token.kind.value in kinds]


def _restore_quoted_names(formula: str, tokens: list[Token]) -> None:
    """Undo formulaic's tidying of code where it confused names such as `a b` and `a-b`."""
    from formulaic.parser.algos.tokenize import tokenize

    as_typed = _of_kinds(tokenize(formula), "python")
    for typed, tidied in zip(as_typed, _of_kinds(tokens, "python"), strict=True):
        if "`" in typed.token and _quoted_names(typed.token) != _quoted_names(tidied.token):
            tidied.token = typed.token


def _quoted_names(code: str) -> list[str]:
    """Find the names in backticks, and any of formulaic's placeholders that were left for them."""
    return re.findall(r"\w*`[^`]*`\w*|_formulaic_", code)


def _check_names(tokens: list[Token]) -> None:
    """Refuse a column such as `1` that is spelt like a number or code in the same formula."""
    names = {token.token for token in _of_kinds(tokens, "name")}
    others = {token.token for token in _of_kinds(tokens, "value", "python")}
    if names & others:
        name = min(names & others)
        raise ValueError(f"Write the column {name!r} as `Q({name!r})`.")


def _check_operations(tree: Node) -> list[str]:
    """Bound the number of terms without making them, and list the operations that do nothing."""
    sizes: dict[int, int] = {}
    idle = []
    for node in reversed(_operations(tree)):
        symbol = node.operator.symbol
        if symbol == ".":
            raise ValueError("The dot is not supported: it would make the proxies regressors.")
        # A node without an operator is one term.
        n_left = sizes.get(id(node.args[0]), 1)
        n_right = sizes.get(id(node.args[-1]), 1)
        sizes[id(node)] = _most_terms(node, n_left, n_right)
        if sizes[id(node)] > MOST_TERMS:
            raise ValueError(f"It multiplies out to over the limit of {MOST_TERMS:,} terms.")
        if symbol == "~" and len(node.args) == 2:
            _check_outcome(node.args[0])
        idle += _idle_parts(node, n_left, n_right)
    return idle


def _most_terms(node: Node, n_left: int, n_right: int) -> int:
    """Bound the terms that an operation makes from operands with so many."""
    symbol = node.operator.symbol
    if symbol in _POWERS:
        exponent = str(node.args[-1])
        if exponent not in _ALLOWED_EXPONENTS:
            raise ValueError(f"Powers of terms run from 1 to {HIGHEST_POWER}. Did you mean `I()`?")
        return n_left ** int(exponent)
    if symbol == "*":
        return n_left + n_right + n_left * n_right
    if symbol == ":":
        return n_left * n_right
    if symbol == "-":
        return n_left
    if len(node.args) == 2:
        return n_left + n_right
    return n_right


def _check_outcome(outcome: Node) -> None:
    if any(node.operator.symbol != ":" for node in _operations(outcome)):
        raise ValueError("The outcome must be one term. For arithmetic, wrap it in `I()`.")


def _idle_parts(node: Node, n_left: int, n_right: int) -> list[str]:
    """Find what looks like arithmetic but changes no term, as in `x - z`, `x**2` or `x*x`."""
    symbol = node.operator.symbol
    left = node.args[0]
    right = node.args[-1]
    if symbol == "-" and str(right) != "1":
        present = left.to_terms() if len(node.args) == 2 else ()
        return [f"- {term}" for term in right.to_terms() if term not in present]
    if n_left != 1:
        return []
    with_itself = symbol in ("*", ":", "/") and n_right == 1 and str(left) == str(right)
    if symbol in _POWERS or with_itself:
        term = next(iter(left.to_terms()), "")
        return [f"{term}{symbol}{right}"]
    return []


def _operations(tree: Node) -> list[Node]:
    """List the nodes that have an operator, each before those below it."""
    # The list grows as it is read. Recursion would overflow on a sum of thousands of terms.
    nodes = [tree]
    for node in nodes:
        nodes += getattr(node, "args", ())
    return [node for node in nodes if hasattr(node, "operator")]
