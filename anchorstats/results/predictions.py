"""Predictions for the training rows and for new ones."""

from anchorstats.errors import OptionError
from anchorstats.fitting.fit import verified
from anchorstats.fitting.prediction import Prediction, new_regressors, predict
from anchorstats.results.base import Labelled, ResultsBase


class PredictionMethods(ResultsBase):
    """The part of `AnchorResults` that predicts."""

    @property
    def fittedvalues(self) -> Labelled:
        """The predictions for the rows used."""
        return self._by_row(self._fit.fitted_values())

    @property
    def resid(self) -> Labelled:
        """The outcome less `fittedvalues`."""
        return -self.fittedvalues + self.model.endog

    def predict(
        self, exog: object = None, transform: bool = True, *, absorb: object = None
    ) -> Labelled:
        """Predict from the regressors alone.

        Parameters
        ----------
        exog : table or array, optional
            New rows. Named columns are matched by name. The default is the training rows.
        transform : bool
            If false, `exog` holds the columns that the formula makes, and not its variables.
        absorb : values, optional
            The rows' levels, with a column for each absorbed factor, if `exog` lacks them.

        Returns
        -------
        Series or ndarray
            A prediction for each row, which is NaN if the row misses a value.

        Raises
        ------
        DataError
            If a column is absent, or has a level that training never saw, or if training did not
            connect a row's levels of several absorbed factors.

        Examples
        --------
        >>> from anchorstats import AnchorRegression
        >>> from statsmodels.datasets import randhie
        >>> data = randhie.load_pandas().data
        >>> formula = "np.log1p(mdvis) ~ idp + hlthp | disea"
        >>> res = AnchorRegression.from_formula(formula, data).fit(lam=5)
        >>> res.predict({"idp": 0, "hlthp": 1}).round(3).tolist()
        [2.377]
        """
        if absorb is not None and (exog is None or self._record.effects is None):
            raise OptionError("`absorb=` is for new rows, in a model with fixed effects.")
        if exog is None:
            return self.fittedvalues
        return predict(self._record, exog, transform, absorb)

    def get_prediction(self, exog: object = None, transform: bool = True) -> Prediction:
        """Predict, with intervals for the population's predictor and for new outcomes.

        Parameters
        ----------
        exog, transform : optional
            As in `predict`.

        Returns
        -------
        Prediction
            The predictions, with `se_mean`, `conf_int` and `summary_frame`.

        Examples
        --------
        >>> from anchorstats import AnchorRegression
        >>> from statsmodels.datasets import randhie
        >>> data = randhie.load_pandas().data
        >>> formula = "np.log1p(mdvis) ~ idp + hlthp | disea"
        >>> res = AnchorRegression.from_formula(formula, data).fit(lam=5)
        >>> res.get_prediction({"idp": 0, "hlthp": 1}).conf_int().round(2)
        array([[2.16, 2.59]])
        """
        if self._record.effects is not None:
            raise OptionError("Absorbed effects have no standard errors. Use `predict`.")
        if exog is None:
            return Prediction(self._record, self.model.exog, verified(self._fit.design).index)
        matrix, frame = new_regressors(self._record.schema, exog, transform)
        return Prediction(self._record, matrix, frame.index)
