"""Text becomes LaTeX that pdflatex can set."""

import unicodedata

import pytest

from anchorstats import AnchorRegression, summary_table
from anchorstats.errors import LatexWarning
from anchorstats.report.latex import escape


def fit_named(data, name):
    return AnchorRegression(data["y"], data["x1"].rename(name), data["a"].rename(f"{name}_a")).fit()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("λ", r"\ensuremath{\lambda}"),
        ("Δy", r"\ensuremath{\Delta}y"),
        ("Ρ", r"\ensuremath{\mathrm{P}}"),
        ("ά", r"\ensuremath{\acute{\alpha}}"),
        ("β\u0302", r"\ensuremath{\hat{\beta}}"),
        ("x\u0304", r"\={x}"),
        ("e\u0301", "é"),
        ("ệ", r"\d{\^{e}}"),
        ("ḯ", r"\ensuremath{\acute{\ddot{\mathrm{i}}}}"),
        ("ę", r"{\fontencoding{T1}\selectfont \k{e}}"),
        ("«", r"{\fontencoding{T1}\selectfont «}"),
        ("≤−", r"\ensuremath{\leq}\ensuremath{-}"),
        ("CO₂ m⁴", r"CO\textsubscript{2} m\textsuperscript{4}"),
        ("1⅓", r"1\textsuperscript{1}⁄\textsubscript{3}"),
        ("＼input％", r"\textbackslash{}input\%"),
        ("éöłșő ²×°€ “a” ‘b’ –", "éöłșő ²×°€ “a” ‘b’ –"),
    ],
)
def test_a_character_gets_a_form_that_needs_no_package(text, expected):
    assert escape(text) == expected


def test_the_greek_alphabet_is_set_in_names_and_notes(data):
    greek = "".join(c for c in map(chr, range(0x386, 0x3CF)) if unicodedata.category(c)[0] == "L")
    res = fit_named(data, greek)
    for shown in (res.summary(), summary_table(res, caption=greek)):
        assert shown.as_latex().isascii() and r"\omega" in shown.as_latex()


def test_what_pdflatex_lacks_is_shown_as_code_points_with_a_warning(data):
    res = fit_named(data, "中文")
    for shown in (res.summary(), summary_table(res)):
        with pytest.warns(LatexWarning, match="cannot set '中' and '文'"):
            latex = shown.as_latex()
        assert r"{\ifdefined\Umathcode{中文}\else{[}U+4E2D U+6587{]}\fi}" in latex
        # A notebook asks for LaTeX whenever it shows a table, and the suite fails on a warning.
        assert shown._repr_latex_() == latex


def test_captions_and_extra_notes_are_warned_of_too(data):
    res = fit_named(data, "x")
    noted = res.summary()
    noted.add_extra_txt("😀")
    for shown in (noted, summary_table(res, caption="😀")):
        with pytest.warns(LatexWarning, match="U\\+1F600"):
            shown.as_latex()


def test_no_engine_gets_a_control_character_or_a_bare_brace():
    assert escape("\x7f") == "{[}U+007F{]}"
    assert escape("}\u0301").startswith("{\\ifdefined\\Umathcode{\\}\u0301}")
