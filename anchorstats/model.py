"""What the three models share: reading data, fitting, and tuning."""

import sys
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Self

from anchorstats.core.rows import Floats
from anchorstats.data import columns
from anchorstats.data.arrays import design_from_arrays
from anchorstats.data.design import Design
from anchorstats.data.formula import design_from_formula
from anchorstats.data.labels import attach, number_groups
from anchorstats.data.schema import Schema
from anchorstats.errors import DataError
from anchorstats.fitting.cautions import warn_about_fit
from anchorstats.fitting.diagnostics import Proxies, check_model
from anchorstats.fitting.estimate import estimate
from anchorstats.fitting.fit import Fit, fit_all
from anchorstats.fitting.request import Request, parse_request
from anchorstats.fitting.study import Study
from anchorstats.inference.options import Covariance, check_alpha, reject_unknown
from anchorstats.results import AnchorResults
from anchorstats.tuning.cross_validation import CrossValidation, cross_validate
from anchorstats.tuning.grid import grid_of
from anchorstats.tuning.path import Path, trace_path

_COMMON = ["lam", "target", "cov_type", "cov_kwds", "use_t"]


class Model:
    """What the three models share."""

    _kind: ClassVar[str]
    _title: ClassVar[str]
    _prefix: ClassVar[str]
    _anchor_arguments: ClassVar[tuple[str, ...]]
    _fit_options: ClassVar[list[str]]
    _schema: Schema
    _held: Design | None

    def _read(self, arrays: list[Any], weights: Any, absorb: Any, missing: str) -> None:
        named = dict(zip(["endog", "exog", *self._anchor_arguments], arrays, strict=True))
        self._held = design_from_arrays(named, weights, absorb, missing)
        self._schema = self._held.schema

    @classmethod
    def _of(cls, schema: Schema, design: Design | None) -> Self:
        model = cls.__new__(cls)
        model._schema, model._held = schema, design
        return model

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        weights: Any = None,
        missing: str = "drop",
        *,
        absorb: Any = None,
        context: Mapping[str, Any] | None = None,
    ) -> Self:
        """Build the model from `y ~ x | w`, or from `y ~ x | w | z` for two proxies.

        Parameters
        ----------
        formula : str
            In formulaic's syntax. What follows a bar is an anchor, not a fixed effect.
        data : pandas, Polars or Dask data frame, or dict of columns
        subset : mask or index labels, optional
        weights, absorb : column name or values, optional
            Weights for the rows, and one factor whose fixed effects are taken out.
        missing : {"drop", "raise"}
        context : dict, optional
            Where to find names that are not columns. The default is the caller's variables.

        Examples
        --------
        >>> from anchorstats import ProxyAnchorRegression
        >>> ProxyAnchorRegression.from_formula("mdvis ~ lncoins + idp | disea", data).exog_names
        ['Intercept', 'lncoins', 'idp']
        """
        if context is None:
            caller = sys._getframe(1)
            context = ChainMap(dict(caller.f_locals), caller.f_globals)
        read = design_from_formula
        if columns.library_of(data) == "dask":
            from anchorstats.data.dask import dask_design

            read = dask_design
        parts = 1 + len(cls._anchor_arguments)
        design = read(
            formula,
            data,
            parts,
            context,
            subset=subset,
            weights=weights,
            absorb=absorb,
            missing=missing,
        )
        return cls._of(design.schema, design)

    def fit(
        self,
        lam: float | None = None,
        *,
        target: Any = None,
        cov_type: str = "HC1",
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
        **options: Any,
    ) -> AnchorResults:
        """Find the linear predictor with the least worst-case MSE over a set of shifts.

        Parameters
        ----------
        lam : float from -1 to 1e8, default 1
            Guard against every shift of the anchor whose second moment is at most 1 + lam times
            that in training. Zero gives OLS.
        target : Target or table of proxy values
            Fit for this one shift, in place of `lam`.
        cov_type : {"HC1", "HC0", "cluster", "HAC", "jackknife", "bootstrap"}
        cov_kwds : dict
            `groups` for clusters; `maxlags` and `time` for HAC; `reps`, `rng`, `groups` or
            `block_length`, `scheme` and `interval` for the bootstrap.
        use_t : bool
            Use the t distribution for coefficients. The default is true with `groups`.
        debias : bool, default False
            Take out the noise that many anchor columns fit. Not for two proxies.
        reliability : float, optional
            The least share of the proxy's variance that is signal, so that `lam` refers to the
            true anchor. Only for `ProxyAnchorRegression`.

        Examples
        --------
        >>> round(float(model.fit(lam=5).params["hlthp"]), 4)
        2.0694
        """
        request = self._request(lam, target, cov_type, cov_kwds, use_t, options)
        study, proxies = self._study(request.covariance)
        fit = fit_all(study, [request])[0]
        results = self._results(fit, proxies)
        warn_about_fit(fit, results._estimate)
        return results

    def path(
        self,
        lams: Any = None,
        *,
        cov_type: str = "HC1",
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
        alpha: float = 0.05,
        **options: Any,
    ) -> Path:
        """Fit a grid of lambdas, by default 0 and 31 values from 0.1 to 100, with `fit`'s options.

        Examples
        --------
        >>> model.path([0, 5]).coefficients.shape
        (12, 6)
        """
        grid = grid_of(lams)
        request = self._request(grid[0], None, cov_type, cov_kwds, use_t, options)
        return trace_path(self._study(request.covariance)[0], request, grid, check_alpha(alpha))

    def cross_validate(
        self,
        groups: Any,
        lams: Any = None,
        score: str | float = "mean",
        *,
        folds: int | None = None,
    ) -> CrossValidation:
        """Choose lambda by the MSE on groups that are left out of the fit.

        Parameters
        ----------
        groups : column name or values
            Groups that differ as future data might: sites, seasons, years.
        lams : sequence of float, optional
            The default is that of `path`.
        score : "mean", "max" or a quantile
            How to combine the groups' MSEs.
        folds : int, optional
            The default leaves out one group at a time, or with over 20 groups a tenth of them.

        Examples
        --------
        >>> model.cross_validate(data.index // 5000, [0, 1, 50]).scores.shape
        (3, 3)
        """
        grid = grid_of(lams)
        design, labels, levels = number_groups(self._design, groups)
        check_model(design, noisy=bool(self._prefix))
        return cross_validate(design, labels, levels, grid, score, folds)

    @property
    def formula(self) -> str | None:
        """The formula, or None for a model built from arrays."""
        return self._schema.formula

    @property
    def endog_names(self) -> str:
        """The outcome's name."""
        return self._schema.outcome.names[0]

    @property
    def exog_names(self) -> list[str]:
        """The names of the parameters."""
        return list(self._schema.regressors.names)

    @property
    def endog(self) -> Floats:
        """The outcome on the rows used, read-only."""
        return _read_only(self._design.local("The outcome")[1].outcome)

    @property
    def exog(self) -> Floats:
        """The regressors on the rows used, read-only."""
        return _read_only(self._design.local("The regressors")[1].regressors)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._schema.description}>"

    @property
    def _design(self) -> Design:
        """The rows, once it is sure that they are as they were."""
        if self._held is None:
            raise DataError(
                "This needs the training rows, which are gone: they were removed with "
                "`remove_data`, or were in a Dask data frame when the fit was saved."
            )
        self._held.verify()
        return self._held

    def _request(
        self,
        lam: Any,
        target: Any,
        cov_type: str,
        cov_kwds: Mapping[str, Any] | None,
        use_t: Any,
        options: Mapping[str, Any],
    ) -> Request:
        unknown = {name: item for name, item in options.items() if name not in self._fit_options}
        reject_unknown(unknown, [*_COMMON, *self._fit_options])
        return parse_request(self._schema, lam, target, cov_type, cov_kwds, use_t, **options)

    def _study(self, covariance: Covariance) -> tuple[Study, Proxies]:
        # The first fit reads every value afresh, so it need not check for changes beforehand.
        unread = self._held if self._held is not None and not self._held.is_read else None
        design, labels = attach(unread or self._design, covariance.groups, covariance.time)
        proxies = check_model(design, noisy=bool(self._prefix))
        return Study(design, labels, covariance), proxies

    def _results(self, fit: Fit, proxies: Proxies) -> AnchorResults:
        design = fit.study.design
        model = self if design is self._held else self._of(design.schema, design)
        # The labels hold the clusters and periods as they were; the user's values may change.
        request = fit.request
        if fit.study.labels.names:
            request = replace(
                request, covariance=replace(request.covariance, groups=None, time=None)
            )
        return AnchorResults(model, request, fit.study.labels, estimate(fit, proxies), fit)


def _read_only(array: Floats) -> Floats:
    view = array.view()
    view.flags.writeable = False
    return view
