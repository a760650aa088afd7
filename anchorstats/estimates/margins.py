"""Marginal effects: how a generalised linear model's mean changes with each regressor."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from anchorstats.estimates.coefficients import Coefficients
from anchorstats.numerics.arrays import Floats

HEADINGS = {"dydx": "dy/dx", "eyex": "d(lny)/d(lnx)", "dyex": "dy/d(lnx)", "eydx": "d(lny)/dx"}


@dataclass(frozen=True, eq=False, repr=False)
class MarginalEffects:
    """The marginal effects of the regressors, with errors by the delta method.

    Parameters
    ----------
    estimates, names, method, at
        What `GLMResults.get_margeff` supplies.

    Examples
    --------
    >>> from anchorstats import AnchorRegression
    >>> from statsmodels.datasets import randhie
    >>> data = randhie.load_pandas().data
    >>> model = AnchorRegression.from_formula("mdvis ~ idp + hlthp | disea", data, family="poisson")
    >>> model.fit(lam=5).get_margeff().margeff.round(2)
    array([0, 0])
    """

    estimates: Coefficients
    names: tuple[str, ...]
    method: str
    at: str

    @property
    def margeff(self) -> Floats:
        """The effects."""
        return np.array(self.estimates.params)

    @property
    def margeff_se(self) -> Floats:
        """Their standard errors."""
        return self.estimates.se()

    @property
    def margeff_cov(self) -> Floats:
        """Their covariance."""
        return np.array(self.estimates.cov)

    @property
    def tvalues(self) -> Floats:
        """Each effect over its standard error."""
        return self.estimates.tvalues

    @property
    def pvalues(self) -> Floats:
        """Two-sided p-values of `tvalues`."""
        return self.estimates.pvalues

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Give the effects' intervals.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        ndarray
            The lower and the upper limit for each effect.

        Examples
        --------
        >>> from anchorstats import AnchorRegression
        >>> from statsmodels.datasets import randhie
        >>> data = randhie.load_pandas().data
        >>> model = AnchorRegression.from_formula("mdvis ~ hlthp | disea", data, family="poisson")
        >>> model.fit(lam=5).get_margeff().conf_int().round(2)
        array([0, 0])
        """
        return self.estimates.limits(alpha)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the effects.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
            Each effect with its error, test and limits.

        Examples
        --------
        >>> from anchorstats import AnchorRegression
        >>> from statsmodels.datasets import randhie
        >>> data = randhie.load_pandas().data
        >>> model = AnchorRegression.from_formula("mdvis ~ hlthp | disea", data, family="poisson")
        >>> model.fit(lam=5).get_margeff().summary_frame()["dy/dx"].round(2).tolist()
        [0]
        """
        statistic = "t" if self.estimates.use_t else "z"
        low, high = self.conf_int(alpha).T
        table = {
            HEADINGS[self.method]: self.margeff,
            "Std. Err.": self.margeff_se,
            statistic: self.tvalues,
            f"Pr(>|{statistic}|)": self.pvalues,
            "Conf. Int. Low": low,
            "Conf. Int. Hi.": high,
        }
        return pd.DataFrame(table, index=list(self.names))

    def summary(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give `summary_frame`, under the name that statsmodels' users print.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
            Each effect with its error, test and limits.

        Examples
        --------
        >>> from anchorstats import AnchorRegression
        >>> from statsmodels.datasets import randhie
        >>> data = randhie.load_pandas().data
        >>> model = AnchorRegression.from_formula("mdvis ~ hlthp | disea", data, family="poisson")
        >>> model.fit(lam=5).get_margeff().summary().shape
        (1, 6)
        """
        return self.summary_frame(alpha)

    def __repr__(self) -> str:
        where = "averaged over the rows" if self.at == "overall" else f"at the {self.at}"
        table = self.summary_frame().to_string(float_format="{:.4g}".format)
        return f"Marginal effects, {where}\n{table}"
