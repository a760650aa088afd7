"""Checks a risk against the rows that gave it, so that it claims no more than they show."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from anchorstats.covariance.base import Covariance
from anchorstats.covariance.cluster import Cluster
from anchorstats.covariance.hc import HC1
from anchorstats.data.schema import Schema
from anchorstats.errors import DataError, UnequalVarianceWarning, warn
from anchorstats.estimates.risk import Risk, with_note
from anchorstats.guarantee.factor_anchors import NO_SHARE, level_names
from anchorstats.guarantee.level_errors import LevelErrors, dummy_levels, level_errors
from anchorstats.guarantee.noise import NoiseRegression
from anchorstats.guarantee.variance import VarianceTest, equal_noise_test
from anchorstats.linear.inference.nesting import nesting_job
from anchorstats.linear.problem import Problem
from anchorstats.linear.projections.pooled import PooledProjection
from anchorstats.linear.shifts import Ball, Shift, TargetShift
from anchorstats.numerics.arrays import Floats
from anchorstats.numerics.keys import RowKeys
from anchorstats.numerics.moments import raw_moments
from anchorstats.numerics.rows import Rows, run
from anchorstats.numerics.whitening import block_diagonal

# Unequal noise is noted if its test rejects at this level and it adds this share of the risk.
LEVEL = 0.001
NOTED_SHARE = 0.1
# Past this share of the risk, a fit also warns.
WARNED_SHARE = 0.5
# The test takes four passes. It is spared if chance would fit e² as well this often, or if a
# rough fit of e² adds under half of the share that is noted.
BY_CHANCE = 0.2
# An absorbed factor with this many levels has enough of them to serve as clusters.
MANY_LEVELS = 100


@dataclass(frozen=True, eq=False)
class Residuals:
    """The errors that some parameters leave on a problem's rows. Each finding is kept."""

    problem: Problem
    params: Floats
    schema: Schema
    covariance: Covariance

    @cached_property
    def noise(self) -> NoiseRegression:
        source = self.problem.source
        raw = self.problem.raw
        if self.problem.fixed_effects is not None:
            source = _as_before_demeaning(self.problem)
            raw = raw_moments(source)
        is_numeric = [
            term not in proxies.categorical
            for proxies in self.schema.proxies
            for term in proxies.terms
        ]
        return NoiseRegression.of(
            source,
            raw,
            self.params,
            is_numeric=np.array(is_numeric, bool),
            scores=_common_scores(self.problem),
        )

    def variance_test(self, shift: Shift) -> VarianceTest:
        return VarianceTest(*self._test, change=self.change(shift))

    def change(self, shift: Shift) -> float:
        """Say about how much the noise adds. No mix of levels is noisier than the noisiest."""
        change = self.noise.change(shift)
        if not isinstance(shift, Ball) or not self.is_one_factor:
            return change
        variances = self.levels.mses - self.levels.mean_errors**2
        return min(change, float(variances.max() - self.levels.shares @ variances))

    @cached_property
    def _test(self) -> tuple[float, int, float]:
        sandwich = self.covariance.nearest_sandwich
        noise = self.noise
        effects = self.problem.fixed_effects
        survey = sandwich.row_keys.survey
        if sandwich.keyed_by == "groups" or (survey is not None and survey.has_replicates):
            # A level that is one cluster has no others to be compared with, so its rows are used.
            if run(nesting_job(self.problem)).anchors:
                sandwich = HC1()
        elif effects and not sandwich.is_serial and max(effects.factors.sizes) >= MANY_LEVELS:
            # Demeaning ties a small level's errors together. Two rows get the very same square.
            levels = RowKeys(keys=(effects.factors.codes[effects.factors.largest],))
            sandwich = Cluster()
            noise = replace(noise, noise=levels.on(noise.noise))
        return equal_noise_test(noise, sandwich)

    @cached_property
    def level_names(self) -> list[Any] | None:
        return level_names(self.problem, self.schema)

    @property
    def is_one_factor(self) -> bool:
        """Whether a factor is the only anchor."""
        anchors = self.schema.anchors
        return self.level_names is not None and not (anchors.factor and anchors.names)

    @cached_property
    def levels(self) -> LevelErrors:
        """The errors in each level of `level_names`."""
        return level_errors(self.problem.source, self.params)


