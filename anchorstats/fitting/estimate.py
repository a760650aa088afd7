"""The numbers that a fit reports, in the user's units. They outlive the rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from anchorstats.core.caching import cached_property
from anchorstats.core.rows import Floats
from anchorstats.fitting.diagnostics import Proxies
from anchorstats.fitting.fit import Fit
from anchorstats.fitting.study import as_params
from anchorstats.inference.analytic import Question
from anchorstats.inference.coefficients import Coefficients, covariance_root
from anchorstats.inference.risk import Risk


@dataclass(frozen=True)
class Estimate:
    """Everything in a summary.

    `penalty` is vᵀLv with, for two proxies, its standard error.
    `failed` counts replicates with no solution.
    `repaired` says that a two-way covariance had negative eigenvalues. `effects` are the absorbed
    levels' own intercepts.
    """

    coefficients: Coefficients
    nobs: int
    df_resid: int
    centred: bool
    rsquared: float
    risk: Risk
    find_training: Callable[[], Risk]
    penalty: tuple[float, float]
    proxies: Proxies
    dropped: dict[str, int]
    n_groups: tuple[int, ...]
    failed: int
    repaired: bool
    effects: Floats | None

    @cached_property
    def training(self) -> Risk:
        """The risk with no shift. It waits until it is asked for, which a simulation never does."""
        return self.find_training()

    def detached(self) -> "Estimate":
        """Give the same numbers, with no reference to the rows."""
        return replace(self, find_training=partial(replace, self.training))


def estimate(fit: Fit, proxies: Proxies) -> Estimate:
    """Collect a fit's numbers."""
    study, problem, answer = fit.study, fit.view.problem, fit.answer
    n_groups, df_resid = answer.assessment.spread.n_groups, problem.n - study.n_parameters
    draws = influence_values = None
    failed, repaired, interval = 0, False, "normal"
    if answer.replicates is None:
        root, repaired = _sandwich_root(fit)
    else:
        replicates = as_params(problem, answer.replicates)
        root, failed = np.linalg.qr(replicates.deviations())[1].T, replicates.failed
        if replicates.kind == "bootstrap":
            draws, interval = replicates.samples[0], study.covariance.interval
        if interval == "bca":
            left_out = study.replicates(Question(fit.view, []), "jackknife")
            influence_values = as_params(problem, left_out).influence_values()
    df = min(n_groups) - 1 if n_groups else df_resid
    coefficients = Coefficients(
        fit.params, root, df, fit.request.use_t, interval, draws, influence_values
    )

    k, centred, absorbed = len(fit.params), problem.layout.centred, study.design.absorbed
    level = 0.0 if centred else problem.raw.origin[k] + problem.raw.mean[k]
    return Estimate(
        coefficients,
        problem.n,
        df_resid,
        centred,
        float(1 - fit.training.plug_in / (problem.raw.cov[k, k] + level**2)),
        answer.risk(fit.view),
        partial(answer.risk, fit.training),
        answer.assessment.penalty(fit.view if fit.request.debias else fit.training),
        proxies,
        dict(study.design.dropped),
        n_groups,
        failed,
        repaired,
        None if absorbed is None else absorbed.effects(fit.params),
    )


def _sandwich_root(fit: Fit) -> tuple[Floats, bool]:
    """Factor the covariance in working coordinates, where a repair does not depend on units."""
    problem, assessment = fit.view.problem, fit.answer.assessment
    d = problem.layout.d
    free = [*range(d - 1), *[d] * problem.layout.centred]
    root, negative = covariance_root(assessment.predictor_cov().take(free, 0).take(free, 1))
    return problem.to_params.take(free, 1) @ root, negative and bool(assessment.spread.one_way)
