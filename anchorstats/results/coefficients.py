"""The coefficients, their sampling error, and tests of hypotheses about them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from anchorstats.checks import check_flag
from anchorstats.estimates import hypotheses
from anchorstats.numerics.arrays import Floats
from anchorstats.results.base import Labelled, ResultsBase

# What builds on statsmodels is imported where it is used, since that takes longer than all else.
if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults, WaldTestResults

# Equations in the parameters' names, or R, or (R, q), for `R @ params = q`.
Hypotheses = str | ArrayLike | tuple[ArrayLike, ArrayLike]


class CoefficientMethods(ResultsBase):
    """The part of `AnchorResults` and `CombinedResults` that is about the coefficients."""

    @property
    def params(self) -> Labelled:
        """The coefficients of the robust predictor."""
        return self._by_parameter(self._coefficients.params)

    @property
    def bse(self) -> Labelled:
        """Their standard errors."""
        return self._by_parameter(self._coefficients.se())

    @property
    def tvalues(self) -> Labelled:
        """Each coefficient over its standard error."""
        return self._by_parameter(self._coefficients.tvalues)

    @property
    def pvalues(self) -> Labelled:
        """Two-sided p-values of `tvalues`, under every covariance."""
        return self._by_parameter(self._coefficients.pvalues)

    @property
    def use_t(self) -> bool:
        """Whether tests use the t distribution, and not the normal."""
        return self._coefficients.use_t

    @property
    def cov_type(self) -> str:
        """The kind of covariance."""
        return self._record.options.covariance.name

    def conf_int(self, alpha: float = 0.05) -> Labelled:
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

    def cov_params(self, r_matrix: Hypotheses | None = None) -> Labelled:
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
        combinations, _ = self._hypotheses(r_matrix)
        root = combinations @ self._coefficients.root
        return root @ root.T

    def t_test(self, r_matrix: Hypotheses, *, use_t: bool | None = None) -> "ContrastResults":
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

    def wald_test(
        self, r_matrix: Hypotheses, *, use_f: bool | None = None, scalar: bool = True
    ) -> "ContrastResults":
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
        R, q = self._hypotheses(r_matrix)
        return wald_test(self._coefficients, self._record.dependence.n_groups, R, q, use_f)

    def f_test(self, r_matrix: Hypotheses) -> "ContrastResults":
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
        extra_constraints: Sequence[tuple[str, Hypotheses]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> "WaldTestResults":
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
        of_terms = hypotheses.of_terms(terms, skip_single, combine_terms or ())
        tests: dict[str, Hypotheses] = {**of_terms, **dict(extra_constraints or ())}
        parsed = {name: self._hypotheses(given) for name, given in tests.items()}
        return wald_table(self._coefficients, self._record.dependence.n_groups, parsed)

    def _hypotheses(self, given: Hypotheses) -> tuple[Floats, Floats]:
        return hypotheses.parse_hypotheses(given, self._record.names)
