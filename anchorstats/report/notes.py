"""The notes under a summary: what the guarantee covers, and what should temper trust in it."""

import numpy as np

from anchorstats.data.losses import MISSING
from anchorstats.data.schema import Schema
from anchorstats.errors import counted
from anchorstats.estimates.coefficients import Coefficients
from anchorstats.estimates.risk import is_estimate
from anchorstats.fitting.record import FitRecord
from anchorstats.glm.inference import REWEIGHTED
from anchorstats.report.adapted import adapted_notes
from anchorstats.report.imputations import about_imputations
from anchorstats.report.wording import ACTS_LINEARLY, list_sets

# Normal draws give an interval from standard errors as wide as that from quantiles. One that is
# this many times as wide comes from a few extreme draws.
WILD_WIDTH_RATIO = 1.5
# Counts whose squared Pearson residuals average more than this are noted. At 2.3 to 3.7, a risk's
# interval covered 91% in the coverage study.
OVERDISPERSED = 2.0
ONLY_THE_ANCHOR = (
    "Any interval for the risk allows only for the anchor. Real sites differ in more, and "
    "`validate` gives the range of the error at a new one."
)
# A fit that loses more than this share of its rows to gaps is advised to impute them.
MANY_GAPS = 1 / 20


def notes(record: FitRecord) -> list[str]:
    """List a fit's notes, the most important first."""
    if record.adaptation is not None:
        doubts = [f"In the original fit: {doubt}" for doubt in record.doubts]
        return [*adapted_notes(record), *_about_columns(record), *doubts]
    if record.schema.is_linear:
        said = [_linear_guarantee(record), *_about_levels(record)]
        optimism = "An MSE in sample is optimistic."
    else:
        said = _guarantee_with_family(record)
        optimism = "The risks are mean deviances, and one in sample is optimistic."
    if record.options.lam is None:
        said.append(ONLY_THE_ANCHOR)
    if record.risk.note:
        said.append(record.risk.note)
    said.append(f"The coefficients are not causal effects. {optimism}")
    if record.is_binary:
        said.append(
            "The outcome is 0 or 1, and a linear fit can predict values outside that range. "
            "For probabilities, use `family='binomial'`."
        )
    said += about_imputations(record)
    said += _about_gaps(record)
    said += _about_dispersion(record)
    said += _about_regularizer(record)
    said += _about_noisy_proxy(record)
    said += _about_columns(record)
    said += _about_estimates(record)
    said += _about_sampled_levels(record)
    said += record.options.covariance.notes(record.dependence)
    said += [doubt for doubt in record.doubts if doubt not in said]
    said += _about_intervals(record)
    said += _about_correction(record) if record.schema.is_linear else _about_deviance(record)
    return said


def _linear_guarantee(record: FitRecord) -> str:
    if record.options.lam is None:
        return (
            f"The MSE at the target holds if {_reaches_target(record)}, and all else stays as it "
            "was, the size of the noise included."
        )
    text = (
        f"The worst-case MSE holds in a linear model where nothing shifts but "
        f"{_what_shifts(record)}, and where the noise is equally large at all its values."
    )
    if record.context is not None and record.context.overtakes:
        lam = record.context.overtakes
        text += f" In sample, {record.least_squares} is worse beyond lambda = {lam:.2g}."
    return text


def _guarantee_with_family(record: FitRecord) -> list[str]:
    lam = record.options.lam
    if lam is not None and lam < 0:
        # That is no set of shifts, as the risk's own note says.
        return []
    if REWEIGHTED in record.risk.note:
        return []
    if lam is None:
        text = f"The deviance at the target holds if {_reaches_target(record)}, and all else stays."
    else:
        text = f"The worst-case deviance holds if nothing shifts but {_what_shifts(record)}."
    return [f"{text} The risk assumes that {ACTS_LINEARLY}."]


def _about_gaps(record: FitRecord) -> list[str]:
    lost = record.dropped.get(MISSING, 0)
    total = record.nobs + sum(record.dropped.values())
    if lost <= MANY_GAPS * total or _gaps_to_impute(record.schema) <= MANY_GAPS * total:
        return []
    advice = "To keep the others, impute several tables and use `combine_imputations`."
    if record.imputations:
        advice = "To keep the others, impute their gaps too."
    elif not record.has_errors:
        advice += " It takes fits with no penalty."
    return [
        f"Missing values cost {lost / total:.1%} of the rows, so the fit and its risk describe "
        f"only the complete ones. {advice}"
    ]


