"""The rule that says which rows are a fit's training rows.

All are if their values agree with the training rows one by one, or if they are as many, are varied
and have the very same mean squared error. Some are if pairing them with training rows, by their
labels, regressors or proxies, gives identical rows without exception. Short of that, rows that
repeat training rows more often than chance suggests are only suspected, as that guess can be wrong.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from anchorstats.data.design import Design
from anchorstats.errors import OverlapWarning, warn
from anchorstats.fitting.fit import Fit
from anchorstats.fitting.site_records import Labelled
from anchorstats.numerics.arrays import Floats, Ints
from anchorstats.risk.absorbed_effects import same_groups
from anchorstats.risk.repeats import count_repeats, hashed, pair_by_label

# Discrete rows repeat by chance, but so many in a row do not.
RUN = 32
# Two tables with few kinds of rows can have as many of each kind, and so the same MSE, by chance.
MANY_KINDS = 20
# Outcomes that are rare or sorted agree by chance, but not through so many changes of value.
MANY_CHANGES = 10
# The same rows in another order give the same MSE, but for rounding of this relative size.
SAME_MSE = 1e-11
# Fewer rows than this may agree in their labels and outcomes by chance.
FEWEST_MATCHED = 20
# Added to small counts, so that a count of zero does not make chance seem impossible.
PRIOR_COUNT = 3

# One number for each row, which identical rows share.
Hashes = Ints

SUSPICION = (
    "Some of the rows that judge a fit repeat its training rows more often than chance suggests. "
    "They are treated as held out. If they are training rows, the risk is too low."
)


class Overlap(NamedTuple):
    """A number of rows that surely are training rows, and whether some only seem to be."""

    shared: int
    is_suspected: bool = False


def in_training_order(fit: Fit, design: Design) -> bool:
    """Say whether a design's rows are the training rows, one by one."""
    training = fit.design
    if training is None or design is training:
        return training is not None
    if not design.same_rows(training):
        return False
    mine = design.absorbed.codes if design.absorbed else ()
    theirs = training.absorbed.codes if training.absorbed else ()
    return len(mine) == len(theirs) and all(map(same_groups, mine, theirs))


def find_overlap(fit: Fit, design: Design, n: int, mse: float) -> Overlap:
    """Look for training rows among n rows with this MSE."""
    training = fit.design
    training_mse = fit.record.training.plug_in
    same_error = n == fit.record.nobs and np.isclose(mse, training_mse, rtol=SAME_MSE, atol=0.0)
    if not design.in_memory:
        return Overlap(n if same_error else 0)
    new = row_values(design)
    if fit.record.adaptation is not None:
        return _with_labelled(fit.record.adaptation.labelled, design, new)
    if same_error and len(np.unique(new)) >= MANY_KINDS:
        return Overlap(n)
    if training is None or not training.in_memory:
        return Overlap(0, is_suspected=bool(same_error))
    old = row_values(training)
    ways_to_pair = [
        (training.index, design.index),
        (training.rows.regressors, design.rows.regressors),
        (training.rows.proxies[0], design.rows.proxies[0]),
    ]
    shared = 0
    for of_old, of_new in ways_to_pair:
        if of_old.size and of_new.size:
            in_old, in_new = _paired(hashed(of_old), hashed(of_new))
            shared = max(shared, _count_identical(old, new, training.rows.outcome, in_old, in_new))
    if shared:
        return Overlap(shared)
    old_runs = _varied_runs(old, training.rows.outcome)
    new_runs = _varied_runs(new, design.rows.outcome)
    is_suspected = _repeat_too_often(old, new) or _repeat_too_often(old_runs, new_runs)
    return Overlap(0, is_suspected)


def row_values(design: Design) -> Hashes:
    """Hash each row's regressors and outcome."""
    return hashed(np.hstack(design.rows.blocks[:2]))


def _with_labelled(labelled: Labelled | None, design: Design, new: Hashes) -> Overlap:
    """The rows that a fit was adapted to count as its training rows."""
    if labelled is None:
        return Overlap(0)
    paired = pair_by_label(labelled.labels, hashed(design.index))
    shared = count_repeats(labelled.values, new, paired)
    return Overlap(shared, is_suspected=not shared and _repeat_too_often(labelled.values, new))


