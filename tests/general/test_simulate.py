"""The simulator against published population values, and the estimators against the simulator."""

import numpy as np
import pytest

from anchorstats import AnchorRegression, CrossProxyAnchorRegression, ProxyAnchorRegression, Target
from anchorstats.errors import OptionError
from anchorstats.simulate import LinearSCM
from replication.models import three_anchors
from tests.helpers import assert_close

SHIFT = Target([1.0, -0.5, 0.5], [2.0, 1.5, 3.0])
PARTS = "y ~ x1 + x2 + x3", "a1 + a2 + a3", "w1 + w2 + w3", "z1 + z2 + z3"


@pytest.mark.parametrize("noise", ["normal", "t5", "uniform", "exponential"])
@pytest.mark.parametrize("shift", [None, SHIFT, [-2.83, 0.35, 0.71]])
def test_the_exact_risk_is_the_mean_squared_error_of_samples(noise, shift):
    scm, params = three_anchors(0.5), [0.3, -0.7, 0.5, 0.2]
    data = scm.sample(100_000, shift=shift, noise=noise, rng=0)
    errors = data["y"] - params[0] - data[["x1", "x2", "x3"]] @ params[1:]
    assert_close(np.mean(errors**2), scm.risk(params, shift), 0.02)


def test_the_worst_case_is_the_largest_risk_on_the_sphere():
    scm, params = three_anchors(0.5), [0.3, -0.7, 0.5, 0.2]
    points = np.random.default_rng(0).standard_normal((3000, 3))
    largest = max(scm.risk(params, np.sqrt(6) * p / np.linalg.norm(p)) for p in points)
    assert largest <= scm.worst_case_risk(params, 5) < largest * 1.005


@pytest.mark.parametrize("targeted", [False, True])
@pytest.mark.parametrize(
    ("model", "parts", "through"),
    [
        (AnchorRegression, (0, 1), "anchor"),
        (ProxyAnchorRegression, (0, 2), "proxy"),
        (CrossProxyAnchorRegression, (0, 2, 3), "anchor"),
    ],
)
def test_each_estimator_finds_its_population_value(model, parts, through, targeted):
    scm = three_anchors(0.5)
    model = model.from_formula(" | ".join(PARTS[i] for i in parts), scm.sample(200_000, rng=1))
    if targeted:
        res = model.fit(target=SHIFT if parts[1] == 1 else scm.proxy_target(SHIFT))
        params = scm.coefficients(shift=SHIFT, through=through)
        risk = scm.risk(params, SHIFT, through=through)
    else:
        res, params = model.fit(5), scm.coefficients(5, through=through)
        risk = scm.worst_case_risk(params, 5, through=through)
    assert (abs(res.params - params) < 3.5 * res.bse).all()
    assert abs(res.worst_case_risk().value - risk) < 3.5 * res.worst_case_risk().se


@pytest.mark.parametrize(
    "options",
    [
        {"B": np.eye(2)},
        {"M": [[1]]},
        {"n_regressors": 2},
        {"proxy_sd": -1},
        {"noise_cov": -np.eye(2)},
    ],
)
def test_a_bad_model_is_refused(options):
    with pytest.raises(OptionError):
        LinearSCM(**{"B": np.zeros((2, 2)), "M": [[1], [1]], "n_regressors": 1, **options})
