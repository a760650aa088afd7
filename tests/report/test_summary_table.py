"""What `summary_table` shows, and how."""

import csv
import io
import re

import numpy as np
import pandas as pd
import pyfixest
import pytest
import statsmodels.formula.api as smf

from anchorstats import AnchorRegression, errors, summary_table
from anchorstats.data.schema import Schema
from anchorstats.errors import UnusedLabelWarning
from tests.helpers import build


@pytest.fixture
def fits(data):
    return [build("anchor", data).fit(0), build("anchor", data, "x1 * g + x2").fit(2)]


def rows(shown):
    return list(csv.reader(io.StringIO(shown.as_csv())))


def cells(shown, label):
    return next(row[1:] for row in rows(shown) if row[0] == label)


def terms(shown):
    labels = [row[0] for row in rows(shown)]
    return [label for label in labels[: labels.index("lambda")] if label]


def test_labels_rename_terms_factors_and_the_parts_of_interactions(fits):
    labels = {"Intercept": "Constant", "x1": "Income", "g": "Region", "g[T.west]": "West"}
    assert terms(summary_table(fits, labels=labels)) == [
        *["Constant", "Income", "x2", "Region [south]", "West"],
        *["Income × Region [south]", "Income × West"],
    ]


def test_the_most_specific_label_wins(fits):
    labels = {"x1": "Income", "x1:g": "Slope", "x1:g[T.west]": "Western slope"}
    assert terms(summary_table(fits, labels=labels))[-2:] == ["Slope [south]", "Western slope"]


def test_a_label_touches_no_name_that_merely_contains_it(data):
    data = data.assign(x10=data["x2"], g=data["g"] + ":x1", **{"x1:b": data["v"]})
    res = build("anchor", data, "0 + x1 + x10 + `x1:b` + np.abs(x1) + C(g)").fit(2)
    assert terms(summary_table(res, labels={"x1": "A", "g": "G"})) == [
        *["A", "x10", "x1:b", "np.abs(x1)"],
        *["G [north:x1]", "G [south:x1]", "G [west:x1]"],
    ]


def test_a_label_for_no_term_warns_and_the_others_apply(fits):
    with pytest.warns(UnusedLabelWarning, match="'X2'.*Did you mean 'x2'"):
        assert "Income" in terms(summary_table(fits, labels={"x1": "Income", "X2": "Age"}))
    assert terms(summary_table(fits, labels={"x1": "Income"}, keep="x2")) == ["x2"]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"keep": ["x2", "x1"]}, ["x2", "x1"]),
        ({"keep": {"x2", "x1"}}, ["x1", "x2"]),
        ({"keep": pd.Index(["g[T.west]", "g"])}, ["g[T.west]", "g[T.south]"]),
        ({"keep": ["g", "x1"], "drop": "g[T.south]"}, ["g[T.west]", "x1"]),
        ({"drop": ["Intercept", "x1:g", "g"]}, ["x1", "x2"]),
        ({"drop": ["Intercept", "x1:g", "g", "x1", "x2"]}, []),
    ],
)
def test_keep_and_drop_select_and_order_the_terms(fits, options, expected):
    shown = summary_table(fits, **options)
    assert terms(shown) == expected
    assert shown.as_latex().count(r"\midrule") == 1 + bool(expected)


def test_numbers_move_with_their_terms_and_the_frame_is_untouched(data, fits):
    ols = smf.ols("y ~ x1 + x2", data).fit(cov_type="HC1")
    shown = summary_table(fits, keep=["x2", "x1"], labels={"x2": "x1", "x1": "x2"}, digits=2)
    assert [row[:2] for row in rows(shown)[1:3]] == [
        ["x1", f"{ols.params['x2']:.2f}"],
        ["", f"({ols.bse['x2']:.2f})"],
    ]
    pd.testing.assert_frame_equal(shown.to_frame(), summary_table(fits).to_frame())


@pytest.mark.parametrize("digits", [1, 6])
def test_digits_reach_every_estimate(fits, digits):
    shown = summary_table(fits, digits=digits)
    decimals = re.findall(r"\.(\d+)", " ".join(cell for row in rows(shown) for cell in row[1:]))
    assert len(decimals) == 2 * (3 + 7) + 2 * 4 and {len(x) for x in decimals} == {digits}


