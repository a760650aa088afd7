"""Everything that one pass over the rows tells, in working coordinates."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dsyevd

from anchorstats.core.basis import Basis
from anchorstats.core.caching import cached_property
from anchorstats.core.moments import Moments, raw_moments
from anchorstats.core.projection import Layout, Projection, project
from anchorstats.core.rows import Floats, Job, Source, run
from anchorstats.core.whitening import Factor, Whitened, block_diagonal, inverse_root, whiten
from anchorstats.errors import CollinearityError, DataError, counted, quoted


@dataclass(frozen=True)
class Names:
    """The raw columns' names, for messages."""

    regressors: tuple[str, ...]
    outcome: str
    anchors: tuple[str, ...]
    second: tuple[str, ...] | None
    has_factor: bool

    @property
    def all(self) -> tuple[str, ...]:
        return (*self.regressors, self.outcome, *self.anchors, *(self.second or ()))

    @property
    def roles(self) -> list[slice]:
        """Where D, W and perhaps Z stand among the raw columns."""
        d = len(self.regressors) + 1
        stop = d + len(self.anchors)
        roles = [slice(0, d), slice(d, stop)]
        return roles if self.second is None else [*roles, slice(stop, len(self.all))]


@dataclass(frozen=True)
class Problem:
    """Rows, their working coordinates and their moments there.

    `constant` weights the raw regressors to a column of ones, and is zero if nothing does.
    `anchor_relations` weights the raw anchors to sums that do not vary. `base_leverage` is the
    mean leverage of absorbed fixed effects.
    """

    source: Source
    raw: Moments
    basis: Basis
    moments: Moments
    projection: Projection
    constant: Floats
    anchor_relations: Floats
    base_leverage: float = 0.0

    @property
    def n(self) -> int:
        return self.moments.count

    @property
    def layout(self) -> Layout:
        return self.projection.layout

    @property
    def raw_square(self) -> Floats:
        """The raw columns' second moments: about their means if centred, and else about zero."""
        raw = self.raw
        return raw.cov if self.layout.centred else raw.moved(-raw.origin).second

    @cached_property
    def to_params(self) -> Floats:
        """The matrix that takes (v, intercept) in working coordinates to the user's parameters."""
        chart, loading = self.basis.predictors, self.basis.outcome_loading
        centre = chart.origin @ chart.matrix + self.basis.outcome_origin * loading + chart.offset
        constant = self.constant[:, None]
        return np.concatenate([constant * centre - chart.matrix, constant], axis=1)

    def params(self, v: Floats, intercept: Floats) -> Floats:
        """Give the user's parameters for one predictor or a stack."""
        return np.concatenate([v, intercept[..., None]], axis=-1) @ self.to_params.T


def prepare(
    source: Source,
    names: Names,
    *,
    raw: Moments | None = None,
    centred: bool | None = None,
    like: Problem | None = None,
    base_leverage: float = 0.0,
) -> Problem:
    """Read the rows' moments and choose working coordinates.

    `centred=None` centres exactly when the regressors span a constant. `like` is a problem on the
    same D, whose coordinates for D are kept so that its predictors carry over.
    """
    raw = run(Job((source,), raw_moments)) if raw is None else raw
    _check_size(raw, names)
    k = len(names.regressors)
    white = whiten(source, raw, names.roles, centred is not False)
    constant = np.zeros(k) if like is None else like.constant
    if centred is None:
        constant = _find_constant(white.factors[0], raw)
        centred = bool(constant.any())
        if not centred:
            white = whiten(source, raw, names.roles, False)
    _check_regressors(white.factors[0], raw, names, constant)

    anchors = [inverse_root(factor, factor.kept) for factor in white.factors[1:]]
    _check_anchors(anchors, names)
    if like is None:
        joint = _predictor_matrix(white.factors[0], k)
    else:
        joint = np.vstack([like.basis.predictors.matrix, like.basis.outcome_loading])
    layout = Layout(
        joint.shape[1], anchors[0].shape[1], len(anchors) > 1, centred, names.has_factor
    )
    moments, offset = _working_moments(white, [joint, *anchors], centred)
    projection = project(moments, layout)
    if like is None and layout.d > 2:
        # Along the penalty's eigenvectors, what the anchors cannot reach is exactly unpenalised.
        # In any other basis, rounding times a large lambda would swamp those directions.
        rotation = np.eye(len(offset))
        X = slice(0, layout.d - 1)
        rotation[X, X] = dsyevd(projection.penalty[X, X])[1]
        joint = joint @ rotation[layout.D, layout.D]
        moments, offset = moments.transformed(rotation), offset @ rotation
        projection = project(moments, layout)
    if not projection.identified:
        raise DataError(
            f"The proxies {quoted(names.anchors)} and the second proxies "
            f"{quoted(names.second or ())} are uncorrelated in some direction, so they do not "
            "measure the same anchors. Drop the columns that have no counterpart."
        )
    basis = Basis.from_matrices(white.origin, [joint, *anchors], offset)
    relations = white.factors[1].relations
    return Problem(source, raw, basis, moments, projection, constant, relations, base_leverage)


