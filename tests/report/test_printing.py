"""Printed answers fit a terminal, and messages say what to do next."""

import pytest

import anchorstats
from anchorstats import AnchorRegression, Risk, Target, compare_risk, errors
from tests.helpers import build, table

pytestmark = pytest.mark.filterwarnings("ignore::anchorstats.errors.AnchorStatsWarning")


def in_one_line(printed):
    return " ".join(str(printed).split())


def test_comparisons_risks_and_tests_fit_in_80_columns():
    model, new = build("pooled", table()), table(seed=1)
    res, aimed = model.fit(lam=3), model.fit(target=new)
    answers = [
        compare_risk(aimed, res, on=new),
        compare_risk(res, aimed, folds=5, shift=False),
        Risk(value=2.0, se=0.1, plug_in=1.9, note="A note that runs on. " * 6),
        res.invariance_test(),
        res.variance_test(),
        res.proxy_test(),
    ]
    for answer in answers:
        assert max(map(len, str(answer).splitlines())) <= 80, answer
    assert answers[0].judged_by in in_one_line(answers[0])


def test_a_p_value_that_underflows_is_not_printed_as_zero():
    model = build("anchor", table())
    far_off = model.fit(target=Target(100.0))
    found = compare_risk(far_off, model.fit(lam=0), on=table(seed=1), shift=False)
    assert found.pvalue == 0
    assert "p < 1e-300" in str(found)


def test_one_standard_deviation_is_singular():
    assert "(1 standard deviation)" in in_one_line(build("anchor", table()).fit(lam=1).summary())


def test_shares_given_as_means_are_told_to_be_a_table():
    model = AnchorRegression.from_formula("y ~ x1 | g", table())
    with pytest.raises(errors.TargetError, match="For a factor, give a table of rows"):
        model.fit(target=Target({"north": 0.2, "south": 0.3, "west": 0.5}))


def test_means_given_as_a_table_are_told_to_be_a_target():
    with pytest.warns(errors.SmallTargetWarning, match="If it holds means, use `Target"):
        build("anchor", table()).fit(target={"a": 1.0})


def test_a_loaded_fit_says_how_many_values_it_needs(tmp_path):
    data = table(n=300)
    data.loc[:9, "x1"] = None
    res = build("anchor", data).fit(lam=3)
    res.save(tmp_path / "fit.anchor")
    loaded = anchorstats.load(tmp_path / "fit.anchor")
    with pytest.raises(errors.DataError, match="Pass the values for its 290 rows"):
        loaded.backtest("g")
    groups = data.loc[loaded.fittedvalues.index, "g"]
    assert str(loaded.backtest(groups)) == str(res.backtest("g"))
