"""Several fits in one table, all judged over one set of shifts."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from anchorstats.compare import Fits, judge_all, name_fits
from anchorstats.inference.options import check_alpha
from anchorstats.inference.risk import risk_row
from anchorstats.report.summary import risk_label
from anchorstats.report.tables import Grid, Summary, number
from anchorstats.report.wording import name_covariance
from anchorstats.results import AnchorResults


class SummaryTable(Summary):
    """What `summary_table` returns. It prints as text, and has `as_latex` and `as_html`."""

    def __init__(self, frame: pd.DataFrame, grid: Grid, notes: Sequence[str]) -> None:
        super().__init__("", [grid], notes)
        self._frame = frame

    def to_frame(self) -> pd.DataFrame:
        """Give the unrounded numbers, with a column for each fit."""
        return self._frame.copy()


def summary_table(
    fits: Fits,
    lam: float | None = None,
    on: Any = None,
    *,
    target: Any = None,
    cov_kwds: Mapping[str, Any] | None = None,
    alpha: float = 0.05,
) -> SummaryTable:
    """Set fits side by side, with their risks over one common set of shifts.

    Parameters
    ----------
    fits : list of results, or dict from column heading to results
    lam, target : optional
        The set that judges every column. The default is the largest of the fits' lambdas.
    on : table or model, optional
        The rows and proxies that measure the risk. The default is the last fit's model.
    cov_kwds : dict, optional
        `groups` or `time` for the rows in `on`, if the fits did not name a column.

    Examples
    --------
    >>> table = summary_table([model.fit(lam=0), res])
    >>> table.to_frame().columns.tolist()
    ['OLS', 'xPAR']
    """
    named, alpha = name_fits(fits), check_alpha(alpha)
    verdict = judge_all(list(named.values()), on, cov_kwds, lam=lam, target=target)
    label = risk_label(not isinstance(verdict.sets[0], float))
    terms = list(dict.fromkeys(t for fit in named.values() for t in fit.model.exog_names))
    columns = {}
    for (name, fit), (risk,) in zip(named.items(), verdict.risks, strict=True):
        estimates = pd.DataFrame(
            {"coef": np.asarray(fit.params), "se": np.asarray(fit.bse)}, fit.model.exog_names
        ).reindex(terms)
        columns[name] = {
            **{(t, kind): x for t, row in estimates.iterrows() for kind, x in row.items()},
            ("lambda", "value"): np.nan if fit.lam is None else fit.lam,
            ("Rows", "value"): fit.nobs,
            ("Training MSE", "plug_in"): fit.mse().plug_in,
            **{(label, kind): x for kind, x in risk_row(risk, alpha).items()},
        }
    frame = pd.DataFrame(columns).rename_axis(["row", "statistic"])

    def cells(row: str, kind: str, form: str = "{}") -> list[str]:
        key = (row, kind)
        return ["" if np.isnan(c[key]) else form.format(number(c[key])) for c in columns.values()]

    rows = []
    for term in terms:
        rows += [[term, *cells(term, "coef")], ["", *cells(term, "se", form="({})")]]
    level = f"{100 * (1 - alpha):g}%"
    low, high = cells(label, "conf_low"), cells(label, "conf_high")
    interval = [[f"{level} interval", *map("[{}, {}]".format, low, high)]]
    if len(named) > 3:
        interval = [[f"{level} lower limit", *low], [f"{level} upper limit", *high]]
    rows += [
        ["lambda", *("target" if f.lam is None else f"{f.lam:g}" for f in named.values())],
        ["Rows", *(f"{fit.nobs:,}" for fit in named.values())],
        ["Training MSE", *cells("Training MSE", "plug_in")],
        [label, *cells(label, "value")],
        *interval,
    ]
    notes = [_errors(named), verdict.judged_by]
    return SummaryTable(frame, Grid(rows, ["", *named], [2 * len(terms)]), notes)


def _errors(named: Mapping[str, AnchorResults]) -> str:
    kinds = {
        name: name_covariance(fit._request.covariance, fit._labels, fit._estimate.n_groups)
        for name, fit in named.items()
    }
    each = "; ".join(f"{kind} for {name}" for name, kind in kinds.items())
    same = set(kinds.values())
    return f"Standard errors in parentheses: {same.pop() if len(same) == 1 else each}."
