"""The scores, the verdict, the gaps and the refusals of `validate`, and its plot."""

import pickle
from dataclasses import replace
from itertools import pairwise
from types import SimpleNamespace

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats
from sklearn.linear_model import Ridge
from sklearn.svm import SVC

from anchorstats import Target, Validation, plot_validation
from anchorstats.errors import DataError, OptionError
from anchorstats.validation import leaving_out
from anchorstats.validation.own_fits import EVERY_ROW
from anchorstats.validation.scores import scores_of
from anchorstats.validation.verdict import Verdict
from tests.helpers import assert_close
from tests.validation.helpers import builder, study

OLS = {"OLS": {"lam": 0}}


def predicting(predict):
    return lambda train: SimpleNamespace(predict=predict)


def with_losses(**losses):
    """Validate candidates that have these MSEs in the groups, and fail where one is NaN."""
    n_sites = len(next(iter(losses.values())))
    data = study(n_sites, size=3).assign(y=0.0)

    def candidate(own):
        by_site = dict(zip(data["site"].unique(), np.sqrt(own), strict=True))
        return predicting(lambda test: test["site"].map(by_site))

    return builder()(data).validate("site", {name: candidate(own) for name, own in losses.items()})


def test_the_scores_are_those_of_a_paired_t_test_on_the_groups_that_both_have():
    base = np.array([4, 9, np.nan, 5, 7, 6.0])
    other = np.array([3, 10, 30, np.nan, 4, 5.0])
    found = with_losses(base=base, other=other)
    test = stats.ttest_rel(other[[0, 1, 4, 5]], base[[0, 1, 4, 5]])
    logs = np.log([3, 10, 30, 4, 5])
    new_site = stats.t.interval(0.95, 4, logs.mean(), logs.std(ddof=1) * np.sqrt(1.2))
    expected = [5, 10.4, 30, 3, -1, *test.confidence_interval(), *np.exp(new_site)]
    assert_close(found.scores.loc["other"], expected)
    assert found.best == "base"
    assert "No candidate beats 'base' beyond chance" in found.verdict
    assert "The mean MSE of 'other' was 15% lower" in found.verdict


def test_a_candidate_does_not_become_best_by_failing_at_the_hardest_site():
    found = with_losses(
        base=[10, 11, 12, 13, 14, 20],
        lucky=[8, 9, 10, 11, 12.1, np.nan],
        good=[7, 8, 9, 10, 11.1, 17],
        poor=[12, 13, 14, 15, 16, 23],
    )
    assert found.scores["mean"].idxmin() == "lucky"
    assert found.best == "good"
    assert "22% below that of 'base'" in found.verdict
    assert "won in 6 of 6 groups" in found.verdict
    assert "'poor' did worse than 'base'" in found.verdict


def test_a_change_that_the_printed_means_contradict_names_its_groups():
    found = with_losses(base=[5, 5, 5, np.nan], other=[4, 4.1, 3.9, 30])
    assert "20% below that of 'base' in the 3 groups that both have," in found.verdict
    found = with_losses(base=[5, 5, 5, np.nan], other=[1, 7, 4, 30])
    assert "20% lower in the 3 groups that both have," in found.verdict
    assert "both have" not in with_losses(base=[5, 5, 5], other=[1, 7, 4]).verdict


def test_huge_losses_leave_the_names_whole():
    found = with_losses(baseline=[1, 2, 3], unlogged=[1e14, 2e14, 9e14])
    assert "\nunlogged " in repr(found)


def test_groups_may_be_truth_values():
    data = study(4)
    is_early = data["site"] < "s02"
    model = builder()(data)
    found = model.validate(is_early)
    assert_close(found.table, model.validate(is_early.astype(int)).table)
    assert found.gaps["group"].tolist() == [False, True]
    pyplot.close(plot_validation(found))


def test_the_verdict_offers_no_fallback_that_needs_more_than_the_winner():
    no_gaps = pd.DataFrame(columns=["group", "candidate", "reason"])
    needs = {"OLS": (), "sample": ("a sample of 'w'",), "rows": (f"'w'{EVERY_ROW}",)}
    for winner, has_fallback in [("sample", False), ("rows", True)]:
        losses = pd.DataFrame({"OLS": [9.0, 9, 9], "sample": 5.0, "rows": 5.0}).assign(
            **{winner: 4}
        )
        verdict = Verdict(losses, scores_of(losses), no_gaps, needs, "MSE")
        assert ("If you have only" in verdict.text([])) == has_fallback


