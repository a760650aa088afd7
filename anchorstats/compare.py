"""Fits set against each other, on the same rows and over the same shifts."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from anchorstats.checks import check_alpha, check_flag, check_lams
from anchorstats.errors import OptionError
from anchorstats.estimates.risk import RiskDifference, risk_row
from anchorstats.fitting.fit import Fit
from anchorstats.report.wording import judged_by
from anchorstats.results import AnchorResults, Results, fit_of, judged_on
from anchorstats.results.base import record_of
from anchorstats.results.combined import imputations_of, rounds_of
from anchorstats.risk.absorbed_effects import differ_in_effects
from anchorstats.risk.folds import Seed
from anchorstats.risk.imputations import (
    Round,
    by_tables,
    check_same_tables,
    judge_groups,
    judge_rounds,
)
from anchorstats.risk.judging import JudgedOn, judge
from anchorstats.risk.losses import differ_in_losses
from anchorstats.risk.on_rows import NEEDS_HELD_OUT, Risks

if TYPE_CHECKING:
    from anchorstats.report.summary import SummaryTable

Fits = Results | Sequence[Results] | Mapping[str, Results]
USUAL_ALPHA = 0.05
# A curve's default grid has so many points. If every fit is OLS, it ends at `LAST_LAM_FOR_OLS`.
CURVE_POINTS = 41
LAST_LAM_FOR_OLS = 10


def compare_risk(
    a: Results,
    b: Results,
    lam: float | None = None,
    on: object = None,
    *,
    target: object = None,
    shift: bool = True,
    cov_kwds: Mapping[str, Any] | None = None,
    folds: int | None = None,
    rng: Seed = 0,
) -> RiskDifference:
    """Estimate the risk of `a` less that of `b`, over one set of shifts, out of sample.

    Parameters
    ----------
    a, b : AnchorResults or CombinedResults
        Fits of one outcome, with the same covariance options.
    lam : float, optional
        The strength of the shifts. The default is the larger of the fits' lambdas. But if `b` is
        targeted and `a` has no lambda above zero, the target of `b` judges both.
    on : table or model
        Rows that neither fit has seen. A table is read with the proxies of `b`.
    target : Target or table, optional
        One shift, in place of `lam`.
    shift : bool
        If false, compare the plain MSEs or deviances on those rows, which then need no proxies.
    cov_kwds : dict, optional
        `groups` or `time` for those rows, if the fits did not name a column.
    folds, rng : optional
        Cross-fit on the training rows, in place of `on`, as in `worst_case_risk`.

    Returns
    -------
    RiskDifference
        The difference with its paired error, and the two risks. Under shifts, `plain` has the same
        for the risks on those rows as they are, which may favour the other fit.

    Raises
    ------
    DataError
        If some of the rows are training rows.

    Examples
    --------
    >>> from anchorstats import AnchorRegression, compare_risk
    >>> from statsmodels.datasets import randhie
    >>> data = randhie.load_pandas().data
    >>> model = AnchorRegression.from_formula("np.log1p(mdvis) ~ idp + hlthp | disea", data[::2])
    >>> print(compare_risk(model.fit(lam=5), model.fit(lam=0), on=data[1::2], shift=False))
    First fit:  0.7135 (std err 0.00933, 95% interval 0.6954 to 0.732)
    Second fit: 0.6983 (std err 0.00877, 95% interval 0.6813 to 0.7157)
    Difference: 0.01519 (95% interval 0.009605 to 0.02078, p = 9.88e-08)
    * Every fit is judged by its plain MSE on 10,095 held-out rows.
    """
    if on is None and folds is None:
        raise OptionError(NEEDS_HELD_OUT)
    _check_shift(shift, lam, target)
    models = [imputations_of(a), imputations_of(b)]
    return difference_over(rounds_of(models, on, target, cov_kwds, folds, rng), lam, shift)


def _check_shift(shift: bool, lam: float | None, target: object) -> None:
    if not check_flag("shift", shift) and (lam is not None or target is not None):
        raise OptionError("`shift=False` goes with neither `lam` nor `target`.")


def difference_over(rounds: Sequence[Round], lam: float | None, shift: bool) -> RiskDifference:
    """Compare two models, in each imputation if they have several."""
    loss = rounds[0].fits[0].record.schema.loss
    if rounds[0].rows.folds is not None:
        check_same_tables(rounds)
    if not shift:
        return _difference(judge_rounds(rounds, sets=[None], paired=True), loss, position=0)
    risks = judge_rounds(rounds, lam=lam, paired=True, with_mse=True)
    plain = _difference(risks, loss, position=0)
    return replace(_difference(risks, loss, position=1), plain=plain)


def _difference(risks: Risks, loss: str, position: int) -> RiskDifference:
    """Give the difference over one of the sets that judged two fits."""
    first, second = (own[position] for own in risks.values)
    one_set = replace(risks, values=[[first], [second]], sets=[risks.sets[position]])
    sentence = judged_by(one_set, ["the first fit", "the second fit"], loss)
    value, se = risks.differences[position]
    df = risks.differences_df[position] if risks.imputations else min(first.df, second.df)
    return RiskDifference(value, se, first, second, sentence, df=df, loss=loss)


def summary_table(
    fits: Fits,
    lam: float | None = None,
    on: object = None,
    *,
    target: object = None,
    shift: bool = True,
    cov_kwds: Mapping[str, Any] | None = None,
    folds: int | None = None,
    rng: Seed = 0,
    alpha: float = 0.05,
    labels: Mapping[str, str] | None = None,
    keep: str | Sequence[str] | None = None,
    drop: str | Sequence[str] | None = None,
    digits: int | None = None,
    stars: bool | float | Sequence[float] | Mapping[str, float] = False,
    caption: str | None = None,
    exponentiate: bool = False,
) -> "SummaryTable":
    """Set fits side by side, with their risks over one common set of shifts.

    Fits that differ in their fixed effects have no such set, and fits of different families have
    no common loss. Their table has no risks.

    Parameters
    ----------
    fits : list or dict of AnchorResults
        A dict gives the columns' headings. Any may be `CombinedResults`. Unless `on` is given,
        those are judged on their own imputed tables, apart from the fits to other tables.
    lam : float, optional
        The strength of the shifts. The default is the largest of the fits' lambdas. But if the
        last fit is targeted and no lambda is above zero, its target judges them all.
    on : table or model, optional
        The rows and proxies that measure the risk. The default is the last fit's proxies, on the
        training rows that the fits have in common.
    target : Target or table, optional
        One shift, in place of `lam`.
    shift : bool
        If false, show only the plain MSEs or deviances, under `on` or `folds`. The rows then need
        no proxies, and may be those of one site, where the anchor does not vary.
    cov_kwds : dict, optional
        `groups` or `time` for the rows in `on`, if the fits did not name a column.
    folds, rng : optional
        Cross-fit on the training rows, in place of `on`, as in `worst_case_risk`.
    alpha : float
        One less the intervals' level.
    labels : dict, optional
        Plain text to show in place of the name of a coefficient, a factor, a part of an
        interaction or a fixed effect. A name that no fit has gives a warning and not an error,
        so that one dict can serve several tables.
    keep, drop : str or list of str, optional
        The coefficients to show, in that order, and those to leave out. Names are exact, and
        those from before `labels`. A term's name, such as a factor's, stands for all its columns.
    digits : int, optional
        The number of decimals. By default it suits each number's size.
    stars : bool, list of float or dict
        Mark the coefficients whose p-values are under 0.1, 0.05 and 0.01, or under your own
        thresholds. A dict gives each threshold's mark, as in `{"+": 0.1, "*": 0.05}`.
    caption : str, optional
        Plain text above the table. In LaTeX it makes a numbered `table` environment.
    exponentiate : bool
        Show odds ratios, rate ratios or ratios of means, with errors by the delta method. Every
        fit must have a logit or a log link.

    Returns
    -------
    SummaryTable
        A table that prints as text, and has `as_latex`, `as_html`, `as_csv` and `add_extra_txt`.
        Its `to_frame` has every term's unrounded numbers, whatever is shown.

    Raises
    ------
    OptionError
        If a name in `keep` or `drop` is in no fit.

    Notes
    -----
    The shifts are measured with the last fit's proxies, weights and reliability. If no lambda is
    above zero, the default is the last fit's target. With `on` or `folds`, the table also has the
    plain MSE there. A table with no risks refuses `lam`, `on`, `target`, `folds` and `alpha`, but
    `shift=False` still compares the plain MSEs of fits that differ in `absorb`.

    In `keep` and `drop`, "g" selects `g[T.south]` and `g[T.west]`, also from `C(g)`. The order
    within a product of up to four parts does not matter. So `x:u` and `u:x` share a row under the
    first fit's spelling, as do the effects of `site:t` and `t:site`.

    The labels `{"x": "Income", "g": "Region"}` show `x:g[T.west]` as "Income × Region [west]". A
    label for `g[T.west]`, `x:g` or `x:g[T.west]` replaces that much of the name. Labels do not
    reach the notes.

    `digits` runs from 0 to 15. Stars come from `pvalues`, which under the bootstrap rest on the
    standard error, and with `exponentiate` test a ratio of one. Penalised fits get none. Only
    `exponentiate` changes the numbers in `to_frame`.

    Every format has the caption and the notes. Names, labels, captions and notes are text and never
    markup, also in the statsmodels tables under `tables`. In CSV, text that a spreadsheet would
    evaluate, such as `=1+1`, gets an apostrophe in front, but a negative number does not. Under
    pdflatex, the LaTeX sets Greek, accented Latin, superscripts, subscripts and the common symbols.
    Any other character gives a `LatexWarning`.

    Examples
    --------
    >>> from anchorstats import AnchorRegression, summary_table
    >>> from statsmodels.datasets import randhie
    >>> data = randhie.load_pandas().data
    >>> model = AnchorRegression.from_formula("np.log1p(mdvis) ~ idp + hlthp | disea", data)
    >>> summary_table([model.fit(lam=0), model.fit(lam=5)]).to_frame().loc["idp"].round(3)
                 OLS     AR
    statistic
    coef      -0.152 -0.135
    se         0.013  0.021
    >>> fits, labels = [model.fit(lam=0), model.fit(lam=5)], {"idp": "Deductible"}
    >>> table = summary_table(fits, labels=labels, keep="idp", digits=2, stars=True)
    >>> print(table.as_text().splitlines()[3])
    Deductible                                         -0.15***             -0.14***
    """
    _check_shift(shift, lam, target)
    if not shift and on is None and folds is None:
        raise OptionError("`shift=False` needs held-out rows in `on=`, or `folds=`.")
    named = name_results(fits)
    models = [imputations_of(results) for results in named.values()]

    def rounds_for(group: Sequence[int]) -> list[Round]:
        members = [models[position] for position in group]
        return rounds_of(members, on, target, cov_kwds, folds, rng)

    rows = JudgedOn(on=on, cov_kwds=cov_kwds, folds=folds, rng=rng)
    asks_for_risks = lam is not None or target is not None or not rows.is_default
    return tabulate(
        named,
        groups_to_judge(models, alpha, asks_for_risks=asks_for_risks, has_rows=on is not None),
        rounds_for,
        lam=lam,
        shift=shift,
        alpha=alpha,
        labels=labels,
        keep=keep,
        drop=drop,
        digits=digits,
        stars=stars,
        caption=caption,
        exponentiate=exponentiate,
    )


def groups_to_judge(
    models: Sequence[Sequence[Fit]], alpha: float, *, asks_for_risks: bool, has_rows: bool
) -> list[list[int]]:
    """Group the positions of the models that the same rows judge, if the table has risks."""
    firsts = [fits[0] for fits in models]
    records = [fit.record for fit in firsts]
    lack_a_common_risk = differ_in_effects(firsts) or differ_in_losses(records)
    has_adapted = any(record.adaptation for record in records)
    asks_for_risks = asks_for_risks or not np.isclose(check_alpha(alpha), USUAL_ALPHA)
    if (lack_a_common_risk or has_adapted) and not asks_for_risks:
        return []
    return [list(range(len(models)))] if has_rows else by_tables(models)


def tabulate(
    named: Mapping[str, Results],
    groups: Sequence[Sequence[int]],
    rounds_for: Callable[[Sequence[int]], list[Round]],
    *,
    lam: float | None,
    shift: bool,
    alpha: float,
    **appearance: Any,
) -> "SummaryTable":
    """Judge the fits and lay them out. `rounds_for` says what judges each group of positions."""
    from anchorstats.report.layout import read_layout
    from anchorstats.report.side_by_side import Judged, side_by_side
    from anchorstats.report.terms import spelt_alike

    alpha = check_alpha(alpha)
    records = spelt_alike({name: record_of(results) for name, results in named.items()})
    layout = read_layout([*records.values()], **appearance)
    firsts = [imputations_of(results)[0] for results in named.values()]
    if not groups:
        return side_by_side(records, [], alpha, layout)

    rounds = [rounds_for(group) for group in groups]
    if shift:
        found = judge_groups(rounds, firsts, lam)
    else:
        found = [judge_rounds(own, sets=[None]) for own in rounds]
    names = list(named)
    judged = [
        Judged([names[position] for position in group], risks)
        for group, risks in zip(groups, found, strict=True)
    ]
    return side_by_side(records, judged, alpha, layout)


def risk_curves(
    fits: Fits,
    lams: ArrayLike | None,
    on: object,
    cov_kwds: Mapping[str, Any] | None,
    alpha: float,
    folds: int | None = None,
    rng: Seed = 0,
) -> pd.DataFrame:
    """Tabulate several fits' worst-case risks, by default up to twice their largest lambda."""
    named = name_fits(fits)
    members = [*named.values()]
    grid = _grid(lams, members)
    found = judge(members, judged_on(on, cov_kwds, folds, rng), sets=grid)
    return pd.DataFrame(
        {"fit": name, "lam": lam, **risk_row(risk, alpha)}
        for name, risks in zip(named, found.values, strict=True)
        for lam, risk in zip(grid, risks, strict=True)
    )


