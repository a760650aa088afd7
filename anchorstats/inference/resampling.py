"""Bootstrap and jackknife replicates, each solved from moments alone."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from anchorstats.core.caching import cached_property
from anchorstats.core.influence import View
from anchorstats.core.moments import Moments
from anchorstats.core.problem import Problem
from anchorstats.core.projection import project
from anchorstats.core.rows import Floats, Ints, Rows
from anchorstats.core.shifts import Destination, Shift
from anchorstats.core.solve import plug_in_risk, solve
from anchorstats.core.units import BATCH_CELLS, Units, absorbed_lift
from anchorstats.inference.analytic import Question
from anchorstats.inference.options import Covariance
from anchorstats.inference.progress import with_progress


def draw_counts(covariance: Covariance, units: int, stream: int = 0) -> Iterator[Floats]:
    """Yield, for each draw, how often each unit counts. Stream 0 is for the model's rows."""
    rng = np.random.default_rng([covariance.seed, stream])
    length = None if stream else covariance.block_length
    while True:
        if covariance.scheme == "bayesian":
            weights = rng.standard_exponential(units)
            yield weights / weights.mean()
            continue
        if length:
            starts = rng.integers(units - length + 1, size=-(-units // length))
            drawn = (starts[:, None] + np.arange(length)).ravel()[:units]
        else:
            drawn = rng.integers(units, size=units)
        yield np.bincount(drawn, minlength=units)  # type: ignore[misc]


@dataclass(frozen=True)
class Resampler:
    """Replicates of a question's answers.

    Each replicate is a row: the predictor (v, intercept) if it was fitted on these rows, then the
    plug-in risk of each view asked about. What has no solution is NaN. `absorbed` holds the codes
    of fixed effects that straddle the units.
    """

    question: Question
    covariance: Covariance
    absorbed: Ints | None = None

    def bootstrap(self) -> Floats:
        """Resample the rows, and any target sample, together."""
        groups = [self._row_units(), *self._sample_units()]
        counts = [next(iter(group.values())).count for group in groups]
        streams = [draw_counts(self.covariance, n, stream) for stream, n in enumerate(counts)]
        size = self._batch_size(groups, sum(counts))
        batches = []
        for start in with_progress(range(0, self.covariance.reps, size), "Bootstrap"):
            moments = {}
            for group, stream, count in zip(groups, streams, counts, strict=True):
                batch = np.empty((min(size, self.covariance.reps - start), count))
                for row in batch:
                    row[:] = next(stream)
                moments.update({key: units.weighted(batch) for key, units in group.items()})
            batches.append(self._evaluate(moments, len(batch)))
        return np.vstack(batches)

    def jackknife(self) -> list[Floats]:
        """Leave out each unit of the rows, and then each row of any target sample."""
        samples = []
        for group in [self._row_units(leave_out=True), *self._sample_units()]:
            count = next(iter(group.values())).count
            size, batches = self._batch_size([group], 0), []
            for start in with_progress(range(0, count, size), "Jackknife"):
                stop = min(start + size, count)
                moments = {
                    key: self._whole[key] - units.parts(start, stop) for key, units in group.items()
                }
                batches.append(self._evaluate(moments, stop - start))
            samples.append(np.vstack(batches))
        return samples

    @cached_property
    def _whole(self) -> dict[int, Moments]:
        """The full moments of each problem and each sampled target, by identity."""
        whole = {key: problem.moments for key, problem in self.question.problems.items()}
        for view in self.question.stack:
            if isinstance(view.shift, Destination):
                whole[id(view)] = view.shift.moments
        return whole

    def _batch_size(self, groups: list[dict[int, Units]], counts: int) -> int:
        cells = counts + sum(units.cells_per_draw for group in groups for units in group.values())
        return max(1, BATCH_CELLS // (4 * cells))

    def _row_units(self, leave_out: bool = False) -> dict[int, Units]:
        problems = self.question.problems
        return {key: self._units(problem, leave_out) for key, problem in problems.items()}

    def _units(self, problem: Problem, leave_out: bool) -> Units:
        rows, codes = problem.source, None
        assert isinstance(rows, Rows)
        if rows.labels:
            codes = pd.factorize(rows.labels[0])[0]
        elif leave_out and self.covariance.block_length:
            codes = np.arange(len(rows)) // self.covariance.block_length
        block = problem.basis.block(rows, slice(0, len(rows)))
        units = Units.of(block, rows.weights, rows.levels, rows.n_levels, codes)
        if self.absorbed is None:
            return units
        return replace(units, lift=absorbed_lift(units, self.absorbed))

    def _sample_units(self) -> list[dict[int, Units]]:
        groups: dict[int, dict[int, Units]] = {}
        for view in self.question.stack:
            if (sample := view.shift.sample) is not None:
                n_levels = view.problem.moments.totals.shape[-1]
                units = Units.of(sample.W, None, sample.levels, n_levels)
                groups.setdefault(sample.key, {})[id(view)] = units
        return list(groups.values())

    def _evaluate(self, moments: dict[int, Moments], size: int) -> Floats:
        question = self.question
        projections = {
            key: project(moments[key], problem.layout) if key in moments else problem.projection
            for key, problem in question.problems.items()
        }

        def shift(view: View) -> Shift:
            key = id(question.stack[question.locate(view)[0]])
            return Destination(moments[key]) if key in moments else view.shift

        columns: list[Floats] = []
        solved = np.ones(size, dtype=bool)
        refit = None
        if (fitted := question.fitted) is not None:
            refit, found = solve(projections[id(fitted.problem)], shift(fitted))
            solved = solved & found
            columns = [*np.atleast_2d(refit.v).T, refit.intercept]
        for view in question.asked:
            projection = projections[id(view.problem)]
            columns.append(plug_in_risk(projection, shift(view), refit or view.predictor))
        replicates = np.column_stack([np.broadcast_to(column, size) for column in columns])
        replicates[~solved] = np.nan
        return replicates
