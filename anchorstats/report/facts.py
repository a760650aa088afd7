"""The block at the top of a summary: what was fitted, on which rows, and with which errors."""

from anchorstats.errors import counted
from anchorstats.fitting.record import FitRecord, ShiftContext
from anchorstats.report.adapted import adapted_facts, describe_prior
from anchorstats.report.numbers import largest_of, number
from anchorstats.report.wording import family_of, listed, method, name_shifts

# A label, and the text beside it.
Fact = tuple[str, str]


def facts(record: FitRecord) -> list[Fact]:
    """Say what was fitted, on which rows, and how the errors were estimated."""
    schema = record.schema
    rows = [("Outcome", schema.outcome.names[0]), *_family_and_offset(record), *_anchors(record)]
    if schema.absorb:
        effects = [f"{factor.name} ({len(factor.levels):,} levels)" for factor in schema.absorb]
        rows.append(("Fixed effects", ", ".join(effects)))
    rows.append(("Shifts", _shifts(record)))
    rows.append(("Rows", _rows(record)))
    rows.append(("Penalty" if record.options.regularizer else "Covariance", method(record)))
    if record.adaptation is not None:
        return rows + adapted_facts(record, record.adaptation)
    if record.prior is not None:
        rows.append(("Prior to adapt", describe_prior(record.prior)))
    rows += _goodness_of_fit(record)
    return rows


def _family_and_offset(record: FitRecord) -> list[Fact]:
    schema = record.schema
    rows = []
    family = family_of(record)
    if family is not None:
        # "probit" is the option's name for the binomial family with that link.
        name = "binomial" if family.name == "probit" else family.name
        rows.append(("Family", f"{name}, with the {family.link_name} link"))
    if schema.offset is not None:
        rows.append(("Offset", schema.offset.name))
    if schema.exposure is not None:
        rows.append(("Exposure", schema.exposure.name))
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
    is_linear = record.schema.is_linear
    if is_linear:
        text += f" (gamma = {1 + options.lam:g})"
    if options.is_default:
        text += ", the default"
    if record.is_least_squares:
        name = record.least_squares if is_linear else "the ordinary GLM"
        text += f", which is {name}"
    if options.debias:
        text += ", debiased"
    if options.reliability < 1:
        text += f", at a reliability of {options.reliability:g}"
    if options.lam > 0 and record.adaptation is None:
        text += f": {_reach(record, options.lam)}"
    return text


def _reach(record: FitRecord, lam: float) -> str:
    """Say how far the anchor may move."""
    distance = _standard_deviations(lam**0.5)
    if not record.schema.is_linear:
        return f"the anchor's mean may move by up to {distance}"
    context = record.context or ShiftContext()
    if context.worst_level is not None:
        times = ((1 + lam) / record.options.reliability) ** 0.5
        text = (
            f"the mean error may grow to {times:.3g} times the root mean square of the levels' "
            "mean errors"
        )
        if context.moved is not None:
            text += f"; within levels, {_move(record, context.moved)}"
        return text
    if context.moved is not None:
        return _move(record, context.moved)
    within = ""
    if record.schema.absorb:
        within = f" within a level of {' and '.join(record.schema.absorbed_names)}"
    return f"the anchor may move{within} by up to {distance}"


def _move(record: FitRecord, moved: tuple[str, float, float, float]) -> str:
    """Describe the move of the column that the worst shift moves most."""
    name, mean, move, in_sd = moved
    distance = f"{move:.3g} ({_standard_deviations(abs(in_sd))})"
    n_columns = sum(len(described.names) for described in record.schema.shifted)
    if n_columns > 1:
        return f"the worst shift moves {name} most, from {mean:.3g} by {distance}"
    return f"the mean of {name}, now {mean:.3g}, may move by up to {distance}"


def _standard_deviations(count: float) -> str:
    rounded = f"{count:.2g}"
    return "1 standard deviation" if rounded == "1" else f"{rounded} standard deviations"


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


def _goodness_of_fit(record: FitRecord) -> list[Fact]:
    deviances = record.deviances
    if deviances is None:
        return [_r_squared(record)]
    largest = largest_of([deviances.deviance, deviances.null_deviance])
    return [
        ("Deviance", number(deviances.deviance, largest=largest)),
        ("Null deviance", number(deviances.null_deviance, largest=largest)),
        ("Share explained", f"{record.rsquared:z.4f}"),
    ]


def _r_squared(record: FitRecord) -> Fact:
    value = f"{record.rsquared:z.4f}"
    if record.schema.absorb:
        return "Within R-squared", value
    return "R-squared", value if record.centred else f"{value} (uncentred)"
