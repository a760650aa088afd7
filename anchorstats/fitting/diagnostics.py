"""Checks of a model's proxies, which hold for every fit of it."""

from dataclasses import dataclass

import numpy as np

from anchorstats.core.problem import Problem
from anchorstats.core.projection import ABSENT
from anchorstats.core.rows import Floats
from anchorstats.data.design import Design
from anchorstats.data.overlaps import check_roles, proxies_among_regressors, shared_anchors
from anchorstats.errors import (
    DataError,
    IdenticalProxiesWarning,
    ProxyRegressorWarning,
    WeakProxyWarning,
    quoted,
    warn,
)

WEAK = 10.0


@dataclass(frozen=True)
class Proxies:
    """For two proxies: their Cragg-Donald F, and the terms that stand in both sets."""

    strength: float | None = None
    shared: tuple[str, ...] = ()


def check_model(design: Design, noisy: bool) -> Proxies:
    """Raise or warn if the columns cannot play their roles. `noisy` anchors are proxies."""
    problem, schema = design.problem, design.schema
    check_roles(problem, schema)
    shared, identical = shared_anchors(problem, schema)
    overlap = proxies_among_regressors(problem, schema, shared) if noisy else []
    if overlap:
        message = (
            f"The proxy {quoted(overlap)} is also a regressor, so its noise enters the residual "
            "and counts as a shift. Drop it from the regressors. If it is measured without noise, "
        )
        if schema.second is not None:
            raise DataError(message + "put it in both sets of proxies.")
        warn(message + "use `AnchorRegression`.", ProxyRegressorWarning)
    if schema.second is None:
        return Proxies()
    if identical:
        warn(
            f"The second proxy {quoted(schema.second.term_names)} is a copy of the first, so this "
            "is the one-proxy fit and corrects for no noise.",
            IdenticalProxiesWarning,
        )
    strength = proxy_strength(problem, len(schema.absorbed_levels))
    if strength < WEAK:
        warn(
            f"The proxies {quoted(schema.anchors.term_names)} and "
            f"{quoted(schema.second.term_names)} are weakly related: their F statistic is "
            f"{strength:.3g}, under {WEAK:g}. The estimates are unstable, and the intervals may "
            "not hold.",
            WeakProxyWarning,
        )
    return Proxies(strength, tuple(shared))


def _whitener(square: Floats) -> Floats:
    values, vectors = np.linalg.eigh(square)
    return vectors[:, values > ABSENT] / np.sqrt(values[values > ABSENT])


def proxy_strength(problem: Problem, absorbed: int) -> float:
    """Compute df/q · ρ²/(1 - ρ²), with ρ the least of q canonical correlations of W and Z.

    Columns in both sets are partialled out, so they use up degrees of freedom and are not in q.
    """
    projection, W, Z = problem.projection, problem.layout.W, problem.layout.Z
    within = projection.within
    cross = _whitener(within[W, W]).T @ within[W, Z] @ _whitener(within[Z, Z])
    squares = np.linalg.svd(cross, compute_uv=False) ** 2
    squares = squares[squares < 1 - 1e-10]
    if not len(squares):
        return np.inf
    df = problem.n - projection.n_anchors - problem.layout.centred - absorbed
    return float(df / len(squares) * squares.min() / (1 - squares.min()))


def least_reliability(problem: Problem) -> float:
    """Give the least R² of any direction of the proxies on (X, y).

    Noise is uncorrelated with X and y, so whatever they explain is signal.
    """
    projection = problem.projection
    if projection.n_anchors > problem.layout.d:
        return 0.0
    scale = np.sqrt(projection.S.diagonal())
    scale = np.where(scale > 0, scale, 1.0)
    squares = np.linalg.eigvalsh(projection.penalty / scale / scale[:, None])
    return float(np.clip(squares[-projection.n_anchors], 0.0, 1.0))
