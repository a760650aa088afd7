"""Lets the maketables package tabulate results."""

import re
from typing import Any

import numpy as np
import pandas as pd
from wrapt import register_post_import_hook

from anchorstats.fitting.cautions import about_risk, warn_of
from anchorstats.fitting.fit import Fit
from anchorstats.report.statistics import r_squared
from anchorstats.report.wording import risk_label

_R_SQUARED = {
    "r2": "overall",
    "adj_r2": "adjusted",
    "r2_within": "within",
    "adj_r2_within": "adjusted_within",
}


class MaketablesPlugin:
    """The attributes by which maketables reads a fit."""

    _fit: Fit

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        """The coefficients with their tests and intervals, which are NaN under a penalty."""
        record = self._fit.record
        found, columns = record.coefficients, ["se", "t", "p", "ci95l", "ci95u", "ci90l", "ci90u"]
        inference = np.full((len(record.names), len(columns)), np.nan)
        if record.options.regularizer is None:
            limits = found.limits(0.05), found.limits(0.1)
            inference = np.column_stack([found.se(), found.tvalues, found.pvalues, *limits])
        index = pd.Index(record.names, name="Coefficient")
        return pd.DataFrame(np.column_stack([found.params, inference]), index, ["b", *columns])

    def __maketables_stat__(self, key: str) -> float | str | None:
        """Give a statistic, or None if this fit has none of that name."""
        record = self._fit.record
        lam, is_penalised = record.options.lam, record.options.regularizer is not None
        if key in _R_SQUARED:
            return getattr(r_squared(self._fit), _R_SQUARED[key])
        if key == ("target_mse" if lam is None else "worst_case_mse") and not is_penalised:
            warn_of(about_risk(record.risk))
            return record.risk.value
        clusters, covariance = (
            self.__maketables_vcov_info__["clustervar"],
            record.options.covariance,
        )
        statistics: dict[str, float | str | None] = {
            "N": record.nobs,
            "lambda": "target" if lam is None else lam,
            "estimator": record.short_name,
            "rmse": record.training.plug_in**0.5,
            "n_clusters": min(record.dependence.n_groups) if clusters else None,
            "df_model": record.df_model,
            "df_resid": None if is_penalised else record.df_resid,
        }
        if clusters and covariance.resamples:
            # Otherwise maketables would name the clusters alone, as it does for their sandwich.
            statistics["se_type"] = f"{covariance.name} by: {'+'.join(clusters)}"
        return statistics.get(key)

    @property
    def __maketables_depvar__(self) -> str:
        return self._fit.record.schema.outcome.names[0]

    @property
    def __maketables_fixef_string__(self) -> str | None:
        """The absorbed factors as pyfixest writes them, so that its fits share their rows."""
        # maketables would take a plus sign within a name for the start of another.
        names = (re.sub(r"\s*\+\s*", " plus ", n) for n in self._fit.record.schema.absorbed_names)
        return "+".join(names).replace(":", "^") or None

    @property
    def __maketables_vcov_info__(self) -> dict[str, Any]:
        options = self._fit.record.options
        if options.regularizer is not None:
            return {"vcov_type": None, "clustervar": None}
        covariance = options.covariance
        clusters = covariance.row_keys.names if covariance.keyed_by == "groups" else ()
        return {"vcov_type": covariance.name, "clustervar": list(clusters) or None}

    @property
    def __maketables_stat_labels__(self) -> dict[str, str]:
        return {
            "estimator": "Estimator",
            "worst_case_mse": f"{risk_label(False)} (own set)",
            "target_mse": risk_label(True),
        }

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        """No risk is among them: each is over its fit's own set, by which OLS looks best."""
        return ["N", "r2", *["r2_within"] * bool(self._fit.record.schema.absorbed_names), "lambda"]


def _go_first(extractors: Any) -> None:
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
