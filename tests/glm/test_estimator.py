"""The estimator against reference values, statsmodels, a general optimiser and derivatives."""

import numpy as np
import pytest
from scipy import optimize, special

from anchorstats import (
    AnchorRegression,
    CrossProxyAnchorRegression,
    ProxyAnchorRegression,
    Target,
    errors,
)
from anchorstats.data.terms import encoder
from anchorstats.glm import fitted, newton
from anchorstats.glm.risks import landscape
from tests.glm.helpers import OUTCOMES, STATSMODELS, glm, outcomes, shifted, statsmodels_glm
from tests.helpers import ALL_MODELS, assert_close

pytestmark = pytest.mark.filterwarnings("ignore::anchorstats.errors.VanishingOutcomeWarning")
DATA = outcomes()
# From an independent dense implementation. The intercept comes first, and the plug-in risk last.
REFERENCE = {
    ("any", "binomial", 5): (
        [0.931268, -0.081427, -0.515268, 0.492003, 1.495220],
        [0.145687, 0.048119, 0.208982, 0.192213, 0.048874],
    ),
    ("any", "binomial", (16, 60)): (
        [1.333498, -0.109739, -0.488383, 0.181893, 1.131564],
        [0.125528, 0.035899, 0.158348, 0.148132, 0.031242],
    ),
    ("any", "binomial", (16, 20)): (
        [1.347006, -0.112055, -0.486666, 0.156025, 1.121429],
        [0.125804, 0.035477, 0.156924, 0.146463, 0.033649],
    ),
    ("any", "probit", 5): (
        [0.546372, -0.049572, -0.290017, 0.299806, 1.480302],
        [0.087007, 0.027593, 0.122282, 0.111931, 0.042211],
    ),
    ("mdvis", "poisson", 5): (
        [1.074642, -0.028183, -0.376890, 0.381575, 9.336986],
        [0.107658, 0.038732, 0.167485, 0.151120, 1.614831],
    ),
    ("mdvis", "poisson", 2, "cross"): (
        [1.142949, -0.060006, -0.358367, 0.310177, 8.522525],
        [0.095550, 0.036233, 0.166550, 0.160446, 1.775539],
    ),
    ("mdvis", "poisson", 5, "exposure"): (
        [-0.343375, -0.162903, -0.718247, 0.512217, 10.998935],
        [0.121402, 0.043873, 0.184797, 0.155595, 1.912729],
    ),
    ("more", "gamma", 5): (
        [1.608919, -0.014376, -0.367240, 0.111127, 1.105996],
        [0.088210, 0.029278, 0.121066, 0.115231, 0.129634],
    ),
}


@pytest.mark.parametrize("case", REFERENCE, ids=str)
def test_reference_values_on_rand(case, rand):
    outcome, family, shift, *extra = case
    rows = rand[::20].assign(any=lambda d: d["mdvis"] > 0, more=lambda d: d["mdvis"] + 1)
    formula, model = f"{outcome} ~ lncoins + idp + hlthg | disea", ProxyAnchorRegression
    if "cross" in extra:
        formula, model = f"{formula} | physlm", CrossProxyAnchorRegression
    exposure = 1 + rows["lpi"] if "exposure" in extra else None
    asked = {"target": Target(*shift)} if isinstance(shift, tuple) else {"lam": shift}
    model = model.from_formula(formula, rows, family=family, exposure=exposure)
    res = model.fit(**asked, cov_type="HC0")
    risk = res.worst_case_risk()
    estimates, standard_errors = REFERENCE[case]
    assert_close([*res.params, risk.plug_in], estimates, 0, 1e-6)
    assert_close([*res.bse, risk.se * risk.plug_in / risk.value], standard_errors, 0, 1e-6)


@pytest.mark.parametrize("family", OUTCOMES)
@pytest.mark.parametrize("cov_type", ["HC0", "cluster", "HAC"])
def test_lambda_zero_is_statsmodels_glm(family, cov_type):
    cov_kwds = {"HC0": {}, "cluster": {"groups": DATA["site"]}, "HAC": {"maxlags": 6}}[cov_type]
    options, offset = {"cov_type": cov_type, "cov_kwds": cov_kwds}, 0.1 * DATA["b"]
    res = glm(family, DATA, regressors="x1 + x2 + g", offset=offset).fit(0, **options)
    model = statsmodels_glm(family, DATA, "x1 + x2 + g", offset=offset)
    # Its default solver would give the sandwich the expected Hessian.
    expected = model.fit(start_params=model.fit().params, method="newton", tol=1e-12, **options)
    assert_close(res.params, expected.params[res.params.index], 1e-7, 1e-9)
    assert_close(res.bse, expected.bse[res.params.index], 1e-6)
    assert_close(
        [res.deviance, res.null_deviance], [expected.deviance, expected.null_deviance], 1e-6
    )