def test_stars_follow_the_p_values(data):
    ols = smf.ols("y ~ x1 + x2 + g", data).fit(cov_type="HC1")
    res, p = build("anchor", data, "x1 + x2 + g").fit(0), ols.pvalues["g[T.south]"]

    def mark(term, stars):
        return cells(summary_table(res, stars=stars), term)[0].lstrip("-.0123456789")

    assert p > 0.1 and (mark("x1", True), mark("g[T.south]", True)) == ("***", "")
    assert mark("g[T.south]", [1.001 * p, 0.999 * p, 1.002 * p]) == "**"
    assert mark("g[T.south]", {"a": 0.999 * p, "b": 1.001 * p, "c": 1.002 * p}) == "b"
    legend = "Two-sided p-values: * p < 0.1, ** p < 0.05, *** p < 0.01."
    assert legend in summary_table(res, stars=True).notes
    assert "p-values" not in str(summary_table(res))


def test_penalised_fits_get_no_stars(data):
    model = build("anchor", data)
    lasso = model.fit_regularized(2, alpha=0.1)
    shown = summary_table([model.fit(0), lasso], folds=4, stars=True)
    assert ["*" in cell for cell in cells(shown, "x1")] == [True, False]
    assert "Penalised fits have none" in shown.as_csv()
    with pytest.raises(errors.OptionError, match="no `stars`"):
        summary_table(lasso, folds=4, stars=True)


def test_captions_labels_and_marks_stay_text_in_every_format(fits):
    text, in_latex = "<b>5% \\x", r"\textless{}b\textgreater{}5\% \textbackslash{}x"
    shown = summary_table(fits, caption=f"{text}\nend", labels={"x2": text}, stars={text: 0.5})
    assert str(shown).splitlines()[0].strip() == rows(shown)[0][0] == f"{text} end"
    assert shown.as_html().splitlines()[1] == "<caption>&lt;b&gt;5% \\x end</caption>"
    latex = shown.as_latex()
    assert latex.startswith(r"\begin{table}") and latex.endswith(r"\end{table}")
    assert rf"\caption{{{in_latex} end}}" in latex
    assert "<b>" not in shown.as_html() and r"\x" not in latex
    assert summary_table(fits).as_latex().startswith(r"\begin{center}")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"keep": "X1"}, "`keep` has 'X1'.*Did you mean 'x1'"),
        ({"drop": ["x1", "^g"]}, "`drop` has '\\^g'.*not patterns"),
        ({"keep": []}, "`keep` is empty"),
        ({"keep": "g[T.west]", "drop": "g"}, "which `drop` removes"),
        ({"keep": {"x1": "Income"}}, "a list of names"),
        ({"drop": 1}, "a list of names"),
        ({"labels": ["Income"]}, "must map names"),
        ({"labels": {"x1": None}}, "must map names"),
        *(({"digits": x}, "whole number") for x in (-1, 2.5, True, "3", 16, np.nan)),
        *(({"stars": x}, "thresholds") for x in (1, [], [5, 1], [0.1, 0.1], "yes", [np.nan])),
        ({"stars": {"": 0.1}}, "marks"),
        *(({"caption": x}, "some text") for x in (3, "", ["a"])),
    ],
)
def test_a_bad_option_is_refused(fits, options, message):
    with pytest.raises(errors.OptionError, match=message):
        summary_table(fits, **options)


def test_fixed_effects_and_the_within_r_squared_have_rows(data, fits):
    absorbed = [data["site"].rename("plant"), "site"]
    shown = summary_table([build("anchor", data, absorb=x).fit(0) for x in absorbed], digits=8)
    assert cells(shown, "plant fixed effects") == ["Yes", "No"]
    assert cells(shown, "site fixed effects") == ["No", "Yes"]
    within = pyfixest.feols("y ~ x1 + x2 | site", data)._r2_within
    assert cells(shown, "Within R²") == [f"{within:.8f}"] * 2
    assert not re.search("fixed effects|R²", str(summary_table(fits)))


def test_each_of_several_absorbed_factors_is_labelled(data, monkeypatch):
    res = build("anchor", data, absorb="site").fit(0)
    monkeypatch.setattr(Schema, "absorbed_names", ("firm", "industry:year"))
    shown = summary_table(res, labels={"firm": "Firm", "year": "Year"}, keep="x1")
    assert terms(shown) == ["x1", "Firm fixed effects", "industry × Year fixed effects"]


def test_arrays_are_selected_by_the_names_that_they_were_given(data):
    exog = np.column_stack([np.ones(len(data)), data["x1"]])
    res = AnchorRegression(data["y"].to_numpy(), exog, data["a"].to_numpy()).fit(2)
    assert terms(summary_table(res, drop="const", labels={"x1": "Income"})) == ["Income"]


def test_a_table_says_which_fits_are_weighted(data):
    plain, weighted = (build("anchor", data, weights=w).fit(2) for w in (None, "weight"))
    lines = summary_table([plain, weighted]).as_csv().splitlines()
    assert '"Weights","","weight"' in lines
    assert "Weights" not in str(summary_table([plain]))
