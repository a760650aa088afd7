"""A small version of `benchmarks/coverage.py`. With 300 draws, one standard error is 1.3 points."""

from dataclasses import replace

import pytest

from anchorstats.linear.projections.anchor import AnchorProjection
from benchmarks.coverage import study
from benchmarks.designs import CONFOUNDED, confounded, few_clusters

pytestmark = pytest.mark.study


def test_intervals_cover_in_the_confounded_design():
    table = study(CONFOUNDED, 300, sets=(5, "target"))[["slopes", "intercept", "risk"]]
    assert table.shape == (6, 3)
    assert ((table > 0.91) & (table < 0.985)).all(axis=None)


def test_they_fail_to_without_the_term_for_the_estimated_projection(monkeypatch):
    effects = AnchorProjection.penalty_influence

    def as_if_the_projection_were_known(self, chunk, v, r):
        known = self.A @ chunk.W * r
        return effects(self, chunk, v, r)._replace(along_D=0 * r, loadings=None, terms=known)

    monkeypatch.setattr(AnchorProjection, "penalty_influence", as_if_the_projection_were_known)
    assert study(CONFOUNDED, 300, sets=(5,)).loc[("anchor", 5), "slopes"] < 0.91


def test_with_twelve_unequal_clusters_the_jackknife_covers_where_the_sandwich_fails():
    def covered(cov_type):
        design = few_clusters(12, False, cov_type)
        return study(design, 100, sets=(5,))[["slopes", "risk"]].mean()

    goals = [0.93, 0.86]
    assert (covered("jackknife") >= goals).all() and (covered("cluster") < goals).all()


def test_with_many_regressors_and_a_large_lambda_the_risk_interval_fails_and_warns():
    table = study(replace(CONFOUNDED, scm=confounded(20), n=500), 40, sets=(40,))
    assert (table["risk"] < 0.8).all() and (table["warned"] == 1).all()
