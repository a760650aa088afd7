"""The models. Each says what is known about the anchor."""

import sys
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from anchorstats.checks import check_alpha, check_count, check_lams, explains_unknown_options
from anchorstats.data import columns
from anchorstats.data.arrays import design_from_arrays
from anchorstats.data.design import Design
from anchorstats.data.families import GAUSSIAN, parse_family
from anchorstats.data.formula import design_from_formula
from anchorstats.errors import OptionError
from anchorstats.estimates.risk import Risk
from anchorstats.fitting.fit import verified, with_row_keys
from anchorstats.fitting.options import FitOptions, parse_options
from anchorstats.fitting.penalised import parse_regularizer, problem_for_proxies
from anchorstats.fitting.pipeline import fit_model
from anchorstats.guarantee.least_lambda import lam_for
from anchorstats.results import AnchorResults, results_class
from anchorstats.risk.judging import risk_of_predictions
from anchorstats.specification import Specification, model_of
from anchorstats.tuning.cross_validation import CrossValidation, Search, cross_validate
from anchorstats.tuning.path import Path, fit_path
from anchorstats.tuning.splitters import Splitter
from anchorstats.validation.leaving_out import validate
from anchorstats.validation.result import Validation


def _callers_variables() -> Mapping[str, Any]:
    """Give the variables of the code that called `from_formula`.

    There are none if that code is not Python, as when reticulate makes the call.
    """
    from_formula = sys._getframe(1)
    caller = from_formula.f_back
    if caller is None:
        return {}
    return ChainMap(dict(caller.f_locals), caller.f_globals)