def test_a_proportion_with_its_trials_as_weights_is_its_rows_of_trials():
    trials = 1 + DATA.index.to_numpy() % 4
    successes = np.random.default_rng(0).binomial(trials, special.expit(0.3 * DATA["y"] - 1))
    grouped = DATA.assign(event=successes / trials, trials=trials)
    single = DATA.loc[DATA.index.repeat(trials)].assign(row=lambda d: d.index)
    single["event"] = single.groupby("row").cumcount().to_numpy() < successes.repeat(trials)
    res = glm("binomial", grouped, weights="trials").fit(3, cov_type="HC0")
    expected = glm("binomial", single).fit(3)
    assert_close(res.params, expected.params, 1e-7)
    assert_close(res.worst_case_risk().plug_in, expected.worst_case_risk().plug_in, 1e-7)


def stated_objective(family, data, kind, lam=None, target=None):
    """Write the objective densely. Give it, and the function for a target's intercept."""
    own, y, weights = STATSMODELS[family], data[OUTCOMES[family]].to_numpy(float), data["weight"]
    X = np.column_stack([np.ones(len(data)), data[["x1", "x2"]]])
    names = {"anchor": ("a", "a"), "cross": ("w", "z")}[kind]
    W, Z = (data[name] - np.average(data[name], weights=weights) for name in names)
    ordinary = statsmodels_glm(family, data, var_weights=weights).fit(tol=1e-13)
    mean_weight = np.average(own.weights(ordinary.mu), weights=weights)

    def mean(values):
        return np.average(values, weights=weights)

    def residual(params):
        mu = own.link.inverse(X @ params)
        return (y - mu) / own.variance(mu) / own.link.deriv(mu)

    def slope(params):
        return mean(Z * residual(params)) / mean(W * Z)

    def objective(params):
        deviance = mean(own.resid_dev(y, own.link.inverse(X @ params)) ** 2)
        if target is None:
            return deviance + lam * slope(params) * mean(W * residual(params)) / mean_weight
        return deviance + slope(params) ** 2 * max(target[1] - mean(W**2), 0) / mean_weight

    def intercept_move(params):
        return slope(params) * (target[0] - mean(data[names[0]])) / mean_weight

    return objective, intercept_move, ordinary.params.to_numpy()


@pytest.mark.parametrize("family", OUTCOMES)
@pytest.mark.parametrize("kind", ["anchor", "cross"])
@pytest.mark.parametrize("shift", [{"lam": 4}, {"lam": -0.5}, {"target": (0.6, 3.0)}], ids=str)
def test_the_fit_is_a_general_optimisers_answer(family, kind, shift):
    objective, intercept_move, start = stated_objective(family, DATA, kind, **shift)
    best = optimize.minimize(objective, start, jac="3-point", options={"gtol": 1e-9}).x
    if "target" in shift:
        best[0] += intercept_move(best)
        shift = {"target": Target(*shift["target"])}
    res = glm(family, DATA, kind, weights="weight").fit(**shift)
    assert_close(res.params, best, 0, 1e-6)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize("l1_ratio", [0, 0.5, 1])
def test_a_penalised_fit_meets_the_optimality_conditions(family, l1_ratio):
    data = DATA.assign(weight=1.0, v=np.cos(3 * np.arange(len(DATA))))
    model = glm(family, data, regressors="x1 + x2 + u + v")
    options = {"alpha": 0.1, "l1_ratio": l1_ratio}
    params = model.fit_regularized(3, **options).params.to_numpy()
    X, y, W = model.exog, model.endog, data["a"] - data["a"].mean()
    own, spreads = STATSMODELS[family], X.std(axis=0)
    mean_weight = own.weights(model.fit_regularized(0, **options).fittedvalues).mean()

    def smooth(params):
        mu = own.link.inverse(X @ params)
        penalty = (W * (y - mu)).mean() ** 2 / W.var(ddof=0)
        ridge = 0.1 * (1 - l1_ratio) * ((params * spreads) ** 2).sum()
        return ((own.resid_dev(y, mu) ** 2).mean() + 3 * penalty / mean_weight + ridge) / 2

    gradient = np.array([smooth(params + e) - smooth(params - e) for e in 1e-6 * np.eye(5)]) / 2e-6
    lasso, is_zero = 0.1 * l1_ratio * spreads, params == 0
    assert_close((gradient + lasso * np.sign(params))[~is_zero], 0, 0, 1e-7)
    assert (np.abs(gradient[is_zero]) <= lasso[is_zero]).all() and is_zero.any() == (l1_ratio > 0)


