"""HC3, the cluster jackknife and EWC, and the warnings that lead to them."""

import json
import re
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from scipy.signal import lfilter

import anchorstats
from anchorstats import AnchorRegression, AnchorResults, ProxyAnchorRegression, errors
from anchorstats.covariance.ewc import count_cosines
from anchorstats.data.terms import encoder
from tests.helpers import RAND_FORMULA, assert_close, assert_same_fit, build, table

BY_SITE = {"cov_type": "jackknife", "cov_kwds": {"groups": "site"}}


def unequal(n_sites=40):
    """Sites whose sizes run from 2 to 38 rows, of which 40 are about 24 effective ones."""
    site = np.repeat(np.arange(n_sites), np.geomspace(2, 38, n_sites).round().astype(int))
    return table(len(site)).assign(site=site)


def persistent(n, rho, seed=0):
    data = table(n, seed)
    numeric = data.select_dtypes(float).columns.drop("weight")
    data[numeric] = lfilter([1], [1, -rho], data[numeric] - data[numeric].mean(), axis=0)
    return data


def cosine_covariance(influence):
    """EWC from its definition, for influence values that are summed by period."""
    length = len(influence)
    frequencies = np.arange(1, int(0.4 * length ** (2 / 3) + 1e-9) + 1)
    cosines = np.cos(np.pi * np.outer(frequencies, np.arange(length) + 0.5) / length)
    projections = np.sqrt(2 / length) * cosines @ np.asarray(influence)
    return length * projections.T @ projections / len(frequencies)


@pytest.mark.parametrize("weighted", [False, True])
def test_hc3_at_lambda_zero_is_statsmodels(data, weighted):
    weights = data["weight"] if weighted else np.ones(300)
    theirs = smf.wls("y ~ x1 + x2", data, weights=weights).fit(cov_type="HC3")
    ours = build("anchor", data, weights=weights).fit(0, cov_type="HC3")
    assert_close(ours.cov_params(), theirs.cov_params())
    assert_close(ours.conf_int(), theirs.conf_int())


def test_hc3_with_an_absorbed_factor_is_that_of_its_dummies(data):
    theirs = smf.ols("y ~ x1 + x2 + C(site)", data).fit(cov_type="HC3")
    ours = build("anchor", data, absorb="site").fit(0, cov_type="HC3")
    assert_close(ours.bse, theirs.bse[["x1", "x2"]])


def test_hc3_sums_the_squared_moves_from_leaving_out_each_row(kind, shift):
    data = table(50)
    res = build(kind, data).fit(**shift, cov_type="HC3")
    moves = [build(kind, data.drop(row)).fit(**shift).params - res.params for row in data.index]
    assert_close(res.cov_params(), np.transpose(moves) @ np.array(moves))


@pytest.mark.parametrize("weights", [None, "weight"])
def test_the_cluster_jackknife_uses_t_with_the_effective_clusters(weights):
    data = unequal()
    sizes = data.assign(one=1).groupby("site")[weights or "one"].sum()
    effective = sizes.sum() ** 2 / (sizes**2).sum()
    res = build("anchor", data, weights=weights).fit(2, **BY_SITE)
    cut, risk = stats.t.ppf(0.975, effective - 1), res.worst_case_risk()
    assert_close(res.conf_int()[1], res.params + cut * res.bse)
    assert risk.df < effective - 1
    cut = stats.t.ppf(0.975, risk.df)
    assert_close(risk.conf_int()[1], risk.value * np.exp(cut * risk.se / risk.value))
    assert f"(40 clusters, {np.floor(10 * effective) / 10} effective)" in str(res.summary())


def test_a_held_out_mse_is_the_mean_square_under_the_cluster_jackknife(data):
    res, new = build("anchor", data).fit(2, **BY_SITE), unequal()
    found, squares = res.mse(on=new), (new["y"] - res.predict(new)) ** 2
    logs = np.log([squares[new["site"] != site].mean() for site in range(40)])
    spread = (logs - logs.mean()) ** 2
    assert_close([found.value, found.df], [squares.mean(), spread.sum() ** 2 / (spread**2).sum()])


def test_forty_unequal_clusters_warn_and_name_the_jackknife():
    model = build("anchor", unequal())
    with pytest.warns(errors.FewClustersWarning, match=r"'site' has 40 clusters, 2.*'jackknife'"):
        model.fit(2, cov_type="cluster", cov_kwds={"groups": "site"})
    assert model.fit(2, **BY_SITE).cov_type == "jackknife"


