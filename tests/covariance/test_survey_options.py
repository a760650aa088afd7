"""A survey fit with every model and option, on other rows, saved, and with bad input."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import anchorstats
from anchorstats import AnchorRegression, compare_risk
from anchorstats.errors import (
    DataError,
    FewClustersWarning,
    OptionError,
    OverlapWarning,
    ReplicateWeightsWarning,
    ResamplingError,
)
from tests.helpers import (
    ALL_MODELS,
    ROOT,
    assert_close,
    assert_same_fit,
    assert_same_risk,
    build,
    table,
)

pytestmark = pytest.mark.filterwarnings("ignore::anchorstats.errors.UnequalVarianceWarning")
STAGES = {"groups": "unit", "strata": "stratum"}
JACKKNIFE = {"replicates": [f"r{site}" for site in range(40)], "method": "JKn", "scales": 3 / 4}
DESIGNS = {"stages": STAGES, "replicates": JACKKNIFE}


def survey(seed=0):
    """Ten strata of four units, whose labels repeat, with the jackknife's weights."""
    data = table(400, seed)
    data = data.assign(stratum=data["site"] // 4, unit=data["site"] % 4, event=data["y"] > 4)
    jackknife = {}
    for site in range(40):
        factors = np.where(data["stratum"] == site // 4, 4 / 3, 1.0)
        jackknife[f"r{site}"] = data["weight"] * np.where(data["site"] == site, 0.0, factors)
    return pd.concat([data, pd.DataFrame(jackknife)], axis=1)


DATA = survey()
OTHER = survey(seed=1)


def fit(design=STAGES, data=DATA, kind="proxy", lam=3, **options):
    model = build(kind, data, **{"weights": "weight", **options})
    return model.fit(lam, cov_type="survey", cov_kwds=design)


@pytest.mark.parametrize("kind", ALL_MODELS)
def test_one_stratum_gives_the_clustered_errors_without_their_factor_for_parameters(kind):
    res = fit({"groups": "site"}, kind=kind)
    clustered = res.model.fit(3, cov_type="cluster", cov_kwds={"groups": "site"})
    assert_close(res.cov_params() * 399 / 397, clustered.cov_params())
    risks = [each.worst_case_risk() for each in (res, clustered)]
    assert_close(*(r.se / r.value * np.sqrt(f) for r, f in zip(risks, [399, 397], strict=True)))
    assert risks[0].df == 39


@pytest.mark.parametrize(("anchors", "family"), [("C(day)", "gaussian"), ("w", "binomial")])
def test_the_jackknifes_weights_give_nearly_the_risk_of_the_design(anchors, family):
    data = DATA.assign(day=DATA["day"] % 12)
    formula = f"event ~ x1 | {anchors}"
    model = AnchorRegression.from_formula(formula, data, weights="weight", family=family)
    fits = [model.fit(3, cov_type="survey", cov_kwds=design) for design in DESIGNS.values()]
    assert_same_risk(*(res.worst_case_risk() for res in fits), rtol=0.01)


def test_a_large_factors_noise_is_that_of_its_dummies():
    data = DATA.assign(day=DATA["day"] % 60)
    dummies = pd.get_dummies(data["day"], drop_first=True, dtype=float)
    exog = data[["x1"]].assign(const=1.0)
    design = {"groups": data["unit"], "strata": data["stratum"]}
    risks = []
    for anchors in (data["day"].astype("category"), dummies):
        model = AnchorRegression(data["y"], exog, anchors)
        risks.append(model.fit(0.5, cov_type="survey", cov_kwds=design).worst_case_risk())
    assert_same_risk(*risks, rtol=1e-7)


@pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)
def test_a_subset_gaps_and_zero_weights_make_the_same_domain(design):
    inside = DATA["site"] % 5 > 0
    expected = fit(design, subset=inside)
    assert_same_fit(fit(design, DATA.assign(x1=DATA["x1"].where(inside))), expected)
    assert_same_fit(fit(design, DATA.assign(weight=DATA["weight"].where(inside, 0))), expected)


def test_a_later_stage_is_not_taken_for_clusters_in_which_the_anchor_is_constant():
    data = DATA.assign(person=DATA.index, share=0.1)
    stages = {"groups": ["unit", "person"], "strata": "stratum", "fpc": ["share", "share"]}
    assert "hardly vary" not in str(fit(stages, data).summary())
    with pytest.warns(FewClustersWarning, match="hardly vary within the 40 primary units"):
        fit(stages, data.assign(w=data.groupby("site")["w"].transform("mean")))


def test_the_order_and_the_labels_of_the_rows_do_not_matter():
    untidy = DATA.assign(stratum="s" + DATA["stratum"].astype(str)).sample(frac=1, random_state=0)
    untidy["unit"] = pd.Categorical(untidy["unit"], categories=[9, 3, 2, 1, 0])
    assert_same_fit(fit(data=untidy), fit())


def test_fpc_may_be_a_share_or_a_population():
    data = DATA.assign(share=0.25, population=16)
    for column in ("share", "population"):
        res = fit(STAGES | {"fpc": column}, data)
        assert_close(res.cov_params(), 0.75 * fit().cov_params())


@pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)
def test_absorbed_effects_give_the_errors_of_dummies(design):
    absorbed = fit(design, lam=0, absorb="g")
    dummies = fit(design, lam=0, regressors="x1 + x2 + g")
    assert_close(absorbed.bse, dummies.bse[["x1", "x2"]], 1e-7)


