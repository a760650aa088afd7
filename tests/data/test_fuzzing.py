"""The package's readers answer well-formed input rightly, and garbage with a clean error."""

import json
import zipfile
from contextlib import suppress

import formulaic
import numpy as np
import pytest
from hypothesis import assume, given, settings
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

# Well-formed input gets most of the examples, since only it can show a wrong number.
WELL_FORMED_EXAMPLES = 300
GARBAGE_EXAMPLES = 100
# At least this share of the well-formed examples must be distinct and have their numbers compared.
LEAST_SHARE_COMPARED = 2 / 3

# Enough rows for the widest product of terms.
ROWS = table(300).assign(k=np.arange(300) % 3, **{"my x": lambda rows: rows["u"]})
NUMBERS = st.sampled_from(["x1", "x2", "b", "v", "`my x`"])
TRANSFORMS = [
    "{0}",
    "center({0})",
    "scale({0})",
    "np.tanh({0})",
    "np.log(1 + {0} ** 2)",
    "I({0} * {1})",
    "I({0} - 2 * {1})",
    "{{{0} ** 2}}",
    "I({0} > 0.1)",
    "np.where({0} > 0, {1}, 0.5)",
    "poly({0}, 2)",
    "bs({0}, df=3)",
    "lag({0})",
]
FACTORS = ["g", "C(k)", "C(g, contr.sum)", "C(k, contr.helmert)", "C(g, contr.treatment('west'))"]
VARIABLES = st.builds(str.format, st.sampled_from(TRANSFORMS), NUMBERS, NUMBERS)
OPERANDS = VARIABLES | st.sampled_from(FACTORS)
COMBINATIONS = [
    "{0}",
    "{0} + {1}",
    "{0}:{1}",
    "{0} * {1}",
    "{0} / {1}",
    "({0} + {1}):{2}",
    "({0} + {1} + {2}) ** 2",
    "{0} * {1} - {0}",
    "{0} + {1} + {2}",
]


@st.composite
def formula_parts(draw):
    """Draw regressors in formulaic's grammar. Some are collinear, as `g + C(g, contr.sum)` is."""
    operands = draw(st.lists(OPERANDS, min_size=3, max_size=3, unique=True))
    terms = draw(st.sampled_from(COMBINATIONS)).format(*operands)
    return draw(st.sampled_from(["{}", "1 + {}", "0 + {}", "{} - 1"])).format(terms)


def anchor_regression(X, y, anchor, lam):
    """Give least squares on data whose fit from the anchor is stretched by √(1 + λ)."""
    ones = np.ones(len(X))
    if np.allclose(X @ np.linalg.lstsq(X, ones, rcond=None)[0], ones):
        anchor = anchor - anchor.mean()
    D = np.column_stack([X, y])
    explained = np.outer(anchor, anchor @ D) / (anchor @ anchor)
    stretched = D + (np.sqrt(1 + lam) - 1) * explained
    return np.linalg.lstsq(stretched[:, :-1], stretched[:, -1], rcond=None)[0]


def test_formulas_give_formulaics_columns_and_their_fit():
    compared = set()

    @settings(max_examples=WELL_FORMED_EXAMPLES)
    @given(formula_parts())
    def check(text):
        # After a lag, the package's transforms learn from the rows used and formulaic's from all.
        learns = any(call in text for call in ("center(", "scale(", "poly(", "bs("))
        assume(not (learns and "lag(" in text))
        expected = formulaic.model_matrix(text, ROWS, context={"np": np})
        X = expected.to_numpy(dtype=float)
        if np.linalg.matrix_rank(X) < X.shape[1]:
            with pytest.raises(errors.CollinearityError):
                build("anchor", ROWS, text).fit()
            return
        fit = build("anchor", ROWS, text).fit(lam=3)
        used = ROWS.loc[expected.index]
        params = anchor_regression(X, used["y"].to_numpy(), used["a"].to_numpy(), lam=3)
        assert list(fit.params.index) == list(expected.columns)
        assert list(fit.fittedvalues.index) == list(expected.index)
        # Products of splines are badly conditioned, which costs both sides some digits.
        assert_close(fit.params, params, rtol=1e-6, atol=1e-8)
        assert_close(fit.fittedvalues, X @ params, rtol=1e-6, atol=1e-8)
        compared.add(text)

    check()
    assert len(compared) >= LEAST_SHARE_COMPARED * WELL_FORMED_EXAMPLES


