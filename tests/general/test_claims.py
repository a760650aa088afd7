"""What the output says it covers is no worse, by brute force on the same rows, than it says."""

import re

import numpy as np
import pytest
from scipy import optimize

from anchorstats import AnchorRegression, AnchorResults, Target, compare_risk, errors, summary_table
from anchorstats.simulate import LinearSCM
from tests.grid import Case, cases, study, tilted
from tests.helpers import assert_close, build, table

pytestmark = pytest.mark.filterwarnings("ignore::anchorstats.errors.AnchorStatsWarning")
fit_formula = AnchorRegression.from_formula
ROWS = 6000
DISCLAIMERS = ("the rows contradict that", "Reweighted to the target's shares")
# A risk is allowed this much slack, for the noise of a reweighting and the tenth that goes unnoted.
SLACK = 1.15


def text(thing):
    return " ".join(str(thing).split())


def stated(pattern, thing):
    return float(re.search(pattern + r" (-?\d[\d.]*\d)", text(thing))[1])


def reweightings(data, case, lam):
    """Yield weights for shifts that the ball holds: no row's weight grows over (1 + lam)-fold."""
    weights = case.weights(data)
    scores = []
    if "factor" in case.anchors:
        scores += [1.0 * (data["region"] == region) for region in ("east", "north", "west")]
    if "factor" not in case.anchors or "number" in case.anchors:
        column = data["w" if case.anchors == "proxy" else "a"]
        scores += [column, -column, column.abs()]
    for score in scores:
        order = score.sort_values(ascending=False, kind="stable").index
        is_kept = weights[order].cumsum() <= weights.sum() / (1 + lam)
        yield weights * (is_kept.reindex(data.index) | (score > score[order[is_kept]].min()))


@pytest.mark.parametrize("case", cases(), ids=str)
def test_a_summary_covers_what_it_says_unless_it_says_otherwise(case):
    data = case.data(ROWS)
    res = case.fit(data)
    summary, squares, weights = text(res.summary()), res.resid**2, case.weights(data)
    risk = stated("(?:Worst-case MSE|MSE at the target)", summary)
    if case.is_targeted:
        # The model's target is the shift of its own anchors, with all else as it was.
        target = tilted(data)
        if case.anchors in ("numeric", "proxy", "cross", "pooled"):
            # One proxy shows the shift shrunk by its reliability.
            tilt = data["w"] / 1.16 if case.anchors == "proxy" else data["a"]
            seen = [np.average(squares, weights=weights * np.exp(0.8 * tilt))]
        elif "number" in case.anchors:
            seen = [np.average(squares[target.index], weights=case.weights(target))]
        else:
            factor = "region" if "small" in case.anchors else "site"
            growth = case.weights(target).groupby(target[factor], observed=False).sum()
            growth /= weights.groupby(data[factor], observed=False).sum()
            seen = [np.average(squares, weights=weights * data[factor].map(growth).astype(float))]
    else:
        seen = [np.average(squares, weights=shift) for shift in reweightings(data, case, 3)]
    has_disclaimer = any(phrase in summary for phrase in DISCLAIMERS)
    assert max(seen) <= SLACK * risk or has_disclaimer
    assert case.is_heteroskedastic or DISCLAIMERS[0] not in summary


@pytest.mark.parametrize(
    "case", [c for c in cases() if c.anchors.endswith("factor") or "large" in c.anchors], ids=str
)
def test_the_reweighted_mse_is_the_maximum_of_a_linear_programme(case):
    data = case.data(ROWS)
    res, weights = case.fit(data), case.weights(data)
    levels = data["region" if "small" in case.anchors else "site"]
    shares = weights.groupby(levels, observed=True).sum() / weights.sum()
    mses = (weights * res.resid**2).groupby(levels, observed=True).sum() / weights.sum() / shares
    errors = (weights * res.resid).groupby(levels, observed=True).sum() / weights.sum() / shares
    bounds = [(0, 4 * share) for share in shares]
    most = -optimize.linprog(-mses, A_eq=[np.ones(len(shares))], b_eq=[1], bounds=bounds).fun
    found = res.worst_shift(3)
    assert_close(
        [found.reweighted_mse, *found.table["mse"]], [most, *mses.sort_values()[::-1]], 1e-7
    )
    assert_close(found.table["mean_error"], errors[found.table.index], 1e-7, 1e-9)
    assert_close(stated("is at most", found), most, 1e-3)
    assert (found.moves is not None) == ("number" in case.anchors) == ("\na " in str(found))
    if not case.is_targeted:
        summary = text(res.summary())
        assert_close(stated("these rows is at most", summary), most, 1e-3)
        assert f"highest MSE is {mses.idxmax()}, with {mses.max():.4g}" in summary
        assert ("does not cover" in summary) == (mses.max() > res._record.risk.value)


