"""The bridge, with no R: requests as reticulate delivers them, against the public Python API."""

import json

import numpy as np
import pandas as pd
import pytest

from anchorstats import ProxyAnchorRegression, Target, compare_risk, errors
from anchorstats.interop.bridge.calls import call
from tests.helpers import assert_close, table

FORMULA = "y ~ x1 + x2 | w"


def part(rows, names):
    """A model matrix, as R's `send_part` gives it."""
    columns = rows.assign(**{"(Intercept)": 1.0})[names]
    return {
        "values": np.asfortranarray(columns, dtype=float),
        "names": names,
        "terms": names,
        "sources": [[name, [name]] for name in names if name != "(Intercept)"],
        "categorical": [],
        "factor": None,
        "levels": [],
        "codes": None,
    }


def parts(rows, regressors=("x1", "x2")):
    return [part(rows, ["y"]), part(rows, ["(Intercept)", *regressors]), part(rows, ["w"])]


def column(values):
    return {"name": values.name, "kind": "number", "values": values.to_numpy(float)}


def fit_request(rows, regressors=("x1", "x2"), *, groups=None, target=None, **options):
    design = {"parts": parts(rows, regressors), "formula": FORMULA, "pooled": False}
    return {
        "model": "ProxyAnchorRegression",
        "rank": None,
        "design": design,
        "level_names": [],
        "options": {"cov_type": "HC1", "cov_kwds": [], **options},
        "groups": groups,
        "time": None,
        "target": target,
    }


def fitted(rows, **options):
    """A fit as R keeps it, and sends it back with a question."""
    return call("fit", fit_request(rows, **options))["value"]


def on_own_rows(*fits, **question):
    return {"fits": list(fits), "on": {"fit": None, "encoded": [None] * len(fits)}, **question}


def on_table(rows, *fits, **question):
    own = {"parts": parts(rows)[:2], "groups": None, "time": None, "absorb": None}
    design = {"weights": None, "parts": parts(rows), "pooled": False}
    return {"fits": list(fits), "on": {"design": design, "encoded": [own] * len(fits)}, **question}


def answer(reply):
    """Read a reply as R's `decode` does."""
    assert "error" not in reply, reply["error"]
    vectors = reply["value"]["vectors"]

    def read(item):
        if "$array" in item:
            array = item["$array"]
            return vectors[array["vector"] - 1].reshape(array["shape"], order="F")
        if "$float" in item:
            return float(item["$float"])
        return item.get("$tuple", item)

    return json.loads(reply["value"]["header"], object_hook=read)


def assert_is_risk(found, risk):
    assert_close(
        [found["value"], found["se"], found["plug_in"]], [risk.value, risk.se, risk.plug_in]
    )


@pytest.fixture
def model(data):
    return ProxyAnchorRegression.from_formula(FORMULA, data)


def test_a_clustered_fit_has_pythons_numbers_under_rs_names(data, model):
    request = fit_request(data, lam=3.0, cov_type="cluster", groups=[column(data["site"])])
    reply = call("fit", request)
    found = answer(reply)
    expected = model.fit(3, cov_type="cluster", cov_kwds={"groups": data["site"]})
    assert reply["warnings"] == []
    assert found["report"]["names"] == ["(Intercept)", "x1", "x2"]
    assert_close(found["report"]["params"], expected.params)
    assert_close(found["report"]["cov"], expected.cov_params())
    assert_is_risk(found["estimate"]["risk"], expected.worst_case_risk())


def test_a_matrix_that_r_holds_comes_back_as_its_place(data):
    request = fit_request(data, lam=3.0)
    request["held"] = [own["values"] for own in request["design"]["parts"]]
    value = call("fit", request)["value"]
    regressors = json.loads(value["header"])["rows"]["regressors"]["$array"]
    assert value["vectors"][regressors["vector"] - 1] == 2


def test_a_target_by_its_moments_gives_pythons_fit(data, model):
    target = {"mean": np.array([1.0]), "mean_names": [["w"]], "cov": None, "cov_names": []}
    found = answer(call("fit", fit_request(data, target=target)))
    assert_close(found["report"]["params"], model.fit(target=Target(1)).params)


def test_a_fit_that_r_sends_back_gives_pythons_risk_at_another_lambda(data, model):
    request = on_own_rows(fitted(data, lam=3.0), lam=7.0, shift=True)
    assert_is_risk(answer(call("risk", request)), model.fit(3).worst_case_risk(7))


def test_rs_seed_deals_pythons_folds(data, model):
    folding = {"folds": 5.0, "rng": 7, "is_drawn": False}
    request = on_own_rows(fitted(data, lam=3.0), folding=folding, shift=True)
    assert_is_risk(answer(call("risk", request)), model.fit(3).worst_case_risk(folds=5, rng=7))


