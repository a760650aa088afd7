"""The one way in to every risk that is not a fit's own: which rows, which shifts, which method."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from anchorstats.data import columns
from anchorstats.data.design import Design
from anchorstats.data.families import observed_outcome
from anchorstats.data.target_shifts import in_model_order
from anchorstats.data.targets import Target, TargetSample, shifted_columns
from anchorstats.errors import DataError, OptionError, counted
from anchorstats.estimates.risk import Risk, with_note
from anchorstats.fitting.cautions import about_target, warn_of
from anchorstats.fitting.fit import Fit
from anchorstats.fitting.options import FitOptions, Shifts, Variant
from anchorstats.glm.sets import NoShift
from anchorstats.risk.absorbed_effects import differ_in_effects, different_effects
from anchorstats.risk.cross_fitting import cross_fitted_risks
from anchorstats.risk.evaluation import (
    EncodedSets,
    EvaluationSet,
    choose_shifts,
    evaluation_sets,
)
from anchorstats.risk.folds import DEFAULT_SEED, Seed, is_default_seed
from anchorstats.risk.generalised import deviance_by_folds, deviance_risks
from anchorstats.risk.losses import check_one_loss
from anchorstats.risk.on_rows import Risks, estimate_risks, risk_of_residuals

USUAL_FOLDS = 10
NOT_ITS_TARGET = (
    "It was fitted for a target, but is judged here over a `lam`. To judge every fit at the "
    "target, give that as `target`."
)
FOLDS_OF_A_SURVEY = (
    "The folds keep each primary unit whole, but take no credit for strata or a finite population, "
    "so the interval may be wider than the design's."
)


@dataclass(frozen=True, eq=False)
class JudgedOn:
    """Which rows measure a risk, in the user's four arguments. By default, the training rows.

    `on` is a table, an `EvaluationSet` for another model, or R's `EncodedSets`, and `cov_kwds` has
    the clusters or periods of those rows. `rng` deals the training rows into `folds`.
    """

    on: object = None
    cov_kwds: Mapping[str, object] | None = None
    folds: int | None = None
    rng: Seed = DEFAULT_SEED

    @classmethod
    def fairly(cls, fit: Fit) -> "JudgedOn":
        """Choose the training rows if the fit can correct for its optimism there, or else folds."""
        return cls() if fit.has_errors else cls(folds=USUAL_FOLDS)

    @property
    def is_default(self) -> bool:
        return self.is_in_sample and not self.cov_kwds and is_default_seed(self.rng)

    @property
    def is_in_sample(self) -> bool:
        return self.on is None and self.folds is None

    @property
    def is_on_given_rows(self) -> bool:
        return self.on is not None and self.folds is None

    def check(self) -> None:
        # R sends the training rows, already encoded, beside `folds`.
        if self.folds is not None and not isinstance(self.on, EncodedSets | None):
            raise OptionError(
                "Give `on=` or `folds=`, not both: each says which rows measure the risk."
            )
        if self.folds is None and not is_default_seed(self.rng):
            raise OptionError("`rng` deals the rows into `folds=`, and there are none.")


def judge(
    fits: Sequence[Fit],
    judged_on: JudgedOn,
    *,
    sets: Sequence[Shifts] = (),
    lam: float | None = None,
    target: object = None,
    paired: bool = False,
    with_mse: bool = False,
    squared_error: bool = False,
) -> Risks:
    """Estimate the fits' risks over `sets`, or else over the one set that suits them all.

    `with_mse` puts the plain risk first, unless the rows are the training rows. With a family that
    is the mean deviance, or with `squared_error` the MSE.
    """
    judged_on.check()
    check_one_loss([fit.record for fit in fits])
    is_plain_mse = list(sets) == [None]
    if differ_in_effects(fits) and not (is_plain_mse and judged_on.is_on_given_rows):
        raise different_effects([fit.record.schema for fit in fits])
    rows = evaluation_sets(fits, judged_on.on, judged_on.cov_kwds, shifted=not is_plain_mse)

    is_default_set = not sets and lam is None and target is None
    if not sets:
        sets = [choose_shifts(fits, rows[-1], lam, target)]
    if judged_on.is_on_given_rows:
        sets = [_with_training_cov(shifts, fits[-1], rows[-1]) for shifts in sets]
    if with_mse and not judged_on.is_in_sample:
        sets = [None, *sets]

    folds = judged_on.folds
    rng = judged_on.rng
    plain = NoShift.SQUARED_ERROR if squared_error else NoShift.DEVIANCE
    is_linear = fits[-1].record.schema.is_linear
    if is_linear and folds is None:
        risks = estimate_risks(fits, rows, sets, paired)
    elif folds is None:
        risks = deviance_risks(fits, rows, sets, paired=paired, plain=plain)
    elif is_linear:
        risks = cross_fitted_risks(fits, rows, sets, n_folds=folds, rng=rng, paired=paired)
    else:
        risks = deviance_by_folds(
            fits, rows, sets, n_folds=folds, rng=rng, paired=paired, plain=plain
        )

    for fit, own in zip(fits, risks.values, strict=True):
        if is_linear and folds is not None and fit.record.options.covariance.row_keys.survey:
            own[:] = [with_note(risk, FOLDS_OF_A_SURVEY) for risk in own]
        if target is not None:
            own[-1] = with_note(own[-1], *_about_sample(sets[-1]))
        elif is_default_set and fit.record.options.lam is None and isinstance(sets[-1], float):
            own[-1] = with_note(own[-1], NOT_ITS_TARGET)
    return replace(risks, ignores_weights=any(fit.record.schema.weights for fit in fits))


def _about_sample(target: Shifts) -> list[str]:
    """Say what a reader of a risk must know of the table that its target was estimated from."""
    notes = [str(warning) for warning in about_target(target)]
    if isinstance(target, TargetSample) and target.dropped:
        notes.append(
            f"Left out of the target for missing values: {counted(target.dropped, 'row')}."
        )
    return notes


def _with_training_cov(shifts: Shifts, fit: Fit, on: EvaluationSet) -> Shifts:
    """On other rows, a target that has a mean alone must be told the covariance that it keeps."""
    schema = fit.record.schema
    if not isinstance(shifts, Target) or shifts.cov is not None or on.design is fit.design:
        return shifts
    has_same_proxies = shifted_columns(on.design.schema).names == shifted_columns(schema).names
    if fit.design is None or not has_same_proxies:
        raise OptionError(
            "This target keeps the training covariance, which is not known for the proxies in "
            "`on=`. Give the target a covariance."
        )
    return Target(*in_model_order(shifts, fit.proxies, shifted_columns(schema)))


def risk_of_predictions(
    given: object, design: Design, variant: Variant, options: FitOptions
) -> Risk:
    """Estimate the risk of predictions that were made elsewhere for a design's rows."""
    design.schema.check_linear(
        "`risk_of`", "Fit the other predictor here, or score it on held-out rows."
    )
    inputs, rows = design.local("`risk_of`")
    extra, column = inputs.table.column(given, "predictions", design.kept)
    predictions = columns.as_numbers(column, extra.name)
    if not np.isfinite(predictions).all():
        raise DataError(f"Column {extra.name!r} is missing or infinite in some of the rows used.")
    warn_of(about_target(options.shifts))
    on = EvaluationSet(design, variant, options.reliability, options.debias)
    residuals = observed_outcome(design.schema.family, rows) - predictions
    return risk_of_residuals(residuals, on, options.covariance, options.shifts)
