"""Predictions, and intervals for their means."""

import numpy as np
import pandas as pd

from anchorstats.checks import check_flag
from anchorstats.data import absorbed, columns
from anchorstats.data.families import GAUSSIAN, parse_family
from anchorstats.data.new_rows import as_named_frame, read_offset, read_part
from anchorstats.data.schema import Columns, Schema
from anchorstats.errors import OptionError
from anchorstats.estimates.risk import Risk
from anchorstats.fitting.cautions import about_risk, warn_of
from anchorstats.fitting.record import FitRecord
from anchorstats.fixed_effects.demeaning import check_identified
from anchorstats.glm.families import FAMILIES
from anchorstats.numerics.arrays import Floats
from anchorstats.pickling import Call, pickled_as


def new_regressors(schema: Schema, data: object, transform: bool) -> tuple[Floats, pd.DataFrame]:
    """Encode new rows. Give the matrix, and the rows as a frame."""
    described = schema.regressors
    if not transform:
        described = Columns.plain(list(described.names), described.labelled, described.named)
    frame = as_named_frame(described, data, "exog", by_position=described.encoder is None)
    return read_part(described, frame, lost=schema.losses.levels).matrix, frame


def new_offset(schema: Schema, frame: pd.DataFrame, offset: object, exposure: object) -> Floats:
    """Give what new rows add to the linear predictor beside their regressors."""
    parse_family(schema.family, exposure=exposure)
    if offset is not None and schema.offset is None and schema.exposure is not None:
        raise OptionError("The model has an `exposure` and no `offset`. Give the `exposure`.")
    if exposure is not None and schema.exposure is None and schema.offset is not None:
        raise OptionError("The model has an `offset` and no `exposure`. Give the `offset`.")
    total = read_offset(schema, frame, offset, exposure)
    return np.zeros(len(frame)) if total is None else total


def predict(
    record: FitRecord,
    data: object,
    transform: bool,
    levels: object,
    *,
    which: str = "mean",
    offset: object = None,
    exposure: object = None,
) -> pd.Series | Floats:
    """Predict new rows, with their fixed effects. The result has labels if the rows had."""
    schema = record.schema
    matrix, frame = new_regressors(schema, data, transform)
    values = matrix @ record.coefficients.params + new_offset(schema, frame, offset, exposure)
    if record.effects is not None:
        complete, factors = absorbed.as_trained(schema, frame, levels)
        check_identified(factors, record.null_vector, schema.absorbed_names)
        values[complete] += factors.sum_of(record.effects)
        values[~complete] = np.nan
    if which == "mean" and not schema.is_linear:
        values = FAMILIES[schema.family].mean(values)
    labelled = isinstance(data, pd.Series) or columns.is_table(data)
    return pd.Series(values, index=frame.index) if labelled else values