@pytest.mark.parametrize(
    "case",
    [c for c in cases() if c.anchors in ("numeric", "proxy", "small factor and number")],
    ids=str,
)
def test_no_possible_move_of_the_mean_is_worse_than_the_worst_shift(case):
    data = case.data(ROWS)
    res, weights = case.fit(data), case.weights(data).to_numpy()
    found = res.worst_shift(6)
    columns = [data["w" if case.anchors == "proxy" else "a"]]
    if "factor" in case.anchors:
        columns = [data["region"] == "north", data["region"] == "west", *columns]
    W = np.column_stack(columns).astype(float)
    mean, cov = np.average(W, 0, weights), np.atleast_2d(np.cov(W.T, aweights=weights, bias=True))
    slopes = np.linalg.solve(cov, np.average((W - mean).T * res.resid.to_numpy(), 1, weights))

    def harm(moves):
        return np.abs(np.average(res.resid, weights=weights) + moves @ slopes)

    def is_possible(moves):
        shares = (mean + moves)[..., :-1]
        return (shares >= 0).all(axis=-1) & (shares.sum(axis=-1) <= 1)

    draws = np.random.default_rng(0).standard_normal((20_000, len(mean)))
    draws *= np.sqrt(6) / np.linalg.norm(draws, axis=1, keepdims=True)
    moves, move = draws @ np.linalg.cholesky(cov).T, found.table["move"].to_numpy()
    assert is_possible(move) and move @ np.linalg.solve(cov, move) <= 6 * (1 + 1e-9)
    assert harm(moves[is_possible(moves)]).max() <= harm(move) * (1 + 1e-7)
    assert "equal noise" in text(found)


def test_a_site_whose_noise_is_larger_is_named_and_given_its_own_mse():
    data = study(600, 0, False)
    noise = np.random.default_rng(1).standard_normal(600) * (1 + 2 * (data["region"] == "east"))
    data = data.assign(y=data["x1"] + noise + (data["region"] == "west"))
    with pytest.warns(errors.UnequalVarianceWarning):
        res = fit_formula("y ~ x1 | region", data).fit(5)
    east = data[data["region"] == "east"]
    own = (res.resid[east.index] ** 2).mean()
    assert f"is east, with {own:.4g}, which the worst-case MSE does not cover" in text(
        res.summary()
    )
    assert "grow to 2.45 times the root mean square" in text(res.summary())
    for target in (east, Target([0, 0], 0)):
        assert f"these rows have an MSE of {own:.4g}" in res.risk_under(target).note
    assert not res.risk_under(data).note


@pytest.mark.parametrize("case", [c for c in cases() if not c.is_heteroskedastic][::3], ids=str)
def test_a_comparison_gives_the_plain_mses_first_and_says_if_they_disagree(case):
    data, new = case.data(2000), case.data(2000, seed=1)
    fits = {"robust": case.fit(data), "plain": case.model(data).fit(0)}
    mses = [
        np.average((new["y"] - f.predict(new)) ** 2, weights=case.weights(new))
        for f in fits.values()
    ]
    found, table = compare_risk(*fits.values(), 8, on=new), summary_table(fits, 8, on=new)
    assert_close([found.plain.first.value, found.plain.second.value], mses)
    assert_close(stated("First fit:", found), mses[0], 1e-3)
    disagree = (mses[0] < mses[1]) != (found.first.value < found.second.value)
    assert ("disagree" in str(found)) == ("disagree" in str(table)) == disagree
    if disagree:
        assert f"{[*fits][np.argmin(mses)]} has the lowest MSE" in text(table)


@pytest.mark.parametrize("case", [c for c in cases() if c.anchors != "large factor"][::5], ids=str)
def test_a_backtest_counts_what_its_table_shows(case):
    data = case.data(3000)
    data["y"] += (data["wave"] == 0) * case.is_heteroskedastic * 3
    found = case.fit(data).backtest("wave")
    table, verdict = found.table, found.verdict
    assert f"In {table['exceeded'].sum()} of 4 groups" in verdict
    assert f"above the bound in {(table['seen_mse'] > table['worst_case_risk']).sum()}." in verdict
    ratios = table["seen_mse"] / table["expected_mse"]
    assert f"from {ratios.min():.2f} to {ratios.max():.2f} times" in verdict
    assert ("besides the anchor" in verdict) == case.is_heteroskedastic


