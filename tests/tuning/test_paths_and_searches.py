"""The path, cross-validation, reliability and sensitivity."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from sklearn import model_selection

from anchorstats import AnchorRegression, ProxyAnchorRegression, errors
from anchorstats.fitting import refitting
from anchorstats.risk import fold_means
from anchorstats.simulate import LinearSCM
from replication.models import three_anchors
from tests.helpers import assert_close, build, table

LAMS = [0, 0.7, 6]
pytestmark = pytest.mark.filterwarnings("ignore:The best `lam`")


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"cov_type": "cluster", "cov_kwds": {"groups": "site"}},
        {"cov_type": "bootstrap", "cov_kwds": {"reps": 30, "rng": 0}},
    ],
)
def test_the_path_equals_plain_refits(data, kind, options):
    model = build(kind, data, weights="weight")
    path = model.path(LAMS, alpha=0.1, **options)
    for row in path.risk.itertuples():
        res = model.fit(row.lam, **options)
        shown = path.coefficients[path.coefficients["lam"] == row.lam].iloc[:, 2:]
        assert_close(shown, np.column_stack([res.params, res.bse, res.conf_int(0.1)]))
        risk = res.worst_case_risk()
        assert_close([row.value, row.conf_low, row.conf_high], [risk.value, *risk.conf_int(0.1)])
        assert_close(row.training_mse, np.average(res.resid**2, weights=data["weight"]))
        assert_close(row.training_mse + row.lam * row.penalty, risk.plug_in)


def test_two_proxies_stop_where_the_objective_stops_being_convex(data):
    model, grid = build("cross", data), [0, 1, 1e8]
    with pytest.warns(errors.GridWarning, match="stops at `lam` = 1"):
        assert model.path(grid).risk["lam"].tolist() == [0, 1]
    with pytest.warns(errors.GridWarning, match="not convex in some fold"):
        assert model.cross_validate("g", grid).scores["lam"].tolist() == [0, 1]


def refit_errors(make, data, groups, folds):
    """Each group's weighted MSE under a plain fit without its fold."""
    errors = pd.DataFrame(index=folds.index, columns=LAMS, dtype=float)
    for fold in set(folds):
        held = data[groups].map(folds) == fold
        for lam in LAMS:
            rows = data[held]
            squares = (rows["y"] - make(data[~held]).fit(lam).predict(rows)) ** 2 * rows["weight"]
            mse = squares.groupby(rows[groups]).sum() / rows.groupby(groups)["weight"].sum()
            errors.loc[mse.index, lam] = mse
    return errors


@pytest.mark.parametrize(("groups", "folds"), [("g", 3), ("site", 10)])
@pytest.mark.parametrize("regressors", ["x1 + x2", "0 + x1"])
def test_cross_validation_equals_plain_refits(data, kind, groups, folds, regressors):
    def make(rows):
        return build(kind, rows, regressors, weights="weight")

    found = make(data).cross_validate(groups, LAMS)
    expected = refit_errors(make, data, groups, found.folds)
    assert found.folds.nunique() == folds
    assert_close(found.group_mse, expected)
    assert_close(found.scores[["score", "se"]], np.column_stack([expected.mean(), expected.sem()]))
    assert found.best_lam == expected.mean().idxmin()
    for score, combined in (("max", expected.max()), (0.8, expected.quantile(0.8))):
        assert_close(make(data).cross_validate(groups, LAMS, score).scores["score"], combined)


@pytest.mark.filterwarnings("ignore::anchorstats.errors.ManyAnchorsWarning")
@pytest.mark.parametrize(
    ("anchors", "absorb"), [("C(site)", None), ("C(unit) + a", None), ("a", "day")]
)
def test_cross_validation_with_factors_equals_plain_refits(anchors, absorb):
    data = table(600).assign(unit=lambda d: d.index % 70)

    def make(rows):
        return AnchorRegression.from_formula(
            f"y ~ x1 + x2 | {anchors}", rows, weights="weight", absorb=absorb
        )

    found = make(data).cross_validate("site", LAMS)
    assert_close(found.group_mse, refit_errors(make, data, "site", found.folds))


@pytest.mark.parametrize("level", ["aaa", "zzz"])
def test_a_level_that_only_the_held_out_group_has_gets_the_mean_effect(data, level):
    data["group"] = data["site"] % 4
    data.loc[(data["group"] == 0) & (data["site"] < 9), "g"] = level
    train, held = data[data["group"] != 0], data[data["group"] == 0]
    res, shares = (
        build("anchor", train, "x1 + g").fit(2),
        data["g"][data["g"] != level].value_counts(True),
    )
    as_each = [share * res.predict(held.replace({"g": {level: g}})) for g, share in shares.items()]
    found = build("anchor", data, "x1 + g").cross_validate("group", [2])
    assert_close(found.group_mse.loc[0], [np.mean((held["y"] - sum(as_each)) ** 2)])


def test_the_upper_edge_is_flagged():
    data = table(2000).assign(band=lambda d: d["a"] > 0)
    with pytest.warns(errors.GridWarning, match="upper edge"):
        found = build("anchor", data).cross_validate("band", np.linspace(0, 1, 50))
    assert found.at_upper_edge and "upper edge" in str(found) and found.best_lam == 1


