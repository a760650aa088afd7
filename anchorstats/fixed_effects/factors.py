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
# The solver's error is relative to its input, so a column that shrinks below this share of its size
# is solved again.
MUCH_SMALLER = 1e-3


@dataclass(frozen=True, eq=False)
class Factors:
    """Each row's level in each factor, and the numbers of levels. Some levels may have no rows.

    An array with a value for each level lists the first factor's levels, then the next one's.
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
        parts = self.split(by_level)
        total = parts[0][self.codes[0]]
        for part, codes in zip(parts[1:], self.codes[1:], strict=True):
            total = total + part[codes]
        return total

    def nested_in(self, groups: Ints) -> Bools:
        """Mark the levels that lie within one group."""
        nested = []
        for codes, size in zip(self.codes, self.sizes, strict=True):
            # Note any one group of each level, and count the level's rows that lie elsewhere.
            one_group = np.empty(size, dtype=np.int64)
            one_group[codes] = groups
            is_elsewhere = one_group[codes] != groups
            nested.append(np.bincount(codes, weights=is_elsewhere, minlength=size) == 0)
        return np.concatenate(nested)

    def rank(self, chosen: Bools) -> int:
        """Give the rank of some levels' dummies. For three or more factors it may be too high.

        The factors are taken from the largest down. Each is compared with every larger one, and
        loses as many dummies as the comparison that shows the most to be redundant.
        """
        chosen_by_factor = self.split(chosen)
        redundant = np.zeros(len(self), dtype=int)
        largest_first = np.argsort(self.sizes)[::-1]
        for larger, smaller in combinations(largest_first, 2):
            is_chosen = np.append(chosen_by_factor[larger], chosen_by_factor[smaller])
            count = self._count_redundant(larger, smaller, is_chosen)
            redundant[smaller] = max(redundant[smaller], count)
        return int(chosen.sum() - redundant.sum())

    def _count_redundant(self, first: int, second: int, chosen: Bools) -> int:
        """Count the redundant dummies among two factors' chosen levels.

        Each row links a level of one factor to a level of the other. In a connected group of
        levels, both factors' dummies have the same sum. So one is redundant, if all are chosen.
        """
        n_levels = self.sizes[first] + self.sizes[second]
        links = np.ones(len(self.codes[first]), dtype=bool)
        ends = (self.codes[first], self.codes[second] + self.sizes[first])
        graph = scipy.sparse.coo_array((links, ends), shape=(n_levels, n_levels))
        n_groups, groups = scipy.sparse.csgraph.connected_components(graph, directed=False)
        incomplete = np.unique(groups[~chosen])
        return n_groups - len(incomplete)

    def regress(
        self, values: Floats, weights: Floats | None, chosen: Bools, rounding: Floats | float = 0.0
    ) -> Floats:
        """Replace columns by their residuals on some levels' dummies, and give the coefficients.

        A column that is left with only rounding error becomes zero. `rounding` is the error that
        each column has already.
        """
        negligible = EXACT_FIT * _largest_values(values) + rounding
        coefficients = np.zeros((len(chosen), values.shape[1]))

        # The largest factor's means come out directly. With one factor, that is the whole answer.
        means = self.split(coefficients)[self.largest]
        self._take_out_means(values, weights, chosen, out=means)
        sizes = _largest_values(values)

        if len(self) > 1:
            unsolved = sizes > negligible
            while unsolved.any():
                residuals, step = self._solve(values[:, unsolved], weights, chosen)
                values[:, unsolved] = residuals
                coefficients[:, unsolved] += step
                sizes_before = sizes
                sizes = _largest_values(values)
                unsolved &= (sizes < MUCH_SMALLER * sizes_before) & (sizes > negligible)
        values[:, sizes <= negligible] = 0.0
        return coefficients

    def _take_out_means(
        self, values: Floats, weights: Floats | None, chosen: Bools, out: Floats
    ) -> None:
        """Subtract the means of the largest factor's chosen levels. `out`, all zeros, gets them."""
        codes = self.codes[self.largest]
        weighted = values.T if weights is None else values.T * weights
        add_by_code(out.T, codes, weighted)
        totals = np.bincount(codes, weights, minlength=len(out))
        # Dividing by infinity gives the levels that are not chosen a mean of zero.
        is_chosen = self.split(chosen)[self.largest]
        out /= np.where(is_chosen, totals, np.inf)[:, None]
        for column, means in zip(values.T, out.T, strict=True):
            column -= means[codes]

    def _solve(
        self, values: Floats, weights: Floats | None, chosen: Bools
    ) -> tuple[Floats, Floats]:
        """Give residuals and coefficients. The solver is told only of the levels that have rows."""
        present = self.totals() > 0
        terms = []
        by_factor = zip(self.codes, self.split(present), self.split(chosen), strict=True)
        for codes, has_rows, is_chosen in by_factor:
            renumbered = np.cumsum(has_rows) - 1
            terms.append(Dummies(renumbered[codes], is_chosen[has_rows]))
        residuals, found = regress_on_dummies(terms, values, weights)
        coefficients = np.zeros((len(present), values.shape[1]))
        coefficients[present] = found
        return residuals, coefficients


def _largest_values(values: Floats) -> Floats:
    return np.abs(values).max(axis=0, initial=0.0)
