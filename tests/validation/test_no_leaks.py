"""Nothing from a held-out group reaches a candidate but what its definition names."""

from types import SimpleNamespace

import numpy as np
import pytest
from sklearn.linear_model import Ridge

from anchorstats.errors import FormulaError, OptionError
from tests.helpers import assert_close
from tests.validation.helpers import builder, study

CANDIDATES = {
    "plain": {"lam": 0},
    "robust": {"lam": 5},
    "ridge": {"lam": 1, "alpha": 0.2},
    "as regressors": {"proxies_as_regressors": True},
    "estimator": Ridge(),
}
TARGETED = {"targeted": {"target": "held-out"}}


@pytest.mark.parametrize(
    ("build", "candidates"),
    [
        (builder(), CANDIDATES | TARGETED),
        (builder(outcome="center(y)", regressors="scale(x1) + x2"), TARGETED),
        (builder(absorb="firm"), CANDIDATES),
    ],
    ids=["plain", "learnt", "absorbed"],
)
def test_the_predictions_do_not_move_with_the_outcomes_of_the_group(build, candidates):
    """If they stay, the MSE is a parabola in the outcomes' move, whose curvature is known."""
    data = study(3)
    move = np.where(data["site"] == "s01", 3 + data["x1"] + data["firm"], 0.0)
    less, same, more = (
        build(data.assign(y=data["y"] + step * move)).validate("site", candidates).table.loc["s01"]
        for step in (-1, 0, 1)
    )
    assert_close((less + more) / 2 - same, np.mean(move[data["site"] == "s01"] ** 2), 1e-8)


def test_a_function_sees_the_other_groups_and_then_no_outcome():
    data = study(3)
    seen = []

    def spy(train):
        def predict(test):
            seen.append((set(train["site"]), set(test["site"]), set(data) - set(test)))
            return np.zeros(len(test))

        train["x1"] = np.nan
        return SimpleNamespace(predict=predict)

    model = builder(outcome="np.abs(y)")(data)
    model.validate("site", {"spy": spy})
    assert seen[1] == ({"s00", "s02"}, {"s01"}, {"y"})
    assert data.equals(study(3))


def test_a_level_that_one_group_alone_has_is_a_gap_there_as_it_is_in_a_prediction():
    data = study(4)
    data.loc[:4, "kind"] = "a"
    found = builder(regressors="x1 + kind")(data).validate("site", CANDIDATES)
    assert found.table.isna().sum(axis=1).tolist() == [4, 0, 0, 0]
    assert "No other group has 'a' in 'kind'" in found.verdict


def test_a_term_that_cannot_learn_without_a_group_is_refused():
    with pytest.raises(FormulaError, match="would still shape it"):
        builder(outcome="I(y - y.mean())")(study()).validate("site")


def test_a_group_may_not_estimate_its_own_absorbed_effects():
    with pytest.raises(OptionError, match="Each level of 'site' lies in one group"):
        builder(absorb="site")(study()).validate("site")