def _working_moments(
    white: Whitened, matrices: list[Floats], centred: bool
) -> tuple[Moments, Floats]:
    moments = white.moments.transformed(white.back @ block_diagonal(matrices))
    offset = moments.mean if centred else moments.origin
    moved = moments.moved(offset)
    return Moments(moved.count, moments.origin, moved.totals, moved.sums, moved.cross), offset


def _predictor_matrix(factor: Factor, k: int) -> Floats:
    """Whiten X, and replace y by its OLS residual."""
    white = inverse_root(factor, [column for column in factor.kept if column < k])
    residual = -white @ ((factor.root @ white).T @ factor.root[:, k])
    residual[k] = 1.0
    return np.concatenate([white, residual[:, None]], axis=1)


def _regressor_relations(factor: Factor) -> list[Floats]:
    """The relations that leave y out: a perfect fit is no fault of the regressors."""
    return [relation[:-1] for relation in factor.relations.T if not relation[-1]]


def _find_constant(factor: Factor, raw: Moments) -> Floats:
    k = factor.root.shape[1] - 1
    mean = (raw.origin + raw.mean)[:k]
    for relation in sorted(_regressor_relations(factor), key=np.count_nonzero):
        if np.count_nonzero(relation) == 1 and relation @ mean:
            return relation / (relation @ mean)
        size = np.hypot(mean, np.linalg.norm(factor.root[:, :k], axis=0))
        relation = np.where(
            np.abs(relation) * size > 1e-11 * (np.abs(relation) @ size), relation, 0
        )
        if abs(relation @ mean) > 1e-7 * (np.abs(relation) @ size):
            return relation / (relation @ mean)
    return np.zeros(k)


def _check_size(raw: Moments, names: Names) -> None:
    if not raw.count:
        raise DataError("No rows are left to fit.")
    if raw.count <= len(names.regressors):
        raise DataError(
            f"The model has {counted(len(names.regressors), 'parameter')} "
            f"({quoted(names.regressors)}) but only {counted(raw.count, 'row')}. "
            "It needs more rows than parameters."
        )
    overflowed = ~(raw.cross.diagonal() <= 1e150)
    if overflowed.any():
        column = names.all[int(np.argmax(overflowed))]
        raise DataError(f"Column {column!r} has values too large to square. Rescale it.")


def _check_regressors(factor: Factor, raw: Moments, names: Names, constant: Floats) -> None:
    relations = _regressor_relations(factor)
    if len(relations) <= constant.any():
        return
    k = len(names.regressors)
    mean = (raw.origin + raw.mean)[:k]
    spread = np.linalg.norm(factor.root[:, :k], axis=0)
    # One relation is the constant itself. Any other, less its share of the constant, sums to zero.
    for relation in relations:
        null = relation - constant * (relation @ mean)
        if np.abs(null).max() < 1e-7 * np.abs(relation).max():
            continue
        part = np.abs(null) * np.where(spread > 0, spread, np.abs(mean))
        involved = np.flatnonzero(part > 1e-6 * part.max() if part.any() else null)
        columns = [names.regressors[column] for column in involved]
        if len(columns) == 1:
            raise CollinearityError(f"Regressor {columns[0]!r} is zero in every row. Drop it.")
        raise CollinearityError(f"Regressors {quoted(columns)} are collinear. Drop one of them.")


def _check_anchors(matrices: list[Floats], names: Names) -> None:
    for matrix, columns in zip(matrices, (names.anchors, names.second), strict=False):
        if not matrix.shape[1] and not names.has_factor:
            raise DataError(
                f"The anchor or proxy {quoted(columns or ())} is constant, so it shows no shift "
                "to guard against."
            )
    if len(matrices) > 1 and matrices[0].shape[1] != matrices[1].shape[1]:
        raise DataError(
            "The two sets of proxies need equally many columns, but "
            f"{quoted(names.anchors)} have {matrices[0].shape[1]} that vary independently and "
            f"{quoted(names.second or ())} have {matrices[1].shape[1]}."
        )
