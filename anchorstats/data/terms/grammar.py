"""Expands a formula with formulaic, once sure that it is small enough and that no part vanishes."""

import re
from typing import Any

from anchorstats.errors import FormulaError, FormulaWarning, warn

LONGEST, MOST_TERMS, HIGHEST_POWER = 50_000, 50_000, 20


def expand(formula: Any) -> Any:
    """Give formulaic's terms, by part."""
    from formulaic import Formula
    from formulaic.parser import DefaultFormulaParser
    from formulaic.parser.algos.tokenize import tokenize

    if not isinstance(formula, str):
        raise FormulaError(f"The formula must be text such as 'y ~ x | w', not {formula!r}.")
    if len(formula) > LONGEST:
        raise FormulaError(f"The formula is over the limit of {LONGEST:,} characters. Pass arrays.")
    parser = DefaultFormulaParser()
    try:
        tokens = list(parser.get_tokens(formula))
        code = ([t for t in ts if t.kind.value == "python"] for ts in (tokenize(formula), tokens))
        for typed, tidied in zip(*code, strict=True):
            # Formulaic's tidying confuses names in backticks such as `a b` and `a-b`.
            if "`" in typed.token and _names(typed.token) != _names(tidied.token):
                tidied.token = typed.token
        others = {t.token for t in tokens if t.kind.value in ("value", "python")}
        if clash := others.intersection(t.token for t in tokens if t.kind.value == "name"):
            raise ValueError(f"Write the column {min(clash)!r} as `Q({min(clash)!r})`.")
        tree = parser.get_ast_from_tokens(tokens, context={})
        idle = _check(tree)
        parsed = Formula(parser.get_terms_from_ast(tree, context={}))
    except Exception as error:
        reason = re.sub(r"\x1b\[[\d;]*m", "", str(error)).partition("\n")[0]
        if isinstance(error, SyntaxError):
            reason = "A term is not valid Python. Wrap a chain of methods in `I()`."
        raise FormulaError(f"Cannot parse the formula {formula!r}. {reason}") from None
    for operation in idle:
        warn(
            f"In the formula, {operation!r} changes nothing, since its operators combine terms and "
            "not numbers. For arithmetic, wrap it in `I()`.",
            FormulaWarning,
        )
    return parsed


def _names(code: str) -> list[str]:
    return re.findall(r"\w*`[^`]*`\w*|_formulaic_", code)


def _check(tree: Any) -> list[str]:
    """Bound the number of terms without making them, and list the operations that do nothing."""
    sizes, idle = dict[int, int](), []
    for node in reversed(_operations(tree)):
        if (symbol := node.operator.symbol) == ".":
            raise ValueError("The dot is not supported: it would make the proxies regressors.")
        first, last, is_binary = node.args[0], node.args[-1], len(node.args) == 2
        a, b, is_power = sizes.get(id(first), 1), sizes.get(id(last), 1), symbol in ("**", "^")
        if is_power and str(last) not in map(str, range(1, HIGHEST_POWER + 1)):
            raise ValueError(f"Powers of terms run from 1 to {HIGHEST_POWER}. Did you mean `I()`?")
        size = {"*": a + b + a * b, ":": a * b, "-": a}.get(symbol, a * is_binary + b)
        sizes[id(node)] = a ** int(str(last)) if is_power else size
        if sizes[id(node)] > MOST_TERMS:
            raise ValueError(f"It multiplies out to over the limit of {MOST_TERMS:,} terms.")
        if symbol == "~" and is_binary and {x.operator.symbol for x in _operations(first)} - {":"}:
            raise ValueError("The outcome must be one term. For arithmetic, wrap it in `I()`.")
        if symbol == "-" and str(last) != "1":
            there = first.to_terms() if is_binary else ()
            idle += [f"- {term}" for term in last.to_terms() if term not in there]
        elif a == 1 and (is_power or (symbol in "*:/" and b == 1 and str(first) == str(last))):
            idle.append(f"{next(iter(first.to_terms()), '')}{symbol}{last}")
    return idle


def _operations(tree: Any) -> list[Any]:
    """List the nodes that have an operator, each before those below it."""
    nodes = [tree]
    for node in nodes:
        nodes += getattr(node, "args", ())
    return [node for node in nodes if hasattr(node, "operator")]
