"""Targets: the distribution of the proxies after a shift."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from anchorstats.data import columns
from anchorstats.data.design import read_weights
from anchorstats.data.new_rows import as_named_frame, read_part, variables_of
from anchorstats.data.schema import Columns, Schema
from anchorstats.errors import (
    TargetError,
    UnseenShiftError,
    UnweightedTargetWarning,
    counted,
    quoted,
    warn,
)
from anchorstats.linear.problem import Problem
from anchorstats.linear.shifts import TargetShift, TargetValues
from anchorstats.numerics.arrays import Floats, Ints


@dataclass(frozen=True, init=False, eq=False)
class Target:
    """A known shift: the mean and covariance that the anchors or proxies will have.

    Both are in the units of the model's anchor columns, after any transform in the formula. With
    two cross proxies they describe the first, and with pooled proxies all.

    Parameters
    ----------
    mean : float, array, Series or dict
        One value for each column. Labels, if any, are matched to the columns by name.
    cov : float, array, Series, dict or DataFrame, optional
        A positive semi-definite matrix, or one variance for each of several uncorrelated columns.
        Zero fixes the proxies at `mean`. The default keeps the training covariance.

    Attributes
    ----------
    labels : tuple of str or None
        The columns' names, if `mean` or `cov` had any.

    Raises
    ------
    TargetError
        If the shapes or labels disagree, or `cov` is not a covariance.

    Examples
    --------
    >>> from anchorstats import AnchorRegression, Target
    >>> from statsmodels.datasets import randhie
    >>> data = randhie.load_pandas().data
    >>> model = AnchorRegression.from_formula("np.log1p(mdvis) ~ idp + hlthp | disea", data)
    >>> model.fit(target=Target(mean=14, cov=60)).params.round(3).tolist()
    [1.07, -0.151, 0.524]
    """

    mean: Floats
    cov: Any
    labels: tuple[str, ...] | None

    def __init__(self, mean: Any, cov: Any = None) -> None:
        keeps_cov, cov = cov is None, 0 if cov is None else cov
        mean, cov = (pd.Series(x) if isinstance(x, Mapping) else x for x in (mean, cov))
        axes = [getattr(mean, "axes", [None])[0], *getattr(cov, "axes", [])]
        named = [[str(x) for x in a] for a in axes if a is not None and not _is_default(a)]
        labels = named[0] if named else None
        if labels and any(sorted(other) != sorted(set(labels)) for other in named):
            raise TargetError(
                f"The target's mean and covariance must have the same labels, once each: "
                f"{quoted(labels)} and {quoted(named[-1])}."
            )
        centre, spread = _numbers(mean, "mean", labels), _numbers(cov, "cov", labels)
        size = centre.size
        if spread.ndim < 2 and (spread.size == size or not spread.any()):
            spread = np.diag(np.resize(spread, size))
        if centre.ndim > 1 or spread.shape != (size, size):
            raise TargetError(
                f"The target's mean has shape {centre.shape} and its covariance {spread.shape}. "
                "They need one value, and one row and column, for each proxy column."
            )
        scale = np.sqrt(np.where(spread.diagonal() == 0, 1.0, np.abs(spread.diagonal())))
        scaled = spread / scale / scale[:, None]
        if np.abs(scaled - scaled.T).max() > 1e-8 or np.linalg.eigvalsh(scaled)[0] < -1e-8:
            raise TargetError(
                "The target's covariance is not symmetric and positive semi-definite."
            )
        object.__setattr__(self, "mean", centre.reshape(size))
        object.__setattr__(self, "cov", None if keeps_cov else (spread + spread.T) / 2)
        object.__setattr__(self, "labels", tuple(labels) if labels else None)


def _is_default(axis: pd.Index) -> bool:
    return list(axis) == list(range(len(axis)))


def _numbers(values: Any, name: str, labels: list[str] | None) -> Floats:
    try:
        array = np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise TargetError(f"The target's {name} must be numbers, not {values!r}.") from None
    if not array.size or not np.isfinite(array).all():
        raise TargetError(f"The target's {name} is empty, or has missing or infinite values.")
    for position, axis in enumerate(getattr(values, "axes", [])):
        if labels and not _is_default(axis):
            own = [str(label) for label in axis]
            array = array.take([own.index(label) for label in labels], axis=position)
    return array


@dataclass(frozen=True, eq=False)
class TargetSample:
    """An estimated shift: encoded proxy values, a count of the rows left out, and any weights."""

    matrix: Floats
    codes: Ints | None = None
    dropped: int = 0
    weights: Floats | None = None


def read_target(target: Any, schema: Schema) -> Target | TargetSample:
    """Accept a `Target`, or encode a table of proxy values."""
    if schema.absorb:
        raise TargetError("A target does not go with `absorb=`, where shifts are within levels.")
    if isinstance(target, Target | TargetSample):
        return target
    wanted = list(dict.fromkeys(name for s in schema.shifted for name in variables_of(s)))
    is_moments = isinstance(target, Mapping) and "mean" in target and "mean" not in wanted
    if is_moments or isinstance(target, tuple) or np.isscalar(target):
        raise TargetError(
            f"`target` must be `Target(mean, cov)`, or a table of the values of {quoted(wanted)}."
        )
    described = Columns.plain(wanted, True, shifted_columns(schema).named)
    frame = as_named_frame(described, target, "target", True)
    parts = [read_part(one_set, frame, "target") for one_set in schema.shifted]
    weights, name = None, schema.weights and schema.weights.name
    if name and columns.has_column(frame, name):
        weights = read_weights(columns.get_column(frame, name), name)
    matrix = np.hstack([part.matrix for part in parts])
    return target_sample(matrix, parts[0].codes, schema, weights)


def shifted_columns(schema: Schema) -> Columns:
    """Describe the columns that a target is for, as one set."""
    sets = schema.shifted
    names, terms = (sum((getattr(s, key) for s in sets), ()) for key in ("names", "terms"))
    return replace(sets[0], names=names, terms=terms, named=all(s.named for s in sets))


def target_sample(
    matrix: Floats, codes: Ints | None, schema: Schema, weights: Floats | None = None
) -> TargetSample:
    """Copy the complete rows of an encoded target sample."""
    keep = ~np.isnan(matrix).any(axis=1) & (True if codes is None else codes >= 0)
    keep &= True if weights is None else ~np.isnan(weights)
    names = quoted(shifted_columns(schema).term_names)
    used = keep if weights is None else keep & (weights > 0)
    if not used.any():
        raise TargetError(f"The target table has no rows with values for {names}.")
    if schema.missing == "raise" and not keep.all():
        raise TargetError(
            f"The target table has missing values of {names} in {counted((~keep).sum(), 'row')}. "
            "To drop those rows, build the model with `missing='drop'`."
        )
    if weights is None and schema.weights is not None:
        warn(
            f"The fit is weighted, but the target table has no column {schema.weights.name!r}, so "
            "its rows count equally. Add that column, with ones if they should.",
            UnweightedTargetWarning,
        )
    codes = None if codes is None else codes[used]
    weights = None if weights is None else weights[used]
    return TargetSample(matrix[used], codes, int((~keep).sum()), weights)


def target_shift(target: Target | TargetSample, problem: Problem, schema: Schema) -> TargetShift:
    """Express a target in a problem's working coordinates, if the rows can speak for it."""
    anchors = shifted_columns(schema)
    if not problem.projection.centred:
        raise TargetError("A target shifts the mean, so the regressors must include a constant.")
    if isinstance(target, Target):
        mean, cov = in_model_order(target, problem, anchors)
        shift = problem.target(TargetValues(mean[None], cov=cov, keeps_cov=target.cov is None))
    else:
        mean = target.matrix.mean(axis=0)
        cov = (target.matrix - mean).T @ (target.matrix - mean) / len(target.matrix)
        shift = problem.target(TargetValues(target.matrix, target.codes, target.weights))
    _check_relations(mean, cov, problem, anchors)
    if not shift.form(problem.projection).supported:
        raise _unsupported(anchors.term_names)
    return shift


