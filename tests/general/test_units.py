"""A column's units, and a column that is constant but for rounding, change nothing by mistake."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

from anchorstats import AnchorRegression, errors
from anchorstats.errors import withholding_warnings
from anchorstats.sklearn import AnchorRegressor
from tests.helpers import ALL_MODELS, assert_close, build, table

# Each model's class, its anchors, and the one among them that is rescaled.
ANCHORS = {
    "numeric": ("anchor", "a + b", "a"),
    "small factor": ("anchor", "g", None),
    "large factor": ("anchor", "C(unit)", None),
    "small factor and numeric": ("anchor", "g + a", "a"),
    "large factor and numeric": ("anchor", "C(unit) + a", "a"),
    "proxy": ("proxy", "w + v", "w"),
    "cross": ("cross", "w | z", "w"),
    "pooled": ("pooled", "w | z", "z"),
}
# The options of the model, the penalty, and whether the fit is for a target.
SETTINGS = {
    "plain": ({}, {}, False),
    "weighted target": ({"weights": "weight"}, {}, True),
    "absorb": ({"absorb": "day", "weights": "weight"}, {}, False),
    "two absorbed": ({"absorb": ["day", "site"]}, {}, False),
    "ridge target": ({}, {"alpha": 0.2}, True),
    "ridge absorb": ({"absorb": "day"}, {"alpha": 0.2}, False),
    "lasso": ({"weights": "weight"}, {"alpha": 0.1, "l1_ratio": 1}, False),
}
LAM = 2


def rows(seed):
    """Heteroskedastic rows, with a column of ones and one that rounding keeps from being that."""
    data = table(360, seed)
    shares = np.random.default_rng(seed).dirichlet([1, 1, 1], len(data))
    assert np.ptp(shares.sum(axis=1)) > 0
    return data.assign(unit=data.index % 60, one=1.0, nearly=shares.sum(axis=1))


TRAIN, NEW = rows(0), rows(1)


def answers(anchors, setting, change, regressors="x1 + x2", **more):
    """Everything that a user would publish, and the kinds of warning that came with it."""
    (kind, terms, _), (options, penalty, is_targeted) = ANCHORS[anchors], SETTINGS[setting]
    train, new = change(TRAIN), change(NEW)
    target = new[NEW["a"] > -1]
    with withholding_warnings() as warned:
        formula = f"y ~ {regressors} | {terms}"
        model = ALL_MODELS[kind][0].from_formula(formula, train, **options, **more)
        asked = {"target": target} if is_targeted else {"lam": LAM}
        res = model.fit_regularized(**asked, **penalty) if penalty else model.fit(**asked)
        risks = [res.worst_case_risk(3, on=new), res.mse(on=new)]
        if "absorb" not in options:
            risks.append(res.risk_under(target, on=new))
            # A quarter of the rows lacks some of the large factor's levels, which a target needs.
            if not (is_targeted and "unit" in terms):
                risks.append(res.worst_case_risk(3, folds=4))
        found = {"params": res.params, "predictions": res.predict(train)}
        if not penalty:
            found["errors"] = res.bse
            risks.append(res.worst_case_risk(3))
        if "absorb" not in options:
            # Cross proxies find their signal through the regressors, and refuse collinear ones.
            if not (penalty and kind == "cross"):
                found["lam_for"] = model.lam_for(target)
            worst = res.worst_shift(3).table
            if "in_sd" in worst:
                found["worst move"] = worst["in_sd"]
            if "mean_error" in worst:
                found["worst errors"] = worst["mean_error"]
        search = {}
        if penalty:
            search = {"alphas": [penalty["alpha"]], "l1_ratio": penalty.get("l1_ratio", 0)}
        scores = model.cross_validate(TRAIN["site"] % 3, [0, LAM], **search).scores
        found["scores"] = scores[["score", "se"]]
        found["risks"] = np.array([[risk.value, risk.plug_in, risk.se] for risk in risks])
    return found, {type(warning) for warning in warned}


def in_first_units(found, column, factor):
    """Undo what multiplying a column should do."""
    powers = {
        "params": 1,
        "errors": 1,
        "predictions": 1,
        "worst errors": 1,
        "risks": 2,
        "scores": 2,
    }
    undone = {}
    for key, value in found.items():
        if column == "y":
            value = value / factor ** powers.get(key, 0)
        elif key in ("params", "errors"):
            value = value * np.where(value.index == column, factor, 1)
        undone[key] = value
    return undone


def assert_same_answers(found, expected):
    assert found.keys() == expected.keys()
    for key in expected:
        np.testing.assert_allclose(found[key], expected[key], 1e-6, 1e-9, err_msg=key)


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize("anchors", ANCHORS)
def test_a_columns_units_change_only_what_is_in_those_units(anchors, setting):
    expected, expected_warnings = answers(anchors, setting, lambda data: data)
    # A lasso's `alpha` is in the outcome's units, so there the outcome stays as it is.
    columns = ["x1", ANCHORS[anchors][2], "weight" if setting == "lasso" else "y"]
    # Each column goes up in every other cell of the grid, and down in the rest.
    turn = list(ANCHORS).index(anchors) + list(SETTINGS).index(setting)
    for step, column in enumerate(filter(None, columns), turn):
        factor = [1e8, 1e-8][step % 2]

        def rescale(data, column=column, factor=factor):
            return data.assign(**{column: data[column] * factor})

        found, warned = answers(anchors, setting, rescale)
        assert_same_answers(in_first_units(found, column, factor), expected)
        assert warned == expected_warnings


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize("anchors", ["large factor and numeric", "cross"])
def test_a_regressor_that_is_constant_but_for_rounding_changes_nothing(anchors, setting):
    expected = answers(anchors, setting, lambda data: data)[0]
    has_penalty, absorbs = bool(SETTINGS[setting][1]), "absorb" in SETTINGS[setting][0]
    collinear = "raise"
    if absorbs or not has_penalty:
        with pytest.raises(errors.DataError, match="'nearly'"):
            answers(anchors, setting, lambda data: data, "x1 + nearly + x2")
        collinear = "drop"
    found = answers(anchors, setting, lambda data: data, "x1 + nearly + x2", collinear=collinear)[0]
    if collinear == "raise":
        assert found["params"].pop("nearly") == 0
    assert_same_answers(found, expected)


@pytest.mark.parametrize("absorb", [None, "day"])
@pytest.mark.parametrize("formula", ["nearly ~ x1 | a", "y ~ x1 | nearly", "y ~ x1 | a + nearly"])
def test_an_outcome_or_anchor_that_is_constant_but_for_rounding_is_refused(formula, absorb):
    with pytest.raises(errors.DataError, match="'nearly' is constant"):
        AnchorRegression.from_formula(formula, TRAIN, absorb=absorb).fit()


def test_rounding_within_absorbed_levels_is_no_variation():
    data = TRAIN.assign(level=(1e7 + TRAIN["day"]) * TRAIN["nearly"])
    with pytest.raises(errors.DataError, match="'level' is constant within"):
        build("anchor", data, "x1 + level", absorb="day")


@pytest.mark.parametrize("count", [360, 8])
@pytest.mark.parametrize("penalty", [{"alpha": 0}, {"alpha": 0.1, "l1_ratio": 0.5}])
def test_in_arrays_such_a_column_acts_as_an_exact_constant(count, penalty):
    data = TRAIN[:count]
    others = data[["x1", "x2", "b", "w", "z", "v", "u", "weight", "site", "unit"]]
    found = []
    for name in ("nearly", "one"):
        X = others.assign(last=data[name])
        res = AnchorRegression(data["y"], X, data["a"]).fit_regularized(LAM, **penalty)
        estimator = AnchorRegressor(LAM, **penalty).fit(X, data["y"], anchors=data["a"])
        found.append([*res.params, *estimator.coef_])
        with pytest.raises(errors.DataError, match="constant column"):
            AnchorRegressor(0, fit_intercept=False).fit(X, data["y"])
    assert_close(*found, 1e-7)


def test_partitions_that_round_a_constant_differently_agree_that_it_is_one():
    data = TRAIN.assign(nearly=np.repeat([1, np.nextafter(1, 0)], 180))
    res = build("anchor", dd.from_pandas(data, 2), "x1 + nearly").fit_regularized(alpha=0.1)
    assert_close(res.params, [*build("anchor", data, "x1").fit_regularized(alpha=0.1).params, 0])


def unstandardised(shape, factor):
    """Regressors that are collinear in some way, of which the first is rescaled."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 100 if shape == "wide" else 5))
    if shape == "one-hot":
        X = np.hstack([X, np.eye(3)[np.arange(60) % 3]])
    y = X[:, :5].sum(axis=1) + X[:, -1] + rng.normal(size=60)
    X[:, 0] *= factor
    return X, y, rng.normal(size=60) + X[:, 1]


