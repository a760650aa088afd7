"""What a risk measures: whose residuals, on which rows, and when it is no estimate."""

import numpy as np
import pandas as pd
import pytest
from linearmodels.datasets import card, wage_panel

from anchorstats import (
    AnchorRegression,
    CrossProxyAnchorRegression,
    ProxyAnchorRegression,
    compare_risk,
    errors,
    summary_table,
)
from tests.helpers import assert_close, build, table

WAGE = "np.log(wage) ~ educ + exper + I(exper**2) + black + south + smsa"
VISITS = "np.log1p(mdvis) ~ lncoins + idp + hlthg + hlthf + hlthp"


@pytest.fixture(scope="module")
def panel():
    return wage_panel.load()


@pytest.mark.filterwarnings("ignore::anchorstats.errors.UnequalVarianceWarning")
def test_levels_that_training_saw_keep_their_fitted_effects(panel):
    early, late = panel[panel["year"] <= 1984], panel[panel["year"] > 1984]
    model = AnchorRegression.from_formula("lwage ~ union + married | hours", early, absorb="nr")
    res = model.fit(5)
    assert round(res.mse(on=late).value, 4) == 0.2080
    assert res.mse(on=late.assign(lwage=late["lwage"] + 100)).value > 9000
    assert compare_risk(res, model.fit(0), on=late, shift=False).value > 0
    one_year = late[late["year"] == 1985]
    assert_close(res.mse(one_year).value, ((one_year["lwage"] - res.predict(one_year)) ** 2).mean())


def test_a_shift_within_levels_adds_its_penalty_to_that_mse(data):
    res, new = build("anchor", data, absorb="site").fit(2), table(seed=1).eval("y = y + 3")
    error, a = new["y"] - res.predict(new), new["a"] - new.groupby("site")["a"].transform("mean")
    penalty = (a * error).mean() ** 2 / (a**2).mean()
    worst = (error**2).mean() + 3 * penalty + 2 * abs(error.mean()) * np.sqrt(4 * penalty)
    assert_close(res.worst_case_risk(3, on=new).plug_in, worst)


def test_other_rows_must_have_the_fits_own_fixed_effect(data):
    res, new = build("anchor", data, absorb="site").fit(2), table(seed=1)
    with pytest.raises(errors.OptionError, match="agree on `absorb=`"):
        res.mse(on=build("anchor", new, absorb="day"))
    with pytest.raises(errors.DataError, match="another type"):
        res.mse(on=new.astype({"site": str}))
    with pytest.raises(errors.DataError, match="have one row each"):
        res.worst_case_risk(on=new.drop_duplicates("site"))


def test_one_row_gives_an_mse_and_no_interval(data):
    assert build("anchor", data).fit(2).mse(on=table(1, seed=1)).conf_int() == (0, np.inf)


def test_only_new_levels_are_estimated_and_the_risk_says_so(data):
    res, new = build("anchor", data, absorb="site").fit(2), table(seed=1)
    error, is_new = new["y"] - res.predict(new), new["site"] < 3
    error -= error.groupby(new["site"]).transform("mean") * is_new
    renamed = new.assign(site=new["site"] + 100 * is_new)
    risk = res.mse(on=pd.concat([renamed, table(1, seed=2).assign(site=999)], ignore_index=True))
    assert_close(risk.plug_in, (error**2).mean())
    assert "For 3 levels of site that training never saw" in str(risk)
    assert "alone in a new level: 1 row" in str(risk)
    assert "3 levels" in str(summary_table([res], on=renamed))
    assert res.mse(on=new).note == ""


def test_the_mse_needs_no_anchor(panel):
    early, last = panel[panel["year"] < 1987], panel[panel["year"] == 1987]
    res = AnchorRegression.from_formula("lwage ~ educ | C(year)", early).fit(2)
    expected = ((last["lwage"] - res.predict(last)) ** 2).mean()
    assert_close([res.mse(on=rows).value for rows in (last, last[["lwage", "educ"]])], expected)


@pytest.mark.filterwarnings("ignore::anchorstats.errors.ProxyDisagreementWarning")
def test_a_correction_that_leaves_nothing_positive_gives_way_to_the_plug_in():
    model = CrossProxyAnchorRegression.from_formula(f"{WAGE} | IQ | KWW", card.load())
    res = model.fit(7)
    with pytest.warns(errors.SmallSampleWarning, match="no positive estimate"):
        risk = res.mse()
    assert_close(risk.value, (res.resid**2).mean())
    with pytest.warns(errors.SmallSampleWarning, match="no positive estimate"):
        AnchorRegression.from_formula("y ~ x1 | weight", table(60, seed=1)).path([1000])
    assert risk.doubtful and risk.conf_int() == (0, np.inf)
    with pytest.warns(errors.SmallSampleWarning, match="no positive estimate"):
        assert "no positive estimate" in " ".join(res.summary().notes)
    with pytest.warns(errors.SmallSampleWarning, match="before its bias correction"):
        assert model.fit(6.5).mse().doubtful
    assert "over a quarter" in " ".join(model.fit(6.5).summary().notes)


