"""Pooled proxies, and the test that proxies agree."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from linearmodels.datasets import card

from anchorstats import CrossProxyAnchorRegression, Target, compare_risk, errors, summary_table
from anchorstats import PooledProxyAnchorRegression as Pooled
from anchorstats.simulate import LinearSCM
from tests.helpers import RAND_FORMULA, assert_close, assert_same_fit, build, table
from tests.linear.test_influence import derivative

quiet = pytest.mark.filterwarnings("ignore::anchorstats.errors.SmallSampleWarning")


def rows(n=300, seed=0):
    data, noise = table(n, seed), np.random.default_rng(seed + 9).normal(size=(2, n))
    return data.assign(p=data["a"] + data["b"] + noise[0], q=data["a"] - data["b"] + noise[1])


def with_cov(cov, n=200):
    """Rows whose mean is zero and whose covariance is exactly this."""
    draws = np.random.default_rng(0).normal(size=(n, len(cov)))
    return np.linalg.qr(draws - draws.mean(axis=0))[0] * np.sqrt(n) @ np.linalg.cholesky(cov).T


def population(sds):
    """x = a1 + e and y = x + a1 + 2 a2 + e, with a set of two proxies for each pair of `sds`."""
    a1, a2, ex, ey, *noise = with_cov(np.eye(4 + np.size(sds))).T
    sets = np.array([a1, a2]) + np.array(sds)[..., None] * np.reshape(noise, (-1, 2, len(a1)))
    exog = np.column_stack([np.ones(len(a1)), a1 + ex])
    return 2 * a1 + ex + 2 * a2 + ey, exog, [one.T for one in sets]


def test_rand_gives_the_reference_values(rand):
    res = Pooled.from_formula(RAND_FORMULA, rand).fit(5, cov_type="HC0")
    params = [0.88318498, -0.04758387, -0.22508281, 0.33404200, 0.92798722, 1.95049316]
    bse = [0.01536366, 0.00452782, 0.02058575, 0.02279709, 0.04708639, 0.10448415]
    assert_close([*res.params, *res.bse], params + bse, 0, 1e-8)
    assert_close([res.worst_case_risk().plug_in, *res.reliability], [0.82001843, 0.47384525], 1e-7)
    test = res.proxy_test()
    assert (round(test.statistic, 3), test.df, round(test.disagreement, 5)) == (261.099, 5, 0.09994)
    assert "90.0% of what the proxies explain fits one hidden cause" in str(res.summary())


@quiet
@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("targeted", [False, True])
@pytest.mark.study
def test_the_influence_function_is_the_derivative_in_the_weights(tied, targeted):
    y, exog, sets = population([[0.7, 0.7]] * 3)
    weights = np.ones(len(y))
    if not tied:
        sets[2], weights = sets[2][:, :1] + 0.3 * sets[2][:, 1:], np.linspace(0.5, 2, len(y))
    width = sum(one.shape[1] for one in sets)
    shift = (
        {"target": Target(np.linspace(1, 0, width), np.eye(width) + 1)} if targeted else {"lam": 3}
    )

    def fit(weights):
        return Pooled(y, exog, sets, 2, weights).fit(**shift, cov_type="HC0")

    def answers(weights):
        return np.append((res := fit(weights)).params, res.worst_case_risk().plug_in)

    res, numerical = fit(weights), derivative(answers, weights)
    assert np.isclose(*res.reliability, rtol=1e-12) == tied
    assert_close(res.influence, numerical[:, :2], 1e-6, 1e-6)
    risk = res.worst_case_risk()
    assert_close(risk.se * risk.plug_in / risk.value, np.linalg.norm(numerical[:, 2]) / 200, 1e-6)


def test_the_order_of_the_sets_and_the_mixing_of_a_sets_columns_change_nothing():
    sets = ["w + v | z + u | p", "p | z + u | w + v", "I(w + 3 * v) + I(9 - v) | p | u + z"]
    fits = [Pooled.from_formula(f"y ~ x1 + x2 | {s}", rows(), rank=2).fit(3) for s in sets]
    for res in fits[1:]:
        assert_same_fit(res, fits[0])
        assert_close(res.proxy_test().statistic, fits[0].proxy_test().statistic)


@quiet
@pytest.mark.parametrize(
    ("sds", "equal"),
    [([[1, 0.4]] * 2, True), ([[0.7, 2]] * 5, True), ([[0.3, 1], [1.5, 0.2], [1, 1]], False)],
)
def test_the_population_penalty_is_the_anchors_or_more(sds, equal):
    scm = LinearSCM([[0, 1], [0, 0]], [[1, 2], [1, 0]], 1)
    model = Pooled(*population(sds))
    for lam in (0, 2, 40):
        res = model.fit(lam)
        excess = res.worst_case_risk(5).plug_in - scm.worst_case_risk(res.params, 5)
        assert abs(excess) < 1e-6 if equal else excess > 0.01


def test_two_single_proxies_have_the_spearman_brown_reliability(data):
    correlation = data["w"].corr(data["z"])
    assert_close(build("pooled", data).fit().reliability, 2 * correlation / (1 + correlation))


@quiet
def test_a_target_for_equally_reliable_sets_gives_the_anchors_fit():
    scm, shift = LinearSCM([[0, 1], [0, 0]], [[1, 2], [1, 0]], 1), Target([1, -1], [2, 3])
    target = Target(np.tile(shift.mean, 3), np.tile(shift.cov, (3, 3)) + 0.49 * np.eye(6))
    res = Pooled(*population([[0.7, 0.7]] * 3)).fit(target=target)
    assert_close(res.params, scm.coefficients(shift=shift))


def test_a_target_table_holds_every_sets_columns():
    model = Pooled.from_formula("y ~ x1 + x2 | w + g | z + g | np.exp(p / 9) + g", rows())
    sample = rows(200, 1).query("a > -0.5")
    dummies = pd.get_dummies(sample["g"], dtype=float).add_prefix("g[T.").add_suffix("]")
    columns = sample[["w", "z"]].join(dummies).assign(**{"np.exp(p / 9)": np.exp(sample["p"] / 9)})
    known = model.fit(target=Target(columns.mean(), columns.cov(ddof=0)))
    assert_close(model.fit(target=sample).params, known.params)
    assert "observed anchor: g" in " ".join(known.summary().notes)
    with pytest.raises(errors.DataError, match="no column 'p'"):
        model.fit(target=sample.drop(columns="p"))


def test_the_jackknife_cross_validation_and_the_path_are_plain_refits():
    data = rows()

    def model(rows):
        return Pooled.from_formula(
            "y ~ x1 + x2 | w + v | z + u | p", rows, weights="weight", rank=2
        )

    refits = {site: model(data[data["site"] != site]).fit(3) for site in range(40)}
    res = model(data).fit(3, cov_type="jackknife", cov_kwds={"groups": "site"})
    assert_close(res.bse, np.std([refit.params for refit in refits.values()], axis=0) * np.sqrt(39))
    held_out = [refit.mse(on=data[data["site"] == s]).value for s, refit in refits.items()]
    assert_close(model(data).cross_validate("site", [3], folds=40).group_mse[3.0], held_out)
    assert_close(model(data).path([3]).coefficients["se"], model(data).fit(3).bse)


def test_pooled_proxies_judge_other_fits(data):
    pooled, ols = build("pooled", data).fit(3), build("proxy", data).fit(0)
    assert "through the pooled proxies w and z" in " ".join(summary_table([ols, pooled]).notes)
    assert compare_risk(ols, pooled, on=table(seed=1)).value > 0


@pytest.mark.parametrize(
    ("sets", "rank", "error", "message"),
    [
        ("w | z | w + v", 1, errors.DataError, "'w' is in 2 of the 3 sets"),
        ("w | z | x1", 1, errors.DataError, "'x1' is also a regressor"),
        ("w | z", 2, errors.DataError, "1 direction in common"),
        ("w + g | z + g", 1, errors.DataError, "equally reliable"),
        ("w + b | z + b", 1, errors.RankWarning, "use up the `rank`"),
        ("w | z", 0, errors.OptionError, "`rank` must be"),
        ("w", None, errors.FormulaError, "three or more"),
        ("w | z + u", None, errors.RankWarning, "state it as `rank=`"),
        ("w | np.sin(7 * day)", None, errors.WeakProxyWarning, "reliability of"),
        ("w | I(2 * w)", None, errors.IdenticalProxiesWarning, "copy"),
    ],
)
def test_sets_that_cannot_be_pooled_say_why(data, sets, rank, error, message):
    with pytest.raises(error, match=message):
        Pooled.from_formula(f"y ~ x1 | {sets}", data, rank=rank).fit()


@pytest.mark.parametrize("sets", ["w | z | v", "w + v | z"])
def test_the_two_proxy_model_names_the_pooled_one(data, sets):
    with pytest.raises(errors.AnchorStatsError, match="PooledProxyAnchorRegression"):
        CrossProxyAnchorRegression.from_formula(f"y ~ x1 | {sets}", data).fit()


def test_different_columns_of_one_name_are_never_read_from_one_table(data):
    exog, sets = data[["x1"]].assign(const=1.0), [data["w"], data["z"].rename("w")]
    with pytest.raises(errors.DataError, match="Several sets have a column 'w'"):
        Pooled(data["y"], exog, sets).fit()
    with pytest.raises(errors.OptionError, match="have a column 'w'"):
        CrossProxyAnchorRegression(data["y"], exog, *sets).fit().worst_case_risk(on=table(seed=1))


def test_fixed_effects_as_dummies_leave_the_disagreement_as_it_is(data):
    absorbed = Pooled.from_formula("y ~ x1 + x2 | w | z", data, absorb="g")
    dummies = Pooled.from_formula("y ~ x1 + x2 + g | w + g | z + g", data)
    assert_close(*(model.fit().proxy_test().disagreement for model in (absorbed, dummies)))


def test_pooling_has_a_minimiser_where_two_proxies_have_none():
    formula = "np.log(wage) ~ educ + exper + I(exper**2) + black + south + smsa | IQ | KWW"
    with pytest.raises(errors.NoMinimiserError, match="PooledProxyAnchorRegression"):
        CrossProxyAnchorRegression.from_formula(formula, card.load()).fit(40)
    res = Pooled.from_formula(formula, card.load()).fit(40)
    assert res.worst_case_risk().plug_in > res.mse().plug_in
    assert res.proxy_test().pvalue < 0.001


def test_a_two_proxy_fit_warns_only_if_it_uses_the_disagreement(rand):
    model = CrossProxyAnchorRegression.from_formula(RAND_FORMULA, rand)
    assert model.fit(0.5).proxy_test().pvalue < 1e-9
    for call in (lambda: model.fit(5), lambda: model.path([0, 5, 6])):
        with pytest.warns(errors.ProxyDisagreementWarning, match="risk of 0.7699") as caught:
            call()
        assert len(caught) == 1


def test_the_proxy_test_under_ewc_is_hotellings():
    found = build("pooled", table(600)).fit(cov_type="EWC").proxy_test()
    cosines, m = 28, 2
    f = found.statistic * (cosines - m + 1) / (cosines * m)
    assert_close([found.df, found.pvalue], [m, scipy.stats.f.sf(f, m, cosines - m + 1)])


def test_there_is_no_test_without_restrictions_or_with_too_few_clusters(data):
    with pytest.raises(errors.OptionError, match="two or more"):
        build("proxy", data).fit().proxy_test()
    with pytest.raises(errors.DataError, match="nothing to test"):
        Pooled.from_formula("y ~ x1 | w + v | z + u", data).fit().proxy_test()
    with pytest.warns(errors.FewClustersWarning):
        res = build("pooled", data, "x1 * x2").fit(cov_type="cluster", cov_kwds={"groups": "g"})
    with pytest.raises(errors.DataError, match="3 restrictions"):
        res.proxy_test()


def test_further_proxies_leave_the_earlier_draws_as_they_were():
    scm = {"B": [[0, 1], [0, 0]], "M": [[1], [1]], "n_regressors": 1, "proxy_sd": 1}
    more = LinearSCM(**scm, further_sd=[2, 3]).sample(4000, rng=0)
    assert more.iloc[:, :5].equals(LinearSCM(**scm).sample(4000, rng=0))
    assert_close(more[["w3_1", "w4_1"]].sub(more["a1"], axis=0).std(), [2, 3], 0.05)
