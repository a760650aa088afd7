"""Python fits handed to R. The R package's own tests are in `r-wrapper/tests`."""

import ast
import json
import os
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from anchorstats import AnchorRegression, PooledProxyAnchorRegression, Target, errors
from anchorstats import r as bridge
from anchorstats.interop.bridge.messages import GLOSSARY
from tests.fixed_effects.test_several_factors import panel
from tests.glm.helpers import glm, outcomes
from tests.helpers import ROOT, assert_close, build, table
from tests.imputation.helpers import combined

NO_PYTHON = {"RETICULATE_PYTHON": "/no/python"}


def in_r(res, code, folder, new=None, env=NO_PYTHON):
    """Save a fit, and give what a separate Rscript makes of it."""
    bridge.save_rds(res, folder / "fit.rds")
    (table(seed=1) if new is None else new).to_csv(folder / "new.csv", index=False)
    (folder / "script.R").write_text(
        "library(anchorstats); fit <- readRDS('fit.rds');"
        "new <- read.csv('new.csv', check.names = FALSE, na.strings = '');"
        f"out <- tryCatch({code}, anchorstats_error = conditionMessage);"
        "cat(jsonlite::toJSON(out, digits = I(17), na = 'null'))"
    )
    options = {"cwd": folder, "env": {**os.environ, **env}, "timeout": 120, "text": True}
    return json.loads(subprocess.check_output(["Rscript", "script.R"], **options))


def in_python(code, **env):
    options = {"cwd": ROOT, "env": {**os.environ, **env}, "timeout": 120, "text": True}
    return subprocess.run([sys.executable, "-c", code], capture_output=True, **options)


@pytest.mark.r
def test_a_separate_rscript_reads_and_tabulates_a_saved_fit(data, tmp_path):
    options = {"reps": 99, "rng": 0, "interval": "bca"}
    res = build("cross", data, "x1 + g").fit(3, cov_type="bootstrap", cov_kwds=options)
    code = """list(
        confint(fit), confint(worst_case_risk(fit)), residuals(fit), tidy(fit)$p.value,
        modelsummary::modelsummary(list(lm(y ~ x1, new), fit), 'data.frame')[c(2, 5)])"""
    limits, risk, residuals, pvalues, shown = in_r(res, code, tmp_path)
    assert_close(limits, res.conf_int())
    assert_close(risk[0], res.worst_case_risk().conf_int())
    assert_close([*residuals, *pvalues], [*res.resid, *res.pvalues])
    assert {"term": "(Intercept)", "(2)": f"{res.params['Intercept']:.3f}"} in shown
    assert f"{res.worst_case_risk().value:.3f}" in [row["(2)"] for row in shown]


@pytest.mark.r
@pytest.mark.parametrize(
    ("family", "options"),
    [("probit", {"offset": "b"}), ("poisson", {"offset": "b", "exposure": "years"})],
)
def test_r_reads_a_fit_with_a_family_with_no_python(family, options, tmp_path):
    res = glm(family, outcomes(), regressors="x1 + g", weights="weight", **options).fit(0.5)
    new = outcomes(seed=1)
    code = """list(
        class(fit), predict(fit, new, 'response', interval = 'confidence'), residuals(fit),
        c(deviance(fit), fit$null.deviance, mean_deviance(fit)$value))"""
    classes, predictions, residuals, deviances = in_r(res, code, tmp_path, new)
    expected = res.get_prediction(new)
    assert classes == ["anchor_glm", "anchor_lm"]
    assert_close(predictions, np.column_stack([expected.predicted_mean, expected.conf_int()]))
    assert_close(residuals, res.resid_deviance)
    assert_close(deviances, [res.deviance, res.null_deviance, res.mean_deviance().value])


