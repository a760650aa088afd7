"""Factors as codes, and least squares on all their dummies at once."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import scipy

from anchorstats.fixed_effects.lsmr import Dummies, regress_on_dummies
from anchorstats.numerics.arrays import Bools, Floats, Ints, add_by_code

# The dummies fit a column exactly if they leave under this share of it. The solver's own tolerance
# is a hundredth of that.
EXACT_FIT = 1e-11
# The solver's error is relative to its input, so a column that shrinks below this share goes again.
MUCH_SMALLER = 1e-3


@dataclass(frozen=True, eq=False)
class Factors:
    """Each row's level in each factor, and the numbers of levels. Some levels may have no rows.

    Whatever is given for each level lists the first factor's levels, and then the next one's.
    """

    codes: tuple[Ints, ...]
    sizes: tuple[int, ...]

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def largest(self) -> int:
        """The position of the factor with the most levels."""
        return int(np.argmax(self.sizes))

    def take(self, rows: Ints | Bools) -> "Factors":
        return replace(self, codes=tuple(codes[rows] for codes in self.codes))

    def split(self, by_level: np.ndarray) -> list[np.ndarray]:
        """Give each factor's part of some values for all levels."""
        return np.split(by_level, np.cumsum(self.sizes)[:-1])

    def totals(self, values: Floats | None = None) -> Floats:
        """Sum the rows' values, or count the rows, for each level."""
        pairs = zip(self.codes, self.sizes, strict=True)
        return np.concatenate([np.bincount(codes, values, size) for codes, size in pairs])

    def sum_of(self, by_level: Floats) -> Floats:
        """Add up the values of each row's levels."""
        first, *others = map(lambda part, codes: part[codes], self.split(by_level), self.codes)
        return sum(others, first)

    def nested_in(self, groups: Ints) -> Bools:
        """Mark the levels that lie within one group."""
        nested = []
        for codes, size in zip(self.codes, self.sizes, strict=True):
            one_group = np.empty(size, dtype=np.int64)
            one_group[codes] = groups
            nested.append(np.bincount(codes, one_group[codes] != groups, size) == 0)
        return np.concatenate(nested)

    def rank(self, chosen: Bools) -> int:
        """Give the rank of some levels' dummies. For three or more factors it may be too high.

        Each connected group of two factors' levels makes one dummy redundant. A factor counts
        those that it forms with whichever earlier factor gives the most.
        """
        redundant, parts = np.zeros(len(self), dtype=int), self.split(chosen)
        for i, j in combinations(np.argsort(self.sizes)[::-1], 2):
            size, edges = self.sizes[i] + self.sizes[j], np.ones(len(self.codes[i]), dtype=bool)
            ends = self.codes[i], self.codes[j] + self.sizes[i]
            graph = scipy.sparse.coo_array((edges, ends), shape=(size, size))
            count, groups = scipy.sparse.csgraph.connected_components(graph, directed=False)
            incomplete = np.unique(groups[~np.append(parts[i], parts[j])])
            redundant[j] = max(redundant[j], count - len(incomplete))
        return int(chosen.sum() - redundant.sum())

    def regress(
        self, values: Floats, weights: Floats | None, chosen: Bools, rounding: Floats | float = 0.0
    ) -> Floats:
        """Replace columns by their residuals on some levels' dummies, and give the coefficients.

        A column that is left with only rounding error becomes zero. `rounding` is the error that
        each column has already.
        """
        negligible = EXACT_FIT * np.abs(values).max(axis=0, initial=0.0) + rounding
        coefficients = np.zeros((len(chosen), values.shape[1]))
        own, codes = self.split(coefficients)[self.largest], self.codes[self.largest]
        totals = np.bincount(codes, weights, len(own))
        add_by_code(own.T, codes, values.T if weights is None else values.T * weights)
        own /= np.where(self.split(chosen)[self.largest], totals, np.inf)[:, None]
        for column, means in zip(values.T, own.T, strict=True):
            column -= means[codes]
        after = np.abs(values).max(axis=0, initial=0.0)
        again = (after > negligible) & (len(self) > 1)
        while again.any():
            values[:, again], step = self._solve(values[:, again], weights, chosen)
            coefficients[:, again] += step
            last, after = after, np.abs(values).max(axis=0)
            again &= (after < MUCH_SMALLER * last) & (after > negligible)
        values[:, after <= negligible] = 0.0
        return coefficients

    def _solve(
        self, values: Floats, weights: Floats | None, chosen: Bools
    ) -> tuple[Floats, Floats]:
        """Give residuals and coefficients. The solver is told only of the levels that have rows."""
        present = self.totals() > 0
        terms = [
            Dummies((np.cumsum(has_rows) - 1)[codes], own[has_rows])
            for codes, has_rows, own in zip(
                self.codes, self.split(present), self.split(chosen), strict=True
            )
        ]
        coefficients = np.zeros((len(present), values.shape[1]))
        residuals, coefficients[present] = regress_on_dummies(terms, values, weights)
        return residuals, coefficients
