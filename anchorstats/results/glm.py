"""What only a fit with a `family` has: deviances, kinds of residual and marginal effects."""

import numpy as np

from anchorstats.estimates.margins import MarginalEffects
from anchorstats.fitting.fit import verified
from anchorstats.fitting.generalised.margins import marginal_effects
from anchorstats.fitting.record import Deviances
from anchorstats.glm.families import FAMILIES, Family
from anchorstats.numerics.arrays import Floats
from anchorstats.numerics.rows import Rows
from anchorstats.results.base import Labelled, ResultsBase


class FamilyMethods(ResultsBase):
    """The part of `GLMResults` that linear fits lack."""

    @property
    def deviance(self) -> float:
        """The weighted sum of the rows' deviances, from the model that fits each row exactly."""
        return self._deviances.deviance

    @property
    def null_deviance(self) -> float:
        """The same for a model with only an intercept and any offset."""
        return self._deviances.null_deviance

    @property
    def pearson_chi2(self) -> float:
        """The sum of the squares of `resid_pearson`."""
        return self._deviances.pearson_chi2

    @property
    def resid_response(self) -> Labelled:
        """The outcome less its fitted mean."""
        rows, eta = self._rows_and_predictor()
        return self._by_row(rows.outcome - self._family.mean(eta))

    @property
    def resid_pearson(self) -> Labelled:
        """`resid_response` over the family's standard deviation, times the root of the weight."""
        rows, eta = self._rows_and_predictor()
        return self._by_row(np.sqrt(rows.row_weights) * self._family.pearson(rows.outcome, eta))

    @property
    def resid_deviance(self) -> Labelled:
        """The root of each row's part in `deviance`, with the sign of `resid_response`."""
        rows, eta = self._rows_and_predictor()
        family = self._family
        excess = family.deviance(rows.outcome, eta) - family.least_deviance(rows.outcome)
        sizes = np.sqrt(rows.row_weights * np.maximum(excess, 0.0))
        return self._by_row(np.copysign(sizes, rows.outcome - family.mean(eta)))

    @property
    def resid_working(self) -> Labelled:
        """`resid_response` on the scale of the linear predictor."""
        rows, eta = self._rows_and_predictor()
        family = self._family
        return self._by_row((rows.outcome - family.mean(eta)) / family.mean_slope(eta))

    def get_margeff(
        self, at: str = "overall", method: str = "dydx", *, dummy: bool = False
    ) -> MarginalEffects:
        """Estimate how the predicted mean changes with each regressor.

        Each term moves alone, as in statsmodels, while all others stay fixed. So `age` and
        `I(age**2)` get an effect each, and neither is the effect of age. The same goes for an
        interaction and its parts. For a variable's whole effect, compare `predict` on two tables
        that differ in it. These are changes in a prediction, and need not be causal.

        Parameters
        ----------
        at : {"overall", "mean", "median", "zero"}
            Average the effect over the rows, with their weights and offsets, or take it at one
            point, with the mean offset.
        method : {"dydx", "eyex", "dyex", "eydx"}
            A derivative, an elasticity, or one of the two semi-elasticities.
        dummy : bool
            For a column of zeros and ones, take the change from 0 to 1. Unlike in statsmodels, a
            factor's level is set against the baseline, with its other dummies at zero.

        Returns
        -------
        MarginalEffects
            The effects with their errors, which take the regressors as fixed.

        Examples
        --------
        >>> from anchorstats import AnchorRegression
        >>> from statsmodels.datasets import randhie
        >>> data = randhie.load_pandas().data
        >>> model = AnchorRegression.from_formula("mdvis ~ hlthp | disea", data, family="poisson")
        >>> model.fit(lam=5).get_margeff(dummy=True).margeff.round(2)
        array([31.86])
        """
        _, rows = verified(self._fit.design).local("Marginal effects")
        return marginal_effects(self._record, rows, at=at, method=method, dummy=dummy)

    @property
    def _family(self) -> Family:
        return FAMILIES[self._record.schema.family]

    @property
    def _deviances(self) -> Deviances:
        assert self._record.deviances is not None
        return self._record.deviances

    def _rows_and_predictor(self) -> tuple[Rows, Floats]:
        _, rows = verified(self._fit.design).local("Residuals")
        return rows, self._fit.linear_predictor()
