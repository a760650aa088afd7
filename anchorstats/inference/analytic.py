"""Sandwich inference for coefficients and risks."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from anchorstats.core.caching import cached_property
from anchorstats.core.influence import (
    FitInfluence,
    SetInfluence,
    View,
    fit_influence,
    risk_influence,
    score_chunks,
    set_influence,
)
from anchorstats.core.problem import Problem
from anchorstats.core.rows import Floats, Job
from anchorstats.inference.nesting import Nesting, nesting_job
from anchorstats.inference.risk import Risk, corrected, growth
from anchorstats.inference.sandwich import Sandwich, Spread


@dataclass(frozen=True)
class Question:
    """Views of the same rows. `fitted` is None if their predictors were fitted on other rows."""

    fitted: View | None
    asked: Sequence[View]

    @cached_property
    def stack(self) -> list[View]:
        """One view for each distinct set of scores."""
        stack: list[View] = []
        for view in ([self.fitted] if self.fitted else []) + list(self.asked):
            if not any(view.shares_scores(other) for other in stack):
                stack.append(view)
        return stack

    @cached_property
    def problems(self) -> dict[int, Problem]:
        """The problems that the views look at, by identity."""
        return {id(view.problem): view.problem for view in self.stack}

    def locate(self, view: View) -> tuple[int, slice]:
        """Find a view in the stack, and its scores among all scores."""
        start = 0
        for position, other in enumerate(self.stack):
            if view.shares_scores(other):
                return position, slice(start, start + view.n_scores)
            start += other.n_scores
        raise LookupError("The view was not scored.")


def assess(questions: Sequence[Question], sandwich: Sandwich, labelled: bool) -> list["Assessment"]:
    """Score the rows for every question, in one pass. `labelled` rows are checked for nesting."""
    jobs = []
    for question in questions:
        chunks = partial(score_chunks, [view.reader for view in question.stack])
        sources = tuple(view.problem.source for view in question.stack)
        jobs.append(Job(sources, partial(sandwich.scan, chunks), sandwich.finish))
    problems = {key: p for q in questions for key, p in q.problems.items()} if labelled else {}
    answers = jobs[0].sources[0].run([*jobs, *map(nesting_job, problems.values())])
    nesting = dict(zip(problems, answers[len(jobs) :], strict=True))
    return [Assessment(q, spread, nesting) for q, spread in zip(questions, answers, strict=False)]


@dataclass(frozen=True)
class Assessment:
    """The covariance of a question's scores, and what follows from it."""

    question: Question
    spread: Spread
    nestings: dict[int, Nesting]
    _sets: dict[View, SetInfluence] = field(default_factory=dict)

    def covers(self, view: View) -> bool:
        """Say whether a view can be assessed without another pass."""
        return any(view.shares_scores(other) for other in self.question.stack)

    def nesting(self, view: View) -> Nesting:
        return self.nestings.get(id(view.problem), Nesting())

    @cached_property
    def _identity(self) -> Floats:
        return np.eye(len(self.spread.chosen.matrix))

    @cached_property
    def _sample_cov(self) -> Floats:
        """What the rows of estimated targets add."""
        cov = np.zeros(self._identity.shape)
        samples: dict[int, list[View]] = {}
        for view in self.question.stack:
            if view.shift.sample is not None:
                samples.setdefault(view.shift.sample.key, []).append(view)
        for views in samples.values():
            where = np.r_[tuple(self.question.locate(view)[1] for view in views)]
            scores = np.vstack([view.sample_scores() for view in views])
            cov[np.ix_(where, where)] += scores @ scores.T / scores.shape[1] ** 2
        return cov

    @cached_property
    def cov(self) -> Floats:
        return self.spread.chosen.matrix + self._sample_cov

    def _set(self, view: View) -> SetInfluence:
        found = self._sets.get(view)
        if found is None:
            found = set_influence(view, self._identity[self.question.locate(view)[1]])
            if view in self.question.asked:
                self._sets[view] = found
        return found

    @cached_property
    def fit(self) -> FitInfluence:
        if self.question.fitted is None:
            return FitInfluence(self._identity[:0], np.zeros(len(self._identity)))
        return fit_influence(self._set(self.question.fitted))

    def predictor_cov(self) -> Floats:
        """Give the covariance of (v, intercept)."""
        influence = self.fit.on_predictor
        return influence @ self.cov @ influence.T

    def _se(self, influence: Floats) -> float:
        variance = float(influence @ self.cov @ influence)
        if variance <= 0 and self.spread.one_way:
            # A two-way variance can be negative. The larger one-way variance cannot.
            variance = max(float(influence @ way @ influence) for way in self.spread.one_way)
        return float(np.sqrt(max(variance, 0.0)))

    def noise(self, view: View) -> float:
        """Give what the anchors add to the risk by fitting noise."""
        spread = self.spread.independent if any(self.nesting(view)) else self.spread.chosen
        return view.shift.strength * float(spread.noise[self.question.locate(view)[0]])

    def risk(self, view: View) -> Risk:
        """Estimate a view's risk, less its second-order bias."""
        return self._risk(view)[0]

    def _risk(self, view: View) -> tuple[Risk, Floats]:
        asked, slopes = self._set(view), self.fit.slopes
        influence = risk_influence(view, asked, self.fit)
        plug_in, cov = view.plug_in, self.cov
        if any(self.nesting(view)):
            cov = self.spread.independent.matrix + self._sample_cov
        with_slopes = slopes @ cov
        value = (
            plug_in
            + 2 * np.vdot(asked.on_Qv[:-1], with_slopes)
            - np.vdot(asked.Q[:-1, :-1], with_slopes @ slopes.T)
            + asked.residual @ cov @ asked.residual
            - influence.offset @ cov @ influence.offset
            - self.noise(view)
        )
        on_value = influence.risk * growth(plug_in, value)
        share = 1 - view.problem.base_leverage
        return corrected(plug_in, value, self._se(on_value), share), on_value / share

    def difference(self, first: View, second: View) -> tuple[Risk, Risk, float]:
        """Give two risks, and the standard error of their difference."""
        (one, on_one), (two, on_two) = self._risk(first), self._risk(second)
        return one, two, self._se(on_one - on_two)

    def penalty(self, view: View) -> tuple[float, float]:
        """Give a ball's penalty vᵀLv, with its standard error if there are two proxies."""
        asked, v = self._set(view), view.predictor.v
        two = view.problem.layout.two_proxies
        se = self._se(risk_influence(view, asked, self.fit).penalty) if two else np.nan
        return float(v @ asked.excess @ v), se
