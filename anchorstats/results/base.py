"""What every part of the results shares: the fit, and labels for its values."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from anchorstats.errors import OptionError
from anchorstats.estimates.coefficients import Coefficients
from anchorstats.fitting.fit import Fit, verified
from anchorstats.fitting.record import FitRecord
from anchorstats.numerics.arrays import Floats

Options = Mapping[str, Any] | None
# A Series or a DataFrame if the model's input had labels, and else an array. The type depends on
# the data, and a union would make every caller narrow it.
Labelled: TypeAlias = Any


class ResultsBase:
    """A model with one of its fits."""

    def __init__(self, model: Any, fit: Fit) -> None:
        self.model = model
        self._fit = fit

    @property
    def _record(self) -> FitRecord:
        return self._fit.record

    @property
    def _coefficients(self) -> Coefficients:
        return self._fit.record.coefficients

    def _by_parameter(self, values: Floats, columns: list[str] | None = None) -> Labelled:
        return self._labelled(np.array(values), self._record.names, columns)

    def _by_row(self, values: Floats) -> Labelled:
        return self._labelled(values, verified(self._fit.design).index, self._record.names)

    def _labelled(
        self, values: Floats, index: pd.Index | list[str] | None, columns: list[str] | None
    ) -> Labelled:
        if not self._record.schema.labelled:
            return values
        is_column = values.ndim == 1
        return pd.Series(values, index) if is_column else pd.DataFrame(values, index, columns)


def record_of(results: ResultsBase) -> FitRecord:
    """Give the numbers behind some results, which may be combined over imputations."""
    return results._record  # noqa: SLF001


def fit_of(results: object) -> Fit:
    """Give the fit behind some results."""
    if not isinstance(results, ResultsBase):
        raise OptionError(
            f"Expected the results of `fit`, not {type(results).__name__}. For OLS, use `lam=0`."
        )
    fit = results._fit  # noqa: SLF001
    if fit.record.imputations:
        raise OptionError(
            "This takes a fit to one table, and not fits that are combined over imputations. Each "
            "imputation's own is in their `fits`."
        )
    return fit
