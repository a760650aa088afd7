"""Predictions for the training rows and for new ones."""

from anchorstats.checks import check_choice
from anchorstats.errors import OptionError
from anchorstats.fitting.fit import verified
from anchorstats.fitting.prediction import Prediction, new_offset, new_regressors, predict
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
        self,
        exog: object = None,
        transform: bool = True,
        *,
        absorb: object = None,
        which: str = "mean",
        offset: object = None,
        exposure: object = None,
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
        which : {"mean", "linear"}
            With a `family`, predict the outcome's mean or the linear predictor.
        offset, exposure : column name, values or number, optional
            Those of the new rows. The default is the columns that the model was built with. An
            `exposure` of 1 gives rates.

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
        _check_options(exog, which, offset, exposure)
        if exog is None and which == "linear":
            return self._by_row(self._fit.linear_predictor())
        if exog is None:
            return self.fittedvalues
        return predict(
            self._record, exog, transform, absorb, which=which, offset=offset, exposure=exposure
        )

    def get_prediction(
        self,
        exog: object = None,
        transform: bool = True,
        *,
        which: str = "mean",
        offset: object = None,
        exposure: object = None,
    ) -> Prediction:
        """Predict, with intervals for the population's predictor and for new outcomes.

        Parameters
        ----------
        exog, transform, which, offset, exposure : optional
            As in `predict`.

        Returns
        -------
        Prediction
            The predictions, with `se_mean`, `conf_int` and `summary_frame`.

        Notes
        -----
        With a `family`, there is no interval for a new outcome.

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
        _check_options(exog, which, offset, exposure)
        schema = self._record.schema
        if exog is None:
            design = verified(self._fit.design)
            _, rows = design.local("The regressors")
            total = 0.0 if rows.offset is None else rows.offset
            return Prediction(
                self._record, rows.regressors, design.index, total, schema.family, which
            )
        matrix, frame = new_regressors(schema, exog, transform)
        total = new_offset(schema, frame, offset, exposure)
        return Prediction(self._record, matrix, frame.index, total, schema.family, which)


def _check_options(exog: object, which: str, offset: object, exposure: object) -> None:
    check_choice("which", which, ["mean", "linear"])
    if exog is None and (offset is not None or exposure is not None):
        raise OptionError("`offset` and `exposure` are for new rows. Pass those rows too.")
