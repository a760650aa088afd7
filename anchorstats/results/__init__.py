"""What a fit returns. Its description and its saving are here, and each other job has a file."""

import os
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from anchorstats.checks import check_alpha
from anchorstats.errors import counted
from anchorstats.estimates.risk import is_estimate
from anchorstats.fitting.adapting.scaling import ready_to_travel, to_save
from anchorstats.fitting.cautions import about_risk, warn_of
from anchorstats.fitting.fit import Fit
from anchorstats.numerics.arrays import Floats
from anchorstats.pickling import added_state, pickled_as, reads
from anchorstats.report.maketables import MaketablesPlugin
from anchorstats.results.adapting import AdaptMethods
from anchorstats.results.assumptions import AssumptionMethods
from anchorstats.results.base import Labelled, Options, fit_of
from anchorstats.results.coefficients import CoefficientMethods
from anchorstats.results.combined import CombinedResults
from anchorstats.results.glm import FamilyMethods
from anchorstats.results.predictions import PredictionMethods
from anchorstats.results.risks import RiskMethods, judged_on
from anchorstats.specification import Specification, design_of, model_of
from anchorstats.storage import files, old_pickles
from anchorstats.storage import fits as record
from anchorstats.storage.records import Record, check_version, reading
from anchorstats.storage.schemas import Context, context_of

# What builds on statsmodels is imported where it is used, since that takes longer than all else.
if TYPE_CHECKING:
    from anchorstats.report.tables import Summary

__all__ = ["AnchorResults", "GLMResults", "fit_of", "judged_on", "results_class", "results_of"]


