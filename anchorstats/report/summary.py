"""Lays out the summary of one fit."""

from collections.abc import Sequence
from dataclasses import asdict

import numpy as np
import pandas as pd

from anchorstats.estimates.coefficients import Coefficients
from anchorstats.estimates.risk import risk_row
from anchorstats.fitting.record import FitRecord
from anchorstats.pickling import pickled_as
from anchorstats.report.facts import facts
from anchorstats.report.imputations import HEADINGS, information
from anchorstats.report.notes import notes
from anchorstats.report.numbers import exponential, largest_of, number, statistic
from anchorstats.report.tables import Grid, Summary
from anchorstats.report.wording import INTERCEPTS, ratio_name, risk_label, title, training_label

# A penalised fit can have thousands of coefficients. About this many fit on a screen.
MOST_SHOWN = 30
# More degrees of freedom than this change no interval, and their number is mostly chance.
NEARLY_NORMAL = 100_000


class SummaryTable(Summary):
    """What `summary_table` returns. It prints as text, and has a `Summary`'s formats."""

    def __init__(self, frame: pd.DataFrame, grid: Grid, notes: Sequence[str], caption: str) -> None:
        super().__init__("", [grid], notes, caption)
        self._frame = frame

    def __reduce__(self) -> tuple[object, ...]:
        grid = asdict(self._grids[0])
        call = pickled_as(
            "SummaryTable", frame=self._frame, grid=grid, notes=self.notes, caption=self._caption
        )
        return (*call, {"title": self.title, "extra_txt": self.extra_txt})

    def to_frame(self) -> pd.DataFrame:
        """Give every term's unrounded numbers under its own name, with a column for each fit."""
        return self._frame.copy()


def summarise(record: FitRecord, alpha: float) -> Summary:
    """Lay out the settings, the coefficients, the risks and the notes."""
    if record.adaptation is not None:
        return _summarise_adapted(record, record.adaptation.before, alpha)
    if record.options.regularizer is not None:
        return _summarise_penalised(record)
    grids = [
        Grid(facts(record)),
        _coefficient_grid(record, alpha),
        *_ratio_grids(record, alpha),
        _risk_grid(record, alpha),
    ]
    if record.imputations:
        grids.append(_information_grid(record))
    return Summary(title(record), grids, notes(record))


def _limit_headings(alpha: float) -> list[str]:
    return [f"[{alpha / 2:.4g}", f"{1 - alpha / 2:.4g}]"]


def _coefficient_grid(record: FitRecord, alpha: float) -> Grid:
    coefficients = record.coefficients
    # These four are in the same units, so they are written in the same form.
    estimates = np.column_stack(
        [coefficients.params, coefficients.se(), coefficients.limits(alpha)]
    )
    largest = largest_of(estimates.ravel())
    rows = []
    for name, values, tvalue, pvalue in zip(
        record.names, estimates, coefficients.tvalues, coefficients.pvalues, strict=True
    ):
        coef, se, low, high = [number(value, largest=largest) for value in values]
        rows.append([name, coef, se, statistic(tvalue), f"{pvalue:.3f}", low, high])
    letter = "t" if coefficients.use_t else "z"
    return Grid(rows, ["", "coef", "std err", letter, f"P>|{letter}|", *_limit_headings(alpha)])


def _ratio_grids(record: FitRecord, alpha: float) -> list[Grid]:
    """Give one grid of odds or rate ratios, or none if the link has no ratios."""
    heading = ratio_name(record)
    if heading is None:
        return []
    coefficients = record.coefficients
    ratios = exponential(np.column_stack([coefficients.params, coefficients.limits(alpha)]))
    rows = []
    for name, values in zip(record.names, ratios, strict=True):
        # The intercept's exponential is a baseline, and no ratio.
        if name not in INTERCEPTS:
            rows.append([name, *(number(value) for value in values)])
    return [Grid(rows, ["", heading, *_limit_headings(alpha)])] if rows else []


def _risk_grid(record: FitRecord, alpha: float) -> Grid:
    loss = record.schema.loss
    risks = {
        training_label(loss): risk_row(record.training, alpha),
        risk_label(loss, targeted=record.options.lam is None): risk_row(record.risk, alpha),
    }
    ols_risk = record.context.ols_risk if record.context else None
    values = [value for risk in risks.values() for value in risk.values()]
    largest = largest_of([ols_risk or 0.0, *values])
    columns = ("plug_in", "value", "se", "conf_low", "conf_high")
    rows = []
    for label, risk in risks.items():
        cells = [number(risk[column], largest=largest) for column in columns]
        rows.append([label, *cells])
    if ols_risk is not None and record.options.lam != 0:
        label = f"  the same for {record.least_squares}"
        rows.append([label, number(ols_risk, largest=largest), "", "", "", ""])
    return Grid(rows, ["", "in sample", "estimate", "std err", *_limit_headings(alpha)])


def _summarise_adapted(record: FitRecord, before: Coefficients, alpha: float) -> Summary:
    """Set the coefficients before and after side by side."""
    after = record.coefficients
    columns = [before.params, after.params, after.params - before.params]
    header = ["", "before", "after", "change"]
    shown = np.arange(len(after.params))
    ratios = []
    said = notes(record)
    if record.has_errors:
        columns += [after.se(), *after.limits(alpha).T]
        header += ["std dev", *_limit_headings(alpha)]
        ratios = _ratio_grids(record, alpha)
    elif len(shown) > MOST_SHOWN:
        shown = np.argsort(before.params == 0, kind="stable")[:MOST_SHOWN]
        said.insert(0, f"Of the {len(after.params):,} coefficients, {MOST_SHOWN} are shown.")
    values = np.column_stack(columns)[shown]
    largest = largest_of(values.ravel())
    rows = []
    for position, own in zip(shown, values, strict=True):
        rows.append([record.names[position], *(number(value, largest=largest) for value in own)])
    return Summary(title(record), [Grid(facts(record)), Grid(rows, header), *ratios], said)


def _information_grid(record: FitRecord) -> Grid:
    rows = []
    for label, df, share, missing in information(record):
        shown_df = f"{df:,.1f}" if df < NEARLY_NORMAL else f"over {NEARLY_NORMAL:,}"
        rows.append([label, shown_df, f"{share:.3f}", f"{missing:.3f}"])
    return Grid(rows, ["", *HEADINGS])


def _summarise_penalised(record: FitRecord) -> Summary:
    """Lay out a fit that has no standard errors. Of many coefficients, zeros are left out."""
    params = record.coefficients.params
    shown = np.arange(len(params))
    if len(params) > MOST_SHOWN:
        shown = np.flatnonzero(params)[:MOST_SHOWN]
    coefficients = [(record.schema.regressors.names[i], params[i]) for i in shown]
    loss = record.schema.loss
    risks = [
        (training_label(loss), record.training.plug_in),
        (risk_label(loss, targeted=record.options.lam is None), record.risk.plug_in),
    ]
    grids = [
        Grid(facts(record)),
        _one_column("coef", coefficients),
        _one_column("in sample", risks),
    ]
    count = f"{np.count_nonzero(params):,} of the {len(params):,} coefficients are not zero"
    if len(shown) < len(params):
        count += f", and the first {len(shown)} of those are shown"
    return Summary(title(record), grids, [f"{count}.", *notes(record)])


def _one_column(heading: str, labelled: list[tuple[str, float]]) -> Grid:
    largest = largest_of(value for _, value in labelled)
    rows = [[label, number(value, largest=largest)] for label, value in labelled]
    return Grid(rows, ["", heading])
