"""The sentences that say what was fitted, and what a number means."""

from collections.abc import Mapping, Sequence
from itertools import chain

import numpy as np

from anchorstats.data.schema import Columns, Schema
from anchorstats.data.targets import Target, TargetSample
from anchorstats.errors import counted
from anchorstats.estimates.coefficients import Coefficients
from anchorstats.estimates.risk import is_estimate
from anchorstats.fitting.options import Shifts
from anchorstats.fitting.record import FitRecord, ShiftContext
from anchorstats.risk.on_rows import Risks


def title(record: FitRecord) -> str:
    targeted = "Targeted " if record.options.lam is None else ""
    return f"{targeted}{record.variant.title} Regression ({record.estimator})"


def risk_label(targeted: bool) -> str:
    return "MSE at the target" if targeted else "Worst-case MSE"


def facts(record: FitRecord) -> list[tuple[str, str]]:
    """Say what was fitted, on which rows, and how the errors were estimated."""
    schema, options = record.schema, record.options
    rows = [("Outcome", schema.outcome.names[0])]
    if record.reliability is not None:
        shares = ", ".join(f"{share:.2f}" for share in record.reliability)
        scores = f"{counted(len(record.reliability), 'score')}, of reliability {shares}"
        rows.append(("Proxies", f"{' | '.join(map(listed, schema.proxies))} ({scores})"))
    else:
        rows.append(("Proxy" if record.variant.is_noisy else "Anchor", listed(schema.anchors)))
    if record.proxy_strength is not None:
        strength = f"strength F = {record.proxy_strength:,.1f}; under 10 is weak"
        rows.append(("Second proxy", f"{listed(schema.proxies[1])} ({strength})"))
    if record.disagreement is not None:
        share = f"{1 - record.disagreement:.1%}"
        rows.append(("Agreement", f"{share} of what the proxies explain fits one hidden cause"))
    if schema.absorb:
        effects = (f"{factor.name} ({len(factor.levels):,} levels)" for factor in schema.absorb)
        rows.append(("Fixed effects", ", ".join(effects)))
    shifts = name_shifts(options.shifts, schema)
    if options.lam is not None:
        shifts += f" (gamma = {1 + options.lam:g}){', the default' * options.is_default}"
        if record.is_least_squares:
            shifts += f", which is {record.least_squares}"
        if options.debias:
            shifts += ", debiased"
        shifts += f", at a reliability of {options.reliability:g}" * (options.reliability < 1)
        shifts += _reach(record, options.lam) if options.lam > 0 else ""
    causes = ", ".join(f"{cause}: {count:,}" for cause, count in record.dropped.items())
    dropped = f"{sum(record.dropped.values()):,} dropped ({causes})" if causes else "none dropped"
    if schema.losses.gaps:
        dropped += f"; values are missing in {schema.losses.describe_gaps()}"
    weights = "" if schema.weights is None else f"; weighted by {schema.weights.name}"
    kind = "" if record.centred or schema.absorb else " (uncentred)"
    return [
        *rows,
        ("Shifts", shifts),
        ("Rows", f"{record.nobs:,} used, {dropped}{weights}"),
        ("Penalty" if options.regularizer else "Covariance", method(record)),
        ("Within " * bool(schema.absorb) + "R-squared", f"{record.rsquared:z.4f}{kind}"),
    ]


def _reach(record: FitRecord, lam: float) -> str:
    """Say how far the anchor may move."""
    context, schema = record.context or ShiftContext(), record.schema
    if context.worst_level is not None:
        times = ((1 + lam) / record.options.reliability) ** 0.5
        levels = (
            f": a level's mean error may be up to {times:.3g} times the root mean square of the "
            "levels' mean errors"
        )
        return levels if context.moved is None else f"{levels}; within levels, {_move(record)}"
    if context.moved is not None:
        return f": {_move(record)}"
    within = f" within a level of {' and '.join(schema.absorbed_names)}" if schema.absorb else ""
    return f": the anchor may move{within} by up to {lam**0.5:.2g} standard deviations"


def _move(record: FitRecord) -> str:
    assert record.context is not None and record.context.moved is not None
    name, mean, move, in_sd = record.context.moved
    distance = f"{move:.3g} ({abs(in_sd):.2g} standard deviations)"
    if sum(len(described.names) for described in record.schema.shifted) > 1:
        return f"the worst shift moves {name} most, from {mean:.3g} by {distance}"
    return f"the mean of {name}, now {mean:.3g}, may move by up to {distance}"