@pytest.mark.parametrize("family", OUTCOMES)
@pytest.mark.parametrize("shift", [{"lam": 3}, {"target": shifted()}], ids=["ball", "target"])
def test_a_penalty_of_zero_is_no_penalty(family, shift):
    model = glm(family, DATA, "pooled")
    res, expected = model.fit_regularized(**shift, alpha=0), model.fit(**shift)
    assert_close(res.params, expected.params, 1e-6, 1e-8)
    risks = [fit.worst_case_risk(2, on=outcomes(seed=3)) for fit in (res, expected)]
    assert_close(*([risk.value, risk.se] for risk in risks), 1e-6)


CASES = [
    ("binomial", "proxy", "w + v"),
    ("poisson", "cross", "w + v | z + u"),
    ("probit", "pooled", "w + v | z + u"),
    ("gamma", "anchor", "g + a"),
    ("binomial", "anchor", "g"),
    ("poisson", "anchor", "many"),
    ("binomial", "anchor", "many + a"),
]


@pytest.mark.filterwarnings("ignore::anchorstats.errors.ManyAnchorsWarning")
@pytest.mark.parametrize(("family", "kind", "anchors"), CASES)
@pytest.mark.parametrize("is_targeted", [False, True])
def test_the_influence_function_is_the_derivative_in_a_rows_weight(
    family, kind, anchors, is_targeted
):
    def fit(data, sample):
        asked = {"target": sample} if is_targeted else {"lam": 3}
        return glm(family, data, kind, anchors=anchors, weights="weight").fit(
            **asked, cov_type="HC0"
        )

    def derivative(refit, table, row):
        step = 1e-3 * table["weight"] * (table.index == row)
        up, down = (refit(table.assign(weight=table["weight"] + sign * step)) for sign in (1, -1))
        numbers = [[*each.params, each.worst_case_risk().plug_in] for each in (up, down)]
        return np.subtract(*numbers) / 2e-3 * len(table)

    sample = shifted()
    res = fit(DATA, sample)
    estimator = res._fit.generalised.inference.estimator
    blocks = estimator.reader()(estimator.sources, slice(0, len(DATA)))
    on_risk = estimator.scorer()(blocks).values[-1]
    expected = derivative(lambda data: fit(data, sample), DATA, 17)
    assert_close([*res.influence.loc[17], on_risk[17]], expected, 1e-4, 1e-5)
    if is_targeted:
        (scores,) = estimator.sample_scores()
        found = [*estimator.to_params @ scores[:3, 5], scores[-1, 5]]
        assert_close(found, derivative(lambda table: fit(DATA, table), sample, 5), 1e-4, 1e-5)


@pytest.mark.filterwarnings("ignore::anchorstats.errors.ManyAnchorsWarning")
@pytest.mark.parametrize("anchors", ["many", "many + a"])
@pytest.mark.parametrize("shift", [{"lam": 2}, {"target": shifted()}], ids=["ball", "target"])
def test_a_large_factor_gives_what_its_dummies_give(anchors, shift, monkeypatch):
    found = []
    for most in (50, 100):
        monkeypatch.setattr(encoder, "MOST_DUMMIES", most)
        res = glm("poisson", DATA, anchors=anchors).fit(**shift)
        risk = res.worst_case_risk()
        found.append([*res.params, *res.bse, risk.value, risk.se])
    assert_close(*found, 1e-6)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_two_proxies_approach_the_observed_anchors_fit_and_one_does_not(family):
    data = outcomes(60_000)
    fits = {kind: glm(family, data, kind).fit(5) for kind in ALL_MODELS}
    gaps = {kind: abs(res.params["x1"] - fits["anchor"].params["x1"]) for kind, res in fits.items()}
    assert max(gaps["cross"], gaps["pooled"]) < gaps["proxy"] / 3
    risks = [fits[kind].worst_case_risk().value for kind in ("cross", "anchor")]
    assert_close(*risks, 0.02)


