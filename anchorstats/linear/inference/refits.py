"""The linear estimator's refits for the bootstrap and the jackknife, solved from moments."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from anchorstats.covariance.estimator import Estimator, Refits
from anchorstats.errors import ResamplingError
from anchorstats.linear.grouped_rows import GroupedRows
from anchorstats.linear.objective import Estimands, Objective
from anchorstats.linear.problem import Problem
from anchorstats.linear.projections.base import Projection
from anchorstats.linear.shifts import Shift, TargetShift
from anchorstats.linear.solve import risk_parts, solve
from anchorstats.linear.subsets import Subsets, whole_levels
from anchorstats.numerics.arrays import BATCH_CELLS, Floats, Ints

# A jackknife's batch lists only the levels of its own rows, so with a large factor it must be
# short. So must one that reads the rows, for the progress bar to move.
SHORT_BATCH = 64
# Solving a batch holds about so many copies of its moments at once.
COPIES = 4
# How often a replicate counts each row of the samples of some targets.
SampleCounts = Mapping[TargetShift, Floats]


class MomentRefits(Refits):
    """Refits whole batches at once, and reads the rows only where moments are not enough."""

    def __init__(
        self, estimators: Sequence[Estimator], batch: Sequence[Estimands], clusters: Ints | None
    ) -> None:
        super().__init__(estimators, clusters)
        self.batch = batch
        self.subsets = {problem: Subsets(problem, clusters) for problem in batch[0].problems}
        self.targets = _targets_of(batch)
        # Targets from one sample, in the coordinates of different problems, are resampled together.
        samples: dict[int, dict[TargetShift, GroupedRows]] = {}
        for target in self.targets:
            if target.sample_key is not None:
                n_levels = len(target.moments.totals)
                rows = GroupedRows.of(target.columns, target.weights, target.given.levels, n_levels)
                samples.setdefault(target.sample_key, {})[target] = rows
        self.samples = list(samples.values())
        self.grams = {t: t.gram(problem.projection) for t, problem in self.targets.items()}

    @property
    def sizes(self) -> list[int]:
        return [*super().sizes, *(next(iter(sample.values())).count for sample in self.samples)]

    def batch_size(self, leaves_out: bool) -> int:
        grouped = [subsets.grouped for subsets in self.subsets.values()]
        if not leaves_out:
            grouped += [rows for sample in self.samples for rows in sample.values()]
            cells = sum(self.sizes) + sum(rows.cells_per_draw() for rows in grouped)
            return max(1, BATCH_CELLS // (COPIES * cells))
        most_levels = SHORT_BATCH * self.estimators[0].nobs / self.sizes[0]
        cells = sum(rows.cells_per_draw(most_levels) for rows in grouped)
        size = max(1, BATCH_CELLS // (COPIES * cells))
        has_factor = any(rows.levels is not None for rows in grouped)
        return min(size, SHORT_BATCH) if has_factor or self._always_needs_rows else size

    def counted(self, counts: Sequence[Floats]) -> list[Floats]:
        of_groups, *of_samples = counts
        stacks = {problem: subsets.counted(of_groups) for problem, subsets in self.subsets.items()}
        shifts = {target: target for target in self.targets}
        drawn = {}
        for sample, of_sample in zip(self.samples, of_samples, strict=True):
            for target, rows in sample.items():
                shifts[target] = replace(target, moments=rows.weighted(of_sample))
                drawn[target] = of_sample

        def counts_of(draw: int) -> tuple[Floats, SampleCounts]:
            return of_groups[draw], {target: own[draw] for target, own in drawn.items()}

        replicates = [_solve(each, stacks, shifts, len(of_groups)) for each in self.batch]
        self._mend(replicates, stacks, counts_of)
        return replicates

    def without(self, sample: int, groups: slice) -> list[Floats]:
        stacks = {}
        shifts = {}
        for problem in self.subsets:
            stacks[problem], own = self._without(problem, sample, groups)
            shifts.update(own)

        def counts_of(position: int) -> tuple[Floats, SampleCounts]:
            return (np.arange(self.sizes[0]) != groups.start + position).astype(float), {}

        size = groups.stop - groups.start
        replicates = [_solve(each, stacks, shifts, size) for each in self.batch]
        if sample == 0:
            self._mend(replicates, stacks, counts_of)
        return replicates

    def check_drawable(self) -> None:
        for problem in self.subsets:
            if problem.fixed_effects is None:
                continue
            by_factor = problem.fixed_effects.factors.split(whole_levels(problem, self.clusters))
            if not any(levels.all() for levels in by_factor):
                raise ResamplingError(
                    "With `absorb=`, the bootstrap must draw whole levels of "
                    f"{' or '.join(map(repr, problem.names.absorbed))}. Give such a column, or a "
                    "coarser one, as `groups`, or use the jackknife."
                )

    @property
    def _always_needs_rows(self) -> bool:
        return any(subsets.always_needs_rows for subsets in self.subsets.values())

    def _without(
        self, problem: Problem, sample: int, groups: slice
    ) -> tuple[Projection, dict[TargetShift, TargetShift]]:
        """Take each of some groups out of a problem's moments, or out of those of its targets."""
        subsets = self.subsets[problem]
        shifts = {target: target for target, own in self.targets.items() if own is problem}
        sampled = {} if sample == 0 else self.samples[sample - 1]
        sampled = {target: rows for target, rows in sampled.items() if target in shifts}

        # Only the levels of these groups' rows change, so a large factor's others are merged.
        changed = [subsets.grouped] if sample == 0 else list(sampled.values())
        levels = [rows.levels[rows.rows_of(groups)] for rows in changed if rows.levels is not None]
        listed = np.unique(np.concatenate(levels)) if levels else None
        projection = problem.projection
        if listed is not None and (shifts or sample > 0):
            projection = projection.merged(listed)
            shifts = {t: t.merged(listed, projection, self.grams[t]) for t in shifts}

        if sample == 0:
            return subsets.without(groups, listed), shifts
        for target, rows in sampled.items():
            whole = shifts[target]
            shifts[target] = replace(whole, moments=whole.moments - rows.parts(groups, listed))
        return projection, shifts

    def _mend(
        self,
        replicates: list[Floats],
        stacks: Mapping[Problem, Projection],
        counts_of: Callable[[int], tuple[Floats, SampleCounts]],
    ) -> None:
        """Compute again, from their own rows, the replicates that moments do not give."""
        needed = [self.subsets[problem].needs_rows(stack) for problem, stack in stacks.items()]
        for position in np.flatnonzero(np.any(needed, axis=0)).tolist():
            of_groups, of_samples = counts_of(position)
            fresh = refit_from_rows(self.batch, self.of_rows(of_groups), of_samples)
            for i, own in enumerate(replicates):
                if fresh is not None:
                    own[position] = fresh[i]
                elif self._always_needs_rows:
                    own[position] = np.nan
                # Otherwise a direction is truly gone, which the moments have found too.


