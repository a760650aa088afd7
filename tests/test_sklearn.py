"""The scikit-learn estimator."""

import numpy as np
import pytest
import sklearn
from sklearn.model_selection import GridSearchCV, LeaveOneGroupOut
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from anchorstats import errors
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
