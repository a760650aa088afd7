"""Everything that one pass over the rows tells, in working coordinates."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import accumulate, chain, pairwise

import numpy as np

from anchorstats.errors import DataError, counted, quoted
from anchorstats.fixed_effects.demeaning import FixedEffects, demean
from anchorstats.linear.projections.base import Projection
from anchorstats.linear.regressors import check_regressors, find_constant
from anchorstats.linear.shifts import TargetShift, TargetValues, target_gram
from anchorstats.linear.solve import Predictor
from anchorstats.numerics.arrays import Floats, Ints
from anchorstats.numerics.basis import AffineMap, Basis
from anchorstats.numerics.moments import Moments, raw_moments
from anchorstats.numerics.rows import Job, Rows, Source, run
from anchorstats.numerics.whitening import Root, Whitened, block_diagonal, whiten

# If the leverages leave under this share of the rows' freedom, the anchors fit every row.
NO_FREEDOM = 1e-9
# The covariance of the scores has fourth powers, which overflow beyond this sum of squares.
LARGEST_SQUARE = 1e150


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

    @cached_property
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
        joint = self.basis.joint
        constant = self.constant[:, None]
        # The working columns are measured from this point, which the user's constant makes up for.
        centre = joint.origin @ joint.matrix + joint.offset
        from_v = constant * centre - joint.matrix[:-1]
        return np.concatenate([from_v, constant], axis=1)

    def params(self, predictor: Predictor) -> Floats:
        """Give the user's parameters for one predictor or a stack."""
        v, intercept = predictor
        return np.concatenate([v, intercept[..., None]], axis=-1) @ self.to_params.T

    @cached_property
    def to_working_proxies(self) -> AffineMap:
        """The map of the raw columns of W, which may be several sets."""
        maps = self.basis.proxies[: self.projection.n_shifted]
        if len(maps) == 1:
            return maps[0]
        return AffineMap(
            origin=np.concatenate([own.origin for own in maps]),
            matrix=block_diagonal([own.matrix for own in maps]),
            offset=np.concatenate([own.offset for own in maps]),
        )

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
        if self.names.has_weights:
            per_dimension, dimension = self._weighted_leverage()
        else:
            per_dimension = 1 / self.n
            dimension = float(self.projection.n_anchors)
        n_constants = 1 if self.projection.centred else 0
        unfitted = 1 - self.absorbed_leverage - per_dimension * (dimension + n_constants)
        if unfitted > NO_FREEDOM:
            return per_dimension * dimension / unfitted
        return np.inf

    def _weighted_leverage(self) -> tuple[float, float]:
        """Give the mean leverage of a constant, Σw²/(Σw)², and the anchors' as a multiple of it."""
        projection = self.projection
        W = projection.W
        squared = run(Job((self.source,), partial(_with_squared_weights, self.basis)))
        of_constant = float(squared.total / projection.moments.total**2)
        anchors = replace(squared, sums=squared.sums[:, W], cross=squared.cross[W, W])
        within = target_gram(anchors, projection)[W.start + 1 :, W.start + 1 :]
        dimension = float(np.vdot(projection.inverse.matrix, within) / squared.total)
        if projection.has_factor:
            seen = projection.shares > 0
            by_level = squared.totals[seen] / squared.total / projection.shares[seen]
            dimension += float(by_level.sum())
            if projection.centred:
                dimension -= 1  # The levels span the constant, which is not an anchor.
        return of_constant, dimension

    def refitted(self, counts: Floats, like: "Problem | None" = None) -> "Problem | None":
        """Start afresh from the rows, with each counted so many times.

        Give None if some direction of the columns no longer varies.
        """
        weights = self.rows.row_weights * counts
        kept = weights > 0
        rows = replace(self.rows, weights=weights).take(kept)
        effects = self.fixed_effects
        if effects is not None:
            rows, effects = demean(rows, effects.factors.take(kept), effects.estimated)
        raw = raw_moments(rows)
        if _count_constants(raw) > _count_constants(self.raw):
            return None
        try:
            fresh = prepare(
                rows, raw, self.names, self.projection.kind, fixed_effects=effects, like=like
            )
        except DataError:
            return None
        return fresh if fresh.basis.width == self.basis.width else None

    def padded(self, positions: Ints, other: "Problem") -> "Problem":
        """Set these rows at their positions among another problem's, where the rest weigh nothing.

        The scores of the two then line up, and those of this one still estimate its own means.
        """
        # The other positions repeat the first row, whose values are as good as any.
        index = np.zeros(other.n, np.int64)
        index[positions] = np.arange(self.n)
        weights = np.zeros(other.n)
        weights[positions] = self.rows.row_weights
        rows = replace(self.rows.take(index), weights=weights, keys=other.rows.keys)
        effects = self.fixed_effects
        if effects is not None:
            effects = replace(effects, factors=effects.factors.take(index), weights=weights)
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
    constant = np.zeros(len(names.regressors)) if like is None else like.constant
    if centred is None and like is not None:
        centred = like.projection.centred
    elif centred is None and fixed_effects is not None:
        centred = False  # The rows are demeaned already.

    if centred is None:
        # A constant shows as a relation among the centred columns, so those are tried first.
        white = whiten(source, raw, names.roles, centred=True)
        constant = find_constant(white.roots[0], raw)
        centred = bool(constant.any())
        if not centred:
            white = whiten(source, raw, names.roles, centred=False)
    else:
        white = whiten(source, raw, names.roles, centred=centred)

    if like is None:
        check_regressors(white.roots[0], raw, names.regressors, constant)
        joint = _whiten_predictors(white.roots[0])
    else:
        joint = like.basis.joint.matrix
    proxies = _whiten_proxies(white.roots[1:], names)
    moments, offset = _working_moments(white, [joint, *proxies], centred=centred, like=like)

    d = joint.shape[1]
    widths = tuple(matrix.shape[1] for matrix in proxies)
    projection = project(moments, d, widths, centred, names.has_factor)
    projection.check(names.proxies)
    n_slopes = d - 1
    if like is None and n_slopes > 1:
        # Along the penalty's eigenvectors, what the anchors cannot reach is exactly unpenalised.
        # In any other basis, rounding times a large lambda would swamp those directions.
        _, eigenvectors = np.linalg.eigh(projection.penalty[:-1, :-1])
        rotation = np.eye(len(offset))
        rotation[:n_slopes, :n_slopes] = eigenvectors
        joint = joint @ rotation[:d, :d]
        offset = offset @ rotation
        projection = projection.with_regressors_rotated(rotation)

    shifted_roots = white.roots[1 : projection.n_shifted + 1]
    return Problem(
        source=source,
        names=names,
        raw=raw,
        basis=Basis.from_matrices(white.origin, [joint, *proxies], offset),
        projection=projection,
        constant=constant,
        proxy_relations=block_diagonal([root.relations for root in shifted_roots]),
        fixed_effects=fixed_effects,
    )


