"""Everything that one pass over the rows tells, in working coordinates."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import accumulate, chain, pairwise

import numpy as np

from anchorstats.errors import CollinearityError, DataError, counted, quoted
from anchorstats.fixed_effects.demeaning import FixedEffects, demean
from anchorstats.linear.projections.base import Projection
from anchorstats.linear.shifts import TargetShift, TargetValues, target_gram
from anchorstats.linear.solve import Predictor
from anchorstats.numerics.arrays import Floats, Ints
from anchorstats.numerics.basis import AffineMap, Basis
from anchorstats.numerics.moments import Moments, raw_moments
from anchorstats.numerics.rows import Job, Rows, Source, run
from anchorstats.numerics.whitening import Root, block_diagonal, whiten


@dataclass(frozen=True)
class Names:
    """The raw columns' names, for messages."""

    regressors: tuple[str, ...]
    outcome: str
    proxies: tuple[tuple[str, ...], ...]
    has_factor: bool
    has_weights: bool
    absorbed: tuple[str, ...]

    @property
    def all(self) -> tuple[str, ...]:
        return (*self.regressors, self.outcome, *chain(*self.proxies))

    @property
    def roles(self) -> list[slice]:
        """Where D and each set of proxies stand among the raw columns."""
        widths = (0, len(self.regressors) + 1, *map(len, self.proxies))
        return [slice(*edges) for edges in pairwise(accumulate(widths))]