def warn_of_overlap(overlap: Overlap, n: int) -> list[str]:
    """Warn of training rows among n that count as held out. Give the note that a risk keeps."""
    if overlap.is_suspected:
        warn(SUSPICION, OverlapWarning)
        return [SUSPICION]
    if overlap.shared:
        warn(
            f"At least {overlap.shared:,} of the {n:,} rows that judge a fit are among its "
            "training rows. They are treated as held out, so the risk is too low and its interval "
            "may not hold.",
            OverlapWarning,
        )
    return []


def _varied_runs(hashes: Hashes, outcome: Floats) -> Hashes:
    """Give a hash of each run of consecutive rows in which the outcome changes often."""
    sums = np.cumsum(hashes)
    changes = np.cumsum(np.diff(outcome, prepend=outcome[0]) != 0)
    is_varied = changes[RUN:] - changes[:-RUN] >= MANY_CHANGES
    return np.asarray((sums[RUN:] - sums[:-RUN])[is_varied])


def _paired(old: Hashes, new: Hashes) -> tuple[Ints, Ints]:
    """Give the positions, among the old and the new, of the keys that the old have just once."""
    values, first, counts = np.unique(old, return_index=True, return_counts=True)
    _, among_once, in_new = np.intersect1d(values[counts == 1], new, return_indices=True)
    in_old = first[counts == 1][among_once]
    order = np.argsort(in_old)
    return in_old[order], in_new[order]


def _count_identical(old: Hashes, new: Hashes, outcome: Floats, in_old: Ints, in_new: Ints) -> int:
    """Count some pairs of rows if all agree, and their outcomes vary too much for it to be luck."""
    changes = np.count_nonzero(np.diff(outcome[in_old]))
    agree = np.array_equal(old[in_old], new[in_new])
    return len(in_old) if agree and changes >= MANY_CHANGES else 0


def training_positions(fit: Fit, design: Design, told: ArrayLike | None = None) -> Ints | None:
    """Find each row among the training rows, or give -1, if both were taken from one table.

    Unless the positions are `told`, the rows are matched by their labels.
    """
    training = fit.design
    if training is None or training is design or not (training.in_memory and design.in_memory):
        return None
    if told is None:
        told = _unique_labels(training.index).get_indexer(_unique_labels(design.index))
    positions = np.asarray(told, np.int64)
    found = positions >= 0
    agree = np.array_equal(training.rows.outcome[positions[found]], design.rows.outcome[found])
    same_effects = {*training.schema.absorbed_keys} == {*design.schema.absorbed_keys}
    return positions if agree and same_effects and found.sum() >= FEWEST_MATCHED else None


def _unique_labels(index: pd.Index) -> pd.MultiIndex:
    """Tell repeated labels apart by how often each has come before."""
    labels = pd.Series(hashed(index))
    return pd.MultiIndex.from_arrays([labels, labels.groupby(labels).cumcount()])


def _repeat_too_often(old: Hashes, new: Hashes) -> bool:
    """Say whether more of the new values occur once among the old than chance suggests.

    By Good and Turing's rule, a fresh value matches one of the f₁ that occur once 2 f₂ / f₁ times
    as often as it matches none, where f₂ occur twice.
    """
    values, counts = np.unique(old, return_counts=True)
    once = values[counts == 1]
    n_twice = (counts == 2).sum()
    n_matches = int(np.isin(once, new).sum())
    n_unseen = (~np.isin(np.unique(new), values)).sum()
    by_chance = 2 * (n_twice + PRIOR_COUNT) / max(len(once), 1) * (n_unseen + PRIOR_COUNT)
    # The rule is rough, so allow twice its count and four of a Poisson count's deviations.
    most_by_chance = PRIOR_COUNT + 2 * by_chance + 4 * np.sqrt(by_chance)
    return bool(n_matches >= most_by_chance)
