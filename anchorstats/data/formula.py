"""Designs from formulas."""

import math
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from anchorstats.data import columns
from anchorstats.data.design import Design, Inputs
from anchorstats.data.families import GAUSSIAN
from anchorstats.data.losses import warn_of_lost_levels
from anchorstats.data.roles import FormulaRole, Role
from anchorstats.data.table import Table
from anchorstats.data.terms.capturing import capture
from anchorstats.data.terms.encoder import INTERCEPT, Encoder, Term
from anchorstats.data.terms.expressions import Expression
from anchorstats.data.terms.grammar import ParsedTerms, expand
from anchorstats.errors import DataError, FormulaError, FormulaWarning, counted, warn
from anchorstats.numerics.arrays import Ints

# What to tell a user whose formula has so many parts after the tilde, and the wrong class.
_ADVICE = {
    1: "It has no anchor. Add one after a bar, as in `y ~ x | w`.",
    2: "For `y ~ x | w`, use `AnchorRegression` if w is observed, or `ProxyAnchorRegression` if "
    "it is a proxy.",
    3: "For `y ~ x | w | z`, use `CrossProxyAnchorRegression` or `PooledProxyAnchorRegression`.",
}
_INTERCEPT = Term(INTERCEPT, scale=1.0, factors=())


def parse_formula(
    formula: str,
    n_parts: int | None,
    is_variable: Callable[[str], bool],
    context: Mapping[str, object],
    absorbs: bool = False,
) -> list[Encoder]:
    """Give an untrained encoder for the outcome, the regressors and each set of proxies.

    `n_parts` counts the parts after the tilde. None stands for pooled proxies, in two or more sets.
    """
    encoders: list[Encoder] = []
    for position, part in enumerate(_split_parts(formula, n_parts)):
        terms, expressions = _read_terms(part, is_variable, context)
        if position == 0:
            _check_has_terms(formula, terms)
        elif position == 1:
            terms = _regressor_terms(formula, terms, absorbs)
        else:
            has_intercept = _INTERCEPT in encoders[1].terms
            terms = _proxy_terms(formula, terms, has_intercept, absorbs)
        encoders.append(Encoder(tuple(terms), expressions))
    return encoders


def _split_parts(formula: str, n_parts: int | None) -> list[ParsedTerms]:
    """Give the outcome's part and those after the tilde, if they are as many as the model takes."""
    parsed = expand(formula)
    if not hasattr(parsed, "lhs") or isinstance(parsed.lhs, tuple):
        raise FormulaError(f"The formula {formula!r} needs one outcome, as in `y ~ x | w`.")
    right = parsed.rhs if isinstance(parsed.rhs, tuple) else (parsed.rhs,)
    fits_model = len(right) >= 3 if n_parts is None else len(right) == n_parts
    if not fits_model:
        wanted = "three or more" if n_parts is None else n_parts
        advice = _ADVICE.get(len(right), "For those, use `PooledProxyAnchorRegression`.")
        raise FormulaError(
            f"The formula {formula!r} has {counted(len(right), 'part')} after the tilde, and this "
            f"model takes {wanted}. {advice}"
        )
    return [parsed.lhs, *right]


def _read_terms(
    part: ParsedTerms, is_variable: Callable[[str], bool], context: Mapping[str, object]
) -> tuple[list[Term], dict[str, Expression]]:
    """Turn formulaic's terms into products of expressions. Numbers in a term become its scale."""
    terms = []
    expressions = {}
    for term in part:
        texts = []
        literals = []
        for factor in term.factors:
            method = factor.eval_method.value
            if method == "literal":
                literals.append(factor.expr)
            else:
                is_name = method == "lookup"
                expressions[factor.expr] = capture(factor.expr, is_name, is_variable, context)
                texts.append(factor.expr)
        name = ":".join(texts) or INTERCEPT
        scale = math.prod(_literal(text) for text in literals)
        terms.append(Term(name, scale, tuple(texts)))
    return terms, expressions


def _check_has_terms(formula: str, terms: list[Term]) -> None:
    if not terms:
        raise FormulaError(f"The formula {formula!r} needs an outcome and a regressor.")


