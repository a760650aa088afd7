"""Prepares a design's rows for a generalised linear model."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from anchorstats.data.design import Design
from anchorstats.data.schema import NO_PROXIES, Schema
from anchorstats.data.target_shifts import target_shift
from anchorstats.data.targets import Target, TargetSample
from anchorstats.errors import DataError, TargetError, quoted
from anchorstats.fitting.options import Variant
from anchorstats.fitting.penalised import (
    CONSTANT_IS_A_SUM,
    constant_column,
    constant_sum,
    with_few_regressors,
)
from anchorstats.fitting.solution import problem_of
from anchorstats.glm.anchors import Anchors, with_dummies
from anchorstats.glm.families import FAMILIES
from anchorstats.glm.fitted import Sample
from anchorstats.glm.newton import Regularizer
from anchorstats.glm.problem import Coordinates, GLMProblem, check_outcome
from anchorstats.glm.sets import GLMTarget
from anchorstats.guarantee.factor_anchors import level_names
from anchorstats.linear.penalised.elastic_net import ElasticNet
from anchorstats.linear.problem import Problem, prepare
from anchorstats.linear.projections.anchor import AnchorProjection
from anchorstats.linear.shifts import Ball, TargetValues
from anchorstats.numerics.collinearity import redundant_columns
from anchorstats.numerics.keys import RowKeys
from anchorstats.numerics.moments import raw_moments
from anchorstats.numerics.rows import Job, Rows, run

# A target moves each level of a large factor along its own axis, so the levels become dummies.
# Beyond this many, their matrices take more memory and time than a fit should.
MOST_TARGET_LEVELS = 2000


@dataclass(frozen=True, eq=False)
class GLMRows:
    """Rows as a `sample` for the solver, beside a `linear` problem that has the same proxies.

    The linear problem checks the columns and the targets, as it does for a linear fit. It may have
    fewer regressors than the sample.
    """

    schema: Schema
    variant: Variant
    linear: Problem
    sample: Sample

    @classmethod
    def to_fit(
        cls, design: Design, variant: Variant, row_keys: RowKeys, net: ElasticNet | None
    ) -> "GLMRows":
        """Prepare training rows. Without a regularizer, collinear regressors are an error."""
        if net is None:
            linear = problem_of(design, variant, row_keys)
            return cls._of(design, variant, row_keys, linear, Coordinates.white(linear))
        constant = constant_column(design)
        if not constant.any() and constant_sum(design).any():
            raise DataError(CONSTANT_IS_A_SUM)
        linear, _ = with_few_regressors(design, variant, np.flatnonzero(constant))
        # A regularizer allows more regressors than rows, which `design.moments` would refuse.
        design.check_size(np.inf)
        raw = run(Job((design.source,), raw_moments, splits=True))
        coordinates = Coordinates.standardised(raw, constant)
        return cls._of(design, variant, row_keys, linear, coordinates).regularized(net)

    @classmethod
    def to_shift(
        cls, design: Design, variant: Variant, row_keys: RowKeys, net: ElasticNet | None
    ) -> "GLMRows":
        """Prepare rows that measure a risk. They may lack a level, and so a regressor."""
        if net is not None:
            return cls.to_fit(design, variant, row_keys, net)
        size = len(design.schema.regressors.names)
        redundant = redundant_columns(design.source, design.moments, design.schema.names.roles)
        kept = np.setdiff1d(np.arange(size), redundant)
        linear, _ = with_few_regressors(design, variant, kept)
        coordinates = Coordinates.white(linear).among(kept, size)
        return cls._of(design, variant, row_keys, linear, coordinates)

    @classmethod
    def to_score(cls, design: Design, variant: Variant, row_keys: RowKeys) -> "GLMRows":
        """Prepare rows for a plain loss, which needs neither proxies nor a fit to these rows."""
        source = design.source.mapped(_outcome_alone)
        schema = replace(design.schema, regressors=NO_PROXIES[0], proxies=NO_PROXIES)
        raw = run(Job((source,), raw_moments))
        linear = prepare(source, raw, schema.names, AnchorProjection, centred=True)
        size = len(design.schema.regressors.names)
        coordinates = Coordinates.white(linear).among(np.zeros(0, np.int64), size)
        return cls._of(design, variant, row_keys, linear, coordinates)

    @classmethod
    def _of(
        cls,
        design: Design,
        variant: Variant,
        row_keys: RowKeys,
        linear: Problem,
        coordinates: Coordinates,
    ) -> "GLMRows":
        schema = design.schema
        family = FAMILIES[schema.family]
        source = row_keys.on(design.source)
        outcome = len(linear.constant)  # In the raw moments, it follows the regressors.
        problem = GLMProblem(
            source=source,
            n=linear.n,
            names=schema.names,
            family=family,
            coordinates=coordinates,
            anchors=Anchors.of(linear),
            are_counts=check_outcome(source, family, schema.names.outcome),
            mean_outcome=float(linear.raw.origin[outcome] + linear.raw.mean[outcome]),
        )
        linear = replace(linear, source=row_keys.on(linear.source))
        return cls(schema, variant, linear, Sample(problem))

    @property
    def problem(self) -> GLMProblem:
        return self.sample.problem

    def regularized(self, net: ElasticNet) -> "GLMRows":
        """Give standardised rows a regularizer."""
        coordinates = self.problem.coordinates
        # The matrix only scales, so each column's sum is one over a regressor's spread.
        in_given_units = coordinates.regressors.matrix.sum(axis=0)
        units = np.ones(len(in_given_units)) if net.standardize else in_given_units
        return replace(self, sample=Sample(self.problem, Regularizer(net, units)))

    def through(self, design: Design, variant: Variant, row_keys: RowKeys) -> "GLMRows":
        """Read the same rows through another model's proxies, in the same coordinates."""
        linear = problem_of(design, variant, row_keys, self.linear)
        return self._of(design, variant, row_keys, linear, self.problem.coordinates)

    def set_of(self, shifts: float | Target | TargetSample, reliability: float) -> Ball | GLMTarget:
        """Turn the user's set of shifts into one that a risk can be taken over."""
        if isinstance(shifts, float):
            # The noise that the anchors fit is known only for one anchor or proxy.
            can_debias = shifts > 0 and "debias" in self.variant.takes
            return Ball(shifts, reliability, self._debiasing_factor if can_debias else 0.0)
        shift = target_shift(shifts, self.linear, self.schema)
        is_one_factor = self._is_one_factor
        target = GLMTarget(
            given=shift.given,
            is_one_factor=is_one_factor,
            shift=None,
            anchors=None,
            sample_key=shift.sample_key,
        )
        if not self.linear.names.has_factor:
            return replace(target, shift=shift, anchors=self.problem.anchors)
        return target if is_one_factor else self._with_dummies(target)

    def fitted_set(
        self, shifts: float | Target | TargetSample, reliability: float
    ) -> Ball | GLMTarget:
        """Give `set_of` for a fit, which needs a target's axes even if the anchor is one factor."""
        shift = self.set_of(shifts, reliability)
        if isinstance(shift, GLMTarget) and shift.anchors is None:
            return self._with_dummies(shift)
        return shift

    @cached_property
    def _debiasing_factor(self) -> float:
        factor = self.linear.debiasing_factor
        if np.isinf(factor):
            raise DataError(
                f"The anchors {quoted(self.schema.anchors.term_names)} fit every row "
                "exactly, so their signal cannot be told from noise."
            )
        return factor

    @cached_property
    def _is_one_factor(self) -> bool:
        anchors = self.schema.anchors
        has_more = anchors.factor is not None and len(anchors.names) > 0
        return not has_more and level_names(self.linear, self.schema) is not None

    def _with_dummies(self, target: GLMTarget) -> GLMTarget:
        """Give a target the axes of a large factor's dummies."""
        given = target.given
        assert given.levels is not None
        expanded = self._expanded
        dummies = np.zeros((len(given.levels), len(self.schema.anchors.levels)))
        dummies[np.arange(len(dummies)), given.levels] = 1.0
        values = TargetValues(np.hstack([given.values, dummies]), weights=given.weights)
        shift = expanded.target(values)
        return replace(target, shift=shift, anchors=Anchors.of(expanded, expanded=True))

    @cached_property
    def _expanded(self) -> Problem:
        """The linear problem with the large factor as dummies."""
        anchors = self.schema.anchors
        if len(anchors.levels) > MOST_TARGET_LEVELS:
            raise TargetError(
                f"With a `family`, a target can have at most {MOST_TARGET_LEVELS:,} levels, and "
                f"{anchors.factor!r} has {len(anchors.levels):,}. Merge some, or use `lam`."
            )
        levels = tuple(str(level) for level in anchors.levels)
        names = self.linear.names
        proxies = tuple(own + levels for own in names.proxies)
        names = replace(names, proxies=proxies, has_factor=False)
        source = self.linear.source.mapped(with_dummies)
        return prepare(source, run(Job((source,), raw_moments)), names, self.variant.project)


def _outcome_alone(rows: Rows) -> Rows:
    nothing = np.empty((len(rows), 0))
    return replace(rows, regressors=nothing, proxies=(nothing,), levels=None, n_levels=1)
