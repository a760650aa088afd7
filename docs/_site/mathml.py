"""Sets formulas as MathML, which browsers show with no script and no network."""

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator


def to_mathml(node: nodes.Element, as_block: bool) -> str:
    mathml = tex2mathml(node.astext(), as_block=as_block)
    # Chromium leaves no gap after a function's name, and would show "log det" as one word.
    mathml = mathml.replace("<mo>&ApplyFunction;</mo>", '<mspace width="0.17em"></mspace>')
    # Without a font for mathematics, Chromium sets an accent inside a tall letter, so that the mean
    # of D looks like D. As a plain overscript it stays above.
    return mathml.replace('<mover accent="true">', "<mover>")


def write_inline(writer: HTML5Translator, node: nodes.math) -> None:
    writer.body.append(to_mathml(node, as_block=False))
    raise nodes.SkipNode


def write_block(writer: HTML5Translator, node: nodes.math_block) -> None:
    writer.body.append(f'<div class="formula">{to_mathml(node, as_block=True)}</div>')
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (write_inline, None), (write_block, None))