def test_a_targets_sample_adds_to_the_errors_from_replicates():
    model = build("proxy", DATA, weights="weight")
    target = OTHER.head(100).assign(w=lambda rows: 3 * rows["w"] + 5)
    fits = [model.fit(target=target, cov_type="survey", cov_kwds=d) for d in DESIGNS.values()]
    assert_close(fits[1].bse, fits[0].bse, 0.05)


@pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)
def test_other_rows_are_read_by_the_same_names_or_bring_their_design(design):
    res = fit(design)
    expected = res.worst_case_risk(on=OTHER)
    assert expected.df == 30
    assert_same_risk(res.worst_case_risk(on=fit(design, OTHER)), expected)
    renamed = OTHER.rename(columns={"weight": "pw"})
    assert_same_risk(res.worst_case_risk(on=renamed, cov_kwds={"weights": "pw"}), expected)
    assert compare_risk(res, fit(design, lam=0), on=OTHER).se < expected.se


@pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)
def test_a_census_is_judged_without_weights_if_the_user_says_so(design):
    res = fit(design)
    census = OTHER[["y", "x1", "x2", "w"]]
    with pytest.raises(DataError, match=r"no column 'weight'.*'weights': False"):
        res.mse(on=census)
    squares = (census["y"] - res.predict(census)) ** 2
    risk = res.mse(on=census, cov_kwds={"weights": False})
    assert_close([risk.value, risk.se], [squares.mean(), squares.sem()])


@pytest.mark.parametrize("lacking", [None, False])
def test_other_rows_may_lack_strata_though_they_have_the_column(lacking):
    res = fit()
    risk = res.mse(on=OTHER, cov_kwds={"groups": "site", "strata": lacking})
    squares = (OTHER["y"] - res.predict(OTHER)) ** 2
    shares = OTHER["weight"] / OTHER["weight"].sum()
    totals = (shares * (squares - shares @ squares)).groupby(OTHER["site"]).sum()
    assert_close([risk.se, risk.df], [np.sqrt(40 * totals.var()), 39])


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_a_fit_without_a_design_says_that_it_ignores_that_of_the_rows_that_judge_it(family):
    def model(data, **options):
        return AnchorRegression.from_formula("event ~ x1 | w", data, family=family, **options)

    judge = model(OTHER, weights="weight").fit(1, cov_type="survey", cov_kwds=STAGES)
    assert "ignores their strata" in model(DATA).fit(1).mse(on=judge).note
    as_survey = model(DATA).fit(1, cov_type="survey")
    risk = as_survey.mse(on=OTHER, cov_kwds=STAGES | {"weights": "weight"})
    assert risk.df == 30
    assert_same_risk(as_survey.mse(on=judge), risk)
    assert "ignores" not in as_survey.mse(on=judge).note


