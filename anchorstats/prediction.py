"""Predictions, and intervals for their means."""

from typing import Any

import numpy as np
import pandas as pd

from anchorstats.core.rows import Floats
from anchorstats.data import columns
from anchorstats.data.design import Table
from anchorstats.data.new_rows import as_named_frame, read_part
from anchorstats.data.schema import Columns, Schema
from anchorstats.errors import DataError, OptionError
from anchorstats.inference.coefficients import Coefficients


def new_regressors(schema: Schema, data: Any, transform: bool) -> tuple[Floats, pd.DataFrame, bool]:
    """Encode new rows. Give the matrix, the rows as a frame, and whether they had labels."""
    described = schema.regressors
    if not transform:
        described = Columns.plain(list(described.names), described.labelled, described.named)
    frame = as_named_frame(described, data, "exog", by_position=described.encoder is None)
    labelled = isinstance(data, pd.Series | pd.DataFrame) or columns.is_table(data)
    return read_part(described, frame).matrix, frame, labelled


def level_effects(schema: Schema, effects: Floats, frame: pd.DataFrame, given: Any) -> Floats:
    """Look up each new row's fixed effect, which is NaN where its level is missing."""
    assert schema.absorb is not None
    name = schema.absorb.name
    if given is None and not columns.has_column(frame, name):
        raise DataError(
            f"The model absorbs {name!r}, so a prediction needs each row's level. Add that "
            "column, or pass the levels as `absorb=`."
        )
    _, series = Table(len(frame), frame.index, frame).column(
        name if given is None else given, "absorb"
    )
    codes = columns.recode(name, *columns.factorize(series), schema.absorbed_levels)
    return np.append(effects, np.nan)[codes]


class Prediction:
    """Predictions of the population predictor, with their sampling error.

    Attributes
    ----------
    predicted_mean, se_mean : array
        Also under statsmodels' newer names, `predicted` and `se`.

    Examples
    --------
    >>> res.get_prediction(data.head(1)).summary_frame().columns.tolist()
    ['mean', 'mean_se', 'mean_ci_lower', 'mean_ci_upper']
    """

    def __init__(self, coefficients: Coefficients, matrix: Floats, index: pd.Index) -> None:
        self._coefficients, self._matrix, self.row_labels = coefficients, np.array(matrix), index
        self.predicted_mean = self.predicted = matrix @ coefficients.params
        self.se_mean = self.se = coefficients.se(matrix)

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> Floats:
        """Return the two limits for each row."""
        if obs:
            raise OptionError(
                "There are intervals for the mean only: the spread of a new observation depends "
                "on the shift. See `worst_case_risk`."
            )
        complete = ~np.isnan(self.predicted_mean)
        limits = np.full((len(complete), 2), np.nan)
        limits[complete] = self._coefficients.limits(alpha, self._matrix[complete])
        return limits

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the predictions, their errors and their limits as a table."""
        values = np.column_stack([self.predicted_mean, self.se_mean, self.conf_int(alpha=alpha)])
        names = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]
        return pd.DataFrame(values, index=self.row_labels, columns=names)
