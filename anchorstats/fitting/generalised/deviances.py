"""The sums by which statsmodels describes a GLM's fit, and the null model behind them."""

from dataclasses import replace
from functools import partial

import numpy as np

from anchorstats.data.design import Design
from anchorstats.data.families import GAUSSIAN
from anchorstats.fitting.generalised.rows import GLMRows
from anchorstats.fitting.options import Variant
from anchorstats.fitting.record import Deviances
from anchorstats.glm.families import Family
from anchorstats.glm.ordinary import fit_ordinary
from anchorstats.glm.problem import Block, GLMProblem
from anchorstats.glm.risks.base import linear_predictor
from anchorstats.numerics.arrays import Floats
from anchorstats.numerics.keys import RowKeys


def deviances_of(problem: GLMProblem, params: Floats, has_offset: bool) -> Deviances:
    """Sum over the rows, each times its weight as the user gave it."""
    # These sums read the regressors as they are, so none are put into working coordinates.
    problem = replace(problem, coordinates=problem.coordinates.constant_alone())
    if has_offset:
        (null_intercept,) = fit_ordinary(problem, regularizer=None).theta
    else:
        (null_intercept,) = problem.family.link(np.array([problem.mean_outcome]))
    sums = problem.total(partial(_sums, problem.family, params, null_intercept))
    return Deviances(*sums.tolist())


def null_working_response(design: Design, variant: Variant) -> tuple[Design, float]:
    """Give the linear model that stands for a GLM near its fit with no slopes, and that fit's w̄."""
    problem = GLMRows.to_score(design, variant, RowKeys()).problem
    problem = replace(problem, coordinates=problem.coordinates.constant_alone())
    null = fit_ordinary(problem, regularizer=None)
    response = null.response(problem.coordinates.read(design.rows))
    rows = replace(design.rows, outcome=response, offset=None)
    schema = replace(design.schema, family=GAUSSIAN, offset=None, exposure=None)
    return replace(design, schema=schema, source=rows), null.mean_weight


def _sums(family: Family, params: Floats, null_intercept: float, block: Block) -> Floats:
    eta = linear_predictor(params, block)
    least = family.least_deviance(block.y)
    deviance = family.deviance(block.y, eta) - least
    null_deviance = family.deviance(block.y, null_intercept + block.offset) - least
    pearson = family.pearson(block.y, eta) ** 2
    return np.array([deviance, null_deviance, pearson]) @ block.rows.row_weights
