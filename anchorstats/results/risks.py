"""The predictor's risks under shifts, and the shift that it fears most."""

import pandas as pd
from numpy.typing import ArrayLike

from anchorstats.checks import check_lam, check_lams
from anchorstats.errors import OptionError
from anchorstats.estimates.risk import Risk, risk_row
from anchorstats.fitting.cautions import about_risk, warn_of
from anchorstats.fitting.fit import verified
from anchorstats.guarantee.worst_shift import WorstLevels, WorstShift, worst_shift
from anchorstats.linear.shifts import Ball
from anchorstats.results.base import Options, ResultsBase, fit_of
from anchorstats.risk.evaluation import EvaluationSet
from anchorstats.risk.folds import Seed
from anchorstats.risk.judging import JudgedOn, judge
from anchorstats.specification import Specification, evaluation_set_of


class RiskMethods(ResultsBase):
    """The part of `AnchorResults` that estimates risks."""

    def worst_case_risk(
        self,
        lam: float | None = None,
        *,
        on: object = None,
        cov_kwds: Options = None,
        folds: int | None = None,
        rng: Seed = 0,
    ) -> Risk:
        """Estimate the largest MSE over a set of shifts, or with a `family` the mean deviance.

        A linear fit assumes equal noise at all values of the anchor. The risk's `note` says if the
        rows contradict this by enough to matter.

        Parameters
        ----------
        lam : float, optional
            The strength of the shifts. The default is the fitted set.
        on : table, model or results, optional
            Other rows, or a model whose rows and proxies measure the risk. With `absorb`, a level
            that training saw keeps its fitted effect.
        cov_kwds : dict, optional
            `groups` or `time` for the rows in `on`, if the fit's came as values and not by name.
            For a survey fit, any part of their design that differs, with None for one that they
            lack. `weights` names their column of weights. If it is False they count equally, as in
            a census, and take no design from the fit.
        folds : int, optional
            Cross-fit with so many folds, such as 10, in place of `on`. That gives the risk of the
            predictor as fitted, and stays honest with many regressors or a penalty.
        rng : int or numpy.random.Generator
            Deals the rows or clusters into the folds.

        Returns
        -------
        Risk
            The estimate with its interval. A linear fit's is corrected for its optimism.

        Notes
        -----
        With `on`, clusters, periods and weights are read from the same columns as in training. For
        a fit from unnamed arrays, `on` must be a model whose regressors are in the same order. A
        model brings its own rows and units. With `absorb`, a new level's effect is estimated from
        its rows if it has two or more, and the `note` says so.

        The training rows in `on` give the in-sample answer. If only some rows are training rows,
        there is an `OverlapWarning`. They are recognised if pairing rows by their labels,
        regressors or proxies gives identical rows without exception, over at least ten changes of
        the outcome. Rows that only repeat training rows more often than chance suggests give the
        warning and a `note`, and are never refused. In discrete data, training rows that are
        shuffled, relabelled and mixed with as many others can pass unseen. A partial overlap is
        never seen with a Dask data frame, or once a fit has let go of its rows, and such a fit
        refuses its whole training table.

        `folds` runs from 4 to 30. The rows must be in memory, and not clustered in two ways.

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
        rows = judged_on(on, cov_kwds, folds, rng)
        if lam is None and self._has_recorded(rows) and not self._has_no_set:
            return _with_cautions(self._record.risk)
        return judge([self._fit], rows, lam=lam).values[0][0]

    def risk_under(
        self,
        target: object,
        *,
        on: object = None,
        cov_kwds: Options = None,
        folds: int | None = None,
        rng: Seed = 0,
    ) -> Risk:
        """Estimate the risk under one shift, which is assumed to leave the noise as it is.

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
        rows = judged_on(on, cov_kwds, folds, rng)
        return judge([self._fit], rows, target=target).values[0][0]

    def mse(
        self,
        on: object = None,
        *,
        cov_kwds: Options = None,
        folds: int | None = None,
        rng: Seed = 0,
    ) -> Risk:
        """Estimate the plain MSE, which on other rows is the mean square of `y - predict(rows)`.

        Parameters
        ----------
        on, cov_kwds, folds, rng : optional
            As in `worst_case_risk`, but a table needs no anchors or proxies.

        Returns
        -------
        Risk
            The estimate, which for a linear fit on its training rows is corrected for optimism.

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
        if self._record.schema.is_linear:
            return self.mean_deviance(on, cov_kwds=cov_kwds, folds=folds, rng=rng)
        rows = judged_on(on, cov_kwds, folds, rng)
        return judge([self._fit], rows, sets=[None], squared_error=True).values[0][0]

    def mean_deviance(
        self,
        on: object = None,
        *,
        cov_kwds: Options = None,
        folds: int | None = None,
        rng: Seed = 0,
    ) -> Risk:
        """Estimate the risk with no shift: the mean deviance, which for a linear fit is the MSE.

        Parameters
        ----------
        on, cov_kwds, folds, rng : optional
            As in `mse`.

        Returns
        -------
        Risk
            The estimate. With a `family` it is optimistic on the training rows, and `folds=` or
            `on=` is not.

        Examples
        --------
        >>> from anchorstats import AnchorRegression
        >>> from statsmodels.datasets import randhie
        >>> data = randhie.load_pandas().data
        >>> model = AnchorRegression.from_formula("mdvis ~ hlthp | disea", data, family="poisson")
        >>> round(model.fit(lam=5).mean_deviance().value, 2)
        5.09
        """
        rows = judged_on(on, cov_kwds, folds, rng)
        if self._has_recorded(rows):
            return _with_cautions(self._record.training)
        return judge([self._fit], rows, sets=[None]).values[0][0]

    def risk_curve(
        self,
        lams: ArrayLike | None = None,
        *,
        on: object = None,
        cov_kwds: Options = None,
        folds: int | None = None,
        rng: Seed = 0,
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
        rows = judged_on(on, cov_kwds, folds, rng)
        found = judge([self._fit], rows, sets=check_lams(lams))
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
        self._record.schema.check_linear("`worst_shift`", "Try shifts with `risk_under`.")
        verified(self._fit.design)
        options = self._record.options
        if lam is None and options.lam is None:
            raise OptionError("This fit is for one target. Say which set of shifts, with `lam`.")
        ball = Ball(check_lam(options.lam if lam is None else lam), options.reliability)
        return worst_shift(self._fit.workings.exposure(), ball)

    @property
    def _has_no_set(self) -> bool:
        """Whether a fit with a family has a negative lambda, which stands for no shifts."""
        return not self._record.schema.is_linear and (self._record.options.lam or 0) < 0

    def _has_recorded(self, rows: JudgedOn) -> bool:
        """Say whether the record already holds the fit's own risks on these rows."""
        return rows.is_default and self._fit.has_errors and self._record.adaptation is None


def judged_on(on: object, cov_kwds: Options, folds: int | None, rng: Seed) -> JudgedOn:
    """Gather the user's arguments. A model or its results in `on` stand for their rows."""
    if isinstance(on, ResultsBase):
        on = EvaluationSet.of(fit_of(on))
    elif isinstance(on, Specification):
        on = evaluation_set_of(on)
    return JudgedOn(on=on, cov_kwds=cov_kwds, folds=folds, rng=rng)


def _with_cautions(risk: Risk) -> Risk:
    warn_of(about_risk(risk))
    return risk