@pytest.mark.r
def test_r_reads_fits_that_are_combined_over_imputations_with_no_python(tmp_path):
    res = combined()
    code = "c(t(confint(fit)), confint(fit$risk), predict(fit, new, interval = 'conf')[1, 2:3])"
    limits = res.get_prediction(table(seed=1)).conf_int()[0]
    expected = [*np.ravel(res.conf_int()), *res.worst_case_risk().conf_int(), *limits]
    assert_close(in_r(res, code, tmp_path), expected)


@pytest.mark.r
def test_r_adds_a_linear_fits_offset_back(data, tmp_path):
    res, new = build("anchor", data, offset="b").fit(2), table(seed=1)
    code = "list(predict(fit, new), fit$y, residuals(fit))"
    assert_close(in_r(res, code, tmp_path, new), [res.predict(new), data["y"], res.resid])
    assert "no column 'b'" in in_r(res, code, tmp_path, new.drop(columns="b"))[0]


@pytest.mark.r
def test_r_predicts_from_several_absorbed_factors_with_no_python(tmp_path):
    res, new = build("anchor", panel(), absorb=["firm", "industry:year"]).fit(2), panel(seed=1)
    new.loc[0, "year"] = np.nan
    assert_close(in_r(res, "predict(fit, new)", tmp_path, new), res.predict(new))
    assert "not identified" in in_r(res, "predict(fit, new)", tmp_path, new.assign(industry="p"))[0]


@pytest.mark.r
@pytest.mark.filterwarnings("ignore::anchorstats.errors.AnchorStatsWarning")
@pytest.mark.parametrize("options", [{}, {"cov_type": "bootstrap", "cov_kwds": {"rng": 0}}])
def test_r_gives_a_floored_risks_limits_with_no_python(data, options, tmp_path):
    noise = np.random.default_rng(1).normal(size=len(data))
    rows = data.assign(y=data["x1"] + noise)
    res = AnchorRegression.from_formula("y ~ x1 | C(site % 6)", rows).fit(50, **options)
    risk, levels = res.worst_case_risk(), (0.1, 0.5, 0.95, 0.999)
    assert risk.nested is not None or risk.reciprocals is not None
    code = f"""lapply(c{levels}, function(level) {{
        c(confint(fit$risk, level = level), upper_bound(fit$risk, level))
    }})"""
    expected = [[*risk.conf_int(1 - level), risk.upper_bound(1 - level)] for level in levels]
    assert_close(in_r(res, code, tmp_path), expected)


@pytest.mark.r
@pytest.mark.filterwarnings("ignore::anchorstats.errors.DroppedLevelWarning")
@pytest.mark.parametrize(
    ("regressors", "absorb"), [("x1 + C(code)", None), ("x1", "code"), ("x1", "g:code")]
)
def test_r_predicts_na_for_a_level_that_python_lost(data, regressors, absorb, tmp_path):
    new = data.assign(code=data["site"] % 3 * 100_000)
    rows = new.assign(y=new["y"].mask(new["code"] == 100_000))
    res = build("anchor", rows, regressors, absorb=absorb, missing="drop").fit(2)
    found = np.array(in_r(res, "predict(fit, new)", tmp_path, new), float)
    assert np.array_equal(np.isnan(found), rows["y"].isna())
    assert_close(found, res.predict(new))


def code_in_messages(module):
    """The pieces of code that a module's messages name, but for those made at run time."""
    tree = ast.parse(module.read_text())
    docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    for node in ast.walk(tree):
        if (
            isinstance(node, ast.Constant)
            and isinstance(node.value, str)
            and node not in docstrings
        ):
            yield from re.findall(r"(?<![^ (])`(\w[^`]*)`", node.value)


