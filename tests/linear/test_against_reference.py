"""The package equals the plain estimators, and those equal derivatives and independent figures."""

import ast
import inspect
import json
import re
from dataclasses import replace

import numpy as np
import pytest

import anchorstats
from tests import reference_estimator as reference
from tests.helpers import ROOT, assert_close, table

# The table's noise grows with the anchor on purpose, so that no term of a sandwich vanishes.
pytestmark = pytest.mark.filterwarnings("ignore::anchorstats.errors.UnequalVarianceWarning")

# Each model's class, and the columns after each bar.
MODELS = {
    "anchor": (anchorstats.AnchorRegression, [["a"]]),
    "two anchors": (anchorstats.AnchorRegression, [["a", "b"]]),
    "proxy": (anchorstats.ProxyAnchorRegression, [["w"]]),
    "wide proxy": (anchorstats.ProxyAnchorRegression, [["w", "v"]]),
    "cross": (anchorstats.CrossProxyAnchorRegression, [["w"], ["z"]]),
    "wide cross": (anchorstats.CrossProxyAnchorRegression, [["w", "v"], ["z", "u"]]),
}
SETS = ["ols", "ball", "target", "sample"]
TRAINING = table(400)
HELD_OUT = table(300, seed=1)
SAMPLE = table(150, seed=2)
SAMPLE[["a", "b", "w", "v"]] = 0.4 + 1.3 * SAMPLE[["a", "b", "w", "v"]]
TARGET_MEAN = np.array([0.5, -0.3])
TARGET_COV = np.array([[3.0, 0.4], [0.4, 2.0]])
# A central difference errs by STEP² from curvature, and by 1e-16 / STEP from rounding.
STEP = 1e-6
DERIVATIVE_TOLERANCE = 1e-6
# The stored figures have ten digits, and come from other code that squared the same moments.
STORED_TOLERANCE = 1e-7
STORED = json.loads((ROOT / "r-wrapper/tests/testthat/reference.json").read_text())


class Study:
    """One model with or without weights, put to the package and to the reference."""

    def __init__(self, name, is_weighted):
        model_class, self.parts = MODELS[name]
        self.is_weighted = is_weighted
        formula = " | ".join(["y ~ x1 + x2", *(" + ".join(part) for part in self.parts)])
        weights = "weight" if is_weighted else None
        self.model = model_class.from_formula(formula, TRAINING, weights=weights)
        self.data = self.data_of(TRAINING)

    def weights_of(self, rows):
        return rows["weight"].to_numpy() if self.is_weighted else np.ones(len(rows))

    def data_of(self, rows):
        return reference.Data(
            D=rows[["x1", "x2", "y"]].to_numpy(),
            W=rows[self.parts[0]].to_numpy(),
            Z=rows[self.parts[-1]].to_numpy(),
            weights=self.weights_of(rows),
            sample=SAMPLE[self.parts[0]].to_numpy(),
            sample_weights=self.weights_of(SAMPLE),
        )

    def shifts(self, name):
        """Give a set as the reference takes it."""
        width = len(self.parts[0])
        sets = {
            "ols": reference.Ball(0),
            "ball": reference.Ball(3),
            "target": reference.Target(TARGET_MEAN[:width], TARGET_COV[:width, :width]),
            "sample": reference.SampledTarget(),
        }
        return sets[name]

    def keywords(self, name):
        """Give a set as the package takes it."""
        shifts = self.shifts(name)
        if isinstance(shifts, reference.Ball):
            return {"lam": shifts.lam}
        if isinstance(shifts, reference.Target):
            return {"target": anchorstats.Target(shifts.mean, shifts.cov)}
        return {"target": SAMPLE}

    def fits(self, name):
        """Give the package's fit and the reference's."""
        result = self.model.fit(**self.keywords(name), cov_type="HC0")
        return result, reference.fit(self.data, self.shifts(name))

    def package_risk(self, result, name, on=None):
        keywords = self.keywords(name)
        if "lam" in keywords:
            risk = result.worst_case_risk(keywords["lam"], on=on)
        else:
            risk = result.risk_under(keywords["target"], on=on)
        return [risk.plug_in, risk.value, risk.se]


@pytest.fixture(params=[False, True], ids=["unweighted", "weighted"])
def is_weighted(request):
    return request.param


@pytest.fixture(params=MODELS)
def study(request, is_weighted):
    return Study(request.param, is_weighted)


@pytest.mark.parametrize("fitted_set", SETS)
def test_coefficients_influence_and_errors_are_the_references(study, fitted_set):
    result, fitted = study.fits(fitted_set)
    assert_close(result.params, reference.coefficients(fitted))
    assert_close(result.bse, reference.standard_errors(study.data, fitted))

    # The package lists the training rows alone, each times its weight over the mean weight.
    relative_weights = study.data.weights / study.data.weights.mean()
    of_training = reference.influence(fitted)[: len(TRAINING)]
    assert_close(result.influence, relative_weights[:, None] * of_training)


@pytest.mark.parametrize("fitted_set", SETS)
def test_risks_on_the_training_rows_are_the_references(study, fitted_set):
    result, fitted = study.fits(fitted_set)
    for asked_set in SETS:
        expected = reference.risk(study.data, study.shifts(asked_set), fitted)
        assert_close(study.package_risk(result, asked_set), expected)


