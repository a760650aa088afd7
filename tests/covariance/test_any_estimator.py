"""A covariance knows no model: a plain logit gets its errors as the linear model does."""

from dataclasses import dataclass

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit

from anchorstats.covariance import parse_covariance
from anchorstats.covariance.bootstrap import Bootstrap
from anchorstats.covariance.cluster import Cluster
from anchorstats.covariance.estimator import Estimator, Refits, Scores
from anchorstats.covariance.hac import HAC
from anchorstats.covariance.hc import HC0
from anchorstats.covariance.jackknife import Jackknife
from anchorstats.numerics.keys import RowKeys
from anchorstats.numerics.rows import Rows
from tests.helpers import assert_close, build, table

DATA = table(200)
X = np.column_stack([np.ones(200), DATA["x1"], DATA["x2"]])
Y = (DATA["y"] > DATA["y"].median()).to_numpy(float)
SITES = DATA["site"].to_numpy()
CLUSTERS = RowKeys(("site",), keys=(SITES,))


@dataclass
class Logit(Estimator):
    rows: Rows
    sources = property(lambda self: [self.rows])
    nobs = property(lambda self: len(self.rows))
    params = property(lambda self: self.refit(np.ones(self.nobs)))
    bread = property(lambda self: np.linalg.inv(self.hessian(self.params, 1 / self.nobs)))

    def hessian(self, params, counts):
        p = expit(self.rows.regressors @ params)
        return self.rows.regressors.T * (counts * p * (1 - p)) @ self.rows.regressors

    def scores(self, params, rows):
        return rows.regressors.T * (rows.outcome - expit(rows.regressors @ params))

    def scorer(self):
        return lambda rows: Scores(self.scores(self.params, rows))

    def refit(self, counts):
        params = np.zeros(self.rows.regressors.shape[1])
        for _ in range(12):
            gradient = self.scores(params, self.rows) @ counts
            params += np.linalg.solve(self.hessian(params, counts), gradient)
        return params


def coefficients(covariance):
    (error,) = covariance.estimate([Logit(covariance.row_keys.on(Rows(X, Y)))])
    return error.coefficients(use_t=False)


def statsmodels_fit(rows=slice(None), **options):
    return sm.GLM(Y[rows], X[rows], sm.families.Binomial()).fit(tol=1e-12, **options)


@pytest.mark.parametrize(
    ("covariance", "options"),
    [
        (HC0(), {}),
        (Cluster(row_keys=CLUSTERS), {"cov_kwds": {"groups": SITES}}),
        (HAC(5), {"cov_kwds": {"maxlags": 5}}),
    ],
)
def test_a_logit_gets_statsmodels_sandwiches(covariance, options):
    expected = statsmodels_fit(cov_type=covariance.name, **options)
    found = coefficients(covariance)
    assert_close(found.params, expected.params, 1e-8)
    assert_close(found.cov, expected.cov_params(), 1e-8)


def test_a_logits_jackknife_equals_plain_refits():
    left_out = np.array([statsmodels_fit(site != SITES).params for site in range(40)])
    found = coefficients(Jackknife(row_keys=CLUSTERS))
    assert_close(found.cov, 39 * np.cov(left_out.T, bias=True), 1e-7)
    assert found.df == 39


def test_a_logits_bootstrap_draws_are_refits_on_the_rows_drawn():
    bootstrap = Bootstrap(reps=5, seed=1, interval="bca")
    for draw, counts in zip(
        coefficients(bootstrap).draws, bootstrap.draw_counts(200), strict=False
    ):
        assert_close(draw, statsmodels_fit(np.repeat(np.arange(200), counts)).params, 1e-7)


@pytest.mark.parametrize("cov_type", ["HC1", "jackknife"])
def test_the_linear_model_goes_through_the_same_interface(cov_type):
    res = build("cross", DATA).fit(2, cov_type=cov_type)
    estimator = res._fit.solution.inference.estimator
    (error,) = parse_covariance(cov_type, None)[0].estimate([estimator])
    assert isinstance(estimator, Estimator)
    assert_close(error.coefficients(use_t=False).se(), res.bse)


def test_the_linear_models_quick_refits_equal_its_plain_ones():
    estimator = build("cross", DATA, weights="weight").fit(2)._fit.solution.inference.estimator
    quick, plain = estimator.refits([estimator], SITES), Refits([estimator], SITES)
    assert_close(quick.without(0, slice(3, 9)), plain.without(0, slice(3, 9)), 1e-8, 1e-10)