def _constant_columns(problem: Problem) -> np.ndarray:
    """Mark the anchors that are a constant other than zero, which a target may leave out."""
    relations = problem.proxy_relations
    alone = relations[:, np.count_nonzero(relations, axis=0) == 1].any(axis=1)
    return alone & (problem.to_working_proxies.origin != 0)


def in_model_order(target: Target, problem: Problem, anchors: Columns) -> tuple[Floats, Floats]:
    if anchors.factor is not None:
        raise TargetError(
            f"The anchor {anchors.factor!r} has {len(anchors.levels):,} levels, too many for a "
            "covariance matrix. Give the target as a table of anchor values."
        )
    varying = np.flatnonzero(~_constant_columns(problem))
    names = [anchors.names[column] for column in varying]
    if target.labels is not None and anchors.named:
        if absent := [name for name in names if name not in target.labels]:
            raise TargetError(
                f"The target has no value for {quoted(absent)}. Its labels are "
                f"{quoted(target.labels)}."
            )
        order = [target.labels.index(name) for name in names]
    elif len(target.mean) in (len(names), len(anchors.names)):
        order = varying.tolist() if len(target.mean) > len(names) else list(range(len(names)))
    else:
        raise TargetError(
            f"The target has {counted(len(target.mean), 'value')}, and the model has "
            f"{counted(len(names), 'proxy column')}: {quoted(names)}."
        )
    mean, cov = problem.to_working_proxies.origin.copy(), np.zeros((len(anchors.names),) * 2)
    mean[varying], raw = target.mean[order], len(problem.constant) + 1 + varying
    known = (
        problem.raw.cov[np.ix_(raw, raw)]
        if target.cov is None
        else target.cov[np.ix_(order, order)]
    )
    cov[np.ix_(varying, varying)] = known
    return mean, cov


def _check_relations(mean: Floats, cov: Floats, problem: Problem, anchors: Columns) -> None:
    """Refuse a target that moves a combination of the anchors which training never saw move."""
    k = len(problem.constant) + 1
    span = slice(k, k + len(mean))
    gap = mean - problem.raw.origin[span] - problem.raw.mean[span]
    square = cov + np.outer(gap, gap)
    size = np.sqrt(np.abs(square.diagonal() + problem.raw.cov.diagonal()[span]))
    for relation in problem.proxy_relations[~_constant_columns(problem)].T:
        where = np.flatnonzero(~_constant_columns(problem))
        parts = np.abs(relation) * size[where]
        if relation @ square[np.ix_(where, where)] @ relation > 1e-12 * parts.sum() ** 2:
            raise _unsupported([anchors.names[i] for i in where[parts > 1e-6 * parts.max()]])


def _unsupported(names: list[str]) -> TargetError:
    return UnseenShiftError(
        f"The target varies {quoted(names)} in a way that the model's rows never do, so they say "
        "nothing about it."
    )
