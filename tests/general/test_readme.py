"""The README's example prints what the README shows, and the docs' links lead somewhere."""

import re

import pytest

from tests.helpers import ROOT

README = (ROOT / "README.md").read_text()


def block(language):
    return re.search(rf"```{language}\n(.*?)```", README, re.DOTALL)[1]


def test_the_example_prints_the_output_shown(capsys):
    exec(block("python"), {})
    assert capsys.readouterr().out == block("text")


def test_the_example_is_the_demo():
    assert (ROOT / "examples/demo.py").read_text().endswith(block("python"))


def test_the_r_example_is_the_demo():
    demo = (ROOT / "examples/demo.R").read_text()
    assert all(line in demo for line in block("r").splitlines())


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda p: p.name
)
def test_links_lead_to_files(page):
    links = re.findall(r"\]\(([^)#]+)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []
