"""Risks by `folds=`, against their definition in plain refits."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from anchorstats import AnchorRegression, Target, compare_risk, errors, plot_risk, summary_table
from anchorstats.data.terms import encoder
from tests.helpers import assert_close, assert_same_risk, build, table

IN_TIME = {"cov_type": "HAC", "cov_kwds": {"maxlags": 2}}
FITS = {
    "plain": lambda model, shift: model.fit(**shift, **IN_TIME),
    "lasso": lambda model, shift: model.fit_regularized(**shift, alpha=0.1, l1_ratio=1, **IN_TIME),
}


def in_parts(data, kind, fit, shift):
    """The value, its replicates, its folds' deviations and their product, for five stretches."""
    fold, (W, Z) = (
        np.arange(len(data)) * 5 // len(data),
        (data["w"], data["z" if kind == "cross" else "w"]),
    )

    def residuals(*left_out):
        return data["y"] - fit(build(kind, data[~np.isin(fold, left_out)]), shift).predict(data)

    def excess(one, two, rows, means=True):
        """Each of `one` and `two` holds the means of r, W r and Z r."""
        (r, w, z), (s, x, u) = (
            (m[0], m[1] - W[rows].mean() * m[0], m[2] - Z[rows].mean() * m[0]) for m in (one, two)
        )
        cov = np.cov(W[rows], Z[rows], ddof=0)
        if "lam" in shift:
            return shift["lam"] * (w * u + z * x) / 2 / cov[0, 1]
        g, h, gap = z / cov[0, 1], u / cov[0, 1], shift["target"].mean[0] - W[rows].mean()
        return g * h * (shift["target"].cov[0, 0] - cov[0, 0] + gap**2) + means * gap * (
            r * h + s * g
        )

    def means(r, j):
        return np.array([(r * column)[fold == j].mean() for column in (1, W, Z)])

    def value(dropped=(), refitted=()):
        risks = []
        for j, k in combinations(sorted({*range(5)} - {*dropped}), 2):
            r = residuals(j, k, *refitted)
            mse = (r[np.isin(fold, (j, k))] ** 2).mean()
            risks.append(mse + excess(means(r, j), means(r, k), ~np.isin(fold, dropped)))
        return np.mean(risks)

    jackknives = [[value([i]), value([i], [i])] for i in range(5)]
    b = np.array([means(residuals(), j) for j in range(5)])
    c = (b - b.mean(axis=0)) / 5 * np.sqrt(5 / 4)
    return value(), np.array(jackknives), c, lambda x, y: excess(x, y, fold >= 0, False)


def by_definition(data, kind, fit, shift):
    """The value and the standard error."""
    value, jackknives, c, product = in_parts(data, kind, fit, shift)
    quadratic = 2 * sum(product(x, y) ** 2 for x in c for y in c)
    return value, np.sqrt(4 * jackknives.var(axis=0).max() + quadratic)


def test_a_difference_allows_for_the_rows_that_the_refits_lack(data):
    (first, a, c, product), (second, b, d, _) = (
        in_parts(data, "proxy", fit, {"lam": 3}) for fit in FITS.values()
    )
    own, other, both = (
        sum(product(x, y) ** 2 for x in one for y in two) for one, two in [(c, c), (d, d), (c, d)]
    )
    variance = 4 * (a - b).var(axis=0).max() + 2 * (own + other - 2 * both)
    bias = np.diff((a - b).mean(axis=0))[0] * (5 / 3 - 1) / (5 / 2 - 5 / 3)
    fits = [fit(build("proxy", data), {"lam": 3}) for fit in FITS.values()]
    found = compare_risk(*fits, lam=3, folds=5)
    assert_close([found.value, found.se], [first - second, np.sqrt(variance + bias**2)], 1e-6)


@pytest.mark.parametrize("kind", ["proxy", "cross"])
@pytest.mark.parametrize("name", FITS)
@pytest.mark.study
def test_each_pair_of_folds_is_a_plain_refit(data, kind, name, shift):
    risk = FITS[name](build(kind, data), shift).worst_case_risk(folds=5)
    value, se = by_definition(data, kind, FITS[name], shift)
    assert_close([risk.value, risk.se], [value, se], 1e-8)
    limits = value * np.exp(stats.t.ppf([0.025, 0.975], 4) * se / value)
    # Those are the limits before the floor, which test_floor.py checks.
    assert_close(replace(risk, nested=None).conf_int(), limits, 1e-8)


