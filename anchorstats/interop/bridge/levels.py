"""Decides which levels of R's factors count, and which factor stays as codes."""

from dataclasses import dataclass

import numpy as np

from anchorstats.data import memory
from anchorstats.data.terms.encoder import MOST_DUMMIES
from anchorstats.data.terms.values import used_levels
from anchorstats.errors import DataError
from anchorstats.interop.bridge.wire import Reply, Spec
from anchorstats.numerics.arrays import Bools, Floats, Ints

# R numbers the roles. The sets of proxies come after these.
OUTCOME = 1
REGRESSORS = 2
# In R's table of terms, this marks a factor that gets contrasts, and so one column fewer.
BY_CONTRASTS = 1


@dataclass(frozen=True)
class Shape:
    """One of R's model frames, without its rows.

    `sizes` counts each variable's columns or used levels, and `used` marks those levels. `uses` has
    a row for each variable and a column for each term, with 1 for contrasts and 2 for all dummies.
    """

    role: int
    n: int
    names: list[str]
    sizes: Floats
    used: dict[str, Bools]
    terms: list[str]
    uses: Ints

    @classmethod
    def of(cls, spec: Spec) -> "Shape":
        names = spec["names"]
        sizes = np.array(spec["widths"], np.float64)
        used = {}
        for name, levels, values, is_text in spec["factors"]:
            counts = np.asarray(values, np.int64)
            sizes[names.index(name)] = len(used_levels(name, levels, counts, not is_text))
            used[name] = counts > 0
        uses = spec["uses"] if spec["terms"] else np.zeros((len(names), 0), np.int64)
        return cls(
            role=int(spec["role"]),
            n=spec["n"],
            names=names,
            sizes=sizes,
            used=used,
            terms=spec["terms"],
            uses=uses,
        )

    @property
    def is_factor(self) -> Bools:
        return np.array([name in self.used for name in self.names], bool)

    def largest_factor(self) -> str | None:
        """Name the factor with the most levels, if many, of those that are in no interaction."""
        uses = self.uses > 0
        is_main_effect = uses.sum(axis=0) == 1
        has_main_effect = uses[:, is_main_effect].any(axis=1)
        is_in_one_term = uses.sum(axis=1) == 1
        sizes = np.where(self.is_factor & has_main_effect & is_in_one_term, self.sizes, 0)
        return self.names[sizes.argmax()] if sizes.max() > MOST_DUMMIES else None

    def term_widths(self, large: str | None) -> dict[str, int]:
        """Count each term's columns. The `large` factor makes none among the proxies."""
        sizes = self.sizes.copy()
        is_factor = self.is_factor
        if large is not None and self.role > REGRESSORS:
            sizes[self.names.index(large)] = 1
        widths = {}
        for term, use in zip(self.terms, self.uses.T, strict=True):
            n_columns = np.where(is_factor & (use == BY_CONTRASTS), sizes - 1, sizes)
            widths[term] = int(n_columns[use > 0].prod())
        return widths

    def check_variation(self) -> None:
        """Refuse a factor with one level, for which R has no contrasts."""
        for name, used in self.used.items():
            if self.role != OUTCOME and used.sum() < 2:
                raise DataError(
                    f"Column '{name}' is constant: it has one level in the rows used. Drop it."
                )


def large_factor(frames: list[Shape]) -> str | None:
    """Name the factor that stays as codes, which must be the same in every set of proxies."""
    found = {frame.largest_factor() for frame in frames if frame.role > REGRESSORS}
    return found.pop() if len(found) == 1 else None


def choose_levels(request: Spec) -> Reply:
    """Check factors and sizes, before R builds a matrix from them. Say which levels count."""
    frames = [Shape.of(spec) for spec in request["parts"]]
    large = None if request["absorbs"] or request["pooled"] else large_factor(frames)
    for frame in frames:
        memory.check_widths(frame.term_widths(large), frame.n, frame.role == REGRESSORS)
    for frame in frames:
        frame.check_variation()
    # R counts positions from 1.
    position = None if large is None else frames[-1].names.index(large) + 1
    return {"used": [list(frame.used.values()) for frame in frames], "large": position}
