"""The README's examples are the demos. test_manual.py runs them."""

import re

from tests.helpers import ROOT

README = (ROOT / "README.md").read_text()


def block(language):
    return re.search(rf"```{language}\n(.*?)```", README, re.DOTALL)[1]


def test_the_example_is_the_demo():
    assert (ROOT / "examples/demo.py").read_text().endswith(block("python"))


def test_the_r_example_is_the_demo():
    demo = (ROOT / "examples/demo.R").read_text()
    assert all(line in demo for line in block("r").splitlines())
