"""What a fit's record keeps for `adapt`: a prior from the training sites, and the adapting done."""

from dataclasses import dataclass

from anchorstats.estimates.coefficients import Coefficients
from anchorstats.numerics.arrays import Floats, Ints
from anchorstats.numerics.rows import Rows


@dataclass(frozen=True, eq=False)
class TaughtPrior:
    """The weights on the grid of prior variances, from `n_used` of a column's `n_groups`."""

    weights: Floats
    column: str
    n_groups: int
    n_used: int


@dataclass(frozen=True, eq=False)
class Labelled:
    """A new site's rows. Their outcome is less the original fit's absorbed effects.

    `labels` and `values` hash each row's label and its numbers, to tell if it is given again.
    """

    rows: Rows
    labels: Ints
    values: Ints


@dataclass(frozen=True, eq=False)
class Adaptation:
    """How `n_rows` of a new site moved a fit from the coefficients `before`.

    `level` is the change in the linear predictor at those rows' mean, and `slopes` the size of the
    rest of the change: its standard deviation over rows like the training rows. `noise` is the new
    site's variance. `labelled` is None once the rows are removed. With absorbed effects,
    `effects_before` are the original ones, and `new_factor` has the new site as its last level.
    """

    before: Coefficients
    n_rows: int
    level: float
    slopes: float
    noise: float
    labelled: Labelled | None
    dropped: dict[str, int]
    effects_before: Floats | None = None
    new_factor: int | None = None