@pytest.mark.filterwarnings("ignore::anchorstats.errors.AnchorStatsWarning")
@pytest.mark.parametrize("asked", [{"lam": 2}, {"lam": 2, "debias": True}, {"target": None}])
def test_a_factor_as_codes_gives_the_risk_of_its_dummies(asked, monkeypatch):
    data = table(1500).assign(unit=lambda d: d.index % 52)
    asked = {"target": data.query("a > 0")} if "target" in asked else asked

    def risk():
        model = AnchorRegression.from_formula("y ~ x1 | a + C(unit)", data, weights="weight")
        return model.fit(**asked).worst_case_risk(folds=4)

    as_codes = risk()
    monkeypatch.setattr(encoder, "MOST_DUMMIES", 1000)
    assert_same_risk(as_codes, risk(), 1e-7)


def test_folds_keep_clusters_whole(data):
    """Copies of a row in its own cluster would leak into other folds, and change the risk."""
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "site"}}
    once, twice = (
        build("anchor", rows).fit(2, **options) for rows in (data, pd.concat([data] * 2))
    )
    assert_same_risk(twice.worst_case_risk(folds=10), once.worst_case_risk(folds=10))


def test_fixed_effects_change_no_cross_fitted_risk(data):
    moved = data.assign(y=data["y"] + data["site"] ** 2, a=data["a"] - data["site"])
    risks = [
        build("anchor", d, absorb="site").fit(2).worst_case_risk(folds=5) for d in (data, moved)
    ]
    assert_same_risk(*risks, 1e-7)


def test_every_call_that_takes_other_rows_takes_folds(data):
    ols, res = build("anchor", data).fit(0), build("anchor", data).fit(3)
    risk, difference = res.worst_case_risk(folds=6), compare_risk(res, ols, folds=6)
    assert_same_risk(difference.first, risk)
    assert difference.value < 0 < difference.se < risk.se + difference.second.se
    assert compare_risk(res, res, folds=6).se == 0
    assert_close(res.risk_curve([0, 3], folds=6)["value"], [res.mse(folds=6).value, risk.value])
    assert_close(
        summary_table([ols, res], folds=6).to_frame()["AR"]["Worst-case MSE", "value"], risk.value
    )
    assert_close(plot_risk(res, [0, 3], folds=6).axes[0].lines[0].get_ydata()[1], risk.value)
    same = Target(data["a"].mean(), data["a"].var(ddof=0))
    assert_close(res.risk_under(same, folds=6).value, res.mse(folds=6).value)
    assert res.worst_case_risk(folds=6, rng=1).value != risk.value


def test_a_sampled_target_adds_its_own_error(data):
    res, sample = build("anchor", data).fit(0), table(100, seed=1).eval("a = 2 * a")
    known = res.risk_under(Target(sample["a"].mean(), sample["a"].var(ddof=0)), folds=5)
    sampled, slope = res.risk_under(sample, folds=5), np.polyfit(data["a"], res.resid, 1)[0]
    assert_close(sampled.value, known.value)
    assert_close(
        sampled.se**2 - known.se**2, np.var((slope * (sample["a"] - data["a"].mean())) ** 2) / 100
    )


def test_a_value_that_is_not_positive_gives_way_to_the_out_of_fold_mse():
    res = AnchorRegression.from_formula("y ~ x1 | weight", table(seed=1)).fit(0)
    with pytest.warns(errors.SmallSampleWarning, match="out-of-fold MSE"):
        risk = res.worst_case_risk(1e7, folds=10)
    mse = res.mse(folds=10)
    assert risk.doubtful
    assert_close(risk.value, mse.value)
    low, high = risk.conf_int()
    assert mse.conf_int()[0] <= low < mse.value and high == np.inf


@pytest.mark.filterwarnings("ignore::anchorstats.errors.AnchorStatsWarning")
@pytest.mark.parametrize(
    ("anchor", "groups", "asked", "message"),
    [
        ("a", None, {"folds": 3}, "at least 4"),
        ("a", "g", {"folds": 4}, "which is 3"),
        ("a", None, {"folds": 5, "on": table(seed=1)}, "not both"),
        ("a", None, {"rng": 1}, "there are none"),
        ("a", ["site", "day"], {"folds": 5}, "two ways"),
        ("C(site)", "site", {"folds": 5}, "`backtest`"),
    ],
)
def test_folds_that_cannot_work_are_refused(data, anchor, groups, asked, message):
    options = {"cov_type": "cluster", "cov_kwds": {"groups": groups}} if groups else {}
    res = AnchorRegression.from_formula(f"y ~ x1 | {anchor}", data).fit(1, **options)
    with pytest.raises(errors.OptionError, match=message):
        res.worst_case_risk(**asked)