class Model(Specification):
    """What the models share: reading data, fitting and tuning."""

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: object,
        subset: object = None,
        weights: object = None,
        missing: str = "drop",
        *,
        absorb: object = None,
        collinear: str = "raise",
        context: Mapping[str, Any] | None = None,
        family: object = GAUSSIAN,
        offset: object = None,
        exposure: object = None,
    ) -> Self:
        """Build the model from `y ~ x | w`, or from `y ~ x | w | z` for two proxies.

        Parameters
        ----------
        formula : str
            In formulaic's syntax. What follows a bar is an anchor, not a fixed effect.
        data : table
            A pandas, Polars or Dask data frame, or a dict of columns.
        subset : mask or index labels, optional
            The rows to use.
        weights : column name or values, optional
            Weights for the rows.
        missing : {"drop", "raise"}
            What to do with incomplete rows.
        absorb : column name, values or list of them, optional
            Factors whose fixed effects are taken out, such as `["firm", "year"]`. The name
            `"industry:year"` stands for the cells of two columns.
        collinear : {"raise", "drop"}
            What to do with a regressor that is a combination of earlier ones.
        context : dict, optional
            Where to find names that are not columns. The default is the caller's variables.
        family : {"gaussian", "binomial", "probit", "poisson", "gamma"} or statsmodels family
            The kind of outcome: any number, 0 or 1 or a proportion, a count, or a positive cost.
        offset : column name or values, optional
            What is added to the linear predictor, with no coefficient.
        exposure : column name or values, optional
            Positive sizes, such as years at risk, whose logarithm is added. It needs a log link.

        Returns
        -------
        Model
            A model of this class.

        Raises
        ------
        FormulaError, DataError
            If the formula cannot be read, or a column cannot be used as it is.

        Examples
        --------
        >>> from anchorstats import AnchorRegression
        >>> from statsmodels.datasets import randhie
        >>> data = randhie.load_pandas().data
        >>> model = AnchorRegression.from_formula("np.log1p(mdvis) ~ idp + hlthp | disea", data)
        >>> model.exog_names
        ['Intercept', 'idp', 'hlthp']
        """
        context = _callers_variables() if context is None else context
        read = design_from_formula
        if columns.library_of(data) == "dask":
            from anchorstats.data.dask.design import dask_design as read
        # The regressors and each set of proxies are a part. A pooled model takes any number.
        n_parts = 1 + len(cls._arguments) if cls._arguments else None
        design = read(
            formula,
            data,
            n_parts,
            context,
            subset=subset,
            weights=weights,
            absorb=absorb,
            missing=missing,
            collinear=collinear,
            family=parse_family(family, absorb=absorb, exposure=exposure),
            offset=offset,
            exposure=exposure,
        )
        return model_of(cls._variant, design.schema, design, cls)

    @explains_unknown_options
    def fit(
        self,
        lam: float | None = None,
        *,
        target: object = None,
        cov_type: str = "HC1",
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
        debias: bool = False,
        reliability: float | None = None,
    ) -> AnchorResults:
        """Find the linear predictor with the least worst-case MSE over a set of shifts.

        With a `family`, minimise the mean deviance plus a penalty on the part of the score
        residuals that the anchors explain.

        Parameters
        ----------
        lam : float from -1 to 1e8, default 1
            Guard against every shift of the anchor whose second moment is at most 1 + lam times
            that in training. Zero gives OLS.
        target : Target or table of proxy values, optional
            Fit for this one shift, in place of `lam`.
        cov_type : str, default "HC1"
            How to estimate sampling error: "HC1", "HC0", "HC3", "cluster", "jackknife", "EWC",
            "HAC", "bootstrap" or "survey". For few clusters use the jackknife, and for a time
            series EWC.
        cov_kwds : dict, optional
            `groups` for clusters; `time` for EWC; `maxlags` and `time` for HAC; `reps`, `rng`,
            `groups` or `block_length`, `scheme` and `interval` for the bootstrap.

            A survey takes `groups` (its primary units, nested in the strata), `strata` and `fpc`
            (the share of a stratum's units that were drawn, or their number in the population).
            Each may be a list with a column for each stage. `lonely` is "raise", "adjust",
            "average" or "certainty", for a stratum with one unit. Rows outside `subset`, dropped
            rows and rows of no weight still count towards the design. If the table has lost units
            already, `sample_sizes` is a column with the number drawn in each stratum.

            Or it takes `replicates` (columns of whole weights) and their `method`: "JK1", "JKn",
            "BRR", "Fay" with `rho`, "bootstrap" or "other". `scales` multiply the squared
            deviations, which JKn and "other" need. With `mse`, those are from the full sample's
            estimate, and not the replicates' mean. Either way, `df` overrides the design's
            degrees of freedom.
        use_t : bool, optional
            Use the t distribution for coefficients. The default is true with `groups`, EWC or a
            survey.
        debias : bool
            Take out the noise that many anchor columns fit. Not for two proxies.
        reliability : float, optional
            The least share of the proxy's variance that is signal, so that `lam` refers to the
            true anchor. Only for `ProxyAnchorRegression`.

        Returns
        -------
        AnchorResults
            The coefficients and the risk, with their intervals.

        Raises
        ------
        CollinearityError
            If some regressors are combinations of others.
        NoMinimiserError
            If the objective is not convex, as happens with two proxies and a large `lam`.

        Notes
        -----
        The bootstrap takes `reps`, by default 999. Its `scheme` is "pairs" or "bayesian", and its
        `interval` is "percentile", "bca" or "normal". `time` is whole numbers or dates, and by
        default the order of the rows. With a `family`, HC3 and the jackknife of rows refit once for
        each row, so they suit only small samples.

        A target table is weighted by the fit's column of weights. If it lacks that, a warning and
        the summary say that its rows count equally.

        Examples
        --------
        >>> from anchorstats import AnchorRegression
        >>> from statsmodels.datasets import randhie
        >>> data = randhie.load_pandas().data
        >>> model = AnchorRegression.from_formula("np.log1p(mdvis) ~ idp + hlthp | disea", data)
        >>> model.fit(lam=5).params.round(3).to_dict()
        {'Intercept': 0.976, 'idp': -0.135, 'hlthp': 1.401}
        """
        options, given_keys = parse_options(
            self._variant,
            self._schema,
            lam=lam,
            target=target,
            cov_type=cov_type,
            cov_kwds=cov_kwds,
            use_t=use_t,
            debias=debias,
            reliability=reliability,
        )
        return self._fit(options, given_keys)

    @explains_unknown_options
    def fit_regularized(
        self,
        lam: float | None = None,
        *,
        alpha: float,
        l1_ratio: float = 0.0,
        target: object = None,
        standardize: bool = True,
        cov_type: str = "HC1",
        cov_kwds: Mapping[str, Any] | None = None,
    ) -> AnchorResults:
        """Fit with a ridge, lasso or elastic-net penalty, for many or collinear regressors.

        The objective is half the risk, plus alpha (l1_ratio ‖β‖₁ + (1 - l1_ratio) ‖β‖²/2). The
        intercept is free.

        Parameters
        ----------
        lam : float, optional
            As in `fit`.
        alpha : float
            The strength of the penalty. `cross_validate` can choose it.
        l1_ratio : float
            From 0, for ridge, to 1, for the lasso. Above 0 it needs scikit-learn.
        target : Target or table of proxy values, optional
            As in `fit`.
        standardize : bool
            Penalise each slope per standard deviation of its regressor. The coefficients are in
            your units either way.
        cov_type, cov_kwds : optional
            As in `fit`. Here they only say how the rows depend on each other, for later risks.

        Returns
        -------
        AnchorResults
            Coefficients and predictions, with no standard errors. Risks need `on=` or `folds=`.

        Raises
        ------
        NoMinimiserError
            If the objective is not convex, as happens with two cross proxies.

        Examples
        --------
        >>> from anchorstats import AnchorRegression
        >>> from statsmodels.datasets import randhie
        >>> data = randhie.load_pandas().data
        >>> model = AnchorRegression.from_formula("np.log1p(mdvis) ~ idp + hlthp | disea", data)
        >>> model.fit_regularized(lam=5, alpha=0.5).params.round(3).tolist()
        [0.971, -0.09, 0.959]
        """
        regularizer = parse_regularizer(alpha, l1_ratio, standardize)
        options, given_keys = parse_options(
            self._variant,
            self._schema,
            lam=lam,
            target=target,
            cov_type=cov_type,
            cov_kwds=cov_kwds,
        )
        return self._fit(replace(options, regularizer=regularizer), given_keys)

    @explains_unknown_options
    def path(
        self,
        lams: ArrayLike | None = None,
        *,
        cov_type: str = "HC1",
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
        alpha: float = 0.05,
        debias: bool = False,
        reliability: float | None = None,
    ) -> Path:
        """Fit a grid of lambdas. Each of `fit`'s warnings is given once.

        Parameters
        ----------
        lams : sequence of float, optional
            The default is 0 and 31 values from 0.1 to 100.
        cov_type, cov_kwds, use_t : optional
            As in `fit`.
        alpha : float
            One less the intervals' level.
        debias, reliability : optional
            As in `fit`.

        Returns
        -------
        Path
            Tables of the coefficients and of the risks, up to the last lambda with a minimiser.

        Examples
        --------
        >>> from anchorstats import AnchorRegression
        >>> from statsmodels.datasets import randhie
        >>> data = randhie.load_pandas().data
        >>> model = AnchorRegression.from_formula("np.log1p(mdvis) ~ idp + hlthp | disea", data)
        >>> model.path([0, 5]).risk["value"].round(2).tolist()
        [0.69, 0.86]
        """
        grid = check_lams(lams)
        design, options = self._options(
            lam=grid[0],
            cov_type=cov_type,
            cov_kwds=cov_kwds,
            use_t=use_t,
            debias=debias,
            reliability=reliability,
        )
        return fit_path(design, self._variant, options, grid, check_alpha(alpha))

    def cross_validate(
        self,
        groups: object,
        lams: ArrayLike | None = None,
        score: str | float = "mean",
        *,
        folds: int | Splitter | None = None,
        alphas: ArrayLike | None = None,
        l1_ratio: float = 0.0,
        standardize: bool = True,
        debias: bool = False,
        reliability: float | None = None,
    ) -> CrossValidation:
        """Choose lambda, and perhaps a penalty, by the loss on groups that are left out of the fit.

        Parameters
        ----------
        groups : column name, values or scikit-learn splitter
            Groups that differ as future data might: sites, seasons, years. With a splitter, each
            split's test rows are a group.
        lams : sequence of float, optional
            The default is that of `path`.
        score : "mean", "max" or a quantile
            How to combine the groups' MSEs.
        folds : int or scikit-learn splitter, optional
            The default leaves out one group at a time, or with over 20 groups a tenth of them. A
            splitter is given `groups`.
        alphas : sequence of float or "auto", optional
            Penalties to search together with `lams`.
        l1_ratio, standardize : optional
            As in `fit_regularized`.
        debias, reliability : optional
            As in `fit`.

        Returns
        -------
        CrossValidation
            The scores, and the best lambda and penalty.

        Notes
        -----
        `alphas="auto"` picks 20 penalties, or more if the columns' units differ greatly. A
        splitter, `alphas` and `debias` need the rows in memory.

        Without a penalty, a regressor's level that only the held-out rows have gets the mean effect
        of the other levels, as it does in `backtest` and under `folds=`. An absorbed level gets its
        own effect, which flatters that group's MSE at every lambda.

        Examples
        --------
        >>> from anchorstats import AnchorRegression
        >>> from statsmodels.datasets import randhie
        >>> data = randhie.load_pandas().data
        >>> model = AnchorRegression.from_formula("np.log1p(mdvis) ~ idp + hlthp | disea", data)
        >>> model.cross_validate(data["disea"] // 12, [0, 1, 50]).best_lam
        1.0
        """
        regularizer = parse_regularizer(alpha=0, l1_ratio=l1_ratio, standardize=standardize)
        if alphas is None and (regularizer.l1_ratio or not regularizer.standardize):
            raise OptionError("`l1_ratio` and `standardize` go with `alphas`.")
        design, options = self._options(lam=0, debias=debias, reliability=reliability)
        search = Search(options, check_lams(lams), alphas, regularizer)
        return cross_validate(
            design, self._variant, search, groups=groups, folds=folds, score=score
        )

    def validate(
        self,
        groups: object,
        candidates: Mapping[str, object] | None = None,
        *,
        rng: int | np.random.Generator | None = 0,
    ) -> Validation:
        """Find the best predictor for a new site, by leaving out each group in turn.

        Every candidate is fitted to the other groups, and scored on the one left out by the MSE,
        or with a `family` by the mean deviance. A candidate that fails there leaves a gap and a
        reason.

        Parameters
        ----------
        groups : column name or values
            From 2 to 2,000 groups that differ as a new site would. They may be the anchor's levels.
        candidates : dict, optional
            The models by name, of which the first is the baseline. The default is "OLS" (or "GLM"),
            "lambda = 1", "lambda = 5", "targeted" and "proxies as regressors" where the anchors
            are numeric, and "adapted", which is `{"lam": 0, "labels": 25}`. Each is one of these:

            - A dict of the options of `fit` or `fit_regularized`. `"target": "held-out"` targets
              the group's own proxies. `"proxies_as_regressors": True` gives the ordinary fit with
              the proxies among the regressors. `"labels": 25` then adapts the fit to so many of
              the group's rows, with the other groups teaching the prior, and scores the rest.
              That is the mean of 20 draws, and needs a group of twice as many rows.
            - A scikit-learn estimator. A clone is fitted on the regressors, less the formula's
              intercept. A classifier is scored by its probabilities.
            - A function of the other groups' table, as a pandas data frame. It returns something
              whose `predict` takes the group's table, less the outcome, and gives the mean of the
              model's outcome for each row.
        rng : int or numpy.random.Generator, optional
            Draws the labelled rows.

        Returns
        -------
        Validation
            The losses, their comparison, and a verdict.

        Raises
        ------
        OptionError
            With over 2,000 groups, a Dask data frame, or absorbed levels that each lie in a group.
        DataError
            If the baseline fails in every group.

        Notes
        -----
        Terms such as `scale(x)` and splines learn again without each group. A group that alone has
        some level of a regressor is a gap, since `predict` would refuse it. With `absorb`, only the
        rows whose levels the other groups estimate are scored. A lag is taken from the whole table,
        so if the groups are periods, a lagged outcome carries a group's outcomes into the next.

        Examples
        --------
        >>> from anchorstats import AnchorRegression
        >>> from statsmodels.datasets import randhie
        >>> data = randhie.load_pandas().data
        >>> model = AnchorRegression.from_formula("np.log1p(mdvis) ~ idp + hlthp | disea", data)
        >>> model.validate(data["disea"] // 12).scores["mean"].round(2).head(3).to_dict()
        {'OLS': 0.97, 'lambda = 1': 0.93, 'lambda = 5': 0.87}
        """
        design = verified(self._design)
        return validate(design, self._variant, groups=groups, candidates=candidates, rng=rng)

    def lam_for(self, target: object, *, reliability: float | None = None) -> float:
        """Find the least lambda whose set of shifts holds a given one.

        Parameters
        ----------
        target : Target or table of proxy values
            The shift, such as the rows of a new site.
        reliability : float, optional
            As in `fit`.

        Returns
        -------
        float
            Zero or more, and infinite for a level or a direction that the rows never show.

        Examples
        --------
        >>> from anchorstats import AnchorRegression, Target
        >>> from statsmodels.datasets import randhie
        >>> data = randhie.load_pandas().data
        >>> model = AnchorRegression.from_formula("np.log1p(mdvis) ~ idp + hlthp | disea", data)
        >>> round(model.lam_for(Target(mean=25)), 2)
        4.16
        """
        design, options = self._options(lam=0, reliability=reliability)
        problem = problem_for_proxies(design, self._variant)
        signal_cov = problem.projection.signal_cov()
        return lam_for(problem, design.schema, target, signal_cov, options.reliability)

    def risk_of(
        self,
        predictions: ArrayLike,
        lam: float | None = None,
        *,
        target: object = None,
        cov_type: str = "HC1",
        cov_kwds: Mapping[str, Any] | None = None,
        debias: bool = False,
        reliability: float | None = None,
    ) -> Risk:
        """Estimate the worst-case risk of any other model, from its predictions for these rows.

        The rows count as held out. The answer is exact if the residual is linear in the anchor.

        Parameters
        ----------
        predictions : column name or values
            From a model that was not fitted on these rows.
        lam, target, cov_type, cov_kwds, debias, reliability : optional
            As in `fit`.

        Returns
        -------
        Risk
            The estimate, with its interval.

        Examples
        --------
        >>> from anchorstats import AnchorRegression
        >>> from statsmodels.datasets import randhie
        >>> data = randhie.load_pandas().data
        >>> model = AnchorRegression.from_formula("np.log1p(mdvis) ~ idp + hlthp | disea", data)
        >>> round(model.risk_of([1.0] * len(data), lam=5).value, 2)
        0.93
        """
        design, options = self._options(
            lam=lam,
            target=target,
            cov_type=cov_type,
            cov_kwds=cov_kwds,
            debias=debias,
            reliability=reliability,
        )
        return risk_of_predictions(predictions, design, self._variant, options)

    def _fit(self, options: FitOptions, given_keys: object) -> AnchorResults:
        fit = fit_model(verified(self._design), self._variant, options, given_keys)
        if fit.design is self._design:
            return results_class(fit)(self, fit)
        # Rows that miss their cluster or period were dropped, so the fit has a model of its own.
        model = model_of(self._variant, fit.record.schema, fit.design, type(self))
        return results_class(fit)(model, fit)

    def _read(self, arrays: list[ArrayLike], *, family: object, **options: Any) -> None:
        name = parse_family(family, absorb=options["absorb"], exposure=options["exposure"])
        sets = self._arguments or [f"proxy_sets[{i}]" for i in range(len(arrays) - 2)]
        named = dict(zip(["endog", "exog", *sets], arrays, strict=True))
        self._design = design_from_arrays(named, family=name, **options)
        self._schema = self._design.schema

    def _options(self, **arguments: Any) -> tuple[Design, FitOptions]:
        """Check some arguments of `fit`, and give the rows that have their clusters or periods."""
        options, given_keys = parse_options(self._variant, self._schema, **arguments)
        return with_row_keys(verified(self._design), options, given_keys)


