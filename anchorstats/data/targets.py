"""Targets: the distribution of the proxies after a shift."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from anchorstats.data import columns
from anchorstats.data.columns import UserData
from anchorstats.data.new_rows import as_named_frame, read_part, variables_of
from anchorstats.data.schema import Columns, Schema
from anchorstats.data.weights import read_weights
from anchorstats.errors import (
    TargetError,
    UnweightedTargetWarning,
    counted,
    quoted,
    warn,
)
from anchorstats.numerics.arrays import Floats, Ints

# As correlations, a covariance may be this far from symmetric and from positive semi-definite.
COV_ROUNDING = 1e-8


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
    cov: Floats | None
    labels: tuple[str, ...] | None

    def __init__(self, mean: UserData, cov: UserData = None) -> None:
        if isinstance(mean, Mapping):
            mean = pd.Series(mean)
        if isinstance(cov, Mapping):
            cov = pd.Series(cov)
        labels = _common_labels(mean, cov)
        centre = _numbers(mean, "mean", labels)
        # A covariance that is not given is checked as zero, which suits any mean.
        spread = _numbers(0 if cov is None else cov, "cov", labels)
        spread = _as_covariance(spread, centre)
        object.__setattr__(self, "mean", centre.reshape(centre.size))
        object.__setattr__(self, "cov", None if cov is None else spread)
        object.__setattr__(self, "labels", tuple(labels) if labels else None)


def _common_labels(mean: UserData, cov: UserData) -> list[str] | None:
    """Give the labels of the first axis that has any, if all the others that do agree."""
    axes = [*getattr(mean, "axes", [])[:1], *getattr(cov, "axes", [])]
    labelled = [[str(label) for label in axis] for axis in axes if not _is_default(axis)]
    if not labelled:
        return None
    labels = labelled[0]
    if any(sorted(other) != sorted(set(labels)) for other in labelled):
        raise TargetError(
            f"The target's mean and covariance must have the same labels, once each: "
            f"{quoted(labels)} and {quoted(labelled[-1])}."
        )
    return labels


def _as_covariance(spread: Floats, mean: Floats) -> Floats:
    """Make a checked matrix from a matrix, from one variance for each column, or from a zero."""
    size = mean.size
    if spread.ndim < 2 and (spread.size == size or not spread.any()):
        spread = np.diag(np.resize(spread, size))
    if mean.ndim > 1 or spread.shape != (size, size):
        raise TargetError(
            f"The target's mean has shape {mean.shape} and its covariance {spread.shape}. "
            "They need one value, and one row and column, for each proxy column."
        )
    variances = np.abs(spread.diagonal())
    scale = np.sqrt(np.where(variances == 0, 1.0, variances))
    correlations = spread / scale / scale[:, None]
    asymmetry = np.abs(correlations - correlations.T).max()
    if asymmetry > COV_ROUNDING or np.linalg.eigvalsh(correlations)[0] < -COV_ROUNDING:
        raise TargetError("The target's covariance is not symmetric and positive semi-definite.")
    return (spread + spread.T) / 2


def _is_default(axis: pd.Index) -> bool:
    return list(axis) == list(range(len(axis)))


def _numbers(values: UserData, name: str, labels: list[str] | None) -> Floats:
    """Give finite numbers, with each labelled axis in the order of `labels`."""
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


def read_target(target: object, schema: Schema) -> Target | TargetSample:
    """Accept a `Target`, or encode a table of proxy values."""
    if schema.absorb:
        raise TargetError("A target does not go with `absorb=`, where shifts are within levels.")
    if isinstance(target, Target | TargetSample):
        return target
    wanted = list(dict.fromkeys(name for role in schema.shifted for name in variables_of(role)))
    is_moments = isinstance(target, Mapping) and "mean" in target and "mean" not in wanted
    if is_moments or isinstance(target, tuple) or np.isscalar(target):
        raise TargetError(
            f"`target` must be `Target(mean, cov)`, or a table of the values of {quoted(wanted)}."
        )
    described = Columns.plain(wanted, labelled=True, named=shifted_columns(schema).named)
    frame = as_named_frame(described, target, "target", by_position=True)
    parts = [read_part(one_set, frame, "target") for one_set in schema.shifted]
    weights = None
    if schema.weights is not None and columns.has_column(frame, schema.weights.name):
        name = schema.weights.name
        weights = read_weights(columns.get_column(frame, name), name)
    matrix = np.hstack([part.matrix for part in parts])
    return target_sample(matrix, parts[0].codes, schema, weights)


def shifted_columns(schema: Schema) -> Columns:
    """Describe the columns that a target is for, as one set."""
    sets = schema.shifted
    return replace(
        sets[0],
        names=tuple(name for role in sets for name in role.names),
        terms=tuple(term for role in sets for term in role.terms),
        named=all(role.named for role in sets),
    )


def target_sample(
    matrix: Floats, codes: Ints | None, schema: Schema, weights: Floats | None = None
) -> TargetSample:
    """Copy the complete rows of an encoded target sample."""
    complete = ~np.isnan(matrix).any(axis=1)
    if codes is not None:
        complete &= codes >= 0
    used = complete
    if weights is not None:
        complete &= ~np.isnan(weights)
        used = complete & (weights > 0)
    n_incomplete = int((~complete).sum())
    names = quoted(shifted_columns(schema).term_names)
    if not used.any():
        raise TargetError(f"The target table has no rows with values for {names}.")
    if schema.missing == "raise" and n_incomplete:
        raise TargetError(
            f"The target table has missing values of {names} in {counted(n_incomplete, 'row')}. "
            "To drop those rows, build the model with `missing='drop'`."
        )
    if weights is None and schema.weights is not None:
        warn(
            f"The fit is weighted, but the target table has no column {schema.weights.name!r}, so "
            "its rows count equally. Add that column, with ones if they should.",
            UnweightedTargetWarning,
        )
    return TargetSample(
        matrix=matrix[used],
        codes=None if codes is None else codes[used],
        dropped=n_incomplete,
        weights=None if weights is None else weights[used],
    )
