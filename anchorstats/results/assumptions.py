"""Checks of what the guarantee assumes."""

import pandas as pd
from numpy.typing import ArrayLike

from anchorstats.checks import check_alpha
from anchorstats.diagnostics.backtest import Backtest, backtest
from anchorstats.diagnostics.invariance import InvarianceTest, invariance_test
from anchorstats.fitting.agreement import ProxyTest, proxy_test
from anchorstats.fitting.fit import verified
from anchorstats.guarantee.variance import VarianceTest
from anchorstats.results.base import ResultsBase
from anchorstats.tuning.sensitivity import sensitivity


class AssumptionMethods(ResultsBase):
    """The part of `AnchorResults` that tests the fit's assumptions."""

    def backtest(self, groups: object) -> Backtest:
        """Check the worst-case risk against what happened, by leaving out each group in turn.

        Parameters
        ----------
        groups : column name or values
            Groups that differ as future data might: sites, seasons, years.

        Returns
        -------
        Backtest
            A table of the groups' errors and bounds, and a verdict.

        Notes
        -----
        It needs a linear fit with a constant, no `absorb` and rows in memory. It takes up to 500
        groups.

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

        Notes
        -----
        A factor among the anchors may have up to 1,000 levels.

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
        self._record.schema.check_linear("`variance_test`", "The family sets the noise's size.")
        verified(self._fit.design)
        return self._fit.residuals.variance_test(self._fit.shift)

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
        return proxy_test(self._fit.linear_problem, self._record.options.covariance)

    def sensitivity(
        self, reliabilities: ArrayLike | None = None, *, alpha: float = 0.05
    ) -> pd.DataFrame:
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
