"""One question gets one answer, whichever route leads to it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from anchorstats import compare_risk
from anchorstats.sklearn import AnchorRegressor
from tests.grid import cases, tilted
from tests.helpers import assert_close

pytestmark = pytest.mark.filterwarnings("ignore::anchorstats.errors.AnchorStatsWarning")
LARGE = 20_000
UNPENALISED = [case for case in cases() if case.alpha is None]


@pytest.mark.parametrize("case", cases()[::3], ids=str)
@pytest.mark.study
def test_training_rows_other_rows_and_folds_agree_on_a_large_sample(case):
    data, other = case.data(LARGE), case.data(LARGE, seed=1)
    res, target = case.fit(data), tilted(other)
    questions = [res.mse, lambda **rows: res.worst_case_risk(6, **rows)]
    questions.append(lambda **rows: res.risk_under(target, **rows))
    for ask in questions:
        held_out, by_folds = ask(on=other), ask(folds=5)
        assert abs(held_out.value - by_folds.value) < 4 * np.sqrt(2) * held_out.se
        if case.alpha is None:
            # These two read the same rows, so they differ by much less than either's error.
            assert abs(ask().value - by_folds.value) < held_out.se
            assert_close(ask().plug_in, by_folds.plug_in, 1e-7)


@pytest.mark.parametrize("case", [case for case in cases() if case.is_targeted][::5], ids=str)
def test_a_comparison_by_folds_has_the_risks_that_each_fit_has_alone(case):
    data = case.data(3000)
    fits = case.fit(data), case.model(data).fit(0)
    found = compare_risk(*fits, lam=6, folds=5)
    alone = [fit.worst_case_risk(6, folds=5).value for fit in fits]
    assert_close(
        [found.first.value, found.second.value, found.value], [*alone, alone[0] - alone[1]]
    )


@pytest.mark.parametrize("case", UNPENALISED, ids=str)
@pytest.mark.study
def test_a_penalty_of_zero_answers_as_no_penalty_does(case):
    data, other = case.data(1500), case.data(1500, seed=1)

    def answers(res):
        worst = res.worst_shift(2)
        risks = [res.worst_case_risk(2, on=other), res.worst_case_risk(2, folds=5)]
        test = res.variance_test()
        numbers = [res.params, worst.table, [test.statistic, test.change]]
        numbers += [[risk.value, *risk.conf_int()] for risk in risks]
        if "large" not in case.anchors:
            numbers.append(res.backtest(data["wave"] < 2).table[["lam_needed", "seen_mse"]])
        return np.concatenate([np.ravel(part) for part in numbers])

    assert_close(answers(replace(case, alpha=0).fit(data)), answers(case.fit(data)), 1e-6, 1e-8)


@pytest.mark.parametrize(
    "case", [c for c in cases() if not c.is_targeted and c.anchors != "cross"], ids=str
)
def test_the_scikit_learn_estimator_has_the_models_coefficients(case):
    data = case.data(1500)
    columns = {
        "numeric": ["a"],
        "small factor": ["region"],
        "large factor": ["site"],
        "small factor and number": ["region", "a"],
        "large factor and number": ["site", "a"],
        "proxy": ["w"],
        "pooled": ["w", "z"],
    }[case.anchors]
    sets = [["w"], ["z"]] if case.anchors == "pooled" else None
    estimator = AnchorRegressor(3, alpha=case.alpha or 0, anchor_columns=columns, proxy_sets=sets)
    estimator.fit(data[["x1", "x2", *columns]], data["y"], sample_weight=case.weights(data))
    res = case.fit(data)
    assert_close(estimator.predict(data[["x1", "x2", *columns]]), res.predict(data), 1e-8, 1e-9)
    assert_close(pd.Series(estimator.coef_), res.params[1:], 1e-8)
