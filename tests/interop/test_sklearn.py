"""The scikit-learn estimator."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import ElasticNet, Lasso
from sklearn.model_selection import GridSearchCV, LeaveOneGroupOut
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from anchorstats import AnchorRegression, errors
from anchorstats.sklearn import AnchorRegressor
from tests.helpers import assert_close, build

X = ["x1", "x2"]


def params(estimator):
    return [estimator.intercept_, *estimator.coef_]


@pytest.mark.filterwarnings("ignore::anchorstats.errors.NoAnchorsWarning")
@pytest.mark.parametrize("estimator", [AnchorRegressor(), AnchorRegressor(0, 0.01, 0.5)])
def test_it_passes_scikit_learns_checks(estimator):
    results = check_estimator(estimator, on_skip=None, on_fail=None)
    assert len(results) > 40
    assert [(r["check_name"], r["exception"]) for r in results if r["status"] == "failed"] == []


def test_anchors_come_as_an_argument_or_as_columns_that_prediction_does_not_need(data):
    expected = build("anchor", data, weights="weight").fit_regularized(3, alpha=0.2, l1_ratio=0.5)
    given = AnchorRegressor(3, 0.2, 0.5).fit(data[X], data["y"], data["weight"], anchors=data["a"])
    named = AnchorRegressor(3, 0.2, 0.5, anchor_columns=["a"])
    named.fit(data[["a", *X]], data["y"], data["weight"])
    assert_close([params(given), params(named)], [expected.params] * 2)
    for rows in (data[X], data[["a", *X]]):
        assert_close(named.predict(rows), expected.predict(data))


@pytest.mark.parametrize("method", ["pooled", "cross"])
def test_several_sets_of_proxies_give_the_models_fits(data, method):
    listed = AnchorRegressor(3, method=method).fit(
        data[X], data["y"], anchors=[data["w"], data["z"]]
    )
    split = AnchorRegressor(3, method=method, proxy_sets=[["w"], ["z"]])
    split.fit(data[X], data["y"], anchors=data)
    assert_close([params(listed), params(split)], [build(method, data).fit(3).params] * 2)


def test_several_outcomes_are_fitted_one_by_one(data):
    both = AnchorRegressor(2).fit(data[X], data[["y", "b"]], anchors=data["g"])
    single = [AnchorRegressor(2).fit(data[X], data[y], anchors=data["g"]) for y in "yb"]
    assert_close(both.predict(data[X]), np.transpose([one.predict(data[X]) for one in single]))


@pytest.mark.filterwarnings("ignore::anchorstats.errors.GridWarning")
def test_routing_takes_the_anchors_through_a_pipeline_and_a_search(data):
    grid = {"anchorregressor__lam": [0, 4]}
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(StandardScaler(), AnchorRegressor())
        search = GridSearchCV(
            pipeline, grid, cv=LeaveOneGroupOut(), scoring="neg_mean_squared_error"
        )
        search.fit(data[X], data["y"], anchors=data["a"], groups=data["g"])
    own = build("anchor", data).cross_validate("g", [0, 4])
    assert_close(-search.cv_results_["mean_test_score"], own.scores["score"])


def test_a_lambda_without_anchors_warns(data):
    with pytest.warns(errors.NoAnchorsWarning):
        found = AnchorRegressor(2).fit(data[X], data["y"])
    assert_close(params(found), build("anchor", data).fit(0).params)


def test_a_column_that_is_constant_in_training_gets_no_coefficient(data):
    plain = AnchorRegressor(0, 0.1).fit(data[X], data["y"])
    found = AnchorRegressor(0, 0.1).fit(data[X].assign(c=1.0), data["y"])
    assert_close(params(found), [*params(plain), 0])


@pytest.mark.parametrize(
    ("labels", "named"),
    [
        (["x1", "a", "x2"], ("a",)),
        (["x1", "a", "x2"], "a"),
        (["x1", "a", "x2"], pd.Index(["a"])),
        ([0, 2, 1], ["2"]),
        ([0, 2, 1], 2),
        (["0", "2", "1"], [2]),
    ],
)
def test_anchor_columns_leave_the_regressors_however_they_are_named(data, labels, named):
    table = data[["x1", "a", "x2"]].set_axis(labels, axis=1)
    found = AnchorRegressor(3, anchor_columns=named).fit(table, data["y"])
    expected = build("anchor", data).fit(3)
    assert_close(params(found), expected.params)
    assert_close(found.predict(table), expected.fittedvalues)


def test_proxy_sets_name_the_columns_of_a_polars_table(data):
    table = pl.DataFrame({name: data[name].to_numpy() for name in ["z", "w", *X]})
    given = AnchorRegressor(3, proxy_sets=[["w"], ["z"]]).fit(table[X], data["y"], anchors=table)
    named = AnchorRegressor(3, anchor_columns=["z", "w"], proxy_sets=[["w"], ["z"]])
    named.fit(table, data["y"])
    assert_close([params(given), params(named)], [build("pooled", data).fit(3).params] * 2)


@pytest.mark.parametrize("origin", [0, 100])
def test_dummies_that_add_up_to_a_constant_centre_the_anchors(data, origin):
    exog, anchor = pd.get_dummies(data[["x1", "g"]], dtype=float), data["a"] + origin
    model = AnchorRegression(data["y"], exog, data["a"])
    found = AnchorRegressor(3, fit_intercept=False).fit(exog, data["y"], anchors=anchor)
    assert_close([found.coef_, model.fit_regularized(3, alpha=0).params], [model.fit(3).params] * 2)

    centred = (data["a"] - data["a"].mean()).to_numpy()
    transform = np.eye(300) + np.outer(centred, centred) / (centred @ centred)
    peer = ElasticNet(0.1, fit_intercept=False, tol=1e-13, max_iter=20_000)
    peer.fit(transform @ exog.to_numpy(), transform @ data["y"].to_numpy())
    found = AnchorRegressor(3, 0.1, 0.5, standardize=False, fit_intercept=False)
    assert_close(found.fit(exog, data["y"], anchors=anchor).coef_, peer.coef_, 1e-7)


def test_whole_numbers_that_look_like_sites_warn_and_a_factor_does_not(data):
    sites = np.arange(300) % 6
    with pytest.warns(errors.FormulaWarning, match="looks like an identifier"):
        AnchorRegressor().fit(data[X], data["y"], anchors=sites)
    with pytest.warns(errors.FormulaWarning, match="'site_id' looks like an identifier"):
        AnchorRegression(data["y"], data[X], pd.Series(sites % 3, name="site_id")).fit()
    AnchorRegressor().fit(data[X], data["y"], anchors=pd.Categorical(sites))


def test_selection_keeps_every_slope_that_a_lasso_keeps(data):
    table = data[["x1", "x2", "b", "v", "weight"]]
    own, peer = (
        SelectFromModel(lasso).fit(table, data["y"])
        for lasso in (AnchorRegressor(0, 0.05, 1, standardize=False), Lasso(0.05))
    )
    assert own.get_support().tolist() == peer.get_support().tolist()
    assert own.get_support().tolist() == (own.estimator_.coef_ != 0).tolist()
