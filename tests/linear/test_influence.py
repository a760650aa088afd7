"""Each influence function equals a numerical derivative of the fit in the row weights."""

import numpy as np
import pytest

from anchorstats import AnchorRegression, CrossProxyAnchorRegression, Target
from tests.helpers import assert_close, table

N = 60
TARGET = Target([0.5, -0.3], [[3.0, 0.4], [0.4, 1.5]])
pytestmark = pytest.mark.filterwarnings("ignore::anchorstats.errors.AnchorStatsWarning")


def fit(data, two, weights, asked, constant=True):
    X = data.assign(const=1.0)[["const", "x1", "x2"][not constant :]].to_numpy()
    y, W, Z = data["y"].to_numpy(), data[["w", "v"]].to_numpy(), data[["z", "u"]].to_numpy()
    model = (
        CrossProxyAnchorRegression(y, X, W, Z, weights)
        if two
        else AnchorRegression(y, X, W, weights)
    )
    return model.fit(**asked, cov_type="HC0")


def derivative(function, weights):
    """Row i is n times the derivative in the logarithm of weight i."""
    steps = np.exp(1e-4 * np.eye(len(weights)))
    return (
        np.array([function(weights * s) - function(weights / s) for s in steps]) * len(steps) / 2e-4
    )


@pytest.mark.parametrize("two", [False, True])
@pytest.mark.parametrize(
    ("asked", "constant"), [({"lam": 3}, True), ({"lam": 3}, False), ({"target": TARGET}, True)]
)
@pytest.mark.study
def test_influence_on_coefficients_and_risks(two, asked, constant):
    data = table(N)

    def risks(res):
        others = [res.risk_under(Target([1, 0], [2, 2]))] if constant else []
        return [res.worst_case_risk(), res.worst_case_risk(lam=1.5), res.mse(), *others]

    def answers(weights):
        res = fit(data, two, weights, asked, constant)
        return np.array([*res.params, *(risk.plug_in for risk in risks(res))])

    weights = data["weight"].to_numpy()
    res, numerical = fit(data, two, weights, asked, constant), derivative(answers, weights)
    k = len(res.params)
    assert_close(res.influence, numerical[:, :k], 1e-6, 1e-7)
    assert_close(res.cov_params(), res.influence.T @ res.influence / N**2)
    unscaled = [risk.se * risk.plug_in / risk.value for risk in risks(res)]
    assert_close(unscaled, np.linalg.norm(numerical[:, k:], axis=0) / N, 1e-6)


@pytest.mark.parametrize("two", [False, True])
def test_a_target_sample_adds_its_own_influence(two):
    data, sample = table(N), table(25, seed=1)[["w", "v"]].to_numpy() * 1.5 + 0.5

    def at(weights):
        mean = np.average(sample, axis=0, weights=weights)
        return fit(
            data, two, None, {"target": Target(mean, np.cov(sample.T, aweights=weights, ddof=0))}
        )

    def answers(weights):
        return np.append(at(weights).params, at(weights).worst_case_risk().plug_in)

    numerical, known = derivative(answers, np.ones(25)), at(np.ones(25))
    added, res = numerical.T @ numerical / 25**2, fit(data, two, None, {"target": sample})
    assert_close(res.cov_params(), known.cov_params() + added[:3, :3], 1e-6)
    mine, theirs = (r.se * r.plug_in / r.value for r in (f.worst_case_risk() for f in (res, known)))
    assert_close(mine**2, theirs**2 + added[3, 3], 1e-6)


def test_held_out_risk_has_the_influence_of_the_new_rows_alone():
    res, other = fit(table(N), True, None, {"lam": 2}), table(N, seed=2)

    def risk(weights):
        return res.worst_case_risk(lam=4, on=fit(other, True, weights, {"lam": 0}).model)

    numerical, found = derivative(lambda w: risk(w).plug_in, np.ones(N)), risk(None)
    assert_close(found.se * found.plug_in / found.value, np.linalg.norm(numerical) / N, 1e-6)
