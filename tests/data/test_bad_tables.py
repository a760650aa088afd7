"""Tables that cannot be used get an error that names the column and the cause."""

import io

import numpy as np
import pandas as pd
import pytest

from anchorstats import AnchorRegression, CrossProxyAnchorRegression, ProxyAnchorRegression, errors
from tests.helpers import build, table

SPELLINGS = {
    "decimal comma": lambda x: x.map("{:.2f}".format).str.replace(".", ","),
    "thousands": lambda x: (x * 1000).map("{:,.0f}".format),
    "percent": lambda x: (x * 10).map("{:.0f}%".format),
    "stray dot": lambda x: x.astype(object).mask(x.index == 4, "."),
    "stray word": lambda x: x.round().astype(object).mask(x.index == 4, "n.a."),
    "currency": lambda x: x.map("${:.2f}".format),
}


def uses(kind, bad, column):
    """Every call that reads a column."""
    model = build(kind, table(seed=1), "x1 + g")
    calls = [lambda: build(kind, bad, "x1 + g").fit(), lambda: model.fit().worst_case_risk(on=bad)]
    if column in ("x1", "g"):
        calls.append(lambda: model.fit().predict(bad))
    return [*calls, lambda: model.fit(target=bad)] if column == "w" else calls


@pytest.mark.parametrize("column", ["y", "x1", "w", "z"])
@pytest.mark.parametrize("spell", SPELLINGS.values(), ids=SPELLINGS)
def test_text_that_is_nearly_all_numbers(data, column, spell):
    bad = pd.read_csv(io.StringIO(data.assign(**{column: spell(data[column])}).to_csv()))
    for call in uses("cross", bad, column):
        with pytest.raises(
            errors.DataError, match=f"'{column}' is text that is nearly all numbers"
        ):
            call()


@pytest.mark.parametrize("term", ["np.log(x1)", "I(2 * x1)", "center(x1)", "x1:x2"])
def test_such_text_inside_a_term(data, term):
    with pytest.raises(errors.DataError, match="'x1' is text that is nearly all numbers"):
        build("anchor", data.assign(x1=SPELLINGS["decimal comma"](data["x1"])), term)


def test_c_says_that_a_factor_is_meant(data):
    data["code"] = (data["site"] % 3).astype(str)
    assert len(build("anchor", data, "C(code)").fit().params) == 3


@pytest.mark.parametrize("twin", ["West", "west ", "west.", "we\nst", "west\u200b", "ｗｅｓｔ"])
def test_levels_that_nearly_agree_warn(data, twin):
    data.loc[:9, "g"] = twin
    with pytest.warns(errors.SimilarLevelsWarning, match="'g'"):
        build("anchor", data, "g")


@pytest.mark.parametrize("term", ["g", "C(g)", "x1:g"])
def test_a_level_that_training_never_saw(data, kind, term):
    res, new = build(kind, data, term).fit(), table(seed=1).replace({"g": {"west": "east"}})
    for call in (res.predict, res.get_prediction, res.mse):
        with pytest.raises(
            errors.DataError, match=r"g\)?' has 1 level that training never saw: 'east'"
        ):
            call(new)


def test_a_target_level_that_training_never_saw(data):
    with pytest.raises(errors.DataError, match="never saw: 'east'"):
        AnchorRegression.from_formula("y ~ x1 | g", data).fit(target=data.assign(g="east"))


@pytest.mark.parametrize("column", ["y", "x1", "w", "z"])
@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda x: x.mask(x.index == 4, -np.inf), "is infinite in 1 row"),
        (lambda x: pd.date_range("2020", periods=len(x)), "holds dates"),
    ],
)
def test_infinite_values_and_dates(data, column, spoil, cause):
    for call in uses("cross", data.assign(**{column: spoil(data[column])}), column):
        with pytest.raises(errors.DataError, match=f"'{column}' {cause}"):
            call()


def arrays(data, **changes):
    given = {"endog": data["y"], "exog": data[["x1"]], "anchors": data["a"], **changes}
    return AnchorRegression(**given).fit()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: build("anchor", d, "np.log(site)"), r"'np.log\(site\)' is infinite"),
        (lambda d: arrays(d, anchors=np.where(d["a"] > 2, np.inf, d["a"])), "'a1' is infinite"),
        (lambda d: build("anchor", d, weights="x1"), "'x1' are negative"),
        (lambda d: arrays(d, anchors=d["a"][::-1]), "indexes of 'endog' and 'anchors' disagree"),
        (lambda d: build("anchor", d, weights=d["weight"][::-1]), "'weights' disagree"),
        (lambda d: arrays(d, exog=d["x1"].to_numpy()[1:]), "'exog' has 299 rows"),
        (
            lambda d: build("anchor", d).fit(cov_type="cluster", cov_kwds={"groups": np.arange(9)}),
            "'groups' has 9 rows",
        ),
        (lambda d: build("anchor", d.assign(x1=np.nan)), "No rows are left.*'x1'"),
        (lambda d: build("anchor", d[:0]), "No rows are left"),
        (lambda d: build("anchor", d[:3]).fit(), "3 parameters.*3 rows"),
        (lambda d: build("proxy", d.assign(w=0.1)).fit(), "'w' is constant"),
        (lambda d: build("cross", d.assign(z=2)).fit(), "'z' is constant"),
        (
            lambda d: build("anchor", d.assign(site=1)).fit(
                cov_type="cluster", cov_kwds={"groups": "site"}
            ),
            "'site' has one value",
        ),
        (lambda d: build("anchor", d, "x1 + y").fit(), "'y' is also used as a regressor"),
        (
            lambda d: AnchorRegression.from_formula("np.exp(y) ~ x1 | y", d).fit(),
            "also used as an anchor or proxy",
        ),
        (lambda d: arrays(d, anchors=d["y"].to_numpy()), "also used as an anchor or proxy"),
        (
            lambda d: AnchorRegression.from_formula("g ~ x1 | a", d),
            "'g' must be one column of numbers",
        ),
        (
            lambda d: ProxyAnchorRegression.from_formula("y ~ x1 | w | z", d),
            "use `CrossProxyAnchorRegression`",
        ),
        (
            lambda d: CrossProxyAnchorRegression.from_formula("y ~ x1 | w", d),
            "`ProxyAnchorRegression`",
        ),
        (lambda d: AnchorRegression.from_formula("y ~ x1", d), "no anchor"),
        (lambda d: build("anchor", d, "X1"), "no column 'X1'.*Did you mean 'x1'"),
        (
            lambda d: build("proxy", d).fit().risk_under(d[["z"]], on=table(seed=1)),
            "in `target` have no column 'w'",
        ),
        (
            lambda d: build("proxy", d).fit().risk_under(d, on=table(seed=1).drop(columns="w")),
            "in `on` have no column 'w'",
        ),
        (lambda d: build("anchor", pd.concat([d, d["x1"]], axis=1)), "2 columns named 'x1'"),
        (
            lambda d: build("anchor", d, "I(x1 - x1.mean())").fit().predict(d[:5]),
            "depends on other rows",
        ),
        (lambda d: build("anchor", d).fit().t_test("x1 * x2 = 0"), "only sums"),
    ],
)
def test_the_error_names_the_column_and_the_cause(data, call, message):
    with pytest.raises(errors.AnchorStatsError, match=message):
        call(data)


def test_a_transform_that_makes_missing_values_warns(data):
    with pytest.warns(errors.UndefinedValuesWarning, match="np.log"):
        assert build("anchor", data, "np.log(x1)").fit().nobs == (data["x1"] > 0).sum()
