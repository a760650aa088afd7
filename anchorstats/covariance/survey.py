"""The covariance under a survey's design: by linearisation (Binder, 1983), or from replicates."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd

from anchorstats.covariance.base import FEW_CLUSTERS, FEW_SITES
from anchorstats.covariance.estimator import Estimator
from anchorstats.covariance.resampling import MOST_FAILED
from anchorstats.covariance.sampling_error import Dependence, SamplingError
from anchorstats.covariance.sandwich import Sandwich
from anchorstats.errors import (
    AnchorStatsWarning,
    DataError,
    FewClustersWarning,
    ResamplingError,
    SmallSampleWarning,
    counted,
    warn,
)
from anchorstats.estimates.coefficients import Coefficients, covariance_root
from anchorstats.numerics.arrays import Floats, Ints
from anchorstats.numerics.keys import KeyedSums
from anchorstats.numerics.rows import Job, Rows
from anchorstats.numerics.survey_design import Replicates, Stages, SurveyDesign
from anchorstats.progress import progress

STAGE_COLUMNS = ("groups", "strata", "fpc", "sample_sizes")
STAGE_KEYWORDS = (*STAGE_COLUMNS, "lonely")
REPLICATE_KEYWORDS = ("replicates", "method", "rho", "scales", "mse")
# What becomes of a stratum with one primary unit, and how a summary says so.
LONELY = {
    "certainty": "adds nothing to the variance",
    "adjust": "is measured from the grand mean",
    "average": "gets the other strata's mean variance",
}
# With fewer degrees of freedom, a standard error is itself uncertain by over a quarter.
FEW_DF = 8


class Survey(Sandwich):
    """Σ (1 - f) m/(m - 1) Σ (q - mean)(q - mean)ᵀ / n², over strata and their units' scores q.

    A stratum has m units, which are the share f of its population's. With replicate weights it is
    Σ scale d dᵀ over the changes d that they make. The coefficients' changes come from refits, and
    those of risks and tests from reweighted scores.
    """

    name = "survey"
    keywords = (*STAGE_KEYWORDS, *REPLICATE_KEYWORDS, "df")
    is_additive = True

    def keys_in(self, options: Mapping[str, object]) -> object:
        return options

    @property
    def keyed_by(self) -> str | None:
        return "groups" if self.row_keys.names else None

    @property
    def uses_t(self) -> bool:
        return True

    @property
    def design(self) -> SurveyDesign:
        assert self.row_keys.survey is not None
        return self.row_keys.survey

    @property
    def units(self) -> Stages | Replicates:
        assert self.design.units is not None
        return self.design.units

    def estimate(self, estimators: Sequence[Estimator]) -> list[SamplingError]:
        errors = super().estimate(estimators)
        return [SurveyError(error.estimator, error.scores, error.survey, self) for error in errors]

    def cluster_jobs(self, estimator: Estimator) -> list[Job]:
        """Only the primary units are clusters. Later stages are no further ways of clustering."""
        return [
            replace(job, sources=tuple(source.mapped(_by_primary_unit) for source in job.sources))
            for job in estimator.survey_jobs()
        ]

    def groupings(self, rows: Rows) -> list[Ints]:
        return list(rows.keys)

    def stratified(self, keys: Ints, strata: Ints) -> Ints:
        return keys + self.units.n_units * strata.astype(np.int64)

    def sums(self, keyed: KeyedSums) -> Iterator[Floats]:
        cells, units = np.divmod(keyed.keys, self.units.n_units)
        return self.units.deviations(keyed.sums, units, cells)

    def scales(self, n: int, k: int, sizes: list[int]) -> list[float]:
        return [1.0] * len(sizes)

    def dependence(self, sizes: list[int]) -> Dependence:
        return self._counts

    @cached_property
    def _counts(self) -> Dependence:
        """Count what has rows here, since an empty unit says nothing of how the others vary."""
        present = pd.unique(self.row_keys.keys[0])
        if isinstance(self.units, Replicates):
            n_units = self.units.rank(present)
            n_strata = 1
        else:
            n_units = len(present)
            n_strata = len(pd.unique(self.units.stratum_of[present]))
        df = cast(int, self.design.settings.get("df", n_units - n_strata))
        if df < 1:
            raise DataError(
                "The design has no degrees of freedom on these rows: they lie in one primary unit "
                "of each of their strata. Use a larger domain, or merge strata."
            )
        return Dependence(df=df, is_wishart=True, n_units=n_units, n_strata=n_strata)

    def describe(self, dependence: Dependence) -> str:
        columns = self.design.columns
        if self.design.has_replicates:
            method = self.design.settings["method"]
            kind = "replicate weight" if method == "other" else f"{method} replicate weight"
            parts = [counted(len(columns["replicates"]), kind)]
        else:
            parts = [self._describe_units(dependence)]
        if "fpc" in columns:
            parts.append("finite population")
        return ", ".join(["survey", *parts, f"{dependence.df:,} design df"])

    def _describe_units(self, dependence: Dependence) -> str:
        columns = self.design.columns
        text = counted(dependence.n_units, "row")
        if "groups" in columns:
            text = f"{counted(dependence.n_units, 'unit')} of {columns['groups'][0]}"
        if "strata" in columns:
            strata = "stratum" if dependence.n_strata == 1 else "strata"
            text += f" in {dependence.n_strata:,} {strata} of {columns['strata'][0]}"
        return text

    def notes(self, dependence: Dependence) -> list[str]:
        # A penalised fit has no intervals of its own.
        if dependence.df is None:
            return []
        notes = []
        if dependence.df < FEW_CLUSTERS:
            notes.append(
                f"With under {FEW_CLUSTERS} design degrees of freedom, intervals may cover a few "
                "points less than they claim."
            )
        lonely = self.design.settings.get("lonely")
        if lonely in LONELY:
            notes.append(f"Any stratum with one primary unit {LONELY[lonely]}.")
        return notes + self.lone_regressors(dependence)

    def warnings(self, dependence: Dependence) -> list[AnchorStatsWarning]:
        df = _design_df(dependence)
        has = f"The design has {counted(df, 'degree')} of freedom on these rows"
        said = []
        if df <= dependence.n_slopes:
            said.append(
                f"{has}, and {counted(dependence.n_slopes, 'slope')} would leave none. The "
                "coefficients' t has 1, so their intervals are very wide. Use fewer regressors, "
                "or `use_t=False`."
            )
        elif df < FEW_DF:
            said.append(f"{has}. With under {FEW_DF}, its standard errors are unreliable.")
        if dependence.anchors_between and dependence.n_units < FEW_SITES:
            said.append(
                f"The anchors hardly vary within the {dependence.n_units} primary units. With "
                f"under {FEW_SITES} such units, intervals may be too narrow."
            )
        return [FewClustersWarning(text) for text in said + self.lone_regressors(dependence)]


def _by_primary_unit(rows: Rows) -> Rows:
    return replace(rows, keys=rows.keys[:1])


def _design_df(dependence: Dependence) -> int:
    assert dependence.df is not None
    return int(dependence.df)


@dataclass(frozen=True, eq=False)
class SurveyError(SamplingError):
    """A sampling error under a design. The coefficients get the degrees of freedom of `svyglm`."""

    covariance: Survey

    @cached_property
    def dependence(self) -> Dependence:
        # Absorbed effects take the intercept's place, and like it they cost no degrees of freedom.
        n_slopes = len(self.estimator.params)
        if self.estimator.fixed_effects is None:
            n_slopes = max(n_slopes - 1, 0)
        # Joint tests allow for the design by those fewer degrees, and not by Hotelling's factor.
        found = replace(self.scores.dependence, is_wishart=False, n_slopes=n_slopes)
        if self.survey is None:
            return found
        return replace(
            found,
            anchors_between=self.survey.anchors_between,
            lone_regressors=self.survey.lone_regressors,
        )

    def coefficients(self, use_t: bool) -> Coefficients:
        design_df = _design_df(self.dependence)
        linearised = replace(
            super().coefficients(use_t),
            df=max(design_df - self.dependence.n_slopes, 1),
            design_df=design_df,
            is_wishart=False,
        )
        units = self.covariance.units
        return self._from_refits(linearised, units) if isinstance(units, Replicates) else linearised

    def _from_refits(self, coefficients: Coefficients, replicates: Replicates) -> Coefficients:
        estimator = self.estimator
        params = coefficients.params
        (rows,) = self.covariance.row_keys.keys
        refits = [
            estimator.refit(factors[rows])[: len(params)]
            for factors in progress(replicates.factors.T, "Replicates")
        ]
        changes = (np.array(refits) - params).T
        solved = ~np.isnan(changes).any(axis=0)
        failed = int(np.count_nonzero(~solved))
        _check_failures(failed, len(solved))

        deviations = replicates.scaled(changes[:, solved], replicates.scales[solved])
        # The replicates leave a target's sample as it is, so its error is added.
        of_samples, _ = covariance_root(estimator.bread @ self.sample_cov @ estimator.bread.T)
        deviations = np.hstack([deviations, estimator.to_params @ of_samples])
        return replace(coefficients, known_root=np.linalg.qr(deviations.T)[1].T, failed=failed)


def _check_failures(failed: int, total: int) -> None:
    if not failed:
        return
    cause = (
        f"The fit has no solution under {failed:,} of the {total:,} replicate weights, as when a "
        "rare level of a factor gets no weight."
    )
    if failed > MOST_FAILED * total:
        raise ResamplingError(f"{cause} Merge rare levels. With two proxies, lower `lam`.")
    warn(f"{cause} Without them, the standard errors may be too small.", SmallSampleWarning)
