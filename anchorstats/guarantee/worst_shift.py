"""The shift in a set under which a predictor does worst, in the user's units."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from anchorstats.data.schema import Schema
from anchorstats.data.targets import Target, shifted_columns
from anchorstats.errors import DataError, OptionError, TargetError, quoted
from anchorstats.estimates.risk import Risk
from anchorstats.guarantee.factor_anchors import NO_SHARE, dummy_terms
from anchorstats.guarantee.residuals import Residuals, describe_noise, unequal_noise
from anchorstats.linear.shifts import Ball, TargetValues
from anchorstats.linear.solve import RiskParts
from anchorstats.numerics.arrays import Floats, Ints
from anchorstats.numerics.whitening import block_diagonal
from anchorstats.printing import filled

# A penalty under this share of the errors' variance is rounding.
NO_PENALTY = 1e-24
# A printed table shows this many of the worst levels.
MOST_LEVELS_SHOWN = 10
# The search for the worst possible shares stops at rounding, or after far more steps than it needs.
SEARCH_OPTIONS = {"ftol": 1e-13, "maxiter": 500}
EITHER_WAY = "The worst shift moves the mean by this much, in either direction:"
ADDS_TO_ERROR = (
    "Of the shifts that keep the covariance, the worst adds to the fit's mean error. It moves the "
    "mean by this much:"
)
POSSIBLE_SHARES = "The worst shift of the mean that leaves no level a negative share is this:"
WITHIN_LEVELS = "The other anchors may shift too. Within the levels, their worst move is:"
TO_MORE_NOISE = "The worst shift moves the mean by this much, to the side with more noise:"
EQUAL_NOISE = "This assumes equal noise at all values of the anchor."


class WorstShift(Target):
    """The `Target` that keeps the training covariance, and moves the mean where it hurts most.

    Parameters
    ----------
    table : DataFrame
        For each anchor column: its training `mean`, its `move`, and that in standard deviations.
    cov : ndarray
        The training covariance.
    heading, note : str
        What is printed above the table and below it.

    Examples
    --------
    >>> from anchorstats import AnchorRegression
    >>> from statsmodels.datasets import randhie
    >>> data = randhie.load_pandas().data
    >>> formula = "np.log1p(mdvis) ~ idp + hlthp | disea"
    >>> res = AnchorRegression.from_formula(formula, data).fit(lam=5)
    >>> res.worst_shift().table.round(2)
            mean   move  in_sd
    disea  11.24  15.07   2.24
    """

    table: pd.DataFrame
    heading: str = EITHER_WAY
    note: str = EQUAL_NOISE

    def __init__(
        self, table: pd.DataFrame, cov: Floats, heading: str = EITHER_WAY, note: str = EQUAL_NOISE
    ) -> None:
        super().__init__(table["mean"] + table["move"], cov)
        vars(self).update(table=table, heading=heading, note=note)

    def __repr__(self) -> str:
        return "\n".join([filled(self.heading), _shown(self.table), filled(self.note)])


@dataclass(frozen=True, eq=False, repr=False)
class WorstLevels:
    """How a predictor does in each level of a factor, and if the levels' shares change.

    Parameters
    ----------
    table : DataFrame
        From the highest `mse` down: each level's training `share`, the `largest_share` that it may
        grow to, and the predictor's `mean_error` and `mse` there, in sample.
    growth : float
        The factor by which a share may grow, which is one more than lambda.
    reweighted_mse : float
        The highest MSE that such shares can give, in sample. Unlike the worst-case risk it is
        exact, and does not assume equal noise in all levels.
    moves : DataFrame or None
        If there are other anchors too, their worst move within the levels, as in `WorstShift`.
    note : str
        What the rows show against equal noise, if that matters.

    Examples
    --------
    >>> from anchorstats import AnchorRegression
    >>> from statsmodels.datasets import randhie
    >>> data = randhie.load_pandas().data
    >>> formula = "np.log1p(mdvis) ~ hlthp | C(disea // 20)"
    >>> res = AnchorRegression.from_formula(formula, data).fit(lam=5)
    >>> res.worst_shift().table.round(3)
       share  largest_share  mean_error    mse
    2  0.003          0.016       0.903  1.761
    1  0.099          0.595       0.368  0.978
    0  0.898          1.000      -0.043  0.670
    """

    table: pd.DataFrame
    growth: float
    reweighted_mse: float = np.nan
    moves: pd.DataFrame | None = None
    note: str = ""

    @property
    def heading(self) -> str:
        """What is printed above the table."""
        return (
            f"If no level's share grows more than {self.growth:g}-fold, the MSE is at most "
            f"{self.reweighted_mse:.4g}, in sample. The levels with the highest MSEs are:"
        )

    def __repr__(self) -> str:
        parts = [filled(self.heading), _shown(self.table.head(MOST_LEVELS_SHOWN))]
        if self.moves is not None:
            parts += [filled(WITHIN_LEVELS), _shown(self.moves)]
        return "\n".join([*parts, filled(self.note)]).rstrip()


def _shown(table: pd.DataFrame) -> str:
    return table.to_string(float_format="{:.4g}".format)


class Exposure(NamedTuple):
    """How a predictor's errors depend on the anchors.

    `v` is the predictor in working coordinates, and `offset` its mean error on the training rows.
    `signal_cov` is the covariance of the proxies' signal, if the data tell it.
    """

    residuals: Residuals
    v: Floats
    offset: float
    signal_cov: Floats | None


class Moves(NamedTuple):
    """Each shifted column's mean, move and move in standard deviations, and what limited them."""

    values: Floats
    heading: str


