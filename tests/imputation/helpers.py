"""Imputed tables, and Rubin's rules as the textbook writes them."""

import numpy as np

from anchorstats import combine_imputations
from tests.helpers import build, table


def imputed(columns=("w", "x2"), m=4, n=300, seed=0):
    """Tables that differ in a third of some columns. The rules do not care how they were drawn."""
    data = table(n, seed)
    data = data.assign(event=1.0 * (data["y"] > 4), cost=np.exp(data["y"] / 4))
    data = data.assign(count=data["cost"].round())
    rng = np.random.default_rng(seed + 100)
    is_gap = np.arange(n) % 3 == 0
    return [
        data.assign(**{name: data[name] + is_gap * rng.normal(0, 0.6, n) for name in columns})
        for _ in range(m)
    ]


TABLES = imputed()


def combined(kind="proxy", regressors="x1 + x2", tables=TABLES, model=None, **options):
    fits = [build(kind, one, regressors, **(model or {})).fit(**options) for one in tables]
    return combine_imputations(fits)


def rubin(values, errors, complete_df=np.inf):
    """Give the estimate, its error and Barnard and Rubin's degrees of freedom."""
    m = len(values)
    between = np.var(values, axis=0, ddof=1)
    total = np.mean(np.square(errors), axis=0) + (1 + 1 / m) * between
    share = (1 + 1 / m) * between / total
    df = (m - 1) / share**2
    if complete_df < np.inf:
        observed = (complete_df + 1) / (complete_df + 3) * complete_df * (1 - share)
        df = df * observed / (df + observed)
    return np.mean(values, axis=0), np.sqrt(total), df


def rubin_for_risks(risks):
    values = np.array([risk.value for risk in risks])
    errors = np.array([risk.se for risk in risks]) / values
    log_value, log_se, df = rubin(np.log(values), errors, min(risk.df for risk in risks))
    return np.exp(log_value), np.exp(log_value) * log_se, df
