"""Checks that sets of proxies can be pooled."""

import numpy as np

from anchorstats.core.problem import Problem
from anchorstats.core.projections.pooled import PooledProjection
from anchorstats.data.schema import Schema
from anchorstats.errors import (
    DataError,
    IdenticalProxiesWarning,
    RankWarning,
    WeakProxyWarning,
    quoted,
    warn,
)
from anchorstats.estimation.roles import SAME, _check_outcome, _correlations

LOW_RELIABILITY = 0.1


def check_pooling(problem: Problem, schema: Schema) -> list[str]:
    """Raise or warn where they cannot, and give the terms that stand in every set."""
    projection = problem.projection
    assert isinstance(projection, PooledProjection)
    _check_outcome(problem, schema)
    (correlations, spread), roles = _correlations(problem), schema.names.roles[1:]
    k, square = len(schema.regressors.names), problem.raw_square
    explained = ((problem.basis.regressors.matrix[:, :-1].T @ square[:k]) ** 2).sum(axis=0)
    contained = (spread > 0) & (explained > (1 - 1e-8) * square.diagonal())
    copies = np.sum([(np.abs(correlations[:, role]) > SAME).any(axis=1) for role in roles], axis=0)
    used = {name for variables in schema.regressors.sources.values() for name in variables}
    shared, noisy = [], []
    for described, role in zip(schema.proxies, roles, strict=True):
        for term, count, is_regressor in zip(
            described.terms, copies[role], contained[role], strict=True
        ):
            if 1 < count < len(roles):
                raise DataError(
                    f"The proxy {term!r} is in {count} of the {len(roles)} sets, whose noise must "
                    "be independent. Keep it in one set, or in all if it has no noise."
                )
            variables = set(described.sources.get(term, ()))
            if count == 1 and (is_regressor or (variables and variables <= used)):
                raise DataError(
                    f"The proxy {term!r} is also a regressor, so its noise enters the residual and "
                    "counts as a shift. Drop it from the regressors. If it is measured without "
                    "noise, put it in every set of proxies."
                )
            shared += [term] * int(count == len(roles) and role is roles[0])
            noisy += [term] * int(count == 1)
    if not noisy:
        warn(
            f"Every set of proxies is a copy of {quoted(shared)}, so the fit corrects for no "
            "noise.",
            IdenticalProxiesWarning,
        )
    if projection.rank is None and len(set(projection.widths)) > 1:
        warn(
            f"The sets of proxies have {quoted(projection.widths, 12)} independent columns, and "
            f"the anchor is taken to have {projection.n_scores}, as the narrowest. A wrong number "
            "does harm either way, so state it as `rank=`.",
            RankWarning,
        )
    if (least := projection.reliabilities.min()) < LOW_RELIABILITY:
        warn(
            f"A score of the pooled proxies {quoted(dict.fromkeys(noisy))} has a reliability of "
            f"{least:.3g}, under {LOW_RELIABILITY:g}. Either they are weak or `rank` is too high. "
            "The estimates are unstable, and the intervals may not hold.",
            WeakProxyWarning,
        )
    return list(dict.fromkeys(shared))
