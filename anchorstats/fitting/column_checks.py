"""Checks that a model's columns can play their roles, whichever shifts it is fitted for."""

import re
from typing import NamedTuple

import numpy as np

from anchorstats.data.schema import Columns, Schema
from anchorstats.errors import (
    DataError,
    FormulaWarning,
    IdenticalProxiesWarning,
    ProxyRegressorWarning,
    RankWarning,
    SmallSampleWarning,
    WeakProxyWarning,
    counted,
    quoted,
    warn,
)
from anchorstats.linear.problem import Problem
from anchorstats.linear.projections.pooled import PooledProjection
from anchorstats.numerics.arrays import Bools, Floats
from anchorstats.numerics.rows import Rows

# Columns with a higher correlation are copies, up to scale and rounding.
SAME = 1 - 1e-11
# Means and spreads that differ by under this share of the spread are equal.
SAME_MOMENTS = 1e-9
# The usual rule of thumb for a first-stage F statistic.
WEAK = 10.0
# A score with less signal than this is mostly noise.
LOW_RELIABILITY = 0.1
# A score that is more reliable than this is an observed anchor.
NOISELESS = 1 - 1e-9
# A further score whose eigenvalue is above this has signal, and not only rounding.
SOME_SIGNAL = 1e-6
# The fourth power of a smaller spread, which the risk's variance needs, nearly underflows.
LEAST_SPREAD = 1e-70
# A column with a higher R² on the regressors is among them.
CONTAINED = 1 - 1e-8
# A row with a higher leverage has a parameter to itself.
FULL_LEVERAGE = 1 - 1e-13
# Every row's leverage is computed only if that takes at most so many multiplications.
MOST_LEVERAGE_WORK = 1e7
# So many first rows rule out most columns as identifiers, or as dummies of one row.
ROWS_FOR_FRACTIONS = 50
ROWS_FOR_ZEROS = 100
# Numbers look like the units of a balanced panel if they take more values than this.
FEW_VALUES = 4
# Names such as "site_id", "id.firm", "fips" and "storeID".
_IDENTIFIER = re.compile(r"(?i:(^|[_. ])(id|code|fips)$|^id[_. ])|[a-z]I[dD]$")


class ProxyFacts(NamedTuple):
    """The F statistic of two cross proxies, and the terms that are in every set of proxies."""

    strength: float | None
    shared: tuple[str, ...]


def check_roles(problem: Problem, schema: Schema, noisy: bool) -> ProxyFacts:
    """Raise or warn where a column cannot play its role.

    `noisy` anchors are proxies.
    """
    _check_outcome(problem, schema)
    if isinstance(problem.source, Rows):
        check_identifiers(problem.source, schema)
        _check_leverage(problem, schema)
    shared, is_shared = _shared_anchors(problem, schema)
    names = [quoted(described.term_names) for described in schema.proxies]
    overlap = _proxies_among_regressors(problem, schema, shared, is_shared) if noisy else []
    if overlap:
        message = (
            f"The proxy {quoted(overlap)} is also a regressor, so its noise enters the residual "
            "and counts as a shift. Drop it from the regressors. If it is measured without noise, "
        )
        if len(names) > 1:
            sets = "both sets" if len(names) == 2 else "every set"
            raise DataError(f"{message}put it in {sets} of proxies.")
        warn(message + "use `AnchorRegression`.", ProxyRegressorWarning)
    projection = problem.projection
    df = problem.n - projection.n_anchors - problem.n_absorbed
    if projection.centred:
        df -= 1
    strength = projection.strength(df)
    if strength is not None and strength < WEAK:
        warn(
            f"The proxies {' and '.join(names)} are weakly related: their F statistic is "
            f"{strength:.3g}, under {WEAK:g}. The estimates are unstable, and the intervals may "
            "not hold.",
            WeakProxyWarning,
        )
    if isinstance(projection, PooledProjection):
        _check_rank(projection, "; ".join(names))
    return ProxyFacts(strength, tuple(shared))