@pytest.mark.r
def test_r_has_a_name_for_all_code_in_the_messages_that_reach_it(data, tmp_path):
    python_only = {"arrays", "dask", "expressions", "formula", "grammar", "operations", "syntax"}
    # R makes its own predictions, and leaves marginal effects to its packages.
    python_only |= {"predictions", "margins"}
    # R fits its own other models for `anchor_validate`.
    python_only |= {"other_models"}
    # Listing the folders that are left out keeps a new or renamed one in the check.
    left_out = {"interop", "report", "storage"}
    layers = [f for f in (ROOT / "anchorstats").iterdir() if f.is_dir() and f.name not in left_out]
    modules = [module for layer in layers for module in layer.rglob("*.py")]
    pieces = {c for m in modules if m.stem not in python_only for c in code_in_messages(m)}
    code = """local({
        exports <- mget(getNamespaceExports('anchorstats'), inherits = TRUE)
        c(names(exports), unlist(lapply(exports, function(f) names(formals(f)))))
    })"""
    names = in_r(build("anchor", data).fit(), code, tmp_path)
    unknown = {c for c in pieces if c not in GLOSSARY and c.partition("=")[0] not in names}
    # R words a collinearity error itself, and the others mean the same wherever they are read.
    assert unknown == {"collinear='drop'", "I()", "pip install scikit-learn"}


@pytest.mark.r
def test_r_asks_python_new_questions_about_a_python_fit(data, tmp_path):
    dated = data.set_axis(pd.date_range("2020", periods=300, unit="ns"))
    res = build("cross", dated, "bs(x1, df=4, extrapolation='extend')").fit(1)
    # R matches groups by position, whatever index the table had.
    code = """{
        groups <- 0:299 %% 4
        list(
            c(worst_case_risk(fit, 7)$se, worst_case_risk(fit, on = new)$se,
              risk_under(fit, new)$se),
            coef(adapt(fit, new[1:9, ], groups)),
            backtest(fit, groups)$table$seen_mse)}"""
    new = table(seed=1)
    groups = np.arange(300) % 4
    risks = [res.worst_case_risk(7), res.worst_case_risk(on=new), res.risk_under(new)]
    ses, params, seen = in_r(res, code, tmp_path, env={"RETICULATE_PYTHON": sys.executable})
    assert_close(ses, [risk.se for risk in risks])
    assert_close(params, res.adapt(new[:9], groups=groups).params)
    assert_close(seen, res.backtest(groups).table["seen_mse"])
    assert "holds no table" in in_r(res, "cross_validate(fit, ~site)", tmp_path)[0]


@pytest.mark.r
@pytest.mark.parametrize(
    "make",
    [
        lambda d: build(
            "proxy", d, "scale(x1) * C(g, contr.helmert) + np.log1p(weight) + I(x2 > -2)"
        ),
        lambda d: build(
            "proxy", d, "0 + g:C(code) + I(-x1 ** k / 3) + `stop('x')`", context={"k": 2}
        ),
        lambda d: build("proxy", d, "center(x1)", absorb="site"),
        lambda d: AnchorRegression(d["y"], d[["x1", "x2"]].assign(const=1), d["a"]),
    ],
)
def test_r_predicts_what_python_does(make, tmp_path):
    data, new = (table(seed=s).assign(code=lambda d: d["site"] % 3 * 100_000) for s in (0, 1))
    data["stop('x')"], new["stop('x')"] = data["u"], new["u"]
    new.loc[2, "x1"], new.loc[3, "g"] = np.nan, None
    res = make(data).fit(2)
    assert_close(np.array(in_r(res, "predict(fit, new)", tmp_path, new), float), res.predict(new))


@pytest.mark.r
@pytest.mark.parametrize(
    ("regressors", "message"),
    [
        ("poly(x1, 2)", "cannot reproduce"),
        ("exp(x1)", "cannot reproduce"),
        ("I((x1 > 0) + (x2 > -2))", "cannot reproduce"),
        ("g", "never saw: 'east'"),
        ("weight", "'weight' must hold numbers"),
    ],
)
def test_or_else_it_gives_a_clear_error(data, regressors, message, tmp_path):
    res = build("proxy", data, regressors, context={"exp": lambda x: x**3}).fit()
    new = data.assign(g="east", weight="1,5")
    assert message in in_r(res, "predict(fit, new)", tmp_path, new)[0]


