"""The covariance of the means of per-row scores: the one thing in which sandwiches differ.

Each is a sum of outer products: of the rows themselves, or of some sums over groups of rows.
"""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from anchorstats.covariance.base import Covariance
from anchorstats.covariance.estimator import Estimator, Reader, Scorer, Scores, take_rows
from anchorstats.covariance.sampling_error import (
    Autocovariances,
    Dependence,
    Meat,
    SamplingError,
    ScoreCovariance,
)
from anchorstats.fixed_effects.demeaning import FixedEffects
from anchorstats.numerics.arrays import Floats, Ints, add_by_code
from anchorstats.numerics.keys import KeyedSums
from anchorstats.numerics.rows import Job, Rows, Source, run

# So many estimators share one reading of a chunk. More would only hold more sums in memory.
BATCH = 16
# 2⁶⁴ over the golden ratio, as a signed integer. Its multiples are spread as evenly as can be.
GOLDEN = np.int64(-0x61C8864680B583EB)
# A product is named by the number that its trace is added under, and its position there.
ProductName = tuple[int, int]


class Grouped(NamedTuple):
    """Sums by group of the scores, and of the left and right terms of each product."""

    scores: KeyedSums
    products: dict[ProductName, KeyedSums]


class Tally(NamedTuple):
    """What a partition adds: its rows' own products, and sums for each way of grouping them."""

    n: int
    squares: Floats
    traces: dict[int, float]
    groupings: list[Grouped]


@dataclass(frozen=True)
class Sandwich(Covariance):
    """A covariance that is a weighted sum of products of the scores' sums."""

    def groupings(self, rows: Rows) -> list[Ints]:
        """Give each row's key under each way of grouping. With none, the rows stand alone."""
        return []

    def stratified(self, keys: Ints, strata: Ints) -> Ints:
        """Give keys under which only rows in the same stratum are multiplied."""
        return pair_keys(keys, strata)

    def sums(self, keyed: KeyedSums) -> Iterator[Floats]:
        """Yield the sums whose products are added up, one in each column."""
        yield keyed.sums

    @abstractmethod
    def scales(self, n: int, k: int, sizes: list[int]) -> list[float]:
        """Give each grouping's factor, for n rows, k parameters and so many groups."""

    def dependence(self, sizes: list[int]) -> Dependence:
        """Say what follows from there being so many groups."""
        return Dependence()

    def autocovariances(self, keyed: KeyedSums) -> Autocovariances | None:
        """Give those of the periods' sums, if the sandwich needs them to check its options."""
        return None

    def uncounted(self, effects: FixedEffects | None) -> int:
        """Say how many fixed effects do not count among the k of the small-sample factor."""
        return 0

    @property
    def nearest_sandwich(self) -> Self:
        return self

    @property
    def time_order(self) -> str:
        """What puts the rows in order of time, for a description."""
        names = self.row_keys.names
        return f"by {names[0]}" if names else "in the order of the rows"

    def cluster_jobs(self, estimator: Estimator) -> list[Job]:
        """Plan the work that finds how a model's columns lie in the clusters."""
        return estimator.survey_jobs()

    def estimate(self, estimators: Sequence[Estimator]) -> list[SamplingError]:
        first = estimators[0]
        k = first.n_parameters - self.uncounted(first.fixed_effects)
        reader = first.reader()
        scorers = [estimator.scorer() for estimator in estimators]
        jobs = [
            self._job(first.sources, reader, scorers[start : start + BATCH], k)
            for start in range(0, len(scorers), BATCH)
        ]
        is_clustered = self.keyed_by == "groups"
        survey_jobs = self.cluster_jobs(first) if is_clustered else []

        results = first.sources[0].run([*jobs, *survey_jobs])
        covariances = [scores for batch in results[: len(jobs)] for scores in batch]
        survey = first.survey(results[len(jobs) :]) if is_clustered else None
        pairs = zip(estimators, covariances, strict=True)
        return [SamplingError(estimator, scores, survey) for estimator, scores in pairs]

    def covariance_of(
        self, source: Source, scorer: Scorer, *, n_parameters: int = 0, n_scores: int = 0
    ) -> ScoreCovariance:
        """Give the covariance of the means of any scores of `Rows`, as a test needs.

        If the scores are many, `n_scores` keeps their chunks small.
        """
        return run(self._job([source], take_rows, [scorer], n_parameters, n_scores))[0]

    def _job(
        self,
        sources: Sequence[Source],
        reader: Reader,
        scorers: Sequence[Scorer],
        k: int,
        n_scores: int = 0,
    ) -> Job:
        return Job(
            sources=tuple(sources),
            scan=partial(self._tally, reader, scorers, n_scores),
            finish=partial(self._finish, k),
            splits=self.is_additive,
            repeats=len(scorers),
        )

    def _tally(
        self, reader: Reader, scorers: Sequence[Scorer], n_scores: int, *partitions: Rows
    ) -> list[Tally | None]:
        rows = partitions[0]
        ways = [_Way(keys, *pd.factorize(keys)) for keys in self.groupings(rows)]
        counters = [_Counter(ways) for _ in scorers]
        for span in rows.spans(n_scores):
            chunk = reader(partitions, span)
            for scorer, counter in zip(scorers, counters, strict=True):
                counter.add(span, scorer(chunk))
        return [counter.tally(len(rows), self) for counter in counters]

    def _finish(self, k: int, tallies: list[Tally]) -> list[ScoreCovariance]:
        return [self._covariance(k, tally) for tally in tallies]

    def _covariance(self, k: int, tally: Tally) -> ScoreCovariance:
        n = tally.n
        sizes = [len(grouped.scores.keys) for grouped in tally.groupings]
        by_row = Meat(tally.squares, tally.traces)
        products = [self._products(grouped) for grouped in tally.groupings] or [by_row]
        scales = [scale / n**2 for scale in self.scales(n, k, sizes)]
        # Two ways of clustering come with their intersection, which is last.
        one_way = [_weighted_sum([products[i]], [scales[i]]) for i in range(len(products) - 1)]
        return ScoreCovariance(
            chosen=_weighted_sum(products, scales),
            independent=_weighted_sum([by_row], [1 / (n * (n - k))]),
            one_way=one_way,
            dependence=self.dependence(sizes),
            serial=self.autocovariances(tally.groupings[0].scores) if tally.groupings else None,
        )

    def _products(self, grouped: Grouped) -> Meat:
        size = len(grouped.scores.sums)
        cov = np.zeros((size, size))
        for sums in self.sums(grouped.scores):
            cov += sums @ sums.T
        traces: dict[int, float] = defaultdict(float)
        for (number, _), keyed in grouped.products.items():
            for sums in self.sums(keyed):
                traces[number] += _trace(*np.split(sums, 2))
        return Meat(cov, traces)


