"""Summaries, side-by-side tables, other packages' tables, and plots."""

import csv
import io
import re
import sys
from itertools import pairwise

import numpy as np
import pytest
from matplotlib import pyplot
from stargazer.stargazer import Stargazer
from statsmodels.iolib.summary2 import summary_col

import anchorstats
from anchorstats import AnchorRegression, Target, errors, summary_table
from anchorstats.report.numbers import number
from tests.helpers import assert_close, build, table


@pytest.fixture
def fits(data):
    return [
        build("proxy", data).fit(0),
        build("proxy", data, "x1 + x2 + g").fit(2),
        build("cross", data).fit(5),
    ]


def test_the_summary_names_the_estimator_and_its_caveats(data, kind, shift):
    res = build(kind, data).fit(**shift)
    text = " ".join(str(res.summary()).split())
    name = {"anchor": "", "proxy": "P", "cross": "xP"}[kind] + ("AR" if "lam" in shift else "TAR")
    assert f"({name})" in text and "not causal effects" in text and "300 used" in text
    assert ("gamma = 4" if "lam" in shift else "mean 0.5 and variance 3") in text
    assert ("understated" in text) == (kind == "proxy")
    assert f"{res.worst_case_risk().conf_int()[1]:.4f}" in text


def test_the_summary_fits_80_columns_whatever_the_names_and_units(data):
    long = "a_very_long_name_" * 6
    data = data.assign(**{long: data["x1"] * 1e-9, "y": data["y"] * 1e7, "x2": data["x2"] * 1e16})
    res = build("cross", data, f"{long} + x2 + g").fit(
        2, cov_type="bootstrap", cov_kwds={"groups": "site", "reps": 20, "rng": 0}
    )
    lines = str(res.summary()).splitlines()
    assert max(map(len, lines)) == 80
    shown = next(line for line in lines if line.startswith("x2")).split()
    assert_close([shown[1], shown[2]], [res.params["x2"], res.bse["x2"]], 1e-3, 0)


def test_names_stay_text_in_html_and_latex(data):
    name = r"<b>50% é_{x}|\input&"
    res = AnchorRegression(
        data["y"].rename(name + "y"),
        data[["x1"]].rename(columns={"x1": name}),
        data["a"].rename(name + "a"),
    ).fit()
    for shown in (res.summary(), summary_table({name: res})):
        assert "<b>" not in shown.as_html() and "&lt;b&gt;50% é" in shown._repr_html_()
        assert r"50\% é\_\{x\}\textbar{}\textbackslash{}input\&" in shown.as_latex()
        assert r"\input" not in shown.as_latex()


@pytest.mark.parametrize("form", ["as_text", "as_latex", "as_html", "as_csv"])
def test_extra_text_follows_the_notes_in_every_format(fits, form):
    for shown, note in ((fits[1].summary(), "causal"), (summary_table(fits), "parentheses")):
        shown.add_extra_txt(["First source.", "Second source."])
        shown.add_extra_txt("Third source.")
        text = getattr(shown, form)()
        places = [text.index(x) for x in (note, "First source.", "Second source.", "Third source.")]
        assert places == sorted(places)


def test_extra_text_stays_text(fits):
    shown = fits[1].summary()
    shown.add_extra_txt(["<i>5% of β"])
    assert "&lt;i&gt;5% of β" in shown.as_html()
    assert r"\textless{}i\textgreater{}5\% of \ensuremath{\beta}" in shown.as_latex()
    with pytest.raises(errors.OptionError, match="takes text"):
        shown.add_extra_txt([1])


def test_csv_has_the_title_the_cells_and_the_notes_in_rows_of_one_length(data):
    name = 'a "b",\r\nc'
    res = AnchorRegression(data["y"], data["x1"].rename(name), data["a"]).fit(2)
    shown = res.summary()
    rows = list(csv.reader(io.StringIO(shown.as_csv(), newline=""), strict=True))
    assert {len(row) for row in rows} == {7}
    assert rows[0][0] == "Anchor Regression (AR)"
    assert [name, f"{res.params[name]:.4f}"] in [row[:2] for row in rows]
    assert [row[0] for row in rows[-len(shown.notes) :]] == shown.notes


def test_one_set_judges_every_column(fits):
    shown = summary_table(fits)
    frame = shown.to_frame()
    assert frame.columns.tolist() == ["OLS", "PAR", "xPAR"]
    expected = [fit.worst_case_risk(5, on=fits[-1].model).value for fit in fits]
    assert_close(frame.loc[("Worst-case MSE", "value")], expected)
    assert_close(frame.loc[("x1", "se")], [fit.bse["x1"] for fit in fits])
    assert np.isnan(frame.loc[("g[T.west]", "coef"), "OLS"])
    assert "lambda = 5, measured through the two proxies w and z" in " ".join(str(shown).split())


@pytest.mark.parametrize("asked", [{"lam": 5}, {"target": Target(1, 4)}])
def test_no_column_beats_the_fit_for_the_judging_set(data, asked):
    fits = [
        build(kind, data).fit(lam) for kind in ("anchor", "proxy", "cross") for lam in (0, 4, 6)
    ]
    risks = summary_table([*fits, build("cross", data).fit(**asked)], **asked).to_frame().iloc[-1]
    assert risks.name[1] == "plug_in" and risks.argmin() == len(fits)


