"""Risks on other rows and by other models, comparisons, and the invariance test."""

import numpy as np
import pytest
import statsmodels.formula.api as smf

from anchorstats import AnchorRegression, AnchorResults, Target, compare_risk, errors
from tests.helpers import assert_close, assert_same_risk, build, table


def test_the_worst_case_is_attained_by_shifting_the_anchor(data):
    res, new = build("anchor", data).fit(2), table(seed=1)
    error = new["y"] - res.predict(new)
    through_anchor = smf.ols("error ~ a", new.assign(error=error)).fit()
    slope, bound = through_anchor.params["a"], np.sqrt(6) * new["a"].std(ddof=0)
    shifted = [
        np.mean((through_anchor.resid + error.mean() + slope * a) ** 2) for a in (-bound, bound)
    ]
    assert_close(res.worst_case_risk(lam=5, on=new).plug_in, max(shifted))


def test_held_out_mse_is_a_mean_with_its_standard_error(data):
    res, new = build("cross", data).fit(2), table(seed=1)
    squares, risk = (new["y"] - res.predict(new)) ** 2, res.mse(on=new)
    assert_close([risk.value, risk.se], [squares.mean(), squares.std(ddof=0) / np.sqrt(300)])


def test_the_training_rows_in_on_keep_the_fits_own_error(data, kind):
    res = build(kind, data, "x1 + scale(x2) + g").fit(
        2, cov_type="cluster", cov_kwds={"groups": "site"}
    )
    for on in (data.copy(), data[::-1], build(kind, data, "x1 + scale(x2) + g")):
        assert_same_risk(res.worst_case_risk(lam=5, on=on), res.worst_case_risk(lam=5))


def test_a_one_proxy_fit_is_judged_by_the_two_proxy_model(data):
    one, two = build("proxy", data).fit(0), build("cross", data)
    assert_same_risk(one.worst_case_risk(lam=5, on=two), two.fit(0).worst_case_risk(lam=5))


def test_a_table_and_its_model_judge_alike(data, kind):
    res = build(kind, data, "center(x1) + g").fit(
        2, cov_type="cluster", cov_kwds={"groups": "site"}
    )
    new = table(seed=1).query("g != 'north'")
    by_model = res.risk_under(Target(1, 2), on=build(kind, new, "x2"))
    assert_same_risk(by_model, res.risk_under(Target(1, 2), on=new))


def test_clusters_given_as_values_must_be_given_again(data):
    res = build("anchor", data).fit(
        2, cov_type="cluster", cov_kwds={"groups": data["site"].to_numpy()}
    )
    named, new = (
        build("anchor", data).fit(2, cov_type="cluster", cov_kwds={"groups": "site"}),
        table(seed=1),
    )
    with pytest.raises(errors.OptionError, match="came as values"):
        res.worst_case_risk(on=new)
    assert_same_risk(
        res.worst_case_risk(on=new, cov_kwds={"groups": "site"}), named.worst_case_risk(on=new)
    )


def test_rows_that_were_trained_on_do_not_pass_as_held_out(data):
    with pytest.warns(errors.OverlapWarning, match="200 of the 300"):
        build("anchor", data[:200]).fit(2).worst_case_risk(on=data)


@pytest.mark.parametrize("cov_type", ["HC1", "jackknife"])
def test_the_risk_curve_is_worst_case_risk_at_each_lambda(data, cov_type):
    res = build("cross", data).fit(2, cov_type=cov_type)
    for on in (None, table(seed=1)):
        for row in res.risk_curve([0, 2, 9], on=on).itertuples():
            risk = res.worst_case_risk(row.lam, on=on)
            assert_close(row[2:], [risk.value, risk.se, *risk.conf_int(), risk.plug_in])


def test_compare_risk_is_a_paired_test(data):
    a, b, new = build("anchor", data).fit(4), build("anchor", data, "x1").fit(0), table(seed=1)
    gaps = (new["y"] - a.predict(new)) ** 2 - (new["y"] - b.predict(new)) ** 2
    plain = compare_risk(a, b, on=new, shift=False)
    assert_close([plain.value, plain.se], [gaps.mean(), gaps.std(ddof=0) / np.sqrt(300)])
    shifted = compare_risk(a, b, on=new)
    assert_close(
        shifted.value, a.worst_case_risk(4, on=new).value - b.worst_case_risk(4, on=new).value
    )
    assert "lambda = 4" in str(shifted) and "300 held-out rows" in str(shifted)
    assert compare_risk(a, a, on=new).pvalue == 1


