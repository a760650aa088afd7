"""Finds the factors among a model's anchors, and names their levels."""

import re
from typing import Any

import numpy as np

from anchorstats.data.schema import Columns, Schema
from anchorstats.linear.problem import Problem
from anchorstats.numerics.arrays import Floats, Ints

# A level whose share is under this has no rows.
NO_SHARE = 1e-12
# What formulaic puts after a factor's name to name a dummy: `[west]` or `[T.west]`.
_LEVEL_SUFFIX = re.compile(r"^\[(?:T\.)?(.*)\]$")


def dummy_terms(problem: Problem, shifted: Columns) -> list[Ints]:
    """Give the columns of each term that is a factor coded as dummies, among the shifted ones."""
    found = []
    start = problem.names.roles[1].start
    for term in dict.fromkeys(shifted.terms):
        if shifted.names[shifted.terms.index(term)] == term:
            continue  # A dummy is named for its level, so this is a plain column.
        own = np.flatnonzero([other == term for other in shifted.terms])
        columns = start + own
        means = (problem.raw.origin + problem.raw.mean)[columns]
        if _are_dummies(means, problem.raw.cov[np.ix_(columns, columns)]):
            found.append(own)
    return found


def _are_dummies(means: Floats, cov: Floats) -> bool:
    """Dummies of one factor have the covariance of a multinomial draw."""
    are_shares = (means >= 0).all() and means.any() and means.sum() <= 1 + NO_SHARE
    if not are_shares:
        return False
    return np.allclose(cov, np.diag(means) - np.outer(means, means), atol=NO_SHARE)


def level_names(problem: Problem, schema: Schema) -> list[Any] | None:
    """Name the levels of a large factor, or of a small one that is the only anchor.

    They come in the order of `level_errors`. Any other anchors give None.
    """
    anchors = schema.anchors
    if anchors.factor is not None:
        return list(anchors.levels)
    if len(schema.proxies) > 1 or len(set(anchors.terms)) != 1 or not dummy_terms(problem, anchors):
        return None
    term = anchors.terms[0]
    names = [_LEVEL_SUFFIX.sub(r"\1", name.removeprefix(term)) for name in anchors.names]
    known = anchors.encoder.levels.get(term, ()) if anchors.encoder else ()
    baseline = next((str(level) for level in known if str(level) not in names), "(baseline)")
    return [*names, baseline]