@dataclass(frozen=True, eq=False)
class Problem:
    """A least-squares problem: rows, their working coordinates, and the projection there.

    `constant` weights the raw regressors to a column of ones, and is zero if nothing does.
    `proxy_relations` weights the raw W to sums that do not vary. If there are `fixed_effects`, the
    rows are demeaned.
    """

    source: Source
    names: Names
    raw: Moments
    basis: Basis
    projection: Projection
    constant: Floats
    proxy_relations: Floats
    fixed_effects: FixedEffects | None

    @property
    def n(self) -> int:
        return self.raw.count

    @property
    def n_absorbed(self) -> int:
        return 0 if self.fixed_effects is None else self.fixed_effects.count

    @property
    def n_parameters(self) -> int:
        return len(self.constant) + self.n_absorbed

    @property
    def absorbed_leverage(self) -> float:
        """The share of any mean square that the fixed effects take up by chance."""
        return 0.0 if self.fixed_effects is None else float(self.fixed_effects.leverages.sum())

    @property
    def rows(self) -> Rows:
        """The rows, for work that is only ever asked of rows in memory."""
        assert isinstance(self.source, Rows)
        return self.source

    @property
    def raw_square(self) -> Floats:
        """The raw columns' second moments: about their means if centred, and else about zero."""
        raw = self.raw
        return raw.cov if self.projection.centred else raw.moved(-raw.origin).second

    @cached_property
    def to_params(self) -> Floats:
        """The matrix that takes (v, intercept) in working coordinates to the user's parameters."""
        joint, constant = self.basis.joint, self.constant[:, None]
        centre = joint.origin @ joint.matrix + joint.offset
        return np.concatenate([constant * centre - joint.matrix[:-1], constant], axis=1)

    def params(self, predictor: Predictor) -> Floats:
        """Give the user's parameters for one predictor or a stack."""
        v, intercept = predictor
        return np.concatenate([v, intercept[..., None]], axis=-1) @ self.to_params.T

    @cached_property
    def to_working_proxies(self) -> AffineMap:
        """The map of the raw columns of W, which may be several sets."""
        maps = self.basis.proxies[: self.projection.n_shifted]
        origin, offset = np.hstack([m.origin for m in maps]), np.hstack([m.offset for m in maps])
        return AffineMap(origin, block_diagonal([m.matrix for m in maps]), offset)

    def target(self, given: TargetValues) -> TargetShift:
        """Express a target in these working coordinates."""
        n_levels = len(self.projection.shares)
        return TargetShift.of(given, self.to_working_proxies, n_levels)

    @cached_property
    def debiasing_factor(self) -> float:
        """The b = (h - h₀)/(1 - h) of `debias`, or infinity if the anchors fit every row.

        h is the weighted mean leverage of the anchors with the constant or the fixed effects, and
        h₀ that of the constant or the fixed effects alone. Weights cost a pass over the rows.
        """
        projection, W = self.projection, self.projection.W
        unit, dimension = 1 / self.n, float(projection.n_anchors)
        if self.names.has_weights:
            squared = run(Job((self.source,), partial(_with_squared_weights, self.basis)))
            unit = float(squared.total / projection.moments.total**2)
            anchors = replace(squared, sums=squared.sums[:, W], cross=squared.cross[W, W])
            within = target_gram(anchors, projection)[W.start + 1 :, W.start + 1 :]
            dimension = float(np.vdot(projection.inverse.matrix, within) / squared.total)
            if projection.has_factor:
                seen = projection.shares > 0
                shares = squared.totals[seen] / squared.total / projection.shares[seen]
                dimension += float(shares.sum()) - projection.centred
        rest = 1 - self.absorbed_leverage - unit * (dimension + projection.centred)
        return unit * dimension / rest if rest > 1e-9 else np.inf

    def refitted(self, counts: Floats, like: "Problem | None" = None) -> "Problem | None":
        """Start afresh from the rows, with each counted so many times.

        Give None if some direction of the columns no longer varies.
        """
        weights, effects = self.rows.row_weights * counts, self.fixed_effects
        rows = replace(self.rows, weights=weights).take(weights > 0)
        if effects is not None:
            rows, effects = demean(rows, effects.factors.take(weights > 0), effects.estimated)
        raw = raw_moments(rows)
        if (raw.cross.diagonal() == 0).sum() > (self.raw.cross.diagonal() == 0).sum():
            return None
        try:
            fresh = prepare(rows, raw, self.names, self.projection.kind, effects, like)
        except DataError:
            return None
        return fresh if fresh.basis.width == self.basis.width else None

    def padded(self, positions: Ints, other: "Problem") -> "Problem":
        """Set these rows at their positions among another problem's, where the rest weigh nothing.

        The scores of the two then line up, and those of this one still estimate its own means.
        """
        index, weights, effects = np.zeros(other.n, np.int64), np.zeros(other.n), self.fixed_effects
        index[positions], weights[positions] = np.arange(self.n), self.rows.row_weights
        rows = replace(self.rows.take(index), weights=weights, keys=other.rows.keys)
        effects = effects and replace(effects, factors=effects.factors.take(index), weights=weights)
        raw = replace(self.raw, count=other.n)
        return replace(self, source=rows, raw=raw, fixed_effects=effects)