class AnchorRegression(Model):
    """Regression that guards against shifts in observed anchors: AR, or TAR with a target.

    Parameters
    ----------
    endog : array or Series
        The outcome.
    exog : array or DataFrame
        The regressors. No constant is added.
    anchors : array, Series or DataFrame
        Text and categorical columns are factors, with any number of levels.
    weights : array or Series, optional
        Weights for the rows.
    missing : {"raise", "drop"}
        What to do with incomplete rows.
    absorb : array, Series or DataFrame, optional
        Factors whose fixed effects are taken out, one in each column.
    collinear : {"raise", "drop"}
        What to do with a regressor that is a combination of earlier ones.
    family : {"gaussian", "binomial", "probit", "poisson", "gamma"} or statsmodels family
        The kind of outcome: any number, a binary one or a proportion, a count, or a positive cost.
    offset : array or Series, optional
        What is added to the linear predictor, with no coefficient.
    exposure : array or Series, optional
        Positive sizes, such as years at risk, whose logarithm is added too. It needs a log link.

    References
    ----------
    Rothenhäusler, Meinshausen, Bühlmann and Peters (2021). Anchor regression: heterogeneous data
    meet causality. Journal of the Royal Statistical Society B 83, 215-246.

    Examples
    --------
    >>> from anchorstats import AnchorRegression
    >>> from statsmodels.datasets import randhie
    >>> data = randhie.load_pandas().data
    >>> y, exog = data["mdvis"].clip(upper=3), data[["idp", "hlthp"]].assign(const=1.0)
    >>> AnchorRegression(y, exog, data["disea"]).fit(lam=5).params.round(3).tolist()
    [-0.223, 1.696, 1.579]
    """

    _arguments = ("anchors",)

    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike,
        anchors: ArrayLike,
        weights: object = None,
        missing: str = "raise",
        *,
        absorb: object = None,
        collinear: str = "raise",
        family: object = GAUSSIAN,
        offset: object = None,
        exposure: object = None,
    ) -> None:
        self._read(
            [endog, exog, anchors],
            weights=weights,
            absorb=absorb,
            missing=missing,
            collinear=collinear,
            family=family,
            offset=offset,
            exposure=exposure,
        )


