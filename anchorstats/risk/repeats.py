"""Tells whether some of a few rows are rows that a fit has already seen.

The rules in `overlap` need dozens of rows. These judge by how unlikely the matches would be for
fresh rows, so one row can be enough if rows hardly ever repeat.
"""

import numpy as np
import pandas as pd
import scipy

from anchorstats.numerics.arrays import Floats, Ints

# Matches that fresh rows would show less often than this are taken as proof.
PROOF = 1e-4
# Stands for the number of repeated rows if there are none, so that a match never seems impossible.
NO_REPEATS = 0.1


def hashed(values: Floats | pd.Index) -> Ints:
    """Give one number for each row, which identical rows share."""
    table = values if isinstance(values, pd.Index) else pd.DataFrame(values)
    return pd.util.hash_pandas_object(table, index=False).to_numpy().view(np.int64)


def pair_by_label(old: Ints, new: Ints) -> Ints:
    """Find each new label among the old ones that occur once, or give -1."""
    positions = pd.Series(np.arange(len(old)), old)
    unique = positions[~positions.index.duplicated(keep=False)]
    return unique.reindex(new, fill_value=-1).to_numpy()


def count_repeats(old: Ints, new: Ints, paired: Ints) -> int:
    """Count the new rows that surely are old ones. `paired` comes from `pair_by_label`."""
    values, counts = np.unique(old, return_counts=True)
    n_once = int(np.count_nonzero(counts == 1))
    n_twice = int(np.count_nonzero(counts == 2))
    # By Good and Turing's rule, the values that occur once have this chance in all.
    chance_of_once = max(2 * n_twice, NO_REPEATS) / len(old)

    has_pair = paired >= 0
    if has_pair.any() and np.array_equal(old[paired[has_pair]], new[has_pair]):
        seen = counts[np.searchsorted(values, new[has_pair])]
        chances = np.where(seen == 1, chance_of_once / max(n_once, 1), seen / len(old))
        # Neighbours in a table are often alike, so each kind of row counts once.
        _, first = np.unique(new[has_pair], return_index=True)
        if chances[first].prod() < PROOF:
            return int(has_pair.sum())

    # Where old rows repeat each other, a new site may well repeat them too.
    if n_once < len(old):
        return 0
    distinct = np.unique(new)
    n_matches = int(np.isin(distinct, values).sum())
    by_chance = scipy.special.bdtrc(n_matches - 1, len(distinct), chance_of_once)
    return n_matches if by_chance < PROOF else 0
