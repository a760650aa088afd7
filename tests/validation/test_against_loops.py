"""`validate` gives what a plain loop of public calls gives."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import brier_score_loss, roc_auc_score
from sklearn.neighbors import KNeighborsRegressor

from anchorstats import AnchorRegression, Target
from anchorstats.errors import DroppedLevelWarning
from anchorstats.validation import sites
from tests.helpers import ALL_MODELS, assert_close
from tests.validation.helpers import FAMILIES, builder, by_loop, fitted, loss, study

FITS = {
    "plain": {"lam": 0},
    "robust": {"lam": 2},
    "targeted": {"target": "held-out"},
    "ridge": {"lam": 1, "alpha": 0.3},
    "targeted lasso": {"target": "held-out", "alpha": 0.1, "l1_ratio": 1},
}
LAMBDAS = {name: FITS[name] for name in ("plain", "robust", "ridge")}


def assert_as_loop(build, data, candidates, sites=("s01",), **scoring):
    table = build(data).validate("site", candidates).table.loc[list(sites)]
    for name, options in candidates.items():
        assert_close(table[name], by_loop(build, data, options, sites, **scoring), 1e-6)


def test_each_loss_stands_in_the_row_of_its_group_however_the_rows_are_ordered():
    data = study(3).sample(frac=0.8, random_state=0)
    assert_as_loop(builder(), data, {"targeted": FITS["targeted"]}, sites=["s00", "s01", "s02"])


@pytest.mark.parametrize("kind", ALL_MODELS)
def test_every_model_and_fit_with_weights(kind):
    assert_as_loop(builder(kind, weights="weight"), study(3), FITS, weights="weight")


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_with_an_offset(family):
    data = study(3).assign(known=lambda data: data["weight"] / 4)
    candidates = {name: FITS[name] for name in ("targeted", "ridge")}
    assert_as_loop(builder(family=family, offset="known"), data, candidates, family=family)


def test_the_other_options_of_a_fit():
    candidates = {
        "debiased": {"lam": 3, "debias": True},
        "noisy": {"lam": 3, "reliability": 0.6},
        "known shift": {"target": Target(1.0, 2.0)},
        "default": {},
    }
    assert_as_loop(builder(offset="weight"), study(3), candidates)


def test_sites_that_are_the_anchor():
    assert_as_loop(builder("anchor", anchors="site + a"), study(3), LAMBDAS)


def test_sites_that_are_a_large_factor_from_moments_and_from_rows(monkeypatch):
    data = study(52, size=8)
    build = builder("anchor", anchors="site")
    test = data[data["site"] == "s07"]
    expected = loss(test, fitted(build, data.drop(test.index), test, {"lam": 2}).predict(test))
    from_moments = build(data).validate("site", {"robust": {"lam": 2}}).table["robust"]
    monkeypatch.setattr(sites, "MOST_LEVEL_SUMS", 0)
    from_rows = build(data).validate("site", {"robust": {"lam": 2}}).table["robust"]
    assert_close(from_moments["s07"], expected)
    assert_close(from_moments, from_rows)


def test_terms_that_learn_do_so_without_the_group():
    build = builder(regressors="cr(x1, df=3, constraints='center') + I(center(x2) ** 2) + kind")
    data = study(3)
    data.loc[5, "x1"] = np.nan
    candidates = {name: FITS[name] for name in ("targeted", "ridge")}
    table = pickle.loads(pickle.dumps(build(data))).validate("site", candidates).table
    for name in table:
        assert_close(table.loc["s01", name], by_loop(build, data.dropna(), FITS[name]), 1e-6)


@pytest.mark.parametrize("absorb", ["firm", ["firm", "kind"]])
def test_absorbed_effects_come_from_the_other_groups(absorb):
    assert_as_loop(builder(absorb=absorb), study(3), LAMBDAS)


def test_rows_whose_absorbed_level_the_fit_would_lose_are_not_scored():
    data = study(3)
    data.loc[[0, 70], "firm"] = 99
    build = builder(absorb="firm")
    found = build(data).validate("site", LAMBDAS)
    with pytest.warns(DroppedLevelWarning):
        assert_close(found.table.loc["s01", "ridge"], by_loop(build, data, LAMBDAS["ridge"]), 1e-6)
    assert found.rows.tolist() == [59, 59, 60]
    assert "level of 'firm': 2 rows" in found.verdict


@pytest.mark.parametrize(("kind", "columns"), [("proxy", "w"), ("cross", "w + z")])
def test_proxies_as_regressors_is_least_squares_with_them(kind, columns):
    data = study(3)
    table = builder(kind)(data).validate("site", {"all": {"proxies_as_regressors": True}}).table
    for site, test in data.groupby("site"):
        ols = smf.ols(f"y ~ x1 + x2 + {columns}", data.drop(test.index)).fit()
        assert_close(table.loc[site, "all"], loss(test, ols.predict(test)))


def test_an_anchor_that_is_a_regressor_already_is_not_added_twice():
    model = builder("anchor", regressors="x1 + a", anchors="a + x2")(study(3))
    wider = builder("anchor", regressors="x1 + a + x2", anchors="w")(study(3))
    found = model.validate("site", {"fit": {"proxies_as_regressors": True}})
    assert_close(found.table, wider.validate("site", {"fit": {"lam": 0}}).table)


def test_the_lambdas_have_the_errors_that_cross_validate_and_backtest_find():
    model = builder()(study())
    table = model.validate("site", {"0": {"lam": 0}, "2": {"lam": 2}}).table
    assert_close(table["0"], model.cross_validate("site", [0]).group_mse[0.0])
    assert_close(table["2"], model.fit(2).backtest("site").table["seen_mse"])


def test_estimators_and_functions():
    data = study(3)
    given = Ridge(5.0)
    candidates = {
        "ridge": given,
        "neighbours": KNeighborsRegressor(),
        "own": lambda train: smf.ols("y ~ x1 * z", train).fit(),
    }
    found = builder(weights="weight")(data).validate("site", candidates)
    for site, test in data.groupby("site"):
        train = data.drop(test.index)
        X, new = train[["x1", "x2"]], test[["x1", "x2"]]
        predictions = [
            Ridge(5.0).fit(X, train["y"], train["weight"]).predict(new),
            KNeighborsRegressor().fit(X, train["y"]).predict(new),
            candidates["own"](train).predict(test),
        ]
        assert_close(found.table.loc[site], [loss(test, p, weights="weight") for p in predictions])
    assert not hasattr(given, "coef_")
    assert "'neighbours' was fitted without the weights" in found.verdict


def test_a_model_of_arrays_gives_a_function_its_columns():
    data = study(3)
    model = AnchorRegression(data["y"], sm.add_constant(data[["x1", "x2"]]), data["a"])
    candidates = {"ours": {"lam": 0}, "theirs": lambda train: smf.ols("y ~ x1 + x2", train).fit()}
    found = model.validate(data["site"], candidates)
    assert_close(found.table["ours"], found.table["theirs"])
    assert found.best == "ours"
    assert found.scores["wins"].tolist() == [0, 0]


def test_a_binary_outcome_has_the_scores_of_scikit_learn_and_statsmodels():
    data = study(3, size=100).assign(x1=lambda data: data["x1"].round())
    found = builder(regressors="x1", family="binomial", weights="weight")(data).validate(
        "site", {"classifier": LogisticRegression()}
    )
    expected = []
    for _, test in data.groupby("site"):
        train = data.drop(test.index)
        peer = LogisticRegression().fit(train[["x1"]], train["sick"], train["weight"])
        chance = peer.predict_proba(test[["x1"]])[:, 1]
        log_odds = np.log(chance / (1 - chance))
        y, weights = test["sick"], test["weight"]
        logit = {"family": sm.families.Binomial(), "var_weights": weights}
        expected.append(
            [
                loss(test, chance, "binomial", "weight"),
                roc_auc_score(y, chance, sample_weight=weights),
                brier_score_loss(y, chance, sample_weight=weights),
                sm.GLM(y, np.ones(len(y)), offset=log_odds, **logit).fit().params.iloc[0],
                sm.GLM(y, sm.add_constant(log_odds), **logit).fit().params.iloc[1],
            ]
        )
    assert_close(np.hstack([found.table, found.binary]), expected, 1e-6)
    assert_close(
        found.scores[found.binary.columns], pd.DataFrame(expected).mean()[1:].to_frame().T, 1e-6
    )
