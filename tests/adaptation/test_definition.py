"""`adapt` gives what its definition says."""

import numpy as np
import pandas as pd
import pytest

from anchorstats import AnchorRegression, ProxyAnchorRegression, Target
from tests.adaptation import dense
from tests.glm.helpers import OUTCOMES, glm, outcomes, statsmodels_glm
from tests.helpers import ALL_MODELS, RAND_FORMULA, assert_close, build, table

SLOPES = ["x1", "x2"]
pytestmark = pytest.mark.filterwarnings("ignore::anchorstats.errors.UnequalVarianceWarning")


def new_site(m=12, seed=5):
    rows = table(200, seed).head(m)
    return rows.assign(y=rows["y"] + 3 + rows["x1"])


def expected_for(res, data, rows, weights=None, **options):
    old = np.ones(len(data)) if weights is None else data[weights].to_numpy()
    new = np.ones(len(rows)) if weights is None else rows[weights].to_numpy()
    sigma = np.sqrt(np.cov(res.resid, aweights=old, ddof=0))
    white = dense.whitener(data[SLOPES].to_numpy(), old)
    residuals = (rows["y"] - res.predict(rows)).to_numpy()
    X = rows[SLOPES].to_numpy()
    return dense.linear(X, residuals, new / old.mean(), sigma=sigma, white=white, **options)


