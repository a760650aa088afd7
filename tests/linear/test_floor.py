"""A worst case never falls as its set grows, and never lies below the plain MSE."""

import numpy as np
import pytest

from anchorstats import AnchorRegression, AnchorResults, Risk, Target
from anchorstats.linear.inference.floor import FLOORED, LAMS, one_by_one
from anchorstats.linear.shifts import Ball
from tests.helpers import ALL_MODELS, assert_close, build, every_pair, table

pytestmark = pytest.mark.filterwarnings("ignore::anchorstats.errors.AnchorStatsWarning")
GRID = [0, *np.geomspace(0.003, 300, 25)]
COVARIANCES = {
    "HC1": {},
    "cluster": {"groups": ["site", "day"]},
    "jackknife": {"groups": "site"},
    "bootstrap": {"reps": 99, "rng": 0},
    "EWC": {},
}


def idle(seed=0):
    """A table whose anchors do not matter."""
    data = table(seed=seed)
    x1, noise = np.random.default_rng(seed + 9).standard_normal((2, len(data)))
    return data.assign(x1=x1, y=x1 + noise)


def assert_rises(res, **rows):
    mse = res.mse(**rows)
    for alpha in (0.05, 0.3):
        curve = res.risk_curve(GRID, alpha=alpha, **rows)[["value", "conf_low", "conf_high"]]
        values = np.vstack([[mse.value, *mse.conf_int(alpha)], curve])
        assert (values[1:] >= values[:-1] * (1 - 1e-10)).all()
        assert ((values[:, 1] <= values[:, 0]) & (values[:, 0] <= values[:, 2])).all()


@pytest.mark.parametrize(
    ("kind", "cov_type", "shift"),
    every_pair(ALL_MODELS, COVARIANCES, [{"lam": 2}, {"target": "sample"}]),
)
def test_values_and_limits_rise_with_lambda(kind, cov_type, shift):
    shift = {"target": table(seed=3)} if "target" in shift else shift
    res = build(kind, idle(), "x1").fit(**shift, cov_type=cov_type, cov_kwds=COVARIANCES[cov_type])
    assert_rises(res)
    assert_rises(res, on=idle(1))


@pytest.mark.parametrize("anchors", ["a", "C(site)", "C(site + 40 * (day % 2))"])
@pytest.mark.parametrize("penalty", [{}, {"alpha": 0.1}])
def test_cross_fitted_values_and_limits_rise_with_lambda(anchors, penalty):
    model = AnchorRegression.from_formula(f"y ~ x1 | {anchors}", idle(), weights="weight")
    assert_rises((model.fit_regularized if penalty else model.fit)(2, **penalty), folds=5)


def test_they_rise_with_fixed_effects_and_when_debiased():
    assert_rises(build("anchor", idle(), "x1", absorb="g").fit(2), on=idle(1))
    assert_rises(AnchorRegression.from_formula("y ~ x1 | C(site)", idle()).fit(2, debias=True))


def test_a_floored_risk_is_the_plain_mse_and_says_so_by_every_call():
    model = build("anchor", idle(1), "x1")
    res = model.fit(5)
    risk = res.worst_case_risk()
    assert risk.value == res.mse().value and risk.note == FLOORED
    assert risk.plug_in > res.mse().plug_in
    assert FLOORED in " ".join(str(res.summary()).split())
    loaded = AnchorResults.from_dict(res.to_dict()).worst_case_risk()
    path = model.path([5]).risk.iloc[0]
    assert_close([path["conf_low"], path["conf_high"]], risk.conf_int())
    for other in (loaded, res.worst_case_risk(5)):
        assert_close(other.conf_int(0.1), risk.conf_int(0.1))
        assert other.note == FLOORED


def test_a_negative_lambda_is_not_floored(data):
    res = build("anchor", data).fit(0)
    assert res.worst_case_risk(-1).value < res.mse().value


def test_the_limits_are_the_running_maxima_of_the_plain_ones():
    res = build("anchor", idle(1), "x1").fit(1)
    objective, inference = res._fit.solution.objective, res._fit.solution.inference
    lams = np.append(0, np.geomspace(0.01, 1000, 400))
    risks = [inference.risk(objective.over(Ball(lam))) for lam in lams]
    values = np.maximum([risk.value for risk in risks], res.mse().value)
    plain = values * np.exp([-1.959964 * risk.se / risk.value for risk in risks])
    assert np.argmax(plain) < len(plain) - 1
    assert_close(res.risk_curve(lams[::40])["conf_low"], np.maximum.accumulate(plain)[::40], 1e-3)


@pytest.mark.parametrize("shift", [{"lam": 3, "reliability": 0.8}, {"target": Target(1.0)}])
def test_the_sandwichs_curve_equals_its_risks_one_by_one(data, shift):
    solution = build("proxy", data).fit(**shift)._fit.solution
    objective, inference = solution.objective.over(ball := Ball(3.0, 0.8)), solution.inference
    quick = inference.curve(objective)(ball, LAMS[:30])
    slow = one_by_one(lambda ball: inference.risk(objective.over(ball)))(ball, LAMS[:30])
    assert_close(quick[:2], slow[:2])


def test_a_risk_made_by_hand_has_its_usual_interval():
    assert_close(Risk(2.0, 0.1, 1.9).conf_int(), 2 * np.exp([-0.0979982, 0.0979982]), 1e-6)
