"""Tables as people have them give the clean table's result."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from anchorstats import AnchorRegression, CrossProxyAnchorRegression, Target, errors
from tests.helpers import assert_close, assert_same_fit, assert_same_risk, build, table

CLUSTERED = {"cov_type": "cluster", "cov_kwds": {"groups": "site"}}
INDEXES = {
    "duplicated": pd.Index(np.arange(300) // 3),
    "unsorted": pd.Index(np.random.default_rng(0).permutation(300)),
    "dates": pd.date_range("2020-01-01", periods=300)[::-1],
    "multi": pd.MultiIndex.from_product([list("abc"), np.arange(100) % 50]),
}


def assert_same_everywhere(kind, messy, clean, regressors="x1 + x2 + g"):
    """Fitting, predicting, `on=` and targets all read the messy table as the clean one."""
    assert_same_fit(
        *(build(kind, d, regressors, weights="weight").fit(2, **CLUSTERED) for d in (messy, clean))
    )
    model = build(kind, table(seed=5), regressors, weights="weight")
    res = model.fit(2, **CLUSTERED)
    assert_close(res.predict(messy), res.predict(clean))
    assert_same_risk(res.worst_case_risk(on=messy), res.worst_case_risk(on=clean))
    assert_same_fit(model.fit(target=messy), model.fit(target=clean))


@pytest.mark.parametrize("column", ["y", "x1", "g", "w", "z", "weight", "site", "day"])
def test_a_missing_value_in_any_role_drops_its_row(data, column):
    messy = data.assign(**{column: data[column].mask(data.index % 50 == 3)})
    options = (
        {"cov_type": "HAC", "cov_kwds": {"maxlags": 2, "time": "day"}}
        if column == "day"
        else CLUSTERED
    )
    found, clean = (
        build("cross", d, "x1 + g", weights="weight").fit(2, **options)
        for d in (messy, messy.dropna())
    )
    assert_same_fit(found, clean)
    assert "294 used, 6 dropped (missing values: 6)" in str(found.summary())
    pd.testing.assert_series_equal(found.fittedvalues, clean.fittedvalues)
    res = build("cross", table(seed=1), "x1 + g", weights="weight").fit(2, **options)
    assert_same_risk(res.worst_case_risk(on=messy), res.worst_case_risk(on=messy.dropna()))


@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_any_index_with_missing_values_a_subset_and_full_length_extras(data, kind, index):
    messy = data.assign(x1=data["x1"].mask(data.index % 50 == 3)).set_axis(index)
    chosen = messy["x2"] < -0.5
    keep = (chosen & messy["x1"].notna()).to_numpy()
    clean = build(kind, data[keep], "x1 + g", weights="weight").fit(2, **CLUSTERED)
    for extra in (lambda name: messy[name], lambda name: messy[name].to_numpy()):
        model = build(kind, messy, "x1 + g", subset=chosen, weights=extra("weight"))
        res = model.fit(2, cov_type="cluster", cov_kwds={"groups": extra("site")})
        assert_same_fit(res, clean)
        assert res.fittedvalues.index.equals(index[keep]) and res.predict(messy).index.equals(index)


def test_arrays_drop_missing_rows_only_when_asked(data):
    data.loc[3, "w"] = np.nan
    arrays = data["y"], data[["x1", "x2"]], data["w"], data["z"], data["weight"]
    with pytest.raises(errors.DataError, match="'w' has missing values in 1 row"):
        CrossProxyAnchorRegression(*arrays)
    res = CrossProxyAnchorRegression(*arrays, missing="drop").fit(
        2, cov_type="cluster", cov_kwds={"groups": data["site"]}
    )
    assert_same_fit(res, build("cross", data, "0 + x1 + x2", weights="weight").fit(2, **CLUSTERED))


@pytest.mark.parametrize(
    "term",
    [
        "center(x1)",
        "scale(x1)",
        "bs(x1, df=4)",
        "cr(x1, df=3, constraints='center')",
        "poly(x1, 2)",
        "I(x1 > 1)",
    ],
)
def test_one_missing_value_under_a_transform_drops_that_row_alone(data, term):
    data.loc[3, "x1"] = np.nan
    res = build("cross", data, term).fit(1)
    assert_same_fit(res, build("cross", data.dropna(), term).fit(1))
    assert_close(res.predict(data[2:5]), [res.fittedvalues[2], np.nan, res.fittedvalues[4]])


@pytest.mark.parametrize(
    "change",
    [
        lambda d: d.convert_dtypes(),
        lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
        lambda d: d.astype(object),
        lambda d: d.astype({"g": "category", "site": str}),
        lambda d: d.assign(g=pd.Categorical(d["g"], ["east", "north", "south", "unused", "west"])),
        lambda d: d.assign(site=pd.Timestamp("2020") + pd.to_timedelta(d["site"], "D")),
        lambda d: d.astype({"site": "category"})[d.columns[::-1]].assign(extra="text"),
        lambda d: pl.from_pandas(d),
        lambda d: pl.from_pandas(d).with_columns(pl.col("g").cast(pl.Categorical)),
        lambda d: d.to_dict("list"),
    ],
)
def test_containers_and_dtypes_change_nothing(data, kind, change):
    data.loc[3, "x1"], data.loc[4, "g"], data.loc[5, "w"] = np.nan, None, np.nan
    assert_same_everywhere(kind, change(data), data)


def test_float32_is_computed_in_double_precision(data, kind):
    small = data.astype(dict.fromkeys(data.select_dtypes(float), np.float32))
    assert_same_everywhere(kind, small, small.astype(data.dtypes), "x1 + I(x2 ** 2)")


@pytest.mark.parametrize("dtype", [bool, "boolean", "bool[pyarrow]", object])
def test_booleans_are_zeros_and_ones(data, dtype):
    flags = data[["y", "x2", "a"]] > data[["y", "x2", "a"]].median()
    assert_same_everywhere("anchor", *(data.assign(**flags.astype(t)) for t in (dtype, float)))


@pytest.mark.parametrize(
    ("dtype", "size"), [("int8", 20), ("int32", 1e8), ("int64", 1e12), ("Int64", 1e12)]
)
def test_integers_whose_squares_overflow(data, dtype, size):
    whole = (data[["x1", "a"]] * size).round().clip(-6 * size, 6 * size)
    assert_same_fit(
        *(
            build("anchor", data.assign(**whole.astype(t)), "x1 + I(x1 ** 2)").fit()
            for t in (dtype, float)
        )
    )


def test_clusters_as_one_column_of_a_matrix(data):
    model = build("anchor", data)
    assert_same_fit(
        model.fit(cov_type="cluster", cov_kwds={"groups": data[["site"]].to_numpy()}),
        model.fit(**CLUSTERED),
    )


@pytest.mark.parametrize(
    "way",
    [
        "subset",
        "zero weight",
        pytest.param("missing", marks=pytest.mark.filterwarnings("ignore:The factor 'g' lost")),
    ],
)
def test_an_emptied_level_is_gone(data, kind, way):
    north = data["g"] == "north"
    data["g"] = data["g"].astype("category")
    options = {"subset": ~north} if way == "subset" else {}
    messy = {
        "missing": data.assign(y=data["y"].mask(north)),
        "zero weight": data.assign(weight=data["weight"] * ~north),
    }
    res = build(kind, messy.get(way, data), "x1 + g", weights="weight", **options).fit(2)
    assert_same_fit(
        res, build(kind, data[~north].astype({"g": str}), "x1 + g", weights="weight").fit(2)
    )
    assert res.nobs == (~north).sum()


@pytest.mark.parametrize(
    "name", ["my x", "größe", "a|b", "50%", "_x_", "<b>", "__import__('os')", "x~y"]
)
def test_odd_column_names(data, name):
    renamed = data.rename(columns={"x1": name, "w": name + "2"})
    formula = f"y ~ `{name}` + np.sin(`{name}`) | `{name}2` | z"
    res = CrossProxyAnchorRegression.from_formula(formula, renamed).fit(
        target=Target({name + "2": 1}, 2)
    )
    assert_same_fit(res, build("cross", data, "x1 + np.sin(x1)").fit(target=Target(1, 2)))
    assert res.params.index[1] == name
    assert_close(res.t_test(f"{name} = 0").tvalue, [res.tvalues[name]])
    assert_close(res.predict(renamed), res.fittedvalues)


def test_a_variable_may_be_a_regressor_and_an_observed_anchor(data):
    both, copy = (
        AnchorRegression.from_formula(f"y ~ x1 + b | a + {b}", data.assign(c=data["b"]))
        for b in "bc"
    )
    assert_same_fit(both.fit(3), copy.fit(3))


def test_predict_on_any_rows(data, kind):
    res = build(kind, data, "scale(x1) + bs(x2, df=4) + g").fit(1)
    new = data[["g", "x2", "x1"]]
    for rows in (new[7:8], new[new["g"] == "west"], new[:0], new[::-1]):
        pd.testing.assert_series_equal(
            res.predict(rows), res.fittedvalues[rows.index], check_index_type=False
        )
    assert_close(res.predict(new.loc[7]), [res.fittedvalues[7]])
    assert (
        res.predict(new[:1].assign(g=None)).isna().all()
        and res.predict(new[:1].assign(x2=np.nan)).isna().all()
    )


def test_named_arrays_are_matched_by_name_and_plain_ones_by_position(data):
    exog = data.assign(const=1.0)[["const", "x1", "x2"]]
    named = AnchorRegression(data["y"], exog, data["a"]).fit()
    plain = AnchorRegression(data["y"].to_numpy(), exog.to_numpy(), data["a"].to_numpy()).fit()
    assert_close(named.predict(exog[["x2", "const", "x1"]]), plain.predict(exog.to_numpy()))
    assert isinstance(plain.params, np.ndarray) and plain.model.exog_names == ["const", "x1", "x2"]


def test_a_labelled_target_is_matched_by_name(data):
    model = AnchorRegression.from_formula("y ~ x1 | a + b", data)
    cov = pd.DataFrame([[3, 0.5], [0.5, 2]], ["b", "a"], ["b", "a"])
    assert_same_fit(
        model.fit(target=Target({"b": 1, "a": -1}, cov)),
        model.fit(target=Target([-1, 1], [[2, 0.5], [0.5, 3]])),
    )
    assert_same_fit(
        model.fit(target=data[["b", "a"]] * 2), model.fit(target=data[["a", "b"]].to_numpy() * 2)
    )


def test_the_users_data_is_never_modified(data, kind):
    data.loc[3, "x1"] = np.nan
    before = data.copy(deep=True)
    res = build(kind, data, "center(x1) + g", weights="weight", absorb="day").fit(1, **CLUSTERED)
    res.predict(data), res.to_dict(), res.worst_case_risk(2, on=data)
    pd.testing.assert_frame_equal(data, before)


def test_changing_a_table_after_the_fit_changes_nothing(data):
    res, twin = (
        build("cross", d, weights="weight").fit(1, **CLUSTERED) for d in (data, data.copy())
    )
    judge = build("cross", data, "x2", weights="weight")
    data.loc[:99, ["y", "x1", "w", "weight", "site"]] = 1
    assert_same_risk(res.worst_case_risk(on=judge), twin.worst_case_risk())
    assert_same_risk(res.risk_under(Target(1, 2)), twin.risk_under(Target(1, 2)))
    assert_close(res.resid, twin.resid)


@pytest.mark.parametrize("position", range(3))
def test_changing_borrowed_arrays_after_the_fit_is_an_error(data, position):
    arrays = [data[name].to_numpy(copy=True) for name in ("y", "x1", "a")]
    res = AnchorRegression(*arrays).fit()
    shown = str(res.summary())
    arrays[position][[5, 6]] = arrays[position][[6, 5]]
    for call in (
        lambda: res.resid,
        lambda: res.influence,
        lambda: res.worst_case_risk(2),
        res.model.fit,
        res.invariance_test,
        res.to_dict,
    ):
        with pytest.raises(errors.DataChangedError):
            call()
    assert str(res.summary()) == shown


def test_an_anchor_that_was_a_factor_stays_one_on_other_rows(data):
    res = AnchorRegression.from_formula("y ~ x1 | site", data.astype({"site": "category"})).fit(0)
    new = table(seed=1)
    assert_same_risk(
        *(res.worst_case_risk(1, on=d) for d in (new, new.astype({"site": "category"})))
    )


def test_a_missing_value_written_between_building_and_fitting_is_caught(data):
    arrays = [data[name].to_numpy(copy=True) for name in ("y", "x1", "a")]
    model = AnchorRegression(*arrays)
    arrays[1][3] = np.nan
    with pytest.raises(errors.DataChangedError, match="'x1'"):
        model.fit()