def method(record: FitRecord) -> str:
    """Name the penalty, or else the covariance."""
    if (regularizer := record.options.regularizer) is None:
        return record.options.covariance.describe(record.dependence)
    mixed = f", l1_ratio = {regularizer.l1_ratio:g}" * (0 < regularizer.l1_ratio < 1)
    units = "per standard deviation" if regularizer.standardize else "in the regressors' units"
    return f"{regularizer.name}, alpha = {regularizer.alpha:g}{mixed}, {units}"


def notes(record: FitRecord) -> list[str]:
    """Say what the guarantee covers, and whatever should temper trust in it."""
    schema, options = record.schema, record.options
    said = [
        _guarantee(record),
        *filter(None, [_levels(record), record.risk.note]),
        "The coefficients are not causal effects. An MSE in sample is optimistic.",
    ]
    if options.regularizer is not None:
        said.append(
            "The penalty biases the coefficients, so they have no standard errors. Report an MSE "
            "from `folds=10` or from held-out rows."
        )
        said += ["Coordinate descent did not converge."] * (not record.converged)
    if "reliability" in record.variant.takes and options.reliability == 1:
        size = "the target" if options.lam is None else "lambda"
        said.append(
            f"Noise in the proxy makes the shifts smaller than {size} suggests. So the risk under "
            "a real shift is understated, by an amount that the data cannot identify."
        )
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
    said += [f"The factor {lost.describe()}." for lost in schema.losses.levels if lost.is_surprise]
    if record.shared_anchors:
        shared = ", ".join(record.shared_anchors)
        sets = "both sets" if len(schema.proxies) == 2 else "all sets"
        said.append(f"In {sets} of proxies, and so treated as an observed anchor: {shared}.")
    if record.proxy_strength is not None and record.penalty[0] < 0:
        penalty, se = record.penalty
        said.append(
            f"The penalty is negative ({penalty:.3g}, std err {se:.3g})"
            ", which only sampling error or proxies that break the assumptions can cause."
        )
    if record.rsquared < 0:
        said.append("R-squared is negative: the fit gives up that much accuracy to resist shifts.")
    sites = [t for t in schema.anchors.categorical if t not in schema.regressors.terms]
    if sites and options.regularizer is None and not record.dependence.n_groups:
        said.append(
            f"The intervals are for these levels of {', '.join(sites)}. If they are a sample, as "
            "sites may be, cluster by them."
        )
    said += options.covariance.notes(record.dependence)
    said += [doubt for doubt in record.doubts if doubt not in said]
    if record.risk.df < record.coefficients.df and options.covariance.resamples:
        said.append(f"The risk's interval uses t with {record.risk.df:.3g} degrees of freedom.")
    if _has_wild_draws(record.coefficients):
        said.append(
            "A few extreme draws, as from nearly singular resamples, inflate some standard errors "
            "and their p-values. The intervals come from quantiles, so they resist those draws."
        )
    if failed := record.coefficients.failed:
        said.append(f"Left out for having no solution: {counted(failed, 'resample')}.")
    if record.coefficients.repaired:
        said.append("The two-way covariance had negative eigenvalues, which were set to zero.")
    risks = [record.training, record.risk]
    if not all(is_estimate(risk) or not risk.plug_in for risk in risks):
        said.append(
            "The correction leaves an MSE no positive estimate, so its value in sample stands in: "
            "lambda or the model is too large for the sample. Use `folds=10`."
        )
    elif any(risk.doubtful for risk in risks):
        said.append(
            "The correction to the risk is over a quarter: lambda or the model is too large for "
            "the sample, and the risk's interval may not hold. Use `folds=10`."
        )
    return said


def _has_wild_draws(found: Coefficients) -> bool:
    if found.draws is None or found.interval == "normal":
        return False
    return bool(
        np.any(np.ptp(found.cuts(0.05)) * found.se() > 1.5 * np.ptp(found.limits(0.05), axis=1))
    )


def _guarantee(record: FitRecord) -> str:
    schema, options, prefix = record.schema, record.options, record.variant.prefix
    anchor = list_sets(schema.shifted)
    if options.lam is None:
        cause = "the hidden cause behind it" if prefix else "it"
        return (
            f"The MSE at the target holds if {anchor} has the target's mean and covariance because "
            f"{cause} shifted, and all else stays as it was, the size of the noise included."
        )
    if len(schema.proxies) > 1:
        anchor = f"the hidden cause behind {list_sets(schema.proxies)}"
    elif options.reliability < 1:
        share = f"{100 * options.reliability:.3g}%"
        anchor = f"the hidden cause behind {anchor} (if at least {share} of its variance is signal)"
    elif prefix:
        anchor = f"the part of the hidden cause that {anchor} reveals"
    overtakes = record.context and record.context.overtakes
    sentence = (
        f"The worst-case MSE holds in a linear model where nothing shifts but {anchor}, and where "
        "the noise is equally large at all its values."
    )
    if not overtakes:
        return sentence
    return f"{sentence} In sample, {record.least_squares} is worse beyond lambda = {overtakes:.2g}."