@pytest.mark.parametrize("fitted_set", ["ball", "target"])
def test_risks_on_held_out_rows_are_the_references(study, fitted_set):
    result, fitted = study.fits(fitted_set)
    new_data = study.data_of(HELD_OUT)
    fixed = reference.held_out(fitted, new_data)
    for asked_set in SETS:
        expected = reference.risk(new_data, study.shifts(asked_set), fixed)
        assert_close(study.package_risk(result, asked_set, on=HELD_OUT), expected)


def with_weight_moved(data, row, step):
    """Move a share `step` of a table's weight to one row. The sample's rows are numbered last."""
    field = "weights"
    if row >= len(data.weights):
        field = "sample_weights"
        row -= len(data.weights)
    weights = getattr(data, field)
    moved = (1 - step) * weights / weights.sum()
    moved[row] += step
    return replace(data, **{field: moved})


@pytest.mark.parametrize("fitted_set", SETS)
def test_the_references_influence_is_the_numerical_derivative(study, fitted_set):
    def estimates_and_influence(data):
        fitted = reference.fit(data, study.shifts(fitted_set))
        risks = [reference.plug_in_risk(data, study.shifts(name), fitted) for name in SETS]
        values, on_values = zip(*risks, strict=True)
        estimates = np.append(reference.coefficients(fitted), values)
        return estimates, np.column_stack([reference.influence(fitted), *on_values])

    _, influence = estimates_and_influence(study.data)
    a_row_of_the_sample = len(TRAINING) + 5
    for row in [0, 123, a_row_of_the_sample]:
        above, _ = estimates_and_influence(with_weight_moved(study.data, row, STEP))
        below, _ = estimates_and_influence(with_weight_moved(study.data, row, -STEP))
        derivative = (above - below) / (2 * STEP)
        assert_close(influence[row], derivative, DERIVATIVE_TOLERANCE, DERIVATIVE_TOLERANCE)


def rand_data(case, rows, sample):
    second_proxy = "physlm" if "Cross" in case["model"] else "disea"
    regressors = rows[["lncoins", "idp", "hlthg", "hlthf", "hlthp"]]
    return reference.Data(
        D=np.column_stack([regressors, np.log1p(rows["mdvis"])]),
        W=rows[["disea"]].to_numpy(),
        Z=rows[[second_proxy]].to_numpy(),
        weights=1 + rows["lpi"].to_numpy() if case["weighted"] else np.ones(len(rows)),
        sample=sample[["disea"]].to_numpy(),
        sample_weights=np.ones(len(sample)),
    )


def scalar_target(mean, cov):
    return reference.Target(mean=np.array([mean]), cov=np.array([[cov]]))


@pytest.mark.parametrize("case", [case for case in STORED if case["cov_type"] in ("HC0", "HC1")])
def test_the_reference_gives_the_stored_figures_for_the_rand_data(case, rand):
    sample = rand[rand["hlthp"] == 1]
    data = rand_data(case, rand.iloc[:: case["step"]], sample)
    if "lam" in case["fit"]:
        shifts = reference.Ball(**case["fit"])
    elif "sample" in case["fit"]:
        shifts = reference.SampledTarget()
    else:
        shifts = scalar_target(**case["fit"])
    fitted = reference.fit(data, shifts)

    # HC1 multiplies every covariance by this, and so the risk's correction too.
    n, k = len(data.D), len(case["params"])
    factor = n / (n - k) if case["cov_type"] == "HC1" else 1
    errors = np.sqrt(factor) * reference.standard_errors(data, fitted)
    assert_close(reference.coefficients(fitted), case["params"], STORED_TOLERANCE, 0)
    assert_close(errors, case["bse"], STORED_TOLERANCE, 0)

    new_data = rand_data(case, rand.iloc[1::2], sample)
    fixed = reference.held_out(fitted, new_data)
    questions = {
        "own": (data, shifts, fitted),
        "lam_10": (data, reference.Ball(10), fitted),
        "target": (data, scalar_target(16, 50), fitted),
        "held_out_lam_5": (new_data, reference.Ball(5), fixed),
        "held_out_target": (new_data, scalar_target(16, 50), fixed),
    }
    for name, stored in case["risks"].items():
        risk = reference.risk(*questions[name])
        value = risk.plug_in + factor * (risk.value - risk.plug_in)
        relative_se = np.sqrt(factor) * risk.se / risk.value
        found = {
            "plug_in": risk.plug_in,
            "value": value,
            "se": relative_se * value,
            "relative_se": relative_se,
        }
        assert_close([found[key] for key in stored], list(stored.values()), STORED_TOLERANCE, 0)


def test_the_reference_imports_only_numpy_and_the_standard_library():
    imported = set()
    for node in ast.walk(ast.parse(inspect.getsource(reference))):
        if isinstance(node, ast.Import):
            imported.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            imported.add(node.module)
    assert imported <= {"dataclasses", "typing", "numpy", "numpy.linalg"}


def test_the_docs_show_the_references_own_text():
    page = (ROOT / "docs/theory/estimators.md").read_text()
    section = page.split("\n## The estimates\n")[1].split("\n## ")[0]
    shown = re.search(r"```python\n(.*?)```", section, re.DOTALL)[1]
    core = [inspect.getsource(reference.objective), inspect.getsource(reference.estimate)]
    assert shown == "\n\n".join(core)
