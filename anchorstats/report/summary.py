"""The summary of one fit."""

from typing import TYPE_CHECKING

import numpy as np

from anchorstats.errors import counted
from anchorstats.inference.risk import Risk
from anchorstats.report.tables import Grid, Summary, number
from anchorstats.report.wording import listed, name_covariance, name_shifts

if TYPE_CHECKING:
    from anchorstats.results import AnchorResults


def summarise(results: "AnchorResults", alpha: float) -> Summary:
    """Lay out the settings, the coefficients, the risks and the notes."""
    statistic = "t" if results.use_t else "z"
    limits = [f"[{alpha / 2:.4g}", f"{1 - alpha / 2:.4g}]"]
    columns = [results.params, results.bse, results.tvalues, results.pvalues]
    values = np.column_stack([*columns, results.conf_int(alpha)])
    coefficients = [
        [name, number(b), number(se), _statistic(z), f"{p:.3f}", number(low), number(high)]
        for name, (b, se, z, p, low, high) in zip(results.model.exog_names, values, strict=True)
    ]
    estimate = results._estimate
    risks = [
        _risk_row("Training MSE", estimate.training, alpha),
        _risk_row(risk_label(results.lam is None), estimate.risk, alpha),
    ]
    grids = [
        Grid(facts(results)),
        Grid(coefficients, ["", "coef", "std err", statistic, f"P>|{statistic}|", *limits]),
        Grid(risks, ["", "in sample", "estimate", "std err", *limits]),
    ]
    return Summary(title(results), grids, notes(results))


def title(results: "AnchorResults") -> str:
    targeted = "Targeted " if results.lam is None else ""
    return f"{targeted}{results.model._title} Regression ({results.estimator})"


def risk_label(targeted: bool) -> str:
    return "MSE at the target" if targeted else "Worst-case MSE"


def facts(results: "AnchorResults") -> list[tuple[str, str]]:
    """Say what was fitted, on which rows, and how the errors were estimated."""
    schema, request, estimate = results._schema, results._request, results._estimate
    rows = [("Outcome", schema.outcome.names[0])]
    rows.append(("Proxy" if results.model._prefix else "Anchor", listed(schema.anchors)))
    if schema.second is not None:
        strength = f"strength F = {results.proxy_strength:,.1f}; under 10 is weak"
        rows.append(("Second proxy", f"{listed(schema.second)} ({strength})"))
    if schema.absorb is not None:
        rows.append(
            ("Fixed effects", f"{schema.absorb.name} ({len(schema.absorbed_levels):,} levels)")
        )
    shifts = name_shifts(request.shifts)
    if request.lam is not None:
        shifts += f" (gamma = {1 + request.lam:g}){', the default' * request.is_default}"
        shifts += ", which is OLS" * (request.lam == 0) + ", debiased" * request.debias
        shifts += f", at a reliability of {request.reliability:g}" * (request.reliability < 1)
    causes = ", ".join(f"{cause}: {count:,}" for cause, count in estimate.dropped.items())
    dropped = f"{sum(estimate.dropped.values()):,} dropped ({causes})" if causes else "none dropped"
    weights = "" if schema.weights is None else f"; weighted by {schema.weights.name}"
    kind = " (within)" if schema.absorb else "" if estimate.centred else " (uncentred)"
    return [
        *rows,
        ("Shifts", shifts),
        ("Rows", f"{estimate.nobs:,} used, {dropped}{weights}"),
        ("Covariance", name_covariance(request.covariance, results._labels, estimate.n_groups)),
        ("R-squared", f"{estimate.rsquared:.4f}{kind}"),
    ]


def notes(results: "AnchorResults") -> list[str]:
    """Say what the guarantee covers, and whatever should temper trust in it."""
    schema, request, estimate = results._schema, results._request, results._estimate
    said = [
        _guarantee(results),
        "The coefficients are those of a robust predictor. They are not causal effects.",
        "An MSE in sample is optimistic. Report the estimate, which corrects for that.",
    ]
    if results.model._prefix == "P" and request.reliability == 1:
        size = "the target" if request.lam is None else "lambda"
        said.append(
            f"Noise in the proxy makes the shifts smaller than {size} suggests. So the risk under "
            "a real shift is understated, by an amount that the data cannot identify."
        )
    if schema.absorb is not None:
        said.append(f"Shifts and errors are those within each level of {schema.absorb.name}.")
    elif not estimate.centred:
        said.append("The model has no constant, so all moments are taken about zero.")
    if estimate.proxies.shared:
        shared = ", ".join(estimate.proxies.shared)
        said.append(f"In both sets of proxies, and so treated as an observed anchor: {shared}.")
    if schema.second is not None and estimate.penalty[0] < 0:
        penalty, se = estimate.penalty
        said.append(
            f"The penalty is negative ({penalty:.3g}, std err {se:.3g})"
            ", which only sampling error or proxies that break the assumptions can cause."
        )
    if estimate.rsquared < 0:
        said.append("R-squared is negative: the fit gives up that much accuracy to resist shifts.")
    if estimate.n_groups and min(estimate.n_groups) < 100:
        said.append("With under 100 clusters, intervals cover a few points less than they claim.")
    if request.covariance.kind == "HAC" or request.covariance.block_length:
        said.append("Intervals are too narrow unless the lags or blocks outlast the dependence.")
    if estimate.failed:
        said.append(f"Left out for having no solution: {counted(estimate.failed, 'resample')}.")
    if estimate.repaired:
        said.append("The two-way covariance had negative eigenvalues, which were set to zero.")
    if estimate.risk.doubtful:
        said.append(
            "The correction to the risk is over a quarter: lambda or the model is too large for "
            "the sample, and the risk's interval may not hold."
        )
    return said


def _guarantee(results: "AnchorResults") -> str:
    schema, request, prefix = results._schema, results._request, results.model._prefix
    anchor = listed(schema.anchors)
    if request.lam is None:
        cause = "the hidden cause behind it" if prefix else "it"
        return (
            f"The MSE at the target is the mean squared error to expect when {anchor} has the "
            f"target's mean and covariance because {cause} shifted, and all else stays as it was."
        )
    if schema.second is not None:
        anchor = f"the hidden cause behind {anchor} and {listed(schema.second)}"
    elif request.reliability < 1:
        share = f"{100 * request.reliability:.3g}%"
        anchor = f"the hidden cause behind {anchor} (if at least {share} of its variance is signal)"
    elif prefix:
        anchor = f"the part of the hidden cause that {anchor} reveals,"
    centre = " about its training mean" if results._estimate.centred else ""
    return (
        f"The worst-case MSE bounds the mean squared error under any shift of {anchor} whose mean "
        f"square{centre} is at most {1 + request.lam:g} times that in training, in a linear model "
        "where all else stays as it was."
    )


def _statistic(value: float) -> str:
    return f"{value:.3f}" if abs(value) < 1e4 else f"{value:.2e}"


def _risk_row(label: str, risk: Risk, alpha: float) -> list[str]:
    return [label, *map(number, (risk.plug_in, risk.value, risk.se, *risk.conf_int(alpha)))]
