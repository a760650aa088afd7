"""The simulator of binary, count and cost outcomes, against the deviances of its own samples."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm

from anchorstats import Target
from anchorstats.errors import OptionError
from anchorstats.simulate import GeneralizedSCM
from tests.helpers import assert_close
from tests.storage.test_pickling import modules_named

PEERS = {
    "binomial": sm.families.Binomial(),
    "probit": sm.families.Binomial(sm.families.links.Probit()),
    "poisson": sm.families.Poisson(),
    "gamma": sm.families.Gamma(sm.families.links.Log()),
}
B = [[0, 0.4], [0, 0]]
M = [[0.3, -0.2], [1, 0.5]]
PARAMS = [0.2, 0.5]


def scm_of(family, **options):
    defaults = {"intercept": -0.5, "proxy_sd": 1, "noise_cov": np.diag([0.2, 1])}
    return GeneralizedSCM(B, M, 1, family, **defaults | options)


@pytest.mark.parametrize("shift", [None, [1, -1], Target([1, 0], [2, 0.5])], ids=str)
@pytest.mark.parametrize(
    ("family", "options"),
    [*((family, {}) for family in PEERS), ("gamma", {"shape": 3}), ("poisson", {"intercept": 5})],
)
def test_the_true_risk_is_the_mean_deviance_of_samples(family, options, shift):
    scm = scm_of(family, **options)
    params = np.array([options.get("intercept", 0.2), 0.5])
    rows = scm.sample(100_000, shift=shift, rng=0)
    peer = PEERS[family]
    deviances = peer.resid_dev(rows["y"], peer.fitted(params[0] + params[1] * rows["x1"])) ** 2
    standard_error = deviances.std() / np.sqrt(len(rows))
    assert abs(scm.risk(params, shift) - deviances.mean()) < 4 * standard_error


@pytest.mark.parametrize("family", PEERS)
def test_with_no_noise_in_y_an_ordinary_glm_finds_its_equation(family):
    rows = scm_of(family, noise_cov=np.diag([0, 1])).sample(20_000, rng=1)
    peer = sm.GLM.from_formula("y ~ x1 + a1 + a2", rows, family=PEERS[family]).fit()
    assert (abs(peer.params - [-0.5, 0.4, 0.3, -0.2]) < 4 * peer.bse).all()


@pytest.mark.parametrize("family", PEERS)
def test_the_worst_case_is_the_largest_risk_as_the_mean_moves(family):
    cov = np.array([[2, 0.5], [0.5, 1]])
    scm = scm_of(family, anchor_cov=cov)
    angles = np.linspace(0, 2 * np.pi, 100)
    moves = 2 * np.column_stack([np.cos(angles), np.sin(angles)]) @ np.linalg.cholesky(cov).T
    targets = [Target(radius * move) for radius in (0.5, 0.75, 1) for move in moves]
    highest = max(scm.risk(PARAMS, target) for target in targets)
    assert highest <= scm.worst_case_risk(PARAMS, 4) < 1.002 * highest
    assert_close(scm.worst_case_risk(PARAMS, 0), scm.risk(PARAMS))


def test_the_worst_case_of_the_true_logit_is_inside_the_ball_where_the_chance_is_a_half():
    scm = GeneralizedSCM([[0, 1], [0, 0]], [[0], [1]], 1, "binomial", noise_cov=np.diag([0, 1]))
    assert_close(scm.worst_case_risk([0, 1], 9), scm.risk([0, 1]), 1e-6)


def test_a_proxy_that_is_half_noise_sees_half_of_a_shift():
    scm = scm_of("poisson")
    assert_close(scm.worst_case_risk(PARAMS, 4, through="proxy"), scm.worst_case_risk(PARAMS, 2))
    assert_close(
        scm.risk(PARAMS, Target([2, 1]), through="proxy"), scm.risk(PARAMS, Target([1, 0.5]))
    )


def test_a_pickle_draws_the_same_rows_and_names_only_the_public_module():
    scm = scm_of("gamma", shape=2)
    assert pickle.loads(pickle.dumps(scm)).sample(5, rng=0).equals(scm.sample(5, rng=0))
    assert modules_named(scm) == {"anchorstats.simulate"}


@pytest.mark.parametrize(
    ("family", "options", "match"),
    [
        ("gaussian", {}, "family"),
        ("poisson", {"shape": 2}, "`shape` is for"),
        ("gamma", {"shape": 0}, "above zero"),
        ("binomial", {"intercept": np.nan}, "intercept"),
    ],
)
def test_a_bad_model_is_refused(family, options, match):
    with pytest.raises(OptionError, match=match):
        scm_of(family, **options)


def test_a_negative_lambda_has_no_worst_case():
    with pytest.raises(OptionError, match="negative"):
        scm_of("binomial").worst_case_risk(PARAMS, -0.5)
