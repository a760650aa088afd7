"""Whatever the package's readers are given, they answer with a result or one of its errors."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import anchorstats
from anchorstats import errors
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
