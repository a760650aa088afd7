"""Whether the worst-case risk held on groups that the fit had not seen."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from anchorstats.covariance.base import Covariance
from anchorstats.covariance.hc import HC1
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
from anchorstats.estimates.risk import Risk
from anchorstats.fitting.fit import Fit, verified
from anchorstats.fitting.options import Shifts
from anchorstats.fitting.refitting import Refitter
from anchorstats.guarantee.least_lambda import lam_for
from anchorstats.numerics.arrays import Bools
from anchorstats.numerics.keys import RowKeys
from anchorstats.printing import filled
from anchorstats.progress import progress
from anchorstats.risk.evaluation import EvaluationSet
from anchorstats.risk.judging import JudgedOn, judge
from anchorstats.risk.on_rows import risk_of_residuals

# Each group costs a whole fit.
MOST_GROUPS = 500
# The chance of a false alarm that each of the verdict's tests allows.
LEVEL = 0.05
# A smaller p-value is shown as an inequality.
LEAST_P_SHOWN = 0.001


class _Row(NamedTuple):
    """One group's row of the table. `expected_se` serves the verdict alone."""

    rows: int
    lam_needed: float = np.nan
    expected_mse: float = np.nan
    worst_case_risk: float = np.nan
    seen_mse: float = np.nan
    seen_se: float = np.nan
    z: float = np.nan
    expected_se: float = np.nan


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
        return f"{table}\n\n{filled(self.verdict)}"


def backtest(fit: Fit, groups: object) -> Backtest:
    """Leave out each group in turn, and test its MSE against the bound, with Bonferroni's 5%."""
    fit.record.schema.check_linear(
        "`backtest`", "For each group's held-out deviance, use `cross_validate`."
    )
    record = fit.record
    training = verified(fit.design)
    training.local("A backtest")
    if not record.centred:
        raise OptionError("`backtest` needs a model with a constant, and no `absorb=`.")
    design, row_keys, levels = number_groups(training, groups)
    name = row_keys.names[0]
    if len(design.rows) < record.nobs:
        raise DataError(f"Column {name!r} is missing in some of the fit's rows.")
    if len(levels) > MOST_GROUPS:
        raise OptionError(f"`backtest` takes up to {MOST_GROUPS} groups, not {len(levels):,}.")

    refitter = Refitter(design, record.variant)
    rows = []
    doubtful = []
    failures = {}
    for code, level in enumerate(progress(levels, "Backtest")):
        held = row_keys.keys[0] == code
        try:
            # The whole fit has given these warnings, and they would come again for each group.
            with withholding_warnings():
                row, is_doubtful = _test_group(fit, refitter, held)
        except AnchorStatsError as error:
            failures[level] = error
            rows.append(_Row(rows=int(held.sum())))
            continue
        rows.append(row)
        if is_doubtful:
            doubtful.append(level)

    if failures:
        first_error = next(iter(failures.values()))
        message = f"The fit fails without {quoted(list(failures))}: {first_error}"
        if len(failures) == len(levels):
            raise type(first_error)(message)
        warn(message, SmallSampleWarning)
    if doubtful:
        warn(
            f"The bound is doubtful for {quoted(doubtful)}: the shift is too large for the sample.",
            SmallSampleWarning,
        )

    table = pd.DataFrame(rows, index=pd.Index(levels, name=name, tupleize_cols=False))
    tested = table["z"].notna()
    critical_z = scipy.special.ndtri(1 - LEVEL / max(tested.sum(), 1))
    table["exceeded"] = (table["z"] > critical_z).astype("boolean").where(tested)
    verdict = _verdict(table, has_one_proxy="reliability" in record.variant.takes)
    return Backtest(table.drop(columns="expected_se"), verdict)


