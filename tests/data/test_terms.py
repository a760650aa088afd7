"""A term gives the columns that formulaic gives on the whole table, or is loud."""

import json
import re
import warnings

import dask.dataframe as dd
import formulaic
import numpy as np
import pandas as pd
import polars as pl
import pyarrow
import pytest

import anchorstats
from anchorstats import AnchorRegression, AnchorResults, errors
from tests import released_terms
from tests.helpers import ROOT, assert_close, assert_same_fit

ROW_WISE = """
x; x + u; x:u; x*u; (x + u + p)**2; x/u; x*u - u; 0 + x; x - 1; 2:x; {x + u}; I(x**2); I(x*u)
I(x/p); I(-x); I(2**x); np.log(p); log(p); np.log1p(k); np.sqrt(k); np.exp(x); exp2(x); abs(x)
np.maximum(x, u); np.clip(x, -1, 1); x.clip(0); x.round(1); np.sign(x); np.floor(p); Q('my x')
`my x`; np.sin(`my x`); I(k**2); I(k // 3); I(k % 3); I(k / 2); I(k - 5); np.power(k, 3); k.pow(2)
I(x > 0); I(k == 2); I((x > 0) & (u > 0)); I((x > 0) | flag); I(~flag); I(flag * x); flag; flag:x
I((x > 0) * u); I((k > 3).astype(int)); np.where(x > 0, x, 0); np.where(flag, x, u); x.between(0, 1)
x.where(flag, 0); x.mask(flag, 0); x.fillna(0); k.isin([1, 2]); x.apply(lambda v: v * v); twice(k)
g; C(g); 0 + g; g:x; g*x; g*h; g/x; x + g:h; C(k); C(flag); C(k % 3); C(k > 3); C(g, contr.sum)
C(g, Treatment('b')); C(g, contr.helmert); C(g, contr.poly); C(g, contr.diff); I(g == 'a'); rank
C(g, levels=['c', 'b', 'a']); g.str.upper(); g.isin(['a', 'b']); g.map({'a': 1, 'b': 5, 'c': 2})
I(g + h); g.str.startswith('a'); I(rank > 'low'); I(rank.cat.codes); C(ym // 100); C(big % 4)
C(ym.astype(str).str[-2:]); I(ym.astype(str).str[-2:].astype(float)); np.sqrt(big % 4); month(ym)
I(big - 2**60); C(flag.map({True: 'y', False: 'n'})); I(flag.map({True: 3, False: 5})); I(k & 2)
C(when.dt.month); I(when.dt.day); I((when - start).dt.days); I(when > start)
pd.cut(p, [0, 1, 2, 9]); np.digitize(p, [1, 2]); I(`my x` * `my_x`); poly(x, 2, raw=True)
"""
OTHER_ROWS = """
lag(x); lag(x, 2); x.shift(-1); x.diff(); k.diff(); p.pct_change(); x.rolling(3).mean(); previous(x)
np.cumsum(x); k.cumsum(); flag.cumsum(); x.cummax(); x.ewm(span=3).mean(); x.expanding().mean()
x.rank(); I(x - x.mean()); I(x / x.std()); I(x > x.median()); pd.qcut(p, 3); I(x - lag(x))
x.groupby(g).transform('mean'); x.groupby(g).shift(); x.groupby(g).cumsum(); k.groupby(g).cumcount()
x.groupby(level=0).transform('mean'); I(x * d.u); I(x - x.groupby(h).transform('median'))
"""
LEARNING = """
center(x); scale(x); standardize(k); poly(x, 3); bs(x, df=4); cr(x, df=3, constraints='center')
cc(p, df=3, constraints='center'); I(center(x)**2); scale(np.log(p)); center(x):g
"""


def listed(text):
    terms = [term.strip() for term in text.strip().replace("\n", ";").split(";")]
    return [f"I({term})" if re.match(r"\w\.\w+\(.*\)\.", term) else term for term in terms]


def plain(seed=0):
    rng = np.random.default_rng(seed)
    d = pd.DataFrame(rng.normal(size=(120, 6)), columns=["y", "x", "u", "w", "my x", "my_x"])
    return d.assign(
        p=rng.uniform(0.1, 3, 120),
        k=rng.integers(1, 7, 120),
        flag=rng.random(120) < 0.5,
        g=rng.choice(list("abc"), 120),
        h=rng.choice(list("mn"), 120),
        rank=pd.Categorical(rng.choice(["low", "mid", "high"], 120), ["low", "mid", "high"], True),
        ym=202001 + d.index // 12 * 100 + d.index % 12,
        big=2**60 + rng.integers(0, 99, 120),
        when=pd.date_range("2020-01-01", periods=120),
        id=d.index // 6,
        t=d.index % 6,
    )