def test_rows_that_r_has_encoded_give_pythons_held_out_risk(data, model):
    other = table(seed=1)
    request = on_table(other, fitted(data, lam=3.0), lam=None, shift=True)
    assert_is_risk(answer(call("risk", request)), model.fit(3).worst_case_risk(on=other))


def test_a_comparison_has_both_of_pythons_differences(data, model):
    other = table(seed=1)
    request = on_table(other, fitted(data, lam=3.0), fitted(data, lam=0.0), lam=5.0, shift=True)
    found = answer(call("compare", request))
    expected = compare_risk(model.fit(3), model.fit(0), lam=5, on=other)
    for test, difference in [(found, expected), (found["plain"], expected.plain)]:
        assert_close(
            [test["value"], test["se"], test["pvalue"]],
            [difference.value, difference.se, difference.pvalue],
        )
        assert_is_risk(test["first"], difference.first)
        assert_is_risk(test["second"], difference.second)


def test_a_resample_equals_a_fit_of_the_repeated_rows(data):
    counts = np.arange(len(data)) % 3
    request = {"fits": [fitted(data, lam=3.0)], "counts": counts.astype(float)}
    repeated = data.loc[data.index.repeat(counts)].reset_index(drop=True)
    expected = ProxyAnchorRegression.from_formula(FORMULA, repeated).fit(3)
    assert_close(answer(call("reweigh", request)), expected.params)


def test_rows_with_gaps_or_no_weight_are_dropped_and_their_levels_reported():
    factor = {"name": "g", "values": np.array([0.0, 0, 0, 1, 1, 2]), "levels": ["a", "b", "c"]}
    request = {
        "missing": np.array([0.0, 0, 0, 0, 0, 1]),
        "gaps": [["y", 1]],
        "factors": [factor],
        "weights": column(pd.Series([0, 1, 1, 1, 1, 1], name="pw")),
    }
    reply = call("rows", request)
    found = answer(reply)
    assert found["keep"].tolist() == [0, 1, 1, 1, 1, 0]
    assert [lost[:2] for lost in found["lost_levels"]] == [["g", ["c"]]]
    assert [warning["classes"] for warning in reply["warnings"]] == [["DroppedLevelWarning"]]


def test_an_error_comes_back_with_its_classes_and_fields(data):
    rows = data.assign(twice=2 * data["x1"])
    reply = call("fit", fit_request(rows, ("x1", "twice"), lam=3.0))
    with pytest.raises(errors.CollinearityError) as caught:
        ProxyAnchorRegression.from_formula("y ~ x1 + twice | w", rows).fit(3)
    assert "value" not in reply
    assert reply["error"]["classes"] == ["CollinearityError", "DataError"]
    assert reply["error"]["fields"] == caught.value.fields
    assert list(reply["error"]["fields"]["columns"]) == ["x1", "twice"]


def test_a_missing_covariance_option_is_named_in_the_errors_fields(data, model):
    error = call("fit", fit_request(data, cov_type="cluster"))["error"]
    with pytest.raises(errors.CovarianceOptionError) as caught:
        model.fit(cov_type="cluster")
    assert error["classes"] == ["CovarianceOptionError", "OptionError"]
    assert error["fields"] == caught.value.fields
    assert error["fields"]["option"] == "groups"


def test_a_message_names_the_argument_as_r_does(data, model):
    error = call("fit", fit_request(data, lam=-2.0))["error"]
    with pytest.raises(errors.OptionError, match="`lam`") as caught:
        model.fit(-2.0)
    assert error["message"] == str(caught.value).replace("`lam`", "`lambda`")


def test_a_warning_comes_back_beside_the_fit_and_is_not_raised_in_python(data, model):
    # The suite turns the package's warnings into errors, so one that escaped would fail the call.
    groups = data["site"] % 5
    reply = call("fit", fit_request(data, lam=3.0, cov_type="cluster", groups=[column(groups)]))
    with pytest.warns(errors.FewClustersWarning) as caught:
        expected = model.fit(3, cov_type="cluster", cov_kwds={"groups": groups})
    (warning,) = reply["warnings"]
    assert warning["classes"] == ["FewClustersWarning"]
    assert warning["fields"] == pytest.approx(caught[0].message.fields)
    assert warning["fields"]["clusters"] == 5
    assert_close(answer(reply)["report"]["params"], expected.params)


def test_an_error_from_outside_the_package_has_no_class_of_its_own():
    error = call("fit", {})["error"]
    assert error == {"classes": [], "message": "KeyError('design')"}
