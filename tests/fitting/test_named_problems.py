"""A program can catch these errors and warnings by name, and read the facts from their fields."""

import numpy as np
import pytest

from anchorstats import AnchorRegression, Target, errors
from tests.helpers import assert_same_fit, build

NEW_ROW_CALLS = {
    "predict": lambda fit, rows: fit.predict(rows),
    "get_prediction": lambda fit, rows: fit.get_prediction(rows),
    "mse": lambda fit, rows: fit.mse(on=rows),
    "worst_case_risk": lambda fit, rows: fit.worst_case_risk(on=rows),
}
TARGET_CALLS = {
    "fit": lambda model, target: model.fit(target=target),
    "risk_under": lambda model, target: model.fit().risk_under(target),
}
BOOTSTRAP_OPTIONS = ["reps", "rng", "groups", "block_length", "scheme", "interval"]


@pytest.mark.parametrize("call", NEW_ROW_CALLS)
def test_an_unseen_level_of_a_regressor_is_named_with_the_known_ones(data, call):
    fit = build("anchor", data, "x1 + g").fit()
    rows = data.head(50).copy()
    rows.loc[[3, 7], "g"] = ["east", "far"]
    with pytest.raises(errors.UnseenLevelError, match="'g' has 2 levels that training") as caught:
        NEW_ROW_CALLS[call](fit, rows)
    assert isinstance(caught.value, errors.DataError)
    assert caught.value.fields == {
        "column": "g",
        "levels": ["east", "far"],
        "known": ["north", "south", "west"],
    }


@pytest.mark.parametrize("call", TARGET_CALLS)
def test_a_target_with_an_unseen_level_of_the_anchor_names_it(data, call):
    model = AnchorRegression.from_formula("y ~ x1 | g", data)
    target = data.replace({"g": {"west": "east"}})
    with pytest.raises(errors.UnseenLevelError, match="'east'") as caught:
        TARGET_CALLS[call](model, target)
    assert caught.value.fields == {
        "column": "g",
        "levels": ["east"],
        "known": ["north", "south", "west"],
    }
    assert model.lam_for(target) == np.inf


@pytest.mark.parametrize("call", TARGET_CALLS)
@pytest.mark.parametrize("form", ["moments", "table"])
def test_a_target_that_parts_two_anchors_which_always_agree_is_an_unseen_shift(data, call, form):
    model = AnchorRegression.from_formula("y ~ x1 | a + twice", data.assign(twice=2 * data["a"]))
    targets = {"moments": Target([1.0, 0.0]), "table": data.assign(twice=data["b"])}
    with pytest.raises(errors.UnseenShiftError, match="varies 'a' and 'twice'") as caught:
        TARGET_CALLS[call](model, targets[form])
    assert isinstance(caught.value, errors.TargetError)
    assert caught.value.fields == {}
    assert model.lam_for(targets[form]) == np.inf


def test_a_target_that_keeps_two_anchors_in_step_is_no_unseen_shift(data):
    both = AnchorRegression.from_formula("y ~ x1 | a + twice", data.assign(twice=2 * data["a"]))
    one = AnchorRegression.from_formula("y ~ x1 | a", data)
    assert_same_fit(both.fit(target=Target([1.0, 2.0])), one.fit(target=Target(1.0)))


@pytest.mark.parametrize(
    ("cov_type", "cov_kwds", "option", "takes", "message"),
    [
        ("cluster", None, "groups", ["groups"], "needs"),
        ("cluster", {"groups": None}, "groups", ["groups"], "needs"),
        ("HAC", {"time": "day"}, "maxlags", ["maxlags", "time"], "needs"),
        ("cluster", {"group": "site"}, "group", ["groups"], "Did you mean 'groups'"),
        ("HC1", {"groups": "site"}, "groups", [], "It takes none"),
        ("EWC", {"maxlags": 3}, "maxlags", ["time"], "has no option 'maxlags'"),
        ("bootstrap", {"seed": 0}, "seed", BOOTSTRAP_OPTIONS, "has no option 'seed'"),
    ],
)
def test_a_missing_or_foreign_covariance_option_is_named_with_those_allowed(
    data, cov_type, cov_kwds, option, takes, message
):
    with pytest.raises(errors.CovarianceOptionError, match=message) as caught:
        build("anchor", data).fit(cov_type=cov_type, cov_kwds=cov_kwds)
    fields = caught.value.fields
    assert isinstance(caught.value, errors.OptionError)
    assert fields["cov_type"] == cov_type
    assert fields["option"] == option
    assert sorted(fields["takes"]) == sorted(takes)


@pytest.mark.parametrize(
    ("formula", "same_as", "message"),
    [
        ("y ~ x1**2 | a", "y ~ x1 | a", "'x1**2' changes nothing"),
        ("y ~ x1:x1 | a", "y ~ x1 | a", "'x1:x1' changes nothing"),
        ("y ~ x1 - x2 | a", "y ~ x1 | a", "'- x2' changes nothing"),
        ("y ~ x1 | a - 1", "y ~ x1 | a", "after a bar changes nothing"),
        ("y ~ x1 | 0 + a", "y ~ x1 | a", "after a bar changes nothing"),
        ("y ~ x1 + country | a", "y ~ x1 | a", "'country' has only the level 'Peru'"),
        ("y ~ x1 | site_id", "y ~ x1 | I(site_id)", "'site_id' looks like an identifier"),
    ],
)
def test_a_misleading_formula_warns_once_and_fits_as_the_warning_says(
    data, formula, same_as, message
):
    data = data.assign(country="Peru", site_id=data["site"])
    with pytest.warns(errors.FormulaWarning) as caught:
        fit = AnchorRegression.from_formula(formula, data).fit()
    (warning,) = caught
    assert message in str(warning.message)
    assert warning.message.fields == {}
    assert warning.filename == __file__
    assert_same_fit(fit, AnchorRegression.from_formula(same_as, data).fit())