def _levels(record: FitRecord) -> str:
    """Give what a factor's levels show with no model."""
    context, lam = record.context, record.options.lam
    if context is None or context.worst_mse is None or lam is None:
        return ""
    beyond = (
        ", which the worst-case MSE does not cover" if context.worst_mse > record.risk.value else ""
    )
    return (
        f"In sample, the level with the highest MSE is {context.worst_level}, with "
        f"{context.worst_mse:.4g}{beyond}. If no level's share grows more than {1 + lam:g}-fold, "
        f"the MSE of these rows is at most {context.reweighted_mse:.4g}."
    )


def listed(described: Columns, most: int = 6) -> str:
    """Name a role's terms."""
    terms = [
        f"{term} ({len(described.levels):,} levels)" if term == described.factor else term
        for term in described.term_names
    ]
    if len(terms) > most:
        return f"{', '.join(terms[: most - 1])} and {len(terms) - most + 1:,} more"
    return ", ".join(terms)


def list_sets(sets: Sequence[Columns]) -> str:
    *others, last = map(listed, sets)
    return f"{', '.join(others)} and {last}" if others else last


def name_shifts(shifts: Shifts, schema: Schema) -> str:
    """Name a set of shifts in a few words."""
    if isinstance(shifts, TargetSample):
        dropped = f" ({shifts.dropped:,} incomplete ones dropped)" if shifts.dropped else ""
        rows = "row"
        if schema.weights is not None:
            rows = "unweighted row" if shifts.weights is None else "weighted row"
        return f"a target estimated from {counted(len(shifts.matrix), rows)}{dropped}"
    if not isinstance(shifts, Target):
        return "no shift" if shifts is None else f"lambda = {shifts:g}"
    if len(shifts.mean) > 4:
        return f"a target for {len(shifts.mean)} columns"
    mean, variance = ", ".join(f"{x:g}" for x in shifts.mean), "the training variance"
    if shifts.cov is not None:
        variance = "variance " + ", ".join(f"{x:g}" for x in shifts.cov.diagonal())
    order = f" for {', '.join(shifts.labels)}" if shifts.labels else ""
    return f"a target with mean {mean} and {variance}{order}"


def by_fit(sentences: Mapping[str, Sequence[str]]) -> list[str]:
    """Give each fit's sentences once, with the fits' names unless they hold for all."""
    said = []
    for sentence in dict.fromkeys(filter(None, chain(*sentences.values()))):
        names = [name for name, own in sentences.items() if sentence in own]
        is_general = len(names) == len(sentences)
        said.append(sentence if is_general else f"For {', '.join(names)}: {sentence}")
    return said


def judged_by(risks: Risks | None, names: Sequence[str]) -> str:
    """Say which set of shifts, which anchors and which rows measured these fits' risks."""
    if risks is None:
        return "The fits differ in their fixed effects, so no one set of shifts can judge them all."
    on, shifts, sets = risks.on, risks.sets[-1], risks.on.design.schema.proxies
    if risks.are_common_rows:
        rows = f"the {risks.n:,} training rows that the fits have in common"
    elif all(count == risks.n for count in risks.n_training):
        rows = f"{risks.n:,} training rows"
    elif any(risks.n_training):
        rows = f"{risks.n:,} rows, which are training rows only in part or for some fits"
    else:
        rows = f"{risks.n:,} held-out rows"
    rows += f", cross-fitted in {risks.folds} folds" * bool(risks.folds)
    if on.design.schema.weights is not None:
        rows += f", weighted by {on.design.schema.weights.name}"
    elif risks.ignores_weights:
        rows += ", unweighted as the last fit is"
    by_name = {name: [own[-1].note] for name, own in zip(names, risks.values, strict=True)}
    notes = "".join(f" {note}" for note in by_fit(by_name))
    if shifts is None:
        return f"Every fit is judged by its plain MSE on {rows}.{notes}"
    through = "the two proxies " * (len(sets) > 1) + list_sets(sets)
    if on.design.schema.pooled:
        through = f"the pooled proxies {list_sets(sets)}"
    if on.reliability < 1:
        through += f" at a reliability of {on.reliability:g}"
    debiased = ", debiased" * (on.debias and "debias" in on.variant.takes)
    return (
        f"Every fit is judged over the same shifts: {name_shifts(shifts, on.design.schema)}, "
        f"measured through {through}{debiased}, on {rows}. Such a risk holds if the shifts leave "
        f"the size of the noise as it is.{notes}"
    )
