"""What a fit returns."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from anchorstats.data.labels import Labels
from anchorstats.errors import OptionError
from anchorstats.fitting.cautions import warn_about_risks
from anchorstats.fitting.comparison import choose_judge, choose_shifts
from anchorstats.fitting.estimate import Estimate
from anchorstats.fitting.fit import Fit, fit_all
from anchorstats.fitting.judging import Judge, Subject, hear
from anchorstats.fitting.request import Request
from anchorstats.fitting.study import Study
from anchorstats.inference.invariance import InvarianceTest, invariance_test
from anchorstats.inference.options import check_alpha
from anchorstats.inference.risk import Risk, risk_row
from anchorstats.interface import RegressionInterface
from anchorstats.report.digest import digest
from anchorstats.report.summary import summarise
from anchorstats.report.tables import Summary
from anchorstats.storage import files, record
from anchorstats.tuning.grid import grid_of
from anchorstats.tuning.sensitivity import sensitivity

if TYPE_CHECKING:
    from anchorstats.model import Model

Options = Mapping[str, Any] | None


class AnchorResults(RegressionInterface):
    """A fitted predictor: what statsmodels' results have, and its risk under shifts.

    Every risk call takes `on=`: a table of other rows, or another model, whose rows and proxies
    then measure the risk. Clusters or periods are read from the same columns as in training.
    If they came as values, give the new ones in `cov_kwds`.

    Examples
    --------
    >>> res
    <xPAR, lambda = 5: np.log1p(mdvis) ~ lncoins + ... | disea | physlm>
    """

    def __init__(
        self, model: "Model", request: Request, labels: Labels, estimate: Estimate, fit: Fit | None
    ) -> None:
        self.model, self._request, self._labels = model, request, labels
        self._estimate, self._solved = estimate, fit

    @property
    def estimator(self) -> str:
        """AR, PAR or xPAR, or for a target TAR, PTAR or xPTAR."""
        return self.model._prefix + ("TAR" if self.lam is None else "AR")

    @property
    def lam(self) -> float | None:
        """The fitted lambda, or None for a target."""
        return self._request.lam

    @property
    def cov_type(self) -> str:
        """The kind of covariance."""
        return self._request.covariance.kind

    @property
    def proxy_strength(self) -> float | None:
        """The Cragg-Donald F of the first proxies on the second, or None with one proxy."""
        return self._estimate.proxies.strength

    @property
    def influence(self) -> Any:
        """Each row's influence on each parameter. HC0 is `influence.T @ influence / nobs**2`."""
        return self._by_row(self._fit.influence(), self.model.exog_names)

    @property
    def bootstrap_params(self) -> Any:
        """The bootstrap's draws that had a solution, one in each row, or None."""
        draws = self._coefficients.draws
        return None if draws is None else self._labelled(draws.copy(), None, self.model.exog_names)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the summary, which prints as text and has `as_latex` and `as_html`.

        Examples
        --------
        >>> "Worst-case MSE" in str(res.summary())
        True
        """
        return summarise(self, check_alpha(alpha))

    def worst_case_risk(
        self, lam: float | None = None, *, on: Any = None, cov_kwds: Options = None
    ) -> Risk:
        """Estimate the largest MSE over the fitted set of shifts, or over another lambda's.

        Examples
        --------
        >>> print(res.worst_case_risk())
        0.7699 (std err 0.0148, 95% interval 0.7414 to 0.7995)
        """
        if on is None and lam is None and not cov_kwds:
            warn_about_risks([self._estimate.risk])
            return self._estimate.risk
        subjects, judge = summon([self], on, cov_kwds)
        return _risks(subjects[0], judge, [choose_shifts(subjects, judge, lam, None)])[0]

    def risk_under(self, target: Any, *, on: Any = None, cov_kwds: Options = None) -> Risk:
        """Estimate the MSE when the proxies follow a `Target`, or a table of their values.

        Examples
        --------
        >>> from anchorstats import Target
        >>> round(res.risk_under(Target(mean=16, cov=50)).value, 4)
        0.7636
        """
        if target is None:
            raise OptionError("`target` must be `Target(mean, cov)` or a table of proxy values.")
        subjects, judge = summon([self], on, cov_kwds)
        return _risks(subjects[0], judge, [choose_shifts(subjects, judge, None, target)])[0]

    def mse(self, on: Any = None, *, cov_kwds: Options = None) -> Risk:
        """Estimate the plain MSE, with no further shift, on the training rows or on others.

        Examples
        --------
        >>> bool(abs(res.mse().plug_in - (res.resid**2).mean()) < 1e-12)
        True
        """
        if on is None and not cov_kwds:
            return self._estimate.training
        (subject,), judge = summon([self], on, cov_kwds)
        return _risks(subject, judge, [None])[0]

    def risk_curve(
        self, lams: Any = None, *, on: Any = None, cov_kwds: Options = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Tabulate this predictor's worst-case risk against the strength of the shifts.

        Examples
        --------
        >>> res.risk_curve([0, 5]).columns.tolist()
        ['lam', 'value', 'se', 'conf_low', 'conf_high', 'plug_in']
        """
        grid = grid_of(lams)
        (subject,), judge = summon([self], on, cov_kwds)
        risks = _risks(subject, judge, grid)
        rows = [{"lam": lam, **risk_row(r, alpha)} for lam, r in zip(grid, risks, strict=True)]
        return pd.DataFrame(rows)

    def invariance_test(self) -> InvarianceTest:
        """Test that the OLS residuals are uncorrelated with the anchors or first proxies.

        A fit that resamples uses the nearest sandwich for this.

        Examples
        --------
        >>> res.invariance_test().pvalue < 0.001
        True
        """
        study = self._fit.study
        return invariance_test(study.problem, study.sandwich, bool(self._labels.names))

    def sensitivity(self, reliabilities: Any = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """Refit a one-proxy model for each reliability, from the least that the data allow to 1.

        Each row has the coefficients and the worst-case risk over the true anchor's set for this
        fit's lambda, were the proxy that reliable. `fitted_value` and its limits are the risk of
        this fit's own coefficients there.

        Examples
        --------
        >>> from anchorstats import ProxyAnchorRegression
        >>> one = ProxyAnchorRegression.from_formula("mdvis ~ idp + hlthp | disea", data)
        >>> one.fit(lam=1).sensitivity()["reliability"].round(3).iloc[[0, -1]].tolist()
        [0.058, 1.0]
        """
        if self.estimator != "PAR":
            raise OptionError("`sensitivity` is for `ProxyAnchorRegression` fitted with `lam`.")
        return sensitivity(self._fit, reliabilities, check_alpha(alpha))

    def remove_data(self) -> None:
        """Let go of the rows. The summary, tests, predictions and `on=` still work.

        Examples
        --------
        >>> small = model.fit(lam=5)
        >>> small.remove_data()
        >>> small.predict(data).equals(res.predict(data))
        True
        """
        self.model, self._solved = self.model._of(self._schema, None), None
        self._labels, self._estimate = replace(self._labels, keys=()), self._estimate.detached()

    def to_dict(self) -> dict[str, Any]:
        """Return the fit as versioned data that `json.dumps` takes and `from_dict` restores.

        Examples
        --------
        >>> AnchorResults.from_dict(res.to_dict()).params.equals(res.params)
        True
        """
        return files.as_plain(self._record())

    @staticmethod
    def from_dict(data: Mapping[str, Any], context: Options = None) -> "AnchorResults":
        """Restore what `to_dict` gave. See `load` for `context`."""
        return record.read(files.from_plain(data), context or {})

    def save(self, path: str | os.PathLike[str], remove_data: bool = False) -> None:
        """Write the fit to one file, with its rows unless `remove_data`. This object keeps them.

        Examples
        --------
        >>> res.save(folder / "fit.anchor")
        >>> AnchorResults.load(folder / "fit.anchor").bse.equals(res.bse)
        True
        """
        saved = AnchorResults(self.model, self._request, self._labels, self._estimate, None)
        if remove_data:
            saved.remove_data()
        files.write(path, record.write(saved))

    @staticmethod
    def load(path: str | os.PathLike[str], context: Options = None) -> "AnchorResults":
        """Read a saved fit. A formula is code, so load only files that you trust.

        `context` maps the names of any functions of your own in the formula to those functions.
        """
        return record.read(files.read(path), context or {})

    def __repr__(self) -> str:
        shifts = "target" if self.lam is None else f"lambda = {self.lam:g}"
        return f"<{self.estimator}, {shifts}: {self._schema.description}>"

    @property
    def _fit(self) -> Fit:
        """The working state, which is rebuilt from the rows after a `load`."""
        design = self.model._design
        if self._solved is None:
            study = Study(design, self._labels, self._request.covariance)
            self._solved = fit_all(study, [self._request])[0]
        return self._solved

    @property
    def _subject(self) -> Subject:
        fit = None if self.model._held is None else self._fit
        return Subject(self._schema, self._request, self._labels, self._estimate, fit)

    def _record(self) -> dict[str, Any]:
        return {**record.write(self), "report": digest(self)}


def _risks(subject: Subject, judge: Judge, sets: Sequence[Any]) -> list[Risk]:
    risks = hear(subject, judge).risks(sets)
    warn_about_risks(risks)
    return risks


def summon(
    fits: Sequence[AnchorResults], on: Any, cov_kwds: Options
) -> tuple[list[Subject], Judge]:
    """Check each fit's rows once, and read `on=`. Without it, the fits must hold their rows."""
    for fit in fits:
        if not isinstance(fit, AnchorResults):
            raise OptionError(
                f"Expected the results of `fit`, not {type(fit).__name__}. For OLS, use `lam=0`."
            )
        if on is None and fit.model._held is None:
            fit.model._design  # noqa: B018
    if on is None and cov_kwds:
        raise OptionError("Here `cov_kwds` describes the rows in `on=`, and there are none.")
    if isinstance(on, AnchorResults):
        on = Judge(on.model._design, on._request.reliability, on._request.debias)
    elif hasattr(type(on), "_design"):
        on = Judge(on._design)
    subjects = [fit._subject for fit in fits]
    return subjects, choose_judge(subjects, on).with_labels(cov_kwds)
