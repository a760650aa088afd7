"""The jackknife, which leaves out each row or cluster, and then each row of a target's sample."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from anchorstats.covariance.base import Dependence
from anchorstats.covariance.resampling import Resampler, Resampling
from anchorstats.errors import AnchorStatsWarning
from anchorstats.estimates.risk import Risk, corrected
from anchorstats.linear.grouped_rows import BATCH_CELLS, GroupedRows
from anchorstats.linear.problem import Problem
from anchorstats.linear.projections.base import Projection
from anchorstats.linear.shifts import TargetShift
from anchorstats.numerics.arrays import Floats
from anchorstats.progress import progress

# A batch lists only the levels of its own rows, so with a large factor it must be short.
# So must one of refits, for the progress bar to move.
FACTOR_BATCH = 64
FEW_CLUSTERS = 20
# Under this, t has no fourth moment, and one outlying cluster would make an interval useless.
LEAST_DF = 4.0


class Jackknife(Resampling):
    """(G - 1)/G Σ (θ_g - mean)(θ_g - mean)ᵀ over the estimates θ_g without each of G groups."""

    name = "jackknife"
    keywords: ClassVar[tuple[str, ...]] = ("groups",)

    def replicate(self, resampler: Resampler) -> list[list[Floats]]:
        groups: list[Any] = [resampler.rows, *resampler.samples]
        samples = [self._leave_out(resampler, grouped) for grouped in groups]
        return list(map(list, zip(*samples, strict=True)))

    def deviations(self, samples: list[Floats], estimate: Floats | float) -> Floats:
        return np.vstack([(s - s.mean(axis=0)) * np.sqrt(1 - 1 / len(s)) for s in samples])

    def risk(
        self, samples: list[Floats], plug_in: float, unseen: float, share: float
    ) -> tuple[Risk, float]:
        """With clusters, work on the log scale, where a few squared errors are less skewed.

        A few clusters can still make most of the variance, so the degrees of freedom are then at
        most (Σ e²)² / Σ e⁴ over the deviations e.
        """
        if not self.row_keys.names or min(plug_in - unseen, plug_in, *map(np.min, samples)) <= 0:
            bias, se = self._bias_and_error(samples, plug_in)
            return corrected(plug_in, plug_in - bias - unseen, se, share), 1 / share
        logs = [np.log(sample / plug_in) for sample in samples]
        bias, se = self._bias_and_error(logs, 0.0)
        value = (plug_in - unseen) * np.exp(-bias)
        df = 1 / ((self.deviations(logs, 0.0) / se) ** 4).sum() if se else np.inf
        risk = replace(corrected(plug_in, value, value * se, share), df=max(float(df), LEAST_DF))
        return risk, value / plug_in / share

    def degrees_of_freedom(self, dependence: Dependence) -> float | None:
        return max(dependence.effective[0] - 1, 1.0) if dependence.effective else None

    def describe(self, dependence: Dependence) -> str:
        return f"jackknife by {self.list_clusters(dependence) or 'row'}"

    def notes(self, dependence: Dependence) -> list[str]:
        few = min(dependence.effective or dependence.n_groups, default=100) < FEW_CLUSTERS
        said = [f"With under {FEW_CLUSTERS} effective clusters, intervals may be too narrow."] * few
        return said + self.lone_regressors(dependence)

    def warnings(self, dependence: Dependence) -> list[AnchorStatsWarning]:
        return self.few_clusters(dependence, FEW_CLUSTERS, "intervals may be too narrow")

    def _bias_and_error(self, samples: list[Floats], estimate: float) -> tuple[float, float]:
        bias = sum((len(sample) - 1) * (sample.mean() - estimate) for sample in samples)
        return bias, float(np.linalg.norm(self.deviations(samples, estimate)))

    def _leave_out(self, resampler: Resampler, grouped: Mapping[Any, GroupedRows]) -> list[Floats]:
        """Leave out each group of some problems' rows, or of some targets' samples."""
        first = next(iter(grouped.values()))
        count, levels = first.count, FACTOR_BATCH * len(first.weights) / first.count
        cells = sum(rows.cells_per_draw(levels) for rows in resampler.rows.values())
        size = max(1, BATCH_CELLS // (4 * cells))
        if resampler.needs_refits or any(r.levels is not None for r in resampler.rows.values()):
            size = min(size, FACTOR_BATCH)
        grams = {t: t.gram(problem.projection) for t, problem in resampler.targets.items()}
        batches = []
        for start in progress(range(0, count, size), "Jackknife"):
            groups = slice(start, min(start + size, count))
            projections, shifts = {}, {}
            for problem in resampler.rows:
                own = {t: gram for t, gram in grams.items() if resampler.targets[t] is problem}
                projections[problem], targets = _without(groups, grouped, problem, own)
                shifts.update(targets)
            batches.append(resampler.solve(projections, shifts, groups.stop - start))
            if grouped is resampler.rows:
                resampler.refit(batches[-1], projections, partial(_counts, count, start))
        return list(map(np.vstack, zip(*batches, strict=True)))


class HC3(Jackknife):
    """Σ (θ_i - θ)(θ_i - θ)ᵀ over the estimates θ_i without each row. For OLS, that is HC3."""

    name, keywords = "HC3", ()

    def deviations(self, samples: list[Floats], estimate: Floats | float) -> Floats:
        return np.vstack(samples) - estimate

    def describe(self, dependence: Dependence) -> str:
        return "HC3 (robust to heteroskedasticity and leverage)"


def _counts(count: int, start: int, position: int) -> tuple[Floats, dict[TargetShift, Floats]]:
    return 1.0 * (np.arange(count) != start + position), {}


def _without(
    groups: slice,
    grouped: Mapping[Any, GroupedRows],
    problem: Problem,
    grams: Mapping[TargetShift, Floats],
) -> tuple[Projection, dict[TargetShift, TargetShift]]:
    """Take each of some groups out of a problem's moments, or out of those of its targets."""
    projection, shifts, listed = problem.projection, {target: target for target in grams}, None
    resampled = [grouped[item] for item in (problem, *grams) if item in grouped]
    levels = [rows.levels[rows.rows_of(groups)] for rows in resampled if rows.levels is not None]
    if levels:
        listed = np.unique(np.concatenate(levels))
        projection = projection.merged(listed)
        shifts = {target: target.merged(listed, projection, gram) for target, gram in grams.items()}

    def less(item: Any, whole: Any) -> Any:
        if item not in grouped:
            return whole
        return replace(whole, moments=whole.moments - grouped[item].parts(groups, listed))

    return less(problem, projection), {target: less(target, s) for target, s in shifts.items()}
