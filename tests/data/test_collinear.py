"""`collinear="drop"` gives the fit without the redundant columns."""

import dask.dataframe as dd
import numpy as np
import pytest
import statsmodels.formula.api as smf

from anchorstats import AnchorRegression, AnchorResults, errors
from tests.helpers import assert_close, assert_same_fit, assert_same_risk, build, table


def with_empty_cell(seed):
    data = table(seed=seed).assign(h=lambda d: np.where(d["b"] > 0, "high", "low"))
    return data[(data["g"] != "west") | (data["h"] != "low")]


def test_an_empty_cell_is_dropped_and_named():
    data, new = with_empty_cell(0), with_empty_cell(1)
    with pytest.raises(errors.CollinearityError, match="collinear='drop'"):
        build("anchor", data, "g * h").fit(0)
    res = build("anchor", data, "g * h", collinear="drop").fit(0)
    expected = smf.ols("y ~ I(g + h)", data).fit().predict(new)
    for fit in (res, AnchorResults.from_dict(res.to_dict())):
        assert "collinear: g[T.west]:h[T.low]." in " ".join(str(fit.summary()).split())
        assert_close(fit.predict(new), expected)
        assert_close(fit.mse(on=new).plug_in, np.mean((new["y"] - expected) ** 2))


@pytest.mark.parametrize(
    ("redundant", "clean", "options"),
    [
        ("x1 + I(2 * x1) + x2 + I(x1 - x2 + 5)", "x1 + x2", {"weights": "weight"}),
        ("I(0 * x2 + 3) + x1", "x1", {}),
        ("0 + g + I(0 * x2 + 3) + x1", "0 + g + x1", {}),
        ("x1 + I(x2 + 1e10)", "x1 + I(x2 + 1e10)", {}),
        ("I(day / 7) + x1", "x1", {"absorb": "day"}),
    ],
)
def test_later_columns_go_first(data, kind, redundant, clean, options):
    data["site"] = data["site"].mask(data.index == 3)
    found, expected = (
        build(kind, data, terms, collinear=way, **options).fit(
            2, cov_type="cluster", cov_kwds={"groups": "site"}
        )
        for terms, way in ((redundant, "drop"), (clean, "raise"))
    )
    assert_same_fit(found, expected)
    assert_same_risk(*(res.worst_case_risk(on=table(seed=1)) for res in (found, expected)))


def test_arrays_predict_from_all_their_columns(data):
    exog = np.column_stack([np.ones(300), data["x1"], 2 * data["x1"], data["x2"]])
    res = AnchorRegression(data["y"].to_numpy(), exog, data["a"], collinear="drop").fit(2)
    assert_same_fit(res, build("anchor", data).fit(2))
    assert_close(res.predict(exog), res.fittedvalues)
    assert_close(res.predict(exog[0]), res.fittedvalues[:1])


def test_a_dask_frame_drops_the_same_columns():
    data = with_empty_cell(0)
    frames = data, dd.from_pandas(data, npartitions=2)
    found, expected = (build("anchor", d, "g * h", collinear="drop").fit(2) for d in frames)
    assert_same_fit(found, expected)
    assert found.summary().as_text() == expected.summary().as_text()


def test_an_unknown_way_is_refused(data):
    with pytest.raises(errors.OptionError, match="Unknown `collinear`"):
        build("anchor", data, collinear=True)


def arrays(seed, zero=None):
    """Unnamed columns, of which the one at `zero` has no variation."""
    rng = np.random.default_rng(seed)
    exog, anchor = np.column_stack([np.ones(300), rng.normal(size=(300, 3))]), rng.normal(size=300)
    if zero is not None:
        exog[:, zero] = 0.0
    return exog @ [1, 2, -1, 3] + rng.normal(size=300), exog, anchor


@pytest.mark.parametrize(("own", "theirs"), [(1, 3), (3, 1), (1, 1), (1, None), (None, 2)])
def test_a_model_that_drops_another_column_judges_as_predict_does(own, theirs):
    res = AnchorRegression(*arrays(0, own), collinear="drop").fit(2)
    y, exog, anchor = arrays(1, theirs)
    risk = res.mse(on=AnchorRegression(y, exog, anchor, collinear="drop"))
    assert_close(risk.value, np.mean((y - res.predict(exog)) ** 2))


def test_a_loaded_judge_that_lacks_a_column_is_refused():
    res = AnchorRegression(*arrays(0, 1), collinear="drop").fit(2)
    judge = AnchorRegression(*arrays(1, 3), collinear="drop").fit(2)
    with pytest.raises(errors.DataError, match="cannot be rebuilt"):
        res.mse(on=type(judge).from_dict(judge.to_dict()))
