"""Several absorbed factors, against pyfixest and against their dummies."""

import json
import multiprocessing
import subprocess
import sys
from itertools import islice

import numpy as np
import pandas as pd
import polars as pl
import pyfixest
import pytest
import statsmodels.formula.api as smf

import anchorstats
from anchorstats import AnchorRegression, AnchorResults, errors, summary_table
from anchorstats.fixed_effects import lsmr
from tests.helpers import ALL_MODELS, MODELS, ROOT, assert_close, assert_same_fit, build, table

TWO = ["firm", "year"]


def panel(n=600, seed=0):
    """An unbalanced panel, in which each firm is in one of four industries."""
    rng, data = np.random.default_rng(seed + 100), table(n, seed)
    data = data.assign(firm=rng.integers(40, size=n), year=2000 + rng.integers(8, size=n))
    effects = np.random.default_rng(9).standard_normal((48, 3))
    data[["y", "x1", "a"]] += effects[data["firm"]] + effects[data["year"] - 1960]
    return data.assign(industry=np.array([*"pqrs"])[data["firm"] % 4])


def disconnected(seed=0):
    """Even firms are seen in even years, and odd ones in odd years."""
    data = panel(1200, seed)
    return data[data["firm"] % 2 == data["year"] % 2]


@pytest.fixture(params=["within", "scipy"])
def solver(request, monkeypatch):
    if request.param == "scipy":
        monkeypatch.setattr(lsmr, "_can_use_within", lambda process: False)


def slope(seed):
    return build("anchor", panel(seed=seed), absorb=TWO).fit(2).params["x1"]


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_process_fits_after_its_parent_has():
    expected = slope(1)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert_close(pool.apply_async(slope, [1]).get(60), expected)


FORKING_PROGRAM = """
import multiprocessing
import numpy as np
import within
{first}

rng = np.random.default_rng(0)
codes, values = rng.integers(50, size=(20_000, 2)), rng.normal(size=(20_000, 3))
within.solve_batch(np.asfortranarray(codes, np.uint32), values)

def slope():
    from anchorstats import AnchorRegression
    return AnchorRegression(*values.T, absorb=codes).fit(2).params[0]

with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply_async(slope).get(60), slope())
"""


@pytest.mark.parametrize("first", ["import anchorstats", ""])
def test_a_forked_process_fits_after_its_parent_has_called_within_itself(first):
    command = [sys.executable, "-c", FORKING_PROGRAM.format(first=first)]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    assert_close(*done.stdout.split())


def feols(absorb, data, cluster, weights):
    """Fit with pyfixest, whose clusters get a name that no factor has.

    Version 0.60 keeps its factors in the order of a set, which changes from process to process,
    but finds the clusters' name among them in the formula's order. It may then count the wrong
    factor as nested. Under another name it looks at the values, and always finds the right one.
    """
    formula = f"y ~ x1 + x2 | {'+'.join(absorb).replace(':', '^')}"
    if cluster is None:
        return pyfixest.feols(formula, data, "hetero", weights=weights)
    renamed = data.assign(cluster=data[cluster])
    return pyfixest.feols(formula, renamed, {"CRV1": "cluster"}, weights=weights)


def with_dummies(kind, data, terms, **options):
    model, anchors = MODELS[kind]
    formula = " | ".join(f"{part} + {terms}" for part in ["y ~ x1 + x2", *anchors.split("|")])
    return model.from_formula(formula, data, **options)


@pytest.mark.parametrize("weights", [None, "weight"])
@pytest.mark.parametrize("cluster", [None, "firm", "site"])
@pytest.mark.parametrize(
    ("absorb", "rows"),
    [
        (TWO, panel),
        (TWO, disconnected),
        (["firm", "industry:year"], panel),
        (["year", "firm", "g"], panel),
        (["industry:year:g"], panel),
    ],
)
@pytest.mark.filterwarnings("ignore::anchorstats.errors.FewClustersWarning")
def test_lambda_zero_equals_pyfixest(absorb, rows, cluster, weights):
    data = rows()
    theirs = feols(absorb, data, cluster, weights)
    options = {"cov_type": "cluster", "cov_kwds": {"groups": cluster}} if cluster else {}
    ours = build("anchor", data, weights=weights, absorb=absorb).fit(0, use_t=True, **options)
    assert_close([ours.params, ours.bse], [theirs.coef(), theirs.se()], 1e-6)
    assert_close(ours.conf_int(), theirs.confint(), 1e-6)
    assert_close(ours.resid, theirs.resid(), atol=1e-5)
    assert_close([ours.nobs, ours.rsquared], [theirs._N, theirs._r2_within], 1e-6)


