"""The scikit-learn estimators for binary, count and cost outcomes."""

import pickle

import numpy as np
import pytest
import sklearn
from sklearn.base import clone
from sklearn.linear_model import GammaRegressor, LogisticRegression, PoissonRegressor
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from anchorstats import errors
from anchorstats.sklearn import AnchorClassifier, AnchorRegressor
from tests.glm.helpers import OUTCOMES, glm, outcomes
from tests.helpers import ROOT, assert_close
from tests.storage.test_pickling import modules_named

DATA = outcomes()
X = DATA[["x1", "x2"]]


def params(estimator):
    return np.append(estimator.intercept_, estimator.coef_)


@pytest.mark.filterwarnings("ignore::anchorstats.errors.NoAnchorsWarning")
@pytest.mark.parametrize(
    "estimator",
    [
        AnchorClassifier(),
        AnchorClassifier(0, 0.01, 0.5, family="probit"),
        AnchorRegressor(family="poisson"),
        AnchorRegressor(alpha=0.01, family="gamma"),
    ],
    ids=str,
)
def test_they_pass_scikit_learns_checks(estimator):
    results = check_estimator(estimator, on_skip=None, on_fail=None)
    assert len(results) > 40
    assert [(r["check_name"], r["exception"]) for r in results if r["status"] == "failed"] == []


@pytest.mark.parametrize("family", OUTCOMES)
def test_the_regressor_gives_the_models_fit_and_predicts_the_mean(family):
    expected = glm(family, DATA, weights="weight").fit(3)
    found = AnchorRegressor(3, family=family)
    found.fit(X, DATA[OUTCOMES[family]], DATA["weight"], anchors=DATA["a"])
    assert_close(params(found), expected.params, 1e-6)
    assert_close(found.predict(X), expected.predict(DATA), 1e-6)


@pytest.mark.parametrize("family", ["binomial", "probit"])
@pytest.mark.parametrize("method", ["pooled", "cross"])
def test_the_classifier_gives_the_models_fit_for_the_second_label(family, method):
    expected = glm(family, DATA, method).fit_regularized(3, alpha=0.01)
    labels = np.where(DATA["event"] == 1, "yes", "no")
    found = AnchorClassifier(3, 0.01, family=family, method=method)
    found.fit(X, labels, anchors=[DATA["w"], DATA["z"]])
    chance = expected.predict(DATA)
    assert_close(params(found), expected.params, 1e-6)
    assert_close(found.predict_proba(X), np.column_stack([1 - chance, chance]), 1e-6)
    assert found.predict(X).tolist() == np.where(chance > 0.5, "yes", "no").tolist()


@pytest.mark.filterwarnings("ignore:'C' was deprecated:FutureWarning")
@pytest.mark.parametrize(
    ("own", "peer", "outcome"),
    [
        (AnchorClassifier(), LogisticRegression(C=1 / (0.1 * len(DATA))), "event"),
        (AnchorRegressor(family="poisson"), PoissonRegressor(alpha=0.1), "count"),
        (AnchorRegressor(family="gamma"), GammaRegressor(alpha=0.1), "cost"),
    ],
)
def test_at_a_lambda_of_zero_a_ridge_is_scikit_learns(own, peer, outcome):
    own.set_params(lam=0, alpha=0.1, standardize=False).fit(X, DATA[outcome])
    peer.set_params(solver="newton-cholesky", tol=1e-10).fit(X, DATA[outcome])
    assert_close(params(own), params(peer), 1e-6)


def test_a_ridge_takes_more_regressors_than_rows():
    wide, counts = np.random.default_rng(0).normal(size=(20, 40)), DATA["count"][:20]
    own = AnchorRegressor(0, 0.1, family="poisson", standardize=False).fit(wide, counts)
    peer = PoissonRegressor(alpha=0.1, solver="newton-cholesky", tol=1e-10).fit(wide, counts)
    assert_close(params(own), params(peer), 1e-6, 1e-8)


def test_separated_classes_fit_by_default_and_are_refused_without_a_penalty():
    labels = DATA["x1"] > DATA["x1"].median()
    assert AnchorClassifier().fit(X, labels, anchors=DATA["a"]).score(X, labels) > 0.98
    with pytest.raises(errors.SeparationError):
        AnchorClassifier(alpha=0).fit(X, labels, anchors=DATA["a"])


def test_routing_takes_the_anchors_through_a_pipeline_to_each_fold():
    with sklearn.config_context(enable_metadata_routing=True):
        found = cross_val_predict(
            make_pipeline(StandardScaler(), AnchorClassifier(3, alpha=0)),
            X,
            DATA["event"],
            cv=LeaveOneGroupOut(),
            params={"anchors": DATA["a"], "groups": DATA["g"]},
            method="predict_proba",
        )
    is_held = DATA["g"] == "west"
    expected = glm("binomial", DATA[~is_held]).fit(3).predict(DATA[is_held])
    assert_close(found[is_held, 1], expected, 1e-6)


def test_many_classes_are_refused_with_a_way_round_that_works():
    table = DATA[["x1", "x2", "a"]]
    classifier = AnchorClassifier(anchor_columns=["a"])
    with pytest.raises(errors.DataError, match="OneVsRestClassifier"):
        classifier.fit(table, DATA["g"])
    wrapped = OneVsRestClassifier(classifier).fit(table, DATA["g"])
    first = clone(classifier).fit(table, DATA["g"] == wrapped.classes_[0])
    assert_close(wrapped.decision_function(table)[:, 0], first.decision_function(table))


def test_a_class_that_has_no_weight_does_not_count():
    with pytest.raises(errors.DataError, match="one class"):
        AnchorClassifier(0).fit(X, DATA["event"], DATA["event"])


@pytest.mark.parametrize(
    "estimator", [AnchorClassifier(family="poisson"), AnchorRegressor(family="t")]
)
def test_a_family_that_does_not_suit_is_refused(estimator):
    with pytest.raises(errors.OptionError, match="family"):
        estimator.fit(X, DATA["event"], anchors=DATA["a"])


def test_a_new_family_changes_no_prediction_until_the_next_fit():
    fitted = AnchorRegressor(0, family="poisson").fit(X, DATA["count"])
    before = fitted.predict(X)
    assert_close(fitted.set_params(family="gaussian").predict(X), before)


@pytest.mark.parametrize("estimator", [AnchorClassifier(), AnchorRegressor(family="poisson")])
def test_a_pickle_names_only_the_public_module(estimator):
    estimator.fit(X, DATA["event"], anchors=DATA["a"])
    assert modules_named(estimator) == {"anchorstats.sklearn"}


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_a_regressor_pickled_before_there_were_families_can_be_cloned_as_gaussian():
    old = pickle.loads((ROOT / "tests/data/pickles_6b06f90/estimator-plain.pickle").read_bytes())
    assert clone(old).get_params() == AnchorRegressor(2).get_params()
