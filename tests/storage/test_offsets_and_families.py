"""A family, an offset and an exposure survive a file, a dict and a pickle."""

import json
import pickle

import dask.dataframe as dd
import numpy as np
import pytest

import anchorstats
from anchorstats import AnchorRegression, AnchorResults, errors
from tests.glm.helpers import glm, outcomes
from tests.helpers import assert_close

DATA = outcomes()
NEW = outcomes(seed=2)


def from_file(res, folder):
    res.save(folder / "fit.anchor")
    return anchorstats.load(folder / "fit.anchor")


def from_dict(res, _folder=None):
    return AnchorResults.from_dict(json.loads(json.dumps(res.to_dict())))


def from_pickle(res, _folder=None):
    return pickle.loads(pickle.dumps(res))


ROUTES = pytest.mark.parametrize("restored", [from_file, from_dict, from_pickle])
MODELS = {
    "linear": lambda data: AnchorRegression.from_formula("y ~ x1 + x2 | a", data, offset="b"),
    "poisson": lambda data: glm("poisson", data, offset="b", exposure="years"),
}


@ROUTES
def test_a_linear_fits_offset_is_subtracted_once_however_often_it_is_saved(restored, tmp_path):
    res = MODELS["linear"](DATA).fit(2)
    loaded = restored(restored(res, tmp_path), tmp_path)
    by_hand = AnchorRegression.from_formula("I(y - b) ~ x1 + x2 | a", DATA)
    assert_close(loaded.model.fit(1).params, by_hand.fit(1).params)
    assert_close(loaded.model.endog, DATA["y"])
    assert_close(loaded.resid, by_hand.fit(2).resid)
    assert_close(loaded.predict(NEW), by_hand.fit(2).predict(NEW) + NEW["b"])


@ROUTES
@pytest.mark.parametrize("kind", MODELS)
def test_a_restored_model_keeps_its_offset_and_family_as_it_drops_rows(restored, kind, tmp_path):
    model = restored(MODELS[kind](DATA).fit(2), tmp_path).model
    groups = (DATA.index % 100).to_numpy(float)
    groups[:7] = np.nan
    found = model.fit(1, cov_type="cluster", cov_kwds={"groups": groups})
    assert_close(found.params, MODELS[kind](DATA[7:]).fit(1).params, 1e-7)


@pytest.mark.parametrize("kind", MODELS)
def test_a_pickled_dask_model_still_reads_its_offset(kind):
    model = from_pickle(MODELS[kind](dd.from_pandas(DATA, 2)))
    assert_close(model.fit(1).params, MODELS[kind](DATA).fit(1).params, 1e-6)


@ROUTES
def test_a_restored_fit_has_its_class_and_its_note_of_a_binary_outcome(restored, tmp_path):
    assert type(restored(glm("binomial", DATA).fit(1), tmp_path)) is anchorstats.GLMResults
    linear = restored(AnchorRegression.from_formula("event ~ x1 | a", DATA).fit(0), tmp_path)
    assert type(linear) is AnchorResults
    assert "family='binomial'" in str(linear.summary())


def test_a_dicts_report_calls_a_deviance_a_deviance():
    report = glm("poisson", DATA).fit(2).to_dict()["report"]
    assert report["loss"] == "deviance"
    assert report["risk_label"] == "Worst-case deviance"
    assert "MSE" not in json.dumps(report)


@pytest.mark.parametrize(
    ("part", "field", "value"),
    [
        ("schema", "family", "tweedie"),
        ("schema", "family", "gaussian"),
        ("schema", "exposure", {"name": 3, "is_column": True}),
        ("estimate", "deviances", None),
        ("estimate", "deviances", {"deviance": "1", "null_deviance": 2, "pearson_chi2": 3}),
        ("estimate", "is_binary", "yes"),
        ("rows", "offset", None),
    ],
)
def test_a_damaged_field_is_refused(part, field, value):
    saved = MODELS["poisson"](DATA).fit(1).to_dict()
    saved[part][field] = value
    with pytest.raises(errors.SavedFileError, match="damaged"):
        AnchorResults.from_dict(saved)
