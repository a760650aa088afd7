"""Fixed effects, taken out by demeaning within their levels."""

from dataclasses import dataclass, replace

import numpy as np

from anchorstats.core.rows import Bools, Floats, Ints, Rows, add_by_code


@dataclass(frozen=True)
class FixedEffects:
    """Each row's level, and the levels' weighted means of [X, y].

    `leverages` sums to the weighted mean leverage of the levels' dummies, which is levels / rows
    without weights. Demeaning shrinks every mean square by that share. A level whose effect is
    known is not demeaned, and has no leverage.
    """

    codes: Ints
    means: Floats
    leverages: Floats

    @property
    def estimated(self) -> Bools:
        return self.leverages > 0

    def effects(self, params: Floats) -> Floats:
        return self.means[:, -1] - self.means[:, :-1] @ params


def demean(rows: Rows, codes: Ints, estimated: Bools | None = None) -> tuple[Rows, FixedEffects]:
    """Subtract the means of all levels, or of the `estimated` ones.

    A column left with only rounding error becomes zero.
    """
    weights = rows.row_weights
    totals = np.bincount(codes, weights, 0 if estimated is None else len(estimated))
    whole = totals.sum()
    totals[(totals == 0) | (estimated is not None and ~estimated)] = np.inf
    blocks, means = [], []
    for block in rows.blocks:
        origin = block[0] * (estimated is None or estimated.all())
        within = np.subtract(block, origin, order="F")
        sums = np.zeros((block.shape[1], len(totals)))
        add_by_code(sums, codes, within.T if rows.weights is None else within.T * weights)
        for column, level_sums in zip(within.T, sums, strict=True):
            before = np.abs(column).max()
            column -= (level_sums / totals)[codes]
            if np.abs(column).max() <= 1e-11 * before:
                column[:] = 0.0
        blocks.append(within)
        means.append(sums.T / totals[:, None] + origin)
    regressors, outcome, *proxies = blocks
    demeaned = replace(rows, regressors=regressors, outcome=outcome[:, 0], proxies=tuple(proxies))
    leverages = np.bincount(codes, weights**2, len(totals)) / totals / whole
    return demeaned, FixedEffects(codes, np.hstack(means[:2]), leverages)


def nested_levels(codes: Ints, labels: Ints, size: int) -> Bools:
    """Mark the levels that lie within one cluster."""
    one_label = np.empty(size, dtype=np.int64)
    one_label[codes] = labels
    return np.bincount(codes, one_label[codes] != labels, size) == 0
