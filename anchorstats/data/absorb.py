"""Fixed effects, taken out by demeaning within their levels."""

from dataclasses import dataclass, replace

import numpy as np

from anchorstats.core.rows import Floats, Ints, Rows, add_by_code
from anchorstats.data.schema import Schema
from anchorstats.errors import DataError


@dataclass(frozen=True)
class Absorbed:
    """Each row's level, and the levels' weighted means of [X, y].

    `leverages` sums to the weighted mean leverage of the levels' dummies, which is levels / rows
    without weights. Demeaning shrinks every mean square by that share.
    """

    codes: Ints
    means: Floats
    leverages: Floats

    def effects(self, params: Floats) -> Floats:
        return self.means[:, -1] - self.means[:, :-1] @ params


def demean(rows: Rows, codes: Ints) -> tuple[Rows, Absorbed]:
    """Subtract each level's mean. A column left with only rounding error becomes zero."""
    weights = np.ones(len(rows)) if rows.weights is None else rows.weights
    totals = np.bincount(codes, weights)
    blocks, means = [], []
    for block in rows.blocks:
        within = np.subtract(block, block[0], order="F")
        sums = np.zeros((block.shape[1], len(totals)))
        add_by_code(sums, codes, within.T if rows.weights is None else within.T * weights)
        for column, level_sums in zip(within.T, sums, strict=True):
            before = np.abs(column).max()
            column -= (level_sums / totals)[codes]
            if np.abs(column).max() <= 1e-11 * before:
                column[:] = 0.0
        blocks.append(within)
        means.append(sums.T / totals[:, None] + block[0])
    second = None if rows.second is None else blocks[3]
    demeaned = replace(
        rows, regressors=blocks[0], outcome=blocks[1][:, 0], anchors=blocks[2], second=second
    )
    leverages = np.bincount(codes, weights**2) / totals / totals.sum()
    return demeaned, Absorbed(codes, np.hstack(means[:2]), leverages)


def check_variation(demeaned: Rows, schema: Schema, held_out: bool) -> None:
    """Refuse an anchor, and in training a regressor, that does not vary within levels."""
    assert schema.absorb is not None
    within = f"is constant within each level of {schema.absorb.name!r}"
    if not held_out:
        for name, column in zip(schema.regressors.names, demeaned.regressors.T, strict=True):
            if not column.any():
                raise DataError(f"Regressor {name!r} {within}, which absorbs it. Drop it.")
    for described, block in zip(schema.proxies, demeaned.blocks[2:], strict=True):
        varying = {term for term, c in zip(described.terms, block.T, strict=True) if c.any()}
        for term in described.terms:
            if term not in varying:
                raise DataError(
                    f"The anchor or proxy {term!r} {within}, so no shift in it is left to see. "
                    "Drop it, or drop `absorb=`."
                )
