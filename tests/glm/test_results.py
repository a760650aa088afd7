"""What a fit with a family answers: predictions, residuals, risks, tables and saved files."""

import pickle
import re

import dask.dataframe as dd
import numpy as np
import pytest

from anchorstats import (
    AnchorRegression,
    AnchorResults,
    Target,
    compare_risk,
    errors,
    load,
    plot_cross_validation,
    plot_path,
    plot_risk,
    summary_table,
)
from tests.glm.helpers import (
    OUTCOMES,
    STATSMODELS,
    glm,
    outcomes,
    shifted,
    statsmodels_glm,
    unit_deviance,
)
from tests.helpers import assert_close

pytestmark = pytest.mark.filterwarnings("ignore::anchorstats.errors.VanishingOutcomeWarning")
DATA, NEW = outcomes(), outcomes(seed=2)


def beside_statsmodels(family, regressors="x1 + x2", **options):
    model = statsmodels_glm(family, DATA, regressors, **options)
    expected = model.fit(start_params=model.fit().params, method="newton", cov_type="HC0")
    weights = options.pop("var_weights", None)
    res = glm(family, DATA, regressors=regressors, weights=weights, **options).fit(
        0, cov_type="HC0"
    )
    return res, expected


@pytest.mark.parametrize("family", OUTCOMES)
def test_predictions_and_their_intervals_are_statsmodels(family):
    res, expected = beside_statsmodels(family)
    for which in ("mean", "linear"):
        assert_close(res.predict(NEW, which=which), expected.predict(NEW, which=which), 1e-6, 1e-8)
    found, theirs = (
        res.get_prediction(NEW).summary_frame(0.1),
        expected.get_prediction(NEW).summary_frame(0.1),
    )
    assert list(found) == list(theirs)
    assert_close(found, theirs, 1e-6)
    assert_close(res.get_prediction(which="linear").predicted_mean, res.predict(which="linear"))
    with pytest.raises(errors.OptionError, match="new outcome"):
        res.get_prediction(NEW).conf_int(obs=True)


def test_a_prediction_takes_the_exposure_from_the_rows_or_as_given():
    res = glm("poisson", DATA, exposure="years").fit(2)
    rates = res.predict(NEW, exposure=1)
    assert_close(res.predict(NEW), rates * NEW["years"])
    assert_close(res.predict(DATA), res.fittedvalues)
    assert_close(res.get_prediction(NEW, exposure=2).predicted_mean, 2 * rates)
    with pytest.raises(errors.DataError, match="years"):
        res.predict(NEW.drop(columns="years"))


@pytest.mark.parametrize("family", OUTCOMES)
def test_residuals_and_deviances_are_statsmodels(family):
    res, expected = beside_statsmodels(family, var_weights=DATA["weight"])
    for name in (
        "resid_response",
        "resid_pearson",
        "resid_deviance",
        "deviance",
        "null_deviance",
        "pearson_chi2",
    ):
        assert_close(getattr(res, name), getattr(expected, name), 1e-6, 1e-8)
    slope = STATSMODELS[family].link.deriv(expected.mu)
    assert_close(res.resid_working, expected.resid_response * slope, 1e-6, 1e-8)
    assert_close(res.rsquared, 1 - expected.deviance / expected.null_deviance, 1e-6)


@pytest.mark.parametrize("family", ["binomial", "probit", "poisson"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"at": "mean"},
        {"at": "median", "method": "eyex"},
        {"method": "dyex"},
        {"method": "eydx"},
        {"dummy": True},
    ],
    ids=str,
)
def test_marginal_effects_are_those_of_statsmodels_discrete_models(family, options):
    import statsmodels.formula.api as smf

    data = DATA.assign(high=1.0 * (DATA["v"] > 0))
    model = {"binomial": smf.logit, "probit": smf.probit, "poisson": smf.poisson}[family]
    expected = model(f"{OUTCOMES[family]} ~ x1 + high", data).fit(disp=0, cov_type="HC0")
    expected = expected.get_margeff(**options)
    found = glm(family, data, regressors="x1 + high").fit(0, cov_type="HC0").get_margeff(**options)
    assert_close(
        [found.margeff, found.margeff_se], [expected.margeff, expected.margeff_se], 1e-5, 1e-9
    )
    assert_close(found.conf_int(), expected.conf_int(), 1e-5, 1e-9)
    assert list(found.summary_frame().index) == ["x1", "high"] and "high" in str(found.summary())


@pytest.mark.parametrize("family", OUTCOMES)
def test_plain_losses_on_other_rows_are_those_of_the_predictions(family):
    res = glm(family, DATA, weights="weight").fit(3)
    y, mean = NEW[OUTCOMES[family]], res.predict(NEW)
    for risk, losses in [
        (res.mean_deviance(on=NEW.drop(columns="a")), unit_deviance(family, y, mean)),
        (res.mse(on=NEW), (y - mean) ** 2),
    ]:
        value = np.average(losses, weights=NEW["weight"])
        se = np.linalg.norm(NEW["weight"] * (losses - value)) / NEW["weight"].sum()
        assert_close([risk.value, risk.se], [value, se], 1e-7)


