"""The one rule for a refit whose rows lack a level of a regressor.

Such rows leave some combinations of the coefficients open. Those take the values that minimise the
summed variances, on all the model's rows, of the terms' contributions to the prediction. So a level
that the rows never show gets the mean effect of the other levels, whichever is the baseline.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from anchorstats.data.design import Design
from anchorstats.fitting.penalised import keeping_regressors
from anchorstats.linear.regressors import find_constant
from anchorstats.numerics.arrays import Bools, Floats
from anchorstats.numerics.collinearity import zero_sums
from anchorstats.numerics.whitening import whiten


class Part(NamedTuple):
    """Some of a model's rows, perhaps with fewer regressors.

    `to_full` takes the part's coefficients to the model's, and is None if they are the same.
    """

    design: Design
    to_full: Floats | None = None

    def full_params(self, params: Floats) -> Floats:
        return params if self.to_full is None else self.to_full @ params


def term_spread(square: Floats, terms: Sequence[str]) -> Floats:
    """Give the M for which βᵀMβ sums the terms' variances, from the columns' second moments."""
    names = np.array(terms)
    same_term = names[:, None] == names
    return np.where(same_term, square[: len(terms), : len(terms)], 0.0)


def to_least_spread(open_directions: Floats, spread: Floats) -> Floats:
    """Give the matrix that moves any β along the open directions until βᵀ spread β is least."""
    pull = open_directions.T @ spread
    steps = np.linalg.solve(pull @ open_directions, pull)
    return np.eye(len(spread)) - open_directions @ steps


def identified_part(design: Design, keep: Bools) -> Part:
    """Take some rows, with only the regressors whose coefficients they identify."""
    part = design.take(keep)
    terms = design.schema.regressors.terms
    redundant = zero_sums(part.within[0], part.moments, part.schema.names.roles)
    # With too few rows nothing is identified, and the fit will say so.
    if not redundant or len(part.rows) <= len(terms):
        return Part(part)

    open_directions = np.column_stack(list(redundant.values()))
    to_full = to_least_spread(open_directions, term_spread(_second_moments(design), terms))
    kept = np.setdiff1d(np.arange(len(terms)), list(redundant))
    schema = keeping_regressors(part.schema, kept)
    reduced = part.with_predictors(
        schema, part.rows.outcome, part.rows.regressors[:, kept], part.rows.offset
    )
    return Part(reduced, to_full[:, kept])


def _second_moments(design: Design) -> Floats:
    """Measure the columns from their means if the model has a constant, and else from zero."""
    moments = design.moments
    root = whiten(design.within[0], moments, design.schema.names.roles, True).roots[0]
    if find_constant(root, moments).any():
        return moments.cov
    return moments.moved(-moments.origin).second
