"""The jackknife, which leaves out each row or cluster, and then each row of any other sample."""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from anchorstats.covariance.estimator import Refits
from anchorstats.covariance.resampling import ReplicateSets, Resampling
from anchorstats.covariance.sampling_error import Dependence
from anchorstats.errors import AnchorStatsWarning
from anchorstats.estimates.risk import Risk, corrected
from anchorstats.numerics.arrays import Floats
from anchorstats.progress import progress

# With fewer effective clusters, the risk's intervals cover 90% or less in some designs.
FEW_CLUSTERS = 20
# Under this, t has no fourth moment, and one outlying cluster would make an interval useless.
LEAST_DF = 4.0


class Jackknife(Resampling):
    """(G - 1)/G Σ (θ_g - mean)(θ_g - mean)ᵀ over the estimates θ_g without each of G groups."""

    name = "jackknife"
    keywords: ClassVar[tuple[str, ...]] = ("groups",)

    def replicate(self, refits: Refits) -> list[ReplicateSets]:
        step = refits.batch_size(leaves_out=True)
        replicates: list[ReplicateSets] = [[] for _ in refits.estimators]
        for sample, size in enumerate(refits.sizes):
            batches = [
                refits.without(sample, slice(start, min(start + step, size)))
                for start in progress(range(0, size, step), "Jackknife")
            ]
            for position, own in enumerate(replicates):
                own.append(np.vstack([batch[position] for batch in batches]))
        return replicates

    def deviations(self, replicates: ReplicateSets, estimate: Floats | float) -> Floats:
        centred = [sample - sample.mean(axis=0) for sample in replicates]
        return np.vstack([sample * np.sqrt(1 - 1 / len(sample)) for sample in centred])

    def risk(
        self, replicates: ReplicateSets, plug_in: float, *, unseen_bias: float, kept_share: float
    ) -> tuple[Risk, float]:
        """With clusters, work on the log scale, where a few squared errors are less skewed.

        A few clusters can still make most of the variance, so the degrees of freedom are then at
        most (Σ e²)² / Σ e⁴ over the deviations e.
        """
        least = min(plug_in - unseen_bias, plug_in, *(sample.min() for sample in replicates))
        if not self.row_keys.names or least <= 0:
            bias, se = self._bias_and_error(replicates, plug_in)
            return corrected(plug_in, plug_in - bias - unseen_bias, se, kept_share), 1 / kept_share

        logs = [np.log(sample / plug_in) for sample in replicates]
        bias, se = self._bias_and_error(logs, 0.0)
        value = (plug_in - unseen_bias) * np.exp(-bias)
        df = np.inf
        if se > 0:
            scaled_deviations = self.deviations(logs, 0.0) / se
            df = 1 / (scaled_deviations**4).sum()
        risk = corrected(plug_in, value, value * se, kept_share)
        return replace(risk, df=max(float(df), LEAST_DF)), value / plug_in / kept_share

    def degrees_of_freedom(self, dependence: Dependence) -> float | None:
        return max(dependence.effective[0] - 1, 1.0) if dependence.effective else None

    def describe(self, dependence: Dependence) -> str:
        return f"jackknife by {self.list_clusters(dependence) or 'row'}"

    def notes(self, dependence: Dependence) -> list[str]:
        notes = []
        if min(dependence.effective or dependence.n_groups, default=np.inf) < FEW_CLUSTERS:
            notes.append(
                f"With under {FEW_CLUSTERS} effective clusters, intervals may be too narrow."
            )
        return notes + self.lone_regressors(dependence)

    def warnings(self, dependence: Dependence) -> list[AnchorStatsWarning]:
        return self.few_clusters(dependence, FEW_CLUSTERS, "intervals may be too narrow")

    def _bias_and_error(self, replicates: ReplicateSets, estimate: float) -> tuple[float, float]:
        bias = sum((len(sample) - 1) * (sample.mean() - estimate) for sample in replicates)
        return bias, float(np.linalg.norm(self.deviations(replicates, estimate)))


class HC3(Jackknife):
    """Σ (θ_i - θ)(θ_i - θ)ᵀ over the estimates θ_i without each row. For OLS, that is HC3."""

    name = "HC3"
    keywords = ()

    def deviations(self, replicates: ReplicateSets, estimate: Floats | float) -> Floats:
        return np.vstack(replicates) - estimate

    def describe(self, dependence: Dependence) -> str:
        return "HC3 (robust to heteroskedasticity and leverage)"
