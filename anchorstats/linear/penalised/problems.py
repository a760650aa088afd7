"""Problems for a penalty, whose regressors keep their units and may be collinear or very many."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import scipy

from anchorstats.linear.penalised.elastic_net import ZERO_EIGENVALUE, ElasticNet, Spectrum
from anchorstats.linear.problem import Problem
from anchorstats.linear.projections.base import Projection
from anchorstats.linear.shifts import NO_SHIFT, Shift
from anchorstats.linear.solve import Predictor, plug_in_risk
from anchorstats.numerics.arrays import ROUNDING, Floats
from anchorstats.numerics.basis import Basis
from anchorstats.numerics.moments import Moments, raw_moments
from anchorstats.numerics.rows import Job, Rows, Source, run

# A variance under this share of the mean square that it was computed from is lost to cancellation.
CANCELLED = 1e-12
# Columns whose lengths are within this factor lose under five digits in their common Gram matrix.
ALIKE = 300.0


class PenalisedSolution(NamedTuple):
    """The user's parameters, with their plug-in MSE and risk."""

    params: Floats
    mse: float
    risk: float
    converged: bool


@dataclass(frozen=True, eq=False)
class TallProblem:
    """Moments of D, measured from `origin`, beside the working proxies of the problem `anchors`.

    `constant` weights the regressors to a column of ones, and is zero if nothing does.
    """

    anchors: Problem
    projection: Projection
    origin: Floats
    constant: Floats

    @classmethod
    def of(cls, source: Source, anchors: Problem, constant: Floats) -> "TallProblem":
        raw = run(Job((source,), partial(_moments, anchors.basis), splits=True))
        origin, d = raw.origin * anchors.projection.centred, len(constant) + 1
        origin[d:] = 0.0
        projection = replace(anchors.projection, moments=raw.moved(origin - raw.origin), d=d)
        return cls(anchors, projection, origin, constant)

    @property
    def constant_is_a_sum(self) -> bool:
        """Whether it takes several columns, such as all a factor's dummies, to make a constant.

        A penalty then leaves no intercept free, so the mean error counts in the objective.
        """
        return bool(np.count_nonzero(self.constant) > 1)

    def moments(self, rows: Rows) -> Moments:
        """Sum some of the rows, in the same coordinates."""
        raw = _moments(self.anchors.basis, rows)
        return raw.moved(self.origin - raw.origin)

    def scales(self, regularizer: ElasticNet) -> Floats:
        """Give the unit of each slope, which is infinite for a regressor that does not vary."""
        moments, k = self.projection.moments, len(self.constant)
        variances = moments.cov.diagonal()[:k]
        cancelled = variances <= CANCELLED * moments.second.diagonal()[:k]
        means = (self.origin + moments.mean)[:k]
        return _scales(np.where(cancelled, 0.0, variances), means, regularizer)

    def gradient(self, shift: Shift, regularizer: ElasticNet) -> Floats:
        """Give the objective's gradient at zero slopes, up to its sign."""
        return self._objective(shift, self.constant_is_a_sum)[:-1, -1] / self.scales(regularizer)

    def solve(self, shift: Shift, regularizer: ElasticNet) -> PenalisedSolution | None:
        """Minimise the penalised objective, or give None if it is not convex."""
        no_intercept = self.constant_is_a_sum and regularizer.alpha > 0
        Q, scales = self._objective(shift, no_intercept), self.scales(regularizer)
        used = np.flatnonzero(np.isfinite(scales))
        scaled = Q[np.ix_(used, used)] / scales[used] / scales[used, None]
        found = regularizer.from_moments(scaled, Q[used, -1] / scales[used])
        if found is None or not shift.form(self.projection).supported:
            return None
        slopes = np.zeros(len(scales))
        slopes[used] = found[0] / scales[used]
        intercept, mse, risk = self.complete(shift, slopes)
        if no_intercept:
            return PenalisedSolution(slopes, mse + intercept**2, risk + intercept**2, found[1])
        return PenalisedSolution(slopes + self.constant * intercept, mse, risk, found[1])

    def complete(self, shift: Shift, slopes: Floats) -> tuple[float, float, float]:
        """Give the intercept that goes with some slopes, and the plug-in MSE and risk."""
        v, projection = np.append(-slopes, 1.0), self.projection
        predictor = Predictor(v, v @ shift.form(projection).mean)
        mse, risk = (float(plug_in_risk(projection, s, predictor)) for s in (NO_SHIFT, shift))
        return float(predictor.intercept + v @ self.origin[: len(v)]), mse, risk

    def _objective(self, shift: Shift, no_intercept: bool) -> Floats:
        form = shift.form(self.projection)
        Q = self.projection.S + shift.strength * form.excess
        if no_intercept:
            mean = form.mean + self.origin[: len(Q)]
            return Q + np.outer(mean, mean)
        return Q


