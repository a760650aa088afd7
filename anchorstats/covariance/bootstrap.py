"""The bootstrap of rows, clusters or moving blocks, together with any target's sample."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any, Self

import numpy as np

from anchorstats.checks import check_choice, check_count
from anchorstats.covariance.estimator import Estimator, Refits
from anchorstats.covariance.hac import HAC, LONG
from anchorstats.covariance.jackknife import Jackknife
from anchorstats.covariance.resampling import ReplicateSets, Resampling
from anchorstats.covariance.sampling_error import Dependence
from anchorstats.covariance.sandwich import Sandwich
from anchorstats.errors import (
    AnchorStatsWarning,
    OptionError,
    SmallSampleWarning,
    warn,
)
from anchorstats.estimates.coefficients import Coefficients
from anchorstats.estimates.risk import Risk, corrected, growth
from anchorstats.numerics.arrays import Floats
from anchorstats.progress import progress

INTERVALS = {"percentile": "percentile", "bca": "BCa", "normal": "normal"}
# More draws than this would add no digit to an interval, and are surely a slip.
MOST_REPS = 1_000_000
# With fewer draws, an interval's limits are among the few most extreme.
FEW_REPS = 100
# R's numbers are floats, which hold every whole number below this, so a seed survives the trip.
SEED_LIMIT = 2**53


@dataclass(frozen=True)
class Bootstrap(Resampling):
    """The covariance of `reps` draws. From `seed`, every later question replays the same ones."""

    reps: int = 999
    seed: int = field(default=0, compare=False)
    block_length: int | None = None
    scheme: str = "pairs"
    interval: str = "percentile"

    name = "bootstrap"
    keywords = ("reps", "rng", "groups", "block_length", "scheme", "interval")

    @classmethod
    def parse(cls, options: Mapping[str, Any]) -> Self:
        given = {key: options[key] for key in options.keys() - {"rng", "groups"}}
        for key, least in (("reps", 2), ("block_length", 1)):
            if key in given:
                given[key] = check_count(key, given[key], least)
        try:
            seed = int(np.random.default_rng(options.get("rng")).integers(SEED_LIMIT))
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
        # Blocks of over half the rows are refused later, which needs no warning first.
        if self.block_length is not None and LONG * n < self.block_length <= n / 2:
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
        # Only the model's rows are in order of time.
        block_length = self.block_length if stream == 0 else None
        while True:
            if self.scheme == "bayesian":
                weights = rng.standard_exponential(size)
                yield weights / weights.mean()
                continue
            if block_length is None:
                drawn = rng.integers(size, size=size)
            else:
                n_blocks = math.ceil(size / block_length)
                starts = rng.integers(size - block_length + 1, size=n_blocks)
                blocks = starts[:, None] + np.arange(block_length)
                drawn = blocks.ravel()[:size]
            # The counts stay integers here, since `replicate` converts a whole batch at once.
            yield np.bincount(drawn, minlength=size)  # type: ignore[misc]

    def replicate(self, refits: Refits) -> list[ReplicateSets]:
        n = refits.estimators[0].nobs
        if self.block_length and 2 * self.block_length > n:
            raise OptionError(
                f"`block_length` is {self.block_length}, over half of the {n:,} rows."
            )
        refits.check_drawable()
        streams = [self.draw_counts(size, stream) for stream, size in enumerate(refits.sizes)]
        step = refits.batch_size(leaves_out=False)
        batches = []
        for start in progress(range(0, self.reps, step), "Bootstrap"):
            size = min(step, self.reps - start)
            counts = [np.array(list(islice(stream, size)), dtype=float) for stream in streams]
            batches.append(refits.counted(counts))
        # All samples are redrawn together, so there is one set of draws for each estimator.
        return [[np.vstack(draws)] for draws in zip(*batches, strict=True)]

    def deviations(self, replicates: ReplicateSets, estimate: Floats | float) -> Floats:
        (draws,) = replicates
        return (draws - draws.mean(axis=0)) / np.sqrt(len(draws) - 1)

    def risk(
        self, replicates: ReplicateSets, plug_in: float, *, unseen_bias: float, kept_share: float
    ) -> tuple[Risk, float]:
        """Correct on the log scale: the truth is to the estimate as that is to the median draw."""
        draws = replicates[0][:, 0]
        se = float(np.linalg.norm(self.deviations(replicates, plug_in)))
        median = float(np.median(draws))
        pivot = plug_in * (plug_in - unseen_bias)
        if min(plug_in, median, pivot) <= 0:
            value = min(plug_in - unseen_bias, median)
            return corrected(plug_in, value, se, kept_share), 1 / kept_share
        value = pivot / median
        scale = growth(plug_in, value)
        risk = corrected(plug_in, value, se * scale, kept_share, reciprocals=draws / pivot)
        return risk, scale / kept_share

    def with_intervals(
        self, coefficients: Coefficients, replicates: ReplicateSets, estimator: Estimator
    ) -> Coefficients:
        coefficients = replace(coefficients, interval=self.interval, draws=replicates[0])
        if self.interval != "bca":
            return coefficients
        # BCa's acceleration comes from the jackknife's influence values.
        groups = self.clusters
        if self.block_length:
            groups = np.arange(estimator.nobs) // self.block_length
        jackknife = Jackknife()
        (left_out,) = jackknife.replicate(estimator.refits([estimator], groups))
        left_out = jackknife.solved([sample[:, : len(estimator.params)] for sample in left_out])
        values = [(sample.mean(axis=0) - sample) * (1 - 1 / len(sample)) for sample in left_out]
        return replace(coefficients, influence_values=np.vstack(values))

    def describe(self, dependence: Dependence) -> str:
        scheme = "Bayesian" if self.scheme == "bayesian" else "pairs"
        if self.block_length:
            scheme = f"moving-block (length {self.block_length:,})"
        by = f" by {self.list_clusters(dependence)}" if dependence.n_groups else ""
        return f"{scheme} bootstrap{by}, {self.reps:,} draws, {INTERVALS[self.interval]} intervals"

    def notes(self, dependence: Dependence) -> list[str]:
        notes = self.nearest_sandwich.notes(dependence)
        if self.reps < FEW_REPS:
            notes.append(f"With under {FEW_REPS} draws, the intervals depend much on the seed.")
        return notes

    def warnings(self, dependence: Dependence) -> list[AnchorStatsWarning]:
        return self.nearest_sandwich.warnings(dependence)
