"""Writes the R reference. R renders each help page as HTML, and pandoc makes Markdown of that."""

import json
import re
import shutil
import subprocess
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory

from bs4 import BeautifulSoup, Tag
from sphinx.application import Sphinx

HERE = Path(__file__).parent
PACKAGE = HERE.parent.parent / "r-wrapper"
EXPORTS = re.findall(r"^export\((.+)\)$", (PACKAGE / "NAMESPACE").read_text(), re.MULTILINE)
PANDOC = ["pandoc", "--from=html", "--to=gfm+definition_lists-raw_html", "--wrap=none"]
PAGE_BREAK = "PAGEBREAK"


def restyle(page: Tag, name: str) -> None:
    """Give a help page the headings, the links and the list of arguments of the other pages."""
    for banner in [page.table, page.hr.find_next_sibling("div"), page.hr]:
        banner.decompose()
    title = page.h2
    title.insert_before(BeautifulSoup(f"<h1>{name}</h1>", "html.parser"))
    title.name = "strong"
    title.wrap(Tag(name="p"))
    for tag in page.find_all(["h3", "h4"]):
        tag.name = {"h3": "h2", "h4": "h3"}[tag.name]
    for table in page.find_all("table", role="presentation"):
        if table.find_previous_sibling("h2").text == "Arguments":
            table.name = "dl"
            for row in table.find_all("tr", recursive=False):
                argument, meaning = row.find_all("td", recursive=False)
                argument.name, meaning.name = "dt", "dd"
                row.unwrap()
    for link in page.find_all("a"):
        # The help of other packages is not on this site.
        if link.get("href", "").startswith("../"):
            link.unwrap()
    for code in page.select("pre > code"):
        code["class"] = "r"
        code.string = code.text.strip()


def render_help() -> tuple[dict[str, Tag], dict[str, list[str]]]:
    """Give each help page as HTML, and the names that it describes."""
    with TemporaryDirectory() as scratch:
        subprocess.run(["Rscript", HERE / "help_pages.R", PACKAGE / "man", scratch], check=True)
        aliases = json.loads(Path(scratch, "aliases.json").read_text())
        html = {name: Path(scratch, f"{name}.html").read_bytes() for name in aliases}
    return {name: BeautifulSoup(html[name], "html.parser").main for name in aliases}, aliases


def to_markdown(pages: Iterable[Tag]) -> list[str]:
    """Convert all the pages in one run, since pandoc can take a second to start."""
    html = f"<p>{PAGE_BREAK}</p>".join(page.decode_contents() for page in pages)
    done = subprocess.run(PANDOC, input=html, capture_output=True, encoding="utf-8", check=True)
    return [text.lstrip() for text in done.stdout.split(PAGE_BREAK)]


def write_pages(app: Sphinx) -> None:
    folder = Path(app.confdir) / "reference" / "r"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    pages, aliases = render_help()
    functions = {name: [alias for alias in aliases[name] if alias in EXPORTS] for name in pages}

    index = ["# R", "", "| help page | functions |", "|---|---|"]
    for name, page in pages.items():
        listed = ", ".join(f"`{function}`" for function in functions[name])
        index.append(f"| [{page.h2.text}]({name}.md) | {listed} |")
    index += ["", "```{toctree}", ":hidden:", *pages, "```", ""]
    (folder / "index.md").write_text("\n".join(index), encoding="utf-8")

    for name, page in pages.items():
        restyle(page, name)
    for name, text in zip(pages, to_markdown(pages.values()), strict=True):
        labels = "".join(f"(r-{function})=\n" for function in functions[name])
        (folder / f"{name}.md").write_text(labels + text, encoding="utf-8")


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_pages)
