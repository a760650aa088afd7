"""Standard errors and risks from bootstrap and jackknife replicates."""

from dataclasses import dataclass

import numpy as np

from anchorstats.core.rows import Floats
from anchorstats.errors import ResamplingError
from anchorstats.inference.risk import Risk, corrected, growth

MOST_FAILED = 0.1


@dataclass(frozen=True)
class Replicates:
    """Replicates of some quantities, one in each column.

    The bootstrap has one sample of them. The jackknife has one for the rows and one for each
    estimated target.
    """

    kind: str
    samples: list[Floats]
    failed: int = 0

    def columns(self, which: slice | list[int]) -> "Replicates":
        """Keep some quantities, and the replicates in which they all have a value."""
        samples = [sample[:, which] for sample in self.samples]
        solved = [sample[~np.isnan(sample).any(axis=1)] for sample in samples]
        total = sum(map(len, samples))
        failed = total - sum(map(len, solved))
        if failed > MOST_FAILED * total or min(map(len, solved)) < 2:
            raise ResamplingError(
                f"{failed:,} of {total:,} {self.kind} replicates have no solution. Either a rare "
                "level of a factor is often absent, or the objective is often not convex. Merge "
                "rare levels, or use the bootstrap with `scheme='bayesian'`, which keeps every "
                "row. With two proxies, lower `lam`. Or use a sandwich covariance."
            )
        return Replicates(self.kind, solved, failed)

    def deviations(self) -> Floats:
        """Give the matrix E for which the covariance is EᵀE."""
        return np.vstack(
            [
                (sample - sample.mean(axis=0))
                * np.sqrt(
                    1 / (len(sample) - 1) if self.kind == "bootstrap" else 1 - 1 / len(sample)
                )
                for sample in self.samples
            ]
        )

    def influence_values(self) -> Floats:
        """Give each unit's jackknife influence over its sample's size, for BCa's acceleration."""
        return np.vstack([(s.mean(axis=0) - s) * (1 - 1 / len(s)) for s in self.samples])

    def risk(self, column: int, plug_in: float, unseen: float, share: float) -> tuple[Risk, float]:
        """Estimate the risk in one column, and give the factor that scales its standard error.

        `unseen` and `share` are the biases that resampling cannot see: the noise in anchors, and
        the fixed effects, that are nested in the units.
        """
        kept = self.columns([column])
        se = float(np.linalg.norm(kept.deviations()))
        if self.kind == "jackknife":
            bias = sum((len(s) - 1) * (s.mean() - plug_in) for s in kept.samples)
            return corrected(plug_in, plug_in - bias - unseen, se, share), 1 / share
        draws = kept.samples[0][:, 0]
        median, pivot = float(np.median(draws)), plug_in * (plug_in - unseen)
        if min(plug_in, median, pivot) <= 0:
            return corrected(plug_in, min(plug_in - unseen, median), se, share), 1 / share
        scale = growth(plug_in, pivot / median)
        return corrected(plug_in, pivot / median, se * scale, share, draws / pivot), scale / share
