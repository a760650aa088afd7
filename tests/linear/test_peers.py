"""Where another package computes the same thing, the numbers agree."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from ivmodels.models.anchor_regression import AnchorRegression as Peer
from linearmodels.iv import IV2SLS, IVLIML

from anchorstats import AnchorRegression, CrossProxyAnchorRegression, errors
from tests.helpers import assert_close, build


def covariances(data):
    both = data[["site", "day"]].to_numpy()
    return {
        "HC0": ("HC0", None, "HC0", None),
        "HC1": ("HC1", None, "HC1", None),
        "cluster": ("cluster", {"groups": "site"}, "cluster", {"groups": data["site"]}),
        "two-way": ("cluster", {"groups": ["site", "day"]}, "cluster", {"groups": both}),
        "HAC": ("HAC", {"maxlags": 4}, "HAC", {"maxlags": 4, "use_correction": False}),
        "HAC by period": (
            *("HAC", {"maxlags": 3, "time": "day"}),
            *(
                "hac-groupsum",
                {"maxlags": 3, "time": data["day"].to_numpy(), "use_correction": False},
            ),
        ),
    }


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("name", ["HC0", "HC1", "cluster", "two-way", "HAC", "HAC by period"])
def test_lambda_zero_equals_statsmodels(data, kind, name, weighted):
    cov_type, cov_kwds, their_type, their_kwds = covariances(data)[name]
    model = build(kind, data, weights="weight" if weighted else None)
    ours = model.fit(lam=0, cov_type=cov_type, cov_kwds=cov_kwds)
    peer = smf.wls("y ~ x1 + x2", data, weights=data["weight"] if weighted else 1.0)
    theirs = peer.fit(cov_type=their_type, cov_kwds=their_kwds, use_t=cov_type == "cluster")
    for name in ("params", "pvalues", "rsquared", "rsquared_adj", "resid", "df_model", "df_resid"):
        assert_close(getattr(ours, name), getattr(theirs, name), 1e-8)
    assert_close(ours.cov_params(), theirs.cov_params())
    assert_close(ours.conf_int(0.1), theirs.conf_int(0.1))


def test_gaps_in_time_count_as_lags(data):
    gappy = data.assign(day=data["day"] * 3)
    with pytest.warns(errors.AnchorStatsWarning, match="gaps"):
        wide = build("anchor", gappy).fit(2, cov_type="HAC", cov_kwds={"maxlags": 2, "time": "day"})
    none = build("anchor", data).fit(2, cov_type="HAC", cov_kwds={"maxlags": 0, "time": "day"})
    assert_close(wide.bse, none.bse)


@pytest.mark.parametrize("freq", ["h", "D", "7D", "MS", "QE", "YS"])
def test_dates_count_in_their_own_step(data, freq):
    dated = data.assign(day=pd.date_range("2001-01-01", periods=50, freq=freq)[data["day"]])
    options = {"cov_type": "HAC", "cov_kwds": {"maxlags": 2, "time": "day"}}
    assert_close(*(build("anchor", d).fit(2, **options).bse for d in (dated, data)))


@pytest.mark.parametrize("use_t", [False, True])
def test_tests_and_predictions_equal_statsmodels(data, use_t):
    ours = build("anchor", data, "x1 + x2 + C(g)").fit(lam=0, use_t=use_t)
    theirs = smf.ols("y ~ x1 + x2 + C(g)", data).fit(cov_type="HC1", use_t=use_t)
    for text in ("x1 = 1", "x1 + 2 * x2 = -1, C(g)[T.west] = 1"):
        assert_close(ours.t_test(text).summary_frame(), theirs.t_test(text).summary_frame())
        assert_close(ours.f_test(text).pvalue, theirs.f_test(text).pvalue)
        assert_close(ours.wald_test(text).pvalue, theirs.wald_test(text, scalar=True).pvalue)
    terms = theirs.wald_test_terms(scalar=True).table
    assert_close(ours.wald_test_terms().table.loc[terms.index], terms)
    frames = [res.get_prediction(data.head()).summary_frame(0.1) for res in (ours, theirs)]
    assert_close(*(frame.filter(like="mean") for frame in frames))


def test_no_constant_equals_uncentred_ols(data):
    ours = AnchorRegression(data["y"], data[["x1", "x2"]], data["a"]).fit(lam=0)
    theirs = sm.OLS(data["y"], data[["x1", "x2"]]).fit(cov_type="HC1")
    assert_close([*ours.bse, ours.rsquared], [*theirs.bse, theirs.rsquared])
    assert "no constant" in str(ours.summary())


@pytest.mark.parametrize("lam", [0.5, 5, 40])
def test_coefficients_equal_ivmodels(data, lam):
    X, A = data[["x1", "x2"]].to_numpy(), data[["a", "b"]].to_numpy()
    theirs = Peer(gamma=1 + lam).fit(X, data["y"].to_numpy(), Z=A)
    ours = AnchorRegression.from_formula("y ~ x1 + x2 | a + b", data).fit(lam)
    assert_close(ours.params, [theirs.intercept_, *theirs.coef_])


@pytest.mark.parametrize("constant", [True, False])
def test_coefficients_equal_the_k_class(data, constant):
    exog = data.assign(const=1.0)[["const"]] if constant else None
    theirs = IVLIML(data["y"], exog, data[["x1", "x2"]], data[["a", "b"]], kappa=5 / 6).fit()
    formula = f"y ~ {int(constant)} + x1 + x2 | a + b"
    assert_close(AnchorRegression.from_formula(formula, data).fit(5).params, theirs.params)


def test_the_largest_lambda_is_two_stage_least_squares(data):
    theirs = IV2SLS.from_formula("y ~ 1 + [x1 + x2 ~ a + b + v]", data).fit()
    ours = AnchorRegression.from_formula("y ~ x1 + x2 | a + b + v", data).fit(1e8)
    assert_close(ours.params, theirs.params, 1e-7)


def test_proxy_strength_is_the_first_stage_f(data):
    assert_close(build("cross", data).fit().proxy_strength, smf.ols("w ~ z", data).fit().fvalue)


def test_proxy_strength_of_several_columns_is_cragg_donalds(data):
    W, Z = (data[c].to_numpy() - data[c].mean().to_numpy() for c in (["w", "v"], ["z", "u"]))
    fitted = Z @ np.linalg.lstsq(Z, W, rcond=None)[0]
    noise = (W - fitted).T @ (W - fitted) / (len(W) - 3)
    expected = np.linalg.eigvals(np.linalg.solve(noise, fitted.T @ fitted)).min() / 2
    res = CrossProxyAnchorRegression.from_formula("y ~ x1 | w + v | z + u", data).fit()
    assert_close(res.proxy_strength, expected.real)
