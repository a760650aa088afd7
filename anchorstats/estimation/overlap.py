"""The rule that says which rows are a fit's training rows.

They are if their values agree with the training rows one by one, or if they are as many and have
the very same mean squared error. Short of that, some are if more of them repeat training rows than
chance allows.
"""

from typing import Any

import numpy as np
import pandas as pd

from anchorstats.core.rows import Ints
from anchorstats.data.design import Design
from anchorstats.estimation.fit import Fit

# Discrete rows repeat by chance, but so many in a row do not.
RUN = 32


def in_training_order(fit: Fit, design: Design) -> bool:
    """Say whether a design's rows are the training rows, one by one."""
    training = fit.design
    if training is None or design is training:
        return training is not None
    mine, theirs = design.absorbed, training.absorbed
    return design.same_rows(training) and (mine.same_as(theirs) if mine else theirs is None)


def count_training_rows(fit: Fit, design: Design, n: int, mse: float) -> int:
    """Give a number of training rows that are surely among n rows with this MSE."""
    training = fit.design
    if n == fit.record.nobs and np.isclose(mse, fit.record.training.plug_in, 1e-11, 0.0):
        return n
    if training is None or training.inputs is None or design.inputs is None:
        return 0
    old, new = (_hashed(np.hstack(d.rows.blocks[:2])) for d in (training, design))
    old_labels, new_labels = (_hashed(d.index) for d in (training, design))
    labelled = int(np.isin(new + 3 * new_labels, old + 3 * old_labels).sum())
    if labelled >= max(0.9 * np.isin(new_labels, old_labels).sum(), 3):
        return labelled
    runs = _copies(*((np.cumsum(x)[RUN:] - np.cumsum(x)[:-RUN]) for x in (old, new)))
    return max(_copies(old, new), runs and runs + RUN)


def training_positions(fit: Fit, design: Design, told: Any = None) -> Ints | None:
    """Find each row among the training rows, or give -1, if both were taken from one table.

    Unless the positions are `told`, the rows are matched by their labels.
    """
    training = fit.design
    if training is None or training is design or not (training.inputs and design.inputs):
        return None
    if told is None:
        old, new = (pd.Series(_hashed(d.index)) for d in (training, design))
        old, new = (pd.MultiIndex.from_arrays([x, x.groupby(x).cumcount()]) for x in (old, new))
        told = old.get_indexer(new)
    positions = np.asarray(told, np.int64)
    found = positions >= 0
    agree = np.array_equal(training.rows.outcome[positions[found]], design.rows.outcome[found])
    same_effects = {*training.schema.absorbed_names} == {*design.schema.absorbed_names}
    return positions if agree and same_effects and found.sum() >= 20 else None


def _copies(old: np.ndarray, new: np.ndarray) -> int:
    """Count the new values that occur once among the old, if that is too many for chance.

    By Good and Turing's rule, a fresh value matches one of the f₁ that occur once 2 f₂ / f₁ times
    as often as it matches none, where f₂ occur twice.
    """
    values, counts = np.unique(old, return_counts=True)
    once, twice = values[counts == 1], (counts == 2).sum()
    matches, unseen = int(np.isin(once, new).sum()), (~np.isin(np.unique(new), values)).sum()
    by_chance = 2 * (twice + 3) / max(len(once), 1) * (unseen + 3)
    return matches if matches >= 3 + 2 * by_chance + 4 * np.sqrt(by_chance) else 0


def _hashed(values: np.ndarray | pd.Index) -> np.ndarray:
    table = values if isinstance(values, pd.Index) else pd.DataFrame(values)
    return pd.util.hash_pandas_object(table, index=False).to_numpy()