def test_any_lambda_equals_the_dummies_in_every_part(kind, solver):
    data, new = panel(), panel(seed=1)
    dummies = with_dummies(kind, data, "C(firm) + C(year)", weights="weight").fit(3)
    absorbed = build(kind, data, weights="weight", absorb=TWO).fit(3)
    names = absorbed.params.index
    assert_close([absorbed.params, absorbed.bse], [dummies.params[names], dummies.bse[names]])
    assert_close(absorbed.predict(new), dummies.predict(new), atol=1e-9)
    assert_close(absorbed.mse(on=new).value, dummies.mse(on=new).value)


def test_singletons_are_dropped_until_none_is_left():
    chain = table(4, 5).assign(firm=[90, 91, 91, 92], year=[1990, 1990, 1991, 1991], industry="p")
    chain.loc[3, "firm"] = 0
    data = pd.concat([panel(), chain], ignore_index=True)
    res = build("anchor", data, absorb=TWO).fit(2)
    assert_same_fit(res, build("anchor", panel(), absorb=TWO).fit(2))
    assert "alone in their absorbed level: 4" in str(res.summary())


@pytest.mark.parametrize("rows", [panel, disconnected])
@pytest.mark.parametrize("absorb", [TWO, ["industry:year", "firm"], ["firm", "industry", "year"]])
def test_the_risk_allows_for_the_rank_of_the_dummies(absorb, rows):
    data = rows()
    cells = [data[name.split(":")].astype(str).sum(axis=1) for name in absorb]
    dummies = np.hstack([pd.get_dummies(cell).to_numpy(float) for cell in cells])
    for weights, tolerance in ((np.ones(len(data)), 1e-9), (data["weight"].to_numpy(), 0.01)):
        scaled = dummies * np.sqrt(weights)[:, None]
        exact = np.average((scaled * np.linalg.pinv(scaled, 1e-10).T).sum(axis=1), weights=weights)
        model = build("anchor", data, weights=weights, absorb=absorb)
        assert_close(model.fit(0)._fit.solution.problem.absorbed_leverage, exact, tolerance)


def test_rows_from_groups_that_training_does_not_connect_are_refused(solver):
    res, same, mixed = build("anchor", disconnected(), absorb=TWO).fit(0), disconnected(1), panel()
    old, new = (
        pd.get_dummies(d[["x1", "x2", *TWO]], columns=TWO) * 1.0 for d in (disconnected(), same)
    )
    assert_close(res.predict(same), new @ np.linalg.lstsq(old, disconnected()["y"], 1e-10)[0])
    count = (mixed["firm"] % 2 != mixed["year"] % 2).sum()
    with pytest.raises(errors.DataError, match=f"'firm' and 'year' in {count} rows .* identified"):
        res.predict(mixed)
    with pytest.raises(errors.DataError, match="not identified"):
        res.mse(on=mixed.assign(firm=99))
    assert res.mse(on=same.assign(firm=100 + same["firm"])).value > 0


def test_only_new_levels_are_estimated_from_held_out_rows(solver):
    res, new = build("anchor", panel(), absorb=TWO).fit(2), panel(seed=1)
    late, young = new["year"] > 2005, new["firm"] < 10
    renamed = new.assign(year=new["year"] + 50 * late, firm=new["firm"] + 100 * young)
    fresh = pd.get_dummies(renamed[TWO].where([*zip(young, late, strict=True)]).astype("category"))
    residuals = new["y"] - res.predict(new)
    expected = smf.ols("r ~ 0 + D", {"r": residuals, "D": fresh.to_numpy(float)}).fit()
    found = res.mse(on=renamed)
    assert_close([found.plug_in, found.value], [expected.ssr / 600, expected.ssr / (600 - 12)])
    assert "10 levels of firm" in found.note and "2 levels of year" in found.note
    assert res.worst_case_risk(on=renamed).value > found.value


@pytest.mark.parametrize("groups", ["firm", "site"])
def test_the_cluster_jackknife_equals_plain_refits(groups):
    data = panel()
    res = build("cross", data, absorb=TWO).fit(2, cov_type="jackknife", cov_kwds={"groups": groups})
    refits = [build("cross", data[data[groups] != g], absorb=TWO).fit(2).params for g in range(40)]
    assert_close(res.cov_params(), 39 * np.cov(refits, rowvar=False, ddof=0))


@pytest.mark.parametrize("scheme", ["pairs", "bayesian"])
def test_the_cluster_bootstrap_equals_plain_refits(scheme):
    data, options = panel(), {"groups": "firm", "reps": 4, "rng": 0, "scheme": scheme}
    res = build("cross", data, absorb=TWO).fit(2, cov_type="bootstrap", cov_kwds=options)
    draws = islice(res._record.options.covariance.draw_counts(40), 4)
    firms = pd.factorize(data["firm"])[0]
    refits = [build("cross", data, weights=c[firms], absorb=TWO).fit(2).params for c in draws]
    assert_close(res.bootstrap_params, refits)