@pytest.mark.parametrize(("cov_type", "least"), [("cluster", 30), ("jackknife", 20)])
def test_equal_clusters_warn_exactly_under_the_limit(cov_type, least):
    def fit(count):
        groups = np.arange(7 * count) % count
        return build("anchor", table(7 * count)).fit(
            1, cov_type=cov_type, cov_kwds={"groups": groups}
        )

    assert f"{least}.0 effective" in str(fit(least).summary())
    with pytest.warns(errors.FewClustersWarning, match=f"under {least} effective"):
        fit(least - 1)


@pytest.mark.parametrize("anchor", ["C(site)", "I(np.sin(site))"])
def test_anchors_that_vary_only_between_clusters_need_more_of_them(anchor):
    model = AnchorRegression.from_formula(f"y ~ x1 | {anchor}", table(4000))
    with pytest.warns(errors.FewClustersWarning, match=r"under 100 effective.*only between them"):
        model.fit(0, cov_type="cluster", cov_kwds={"groups": "site"})


def test_the_summary_says_that_unclustered_intervals_are_for_the_sites_seen():
    model = AnchorRegression.from_formula("y ~ x1 + g | C(site) + g", table(4000))
    assert "for these levels of C(site). If" in str(model.fit(0).summary())
    assert "for these levels" not in str(model.fit(0, **BY_SITE).summary())


def test_ewc_gives_the_reference_errors(rand):
    model = ProxyAnchorRegression.from_formula(RAND_FORMULA.removesuffix(" | physlm"), rand)
    res = model.fit(5, cov_type="EWC")
    expected = [0.03247439, 0.01002127, 0.04740431, 0.03582543, 0.07923329, 0.19290586]
    assert_close(res.bse, expected, 0, 1e-8)
    assert_close(res.conf_int()[1], res.params + stats.t.ppf(0.975, 296) * res.bse)
    assert res.worst_case_risk().df == 296


@pytest.mark.parametrize(("periods", "count"), [(4, 1), (124, 9), (125, 10), (999, 39), (1000, 40)])
def test_the_number_of_cosines_is_exact_at_whole_cubes(periods, count):
    assert count_cosines(periods) == count


