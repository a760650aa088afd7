"""Expresses a target in a fit's coordinates, and refuses one that its rows cannot speak for."""

import numpy as np

from anchorstats.data.schema import Columns, Schema
from anchorstats.data.targets import Target, TargetSample, shifted_columns
from anchorstats.errors import TargetError, UnseenShiftError, counted, quoted
from anchorstats.linear.problem import Problem
from anchorstats.linear.shifts import TargetShift, TargetValues
from anchorstats.numerics.arrays import Bools, Floats, Ints

# A sum of anchors has not moved if its mean square is under this share of its terms' squared size.
UNMOVED = 1e-12
# The error names the anchors whose part in that sum is over this share of the largest part.
PART_TO_NAME = 1e-6


def target_shift(target: Target | TargetSample, problem: Problem, schema: Schema) -> TargetShift:
    """Express a target in a problem's working coordinates, if the rows can speak for it."""
    anchors = shifted_columns(schema)
    if not problem.projection.centred:
        raise TargetError("A target shifts the mean, so the regressors must include a constant.")
    if isinstance(target, Target):
        mean, cov = in_model_order(target, problem, anchors)
        values = TargetValues(mean[None], cov=cov, keeps_cov=target.cov is None)
    else:
        mean = target.matrix.mean(axis=0)
        centred = target.matrix - mean
        cov = centred.T @ centred / len(centred)
        values = TargetValues(target.matrix, target.codes, target.weights)
    shift = problem.target(values)
    _check_relations(mean, cov, problem, anchors)
    if not shift.form(problem.projection).supported:
        raise _unsupported(anchors.term_names)
    return shift


def in_model_order(target: Target, problem: Problem, anchors: Columns) -> tuple[Floats, Floats]:
    """Give a target's mean and covariance for all the anchor columns, in their order."""
    if anchors.factor is not None:
        raise TargetError(
            f"The anchor {anchors.factor!r} has {len(anchors.levels):,} levels, too many for a "
            "covariance matrix. Give the target as a table of anchor values."
        )
    varying = np.flatnonzero(~_constant_columns(problem))
    order = _positions_in_target(target, anchors, varying)

    # A constant column keeps its value, and has no variance.
    mean = problem.to_working_proxies.origin.copy()
    mean[varying] = target.mean[order]
    cov = np.zeros((len(anchors.names), len(anchors.names)))
    if target.cov is None:
        in_training = _first_anchor(problem) + varying
        cov[np.ix_(varying, varying)] = problem.raw.cov[np.ix_(in_training, in_training)]
    else:
        cov[np.ix_(varying, varying)] = target.cov[np.ix_(order, order)]
    return mean, cov


def _positions_in_target(target: Target, anchors: Columns, varying: Ints) -> list[int]:
    """Find each varying anchor among a target's values, by label or else by position."""
    names = [anchors.names[column] for column in varying]
    if target.labels is not None and anchors.named:
        absent = [name for name in names if name not in target.labels]
        if absent:
            message = (
                f"The target has no value for {quoted(absent)}. Its labels are "
                f"{quoted(target.labels)}."
            )
            if any(name not in anchors.term_names for name in absent):
                message += " For a factor, give a table of rows in which each level has its share."
            raise TargetError(message)
        return [target.labels.index(name) for name in names]
    if len(target.mean) == len(names):
        return list(range(len(names)))
    if len(target.mean) == len(anchors.names):
        return varying.tolist()
    raise TargetError(
        f"The target has {counted(len(target.mean), 'value')}, and the model has "
        f"{counted(len(names), 'proxy column')}: {quoted(names)}."
    )


def _first_anchor(problem: Problem) -> int:
    """Give the position of the anchors in the raw moments, which start with X and y."""
    return len(problem.constant) + 1


def _constant_columns(problem: Problem) -> Bools:
    """Mark the anchors that are a constant other than zero, which a target may leave out."""
    relations = problem.proxy_relations
    has_one_column = np.count_nonzero(relations, axis=0) == 1
    is_constant = relations[:, has_one_column].any(axis=1)
    return is_constant & (problem.to_working_proxies.origin != 0)


def _check_relations(mean: Floats, cov: Floats, problem: Problem, anchors: Columns) -> None:
    """Refuse a target that moves a combination of the anchors which training never saw move."""
    start = _first_anchor(problem)
    span = slice(start, start + len(mean))
    # The target's second moments about the training mean.
    step = mean - problem.raw.origin[span] - problem.raw.mean[span]
    square = cov + np.outer(step, step)
    size = np.sqrt(np.abs(square.diagonal() + problem.raw.cov.diagonal()[span]))

    varying = np.flatnonzero(~_constant_columns(problem))
    square = square[np.ix_(varying, varying)]
    for relation in problem.proxy_relations[varying].T:
        parts = np.abs(relation) * size[varying]
        if relation @ square @ relation > UNMOVED * parts.sum() ** 2:
            involved = varying[parts > PART_TO_NAME * parts.max()]
            raise _unsupported([anchors.names[column] for column in involved])


def _unsupported(names: list[str]) -> TargetError:
    return UnseenShiftError(
        f"The target varies {quoted(names)} in a way that the model's rows never do, so they say "
        "nothing about it."
    )