def prepare(
    source: Source,
    raw: Moments,
    names: Names,
    project: Callable[..., Projection],
    fixed_effects: FixedEffects | None = None,
    like: Problem | None = None,
    centred: bool | None = None,
) -> Problem:
    """Choose working coordinates for rows with these raw moments, and project there.

    By default the columns are centred exactly when the regressors span a constant. `like` is a
    problem on the same D, whose coordinates for D are kept so that its predictors carry over.
    """
    _check_size(raw, names)
    k = len(names.regressors)
    constant = np.zeros(k) if like is None else like.constant
    if centred is None and (like is not None or fixed_effects is not None):
        centred = like is not None and like.projection.centred
    white = whiten(source, raw, names.roles, centred is not False)
    if centred is None:
        constant = find_constant(white.roots[0], raw)
        if not (centred := bool(constant.any())):
            white = whiten(source, raw, names.roles, False)
    if like is None:
        _check_regressors(white.roots[0], raw, names, constant)

    joint = _whiten_predictors(white.roots[0]) if like is None else like.basis.joint.matrix
    proxies = [root.whitener(root.kept) for root in white.roots[1:]]
    for matrix, columns in zip(proxies, names.proxies, strict=True):
        if columns and not matrix.shape[1] and not names.has_factor:
            raise DataError(
                f"The anchor or proxy {quoted(columns)} is constant, so it shows no shift to guard "
                "against."
            )
    d, widths = joint.shape[1], tuple(matrix.shape[1] for matrix in proxies)
    to_working = block_diagonal([joint, *proxies])
    moments, centre = white.moments.transformed(white.back @ to_working), white.centre @ to_working
    step = moments.mean * bool(centred)
    if like is not None:
        step[:d] = (like.basis.joint.origin - white.origin[: k + 1]) @ joint
        step[:d] += like.basis.joint.offset - centre[:d]
    moments, offset = replace(moments.moved(step), origin=moments.origin), centre + step
    projection = project(moments, d, widths, centred, names.has_factor)
    projection.check(names.proxies)
    if like is None and d > 2:
        # Along the penalty's eigenvectors, what the anchors cannot reach is exactly unpenalised.
        # In any other basis, rounding times a large lambda would swamp those directions.
        rotation = np.eye(len(offset))
        rotation[: d - 1, : d - 1] = np.linalg.eigh(projection.penalty[:-1, :-1])[1]
        joint, offset = joint @ rotation[:d, :d], offset @ rotation
        projection = replace(projection, moments=moments.transformed(rotation))
    basis = Basis.from_matrices(white.origin, [joint, *proxies], offset)
    relations = block_diagonal([r.relations for r in white.roots[1 : projection.n_shifted + 1]])
    return Problem(source, names, raw, basis, projection, constant, relations, fixed_effects)


def _with_squared_weights(basis: Basis, rows: Rows) -> Moments:
    return basis.moments(replace(rows, weights=rows.row_weights**2))


def _whiten_predictors(root: Root) -> Floats:
    """Whiten X, and replace y by its OLS residual."""
    k = root.matrix.shape[1] - 1
    white = root.whitener([column for column in root.kept if column < k])
    residual = -white @ ((root.matrix @ white).T @ root.matrix[:, k])
    residual[k] = 1.0
    return np.concatenate([white, residual[:, None]], axis=1)


def _regressor_relations(root: Root) -> list[Floats]:
    """The relations that leave y out: a perfect fit is no fault of the regressors."""
    return [relation[:-1] for relation in root.relations.T if not relation[-1]]


def find_constant(root: Root, raw: Moments) -> Floats:
    """Weight the regressors to a column of ones, or give zeros, from the centred root of D."""
    k = root.matrix.shape[1] - 1
    mean = (raw.origin + raw.mean)[:k]
    for relation in sorted(_regressor_relations(root), key=np.count_nonzero):
        if np.count_nonzero(relation) == 1 and relation @ mean:
            return relation / (relation @ mean)
        size = np.hypot(mean, np.linalg.norm(root.matrix[:, :k], axis=0))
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


def _check_regressors(root: Root, raw: Moments, names: Names, constant: Floats) -> None:
    relations = _regressor_relations(root)
    if len(relations) <= constant.any():
        return
    k = len(names.regressors)
    mean = (raw.origin + raw.mean)[:k]
    spread = np.linalg.norm(root.matrix[:, :k], axis=0)
    # One relation is the constant itself. Any other, less its share of the constant, sums to zero.
    for relation in relations:
        null = relation - constant * (relation @ mean)
        if np.abs(null).max() < 1e-7 * np.abs(relation).max():
            continue
        part = np.abs(null) * np.where(spread > 0, spread, np.abs(mean))
        involved = np.flatnonzero(part > 1e-6 * part.max() if part.any() else null)
        columns = [names.regressors[column] for column in involved]
        fault = f"Regressors {quoted(columns)} are collinear. Drop one of them"
        if len(columns) == 1:
            fault = f"Regressor {columns[0]!r} is zero in every row. Drop it"
        message = f"{fault}, or build the model with `collinear='drop'`."
        raise CollinearityError(message, columns=columns)
