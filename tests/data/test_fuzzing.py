"""Whatever the package's readers are given, they answer with a result or one of its errors."""

import json
import zipfile
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import anchorstats
from anchorstats import AnchorResults, errors
from tests.helpers import ROOT, assert_close, build, table

pytestmark = pytest.mark.filterwarnings("ignore")
DATA = table(40)
FIT = build("anchor", DATA).fit()
RELEASED = ROOT / "tests/data/format_1"
WORDS = ["x1", "x2", "g", "site", "0", "1", "2", "1e999", "'a'", "`x1`", "Intercept", "None"]
MARKS = [*"+-*/:^|~=,.()[]{}`'<>&% ", "**", "==", "I(", "C(", "lag(", "poly(", "bs(", "center("]
SOUP = st.lists(st.sampled_from(WORDS + MARKS), max_size=9).map("".join)
CALLS = ["I", "C", "lag", "poly", "bs", "cr", "scale", "np.log", "np.where", "Q", "hashed", ""]
NESTED = st.recursive(
    st.sampled_from(WORDS),
    lambda inner: (
        st.builds("{}({})".format, st.sampled_from(CALLS), inner)
        | st.builds("{}{}{}".format, inner, st.sampled_from([*"+-*/:,>&=", "**"]), inner)
    ),
    max_leaves=5,
)
JUNK = st.sampled_from([None, "x", -1, 0.5, 10**30, [], {}, [[1]], True, {"$array": 0}])


@settings(max_examples=400)
@given(SOUP | NESTED)
def test_any_formula_part(text):
    with suppress(errors.AnchorStatsError):
        assert np.isfinite(build("anchor", DATA, text).fit().params).all()


@settings(max_examples=300)
@given(SOUP | NESTED | st.text(max_size=9))
def test_any_hypothesis(text):
    with suppress(errors.AnchorStatsError):
        assert np.isfinite(FIT.t_test(text).effect).all()


@settings(max_examples=200)
@given(st.integers(1, 600) | st.integers(1, 4000), st.integers(0, 7))
def test_a_flipped_bit_is_refused_or_changes_nothing(tmp_path_factory, back, bit):
    FIT.save(path := tmp_path_factory.getbasetemp() / "flipped")
    content = bytearray(path.read_bytes())
    content[-back] ^= 1 << bit
    path.write_bytes(content)
    with suppress(errors.SavedFileError):
        assert_close(anchorstats.load(path).conf_int(), FIT.conf_int())


def edit(record, data):
    """Replace one value, at any depth."""
    key = data.draw(
        st.sampled_from(list(record) if isinstance(record, dict) else range(len(record)))
    )
    if record[key] and isinstance(record[key], dict | list) and data.draw(st.integers(0, 4)):
        edit(record[key], data)
    else:
        record[key] = data.draw(JUNK)


@settings(max_examples=300)
@given(st.sampled_from(["transforms", "absorb", "bca", "sample"]), st.data())
def test_any_edit_of_a_released_file(tmp_path_factory, name, data):
    path = tmp_path_factory.getbasetemp() / "edited"
    with zipfile.ZipFile(RELEASED / f"{name}.anchor") as old, zipfile.ZipFile(path, "w") as new:
        edit(header := json.loads(old.read("fit.json")), data)
        for member in old.namelist():
            new.writestr(member, json.dumps(header) if member == "fit.json" else old.read(member))
    with suppress(errors.SavedFileError):
        assert anchorstats.load(path).summary().as_text()


@settings(max_examples=200)
@given(st.data())
def test_any_edit_of_a_dict(data):
    edit(record := json.loads((RELEASED / "target.json").read_text()), data)
    with suppress(errors.SavedFileError):
        assert AnchorResults.from_dict(record).summary().as_text()
