"""Lets the stargazer package tabulate results."""

import sys
from types import ModuleType

import numpy as np
import pandas as pd
from wrapt import register_post_import_hook

from anchorstats.report.statistics import r_squared
from anchorstats.results import AnchorResults, fit_of


def register_with_stargazer() -> None:
    """Register the results' class once stargazer is imported. It accepts no other way in."""
    register_post_import_hook(_register, "stargazer.stargazer")


def _register(_: ModuleType) -> None:
    translators = sys.modules.get("stargazer.translators")
    if translators is not None:
        translators.register_class(AnchorResults, _extract)


def _extract(results: AnchorResults) -> dict[str, object]:
    """Give a fit's figures under stargazer's names, with None for those that it lacks."""
    names = results.model.exog_names
    limits = np.asarray(results.conf_int())
    columns = {
        "cov_values": results.params,
        "cov_std_err": results.bse,
        "p_values": results.pvalues,
        "conf_int_low_values": limits[:, 0],
        "conf_int_high_values": limits[:, 1],
    }
    shares = r_squared(fit_of(results))
    return {
        **{key: pd.Series(np.asarray(values), names) for key, values in columns.items()},
        **dict.fromkeys(["f_statistic", "f_p_value", "resid_std_err"]),
        "cov_names": names,
        "dependent_variable": results.model.endog_names,
        "nobs": results.nobs,
        "r2": shares.overall,
        "pseudo_r2": shares.pseudo,
        "r2_adj": shares.adjusted,
        "within_r2": shares.within,
        "degree_freedom": results.df_model,
        "degree_freedom_resid": results.df_resid,
    }
