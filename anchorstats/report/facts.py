"""The block at the top of a summary: what was fitted, on which rows, and with which errors."""

from anchorstats.errors import counted
from anchorstats.fitting.record import FitRecord, ShiftContext
from anchorstats.report.wording import listed, method, name_shifts

# A label, and the text beside it.
Fact = tuple[str, str]


def facts(record: FitRecord) -> list[Fact]:
    """Say what was fitted, on which rows, and how the errors were estimated."""
    schema = record.schema
    rows = [("Outcome", schema.outcome.names[0]), *_anchors(record)]
    if schema.absorb:
        effects = [f"{factor.name} ({len(factor.levels):,} levels)" for factor in schema.absorb]
        rows.append(("Fixed effects", ", ".join(effects)))
    rows.append(("Shifts", _shifts(record)))
    rows.append(("Rows", _rows(record)))
    rows.append(("Penalty" if record.options.regularizer else "Covariance", method(record)))
    rows.append(_r_squared(record))
    return rows


def _anchors(record: FitRecord) -> list[Fact]:
    """Name the anchors or the proxies, and say how good the proxies are."""
    schema = record.schema
    if record.score_reliabilities is not None:
        sets = " | ".join(map(listed, schema.proxies))
        scores = counted(len(record.score_reliabilities), "score")
        shares = ", ".join(f"{share:.2f}" for share in record.score_reliabilities)
        rows = [("Proxies", f"{sets} ({scores}, of reliability {shares})")]
    else:
        rows = [("Proxy" if record.variant.is_noisy else "Anchor", listed(schema.anchors))]
    if record.proxy_strength is not None:
        strength = f"strength F = {record.proxy_strength:,.1f}; under 10 is weak"
        rows.append(("Second proxy", f"{listed(schema.proxies[1])} ({strength})"))
    if record.disagreement is not None:
        share = f"{1 - record.disagreement:.1%}"
        rows.append(("Agreement", f"{share} of what the proxies explain fits one hidden cause"))
    return rows


def _shifts(record: FitRecord) -> str:
    options = record.options
    text = name_shifts(options.shifts, record.schema)
    if options.lam is None:
        return text
    text += f" (gamma = {1 + options.lam:g})"
    if options.is_default:
        text += ", the default"
    if record.is_least_squares:
        text += f", which is {record.least_squares}"
    if options.debias:
        text += ", debiased"
    if options.reliability < 1:
        text += f", at a reliability of {options.reliability:g}"
    if options.lam > 0:
        text += f": {_reach(record, options.lam)}"
    return text


def _reach(record: FitRecord, lam: float) -> str:
    """Say how far the anchor may move."""
    context = record.context or ShiftContext()
    if context.worst_level is not None:
        times = ((1 + lam) / record.options.reliability) ** 0.5
        text = (
            f"a level's mean error may be up to {times:.3g} times the root mean square of the "
            "levels' mean errors"
        )
        if context.moved is not None:
            text += f"; within levels, {_move(record, context.moved)}"
        return text
    if context.moved is not None:
        return _move(record, context.moved)
    within = ""
    if record.schema.absorb:
        within = f" within a level of {' and '.join(record.schema.absorbed_names)}"
    return f"the anchor may move{within} by up to {lam**0.5:.2g} standard deviations"


def _move(record: FitRecord, moved: tuple[str, float, float, float]) -> str:
    """Describe the move of the column that the worst shift moves most."""
    name, mean, move, in_sd = moved
    distance = f"{move:.3g} ({abs(in_sd):.2g} standard deviations)"
    n_columns = sum(len(described.names) for described in record.schema.shifted)
    if n_columns > 1:
        return f"the worst shift moves {name} most, from {mean:.3g} by {distance}"
    return f"the mean of {name}, now {mean:.3g}, may move by up to {distance}"


def _rows(record: FitRecord) -> str:
    schema = record.schema
    text = f"{record.nobs:,} used, "
    if record.dropped:
        causes = ", ".join(f"{cause}: {count:,}" for cause, count in record.dropped.items())
        text += f"{sum(record.dropped.values()):,} dropped ({causes})"
    else:
        text += "none dropped"
    if schema.losses.gaps:
        text += f"; values are missing in {schema.losses.describe_gaps()}"
    if schema.weights is not None:
        text += f"; weighted by {schema.weights.name}"
    return text


def _r_squared(record: FitRecord) -> Fact:
    value = f"{record.rsquared:z.4f}"
    if record.schema.absorb:
        return "Within R-squared", value
    return "R-squared", value if record.centred else f"{value} (uncentred)"
