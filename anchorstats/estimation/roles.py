"""Checks that a model's columns can play their roles, whichever shifts it is fitted for."""

import re

import numpy as np

from anchorstats.core.problem import Problem
from anchorstats.core.rows import Floats, Rows
from anchorstats.data.schema import Columns, Schema
from anchorstats.errors import (
    AnchorStatsWarning,
    DataError,
    IdenticalProxiesWarning,
    ProxyRegressorWarning,
    SmallSampleWarning,
    WeakProxyWarning,
    counted,
    quoted,
    warn,
)

SAME = 1 - 1e-11
WEAK = 10.0
_IDENTIFIER = re.compile(r"(?i:(^|[_. ])(id|code|fips)$|^id[_. ])|[a-z]I[dD]$")


def check_roles(problem: Problem, schema: Schema, noisy: bool) -> tuple[float | None, list[str]]:
    """Raise or warn where they cannot. Give two proxies' strength, and the terms in both sets.

    `noisy` anchors are proxies.
    """
    _check_outcome(problem, schema)
    if isinstance(problem.source, Rows):
        _check_identifiers(problem.source, schema)
        _check_leverage(problem, schema)
    shared, identical = _shared_anchors(problem, schema)
    names = [quoted(described.term_names) for described in schema.proxies]
    if noisy and (overlap := _proxies_among_regressors(problem, schema, shared)):
        message = (
            f"The proxy {quoted(overlap)} is also a regressor, so its noise enters the residual "
            "and counts as a shift. Drop it from the regressors. If it is measured without noise, "
        )
        if len(names) > 1:
            raise DataError(message + "put it in both sets of proxies.")
        warn(message + "use `AnchorRegression`.", ProxyRegressorWarning)
    if identical:
        warn(
            f"The second proxy {names[1]} is a copy of the first, so this is the one-proxy fit and "
            "corrects for no noise.",
            IdenticalProxiesWarning,
        )
    projection = problem.projection
    df = problem.n - projection.n_anchors - projection.centred - problem.n_absorbed
    if (strength := projection.strength(df)) is not None and strength < WEAK:
        warn(
            f"The proxies {' and '.join(names)} are weakly related: their F statistic is "
            f"{strength:.3g}, under {WEAK:g}. The estimates are unstable, and the intervals may "
            "not hold.",
            WeakProxyWarning,
        )
    return strength, shared


def _correlations(problem: Problem) -> tuple[Floats, Floats]:
    cov = problem.raw.cov
    spread = np.sqrt(np.maximum(cov.diagonal(), 0.0))
    scale = np.where(spread > 0, spread, np.inf)
    return cov / scale / scale[:, None], spread


def _check_outcome(problem: Problem, schema: Schema) -> None:
    """Refuse a constant outcome or proxy, and an outcome that is also on the right-hand side."""
    correlations, spread = _correlations(problem)
    names, k = schema.names.all, len(schema.regressors.names)
    if not spread[k]:
        raise DataError(f"The outcome {names[k]!r} is constant, so there is nothing to predict.")
    if spread[k] < 1e-70:
        raise DataError(f"The outcome {names[k]!r} has values too small to square. Rescale it.")
    copies = correlations[k] > SAME
    if np.count_nonzero(copies) > 1:
        mean, close = problem.raw.origin + problem.raw.mean, 1e-9 * spread[k]
        copies &= (abs(spread - spread[k]) < close) & (abs(mean - mean[k]) < close)
    own = {name for variables in schema.outcome.sources.values() for name in variables}
    start = 0
    for described in schema.roles[1:]:
        is_proxy = described is not schema.regressors
        suspects = [name for i, name in enumerate(described.names, start) if copies[i]]
        suspects += [
            term for term, used in described.sources.items() if len(own) == 1 and own <= set(used)
        ]
        if suspects:
            role = "an anchor or proxy" if is_proxy else "a regressor"
            raise DataError(
                f"The outcome {names[k]!r} is also used as {role}, in {suspects[0]!r}. Drop it "
                "from the right-hand side."
            )
        if is_proxy and described.sources:
            _check_varies(described, spread[start : start + len(described.names)])
        start += len(described.names) + (not is_proxy)


def _check_identifiers(rows: Rows, schema: Schema) -> None:
    """Warn of a bare anchor that numbers a panel's units or periods, as fixest would read it."""
    for name, column in zip(schema.anchors.names, rows.proxies[0].T, strict=True):
        if schema.anchors.sources.get(name) != (name,) or (column[:50] % 1).any():
            continue
        counts = np.unique(column, return_counts=True)[1]
        is_balanced = len(counts) > 4 and np.mean(counts == counts.max()) > 0.5
        if len(counts) > 2 and counts.max() > 1 and (is_balanced or _IDENTIFIER.search(name)):
            warn(
                f"The anchor or proxy {name!r} looks like an identifier, but counts as a number. "
                "Wrap it in `C()` for a factor, use `absorb=` for a fixed effect, or wrap it in "
                "`I()` if it is a number.",
                AnchorStatsWarning,
            )
            return


