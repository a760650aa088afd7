"""What a model cannot do is an error, and what it does badly is a warning."""

import pickle

import numpy as np
import pandas as pd
import pytest

from anchorstats import AnchorRegression, CrossProxyAnchorRegression, Target, errors
from tests.helpers import assert_close, assert_same_fit, build, table


def test_an_error_keeps_its_fields_when_it_is_pickled(data):
    with pytest.raises(errors.CollinearityError) as caught:
        build("anchor", data, "x1 + I(2 * x1)").fit()
    assert pickle.loads(pickle.dumps(caught.value)).fields == {"columns": ["x1", "I(2 * x1)"]}


def test_every_error_is_a_value_error():
    classes = [c for name, c in vars(errors).items() if name.endswith("Error")]
    assert len(classes) > 5 and all(issubclass(c, ValueError) for c in classes)


@pytest.mark.parametrize(
    ("regressors", "message"),
    [
        ("x1 + x2 + I(2 * x1)", r"'x1' and 'I\(2 \* x1\)' are collinear"),
        ("x1 + I(2020 - x1) + x2", r"'Intercept', 'x1' and 'I\(2020 - x1\)' are collinear"),
        ("x1 + I(0 * x2)", r"'I\(0 \* x2\)' is zero"),
        ("x1 + I(0 * x2 + 3)", r"'Intercept' and 'I\(0 \* x2 \+ 3\)' are collinear"),
    ],
)
def test_collinear_regressors_are_named(data, kind, regressors, message):
    with pytest.raises(errors.CollinearityError, match=message):
        build(kind, data, regressors).fit()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"lam": lam}, "from -1 to 1e8") for lam in (-1.5, 2e8, np.nan, np.inf, "5", True, [1])),
        ({"lam": 1, "target": Target(0, 1)}, "not both"),
        ({"gamma": 2}, "gamma - 1"),
        ({"covtype": "HC0"}, "Did you mean 'cov_type'"),
        ({"cov_type": "HC2"}, "Unknown `cov_type`"),
        ({"cov_type": "cluster"}, "needs `cov_kwds"),
        ({"cov_type": "cluster", "cov_kwds": {"group": "site"}}, "Did you mean 'groups'"),
        ({"cov_kwds": {"groups": "site"}}, "has no option 'groups'"),
        ({"cov_type": "HAC", "cov_kwds": {"maxlags": 1.5}}, "whole number"),
        ({"cov_type": "bootstrap", "cov_kwds": {"interval": "basic"}}, "Unknown `interval`"),
        ({"reliability": 0.5}, "Only `ProxyAnchorRegression`"),
        ({"debias": True, "cov_type": "jackknife"}, "sandwich"),
        ({"target": Target([0, 0], [1, 1])}, "has 2 values, and the model has 1"),
        ({"target": (0, 1)}, "must be `Target"),
    ],
)
def test_bad_options(data, options, message):
    with pytest.raises(errors.OptionError, match=message):
        build("anchor", data).fit(**options)


@pytest.mark.parametrize(
    ("mean", "cov"), [(0, -1), ([0, 0], [[1, 2], [2, 1]]), ([0, 0], 1), (np.nan, 1), ("a", 1)]
)
def test_bad_targets(mean, cov):
    with pytest.raises(errors.TargetError):
        Target(mean, cov)


def test_a_target_needs_a_constant(data):
    with pytest.raises(errors.TargetError, match="constant"):
        build("anchor", data, "0 + x1").fit(target=Target(0, 1))


def test_the_default_lambda_is_one_and_is_marked(data):
    default, one = build("anchor", data).fit(), build("anchor", data).fit(1)
    assert_same_fit(default, one)
    assert "the default" in str(default.summary()) and "the default" not in str(one.summary())


def test_unequal_proxy_counts(data):
    with pytest.raises(errors.DataError, match="equally many columns"):
        CrossProxyAnchorRegression.from_formula("y ~ x1 | w + v | z", data).fit()