def _gaps_to_impute(schema: Schema) -> int:
    """Count the missing values, but not in lags, whose first rows no imputation would fill."""
    encoders = [role.encoder for role in schema.roles if role.encoder is not None]
    lags = {text for own in encoders for text, term in own.expressions.items() if term.shifts}
    return sum(count for name, count in schema.losses.gaps.items() if name not in lags)


def _about_dispersion(record: FitRecord) -> list[str]:
    sums = record.deviances
    has_intervals = record.options.regularizer is None
    if record.schema.family != "poisson" or sums is None or not has_intervals:
        return []
    if min(sums.deviance, record.training.plug_in) <= 0:
        return []
    # The summed over the mean deviance is the total weight, so the weights' units play no part.
    total_weight = sums.deviance / record.training.plug_in
    dispersion = sums.pearson_chi2 / total_weight
    if dispersion <= OVERDISPERSED:
        return []
    return [
        f"The squared Pearson residuals average {dispersion:.3g}, where Poisson counts would give "
        "1. The coefficients' errors allow for that. But a few large outcomes can make much of a "
        "risk, so its upper limit may be too low."
    ]


def _reaches_target(record: FitRecord) -> str:
    anchor = list_sets(record.schema.shifted)
    cause = "the hidden cause behind it" if record.variant.is_noisy else "it"
    return f"{anchor} has the target's mean and covariance because {cause} shifted"


def _what_shifts(record: FitRecord) -> str:
    schema = record.schema
    if len(schema.proxies) > 1:
        return f"the hidden cause behind {list_sets(schema.proxies)}"
    anchor = list_sets(schema.shifted)
    if record.options.reliability < 1:
        share = f"{100 * record.options.reliability:.3g}%"
        return f"the hidden cause behind {anchor} (if at least {share} of its variance is signal)"
    if record.variant.is_noisy:
        return f"the part of the hidden cause that {anchor} reveals"
    return anchor


def _about_levels(record: FitRecord) -> list[str]:
    """Give what the errors in an anchor's levels show without assuming any model."""
    context = record.context
    lam = record.options.lam
    if context is None or context.worst_mse is None or lam is None:
        return []
    worst = f"{context.worst_level}, with {context.worst_mse:.4g}"
    if context.worst_mse > record.risk.value:
        worst += ", which the worst-case MSE does not cover"
    return [
        f"In sample, the level with the highest MSE is {worst}. If no level's share grows more "
        f"than {1 + lam:g}-fold, the MSE of these rows is at most {context.reweighted_mse:.4g}."
    ]


def _about_regularizer(record: FitRecord) -> list[str]:
    if record.options.regularizer is None:
        return []
    advice = "Report an MSE from `folds=10` or from held-out rows."
    if not record.schema.is_linear:
        advice = "Report a risk from held-out rows, or the plain deviance from `folds=10`."
    said = [f"The penalty biases the coefficients, so they have no standard errors. {advice}"]
    if not record.converged:
        said.append("Coordinate descent did not converge.")
    return said


def _about_noisy_proxy(record: FitRecord) -> list[str]:
    """Caution the user of one proxy who has not stated its reliability."""
    if "reliability" not in record.variant.takes or record.options.reliability != 1:
        return []
    size = "the target" if record.options.lam is None else "lambda"
    return [
        f"Noise in the proxy makes the shifts smaller than {size} suggests. So the risk under "
        "a real shift is understated, by an amount that the data cannot identify."
    ]


def _about_columns(record: FitRecord) -> list[str]:
    """Say which columns were absorbed, dropped or given another role."""
    schema = record.schema
    said = []
    if schema.absorb:
        factors = " and ".join(schema.absorbed_names)
        said.append(f"Shifts and errors are those within each level of {factors}.")
    elif not record.centred:
        said.append("The model has no constant, so all moments are taken about zero.")
    if schema.regressors.omitted:
        said.append(
            f"Dropped as collinear: {', '.join(schema.regressors.omitted)}. Predictions take their "
            "coefficients as zero, which is arbitrary for rows unlike any in training."
        )
    for lost in schema.losses.levels:
        if lost.is_surprise:
            said.append(f"The factor {lost.describe()}.")
    if record.shared_anchors:
        shared = ", ".join(record.shared_anchors)
        sets = "both sets" if len(schema.proxies) == 2 else "all sets"
        said.append(f"In {sets} of proxies, and so treated as an observed anchor: {shared}.")
    return said