@pytest.mark.parametrize("cov_type", ["bootstrap", "jackknife"])
def test_compare_risk_by_resampling_is_near_the_sandwich(data, cov_type):
    model, new = build("anchor", data), table(2000, seed=1)
    options = {"cov_type": cov_type, "cov_kwds": {"rng": 0} if cov_type == "bootstrap" else None}
    resampled, sandwich = (
        compare_risk(model.fit(5, **o), model.fit(0, **o), on=new) for o in (options, {})
    )
    assert_close([resampled.value, resampled.se], [sandwich.value, sandwich.se], 0.15)


def test_compare_risk_refuses_the_training_rows(data):
    model = build("anchor", data)
    for on in (None, data, model):
        with pytest.raises(ValueError, match="held-out rows"):
            compare_risk(model.fit(5), model.fit(0), on=on)


@pytest.mark.parametrize("anchors", ["a + b", "g + a"])
def test_the_invariance_test_is_wooldridges_score_test(data, anchors):
    added = smf.ols(f"y ~ {anchors}", data).exog[:, 1:]
    ols = smf.ols("y ~ x1 + x2", data).fit()
    X = ols.model.exog
    scores = (added - X @ np.linalg.lstsq(X, added, rcond=None)[0]) * ols.resid.to_numpy()[:, None]
    expected = scores.sum(axis=0) @ np.linalg.solve(scores.T @ scores, scores.sum(axis=0))
    model = AnchorRegression.from_formula(f"y ~ x1 + x2 | {anchors}", data)
    test = model.fit(3, cov_type="HC0").invariance_test()
    assert_close([test.statistic, test.df], [expected, added.shape[1]])


@pytest.mark.filterwarnings("ignore::anchorstats.errors.FewClustersWarning")
def test_the_invariance_test_refuses_anchors_nested_in_the_clusters(data):
    model = AnchorRegression.from_formula("y ~ x1 | C(site)", data)
    with pytest.raises(errors.OptionError, match="nested"):
        model.fit(0, cov_type="cluster", cov_kwds={"groups": "site"}).invariance_test()


def unnamed(data, columns):
    exog = data.assign(const=1.0)[["const", *columns]].to_numpy()
    return AnchorRegression(data["y"].to_numpy(), exog, data["a"].to_numpy())


@pytest.mark.parametrize("judges", [["x2"], ["x2", "x1"], ["v", "x2"]])
def test_on_its_own_rows_a_fit_keeps_its_regressors_whatever_the_judges_are(data, judges):
    res, named = (
        unnamed(data, ["x1"]).fit(2),
        AnchorRegression(data["y"], data[["x1", "b"]], data["a"]).fit(2),
    )
    assert_same_risk(res.worst_case_risk(on=unnamed(data, judges)), res.worst_case_risk())
    judge = AnchorRegression(data["y"], data[judges], data["a"])
    assert_same_risk(named.worst_case_risk(on=judge), named.worst_case_risk())


def test_loaded_fits_judge_each_other(data):
    fits = [
        build(kind, data, terms).fit(2)
        for kind, terms in [("proxy", "scale(x1) + g"), ("cross", "x2")]
    ]
    first, second = (AnchorResults.from_dict(fit.to_dict()) for fit in fits)
    assert_same_risk(first.worst_case_risk(on=second), fits[0].worst_case_risk(on=fits[1]))


def test_unnamed_columns_of_new_rows_are_not_guessed(data):
    a, b, new = unnamed(data, ["x1"]).fit(2), unnamed(data, ["x2"]).fit(2), table(seed=1)
    with pytest.raises(errors.OptionError, match="different regressors"):
        compare_risk(a, b, on=unnamed(new, ["x1"]))
    with pytest.raises(errors.DataError, match="cannot be rebuilt"):
        b.worst_case_risk(on=unnamed(new, ["x1", "x2"]))