def _regressor_terms(formula: str, terms: list[Term], absorbs: bool) -> list[Term]:
    if not absorbs:
        _check_has_terms(formula, terms)
        return terms
    # Fixed effects include a constant, so factors must lose a level as they do beside an
    # intercept. Its own column is left out later.
    _check_has_terms(formula, [term for term in terms if term != _INTERCEPT])
    return terms if _INTERCEPT in terms else [_INTERCEPT, *terms]


def _proxy_terms(formula: str, terms: list[Term], has_intercept: bool, absorbs: bool) -> list[Term]:
    """Give the proxies an intercept if the regressors have one, so that factors lose a level."""
    if has_intercept and _INTERCEPT not in terms and not absorbs:
        warn("A `0` or `- 1` after a bar changes nothing. Put it before.", FormulaWarning)
    terms = [term for term in terms if term.factors]
    if not terms:
        raise FormulaError(f"The formula {formula!r} names no anchor or proxy after a bar.")
    return [_INTERCEPT, *terms] if has_intercept else terms


def _literal(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise FormulaError(f"To name the column {text}, put it in backticks.") from None


def design_from_formula(
    formula: str,
    data: object,
    n_parts: int | None,
    context: Mapping[str, object],
    *,
    subset: object,
    weights: object,
    absorb: object,
    missing: str,
    collinear: str = "raise",
    offset: object = None,
    exposure: object = None,
    family: str = GAUSSIAN,
) -> Design:
    """Read a formula's variables from a table in memory, or else from the caller."""
    # Later calls may read other columns. From pandas 3, a shallow copy is safe from edits.
    is_pandas_2 = pd.__version__.startswith("2.")
    frame = columns.as_frame(data).copy(deep=is_pandas_2)
    table = Table.of(frame, subset=_positions(subset, frame))
    absorbs = absorb is not None

    def is_callers(name: str) -> bool:
        """Say whether a name that the table lacks is a vector of the caller's, one a row."""
        item = context.get(name)
        shape = (len(item),) if isinstance(item, list) else getattr(item, "shape", None)
        return shape == (len(frame),) and not columns.has_column(frame, name)

    def is_variable(name: str) -> bool:
        return columns.has_column(frame, name) or is_callers(name)

    encoders = parse_formula(formula, n_parts, is_variable, context, absorbs)
    variables = {}
    for name in dict.fromkeys(name for encoder in encoders for name in encoder.variables):
        given = context[name] if is_callers(name) else name
        _, column = table.column(given, name)
        variables[name] = column.copy()
    roles: list[Role] = [
        FormulaRole(encoder, variables, table.size, is_regressors=position == 1, absorbs=absorbs)
        for position, encoder in enumerate(encoders)
    ]
    inputs = Inputs(
        table, roles, missing, formula, pooled=n_parts is None, collinear=collinear, family=family
    )
    design = inputs.with_extras(weights, absorb).with_offsets(offset, exposure).design()
    warn_of_lost_levels(design.schema.losses)
    return design


def _positions(subset: columns.UserData, frame: pd.DataFrame) -> Ints | None:
    """Read `subset` as statsmodels does: a mask, or labels of the index."""
    if subset is None:
        return None
    if not isinstance(subset, slice):
        series = columns.as_series(subset, "subset")
        if pd.api.types.infer_dtype(series, skipna=True) == "boolean":
            # A mask must line up with the rows. Where it is missing, the row is left out.
            own = (len(series), columns.index_of(subset))
            columns.common_index({"the data": (len(frame), frame.index), "subset": own})
            return np.flatnonzero(columns.as_numbers(series, "subset") == 1)
        if len(series) == len(frame) > 2 and series.isin([0, 1]).all():
            raise DataError("`subset` holds zeros and ones. For a mask, use True and False.")
        subset = series.tolist()
        if not frame.index.is_unique:
            # Each label already picks all the rows that have it.
            subset = list(dict.fromkeys(subset))
    positions = pd.Series(np.arange(len(frame)), index=frame.index)
    try:
        return positions.loc[subset].to_numpy()
    except (KeyError, TypeError):
        raise DataError(
            "`subset` must be a mask of True and False, or labels that are in the data's index."
        ) from None
