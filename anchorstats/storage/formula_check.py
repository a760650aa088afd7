"""A few stored predictions, which show whether a loaded formula still means what it did."""

import numpy as np
import pandas as pd

from anchorstats.data.new_rows import read_part
from anchorstats.data.schema import Schema
from anchorstats.errors import AnchorStatsError, SavedFileError
from anchorstats.numerics.arrays import Floats

# Another processor, or another version of a library, may move the last digits of a prediction.
RELATIVE_TOLERANCE = 1e-8
# A value that is zero but for rounding has no digits to compare. It may move by this share of the
# largest value.
ZERO_TOLERANCE = 1e-12


def sample_predictions(schema: Schema, params: Floats) -> Floats | None:
    """Give each term's part in a few predictions, or None if the formula cannot make any."""
    if not schema.sample:
        return None
    try:
        regressors = read_part(schema.regressors, pd.DataFrame(schema.sample)).matrix
    except AnchorStatsError:
        return None
    return regressors * params


def check_formula(schema: Schema, params: Floats, stored: Floats) -> None:
    """Refuse a formula that does not give the `stored` sample predictions."""
    now = sample_predictions(schema, params)
    if now is None or not _agree(now, stored):
        raise SavedFileError(
            f"The formula {schema.formula!r} no longer predicts what it did when it was saved. "
            "A function in it, from `context=` or from a library, has changed."
        )


def _agree(now: Floats, stored: Floats) -> bool:
    if now.shape != stored.shape:
        return False
    largest = np.abs(np.nan_to_num(stored)).max()
    slack = ZERO_TOLERANCE * largest
    return np.allclose(now, stored, rtol=RELATIVE_TOLERANCE, atol=slack, equal_nan=True)