def as_polars(d):
    return pl.from_pandas(d).with_columns(pl.col("rank").cast(pl.Enum(["low", "mid", "high"])))


def as_arrow(d):
    return pyarrow.Table.from_pandas(d).to_pandas(types_mapper=pd.ArrowDtype)


# How the reference table is made, and how it is then handed over.
TABLES = {
    "plain": (lambda d: d, None),
    "indexed": (lambda d: d.set_index(["id", "t"]), None),
    "repeated labels": (lambda d: d.set_index("id"), None),
    "sorted": (lambda d: d.sort_values("p"), None),
    "gappy": (lambda d: d.assign(y=d.y.mask(d.index % 9 == 4)).drop([2, 50]), None),
    "arrow": (lambda d: d, as_arrow),
    "polars": (lambda d: d, as_polars),
}
CONTEXT = {
    "pd": pd,
    "start": pd.Timestamp("2020-02-01"),
    "twice": lambda v: 2 * v,
    "previous": lambda v: v.shift(),
    "month": lambda v: v.astype(str).str[-2:].astype(float),
}


def model(terms, data, **options):
    context = CONTEXT | {"d": data} | options.pop("context", {})
    return AnchorRegression.from_formula(f"y ~ {terms} | w", data, context=context, **options)


def column(term, data, **options):
    return model(f"0 + {term}", data, **options).exog[:, 0]


@pytest.mark.filterwarnings("ignore::anchorstats.errors.UndefinedValuesWarning")
@pytest.mark.parametrize("table", TABLES)
def test_terms_give_formulaics_columns(table):
    make, convert = TABLES[table]
    d = make(plain())
    given, faults = (convert or (lambda d: d))(d), []
    for term in listed(ROW_WISE + OTHER_ROWS.lstrip() + LEARNING.lstrip()):
        rows = d.dropna(subset="y") if term in listed(LEARNING) else d
        # Formulaic drops rows by label, and its two names in backticks would collide.
        text = term.replace("`my x` * `my_x`", "Q('my x') * my_x")
        spec = formulaic.model_matrix(text, rows, context=CONTEXT | {"d": d}, na_action="ignore")
        expected = np.asarray(spec, float)
        expected = expected[rows.y.notna().to_numpy() & ~np.isnan(expected).any(axis=1)]
        found = model(term, given, context={"d": d}).exog
        if found.shape != expected.shape or not np.allclose(found, expected, 1e-10, 1e-10):
            faults.append(term)
    assert not faults


def test_row_wise_terms_predict_each_row_alone_after_saving():
    d = plain()
    for term in listed(ROW_WISE + LEARNING.lstrip()):
        res = model(term, d).fit(0)
        res = AnchorResults.from_dict(json.loads(json.dumps(res.to_dict())), CONTEXT)
        assert_close(res.predict(d.iloc[[5]]), res.fittedvalues.iloc[[5]], atol=1e-9)


@pytest.mark.parametrize("dtype", [None, "numpy_nullable", "pyarrow"])
@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I((x > 0) + (u > 0))", lambda d: 1.0 * (d.x > 0) + (d.u > 0)),
        ("I(flag + flag)", lambda d: 2.0 * d.flag),
        ("I(-flag)", lambda d: -1.0 * d.flag),
        ("flag.diff()", lambda d: (1.0 * d.flag).diff()[1:]),
        ("np.exp(flag)", lambda d: np.exp(1.0 * d.flag)),
        ("I(~(k % 2))", lambda d: 1 - d.k % 2),
        ("I(k ** -1)", lambda d: 1 / d.k),
        ("I(ym ** 4)", lambda d: (1.0 * d.ym) ** 4),
        ("np.log(np.square(big))", lambda d: 2 * np.log(1.0 * d.big)),
        ("root(ym)", lambda d: (1.0 * d.ym) ** 2),
        ("exp10(k)", lambda d: 10.0**d.k),
    ],
)
def test_arithmetic_is_that_of_doubles(term, expected, dtype):
    d = plain()
    given = d if dtype is None else d.convert_dtypes(dtype_backend=dtype)
    assert_close(column(term, given, context={"root": lambda v: np.sqrt(v**4)}), expected(d))