def worst_shift(exposure: Exposure, ball: Ball) -> WorstShift | WorstLevels:
    """Describe a predictor's worst shift in a ball."""
    if ball.lam < 0:
        raise OptionError("A `lam` under zero only shrinks the anchor, so it has no worst shift.")
    residuals = exposure.residuals
    note = _noise_note(exposure, ball)
    names = pd.Index(shifted_columns(residuals.schema).names)
    # An observed anchor stands in every set of pooled proxies, and is listed once.
    once = ~names.duplicated()

    def as_table(moves: Moves) -> pd.DataFrame:
        return pd.DataFrame(moves.values, names, ["mean", "move", "in_sd"])[once]

    if residuals.level_names is None:
        moves = worst_moves(exposure, ball)
        W = _shifted_span(residuals)
        cov = residuals.problem.raw.cov[W, W][np.ix_(once, once)]
        if note and moves.heading == EITHER_WAY:
            moves = _to_more_noise(residuals, moves)
        return WorstShift(as_table(moves), cov, moves.heading, note or EQUAL_NOISE)

    levels = residuals.levels
    growth = 1 + ball.lam
    columns = {
        "share": levels.shares,
        "largest_share": np.minimum(growth * levels.shares, 1.0),
        "mean_error": levels.mean_errors,
        "mse": levels.mses,
    }
    table = pd.DataFrame(columns, pd.Index(residuals.level_names, tupleize_cols=False))
    within = moves_if_any(exposure, ball)
    return WorstLevels(
        table[levels.rows > 0].sort_values("mse", ascending=False, kind="stable"),
        growth,
        reweighted_mse=float(levels.worst_shares(growth) @ levels.mses),
        moves=None if within is None else as_table(within),
        note=note,
    )


def _to_more_noise(residuals: Residuals, moves: Moves) -> Moves:
    """Choose between two opposite moves that are equally bad for the mean error."""
    W = _shifted_span(residuals)
    cov = residuals.problem.raw.cov[W, W]

    def change(values: Floats) -> float:
        target = TargetValues((values[:, 0] + values[:, 1])[None], cov=cov)
        return residuals.change(residuals.problem.target(target))

    opposite = moves.values * [1, -1, -1]
    return Moves(max(moves.values, opposite, key=change), TO_MORE_NOISE)


def _noise_note(exposure: Exposure, ball: Ball) -> str:
    projection = exposure.residuals.problem.projection
    v = exposure.v
    parts = RiskParts(
        variance=v @ projection.S @ v,
        penalty=v @ projection.penalty @ v,
        offset=np.array(exposure.offset),
    )
    plug_in = float(parts.risk(ball))
    test = unequal_noise(Risk(value=plug_in, se=np.nan, plug_in=plug_in), exposure.residuals, ball)
    return "" if test is None else describe_noise(test, ball)


def moves_if_any(exposure: Exposure, ball: Ball) -> Moves | None:
    """Give the worst moves, unless the anchor is one factor or no move of the mean is the worst."""
    if exposure.residuals.is_one_factor:
        return None
    try:
        return worst_moves(exposure, ball)
    except (DataError, TargetError):
        return None


