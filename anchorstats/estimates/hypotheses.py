"""Reads linear hypotheses about the parameters."""

import ast
import itertools
import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from anchorstats.errors import OptionError, quoted
from anchorstats.numerics.arrays import Floats

# No hypothesis needs more characters, and Python's parser can run out of memory on many more.
LONGEST = 1_000_000
# A pattern that matches nothing.
_NEVER = "(?!)"
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def parse_hypotheses(hypotheses: object, names: Sequence[str]) -> tuple[Floats, Floats]:
    """Turn text, a matrix R or a pair (R, q) into the R and q of R params = q."""
    try:
        if isinstance(hypotheses, list) and all(isinstance(item, str) for item in hypotheses):
            hypotheses = ", ".join(hypotheses)
        if isinstance(hypotheses, str):
            return _parse_text(hypotheses, names)
        matrix, values = hypotheses if isinstance(hypotheses, tuple) else (hypotheses, 0.0)
        matrix = _read_matrix(matrix, names)
        return matrix, np.broadcast_to(np.ravel(values).astype(float), len(matrix))
    except Exception as error:
        # Python's parser, numpy and pandas each fail in their own ways, and all mean the same.
        first_line = next(iter(str(error).splitlines()), "")
        raise OptionError(
            f"Cannot read the hypotheses as linear in the parameters {quoted(names)}: {first_line}"
        ) from None


def _read_matrix(given: object, names: Sequence[str]) -> Floats:
    """Read R. If its columns have names, they are put in the parameters' order."""
    if isinstance(given, pd.Series):
        given = given.to_frame().T
    if isinstance(given, pd.DataFrame) and not isinstance(given.columns, pd.RangeIndex):
        given = given[list(names)]
    matrix = np.atleast_2d(np.asarray(given, dtype=float))
    if matrix.ndim != 2 or matrix.shape[1] != len(names):
        raise ValueError(f"they need {len(names)} columns")
    return matrix


def _parse_text(text: str, names: Sequence[str]) -> tuple[Floats, Floats]:
    """Read equations such as `x = 2 * z, u = 0`. Formulaic's parser fails on `x = -1`."""
    if len(text) > LONGEST:
        raise ValueError(f"the text is over the limit of {LONGEST:,} characters")
    text, positions = _with_stand_ins(text, names)
    one_line = " ".join(text.split())
    tree = ast.parse(re.sub("=+", "==", one_line), mode="eval")
    rows = []
    with np.errstate(all="ignore"):
        for hypothesis in _listed(tree.body):
            rows += _restrictions(hypothesis, positions)
    table = np.array(rows)
    if not np.isfinite(table).all():
        raise ValueError("their numbers must be finite")
    if not all(_has_parameters(row) for row in rows):
        raise ValueError("one names no parameter. A name that is a number needs backticks")
    return table[:, :-1], -table[:, -1]


def _with_stand_ins(text: str, names: Sequence[str]) -> tuple[str, dict[str, int]]:
    """Swap the names for plain ones, since `C(g)[T.b]` would read as code. Give their positions."""
    prefix = "parameter_"
    while prefix in text:
        prefix += "_"
    stand_ins = {name: f"{prefix}{position}" for position, name in enumerate(names)}
    longest_first = sorted((name for name in names if name), key=len, reverse=True)
    any_name = "|".join(map(re.escape, longest_first))
    # A name that reads as a number is that number, unless it stands in backticks.
    words = [name for name in longest_first if not _NUMBER.fullmatch(name)]
    any_word = "|".join(map(re.escape, words)) or _NEVER
    pattern = rf"`(?P<quoted>{any_name})`|(?<![\w.])(?P<bare>{any_word})(?![\w.])"
    text = re.sub(pattern, lambda match: stand_ins[match["quoted"] or match["bare"]], text)
    return text, {stand_in: position for position, stand_in in enumerate(stand_ins.values())}


def _listed(node: ast.expr) -> list[ast.expr]:
    """Split at the commas, also those in brackets."""
    if not isinstance(node, ast.Tuple):
        return [node]
    return [hypothesis for item in node.elts for hypothesis in _listed(item)]


def _restrictions(hypothesis: ast.expr, positions: Mapping[str, int]) -> list[Floats]:
    """Give the sums that must be zero: `a` is one, and `a = b = c` has a - b and b - c."""
    if isinstance(hypothesis, ast.Compare) and all(isinstance(op, ast.Eq) for op in hypothesis.ops):
        sides = [_linear(side, positions) for side in (hypothesis.left, *hypothesis.comparators)]
        return [left - right for left, right in itertools.pairwise(sides)]
    return [_linear(hypothesis, positions)]


def _linear(node: ast.expr, positions: Mapping[str, int]) -> Floats:
    """Give an expression's weight on each parameter, and last its constant."""
    weights = np.zeros(len(positions) + 1)
    if isinstance(node, ast.Name) and node.id in positions:
        weights[positions[node.id]] = 1.0
        return weights
    if isinstance(node, ast.Constant) and isinstance(node.value, int | float):
        weights[-1] = 1.0
        # A product, so that an infinite number spoils every weight and cannot be divided away.
        return float(node.value) * weights
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.UAdd):
        return _linear(node.operand, positions)
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
        return -_linear(node.operand, positions)
    if isinstance(node, ast.BinOp):
        return _combine(node.op, _linear(node.left, positions), _linear(node.right, positions))
    if isinstance(node, ast.Compare):
        raise ValueError("only equalities can be tested")
    raise ValueError(f"{ast.unparse(node)!r} is not one of them")


def _combine(operator: ast.operator, left: Floats, right: Floats) -> Floats:
    if isinstance(operator, ast.Add):
        return left + right
    if isinstance(operator, ast.Sub):
        return left - right
    if isinstance(operator, ast.Mult) and not _has_parameters(left):
        return left[-1] * right
    if isinstance(operator, ast.Mult) and not _has_parameters(right):
        return left * right[-1]
    if isinstance(operator, ast.Div) and not _has_parameters(right) and right[-1] != 0:
        return left / right[-1]
    raise ValueError("only sums of multiples of them can be tested")


def _has_parameters(weights: Floats) -> bool:
    return bool(weights[:-1].any())


def of_terms(terms: Sequence[str], skip_single: bool, combined: Sequence[str]) -> dict[str, Floats]:
    """Give the matrix that selects each term's columns. `terms` has the term of each column.

    Each text in `combined` gets a matrix too, which selects all the terms that contain it.
    """
    masks = {name: [name == term for term in terms] for name in terms}
    if skip_single:
        masks = {name: mask for name, mask in masks.items() if sum(mask) > 1}
    for text in combined:
        masks[text] = [text in term for term in terms]
        if not any(masks[text]):
            raise OptionError(f"No term contains {text!r}: they are {quoted(masks)}.")
    return {name: np.eye(len(terms))[mask] for name, mask in masks.items()}
