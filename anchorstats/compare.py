"""Fits set against each other, by one judge and over one set of shifts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from anchorstats.errors import DataError, OptionError, quoted
from anchorstats.fitting.cautions import warn_about_risks
from anchorstats.fitting.comparison import choose_shifts
from anchorstats.fitting.judging import hear
from anchorstats.fitting.request import Shifts
from anchorstats.inference.options import check_flag, check_lams
from anchorstats.inference.risk import Risk, RiskDifference, risk_row
from anchorstats.report.wording import judged_by
from anchorstats.results import AnchorResults, summon

Fits = AnchorResults | Sequence[AnchorResults] | Mapping[str, AnchorResults]


def compare_risk(
    a: AnchorResults,
    b: AnchorResults,
    lam: float | None = None,
    on: Any = None,
    *,
    target: Any = None,
    shift: bool = True,
    cov_kwds: Mapping[str, Any] | None = None,
) -> RiskDifference:
    """Estimate the risk of `a` less that of `b`, over one set of shifts, on held-out rows.

    Parameters
    ----------
    a, b : AnchorResults
        Fits of one outcome, with the same covariance options.
    lam, target : optional
        The set of shifts. The default is the larger of the fits' lambdas.
    on : table or model
        Rows that neither fit has seen. A table is read with the proxies of `b`.
    shift : bool
        If false, compare the plain MSEs on those rows.
    cov_kwds : dict, optional
        `groups` or `time` for those rows, if the fits did not name a column.

    Examples
    --------
    >>> train = type(model).from_formula(model.formula, data[::2])
    >>> compare_risk(train.fit(lam=5), train.fit(lam=0), on=data[1::2]).value < 0
    True
    """
    in_sample = (
        "`compare_risk` needs held-out rows in `on=`. On the training rows each fit is favoured "
        "by its own set, and false differences are common."
    )
    if on is None:
        raise OptionError(in_sample)
    if not check_flag("shift", shift) and (lam is not None or target is not None):
        raise OptionError("`shift=False` goes with neither `lam` nor `target`.")
    subjects, judge = summon([a, b], on, cov_kwds)
    check_same_outcome([a, b])
    kinds = [(replace(f._request.covariance, seed=0), f._labels.names) for f in (a, b)]
    if kinds[0] != kinds[1]:
        raise OptionError("Fit both models with the same `cov_type` and `cov_kwds`.")
    shifts = choose_shifts(subjects, judge, lam, target) if shift else None
    hearings = [hear(subject, judge) for subject in subjects]
    if any(hearing.fit is not None or hearing.overlaps for hearing in hearings):
        raise DataError(f"Some rows in `on=` are training rows. {in_sample}")
    first, second = (hearing.view(shifts) for hearing in hearings)
    one, two, se = hearings[1].answer([first, second]).difference(first, second)
    warn_about_risks([one, two])
    note = judged_by(shifts, judge, second.problem.n, True)
    return RiskDifference(one.value - two.value, se, one, two, note)


def check_same_outcome(fits: Sequence[AnchorResults]) -> None:
    """Refuse to compare risks that are in different units."""
    outcomes = [fit._schema.outcome for fit in fits]
    if len(names := {outcome.names[0] for outcome in outcomes if outcome.named}) > 1:
        raise OptionError(
            f"The fits have different outcomes, {quoted(sorted(names))}, so their risks cannot be "
            "compared."
        )


@dataclass(frozen=True)
class Verdict:
    """Each fit's risk over each set, and a sentence on the last set and its judge."""

    sets: Sequence[Shifts]
    risks: list[list[Risk]]
    judged_by: str


def judge_all(
    fits: Sequence[AnchorResults],
    on: Any,
    cov_kwds: Mapping[str, Any] | None,
    *,
    lam: Any = None,
    target: Any = None,
    lams: Sequence[float] | None = None,
) -> Verdict:
    """Judge every fit over the balls of `lams`, or else over the one set that suits them all."""
    subjects, judge = summon(fits, on, cov_kwds)
    check_same_outcome(fits)
    sets: Sequence[Shifts] = lams or [choose_shifts(subjects, judge, lam, target)]
    hearings = [hear(subject, judge) for subject in subjects]
    risks = [hearing.risks(sets) for hearing in hearings]
    warn_about_risks([risk for row in risks for risk in row])
    held_out = all(hearing.fit is None and not hearing.overlaps for hearing in hearings)
    return Verdict(sets, risks, judged_by(sets[-1], judge, hearings[-1].ruler.problem.n, held_out))


def risk_curves(
    fits: Fits, lams: Any, on: Any, cov_kwds: Mapping[str, Any] | None, alpha: float
) -> pd.DataFrame:
    """Tabulate several fits' worst-case risks, by default up to twice their largest lambda."""
    named = name_fits(fits)
    if lams is None:
        lams = np.linspace(0, 2 * max(fit.lam or 0 for fit in named.values()) or 10, 41)
    grid = check_lams(lams)
    verdict = judge_all(list(named.values()), on, cov_kwds, lams=grid)
    return pd.DataFrame(
        {"fit": name, "lam": lam, **risk_row(risk, alpha)}
        for name, risks in zip(named, verdict.risks, strict=True)
        for lam, risk in zip(grid, risks, strict=True)
    )


def name_fits(fits: Fits) -> dict[str, AnchorResults]:
    """Name fits by their estimators, unless the user has named them."""
    given = [fits] if isinstance(fits, AnchorResults) else fits
    members = list(given.values() if isinstance(given, Mapping) else given)
    if not members or not all(isinstance(fit, AnchorResults) for fit in members):
        raise OptionError("`fits` must be a list of the results of `fit`. For OLS, use `lam=0`.")
    if isinstance(given, Mapping):
        return {str(name): fit for name, fit in given.items()}
    names = ["OLS" if fit.lam == 0 else fit.estimator for fit in members]
    if len(set(names)) < len(names):
        names = [f"({position}) {name}" for position, name in enumerate(names, 1)]
    return dict(zip(names, members, strict=True))
