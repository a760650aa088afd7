"""Ridge, lasso and elastic-net fits, and the search for their penalty."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from ivmodels.models.anchor_regression import AnchorRegression as Peer
from sklearn.linear_model import ElasticNet
from sklearn.model_selection import GroupKFold, PredefinedSplit, TimeSeriesSplit

import anchorstats
from anchorstats import AnchorRegression, CrossProxyAnchorRegression, ProxyAnchorRegression, errors
from anchorstats.fitting import penalised as regularized
from anchorstats.linear.penalised import elastic_net
from anchorstats.linear.penalised import problems as penalised
from tests.helpers import ALL_MODELS, RAND_FORMULA, assert_close, build, table

pytestmark = pytest.mark.filterwarnings("ignore::anchorstats.errors.GridWarning")
MIXES = [0.0, 0.5, 1.0]


def many(n, k, seed=0):
    """A table with k more regressors, in units of all sizes."""
    data, rng = table(n, seed), np.random.default_rng(seed + 5)
    more = (rng.normal(size=(n, k)) + 0.3 * data[["a"]].to_numpy()) * np.geomspace(0.5, 5, k) + 3
    exog = pd.concat([data[["x1", "x2"]], pd.DataFrame(more).add_prefix("m")], axis=1)
    return data, exog.assign(const=1.0)


def test_rand_gives_the_reference_values(rand):
    one = ProxyAnchorRegression.from_formula(RAND_FORMULA.removesuffix(" | physlm"), rand)
    expected = [0.92635125, -0.02326868, -0.11153302, 0.16604365, 0.41259758, 0.93534143]
    assert_close(one.fit_regularized(5, alpha=0.5).params, expected, 0, 1e-8)
    two = CrossProxyAnchorRegression.from_formula(RAND_FORMULA, rand)
    expected = [0.88938484, 0, 0, 0.01383954, 0.61426477, 1.35032413]
    assert_close(two.fit_regularized(5, alpha=0.3, l1_ratio=0.5).params, expected, 0, 1e-8)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning", "ignore:.*no L1")
@pytest.mark.parametrize("l1_ratio", MIXES)
@pytest.mark.parametrize("k", [10, 150])
def test_lambda_zero_is_scikit_learns_elastic_net(l1_ratio, k):
    data, exog = many(80, k)
    model = AnchorRegression(data["y"], exog, data["a"], data["weight"])
    res = model.fit_regularized(0, alpha=0.4, l1_ratio=l1_ratio, standardize=False)
    peer = ElasticNet(0.4, l1_ratio=l1_ratio, tol=1e-14, max_iter=20_000)
    peer.fit(exog.drop(columns="const"), data["y"], data["weight"])
    assert_close(res.params, [*peer.coef_, peer.intercept_], 1e-6, 1e-8)


@pytest.mark.parametrize("l1_ratio", MIXES)
def test_a_positive_lambda_is_ivmodels_elastic_net(l1_ratio):
    data, exog = many(200, 10)
    model, X = AnchorRegression(data["y"], exog, data[["a", "b"]]), exog.to_numpy()[:, :-1]
    res = model.fit_regularized(4, alpha=0.5, l1_ratio=l1_ratio, standardize=False)
    peer = Peer(gamma=5, alpha=0.1, l1_ratio=l1_ratio)
    peer.gradient_tol = 1e-10
    peer.fit(X, data["y"].to_numpy(), Z=data[["a", "b"]].to_numpy())
    assert_close(res.params, [*peer.coef_, peer.intercept_], 1e-5, 1e-7)


@pytest.mark.parametrize("l1_ratio", MIXES)
@pytest.mark.parametrize("k", [10, 200])
@pytest.mark.filterwarnings("ignore::anchorstats.errors.UnequalVarianceWarning")
def test_the_optimality_conditions_hold(l1_ratio, k):
    data, exog = many(120, k)
    exog = exog.assign(copy=exog["x1"] + exog["x2"], zero=0.0)
    levels = (data.index % 60).astype("category")
    res = AnchorRegression(data["y"], exog, levels).fit_regularized(3, alpha=0.2, l1_ratio=l1_ratio)
    X, r = exog.drop(columns=["const", "zero"]), res.resid
    pull = X.T @ (r + 3 * r.groupby(levels, observed=True).transform("mean")) / 120 / X.std(ddof=0)
    slopes = res.params[X.columns] * X.std(ddof=0)
    pull -= 0.2 * (1 - l1_ratio) * slopes
    assert_close(pull[slopes != 0], 0.2 * l1_ratio * np.sign(slopes[slopes != 0]), 0, 1e-8)
    assert (pull[slopes == 0].abs() <= 0.2 * l1_ratio + 1e-8).all()
    assert abs(r.mean()) < 1e-10 and res.params["zero"] == 0 and res.converged


@pytest.mark.parametrize("l1_ratio", MIXES)
@pytest.mark.parametrize("case", ["ball", "target", "pooled", "absorb", "no constant"])
def test_the_wide_and_the_tall_route_agree(l1_ratio, case, monkeypatch):
    data, exog = many(60, 90)
    exog = exog.drop(columns="const") if case in ("absorb", "no constant") else exog
    extras = {"weights": data["weight"], "absorb": data["g"] if case == "absorb" else None}
    model = AnchorRegression(data["y"], exog, data[["a", "b"]], **extras)
    if case == "pooled":
        model = ALL_MODELS[case][0](data["y"], exog, [data["w"], data["z"]], **extras)
    shift = {"target": anchorstats.Target([1, 0], [3, 2])} if case == "target" else {"lam": 3}
    wide = model.fit_regularized(**shift, alpha=0.3, l1_ratio=l1_ratio)
    monkeypatch.setattr(
        regularized, "penalised_problem", lambda *x: penalised.TallProblem.of(*x[:3])
    )
    tall = model.fit_regularized(**shift, alpha=0.3, l1_ratio=l1_ratio)
    assert_close(wide.params, tall.params, 1e-7, 1e-9)
    assert str(wide.summary()) == str(tall.summary())


@pytest.mark.parametrize("kind", ALL_MODELS)
@pytest.mark.parametrize("asked", [{"lam": 2}, {"target": table(150, 1).query("a > -1")}])
def test_no_penalty_gives_the_plain_fit(data, kind, asked):
    model = build(kind, data, "x1 + x2 + g", weights="weight")
    assert_close(model.fit_regularized(**asked, alpha=0).params, model.fit(**asked).params)


def test_a_wide_fit_forms_no_square_matrix_of_regressors():
    data, exog = many(40, 4000)
    model = AnchorRegression(data["y"], exog.to_numpy(), data["a"])
    tracemalloc.start()
    model.fit_regularized(2, alpha=1, l1_ratio=0.5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 4000**2 / 4


def test_cross_proxies_that_make_it_not_convex_are_refused():
    data, exog = many(60, 50)
    model = CrossProxyAnchorRegression(data["y"], exog, data["w"], data["z"])
    with pytest.raises(errors.NoMinimiserError, match="PooledProxyAnchorRegression"):
        model.fit_regularized(100, alpha=0.01)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_fit_that_has_not_converged_says_so(monkeypatch):
    data, exog = many(60, 50)
    monkeypatch.setattr(elastic_net, "MOST_SWEEPS", 1)
    with pytest.warns(errors.ConvergenceWarning):
        res = AnchorRegression(data["y"], exog, data["a"]).fit_regularized(alpha=0.01, l1_ratio=1)
    assert not res.converged and "did not converge" in str(res.summary())


def test_a_penalised_fit_has_risks_and_no_standard_errors(data, tmp_path):
    res, new = build("proxy", data).fit_regularized(2, alpha=0.3, l1_ratio=0.5), table(seed=1)
    res.save(tmp_path / "fit")
    for fit in (res, anchorstats.load(tmp_path / "fit"), type(res).from_dict(res.to_dict())):
        assert "elastic net, alpha = 0.3, l1_ratio = 0.5" in str(fit.summary())
        assert_close(fit.mse(on=new).value, ((new["y"] - res.predict(new)) ** 2).mean())
        assert fit.worst_case_risk(folds=5).value == res.worst_case_risk(folds=5).value
        for call in (lambda f=fit: f.bse, fit.conf_int, fit.mse, fit.get_prediction):
            with pytest.raises(errors.OptionError, match="no standard errors"):
                call()
    shown = anchorstats.summary_table([build("proxy", data).fit(0), res], folds=5)
    assert "PAR elastic net" in str(shown) and "cross-fitted in 5 folds" in " ".join(shown.notes)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x1 | a", {"alpha": -1}, "`alpha`"),
        ("y ~ x1 | a", {"alpha": 1, "l1_ratio": 2}, "`l1_ratio`"),
        ("y ~ x1 | a", {"alpha": 1, "L1_wt": 1}, "Unknown option"),
        ("y ~ 0 + g + x1 | a", {"alpha": 1}, "no constant column"),
        ("y ~ x1 + same | a", {"alpha": 1}, "also used as a regressor"),
    ],
)
def test_bad_penalised_fits_are_refused(data, formula, options, message):
    with pytest.raises(errors.AnchorStatsError, match=message):
        AnchorRegression.from_formula(formula, data.assign(same=data["y"])).fit_regularized(
            **options
        )


@pytest.mark.parametrize("k", [5, 130])
def test_the_search_over_both_grids_scores_plain_refits(k):
    data, exog = many(100, k)

    def model(rows):
        return AnchorRegression(data["y"][rows], exog[rows], data["a"][rows])

    found = model(data.index >= 0).cross_validate(data["g"], [0, 3], alphas=[0.1, 1], l1_ratio=0.5)
    held = data["g"] == "south"
    for (lam, alpha), error in found.group_mse.loc["south"].items():
        res = model(~held).fit_regularized(lam, alpha=alpha, l1_ratio=0.5)
        assert_close(error, ((data["y"] - res.predict(exog))[held] ** 2).mean())
    assert found.group_mse.mean().idxmin() == (found.best_lam, found.best_alpha)
    assert len(anchorstats.plot_cross_validation(found).axes[0].images) == 1


def test_the_automatic_grid_ends_where_every_slope_is_zero(data):
    model = build("anchor", data)
    most = model.cross_validate("g", [2], alphas="auto", l1_ratio=1).scores["alpha"].max()
    slopes = [model.fit_regularized(2, alpha=f * most, l1_ratio=1).params[1:] for f in (0.99, 1.01)]
    assert slopes[0].any() and not slopes[1].any()


def test_a_splitter_and_debias_score_plain_refits(data):
    model = AnchorRegression.from_formula("y ~ x1 + x2 | a + g", data, weights="weight")
    for splitter, groups in ((TimeSeriesSplit(3), None), (GroupKFold(3), data["site"])):
        given = (splitter, [2]) if groups is None else (groups, [2])
        found = model.cross_validate(
            *given, folds=None if groups is None else splitter, debias=True
        )
        for error, (train, test) in zip(
            found.group_mse[2.0], splitter.split(data, None, groups), strict=True
        ):
            part = AnchorRegression.from_formula(model.formula, data.iloc[train], weights="weight")
            assert_close(error, part.fit(2, debias=True).mse(on=data.iloc[test]).value)


def test_the_one_standard_error_rule_ignores_how_much_the_groups_differ():
    data = table(4000).assign(part=lambda d: d.index % 8)
    for column, effect in {"a": 1, "x1": 1, "x2": 0.5, "y": 2}.items():
        data[column] += effect * 12 * (data["part"] % 2 - 0.5) * (data["part"] // 2 + 1) / 4
    data["y"] += (data["part"] == 4) * 9 * np.sign(np.sin(data.index))
    model = AnchorRegression.from_formula("y ~ x1 | a", data)
    found = model.cross_validate("part", [-0.99, -0.9, 0, 2])
    gaps = found.group_mse.sub(found.group_mse[found.best_lam], axis=0)
    assert found.lam_1se == gaps.columns[gaps.mean() <= gaps.sem()][0]
    scores, best = found.scores, found.scores["score"].idxmin()
    unpaired = scores["lam"][scores["score"] <= scores["score"][best] + scores["se"][best]].min()
    assert unpaired < found.lam_1se


def test_a_dummy_that_is_constant_in_a_fold_is_not_taken_for_the_intercept(data):
    exog = data[["x1"]].assign(most=1.0 * (data["g"] != "west"), const=1.0)
    models = (AnchorRegression(data["y"], x, data["a"]) for x in (exog, exog.iloc[:, ::-1]))
    assert_close(
        *(model.cross_validate(data["g"], [1], alphas=[0.1]).group_mse for model in models)
    )


def test_predefined_folds_stay_with_their_rows_when_others_are_dropped(data):
    model = build("anchor", data.assign(x1=data["x1"].where(data.index > 20)))
    found = model.cross_validate(PredefinedSplit(data["site"] % 3), [0, 2]).group_mse
    assert_close(found, model.cross_validate(data["site"] % 3, [0, 2]).group_mse)