# Names with brackets, colons, spaces and operators, and names that begin with another.
WIDE_FIT = build("anchor", ROWS, "x1 * g + I(x1 - x2) + `my x`").fit()
NAMES = list(WIDE_FIT.params.index)
MULTIPLES = {
    "{}": 1,
    "-{}": -1,
    "2 * {}": 2,
    "{}*0.5": 0.5,
    "{} / 4": 0.25,
    "-3*({})": -3,
    "1e-1 * {}": 0.1,
}
CONSTANTS = {"0": 0, "1": 1, "-2": -2, ".5": 0.5, "1e2": 100, "3 / 4": 0.75, "(1 - 4)": -3}


@st.composite
def linear_sums(draw, positions):
    """Draw a sum of multiples of some parameters, as text and as their weights."""
    text = ""
    weights = np.zeros(len(NAMES))
    for position in positions:
        name = draw(st.sampled_from(["{}", "`{}`"])).format(NAMES[position])
        multiple = draw(st.sampled_from(list(MULTIPLES)))
        operator = draw(st.sampled_from([" + ", " - ", "+"])) if text else ""
        sign = -1 if operator == " - " else 1
        text += operator + multiple.format(name)
        weights[position] = sign * MULTIPLES[multiple]
    return text, weights


@st.composite
def equations(draw):
    """Draw one hypothesis, as text and as the r and q of r @ params = q."""
    any_position = st.integers(0, len(NAMES) - 1)
    positions = draw(st.lists(any_position, min_size=1, max_size=4, unique=True))
    n_left = draw(st.integers(1, len(positions)))
    left, on_left = draw(linear_sums(positions[:n_left]))
    right, on_right = draw(linear_sums(positions[n_left:]))
    constant = draw(st.sampled_from(list(CONSTANTS)))
    equals = draw(st.sampled_from([" = ", "=", " == "]))
    if right:
        return f"{left}{equals}{right} + {constant}", on_left - on_right, CONSTANTS[constant]
    if draw(st.booleans()):
        return f"{left}{equals}{constant}", on_left, CONSTANTS[constant]
    return left, on_left, 0


def test_hypotheses_test_the_matrix_that_their_text_was_written_from():
    params = WIDE_FIT.params.to_numpy()
    cov = WIDE_FIT.cov_params().to_numpy()
    compared = set()

    @settings(max_examples=WELL_FORMED_EXAMPLES)
    @given(st.lists(equations(), min_size=1, max_size=3), st.booleans())
    def check(drawn, as_list):
        texts, rows, values = zip(*drawn, strict=True)
        hypotheses = list(texts) if as_list else ", ".join(texts)
        R = np.array(rows)
        gaps = R @ params - values
        cov_of_gaps = R @ cov @ R.T
        found = WIDE_FIT.t_test(hypotheses)
        assert_close(found.effect, R @ params)
        assert_close(found.tvalue, gaps / np.sqrt(cov_of_gaps.diagonal()))
        if np.linalg.matrix_rank(R) == len(R):
            statistic = gaps @ np.linalg.solve(cov_of_gaps, gaps)
            assert_close(WIDE_FIT.wald_test(hypotheses).statistic, statistic)
        compared.add(texts)

    check()
    assert len(compared) >= LEAST_SHARE_COMPARED * WELL_FORMED_EXAMPLES


@settings(max_examples=GARBAGE_EXAMPLES)
@given(SOUP | NESTED)
def test_garbage_in_a_formula_gives_a_finite_fit_or_an_error_of_the_package(text):
    with suppress(errors.AnchorStatsError):
        assert np.isfinite(build("anchor", DATA, text).fit().params).all()


@settings(max_examples=GARBAGE_EXAMPLES)
@given(SOUP | NESTED | st.text(max_size=9))
def test_garbage_as_a_hypothesis_gives_a_finite_effect_or_an_option_error(text):
    with suppress(errors.OptionError):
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