def test_ewc_sums_a_panel_by_period_in_any_row_order_and_passes_over_gaps(kind, shift):
    data = table(1200).assign(day=lambda d: (d.index // 3) ** 2).sample(frac=1, random_state=0)
    res = build(kind, data, weights="weight").fit(**shift, cov_type="EWC", cov_kwds={"time": "day"})
    by_period = res.influence.groupby(data["day"]).sum()
    assert_close(res.cov_params(), cosine_covariance(by_period) / 1200**2)


def test_ewc_treats_a_factor_kept_as_codes_as_its_dummies(monkeypatch):
    data = table(1200).assign(unit=lambda d: d.index % 55, day=lambda d: d.index // 3)

    def fit():
        model = AnchorRegression.from_formula("y ~ x1 | C(unit) + a", data)
        return model.fit(1, cov_type="EWC", cov_kwds={"time": "day"})

    as_codes = fit()
    monkeypatch.setattr(encoder, "MOST_DUMMIES", 1000)
    assert_same_fit(as_codes, fit(), 1e-8)


def test_joint_tests_under_ewc_are_hotellings():
    res = build("anchor", table(1000)).fit(2, cov_type="EWC")
    gap = res.params[1:] - [1.3, -1.1]
    wald = gap @ np.linalg.solve(res.cov_params().iloc[1:, 1:], gap)
    found = res.wald_test("x1 = 1.3, x2 = -1.1")
    assert_close([found.fvalue, found.pvalue], [f := wald * 39 / 80, stats.f.sf(f, 2, 39)])


def test_the_invariance_test_keeps_its_size_under_ewc():
    rng, rejected = np.random.default_rng(0), []
    for _ in range(300):
        y, x, *anchors = rng.standard_normal((10, 360))
        res = AnchorRegression(y, x, np.transpose(anchors)).fit(0, cov_type="EWC")
        rejected.append(res.invariance_test().pvalue < 0.05)
    # With 8 anchors and 20 cosines, the chi-squared limit would reject about a third.
    assert 0.02 < np.mean(rejected) < 0.08


def test_a_short_series_warns_and_a_tiny_one_is_refused():
    with pytest.warns(errors.SmallSampleWarning, match="19 cosines"):
        build("anchor", table(353)).fit(1, cov_type="EWC")
    assert "20 cosines" in str(build("anchor", table(354)).fit(1, cov_type="EWC").summary())
    with pytest.raises(errors.DataError, match="at least 4 periods, and the rows have 3"):
        build("anchor", table(18)).fit(1, cov_type="EWC", cov_kwds={"time": "day"})


def test_dates_out_of_order_in_the_index_warn():
    data = table(400).set_axis(pd.date_range("2020", periods=400, name="date"))
    model = build("anchor", data.sample(frac=1, random_state=0))
    with pytest.warns(errors.TimeGapsWarning, match="dates in their index"):
        model.fit(1, cov_type="EWC")
    by_date = model.fit(1, cov_type="EWC", cov_kwds={"time": "date"})
    assert_same_fit(by_date, build("anchor", data).fit(1, cov_type="EWC"))


def test_hac_without_lags_names_ewc(data):
    with pytest.raises(errors.OptionError, match=r"maxlags.*'EWC'"):
        build("anchor", data).fit(cov_type="HAC")


@pytest.mark.parametrize(
    "options",
    [
        {"cov_type": "HAC", "cov_kwds": {"maxlags": 6}},
        {"cov_type": "bootstrap", "cov_kwds": {"block_length": 7, "reps": 20, "rng": 0}},
    ],
)
def test_lags_that_are_too_short_for_the_scores_warn(options):
    with pytest.warns(errors.AutocorrelationWarning, match=r"at least 0\.7.*'EWC'"):
        build("anchor", persistent(1000, 0.8)).fit(2, **options)


def test_held_out_rows_are_checked_for_autocorrelation_too():
    res = build("anchor", table(1000)).fit(2, cov_type="HAC", cov_kwds={"maxlags": 2})
    with pytest.warns(errors.AutocorrelationWarning):
        res.mse(on=persistent(1000, 0.9, 1))


@pytest.mark.parametrize(("rho", "maxlags"), [(0, 0), (0.5, 10), (0.8, 40)])
def test_lags_that_are_long_enough_do_not_warn(rho, maxlags, recwarn):
    for seed in range(10):
        model = build("anchor", persistent(1000, rho, seed))
        model.fit(2, cov_type="HAC", cov_kwds={"maxlags": maxlags})
    assert not recwarn


@pytest.mark.parametrize("options", [BY_SITE, {"cov_type": "EWC"}, {"cov_type": "HC3"}])
def test_the_degrees_of_freedom_are_saved(options, tmp_path):
    res = build("cross", unequal()).fit(2, **options)
    res.save(tmp_path / "fit", remove_data=True)
    plain = json.loads(json.dumps(res.to_dict(), allow_nan=False))
    for loaded in (anchorstats.load(tmp_path / "fit"), AnchorResults.from_dict(plain)):
        assert str(loaded.summary()) == str(res.summary())
        assert loaded.worst_case_risk().conf_int() == res.worst_case_risk().conf_int()
        assert loaded.f_test("x1 = 1, x2 = -1").pvalue == res.f_test("x1 = 1, x2 = -1").pvalue


def test_ewc_makes_stretches_of_time_the_folds():
    model = build("anchor", persistent(1000, 0.5))
    ewc, hac = model.fit(2, cov_type="EWC"), model.fit(2, cov_type="HAC", cov_kwds={"maxlags": 15})
    assert ewc.worst_case_risk(folds=5).value == hac.worst_case_risk(folds=5).value
    with pytest.raises(errors.OptionError, match="`rng` has nothing to deal"):
        ewc.worst_case_risk(folds=5, rng=1)


def noise_fit(clusters, seed=0, **options):
    """Eight regressors that have no effect, and the hypothesis that says so."""
    rng = np.random.default_rng(seed)
    y, a, *x = rng.standard_normal((10, 1000))
    model = AnchorRegression(y, np.column_stack([np.ones(1000), *x]), a)
    cov_kwds = {"groups": np.arange(1000) % clusters, **options.pop("cov_kwds", {})}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", errors.FewClustersWarning)
        return model.fit(0, cov_kwds=cov_kwds, **{"cov_type": "cluster", **options}), np.eye(9)[1:]


@pytest.mark.parametrize("use_f", [True, False])
def test_a_joint_test_warns_of_the_size_that_it_has_with_few_clusters(use_f):
    rejected = []
    for seed in range(300):
        res, slopes = noise_fit(20, seed)
        with pytest.warns(errors.FewClustersWarning, match="20 clusters.*8 hypotheses") as caught:
            rejected.append(res.wald_test(slopes, use_f=use_f).pvalue < 0.05)
    stated = int(re.search(r"null (\d+)%", str(caught[0].message))[1]) / 100
    assert abs(np.mean(rejected) - stated) < 2 * np.sqrt(stated * (1 - stated) / 300)
    res, slopes = noise_fit(200)
    assert res.wald_test(slopes, use_f=use_f).pvalue > 0


def test_the_bootstrap_cannot_test_as_many_hypotheses_as_it_has_clusters():
    res, slopes = noise_fit(8, cov_type="bootstrap", cov_kwds={"reps": 99, "rng": 0})
    with pytest.raises(errors.OptionError, match="With 8, a test takes at most 7"):
        res.f_test(slopes)
    with pytest.warns(errors.FewClustersWarning, match="7 hypotheses"):
        res.f_test(slopes[1:])