class Prediction:
    """Predictions of the population predictor, with their sampling error.

    Parameters
    ----------
    record, matrix, index, offset, family, which
        What `AnchorResults.get_prediction` supplies.

    Attributes
    ----------
    predicted_mean, se_mean : ndarray
        Also under statsmodels' newer names, `predicted` and `se`.

    Examples
    --------
    >>> from anchorstats import AnchorRegression
    >>> from statsmodels.datasets import randhie
    >>> data = randhie.load_pandas().data
    >>> formula = "np.log1p(mdvis) ~ idp + hlthp | disea"
    >>> res = AnchorRegression.from_formula(formula, data).fit(lam=5)
    >>> res.get_prediction(data.head(1)).se_mean.round(3)
    array([0.017])
    """

    def __init__(
        self,
        record: FitRecord,
        matrix: Floats,
        index: pd.Index,
        offset: Floats | float = 0.0,
        family: str = GAUSSIAN,
        which: str = "mean",
    ) -> None:
        coefficients = record.coefficients
        self._coefficients = coefficients
        self._risk = record.risk
        if record.adaptation is not None:
            noise = record.adaptation.noise
            self._risk = Risk(noise, se=np.nan, plug_in=noise)
        self._matrix = np.array(matrix)
        self.row_labels = index
        self._offset = np.full(len(matrix), offset)
        self._family = family
        self._which = which
        predicted = matrix @ coefficients.params + offset
        se = coefficients.se(matrix)
        if self._is_through_link:
            se = se * FAMILIES[family].mean_slope(predicted)
            predicted = FAMILIES[family].mean(predicted)
        self.predicted_mean = self.predicted = predicted
        self.se_mean = self.se = se

    @property
    def _is_through_link(self) -> bool:
        return self._family != GAUSSIAN and self._which == "mean"

    def __reduce__(self) -> Call:
        return pickled_as(
            "Prediction",
            coefficients=self._coefficients,
            risk=self._risk,
            matrix=self._matrix,
            index=self.row_labels,
            offset=self._offset,
            family=self._family,
            which=self._which,
        )

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> Floats:
        """Give an interval for each row's prediction.

        Parameters
        ----------
        obs : bool
            Give an interval for a new outcome, and not for its prediction. Its variance is the
            fit's worst-case risk plus the prediction's own. With normal errors, at 95% or more, it
            holds under every normal shift in the fitted set. At 80% it may not. For an adapted
            fit, the new site's noise stands in for that risk.
        alpha : float
            One less the confidence level.

        Returns
        -------
        ndarray
            The lower and the upper limit for each row.

        Examples
        --------
        >>> from anchorstats import AnchorRegression
        >>> from statsmodels.datasets import randhie
        >>> data = randhie.load_pandas().data
        >>> formula = "np.log1p(mdvis) ~ idp + hlthp | disea"
        >>> res = AnchorRegression.from_formula(formula, data).fit(lam=5)
        >>> res.get_prediction(data.head(1)).conf_int().round(2)
        array([[0.81, 0.87]])
        """
        if check_flag("obs", obs) and self._family != GAUSSIAN:
            raise OptionError(
                "Only a linear fit has an interval for a new outcome. With a `family`, the fit "
                "says what the outcome's mean is, and not how it is spread."
            )
        if obs:
            warn_of(about_risk(self._risk))
            # A risk that is not positive is no estimate, and bounds nothing.
            risk = self._risk.value if self._risk.value > 0 else np.inf
            spread = np.sqrt(self.se_mean**2 + risk)
            return self.predicted_mean[:, None] + spread[:, None] * self._coefficients.cuts(alpha)
        complete = ~np.isnan(self.predicted_mean)
        limits = np.full((len(complete), 2), np.nan)
        limits[complete] = self._coefficients.limits(alpha, self._matrix[complete])
        limits += self._offset[:, None]
        return FAMILIES[self._family].mean(limits) if self._is_through_link else limits

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the predictions.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
            Each row's prediction, its standard error, its limits and those for a new outcome.

        Examples
        --------
        >>> from anchorstats import AnchorRegression
        >>> from statsmodels.datasets import randhie
        >>> data = randhie.load_pandas().data
        >>> formula = "np.log1p(mdvis) ~ idp + hlthp | disea"
        >>> res = AnchorRegression.from_formula(formula, data).fit(lam=5)
        >>> res.get_prediction(data.head(1)).summary_frame().round(2).T
                          0
        mean           0.84
        mean_se        0.02
        mean_ci_lower  0.81
        mean_ci_upper  0.87
        obs_ci_lower  -0.97
        obs_ci_upper   2.66
        """
        of_mean = self.conf_int(obs=False, alpha=alpha)
        table = {
            "mean": self.predicted_mean,
            "mean_se": self.se_mean,
            "mean_ci_lower": of_mean[:, 0],
            "mean_ci_upper": of_mean[:, 1],
        }
        if self._family == GAUSSIAN:
            table["obs_ci_lower"], table["obs_ci_upper"] = self.conf_int(obs=True, alpha=alpha).T
        return pd.DataFrame(table, index=self.row_labels)
