"""Shifts in the user's units, prediction intervals, backtests, and other models' risks."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import anchorstats
from anchorstats import AnchorRegression, ProxyAnchorRegression, Target, errors, summary_table
from anchorstats.data.terms import encoder
from benchmarks.designs import confounded
from tests.helpers import (
    ALL_MODELS,
    RAND_FORMULA,
    assert_close,
    assert_same_fit,
    assert_same_risk,
    build,
    table,
)
from tests.linear.test_influence import derivative

quiet = pytest.mark.filterwarnings("ignore::anchorstats.errors.AnchorStatsWarning")
ONE_PROXY = RAND_FORMULA.removesuffix(" | physlm")


@quiet
@pytest.mark.parametrize(
    ("kind", "formula", "move", "lam"),
    [("proxy", ONE_PROXY, 15.073965, 0.487358), ("cross", RAND_FORMULA, 8.092874, 1.690821)],
)
def test_rand_gives_the_reference_values(rand, kind, formula, move, lam):
    model = ALL_MODELS[kind][0].from_formula(formula, rand)
    assert_close(model.fit(5).worst_shift().mean - rand["disea"].mean(), move, 0, 1e-6)
    assert_close(model.lam_for(Target(14, 60)), lam, 0, 1e-6)


def test_the_summary_says_how_far_the_anchor_may_move_and_when_the_fit_beats_ols(rand):
    model = ProxyAnchorRegression.from_formula(ONE_PROXY, rand)
    res, ols = model.fit(5), model.fit(0)
    text = " ".join(str(res.summary()).split())
    assert "the mean of disea, now 11.2, may move by up to 15.1 (2.2 standard deviations)" in text
    assert f"the same for OLS {ols.worst_case_risk(5).plug_in:.4f}" in text
    crossing = res.to_dict()["estimate"]["context"]["overtakes"]
    assert_close(*(fit.worst_case_risk(crossing).plug_in for fit in (res, ols)))
    assert f"OLS is worse beyond lambda = {crossing:.2g}." in text


def test_no_target_in_the_set_is_worse_than_the_worst_shift(data):
    model = AnchorRegression.from_formula("y ~ x1 + x2 | a + b", data, weights="weight")
    res, rng, inside = model.fit(3), np.random.default_rng(0), 0
    worst = res.risk_under(res.worst_shift()).plug_in
    assert_close([worst, model.lam_for(res.worst_shift())], [res.worst_case_risk().plug_in, 3])
    for _ in range(100):
        root = rng.normal(size=(2, 2))
        target = Target(rng.normal(size=2), root @ root.T)
        risk, lam = res.risk_under(target).plug_in, model.lam_for(target)
        assert risk <= res.worst_case_risk(lam).plug_in + 1e-12
        assert lam > 3 or risk <= worst
        inside += lam <= 3
    assert 20 < inside < 90


@pytest.mark.parametrize("kind", ["cross", "pooled"])
def test_proxies_lead_to_the_true_anchors_shifts(kind):
    scm, shift = confounded(), Target([1, -0.5], [2, 3])
    data = scm.sample(200_000, rng=0)
    model = ALL_MODELS[kind][0].from_formula("y ~ x1 | w1 + w2 | z1 + z2", data)
    exposure = np.array([2, 2]) - scm.coefficients(5)["x1"] * np.array([1, 0])
    moves = model.fit(5).worst_shift().table["move"].to_numpy().reshape(-1, 2)
    assert_close(moves - np.sqrt(5) * exposure / np.linalg.norm(exposure), 0, 0, 0.03)
    truth = np.linalg.eigvalsh(shift.cov + np.outer(shift.mean, shift.mean))[-1] - 1
    assert_close(model.lam_for(scm.sample(200_000, shift=shift, rng=1)), truth, 0.03)


def test_a_stated_reliability_gives_the_true_anchors_shifts(data):
    model = build("proxy", data)
    worst = model.fit(4, reliability=0.8).worst_shift()
    assert_close([*worst.table["in_sd"], model.lam_for(worst, reliability=0.8)], [3.2**0.5, 4])


@quiet
@pytest.mark.parametrize("most", [50, 2])
def test_a_factor_names_its_worst_levels(data, most, monkeypatch):
    monkeypatch.setattr(encoder, "MOST_DUMMIES", most)
    model = AnchorRegression.from_formula("y ~ x1 | g", data)
    res = model.fit(1)
    mses = (res.resid**2).groupby(data["g"]).mean().sort_values(ascending=False)
    found = res.worst_shift().table
    assert list(found.index) == list(mses.index)
    assert_close(found["mse"], mses)
    assert_close(found["mean_error"], res.resid.groupby(data["g"]).mean()[mses.index])
    assert_close(found["largest_share"], 2 * data["g"].value_counts(normalize=True)[mses.index])
    assert f"the highest MSE is {mses.index[0]}" in " ".join(str(res.summary()).split())
    share = (data["g"] == "west").mean()
    assert_close(model.lam_for(data[data["g"] == "west"]), (1 - share) / share - 1)
    assert model.lam_for(data.assign(g="east")) == np.inf


@quiet
def test_codes_and_dummies_need_the_same_lambda(data, monkeypatch):
    found = []
    for most in (50, 2):
        monkeypatch.setattr(encoder, "MOST_DUMMIES", most)
        model = AnchorRegression.from_formula("y ~ x1 | a + C(site)", data)
        found.append([model.lam_for(data.query("a > 0")), model.lam_for(data)])
    assert_close(*found, atol=1e-9)


def test_shifts_that_do_not_exist_are_refused(data):
    with pytest.raises(errors.OptionError, match="under zero"):
        build("anchor", data).fit(-0.5).worst_shift()
    with pytest.raises(errors.DataError, match="no shift is the worst"):
        build("anchor", data, "x1 + a").fit(0).worst_shift()
    with pytest.raises(errors.DataError, match="not positive definite"):
        ALL_MODELS["cross"][0].from_formula("y ~ 1 | w + v | z + u", data).lam_for(data)


def test_a_penalised_fit_has_a_worst_shift(data):
    model = AnchorRegression.from_formula("y ~ x1 + x2 | a + b", data)
    assert_close(
        model.fit_regularized(2, alpha=0).worst_shift().mean, model.fit(2).worst_shift().mean
    )


@quiet
def test_a_target_with_a_mean_alone_keeps_the_training_covariance():
    data = table(40)

    def fit(weights):
        return build("cross", data, weights=weights).fit(target=Target(1.5), cov_type="HC0")

    res, ones = fit(None), np.ones(40)
    known = build("cross", data).fit(target=Target(1.5, data["w"].var(ddof=0)))
    assert_close(res.params, known.params)
    assert_close(res.influence, derivative(lambda w: fit(w).params.to_numpy(), ones), 1e-6, 1e-6)
    assert_same_fit(type(res).from_dict(res.to_dict()), res)


def test_on_other_rows_a_mean_alone_still_keeps_the_training_covariance(data):
    res, new = build("anchor", data).fit(0), table(seed=1).query("abs(a) < 1")
    known = Target(1, data["a"].var(ddof=0))
    assert_same_risk(res.risk_under(Target(1), on=new), res.risk_under(known, on=new))


def test_a_target_table_is_weighted_by_the_fits_weight_column(data):
    model, sample = build("anchor", data, weights="weight"), table(400, seed=1).eval("a = a + 1")
    sample["weight"] = 1.0 * (sample.index % 4)
    repeated = sample.loc[sample.index.repeat(sample["weight"]), ["a"]]
    res = model.fit(target=sample)
    with pytest.warns(errors.UnweightedTargetWarning, match="no column 'weight'"):
        unweighted = model.fit(target=repeated)
    assert_close(res.params, unweighted.params)
    assert "300 weighted rows" in str(res.summary())
    assert "600 unweighted rows" in str(unweighted.summary())
    assert_same_fit(type(res).from_dict(res.to_dict()), res)
    assert_close(model.fit(target=sample, cov_type="jackknife").bse, res.bse, 0.05)


def test_prediction_intervals_at_lambda_zero_are_statsmodels(rand):
    ours = ProxyAnchorRegression.from_formula(ONE_PROXY, rand).fit(0).get_prediction(rand[::999])
    theirs = smf.ols(ONE_PROXY.split("|")[0], rand).fit().get_prediction(rand[::999])
    names = ["obs_ci_lower", "obs_ci_upper"]
    assert_close(ours.summary_frame()[names], theirs.summary_frame()[names], 0.01)


def test_prediction_intervals_hold_under_the_worst_shift_where_those_of_ols_do_not():
    scm = confounded()
    model = AnchorRegression.from_formula("y ~ x1 | a1 + a2", scm.sample(5000, rng=0))
    new = scm.sample(20_000, shift=model.fit(5).worst_shift(), rng=1)
    covered = {}
    for lam in (0, 5):
        low, high = model.fit(lam).get_prediction(new).conf_int(obs=True).T
        covered[lam] = new["y"].between(low, high).mean()
    assert covered[5] >= 0.94 and covered[0] < 0.8


def sites(noise=1.0):
    scm, rng = confounded(), np.random.default_rng(0)
    parts = [scm.sample(400, shift=Target(rng.normal(size=2)), rng=rng) for _ in range(6)]
    parts[2]["y"] += np.sqrt(noise - 1) * 4 * rng.normal(size=400)
    return pd.concat(parts, keys=range(6), names=["site", None]).reset_index(level=0)


@pytest.mark.parametrize(
    ("kind", "anchors"),
    [("anchor", "a1 + a2"), ("cross", "w1 + w2 | z1 + z2"), ("pooled", "w1 + w2 | z1 + z2")],
)
def test_a_backtest_passes_when_only_the_anchor_shifts_and_fails_when_the_noise_grows(
    kind, anchors
):
    def found(noise):
        return (
            ALL_MODELS[kind][0]
            .from_formula(f"y ~ x1 | {anchors}", sites(noise))
            .fit(1)
            .backtest("site")
        )

    assert not found(1).table["exceeded"].any() and "In 0 of 6 groups" in str(found(1))
    assert found(3).table["exceeded"].tolist() == [False, False, True, False, False, False]
    assert "something besides the anchor has shifted" in found(3).verdict
    assert len(anchorstats.plot_backtest(found(3)).axes[0].containers) == 2


def test_a_backtests_row_is_what_a_refit_gives():
    data = sites().reset_index(drop=True)
    formula, group = "y ~ x1 | w1 + w2", data[data["site"] == 4]
    rest = ProxyAnchorRegression.from_formula(formula, data.drop(group.index))
    refit, needed = rest.fit(0.1), rest.lam_for(group)
    bound, seen = refit.worst_case_risk(max(needed, 0.1)), refit.mse(on=group)
    z = np.log(seen.value / bound.value) / np.hypot(seen.se / seen.value, bound.se / bound.value)
    expected = [400, needed, refit.risk_under(group).value, bound.value, seen.value, seen.se, z]
    found = ProxyAnchorRegression.from_formula(formula, data).fit(0.1).backtest("site")
    assert_close(found.table.iloc[4, :7], expected)


@quiet
def test_groups_that_are_the_anchors_levels_get_no_verdict():
    for fit in ("fit", "fit_regularized"):
        model = AnchorRegression.from_formula("y ~ x1 | C(site)", sites())
        found = getattr(model, fit)(1, **{"alpha": 0.1} if fit != "fit" else {}).backtest("site")
        assert found.table["exceeded"].isna().all() and (found.table["seen_mse"] > 0).all()
        assert found.verdict.startswith("There is no verdict for 6 groups")


@pytest.mark.parametrize("kind", ALL_MODELS)
@pytest.mark.parametrize("options", [{"weights": "weight"}, {"absorb": "site"}])
def test_the_risk_of_a_fits_predictions_is_its_held_out_risk(data, kind, options):
    res, new = build(kind, data, **options).fit(2), table(seed=1)
    found = build(kind, new, **options).risk_of(res.predict(new), 4)
    assert_same_risk(found, res.worst_case_risk(4, on=new))


def test_a_table_on_other_rows_shows_their_plain_mse(data):
    res, new = build("anchor", data).fit(2), table(seed=1)
    shown = summary_table([res], on=new)
    assert_close(shown.to_frame()["AR"]["Held-out MSE", "value"], res.mse(on=new).value)
    assert "Training MSE, in sample" in str(shown) and "Held-out" not in str(summary_table([res]))


def test_the_difference_plot_is_paired_and_marks_the_crossing(data):
    ols, res, new = build("anchor", data).fit(0), build("anchor", data).fit(3), table(seed=1)
    ridge = build("anchor", data).fit_regularized(0, alpha=5)
    with pytest.raises(errors.OptionError, match="needs OLS"):
        anchorstats.plot_risk([ridge, res], on=new, difference=True)
    ax = anchorstats.plot_risk([ols, res], [0, 3], new, difference=True).axes[0]
    gaps = [anchorstats.compare_risk(res, ols, lam, new).value for lam in (0, 3)]
    assert_close(ax.lines[0].get_ydata(), gaps)
    assert_close(ax.lines[1].get_xdata(), 3 * gaps[0] / (gaps[0] - gaps[1]))


@quiet
def test_the_summary_explains_bootstrap_errors_that_disagree_with_their_intervals():
    options = {"cov_type": "bootstrap", "cov_kwds": {"rng": 0}}
    weak = table(100).eval("z = z + 5 * weight * u")
    assert "extreme draws" in str(build("cross", weak).fit(target=Target(2), **options).summary())
    assert "extreme draws" not in str(build("cross", table()).fit(1, **options).summary())