@pytest.mark.parametrize("groups", ["year", "site"])
def test_cross_validation_equals_plain_refits(groups):
    data = panel().assign(site=lambda d: d["site"] % 4)
    found = build("proxy", data, absorb=TWO).cross_validate(groups, [0, 3])
    for group, held in data.groupby(groups):
        model = build("proxy", data.drop(held.index), absorb=TWO)
        expected = [model.fit(lam).mse(on=held).plug_in for lam in (0, 3)]
        assert_close(found.group_mse.loc[group], expected)


def test_a_penalty_of_nothing_gives_the_plain_fit():
    model, new = build("pooled", panel(), absorb=TWO), panel(seed=1)
    assert_close(model.fit_regularized(2, alpha=0).predict(new), model.fit(2).predict(new), 1e-8)


@pytest.mark.parametrize(
    "form", [lambda d: d, pl.from_pandas, np.asarray, lambda d: [d.firm, d.year]]
)
def test_the_factors_may_come_as_values(form):
    data, new = panel(), panel(5, 1)
    res = AnchorRegression(data["y"], data[["x1", "x2"]], data["a"], absorb=form(data[TWO])).fit(2)
    named = build("anchor", data, absorb=TWO).fit(2)
    assert_same_fit(res, named)
    assert_close(res.predict(new[["x1", "x2"]], absorb=form(new[TWO])), named.predict(new))


def test_prediction_matches_factors_by_name_and_passes_missing_levels_on():
    res, new = build("anchor", panel(), absorb=["firm", "industry:year"]).fit(2), panel(2, 1)
    holed = new.assign(year=[np.nan, new["year"][1]])
    assert_close(res.predict(holed), [np.nan, res.predict(new)[1]])
    res = build("anchor", panel(), absorb=TWO).fit(2)
    assert_close(res.predict(new[["x1", "x2"]], absorb=new[TWO[::-1]]), res.predict(new))


