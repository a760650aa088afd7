"""How much noise the projection on the anchors absorbs."""

from dataclasses import replace
from functools import partial

import numpy as np

from anchorstats.core.basis import Basis
from anchorstats.core.moments import Moments
from anchorstats.core.problem import Problem
from anchorstats.core.rows import Job, Rows, run
from anchorstats.core.shifts import Destination


def debiasing_factor(problem: Problem, weighted: bool) -> float:
    """Give b = (h - h₀)/(1 - h), or infinity if the anchors fit every row.

    h is the weighted mean leverage of the anchors with the constant or the fixed effects, and h₀
    that of the constant or the fixed effects alone. Weights cost one more pass over the rows.
    """
    projection, layout = problem.projection, problem.layout
    unit, dimension = 1 / problem.n, float(projection.n_anchors)
    if weighted:
        squared = run(Job((problem.source,), partial(_with_squared_weights, problem.basis)))
        unit = float(squared.total / problem.moments.total**2)
        W = layout.W
        anchors = replace(squared, sums=squared.sums[:, W], cross=squared.cross[W, W])
        seen = Destination(anchors).outlook(projection)
        dimension = float(np.trace(projection.inverse @ seen.WW))
        if layout.has_factor:
            dimension += float((seen.F / projection.shares).sum()) - layout.centred
    rest = 1 - problem.base_leverage - unit * (dimension + layout.centred)
    return unit * dimension / rest if rest > 1e-9 else np.inf


def _with_squared_weights(basis: Basis, rows: Rows) -> Moments:
    assert rows.weights is not None
    return basis.moments(replace(rows, weights=rows.weights**2))