def _targets_of(batch: Sequence[Estimands]) -> dict[TargetShift, Problem]:
    """Give each target, with the problem in whose coordinates it is."""
    objectives = (objective for estimands in batch for objective in estimands.all)
    return {o.shift: o.problem for o in objectives if isinstance(o.shift, TargetShift)}


def refit_from_rows(
    batch: Sequence[Estimands], counts: Floats, of_samples: SampleCounts | None = None
) -> list[Floats] | None:
    """Give one replicate of each of the estimands, or None if the rows have lost a direction."""
    first = batch[0].problems[0]
    problems: dict[Problem, Problem] = {}
    for problem in batch[0].problems:
        # A refitted predictor is in the first problem's new coordinates, and a given one stays in
        # its old ones.
        like = problem if batch[0].fitted is None else problems.get(first)
        fresh = problem.refitted(counts, like)
        if fresh is None:
            return None
        problems[problem] = fresh
    shifts = {
        target: problems[problem].target(target.given.counted((of_samples or {}).get(target)))
        for target, problem in _targets_of(batch).items()
    }
    projections = {old: new.projection for old, new in problems.items()}
    return [_solve(estimands, projections, shifts, 1, problems[first]) for estimands in batch]


def _solve(
    estimands: Estimands,
    projections: Mapping[Problem, Projection],
    shifts: Mapping[TargetShift, TargetShift],
    size: int,
    coordinates: Problem | None = None,
) -> Floats:
    """Give `size` replicates. `coordinates` is the problem that the projections are in, if new."""

    def resampled(objective: Objective) -> tuple[Projection, Shift]:
        shift = objective.shift
        projection = projections[objective.problem]
        return projection, shifts[shift] if isinstance(shift, TargetShift) else shift

    columns: list[Floats] = []
    predictor = None
    solved = np.array(True)
    fitted = estimands.fitted
    if fitted is not None:
        predictor, solved = solve(*resampled(fitted))
        params = (coordinates or fitted.problem).params(predictor)
        columns += list(np.atleast_2d(params).T)
    for objective in estimands.scored:
        columns += risk_parts(*resampled(objective), predictor or objective.predictor)
    columns = [np.where(solved, column, np.nan) for column in columns]
    # A part that no resampled row moves is a single number.
    return np.column_stack([np.broadcast_to(column, size) for column in columns])
