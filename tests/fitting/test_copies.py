"""A fit is a value: a copy answers as it does, and its risks start from its own predictions."""

import copy
import pickle
import subprocess
import sys

import numpy as np
import pytest

import anchorstats
from anchorstats import AnchorRegression, Target, errors
from tests.helpers import ALL_MODELS, assert_close, every_pair, table

pytestmark = pytest.mark.filterwarnings("ignore::anchorstats.errors.AnchorStatsWarning")
CLUSTERS = {"groups": "site"}
DRAWS = {"reps": 30, "rng": 0}
# What joins the anchors, and the arguments of the model and of the fit.
CASES = {
    "plain": ("", {}, {}),
    "weights": ("", {"weights": "weight"}, {"cov_type": "HC0"}),
    "target": ("", {}, {"lam": None, "target": Target(0.5, 3)}),
    "target sample": ("", {}, {"lam": None, "target": table(120, 3), "cov_type": "jackknife"}),
    "nested anchor": (" + C(site)", {}, {"cov_type": "cluster", "cov_kwds": CLUSTERS}),
    "nested jackknife": (" + C(site)", {}, {"cov_type": "jackknife", "cov_kwds": CLUSTERS}),
    "two-way": ("", {}, {"cov_type": "cluster", "cov_kwds": {"groups": ["site", "day"]}}),
    "HAC": (" + C(day)", {}, {"cov_type": "HAC", "cov_kwds": {"maxlags": 2, "time": "day"}}),
    "bootstrap": ("", {}, {"cov_type": "bootstrap", "cov_kwds": DRAWS | {"interval": "bca"}}),
    "absorb": ("", {"absorb": "site", "weights": "weight"}, {}),
    "absorb, jackknife": ("", {"absorb": "site"}, {"cov_type": "jackknife"}),
    "absorb, bootstrap": (
        "",
        {"absorb": "site"},
        {"cov_type": "bootstrap", "cov_kwds": DRAWS | CLUSTERS},
    ),
}


def fitted(kind, case):
    (model, anchors), (more, built, asked) = ALL_MODELS[kind], CASES[case]
    if kind == "pooled" and case == "target":
        asked = {"lam": None, "target": Target([0.5, 0.5], [[3, 2], [2, 3]])}
    anchors = " | ".join(part + more for part in anchors.split(" | "))
    return model.from_formula(f"y ~ x1 + g | {anchors}", table(), **built).fit(**{"lam": 1} | asked)


def answers(res):
    new = table(200, seed=1)
    risks = [res.worst_case_risk(), res.worst_case_risk(5), res.mse(), res.mse(new)]
    risks.append(res.worst_case_risk(2, on=new))
    parts = [res.conf_int(), res.predict(new), res.influence, res.risk_curve([0, 2])]
    parts += [[risk.value, risk.se, *risk.conf_int()] for risk in risks]
    return np.concatenate([np.ravel(part) for part in parts])


@pytest.mark.parametrize(("kind", "case", "way"), every_pair(ALL_MODELS, CASES, ["pickle", "copy"]))
def test_pickling_copying_and_saving_change_no_answer(kind, case, way, tmp_path):
    res = fitted(kind, case)
    res.save(tmp_path / "fit")
    twin = pickle.loads(pickle.dumps(res)) if way == "pickle" else copy.deepcopy(res)
    expected = answers(res)
    for other in [twin, anchorstats.load(tmp_path / "fit")]:
        assert_close(answers(other), expected, atol=1e-10)
        assert str(other.summary()) == str(res.summary())


@pytest.mark.parametrize("kind", ALL_MODELS)
@pytest.mark.parametrize("case", CASES)
def test_the_mse_on_other_rows_is_the_mean_square_of_the_prediction_errors(kind, case):
    res, new = fitted(kind, case), table(100, seed=1)
    new = new.assign(y=new["y"] + new["site"] / 10, w=new["w"].where(new["x2"] < -2))
    weights = new["weight"] if "weights" in CASES[case][1] else None
    expected = np.average((new["y"] - res.predict(new)) ** 2, weights=weights)
    for rows in (new, new.drop(columns=["a", "w", "z"]), new.assign(a=1.0, w=1.0)):
        assert_close(res.mse(on=rows).plug_in, expected)
    if not res.cov_type.startswith(("boot", "jack")):
        assert_close(res.mse(on=new).value, expected)


@pytest.mark.parametrize("edited", range(3))
def test_an_array_edited_before_the_first_fit_is_noticed(data, edited):
    arrays = [data[names].to_numpy(copy=True) for names in ("y", ["x1", "x2"], "a")]
    model = AnchorRegression(*arrays)
    arrays[edited][7] += 1
    for call in (model.fit, model.path, lambda: model.cross_validate(data["site"].to_numpy())):
        with pytest.raises(errors.DataChangedError):
            call()


def test_importing_the_package_loads_no_slow_library():
    slow = "{'statsmodels', 'formulaic', 'scipy.special', 'matplotlib', 'stargazer'}"
    code = f"import sys, anchorstats; print(*{slow} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