def _about_estimates(record: FitRecord) -> list[str]:
    """Explain the numbers that a reader would not expect to be negative."""
    said = []
    penalty, se = record.penalty
    if record.proxy_strength is not None and penalty < 0:
        # With a family, the penalty has no standard error.
        size = f"{penalty:.3g}" if np.isnan(se) else f"{penalty:.3g}, std err {se:.3g}"
        said.append(
            f"The penalty is negative ({size}), which only sampling error or proxies that break "
            "the assumptions can cause."
        )
    if record.rsquared < 0:
        share = "R-squared" if record.schema.is_linear else "The share explained"
        said.append(f"{share} is negative: the fit gives up that much accuracy to resist shifts.")
    return said


def _about_sampled_levels(record: FitRecord) -> list[str]:
    """Errors that are not clustered treat the levels of an anchor as the only ones there are."""
    schema = record.schema
    factors = [term for term in schema.anchors.categorical if term not in schema.regressors.terms]
    has_units = record.dependence.n_groups or record.dependence.n_units
    if not factors or record.options.regularizer is not None or has_units:
        return []
    return [
        f"The intervals are for these levels of {', '.join(factors)}. If they are a sample, as "
        "sites may be, cluster by them."
    ]


def _about_intervals(record: FitRecord) -> list[str]:
    coefficients = record.coefficients
    said = []
    if record.risk.df < coefficients.df and record.options.covariance.resamples:
        said.append(f"The risk's interval uses t with {record.risk.df:.3g} degrees of freedom.")
    if _has_wild_draws(coefficients):
        said.append(
            "A few extreme draws, as from nearly singular resamples, inflate some standard errors "
            "and their p-values. The intervals come from quantiles, so they resist those draws."
        )
    has_one_df = coefficients.use_t and not record.imputations
    if has_one_df and coefficients.design_df not in (None, coefficients.df):
        said.append(
            f"The coefficients use t with {counted(int(coefficients.df), 'degree')} of freedom, as "
            f"each slope costs one. Risks use the design's {coefficients.design_df:,}."
        )
    if coefficients.design_df and record.schema.weights is None:
        said.append("The model has no weights, so every row of the survey counts the same.")
    if coefficients.failed:
        said.append(f"Left out for having no solution: {counted(coefficients.failed, 'resample')}.")
    if coefficients.repaired:
        said.append("The two-way covariance had negative eigenvalues, which were set to zero.")
    return said


def _has_wild_draws(coefficients: Coefficients) -> bool:
    if coefficients.draws is None or coefficients.interval == "normal":
        return False
    width_from_errors = np.ptp(coefficients.cuts(alpha=0.05)) * coefficients.se()
    width_from_quantiles = np.ptp(coefficients.limits(alpha=0.05), axis=1)
    return bool(np.any(width_from_errors > WILD_WIDTH_RATIO * width_from_quantiles))


def _about_deviance(record: FitRecord) -> list[str]:
    """A deviance under shifts is doubtful only if it is not positive, as no true one can be."""
    # An exact fit has a deviance of zero, and the shifts are not to blame for that.
    if not record.risk.doubtful or record.risk.plug_in == 0:
        return []
    return [
        "The deviance under the shifts has no positive estimate, so do not report it. Use rows in "
        "which the shift has happened, with `mean_deviance(on=...)`."
    ]


def _about_correction(record: FitRecord) -> list[str]:
    """Say so if the correction of a risk for its bias is too large to trust."""
    risks = [record.training, record.risk]
    # An exact fit has an MSE of zero, and the correction is not to blame for that.
    if any(risk.plug_in != 0 and not is_estimate(risk) for risk in risks):
        return [
            "The correction leaves an MSE no positive estimate, so its value in sample stands in: "
            "lambda or the model is too large for the sample. Use `folds=10`."
        ]
    if any(risk.doubtful for risk in risks):
        return [
            "The correction to the risk is over a quarter: lambda or the model is too large for "
            "the sample, and the risk's interval may not hold. Use `folds=10`."
        ]
    return []