def test_the_training_rows_without_their_weights_do_not_give_the_weighted_mse():
    res = fit()
    with pytest.warns(OverlapWarning):
        risk = res.mse(on=DATA, cov_kwds={"weights": False})
    assert_close(risk.value, (res.resid**2).mean())


@pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)
def test_tests_and_paths_use_the_design(design):
    res = fit(design, kind="cross")
    smaller = fit(STAGES | {"fpc": np.full(400, 0.5)}, kind="cross")
    for test in ("variance_test", "invariance_test", "proxy_test"):
        halved = getattr(smaller, test)().pvalue
        assert halved < getattr(res, test)().pvalue
    path = res.model.path([0, 3], cov_type="survey", cov_kwds=design)
    assert_close(path.risk["se"].iloc[1], res.worst_case_risk().se)


def test_a_backtest_takes_each_group_as_a_domain():
    seen = [fit(design).backtest("g").table["seen_se"] for design in DESIGNS.values()]
    assert_close(*seen, rtol=0.02)


def test_folds_keep_the_units_whole_and_say_what_they_ignore():
    clustered = fit().model.fit(3, cov_type="cluster", cov_kwds={"groups": "site"})
    risk = fit().worst_case_risk(folds=5)
    assert_same_risk(risk, clustered.worst_case_risk(folds=5))
    assert "no credit for strata" in risk.note
    with pytest.raises(OptionError, match="replicate weights do not name"):
        fit(JACKKNIFE).worst_case_risk(folds=5)


@pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)
def test_a_saved_or_pickled_fit_answers_alike(design, tmp_path):
    res = fit(design, subset=DATA["site"] > 0)
    res.save(tmp_path / "fit.anchor")
    for copy in (anchorstats.load(tmp_path / "fit.anchor"), pickle.loads(pickle.dumps(res))):
        assert str(copy.summary()) == str(res.summary())
        assert_same_risk(copy.worst_case_risk(7), res.worst_case_risk(7))
        copy.remove_data()
        emptied = pickle.loads(pickle.dumps(copy))
        assert_same_risk(emptied.mse(on=OTHER), res.mse(on=OTHER))


@pytest.mark.parametrize("name", DESIGNS)
def test_a_file_of_format_3_still_holds_its_design(name):
    saved = anchorstats.load(ROOT / f"tests/data/format_3/survey_{name}.anchor")
    assert_same_risk(saved.worst_case_risk(7), fit(DESIGNS[name]).worst_case_risk(7), 1e-7)


def test_a_penalised_fit_keeps_the_design_for_other_rows():
    plain = fit()
    res = plain.model.fit_regularized(3, alpha=1e-10, cov_type="survey", cov_kwds=STAGES)
    assert "design df" not in str(res.summary())
    assert_same_risk(res.worst_case_risk(on=OTHER), plain.worst_case_risk(on=OTHER), 1e-6)


def test_a_summary_gives_the_design_and_both_degrees_of_freedom():
    text = " ".join(str(fit().summary()).split())
    assert "40 units of unit in 10 strata of stratum" in text
    assert "t with 28 degrees of freedom" in text
    assert "Risks use the design's 30" in text


def test_too_few_degrees_of_freedom_warn_and_limit_a_joint_test():
    with pytest.warns(FewClustersWarning, match="2 degrees of freedom.*2 slopes would leave none"):
        res = fit(STAGES | {"df": 2})
    with pytest.raises(OptionError, match="degrees of freedom, which are 2"):
        res.wald_test(np.eye(3))


