"""One cell of `benchmarks/glm_coverage.py`, its figures in the docs, and the note on its miss."""

import numpy as np
import pandas as pd
import pytest

from anchorstats import AnchorRegression
from benchmarks.glm_coverage import GRID, Cell, study, table
from benchmarks.glm_designs import DESIGNS
from tests.helpers import ROOT

BY_TITLE = {design.title: design for design in DESIGNS}


@pytest.mark.study
def test_a_targeted_logits_intervals_cover_and_its_risk_is_near_the_true_deviance():
    found = study(BY_TITLE["logit"], [Cell("two proxies", "target")], draws=500).iloc[0]
    assert found[["slopes", "intercept", "risk"]].between(0.93, 0.97).all()
    assert abs(found["population_risk"] / found["true_deviance"] - 1) < 0.01


def test_the_docs_show_the_stored_figures():
    assert "\n".join(table(pd.read_csv(GRID))) in (ROOT / "docs/evidence/coverage.md").read_text()


@pytest.mark.parametrize("weight", [1.0, 100.0])
@pytest.mark.parametrize(
    ("title", "is_noted"), [("Poisson", False), ("overdispersed Poisson", True)]
)
def test_overdispersed_counts_are_noted_whatever_the_weights_units(title, is_noted, weight):
    data = BY_TITLE[title].sample(1000, np.random.default_rng(0)).assign(weight=weight)
    formula = "y ~ x1 + x2 + x3 | a1 + a2"
    res = AnchorRegression.from_formula(formula, data, family="poisson", weights="weight").fit(5)
    dispersion = ((data["y"] - res.fittedvalues) ** 2 / res.fittedvalues).mean()
    text = " ".join(str(res.summary()).split())
    assert ("Pearson residuals average" in text) == is_noted
    assert (f"average {dispersion:.3g}," in text) == is_noted
