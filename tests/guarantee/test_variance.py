"""The test of equal noise, and the note and the warning that rest on it."""

from dataclasses import astuple

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

from anchorstats import AnchorRegression, AnchorResults, ProxyAnchorRegression, Target, errors
from anchorstats.data.terms import encoder
from anchorstats.guarantee import noise
from tests.helpers import ALL_MODELS, RAND_FORMULA, assert_close, build, table

fit_formula = AnchorRegression.from_formula
NOTE = "the rows contradict that"
quiet = pytest.mark.filterwarnings("ignore::anchorstats.errors.AnchorStatsWarning")


def growing(n=2000, rate=0.5, seed=0):
    """The noise's standard deviation is exp(rate * a)."""
    data = table(n, seed)
    noise = np.random.default_rng(seed + 1).standard_normal(n)
    return data.assign(y=data["x1"] + noise * np.exp(rate * data["a"]))


def text(thing):
    return " ".join(str(thing).split())


def fit_of_squares(res, columns, weights):
    """Give the fit of e² from some columns, without their squares and with, as functions."""
    mean = np.average(columns, 0, weights)
    root = np.sqrt(weights)

    def least_squares(features, y):
        X = np.column_stack([np.ones(len(y)), features])
        coefficients = np.linalg.lstsq(X * root[:, None], y * root, rcond=None)[0]
        return coefficients[0], coefficients[1:]

    intercept, slopes = least_squares(columns - mean, res.resid.to_numpy())
    squares = (res.resid.to_numpy() - intercept - (columns - mean) @ slopes) ** 2
    fits = []
    for features in (lambda x: x - mean, lambda x: np.hstack([x - mean, (x - mean) ** 2])):
        slopes = least_squares(features(columns), squares)[1]
        fits.append(lambda x, f=features, b=slopes: f(x) @ b)
    return fits


def test_the_change_on_rand_is_the_reference_value(rand):
    model = ProxyAnchorRegression.from_formula(RAND_FORMULA.removesuffix(" | physlm"), rand)
    res = model.fit(5, cov_type="HC0")
    test = res.variance_test()
    assert (round(test.change, 6), test.df) == (0.145760, 2) and test.pvalue < 1e-6
    assert "adds roughly 0.146" in text(res.summary())


@quiet
def test_the_change_is_the_largest_rise_that_an_optimiser_finds():
    data = growing().eval("b = b + a")
    res = fit_formula("y ~ x1 | a + b", data, weights="weight").fit(4)
    columns, weights = data[["a", "b"]].to_numpy(), data["weight"].to_numpy()
    root = 2 * np.linalg.cholesky(np.cov(columns.T, aweights=weights, bias=True))

    def fall(angle, fit):
        move = root @ [np.cos(angle[0]), np.sin(angle[0])]
        return -np.average(fit(columns + move) - fit(columns), weights=weights)

    fits = fit_of_squares(res, columns, weights)
    rises = [-optimize.brute(fall, [(0, 7)], (fit,), full_output=True)[1] for fit in fits]
    assert_close(res.variance_test().change, max(rises), 1e-6)


@quiet
def test_the_change_at_a_target_is_the_rise_of_the_fit_there():
    data, sample = growing(), table(500, seed=5).eval("a = 1 + 1.5 * a")
    model = fit_formula("y ~ x1 | a", data)
    res, columns = model.fit(target=sample), data[["a"]].to_numpy()
    fits = fit_of_squares(res, columns, np.ones(len(data)))
    rise = max(fit(sample[["a"]].to_numpy()).mean() - fit(columns).mean() for fit in fits)
    assert_close(res.variance_test().change, rise)
    known = model.fit(target=Target(sample["a"].mean(), sample["a"].var(ddof=0)))
    assert_close(known.variance_test().change, rise)


@pytest.mark.parametrize(
    ("slopes", "curvatures", "rise"),
    [
        ([0, 0], [1, -1], 4),
        ([1, 0], [-1, -1], 0.25),
        ([1, 0], [-1, 2], 8 + 1 / 12),
        ([3, 4], [0, 0], 10),
    ],
)
def test_the_largest_rise_may_lie_inside_the_ball_or_across_the_slope(slopes, curvatures, rise):
    assert_close(noise.largest_rise(np.array(slopes, float), np.diag(curvatures), 4), rise)


@pytest.mark.parametrize("kind", ALL_MODELS)
@pytest.mark.parametrize("penalty", [{}, {"alpha": 0.01}])
def test_noise_that_grows_much_gives_a_warning_and_a_note_that_is_saved(kind, penalty):
    model = build(kind, growing(), "x1")
    with pytest.warns(errors.UnequalVarianceWarning, match="is too low") as caught:
        res = (model.fit_regularized if penalty else model.fit)(4, **penalty)
    assert caught[0].filename == __file__
    loaded = AnchorResults.from_dict(res.to_dict())
    assert_close(astuple(loaded.variance_test()), astuple(res.variance_test()))
    loaded.remove_data()
    assert NOTE in text(loaded.summary())


