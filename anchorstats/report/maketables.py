"""Lets the maketables package tabulate results."""

import re
from types import ModuleType
from typing import TypedDict

import numpy as np
import pandas as pd
from wrapt import register_post_import_hook

from anchorstats.fitting.cautions import about_risk, warn_of
from anchorstats.fitting.fit import Fit
from anchorstats.report.statistics import r_squared
from anchorstats.report.wording import risk_label

# maketables' name for each kind of R², and ours.
_R_SQUARED = {
    "r2": "overall",
    "adj_r2": "adjusted",
    "r2_within": "within",
    "adj_r2_within": "adjusted_within",
    "pseudo_r2": "pseudo",
}
# These describe how the original coefficients fit, so an adapted fit has none of them.
_OF_TRAINING_ROWS = ("rmse", "deviance", "null_deviance")


class _CovarianceInfo(TypedDict):
    vcov_type: str | None
    clustervar: list[str] | None


class MaketablesPlugin:
    """The attributes by which maketables reads a fit."""

    _fit: Fit

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        """The coefficients with their tests and intervals, which are NaN under a penalty."""
        record = self._fit.record
        coefficients = record.coefficients
        table = pd.DataFrame(
            np.nan,
            index=pd.Index(record.names, name="Coefficient"),
            columns=["b", "se", "t", "p", "ci95l", "ci95u", "ci90l", "ci90u"],
        )
        table["b"] = coefficients.params
        if record.options.regularizer is None:
            table["se"] = coefficients.se()
            table["t"] = coefficients.tvalues
            table["p"] = coefficients.pvalues
            table[["ci95l", "ci95u"]] = coefficients.limits(alpha=0.05)
            table[["ci90l", "ci90u"]] = coefficients.limits(alpha=0.1)
        return table

    def __maketables_stat__(self, key: str) -> float | str | None:
        """Give a statistic, or None if this fit has none of that name."""
        record = self._fit.record
        lam = record.options.lam
        is_penalised = record.options.regularizer is not None
        if key in _R_SQUARED:
            return getattr(r_squared(self._fit), _R_SQUARED[key])
        loss = record.schema.loss.lower()
        risk_key = f"target_{loss}" if lam is None else f"worst_case_{loss}"
        if record.adaptation is not None and key in (risk_key, *_OF_TRAINING_ROWS):
            return None
        if key == risk_key and not is_penalised:
            warn_of(about_risk(record.risk))
            return record.risk.value
        clusters = self.__maketables_vcov_info__["clustervar"]
        covariance = record.options.covariance
        statistics: dict[str, float | str | None] = {
            "N": record.nobs,
            "lambda": "target" if lam is None else lam,
            "estimator": record.short_name,
            "family": record.schema.family,
            "n_clusters": min(record.dependence.n_groups) if clusters else None,
            "df_model": record.df_model,
            "df_resid": None if is_penalised else record.df_resid,
        }
        if record.deviances is None:
            statistics["rmse"] = record.training.plug_in**0.5
        else:
            statistics["deviance"] = record.deviances.deviance
            statistics["null_deviance"] = record.deviances.null_deviance
        if clusters and covariance.resamples:
            # Otherwise maketables would name the clusters alone, as it does for their sandwich.
            statistics["se_type"] = f"{covariance.name} by: {'+'.join(clusters)}"
        if record.adaptation is not None and not is_penalised:
            statistics["se_type"] = "posterior"
        return statistics.get(key)

    @property
    def __maketables_depvar__(self) -> str:
        return self._fit.record.schema.outcome.names[0]

    @property
    def __maketables_fixef_string__(self) -> str | None:
        """The absorbed factors as pyfixest writes them, so that its fits share their rows."""
        factors = self._fit.record.schema.absorbed_names
        # maketables would take a plus sign within a name for the start of another.
        names = [re.sub(r"\s*\+\s*", " plus ", factor) for factor in factors]
        return "+".join(names).replace(":", "^") or None

    @property
    def __maketables_vcov_info__(self) -> _CovarianceInfo:
        options = self._fit.record.options
        if options.regularizer is not None:
            return {"vcov_type": None, "clustervar": None}
        covariance = options.covariance
        clusters = covariance.row_keys.names if self._fit.record.dependence.n_groups else ()
        return {"vcov_type": covariance.name, "clustervar": list(clusters) or None}

    @property
    def __maketables_stat_labels__(self) -> dict[str, str]:
        """maketables asks only the first fit, so it labels the risks of either loss."""
        labels = {"estimator": "Estimator", "family": "Family", "null_deviance": "Null deviance"}
        for loss in ("MSE", "deviance"):
            labels[f"worst_case_{loss.lower()}"] = f"{risk_label(loss, targeted=False)} (own set)"
            labels[f"target_{loss.lower()}"] = risk_label(loss, targeted=True)
        return labels

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        """No risk is among them: each is over its fit's own set, by which OLS looks best."""
        if not self._fit.record.schema.is_linear:
            return ["N", "pseudo_r2", "lambda"]
        if self._fit.record.schema.absorbed_names:
            return ["N", "r2", "r2_within", "lambda"]
        return ["N", "r2", "lambda"]


def _go_first(extractors: ModuleType) -> None:
    """Have maketables read the attributes above.

    It turns to them only if no registered extractor takes a fit, and its extractor for statsmodels
    takes whatever has `params`, `bse` and `pvalues`. `register_extractor` appends, which is too
    late. A maketables that is built otherwise is left alone, so that importing it cannot fail.
    """
    registry = getattr(extractors, "_EXTRACTOR_REGISTRY", None)
    if isinstance(registry, list) and hasattr(extractors, "PluginExtractor"):
        extractor = extractors.PluginExtractor()
        extractor.can_handle = lambda model: isinstance(model, MaketablesPlugin)
        registry.insert(0, extractor)


register_post_import_hook(_go_first, "maketables.extractors")
