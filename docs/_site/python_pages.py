"""Writes the Python reference: a page for each name in `__all__`, the errors and the warnings."""

import inspect
import shutil
from functools import cached_property
from pathlib import Path

from sphinx.application import Sphinx

import anchorstats
from anchorstats import errors, r, simulate, sklearn
from anchorstats.models import Model

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in [anchorstats, sklearn, simulate, r]
    for name in module.__all__
    if callable(getattr(module, name))
}
SECTIONS = [
    "Models",
    "Results and answers",
    "Functions",
    "Plots",
    "scikit-learn",
    "Simulation",
    "R",
]
SECTION_OF_MODULE = {"sklearn": "scikit-learn", "simulate": "Simulation", "r": "R"}

WARNINGS_OPENING = """\
All are in `anchorstats.errors`. In R, `WeakProxyWarning` is a condition of the class
`anchorstats_weak_proxy_warning`, and so on. A warning that casts doubt on a fit's numbers stays in
its summary, its tables and its saved file.
"""
ERRORS_OPENING = """\
All are in `anchorstats.errors`. In R, `NoMinimiserError` is a condition of the class
`anchorstats_no_minimiser_error`, and so on. Some errors and warnings have `fields`, a dict of the
facts that their entries name.
"""


def heading(text: str, rule: str) -> str:
    return f"{text}\n{rule * len(text)}\n"


def indented(lines: list[str]) -> str:
    return "".join(f"   {line}\n" for line in lines)


def section_of(path: str) -> str:
    module, name = path.split(".")[-2:]
    item = PUBLIC[path]
    if module in SECTION_OF_MODULE:
        return SECTION_OF_MODULE[module]
    if inspect.isclass(item):
        return "Models" if issubclass(item, Model) else "Results and answers"
    return "Plots" if name.startswith("plot_") else "Functions"


def members_of(cls: type) -> list[str]:
    """List the methods and properties that we wrote, but for those of a public base class."""
    inherited = {
        ancestor for base in cls.__mro__[1:] if base in PUBLIC.values() for ancestor in base.__mro__
    }
    kinds = property | cached_property | classmethod | staticmethod
    names = set()
    for base in set(cls.__mro__) - inherited:
        if base.__module__.startswith("anchorstats"):
            for name, member in vars(base).items():
                if inspect.isfunction(member) or isinstance(member, kinds):
                    names.add(name)
    return sorted(name for name in names if not name.startswith("_"))


def page_of(path: str) -> str:
    module, name = path.rsplit(".", 1)
    item = PUBLIC[path]
    parts = [heading(name, "="), f".. currentmodule:: {module}\n"]
    parts.append(f".. code-block:: python\n\n   from {module} import {name}\n")
    if not inspect.isclass(item):
        return "\n".join([*parts, f".. autofunction:: {name}\n"])

    parts.append(f".. autoclass:: {name}\n")
    for base in item.__mro__[1:]:
        if base in PUBLIC.values():
            parts.append(f"It also has the attributes and methods of `{base.__name__}`.\n")
    members = members_of(item)
    if members:
        parts.append(heading("Attributes and methods", "-"))
        listed = indented([f"~{name}.{member}" for member in members])
        parts.append(f".. autosummary::\n   :signatures: none\n\n{listed}")
    for member in members:
        directive = "automethod" if callable(getattr(item, member)) else "autoproperty"
        parts.append(f".. {directive}:: {name}.{member}\n")
    return "\n".join(parts)


def index_page() -> str:
    parts = [heading("Python", "=")]
    for section in SECTIONS:
        paths = [path for path in PUBLIC if section_of(path) == section]
        parts.append(heading(section, "-"))
        parts.append(
            f".. autosummary::\n   :signatures: none\n\n{indented(['~' + p for p in paths])}"
        )
        parts.append(f".. toctree::\n   :hidden:\n\n{indented(paths)}")
    return "\n".join(parts)


def problems_page(title: str, opening: str, base: type[Exception]) -> str:
    parts = [heading(title, "="), ".. currentmodule:: anchorstats.errors\n", opening]
    for name, cls in inspect.getmembers(errors, inspect.isclass):
        if issubclass(cls, base):
            parts.append(f".. autoexception:: {name}()\n")
            if cls is not base and cls.__base__ is not base:
                parts.append(f"   It is a kind of `{cls.__base__.__name__}`.\n")
    return "\n".join(parts)


def write_pages(app: Sphinx) -> None:
    folder = Path(app.confdir) / "reference" / "python"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    pages = {path: page_of(path) for path in PUBLIC}
    pages["index"] = index_page()
    pages["warnings"] = problems_page("Warnings", WARNINGS_OPENING, errors.AnchorStatsWarning)
    pages["errors"] = problems_page("Errors", ERRORS_OPENING, errors.AnchorStatsError)
    for name, text in pages.items():
        (folder / f"{name}.rst").write_text(text, encoding="utf-8")


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_pages)
