"""Fits that do not estimate one thing are refused, with the cause."""

import pytest

from anchorstats import Target, combine_imputations, compare_risk, plot_risk, summary_table
from anchorstats.errors import ImputationError, OptionError
from tests.helpers import build, table
from tests.imputation.helpers import TABLES, combined

pytestmark = pytest.mark.filterwarnings("ignore::anchorstats.errors.SmallSampleWarning")
FIRST, SECOND, *_ = TABLES


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (lambda: build("anchor", SECOND).fit(2), "model: 'Proxy Anchor' and 'Anchor'"),
        (lambda: build("proxy", SECOND, "x1").fit(2), r"regressors: 'Intercept \+ x1 \+ x2' and"),
        (lambda: build("proxy", SECOND).fit(3), "`lam`: 2 and 3"),
        (lambda: build("proxy", SECOND, weights="weight").fit(2), "`weights`: none and 'weight'"),
        (lambda: build("proxy", SECOND, offset="b").fit(2), "`offset`"),
        (lambda: build("proxy", SECOND).fit(2, cov_type="HC0"), "`cov_type`"),
        (lambda: build("proxy", SECOND).fit(2, reliability=0.9), "`reliability`"),
        (lambda: build("proxy", SECOND).fit(2, debias=True), "`debias`"),
        (lambda: build("proxy", SECOND[1:]).fit(2), "use 300 and 299 rows"),
        (lambda: build("proxy", SECOND).fit_regularized(2, alpha=0.1), "penalised"),
        (lambda: build("proxy", SECOND).fit(2).adapt(table(20, seed=9)), "adapted"),
    ],
)
def test_fits_of_different_models_or_options_are_refused(other, cause):
    with pytest.raises(ImputationError, match=cause):
        combine_imputations([build("proxy", FIRST).fit(2), other()])


@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [
        ({"target": Target(0.5, 3.0)}, {"target": Target(0.5)}, "`target`"),
        ({"target": table(seed=1)}, {"target": table(seed=2)}, "`target`"),
        ({"target": table(seed=1)}, {"target": Target(0.5)}, "`target`"),
        (*({"cov_type": "HAC", "cov_kwds": {"maxlags": n}} for n in (1, 2)), "1 lag.*2 lags"),
        (*({"cov_type": "cluster", "cov_kwds": {"groups": g}} for g in ("site", "day")), "'day'"),
        (*({"cov_type": "survey", "cov_kwds": {"strata": s}} for s in ("g", "site")), "3 strata"),
    ],
)
def test_different_targets_and_covariances_are_refused(first, second, cause):
    fits = [build("proxy", FIRST).fit(**first), build("proxy", SECOND).fit(**second)]
    with pytest.raises(ImputationError, match=cause):
        combine_imputations(fits)


@pytest.mark.parametrize(
    "term", ["bs({}, df=4)", "center({})", "poly({}, 2)", "I({0} - {0}.mean())"]
)
def test_a_term_that_learns_is_refused_only_if_its_column_is_imputed(term):
    with pytest.raises(ImputationError, match=r"what the term '.*x2.*' took"):
        combined(regressors=f"x1 + {term.format('x2')}")
    assert combined(regressors=f"x2 + {term.format('x1')}").nobs == 300


def test_a_spline_whose_knots_are_written_out_is_combined():
    res = combined(regressors="x1 + bs(x2, knots=[-2], lower_bound=-9, upper_bound=5)")
    assert len(res.params) == 6


def test_a_level_that_one_table_lacks_is_named():
    tables = [FIRST, SECOND.assign(g=SECOND["g"].replace("north", "west"))]
    for options in ({"regressors": "x1 + g"}, {"model": {"absorb": "g"}}):
        with pytest.raises(ImputationError, match="levels of 'g': only one has 'north'"):
            combined(tables=tables, **options)


def test_what_is_not_several_fits_is_refused():
    fit = build("proxy", FIRST).fit()
    for given, cause in [
        (fit, "must be a list"),
        (FIRST, "must be a list"),
        ([fit], "at least 2"),
        (TABLES, "results of `fit`, not DataFrame"),
        ([combined(), combined()], "not fits that are combined"),
    ]:
        with pytest.raises(OptionError, match=cause):
            combine_imputations(given)


def test_questions_with_no_combined_answer_are_refused():
    res = combined()
    fewer = combined(tables=TABLES[:3])
    for ask, cause in [
        (lambda: res.predict(None), "Pass the rows"),
        (lambda: res.get_margeff(), "its coefficients"),
        (lambda: res.mse(TABLES[:3]), "`on` has 3 imputations, and the fits have 4"),
        (lambda: res.fits[0].mse(on=res), "not fits that are combined"),
        (lambda: plot_risk([res]), "not fits that are combined"),
        (lambda: compare_risk(res, res.fits[0], folds=4), "the same imputed tables"),
        (lambda: summary_table([res, fewer], on=table(seed=1)), "3 and 4 imputations"),
    ]:
        with pytest.raises(OptionError, match=cause):
            ask()
