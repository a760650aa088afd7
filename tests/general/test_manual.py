"""The manual's code runs and prints what its pages show, and its links lead somewhere.

A page's blocks of one language run in order, as one program. A `text` block that comes straight
after one is its output, in which `...` stands for anything.
"""

import doctest
import re
import subprocess
import warnings

import pytest
from matplotlib import pyplot

from anchorstats import __version__
from anchorstats.errors import AnchorStatsWarning
from tests.helpers import ROOT

WITH_CODE = sorted(
    [ROOT / "README.md", *ROOT.glob("docs/start/*.md"), *ROOT.glob("docs/guide/*.md")]
)
PAGE_PATTERNS = ["*.md", "docs/*.md", "docs/*/*.md", "vignettes/*.md", "vignettes/*.ipynb"]
ALL_PAGES = sorted(page for pattern in PAGE_PATTERNS for page in ROOT.glob(pattern))
END_OF_BLOCK = "-- end of block --"


def blocks(page, language):
    """List a page's blocks of code, each with the output shown for it or an empty text."""
    inside = r"((?:(?!```).*\n)*)```\n"
    pattern = rf"^```{language}\n{inside}(?:\n```text\n{inside})?"
    return re.findall(pattern, page.read_text(encoding="utf-8"), re.MULTILINE)


def assert_shown(shown, printed):
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    if shown and not doctest.OutputChecker().check_output(shown, printed, flags):
        assert printed == shown  # for pytest's account of the difference


def name_of(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("page", [p for p in WITH_CODE if blocks(p, "python")], ids=name_of)
def test_a_pages_python_prints_what_it_shows_and_warns_only_as_it_says(
    page, capsys, monkeypatch, tmp_path
):
    monkeypatch.chdir(tmp_path)
    variables = {}
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always", AnchorStatsWarning)
        for code, shown in blocks(page, "python"):
            exec(code, variables)
            assert_shown(shown, capsys.readouterr().out)
    pyplot.close("all")
    for warning in given:
        if issubclass(warning.category, AnchorStatsWarning):
            assert warning.category.__name__ in page.read_text(encoding="utf-8"), warning.message


@pytest.mark.r
@pytest.mark.study
def test_the_pages_r_runs_and_prints_what_it_shows(tmp_path):
    # One session runs all the pages, since each start of R and Python takes seconds.
    program, outputs = [], []
    for page in WITH_CODE:
        program.append("rm(list = ls())")
        for code, shown in blocks(page, "r"):
            program += [code, f'cat("{END_OF_BLOCK}")']
            outputs.append(shown)
    (tmp_path / "manual.R").write_text("\n".join(program), encoding="utf-8")
    done = subprocess.run(
        ["Rscript", "manual.R"], cwd=tmp_path, capture_output=True, encoding="utf-8", timeout=300
    )
    assert done.returncode == 0, done.stderr
    for shown, printed in zip(outputs, done.stdout.split(END_OF_BLOCK)[:-1], strict=True):
        assert_shown(shown, printed)


@pytest.mark.parametrize("page", ALL_PAGES, ids=name_of)
def test_links_lead_to_files(page):
    links = re.findall(r"\]\((?!https?:)([^)#\s]+)[)#]", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_both_packages_the_citation_and_the_changelog_name_one_version():
    assert f"\nVersion: {__version__}\n" in (ROOT / "r-wrapper/DESCRIPTION").read_text()
    assert f"\nversion: {__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    assert f"\n## {__version__}\n" in (ROOT / "CHANGELOG.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("warning", AnchorStatsWarning.__subclasses__())
def test_a_warnings_entry_goes_beyond_its_first_line(warning):
    assert "\n\n" in warning.__doc__