def test_the_error_of_the_maximum_is_its_bootstrap_error(data):
    found = build("anchor", data).cross_validate("site", [1], "max")
    draws = np.random.default_rng(0).choice(found.group_mse[1], (50_000, 40)).max(axis=1)
    assert_close(found.scores["se"], [draws.std()], 0.03)


@pytest.mark.parametrize("options", [{"score": "median"}, {"score": 2}, {"folds": 4}, {"lams": []}])
def test_bad_cross_validation_options(data, options):
    with pytest.raises(errors.OptionError):
        build("anchor", data).cross_validate("g", **options)


def test_the_true_reliability_recovers_the_true_anchors_fit():
    scm = three_anchors(0.4)
    model = ProxyAnchorRegression.from_formula(
        "y ~ x1 + x2 + x3 | w1 + w2 + w3", scm.sample(200_000, rng=0)
    )
    res, truth = model.fit(5, reliability=0.4), scm.coefficients(5)
    assert (abs(res.params - truth) < 3 * res.bse).all()
    assert (abs(model.fit(5).params - truth) > 10 * res.bse).any()
    for lam in (5, 10):
        risk = res.worst_case_risk(lam)
        assert abs(risk.value - scm.worst_case_risk(truth, lam)) < 3 * risk.se


def test_a_reliability_below_what_the_data_allow_warns(data):
    with pytest.warns(errors.ReliabilityWarning):
        build("proxy", data).fit(1, reliability=0.05)


def test_sensitivity_rows_are_refits(data):
    model = build("proxy", data)
    for _, row in model.fit(2).sensitivity([0.7, 1]).iterrows():
        refit = model.fit(2, reliability=row["reliability"])
        assert_close(
            row[["Intercept", "x1", "x2", "value"]], [*refit.params, refit.worst_case_risk().value]
        )
        assert_close(row["fitted_value"], model.fit(2).worst_case_risk(on=refit).value)


def test_the_first_row_of_sensitivity_bounds_the_risk_that_the_data_cannot_identify():
    cov = np.array([[9.0, 3, 1], [3, 9, 2], [1, 2, 9]])
    white = np.random.default_rng(0).standard_normal((200_000, 3))
    white = np.linalg.qr(white - white.mean(axis=0))[0] * np.sqrt(200_000)
    data = pd.DataFrame(white @ np.linalg.cholesky(cov).T, columns=["x", "y", "w"])
    res = ProxyAnchorRegression.from_formula("y ~ x | w", data).fit(5)
    first = res.sensitivity().iloc[0]
    assert_close([res.params["x"], first["reliability"]], [0.430233, 0.050926], 0, 5e-7)
    for share in (0.051, 0.2, 0.9):
        # Every one of these models has the covariance above.
        effects = np.array([[2.0], [1.0]]) / (9 * share)
        noise = np.array([[9, 3], [3, 9]]) - 9 * share * effects @ effects.T
        options = {"anchor_cov": 9 * share, "noise_cov": noise, "proxy_sd": 3 * np.sqrt(1 - share)}
        scm = LinearSCM(np.zeros((2, 2)), effects, 1, **options)
        assert scm.worst_case_risk(res.params, 5) <= first["fitted_plug_in"]
        assert scm.worst_case_risk(first[["Intercept", "x"]].to_numpy(), 5) <= first["plug_in"]


def test_a_path_gives_each_of_the_fits_warnings_once(data):
    model = AnchorRegression.from_formula("y ~ x1 + x2 | C(site)", data)
    with pytest.warns(errors.ManyAnchorsWarning) as of_fit:
        model.fit(10)
    with pytest.warns(errors.ManyAnchorsWarning) as of_path:
        model.path([0, 10, 20])
    assert [str(w.message) for w in of_path] == [str(w.message) for w in of_fit]


def test_a_path_names_its_own_arguments(data):
    with pytest.raises(errors.OptionError, match="Did you mean 'lams'"):
        build("anchor", data).path(lam=1)


@pytest.mark.filterwarnings("ignore::anchorstats.errors.AnchorStatsWarning")
@pytest.mark.parametrize("column", ["x1", "a"])
@pytest.mark.parametrize("absorb", [None, "g"])
def test_a_fold_that_holds_an_outlier_gets_a_plain_refit(data, column, absorb):
    data.loc[data["site"].idxmin(), column] = 1e7
    found = build("anchor", data, absorb=absorb).cross_validate("site", [2], folds=4).group_mse
    held = data[data["site"] % 4 == 0]
    res = build("anchor", data.drop(held.index), absorb=absorb).fit(2)
    expected = ((held["y"] - res.predict(held)) ** 2).groupby(held["site"]).mean()
    assert_close(found.loc[expected.index, 2.0], expected, 1e-6)


