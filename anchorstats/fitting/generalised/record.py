"""Fits a generalised linear model, and writes down its numbers."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from anchorstats.covariance.sampling_error import Dependence
from anchorstats.data.design import Design
from anchorstats.estimates.coefficients import Coefficients
from anchorstats.estimates.risk import Risk
from anchorstats.fitting.agreement import disagreement
from anchorstats.fitting.cautions import about_target, warn_of
from anchorstats.fitting.column_checks import check_roles
from anchorstats.fitting.generalised.deviances import deviances_of
from anchorstats.fitting.generalised.rows import GLMRows
from anchorstats.fitting.generalised.solution import (
    GLMSolution,
    estimator_of,
    has_risk,
    solve,
    with_errors,
)
from anchorstats.fitting.options import FitOptions, Variant
from anchorstats.fitting.penalised import check_penalised
from anchorstats.fitting.record import FitRecord, ShiftContext
from anchorstats.glm.estimator import Fitted
from anchorstats.glm.fitted import Judged
from anchorstats.glm.inference import GLMInference


@dataclass(eq=False)
class GLMWorkings:
    """What later questions about a fit are computed from. A loaded fit solves again for them."""

    design: Design
    variant: Variant
    options: FitOptions

    @cached_property
    def rows(self) -> GLMRows:
        row_keys = self.options.covariance.row_keys
        return GLMRows.to_fit(self.design, self.variant, row_keys, self.options.regularizer)

    @cached_property
    def fitted(self) -> Fitted:
        return solve(self.rows, self.options)

    @cached_property
    def solution(self) -> GLMSolution:
        (solution,) = with_errors(self.rows, [self.options], [self.fitted])
        return solution

    @property
    def inference(self) -> GLMInference:
        return self.solution.inference

    def beside_ordinary(self) -> ShiftContext:
        """Give the ordinary GLM's risk over the fit's set, which the fit need not beat."""
        shift = self.fitted.shift
        if self.options.lam == 0 or self.options.regularizer is not None or not has_risk(shift):
            return ShiftContext()
        sample = self.rows.sample
        params = sample.problem.coordinates.to_params @ sample.ordinary.theta
        risk = float(Judged(sample, params).loss(shift).value)
        return ShiftContext(ols_risk=risk if np.isfinite(risk) else None)


def fit_generalised(workings: GLMWorkings) -> FitRecord:
    """Check the design's columns, solve, and give every warning that applies."""
    design = workings.design
    variant = workings.variant
    options = workings.options
    rows = workings.rows
    if options.regularizer is None:
        proxies = check_roles(rows.linear, design.schema, variant.is_noisy)
    else:
        proxies = check_penalised(design, variant)
    params = rows.sample.params(workings.fitted.anchored)
    deviances = deviances_of(rows.problem, params, design.schema.has_offset)
    df_resid = rows.problem.n - len(params)
    unknown = Risk(np.nan, se=np.nan, plug_in=np.nan)
    record = FitRecord(
        variant=variant,
        schema=design.schema,
        options=options,
        coefficients=Coefficients(params, known_root=None, df=df_resid, use_t=False),
        risk=unknown,
        training=unknown,
        nobs=rows.problem.n,
        df_resid=df_resid,
        centred=rows.linear.projection.centred,
        rsquared=deviances.explained,
        penalty=(np.nan, np.nan),
        dropped=dict(design.dropped),
        dependence=Dependence(),
        effects=None,
        proxy_strength=proxies.strength,
        shared_anchors=proxies.shared,
        score_reliabilities=rows.linear.projection.reliabilities,
        context=ShiftContext(),
        deviances=deviances,
    )
    if options.regularizer is None:
        return _with_inference(record, workings.solution)
    warn_of(about_target(options.shifts))
    training, risk = estimator_of(rows, workings.fitted).losses
    return replace(record, training=_plug_in(training.value), risk=_plug_in(risk.value))


def _plug_in(value: float) -> Risk:
    return Risk(value, se=np.nan, plug_in=value)


def _with_inference(record: FitRecord, solution: GLMSolution) -> FitRecord:
    warn_of(solution.cautions())
    return replace(
        record,
        coefficients=solution.coefficients,
        risk=solution.risk,
        training=solution.training,
        penalty=solution.penalty,
        dependence=solution.inference.error.dependence,
        disagreement=disagreement(solution.rows.linear),
    )