@pytest.mark.parametrize("shape", ["wide", "one-hot"])
@pytest.mark.parametrize("factor", [1e7, 1e-8])
def test_an_unstandardised_ridge_is_scikit_learns_in_any_units(shape, factor):
    X, y, _ = unstandardised(shape, factor)
    found = AnchorRegressor(0, 0.3, standardize=False).fit(X, y)
    peer = Ridge(0.3 * len(y), solver="svd").fit(X, y)
    assert_close(found.coef_ * X.std(axis=0), peer.coef_ * X.std(axis=0), 1e-6, 1e-7)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shape", ["wide", "one-hot"])
@pytest.mark.parametrize("factor", [1e8, 1e-8])
@pytest.mark.parametrize(("alpha", "l1_ratio"), [(0, 0), (0.1, 0), (0.1, 0.5), (0.1, 1)])
def test_an_unstandardised_fit_is_optimal_in_every_column(shape, factor, alpha, l1_ratio):
    X, y, anchor = unstandardised(shape, factor)
    found = AnchorRegressor(LAM, alpha, l1_ratio, standardize=False).fit(X, y, anchors=anchor)
    slopes, residuals, anchor = found.coef_, y - found.predict(X), anchor - anchor.mean()
    shifted = residuals + LAM * anchor * (anchor @ residuals) / (anchor @ anchor)
    pull = X.T @ shifted / len(y) - alpha * (1 - l1_ratio) * slopes
    lasso = alpha * l1_ratio
    gaps = np.where(slopes != 0, abs(pull - lasso * np.sign(slopes)), abs(pull) - lasso)
    assert (gaps / X.std(axis=0)).max() < 1e-7


@pytest.mark.filterwarnings("ignore::anchorstats.errors.GridWarning", "error:Objective did not")
@pytest.mark.parametrize("l1_ratio", [0, 0.5, 1])
@pytest.mark.parametrize(
    ("column", "factor", "standardize"), [("y", 1e5, True), ("y", 1e-5, True), ("x1", 1e7, False)]
)
def test_the_automatic_grid_holds_the_best_penalty_in_any_units(
    column, factor, standardize, l1_ratio
):
    noise = pd.DataFrame(np.random.default_rng(2).normal(size=(360, 30))).add_prefix("n")
    data = TRAIN.assign(**{column: TRAIN[column] * factor})
    model = AnchorRegression(data["y"], data[["one", "x1", "x2"]].join(noise), data["a"])
    automatic, fine = (
        model.cross_validate(
            data["g"], [1], alphas=alphas, l1_ratio=l1_ratio, standardize=standardize
        ).scores["score"]
        for alphas in ("auto", np.geomspace(1e-9, 1e6, 46))
    )
    assert automatic.min() < 1.01 * fine.min()