def _check_rank(projection: PooledProjection, names: str) -> None:
    if projection.rank is None and len(set(projection.widths)) > 1:
        warn(
            f"The sets of proxies have {quoted(projection.widths, 12)} independent columns, and "
            f"the anchor is taken to have {projection.n_scores}, as the narrowest. A wrong number "
            "does harm either way, so state it as `rank=`.",
            RankWarning,
        )
    least = projection.reliabilities.min()
    if least > NOISELESS and projection.eigen.values[projection.n_scores] > SOME_SIGNAL:
        warn(
            f"The columns that are in every set use up the `rank` of {projection.n_scores}, so the "
            f"other proxies among {names} play no part. Raise `rank`: it counts observed anchors.",
            RankWarning,
        )
    if least < LOW_RELIABILITY:
        warn(
            f"A score of the pooled proxies {names} has a reliability of {least:.3g}, under "
            f"{LOW_RELIABILITY:g}. Either they are weak or `rank` is too high. The estimates are "
            "unstable, and the intervals may not hold.",
            WeakProxyWarning,
        )


def _correlations(problem: Problem) -> tuple[Floats, Floats]:
    cov = problem.raw.cov
    spread = np.sqrt(np.maximum(cov.diagonal(), 0.0))
    scale = np.where(spread > 0, spread, np.inf)
    return cov / scale / scale[:, None], spread


def _check_outcome(problem: Problem, schema: Schema) -> None:
    """Refuse a constant outcome or proxy, and an outcome that is also on the right-hand side."""
    correlations, spread = _correlations(problem)
    names = schema.names.all
    k = len(schema.regressors.names)
    if not spread[k]:
        within = f" once {quoted(schema.absorbed_names)} is absorbed" if schema.absorb else ""
        raise DataError(
            f"The outcome {names[k]!r} is constant{within}, so there is nothing to predict."
        )
    if spread[k] < LEAST_SPREAD:
        raise DataError(f"The outcome {names[k]!r} has values too small to square. Rescale it.")
    copies = correlations[k] > SAME
    if np.count_nonzero(copies) > 1:
        # A perfect fit is allowed, so only a column with the very same values is a copy.
        mean = problem.raw.origin + problem.raw.mean
        close = SAME_MOMENTS * spread[k]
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
        start += len(described.names)
        if not is_proxy:
            # The outcome stands between the regressors and the proxies.
            start += 1


def check_identifiers(rows: Rows, schema: Schema) -> None:
    """Warn of an anchor that seems to number sites, units or periods, and counts as a number."""
    anchors = schema.anchors
    from_arrays = schema.formula is None
    remedy = (
        "Wrap it in `C()` for a factor, use `absorb=` for a fixed effect, or wrap it in `I()` if "
        "it is a number."
    )
    if from_arrays:
        remedy = "For a factor, pass it as text or as a categorical column."
    for name, term, column in zip(anchors.names, anchors.terms, rows.proxies[0].T, strict=True):
        is_bare = name == term if from_arrays else anchors.sources.get(name) == (name,)
        # Fractions and dummies are ruled out first, which spares sorting them.
        if not is_bare or (column[:ROWS_FOR_FRACTIONS] % 1).any() or np.ptp(column) <= 1:
            continue
        counts = np.unique(column, return_counts=True)[1]
        is_balanced = len(counts) > FEW_VALUES and np.mean(counts == counts.max()) > 0.5
        if len(counts) > 2 and counts.max() > 1 and (is_balanced or _IDENTIFIER.search(name)):
            warn(
                f"The anchor or proxy {name!r} looks like an identifier, but counts as a number. "
                + remedy,
                FormulaWarning,
            )
            return


