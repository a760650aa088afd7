"""Lays out the table of several fits, with a column for each."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from anchorstats.estimates.risk import risk_row
from anchorstats.fitting.record import FitRecord
from anchorstats.report.adapted import JUDGE_ELSEWHERE
from anchorstats.report.layout import Layout
from anchorstats.report.numbers import exponential, largest_of, number
from anchorstats.report.summary import SummaryTable
from anchorstats.report.tables import Grid
from anchorstats.report.wording import (
    by_fit,
    judged_by,
    method,
    ratio_name,
    risk_label,
    training_label,
)
from anchorstats.risk.losses import differ_in_losses
from anchorstats.risk.on_rows import Risks

# With more fits than this, an interval in each cell would make the table too wide for a page.
MOST_WITH_INTERVALS = 3
# One fit's numbers, by row and statistic.
Column = dict[tuple[str, str], float]
# A row's label, and then a cell for each fit.
Row = list[str]


class Judged(NamedTuple):
    """The fits that are judged on the same rows. That is all of them, unless some are imputed."""

    names: Sequence[str]
    risks: Risks


@dataclass(frozen=True)
class _Numbers:
    """Every fit's unrounded numbers, and the decimals that the user asked for."""

    columns: Mapping[str, Column]
    digits: int | None

    def cells(self, row: str, statistic: str, alike: Collection[str]) -> list[str]:
        """Write a statistic of each fit, in the form of the largest number in the rows `alike`."""
        largest = largest_of(
            value
            for column in self.columns.values()
            for (label, _), value in column.items()
            if label in alike
        )
        values = [column.get((row, statistic), np.nan) for column in self.columns.values()]
        return ["" if np.isnan(value) else number(value, self.digits, largest) for value in values]


def side_by_side(
    named: Mapping[str, FitRecord], groups: Sequence[Judged], alpha: float, layout: Layout
) -> SummaryTable:
    """Lay out the fits' coefficients, and their risks over one set of shifts, if any are judged."""
    records = list(named.values())
    terms = list(dict.fromkeys(term for record in records for term in record.names))
    columns = {
        name: _estimates(record, terms, exponentiate=layout.exponentiate)
        for name, record in named.items()
    }
    # Fits have risks only if they share a loss.
    loss = records[0].schema.loss
    for names, risks in groups:
        for name, judged in zip(names, _judged(risks, loss, alpha), strict=True):
            columns[name].update(judged)
    numbers = _Numbers(columns, layout.digits)

    rows = _coefficient_rows(records, numbers, layout)
    rules = [len(rows)] if rows else []
    rows += _setting_rows(records, layout)
    if groups:
        rows += _risk_rows(numbers, groups[-1].risks, loss, alpha)
    else:
        rows += _training_rows(records, numbers)
    grid = Grid(rows, header=["", *named], rules=rules)
    frame = pd.DataFrame(columns).rename_axis(["row", "statistic"])
    return SummaryTable(frame, grid, _notes(named, groups, layout), layout.caption)


def _estimates(record: FitRecord, terms: list[str], *, exponentiate: bool) -> Column:
    """Give a fit's own numbers, with NaN for the terms that only other fits have."""
    se = np.nan if record.options.regularizer else record.coefficients.se()
    own = pd.DataFrame({"coef": record.coefficients.params, "se": se}, index=record.names)
    if exponentiate:
        # By the delta method, exp(b) has the standard error exp(b) se(b).
        own["coef"] = exponential(record.coefficients.params)
        own["se"] *= own["coef"]
    column: Column = {}
    for term, row in own.reindex(terms).iterrows():
        column[term, "coef"] = row["coef"]
        column[term, "se"] = row["se"]
    column["lambda", "value"] = np.nan if record.options.lam is None else record.options.lam
    column["Rows", "value"] = record.nobs
    column[training_label(record.schema.loss), "plug_in"] = record.training.plug_in
    return column


def _judged(risks: Risks, loss: str, alpha: float) -> list[Column]:
    """Give each fit's loss on rows that it has not seen, if there are any, and then its risk."""
    columns = []
    for own in risks.values:
        column: Column = {}
        if _has_unseen(risks):
            column[_unseen_label(risks, loss), "value"] = own[0].value
        for statistic, value in risk_row(own[-1], alpha).items():
            column[_shifted_label(risks, loss), statistic] = value
        columns.append(column)
    return columns


def _has_unseen(risks: Risks) -> bool:
    """Say whether the risks start with plain losses on rows that some fit has not seen."""
    return len(risks.sets) > 1 and _are_unseen(risks)


