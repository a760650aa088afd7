"""Functions of a symmetric matrix's eigenvalues, and their derivatives."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from anchorstats.numerics.arrays import Floats

# Eigenvalues that differ by under this share of the largest count as equal.
TIE = 1e-10


def divided_differences(values: Floats, images: Floats, slopes: Floats) -> Floats:
    """Give (f(a) - f(b)) / (a - b) for each pair of values, or the slope of f where they tie."""
    gaps = values[:, None] - values
    is_tied = np.abs(gaps) <= TIE * np.abs(values).max(initial=0.0)
    quotients = (images[:, None] - images) / np.where(is_tied, 1.0, gaps)
    return np.where(is_tied, (slopes[:, None] + slopes) / 2, quotients)


@dataclass(frozen=True)
class PositiveRoot:
    """The symmetric square root of a matrix whose negative eigenvalues are set to zero."""

    values: Floats
    vectors: Floats

    @classmethod
    def of(cls, matrix: Floats) -> "PositiveRoot":
        return cls(*np.linalg.eigh(matrix))

    @cached_property
    def roots(self) -> Floats:
        is_positive = self.values > TIE * np.abs(self.values).max(initial=0.0)
        return np.sqrt(np.where(is_positive, self.values, 0.0))

    @property
    def matrix(self) -> Floats:
        return self.vectors * self.roots @ self.vectors.T

    def pull_back(self, gradient: Floats) -> Floats:
        """Turn a number's gradient in the root into its gradient in the matrix."""
        slopes = 0.5 / np.where(self.roots > 0, self.roots, np.inf)
        differences = divided_differences(self.values, self.roots, slopes)
        along_axes = self.vectors.T @ gradient @ self.vectors
        return self.vectors @ (differences * along_axes) @ self.vectors.T
