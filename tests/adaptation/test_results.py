"""An adapted fit is a result like any other, travels without training rows, and checks its own."""

import json
import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from anchorstats import AnchorRegression, compare_risk, errors, load, summary_table
from tests.adaptation.test_definition import firms, new_site
from tests.glm.helpers import OUTCOMES, glm, outcomes
from tests.helpers import ROOT, assert_close, build, table

pytestmark = pytest.mark.filterwarnings("ignore::anchorstats.errors.UnequalVarianceWarning")


def fits():
    data, counts, panel = table(), outcomes(), firms(spread=2)
    lasso = {"lam": 1, "alpha": 0.05, "l1_ratio": 1}
    return {
        "linear": lambda: (build("cross", data).fit(lam=2), new_site(40)),
        "bootstrap": lambda: (
            build("anchor", data).fit(2, cov_type="bootstrap", cov_kwds={"reps": 99, "rng": 0}),
            new_site(40),
        ),
        "lasso": lambda: (build("anchor", data).fit_regularized(**lasso), new_site(40)),
        "poisson": lambda: (glm("poisson", counts).fit(lam=1), outcomes(seed=3)[:40]),
        "logit lasso": lambda: (
            glm("binomial", counts).fit_regularized(**lasso),
            outcomes(seed=3)[:40],
        ),
        "new firm": lambda: (
            build("anchor", panel[panel["firm"] > 0], absorb="firm").fit(lam=1),
            panel[panel["firm"] == 0],
        ),
    }


@pytest.mark.parametrize("name", fits())
def test_a_fit_saved_without_its_rows_adapts_alike_and_the_result_is_saved_whole(name, tmp_path):
    res, site = fits()[name]()
    rows, rest = site[:10], site[10:]
    taught = res.adapt(groups=np.arange(res.nobs) % 4)
    for original in (res, taught):
        original.save(tmp_path / "fit", remove_data=True)
        shipped = load(tmp_path / "fit")
        assert shipped.to_dict()["rows"] is None
        assert_close(shipped.adapt(rows).params, original.adapt(rows).params)

    adapted = taught.adapt(rows)
    assert adapted.to_dict()["rows"] is None
    adapted.save(tmp_path / "adapted")
    plain = json.loads(json.dumps(adapted.to_dict(), allow_nan=False))
    copies = [load(tmp_path / "adapted"), res.from_dict(plain), pickle.loads(pickle.dumps(adapted))]
    for copy in copies:
        assert type(copy) is type(res)
        assert copy.summary().as_text() == adapted.summary().as_text()
        assert_close(copy.predict(rest), adapted.predict(rest))
        assert_close(copy.adapt(rest).predict(rest), taught.adapt(site).predict(rest))

    adapted.remove_data()
    assert adapted.to_dict()["new_site"]["adaptation"]["labelled"] is None
    with pytest.raises(errors.DataError, match="were removed with `remove_data`"):
        adapted.adapt(rest)


def test_a_dask_fit_adapts_as_a_pandas_fit_does_also_once_saved():
    data, rows = table(), new_site()
    expected = build("anchor", data).fit(lam=2).adapt(rows).params
    res = build("anchor", dd.from_pandas(data, npartitions=2)).fit(lam=2)
    for copy in (res, res.from_dict(res.to_dict()), pickle.loads(pickle.dumps(res))):
        assert_close(copy.adapt(rows).params, expected)


def test_the_summary_has_both_coefficients_and_how_far_they_moved():
    data, rows = table(), new_site()
    res = build("anchor", data).fit(lam=2)
    adapted = res.adapt(rows)
    text = " ".join(adapted.summary().as_text().split())
    moved = adapted.predict(rows) - res.predict(rows)
    spread = (adapted.predict(data) - res.predict(data)).std(ddof=0)
    assert f"x1 {res.params['x1']:.4f} {adapted.params['x1']:.4f}" in text
    assert f"for these rows moved by {moved.mean():.3g} " in text
    assert f"typical row's prediction by {spread:.3g} " in text
    assert "credible" in text and "MSE" not in text and "R-squared" not in text
    assert "The vague prior" in text
    assert "vague" not in res.adapt(rows, groups="g").summary().as_text()


def test_risks_and_tables_take_other_rows_and_no_figure_of_the_original_fit():
    data, site = table(), new_site(100)
    res = build("anchor", data).fit(lam=2)
    adapted, rest = res.adapt(site[:20]), site[20:]
    mse = ((rest["y"] - adapted.predict(rest)) ** 2).mean()
    assert_close(adapted.mse(on=rest).value, mse)
    difference = compare_risk(adapted, res, on=rest, shift=False)
    assert_close(difference.value, mse - res.mse(on=rest).value)
    frame = summary_table([res, adapted], on=rest).to_frame()
    assert_close(frame.loc[("Held-out MSE", "value"), "AR adapted"], mse)
    assert "nan" not in summary_table([res, adapted]).as_text()
    assert np.isnan(adapted.rsquared)
    for ask in (adapted.mse, adapted.worst_case_risk, adapted.worst_shift, adapted.variance_test):
        with pytest.raises(errors.DataError, match="an adapted one"):
            ask()
    with pytest.warns(errors.OverlapWarning):
        adapted.mse(on=site)


def test_a_new_outcomes_interval_has_the_new_sites_noise():
    rng = np.random.default_rng(0)
    site = table(4000, seed=5)
    site["y"] += 10 * rng.normal(size=4000)
    adapted = build("anchor", table()).fit(lam=0).adapt(site[:500])
    low, high = adapted.get_prediction(site[500:]).conf_int(obs=True).T
    assert 0.93 < site["y"][500:].between(low, high).mean() < 0.97


