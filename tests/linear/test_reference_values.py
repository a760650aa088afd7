"""Figures on the RAND data from an independent dense implementation. R's tests read them too."""

import json

import numpy as np
import pytest

import anchorstats
from anchorstats import Target
from anchorstats.linear.inference.floor import FLOORED
from tests.helpers import RAND_FORMULA, ROOT, assert_close

CASES = json.loads((ROOT / "r-wrapper/tests/testthat/reference.json").read_text())


@pytest.mark.parametrize("case", CASES, ids=range(len(CASES)))
@pytest.mark.filterwarnings("ignore::anchorstats.errors.ProxyDisagreementWarning")
@pytest.mark.filterwarnings("ignore::anchorstats.errors.AutocorrelationWarning")
@pytest.mark.filterwarnings("ignore::anchorstats.errors.UnequalVarianceWarning")
def test_reference_values(case, rand):
    rows, asked = rand.iloc[:: case["step"]], case["fit"]
    formula = RAND_FORMULA if "Cross" in case["model"] else RAND_FORMULA.removesuffix(" | physlm")
    weights = 1 + rows["lpi"] if case["weighted"] else None
    model = getattr(anchorstats, case["model"]).from_formula(formula, rows, weights=weights)
    if "lam" not in asked:
        asked = {"target": rand[rand["hlthp"] == 1] if "sample" in asked else Target(**asked)}
    options = {"cluster": {"groups": np.arange(len(rows)) // 50}, "HAC": {"maxlags": 8}}
    res = model.fit(**asked, cov_type=case["cov_type"], cov_kwds=options.get(case["cov_type"]))

    assert_close(res.params, case["params"], 1e-7, 0)
    assert_close(res.bse, case["bse"], 1e-7, 0)
    calls = {
        "own": lambda: res.worst_case_risk(),
        "lam_10": lambda: res.worst_case_risk(lam=10),
        "target": lambda: res.risk_under(Target(16, 50)),
        "held_out_lam_5": lambda: res.worst_case_risk(lam=5, on=rand.iloc[1::2]),
        "held_out_target": lambda: res.risk_under(Target(16, 50), on=rand.iloc[1::2]),
    }
    for name, expected in case["risks"].items():
        risk = calls[name]()
        if FLOORED in risk.note:
            # The reference lies below the plain MSE. The floor keeps the relative error.
            assert expected["value"] < risk.value == res.mse().value
            expected = expected | {"value": risk.value}
            expected["se"] = case["risks"][name]["se"] * risk.value / case["risks"][name]["value"]
        found = {**vars(risk), "relative_se": risk.se / risk.value}
        assert_close([found[key] for key in expected], list(expected.values()), 1e-7, 0)
