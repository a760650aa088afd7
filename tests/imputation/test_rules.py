"""The combined numbers. R's tests hold the same against mice itself."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from anchorstats import (
    AnchorRegression,
    Risk,
    Target,
    combine_imputations,
    compare_risk,
    errors,
    summary_table,
)
from anchorstats.estimates.remarks import over_imputations
from anchorstats.estimates.rubin import combine_risks, joint_df
from tests.helpers import ALL_MODELS, assert_close, build, table
from tests.imputation.helpers import TABLES, combined, imputed, rubin, rubin_for_risks

pytestmark = pytest.mark.filterwarnings("ignore::anchorstats.errors.SmallSampleWarning")
NEW = table(200, seed=5)


def in_one_line(printed):
    return " ".join(str(printed).split())


def assert_rubin_for_risks(found, each):
    value, se, df = rubin_for_risks(each)
    assert_close([found.value, found.se, found.df], [value, se, df])
    assert_close(found.conf_int(0.1), value * np.exp(stats.t.ppf([0.05, 0.95], df) * se / value))


def assert_rubin(res, complete_df):
    each = res.fits
    params, se, df = rubin([fit.params for fit in each], [fit.bse for fit in each], complete_df)
    assert_close([res.params, res.bse, res.df], [params, se, df])
    assert_close(res.pvalues, 2 * stats.t.sf(abs(params / se), df))
    assert_close(res.conf_int(0.1).T, stats.t.interval(0.9, df, params, se))
    assert_rubin_for_risks(res.worst_case_risk(), [fit.worst_case_risk() for fit in each])
    assert "imputations by Rubin's rules" in in_one_line(res.summary())


@pytest.mark.parametrize("kind", ALL_MODELS)
def test_every_model_follows_rubins_rules(kind, shift):
    if kind == "pooled" and "target" in shift:
        shift = {"target": NEW}
    assert_rubin(combined(kind, **shift), complete_df=297)


@pytest.mark.parametrize(
    ("family", "outcome"),
    [("binomial", "event"), ("probit", "event"), ("poisson", "count"), ("gamma", "cost")],
)
def test_every_family_follows_rubins_rules(family, outcome):
    tables = [one.assign(y=one[outcome]) for one in TABLES]
    res = combined(tables=tables, model={"family": family}, lam=0.5)
    assert_rubin(res, complete_df=297)
    assert_rubin_for_risks(res.mse(), [fit.mse() for fit in res.fits])
    assert_rubin_for_risks(res.mean_deviance(), [fit.mean_deviance() for fit in res.fits])
    linear = np.mean([fit.predict(NEW, which="linear") for fit in res.fits], axis=0)
    assert_close(res.predict(NEW, which="linear"), linear)
    each = [fit.get_margeff() for fit in res.fits]
    effects, se, df = rubin([e.margeff for e in each], [e.margeff_se for e in each], 297)
    assert_close(res.get_margeff().conf_int().T, stats.t.interval(0.95, df, effects, se))


def test_clusters_give_the_complete_datas_degrees_of_freedom():
    assert_rubin(combined(cov_type="cluster", cov_kwds={"groups": "site"}), complete_df=39)


@pytest.mark.filterwarnings("ignore::anchorstats.errors.FewClustersWarning")
@pytest.mark.parametrize("design", ["units", "replicates"])
def test_a_surveys_design_gives_the_complete_datas_degrees_of_freedom(design):
    """Twenty units in four strata have 16, as do 17 replicates, and two slopes leave 14."""
    unit = TABLES[0]["site"] % 20
    left_out = {f"r{k}": TABLES[0]["weight"] * (unit % 17 != k) * 17 / 16 for k in range(17)}
    tables = [one.assign(unit=unit, stratum=unit % 4, **left_out) for one in TABLES]
    cov_kwds = {"groups": "unit", "strata": "stratum"}
    if design == "replicates":
        cov_kwds = {"replicates": list(left_out), "method": "JK1"}
    res = combined(tables=tables, model={"weights": "weight"}, cov_type="survey", cov_kwds=cov_kwds)
    assert_rubin(res, complete_df=14)
    assert res.fits[0].worst_case_risk().df == 16 > res.worst_case_risk().df
    assert res.f_test("x1, x2").df_denom < 16
    assert "The coefficients use t with" not in in_one_line(res.summary())


def test_a_bootstrap_gives_only_its_errors_whatever_its_seeds():
    fits = [
        build("proxy", one).fit(cov_type="bootstrap", cov_kwds={"reps": 50, "rng": seed})
        for seed, one in enumerate(TABLES)
    ]
    res = combine_imputations(fits)
    assert_rubin(res, complete_df=297)
    assert "percentile" not in in_one_line(res.summary())


def test_the_missing_information_is_rubins_fraction():
    res = combined()
    within = np.mean([fit.bse**2 for fit in res.fits], axis=0)
    increase = res.bse**2 / within - 1
    assert_close(res.missing_information, (increase + 2 / (res.df + 3)) / (increase + 1))


def test_a_joint_test_is_the_complete_datas_over_the_mean_increase_in_variance():
    res = combined()
    slopes = np.array([fit.params.iloc[1:] for fit in res.fits])
    within = np.mean([fit.cov_params().iloc[1:, 1:] for fit in res.fits], axis=0)
    increase = (1 + 1 / 4) * np.trace(np.cov(slopes.T) @ np.linalg.inv(within)) / 2
    gap = slopes.mean(axis=0) - [2, -1]
    statistic = gap @ np.linalg.solve(within, gap) / (2 * (1 + increase))
    test = res.f_test("x1 = 2, x2 = -1")
    assert_close([test.fvalue, test.df_num], [statistic, 2])
    assert_close(res.f_test("x1 = 2, x2 = -1, x1 + x2 = 1").pvalue, test.pvalue)
    assert_close(res.wald_test("x1 = 2, x2 = -1", use_f=False).statistic, 2 * statistic)


def test_a_joint_test_of_one_hypothesis_is_the_t_test():
    res = combined()
    single = res.t_test("x2 = -1.2, x1 + x2 = 0.8")
    assert_close(res.f_test("x1 + x2 = 0.8").pvalue, single.pvalue[1])
    assert_close(res.wald_test_terms().table["pvalue"], res.pvalues)
    assert "P>|t|" in str(single)


@pytest.mark.parametrize("m", [2, 3, 5, 50])
@pytest.mark.parametrize("complete_df", [2, 5, 16, 1000])
def test_a_joint_tests_df_are_positive_and_below_the_complete_datas(m, complete_df):
    for increase in (0, 0.1, 1, 10):
        assert 0 < joint_df(increase, 2, m, complete_df) < complete_df


def test_with_nothing_missing_a_joint_test_under_ewc_is_still_hotellings():
    fit = build("proxy", TABLES[0]).fit(cov_type="EWC")
    with pytest.warns(errors.IdenticalImputationsWarning):
        res = combine_imputations([fit] * 5)
    assert_close(res.f_test("x1, x2").fvalue, fit.f_test("x1, x2").fvalue)
    assert "The fits are identical" in in_one_line(res.summary())


def test_predictions_are_combined_row_by_row():
    res = combined()
    each = [fit.get_prediction(NEW) for fit in res.fits]
    mean, se, df = rubin([own.predicted for own in each], [own.se for own in each], 297)
    assert_close(res.predict(NEW), mean)
    assert_close(res.get_prediction(NEW).conf_int().T, stats.t.interval(0.95, df, mean, se))


def test_predictions_keep_the_fixed_effects():
    res = combined(model={"absorb": ["site", "g"]})
    assert_close(res.predict(NEW), np.mean([fit.predict(NEW) for fit in res.fits], axis=0))


@pytest.mark.parametrize(
    "ask",
    [
        lambda res: res.worst_case_risk(7),
        lambda res: res.worst_case_risk(on=NEW),
        lambda res: res.worst_case_risk(folds=4, rng=3),
        lambda res: res.risk_under(Target(0.5, 3.0)),
        lambda res: res.risk_under(NEW),
        lambda res: res.mse(),
        lambda res: res.mse(NEW),
    ],
)
def test_each_risk_is_combined_on_the_log_scale(ask):
    res = combined()
    assert_rubin_for_risks(ask(res), [ask(fit) for fit in res.fits])


def test_imputed_rows_and_targets_are_paired_with_the_fits():
    res = combined()
    later = imputed(seed=7)
    pairs = list(zip(res.fits, later, strict=True))
    held_out = [fit.worst_case_risk(on=rows) for fit, rows in pairs]
    assert_rubin_for_risks(res.worst_case_risk(on=later), held_out)
    assert_rubin_for_risks(res.worst_case_risk(on=combined(tables=later)), held_out)
    assert_rubin_for_risks(res.risk_under(later), [fit.risk_under(rows) for fit, rows in pairs])
    assert_rubin(combine_imputations(fit.model.fit(target=rows) for fit, rows in pairs), 297)


def test_a_curve_has_the_combined_risks():
    res = combined()
    risk = res.worst_case_risk(7)
    row = res.risk_curve([0, 7]).iloc[1]
    assert_close(row[["value", "conf_low", "conf_high"]], [risk.value, *risk.conf_int()])


def test_one_risk_with_no_estimate_leaves_the_combination_none():
    risk = combine_risks([Risk(2.0, 0.1, 1.9), Risk(1.0, 0.1, 1.0, doubtful=True)])
    assert risk.conf_int() == (0, np.inf)


def test_an_infinite_error_gives_an_infinite_limit():
    risk = combine_risks([Risk(2.0, 0.1, 1.9), Risk(2.1, np.inf, 1.0)])
    assert risk.conf_int() == (0, np.inf)


def test_a_remark_says_how_many_imputations_made_it():
    remarks = [["All.", "F is 3.1."], ["All.", "Odd."], ["All.", "F is 12."]]
    assert over_imputations(remarks) == [
        "All.",
        "In imputation 1, and much the same in 1 more: F is 3.1.",
        "In imputation 2 alone: Odd.",
    ]


def test_a_warning_that_every_fit_gives_comes_once():
    with pytest.warns(errors.SmallTargetWarning) as caught:
        combined().risk_under(NEW[:30])
    assert len(caught) == 1


def test_arrays_give_arrays():
    fits = [
        AnchorRegression(one["y"].to_numpy(), one[["x1", "x2"]].to_numpy(), one["w"].to_numpy())
        for one in TABLES
    ]
    res = combine_imputations(model.fit(2) for model in fits)
    assert isinstance(res.missing_information, np.ndarray)
    assert_rubin(res, complete_df=298)


@pytest.mark.parametrize("rows", [{"on": NEW}, {"folds": 4}])
def test_a_difference_of_risks_is_combined_with_its_paired_error(rows):
    robust, ols = combined(lam=3), combined(lam=0)
    each = [compare_risk(a, b, **rows) for a, b in zip(robust.fits, ols.fits, strict=True)]
    found = compare_risk(robust, ols, **rows)
    mean, se, df = rubin([own.value for own in each], [own.se for own in each], each[0].df)
    assert_close([found.se, found.df], [se, df])
    assert found.value == pytest.approx(mean, abs=se / 20)
    assert_rubin_for_risks(found.first, [own.first for own in each])


def column(frame, name):
    risk = frame[name]["Worst-case MSE"]
    return [frame[name]["x2", "coef"], frame[name]["x2", "se"], risk["value"], risk["conf_high"]]


def own_column(res, **asked):
    risk = res.worst_case_risk(**asked)
    return [res.params["x2"], res.bse["x2"], risk.value, risk.conf_int()[1]]


def test_a_table_judges_complete_rows_and_each_set_of_imputations_on_their_own_rows():
    fits = {
        "complete": build("proxy", TABLES[0][TABLES[0].index % 3 > 0]).fit(0),
        "OLS": combined(lam=0),
        "imputed": combined(lam=3),
        "otherwise": combined(tables=imputed(["w"]), lam=1),
    }
    found = summary_table(fits)
    for name, res in fits.items():
        assert_close(column(found.to_frame(), name), own_column(res, lam=3))
    text = in_one_line(found)
    assert "Imputations 4 4 4" in text
    assert "Each of OLS, imputed is judged" in text
    assert "do not show which fit predicts better" in text


def test_a_table_judges_all_on_the_same_held_out_rows():
    fits = {"imputed": combined(lam=3), "single": build("proxy", TABLES[0]).fit(0)}
    found = summary_table(fits, on=NEW)
    for name, res in fits.items():
        assert_close(column(found.to_frame(), name), own_column(res, lam=3, on=NEW))
    assert "Every fit is judged" in in_one_line(found)


def test_a_tables_groups_share_the_last_fits_target():
    target = Target(0.5, 3.0)
    ols = build("proxy", TABLES[0]).fit(0)
    frame = summary_table({"OLS": ols, "aimed": combined(target=target)}).to_frame()
    assert_close(frame["OLS"]["MSE at the target", "value"], ols.risk_under(target).value)


@pytest.mark.parametrize(("n_gaps", "is_noted"), [(15, False), (16, True)])
def test_a_fit_that_loses_over_a_twentieth_of_its_rows_points_here(data, n_gaps, is_noted):
    data.loc[: n_gaps - 1, "w"] = np.nan
    text = in_one_line(build("proxy", data).fit().summary())
    assert ("combine_imputations" in text) == is_noted
    assert ("Missing values cost 5.3% of the rows" in text) == is_noted


def test_rows_that_a_lag_loses_are_no_reason_to_impute():
    res = build("proxy", pd.DataFrame(table(60)), "x1 + lag(x2, 10)").fit()
    assert res.nobs == 50
    assert "combine_imputations" not in in_one_line(res.summary())
