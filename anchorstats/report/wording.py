"""The sentences that say what a number means."""

from anchorstats.data.labels import Labels
from anchorstats.data.schema import Columns
from anchorstats.data.targets import Target, TargetRows
from anchorstats.errors import counted
from anchorstats.fitting.judging import Judge
from anchorstats.fitting.request import Shifts
from anchorstats.inference.options import Covariance

INTERVALS = {"percentile": "percentile", "bca": "BCa", "normal": "normal"}


def listed(described: Columns, most: int = 6) -> str:
    """Name a role's terms."""
    terms = [
        f"{term} ({len(described.levels):,} levels)" if term == described.factor else term
        for term in described.term_names
    ]
    if len(terms) > most:
        return f"{', '.join(terms[: most - 1])} and {len(terms) - most + 1:,} more"
    return ", ".join(terms)


def name_shifts(shifts: Shifts) -> str:
    """Name a set of shifts in a few words."""
    if isinstance(shifts, TargetRows):
        dropped = f" ({shifts.dropped:,} incomplete ones dropped)" if shifts.dropped else ""
        return f"a target estimated from {counted(len(shifts.matrix), 'row')}{dropped}"
    if not isinstance(shifts, Target):
        return "no shift" if shifts is None else f"lambda = {shifts:g}"
    if len(shifts.mean) > 4:
        return f"a target for {len(shifts.mean)} columns"
    mean, variance = (", ".join(f"{x:g}" for x in v) for v in (shifts.mean, shifts.cov.diagonal()))
    order = f" for {', '.join(shifts.labels)}" if shifts.labels else ""
    return f"a target with mean {mean} and variance {variance}{order}"


def name_covariance(covariance: Covariance, labels: Labels, n_groups: tuple[int, ...]) -> str:
    """Name a covariance estimator with its settings."""
    clusters = " and ".join(
        f"{name} ({count:,} clusters)" for name, count in zip(labels.names, n_groups, strict=False)
    )
    if covariance.kind == "cluster":
        return f"clustered by {clusters}"
    if covariance.kind == "HAC":
        order = f"by {labels.names[0]}" if labels.names else "in the order of the rows"
        unit = f" of {labels.unit}" if labels.unit else ""
        return f"HAC (Bartlett), {counted(covariance.maxlags, 'lag')}{unit}, {order}"
    if covariance.kind == "jackknife":
        return f"jackknife by {clusters or 'row'}"
    if covariance.kind != "bootstrap":
        return f"{covariance.kind} (robust to heteroskedasticity)"
    scheme = "Bayesian" if covariance.scheme == "bayesian" else "pairs"
    if covariance.block_length:
        scheme = f"moving-block (length {covariance.block_length:,})"
    return (
        f"{scheme} bootstrap{f' by {clusters}' if clusters else ''}, {covariance.reps:,} draws, "
        f"{INTERVALS[covariance.interval]} intervals"
    )


def judged_by(shifts: Shifts, judge: Judge, n: int, held_out: bool) -> str:
    """Say which set of shifts, which anchors and which rows measured some risks."""
    schema = judge.design.schema
    rows = f"{n:,} {'held-out' if held_out else 'training'} rows"
    if shifts is None:
        return f"Every fit is judged by its plain MSE on {rows}."
    through = listed(schema.anchors)
    if schema.second is not None:
        through = f"the two proxies {through} and {listed(schema.second)}"
    if judge.reliability < 1:
        through += f" at a reliability of {judge.reliability:g}"
    debiased = ", debiased" if judge.debias and schema.second is None else ""
    return (
        f"Every fit is judged over the same shifts: {name_shifts(shifts)}, measured through "
        f"{through}{debiased}, on {rows}."
    )