@pytest.mark.r
def test_r_prints_and_predicts_pooled_penalised_and_mean_target_fits(data, tmp_path):
    pooled = PooledProxyAnchorRegression.from_formula("y ~ x1 + g | w | z | a", data)
    arrays = data[["x1", "x2"]].assign(twice=2 * data["x1"], const=1)
    for res in (
        pooled.fit(2),
        pooled.fit_regularized(2, alpha=0.1, l1_ratio=0.5),
        build("proxy", data).fit(target=Target(1)),
        AnchorRegression(data["y"], arrays, data["a"], collinear="drop").fit(2),
    ):
        code = "list(predict(fit, new), capture.output(fit, summary(fit)))"
        predictions, shown = in_r(res, code, tmp_path)
        assert_close(predictions, res.predict(table(seed=1)))
        assert "Risk:" in shown


@pytest.mark.r
def test_r_gets_pythons_folds_and_shifts_for_a_pooled_penalised_fit(data, tmp_path):
    model = PooledProxyAnchorRegression.from_formula("y ~ x1 + g | w | z | a", data)
    res = model.fit_regularized(2, alpha=0.1)
    code = """c(confint(worst_case_risk(fit, folds = 5, seed = 7)), worst_shift(fit)$mean,
        lambda_for(fit, transform(new, w = w + 1)))"""
    expected = [
        *res.worst_case_risk(folds=5, rng=7).conf_int(),
        *res.worst_shift().mean,
        model.lam_for(table(seed=1).assign(w=lambda d: d["w"] + 1)),
    ]
    assert_close(in_r(res, code, tmp_path, env={"RETICULATE_PYTHON": sys.executable}), expected)


@pytest.mark.r
def test_r_says_why_it_cannot_predict_from_a_formula_that_lost_a_column(data, tmp_path):
    res = build("proxy", data, "x1 + I(2 * x1)", collinear="drop").fit(2)
    assert "Dropped as collinear" in bridge.r_summary(res)
    assert "as collinear, so R cannot" in in_r(res, "predict(fit, new)", tmp_path)[0]


@pytest.mark.r
def test_r_prints_the_summary_of_a_fit_without_its_rows(data):
    res = build("proxy", data).fit(2)
    res.remove_data()
    text = bridge.r_summary(res)
    assert (
        "Std. Error" in text and "Worst-case MSE" in text and f"{res.params['x1']:.3f}"[:-1] in text
    )


@pytest.mark.r
def test_anchor_lm_in_an_embedded_r_refuses_and_does_not_hang():
    done = in_python(
        "from rpy2.robjects import r; r('anchorstats::anchor_lm(stations ~ mag | depth, quakes)')"
    )
    assert done.returncode == 1 and "runs inside Python" in done.stderr


@pytest.mark.r
def test_a_missing_r_package_is_named(data, monkeypatch):
    monkeypatch.setattr(bridge, "__version__", "99.0")
    with pytest.raises(
        errors.MissingDependencyError, match=r"R package anchorstats 99.0.*R CMD INSTALL"
    ):
        bridge.to_r(build("proxy", data).fit())


def test_importing_needs_no_optional_package():
    code = "import sys, anchorstats.r; print(sys.modules.keys() & {'rpy2', 'dask', 'matplotlib'})"
    assert in_python(code).stdout.strip() == "set()"


def test_a_missing_r_or_rpy2_is_named(data, monkeypatch):
    res = build("proxy", data).fit()
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("R_HOME", raising=False)
    with pytest.raises(errors.MissingDependencyError, match="R is not installed"):
        bridge.to_r(res)
    monkeypatch.setenv("R_HOME", "somewhere")
    monkeypatch.setitem(sys.modules, "rpy2", None)
    with pytest.raises(errors.MissingDependencyError, match="pip install rpy2"):
        bridge.to_r(res)
