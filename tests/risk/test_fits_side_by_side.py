"""Fits that spell one model differently, or that differ in their fixed effects."""

import numpy as np
import pytest

from anchorstats import AnchorRegression, compare_risk, errors, summary_table
from tests.helpers import assert_close, assert_same_risk, sites

F = AnchorRegression.from_formula


def twins():
    data = sites()
    return [
        F("y ~ x * u | w", data, absorb="site:t").fit(2),
        F("y ~ u * x | w", data, absorb="t:site").fit(2),
    ]


@pytest.mark.parametrize("options", [{}, {"on": sites(seed=1)}, {"on": sites()}, {"folds": 5}])
def test_one_model_in_two_spellings_is_one_model_twice(options):
    shown = summary_table(twins(), **options)
    frame = shown.to_frame()
    assert ("Worst-case MSE", "value") in frame.index and "u:x" not in frame.index
    assert not frame.isna().any().any()
    assert_close(*frame.to_numpy().T, rtol=1e-7)
    assert str(shown).count("fixed effects") == 1


def test_either_spelling_selects_and_labels():
    shown = str(summary_table(twins(), keep="u:x", labels={"u:x": "Both", "t:site": "Cell"}))
    assert "Both" in shown and "Cell fixed effects" in shown


def test_a_factors_interaction_has_one_row_for_each_level():
    fits = [F(f"y ~ {terms} | w", sites()).fit(2) for terms in ("x * site", "site * x")]
    assert not summary_table(fits).to_frame().isna().any().any()


@pytest.mark.parametrize("seed", [0, 1])
def test_a_model_in_the_other_spelling_judges_with_the_fitted_effects(seed):
    res, judge = twins()[0], F("y ~ x | w", sites(seed=seed), absorb="t:site")
    assert_same_risk(res.worst_case_risk(on=judge), res.worst_case_risk(on=sites(seed=seed)))


@pytest.mark.parametrize("cov_type", ["HC1", "jackknife"])
@pytest.mark.parametrize("absorbs", [(None, "site"), ("site", None), ("t", "site")])
def test_plain_mses_are_compared_whatever_the_fits_absorb(absorbs, cov_type):
    a, b = (F("y ~ x | w", sites(), absorb=absorb).fit(2, cov_type=cov_type) for absorb in absorbs)
    new = sites(seed=1)
    first, second = ((new.y - fit.predict(new)) ** 2 for fit in (a, b))
    found = compare_risk(a, b, on=new, shift=False)
    assert_close([found.first.value, found.second.value], [first.mean(), second.mean()])
    assert_close(found.se, (first - second).std(ddof=0) / np.sqrt(600), rtol=0.01)
    for options in ({"on": new}, {"folds": 5, "shift": False}):
        with pytest.raises(errors.OptionError, match="must agree on `absorb=`"):
            compare_risk(a, b, **options)


def test_a_model_that_absorbs_gives_the_plain_mse_of_a_fit_that_does_not():
    a, b = (F("y ~ x | w", sites(), absorb=absorb).fit(2) for absorb in (None, "site"))
    new = sites(seed=1)
    found = compare_risk(a, b, on=F("y ~ x | w", new, absorb="site"), shift=False)
    assert_close(found.value, a.mse(on=new).value - b.mse(on=new).value)