def _check_leverage(problem: Problem, schema: Schema) -> None:
    """Warn of a row with a parameter to itself, whose residual is zero whatever its error.

    In a large design, only the rows of columns that are nearly all zero are tried.
    """
    raw = problem.raw
    X = problem.rows.regressors
    n, k = X.shape
    weights = problem.rows.row_weights / raw.total
    mean = (raw.origin + raw.mean)[:k]
    if n * k * k > MOST_LEVERAGE_WORK:
        # A column with one value that is not zero has mean² = that row's weight * mean square.
        mean_square = raw.moved(-raw.origin).second.diagonal()[:k]
        has_small_mean = mean**2 <= 2 * weights.max() * mean_square
        # A centred column has a small mean too. Its first rows rule it out, which spares a copy.
        starts_empty = np.count_nonzero(X[:ROWS_FOR_ZEROS], axis=0) < 2
        rare = X[:, starts_empty & has_small_mean]
        of_one_row = rare[:, np.count_nonzero(rare, axis=0) == 1]
        chosen = np.flatnonzero(of_one_row.any(axis=1))
        X = X[chosen]
        weights = weights[chosen]

    whitener = problem.basis.regressors.matrix[:, :-1]
    if problem.projection.centred:
        # The constant adds one to each row's squared length.
        squared_lengths = 1 + (((X - mean) @ whitener) ** 2).sum(axis=1)
    else:
        squared_lengths = ((X @ whitener) ** 2).sum(axis=1)
    alone = weights * squared_lengths > FULL_LEVERAGE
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


def _shared_anchors(problem: Problem, schema: Schema) -> tuple[list[str], Bools]:
    """Name the terms that are in every set of proxies, and mark their columns among all."""
    correlations, spread = _correlations(problem)
    roles = schema.names.roles[1:]
    if len(roles) == 1:
        return [], np.zeros(len(spread), dtype=bool)
    # For each column, count the sets that hold a copy of it.
    is_copy = np.abs(correlations) > SAME
    copies = np.sum([is_copy[:, role].any(axis=1) for role in roles], axis=0)
    given = schema.names.all[roles[0].start :]
    for name, count in zip(given, copies[roles[0].start :], strict=True):
        if 1 < count < len(roles):
            raise DataError(
                f"The proxy {name!r} is in {count} of the {len(roles)} sets, whose noise must be "
                "independent. Keep it in one set, or in all if it has no noise."
            )
        if schema.pooled and count == 1 and given.count(name) > 1:
            raise DataError(
                f"Several sets have a column {name!r}, with different values. Rename them, so that "
                "a table can tell them apart."
            )
    is_shared = copies == len(roles)
    first, second = schema.proxies[:2]
    terms = [term for term, every in zip(first.terms, is_shared[roles[0]], strict=True) if every]
    if np.all((is_shared | (spread == 0))[roles[0]]):
        if first.named and set(first.term_names) == set(second.term_names):
            raise DataError(
                f"Both sets of proxies are {quoted(first.term_names)}. The second must be another "
                "measurement, with noise of its own. For observed anchors, use `AnchorRegression`."
            )
        warn(
            f"The second proxy {quoted(second.term_names)} is a copy of the first, so this is the "
            "one-proxy fit and corrects for no noise.",
            IdenticalProxiesWarning,
        )
    if first.factor:
        terms.append(first.factor)
    return list(dict.fromkeys(terms)), is_shared


def _proxies_among_regressors(
    problem: Problem, schema: Schema, shared: list[str], is_shared: Bools
) -> list[str]:
    """Name the noisy proxies that the regressors contain, by value or by their variables.

    A factor that is a regressor and in every set is a control, and no proxy.
    """
    k = len(schema.regressors.names)
    square = problem.raw_square
    roles = schema.names.roles[1:]
    with_white_regressors = problem.basis.regressors.matrix[:, :-1].T @ square[:k]
    explained = (with_white_regressors**2).sum(axis=0)
    contained = (problem.raw.cov.diagonal() > 0) & (explained > CONTAINED * square.diagonal())
    contained &= ~is_shared
    used = {name for variables in schema.regressors.sources.values() for name in variables}
    found = []
    for described, role in zip(schema.proxies, roles, strict=True):
        found += [term for term, hit in zip(described.terms, contained[role], strict=True) if hit]
        found += [
            term
            for term, variables in described.sources.items()
            if variables and set(variables) <= used and term not in shared
        ]
    controls = schema.anchors.categorical if len(schema.proxies) == 1 else ()
    return [term for term in dict.fromkeys(found) if term not in controls]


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
