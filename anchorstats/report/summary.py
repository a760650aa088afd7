"""Lays out the summary of one fit, and the table of several."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from anchorstats.estimates.risk import Risk, risk_row
from anchorstats.fitting.record import FitRecord
from anchorstats.report.layout import Layout
from anchorstats.report.tables import Grid, Summary, largest_of, number
from anchorstats.report.wording import by_fit, facts, judged_by, method, notes, risk_label, title
from anchorstats.risk.on_rows import Risks

MOST_SHOWN = 30
# One fit's numbers in a table, by row and statistic.
Column = dict[tuple[str, str], float]


def summarise(record: FitRecord, alpha: float) -> Summary:
    """Lay out the settings, the coefficients, the risks and the notes."""
    if record.options.regularizer is not None:
        return _summarise_penalised(record)
    found, limits = record.coefficients, [f"[{alpha / 2:.4g}", f"{1 - alpha / 2:.4g}]"]
    statistic = "t" if found.use_t else "z"
    columns = [found.params, found.se(), found.tvalues, found.pvalues, *found.limits(alpha).T]
    shown = partial(number, largest=largest_of(np.ravel([*columns[:2], *columns[4:]])))
    coefficients = [
        [name, shown(b), shown(se), _statistic(z), f"{p:.3f}", shown(low), shown(high)]
        for name, (b, se, z, p, low, high) in zip(record.names, np.transpose(columns), strict=True)
    ]
    ols_risk = record.context.ols_risk if record.context else None
    own = (risk_row(risk, alpha).values() for risk in (record.training, record.risk))
    largest = largest_of([ols_risk or 0.0, *(x for values in own for x in values)])
    risks = [
        _risk_row("Training MSE", record.training, alpha, largest),
        _risk_row(risk_label(record.options.lam is None), record.risk, alpha, largest),
    ]
    if ols_risk is not None and record.options.lam != 0:
        label = f"  the same for {record.least_squares}"
        risks.append([label, number(ols_risk, largest=largest), *[""] * 4])
    grids = [
        Grid(facts(record)),
        Grid(coefficients, ["", "coef", "std err", statistic, f"P>|{statistic}|", *limits]),
        Grid(risks, ["", "in sample", "estimate", "std err", *limits]),
    ]
    return Summary(title(record), grids, notes(record))


def _summarise_penalised(record: FitRecord) -> Summary:
    params = record.coefficients.params
    shown = np.flatnonzero(params)[:MOST_SHOWN] if len(params) > MOST_SHOWN else range(len(params))
    risks = {"Training MSE": record.training, risk_label(record.options.lam is None): record.risk}
    coef = partial(number, largest=largest_of(params[shown]))
    mse = partial(number, largest=largest_of(risk.plug_in for risk in risks.values()))
    grids = [
        Grid(facts(record)),
        Grid([[record.schema.regressors.names[i], coef(params[i])] for i in shown], ["", "coef"]),
        Grid([[label, mse(risk.plug_in)] for label, risk in risks.items()], ["", "in sample"]),
    ]
    count = f"{np.count_nonzero(params):,} of the {len(params):,} coefficients are not zero"
    cut = f", and the first {len(shown)} of those are shown" * (len(shown) < len(params))
    return Summary(title(record), grids, [f"{count}{cut}.", *notes(record)])


def _statistic(value: float) -> str:
    return f"{value:z.3f}" if abs(value) < 1e4 else f"{value:.2e}"


def _risk_row(label: str, risk: Risk, alpha: float, largest: float) -> list[str]:
    values = (risk.plug_in, risk.value, risk.se, *risk.conf_int(alpha))
    return [label, *(number(value, None, largest) for value in values)]


class SummaryTable(Summary):
    """What `summary_table` returns. It prints as text, and has a `Summary`'s formats."""

    def __init__(self, frame: pd.DataFrame, grid: Grid, notes: Sequence[str], caption: str) -> None:
        super().__init__("", [grid], notes, caption)
        self._frame = frame

    def to_frame(self) -> pd.DataFrame:
        """Give every term's unrounded numbers under its own name, with a column for each fit."""
        return self._frame.copy()


