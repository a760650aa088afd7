"""`benchmarks/imputation_coverage.py`, and its figures in the docs."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.imputation_coverage import GRID, METHODS, draw, sample_with_gaps, table
from tests.helpers import ROOT

BY_TITLE = {method.title: method for method in METHODS}


def test_the_docs_show_the_stored_figures():
    assert "\n".join(table(pd.read_csv(GRID))) in (ROOT / "docs/evidence/imputation.md").read_text()


def test_three_tenths_of_a_proxy_are_missing_and_more_where_the_outcome_is_high():
    data = pd.concat(sample_with_gaps(np.random.default_rng(seed)) for seed in range(10))
    assert data["w2"].isna().mean() == pytest.approx(0.3, abs=0.01)
    assert data["w2"][data["y"] > 0].isna().mean() > 0.4


def test_imputing_removes_most_of_the_bias_that_the_mean_gives_a_risk():
    imputed, _ = draw(BY_TITLE["imputed, by Bayesian regression"], seed=0)
    filled, _ = draw(BY_TITLE["the mean filled in"], seed=0)
    assert abs(imputed["risk_bias"]) < -filled["risk_bias"] / 2