def test_a_winner_with_few_groups_does_not_decide_between_the_others():
    found = with_losses(
        base=[10] * 6,
        fair=[7, 7, 8, 8, 8, 8],
        good=[7.5, 7.5, 5, 5, 5, 5],
        rare=[9, 9] + [np.nan] * 4,
    )
    assert found.best == "good"


@pytest.mark.parametrize(("n_sites", "is_doubted"), [(19, True), (20, False)])
def test_under_twenty_groups_the_verdict_doubts_the_intervals(n_sites, is_doubted):
    found = with_losses(base=np.arange(n_sites) + 1.0, other=np.ones(n_sites))
    assert ("may be too narrow" in found.verdict) == is_doubted


def test_the_verdict_says_what_the_winners_need():
    data = study(6)
    data["w"] = np.random.default_rng(1).standard_normal(len(data))
    data["y"] += 2 * data["w"] + np.where(data.index // 60 % 2, 9, -9)
    candidates = OLS | {
        "adapted": {"lam": 0, "labels": 10},
        "both": {"proxies_as_regressors": True, "labels": 10},
        "both again": {"proxies_as_regressors": True, "labels": 10},
    }
    found = builder()(data).validate("site", candidates)
    assert (found.scores["upper"][1:] < 0).all()
    assert found.verdict.startswith("Use 'both'.")
    assert "needs 'w' for every row to be predicted, and the outcomes of 10 rows" in found.verdict
    assert "If you have only the outcomes of 10 rows, use 'adapted'" in found.verdict
    assert "again" not in found.verdict


@pytest.mark.parametrize(
    ("build", "names"),
    [
        (builder(), ["OLS", "lambda = 1", "lambda = 5", "targeted", "proxies as regressors"]),
        (builder("anchor", anchors="site", family="poisson"), ["GLM", "lambda = 1", "lambda = 5"]),
        (builder(absorb="firm"), ["OLS", "lambda = 1", "lambda = 5", "proxies as regressors"]),
    ],
)
def test_the_default_candidates_are_those_that_the_model_allows(build, names):
    found = build(study(3)).validate("site")
    assert list(found.table) == [*names, "adapted"]
    assert found.gaps.empty


def test_a_failure_leaves_a_gap_with_its_reason():
    def fragile(train):
        if "s01" not in set(train["site"]):
            raise KeyError("no luck")
        return SimpleNamespace(predict=lambda test: np.full(len(test), 0.5))

    candidates = {
        "fragile": fragile,
        "short": predicting(lambda test: [0.5]),
        "too large": predicting(lambda test: np.full(len(test), 2.0)),
        "nothing": lambda train: None,
        "unseen": {"target": "held-out"},
    }
    found = builder("anchor", anchors="site", family="binomial")(study(3)).validate(
        "site", candidates
    )
    assert_close(found.table["fragile"], [2 * np.log(2), np.nan, 2 * np.log(2)])
    reasons = found.gaps.set_index(["group", "candidate"])["reason"]["s01"]
    parts = ["KeyError: 'no luck'", "shape (1,)", "no possible mean", "no `predict`", "never do"]
    assert [part in reason for part, reason in zip(parts, reasons, strict=True)] == [True] * 5
    assert "no score for 'fragile' in 1 of 3 groups" in found.verdict
    assert "In group 's01': KeyError" in found.verdict
    assert max(map(len, repr(found).splitlines())) <= 80


def test_a_baseline_that_never_works_is_an_error():
    with pytest.raises(DataError, match=r"'broken' fails in every group.*ZeroDivisionError"):
        builder()(study(3)).validate("site", {"broken": lambda train: 1 / 0} | OLS)


def test_the_rounding_errors_of_exact_fits_are_not_compared():
    with pytest.raises(DataError, match="predicts every group exactly"):
        builder(outcome="I(x1 + x2)")(study(3)).validate("site", OLS)


@pytest.mark.parametrize(
    ("candidate", "message"),
    [
        ({"lambda": 1}, "Did you mean 'lam'"),
        ({"lam": -3}, "`lam` must be"),
        ({"target": "heldout"}, "can only be 'held-out'"),
        ({"target": "held-out", "lam": 1}, "not both"),
        ({"l1_ratio": 1}, "go with `alpha`"),
        ({"alpha": 1, "debias": True}, "does not go with `alpha`"),
        ({"labels": 0}, "whole number"),
        ({"proxies_as_regressors": True, "lam": 2}, "leaves no anchor"),
        (Ridge, "Call it"),
        (SVC(), "predict_proba"),
        (5, "not of type int"),
    ],
)
def test_a_bad_candidate_is_refused_by_name_before_any_fit(candidate, message):
    with pytest.raises(OptionError, match=f"In the candidate 'bad': .*{message}"):
        builder()(study(3)).validate("site", OLS | {"bad": candidate})


def test_too_many_groups_and_rows_on_a_cluster_are_refused():
    data = study(3, size=667)
    with pytest.raises(OptionError, match=r"up to 2,000 groups.*2,001\. Merge them"):
        builder()(data).validate(data.index)
    with pytest.raises(OptionError, match="Dask"):
        builder()(dd.from_pandas(data, npartitions=2)).validate("site")


def test_rows_without_a_group_are_left_out_and_counted():
    data = study(3)
    with_gaps = data.assign(site=data["site"].mask(data.index < 4))
    found = builder()(with_gaps).validate("site", OLS)
    assert_close(found.table, builder()(data[4:]).validate("site", OLS).table)
    assert "Left out for lack of 'site': 4 rows." in found.verdict


def test_each_group_is_a_step_of_the_progress_bar(monkeypatch):
    bars = []
    monkeypatch.setattr(leaving_out, "progress", lambda steps, _: bars.append(len(steps)) or steps)
    builder()(study(4)).validate("site", OLS)
    assert bars == [4]


def test_a_result_pickles_without_its_candidates_or_any_inner_module():
    found = with_losses(base=[1, 2, np.nan], **{"a very long name " * 6: [2, 2, 2]})
    pickled = pickle.dumps(found)
    again = pickle.loads(pickled)
    assert b"anchorstats." not in pickled
    assert isinstance(again, Validation)
    assert repr(again) == repr(found)
    pd.testing.assert_frame_equal(again.gaps, found.gaps)
    assert max(map(len, repr(found).splitlines())) <= 80


def test_the_summary_of_a_targeted_fit_points_to_validate():
    model = builder()(study())
    assert "validate" in str(model.fit(target=Target(0.5)).summary())
    assert "validate" not in str(model.fit(lam=1).summary())


def test_the_plot_has_each_ratio_in_the_row_of_its_group_and_the_mean_below():
    figure = plot_validation(with_losses(base=[4, 1, 2], other=[2, 3, np.nan]))
    (ax,) = figure.axes
    (panel,) = ax.child_axes
    assert [label.get_text() for label in ax.get_yticklabels()] == ["s01", "s02", "s00", "Mean"]
    marks = [line.get_xydata() for line in panel.lines if line.get_marker() == "o"]
    assert_close(np.vstack(marks), [[0.5, 2], [3, 0]])
    (diamond,) = panel.patches
    assert_close(diamond.get_xy()[1, 0], (2 + 3) / (4 + 1))
    pyplot.close(figure)


def test_the_plot_fills_the_wins_and_no_tie():
    found = with_losses(base=[4, 1, 2], other=[4 - 1e-12, 1 + 1e-12, 1])
    figure = plot_validation(found)
    (panel,) = figure.axes[0].child_axes
    marks = [line for line in panel.lines if line.get_marker() == "o"]
    filled = sum(len(line.get_xdata()) for line in marks if line.get_mfc() != "white")
    assert filled == found.scores.loc["other", "wins"] == 1
    pyplot.close(figure)


def test_the_names_of_eighty_sites_do_not_overlap():
    found = with_losses(base=[1, 2], other=[2, 1])
    table = pd.DataFrame({"base": np.arange(80) + 1.0, "other": 30.0})
    figure = plot_validation(replace(found, table=table))
    figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in figure.axes[0].get_yticklabels()]
    assert len(boxes) == 81
    assert all(above.y0 >= below.y1 for above, below in pairwise(boxes))
    pyplot.close(figure)