def test_many_small_excesses_add_up_and_wrong_forecasts_are_counted():
    scm = LinearSCM(np.array([[0, 1.0], [0, 0]]), np.array([[0.1], [1.0]]), 1)
    data = scm.sample(6000, rng=0).assign(site=np.arange(6000) % 60)
    noise = np.random.default_rng(1).standard_normal(6000)
    data["y"] = data["x1"] + noise * np.where(data["site"] % 2, 1.12, 0.6)
    found = fit_formula("y ~ x1 | a1", data).fit(0).backtest("site")
    assert "those excesses are more than chance explains" in found.verdict
    assert stated("from that by more than chance in", found.verdict) >= 25
    calm = fit_formula("y ~ x1 | a1", data.eval("y = x1 + @noise")).fit(0).backtest("site")
    assert "are within chance" in calm.verdict and "chance in 0 groups" in calm.verdict


def test_a_backtest_takes_a_level_that_one_group_has_as_cross_validation_does(data):
    data = data.assign(g=np.where(data.index < 5, "rare", data["g"]), wave=data.index // 100)
    model = build("anchor", data, "x1 + g")
    expected = model.cross_validate("wave", [2]).group_mse[2]
    assert_close(model.fit(2).backtest("wave").table["seen_mse"], expected)


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ({"cov_type": "EWC", "cov_kwds": {"time": "week"}}, "EWC has 1 cosine"),
        ({"cov_type": "cluster", "cov_kwds": {"groups": "week"}}, "has 7 clusters"),
        ({"cov_type": "HAC", "cov_kwds": {"maxlags": 100}}, "which is long for"),
        ({"target": table(30, seed=1)}, "estimated from 30 rows. With under"),
    ],
)
def test_a_doubt_about_the_intervals_stays_with_the_fit(data, options, phrase):
    with pytest.warns(errors.AnchorStatsWarning, match=phrase):
        res = build("anchor", data.assign(week=data.index % 7)).fit(**options)
    loaded, sound = AnchorResults.from_dict(res.to_dict()), build("anchor", data).fit(2)
    assert phrase in text(loaded.summary())
    assert re.search(
        f"For shaky: [^*]*{phrase}", text(summary_table({"shaky": loaded, "b": sound}))
    )


def test_weighted_least_squares_is_not_called_ols():
    model = Case("numeric", False, None, True, False).model(study(300, 0, False))
    fits = [model.fit(0), model.fit(2)]
    for shown in (*(fit.summary() for fit in fits), summary_table(fits)):
        assert "WLS" in str(shown) and "OLS" not in str(shown)


def test_weights_that_only_bear_a_columns_name_are_not_taken_from_it(data):
    new = table(seed=1)
    res = build("anchor", data, weights=1 / data["weight"]).fit(2)
    with pytest.raises(errors.OptionError, match="came as values"):
        res.mse(on=new)
    scaled = build("anchor", data, weights=data["weight"] / 7).fit(2)
    assert_close(
        scaled.mse(on=new).value, build("anchor", data, weights="weight").fit(2).mse(on=new).value
    )


def test_no_mix_of_levels_is_said_to_be_noisier_than_the_noisiest():
    data = study(4000, 0, False).assign(side=lambda d: np.where(d["a"] > -0.8, "most", "few"))
    noise = np.random.default_rng(1).standard_normal(4000) * (1 + 0.4 * (data["side"] == "most"))
    res = fit_formula("y ~ x1 | side", data.assign(y=data["x1"] + noise)).fit(20)
    variances = res.resid.groupby(data["side"]).var(ddof=0)
    assert_close(res.variance_test().change, variances.max() - data["side"].map(variances).mean())


@pytest.mark.parametrize("sign", [1, -1])
def test_of_two_equal_moves_the_worst_is_the_one_to_more_noise(sign):
    data = study(4000, 0, True).assign(anchor=lambda d: sign * d["a"])
    found = fit_formula("y ~ x1 + x2 | anchor", data).fit(4).worst_shift()
    assert np.sign(found.table.loc["anchor", "move"]) == sign and "more noise" in text(found)


def test_a_comparison_says_whose_weights_and_which_set_judge_it(data):
    new, plain = table(seed=1), build("anchor", data).fit(0)
    weighted = build("anchor", data, weights="weight").fit(2)
    assert "rows, weighted by weight" in str(compare_risk(plain, weighted, on=new))
    assert "rows, unweighted" in str(compare_risk(weighted, plain, on=new))
    aimed = plain.model.fit(target=Target(1.0))
    assert "first fit: It was fitted for a target" in str(compare_risk(aimed, plain, on=new))
    assert "It was fitted for a target" not in str(compare_risk(plain, aimed, on=new))


def test_a_risk_keeps_what_is_doubtful_about_its_target(data):
    target = table(40, seed=1).assign(a=lambda d: d["a"].where(d.index > 4))
    note = build("anchor", data).fit(2).risk_under(target).note
    assert "estimated from 35 rows" in note and "missing values: 5 rows" in note