def test_the_reference_values_on_rand(rand):
    train = rand[rand["disea"] <= 20]
    rows = rand[rand["disea"] > 20][::80]
    res = ProxyAnchorRegression.from_formula(RAND_FORMULA.removesuffix(" | physlm"), train).fit(5)
    vague = [1.466644, -0.040478, -0.192918, 0.089146, 0.137902, 0.500413]
    taught = [1.377825, -0.042036, -0.187790, 0.099855, 0.259413, 0.751998]
    assert_close(res.adapt(rows).params, vague, 0, 1e-6)
    assert_close(res.adapt(rows, groups=np.arange(18132) * 8 // 18132).params, taught, 0, 1e-6)


@pytest.mark.parametrize("m", [1, 2, 12])
@pytest.mark.parametrize("kind", ALL_MODELS)
def test_every_model_moves_by_the_posterior_mean_and_adds_its_covariance(kind, m):
    data, rows = table(), new_site(m)
    res = build(kind, data).fit(lam=2)
    change, cov, _ = expected_for(res, data, rows)
    adapted = res.adapt(rows)
    assert_close(adapted.params, res.params + change)
    assert_close(adapted.cov_params(), res.cov_params() + cov)


def test_a_weighted_and_targeted_fit_uses_its_residuals_variance_and_the_mean_weight():
    data, rows = table(), new_site()
    data["size"] = 10 + 5 * (np.arange(len(data)) % 4)
    rows["size"] = 3 + 10 * (np.arange(len(rows)) % 3)
    res = build("anchor", data, weights="size").fit(target=Target(3, 1))
    change, cov, _ = expected_for(res, data, rows, "size")
    assert_close(res.adapt(rows).params, res.params + change)
    assert_close(res.adapt(rows).cov_params(), res.cov_params() + cov)


def test_groups_teach_the_prior_through_their_residuals_from_refits():
    data, rows = table(), new_site()
    groups = np.arange(len(data)) % 5
    data["y"] += groups
    res = build("anchor", data).fit(lam=2)
    sigma, white = res.resid.std(ddof=0), dense.whitener(data[SLOPES].to_numpy(), np.ones(300))
    total = 0
    for group in range(5):
        held = data[groups == group]
        residuals = held["y"] - build("anchor", data[groups != group]).fit(lam=2).predict(held)
        X = held[SLOPES].to_numpy()
        total += dense.linear(X, residuals.to_numpy(), np.ones(60), sigma=sigma, white=white)[2]
    prior = 0.8 * dense.normalised(dense.VAGUE, total) + 0.2 * dense.VAGUE
    change, _, _ = expected_for(res, data, rows, prior=prior)
    assert_close(res.adapt(rows, groups=groups).params, res.params + change)
    assert_close(res.adapt(groups=groups).adapt(rows).params, res.params + change)
    assert_close(res.adapt(groups=groups).params, res.params, 0, 0)


def test_without_an_intercept_only_the_slopes_move():
    data, rows = table(), new_site()
    res = build("anchor", data, regressors="0 + x1 + x2").fit(lam=2)
    change, cov, _ = dense.linear(
        rows[SLOPES].to_numpy(),
        (rows["y"] - res.predict(rows)).to_numpy(),
        np.ones(len(rows)),
        sigma=np.sqrt(np.mean(res.resid**2)),
        white=dense.whitener(data[SLOPES].to_numpy(), np.ones(300), intercept=False),
        intercept=False,
    )
    assert_close(res.adapt(rows).params, res.params + change[1:])
    assert_close(res.adapt(rows).cov_params(), res.cov_params() + cov[1:, 1:])


@pytest.mark.parametrize("family", OUTCOMES)
def test_a_family_uses_its_own_likelihood_by_laplaces_method(family):
    data = outcomes()
    rows = outcomes(seed=3).head(10)
    res = glm(family, data).fit(lam=1)
    ordinary = statsmodels_glm(family, data).fit(tol=1e-13)
    is_binary = family in ("binomial", "probit")
    change, cov = dense.generalised(
        rows[SLOPES].to_numpy(),
        statsmodels_glm(family, rows),
        res.params.to_numpy(),
        dispersion=1.0 if is_binary else res.pearson_chi2 / res.nobs,
        mean_weight=ordinary.family.weights(ordinary.mu).mean(),
        white=dense.whitener(data[SLOPES].to_numpy(), np.ones(len(data))),
    )
    assert_close(res.adapt(rows).params, res.params + change, 1e-6)
    assert_close(res.adapt(rows).cov_params(), res.cov_params() + cov, 1e-5)


def test_a_penalised_fit_scales_each_regressor_and_measures_its_noise_out_of_fold():
    data, rows = table(), new_site()
    res = build("anchor", data).fit_regularized(lam=1, alpha=0.3, l1_ratio=0)
    folds = np.random.default_rng(0).permutation(300) % 5
    errors = []
    for fold in range(5):
        refit = build("anchor", data[folds != fold]).fit_regularized(lam=1, alpha=0.3, l1_ratio=0)
        errors.append((data["y"] - refit.predict(data))[folds == fold])
    change, _, _ = dense.linear(
        rows[SLOPES].to_numpy(),
        (rows["y"] - res.predict(rows)).to_numpy(),
        np.ones(len(rows)),
        sigma=pd.concat(errors).std(ddof=0),
        white=np.diag(1 / data[SLOPES].std(ddof=0)),
    )
    assert_close(res.adapt(rows).params, res.params + change, 1e-7)


def firms(spread):
    data = table(600)
    data["firm"] = np.arange(600) % 30
    data["year"] = np.arange(600) // 30 % 4
    data["y"] += spread * np.random.default_rng(1).normal(size=30)[data["firm"]] + data["year"]
    return data


def absorbed_expectation(res, train, rows, base, spread=0.0):
    within = train[SLOPES] - train.groupby("firm")[SLOPES].transform("mean")
    sigma = res.resid.std(ddof=0)
    X = rows[SLOPES].to_numpy()
    change, _, _ = dense.linear(
        X,
        (rows["y"] - base).to_numpy(),
        np.ones(len(rows)),
        sigma=sigma,
        white=dense.whitener(within.to_numpy(), np.ones(len(train))),
        spread=spread / sigma**2,
    )
    return base + change[0] + X @ change[1:]


def test_known_absorbed_levels_all_move_with_the_level():
    data = firms(spread=2)
    train, rows = data[data["year"] < 3], data[data["year"] == 3].head(20)
    res = build("anchor", train, absorb="firm").fit(lam=1)
    expected = absorbed_expectation(res, train, rows, res.predict(rows))
    assert_close(res.adapt(rows).predict(rows), expected)


@pytest.mark.parametrize("m", [1, 3])
def test_a_new_absorbed_level_is_drawn_like_the_others(m):
    """The grid of τ₀ alone stops at 10, and would leave such a firm's effect far too small."""
    data = firms(spread=100)
    far = data.groupby("firm")["y"].mean().abs().idxmax()
    train, site = data[data["firm"] != far], data[data["firm"] == far]
    res = build("anchor", train, absorb="firm").fit(lam=0)
    effects = (train["y"] - train[SLOPES] @ res.params).groupby(train["firm"]).mean()
    rows = site.head(m)
    base = rows[SLOPES] @ res.params + effects.mean()
    adapted = res.adapt(rows)
    expected = absorbed_expectation(res, train, rows, base, spread=effects.var(ddof=0))
    assert_close(adapted.predict(rows), expected)
    by_grid_alone = absorbed_expectation(res, train, rows, base)
    noise = res.resid.std() / np.sqrt(m)
    assert abs((rows["y"] - adapted.predict(rows)).mean()) < noise
    assert abs((rows["y"] - by_grid_alone).mean()) > 2 * noise


@pytest.mark.parametrize("absorb", ["firm", ["year", "firm"]])
@pytest.mark.parametrize("groups", [None, "firm", "year"])
def test_adapting_twice_to_a_new_level_equals_adapting_once(absorb, groups):
    data = firms(spread=2)
    train, site = data[data["firm"] > 0], data[data["firm"] == 0]
    res = build("anchor", train, absorb=absorb).fit(lam=1)
    twice = res.adapt(site[:4], groups=groups).adapt(site[4:9])
    assert_close(twice.predict(data), res.adapt(site[:9], groups=groups).predict(data))


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
def test_adapting_twice_equals_adapting_once(family):
    data, rows = outcomes(), outcomes(seed=3).head(30)
    outcome = OUTCOMES.get(family, "x3")
    data["x3"], rows["x3"] = data["x1"] ** 2, rows["x1"] ** 2
    res = AnchorRegression.from_formula(f"{outcome} ~ x1 + x2 | a", data, family=family).fit(1)
    taught = res.adapt(groups=np.arange(len(data)) % 4)
    twice, once = taught.adapt(rows[:7]).adapt(rows[7:]), taught.adapt(rows)
    assert_close(twice.params, once.params)
    assert twice.summary().as_text() == once.summary().as_text()


@pytest.mark.parametrize(
    "regressors", ["I(1e8 * x1) + I(x2 + 1e6) + g", "I(x1 + x2) + x2 + g", "0 + g + x1 + x2"]
)
def test_predictions_do_not_depend_on_how_the_regressors_are_written(regressors):
    data, rows = table(), new_site()
    data["g"], rows["g"] = np.resize(list("abc"), 300), np.resize(list("ab"), 12)
    groups = np.arange(300) // 50
    found = [
        build("anchor", data, regressors=text).fit(lam=2).adapt(rows, groups=groups)
        for text in ("x1 + x2 + g", regressors)
    ]
    first, second = (res.get_prediction(data).summary_frame() for res in found)
    assert_close(first, second, 1e-6)
