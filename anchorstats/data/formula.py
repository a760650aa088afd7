"""Designs from formulas."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from anchorstats.data import columns
from anchorstats.data.design import Design, Inputs
from anchorstats.data.losses import warn_of_lost_levels
from anchorstats.data.roles import FormulaRole, Role
from anchorstats.data.table import Table
from anchorstats.data.terms.encoder import INTERCEPT, Encoder, Term
from anchorstats.data.terms.expressions import capture
from anchorstats.data.terms.grammar import expand
from anchorstats.errors import DataError, FormulaError, FormulaWarning, warn
from anchorstats.numerics.arrays import Ints

_FITTING_CLASS = {
    1: "It has no anchor. Add one after a bar, as in `y ~ x | w`.",
    2: "For `y ~ x | w`, use `AnchorRegression` if w is observed, or `ProxyAnchorRegression` if "
    "it is a proxy.",
    3: "For `y ~ x | w | z`, use `CrossProxyAnchorRegression` or `PooledProxyAnchorRegression`.",
}
_INTERCEPT = Term(INTERCEPT, 1.0, ())


def parse_formula(
    formula: str,
    n_parts: int | None,
    is_variable: Callable[[str], bool],
    context: Mapping[str, Any],
    absorbs: bool = False,
) -> list[Encoder]:
    """Give an untrained encoder for the outcome, the regressors and each set of proxies.

    `n_parts` counts the parts after the tilde. None stands for pooled proxies, in two or more sets.
    """
    parsed = expand(formula)
    if not hasattr(parsed, "lhs") or isinstance(parsed.lhs, tuple):
        raise FormulaError(f"The formula {formula!r} needs one outcome, as in `y ~ x | w`.")
    right = parsed.rhs if isinstance(parsed.rhs, tuple) else (parsed.rhs,)
    if len(right) != (n_parts or max(len(right), 3)):
        fitting = _FITTING_CLASS.get(len(right), "For those, use `PooledProxyAnchorRegression`.")
        raise FormulaError(
            f"The formula {formula!r} has {len(right)} part{'s' * (len(right) > 1)} after the "
            f"tilde, and this model takes {n_parts or 'three or more'}. {fitting}"
        )

    encoders: list[Encoder] = []
    for position, part in enumerate([parsed.lhs, *right]):
        terms, expressions = [], {}
        for term in part:
            factors = [f for f in term.factors if f.eval_method.value != "literal"]
            for f in factors:
                expressions[f.expr] = capture(
                    f.expr, f.eval_method.value == "lookup", is_variable, context
                )
            scale = math.prod(_literal(f.expr) for f in term.factors if f not in factors)
            texts = tuple(f.expr for f in factors)
            terms.append(Term(":".join(texts) or INTERCEPT, scale, texts))
        if position == 1 and absorbs and _INTERCEPT not in terms:
            terms.insert(0, _INTERCEPT)
        if position > 1:
            # The proxies' factors lose a level exactly when the regressors have an intercept.
            if _INTERCEPT in encoders[1].terms and _INTERCEPT not in terms and not absorbs:
                warn("A `0` or `- 1` after a bar changes nothing. Put it before.", FormulaWarning)
            terms = [term for term in terms if term.factors]
            if not terms:
                raise FormulaError(f"The formula {formula!r} names no anchor or proxy after a bar.")
            terms = [_INTERCEPT] * (_INTERCEPT in encoders[1].terms) + terms
        elif not terms or (position == 1 and absorbs and len(terms) == 1):
            raise FormulaError(f"The formula {formula!r} needs an outcome and a regressor.")
        encoders.append(Encoder(tuple(terms), expressions))
    return encoders


def _literal(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise FormulaError(f"To name the column {text}, put it in backticks.") from None


def design_from_formula(
    formula: str,
    data: Any,
    n_parts: int | None,
    context: Mapping[str, Any],
    *,
    subset: Any,
    weights: Any,
    absorb: Any,
    missing: str,
    collinear: str = "raise",
    offset: object = None,
    exposure: object = None,
) -> Design:
    """Read a formula's variables from a table in memory, or else from the caller."""
    # Later calls may read other columns. From pandas 3, a shallow copy is safe from edits.
    frame = columns.as_frame(data).copy(deep=pd.__version__.startswith("2."))
    table = Table(len(frame), frame.index, frame, _positions(subset, frame))

    def is_callers(name: str) -> bool:
        item = context.get(name)
        shape = (len(item),) if isinstance(item, list) else getattr(item, "shape", None)
        return shape == (len(frame),) and not columns.has_column(frame, name)

    encoders = parse_formula(
        formula,
        n_parts,
        lambda name: columns.has_column(frame, name) or is_callers(name),
        context,
        absorb is not None,
    )
    names = dict.fromkeys(name for encoder in encoders for name in encoder.variables)
    variables = {
        name: table.column(context[name] if is_callers(name) else name, name)[1].copy()
        for name in names
    }
    roles: list[Role] = [
        FormulaRole(encoder, variables, table.size, position == 1, absorb is not None)
        for position, encoder in enumerate(encoders)
    ]
    inputs = Inputs(table, roles, missing, formula, pooled=n_parts is None, collinear=collinear)
    design = inputs.with_extras(weights, absorb).with_offsets(offset, exposure).design()
    warn_of_lost_levels(design.schema.losses)
    return design


def _positions(subset: Any, frame: pd.DataFrame) -> Ints | None:
    """Read `subset` as statsmodels does: a mask, or labels of the index."""
    if subset is None:
        return None
    if not isinstance(subset, slice):
        series = columns.as_series(subset, "subset")
        if pd.api.types.infer_dtype(series, skipna=True) == "boolean":
            own = (len(series), columns.index_of(subset))
            columns.common_index({"the data": (len(frame), frame.index), "subset": own})
            return np.flatnonzero(columns.as_numbers(series, "subset") == 1)
        if len(series) == len(frame) > 2 and series.isin([0, 1]).all():
            raise DataError("`subset` holds zeros and ones. For a mask, use True and False.")
        subset = series.tolist()
        if not frame.index.is_unique:
            subset = list(dict.fromkeys(subset))
    try:
        return pd.Series(np.arange(len(frame)), index=frame.index).loc[subset].to_numpy()
    except (KeyError, TypeError):
        raise DataError(
            "`subset` must be a mask of True and False, or labels that are in the data's index."
        ) from None