@dataclass(frozen=True, eq=False)
class WideProblem:
    """More regressors than rows. Their components, which are no more, stand in.

    The components are the scaled regressors times `axes`, whose columns are orthonormal.
    """

    components: TallProblem
    axes: Floats
    mean: Floats
    scales: Floats
    constant: Floats

    @classmethod
    def of(
        cls, rows: Rows, anchors: Problem, constant: Floats, regularizer: ElasticNet
    ) -> "WideProblem":
        shares, X = rows.row_weights / rows.row_weights.sum(), rows.regressors
        mean = shares @ X
        scaled = (X - mean) * np.sqrt(shares)[:, None]
        variances = np.einsum("ij,ij->j", scaled, scaled)
        scales = _scales(variances, mean, regularizer)
        if not anchors.projection.centred:
            scaled, mean = X * np.sqrt(shares)[:, None], 0 * mean
        scaled /= scales
        scores, axes = _components(scaled)
        reduced = replace(rows, regressors=scores / np.sqrt(shares)[:, None])
        components = TallProblem.of(reduced, anchors, np.zeros(axes.shape[1]))
        return cls(components, axes, mean, scales, constant)

    @cached_property
    def anchors(self) -> Problem:
        return self.components.anchors

    def gradient(self, shift: Shift, regularizer: ElasticNet) -> Floats:
        """Give the objective's gradient at zero slopes, up to its sign."""
        return self.axes @ self.components.gradient(shift, replace(regularizer, standardize=False))

    def solve(self, shift: Shift, regularizer: ElasticNet) -> PenalisedSolution | None:
        """Minimise the penalised objective, or give None if it is not convex.

        A lasso needs the objective to be convex without the penalty too.
        """
        projection = self.components.projection
        Q = projection.S + shift.strength * shift.form(projection).excess
        if regularizer.lasso:
            if (spectrum := Spectrum.of(Q[:-1, :-1])) is None:
                return None
            units, lengths, vectors = spectrum.units, np.sqrt(spectrum.values), spectrum.vectors
            rows = (self.axes @ (units[:, None] * vectors * lengths)).T
            scaled, converged = regularizer.from_rows(
                rows, (Q[-1, :-1] / units) @ vectors / lengths
            )
        elif found := regularizer.from_moments(Q[:-1, :-1], Q[:-1, -1]):
            scaled, converged = self.axes @ found[0], found[1]
        else:
            return None
        intercept, mse, risk = self.components.complete(shift, scaled @ self.axes)
        slopes = scaled / self.scales
        params = slopes + self.constant * (intercept - self.mean @ slopes)
        return PenalisedSolution(params, mse, risk, converged)


def penalised_problem(
    source: Source, anchors: Problem, constant: Floats, regularizer: ElasticNet
) -> TallProblem | WideProblem:
    """Choose the route that needs the smaller square matrix."""
    is_wide = isinstance(source, Rows) and len(constant) > len(source) + 1
    # A constant that is a sum was found among more rows than columns, and these are a part of them.
    if isinstance(source, Rows) and is_wide and np.count_nonzero(constant) <= 1:
        return WideProblem.of(source, anchors, constant, regularizer)
    return TallProblem.of(source, anchors, constant)


def _components(X: Floats) -> tuple[Floats, Floats]:
    """Write a wide X as scores times the transpose of orthonormal axes, and give those two."""
    sizes = np.sqrt(np.einsum("ij,ij->j", X, X))
    if sizes.max() <= ALIKE * sizes.min(where=sizes > 0, initial=np.inf):
        lengths, vectors = _left_singular(X)
        return vectors * lengths, X.T @ (vectors / lengths)
    # A huge column would swamp the others in X Xᵀ, so the span comes from columns of one length.
    span = _left_singular(X / np.where(sizes > 0, sizes, 1.0))[1]
    # With pivoting and the largest rows first, QR keeps each row's own digits.
    order = np.argsort(-sizes)
    axes, upper, pivots = scipy.linalg.qr((X.T @ span)[order], mode="economic", pivoting=True)
    return span[:, pivots] @ upper.T, axes[np.argsort(order)]


def _left_singular(X: Floats) -> tuple[Floats, Floats]:
    """Give the singular values that are not zero, with their left vectors."""
    values, vectors = np.linalg.eigh(X @ X.T)
    kept = values > ZERO_EIGENVALUE * values[-1]
    return np.sqrt(values[kept]), vectors[:, kept]


def _scales(variances: Floats, means: Floats, regularizer: ElasticNet) -> Floats:
    varies = np.sqrt(variances) > ROUNDING * np.abs(means)
    return np.where(varies, np.sqrt(variances) if regularizer.standardize else 1.0, np.inf)


def _moments(basis: Basis, rows: Rows) -> Moments:
    """Sum D as it is, and the working proxies."""
    working = tuple(np.empty((len(to.offset), len(rows))) for to in basis.proxies)
    for to, values, out in zip(basis.proxies, rows.proxies, working, strict=True):
        to.write(values, out)
    return raw_moments(replace(rows, proxies=tuple(out.T for out in working)))
