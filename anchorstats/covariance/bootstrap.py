"""The bootstrap of rows, clusters or moving blocks, together with any target's sample."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from typing import Any, Self

import numpy as np

from anchorstats.checks import check_choice, check_count
from anchorstats.covariance.base import Dependence
from anchorstats.covariance.hac import HAC, LONG
from anchorstats.covariance.jackknife import Jackknife
from anchorstats.covariance.resampling import Resampler, Resampling, whole_levels
from anchorstats.covariance.sandwich import Sandwich
from anchorstats.errors import (
    AnchorStatsWarning,
    OptionError,
    ResamplingError,
    SmallSampleWarning,
    warn,
)
from anchorstats.estimates.coefficients import Coefficients
from anchorstats.estimates.risk import Risk, corrected, growth
from anchorstats.linear.grouped_rows import BATCH_CELLS
from anchorstats.linear.influence import Estimands, Objective
from anchorstats.linear.shifts import TargetShift
from anchorstats.numerics.arrays import Floats
from anchorstats.progress import progress

INTERVALS = {"percentile": "percentile", "bca": "BCa", "normal": "normal"}
MOST_REPS = 1_000_000


@dataclass(frozen=True)
class Bootstrap(Resampling):
    """The covariance of `reps` draws. From `seed`, every later question replays the same ones."""

    reps: int = 999
    seed: int = field(default=0, compare=False)
    block_length: int | None = None
    scheme: str = "pairs"
    interval: str = "percentile"

    name, keywords = "bootstrap", ("reps", "rng", "groups", "block_length", "scheme", "interval")

    @classmethod
    def parse(cls, options: Mapping[str, Any]) -> Self:
        given = {key: options[key] for key in options.keys() - {"rng", "groups"}}
        for key, least in (("reps", 2), ("block_length", 1)):
            if key in given:
                given[key] = check_count(key, given[key], least)
        try:
            seed = int(np.random.default_rng(options.get("rng")).integers(2**53))
        except (TypeError, ValueError):
            raise OptionError(
                "`rng` must be a non-negative integer or a numpy Generator, not "
                f"{options['rng']!r}."
            ) from None
        bootstrap = cls(seed=seed, **given)
        if bootstrap.reps > MOST_REPS:
            raise OptionError(f"`reps` is over the limit of {MOST_REPS:,}.")
        check_choice("scheme", bootstrap.scheme, ["pairs", "bayesian"])
        check_choice("interval", bootstrap.interval, list(INTERVALS))
        if bootstrap.block_length and ("groups" in options or bootstrap.scheme != "pairs"):
            raise OptionError("`block_length` goes with neither `groups` nor the Bayesian scheme.")
        return bootstrap

    def check_rows(self, n: int) -> None:
        if LONG * n < (self.block_length or 0) <= n / 2:
            warn(
                f"`block_length` is {self.block_length:,}, which is long for {n:,} rows. Intervals "
                "are too narrow.",
                SmallSampleWarning,
            )

    @property
    def keyed_by(self) -> str | None:
        return None if self.block_length else "groups"

    @property
    def nearest_sandwich(self) -> Sandwich:
        return HAC(self.block_length - 1) if self.block_length else super().nearest_sandwich

    def draw_counts(self, size: int, stream: int = 0) -> Iterator[Floats]:
        """Yield, for each draw, how often each group counts. Stream 0 is for the model's rows."""
        rng = np.random.default_rng([self.seed, stream])
        length = None if stream else self.block_length
        while True:
            if self.scheme == "bayesian":
                weights = rng.standard_exponential(size)
                yield weights / weights.mean()
                continue
            if length:
                starts = rng.integers(size - length + 1, size=-(-size // length))
                drawn = (starts[:, None] + np.arange(length)).ravel()[:size]
            else:
                drawn = rng.integers(size, size=size)
            yield np.bincount(drawn, minlength=size)  # type: ignore[misc]

    def replicate(self, resampler: Resampler) -> list[list[Floats]]:
        self._check(resampler)
        groups: list[Any] = [resampler.rows, *resampler.samples]
        sizes = [next(iter(group.values())).count for group in groups]
        streams = [self.draw_counts(size, stream) for stream, size in enumerate(sizes)]
        cells = sum(sizes) + sum(rows.cells_per_draw() for g in groups for rows in g.values())
        step, batches = max(1, BATCH_CELLS // (4 * cells)), []
        for start in progress(range(0, self.reps, step), "Bootstrap"):
            size = min(step, self.reps - start)
            counts, *of_samples = (np.array([*islice(s, size)], dtype=float) for s in streams)
            projections = {
                problem: replace(problem.projection, moments=rows.weighted(counts))
                for problem, rows in resampler.rows.items()
            }
            shifts, drawn = {target: target for target in resampler.targets}, {}
            for sample, of_sample in zip(resampler.samples, of_samples, strict=True):
                for target, rows in sample.items():
                    shifts[target] = replace(target, moments=rows.weighted(of_sample))
                    drawn[target] = of_sample
            batches.append(resampler.solve(projections, shifts, size))
            if self.scheme == "pairs" or resampler.needs_refits:
                resampler.refit(batches[-1], projections, partial(_counts, counts, drawn))
        return [[np.vstack(draws)] for draws in zip(*batches, strict=True)]

    def deviations(self, samples: list[Floats], estimate: Floats | float) -> Floats:
        (draws,) = samples
        return (draws - draws.mean(axis=0)) / np.sqrt(len(draws) - 1)

    def risk(
        self, samples: list[Floats], plug_in: float, unseen: float, share: float
    ) -> tuple[Risk, float]:
        """Correct on the log scale, by the draws' median."""
        draws, se = samples[0][:, 0], float(np.linalg.norm(self.deviations(samples, plug_in)))
        median, pivot = float(np.median(draws)), plug_in * (plug_in - unseen)
        if min(plug_in, median, pivot) <= 0:
            return corrected(plug_in, min(plug_in - unseen, median), se, share), 1 / share
        scale = growth(plug_in, pivot / median)
        return corrected(plug_in, pivot / median, se * scale, share, draws / pivot), scale / share

    def with_intervals(
        self, coefficients: Coefficients, samples: list[Floats], fitted: Objective
    ) -> Coefficients:
        coefficients = replace(coefficients, interval=self.interval, draws=samples[0])
        if self.interval != "bca":
            return coefficients
        # BCa's acceleration comes from the jackknife's influence values.
        groups, jackknife = self.clusters, Jackknife()
        if self.block_length:
            groups = np.arange(fitted.problem.n) // self.block_length
        (left_out,) = jackknife.replicate(Resampler([Estimands(fitted, [])], groups))
        left_out = jackknife.solved(left_out, slice(len(coefficients.params)))
        values = np.vstack([(s.mean(axis=0) - s) * (1 - 1 / len(s)) for s in left_out])
        return replace(coefficients, influence_values=values)

    def describe(self, dependence: Dependence) -> str:
        scheme = "Bayesian" if self.scheme == "bayesian" else "pairs"
        if self.block_length:
            scheme = f"moving-block (length {self.block_length:,})"
        by = f" by {self.list_clusters(dependence)}" if dependence.n_groups else ""
        return f"{scheme} bootstrap{by}, {self.reps:,} draws, {INTERVALS[self.interval]} intervals"

    def notes(self, dependence: Dependence) -> list[str]:
        few = ["With under 100 draws, the intervals depend much on the seed."] * (self.reps < 100)
        return self.nearest_sandwich.notes(dependence) + few

    def warnings(self, dependence: Dependence) -> list[AnchorStatsWarning]:
        return self.nearest_sandwich.warnings(dependence)

    def _check(self, resampler: Resampler) -> None:
        for problem in resampler.estimands[0].problems:
            if self.block_length and 2 * self.block_length > problem.n:
                raise OptionError(
                    f"`block_length` is {self.block_length}, over half of the {problem.n:,} rows."
                )
            if problem.fixed_effects is None:
                continue
            factors = problem.fixed_effects.factors
            if not any(map(np.all, factors.split(whole_levels(problem, resampler.clusters)))):
                raise ResamplingError(
                    "With `absorb=`, the bootstrap must draw whole levels of "
                    f"{' or '.join(map(repr, problem.names.absorbed))}. Give such a column, or a "
                    "coarser one, as `groups`, or use the jackknife."
                )


def _counts(
    of_groups: Floats, of_samples: Mapping[TargetShift, Floats], draw: int
) -> tuple[Floats, dict[TargetShift, Floats]]:
    return of_groups[draw], {target: counts[draw] for target, counts in of_samples.items()}
