"""Today's pickles: what they name, and what they keep that a saved file cannot."""

import copy
import io
import pickle
import pickletools
import threading

import dask.dataframe as dd
import numpy as np
import pytest

import anchorstats
from anchorstats import AnchorRegression, PooledProxyAnchorRegression, errors, pickling
from tests.helpers import assert_close, assert_same_fit, assert_same_risk, build, table
from tests.released_functions import squash
from tests.released_imputations import original
from tests.released_pickles import (
    objects_of_new_sites,
    objects_with_families,
    objects_with_saved_fields,
    recorded_answers,
)

pytestmark = pytest.mark.filterwarnings("ignore::anchorstats.errors.AnchorStatsWarning")
PUBLIC_MODULES = {"anchorstats", "anchorstats.simulate", "anchorstats.sklearn"}


def again(thing):
    return pickle.loads(pickle.dumps(thing))


def modules_named(thing):
    """Under protocol 2, each class or function is one opcode, with its module and its name."""
    opcodes = pickletools.genops(pickle.dumps(thing, protocol=2))
    named = {argument.split()[0] for opcode, argument, _ in opcodes if opcode.name == "GLOBAL"}
    return {module for module in named if module.startswith("anchorstats")}


@pytest.fixture(scope="module")
def things():
    found = []
    for objects in (objects_with_saved_fields(), objects_with_families(), objects_of_new_sites()):
        found += [(kind, name, thing) for kind in objects for name, thing in objects[kind].items()]
    combined = original()
    return [*found, ("combined", "proxy", combined), ("risk", "combined", combined.mse())]


def test_a_pickle_names_only_public_modules(things):
    for kind, name, thing in things:
        assert modules_named(thing) and modules_named(thing) <= PUBLIC_MODULES, (kind, name)


def test_every_public_class_is_among_those_tested(things):
    public = [getattr(anchorstats, name) for name in anchorstats.__all__]
    tested = {type(thing) for *_, thing in things}
    tested |= {type(thing.model) for kind, _, thing in things if kind == "results"}
    assert {item for item in public if isinstance(item, type)} <= tested


def test_a_pickle_answers_and_prints_as_the_original_does(things):
    for kind, name, thing in things:
        loaded = again(thing)
        assert type(loaded) is type(thing)
        expected = pytest.approx(recorded_answers(kind, thing), rel=1e-9, nan_ok=True)
        assert recorded_answers(kind, loaded) == expected, (kind, name)
        if kind in ("results", "glm"):
            assert str(loaded.summary()) == str(thing.summary())
        elif type(thing).__repr__ is not object.__repr__:
            assert str(loaded) == str(thing)


def test_no_field_of_an_answer_is_left_out_of_its_pickle(things):
    for kind, name, thing in things:
        assert vars(again(thing)).keys() >= vars(thing).keys(), (kind, name)


@pytest.mark.parametrize("duplicate", [again, copy.copy, copy.deepcopy])
def test_columns_can_still_be_named_and_terms_learn_again_from_fewer_rows(data, duplicate):
    data = data.assign(site=data["site"].mask(data.index % 9 == 0))
    res = build("proxy", data, "scale(x1) + x2", subset=data["x2"] > -1, weights="weight").fit(2)
    other = duplicate(res)
    by_site = {"cov_type": "cluster", "cov_kwds": {"groups": "site"}}
    assert_same_fit(other.model.fit(3, **by_site), res.model.fit(3, **by_site))
    assert other.backtest("g").table.equals(res.backtest("g").table)
    assert other.resid.index.equals(res.resid.index)


def test_a_shallow_copy_shares_the_model_and_a_deep_one_shares_nothing(data):
    res = build("anchor", data).fit(2)
    shallow, deep = copy.copy(res), copy.deepcopy(res)
    assert shallow.model is res.model
    assert np.shares_memory(copy.copy(res.model).exog, res.model.exog)
    assert not np.shares_memory(deep.model.exog, res.model.exog)
    shallow.remove_data()
    assert len(res.resid) == len(data)


def test_fits_of_one_model_share_its_rows_in_a_pickle():
    model = build("anchor", table(5000))
    fits = [model.fit(lam) for lam in (0, 1, 2)]
    assert len(pickle.dumps(fits)) < 1.1 * len(pickle.dumps(model))
    first, second, _ = again(fits)
    assert first.model is second.model


def test_your_own_function_goes_by_reference_and_is_checked(data):
    res = build("anchor", data, "squash(x1)", context={"squash": squash}).fit()
    assert_close(again(res).predict(data), res.fittedvalues)

    class WithAnotherSquash(pickle.Unpickler):
        def find_class(self, module, name):
            return np.sin if name == "squash" else super().find_class(module, name)

    with pytest.raises(errors.SavedFileError, match="no longer predicts"):
        WithAnotherSquash(io.BytesIO(pickle.dumps(res))).load()


def test_a_deep_copy_takes_a_function_that_cannot_be_pickled(data):
    res = build("anchor", data, "f(x1)", context={"f": lambda x: x**3}).fit()
    assert_close(copy.deepcopy(res).predict(data), res.fittedvalues)


class Locked(PooledProxyAnchorRegression):
    """A user's subclass, with an attribute that it keeps out of its pickles."""

    def __getstate__(self):
        return {name: value for name, value in vars(self).items() if name != "lock"}


def test_a_subclass_comes_back_with_its_attributes_even_in_a_circle(data):
    model = Locked.from_formula("y ~ x1 + x2 | w + a | z + b", data, rank=1)
    model.lock = threading.Lock()
    model.last = res = model.fit(2)
    res.label = "mine"
    for loaded in (again(res), again(model).last):
        assert type(loaded.model) is Locked and not hasattr(loaded.model, "lock")
        assert loaded.model.last is loaded and loaded.label == "mine"
        assert_same_fit(loaded.model.fit(3), model.fit(3))
    assert modules_named(res) == {"anchorstats"}


def test_a_fit_keeps_its_rows_if_its_model_was_replaced(data):
    res = build("anchor", data).fit(2)
    res.model = None
    loaded = again(res)
    assert loaded.model is None
    assert_same_risk(loaded.worst_case_risk(5), res.worst_case_risk(5))


def test_a_dask_fit_keeps_its_data_frame(data):
    data = data.assign(x2=data["x2"].mask(data.index == 3))
    model = build("proxy", dd.from_pandas(data, npartitions=3), "x1 + x2 + g", weights="weight")
    res = model.fit(2, cov_type="cluster", cov_kwds={"groups": "site"})
    loaded = again(res)
    assert modules_named(res) == {"anchorstats"}
    assert str(loaded.summary()) == str(res.summary())
    assert_same_risk(loaded.worst_case_risk(5), res.worst_case_risk(5))
    assert str(again(model).fit(3).summary()) == str(model.fit(3).summary())


def test_a_fit_whose_arrays_have_changed_is_pickled_and_still_says_so(data):
    exog = data[["x1", "x2"]].to_numpy(copy=True)
    res = AnchorRegression(data["y"].to_numpy(), exog, data["a"].to_numpy()).fit(2)
    exog[0, 0] += 1
    loaded = again(res)
    assert_same_fit(loaded, res)
    with pytest.raises(errors.DataChangedError, match="'x1'"):
        loaded.worst_case_risk(5)


def test_a_pickle_from_a_later_release_is_refused(data, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(pickling, "VERSION", pickling.VERSION + 1)
        pickled = pickle.dumps(build("anchor", data).fit())
    with pytest.raises(errors.SavedFileError, match="Upgrade"):
        pickle.loads(pickled)