def test_huge_effects_and_a_badly_connected_panel_cost_no_accuracy(solver):
    data = table(3000).assign(firm=lambda d: d.index // 3, year=lambda d: (d.index + 1) // 3)
    data = pd.concat([data, table(3000, 1).assign(**data[TWO])], ignore_index=True)
    moved = data.assign(x1=data["x1"] + 1e3 * data["year"], y=data["y"] - 1e3 * data["firm"])
    assert_same_fit(*(build("anchor", d, absorb=TWO).fit(2) for d in (moved, data)), 1e-7)
    with pytest.raises(errors.CollinearityError, match="'x1' and 'x2'"):
        build("anchor", data.assign(x2=data["x1"] + np.sin(data["year"])), absorb=TWO).fit()


@pytest.mark.parametrize("remove_data", [False, True])
def test_a_fit_comes_back_whole(remove_data, tmp_path):
    res, new = build("cross", panel(), absorb=["firm", "industry:year"]).fit(2), panel(seed=1)
    res.save(tmp_path / "fit", remove_data)
    plain = json.loads(json.dumps(res.to_dict(), allow_nan=False))
    for loaded in (anchorstats.load(tmp_path / "fit"), AnchorResults.from_dict(plain)):
        assert str(loaded.summary()) == str(res.summary())
        assert_close(loaded.predict(new), res.predict(new))
        assert_close(loaded.worst_case_risk(4, on=new).value, res.worst_case_risk(4, on=new).value)
        with pytest.raises(errors.DataError, match="not identified"):
            loaded.predict(new.assign(industry="p"))
    assert_close(loaded.worst_case_risk(4).conf_int(), res.worst_case_risk(4).conf_int())


def test_the_summary_and_the_table_list_the_effects():
    fits = [build("anchor", panel(), absorb=absorb).fit(2) for absorb in (None, "firm", TWO)]
    text = " ".join(str(fits[2].summary()).split())
    assert "firm (40 levels), year (8 levels)" in text
    assert f"Within R-squared: {fits[2].rsquared:.4f}" in text
    text = " ".join(str(summary_table(fits)).split())
    assert "firm fixed effects No Yes Yes year fixed effects No No Yes" in text
    assert "Worst-case" not in text and "no one set of shifts" in text
    with pytest.raises(errors.OptionError, match="must agree on `absorb=`"):
        summary_table(fits, lam=2)


def test_a_table_tells_factors_apart_by_their_groups_and_not_by_their_names_or_order():
    data, new = panel(), panel(seed=1)
    for rows in (data, data[1:]):
        fits = [
            build("anchor", d, absorb=d[c].to_numpy()).fit(2)
            for d, c in ((data, "firm"), (rows, "year"))
        ]
        assert "no one set of shifts" in " ".join(str(summary_table(fits)).split())
    fits = [build("anchor", data, absorb=absorb).fit(2) for absorb in (TWO, TWO[::-1])]
    for on in (None, new):
        risks = summary_table(fits, on=on).to_frame().loc["Worst-case MSE"]
        assert_close(risks.loc["value"], [fits[0].worst_case_risk(on=on).value] * 2)


@pytest.mark.parametrize("order", [TWO, TWO[::-1]])
def test_a_held_out_row_alone_in_a_known_level_stays_whatever_the_order_of_the_factors(order):
    data, new = panel(), panel(seed=1)[:80]
    assert (new["firm"].value_counts() == 1).any()
    first = build("anchor", data, absorb=TWO).fit(0)
    second = build("anchor", data, absorb=order).fit(3)
    found = anchorstats.compare_risk(first, second, on=new)
    assert "80 held-out rows" in str(found)
    assert_close(found.first.value, first.worst_case_risk(3, on=new).value)


def test_the_bootstrap_may_draw_the_factor_with_fewer_levels():
    options = {"groups": "year", "reps": 3, "rng": 0, "scheme": "bayesian"}
    with pytest.warns(errors.FewClustersWarning):
        res = build("anchor", panel(), absorb=TWO).fit(2, cov_type="bootstrap", cov_kwds=options)
    weights = next(res._record.options.covariance.draw_counts(8))[pd.factorize(panel()["year"])[0]]
    refit = build("anchor", panel(), weights=weights, absorb=TWO).fit(2)
    assert_close(res.bootstrap_params.iloc[0], refit.params)


@pytest.mark.parametrize("cov_type", ["cluster", "jackknife"])
@pytest.mark.parametrize("absorb", [None, TWO])
def test_one_treated_cluster_warns(cov_type, absorb):
    data = panel().assign(treated=lambda d: 1.0 * (d["firm"] == 7) * (d["year"] > 2003))
    model = build("anchor", data, "x1 + treated", absorb=absorb)
    with pytest.warns(errors.FewClustersWarning, match=r"One cluster of 'firm' .* in 'treated',"):
        res = model.fit(0, cov_type=cov_type, cov_kwds={"groups": "firm"})
    assert "One cluster of 'firm'" in str(res.summary())


def test_a_solver_that_does_not_converge_raises(monkeypatch, solver):
    monkeypatch.setattr(lsmr, "MOST_ITERATIONS", 2)
    with pytest.raises(errors.ConvergenceError, match="did not converge in 2 iterations"):
        build("anchor", panel(), absorb=TWO)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: build("anchor", d, absorb=[]), "is empty"),
        (lambda d: build("anchor", d, absorb="firm + year"), "a list of names"),
        (lambda d: build("anchor", d, absorb=["firm", "firm"]), "'firm' twice"),
        (lambda d: build("anchor", d, absorb="industry:yaer"), "no column 'yaer'"),
        (lambda d: build("anchor", d.assign(g=" "), absorb="g:year"), "'g' has blank text"),
        (
            lambda d: build("anchor", d.assign(x2=d["year"] - d["firm"] / 3), absorb=TWO),
            "'x2' is a sum of effects of 'firm' and 'year'",
        ),
        (lambda d: build("anchor", d, absorb=TWO).fit(cov_type="HC3"), "row by row"),
        (lambda d: build("anchor", d, absorb=TWO).fit(cov_type="jackknife"), "row by row"),
        (
            lambda d: build("anchor", d, absorb=TWO).fit(
                cov_type="bootstrap", cov_kwds={"groups": "site"}
            ),
            "whole levels of 'firm' or 'year'",
        ),
        (lambda d: build("anchor", d, absorb=TWO).fit().mse(folds=5), "one fold"),
        (lambda d: build("anchor", d, absorb=TWO).fit().predict(d.drop(columns="year")), "'year'"),
        (lambda d: build("anchor", d, absorb=TWO).fit().predict(d, absorb=d["firm"]), "2 factors"),
        (
            lambda d: (
                build("anchor", d, absorb=TWO).fit().mse(on=panel(seed=1).astype({"year": str}))
            ),
            "another type",
        ),
    ],
)
def test_what_is_refused(call, message):
    with pytest.raises(errors.AnchorStatsError, match=message):
        call(panel())


@pytest.mark.parametrize("levels", [5, 60])
@pytest.mark.parametrize("kind", ALL_MODELS)
def test_a_factor_in_every_part_is_a_control_and_gets_no_warning(kind, levels, recwarn):
    data, (model, anchors) = panel(1200).assign(c=lambda d: d.index % levels), ALL_MODELS[kind]
    formula = " | ".join(f"{part} + C(c)" for part in ["y ~ x1 + x2", *anchors.split("|")])
    res = model.from_formula(formula, data).fit(3)
    assert not recwarn
    assert_close(res.params[["x1", "x2"]], build(kind, data, absorb="c").fit(3).params, 1e-8)
