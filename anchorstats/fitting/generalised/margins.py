"""Computes marginal effects, and their gradients in the parameters."""

from dataclasses import dataclass, replace

import numpy as np

from anchorstats.checks import check_choice, check_flag
from anchorstats.errors import OptionError
from anchorstats.estimates.coefficients import Coefficients
from anchorstats.estimates.margins import HEADINGS, MarginalEffects
from anchorstats.fitting.record import FitRecord
from anchorstats.glm.families import FAMILIES, Family
from anchorstats.numerics.arrays import Bools, Floats, is_constant
from anchorstats.numerics.rows import Rows


@dataclass(frozen=True, eq=False)
class _Points:
    """Where the effects are taken. `shares` add up to one."""

    X: Floats
    offset: Floats
    shares: Floats


def marginal_effects(
    record: FitRecord, rows: Rows, *, at: str, method: str, dummy: bool
) -> MarginalEffects:
    """Take each regressor's effect on the mean, with the other columns held fixed."""
    check_choice("at", at, ["overall", "mean", "median", "zero"])
    check_choice("method", method, list(HEADINGS))
    per_percent = method.endswith("ex")
    if check_flag("dummy", dummy) and per_percent:
        raise OptionError("A dummy has no change in percent. With `dummy`, use 'dydx' or 'eydx'.")

    family = FAMILIES[record.schema.family]
    coefficients = record.coefficients
    params = coefficients.params
    varies = ~is_constant(rows.regressors)
    points = _points(rows, at, varies)
    in_logs = method.startswith("ey")
    effects = []
    gradients = []
    for column in np.flatnonzero(varies).tolist():
        if dummy and np.isin(rows.regressors[:, column], (0, 1)).all():
            at_baseline = _at_baseline(record, rows, points, column)
            effect, gradient = _difference(family, params, at_baseline, column, in_logs=in_logs)
        else:
            effect, gradient = _derivative(
                family, params, points, column, in_logs=in_logs, per_percent=per_percent
            )
        effects.append(effect)
        gradients.append(gradient)

    root = np.reshape(gradients, (len(effects), len(params))) @ coefficients.root
    estimates = Coefficients(np.array(effects), root, coefficients.df, coefficients.use_t)
    names = tuple(name for name, kept in zip(record.names, varies, strict=True) if kept)
    return MarginalEffects(estimates, names, method, at)


def _points(rows: Rows, at: str, varies: Bools) -> _Points:
    X = rows.regressors
    offset = np.zeros(len(rows)) if rows.offset is None else rows.offset
    shares = rows.row_weights / rows.row_weights.sum()
    if at == "overall":
        return _Points(X, offset, shares)
    if at == "mean":
        point = shares @ X
    elif at == "zero":
        point = np.where(varies, 0.0, X[0])
    elif rows.weights is None:
        point = np.median(X, axis=0)
    else:
        raise OptionError("With weights, `at` can be 'overall', 'mean' or 'zero'.")
    return _Points(point[None], np.array([shares @ offset]), np.ones(1))


def _derivative(
    family: Family, params: Floats, points: _Points, column: int, in_logs: bool, per_percent: bool
) -> tuple[float, Floats]:
    """Give the slope of the mean, or of its log, in one regressor, with that slope's gradient."""
    eta = points.X @ params + points.offset
    slope = family.mean_slope(eta)
    curvature = family.mean_curvature(eta)
    if in_logs:
        mean = family.mean(eta)
        slope = slope / mean
        curvature = curvature / mean - slope**2
    shares = points.shares * points.X[:, column] if per_percent else points.shares
    gradient = params[column] * (shares * curvature) @ points.X
    gradient[column] += shares @ slope
    return float(params[column] * (shares @ slope)), gradient


def _at_baseline(record: FitRecord, rows: Rows, points: _Points, column: int) -> _Points:
    """Clear the other dummies of a column's factor, since no row has two levels at once."""
    described = record.schema.regressors
    term = described.terms[column]
    siblings = np.array(described.terms) == term
    dummies = rows.regressors[:, siblings]
    are_dummies = np.isin(dummies, (0, 1)).all() and dummies.sum(axis=1).max() <= 1
    if term not in described.categorical or not are_dummies:
        return points
    return replace(points, X=np.where(siblings, 0.0, points.X))


def _difference(
    family: Family, params: Floats, points: _Points, column: int, in_logs: bool
) -> tuple[float, Floats]:
    """Give the change in the mean, or in its log, as a dummy goes from 0 to 1, and its gradient."""
    effect = 0.0
    gradient = np.zeros(len(params))
    for value, sign in ((1.0, 1), (0.0, -1)):
        X = points.X.copy()
        X[:, column] = value
        eta = X @ params + points.offset
        mean = family.mean(eta)
        slope = family.mean_slope(eta)
        if in_logs:
            slope = slope / mean
            mean = np.log(mean)
        effect += sign * float(points.shares @ mean)
        gradient += sign * (points.shares * slope) @ X
    return effect, gradient
