"""What summaries, tables and figures say of a fit with a family."""

import numpy as np
import pytest
from maketables import ETable
from matplotlib import pyplot
from stargazer.stargazer import Stargazer

from anchorstats import (
    AnchorRegression,
    compare_risk,
    errors,
    plot_cross_validation,
    plot_path,
    plot_risk,
    summary_table,
)
from tests.glm.helpers import glm, outcomes, statsmodels_glm
from tests.helpers import assert_close

DATA = outcomes()
NEW = outcomes(seed=2)


def one_line(thing):
    return " ".join(str(thing).split())


def linear():
    return AnchorRegression.from_formula("event ~ x1 + x2 | a", DATA).fit(0)


def test_a_summary_names_the_family_and_gives_statsmodels_deviances():
    text = one_line(glm("poisson", DATA, offset="b", exposure="years").fit(0).summary())
    expected = statsmodels_glm("poisson", DATA, offset=DATA["b"], exposure=DATA["years"]).fit()
    share = 1 - expected.deviance / expected.null_deviance
    assert "Poisson Anchor Regression (AR)" in text
    assert "Family: poisson, with the log link Offset: b Exposure: years" in text
    assert f"Deviance: {expected.deviance:.4f} Null deviance: {expected.null_deviance:.4f}" in text
    assert f"Share explained: {share:.4f}" in text
    assert "which is the ordinary GLM" in text


def test_a_summary_states_what_a_deviance_assumes_and_nothing_that_an_mse_does():
    text = one_line(glm("probit", DATA).fit(4).summary())
    assert "the anchor's mean may move by up to 2 standard deviations" in text
    assert "acts linearly on the regressors and on the link scale" in text
    assert [word for word in ("noise", "linear model", "ratio", "gamma") if word in text] == []


def test_the_intercept_is_not_shown_as_a_ratio():
    ratios = glm("gamma", DATA).fit(1).summary().tables[2]
    assert [row[0] for row in ratios.data] == ["", "x1", "x2"]
    assert ratios.data[0][1] == "ratio of means"


def test_a_table_exponentiates_each_fit_and_names_its_kind_of_ratio():
    fits = {"Counts": glm("poisson", DATA).fit(1), "Costs": glm("gamma", DATA).fit(1)}
    table = summary_table(fits, exponentiate=True)
    assert_close(
        table.to_frame().loc["x2", "coef"], [np.exp(f.params["x2"]) for f in fits.values()]
    )
    assert "For Costs: The coefficients are exponentiated, so the slopes are ratios of means" in (
        one_line(table)
    )
    with pytest.raises(errors.OptionError, match="gaussian"):
        summary_table([linear()], exponentiate=True)


def test_fits_with_different_losses_have_a_row_for_each_and_no_risks():
    fits = [linear(), glm("binomial", DATA).fit(0)]
    table = summary_table(fits)
    frame = table.to_frame()
    assert list(frame) == ["OLS", "GLM"]
    assert_close(frame.loc[("Training MSE", "plug_in"), "OLS"], np.mean(fits[0].resid ** 2))
    assert_close(frame.loc[("Training deviance", "plug_in"), "GLM"], fits[1].deviance / len(DATA))
    assert np.isnan(frame.loc[("Training MSE", "plug_in"), "GLM"])
    assert "no one loss" in one_line(table)
    assert "Worst-case" not in str(table)
    with pytest.raises(errors.AnchorStatsError, match="loss"):
        summary_table(fits, on=NEW)


def test_a_comparison_says_that_it_is_of_deviances():
    model = glm("binomial", DATA)
    fits = model.fit(3), model.fit(0)
    assert "judged by its plain deviance" in str(compare_risk(*fits, on=NEW, shift=False))
    text = str(compare_risk(*fits, on=NEW))
    assert text.startswith("Plain deviance")
    assert "link scale" in text


def test_other_packages_tables_get_a_pseudo_r2_and_no_r2():
    res = glm("binomial", DATA).fit(2)
    stats = ["r2", "rmse", "worst_case_mse", "pseudo_r2", "deviance", "worst_case_deviance"]
    cells = ETable([res], model_stats=stats).df.iloc[-len(stats) :, 0].tolist()
    assert cells[:3] == ["-"] * 3
    found = [float(cell) for cell in cells[3:]]
    expected = [res.rsquared, res.deviance, res.worst_case_risk().value]
    assert found == pytest.approx(expected, abs=1e-3)
    html = Stargazer([res]).render_html()
    assert "Pseudo R" in html
    assert "Adjusted R" not in html


@pytest.mark.filterwarnings("ignore::anchorstats.errors.GridWarning")
def test_figures_name_the_deviance_and_the_ordinary_glm():
    model = glm("poisson", DATA)
    risk = plot_risk([model.fit(0), model.fit(2)], [0, 1], on=NEW, difference=True).axes[0]
    path = plot_path(model.path([0, 1])).axes[0]
    search = plot_cross_validation(model.cross_validate("g", [0, 1])).axes[0]
    pyplot.close("all")
    assert risk.get_ylabel().startswith("Worst-case deviance less that of the ordinary GLM")
    assert path.get_xlabel().endswith("(0 is the ordinary GLM)")
    assert search.get_ylabel().endswith("groups' deviances")
