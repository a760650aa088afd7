"""Links code such as `Target`, `res.backtest(groups)` or `anchor_lm` to its reference entry.

The pages then need no special syntax, and stay plain Markdown.
"""

import re

from docutils import nodes
from sphinx.addnodes import desc_signature
from sphinx.application import Sphinx
from sphinx.util.nodes import make_refnode

CALL = re.compile(r"([\w.]+)(\(.*\))?", re.DOTALL)
# Where to look for a name, by what the manual calls the object before its dot.
OWNERS = {
    "": ["anchorstats", "anchorstats.errors", "anchorstats.sklearn", "anchorstats.simulate"],
    "model": ["anchorstats.AnchorRegression"],
    "res": ["anchorstats.AnchorResults", "anchorstats.GLMResults"],
}
NEVER_LINKED = (nodes.reference, nodes.title, desc_signature)


def entry_of(app: Sphinx, name: str) -> tuple[str, str] | None:
    """Give the page and the anchor that describe a Python name."""
    owner, _, member = name.rpartition(".")
    objects = app.env.domains.python_domain.objects
    for prefix in OWNERS.get(owner, [f"anchorstats.{owner}", owner]):
        entry = objects.get(f"{prefix}.{member}")
        if entry:
            return entry.docname, entry.node_id
    return None


def link_names(app: Sphinx, doctree: nodes.document, docname: str) -> None:
    if docname.startswith("docs/reference/r/"):
        return  # R's help pages have their own links
    r_labels = app.env.domains.standard_domain.anonlabels
    for code in list(doctree.findall(nodes.literal)):
        call = CALL.fullmatch(code.astext())
        if not call or isinstance(code.parent, NEVER_LINKED):
            continue
        entry = entry_of(app, call[1])
        # Other R functions share their names with Python's methods, so the language is in doubt.
        if call[1].startswith("anchor_"):
            entry = r_labels.get(f"r-{call[1]}")
        if entry:
            code.replace_self(make_refnode(app.builder, docname, *entry, code.deepcopy()))


def setup(app: Sphinx) -> None:
    app.connect("doctree-resolved", link_names)
