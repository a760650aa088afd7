"""What a fit returns."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from anchorstats.checks import check_alpha, check_flag, check_lam, check_lams
from anchorstats.diagnostics.backtest import Backtest, backtest
from anchorstats.diagnostics.invariance import InvarianceTest, invariance_test
from anchorstats.errors import OptionError
from anchorstats.estimates import hypotheses
from anchorstats.estimates.risk import Risk, is_estimate, risk_row
from anchorstats.fitting.agreement import ProxyTest, proxy_test
from anchorstats.fitting.cautions import about_risk, warn_of
from anchorstats.fitting.fit import Fit, verified
from anchorstats.fitting.pipeline import exposure_of, fitted_set, residuals_of
from anchorstats.fitting.prediction import Prediction, new_regressors, predict
from anchorstats.guarantee.variance import VarianceTest
from anchorstats.guarantee.worst_shift import WorstLevels, WorstShift, worst_shift
from anchorstats.linear.shifts import Ball
from anchorstats.numerics.arrays import Floats
from anchorstats.pickling import added_state, pickled_as, reads
from anchorstats.report.maketables import MaketablesPlugin
from anchorstats.risk.evaluation import EvaluationSet
from anchorstats.risk.judging import judge
from anchorstats.specification import Specification, design_of, evaluation_set_of, model_of
from anchorstats.storage import files, old_pickles
from anchorstats.storage import fits as record
from anchorstats.storage.records import Record, check_version
from anchorstats.storage.schemas import Context, context_of
from anchorstats.tuning.path import sensitivity

# What builds on statsmodels is imported where it is used, since that takes longer than all else.
if TYPE_CHECKING:
    from anchorstats.report.tables import Summary

Options = Mapping[str, Any] | None


class AnchorResults(MaketablesPlugin):
    """A fitted predictor: what statsmodels' results have, and its risk under shifts.

    Values have pandas labels if the model's input had them.

    Parameters
    ----------
    model, fit
        What a model's `fit` supplies.

    Examples
    --------
    >>> from anchorstats import AnchorRegression
    >>> from statsmodels.datasets import randhie
    >>> data = randhie.load_pandas().data
    >>> formula = "np.log1p(mdvis) ~ idp + hlthp | disea"
    >>> res = AnchorRegression.from_formula(formula, data).fit(lam=5)
    >>> res
    <AR, lambda = 5: np.log1p(mdvis) ~ idp + hlthp | disea>
    """

    def __init__(self, model: Any, fit: Fit) -> None:
        self.model, self._fit = model, fit
        self._record, self._coefficients = fit.record, fit.record.coefficients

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
        return self._by_parameter(self._coefficients.tvalues)

    @property
    def pvalues(self) -> Any:
        """Two-sided p-values of `tvalues`, under every covariance."""
        return self._by_parameter(self._coefficients.pvalues)

    @property
    def use_t(self) -> bool:
        """Whether tests use the t distribution, and not the normal."""
        return self._coefficients.use_t

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._record.nobs

    @property
    def df_model(self) -> int:
        """The number of slopes."""
        return self._record.df_model

    @property
    def df_resid(self) -> int:
        """The rows less the parameters, absorbed levels included."""
        return self._record.df_resid

    @property
    def rsquared(self) -> float:
        """One less the training MSE over the outcome's variance, which can be negative.

        It is uncentred without a constant, and within levels with `absorb`.
        """
        return self._record.rsquared

    @property
    def rsquared_adj(self) -> float:
        """The R², adjusted for the number of slopes, or NaN under a penalty."""
        adjusted = self._record.adjusted(self.rsquared)
        return np.nan if adjusted is None else adjusted

    @property
    def default_model_infos(self) -> dict[str, Callable[[Any], str]]:
        """Rows that statsmodels' `summary_col` adds. It calls any R² "R-squared"."""
        return {"R-squared type": lambda _: "within"} if self._record.schema.absorb else {}

    @property
    def fittedvalues(self) -> Any:
        """The predictions for the rows used."""
        return self._by_row(self._fit.fitted_values())

    @property
    def resid(self) -> Any:
        """The outcome less `fittedvalues`."""
        return -self.fittedvalues + self.model.endog

    @property
    def estimator(self) -> str:
        """AR, PAR, xPAR or pPAR, or for a target TAR, PTAR, xPTAR or pPTAR."""
        return self._record.estimator

    @property
    def lam(self) -> float | None:
        """The fitted lambda, or None for a target."""
        return self._record.options.lam

    @property
    def converged(self) -> bool:
        """False if coordinate descent stopped short of a penalised fit's minimiser."""
        return self._record.converged

    @property
    def cov_type(self) -> str:
        """The kind of covariance."""
        return self._record.options.covariance.name

    @property
    def proxy_strength(self) -> float | None:
        """The Cragg-Donald F of the first proxies on the second, for cross proxies alone."""
        return self._record.proxy_strength

    @property
    def reliability(self) -> Floats | None:
        """For pooled proxies, the share of each score's variance that is signal, and else None."""
        return None if self._record.reliability is None else self._record.reliability.copy()

    @property
    def influence(self) -> Any:
        """Each row's influence on each parameter: HC0 is `influence.T @ influence / nobs**2`."""
        return self._by_row(self._fit.influence())

    @property
    def bootstrap_params(self) -> Any:
        """The bootstrap's draws that had a solution, one in each row, or None."""
        draws = self._coefficients.draws
        return None if draws is None else self._labelled(draws.copy(), None, self._record.names)

    def summary(self, alpha: float = 0.05) -> "Summary":
        """Summarise the fit.

        Parameters
        ----------
        alpha : float
            One less the intervals' level.

        Returns
        -------
        Summary
            Tables that print as text, and have `as_latex` and `as_html`.

        Examples
        --------
        >>> from anchorstats import AnchorRegression
        >>> from statsmodels.datasets import randhie
        >>> data = randhie.load_pandas().data
        >>> formula = "np.log1p(mdvis) ~ idp + hlthp | disea"
        >>> res = AnchorRegression.from_formula(formula, data).fit(lam=5)
        >>> "Worst-case MSE" in res.summary().as_latex()
        True
        """
        from anchorstats.report.summary import summarise

        risks = self._record.risk, self._record.training
        warn_of(*(about_risk(risk) for risk in risks if not is_estimate(risk)))
        return summarise(self._record, check_alpha(alpha))

    def conf_int(self, alpha: float = 0.05) -> Any:
        """Give the coefficients' intervals, which under the bootstrap are of the kind asked for.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame or ndarray
            The lower and the upper limit for each coefficient.

        Examples
        --------
        >>> from anchorstats import AnchorRegression
        >>> from statsmodels.datasets import randhie
        >>> data = randhie.load_pandas().data
        >>> formula = "np.log1p(mdvis) ~ idp + hlthp | disea"
        >>> res = AnchorRegression.from_formula(formula, data).fit(lam=5)
        >>> res.conf_int().loc["idp"].round(3).tolist()
        [-0.177, -0.094]
        """
        return self._by_parameter(self._coefficients.limits(alpha))

    def cov_params(self, r_matrix: Any = None) -> Any:
        """Give the covariance of the coefficients, or of some combinations of them.

        Parameters
        ----------
        r_matrix : array, optional
            The combinations, one in each row.

        Returns
        -------
        DataFrame or ndarray
            The covariance of `params`, or of `r_matrix @ params`.

        Examples
        --------
        >>> from anchorstats import AnchorRegression
        >>> from statsmodels.datasets import randhie
        >>> data = randhie.load_pandas().data
        >>> formula = "np.log1p(mdvis) ~ idp + hlthp | disea"
        >>> res = AnchorRegression.from_formula(formula, data).fit(lam=5)
        >>> res.cov_params([[0, 1, 1]]).round(3)
        array([[0.012]])
        """
        if r_matrix is None:
            return self._by_parameter(self._coefficients.cov, self._record.names)
        root = self._hypotheses(r_matrix)[0] @ self._coefficients.root
        return root @ root.T

    def predict(self, exog: Any = None, transform: bool = True, *, absorb: Any = None) -> Any:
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
        return self.fittedvalues if exog is None else predict(self._record, exog, transform, absorb)

    def get_prediction(self, exog: Any = None, transform: bool = True) -> Prediction:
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

    def t_test(self, r_matrix: Any, *, use_t: bool | None = None) -> Any:
        """Test linear hypotheses one by one.

        Parameters
        ----------
        r_matrix : str, array or tuple
            Equations in the parameters' names, or R, or (R, q), for `R @ params = q`.
        use_t : bool, optional
            Use the t distribution. The default is the fit's own choice.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            Each combination with its error, p-value and interval.

        Examples
        --------
        >>> from anchorstats import AnchorRegression
        >>> from statsmodels.datasets import randhie
        >>> data = randhie.load_pandas().data
        >>> formula = "np.log1p(mdvis) ~ idp + hlthp | disea"
        >>> res = AnchorRegression.from_formula(formula, data).fit(lam=5)
        >>> res.t_test("hlthp = 2 * idp").effect.round(2)
        array([1.67])
        """
        from anchorstats.estimates.wald import t_test

        use_t = self.use_t if use_t is None else check_flag("use_t", use_t)
        coefficients = replace(self._coefficients, use_t=use_t)
        return t_test(coefficients, *self._hypotheses(r_matrix))

    def wald_test(self, r_matrix: Any, *, use_f: bool | None = None, scalar: bool = True) -> Any:
        """Test linear hypotheses together.

        Parameters
        ----------
        r_matrix : str, array or tuple
            As in `t_test`.
        use_f : bool, optional
            Give an F statistic, and not a chi-squared one. The default is `use_t`.
        scalar : bool
            Taken for statsmodels' sake. The statistic is a scalar either way.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            The statistic and its p-value.

        Examples
        --------
        >>> from anchorstats import AnchorRegression
        >>> from statsmodels.datasets import randhie
        >>> data = randhie.load_pandas().data
        >>> formula = "np.log1p(mdvis) ~ idp + hlthp | disea"
        >>> res = AnchorRegression.from_formula(formula, data).fit(lam=5)
        >>> round(res.wald_test("idp = 0, hlthp = 0").statistic, 1)
        201.4
        """
        from anchorstats.estimates.wald import wald_test

        use_f = self.use_t if use_f is None else check_flag("use_f", use_f)
        return wald_test(
            self._coefficients, self._record.dependence.n_groups, *self._hypotheses(r_matrix), use_f
        )

    def f_test(self, r_matrix: Any) -> Any:
        """Do `wald_test` with an F statistic.

        Parameters
        ----------
        r_matrix : str, array or tuple
            As in `t_test`.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            The statistic and its p-value.

        Examples
        --------
        >>> from anchorstats import AnchorRegression
        >>> from statsmodels.datasets import randhie
        >>> data = randhie.load_pandas().data
        >>> formula = "np.log1p(mdvis) ~ idp + hlthp | disea"
        >>> res = AnchorRegression.from_formula(formula, data).fit(lam=5)
        >>> round(res.f_test("idp = 0, hlthp = 0").fvalue, 1)
        100.7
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

        Parameters
        ----------
        skip_single : bool
            Leave out the terms with one column.
        extra_constraints : list of tuple, optional
            More tests, each a name and hypotheses.
        combine_terms : list of str, optional
            For each text, also test all the terms whose names contain it.
        scalar : bool
            As in `wald_test`.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
            The tests, in its `table`.

        Examples
        --------
        >>> from anchorstats import AnchorRegression
        >>> from statsmodels.datasets import randhie
        >>> data = randhie.load_pandas().data
        >>> formula = "np.log1p(mdvis) ~ idp + hlthp | disea"
        >>> res = AnchorRegression.from_formula(formula, data).fit(lam=5)
        >>> res.wald_test_terms(combine_terms=["p"]).table["df_constraint"].tolist()
        [1, 1, 1, 3]
        """
        from anchorstats.estimates.wald import wald_table

        terms = self._record.schema.regressors.terms
        tests = hypotheses.of_terms(terms, skip_single, combine_terms or ())
        tests |= dict(extra_constraints or ())
        parsed = {name: self._hypotheses(given) for name, given in tests.items()}
        return wald_table(self._coefficients, self._record.dependence.n_groups, parsed)

    def worst_case_risk(
        self,
        lam: float | None = None,
        *,
        on: Any = None,
        cov_kwds: Options = None,
        folds: int | None = None,
        rng: Any = 0,
    ) -> Risk:
        """Estimate the largest MSE over a set of shifts.

        That assumes equal noise at all values of the anchor. The risk's `note` says if the rows
        contradict this by enough to matter.

        Parameters
        ----------
        lam : float, optional
            The strength of the shifts. The default is the fitted set.
        on : table, model or results, optional
            Other rows, or a model whose rows and proxies measure the risk. With `absorb`, a level
            that training saw keeps its fitted effect.
        cov_kwds : dict, optional
            `groups` or `time` for the rows in `on`, if the fit's came as values and not by name.
        folds : int, optional
            Cross-fit with so many folds, such as 10, in place of `on`. That gives the risk of the
            predictor as fitted, and stays honest with many regressors or a penalty.
        rng : int or numpy.random.Generator
            Deals the rows or clusters into the folds.

        Returns
        -------
        Risk
            The estimate, corrected for bias, with its interval.

        Examples
        --------
        >>> from anchorstats import AnchorRegression
        >>> from statsmodels.datasets import randhie
        >>> data = randhie.load_pandas().data
        >>> formula = "np.log1p(mdvis) ~ idp + hlthp | disea"
        >>> res = AnchorRegression.from_formula(formula, data).fit(lam=5)
        >>> round(res.worst_case_risk(lam=10).value, 2)
        1.01
        """
        return self._risk(on, cov_kwds, folds, rng, lam=lam)

    def risk_under(
        self,
        target: Any,
        *,
        on: Any = None,
        cov_kwds: Options = None,
        folds: int | None = None,
        rng: Any = 0,
    ) -> Risk:
        """Estimate the MSE under one shift, which is assumed to leave the noise as it is.

        Parameters
        ----------
        target : Target or table
            The proxies' mean and covariance after the shift, or a sample of their values.
        on, cov_kwds, folds, rng : optional
            As in `worst_case_risk`.

        Returns
        -------
        Risk
            The estimate, with an interval that allows for the error in a sampled target.

        Examples
        --------
        >>> from anchorstats import AnchorRegression
        >>> from statsmodels.datasets import randhie
        >>> data = randhie.load_pandas().data
        >>> formula = "np.log1p(mdvis) ~ idp + hlthp | disea"
        >>> res = AnchorRegression.from_formula(formula, data).fit(lam=5)
        >>> round(res.risk_under(data[data["disea"] > 20]).value, 2)
        0.84
        """
        if target is None:
            raise OptionError("`target` must be `Target(mean, cov)` or a table of proxy values.")
        return self._risk(on, cov_kwds, folds, rng, target=target)

    def mse(
        self, on: Any = None, *, cov_kwds: Options = None, folds: int | None = None, rng: Any = 0
    ) -> Risk:
        """Estimate the plain MSE, which on other rows is the mean square of `y - predict(rows)`.

        Parameters
        ----------
        on, cov_kwds, folds, rng : optional
            As in `worst_case_risk`, but a table needs no anchors or proxies.

        Returns
        -------
        Risk
            The estimate, which on the training rows is corrected for their optimism.

        Examples
        --------
        >>> from anchorstats import AnchorRegression
        >>> from statsmodels.datasets import randhie
        >>> data = randhie.load_pandas().data
        >>> formula = "np.log1p(mdvis) ~ idp + hlthp | disea"
        >>> model = AnchorRegression.from_formula(formula, data[::2])
        >>> round(model.fit(lam=5).mse(on=data[1::2]).value, 2)
        0.71
        """
        return self._risk(on, cov_kwds, folds, rng, sets=[None])

    def risk_curve(
        self,
        lams: Any = None,
        *,
        on: Any = None,
        cov_kwds: Options = None,
        folds: int | None = None,
        rng: Any = 0,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Tabulate this predictor's worst-case risk against the strength of the shifts.

        Parameters
        ----------
        lams : sequence of float, optional
            The default is 0 and 31 values from 0.1 to 100.
        on, cov_kwds, folds, rng : optional
            As in `worst_case_risk`.
        alpha : float
            One less the intervals' level.

        Returns
        -------
        DataFrame
            `lam`, `value`, `se`, `conf_low`, `conf_high` and `plug_in`.

        Examples
        --------
        >>> from anchorstats import AnchorRegression
        >>> from statsmodels.datasets import randhie
        >>> data = randhie.load_pandas().data
        >>> formula = "np.log1p(mdvis) ~ idp + hlthp | disea"
        >>> res = AnchorRegression.from_formula(formula, data).fit(lam=5)
        >>> res.risk_curve([0, 5])["value"].round(2).tolist()
        [0.7, 0.86]
        """
        found = judge([self._fit], read_on(on), cov_kwds, folds, rng, sets=check_lams(lams))
        risks = zip(found.sets, found.values[0], strict=True)
        return pd.DataFrame({"lam": lam, **risk_row(risk, alpha)} for lam, risk in risks)

    def worst_shift(self, lam: float | None = None) -> WorstShift | WorstLevels:
        """Find the shift that this predictor fears most, in the anchor's own units.

        Parameters
        ----------
        lam : float, optional
            The strength of the shifts. The default is the fitted one.

        Returns
        -------
        WorstShift or WorstLevels
            A `Target` that prints each column's move. For a factor, each level's MSE, and the
            highest MSE that a change in their shares can give.

        Raises
        ------
        DataError
            If no shift changes the risk, or two proxies do not tell how much of them is signal.

        Examples
        --------
        >>> from anchorstats import AnchorRegression
        >>> from statsmodels.datasets import randhie
        >>> data = randhie.load_pandas().data
        >>> formula = "np.log1p(mdvis) ~ idp + hlthp | disea"
        >>> res = AnchorRegression.from_formula(formula, data).fit(lam=5)
        >>> res.worst_shift().table.round(2)
                mean   move  in_sd
        disea  11.24  15.07   2.24
        """
        verified(self._fit.design)
        options = self._record.options
        if lam is None and options.lam is None:
            raise OptionError("This fit is for one target. Say which set of shifts, with `lam`.")
        ball = Ball(check_lam(options.lam if lam is None else lam), options.reliability)
        return worst_shift(exposure_of(self._fit), ball)

    def backtest(self, groups: Any) -> Backtest:
        """Check the worst-case risk against what happened, by leaving out each group in turn.

        Parameters
        ----------
        groups : column name or values
            Groups that differ as future data might: sites, seasons, years.

        Returns
        -------
        Backtest
            A table of the groups' errors and bounds, and a verdict.

        Examples
        --------
        >>> from anchorstats import AnchorRegression
        >>> from statsmodels.datasets import randhie
        >>> data = randhie.load_pandas().data
        >>> formula = "np.log1p(mdvis) ~ idp + hlthp | disea"
        >>> res = AnchorRegression.from_formula(formula, data).fit(lam=5)
        >>> res.backtest(data["lpi"] > 6).table["exceeded"].tolist()
        [False, False]
        """
        return backtest(self._fit, groups)

    def invariance_test(self) -> InvarianceTest:
        """Test that the OLS residuals are uncorrelated with the anchors or first proxies.

        Returns
        -------
        InvarianceTest
            The score test under the fit's covariance, or the nearest sandwich if that resamples.

        Examples
        --------
        >>> from anchorstats import AnchorRegression
        >>> from statsmodels.datasets import randhie
        >>> data = randhie.load_pandas().data
        >>> formula = "np.log1p(mdvis) ~ idp + hlthp | disea"
        >>> res = AnchorRegression.from_formula(formula, data).fit(lam=5)
        >>> res.invariance_test().pvalue < 0.001
        True
        """
        return invariance_test(self._fit)

    def variance_test(self) -> VarianceTest:
        """Test the assumption that the noise is equally large at all values of the anchors.

        Returns
        -------
        VarianceTest
            The test under the fit's covariance, or the nearest sandwich if that resamples, and
            about how much the noise adds to the MSE over the fitted set of shifts.

        Raises
        ------
        DataError
            If the rows leave no noise to test.

        Examples
        --------
        >>> from anchorstats import AnchorRegression
        >>> from statsmodels.datasets import randhie
        >>> data = randhie.load_pandas().data
        >>> formula = "np.log1p(mdvis) ~ idp + hlthp | disea"
        >>> test = AnchorRegression.from_formula(formula, data).fit(lam=5).variance_test()
        >>> test.df, test.pvalue < 0.001
        (2, True)
        """
        verified(self._fit.design)
        return residuals_of(self._fit).variance_test(fitted_set(self._fit))

    def proxy_test(self) -> ProxyTest:
        """Test that two or more sets of proxies measure one anchor, with independent noise.

        Returns
        -------
        ProxyTest
            The rank test under the fit's covariance, or the nearest sandwich if that resamples.

        Raises
        ------
        DataError
            If the model implies no restriction, or more than there are rows or clusters.

        Examples
        --------
        >>> from anchorstats import PooledProxyAnchorRegression
        >>> from statsmodels.datasets import randhie
        >>> data = randhie.load_pandas().data
        >>> formula = "np.log1p(mdvis) ~ idp + hlthp | disea | physlm"
        >>> model = PooledProxyAnchorRegression.from_formula(formula, data)
        >>> model.fit(lam=1).proxy_test().df
        2
        """
        verified(self._fit.design)
        return proxy_test(self._fit.solution.problem, self._record.options.covariance)

    def sensitivity(self, reliabilities: Any = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """Refit a one-proxy model for each reliability that its proxy might have.

        Parameters
        ----------
        reliabilities : sequence of float, optional
            The default runs from the least that the data allow to 1.
        alpha : float
            One less the intervals' level.

        Returns
        -------
        DataFrame
            For each reliability, the coefficients and the worst-case risk over the true anchor's
            set for this fit's lambda. `fitted_value` is the risk of this fit's coefficients there.

        Examples
        --------
        >>> from anchorstats import ProxyAnchorRegression
        >>> from statsmodels.datasets import randhie
        >>> data = randhie.load_pandas().data
        >>> formula = "np.log1p(mdvis) ~ hlthp | disea"
        >>> res = ProxyAnchorRegression.from_formula(formula, data).fit(lam=5)
        >>> res.sensitivity([0.5, 1])["fitted_value"].round(2).tolist()
        [1.01, 0.86]
        """
        return sensitivity(self._fit, reliabilities, check_alpha(alpha))

    def remove_data(self) -> None:
        """Let go of the rows. The summary, tests, predictions and `on=` still work.

        Examples
        --------
        >>> from anchorstats import AnchorRegression
        >>> from statsmodels.datasets import randhie
        >>> data = randhie.load_pandas().data
        >>> formula = "np.log1p(mdvis) ~ idp + hlthp | disea"
        >>> res = AnchorRegression.from_formula(formula, data).fit(lam=5)
        >>> res.remove_data()
        >>> len(res.predict(data))
        20190
        """
        self._fit = self._fit.without_rows()
        self._record = self._fit.record
        self.model = model_of(self._record.variant, self._record.schema, None, type(self.model))

    def to_dict(self) -> dict[str, Any]:
        """Describe the fit as plain data.

        Returns
        -------
        dict
            Versioned data that `json.dumps` takes and `from_dict` restores.

        Examples
        --------
        >>> from anchorstats import AnchorRegression
        >>> from statsmodels.datasets import randhie
        >>> data = randhie.load_pandas().data
        >>> formula = "np.log1p(mdvis) ~ idp + hlthp | disea"
        >>> res = AnchorRegression.from_formula(formula, data).fit(lam=5)
        >>> res.to_dict()["report"]["names"]
        ['Intercept', 'idp', 'hlthp']
        """
        return files.as_plain(record.write_with_report(self._fit))

    @staticmethod
    def from_dict(data: Mapping[str, Any], context: Options = None) -> "AnchorResults":
        """Restore a fit from plain data.

        Parameters
        ----------
        data : dict
            What `to_dict` gave, in this or any earlier release.
        context : dict, optional
            As in `load`.

        Returns
        -------
        AnchorResults
            The fit.

        Examples
        --------
        >>> from anchorstats import AnchorRegression
        >>> from statsmodels.datasets import randhie
        >>> data = randhie.load_pandas().data
        >>> formula = "np.log1p(mdvis) ~ idp + hlthp | disea"
        >>> res = AnchorRegression.from_formula(formula, data).fit(lam=5)
        >>> type(res).from_dict(res.to_dict()).params.equals(res.params)
        True
        """
        return results_of(record.read(files.from_plain(data), context or {}))

    def save(self, path: str | os.PathLike[str], remove_data: bool = False) -> None:
        """Write the fit to one file, which holds no pickle.

        Parameters
        ----------
        path : str or path
            The file, which is replaced only once the new one is whole.
        remove_data : bool
            Leave the rows out of the file. This object keeps them.

        Examples
        --------
        >>> from anchorstats import AnchorRegression
        >>> from statsmodels.datasets import randhie
        >>> data = randhie.load_pandas().data
        >>> formula = "np.log1p(mdvis) ~ idp + hlthp | disea"
        >>> res = AnchorRegression.from_formula(formula, data).fit(lam=5)
        >>> res.save("fit.anchor", remove_data=True)
        """
        files.write(path, record.write(self._fit.without_rows() if remove_data else self._fit))

    @staticmethod
    def load(path: str | os.PathLike[str], context: Options = None) -> "AnchorResults":
        """Read a saved fit. A formula is code, so load only files that you trust.

        Parameters
        ----------
        path : str or path
            What `save` wrote, in this or any earlier release.
        context : dict, optional
            Any functions of your own that the formula calls, by name.

        Returns
        -------
        AnchorResults
            The fit.

        Raises
        ------
        SavedFileError
            If the file is damaged, or its formula no longer predicts what it did.

        Examples
        --------
        >>> from anchorstats import AnchorRegression, load
        >>> from statsmodels.datasets import randhie
        >>> data = randhie.load_pandas().data
        >>> formula = "np.log1p(mdvis) ~ idp + hlthp | disea"
        >>> res = AnchorRegression.from_formula(formula, data).fit(lam=5)
        >>> res.save("fit.anchor")
        >>> load("fit.anchor").bse.equals(res.bse)
        True
        """
        return results_of(record.read(files.read(path), context or {}))

    def __repr__(self) -> str:
        shifts = "target" if self.lam is None else f"lambda = {self.lam:g}"
        return f"<{self.estimator}, {shifts}: {self._record.schema.description}>"

    def __reduce__(self) -> tuple[object, ...]:
        """Pickle the saved record. The rows go with the model, so that its fits share them."""
        fit = self._fit
        model = self.model
        if not isinstance(model, Specification) or design_of(model) is not fit.design:
            # The user has put something else in `model`.
            model = model_of(fit.record.variant, fit.record.schema, fit.design)
        call = pickled_as(
            "AnchorResults",
            saved=record.write(Fit(fit.record, None)),
            context=context_of(fit.record.schema),
            model=model,
            subclass=None if type(self) is AnchorResults else type(self),
        )
        return (*call, added_state(self, own=("_fit", "_record", "_coefficients")))

    def __setstate__(self, state: Record) -> None:
        """Take the public attributes, or all those of results that an early release pickled."""
        if "_fit" not in vars(self):
            fit, state = old_pickles.results_attributes(state)
            AnchorResults.__init__(self, state["model"], fit)
        vars(self).update(state)

    def __copy__(self) -> Self:
        """Share the fit, which a copy by way of `__reduce__` would describe and read again."""
        copy = object.__new__(type(self))
        vars(copy).update(vars(self))
        return copy

    def _risk(self, on: Any, cov_kwds: Options, folds: Any, rng: Any, **shifts: Any) -> Risk:
        asked = [on, cov_kwds or None, folds, shifts.get("lam"), shifts.get("target")]
        if all(x is None for x in (*asked, self._record.options.regularizer)) and rng == 0:
            own = self._record.training if "sets" in shifts else self._record.risk
            warn_of(about_risk(own))
            return own
        return judge([self._fit], read_on(on), cov_kwds, folds, rng, **shifts).values[0][0]

    def _hypotheses(self, given: Any) -> tuple[Floats, Floats]:
        return hypotheses.parse_hypotheses(given, self._record.names)

    def _by_parameter(self, values: Floats, columns: list[str] | None = None) -> Any:
        return self._labelled(np.array(values), self._record.names, columns)

    def _by_row(self, values: Floats) -> Any:
        return self._labelled(values, verified(self._fit.design).index, self._record.names)

    def _labelled(self, values: Floats, index: Any, columns: list[str] | None) -> Any:
        if not self._record.schema.labelled:
            return values
        is_column = values.ndim == 1
        return pd.Series(values, index) if is_column else pd.DataFrame(values, index, columns)


def results_of(fit: Fit) -> AnchorResults:
    """Give a restored fit its public face."""
    return AnchorResults(model_of(fit.record.variant, fit.record.schema, fit.design), fit)


@reads("AnchorResults")
def _read_results(
    *, saved: Record, context: Context, model: Specification, subclass: type[AnchorResults] | None
) -> AnchorResults:
    check_version(saved)
    fit = Fit(record.read(saved, context).record, design_of(model))
    results = object.__new__(AnchorResults if subclass is None else subclass)
    AnchorResults.__init__(results, model, fit)
    return results


def fit_of(results: Any) -> Fit:
    """Give the fit behind some results."""
    if not isinstance(results, AnchorResults):
        raise OptionError(
            f"Expected the results of `fit`, not {type(results).__name__}. For OLS, use `lam=0`."
        )
    return results._fit  # noqa: SLF001


def read_on(on: Any) -> Any:
    """Turn a model or its results into an `EvaluationSet`, and leave a table as it is."""
    if isinstance(on, AnchorResults):
        return EvaluationSet.of(fit_of(on))
    return evaluation_set_of(on) if isinstance(on, Specification) else on