def _common_scores(problem: Problem) -> Floats | None:
    """Give the weights of the raw proxies in the scores that several sets have in common."""
    own = problem.projection
    if len(own.widths) < 2:
        return None
    pooled = PooledProjection(own.moments, own.d, own.widths, own.centred, own.has_factor)
    to_working = block_diagonal([proxies.matrix for proxies in problem.basis.proxies])
    return to_working @ pooled.eigen.vectors[:, : int(own.inverse.rank)]


def _as_before_demeaning(problem: Problem) -> Rows:
    """Undo the shrinking of errors and proxies in small absorbed levels.

    They shrink together, which would pass for noise that grows with the proxies' squares.
    """
    rows = problem.rows
    effects = problem.fixed_effects
    assert effects is not None
    totals = np.where(effects.estimated, effects.factors.totals(effects.weights), np.inf)
    kept = np.ones(len(rows))
    for total, codes in zip(effects.factors.split(totals), effects.factors.codes, strict=True):
        kept *= 1 - effects.weights / total[codes]
    scale = 1 / np.sqrt(np.where(kept > NO_SHARE, kept, 1.0))[:, None]
    return replace(
        rows,
        regressors=rows.regressors * scale,
        outcome=rows.outcome * scale[:, 0],
        proxies=tuple(proxies * scale for proxies in rows.proxies),
    )


def checked(risk: Risk, residuals: Residuals, shift: Shift) -> Risk:
    """Note what the rows show against a risk under shifts."""
    unequal = unequal_noise(risk, residuals, shift)
    return with_note(
        risk,
        "" if unequal is None else describe_noise(unequal, shift),
        _reweighting(risk, residuals, shift) if isinstance(shift, TargetShift) else "",
    )


def unequal_noise(risk: Risk, residuals: Residuals, shift: Shift) -> VarianceTest | None:
    """Give the test of equal noise, if it fails by enough to matter to this risk."""
    if shift.strength <= 0:
        return None
    rough = residuals.noise.rough
    if rough.chance > BY_CHANCE or rough.change(shift) <= NOTED_SHARE / 2 * risk.value:
        return None
    change = residuals.change(shift)
    if change <= NOTED_SHARE * risk.value or risk.value + change <= _limits(risk)[1]:
        return None
    try:
        test = residuals.variance_test(shift)
    except DataError:
        return None
    return test if test.pvalue < LEVEL else None


def describe_noise(test: VarianceTest, shift: Shift) -> str:
    where = "At the largest shifts" if isinstance(shift, Ball) else "At the target"
    return (
        "The risk assumes that the anchor acts linearly, with equal noise at all its values, and "
        f"the rows contradict that (p < {LEVEL:g} in `variance_test`). {where}, the noise adds "
        f"roughly {test.change:.3g} more to the MSE."
    )


def warn_of_unequal_noise(risk: Risk, residuals: Residuals, shift: Shift) -> None:
    test = unequal_noise(risk, residuals, shift)
    if test is not None and test.change > WARNED_SHARE * risk.value:
        warn(
            f"{describe_noise(test, shift)} So the risk of {risk.plug_in:.4g} in sample is too "
            "low. A transform of the outcome, such as its logarithm, or of the anchor may help.",
            UnequalVarianceWarning,
        )


def _limits(risk: Risk) -> tuple[float, float]:
    """A penalised fit's own risk has no interval, and stands for itself."""
    return (risk.value, risk.value) if np.isnan(risk.se) else risk.conf_int()


def _reweighting(risk: Risk, residuals: Residuals, target: TargetShift) -> str:
    """Give the exact MSE at a target's shares of one factor, if the interval does not hold it."""
    if residuals.level_names is None or not residuals.is_one_factor:
        return ""
    given = target.given
    n_levels = len(residuals.level_names)
    if given.cov is None:
        levels = dummy_levels(given.values) if given.levels is None else given.levels
        shares = np.bincount(levels, target.weights, n_levels) / len(levels)
    else:
        shares = np.append(given.values[0], 1 - given.values[0].sum())
    if shares.min() < -NO_SHARE:
        return ""
    mse = float(shares @ residuals.levels.mses)
    low, high = _limits(risk)
    if np.isnan(risk.se):
        low *= 1 - NOTED_SHARE
        high *= 1 + NOTED_SHARE
    if low <= mse <= high:
        return ""
    return (
        f"Reweighted to the target's shares of the levels, these rows have an MSE of {mse:.4g}. "
        "Unlike the risk, that does not assume equal noise in all levels."
    )