def test_replicates_that_often_lose_a_regressor_are_refused():
    rare = {f"in{site}": DATA["site"] == site for site in range(0, 40, 8)}
    with pytest.raises(ResamplingError, match="under 5 of the 40 replicate weights"):
        fit(JACKKNIFE, DATA.assign(**rare), regressors=" + ".join(["x1", *rare]))


MULTIPLIERS = DATA[JACKKNIFE["replicates"]].div(DATA["weight"], axis=0)


@pytest.mark.parametrize(
    ("design", "message"),
    [
        (STAGES | {"groups": np.where(DATA["stratum"] == 7, 0, DATA["unit"])}, "7 in 'stratum'"),
        (STAGES | {"strata": DATA["stratum"].mask(DATA.index < 3)}, "missing in 3 rows"),
        (STAGES | {"fpc": "weight"}, "'weight', as `fpc`, must have one value in each stratum"),
        (STAGES | {"fpc": np.full(400, 3)}, "populations of at least the units drawn"),
        (STAGES | {"fpc": np.ones(400)}, "no sampling error"),
        (STAGES | {"sample_sizes": np.full(400, 3)}, "must count at least the units"),
        (STAGES | {"groups": np.arange(300)}, "300 values, and the data have 400 rows"),
        (STAGES | {"strata": ["stratum", "g"]}, "at most one for each stage"),
        (STAGES | {"lonely": "drop"}, "Unknown `lonely`"),
        (STAGES | {"method": "BRR"}, "no use for 'method'"),
        (JACKKNIFE | {"strata": "stratum"}, "leave out 'strata'"),
        (JACKKNIFE | {"method": None}, "needs the `method`"),
        (JACKKNIFE | {"scales": None}, "needs `scales`"),
        (JACKKNIFE | {"scales": [1, 2]}, "one for each of the 40"),
        (JACKKNIFE | {"method": "Fay", "scales": None}, "needs `rho`"),
        (JACKKNIFE | {"rho": 0.5}, "`rho` goes with"),
        (JACKKNIFE | {"replicates": "r0"}, "two or more"),
        (JACKKNIFE | {"replicates": ["r0", "x2"]}, "'x2' are negative"),
        (JACKKNIFE | {"replicates": ["weight", "weight"]}, "no sampling error"),
        (JACKKNIFE | {"replicates": MULTIPLIERS}, "do not average to the model's `weights`"),
    ],
)
def test_a_bad_design_is_refused_with_its_cause(design, message):
    with pytest.raises((DataError, OptionError), match=message):
        fit(design)


def test_replicates_refuse_a_model_without_the_full_weights_and_debias():
    with pytest.raises(DataError, match="Give the model the full sample's weights"):
        fit(JACKKNIFE, weights=None)
    with pytest.raises(OptionError, match="`debias` does not go with replicate weights"):
        fit().model.fit(3, debias=True, cov_type="survey", cov_kwds=JACKKNIFE)


def test_noisy_replicates_warn_if_they_are_multipliers_or_the_model_lacks_its_weights():
    data = DATA.assign(weight=np.where(DATA["stratum"] < 5, 1.0, 2.2))
    multipliers = pd.DataFrame(np.random.default_rng(0).exponential(size=(400, 40)))
    whole = {"replicates": multipliers.mul(data["weight"], axis=0), "method": "bootstrap"}
    with warnings.catch_warnings(action="error", category=ReplicateWeightsWarning):
        fit(whole, data)
    with pytest.warns(ReplicateWeightsWarning, match="chance explains"):
        fit(whole | {"replicates": multipliers}, data)
    with pytest.warns(ReplicateWeightsWarning, match="the full sample's weights"):
        fit(whole, data, weights=None)


def test_dask_is_refused():
    import dask.dataframe as dd

    with pytest.raises(OptionError, match="design cannot be had from a Dask data frame"):
        fit(data=dd.from_pandas(DATA[["y", "x1", "x2", "w", "weight", "unit", "stratum"]], 2))
