"""What the summary of an adapted fit says in place of the training rows' risks."""

from anchorstats.errors import counted
from anchorstats.fitting.record import FitRecord
from anchorstats.fitting.site_records import Adaptation, TaughtPrior
from anchorstats.glm.families import FAMILIES, Binary

JUDGE_ELSEWHERE = "An adapted fit can be judged only on further rows of its site, with `on=`."


def adapted_facts(record: FitRecord, adaptation: Adaptation) -> list[tuple[str, str]]:
    """Say which rows moved the fit, and how far."""
    assert record.scale is not None
    rows = counted(adaptation.n_rows, "row")
    if adaptation.dropped:
        causes = ", ".join(f"{cause}: {count:,}" for cause, count in adaptation.dropped.items())
        rows += f", {sum(adaptation.dropped.values()):,} dropped ({causes})"
    facts = [("Adapted to", rows), ("Prior", describe_prior(record.prior))]

    unit = record.scale.unit
    what = "prediction" if record.schema.is_linear else "linear predictor"
    if record.scale.has_level:
        level = f"the mean {what} for these rows moved by {_size(adaptation.level, unit)}"
        if adaptation.new_factor is not None:
            name = record.schema.absorbed_names[adaptation.new_factor]
            level += f", from that for an average level of {name}"
        facts.append(("Level", level))
    if record.scale.n_slopes:
        slopes = f"their change moves a typical row's {what} by {_size(adaptation.slopes, unit)}"
        if not record.has_errors:
            slopes += ", were the regressors uncorrelated"
        facts.append(("Slopes", slopes))
    return facts


def _size(change: float, unit: float) -> str:
    return f"{change:z.3g} ({abs(change) / unit:.2f} standard deviations of the training noise)"


def describe_prior(prior: TaughtPrior | None) -> str:
    if prior is None:
        return "vague, as no groups of training rows were given"
    text = f"taught by {counted(prior.n_used, 'group')} of {prior.column}"
    if prior.n_used < prior.n_groups:
        text += f"; {prior.n_groups - prior.n_used:,} more could not be predicted from the others"
    return text


def adapted_notes(record: FitRecord) -> list[str]:
    said = ["The penalty biases the coefficients, so they have no intervals."]
    if record.has_errors:
        said = _about_intervals(record)
    return [*said, f"The coefficients are not causal effects. {JUDGE_ELSEWHERE}"]


def _about_intervals(record: FitRecord) -> list[str]:
    """Say where the coverage study found the intervals too narrow."""
    said = [
        "The intervals are credible intervals for the new site's coefficients, and include the "
        "original fit's error. They assume that all slopes vary alike between sites. If one "
        "varies far more than the rest, its interval is too narrow."
    ]
    if record.prior is None:
        said.append(
            "The vague prior gives half of its weight to no difference between sites. Where they "
            "do differ, a few rows leave the intervals too narrow. Name the training sites to "
            "teach the prior."
        )
    if isinstance(FAMILIES.get(record.schema.family), Binary):
        said.append("For a binary outcome, they may cover a few points less than they claim.")
    return said