class _Way(NamedTuple):
    """One way of grouping a partition: each row's key, and its position among the distinct keys."""

    keys: Ints
    codes: Ints
    distinct: Ints


class _Counter:
    """Adds up one estimator's scores over the chunks of a partition."""

    def __init__(self, ways: Sequence[_Way]) -> None:
        self.ways = ways
        self.squares = np.zeros(())
        self.traces: dict[int, float] = defaultdict(float)
        # For each way, the sums of each product's terms, and of the scores under the name None.
        self.sums: list[dict[ProductName | None, KeyedSums]] = [{} for _ in ways]
        # A stratified product's groups are known only once all its strata have been seen.
        self.stratified: dict[ProductName, list[tuple[Ints, Floats]]] = defaultdict(list)

    def add(self, span: slice, scores: Scores) -> None:
        self.squares = self.squares + scores.values @ scores.values.T
        self._add_by_group(None, span, scores.values)
        for number, products in scores.traces.items():
            for position, (left, right, strata) in enumerate(products):
                self.traces[number] += _trace(left, right)
                if not self.ways:
                    continue
                terms = np.vstack([left, right])
                if strata is None:
                    self._add_by_group((number, position), span, terms)
                else:
                    self.stratified[number, position].append((strata, terms))

    def _add_by_group(self, name: ProductName | None, span: slice, terms: Floats) -> None:
        for way, sums in zip(self.ways, self.sums, strict=True):
            if name not in sums:
                sums[name] = KeyedSums(way.distinct, np.zeros((len(terms), len(way.distinct))))
            add_by_code(sums[name].sums, way.codes[span], terms)

    def tally(self, n: int, sandwich: Sandwich) -> Tally | None:
        """Give the sums, or None for a partition that has no rows."""
        if not n:
            return None
        groupings = []
        for way, sums in zip(self.ways, self.sums, strict=True):
            products = {name: keyed for name, keyed in sums.items() if name is not None}
            for name, chunks in self.stratified.items():
                strata = np.hstack([chunk[0] for chunk in chunks])
                terms = np.hstack([chunk[1] for chunk in chunks])
                products[name] = KeyedSums.of(sandwich.stratified(way.keys, strata), terms)
            groupings.append(Grouped(sums[None], products))
        return Tally(n, self.squares, dict(self.traces), groupings)


def _trace(left: Floats, right: Floats) -> float:
    return float(np.einsum("ij,ij->", left, right))


def _weighted_sum(meats: Sequence[Meat], weights: Sequence[float]) -> Meat:
    cov = np.zeros(meats[0].cov.shape)
    traces = dict.fromkeys(meats[0].traces, 0.0)
    for meat, weight in zip(meats, weights, strict=True):
        cov += weight * meat.cov
        for number in traces:
            traces[number] += weight * meat.traces[number]
    return Meat(cov, traces)


def pair_keys(first: Ints, second: Ints) -> Ints:
    """Give each pair of ids an id. Ids under 2³¹ cannot collide."""
    return first * GOLDEN + second
