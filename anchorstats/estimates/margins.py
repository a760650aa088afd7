"""Marginal effects: how a generalised linear model's mean changes with each regressor."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from anchorstats.estimates.coefficients import Coefficients
from anchorstats.numerics.arrays import Floats

HEADINGS = {"dydx": "dy/dx", "eyex": "d(lny)/d(lnx)", "dyex": "dy/d(lnx)", "eydx": "d(lny)/dx"}
ALONE = "Each term moves alone, so no row is the effect of a variable in several terms."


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
    array([-0.69,  8.22])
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
        array([[7.47, 8.96]])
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
        [8.22]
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

    def summary(self, alpha: float = 0.05) -> str:
        """Lay out the effects as text.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        str
            The table of `summary_frame`, with where the effects were taken.

        Examples
        --------
        >>> from anchorstats import AnchorRegression
        >>> from statsmodels.datasets import randhie
        >>> data = randhie.load_pandas().data
        >>> model = AnchorRegression.from_formula("mdvis ~ hlthp | disea", data, family="poisson")
        >>> model.fit(lam=5).get_margeff().summary().splitlines()[0]
        'Marginal effects, averaged over the rows'
        """
        where = "averaged over the rows" if self.at == "overall" else f"at the {self.at}"
        table = self.summary_frame(alpha).to_string(float_format="{:.4g}".format)
        return f"Marginal effects, {where}\n{table}\n{ALONE}"

    def __repr__(self) -> str:
        return self.summary()