def test_the_deviance_by_folds_is_that_of_plain_refits():
    options = {"cov_type": "EWC"}
    with pytest.warns(errors.SmallSampleWarning):
        fits = [glm("poisson", DATA[:300], exposure="years").fit(lam, **options) for lam in (3, 0)]
    losses = np.empty((2, 300))
    for held in np.split(np.arange(300), 5):
        model = glm("poisson", DATA[:300].drop(held), exposure="years")
        for row, lam in zip(losses, (3, 0), strict=True):
            row[held] = unit_deviance(
                "poisson", DATA["count"][held], model.fit(lam).predict(DATA.loc[held])
            )
    with pytest.warns(errors.SmallSampleWarning):
        assert_close(fits[0].mean_deviance(folds=5).value, losses[0].mean(), 1e-7)
        found = compare_risk(*fits, shift=False, folds=5)
    assert_close(found.value, (losses[0] - losses[1]).mean(), 1e-6)


@pytest.mark.parametrize("family", OUTCOMES)
def test_every_route_agrees_on_a_large_sample(family):
    data, other = outcomes(20_000), outcomes(20_000, seed=5)
    res = glm(family, data, "cross").fit(2)
    for ask in (
        res.worst_case_risk,
        res.mean_deviance,
        lambda **rows: res.risk_under(Target(0.5, 2), **rows),
    ):
        own, held_out = ask(), ask(on=other)
        assert abs(own.value - held_out.value) < 4 * np.hypot(own.se, held_out.se)
        assert_close([ask(on=data).value, ask(on=data).se], [own.value, own.se], 1e-7)


def test_the_worst_case_is_the_largest_moved_deviance_and_rises_with_lambda():
    res = glm("binomial", DATA, anchors="a + b").fit(1)
    curve = res.risk_curve([0, 0.5, 2, 4])
    # The worst move can lie inside the set, and a larger set then adds nothing.
    assert (curve[["value", "plug_in"]].diff()[1:] > -1e-12).all(axis=None)
    assert curve["value"].iloc[-1] > curve["value"][0]
    assert (curve["conf_low"] >= res.mean_deviance().conf_int()[0] - 1e-12).all()
    assert_close(curve["value"][0], res.mean_deviance().value)
    anchors = DATA[["a", "b"]]
    root = 2 * np.linalg.cholesky(anchors.cov(ddof=0))
    moves = [root @ [np.cos(angle), np.sin(angle)] for angle in np.linspace(0, 2 * np.pi, 60)]
    highest = max(res.risk_under(Target(anchors.mean() + move)).plug_in for move in moves)
    assert highest <= curve["plug_in"][3] < 1.001 * highest
    assert_close(res.model.lam_for(Target(anchors.mean() + moves[7])), 4)


def test_a_factors_target_reweights_the_levels():
    res, target = glm("poisson", DATA, anchors="g").fit(1), NEW[NEW["g"] != "north"]
    losses = DATA.assign(loss=unit_deviance("poisson", DATA["count"], res.fittedvalues))
    assert_close(
        res.risk_under(target).value, target["g"].map(losses.groupby("g")["loss"].mean()).mean()
    )


def test_a_comparison_is_paired_and_refuses_training_rows():
    fits = glm("binomial", DATA).fit(5), glm("binomial", DATA, regressors="x1").fit(0)
    found = compare_risk(*fits, on=NEW)
    losses = [unit_deviance("binomial", NEW["event"], fit.predict(NEW)) for fit in fits]
    gaps = losses[0] - losses[1]
    assert_close(
        [found.plain.value, found.plain.se], [gaps.mean(), gaps.std() / np.sqrt(500)], 1e-7
    )
    assert_close(found.first.value, fits[0].worst_case_risk(5, on=NEW).value)
    with pytest.raises(errors.DataError, match="training rows"):
        compare_risk(*fits, on=DATA)


def test_a_path_and_a_search_are_plain_loops_of_fits():
    model = glm("poisson", DATA, exposure="years")
    path = model.path([0, 2])
    res = model.fit(2)
    rows = path.coefficients[path.coefficients["lam"] == 2]
    assert_close(rows[["coef", "se"]].T, [res.params, res.bse], 1e-6)
    assert_close(
        path.risk[["value", "se"]].iloc[1],
        [res.worst_case_risk().value, res.worst_case_risk().se],
        1e-6,
    )
    search = model.cross_validate("g", [0, 2, 500])
    for level, held in DATA.groupby("g"):
        refit = glm("poisson", DATA.drop(held.index), exposure="years").fit(2)
        assert_close(search.group_mse.loc[level, 2], refit.mean_deviance(on=held).value, 1e-6)
    with pytest.warns(errors.GridWarning):
        assert model.cross_validate("g", [0, 1], alphas="auto", l1_ratio=0.5).best_alpha > 0


