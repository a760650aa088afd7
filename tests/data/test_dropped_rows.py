"""Rows that are dropped: their columns are named, and the levels that go with them."""

import dask.dataframe as dd
import numpy as np
import pytest

from anchorstats import AnchorRegression, AnchorResults, compare_risk, errors, load
from tests.helpers import assert_close, sites

F = AnchorRegression.from_formula


def without_a(column="x", seed=0):
    data = sites(seed=seed)
    return data.assign(**{column: data[column].mask(data.site == "a")})


def text(shown):
    return " ".join(str(shown).split())


@pytest.mark.parametrize(
    "build",
    [
        lambda d: F("y ~ x | site", d),
        lambda d: F("y ~ x + site | w", d),
        lambda d: F("y ~ x | w", d, absorb="site"),
        lambda d: F("y ~ x | site", dd.from_pandas(d, npartitions=7)),
        lambda d: AnchorRegression(d.y, d.x, d.site, missing="drop"),
    ],
)
def test_a_level_that_gaps_remove_warns_once_and_stays_in_the_summary(build):
    with pytest.warns(errors.DroppedLevelWarning, match="'site' lost the level 'a'.*'x'") as caught:
        res = build(without_a()).fit(2)
    assert len(caught) == 1
    for fit in (res, AnchorResults.from_dict(res.to_dict())):
        said = text(fit.summary())
        assert "100 dropped (missing values: 100); values are missing in x (100)" in said
        assert "'site' lost the level 'a'" in said


def test_a_level_that_missing_clusters_remove_warns():
    data = without_a("u").assign(u=lambda d: d.u * 0 + d.index % 50)
    with pytest.warns(errors.DroppedLevelWarning, match="'a'.*'u'"):
        F("y ~ x + site | w", data).fit(2, cov_type="cluster", cov_kwds={"groups": "u"})


@pytest.mark.parametrize("convert", [lambda d: d, lambda d: dd.from_pandas(d, npartitions=60)])
def test_every_column_with_gaps_is_named_and_a_level_with_rows_left_is_not(convert):
    data = sites()
    data.loc[:29, "x"], data.loc[:4, "u"] = np.nan, np.nan
    said = text(F("y ~ u + x | site", convert(data)).fit(2).summary())
    assert "30 dropped (missing values: 30); values are missing in x (30), u (5)" in said
    assert "lost" not in said


@pytest.mark.parametrize("convert", [lambda d: d, lambda d: dd.from_pandas(d, npartitions=3)])
def test_a_risk_on_other_rows_says_how_many_it_scored(convert):
    res, new = F("y ~ x | w", sites()).fit(2), convert(without_a(seed=1))
    for risk in (res.mse(on=new), res.worst_case_risk(on=new)):
        assert risk.note == (
            "Scored 500 of the 600 rows. Left out for missing values: 100 rows. Values are missing "
            "in x (100)."
        )
    assert res.mse(on=convert(sites(seed=1))).note == ""


def test_rows_left_out_for_a_cluster_a_weight_or_another_fit_are_counted():
    data, new = (sites(seed=seed).assign(g=np.arange(600) % 50, pw=1.0) for seed in (0, 1))
    new.loc[:9, "g"], new.loc[10:29, "pw"], new.loc[30:59, "u"] = np.nan, 0.0, np.nan
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "g"}}
    a, b = (F(f"y ~ {x} | w", data, weights="pw").fit(2, **options) for x in ("x + u", "x"))
    said = compare_risk(a, b, on=new).first.note
    assert "Scored 540 of the 600 rows" in said and "missing in u (30), g (10)" in said
    for cause in ("zero weight: 20", "another fit: 30", "missing values: 10"):
        assert cause in said


@pytest.mark.parametrize("absorb", ["site", ["site", "t"], "site:t"])
def test_a_singleton_is_predicted_as_nan_with_the_reason(absorb, tmp_path):
    data = sites()
    data.loc[0, "site"] = "alone"
    res = F("y ~ x | w", data, absorb=absorb).fit(2)
    res.save(tmp_path / "fit", remove_data=True)
    for fit in (res, load(tmp_path / "fit")):
        with pytest.warns(errors.DroppedLevelWarning, match="NaN for 1 row.*alone in their"):
            predicted = fit.predict(data)
        assert np.isnan(predicted[0])
        assert_close(predicted[1:], res.fittedvalues)
        with pytest.raises(errors.UnseenLevelError, match="never saw"):
            fit.predict(data.assign(site="new"))


def test_a_regressors_level_of_zero_weight_is_predicted_as_nan():
    data = sites()
    res = F("y ~ x + site | w", data, weights=1.0 * (data.site != "a")).fit(2)
    with pytest.warns(errors.DroppedLevelWarning, match=r"NaN for 100 rows.*\(zero weight\)"):
        predicted = res.predict(data)
    assert predicted[:100].isna().all()
    assert_close(predicted[100:], res.fittedvalues)