class ProxyAnchorRegression(Model):
    """Anchor regression through one noisy proxy of each anchor: PAR, or PTAR with a target.

    Parameters
    ----------
    endog, exog : array, Series or DataFrame
        As in `AnchorRegression`.
    proxies : array, Series or DataFrame
        Their noise makes the set of shifts smaller than `lam` suggests: see `reliability` in `fit`.
    weights, missing, absorb, collinear, family, offset, exposure : optional
        As in `AnchorRegression`.

    References
    ----------
    Oberst, Thams, Peters and Sontag (2021). Regularizing towards causal invariance: linear models
    with proxies. International Conference on Machine Learning, 8260-8270.

    Examples
    --------
    >>> from anchorstats import ProxyAnchorRegression
    >>> from statsmodels.datasets import randhie
    >>> data = randhie.load_pandas().data
    >>> res = ProxyAnchorRegression.from_formula("np.log1p(mdvis) ~ hlthp | disea", data).fit(lam=5)
    >>> res.model.fit(lam=2.5, reliability=0.5).params.equals(res.params)
    True
    """

    _arguments = ("proxies",)

    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike,
        proxies: ArrayLike,
        weights: object = None,
        missing: str = "raise",
        *,
        absorb: object = None,
        collinear: str = "raise",
        family: object = GAUSSIAN,
        offset: object = None,
        exposure: object = None,
    ) -> None:
        self._read(
            [endog, exog, proxies],
            weights=weights,
            absorb=absorb,
            missing=missing,
            collinear=collinear,
            family=family,
            offset=offset,
            exposure=exposure,
        )


