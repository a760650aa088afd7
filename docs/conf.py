"""Sphinx's settings for the manual, which `make docs` builds.

The source folder is the repository's root, so that a link between a page and a vignette is the
same in the repository and on the site.
"""

import sys
from pathlib import Path

from anchorstats import __version__

sys.path.insert(0, str(Path(__file__).parent / "_site"))

project = "anchorstats"
author = copyright = "The anchorstats developers"
release = __version__

root_doc = "docs/index"
include_patterns = ["docs/**", "vignettes/*", "CHANGELOG.md"]
extensions = [
    "myst_nb",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    # These are in _site/.
    "linked_names",
    "mathml",
    "python_pages",
    "r_pages",
]

myst_enable_extensions = ["deflist", "dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # `make vignettes` checks the stored outputs

default_role = "literal"  # in a docstring, backticks hold code, as they do in Markdown
smartquotes = False  # a docstring's "HC1" must stay fit to paste
add_module_names = False
autodoc_typehints = "none"  # each docstring gives the types in words
autosummary_generate = False
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

html_theme = "pydata_sphinx_theme"
html_title = f"anchorstats {release}"
html_math_renderer = "mathml"
html_static_path = ["_site/static"]
html_extra_path = ["_site/index.html"]
html_css_files = ["manual.css"]
html_show_sourcelink = False
html_theme_options = {
    "header_links_before_dropdown": 8,
    "navbar_align": "left",
    "navbar_persistent": ["search-button"],
    "secondary_sidebar_items": ["page-toc"],
    "show_toc_level": 2,
}
html_sidebars: dict[str, list[str]] = {"docs/index": [], "CHANGELOG": []}