def test_noise_that_grows_a_little_is_noted_where_it_matters():
    res = fit_formula("y ~ x1 | a", growing(20_000, rate=0.06)).fit(4)
    assert NOTE in res.worst_case_risk().note and NOTE in text(res.worst_shift())
    assert NOTE in res.worst_case_risk(on=growing(20_000, rate=0.06, seed=7)).note
    assert NOTE in res.worst_case_risk(folds=5).note
    assert NOTE in res.risk_under(Target(2)).note
    assert NOTE not in res.worst_case_risk(0.1).note + res.risk_under(Target(-2)).note
    assert not res.mse().note


def test_equal_noise_gets_no_note_but_the_assumption_is_stated():
    res = fit_formula("y ~ x1 | a", growing(rate=0)).fit(4)
    assert res.variance_test().pvalue > 0.01 and NOTE not in text(res.summary())
    assert "noise is equally large" in text(res.summary())
    assert "assumes equal noise" in text(res.worst_shift())


def test_a_path_warns_of_its_largest_lambda():
    with pytest.warns(errors.UnequalVarianceWarning):
        fit_formula("y ~ x1 | a", growing()).path([0, 4])


@quiet
@pytest.mark.parametrize("anchors", ["C(site)", "C(site) + a"])
@pytest.mark.parametrize("cov_type", ["HC1", "cluster", "EWC"])
def test_codes_and_dummies_give_the_same_statistic(anchors, cov_type, monkeypatch):
    options = {"cov_type": cov_type, "cov_kwds": {"groups": "day"} if cov_type == "cluster" else {}}
    found = []
    for most in (50, 2):
        monkeypatch.setattr(encoder, "MOST_DUMMIES", most)
        model = fit_formula(f"y ~ x1 | {anchors}", growing(rate=0.1), weights="weight")
        test = model.fit(2, **options).variance_test()
        found.append([test.statistic, test.df, test.change])
    # With codes the numeric columns are measured within levels, which differs by chance alone.
    assert_close(*found, 1e-8 if anchors == "C(site)" else 0.02)


@quiet
def test_sites_that_are_also_the_clusters_are_still_compared():
    data = growing(rate=0).assign(y=lambda d: d["x1"] + (d["y"] - d["x1"]) * (1 + (d["site"] < 5)))
    model = fit_formula("y ~ x1 | C(site)", data)
    test = model.fit(2, cov_type="cluster", cov_kwds={"groups": "site"}).variance_test()
    assert test == model.fit(2).variance_test() and test.pvalue < 1e-6


@quiet
def test_small_absorbed_levels_do_not_pass_for_unequal_noise():
    data = growing(12_000, rate=0)
    firms = np.repeat(np.arange(2000), np.tile([2, 10], 1000))
    assert fit_formula("y ~ x1 | a", data, absorb=firms).fit(4).variance_test().pvalue > 0.01


@quiet
def test_a_column_of_zeros_and_ones_gets_no_square():
    data = growing().assign(treated=lambda d: 1.0 * (d["a"] > 1))
    assert fit_formula("y ~ x1 | treated + b", data).fit(2).variance_test().df == 3


@quiet
def test_the_test_holds_its_size_with_many_levels_and_heavy_tails():
    rng, rejected = np.random.default_rng(0), 0
    sites = pd.Series(np.arange(1000) % 60, dtype="category")
    for _ in range(200):
        y = rng.standard_t(5, 1000) + sites.cat.codes % 3
        rejected += AnchorRegression(y, np.ones(1000), sites).fit(0).variance_test().pvalue < 0.05
    assert 3 <= rejected <= 17


@quiet
def test_the_rough_screen_for_many_rows_is_near_the_exact_change(monkeypatch):
    monkeypatch.setattr(noise, "ROUGH_ROWS", 4000)
    res = fit_formula("y ~ x1 | a + b", growing(20_000), weights="weight").fit(4)
    regression, ball = res._fit.residuals.noise, res._fit.solution.objective.shift
    assert regression.rough.step == 5
    assert_close(regression.rough.change(ball), regression.change(ball), 0.1)


def test_rows_without_noise_or_no_rows_cannot_be_tested(data):
    res = build("anchor", data).fit(2)
    with pytest.raises(errors.DataError, match="no noise"):
        build("anchor", data.eval("y = x1 + 2 * x2")).fit(2).variance_test()
    res.remove_data()
    with pytest.raises(errors.DataError, match="training rows"):
        res.variance_test()