def _are_unseen(risks: Risks) -> bool:
    return bool(risks.folds) or not all(risks.n_training)


def _unseen_label(risks: Risks, loss: str) -> str:
    return f"Out-of-fold {loss}" if risks.folds else f"Held-out {loss}"


def _shifted_label(risks: Risks, loss: str) -> str:
    if risks.sets[-1] is None:
        return _unseen_label(risks, loss) if _are_unseen(risks) else training_label(loss)
    is_lambda = isinstance(risks.sets[-1], float)
    return risk_label(loss, targeted=not is_lambda)


def _coefficient_rows(records: Sequence[FitRecord], numbers: _Numbers, layout: Layout) -> list[Row]:
    """Give each term a row of coefficients, and below it a row of standard errors."""
    stars = [_stars(record, layout.stars) for record in records]
    rows = []
    for term, label in layout.terms.items():
        coefs = numbers.cells(term, "coef", alike=[term])
        starred = [coef + own.get(term, "") for coef, own in zip(coefs, stars, strict=True)]
        errors = [f"({se})" if se else "" for se in numbers.cells(term, "se", alike=[term])]
        rows.append([label, *starred])
        rows.append(["", *errors])
    return rows


def _stars(record: FitRecord, thresholds: Mapping[str, float]) -> dict[str, str]:
    """Give each term the mark of the smallest threshold that its p-value is under."""
    if not thresholds or record.options.regularizer is not None:
        return {}
    marks = {}
    for term, pvalue in zip(record.names, record.coefficients.pvalues, strict=True):
        earned = [mark for mark, threshold in thresholds.items() if pvalue < threshold]
        marks[term] = min(earned, key=lambda mark: thresholds[mark], default="")
    return marks


def _setting_rows(records: Sequence[FitRecord], layout: Layout) -> list[Row]:
    """Give the fixed effects, the family, lambda, the rows and the extra columns of each fit."""
    schemas = [record.schema for record in records]
    rows = []
    for factor, label in layout.effects.items():
        answers = ["Yes" if factor in schema.absorbed_names else "No" for schema in schemas]
        rows.append([f"{label} fixed effects", *answers])
    if not all(schema.is_linear for schema in schemas):
        rows.append(["Family", *(schema.family for schema in schemas)])
    lams = [record.options.lam for record in records]
    rows.append(["lambda", *("target" if lam is None else f"{lam:g}" for lam in lams)])
    rows.append(["Rows", *(f"{record.nobs:,}" for record in records)])
    if any(record.adaptation for record in records):
        counts = [f"{r.adaptation.n_rows:,}" if r.adaptation else "" for r in records]
        rows.append(["Rows adapted to", *counts])
    if any(record.imputations for record in records):
        rows.append(["Imputations", *(str(record.imputations or "") for record in records)])
    extras = {
        "Weights": [schema.weights for schema in schemas],
        "Offset": [schema.offset for schema in schemas],
        "Exposure": [schema.exposure for schema in schemas],
    }
    for label, of_each_fit in extras.items():
        if any(of_each_fit):
            rows.append([label, *(extra.name if extra else "" for extra in of_each_fit)])
    if layout.effects:
        within = [
            number(record.rsquared, layout.digits)
            if record.schema.absorb and not record.adaptation
            else ""
            for record in records
        ]
        rows.append(["Within R²", *within])
    return rows


def _training_rows(records: Sequence[FitRecord], numbers: _Numbers) -> list[Row]:
    """Give a row for each kind of loss, so that no deviance stands in a row of MSEs."""
    labels = dict.fromkeys(training_label(record.schema.loss) for record in records)
    return [_training_row(numbers, label, alike=[label]) for label in labels]


def _training_row(numbers: _Numbers, label: str, alike: Collection[str]) -> Row:
    return [f"{label}, in sample", *numbers.cells(label, "plug_in", alike)]


def _risk_rows(numbers: _Numbers, risks: Risks, loss: str, alpha: float) -> list[Row]:
    """Give the mean losses, all in one form, and the interval of the last."""
    judged = []
    if _has_unseen(risks):
        judged.append(_unseen_label(risks, loss))
    judged.append(_shifted_label(risks, loss))
    alike = [training_label(loss), *judged]
    rows = [_training_row(numbers, training_label(loss), alike)]
    for label in judged:
        rows.append([label, *numbers.cells(label, "value", alike)])
    level = f"{100 * (1 - alpha):g}%"
    lows = numbers.cells(judged[-1], "conf_low", alike)
    highs = numbers.cells(judged[-1], "conf_high", alike)
    if len(numbers.columns) > MOST_WITH_INTERVALS:
        rows.append([f"{level} lower limit", *lows])
        rows.append([f"{level} upper limit", *highs])
    else:
        intervals = [f"[{low}, {high}]" for low, high in zip(lows, highs, strict=True)]
        rows.append([f"{level} interval", *intervals])
    return rows


