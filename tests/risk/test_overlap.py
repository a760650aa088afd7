"""Which rows in `on=` count as training rows, and which are only suspected."""

import numpy as np
import pandas as pd
import pytest

from anchorstats import AnchorRegression, compare_risk, errors
from tests.helpers import assert_close, assert_same_risk, sites

F = AnchorRegression.from_formula


def trial(seed, n=2000, ones=None):
    """A rare outcome, and a dummy that is sorted."""
    rng = np.random.default_rng(seed)
    y = rng.random(n) < 0.03 if ones is None else rng.permutation(n // 2) < ones
    treated = np.arange(n) >= n // 2
    return pd.DataFrame({"y": np.resize(y, n), "treated": treated, "w": rng.normal(size=n)}) * 1.0


def grid(seed):
    """The same values of the regressor and the anchor in each table."""
    x = np.arange(600.0)
    return pd.DataFrame(
        {"y": np.random.default_rng(seed).poisson(1, 600), "treated": x, "w": np.sin(x)}
    )


@pytest.mark.filterwarnings("ignore::anchorstats.errors.OverlapWarning")
@pytest.mark.parametrize("shift", [True, False])
@pytest.mark.parametrize("make", [trial, grid, lambda seed: trial(seed, ones=30)])
def test_independent_tables_are_never_refused(make, shift):
    for seed in range(0, 10, 2):
        model, new = F("y ~ treated | w", make(seed)), make(seed + 1)
        a, b = model.fit(5), model.fit(0)
        found = compare_risk(a, b, on=new, shift=shift)
        assert f"{len(new):,} held-out rows" in found.judged_by
        assert_close(a.mse(on=new).value, np.mean((new.y - a.predict(new)) ** 2))


def test_a_rare_outcome_and_a_sorted_dummy_raise_no_suspicion():
    res = F("y ~ treated | w", trial(0)).fit(5)
    assert not any(res.mse(on=trial(seed)).note for seed in range(1, 21))


def test_a_suspicion_warns_and_stays_with_the_risk():
    with pytest.warns(errors.OverlapWarning, match="If they are training rows"):
        risk = F("y ~ treated | w", grid(0)).fit(5).mse(on=grid(1))
    assert "If they are training rows" in risk.note


@pytest.mark.parametrize(
    ("formula", "data", "choose"),
    [
        ("y ~ treated | w", trial(0), lambda d: d[500:]),
        ("y ~ treated | w", trial(0), lambda d: d[500:].reset_index(drop=True)),
        ("y ~ x | w", sites(), lambda d: pd.concat([sites(seed=1), d[:20]], ignore_index=True)),
    ],
)
def test_rows_that_surely_were_trained_on_are_refused(formula, data, choose):
    model = F(formula, data)
    with (
        pytest.raises(errors.DataError, match="training rows"),
        pytest.warns(errors.OverlapWarning, match="At least"),
    ):
        compare_risk(model.fit(5), model.fit(0), on=choose(data))


def test_a_shuffled_discrete_training_table_gives_the_answer_in_sample():
    res = F("y ~ treated | w", trial(0)).fit(5)
    assert_same_risk(res.mse(on=trial(0).sample(frac=1, random_state=0)), res.mse())
