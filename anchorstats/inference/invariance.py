"""The robust score test that OLS residuals are uncorrelated with the anchors."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from anchorstats.core.basis import Basis
from anchorstats.core.problem import Problem
from anchorstats.core.rows import Floats, Job, Rows, run
from anchorstats.core.shifts import TRAINING, Effects
from anchorstats.core.solve import solve
from anchorstats.errors import DataError, OptionError
from anchorstats.inference.nesting import nesting_job
from anchorstats.inference.sandwich import Sandwich

# The test needs the levels' full covariance, and with more it is far from chi-squared anyway.
MOST_LEVELS = 1000


@dataclass(frozen=True)
class InvarianceTest:
    """A test of the null that the OLS residuals are uncorrelated with the anchors.

    Under the null, no lambda changes the population coefficients.

    Attributes
    ----------
    statistic : float
        The score statistic, which is chi-squared under the null.
    df : int
        The number of anchor directions that the regressors do not explain in full.
    pvalue : float

    Examples
    --------
    >>> print(res.invariance_test())
    Score test that OLS residuals are uncorrelated with the anchors: chi2(1) = ..., p = ...
    """

    statistic: float
    df: int
    pvalue: float

    def __str__(self) -> str:
        return (
            "Score test that OLS residuals are uncorrelated with the anchors: "
            f"chi2({self.df}) = {self.statistic:.4g}, p = {self.pvalue:.3g}"
        )


def invariance_test(problem: Problem, sandwich: Sandwich, labelled: bool) -> InvarianceTest:
    """Compute mᵀ Cov(m)⁻¹ m, with m the mean of r times the part of W that X does not explain."""
    projection, layout = problem.projection, problem.layout
    if labelled and run(nesting_job(problem)).anchors:
        raise OptionError(
            "The anchors are dummies nested in the clusters, so each is seen in one cluster only "
            "and the test has nothing to compare. Use a covariance that is not clustered this way."
        )
    levels = len(projection.shares) if layout.has_factor else 0
    if levels > MOST_LEVELS:
        raise OptionError(
            f"The invariance test takes a factor of up to {MOST_LEVELS:,} levels, not {levels:,}."
        )
    # The anchors are the levels' dummies, then W measured from its level's mean.
    shares, means = projection.shares[:levels], projection.level_means[:levels]
    with_D = np.vstack(
        [shares[:, None] * means[:, layout.D], projection.within[layout.W, layout.D]]
    )
    centre = np.append(shares * layout.centred, np.zeros(layout.q))
    cov = np.diag(np.append(shares, np.zeros(layout.q))) - np.outer(centre, centre)
    cov[levels:, levels:] = projection.within[layout.W, layout.W]
    slopes = np.linalg.solve(projection.S[:-1, :-1], with_D[:, :-1].T).T
    values, vectors = np.linalg.eigh(cov - slopes @ with_D[:, :-1].T)
    directions = (vectors[:, values > 1e-9] / np.sqrt(values[values > 1e-9])).T
    if not len(directions):
        raise DataError("The regressors explain the anchors in full, so there is nothing to test.")

    v = solve(projection, TRAINING)[0].v
    by_level = directions[:, :levels] - directions[:, levels:] @ means[:, layout.W].T
    on_block = np.zeros((len(directions), problem.basis.width))
    on_block[:, : layout.d - 1], on_block[:, layout.W] = (
        -directions @ slopes,
        directions[:, levels:],
    )
    scale = problem.n / float(problem.moments.total)
    chunks = partial(_scores, problem.basis, v * scale, on_block, by_level, directions @ centre)
    spread = run(Job((problem.source,), partial(sandwich.scan, chunks), sandwich.finish))

    mean, df = directions @ with_D @ v, len(directions)
    values, vectors = np.linalg.eigh(spread.chosen.matrix)
    if values[0] <= 1e-12 * values[-1] or min(spread.n_groups, default=df + 1) <= df:
        raise DataError(f"There are too few rows or clusters to test {df} anchor directions.")
    statistic = float(((vectors.T @ mean) ** 2 / values).sum())
    return InvarianceTest(statistic, df, float(special.chdtrc(df, statistic)))


def _scores(
    basis: Basis,
    v: Floats,
    on_block: Floats,
    by_level: Floats,
    centre: Floats,
    partitions: Sequence[Rows],
) -> Iterator[tuple[slice, Floats, list[Effects]]]:
    rows = partitions[0]
    for span in rows.spans():
        block = basis.block(rows, span)
        unexplained = on_block @ block - centre[:, None]
        if rows.levels is not None:
            unexplained += by_level[:, rows.levels[span]]
        residual = v @ block[: basis.d] * (1.0 if rows.weights is None else rows.weights[span])
        yield span, unexplained * residual, [Effects(residual, block[:0], block[:0])]
