"""Fits in the tables of maketables and stargazer, beside statsmodels' and pyfixest's."""

import subprocess
import sys

import numpy as np
import pyfixest
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from maketables import ETable
from stargazer.stargazer import Stargazer

from anchorstats import AnchorRegression, Target, load
from anchorstats.data.schema import Schema
from tests.helpers import ROOT, assert_close, build

EVERY_NUMBER = "b:.7f* (se:.7f) t:.5f p:.5f [ci95l:.6f, ci95u:.6f]"


def tabulate(fits, **options):
    frame = ETable(fits, **options).df
    return {label: row.tolist() for (_, label), row in frame.iterrows()}


def test_lambda_zero_has_the_cells_of_statsmodels_and_pyfixest(data):
    fits = [
        build("anchor", data).fit(0, use_t=True),
        smf.ols("y ~ x1 + x2", data).fit(cov_type="HC1", use_t=True),
        pyfixest.feols("y ~ x1 + x2", data, vcov="HC1"),
    ]
    shown = tabulate(fits, coef_fmt=EVERY_NUMBER, model_stats=["N", "r2", "adj_r2"])
    assert list(shown) == ["x1", "x2", "Intercept", "Observations", "R²", "Adj. R²"]
    assert all(len(set(row)) == 1 for row in shown.values())
    assert ETable(fits).df.columns.get_level_values(0).tolist() == ["y"] * 3
    assert tabulate(fits)["lambda"] == ["0", "-", "-"]


@pytest.mark.parametrize("weights", [None, "weight"])
def test_fixed_effects_share_the_rows_of_pyfixest(data, weights):
    model = build("anchor", data, absorb="site", weights=weights)
    ours = model.fit(0, cov_type="cluster", cov_kwds={"groups": "site"}, use_t=True)
    theirs = pyfixest.feols("y ~ x1 + x2 | site", data, vcov={"CRV1": "site"}, weights=weights)
    keys = ["r2", "adj_r2", "r2_within", "adj_r2_within", "se_type", "n_clusters"]
    shown = tabulate([theirs, ours], coef_fmt=EVERY_NUMBER, model_stats=keys)
    assert all(left == right != "-" for left, right in shown.values())
    assert shown["site"] == ["x", "x"]
    assert_close(ours.__maketables_stat__("r2"), theirs._r2)
    default = tabulate([build("anchor", data).fit(0), ours])
    assert default["site"] == ["-", "x"] and default["Within R²"] == ["-", shown["Within R²"][0]]


def test_several_factors_and_interactions_share_the_rows_of_pyfixest(data, monkeypatch):
    data = data.assign(half=data["site"] % 2)
    ours = build("anchor", data, absorb="site").fit(0)
    monkeypatch.setattr(Schema, "absorbed_names", ("day", "g:half", "a + b"))
    shown = tabulate([ours, pyfixest.feols("y ~ x1 | day+g^half", data)])
    assert shown["day"] == shown["g^half"] == ["x", "x"] and shown["a plus b"] == ["x", "-"]


def test_a_fit_from_arrays_shares_the_rows_of_statsmodels(data):
    y, exog = data["y"].to_numpy(), sm.add_constant(data[["x1", "x2"]])
    ours = AnchorRegression(y, exog.to_numpy(), data["a"].to_numpy()).fit(0)
    fits = [ours, sm.OLS(y, exog).fit(cov_type="HC1")]
    shown = tabulate(fits, coef_fmt=EVERY_NUMBER + " ci90l:.6f ci90u:.6f", model_stats=["rmse"])
    assert shown.pop("RMSE")[0] == f"{np.sqrt(fits[1].ssr / len(y)):.3f}"
    assert list(shown) == ["const", "x1", "x2"] and all(a == b for a, b in shown.values())


def test_a_penalised_fit_has_no_errors_stars_or_risk(data):
    res = build("anchor", data).fit_regularized(2, alpha=0.1)
    shown = tabulate([res], model_stats=["se_type", "worst_case_mse", "adj_r2"])
    assert shown["x1"][0].split() == [f"{res.params['x1']:.3f}", "(-)"]
    assert shown["S.E. type"] == shown["Worst-case MSE (own set)"] == shown["Adj. R²"] == ["-"]


def test_lambda_and_the_risks_are_statistics(data):
    model = build("proxy", data)
    fits = [model.fit(3), model.fit(target=Target(0.5, 3.0))]
    shown = tabulate(fits, model_stats=["estimator", "lambda", "worst_case_mse", "target_mse"])
    worst, at_target = (f"{fit.worst_case_risk().value:.3f}" for fit in fits)
    assert shown["Estimator"] == ["PAR", "PTAR"] and shown["lambda"] == ["3", "target"]
    assert shown["Worst-case MSE (own set)"] == [worst, "-"]
    assert shown["MSE at the target"] == ["-", at_target]


def test_the_kind_of_errors_tells_clusters_from_periods_and_resampling(data):
    model = build("anchor", data)
    fits = [
        model.fit(2),
        model.fit(2, cov_type="HAC", cov_kwds={"time": "day", "maxlags": 2}),
        model.fit(2, cov_type="cluster", cov_kwds={"groups": ["day", "site"]}),
        model.fit(2, cov_type="jackknife", cov_kwds={"groups": "site"}),
    ]
    shown = tabulate(fits, model_stats=["se_type", "n_clusters"])
    assert shown["S.E. type"] == ["HC1", "HAC", "by: day+site", "jackknife by: site"]
    assert shown["Clusters"] == ["-", "-", "40", "40"]


@pytest.mark.parametrize("remove_data", [False, True])
def test_a_loaded_fit_lacks_only_what_needs_its_rows(data, tmp_path, remove_data):
    res = build("cross", data, absorb="site").fit(2)
    res.save(tmp_path / "fit", remove_data)
    shown = tabulate([res, load(tmp_path / "fit")])
    differ = {label: b for label, (a, b) in shown.items() if a != b}
    assert differ == ({"R²": "-"} if remove_data else {})


def test_maketables_is_not_imported_and_may_come_later():
    program = (
        "import sys; from tests.helpers import build, table;"
        "assert 'maketables' not in sys.modules;"
        "from maketables import ETable;"
        "assert ('fe', 'g') in ETable([build('anchor', table(), absorb='g').fit(2)]).df.index"
    )
    subprocess.run([sys.executable, "-c", program], check=True, cwd=ROOT, timeout=120)


def test_stargazer_tells_the_within_r_squared_from_the_overall_one(data):
    ours, bare = (build("anchor", data, absorb="site").fit(0) for _ in range(2))
    bare.remove_data()
    theirs, shown = pyfixest.feols("y ~ x1 + x2 | site", data), Stargazer([ours, bare])
    shown.show_within_r2 = True
    rows = (line.removesuffix(r"\\").split("&") for line in shown.render_latex().splitlines())
    cells = {label.strip(): [cell.strip() for cell in rest] for label, *rest in rows}
    assert cells["$R^2$"] == [f"{theirs._r2:.3f}", ""]
    assert cells["Within $R^2$"] == [f"{theirs._r2_within:.3f}"] * 2
