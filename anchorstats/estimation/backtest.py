"""Whether the worst-case risk held on groups that the fit had not seen."""

import textwrap
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy

from anchorstats.core.rows import Bools, Labels
from anchorstats.covariance.base import Covariance
from anchorstats.covariance.hc import HC1
from anchorstats.data.design import Design
from anchorstats.data.labels import number_groups
from anchorstats.data.targets import TargetSample
from anchorstats.errors import (
    AnchorStatsError,
    DataError,
    OptionError,
    SmallSampleWarning,
    counted,
    quoted,
    warn,
    withholding_warnings,
)
from anchorstats.estimation.evaluation import EvaluationSet
from anchorstats.estimation.fit import Fit, fit_design, verified
from anchorstats.estimation.judging import judge
from anchorstats.estimation.regularized import fit_regularized, working_problem
from anchorstats.estimation.risk import risk_of_residuals
from anchorstats.estimation.shift_sizes import lam_for

MOST_GROUPS = 500
COLUMNS = ["rows", "lam_needed", "expected_mse", "worst_case_risk", "seen_mse", "seen_se", "z"]


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """Each group's error under the fit without it, beside what that fit promised.

    Parameters
    ----------
    table : DataFrame
        A row for each group. `lam_needed` is the least lambda whose set holds the group's anchors,
        and `expected_mse` the error to expect from them. `worst_case_risk` is at that lambda or the
        fitted one, whichever is larger. `seen_mse` is the error that the group had, `z` tests it
        against that bound, and `exceeded` says if it is above it by more than chance.
    verdict : str
        What that comes to, in words.

    Examples
    --------
    >>> from anchorstats import AnchorRegression
    >>> from statsmodels.datasets import randhie
    >>> data = randhie.load_pandas().data
    >>> res = AnchorRegression.from_formula("mdvis ~ idp + hlthp | disea", data).fit(lam=5)
    >>> res.backtest(data["lpi"] > 6).table.iloc[:, 1:5].round(2)
           lam_needed  expected_mse  worst_case_risk  seen_mse
    lpi
    False        0.08         19.19            21.94     22.57
    True         0.00         21.68            26.06     19.00
    """

    table: pd.DataFrame
    verdict: str

    def __repr__(self) -> str:
        table = self.table.drop(columns="seen_se").to_string(float_format="{:.4g}".format)
        return f"{table}\n\n{textwrap.fill(self.verdict, 80)}"


def backtest(fit: Fit, groups: Any) -> Backtest:
    """Leave out each group in turn, and test its MSE against the bound, with Bonferroni's 5%."""
    training, record = verified(fit.design), fit.record
    training.local("A backtest")
    if not record.centred:
        raise OptionError("`backtest` needs a model with a constant, and no `absorb=`.")
    design, labels, levels = number_groups(training, groups)
    if len(design.rows) < record.nobs:
        raise DataError(f"Column {labels.names[0]!r} is missing in some of the fit's rows.")
    if len(levels) > MOST_GROUPS:
        raise OptionError(f"`backtest` takes up to {MOST_GROUPS} groups, not {len(levels):,}.")
    rows, doubtful, failures = [], [], []
    for code, level in enumerate(levels):
        held = labels.keys[0] == code
        try:
            # The whole fit has given these warnings, and they would come again for each group.
            with withholding_warnings():
                row, is_doubtful = _test_group(fit, design, held)
        except AnchorStatsError as error:
            row, is_doubtful = [held.sum(), *[np.nan] * (len(COLUMNS) - 1)], False
            failures.append((level, error))
        rows.append(row)
        doubtful += [level] * is_doubtful
    if failures:
        message = (
            f"The fit fails without {quoted(level for level, _ in failures)}: {failures[0][1]}"
        )
        if len(failures) == len(levels):
            raise type(failures[0][1])(message)
        warn(message, SmallSampleWarning)
    if doubtful:
        warn(
            f"The bound is doubtful for {quoted(doubtful)}: the shift is too large for the sample.",
            SmallSampleWarning,
        )
    table = pd.DataFrame(rows, pd.Index(levels, name=labels.names[0], tupleize_cols=False), COLUMNS)
    tested = table["z"].notna()
    exceeded = table["z"] > scipy.special.ndtri(1 - 0.05 / max(tested.sum(), 1))
    table["exceeded"] = exceeded.astype("boolean").where(tested)
    return Backtest(table, _verdict(table, "reliability" in record.family.takes))


def _test_group(fit: Fit, design: Design, held: Bools) -> tuple[list[float], bool]:
    family, options = fit.record.family, fit.record.options
    sandwich = options.covariance.nearest_sandwich
    options = replace(options, covariance=_on_rows(sandwich, ~held))
    refit = (fit_regularized if options.penalty else fit_design)(
        design.take(~held), family, options
    )
    group, rows = design.take(held), design.rows.take(held)
    errors = rows.outcome - rows.regressors @ refit.record.coefficients.params
    seen = risk_of_residuals(errors, EvaluationSet(group, family), _on_rows(sandwich, held), None)
    target = TargetSample(
        np.hstack(rows.proxies[: len(design.schema.shifted)]), rows.levels, 0, rows.weights
    )
    needed = lam_for(working_problem(refit), design.schema, target, options.reliability)
    if np.isinf(needed):
        return [len(rows), needed, np.nan, np.nan, seen.value, seen.se, np.nan], False
    sets: list[Any] = [target, max(options.lam or 0.0, needed)]
    expected, bound = judge([refit], None, None, options.penalty and 10, 0, sets=sets).values[0]
    z = np.nan
    if min(seen.value, bound.value) > 0:
        z = np.log(seen.value / bound.value) / np.hypot(
            seen.se / seen.value, bound.se / bound.value
        )
    return [len(rows), needed, expected.value, bound.value, seen.value, seen.se, z], bound.doubtful


def _on_rows(sandwich: Covariance, keep: Bools) -> Covariance:
    """Keep some rows' labels. Rows that are all of one cluster or period count as independent."""
    keys = tuple(keys[keep] for keys in sandwich.labels.keys)
    if any(not np.ptp(some) for some in keys):
        return HC1(labels=Labels())
    return replace(sandwich, labels=replace(sandwich.labels, keys=keys))


def _verdict(table: pd.DataFrame, has_one_proxy: bool) -> str:
    tested, failed = table["exceeded"].notna(), table.index[table["exceeded"].fillna(False)]
    said = []
    if len(failed):
        noise = ", or the proxy is noisy and shows only a part of the shift" * has_one_proxy
        said.append(
            f"In {len(failed)} of {counted(tested.sum(), 'group')} ({quoted(failed)}), the error "
            "seen exceeded the worst-case bound by more than chance. So something besides the "
            f"anchor has shifted{noise}."
        )
    elif tested.any():
        said.append(
            f"In 0 of {counted(tested.sum(), 'group')} did the error seen exceed the worst-case "
            "bound by more than chance. Nothing shows that more than the anchor has shifted."
        )
    if unseen := int(np.isinf(table["lam_needed"]).sum()):
        said.append(
            f"There is no verdict for {counted(unseen, 'group')} with anchor values that "
            "the other groups never have, as when the groups are its levels. No bound covers those."
        )
    if untested := (~tested).sum() - unseen:
        said.append(f"{counted(untested, 'group')} could not be tested.")
    return " ".join(said)
