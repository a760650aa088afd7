"""Adapts a fit to a new site."""

from typing import Self

from anchorstats.errors import OptionError
from anchorstats.fitting.adapting.teaching import with_taught_prior
from anchorstats.results.base import ResultsBase
from anchorstats.results.risks import judged_on
from anchorstats.risk.folds import DEFAULT_SEED
from anchorstats.risk.labelled_rows import adapt_to, read_labelled
from anchorstats.specification import model_of


class AdaptMethods(ResultsBase):
    """The part of `AnchorResults` that learns from a new site's outcomes."""

    def adapt(self, rows: object = None, *, groups: object = None) -> Self:
        """Move the coefficients towards some labelled rows of a new site, as far as they justify.

        One row is enough. The result predicts, has credible intervals in `conf_int`, and can be
        saved and set in tables. It holds the new rows and no training row, so its risks need `on=`,
        and it has no `fittedvalues`, `rsquared` or `deviance`. Its `bse`, `pvalues` and tests come
        from the normal distribution, or the fit's t, with the posterior's mean and covariance.
        Adapting it again equals adapting the original fit to all the rows at once.

        With `absorb`, the rows must have levels that training saw, or all share one new level,
        whose effect is then estimated.

        Parameters
        ----------
        rows : table or model, optional
            Rows of one site, with the outcome, the regressors, and any weights, offset or absorbed
            columns. They need no proxies. For a fit of unnamed arrays, give a model of the rows.
        groups : column name or values, optional
            The sites of the training rows, up to 2,000. They teach how much a new site may differ,
            at the cost of a refit for each. Without `rows`, the result is this fit with that prior,
            which it keeps when it is saved without its rows.

        Returns
        -------
        AnchorResults
            The adapted fit. This one is left as it is.

        Raises
        ------
        DataError
            If `rows` has an unseen level or training rows, or an earlier release saved the fit
            without its rows. A fit whose rows are removed can recognise only the whole of them.

        Examples
        --------
        >>> from anchorstats import AnchorRegression
        >>> from statsmodels.datasets import randhie
        >>> data = randhie.load_pandas().data
        >>> formula = "np.log1p(mdvis) ~ idp + hlthp | disea"
        >>> res = AnchorRegression.from_formula(formula, data[data["disea"] <= 20]).fit(lam=0)
        >>> sick = data[data["disea"] > 20]
        >>> adapted = res.adapt(sick[::2])
        >>> round(res.mse(on=sick[1::2]).value, 2), round(adapted.mse(on=sick[1::2]).value, 2)
        (1.06, 0.82)
        """
        if rows is None and groups is None:
            raise OptionError("Give `adapt` a new site's `rows`, the training `groups`, or both.")
        fit = self._fit
        # Bad rows are refused before the refits that `groups` cost.
        design = None
        if rows is not None:
            design = read_labelled(fit, judged_on(rows, None, None, DEFAULT_SEED).on)
        if groups is not None:
            fit = with_taught_prior(fit, groups)
        model = self.model
        if design is not None:
            fit = adapt_to(fit, design)
            model = model_of(fit.record.variant, fit.record.schema, None, type(model))
        results = object.__new__(type(self))
        ResultsBase.__init__(results, model, fit)
        return results