@pytest.mark.parametrize("debias", [False, True])
def test_cross_validation_scores_the_fits_with_the_stated_reliability(data, debias):
    model, options = build("proxy", data), {"reliability": 0.8, "debias": debias}
    found = model.cross_validate("g", [2], **options)
    expected = [
        build("proxy", data[data["g"] != g]).fit(2, **options).mse(on=rows).value
        for g, rows in data.groupby("g")
    ]
    assert_close(np.ravel(found.group_mse), expected)
    with pytest.raises(errors.OptionError, match="does not go with `alphas`"):
        model.cross_validate("g", [2], alphas=[0.1], **options)


def with_a_level_in_one_group(data, level="aaa"):
    data = data.assign(group=data["site"] % 4)
    data.loc[(data["group"] == 0) & (data["site"] < 9), "g"] = level
    return data


@pytest.mark.parametrize("level", ["aaa", "zzz"])
@pytest.mark.parametrize(
    ("regressors", "absorb"),
    [("x1 + g", None), ("0 + g + x1", None), ("g * I(x1 / 1e8)", None), ("x1 + g", "day")],
)
def test_a_splitter_treats_a_level_of_one_group_as_the_default_does(
    data, level, regressors, absorb
):
    data = with_a_level_in_one_group(data, level)
    model = build("anchor", data, regressors, weights="weight", absorb=absorb)
    found = model.cross_validate("group", LAMS, folds=model_selection.LeaveOneGroupOut())
    assert_close(found.group_mse, model.cross_validate("group", LAMS).group_mse)


def test_debias_treats_a_level_of_one_group_as_the_default_does(data):
    model = build("anchor", with_a_level_in_one_group(data), "x1 + g")
    found, expected = (model.cross_validate("group", [0], debias=flag) for flag in (True, False))
    assert_close(found.group_mse, expected.group_mse)


def test_cross_fitting_gives_a_level_of_one_fold_the_mean_effect_whatever_its_name(data):
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": "site"}}
    risks = []
    for level in ("aaa", "zzz"):
        renamed = data.assign(g=data["g"].mask(data["site"] == 0, level))
        with errors.withholding_warnings():
            res = build("anchor", renamed, "x1 + g").fit(2, **clustered)
        risks.append(res.worst_case_risk(folds=5))
    assert_close(*([risk.value, risk.se] for risk in risks))
    held = (data["site"] == 0).to_numpy()
    refitter = refitting.Refitter(res._fit.design, res._record.variant)
    (params,) = refitter.on_rows(~held, [res._record.options])
    train = build("anchor", data[~held], "x1 + g").fit(2).params
    shares = data["g"][~held].value_counts(normalize=True)
    mean_effect = shares["south"] * train["g[T.south]"] + shares["west"] * train["g[T.west]"]
    assert_close(params, [*train, mean_effect])


@pytest.mark.parametrize(
    ("splitter", "independent"),
    [
        (model_selection.KFold(5), 5),
        (model_selection.TimeSeriesSplit(4), 4),
        # Five folds vary about their mean with 4 degrees of freedom in each of the 10 repeats.
        (model_selection.RepeatedKFold(n_splits=5, n_repeats=10, random_state=0), 40 * 5 / 49),
        # A tenth of the rows varies nine times as much about their mean as that mean does itself.
        (model_selection.ShuffleSplit(200, random_state=0), 9 / (1 + 9 / 200)),
    ],
)
def test_splits_that_share_test_rows_count_as_fewer(data, splitter, independent):
    found = build("anchor", data).cross_validate(splitter, [-0.2, -0.1, -0.05, 0, 2])
    assert_close(found.scores["se"], found.group_mse.std() / np.sqrt(independent), 0.01)
    gaps = found.group_mse.sub(found.group_mse[found.best_lam], axis=0)
    assert found.lam_1se == gaps.columns[gaps.mean() <= gaps.std() / np.sqrt(independent)][0]


def test_splits_that_all_test_the_same_rows_have_no_standard_error(data):
    class SameTestRows:
        def get_n_splits(self, *_):
            return 2

        def split(self, *_):
            return [(np.arange(size), np.arange(200, 300)) for size in (100, 200)]

    found = build("anchor", data).cross_validate(SameTestRows(), LAMS)
    assert found.scores["se"].isna().all() and np.isnan(found.lam_1se)


@pytest.mark.parametrize(
    ("absorb", "options"),
    [
        (None, {"alphas": [0.1], "folds": 2}),
        (None, {"folds": model_selection.GroupKFold(150)}),
        (["g", "site"], {"folds": 2}),
    ],
)
def test_memory_does_not_grow_as_rows_times_groups(absorb, options):
    data = table(10_000).assign(pair=lambda d: d.index // 2)
    model = build("anchor", data, absorb=absorb)
    tracemalloc.start()
    model.cross_validate("pair", [1], **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 800 * len(data)


def test_long_loops_report_their_progress(data, monkeypatch):
    steps = []

    def record(items, title, total=None):
        for item in items:
            steps.append(title)
            yield item

    for module in (fold_means, refitting):
        monkeypatch.setattr(module, "progress", record)
    model = build("anchor", data)
    model.cross_validate("g", [1], alphas=[0.1, 0.2], l1_ratio=1)
    model.fit_regularized(alpha=0.1).mse(folds=4)
    assert steps == ["Cross-validation", "Penalties", "Penalties"] * 3 + ["Cross-fitting"] * 10