def difference_curves(
    fits: Fits,
    lams: ArrayLike | None,
    on: object,
    cov_kwds: Mapping[str, Any] | None,
    alpha: float,
    folds: int | None = None,
    rng: Seed = 0,
) -> pd.DataFrame:
    """Tabulate each fit's worst-case risk less that of OLS."""
    named = name_fits(fits)
    members = list(named.values())
    grid = _grid(lams, members)
    ols_name = next((name for name, fit in named.items() if fit.record.is_least_squares), None)
    if ols_name is None or len(named) < 2:
        raise OptionError("A `difference` needs OLS, the fit with `lam=0`, and another beside it.")
    ols = named.pop(ols_name)
    rows = judged_on(on, cov_kwds, folds, rng)

    table = []
    for name, fit in named.items():
        if fit.record.variant != members[-1].record.variant and not isinstance(on, AnchorResults):
            raise OptionError(
                "A `difference` needs fits of one kind of model, or one fit in `on=` to judge them."
            )
        # The last fit's proxies judge both, so OLS goes first and the sign is turned afterwards.
        found = judge([ols, fit], rows, sets=grid, paired=True)
        for position, lam in enumerate(grid):
            of_ols, of_fit = (risks[position] for risks in found.values)
            ols_less_fit, se = found.differences[position]
            df = min(of_ols.df, of_fit.df)
            difference = RiskDifference(-ols_less_fit, se, of_fit, of_ols, "", df=df)
            table.append((name, lam, -ols_less_fit, se, *difference.conf_int(alpha)))
    return pd.DataFrame(table, columns=["fit", "lam", "value", "se", "conf_low", "conf_high"])


def _grid(lams: ArrayLike | None, fits: Sequence[Fit]) -> list[float]:
    if lams is None:
        largest = max(fit.record.options.lam or 0 for fit in fits)
        last = 2 * largest if largest else LAST_LAM_FOR_OLS
        lams = np.linspace(0, last, CURVE_POINTS)
    return check_lams(lams)


def name_fits(fits: Fits) -> dict[str, Fit]:
    """Name fits that are each to one table."""
    return {name: fit_of(results) for name, results in name_results(fits).items()}


def name_results(fits: Fits) -> dict[str, Results]:
    """Name results by their estimators, unless the user has named them."""
    given = [fits] if isinstance(fits, Results) else fits
    members = list(given.values() if isinstance(given, Mapping) else given)
    if not members or not all(isinstance(fit, Results) for fit in members):
        raise OptionError("`fits` must be a list of the results of `fit`. For OLS, use `lam=0`.")
    names = [record_of(fit).short_name for fit in members]
    if isinstance(given, Mapping):
        names = list(map(str, given))
    elif len(set(names)) < len(names):
        names = [f"({position}) {name}" for position, name in enumerate(names, 1)]
    return dict(zip(names, members, strict=True))
