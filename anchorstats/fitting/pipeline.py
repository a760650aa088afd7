"""The one route from a design to a finished fit, with a regularizer or without."""

from dataclasses import replace

from anchorstats import errors
from anchorstats.data.design import Design
from anchorstats.fitting.fit import Fit, with_row_keys
from anchorstats.fitting.generalised.record import GLMWorkings, fit_generalised
from anchorstats.fitting.options import FitOptions, Variant
from anchorstats.fitting.penalised import fit_penalised
from anchorstats.fitting.plain import fit_plain
from anchorstats.fitting.workings import PenalisedWorkings, PlainWorkings
from anchorstats.guarantee.residuals import checked, warn_of_unequal_noise

# These warnings cast doubt on a fit's numbers, so its summaries and tables repeat them.
DOUBTS = (
    errors.AutocorrelationWarning,
    errors.FewClustersWarning,
    errors.IdenticalProxiesWarning,
    errors.ManyAnchorsWarning,
    errors.NegativePenaltyWarning,
    errors.ProxyDisagreementWarning,
    errors.ProxyRegressorWarning,
    errors.RankWarning,
    errors.SmallSampleWarning,
    errors.SmallTargetWarning,
    errors.TimeGapsWarning,
    errors.WeakProxyWarning,
)


def fit_model(design: Design, variant: Variant, options: FitOptions, given_keys: object) -> Fit:
    """Fit with the user's `groups` or `time`, and check what the fit claims against its rows."""
    with errors.recording_warnings() as warnings:
        design, options = with_row_keys(design, options, given_keys)
        fit = fit_unchecked(design, variant, options)
    doubts = tuple(str(warning) for warning in warnings if isinstance(warning, DOUBTS))
    if not design.schema.is_linear:
        fit.record = replace(fit.record, doubts=doubts)
        fit.awaits_context = design.in_memory
        return fit

    risk = fit.record.risk
    warn_of_unequal_noise(risk, fit.residuals, fit.shift)
    fit.record = replace(
        fit.record,
        risk=checked(risk, fit.residuals, fit.shift),
        doubts=doubts,
        is_binary=_is_binary(design),
    )
    fit.awaits_context = True
    # These contexts read the rows, which may have changed or gone by the time of a summary.
    if not fit.has_errors or fit.residuals.level_names is not None:
        fit.full_record()
    return fit


def fit_unchecked(design: Design, variant: Variant, options: FitOptions) -> Fit:
    """Fit without checking for equal noise. The options must hold any clusters or periods."""
    if not design.schema.is_linear:
        workings = GLMWorkings(design, variant, options)
        return Fit(fit_generalised(workings), design, workings)
    if options.regularizer is None:
        record, solution = fit_plain(design, variant, options)
        return Fit(record, design, PlainWorkings(record, design, solution))
    record = fit_penalised(design, variant, options)
    return Fit(record, design, PenalisedWorkings(record, design))


def _is_binary(design: Design) -> bool:
    """Say whether rows in memory have only the outcomes 0 and 1."""
    if not design.in_memory:
        return False
    outcome = design.rows.outcome
    # The first row settles it for nearly every other outcome, which spares a pass.
    return outcome[0] in (0, 1) and bool(((outcome == 0) | (outcome == 1)).all())
