"""Combines the groups' held-out errors into one score for each point of a grid."""

from dataclasses import dataclass

import numpy as np
import scipy

from anchorstats.checks import is_number
from anchorstats.errors import OptionError
from anchorstats.numerics.arrays import Floats

# A relative difference that is only rounding in a sum over rows.
NO_DIFFERENCE = 1e-12
# So many resamples of the groups give a standard error to within about 5%.
PAIRED_DRAWS = 200


@dataclass(frozen=True)
class Score:
    """A quantile of the groups' errors, or their mean if that is None.

    The methods take errors with a row for each group and a column for each point.
    """

    quantile: float | None
    description: str

    @classmethod
    def parse(cls, score: str | float) -> "Score":
        if isinstance(score, str) and score == "mean":
            return cls(None, "Mean")
        if isinstance(score, str) and score == "max":
            return cls(1.0, "Maximum")
        if is_number(score) and 0 <= float(score) <= 1:
            return cls(float(score), f"{score:g} quantile")
        raise OptionError(
            f"`score` must be 'mean', 'max' or a quantile from 0 to 1, not {score!r}."
        )

    def with_errors(self, errors: Floats) -> tuple[Floats, Floats]:
        """Give each point's score, and its standard error over the groups."""
        count = len(errors)
        if self.quantile is None:
            return errors.mean(axis=0), errors.std(axis=0, ddof=1) / np.sqrt(count)
        # The exact bootstrap of the nearest order statistic needs no random numbers: the chance
        # that it is at most the i-th smallest error is a beta probability.
        rank = round(self.quantile * (count - 1)) + 1
        at_most = scipy.special.betainc(rank, count - rank + 1, np.arange(count + 1) / count)
        chances = np.diff(at_most)
        ordered = np.sort(errors, axis=0)
        deviations = ordered - chances @ ordered
        return np.quantile(errors, self.quantile, axis=0), np.sqrt(chances @ deviations**2)

    def paired_errors(self, errors: Floats, best: int) -> Floats:
        """Give the standard error of each score less the best, where the groups' levels cancel."""
        if self.quantile is None:
            _, se = self.with_errors(errors - errors[:, [best]])
            return se
        count = len(errors)
        draws = np.random.default_rng(0).integers(count, size=(PAIRED_DRAWS, count))
        scores = np.array([np.quantile(errors[draw], self.quantile, axis=0) for draw in draws])
        return (scores - scores[:, [best]]).std(axis=0, ddof=1)