def _check_leverage(problem: Problem, schema: Schema) -> None:
    """Warn of a row with a parameter to itself, whose residual is zero whatever its error.

    In a large design, only the rows of columns that are nearly all zero are tried.
    """
    rows, raw, k = problem.rows, problem.raw, len(schema.regressors.names)
    X, weights = rows.regressors, rows.row_weights / raw.total
    if len(rows) * k * k > 1e7:
        mean, second = (raw.origin + raw.mean)[:k], raw.moved(-raw.origin).second.diagonal()[:k]
        rare = X[:, mean**2 <= 2 * weights.max() * second]
        chosen = np.flatnonzero(np.any(rare[:, np.count_nonzero(rare, axis=0) == 1], axis=1))
        X, weights = X[chosen], weights[chosen]
    centred = problem.projection.centred
    white = (X - centred * (raw.origin + raw.mean)[:k]) @ problem.basis.regressors.matrix[:, :-1]
    alone = weights * ((white**2).sum(axis=1) + centred) > 1 - 1e-13
    if alone.any():
        warn(
            f"The regressors fit {counted(alone.sum(), 'row')} exactly, as they do a level with "
            "one row. The standard errors of such a level's coefficients are too small. Merge it "
            "with another level, or drop it.",
            SmallSampleWarning,
        )


def _check_varies(described: Columns, spread: Floats) -> None:
    """Refuse a formula's term that does not vary. Among arrays, a constant is just ignored."""
    varying = {term for term, size in zip(described.terms, spread, strict=True) if size}
    for term, variables in described.sources.items():
        if variables and term not in varying and term != described.factor:
            raise DataError(
                f"The anchor or proxy {term!r} is constant, so it shows no shift to guard against."
            )


def _shared_anchors(problem: Problem, schema: Schema) -> tuple[list[str], bool]:
    """Name the terms that are in both sets of proxies, and say whether that is all of them."""
    if len(schema.proxies) == 1:
        return [], False
    correlations, spread = _correlations(problem)
    _, W, Z = schema.names.roles
    shared = np.abs(correlations[W, Z]).max(axis=1, initial=0.0) > SAME
    terms = [term for term, both in zip(schema.anchors.terms, shared, strict=True) if both]
    terms += [schema.anchors.factor] if schema.anchors.factor else []
    everything = bool(np.all(shared | (spread[W] == 0)))
    if (
        everything
        and schema.anchors.named
        and set(schema.anchors.term_names) == set(schema.proxies[1].term_names)
    ):
        raise DataError(
            f"Both sets of proxies are {quoted(schema.anchors.term_names)}. The second must be "
            "another measurement, with noise of its own. For observed anchors, use "
            "`AnchorRegression`."
        )
    return list(dict.fromkeys(terms)), everything


def _proxies_among_regressors(problem: Problem, schema: Schema, shared: list[str]) -> list[str]:
    """Name the noisy proxies that the regressors contain, by value or by their variables."""
    correlations, spread = _correlations(problem)
    k = len(schema.regressors.names)
    to_working = problem.basis.regressors.matrix[:, :-1]
    square = problem.raw_square
    explained = ((to_working.T @ square[:k]) ** 2).sum(axis=0)
    contained = (spread > 0) & (explained > (1 - 1e-8) * square.diagonal())
    roles = schema.names.roles[1:]
    if len(roles) == 2:
        both = np.abs(correlations[roles[0], roles[1]]) > SAME
        contained[roles[0]] &= ~both.any(axis=1)
        contained[roles[1]] &= ~both.any(axis=0)
    used = {name for variables in schema.regressors.sources.values() for name in variables}
    found = []
    for described, role in zip(schema.proxies, roles, strict=True):
        found += [term for term, hit in zip(described.terms, contained[role], strict=True) if hit]
        found += [
            term
            for term, variables in described.sources.items()
            if variables and set(variables) <= used and term not in shared
        ]
    return list(dict.fromkeys(found))


def least_reliability(problem: Problem) -> float:
    """Give the least R² of any direction of the proxies on (X, y).

    Noise is uncorrelated with X and y, so whatever they explain is signal.
    """
    projection = problem.projection
    if projection.n_anchors > projection.d:
        return 0.0
    scale = np.sqrt(projection.S.diagonal())
    scale = np.where(scale > 0, scale, 1.0)
    squares = np.linalg.eigvalsh(projection.penalty / scale / scale[:, None])
    return float(np.clip(squares[-projection.n_anchors], 0.0, 1.0))
