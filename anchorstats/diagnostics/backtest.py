"""Whether the worst-case risk held on groups that the fit had not seen."""

import textwrap
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy

from anchorstats.covariance.base import Covariance
from anchorstats.covariance.hc import HC1
from anchorstats.data.design import Design
from anchorstats.data.row_keys import number_groups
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
from anchorstats.fitting.fit import Fit, verified
from anchorstats.fitting.pipeline import fit_unchecked, residuals_of, signal_cov_of
from anchorstats.fitting.refitting import identified_part
from anchorstats.guarantee.least_lambda import lam_for
from anchorstats.numerics.arrays import Bools
from anchorstats.numerics.keys import RowKeys
from anchorstats.progress import progress
from anchorstats.risk.evaluation import EvaluationSet
from anchorstats.risk.judging import judge
from anchorstats.risk.on_rows import risk_of_residuals

MOST_GROUPS = 500
# The chance of a false alarm that each of the verdict's tests allows.
LEVEL = 0.05
COLUMNS = ["rows", "lam_needed", "expected_mse", "worst_case_risk", "seen_mse", "seen_se", "z"]
# This column serves the verdict alone.
COLUMNS.append("expected_se")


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
        How many groups lie above the bound, how many beyond chance, whether many small excesses
        add up, and whether the errors seen agree with those expected.

    Examples
    --------
    >>> from anchorstats import AnchorRegression
    >>> from statsmodels.datasets import randhie
    >>> data = randhie.load_pandas().data
    >>> formula = "np.log1p(mdvis) ~ idp + hlthp | disea"
    >>> res = AnchorRegression.from_formula(formula, data).fit(lam=5)
    >>> res.backtest(data["lpi"] > 6).table.iloc[:, 1:5].round(2)
           lam_needed  expected_mse  worst_case_risk  seen_mse
    lpi
    False        0.08          0.68             0.82      0.76
    True         0.00          0.73             0.90      0.67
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
    for code, level in enumerate(progress(levels, "Backtest")):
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
    exceeded = table["z"] > scipy.special.ndtri(1 - LEVEL / max(tested.sum(), 1))
    table["exceeded"] = exceeded.astype("boolean").where(tested)
    verdict = _verdict(table, "reliability" in record.variant.takes)
    return Backtest(table.drop(columns="expected_se"), verdict)


def _test_group(fit: Fit, design: Design, held: Bools) -> tuple[list[float], bool]:
    variant, options = fit.record.variant, fit.record.options
    sandwich = options.covariance.nearest_sandwich
    options = replace(options, covariance=_on_rows(sandwich, ~held))
    if options.regularizer is None:
        part = identified_part(design, ~held)
        refit = fit_unchecked(part.design, variant, options)
        params = part.to_full @ refit.record.coefficients.params
    else:
        refit = fit_unchecked(design.take(~held), variant, options)
        params = refit.record.coefficients.params
    group, rows = design.take(held), design.rows.take(held)
    errors = rows.outcome - rows.regressors @ params
    seen = risk_of_residuals(errors, EvaluationSet(group, variant), _on_rows(sandwich, held), None)
    target = TargetSample(
        np.hstack(rows.proxies[: len(design.schema.shifted)]), rows.levels, 0, rows.weights
    )
    problem = residuals_of(refit).problem
    needed = lam_for(problem, design.schema, target, signal_cov_of(refit), options.reliability)
    if np.isinf(needed):
        return [len(rows), needed, np.nan, np.nan, seen.value, seen.se, np.nan, np.nan], False
    sets: list[Any] = [target, max(options.lam or 0.0, needed)]
    expected, bound = judge([refit], None, None, options.regularizer and 10, 0, sets=sets).values[0]
    z = np.nan
    if min(seen.value, bound.value) > 0:
        z = np.log(seen.value / bound.value) / np.hypot(
            seen.se / seen.value, bound.se / bound.value
        )
    row = [len(rows), needed, expected.value, bound.value, seen.value, seen.se, z, expected.se]
    return row, bound.doubtful


def _on_rows(sandwich: Covariance, keep: Bools) -> Covariance:
    """Keep some rows' labels. Rows that are all of one cluster or period count as independent."""
    keys = tuple(keys[keep] for keys in sandwich.row_keys.keys)
    if any(not np.ptp(some) for some in keys):
        return HC1(row_keys=RowKeys())
    return replace(sandwich, row_keys=replace(sandwich.row_keys, keys=keys))


def _verdict(table: pd.DataFrame, has_one_proxy: bool) -> str:
    tested = table[table["exceeded"].notna()]
    said = []
    if len(tested):
        against_bound, bound_fails = _against_bound(tested)
        against_expected, forecast_fails = _against_expected(tested)
        said += [against_bound, against_expected]
        if bound_fails or forecast_fails:
            proxy = (
                ", or the proxy is noisy and shows only a part of the shift"
                if has_one_proxy
                else ""
            )
            said.append(
                "So something besides the anchor has shifted, or the noise is not equally large at "
                f"all the anchor's values, as the bound assumes{proxy}."
            )
        else:
            said.append("The bound assumes equal noise, and a larger shift may still break it.")
    if unseen := int(np.isinf(table["lam_needed"]).sum()):
        said.append(
            f"There is no verdict for {counted(unseen, 'group')} with anchor values that "
            "the other groups never have, as when the groups are its levels. No bound covers those."
        )
    if untested := len(table) - len(tested) - unseen:
        said.append(f"{counted(untested, 'group')} could not be tested.")
    return " ".join(said)


def _against_bound(tested: pd.DataFrame) -> tuple[str, bool]:
    """Count the groups above their bounds, and test them together by Fisher's method."""
    above = (tested["seen_mse"] > tested["worst_case_risk"]).sum()
    beyond = tested.index[tested["exceeded"].astype(bool)]
    named = f" (namely {quoted(beyond)})" if len(beyond) else ""
    statistic = -2 * scipy.special.log_ndtr(-tested["z"].to_numpy()).sum()
    pvalue = scipy.special.chdtrc(2 * len(tested), statistic)
    together = "more than chance explains" if pvalue < LEVEL else "within chance"
    shown = "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.2g}"
    sentence = (
        f"In {len(beyond)} of {counted(len(tested), 'group')}{named}, the MSE seen exceeded the "
        f"worst-case bound by more than chance. It was above the bound in {above}."
    )
    if above:
        sentence += f" Taken together, those excesses are {together} ({shown})."
    return sentence, bool(len(beyond) or (above and pvalue < LEVEL))


def _against_expected(tested: pd.DataFrame) -> tuple[str, bool]:
    """Test each group's MSE against the one that its anchors led to expect, on both sides."""
    ratios = tested["seen_mse"] / tested["expected_mse"]
    # A group that has no large error by chance has a low MSE with a small standard error. So each
    # group's relative error is taken to be at least what is typical for its number of rows.
    own = tested["seen_se"] / tested["seen_mse"]
    typical = np.sqrt(np.average(own**2 * tested["rows"], weights=tested["rows"]) / tested["rows"])
    z = np.log(ratios) / np.hypot(
        np.maximum(own, typical), tested["expected_se"] / tested["expected_mse"]
    )
    differ = tested.index[np.abs(z) > scipy.special.ndtri(1 - LEVEL / 2 / len(tested))]
    named = f" (namely {quoted(differ)})" if len(differ) else ""
    sentence = (
        f"The MSE seen was from {ratios.min():.2f} to {ratios.max():.2f} times the MSE expected "
        f"from the group's anchors, and differed from that by more than chance in "
        f"{counted(len(differ), 'group')}{named}."
    )
    return sentence, bool(len(differ))