class CrossProxyAnchorRegression(Model):
    """Anchor regression through two proxies with independent noise: xPAR, or xPTAR with a target.

    Parameters
    ----------
    endog, exog : array, Series or DataFrame
        As in `AnchorRegression`.
    proxies, second_proxies : array, Series or DataFrame
        Two sets of equally many columns. A column in both counts as an observed anchor.
    weights, missing, absorb, collinear, family, offset, exposure : optional
        As in `AnchorRegression`.

    References
    ----------
    Oberst, Thams, Peters and Sontag (2021). Regularizing towards causal invariance: linear models
    with proxies. International Conference on Machine Learning, 8260-8270.

    Examples
    --------
    >>> from anchorstats import CrossProxyAnchorRegression
    >>> from statsmodels.datasets import randhie
    >>> data = randhie.load_pandas().data
    >>> formula = "np.log1p(mdvis) ~ idp | disea | physlm"
    >>> model = CrossProxyAnchorRegression.from_formula(formula, data)
    >>> round(model.fit(lam=5).proxy_strength)
    2154
    """

    _arguments = ("proxies", "second_proxies")

    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike,
        proxies: ArrayLike,
        second_proxies: ArrayLike,
        weights: object = None,
        missing: str = "raise",
        *,
        absorb: object = None,
        collinear: str = "raise",
        family: object = GAUSSIAN,
        offset: object = None,
        exposure: object = None,
    ) -> None:
        self._read(
            [endog, exog, proxies, second_proxies],
            weights=weights,
            absorb=absorb,
            missing=missing,
            collinear=collinear,
            family=family,
            offset=offset,
            exposure=exposure,
        )


