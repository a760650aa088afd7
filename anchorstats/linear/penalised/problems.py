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
        d = len(constant) + 1
        # The working proxies are centred already. Without a constant, D is measured from zero too.
        origin = np.zeros(len(raw.origin))
        if anchors.projection.centred:
            origin[:d] = raw.origin[:d]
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
        moments = self.projection.moments
        k = len(self.constant)
        variances = moments.cov.diagonal()[:k]
        cancelled = variances <= CANCELLED * moments.second.diagonal()[:k]
        means = (self.origin + moments.mean)[:k]
        return _scales(np.where(cancelled, 0.0, variances), means, regularizer)

    def gradient(self, shift: Shift, regularizer: ElasticNet) -> Floats:
        """Give the objective's gradient at zero slopes, up to its sign."""
        Q = self._objective(shift, no_intercept=self.constant_is_a_sum)
        return Q[:-1, -1] / self.scales(regularizer)

    def solve(self, shift: Shift, regularizer: ElasticNet) -> PenalisedSolution | None:
        """Minimise the penalised objective, or give None if it is not convex."""
        no_intercept = self.constant_is_a_sum and regularizer.alpha > 0
        Q = self._objective(shift, no_intercept)
        scales = self.scales(regularizer)
        used = np.flatnonzero(np.isfinite(scales))
        scaled_XX = Q[np.ix_(used, used)] / scales[used] / scales[used, None]
        scaled_Xy = Q[used, -1] / scales[used]
        found = regularizer.from_moments(scaled_XX, scaled_Xy)
        if found is None or not shift.form(self.projection).supported:
            return None
        scaled_slopes, converged = found
        slopes = np.zeros(len(scales))
        slopes[used] = scaled_slopes / scales[used]
        intercept, mse, risk = self.complete(shift, slopes)
        if no_intercept:
            # What an intercept would have taken out stays in the errors, as their mean.
            return PenalisedSolution(slopes, mse + intercept**2, risk + intercept**2, converged)
        return PenalisedSolution(slopes + self.constant * intercept, mse, risk, converged)

    def complete(self, shift: Shift, slopes: Floats) -> tuple[float, float, float]:
        """Give the intercept that goes with some slopes, and the plug-in MSE and risk."""
        v = np.append(-slopes, 1.0)
        predictor = Predictor(v, intercept=v @ shift.form(self.projection).mean)
        mse = float(plug_in_risk(self.projection, NO_SHIFT, predictor))
        risk = float(plug_in_risk(self.projection, shift, predictor))
        intercept = float(predictor.intercept + v @ self.origin[: len(v)])
        return intercept, mse, risk

    def _objective(self, shift: Shift, no_intercept: bool) -> Floats:
        form = shift.form(self.projection)
        Q = self.projection.S + shift.strength * form.excess
        if no_intercept:
            mean = form.mean + self.origin[: len(Q)]
            return Q + np.outer(mean, mean)
        return Q


@dataclass(frozen=True, eq=False)
class WideProblem:
    """More regressors than rows. They are replaced by components, at most one for each row.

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
        X = rows.regressors
        shares = rows.row_weights / rows.row_weights.sum()
        root_shares = np.sqrt(shares)[:, None]
        mean = shares @ X
        scaled = (X - mean) * root_shares
        variances = np.einsum("ij,ij->j", scaled, scaled)
        scales = _scales(variances, mean, regularizer)
        if not anchors.projection.centred:
            scaled = X * root_shares
            mean = np.zeros(len(mean))
        scaled /= scales
        scores, axes = _components(scaled)
        reduced = replace(rows, regressors=scores / root_shares)
        components = TallProblem.of(reduced, anchors, constant=np.zeros(axes.shape[1]))
        return cls(components, axes=axes, mean=mean, scales=scales, constant=constant)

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
        if regularizer.lasso > 0:
            found = self._solve_lasso(Q, regularizer)
        else:
            found = self._solve_ridge(Q, regularizer)
        if found is None:
            return None
        scaled_slopes, converged = found
        intercept, mse, risk = self.components.complete(shift, scaled_slopes @ self.axes)
        slopes = scaled_slopes / self.scales
        params = slopes + self.constant * (intercept - self.mean @ slopes)
        return PenalisedSolution(params, mse, risk, converged)

    def _solve_ridge(self, Q: Floats, regularizer: ElasticNet) -> tuple[Floats, bool] | None:
        """A ridge is the same along any orthonormal axes, so it is solved for the components."""
        found = regularizer.from_moments(Q[:-1, :-1], Q[:-1, -1])
        if found is None:
            return None
        slopes, converged = found
        return self.axes @ slopes, converged

    def _solve_lasso(self, Q: Floats, regularizer: ElasticNet) -> tuple[Floats, bool] | None:
        """A lasso needs the regressors themselves, so make rows of them whose moments are Q."""
        spectrum = Spectrum.of(Q[:-1, :-1])
        if spectrum is None:
            return None
        lengths = np.sqrt(spectrum.values)
        root = spectrum.units[:, None] * spectrum.vectors * lengths
        X = (self.axes @ root).T
        y = (Q[-1, :-1] / spectrum.units) @ spectrum.vectors / lengths
        return regularizer.from_rows(X, y)


def penalised_problem(
    source: Source, anchors: Problem, constant: Floats, regularizer: ElasticNet
) -> TallProblem | WideProblem:
    """Choose the route that needs the smaller square matrix."""
    # A constant that is a sum of columns is found only in tall data. Wide rows that have one are a
    # fold of such data, and only `TallProblem` allows for it.
    constant_is_a_sum = np.count_nonzero(constant) > 1
    if isinstance(source, Rows) and len(constant) > len(source) + 1 and not constant_is_a_sum:
        return WideProblem.of(source, anchors, constant, regularizer)
    return TallProblem.of(source, anchors, constant)


def _components(X: Floats) -> tuple[Floats, Floats]:
    """Write a wide X as scores times the transpose of orthonormal axes, and give those two."""
    sizes = np.sqrt(np.einsum("ij,ij->j", X, X))
    if sizes.max() <= ALIKE * sizes.min(where=sizes > 0, initial=np.inf):
        lengths, vectors = _left_singular(X)
        return vectors * lengths, X.T @ (vectors / lengths)
    # A huge column would swamp the others in X Xᵀ, so the span comes from columns of one length.
    _, span = _left_singular(X / np.where(sizes > 0, sizes, 1.0))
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
    spreads = np.sqrt(variances)
    varies = spreads > ROUNDING * np.abs(means)
    units = spreads if regularizer.standardize else 1.0
    return np.where(varies, units, np.inf)


def _moments(basis: Basis, rows: Rows) -> Moments:
    """Sum D as it is, and the working proxies."""
    working = tuple(np.empty((len(to.offset), len(rows))) for to in basis.proxies)
    for to, values, out in zip(basis.proxies, rows.proxies, working, strict=True):
        to.write(values, out)
    return raw_moments(replace(rows, proxies=tuple(out.T for out in working)))