def _notes(named: Mapping[str, FitRecord], groups: Sequence[Judged], layout: Layout) -> list[str]:
    records = list(named.values())
    notes = [_about_errors(named)]
    if layout.exponentiate:
        notes += by_fit({name: [_about_ratios(record)] for name, record in named.items()})
    if layout.stars:
        notes.append(_about_stars(layout.stars, named.values()))
    notes += _about_risks(groups, records[0].schema.loss) if groups else [_why_no_risks(records)]
    notes += by_fit({name: record.doubts for name, record in named.items()})
    return notes


def _about_risks(groups: Sequence[Judged], loss: str) -> list[str]:
    notes = []
    doubts: dict[str, list[str]] = {}
    for names, risks in groups:
        subject = "Every fit"
        if len(groups) > 1:
            subject = f"Each of {', '.join(names)}" if len(names) > 1 else names[0]
        notes.append(judged_by(risks, names, loss, subject))
        notes += _about_disagreement(risks, names, loss)
        doubts |= _doubts_about_risks(risks, names, loss)
    if len(groups) > 1:
        notes.append(
            "Risks that are measured on different tables do not show which fit predicts better. "
            "For that, judge all on the same held-out rows, with `on=`."
        )
    return notes + by_fit(doubts)


def _about_ratios(record: FitRecord) -> str:
    ratios = str(ratio_name(record)).replace("ratio", "ratios")
    return (
        f"The coefficients are exponentiated, so the slopes are {ratios}. Standard errors are by "
        "the delta method, and tests are of a ratio of one."
    )


def _why_no_risks(records: Sequence[FitRecord]) -> str:
    if any(record.adaptation for record in records):
        return JUDGE_ELSEWHERE
    if differ_in_losses(records):
        return "The fits differ in their families, so no one loss can judge them all."
    return "The fits differ in their fixed effects, so no one set of shifts can judge them all."


def _about_errors(named: Mapping[str, FitRecord]) -> str:
    """Name the kind of standard errors, and the fits that have each if there are several kinds."""
    names_by_kind: dict[str, list[str]] = {}
    for name, record in named.items():
        kind = f"none ({method(record)})" if record.options.regularizer else method(record)
        if record.adaptation is not None and record.has_errors:
            kind = "posterior standard deviations"
        names_by_kind.setdefault(kind, []).append(name)
    kinds = list(names_by_kind)
    if len(kinds) > 1:
        kinds = [f"{kind} for {', '.join(names)}" for kind, names in names_by_kind.items()]
    return f"Standard errors in parentheses: {'; '.join(kinds)}."


def _about_stars(thresholds: Mapping[str, float], records: Collection[FitRecord]) -> str:
    levels = ", ".join(f"{mark} p < {threshold:g}" for mark, threshold in thresholds.items())
    legend = f"Two-sided p-values: {levels}."
    if any(record.options.regularizer for record in records):
        legend += " Penalised fits have none."
    return legend


def _about_disagreement(risks: Risks, names: Sequence[str], loss: str) -> list[str]:
    """Say so if the fit with the lowest risk under shifts does not have the lowest plain loss."""
    if not _has_unseen(risks):
        return []
    plain = np.array([own[0].value for own in risks.values])
    shifted = np.array([own[-1].value for own in risks.values])
    best_plain = int(plain.argmin())
    best_shifted = int(shifted.argmin())
    if plain[best_shifted] == plain[best_plain] or shifted[best_plain] == shifted[best_shifted]:
        return []
    return [
        f"The two comparisons disagree: {names[best_plain]} has the lowest {loss} on these rows, "
        f"and {names[best_shifted]} has the lowest risk only if the anchor shifts further."
    ]


def _doubts_about_risks(risks: Risks, names: Sequence[str], loss: str) -> dict[str, list[str]]:
    doubt = "The risk needs so large a correction for bias that its interval may not hold."
    if loss == "deviance":
        doubt = "The risk has no positive estimate, so do not report it."
    pairs = zip(names, risks.values, strict=True)
    return {name: [doubt] if own[-1].doubtful else [] for name, own in pairs}
