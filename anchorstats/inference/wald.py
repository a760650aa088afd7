"""Wald tests, returned as the statsmodels objects that users know."""

import ast
import itertools
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from anchorstats.core.rows import Floats
from anchorstats.errors import OptionError, quoted
from anchorstats.inference.coefficients import Coefficients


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
            f"{str(error).splitlines()[0]}"
        ) from None


def _parse_text(text: str, names: Sequence[str]) -> tuple[Floats, Floats]:
    """Swap the names for plain stand-ins first, since `C(g)[T.b]` would read as code."""
    stand_ins = {name: f"parameter_{position}" for position, name in enumerate(names)}
    choices = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    text = re.sub(rf"`?(?<![\w.])({choices})(?![\w.])`?", lambda m: stand_ins[m[1]], text)
    unit, rows = np.eye(len(names) + 1), []
    vectors = dict(zip(stand_ins.values(), unit, strict=False))
    for hypothesis in text.split(","):
        sides = [ast.parse(side.strip(), mode="eval").body for side in re.split("==?", hypothesis)]
        values = [_linear(side, vectors, unit[-1]) for side in sides]
        rows += [left - right for left, right in itertools.pairwise(values)] or values
    return np.array(rows)[:, :-1], -np.array(rows)[:, -1]


def _linear(node: ast.expr, vectors: Mapping[str, Floats], one: Floats) -> Floats:
    """Give the weights on the parameters and on 1. Formulaic's parser fails on `x = -1`."""
    if isinstance(node, ast.Name) and node.id in vectors:
        return vectors[node.id]
    if isinstance(node, ast.Constant) and isinstance(node.value, int | float):
        return node.value * one
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.UAdd | ast.USub):
        return _linear(node.operand, vectors, one) * (1 if isinstance(node.op, ast.UAdd) else -1)
    if not isinstance(node, ast.BinOp):
        raise ValueError(f"{ast.unparse(node)!r} is not one of them")
    left, right = (_linear(side, vectors, one) for side in (node.left, node.right))
    if isinstance(node.op, ast.Add | ast.Sub):
        return left + right if isinstance(node.op, ast.Add) else left - right
    if isinstance(node.op, ast.Mult) and not (left[:-1].any() and right[:-1].any()):
        return left * right[-1] if left[:-1].any() else left[-1] * right
    if isinstance(node.op, ast.Div) and right[-1] and not right[:-1].any():
        return left / right[-1]
    raise ValueError("only sums of multiples of them can be tested")


class _Contrast(ContrastResults):
    """Shows the fit's own kind of interval, which under the bootstrap is not symmetric."""

    def __init__(self, coefficients: Coefficients, matrix: Floats, **fields: Any) -> None:
        super().__init__(**fields)
        self._coefficients, self._matrix = coefficients, matrix

    def conf_int(self, alpha: float = 0.05) -> Floats:
        return self._coefficients.limits(alpha, self._matrix)

    def __repr__(self) -> str:
        return str(self)


def t_test(coefficients: Coefficients, matrix: Floats, values: Floats) -> ContrastResults:
    """Test each hypothesis by itself."""
    effect, se = matrix @ coefficients.params, coefficients.se(matrix)
    statistic = (effect - values) / se
    kind = {"t": statistic} if coefficients.use_t else {"statistic": statistic}
    return _Contrast(
        coefficients, matrix, effect=effect, sd=se, df_denom=coefficients.df, distribution="norm",
        **kind,
    )  # fmt: skip


def wald_test(
    coefficients: Coefficients, matrix: Floats, values: Floats, use_f: bool
) -> ContrastResults:
    """Test the hypotheses together. Each is scaled by its own error, so units do not matter."""
    se = coefficients.se(matrix)
    scale = np.where(se > 0, se, 1.0)
    gap = (matrix @ coefficients.params - values) / scale
    left, spread, _ = np.linalg.svd(matrix @ coefficients.root / scale[:, None], False)
    left, spread = left[:, spread > 1e-7], spread[spread > 1e-7]
    if not len(spread) or np.linalg.norm(gap - left @ (left.T @ gap)) > 1e-6 * np.linalg.norm(gap):
        raise OptionError(
            f"These {len(matrix)} hypotheses cannot be tested together: their covariance has rank "
            f"{len(spread)}. Either they contradict each other or there are too few clusters."
        )
    rank, statistic = len(spread), float(((left.T @ gap / spread) ** 2).sum())
    if use_f:
        return ContrastResults(F=statistic / rank, df_num=rank, df_denom=coefficients.df)
    return ContrastResults(statistic=statistic, df_denom=rank, distribution="chi2")


def wald_table(
    coefficients: Coefficients, hypotheses: Mapping[str, tuple[Floats, Floats]]
) -> WaldTestResults:
    """Test each named group of hypotheses."""
    use_f = coefficients.use_t
    tests = [wald_test(coefficients, *hypothesis, use_f) for hypothesis in hypotheses.values()]
    table = pd.DataFrame(
        {
            "statistic": [test.statistic for test in tests],
            "pvalue": [float(test.pvalue) for test in tests],
            "df_constraint": [int(test.df_num if use_f else test.df_denom) for test in tests],
        },
        index=list(hypotheses),
    )
    if use_f:
        table["df_denom"] = coefficients.df
    return WaldTestResults(None, "F" if use_f else "chi2", None, table=table)
