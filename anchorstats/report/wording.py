"""The phrases that name a fit, its columns and its shifts, wherever they are reported."""

from collections.abc import Mapping, Sequence
from itertools import chain

from anchorstats.data.schema import Columns, Schema
from anchorstats.data.targets import Target, TargetSample
from anchorstats.errors import counted
from anchorstats.fitting.options import Shifts
from anchorstats.fitting.record import FitRecord
from anchorstats.glm.families import FAMILIES, Family
from anchorstats.risk.on_rows import Risks

# A target with more columns is named by their number, since its values would not fit on a line.
MOST_TARGET_COLUMNS = 4
# What formulas in Python and R, and arrays, call the constant.
INTERCEPTS = ("Intercept", "(Intercept)", "const")
# What a deviance under shifts assumes.
ACTS_LINEARLY = "the anchor acts linearly on the regressors and on the link scale"


def family_of(record: FitRecord) -> Family | None:
    """Give a fit's family, or None if it is linear."""
    schema = record.schema
    return None if schema.is_linear else FAMILIES[schema.family]


def ratio_name(record: FitRecord) -> str | None:
    """Say what the exponential of a coefficient is called, if it has a meaning."""
    family = family_of(record)
    return None if family is None else family.ratio_name


def title(record: FitRecord) -> str:
    text = f"{record.variant.title} Regression ({record.estimator})"
    family = family_of(record)
    if family is not None:
        text = f"{family.title} {text}"
    if record.options.lam is None:
        text = f"Targeted {text}"
    return text if record.adaptation is None else f"{text}, Adapted"


def training_label(loss: str) -> str:
    return f"Training {loss}"


def risk_label(loss: str, *, targeted: bool) -> str:
    if not targeted:
        return f"Worst-case {loss}"
    # `capitalize` would turn MSE into Mse.
    return f"{loss[0].upper()}{loss[1:]} at the target"


def method(record: FitRecord) -> str:
    """Name the penalty, or else the covariance."""
    regularizer = record.options.regularizer
    if regularizer is None:
        text = record.options.covariance.describe(record.dependence)
        if record.imputations:
            text += f", combined over {record.imputations:,} imputations by Rubin's rules"
        return text
    parts = [regularizer.name, f"alpha = {regularizer.alpha:g}"]
    if 0 < regularizer.l1_ratio < 1:
        parts.append(f"l1_ratio = {regularizer.l1_ratio:g}")
    parts.append(
        "per standard deviation" if regularizer.standardize else "in the regressors' units"
    )
    return ", ".join(parts)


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
    if shifts is None:
        return "no shift"
    if isinstance(shifts, TargetSample):
        return _name_target_sample(shifts, schema)
    if isinstance(shifts, Target):
        return _name_target(shifts)
    return f"lambda = {shifts:g}"


def _name_target_sample(target: TargetSample, schema: Schema) -> str:
    noun = "row"
    if schema.weights is not None:
        noun = "unweighted row" if target.weights is None else "weighted row"
    text = f"a target estimated from {counted(len(target.matrix), noun)}"
    if target.dropped:
        text += f" ({target.dropped:,} incomplete ones dropped)"
    return text


def _name_target(target: Target) -> str:
    if len(target.mean) > MOST_TARGET_COLUMNS:
        return f"a target for {len(target.mean)} columns"
    mean = ", ".join(f"{value:g}" for value in target.mean)
    variance = "the training variance"
    if target.cov is not None:
        variance = "variance " + ", ".join(f"{value:g}" for value in target.cov.diagonal())
    text = f"a target with mean {mean} and {variance}"
    if target.labels:
        text += f" for {', '.join(target.labels)}"
    return text


def by_fit(sentences: Mapping[str, Sequence[str]]) -> list[str]:
    """Give each fit's sentences once, with the fits' names unless they hold for all."""
    said = []
    for sentence in dict.fromkeys(filter(None, chain(*sentences.values()))):
        names = [name for name, own in sentences.items() if sentence in own]
        is_general = len(names) == len(sentences)
        said.append(sentence if is_general else f"For {', '.join(names)}: {sentence}")
    return said


def judged_by(risks: Risks, names: Sequence[str], loss: str, subject: str = "Every fit") -> str:
    """Say which set of shifts, which anchors and which rows measured these fits' risks."""
    shifts = risks.sets[-1]
    rows = _judging_rows(risks)
    if shifts is None:
        sentence = f"{subject} is judged by its plain {loss} on {rows}."
    else:
        condition = "the shifts leave the size of the noise as it is"
        if loss == "deviance":
            condition = ACTS_LINEARLY
        sentence = (
            f"{subject} is judged over the same shifts: "
            f"{name_shifts(shifts, risks.on.design.schema)}, measured through "
            f"{_judging_anchors(risks)}, on {rows}. Such a risk holds if {condition}."
        )
    notes = {name: [own[-1].note] for name, own in zip(names, risks.values, strict=True)}
    return " ".join([sentence, *by_fit(notes)])


def _judging_rows(risks: Risks) -> str:
    if risks.are_common_rows:
        text = f"the {risks.n:,} training rows that the fits have in common"
    elif all(count == risks.n for count in risks.n_training):
        text = f"{risks.n:,} training rows"
    elif any(risks.n_training):
        text = f"{risks.n:,} rows, which are training rows only in part or for some fits"
    else:
        text = f"{risks.n:,} held-out rows"
    if risks.imputations:
        text += f", once for each of {risks.imputations:,} imputations"
    if risks.folds:
        text += f", cross-fitted in {risks.folds} folds"
    weights = risks.on.design.schema.weights
    if weights is not None:
        text += f", weighted by {weights.name}"
    elif risks.ignores_weights:
        text += ", unweighted" if risks.on.is_table else ", unweighted as the last fit is"
    return text


def _judging_anchors(risks: Risks) -> str:
    on = risks.on
    schema = on.design.schema
    text = list_sets(schema.proxies)
    if schema.pooled:
        text = f"the pooled proxies {text}"
    elif len(schema.proxies) > 1:
        text = f"the two proxies {text}"
    if on.reliability < 1:
        text += f" at a reliability of {on.reliability:g}"
    if on.debias and "debias" in on.variant.takes:
        text += ", debiased"
    return text