@pytest.mark.filterwarnings("ignore::anchorstats.errors.AnchorStatsWarning")
def test_no_minimiser_names_the_largest_lambda_that_works(data):
    model = build("cross", data)
    limit = model.path([0]).largest_lam
    with pytest.raises(errors.NoMinimiserError, match=f"two proxies.*works is {limit:g}"):
        model.fit(limit * 1.01)
    assert model.fit(limit).lam == limit


def test_no_minimiser_names_its_cause(data):
    model = build("anchor", data, "x1 + a")
    with pytest.raises(errors.NoMinimiserError, match="`lam` = -1"):
        model.fit(-1)
    with pytest.raises(errors.NoMinimiserError, match="`target`"):
        model.fit(target=Target(0, 0))


def test_weak_proxies_warn(data):
    with pytest.warns(errors.WeakProxyWarning, match="'w' and 'z'") as caught:
        build("cross", data.assign(z=data["u"])).fit(0)
    assert caught[0].filename == __file__


def test_a_proxy_as_a_regressor_warns_with_one_and_raises_with_two(data):
    with pytest.warns(errors.ProxyRegressorWarning, match="'w'"):
        build("proxy", data, "x1 + w").fit(0)
    with pytest.raises(errors.DataError, match="'z' is also a regressor"):
        build("cross", data, "x1 + z").fit()


def test_a_column_in_both_sets_is_an_observed_anchor(data):
    res = CrossProxyAnchorRegression.from_formula("y ~ x1 + b | w + b | z + b", data).fit()
    assert "observed anchor: b." in str(res.summary())
    with pytest.raises(errors.DataError, match="Both sets"):
        CrossProxyAnchorRegression.from_formula("y ~ x1 | w | w", data).fit()


def test_a_clearly_negative_penalty_warns_and_is_noted():
    a, e, x, noise = np.random.default_rng(0).standard_normal((4, 2000))
    data = pd.DataFrame({"y": x + e + noise, "x1": x, "w": 2 * a + e, "z": 2 * a - e})
    with pytest.warns(errors.NegativePenaltyWarning):
        res = build("cross", data, "x1").fit(0.5)
    assert "penalty is negative" in str(res.summary())


def test_a_large_correction_warns():
    res = build("anchor", table(14), "x1 + x2 + v + u + g").fit(0)
    with pytest.warns(errors.SmallSampleWarning):
        assert res.worst_case_risk().doubtful


def test_a_target_with_many_regressors_warns(data):
    with pytest.warns(errors.SmallSampleWarning, match="biases the intercept"):
        build("anchor", data, "C(site)").fit(target=Target(1, 2))


def test_a_small_target_sample_warns(data):
    with pytest.warns(errors.SmallTargetWarning, match="20 rows"):
        build("anchor", data).fit(target=data.head(20))


def test_few_clusters_warn(data):
    with pytest.warns(errors.FewClustersWarning, match="'g' has 3 clusters"):
        build("anchor", data).fit(cov_type="cluster", cov_kwds={"groups": "g"})


def test_an_anchor_that_the_regressors_explain_warns(data):
    model = build("anchor", data, "x1 + a")
    with pytest.warns(errors.ExplainedAnchorWarning, match="'a'"):
        assert_close(model.fit(5).params, model.fit(0).params)


@pytest.mark.filterwarnings("ignore::anchorstats.errors.FewClustersWarning")
def test_an_indefinite_two_way_covariance_is_repaired(data):
    groups = np.column_stack([data["site"] % 3, data["day"] % 3])
    with pytest.warns(errors.RepairedCovarianceWarning):
        res = build("anchor", data, "x1 + x2 + g").fit(
            cov_type="cluster", cov_kwds={"groups": groups}
        )
    assert np.linalg.eigvalsh(res.cov_params())[0] > -1e-15
    assert "negative eigenvalues" in str(res.summary())