@pytest.mark.filterwarnings("ignore::anchorstats.errors.UndefinedValuesWarning")
@pytest.mark.parametrize("dtype", ["float64", "Int64", "int64[pyarrow]"])
@pytest.mark.parametrize(
    ("term", "lost"),
    [
        ("I(lag(k) > 3)", [0, 8]),
        ("I(previous(k) > 3)", [0, 8]),
        ("lag(k > 3)", [0, 8]),
        ("I((k > 3).astype(int).groupby(id).shift())", [8, *range(0, 120, 6)]),
        ("np.where(k.diff() > 0, 1, 0)", [0, 7, 8]),
        ("np.where(lag(k - 1), 1, x)", [0, 8]),
        ("previous(k)", [0, 8]),
        ("I(k > k.median())", [7]),
        ("I((k > 3).astype(int))", [7]),
        ("np.where(k - 1, 1, x)", [7]),
        ("k.apply(lambda v: 1 if pd.notnull(v) and v > 3 else 0)", []),
        ("np.where(t == 1, 0, k)", []),
        ("I(k.groupby(id).transform('mean'))", []),
        ("I(g.str.contains('a'))", [9]),
        ("hashed(g, 5)", [9]),
        ("pd.get_dummies(g, drop_first=True, dtype=float)", [9]),
        ("k.where(k > 2, 0.5)", [7]),
    ],
)
def test_a_missing_value_spoils_the_rows_that_read_it(term, lost, dtype):
    d = plain()
    d = d.assign(k=d.k.astype(dtype).mask(d.index == 7), g=d.g.mask(d.index == 9))
    assert set(d.index) - set(model(term, d).fit(0).resid.index) == set(lost)


def test_a_transform_of_a_lag_learns_from_the_rows_used():
    d = plain().assign(y=lambda d: d.y.mask(d.t == 3))
    lagged = d.x.shift()[d.y.notna()].dropna()
    assert_close(column("center(lag(x))", d), lagged - lagged.mean())
    assert_close(column("lag(center(x))", d), lagged - d.x[lagged.index].mean())


def test_terms_see_the_subset_and_not_the_rest():
    d = plain()
    assert_close(column("np.cumsum(x)", d, subset=d.t > 1), d.x[d.t > 1].cumsum())


@pytest.mark.parametrize("term", ["x.sort_values()", "I(x * other.u)", "C(k.sort_index())"])
def test_values_in_another_order_are_refused(term):
    with pytest.raises(errors.FormulaError, match="index differs"):
        model(term, plain().sort_values("p"), context={"other": plain()})


def test_a_comparison_of_ordered_levels_keeps_the_training_order():
    d = plain()
    res, remote = (model("I(rank > 'low')", t).fit(0) for t in (d, dd.from_pandas(d, 2)))
    for fit in (res, remote, AnchorResults.from_dict(res.to_dict())):
        assert_close(fit.predict(d.astype({"rank": str})), res.fittedvalues)
        with pytest.raises(errors.DataError, match="never saw: 'top'"):
            fit.predict(d.assign(rank="top"))


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("x + x**2", r"'x\*\*2' changes nothing"),
        ("x^2", r"'x\^2' changes nothing"),
        ("x + x:x", "'x:x' changes nothing"),
        ("x*x", r"'x\*x' changes nothing"),
        ("x - u", "'- u' changes nothing"),
        ("-u + x", "'- u' changes nothing"),
        ("x + one", "'one' has only the level 'a'"),
    ],
)
def test_a_part_that_vanishes_warns(terms, message):
    with pytest.warns(errors.AnchorStatsWarning, match=message):
        assert len(model(terms, plain().assign(one="a")).exog_names) == 2


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        *((f"{left} ~ x | w", "must be one term") for left in ("y - x", "y**2", "y - 1", "-y")),
        ("y ~ x + `1` | w", r"Q\('1'\)"),
        ("y ~ x + Intercept | w", "named 'Intercept'"),
        ("y ~ I(k^2) | w", "A power is"),
        ("y ~ . | w", "dot"),
        ("y ~ (x + w + u)**14 | w", "limit of 50,000 terms"),
        (f"y ~ {'*'.join('abcdefghijklmnopqrst')} | w", "limit of 50,000 terms"),
        ("y ~ x**1000000000 | w", "from 1 to 20"),
        ("y ~ poly(x, 100000) | w", "limit of 100"),
        ("y ~ bs(x, df=10**9) | w", "limit of 1,000"),
        ("y ~ I(x * 9**9**9) | w", "cannot be evaluated"),
        (f"y ~ {':'.join(f'C(k > {i}.5)' for i in range(20))} | w", "over 8 factors"),
        pytest.param(f"y ~ {'x + ' * 20_000} u | w", "50,000 characters", id="long"),
    ],
)
def test_a_formula_that_would_mislead_or_is_too_large_is_refused(formula, message):
    with pytest.raises(errors.AnchorStatsError, match=message):
        AnchorRegression.from_formula(formula, plain().assign(**{"1": 2.0, "Intercept": 3.0}))