def _whiten_proxies(roots: list[Root], names: Names) -> list[Floats]:
    """Give the matrix that whitens each set of proxies."""
    matrices = [root.whitener(root.kept) for root in roots]
    for matrix, columns in zip(matrices, names.proxies, strict=True):
        if columns and matrix.shape[1] == 0 and not names.has_factor:
            raise DataError(
                f"The anchor or proxy {quoted(columns)} is constant, so it shows no shift to guard "
                "against. To compare fits on such rows as they are, pass `shift=False`."
            )
    return matrices


def _working_moments(
    white: Whitened, matrices: list[Floats], *, centred: bool, like: Problem | None
) -> tuple[Moments, Floats]:
    """Give the moments of the columns that each role's matrix makes, and their basis's offset."""
    to_working = block_diagonal(matrices)
    moments = white.moments.transformed(white.back @ to_working)
    centre = white.centre @ to_working
    step = moments.mean.copy() if centred else np.zeros(len(centre))
    if like is not None:
        # D is measured from the other problem's centre, and not from its own mean.
        joint = like.basis.joint
        n_raw, d = joint.matrix.shape
        step[:d] = (joint.origin - white.origin[:n_raw]) @ joint.matrix
        step[:d] += joint.offset - centre[:d]
    # The step goes into the basis, so the working columns keep their origin of zero.
    moved = replace(moments.moved(step), origin=moments.origin)
    return moved, centre + step


def _count_constants(raw: Moments) -> int:
    return int(np.count_nonzero(raw.cross.diagonal() == 0))


def _with_squared_weights(basis: Basis, rows: Rows) -> Moments:
    return basis.moments(replace(rows, weights=rows.row_weights**2))


def _whiten_predictors(root: Root) -> Floats:
    """Whiten X, and replace y by its OLS residual."""
    k = root.matrix.shape[1] - 1
    white = root.whitener([column for column in root.kept if column < k])
    residual = -white @ ((root.matrix @ white).T @ root.matrix[:, k])
    residual[k] = 1.0
    return np.concatenate([white, residual[:, None]], axis=1)


def _check_size(raw: Moments, names: Names) -> None:
    if not raw.count:
        raise DataError("No rows are left to fit.")
    if raw.count <= len(names.regressors):
        raise DataError(
            f"The model has {counted(len(names.regressors), 'parameter')} "
            f"({quoted(names.regressors)}) but only {counted(raw.count, 'row')}. "
            "It needs more rows than parameters."
        )
    # Written with a negation, so that NaN counts too.
    overflowed = ~(raw.cross.diagonal() <= LARGEST_SQUARE)
    if overflowed.any():
        column = names.all[int(np.argmax(overflowed))]
        raise DataError(f"Column {column!r} has values too large to square. Rescale it.")