class AnchorResults(
    CoefficientMethods,
    PredictionMethods,
    RiskMethods,
    AssumptionMethods,
    AdaptMethods,
    MaketablesPlugin,
):
    """A fitted predictor: what statsmodels' results have, and its risk under shifts.

    Values have pandas labels if the model's input had them. There is no likelihood, and so no AIC.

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
        """The rows less the parameters, absorbed levels included.

        With clusters or a survey's design, tests and intervals have fewer degrees of freedom.
        """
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
        if not self._record.schema.is_linear:
            return {"R-squared type": lambda _: "deviance"}
        return {"R-squared type": lambda _: "within"} if self._record.schema.absorb else {}

    @property
    def family(self) -> str:
        """The name of the outcome's family."""
        return self._record.schema.family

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
    def proxy_strength(self) -> float | None:
        """The Cragg-Donald F of the first proxies on the second, for cross proxies alone."""
        return self._record.proxy_strength

    @property
    def reliability(self) -> Floats | None:
        """For pooled proxies, the share of each score's variance that is signal, and else None."""
        shares = self._record.score_reliabilities
        return None if shares is None else shares.copy()

    @property
    def influence(self) -> Labelled:
        """Each row's influence on each parameter: HC0 is `influence.T @ influence / nobs**2`."""
        return self._by_row(self._fit.influence())

    @property
    def bootstrap_params(self) -> Labelled:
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

        if self._record.adaptation is None:
            risks = self._record.risk, self._record.training
            warn_of(*(about_risk(risk) for risk in risks if not is_estimate(risk)))
        return summarise(self._fit.full_record(), check_alpha(alpha))

    def remove_data(self) -> None:
        """Let go of the rows. The summary, tests, predictions, `on=` and `adapt` still work.

        A penalised fit is first refitted in five folds, since `adapt` needs its noise.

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
        self._fit = ready_to_travel(self._fit)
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
        return files.as_plain(record.write_with_report(to_save(self._fit)))

    @staticmethod
    def from_dict(data: Mapping[str, Any], context: Options = None) -> "Results":
        """Restore a fit from plain data.

        Parameters
        ----------
        data : dict
            What `to_dict` gave, in this or any earlier release.
        context : dict, optional
            As in `load`.

        Returns
        -------
        AnchorResults or CombinedResults
            Whichever was described.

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
        return _restored(files.from_plain(data), context or {})

    def save(self, path: str | os.PathLike[str], remove_data: bool = False) -> None:
        """Write the fit to one file, which holds no pickle.

        Parameters
        ----------
        path : str or path
            The file, which is replaced only once the new one is whole.
        remove_data : bool
            Leave the rows out of the file. This object keeps them.

        Notes
        -----
        It writes beside `path` and then renames, so a failure leaves the old file whole. It
        replaces only a regular file that may be written.

        Examples
        --------
        >>> from anchorstats import AnchorRegression
        >>> from statsmodels.datasets import randhie
        >>> data = randhie.load_pandas().data
        >>> formula = "np.log1p(mdvis) ~ idp + hlthp | disea"
        >>> res = AnchorRegression.from_formula(formula, data).fit(lam=5)
        >>> res.save("fit.anchor", remove_data=True)
        """
        fit = ready_to_travel(self._fit) if remove_data else to_save(self._fit)
        files.write(path, record.write(fit))

    @staticmethod
    def load(path: str | os.PathLike[str], context: Options = None) -> "Results":
        """Read a saved fit. A formula is code, so load only files that you trust.

        Parameters
        ----------
        path : str or path
            What `save` wrote, in this or any earlier release.
        context : dict, optional
            Any functions of your own that the formula calls, by name.

        Returns
        -------
        AnchorResults or CombinedResults
            Whichever was saved.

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
        return _restored(files.read(path), context or {})

    def __repr__(self) -> str:
        shifts = "target" if self.lam is None else f"lambda = {self.lam:g}"
        if self._record.adaptation is not None:
            shifts += f", adapted to {counted(self._record.adaptation.n_rows, 'row')}"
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
            saved=record.write(Fit(to_save(fit).full_record(), None)),
            context=context_of(fit.record.schema),
            model=model,
            subclass=None if type(self) is results_class(fit) else type(self),
        )
        return (*call, added_state(self, own=("_fit",)))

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


class GLMResults(FamilyMethods, AnchorResults):
    """A fit with a `family`. Its risks are mean deviances, and `rsquared` is the share explained.

    Parameters
    ----------
    model, fit
        What a model's `fit` supplies.

    Notes
    -----
    For proportions, a risk is the mean deviance of one trial, and `mse` is that of the proportions.
    `deviance` is statsmodels' sum, which leaves out the trials' own noise.

    `backtest`, `worst_shift`, `sensitivity`, `invariance_test` and `variance_test` rest on a
    squared error, and are refused.

    Examples
    --------
    >>> from anchorstats import AnchorRegression
    >>> from statsmodels.datasets import randhie
    >>> data = randhie.load_pandas().data
    >>> model = AnchorRegression.from_formula("mdvis ~ hlthp | disea", data, family="poisson")
    >>> model.fit(lam=5).predict({"hlthp": [0, 1]}).round(2).tolist()
    [2.78, 34.64]
    """


Results = AnchorResults | CombinedResults


def results_class(fit: Fit) -> type[AnchorResults]:
    return AnchorResults if fit.record.schema.is_linear else GLMResults


def results_of(fit: Fit) -> AnchorResults:
    """Give a restored fit its public face."""
    return results_class(fit)(model_of(fit.record.variant, fit.record.schema, fit.design), fit)


def _restored(saved: Record, context: Context) -> Results:
    if "imputations" not in saved:
        return results_of(record.read(saved, context))
    fits = [results_of(record.read(one, context)) for one in saved["imputations"]]
    with reading("The saved fit"):
        return CombinedResults(fits)


@reads("AnchorResults")
def _read_results(
    *, saved: Record, context: Context, model: Specification, subclass: type[AnchorResults] | None
) -> AnchorResults:
    check_version(saved)
    fit = Fit(record.read(saved, context).record, design_of(model))
    results = object.__new__(results_class(fit) if subclass is None else subclass)
    AnchorResults.__init__(results, model, fit)
    return results
