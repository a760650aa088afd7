"""The paper's population values and pollution study, against figures computed independently."""

import os
import warnings

import numpy as np
import pytest

from anchorstats import errors
from replication import models, pollution, pollution_report, synthetic
from replication.models import NU, SHIFT
from tests.helpers import ROOT, assert_close

needs_pm25 = pytest.mark.skipif("ANCHORSTATS_PM25" not in os.environ, reason=pollution.WHERE)


def population(scm):
    """Rows whose moments are exactly the model's, since all its draws are made orthonormal."""
    white = np.random.default_rng(0).standard_normal((200, 60))
    columns = iter(np.linalg.qr(white - white.mean(axis=0))[0].T * np.sqrt(200))

    class Exact(np.random.Generator):
        def standard_normal(self, size):
            return np.column_stack([next(columns) for _ in range(size[1])])

    return scm.sample(200, rng=Exact(np.random.PCG64(0)))


pytestmark = pytest.mark.filterwarnings("ignore::anchorstats.errors.AnchorStatsWarning")


@pytest.mark.parametrize(
    ("roles", "ratio", "lam", "expected"),
    [
        ("a", 0.5, 0, [-0.621757, 0.462762, 0.234310, 0.346444, 1.150341, 1.253087]),
        ("w", 0.1, 5, [-0.695420, 0.506343, 0.220971, 0.428746, 1.012412, 1.101314]),
        ("w", 0.5, 5, [-0.881303, 0.617814, 0.185901, 0.647546, 0.793968, 0.847860]),
        ("a", 0.5, 5, [-1.004331, 0.691993, 0.162031, 0.797715, 0.765569, 0.797715]),
        ("wz", 0.1, 5, [-1.004331, 0.691993, 0.162031, 0.797715, 0.765569, 0.797715]),
    ],
)
def test_section_5_1(roles, ratio, lam, expected):
    scm = models.three_anchors(ratio)
    fit = synthetic.model(population(scm), roles).fit(lam)
    risks = [
        fit.worst_case_risk().plug_in,
        scm.risk(fit.params, NU),
        scm.worst_case_risk(fit.params, 5),
    ]
    assert_close([*fit.params[1:], *risks], expected, 0, 1e-5)
    assert_close(scm.coefficients(lam, through="proxy" if roles == "w" else "anchor"), fit.params)


@pytest.mark.parametrize(
    ("ratio", "expected"),
    [(0.1, [0.4287, 0.6529]), (0.4, [0.6046, 0.6046]), (0.9, [0.774, 0.6492])],
)
def test_section_5_2(ratio, expected):
    scm = models.three_anchors(ratio)
    fit = synthetic.model(population(scm), "w").fit(5)
    found = [fit.worst_case_risk().plug_in, scm.worst_case_risk(fit.params, 0.4 * 5)]
    assert np.round(found, 4).tolist() == expected


@pytest.mark.parametrize(
    ("roles", "lam", "expected"),
    [
        ("w", 0, [0.070896, 0.059701]),
        ("w", 5, [0.092105, 0.052632]),
        ("wz", 5, [0.173567, 0.025478]),
    ],
)
def test_section_5_3(roles, lam, expected):
    fit = synthetic.model(population(models.causes_and_effects()), roles).fit(lam)
    assert_close(fit.params[1:], np.repeat(expected, 3), 0, 1e-5)


def test_section_5_4():
    scm = models.known_shift()
    model = synthetic.model(population(scm), "a")
    fits = [model.fit(0), model.fit(4), model.fit(target=SHIFT)]
    risks = [[fit.risk_under(SHIFT).plug_in, fit.mse().plug_in] for fit in fits]
    assert np.round(risks, 4).tolist() == [[2.2963, 1.7264], [2.2082, 2.0791], [1.9158, 2.3302]]
    assert_close(risks, [[scm.risk(fit.params, SHIFT), scm.risk(fit.params)] for fit in fits])
    assert_close(fits[2].params[1:], [-0.278487, 0.878609], 0, 1e-5)
    assert round(fits[2].params[0], 4) == -0.7323


@pytest.fixture(scope="module")
def results():
    assert pollution.files(), pollution.WHERE
    return pollution.results()


@pytest.mark.study
@needs_pm25
@pytest.mark.xdist_group("pollution")
def test_the_chosen_lambdas(results):
    at_40 = {"Beijing": [1, 2, 3, 4], "Chengdu": [1], "Shanghai": [2, 3, 4], "Shenyang": [1]}
    expected = [40 * (row.season in at_40.get(row.city, [])) for row in results.itertuples()]
    assert len(results) == 180 and results["lam"].tolist() == expected


@pytest.mark.study
@needs_pm25
@pytest.mark.xdist_group("pollution")
def test_the_tables_match_the_papers_but_for_one_count(results):
    nine, every = (pollution_report.summarise(r) for r in (results[results["lam"] > 0], results))
    assert_close(
        nine["mean"],
        [0.5368, 0.5355, 0.5690, 0.5308, 0.5313, 0.5312, 0.5255, 0.5294, 0.5256],
        0,
        1e-4,
    )
    assert_close(
        every["mean"],
        [0.4568, 0.4550, 0.4744, 0.4540, 0.4543, 0.4542, 0.4502, 0.4522, 0.4500],
        0,
        1e-4,
    )
    for ours, paper in ((nine, pollution_report.PAPER_NINE), (every, pollution_report.PAPER_ALL)):
        names = paper.columns.drop("wins", errors="ignore")
        assert_close(ours[names], paper[names], 0, 0.001)
    assert (nine["wins"] - pollution_report.PAPER_NINE["wins"]).tolist() == [0] * 8 + [1]


@pytest.mark.study
@needs_pm25
def test_beijings_summer_at_the_mean_of_the_regressors():
    model, scenario = pollution_report.beijing_summer()
    fits = [model.fit(0), model.fit(40), model.fit(target=scenario.target("TEMP"))]
    assert [round(fit.params["Intercept"], 4) for fit in fits] == [4.0867, 4.0867, 3.8845]


@pytest.mark.study
@needs_pm25
def test_the_bound_breaks_in_as_many_seasons_as_the_readme_says():
    exceeded = pollution.backtests()["exceeded"]
    assert f"{exceeded.sum()} of {len(exceeded)} seasons" in (ROOT / "README.md").read_text()


@pytest.mark.study
@needs_pm25
def test_the_warning_that_a_scenario_silences_is_in_the_table_of_noise_tests():
    scenario = next(pollution.scenarios())
    with warnings.catch_warnings():
        warnings.simplefilter("error", errors.AnchorStatsWarning)
        model = scenario.fits["PAR (TempC)"].model
    row = pollution.noise_tests().loc["Beijing", "spring"]
    with pytest.warns(errors.UnequalVarianceWarning, match=f"adds roughly {row['change']:.3g} "):
        model.fit(scenario.lam, **pollution.HAC)