class PooledProxyAnchorRegression(Model):
    """Anchor regression through the scores that several sets of proxies share: pPAR or pPTAR.

    Its penalty is never negative, so every `lam` of zero or more has a minimiser. In the population
    it is at least the true anchor's, and equal to it if the sets are equally reliable.

    Parameters
    ----------
    endog, exog : array, Series or DataFrame
        As in `AnchorRegression`.
    proxy_sets : list of array, Series or DataFrame
        Two or more sets of any widths, whose noise is independent between sets. A column in every
        set counts as an observed anchor. Factors become dummies.
    rank : int, optional
        The anchor's dimension. The default is the width of the narrowest set.
    weights, missing, absorb, collinear, family, offset, exposure : optional
        As in `AnchorRegression`.

    References
    ----------
    Armor (1974). Theta reliability and factor scaling. Sociological Methodology 5, 17-50.

    Examples
    --------
    >>> from anchorstats import PooledProxyAnchorRegression
    >>> from statsmodels.datasets import randhie
    >>> data = randhie.load_pandas().data
    >>> exog, sets = data[["idp"]].assign(const=1.0), [data["disea"], data["physlm"], data["hlthp"]]
    >>> y = data["mdvis"].clip(upper=3)
    >>> PooledProxyAnchorRegression(y, exog, sets).fit(lam=5).reliability.round(2)
    array([0.45])
    """

    _arguments = ()

    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike,
        proxy_sets: list[ArrayLike] | tuple[ArrayLike, ...],
        rank: int | None = None,
        weights: object = None,
        missing: str = "raise",
        *,
        absorb: object = None,
        collinear: str = "raise",
        family: object = GAUSSIAN,
        offset: object = None,
        exposure: object = None,
    ) -> None:
        if not isinstance(proxy_sets, list | tuple) or len(proxy_sets) < 2:
            raise OptionError(
                "`proxy_sets` must be a list of two or more sets of proxies. For a set of each "
                "column of a table, pass `[table[name] for name in table]`."
            )
        self._set_rank(rank)
        self._read(
            [endog, exog, *proxy_sets],
            weights=weights,
            absorb=absorb,
            missing=missing,
            collinear=collinear,
            family=family,
            offset=offset,
            exposure=exposure,
        )

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: object,
        subset: object = None,
        weights: object = None,
        missing: str = "drop",
        *,
        rank: int | None = None,
        context: Mapping[str, Any] | None = None,
        absorb: object = None,
        collinear: str = "raise",
        family: object = GAUSSIAN,
        offset: object = None,
        exposure: object = None,
    ) -> Self:
        """Build the model from `y ~ x | w1 | w2 | w3`, with a set of proxies after each bar.

        Parameters
        ----------
        formula, data, subset, weights, missing : optional
            As in `AnchorRegression.from_formula`.
        rank : int, optional
            The anchor's dimension. The default is the width of the narrowest set.
        context, absorb, collinear, family, offset, exposure : optional
            As in `AnchorRegression.from_formula`.

        Returns
        -------
        PooledProxyAnchorRegression
            The model.

        Examples
        --------
        >>> from anchorstats import PooledProxyAnchorRegression
        >>> from statsmodels.datasets import randhie
        >>> data = randhie.load_pandas().data
        >>> formula = "np.log1p(mdvis) ~ idp + hlthp | disea | physlm"
        >>> model = PooledProxyAnchorRegression.from_formula(formula, data)
        >>> model.fit(lam=1).params.round(3).tolist()
        [0.988, -0.157, 1.022]
        """
        context = _callers_variables() if context is None else context
        model = super().from_formula(
            formula,
            data,
            subset,
            weights,
            missing,
            absorb=absorb,
            collinear=collinear,
            context=context,
            family=family,
            offset=offset,
            exposure=exposure,
        )
        model._set_rank(rank)  # noqa: SLF001
        return model

    def _set_rank(self, rank: int | None) -> None:
        if rank is not None:
            self._variant = replace(self._variant, rank=check_count("rank", rank, 1))