def test_an_intercept_removed_after_the_bar_warns():
    with pytest.warns(errors.AnchorStatsWarning, match="after a bar"):
        assert "Intercept" in AnchorRegression.from_formula("y ~ x | w - 1", plain()).exog_names


def test_an_ordered_arrow_dictionary_keeps_its_order():
    assert model("rank", as_arrow(plain())).exog_names[1:] == ["rank[T.mid]", "rank[T.high]"]


def test_polars_ids_stay_distinct_beside_a_null_and_unused_columns_are_ignored():
    d = plain().assign(big=lambda d: (2**60 + d.index // 3).astype("Int64").where(d.index != 5))
    odd = {"s": pl.struct("x", "u"), "a": pl.concat_arr("x", "u"), "i": pl.col("k").cast(pl.Int128)}
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "big"}}
    assert_same_fit(*(model("x", t).fit(**options) for t in (as_polars(d).with_columns(**odd), d)))


@pytest.mark.filterwarnings("ignore::anchorstats.errors.SmallSampleWarning")
@pytest.mark.parametrize(
    "name", [*released_terms.CHANGED, *released_terms.UNCHANGED, *released_terms.OPTIONS]
)
def test_a_released_fit_predicts_as_saved_and_warns_if_its_term_has_changed(name):
    folder = ROOT / "tests/data/format_1_terms"
    expected = json.loads((folder / "answers.json").read_text())[name]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        res = anchorstats.load(folder / f"{name}.anchor")
        for fit in (res, AnchorResults.from_dict(res.to_dict())):
            assert_close(released_terms.answers(fit), expected, 1e-7)
    warned = any("changed its meaning" in str(warning.message) for warning in caught)
    assert warned == (name in released_terms.CHANGED)


@pytest.mark.parametrize(
    "term",
    listed("""
    I(x.interpolate() / x.max()); I(x.diff() / x.std()); I(lag(x) - x.mean()); lag(x / x.max())
    I((x - lag(x)) / x.max()); I((k - lag(k)) / k.max()); I(x.ffill().rank()); x.shift().cumsum()
    I(x.rolling(3).std() / p.max()); x.shift().fillna(x.mean()); x.shift(fill_value=x.median())
    I(x.groupby(g).diff() / x.groupby(g).transform('std')); I(lag(x) > x.median())
    x.groupby(g).transform(lambda v: v.shift() - v.mean()); demeaned(x.shift())
    """),
)
def test_a_term_that_reads_neighbours_and_the_whole_table_refuses_new_rows(term):
    d = plain()
    res = model(term, d, context={"demeaned": lambda v: v - v.mean()}).fit(0)
    with pytest.raises(errors.FormulaError, match="depends on other rows"):
        res.predict(d[:30])


@pytest.mark.parametrize(
    "term",
    listed("""
    lag(x); x.interpolate(); I(x - lag(x, 2)); np.log(p / lag(p)); x.diff().fillna(0); C(lag(k))
    x.rolling(3).mean(); I(x / p.rolling(3, min_periods=1).max()); x.groupby(g).shift(); lag(g)
    x.groupby(g).transform(lambda v: v.rolling(2).mean()); center(lag(x)); bs(lag(x), df=4)
    p.pct_change(); flag.diff(); I(lag(k).fillna(1).astype(int)); x.shift(fill_value=0.5)
    I((when - when.shift(2)).dt.days * x); I(g == g.shift()); x.rolling(3).quantile(0.5)
    I(x.groupby(g).rolling(2).mean().reset_index(level=0, drop=True).sort_index())
    """),
)
def test_a_term_that_reads_only_neighbours_predicts_the_first_rows(term):
    d = plain()
    res = model(term, d).fit(0)
    assert_close(res.predict(d[:30]).dropna(), res.fittedvalues.loc[:29])
