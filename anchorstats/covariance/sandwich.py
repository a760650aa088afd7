"""The covariance of the means of per-row scores: the one thing in which sandwiches differ.

Each is a sum of outer products: of the rows themselves, or of some sums over groups of rows.
"""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from anchorstats.covariance.base import Covariance, Dependence
from anchorstats.linear.inference.delta_method import Autocovariances, DeltaMethod, ScoreCovariance
from anchorstats.linear.inference.nesting import nesting_job
from anchorstats.linear.influence import Estimands, RowProducts, score_function
from anchorstats.linear.problem import Problem
from anchorstats.numerics.arrays import Floats, Ints, add_by_code
from anchorstats.numerics.keys import KeyedSums
from anchorstats.numerics.rows import Job, Rows, Source

# So many estimands share one reading of a chunk. More would only hold more sums in memory.
BATCH = 16


class Tally(NamedTuple):
    """What a partition adds, by the terms' names: their rowwise products, and sums by group."""

    n: int
    rowwise: dict[Any, Floats]
    groupings: list[dict[Any, KeyedSums]]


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
        """Give those of the periods' sums, if the estimator needs them to check its options."""
        return None

    @property
    def time_order(self) -> str:
        """What puts the rows in order of time, for a description."""
        return f"by {self.row_keys.names[0]}" if self.row_keys.names else "in the order of the rows"

    def count_parameters(self, fitted: Problem) -> int:
        """Give the k of the small-sample correction."""
        return fitted.n_parameters

    def infer(self, estimands: Sequence[Estimands]) -> list[DeltaMethod]:
        problems, fitted = estimands[0].problems, estimands[0].fitted
        k = 0 if fitted is None else self.count_parameters(fitted.problem)
        batches = [estimands[start : start + BATCH] for start in range(0, len(estimands), BATCH)]
        sources = [problem.source for problem in problems]
        jobs = [
            replace(self.job(sources, score_function(batch), k), repeats=len(batch))
            for batch in batches
        ]
        labelled = problems if self.row_keys.names else []
        found = problems[0].source.run([*jobs, *map(nesting_job, labelled)])
        surveys = zip(labelled, found[len(jobs) :], strict=True)
        nesting = {problem: survey.with_lone(problem) for problem, survey in surveys}
        return [
            DeltaMethod(member, covariances.named(position), nesting)
            for batch, covariances in zip(batches, found, strict=False)
            for position, member in enumerate(batch)
        ]

    def job(self, sources: Sequence[Source], score: Callable[..., RowProducts], k: int) -> Job:
        """Plan the pass that gives the `ScoreCovariance` of the terms that `score` yields."""
        return Job(
            tuple(sources), partial(self._tally, score), partial(self._finish, k), self.is_additive
        )

    def _tally(self, score: Callable[..., RowProducts], *partitions: Rows) -> Tally:
        keys = self.groupings(partitions[0])
        codes = [pd.factorize(key) for key in keys]
        rowwise: dict[Any, Any] = defaultdict(float)
        groupings: list[dict[Any, KeyedSums]] = [{} for _ in keys]
        by_stratum = defaultdict(list)
        for span, name, (left, right, strata) in score(partitions):
            rowwise[name] += _product(left, right)
            if not keys:
                continue
            terms = left if right is None else np.vstack([left, right])
            if strata is not None:
                by_stratum[name].append((strata, terms))
                continue
            for sums, (code, distinct) in zip(groupings, codes, strict=True):
                if name not in sums:
                    sums[name] = KeyedSums(distinct, np.zeros((len(terms), len(distinct))))
                add_by_code(sums[name].sums, code[span], terms)
        for name, chunks in by_stratum.items():
            strata, terms = map(np.hstack, zip(*chunks, strict=True))
            for sums, key in zip(groupings, keys, strict=True):
                sums[name] = KeyedSums.of(self.stratified(key, strata), terms)
        return Tally(len(partitions[0]), dict(rowwise), groupings)

    def _finish(self, k: int, tally: Tally) -> ScoreCovariance:
        n, rowwise, groupings = tally
        sizes = [len(sums[0].keys) for sums in groupings]
        products = [
            {name: self._grouped(keyed, not rowwise[name].ndim) for name, keyed in sums.items()}
            for sums in groupings
        ]
        ways = [
            {name: scale / n**2 * product for name, product in way.items()}
            for way, scale in zip(products or [rowwise], self.scales(n, k, sizes), strict=True)
        ]
        return ScoreCovariance(
            chosen={name: sum(way[name] for way in ways) for name in rowwise},
            independent={name: product / (n * (n - k)) for name, product in rowwise.items()},
            one_way=ways[:-1],
            dependence=self.dependence(sizes),
            serial={
                name: self.autocovariances(keyed)
                for sums in groupings[:1]
                for name, keyed in sums.items()
                if rowwise[name].ndim
            },
        )

    def _grouped(self, keyed: KeyedSums, is_trace: bool) -> Any:
        return sum(_product(*(np.split(s, 2) if is_trace else [s])) for s in self.sums(keyed))


def _product(left: Floats, right: Floats | None = None) -> Any:
    return left @ left.T if right is None else np.einsum("ij,ij->", left, right)


def pair_keys(first: Ints, second: Ints) -> Ints:
    """Give each pair of ids an id. Fibonacci hashing keeps ids under 2³¹ from colliding."""
    return first * np.int64(-0x61C8864680B583EB) + second