def test_debiasing_a_factor_anchor_gives_the_reference_values(rand):
    data = rand.assign(part=np.arange(len(rand)) * 20 // len(rand))
    model = AnchorRegression.from_formula(f"{VISITS} | C(part)", data)
    res = model.fit(5, debias=True, cov_type="HC0")
    expected = [0.01514561, 0.00476925, 0.02110348, 0.01964665, 0.03808692, 0.08477735]
    assert_close(res.bse, expected, 0, 1e-8)
    risk = res.worst_case_risk()
    assert_close([risk.value, risk.se], [0.81947479, 0.01206528], 0, 1e-8)


@pytest.mark.parametrize(
    "choose",
    [
        lambda train, test: train.iloc[1:],
        lambda train, test: train.sample(frac=0.5, random_state=0),
        lambda train, test: pd.concat([train.iloc[-1000:], test]),
    ],
)
def test_relabelled_training_rows_are_noticed_in_discrete_data(rand, choose):
    train, test = rand[:15000], rand[15000:]
    model = ProxyAnchorRegression.from_formula(f"{VISITS} | disea", train)
    new = choose(train, test).reset_index(drop=True)
    with pytest.warns(errors.OverlapWarning):
        model.fit(5).worst_case_risk(on=new)


@pytest.mark.parametrize("split", ["index % 2 == 0", "index < 15000", "disea > 10", "idp == 0"])
@pytest.mark.parametrize("formula", ["mdvis ~ lncoins + hlthg + lpi", "hlthp ~ hlthg"])
def test_discrete_rows_that_repeat_by_chance_are_held_out(rand, split, formula):
    train = rand.query(split)
    test = rand.drop(train.index).reset_index(drop=True)
    model = AnchorRegression.from_formula(f"{formula} | fmde", train.reset_index(drop=True))
    found = compare_risk(model.fit(1), model.fit(0), on=test, shift=False)
    assert f"{len(test):,} held-out rows" in found.judged_by


def test_shuffled_training_rows_are_recognised_among_others():
    data = card.load().sample(frac=1, random_state=0)
    res = AnchorRegression.from_formula("lwage ~ educ + exper | nearc4", data[:1505]).fit()
    with pytest.warns(errors.OverlapWarning):
        res.mse(on=data[905:].sample(frac=1, random_state=1).reset_index(drop=True))


def test_a_table_judges_fits_on_the_rows_that_they_share():
    data = card.load()
    one = ProxyAnchorRegression.from_formula(f"{WAGE} | IQ", data).fit(2)
    two = CrossProxyAnchorRegression.from_formula(f"{WAGE} | IQ | KWW", data).fit(2)
    for fits in ([one, two], [two, one]):
        assert "the 2,040 training rows that the fits have in common" in " ".join(
            summary_table(fits).notes
        )
    common = data.dropna(subset=["IQ", "KWW"])
    error = np.log(common["wage"]) - one.predict(common)
    cov = np.cov([error, common["IQ"]], ddof=0)
    reach = np.sqrt(3 * cov[0, 1] ** 2 / cov[1, 1])
    expected = cov[0, 0] - reach**2 / 3 + (reach + abs(error.mean())) ** 2
    found = summary_table([two, one]).to_frame().loc[("Worst-case MSE", "plug_in"), "PAR"]
    assert_close(found, expected)


@pytest.mark.filterwarnings("ignore::anchorstats.errors.AnchorStatsWarning")
def test_the_error_of_a_risk_on_common_rows_is_its_derivative_in_all_the_training_rows():
    data = table(40).assign(z=lambda d: d["z"].where(d.index % 5 > 0))

    def risk(weights):
        rows = data.assign(weight=weights)
        fits = [build(kind, rows, weights="weight").fit(1, cov_type="HC0") for kind in kinds]
        return summary_table(fits, 2).to_frame().loc["Worst-case MSE", "PAR"]

    kinds, ones = ("proxy", "cross"), np.ones(40)
    found = risk(ones)
    slopes = [(risk(ones + 1e-6 * row)["plug_in"] - found["plug_in"]) for row in np.eye(40)]
    unscaled = found["se"] * found["plug_in"] / found["value"]
    assert_close(unscaled, 1e6 * np.linalg.norm(slopes), 1e-4)


@pytest.mark.filterwarnings("ignore::anchorstats.errors.SmallSampleWarning")
def test_the_risks_error_at_the_largest_lambda_scales_with_the_outcome(data, kind):
    fits = {c: build(kind, data.assign(y=c * data["y"])) for c in (1, 3, 7, 10)}
    lam = 1e8 if kind != "cross" else 50
    scaled = [model.fit(lam).worst_case_risk().se / c**2 for c, model in fits.items()]
    scaled += [model.path(lam).risk["se"][0] / c**2 for c, model in fits.items()]
    assert_close(scaled, scaled[0], 1e-5)