def test_an_identifier_as_a_regressor_is_refused_before_any_matrix_is_made():
    data = table(400_000).assign(person=lambda d: d.index // 2)
    with pytest.raises(errors.DataError, match=r"'C\(person\)' makes 199,999 columns"):
        AnchorRegression.from_formula("y ~ x1 + C(person) | a", data)


@pytest.mark.parametrize("wide", [1, 2])
def test_too_many_columns_can_be_built_but_are_refused_by_fit(wide):
    arrays = list(np.random.default_rng(0).standard_normal((3, 200)))
    arrays[wide] = np.random.default_rng(1).standard_normal((200, 30_000))
    model = AnchorRegression(*arrays)
    for call in (model.fit, model.path, lambda: model.cross_validate(np.arange(200) % 4)):
        with pytest.raises(errors.DataError, match=r"30,000 .*`fit_regularized`"):
            call()


@pytest.mark.parametrize(
    ("cov_type", "options"), [("bootstrap", {"reps": 10**12}), ("HAC", {"maxlags": 10**30})]
)
def test_counts_over_their_limits(data, cov_type, options):
    with pytest.raises(errors.OptionError, match="over the limit of 1,000,000"):
        build("anchor", data).fit(cov_type=cov_type, cov_kwds=options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"weight": 1e200}, "'weight' run from"),
        ({"weight": 1e-200}, "'weight' run from"),
        ({"weight": lambda d: d["weight"].mask(d.index == 3, 1e16)}, "'weight' run from"),
        ({"y": lambda d: d["y"] * 1e-100}, "'y' has values too small"),
    ],
)
def test_scales_that_rounding_would_spoil(data, change, message):
    with pytest.raises(errors.DataError, match=message):
        build("anchor", data.assign(**change), weights="weight").fit()


@pytest.mark.parametrize(
    ("terms", "level", "n"),
    [
        ("0 + g", "x", 300),
        ("g", "a", 300),
        ("x1 + C(g, Sum)", "x", 300),
        ("g + C(site)", "x", 9000),
    ],
)
def test_a_level_with_one_row_warns(terms, level, n):
    data = table(n)
    data.loc[3, "g"] = level
    with pytest.warns(errors.SmallSampleWarning, match="fit 1 row exactly"):
        build("anchor", data, terms, weights="weight").fit()


@pytest.mark.parametrize("anchor", ["day", "firm_id"])
def test_an_identifier_as_a_numeric_anchor_warns(data, anchor):
    data["firm_id"] = (data["a"] * 5).round()
    with pytest.warns(errors.AnchorStatsWarning, match=rf"'{anchor}'.*`C\(\)`.*`absorb=`"):
        AnchorRegression.from_formula(f"y ~ x1 | {anchor}", data).fit()
    AnchorRegression.from_formula(f"y ~ x1 | I({anchor})", data).fit()


def test_hypotheses_read_numbers_as_numbers_and_may_stand_in_brackets(data):
    res = AnchorRegression(
        data["y"], data[["x1", "x2"]].set_axis(["x", "1"], axis=1), data["a"]
    ).fit()
    expected = res.t_test((np.eye(2), [1, 0])).tvalue
    for text in ("x = 1, `1` = 0", "(x = 1), (`1` = 0)", "(x == 1, `1`)"):
        assert_close(res.t_test(text).tvalue, expected)
    for text in ("x = 1,000", "x >= 1", "x = 1e999", "parameter_0 = 1"):
        with pytest.raises(errors.OptionError, match="Cannot read"):
            res.t_test(text)


def test_exact_collinearity_is_found_wherever_the_columns_medians_lie():
    for seed in range(40):
        with pytest.raises(errors.CollinearityError):
            build("anchor", table(seed=seed), "x1 + x2 + I(x1 - x2)").fit()


@pytest.mark.parametrize("term", ["x1.fillna(x1.mean())", "np.where(x1.isna(), x1.median(), x1)"])
def test_a_value_filled_in_from_other_rows_does_not_predict(data, term):
    res = build("anchor", data.assign(x1=data["x1"].mask(data.index == 17)), term).fit()
    with pytest.raises(errors.FormulaError, match="other rows"):
        res.predict(data)


def test_lags_that_outlast_the_rows_in_on_are_refused(data):
    res = build("anchor", data).fit(cov_type="HAC", cov_kwds={"maxlags": 8})
    with pytest.raises(errors.OptionError, match="span only 5 periods"):
        res.mse(on=table(5, seed=1))