def worst_moves(exposure: Exposure, ball: Ball) -> Moves:
    """Move the mean by ±√(λ / aᵀGa) G a, where a = Aᵀv is the errors' slope on the anchors."""
    problem = exposure.residuals.problem
    schema = exposure.residuals.schema
    projection = problem.projection
    raw = problem.raw
    v = exposure.v
    if not projection.centred:
        raise TargetError("A shift of the mean needs a model with a constant, and no `absorb=`.")
    values, vectors = np.linalg.eigh(check_signal(exposure.signal_cov, schema))
    slopes = v @ projection.A
    penalty = (slopes @ vectors) ** 2 @ values
    if not penalty > NO_PENALTY * (v @ projection.S @ v):
        raise DataError("The residuals are unrelated to the anchors, so no shift is the worst.")

    # A shift is `root @ u` for a u of length up to one, and it adds `gain @ u` to the mean error.
    root = vectors * np.sqrt(np.maximum(values, 0.0) * ball.lam * ball.reliability)
    gain = slopes @ root
    u = gain / (np.linalg.norm(gain) or 1.0)
    # The working columns are white within each set, so each set's covariance maps them back.
    roles = problem.names.roles[1 : projection.n_shifted + 1]
    back = block_diagonal([raw.cov[role, role] for role in roles])
    to_move = back @ problem.to_working_proxies.matrix @ root

    W = _shifted_span(exposure.residuals)
    mean = (raw.origin + raw.mean)[W]
    variances = raw.cov.diagonal()[W]
    spread = np.sqrt(np.where(variances > 0, variances, np.inf))
    if exposure.offset != 0:
        u = u * np.sign(exposure.offset)
        worst_directions = [u]
        heading = ADDS_TO_ERROR
    else:
        # Both directions are equally bad. Show the one in which the largest move is upwards.
        in_sd = to_move @ u / spread
        u = u * np.sign(in_sd[np.abs(in_sd).argmax()])
        worst_directions = [u, -u]
        heading = EITHER_WAY

    factors = dummy_terms(problem, shifted_columns(schema))
    if factors:
        shares, to_shares = _shares(factors, mean, to_move)
        if any((shares + to_shares @ way < -NO_SHARE).any() for way in worst_directions):
            possible = [_farthest_possible(way, shares, to_shares) for way in (u, -u)]
            u = max(possible, key=lambda step: abs(exposure.offset + gain @ step))
            heading = POSSIBLE_SHARES
    move = to_move @ u
    # Adding zero turns -0.0 into 0.0.
    return Moves(np.array([mean, move, move / spread]).T + 0.0, heading)


def _shifted_span(residuals: Residuals) -> slice:
    """Say where the columns that a target describes stand among the raw ones."""
    roles = residuals.problem.names.roles
    return slice(roles[1].start, roles[residuals.problem.projection.n_shifted].stop)


def _shares(factors: list[Ints], mean: Floats, to_move: Floats) -> tuple[Floats, Floats]:
    """Give the share of each level of these factors, and the matrix by which a shift moves it."""
    shares = []
    to_shares = []
    for dummies in factors:
        # The baseline has what the other levels leave.
        shares += [*mean[dummies], 1 - mean[dummies].sum()]
        to_shares += [to_move[dummies], -to_move[dummies].sum(axis=0)]
    return np.array(shares), np.vstack(to_shares)


def _farthest_possible(direction: Floats, shares: Floats, to_shares: Floats) -> Floats:
    """Go as far in a direction as one can within the unit ball, with no share below zero."""
    if (shares + to_shares @ direction >= -NO_SHARE).all():
        return direction
    # A level without rows, such as the baseline of a full set of dummies, cannot move.
    has_rows = shares > NO_SHARE
    shares = shares[has_rows]
    to_shares = to_shares[has_rows]
    constraints = [
        {"type": "ineq", "fun": lambda u: 1 - u @ u, "jac": lambda u: -2 * u},
        {"type": "ineq", "fun": lambda u: shares + to_shares @ u, "jac": lambda u: to_shares},
    ]
    u = scipy.optimize.minimize(
        lambda u: (-direction @ u, -direction),
        np.zeros(len(direction)),
        jac=True,
        method="SLSQP",
        constraints=constraints,
        options=SEARCH_OPTIONS,
    ).x
    # The solver may overstep a limit by its tolerance, and would leave a share at -1e-13.
    overstep = max(np.linalg.norm(u), (-to_shares @ u / shares).max(), 1.0)
    return u / overstep * (1 - NO_SHARE)


def check_signal(signal_cov: Floats | None, schema: Schema) -> Floats:
    if signal_cov is None:
        raise DataError(
            f"The data do not tell how much of {quoted(schema.anchors.term_names)} is signal: its "
            "estimated covariance is not positive definite. Use `PooledProxyAnchorRegression`."
        )
    return signal_cov
