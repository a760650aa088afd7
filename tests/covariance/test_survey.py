"""Survey designs give the numbers of R's survey package, which `tests/data/surveys` holds."""

import json

import numpy as np
import pandas as pd
import pytest

from anchorstats import AnchorRegression
from tests.helpers import ROOT, assert_close

pytestmark = pytest.mark.filterwarnings("ignore::anchorstats.errors.AnchorStatsWarning")
FOLDER = ROOT / "tests/data/surveys"
SVYGLM = json.loads((FOLDER / "svyglm.json").read_text())
TABLES = {path.name.split(".")[0]: pd.read_csv(path) for path in FOLDER.glob("*.csv.gz")}
SCORES = "api00 ~ ell + meals | mobility"
COUNTS = "enroll ~ ell + meals | mobility"
CHOLESTEROL = "HI_CHOL ~ RIAGENDR + race | agecat"
DESIGNS = {
    "apistrat": {"strata": "stype", "fpc": "fpc"},
    "apiclus1": {"groups": "dnum", "fpc": "fpc"},
    "apiclus2": {"groups": ["dnum", "snum"], "fpc": ["fpc1", "fpc2"]},
    "nhanes": {"groups": "SDMVPSU", "strata": "SDMVSTRA"},
}
METHODS = {
    "JK1": {},
    "JKn": {"scales": 0.5},
    "BRR": {},
    "Fay": {"rho": 0.5, "mse": True},
    "bootstrap": {},
}


def fit(data, design, formula=SCORES, domain=None, family=None):
    model = AnchorRegression.from_formula(
        formula,
        data,
        weights="pw" if "pw" in data else "WTMEC2YR",
        subset=None if domain is None else data.eval(domain),
        family=family or "gaussian",
    )
    return model.fit(0, cov_type="survey", cov_kwds=design)


def replicates(method):
    names = list(TABLES["replicates"].filter(regex=f"^{method}_"))
    return {"replicates": names, "method": method, **METHODS[method]}


def assert_is_svyglms(res, name):
    expected = SVYGLM[name]
    assert_close(res.params, expected["params"], 1e-7)
    assert_close(res.cov_params(), expected["cov"], 1e-6)
    assert res.t_test(np.eye(len(res.params))).df_denom == expected["df"]


@pytest.mark.parametrize(
    ("name", "table", "formula", "domain", "family"),
    [
        ("stratified", "apistrat", SCORES, None, None),
        ("clustered", "apiclus1", SCORES, None, None),
        ("two_stage", "apiclus2", SCORES, None, None),
        ("two_stage_domain", "apiclus2", SCORES, "stype == 'E'", None),
        ("domain", "apiclus1", SCORES, "stype == 'H'", None),
        ("dropped", "apiclus2", "api00 ~ ell + enroll | mobility", None, None),
        ("poisson", "apistrat", COUNTS, None, "poisson"),
        ("nhanes", "nhanes", CHOLESTEROL, None, None),
        ("logit", "nhanes", CHOLESTEROL, None, "binomial"),
        ("logit_domain", "nhanes", "HI_CHOL ~ RIAGENDR | agecat", "race == 3", "binomial"),
    ],
)
def test_a_design_gives_svyglms_numbers(name, table, formula, domain, family):
    assert_is_svyglms(fit(TABLES[table], DESIGNS[table], formula, domain, family), name)


@pytest.mark.parametrize("remedy", ["adjust", "average", "certainty"])
def test_a_remedy_for_a_lonely_unit_is_svyglms(remedy):
    data = TABLES["nhanes"].query("SDMVSTRA > 76 or SDMVPSU == 1")
    assert_is_svyglms(fit(data, DESIGNS["nhanes"] | {"lonely": remedy}, CHOLESTEROL), remedy)


@pytest.mark.parametrize("method", METHODS)
def test_replicate_weights_give_svyglms_numbers(method):
    assert_is_svyglms(fit(TABLES["replicates"], replicates(method)), method)


def test_replicate_weights_serve_a_family_and_a_domain():
    data = TABLES["replicates"]
    assert_is_svyglms(fit(data, replicates("Fay"), COUNTS, family="poisson"), "Fay_poisson")
    assert_is_svyglms(fit(data, replicates("JKn"), domain="stype == 'H'"), "JKn_domain")


def test_a_table_that_has_lost_units_is_a_domain_once_it_says_how_many_were_drawn():
    data = TABLES["apiclus1"].query("stype == 'H'").assign(drawn=15)
    assert_is_svyglms(fit(data, DESIGNS["apiclus1"] | {"sample_sizes": "drawn"}), "domain")


def test_a_joint_test_is_regtermtests():
    res = fit(TABLES["apiclus1"], DESIGNS["apiclus1"])
    assert_close(res.f_test("ell = 0, meals = 0").pvalue, SVYGLM["joint"], 1e-6, 0)


@pytest.mark.parametrize(
    ("name", "table", "design"),
    [("two_stage", "apiclus2", DESIGNS["apiclus2"]), ("BRR", "replicates", replicates("BRR"))],
)
def test_the_mse_on_another_survey_is_svymeans(name, table, design):
    # Each row comes twice, with opposite errors, so that the fit is exactly 800 - 3 meals.
    schools = TABLES["apistrat"]
    both = [schools.assign(api00=800 - 3 * schools["meals"] + error) for error in (-1, 1)]
    res = fit(pd.concat(both, ignore_index=True), {}, "api00 ~ meals | mobility")
    risk = res.mse(on=TABLES[table], cov_kwds=design)
    assert_close([risk.value, risk.se], SVYGLM["mse"][name], 1e-7)
