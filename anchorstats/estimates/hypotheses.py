"""Reads linear hypotheses about the parameters."""

import ast
import itertools
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from anchorstats.errors import OptionError, quoted
from anchorstats.numerics.arrays import Floats

LONGEST = 1_000_000
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def parse_hypotheses(hypotheses: Any, names: Sequence[str]) -> tuple[Floats, Floats]:
    """Turn text, a matrix R or a pair (R, q) into the R and q of R params = q."""
    try:
        if isinstance(hypotheses, list) and all(isinstance(item, str) for item in hypotheses):
            hypotheses = ", ".join(hypotheses)
        if isinstance(hypotheses, str):
            return _parse_text(hypotheses, names)
        matrix, values = hypotheses if isinstance(hypotheses, tuple) else (hypotheses, 0.0)
        if isinstance(matrix, pd.Series):
            matrix = matrix.to_frame().T
        if isinstance(matrix, pd.DataFrame) and not isinstance(matrix.columns, pd.RangeIndex):
            matrix = matrix[list(names)]
        matrix = np.atleast_2d(np.asarray(matrix, dtype=float))
        if matrix.ndim != 2 or matrix.shape[1] != len(names):
            raise ValueError(f"they need {len(names)} columns")
        return matrix, np.broadcast_to(np.ravel(values).astype(float), len(matrix))
    except Exception as error:
        raise OptionError(
            f"Cannot read the hypotheses as linear in the parameters {quoted(names)}: "
            f"{next(iter(str(error).splitlines()), '')}"
        ) from None


def _parse_text(text: str, names: Sequence[str]) -> tuple[Floats, Floats]:
    """Swap the names for plain stand-ins first, since `C(g)[T.b]` would read as code."""
    if len(text) > LONGEST:
        raise ValueError(f"the text is over the limit of {LONGEST:,} characters")
    prefix = "parameter_"
    while prefix in text:
        prefix += "_"
    stand_ins = {name: f"{prefix}{position}" for position, name in enumerate(names)}
    longest_first = sorted(filter(None, names), key=len, reverse=True)
    every = "|".join(map(re.escape, longest_first))
    # A name that reads as a number is that number, unless it stands in backticks.
    bare = "|".join(re.escape(x) for x in longest_first if not _NUMBER.fullmatch(x)) or "(?!)"
    pattern = rf"`({every})`|(?<![\w.])({bare})(?![\w.])"
    text = re.sub(pattern, lambda match: stand_ins[match[1] or match[2]], text)
    positions, rows = {name: i for i, name in enumerate(stand_ins.values())}, []
    for hypothesis in _listed(
        ast.parse(re.sub("=+", "==", " ".join(text.split())), mode="eval").body
    ):
        sides = [hypothesis]
        if isinstance(hypothesis, ast.Compare) and all(
            isinstance(op, ast.Eq) for op in hypothesis.ops
        ):
            sides = [hypothesis.left, *hypothesis.comparators]
        with np.errstate(all="ignore"):
            values = [_linear(side, positions) for side in sides]
            rows += [left - right for left, right in itertools.pairwise(values)] or values
    if not np.isfinite(rows).all():
        raise ValueError("their numbers must be finite")
    if not all(row[:-1].any() for row in rows):
        raise ValueError("one names no parameter. A name that is a number needs backticks")
    return np.array(rows)[:, :-1], -np.array(rows)[:, -1]


def _listed(node: ast.expr) -> list[ast.expr]:
    return (
        [x for item in node.elts for x in _listed(item)] if isinstance(node, ast.Tuple) else [node]
    )


def _linear(node: ast.expr, positions: Mapping[str, int]) -> Floats:
    """Give the weights on the parameters and on 1. Formulaic's parser fails on `x = -1`."""
    size = len(positions) + 1
    if isinstance(node, ast.Name) and node.id in positions:
        return np.eye(1, size, positions[node.id])[0]
    if isinstance(node, ast.Constant) and isinstance(node.value, int | float):
        return float(node.value) * np.eye(1, size, size - 1)[0]
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.UAdd | ast.USub):
        return _linear(node.operand, positions) * (1 if isinstance(node.op, ast.UAdd) else -1)
    if isinstance(node, ast.Compare):
        raise ValueError("only equalities can be tested")
    if not isinstance(node, ast.BinOp):
        raise ValueError(f"{ast.unparse(node)!r} is not one of them")
    left, right = (_linear(side, positions) for side in (node.left, node.right))
    if isinstance(node.op, ast.Add | ast.Sub):
        return left + right if isinstance(node.op, ast.Add) else left - right
    if isinstance(node.op, ast.Mult) and not (left[:-1].any() and right[:-1].any()):
        return left * right[-1] if left[:-1].any() else left[-1] * right
    if isinstance(node.op, ast.Div) and right[-1] and not right[:-1].any():
        return left / right[-1]
    raise ValueError("only sums of multiples of them can be tested")


def of_terms(terms: Sequence[str], skip_single: bool, combined: Sequence[str]) -> dict[str, Any]:
    """Give the matrix that selects each term's columns, and each text's terms."""
    groups = {name: [name == term for term in terms] for name in terms}
    groups = {name: mask for name, mask in groups.items() if sum(mask) > skip_single}
    for text in combined:
        groups[text] = [text in term for term in terms]
        if not any(groups[text]):
            raise OptionError(f"No term contains {text!r}: they are {quoted(groups)}.")
    return {name: np.eye(len(terms))[mask] for name, mask in groups.items()}