def _test_group(fit: Fit, refitter: Refitter, held: Bools) -> tuple[_Row, bool]:
    """Give a group's row, and say whether its bound is doubtful."""
    options = fit.record.options
    sandwich = options.covariance.nearest_sandwich
    options = replace(options, covariance=_on_rows(sandwich, ~held))
    refit, params = refitter.fit_on_rows(~held, options)

    group = refitter.design.take(held)
    rows = group.rows
    errors = rows.outcome - rows.regressors @ params
    on = EvaluationSet(group, refitter.variant)
    seen = risk_of_residuals(errors, on, _on_rows(sandwich, held), shifts=None)

    shifted_values = np.hstack(rows.proxies[: len(group.schema.shifted)])
    target = TargetSample(shifted_values, codes=rows.levels, dropped=0, weights=rows.weights)
    signal_cov = refit.workings.signal_cov()
    needed = lam_for(refit.residuals.problem, group.schema, target, signal_cov, options.reliability)
    row = _Row(rows=len(rows), lam_needed=needed, seen_mse=seen.value, seen_se=seen.se)
    if np.isinf(needed):
        return row, False

    sets: list[Shifts] = [target, max(options.lam or 0.0, needed)]
    expected, bound = judge([refit], JudgedOn.fairly(refit), sets=sets).values[0]
    row = row._replace(
        expected_mse=expected.value,
        expected_se=expected.se,
        worst_case_risk=bound.value,
        z=_z_of_ratio(seen, bound),
    )
    return row, bound.doubtful


def _z_of_ratio(seen: Risk, bound: Risk) -> float:
    """Give the log of the ratio of two independent risks, over its standard error."""
    if min(seen.value, bound.value) > 0:
        se = np.hypot(seen.se / seen.value, bound.se / bound.value)
        return float(np.log(seen.value / bound.value) / se)
    return np.nan


def _on_rows(sandwich: Covariance, keep: Bools) -> Covariance:
    """Keep some rows' keys. Rows that are all of one cluster or period count as independent."""
    row_keys = sandwich.row_keys.take(keep)
    if any(not np.ptp(keys) for keys in row_keys.keys):
        return HC1(row_keys=RowKeys())
    return replace(sandwich, row_keys=row_keys)


def _verdict(table: pd.DataFrame, has_one_proxy: bool) -> str:
    tested = table[table["exceeded"].notna()]
    said = []
    if len(tested):
        against_bound, bound_fails = _against_bound(tested)
        against_expected, forecast_fails = _against_expected(tested)
        said += [against_bound, against_expected]
        if bound_fails or forecast_fails:
            proxy = ""
            if has_one_proxy:
                proxy = ", or the proxy is noisy and shows only a part of the shift"
            said.append(
                "So something besides the anchor has shifted, or the noise is not equally large at "
                f"all the anchor's values, as the bound assumes{proxy}."
            )
        else:
            said.append("The bound assumes equal noise, and a larger shift may still break it.")
    unseen = int(np.isinf(table["lam_needed"]).sum())
    if unseen:
        said.append(
            f"There is no verdict for {counted(unseen, 'group')} with anchor values that "
            "the other groups never have, as when the groups are its levels. No bound covers those."
        )
    untested = len(table) - len(tested) - unseen
    if untested:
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
    shown = f"p < {LEAST_P_SHOWN}" if pvalue < LEAST_P_SHOWN else f"p = {pvalue:.2g}"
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
    variance_per_row = np.average(own**2 * tested["rows"], weights=tested["rows"])
    typical = np.sqrt(variance_per_row / tested["rows"])
    of_expected = tested["expected_se"] / tested["expected_mse"]
    z = np.log(ratios) / np.hypot(np.maximum(own, typical), of_expected)
    critical_z = scipy.special.ndtri(1 - LEVEL / 2 / len(tested))
    # The bound is at least what was expected, so a group beyond it differs from both.
    differ = tested.index[(np.abs(z) > critical_z) | tested["exceeded"].astype(bool)]
    named = f" (namely {quoted(differ)})" if len(differ) else ""
    sentence = (
        f"The MSE seen was from {ratios.min():.2f} to {ratios.max():.2f} times the MSE expected "
        f"from the group's anchors, and differed from that by more than chance in "
        f"{counted(len(differ), 'group')}{named}."
    )
    return sentence, bool(len(differ))