def test_a_table_judges_on_held_out_rows(fits):
    new = table(seed=1)
    shown = summary_table(fits, lam=3, on=new)
    expected = [fit.worst_case_risk(3, on=build("cross", new)).value for fit in fits]
    assert_close(shown.to_frame().loc[("Worst-case MSE", "value")], expected)
    assert "300 held-out rows" in " ".join(str(shown).split())


def test_fits_of_different_outcomes_are_not_compared(data, fits):
    with pytest.raises(errors.OptionError, match="different outcomes"):
        summary_table([AnchorRegression.from_formula("x2 ~ x1 | a", data).fit(), *fits])


def test_results_work_in_summary_col_and_stargazer(fits):
    for text in (
        str(summary_col(fits, float_format="%.3f", stars=True)),
        Stargazer(fits).render_latex(),
    ):
        assert all(
            f"{fit.params['x1']:.3f}" in text and f"({fit.bse['x1']:.3f})" in text for fit in fits
        )


def test_each_plot_draws_its_numbers_on_the_given_axes(data, fits):
    figure, axes = pyplot.subplots(1, 4)
    path, chosen = fits[1].model.path(), fits[1].model.cross_validate("site", [0, 1, 50])
    sensitivity = fits[1].sensitivity()
    plots = [
        (anchorstats.plot_path, [path], path.coefficients.query("term == 'x1'")["coef"]),
        (
            anchorstats.plot_risk,
            [fits, [0, 4]],
            fits[0].risk_curve([0, 4], on=fits[2].model)["value"],
        ),
        (anchorstats.plot_cross_validation, [chosen], chosen.scores["score"]),
        (anchorstats.plot_sensitivity, [sensitivity], sensitivity["fitted_value"]),
    ]
    for ax, (plot, arguments, expected) in zip(axes, plots, strict=True):
        assert plot(*arguments, ax=ax) is figure
        assert_close(ax.get_legend_handles_labels()[0][0].get_ydata(), expected)
        assert ax.get_xlabel() and ax.get_ylabel() and ax.collections
    pyplot.close(figure)


def test_a_plot_without_matplotlib_says_how_to_get_it(fits, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(errors.MissingDependencyError, match="pip install matplotlib"):
        anchorstats.plot_risk(fits)


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", ' =HYPERLINK("a","b")'])
def test_csv_has_no_formula(fits, text):
    shown = summary_table({text: fits[0]}, labels={"x1": text}, caption=text, stars=True)
    shown.add_extra_txt(text)
    for written, count in ((shown.as_csv(), 4), (shown.tables[0].as_csv(), 2)):
        cells = [cell.strip() for row in csv.reader(io.StringIO(written)) for cell in row]
        assert cells.count(f"'{text}") == count and text.strip() not in cells
        assert f"{fits[0].params['x2']:.4f}***" in cells and fits[0].params["x2"] < 0


def test_names_stay_text_in_each_of_the_tables(data):
    name = r"<b>\input{x}_&"
    res = AnchorRegression(data["y"].rename(name), data["x1"].rename(name + "x"), data["a"]).fit()
    for part in (*res.summary().tables[:2], *summary_table({name: res}).tables):
        assert "<b>" not in part.as_html() and "&lt;b&gt;" in part._repr_html_()
        assert r"\textbackslash{}input\{x\}\_\&" in part.as_latex_tabular()
        assert r"\input" not in part.as_latex_tabular()
        assert name in part.as_text()


def test_numbers_on_both_sides_of_ten_thousand_have_the_same_decimals(data):
    scale = np.sqrt(1e4 / build("anchor", data).fit(2).worst_case_risk().value)
    res = build("anchor", data.assign(y=data["y"] * scale)).fit(2)
    for shown in (res.summary(), summary_table([res])):
        lines = [line for line in str(shown).splitlines() if re.match("(Train|Worst|95%)", line)]
        assert {len(decimals) for decimals in re.findall(r"\.(\d+)", " ".join(lines))} == {1}


def test_zero_has_no_sign():
    assert [number(-0.0), number(-1e-9, 4)] == ["0.0000", "0.0000"]


def test_summary_col_says_which_r_squared_is_within(data):
    fits = [build("anchor", data, absorb=absorb).fit(2) for absorb in (None, "site")]
    assert summary_col(fits).tables[0].loc["R-squared type"].tolist() == ["", "within"]


@pytest.mark.filterwarnings("ignore::anchorstats.errors.AnchorStatsWarning")
@pytest.mark.parametrize(("count", "name"), [(3, "a"), (15, "WW"), (56, "Province "), (150, "")])
def test_a_backtests_labels_do_not_overprint(count, name):
    data = table(900)
    result = build("anchor", data).fit(2).backtest([f"{name}{i % count}" for i in range(900)])
    for ax in (None, pyplot.subplots(figsize=(5, 3), layout="constrained")[1]):
        figure = anchorstats.plot_backtest(result, ax=ax)
        figure.draw_without_rendering()
        boxes = [label.get_window_extent() for label in figure.axes[0].get_xticklabels()]
        assert all(left.x1 <= right.x0 for left, right in pairwise(boxes))
        assert len(boxes) == count or (count > 15 and "is named" in figure.axes[0].get_xlabel())
        pyplot.close(figure)


def test_a_path_says_when_slopes_are_left_out(data):
    path = build("anchor", data, "x1 + x2 + g + b + v + u + z").path([0, 1])
    for terms, note in ((None, "The 6 of 8 slopes\nthat move most"), (["x1"], "")):
        figure = anchorstats.plot_path(path, terms)
        assert figure.axes[0].get_legend().get_title().get_text() == note
        pyplot.close(figure)