def test_a_reliability_stretches_lambda():
    model = glm("binomial", DATA, "proxy")
    res, expected = model.fit(2, reliability=0.8), model.fit(2.5)
    assert_close([*res.params, *res.bse], [*expected.params, *expected.bse], 1e-7)
    assert_close(res.worst_case_risk(4).value, expected.worst_case_risk(5).value, 1e-7)


@pytest.mark.parametrize("family", ["binomial", "gamma"])
def test_the_cluster_jackknife_equals_plain_refits(family):
    res = glm(family, DATA).fit(2, cov_type="jackknife", cov_kwds={"groups": "site"})
    refits = [glm(family, DATA[DATA["site"] != site]).fit(2) for site in range(40)]
    left_out = np.array([[*each.params, each.worst_case_risk().plug_in] for each in refits])
    risk = res.worst_case_risk()
    assert_close(
        [*res.bse, risk.se * risk.plug_in / risk.value], np.sqrt(39) * left_out.std(axis=0), 1e-6
    )


@pytest.mark.parametrize(
    ("cov_type", "cov_kwds"),
    [
        ("HC3", None),
        ("EWC", None),
        ("cluster", {"groups": ["site", "day"]}),
        ("bootstrap", {"reps": 150, "rng": 0}),
        ("bootstrap", {"reps": 150, "rng": 0, "groups": "site", "interval": "bca"}),
    ],
)
@pytest.mark.filterwarnings("ignore::anchorstats.errors.SmallSampleWarning")
def test_every_covariance_is_near_the_plain_sandwich_for_independent_rows(cov_type, cov_kwds):
    model, target = glm("binomial", DATA[:240]), shifted(100)
    found, expected = (
        [*res.bse, res.worst_case_risk().se]
        for res in (
            model.fit(target=target, cov_type=cov_type, cov_kwds=cov_kwds),
            model.fit(target=target),
        )
    )
    assert_close(found, expected, 0.35)


def test_many_levels_are_taken_out_of_the_risk_and_warned_of():
    data = outcomes(1000).assign(many=lambda d: (d.index % 200).astype("category"))
    with pytest.warns(errors.ManyAnchorsWarning, match="Merge"):
        res = glm("poisson", data, anchors="many").fit(5)
    risk = res.worst_case_risk()
    assert risk.plug_in > 1.5 * risk.value and risk.value < 1.3 * res.mean_deviance().value


def test_the_gaussian_family_is_the_linear_model_and_takes_an_offset():
    formula, new = "y ~ x1 | a", outcomes(seed=2)
    res = AnchorRegression.from_formula(formula, DATA, family="gaussian", offset="x2").fit(2)
    expected = AnchorRegression.from_formula(formula, DATA.eval("y = y - x2")).fit(2)
    assert_close([*res.params, *res.bse], [*expected.params, *expected.bse])
    assert_close(res.predict(new), expected.predict(new) + new["x2"])
    assert_close(res.get_prediction(new).predicted_mean, res.predict(new))
    assert_close(res.fittedvalues + res.resid, DATA["y"])
    assert_close(res.resid, expected.resid)
    held_out = expected.worst_case_risk(on=new.eval("y = y - x2")).value
    for fit in (res, type(res).from_dict(res.to_dict())):
        assert_close(fit.worst_case_risk(on=new).value, held_out)
        assert_close(fit.mse(folds=5).value, expected.mse(folds=5).value)


@pytest.mark.parametrize("regressors", ["x1 + x2", "x1 + rare"])
def test_a_large_fit_that_starts_from_a_part_of_its_rows_ends_where_any_does(
    regressors, monkeypatch
):
    data = outcomes(6000).assign(rare=lambda d: 1.0 * d.index.isin([1, 2, 3, 7, 8, 9, 11]))
    found = []
    for size in (1000, 6000):
        monkeypatch.setattr(fitted, "SKETCH_ROWS", size)
        monkeypatch.setattr(newton, "MANY_ROWS", size + 1)
        monkeypatch.setattr(fitted, "SLIGHT_NOISE", 1.0 if size == 1000 else 0.0)
        monkeypatch.setattr(landscape, "SKETCH_ROWS", size)
        res = glm("binomial", data, regressors=regressors, anchors="a + b").fit(4)
        risk = res.worst_case_risk()
        found.append([*res.params, *res.bse, risk.value, risk.se])
    assert_close(*found, 1e-5)