@pytest.mark.parametrize("family", OUTCOMES)
@pytest.mark.filterwarnings("ignore::anchorstats.errors.GridWarning")
def test_no_output_calls_a_deviance_an_mse(family):
    model = glm(family, DATA)
    fits = [
        model.fit(0),
        model.fit(3),
        model.fit(target=shifted()),
        model.fit_regularized(1, alpha=0.1),
    ]
    path, search = model.path([0, 1]), model.cross_validate("g", [0, 1])
    shown = [*(fit.summary() for fit in fits), summary_table(fits[:3]), summary_table(fits, on=NEW)]
    shown += [compare_risk(*fits[:2], on=NEW), path, search, list(path.risk)]
    for figure in (plot_risk(fits[:2], [0, 1]), plot_path(path), plot_cross_validation(search)):
        shown.append([text.get_text() for text in figure.findobj(lambda x: hasattr(x, "get_text"))])
    for thing in shown:
        assert not re.search(r"MSE|_mse|OLS|R-squared|least squares", str(thing)), str(thing)
    assert "deviance" in str(shown[0])


def test_ratios_are_shown_in_summaries_and_on_request_in_tables():
    res = glm("binomial", DATA).fit(2)
    ratio, (low, high) = np.exp(res.params["x1"]), np.exp(res.conf_int().loc["x1"])
    assert re.search(
        rf"odds ratio.*x1 +{ratio:.4f} +{low:.4f} +{high:.4f}", str(res.summary()), re.DOTALL
    )
    table = summary_table([res], exponentiate=True)
    assert_close(table.to_frame().loc["x1"].iloc[:, 0], [ratio, ratio * res.bse["x1"]])
    assert "odds ratios" in str(table)
    assert "rate ratio" in str(glm("poisson", DATA).fit(2).summary())
    with pytest.raises(errors.OptionError, match="exponentiate"):
        summary_table([glm("probit", DATA).fit(2)], exponentiate=True)


def test_a_linear_fit_of_zeros_and_ones_points_to_the_family():
    def summary(outcome):
        return str(AnchorRegression.from_formula(f"{outcome} ~ x1 | a", DATA).fit(0).summary())

    assert "family='binomial'" in summary("event") and "family" not in summary("y")


@pytest.mark.parametrize("family", OUTCOMES)
@pytest.mark.parametrize("penalty", [{}, {"alpha": 0.1}])
def test_a_fit_is_saved_and_pickled_whole(family, penalty, tmp_path):
    model = glm(family, DATA, offset="b", exposure="years" if family == "poisson" else None)
    res = (model.fit_regularized if penalty else model.fit)(target=shifted(), **penalty)
    res.save(tmp_path / "whole")
    res.save(tmp_path / "bare", remove_data=True)
    copies = [
        load(tmp_path / "whole"),
        AnchorResults.from_dict(res.to_dict()),
        pickle.loads(pickle.dumps(res)),
    ]
    for copy in [*copies, load(tmp_path / "bare")]:
        assert str(copy.summary()) == str(res.summary()) and copy.deviance == res.deviance
        assert_close(copy.predict(NEW), res.predict(NEW))
        assert_close(
            copy.worst_case_risk(2, on=NEW).conf_int(), res.worst_case_risk(2, on=NEW).conf_int()
        )
    for copy in copies:
        assert_close(copy.resid_deviance, res.resid_deviance)
        assert_close(copy.model.fit(1).params, model.fit(1).params)


@pytest.mark.parametrize(("family", "anchors"), [("binomial", "a + b"), ("poisson", "many")])
@pytest.mark.filterwarnings("ignore::anchorstats.errors.ManyAnchorsWarning")
def test_dask_gives_what_pandas_gives(family, anchors):
    def answers(data, new):
        model = glm(family, data, anchors=anchors, weights="weight", offset="b")
        res = model.fit(1, cov_type="cluster", cov_kwds={"groups": "site"})
        risks = [res.worst_case_risk(), res.risk_under(shifted()), res.mean_deviance(on=new)]
        return [
            *res.params,
            *res.bse,
            res.deviance,
            *(x for risk in risks for x in (risk.value, risk.se)),
        ]

    assert_close(answers(dd.from_pandas(DATA, 2), dd.from_pandas(NEW, 2)), answers(DATA, NEW), 1e-6)


def test_a_levels_effect_is_its_contrast_with_the_baseline():
    res = glm("poisson", DATA, regressors="x1 + g").fit(1)
    means = {level: res.predict(DATA.assign(g=level)).mean() for level in ("north", "west")}
    effects = res.get_margeff(dummy=True).summary_frame()["dy/dx"]
    assert_close(effects["g[T.west]"], means["west"] - means["north"])


def test_a_summary_sets_the_ordinary_glm_beside_the_fit_and_names_the_right_assumption():
    model = glm("poisson", DATA, anchors="g")
    target = NEW[NEW["g"] != "north"]
    summary = " ".join(str(model.fit(target=target).summary()).split())
    assert f"the same for GLM {model.fit(0).risk_under(target).plug_in:.4f}" in summary
    assert "needs no linearity" in summary and "acts linearly" not in summary
