"""Solves for a predictor, and keeps what later questions about it need."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from anchorstats.core.caching import cached_property
from anchorstats.core.influence import View, fit_influence, score_chunks, set_influence
from anchorstats.core.leverage import debiasing_factor
from anchorstats.core.problem import Problem
from anchorstats.core.rows import Floats
from anchorstats.core.shifts import TRAINING, Ball, Shift
from anchorstats.core.solve import convex_range, solve
from anchorstats.data.schema import Schema
from anchorstats.data.targets import destination
from anchorstats.errors import DataError, NoMinimiserError, quoted
from anchorstats.fitting.request import Request, Shifts
from anchorstats.fitting.study import Answer, Study
from anchorstats.inference.analytic import Question


@dataclass(frozen=True)
class Ruler:
    """Turns the user's sets of shifts into the core's, on one problem."""

    problem: Problem
    schema: Schema
    reliability: float = 1.0
    debias: bool = False

    @cached_property
    def _factor(self) -> float:
        if not self.debias or self.problem.layout.two_proxies:
            return 0.0
        factor = debiasing_factor(self.problem, self.schema.weights is not None)
        if np.isinf(factor):
            raise DataError(
                f"The anchors {quoted(self.schema.anchors.term_names)} fit every row exactly, so "
                "`debias` cannot tell their signal from noise."
            )
        return factor

    def shift(self, shifts: Shifts) -> Shift:
        if shifts is None:
            return TRAINING
        if isinstance(shifts, float):
            return Ball(shifts, self.reliability, self._factor)
        return destination(shifts, self.problem, self.schema.anchors)


@dataclass(frozen=True)
class Fit:
    """A predictor under its own set and under no shift, with the errors for both."""

    study: Study
    request: Request
    ruler: Ruler
    view: View
    training: View
    answer: Answer

    @cached_property
    def params(self) -> Floats:
        return self.view.problem.params(*self.view.predictor)

    def influence(self) -> Floats:
        """Give each row's influence on the parameters."""
        view, rows = self.view, self.view.problem.source
        self.study.design.local("The influence")
        on_params = fit_influence(set_influence(view, np.eye(view.n_scores))).on_params(
            view.problem
        )
        out = np.empty((view.problem.n, len(on_params)))
        for span, scores, _ in score_chunks([view.reader], [rows]):  # type: ignore[list-item]
            np.matmul(scores.T, on_params.T, out=out[span])
        return out


def fit_all(study: Study, requests: Sequence[Request]) -> list[Fit]:
    """Fit requests that share the study's covariance, with one pass for all their scores."""
    problem, rulers, views = study.problem, [], []
    if problem.n <= study.n_parameters:
        raise DataError(
            f"The model has {study.n_parameters:,} parameters, absorbed levels included, but only "
            f"{problem.n:,} rows. It needs more rows than parameters."
        )
    # Requests share their ruler, since its weighted debiasing factor costs a pass over the rows.
    shared: dict[tuple[float, bool], Ruler] = {}
    for request in requests:
        key = (request.reliability, request.debias)
        ruler = shared.setdefault(key, Ruler(problem, study.design.schema, *key))
        shift = ruler.shift(request.shifts)
        predictor, solved = solve(problem.projection, shift)
        if not solved:
            raise NoMinimiserError(_why_unsolved(problem, shift))
        rulers.append(ruler)
        views.append((View(problem, shift, predictor), View(problem, TRAINING, predictor)))
    answers = study.answer([Question(pair[0], pair) for pair in views])
    return [
        Fit(study, request, ruler, *pair, answer)
        for request, ruler, pair, answer in zip(requests, rulers, views, answers, strict=True)
    ]


def largest_lam(problem: Problem, ball: Ball) -> float:
    """Give the lambda past which there is no minimiser, rounded down to four digits."""
    projection = problem.projection
    limit = convex_range(ball.form(projection).excess, projection.S)[1] * ball.reliability
    if np.isinf(limit):
        return limit
    scale = 10.0 ** (3 - math.floor(math.log10(limit)))
    return float(f"{math.floor(limit * (1 - 1e-7) * scale) / scale:.4g}")


def _why_unsolved(problem: Problem, shift: Shift) -> str:
    if not isinstance(shift, Ball):
        return (
            "The objective has no unique minimiser under this `target`: it takes more variance "
            "out of the regressors than they have. Give the target more variance."
        )
    start = f"The objective has no unique minimiser at `lam` = {shift.lam:g}"
    if shift.lam < 0:
        return (
            f"{start}: that takes the anchors out of the regressors, and leaves some combination "
            "of them no variance. Use a larger `lam`."
        )
    cause = (
        "`debias` subtracts noise from the penalty, which leaves it"
        if shift.debias
        else "with two proxies the estimated penalty is"
    )
    return (
        f"{start}: {cause} negative in some direction. The largest `lam` that works is "
        f"{largest_lam(problem, shift):g}, and estimates near it are unstable."
    )
