"""The numbers that a fit reports, in the user's units. They outlive the rows."""

import math
from dataclasses import dataclass

from anchorstats.adaptation.scale import Scale
from anchorstats.covariance.sampling_error import Dependence
from anchorstats.data.schema import Schema
from anchorstats.estimates.coefficients import Coefficients
from anchorstats.estimates.risk import Risk
from anchorstats.fitting.options import FitOptions, Variant
from anchorstats.fitting.site_records import Adaptation, TaughtPrior
from anchorstats.numerics.arrays import Floats


@dataclass(frozen=True)
class ShiftContext:
    """What makes a fit's set of shifts concrete. The risks are plug-in values.

    `overtakes` is the lambda beyond which the fit has a lower risk than OLS. `moved` holds the
    name, the mean, the move and that in standard deviations of the column that the worst shift
    moves most. A factor's `worst_level` has the highest MSE in sample, `worst_mse`, and
    `reweighted_mse` is the highest that the levels' shares can give within the set.
    """

    ols_risk: float | None = None
    overtakes: float | None = None
    moved: tuple[str, float, float, float] | None = None
    worst_level: str | None = None
    worst_mse: float | None = None
    reweighted_mse: float | None = None


@dataclass(frozen=True)
class Deviances:
    """A generalised linear fit's sums over its weighted rows, as statsmodels defines them."""

    deviance: float
    null_deviance: float
    pearson_chi2: float

    @property
    def explained(self) -> float:
        """The share of the null deviance that the fit takes away, or NaN if there is none."""
        return 1 - self.deviance / self.null_deviance if self.null_deviance > 0 else math.nan


@dataclass(frozen=True, eq=False)
class FitRecord:
    """Everything in a summary or a saved file, the rows aside.

    `training` is the risk with no shift. `penalty` is vᵀLv with, if it can be negative, its
    standard error. `effects` are the absorbed levels' own intercepts, and `null_vector` says which
    of their sums are identified. `shared_anchors` are the terms that stand in every set of proxies,
    and `score_reliabilities` are the estimated shares of signal in the pooled scores. `doubts` are
    the warnings that the fit gave about its own numbers.
    """

    variant: Variant
    schema: Schema
    options: FitOptions
    coefficients: Coefficients
    risk: Risk
    training: Risk
    nobs: int
    df_resid: int
    centred: bool
    rsquared: float
    penalty: tuple[float, float]
    dropped: dict[str, int]
    dependence: Dependence
    effects: Floats | None
    proxy_strength: float | None
    shared_anchors: tuple[str, ...]
    score_reliabilities: Floats | None = None
    disagreement: float | None = None
    converged: bool = True
    context: ShiftContext | None = None
    null_vector: Floats | None = None
    doubts: tuple[str, ...] = ()
    # With a family, the risks are mean deviances, and `rsquared` is the share explained.
    deviances: Deviances | None = None
    # Whether a linear fit's outcome is 0 or 1 in every row.
    is_binary: bool = False
    # For `adapt`. A fit that holds its rows measures the `scale` when it is needed. An adapted fit
    # has NaN for every figure of the training rows that depends on the coefficients.
    scale: Scale | None = None
    prior: TaughtPrior | None = None
    adaptation: Adaptation | None = None
    # The number of imputed tables whose fits this record combines, or zero for a fit to one table.
    imputations: int = 0

    @property
    def estimator(self) -> str:
        return self.variant.prefix + ("TAR" if self.options.lam is None else "AR")

    @property
    def names(self) -> list[str]:
        return list(self.schema.regressors.names)

    @property
    def df_model(self) -> int:
        k = len(self.coefficients.params)
        return k - 1 if self.centred else k

    @property
    def has_errors(self) -> bool:
        """Whether the fit has standard errors, and an honest risk on its own rows.

        A regularizer leaves neither.
        """
        return self.options.regularizer is None

    def adjusted(self, rsquared: float, df_total: int | None = None) -> float | None:
        """Adjust an unpenalised fit's R² for the slopes, or for all that `df_total` counts."""
        if self.options.regularizer is not None:
            return None
        if not df_total:
            df_total = self.df_resid + self.df_model
        return 1 - (1 - rsquared) * df_total / self.df_resid

    @property
    def is_least_squares(self) -> bool:
        return self.options.lam == 0 and self.options.regularizer is None

    @property
    def least_squares(self) -> str:
        """What the fit at a lambda of zero is called."""
        if not self.schema.is_linear:
            return "GLM"
        return "OLS" if self.schema.weights is None else "WLS"

    @property
    def short_name(self) -> str:
        """What heads the fit's column in a table."""
        name = self._name_as_fitted
        return name if self.adaptation is None else f"{name} adapted"

    @property
    def _name_as_fitted(self) -> str:
        regularizer = self.options.regularizer
        if regularizer is None:
            return self.least_squares if self.options.lam == 0 else self.estimator
        return regularizer.name if self.options.lam == 0 else f"{self.estimator} {regularizer.name}"
