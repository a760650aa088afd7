"""The half of the results that statsmodels' users already know."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from anchorstats.core.rows import Floats
from anchorstats.data.schema import Schema
from anchorstats.errors import OptionError, quoted
from anchorstats.fitting.estimate import Estimate
from anchorstats.inference import wald
from anchorstats.inference.coefficients import Coefficients
from anchorstats.inference.options import check_flag
from anchorstats.prediction import Prediction, level_effects, new_regressors

if TYPE_CHECKING:
    from anchorstats.model import Model


class RegressionInterface:
    """Coefficients, predictions and Wald tests, with pandas labels if the input had them."""

    model: "Model"
    _estimate: Estimate

    @property
    def params(self) -> Any:
        """The coefficients of the robust predictor."""
        return self._by_parameter(self._coefficients.params)

    @property
    def bse(self) -> Any:
        """Their standard errors."""
        return self._by_parameter(self._coefficients.se())

    @property
    def tvalues(self) -> Any:
        """Each coefficient over its standard error."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.params / self.bse

    @property
    def pvalues(self) -> Any:
        """Two-sided p-values of `tvalues`, under every covariance."""
        return self._by_parameter(self._coefficients.pvalues(np.asarray(self.tvalues)))

    @property
    def use_t(self) -> bool:
        """Whether tests use the t distribution, and not the normal."""
        return self._coefficients.use_t

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._estimate.nobs

    @property
    def df_model(self) -> int:
        """The number of slopes."""
        return len(self._coefficients.params) - self._estimate.centred

    @property
    def df_resid(self) -> int:
        """The rows less the parameters, absorbed levels included."""
        return self._estimate.df_resid

    @property
    def rsquared(self) -> float:
        """One less the training MSE over the outcome's variance. It can be negative.

        It is uncentred without a constant, and within levels with `absorb`.
        """
        return self._estimate.rsquared

    @property
    def rsquared_adj(self) -> float:
        """`rsquared`, adjusted for the number of slopes."""
        return 1 - (1 - self.rsquared) * (self.df_resid + self.df_model) / self.df_resid

    @property
    def fittedvalues(self) -> Any:
        """The predictions for the rows used."""
        return self._by_row(self._fitted()[0])

    @property
    def resid(self) -> Any:
        """The outcome less `fittedvalues`."""
        fitted, outcome = self._fitted()
        return self._by_row(outcome - fitted)

    def conf_int(self, alpha: float = 0.05) -> Any:
        """Return the two limits for each coefficient.

        Examples
        --------
        >>> res.conf_int().loc["idp"].round(3).tolist()
        [-0.307, -0.223]
        """
        return self._by_parameter(self._coefficients.limits(alpha))

    def cov_params(self, r_matrix: Any = None) -> Any:
        """Return the covariance of the coefficients, or of `r_matrix @ params`.

        Examples
        --------
        >>> res.cov_params().shape
        (6, 6)
        """
        if r_matrix is None:
            return self._by_parameter(self._coefficients.cov, self.model.exog_names)
        root = self._hypotheses(r_matrix)[0] @ self._coefficients.root
        return root @ root.T

    def predict(self, exog: Any = None, transform: bool = True, *, absorb: Any = None) -> Any:
        """Predict from the regressors alone. A row with a missing value gets NaN.

        Parameters
        ----------
        exog : table or array, optional
            New rows. Named columns are matched by name. The default is the training rows.
        transform : bool
            If false, `exog` holds the columns that the formula makes, and not its variables.
        absorb : values, optional
            The rows' levels of the absorbed factor, if `exog` has no such column.

        Examples
        --------
        >>> row = {"lncoins": 0, "idp": 0, "hlthg": 0, "hlthf": 0, "hlthp": 1}
        >>> res.predict(row).round(3).tolist()
        [2.995]
        """
        if absorb is not None and (exog is None or self._estimate.effects is None):
            raise OptionError("`absorb=` is for new rows, in a model with fixed effects.")
        if exog is None:
            return self.fittedvalues
        matrix, frame, labelled = new_regressors(self._schema, exog, transform)
        values = matrix @ self._coefficients.params
        if (effects := self._estimate.effects) is not None:
            values += level_effects(self._schema, effects, frame, absorb)
        return pd.Series(values, index=frame.index) if labelled else values

    def get_prediction(self, exog: Any = None, transform: bool = True) -> Prediction:
        """Predict, with intervals for what the population's predictor would give.

        Examples
        --------
        >>> res.get_prediction(data.head(3)).conf_int().shape
        (3, 2)
        """
        if self._estimate.effects is not None:
            raise OptionError("Absorbed effects have no standard errors. Use `predict`.")
        if exog is None:
            design = self.model._design
            matrix, index = design.local("Fitted values")[1].regressors, design.index
        else:
            matrix, frame, _ = new_regressors(self._schema, exog, transform)
            index = frame.index
        return Prediction(self._coefficients, matrix, index)

    def t_test(self, r_matrix: Any, *, use_t: bool | None = None) -> Any:
        """Test linear hypotheses one by one, given as text, a matrix R or a pair (R, q).

        Examples
        --------
        >>> res.t_test("hlthp = 2 * hlthf").pvalue > 0.05
        np.True_
        """
        coefficients = self._coefficients
        if use_t is not None:
            coefficients = replace(coefficients, use_t=check_flag("use_t", use_t))
        return wald.t_test(coefficients, *self._hypotheses(r_matrix))

    def wald_test(self, r_matrix: Any, *, use_f: bool | None = None, scalar: bool = True) -> Any:
        """Test linear hypotheses together. The statistic is always a scalar.

        Examples
        --------
        >>> int(res.wald_test("lncoins = 0, idp = 0").df_denom)
        2
        """
        use_f = self.use_t if use_f is None else check_flag("use_f", use_f)
        return wald.wald_test(self._coefficients, *self._hypotheses(r_matrix), use_f)

    def f_test(self, r_matrix: Any) -> Any:
        """Do `wald_test` with an F statistic.

        Examples
        --------
        >>> res.f_test("lncoins = 0, idp = 0").df_num
        2
        """
        return self.wald_test(r_matrix, use_f=True)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Any]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> Any:
        """Test, for each term, that all its coefficients are zero.

        `combine_terms` adds a test of all terms whose names contain a given text, and
        `extra_constraints` adds pairs of a name and hypotheses.

        Examples
        --------
        >>> res.wald_test_terms(combine_terms=["hlth"]).table["df_constraint"].tolist()
        [1, 1, 1, 1, 1, 1, 3]
        """
        terms = self._schema.regressors.terms
        groups = {name: [name == term for term in terms] for name in terms}
        groups = {name: mask for name, mask in groups.items() if sum(mask) > skip_single}
        for text in combine_terms or ():
            groups[text] = [text in term for term in terms]
            if not any(groups[text]):
                raise OptionError(f"No term contains {text!r}: they are {quoted(groups)}.")
        tests = {name: self._hypotheses(np.eye(len(terms))[mask]) for name, mask in groups.items()}
        tests.update({name: self._hypotheses(given) for name, given in extra_constraints or ()})
        return wald.wald_table(self._coefficients, tests)

    @property
    def _schema(self) -> Schema:
        return self.model._schema

    @property
    def _coefficients(self) -> Coefficients:
        return self._estimate.coefficients

    def _hypotheses(self, given: Any) -> tuple[Floats, Floats]:
        return wald.parse_hypotheses(given, self.model.exog_names)

    def _fitted(self) -> tuple[Floats, Floats]:
        design = self.model._design
        rows = design.local("Fitted values")[1]
        fitted = rows.regressors @ self._coefficients.params
        if design.absorbed is not None and self._estimate.effects is not None:
            fitted += self._estimate.effects[design.absorbed.codes]
        return fitted, rows.outcome

    def _by_parameter(self, values: Floats, columns: list[str] | None = None) -> Any:
        return self._labelled(np.array(values), self.model.exog_names, columns)

    def _by_row(self, values: Floats, columns: list[str] | None = None) -> Any:
        assert self.model._held is not None
        return self._labelled(values, self.model._held.index, columns)

    def _labelled(self, values: Floats, index: Any, columns: list[str] | None) -> Any:
        if not self._schema.labelled:
            return values
        return (
            pd.Series(values, index) if values.ndim == 1 else pd.DataFrame(values, index, columns)
        )
