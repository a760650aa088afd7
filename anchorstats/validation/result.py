"""What `validate` returns, and how it prints."""

import textwrap
from dataclasses import dataclass

import numpy as np
import pandas as pd

from anchorstats.printing import WIDTH, filled
from anchorstats.validation.losses import BINARY_SCORES
from anchorstats.validation.scores import LEVEL, changes_of
from anchorstats.validation.verdict import number

# However wide the figures are, a name has this much room before it is folded.
LEAST_NAME_ROOM = 12


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """Each candidate's loss in groups that it has not seen, and which to use at a new site.

    Parameters
    ----------
    table : DataFrame
        The mean loss, with a row for each group and a column for each candidate. A gap is NaN.
    scores : DataFrame
        A row for each candidate. `mean` and `worst` are over the `groups` in which it has a score,
        and those count equally. `wins` counts the groups in which it beat the baseline, and
        `difference` is the mean of its loss less the baseline's, with a 95% t interval from
        `lower` to `upper`. Those four use the groups that both have. The loss at one new site
        lies from `new_site_lower` to `new_site_upper` with a chance of 95%, if the groups are a
        sample of such sites and their log losses are normal. With a binary family, the means of
        the columns of `binary` follow.
    best : str
        Of the candidates whose interval lies below zero, the one with the least mean loss, where
        two are compared on the groups that both have. If there is none, it is the baseline. The
        intervals make no allowance for that choice.
    verdict : str
        Which candidate to use, what it needs at the new site, and what should temper trust.
    gaps : DataFrame
        The `group`, the `candidate` and the `reason` of each gap in `table`.
    rows : Series
        The number of rows scored in each group.
    binary : DataFrame or None
        With a binary family, a row for each group and candidate: `auc`, `brier`, the
        `calibration_intercept` at a slope of 1, which is ideally 0, and the `calibration_slope`,
        which is ideally 1. One that does not exist, as in a group with one outcome, is NaN.
    loss : {"MSE", "deviance"}
        What the losses are.

    Examples
    --------
    >>> from anchorstats import AnchorRegression
    >>> from statsmodels.datasets import randhie
    >>> data = randhie.load_pandas().data
    >>> model = AnchorRegression.from_formula("np.log1p(mdvis) ~ idp + hlthp | disea", data)
    >>> found = model.validate(data["disea"] // 12, {"OLS": {"lam": 0}, "robust": {"lam": 1}})
    >>> found.scores[["groups", "wins"]]
               groups  wins
    candidate
    OLS             5     0
    robust          5     4
    """

    table: pd.DataFrame
    scores: pd.DataFrame
    best: str
    verdict: str
    gaps: pd.DataFrame
    rows: pd.Series
    binary: pd.DataFrame | None
    loss: str

    def __repr__(self) -> str:
        return f"{tables_as_text(self)}\n\n{_filled(self.verdict)}"


def tables_as_text(result: Validation) -> str:
    column = result.table.index.name
    # Groups that came as bare values have only the argument's name.
    of_column = "" if column == "groups" else f" of {column!r}"
    heading = (
        f"{result.loss[0].upper()}{result.loss[1:]} in each of {len(result.table):,} groups"
        f"{of_column}, when it is left out. Wins and changes are against "
        f"{result.table.columns[0]!r}."
    )
    blocks = [_filled(heading), _as_text(_comparison(result))]
    if result.binary is not None:
        means = result.scores[list(BINARY_SCORES)].map(lambda mean: _or_blank("{:.3f}", mean))
        labels = ["AUC", "Brier", "calibration intercept", "slope"]
        blocks.append(_as_text(means.set_axis(labels, axis=1)))
    return "\n\n".join(blocks)


def _comparison(result: Validation) -> pd.DataFrame:
    scores = result.scores
    shown = scores[["mean", "worst"]].map(lambda loss: "" if np.isnan(loss) else number(loss))
    changes = changes_of(result.table, scores).iloc[1:]
    for name, (change, lower, upper, shared) in changes[changes["shared"] > 0].iterrows():
        shown.loc[name, "wins"] = f"{scores.loc[name, 'wins']}/{shared:.0f}"
        shown.loc[name, "change"] = _or_blank("{:+.1%}", change)
        shown.loc[name, f"{LEVEL:.0%} interval"] = _or_blank("{:+.1%} to {:+.1%}", lower, upper)
    return shown.fillna("")


def _filled(text: str) -> str:
    return "\n\n".join(filled(paragraph) for paragraph in text.split("\n\n"))


def _or_blank(form: str, *values: float) -> str:
    return "" if np.isnan(values).any() else form.format(*values)


def _as_text(cells: pd.DataFrame) -> str:
    """Align the cells, and fold a name that leaves them too little room."""
    lines = [list(cells.columns), *cells.to_numpy().tolist()]
    widths = [2 + max(map(len, column)) for column in zip(*lines, strict=True)]
    names = ["", *cells.index]
    room = min(max(map(len, names)), max(LEAST_NAME_ROOM, WIDTH - sum(widths)))
    text = []
    for name, line in zip(names, lines, strict=True):
        *above, last = textwrap.wrap(name, room) or [""]
        figures = "".join(cell.rjust(width) for cell, width in zip(line, widths, strict=True))
        text += [*above, (last.ljust(room) + figures).rstrip()]
    return "\n".join(text)