@pytest.mark.parametrize("family", ["binomial", "probit", "poisson"])
def test_rows_with_no_event_lower_the_predictions_but_not_to_zero(family):
    site = outcomes(seed=3)
    rows = site[site[OUTCOMES[family]] == 0][:10]
    res = glm(family, outcomes()).fit(lam=0)
    ratio = res.adapt(rows).predict(rows).mean() / res.predict(rows).mean()
    assert 0.02 < ratio < 1


def test_counts_far_from_the_fit_are_reached():
    rows = outcomes(seed=3)[:50]
    rows[OUTCOMES["poisson"]] = 100_000
    adapted = glm("poisson", outcomes()).fit(lam=0).adapt(rows)
    assert_close(adapted.predict(rows), np.full(50, 100_000), 0.01)


def test_arrays_with_more_regressors_than_rows_adapt_to_a_model_of_the_rows():
    rng = np.random.default_rng(0)
    X = np.column_stack([np.ones(260), rng.normal(size=(260, 150))])
    a = rng.normal(size=260)
    y = X[:, 1] + a + rng.normal(size=260)
    y[100:] += 5
    res = AnchorRegression(y[:100], X[:100], a[:100]).fit_regularized(1, alpha=0.1, l1_ratio=1)
    adapted = res.adapt(AnchorRegression(y[100:110], X[100:110], a[100:110]))
    assert np.mean((y[110:] - adapted.predict(X[110:])) ** 2) < 4
    with pytest.raises(errors.OptionError, match="no standard errors"):
        adapted.conf_int()
    with pytest.raises(errors.OptionError, match="`rows=` cannot be a table"):
        res.adapt(pd.DataFrame(X[100:110]))


@pytest.mark.parametrize("kind", ["one", "mixed", "relabelled", "all, removed"])
def test_training_rows_are_refused(kind):
    data = table()
    res = build("anchor", data).fit(lam=1)
    rows = {
        "one": data.iloc[7],
        "mixed": pd.concat([new_site(), data[40:44]]),
        "relabelled": data.sample(5, random_state=0).reset_index(drop=True),
        "all, removed": data[::-1],
    }[kind]
    if kind == "all, removed":
        res.remove_data()
    with pytest.raises(errors.DataError, match="training row"):
        res.adapt(rows)


def test_fresh_rows_of_few_kinds_are_not_taken_for_training_rows(rand):
    res = AnchorRegression.from_formula("hlthg ~ idp + hlthp | disea", rand[:2000]).fit(lam=0)
    for start in range(2000, 2100, 5):
        rows = rand[start : start + 5].reset_index(drop=True)
        assert "adapted to 5 rows" in repr(res.adapt(rows))


def test_other_bad_rows_get_errors_that_name_the_cause():
    data, rows = firms(spread=1), new_site()
    data["g"] = np.resize(list("abc"), 600)
    res = build("anchor", data, regressors="x1 + g").fit(lam=1)
    with pytest.raises(errors.UnseenLevelError, match="'g'"):
        res.adapt(rows.assign(g="d"))
    with pytest.raises(errors.DataError, match="'y'"):
        res.adapt(rows.assign(g="a").drop(columns="y"))
    with pytest.raises(errors.DataError, match="already adapted to 12"):
        res.adapt(rows.assign(g="a")).adapt(rows.assign(g="a"))
    with pytest.raises(errors.OptionError, match="`rows`, the training `groups`, or both"):
        res.adapt()

    absorbed = build("anchor", data, absorb="firm").fit(lam=1)
    with pytest.raises(errors.UnseenLevelError, match="'firm' has levels"):
        absorbed.adapt(rows.assign(firm=np.resize([98, 99], 12)))
    with pytest.raises(errors.DataError, match="adapted to the level 98 of 'firm'"):
        absorbed.adapt(rows[:6].assign(firm=98)).adapt(rows[6:].assign(firm=1))
    negative = outcomes(seed=3).assign(**{OUTCOMES["poisson"]: -1})
    with pytest.raises(errors.DataError, match="the outcome must be"):
        glm("poisson", outcomes()).fit(lam=1).adapt(negative)


def test_an_earlier_releases_file_without_rows_is_refused():
    res = load(ROOT / "tests/data/format_2/mean_only.anchor")
    saved = res.to_dict() | {"rows": None}
    with pytest.raises(errors.DataError, match="An earlier release saved it without its rows"):
        res.from_dict(saved).adapt(groups=None, rows=table(seed=9))


def test_a_table_judges_fits_at_a_site_whose_anchor_is_constant_or_unknown():
    data = table().rename(columns={"w": "anchor"})
    res = AnchorRegression.from_formula("y ~ x1 | anchor", data).fit(lam=1)
    site = new_site(40).assign(anchor=2.0)
    both, rest = [res, res.adapt(site[:10])], site[10:]
    expected = [np.mean((rest["y"] - fit.predict(rest)) ** 2) for fit in both]
    for rows in (rest, rest[["y", "x1"]]):
        found = summary_table(both, on=rows, shift=False)
        assert_close(found.to_frame().loc["Held-out MSE", "value"], expected)
        assert "Worst-case" not in found.as_text()
    with pytest.raises(errors.DataError, match="pass `shift=False`"):
        summary_table(both, on=rest)
    with pytest.raises(errors.OptionError, match="needs held-out rows"):
        summary_table(both, shift=False)
    with pytest.raises(errors.OptionError, match="neither `lam`"):
        summary_table(both, lam=1, on=rest, shift=False)