def side_by_side(
    named: Mapping[str, FitRecord], risks: Risks | None, alpha: float, layout: Layout
) -> SummaryTable:
    """Lay out the fits' coefficients, and their risks over the one set in `risks`, if any."""
    records = list(named.values())
    terms = list(dict.fromkeys(term for record in records for term in record.names))
    columns = {name: _estimates(record, terms) for name, record in named.items()}
    judged = _judged(risks, alpha) if risks else [{}] * len(named)
    columns = {name: own | more for (name, own), more in zip(columns.items(), judged, strict=True)}

    def cells(row: str, kind: str, form: str = "{}") -> list[str]:
        values = (column[row, kind] for column in columns.values())
        # A coefficient shares its form with its errors, and a risk with all the other risks.
        alike = {row} if row in terms else {"Training MSE", *(name for name, _ in judged[0])}
        largest = largest_of(x for c in columns.values() for key, x in c.items() if key[0] in alike)
        write = partial(number, digits=layout.digits, largest=largest)
        return ["" if np.isnan(x) else form.format(write(x)) for x in values]

    rows, stars = [], [_stars(record, layout.stars) for record in records]
    for term, shown in layout.terms.items():
        starred = zip(cells(term, "coef"), stars, strict=True)
        rows.append([shown, *(cell + own.get(term, "") for cell, own in starred)])
        rows.append(["", *cells(term, "se", form="({})")])
    rules = [len(rows)] if rows else []
    for factor, shown in layout.effects.items():
        absorbs = (factor in record.schema.absorbed_names for record in records)
        rows.append([f"{shown} fixed effects", *("Yes" if does else "No" for does in absorbs)])
    within = [number(r.rsquared, layout.digits) if r.schema.absorb else "" for r in records]
    weights = [r.schema.weights.name if r.schema.weights else "" for r in records]
    lams = [record.options.lam for record in records]
    rows += [
        ["lambda", *("target" if lam is None else f"{lam:g}" for lam in lams)],
        ["Rows", *(f"{fit.nobs:,}" for fit in records)],
        *([["Weights", *weights]] if any(weights) else []),
        *([["Within R²", *within]] if layout.effects else []),
        ["Training MSE, in sample", *cells("Training MSE", "plug_in")],
        *([row, *cells(row, kind)] for row, kind in judged[0] if kind == "value"),
    ]
    if risks:
        level, label = f"{100 * (1 - alpha):g}%", rows[-1][0]
        low, high = cells(label, "conf_low"), cells(label, "conf_high")
        rows += (
            [[f"{level} lower limit", *low], [f"{level} upper limit", *high]]
            if len(named) > 3
            else [[f"{level} interval", *map("[{}, {}]".format, low, high)]]
        )
    said = [_errors(named), *_legend(layout.stars, records), judged_by(risks, [*named])]
    if risks:
        said += _disagreement(risks, [*named]) + by_fit(_doubtful_risks(risks, [*named]))
    said += by_fit({name: record.doubts for name, record in named.items()})
    frame = pd.DataFrame(columns).rename_axis(["row", "statistic"])
    return SummaryTable(frame, Grid(rows, ["", *named], rules), said, layout.caption)


def _estimates(record: FitRecord, terms: list[str]) -> Column:
    found, lam = record.coefficients, record.options.lam
    se = np.nan if record.options.regularizer else found.se()
    by_term = pd.DataFrame({"coef": found.params, "se": se}, record.names).reindex(terms).iterrows()
    return {
        **{(term, kind): x for term, row in by_term for kind, x in row.items()},
        ("lambda", "value"): np.nan if lam is None else lam,
        ("Rows", "value"): record.nobs,
        ("Training MSE", "plug_in"): record.training.plug_in,
    }


def _has_unseen(risks: Risks) -> bool:
    """Say whether the risks start with plain MSEs on rows that some fit has not seen."""
    return len(risks.sets) > 1 and (bool(risks.folds) or not all(risks.n_training))


def _disagreement(risks: Risks, names: Sequence[str]) -> list[str]:
    """Say so if the fit with the lowest risk under shifts does not have the lowest plain MSE."""
    if not _has_unseen(risks):
        return []
    mses, shifted = np.array([[own[0].value, own[-1].value] for own in risks.values]).T
    best_plain, best_shifted = int(mses.argmin()), int(shifted.argmin())
    if mses[best_shifted] == mses[best_plain] or shifted[best_plain] == shifted[best_shifted]:
        return []
    return [
        f"The two comparisons disagree: {names[best_plain]} has the lowest MSE on these rows, and "
        f"{names[best_shifted]} has the lowest risk only if the anchor shifts further."
    ]


def _doubtful_risks(risks: Risks, names: Sequence[str]) -> dict[str, list[str]]:
    doubt = "The risk needs so large a correction for bias that its interval may not hold."
    pairs = zip(names, risks.values, strict=True)
    return {name: [doubt] if own[-1].doubtful else [] for name, own in pairs}


def _judged(risks: Risks, alpha: float) -> list[Column]:
    """Give each fit's MSE on rows that it has not seen, if there are any, and then its risk."""
    label = risk_label(not isinstance(risks.sets[-1], float))
    unseen = "Out-of-fold MSE" if risks.folds else "Held-out MSE"
    return [
        ({(unseen, "value"): plain[0].value} if _has_unseen(risks) else {})
        | {(label, kind): x for kind, x in risk_row(risk, alpha).items()}
        for *plain, risk in risks.values
    ]


def _stars(record: FitRecord, thresholds: Mapping[str, float]) -> dict[str, str]:
    """Give each term the mark of the smallest threshold that its p-value is under."""
    if not thresholds or record.options.regularizer is not None:
        return {}
    return {
        term: min(
            (m for m in thresholds if p < thresholds[m]), key=thresholds.__getitem__, default=""
        )
        for term, p in zip(record.names, record.coefficients.pvalues, strict=True)
    }


def _legend(thresholds: Mapping[str, float], records: Sequence[FitRecord]) -> list[str]:
    levels = ", ".join(f"{mark} p < {threshold:g}" for mark, threshold in thresholds.items())
    untested = " Penalised fits have none." * any(r.options.regularizer for r in records)
    return [f"Two-sided p-values: {levels}.{untested}"] if thresholds else []


def _errors(named: Mapping[str, FitRecord]) -> str:
    kinds = {
        name: f"none ({method(r)})" if r.options.regularizer else method(r)
        for name, r in named.items()
    }
    each = "; ".join(
        f"{kind} for {', '.join(name for name in kinds if kinds[name] == kind)}"
        for kind in dict.fromkeys(kinds.values())
    )
    same = set(kinds.values())
    return f"Standard errors in parentheses: {same.pop() if len(same) == 1 else each}."
