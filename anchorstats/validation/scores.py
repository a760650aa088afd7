"""Sums up each candidate's losses over the groups, which count equally."""

import numpy as np
import pandas as pd
import scipy

LEVEL = 0.95
# Fits that are the same in theory differ by their solvers' tolerances, which must win nothing.
SAME_LOSS = 1e-7


def scores_of(table: pd.DataFrame) -> pd.DataFrame:
    """Give a row for each column of losses. A comparison uses the groups that both columns have."""
    baseline = table.iloc[:, 0]
    rows = [_against(table[name], baseline) | _new_site(table[name]) for name in table]
    return pd.DataFrame(rows, index=table.columns)


def _against(losses: pd.Series, baseline: pd.Series) -> dict[str, float]:
    differences = losses - baseline
    differences = differences.mask(differences.abs() <= SAME_LOSS * baseline, 0.0).dropna()
    count = len(differences)
    difference = differences.mean()
    margin = _t(count) * differences.sem()
    return {
        "groups": losses.count(),
        "mean": losses.mean(),
        "worst": losses.max(),
        "wins": (differences < 0).sum(),
        "difference": difference,
        "lower": difference - margin,
        "upper": difference + margin,
    }


def _new_site(losses: pd.Series) -> dict[str, float]:
    """Give exp(mean ± t · sd · √(1 + 1/G)) of the log losses, or NaN if a loss is zero."""
    losses = losses.dropna()
    if len(losses) < 2 or losses.min() <= 0:
        return {"new_site_lower": np.nan, "new_site_upper": np.nan}
    logs = np.log(losses)
    margin = _t(len(logs)) * logs.std() * np.sqrt(1 + 1 / len(logs))
    with np.errstate(over="ignore"):
        lower, upper = np.exp([logs.mean() - margin, logs.mean() + margin])
    return {"new_site_lower": lower, "new_site_upper": upper}


def _t(count: int) -> float:
    return scipy.special.stdtrit(count - 1, (1 + LEVEL) / 2) if count > 1 else np.nan


def ratios_of(table: pd.DataFrame) -> pd.DataFrame:
    """Give each loss over the baseline's in the same group. A tie is exactly 1."""
    ratios = table.div(table.iloc[:, 0], axis=0)
    return ratios.mask((ratios - 1).abs() <= SAME_LOSS, 1.0)


def changes_of(table: pd.DataFrame, scores: pd.DataFrame) -> pd.DataFrame:
    """Give each `difference`, `lower` and `upper` as a share of the baseline's mean loss.

    That mean is over the groups that both have, whose number is `shared`.
    """
    baseline = table.iloc[:, 0]
    is_shared = table.notna().mul(baseline.notna(), axis=0)
    baseline_mean = pd.Series({name: baseline[is_shared[name]].mean() for name in table})
    changes = scores[["difference", "lower", "upper"]].div(baseline_mean, axis=0)
    return changes.assign(shared=is_shared.sum())
