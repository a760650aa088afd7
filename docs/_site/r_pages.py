"""Writes the R reference. R renders each help page as HTML, and pandoc makes Markdown of that."""

import json
import re
import shutil
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

from bs4 import BeautifulSoup, Tag
from sphinx.application import Sphinx

HERE = Path(__file__).parent
PACKAGE = HERE.parent.parent / "r-wrapper"
EXPORTS = re.findall(r"^export\((.+)\)$", (PACKAGE / "NAMESPACE").read_text(), re.MULTILINE)
PANDOC = ["pandoc", "--from=html", "--to=gfm+definition_lists-raw_html", "--wrap=none"]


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


def to_markdown(page: Tag) -> str:
    done = subprocess.run(PANDOC, input=str(page), capture_output=True, text=True, check=True)
    return done.stdout


def write_pages(app: Sphinx) -> None:
    folder = Path(app.confdir) / "reference" / "r"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    rows = []
    with TemporaryDirectory() as scratch:
        subprocess.run(["Rscript", HERE / "help_pages.R", PACKAGE / "man", scratch], check=True)
        aliases = json.loads(Path(scratch, "aliases.json").read_text())
        for name, names in aliases.items():
            html = Path(scratch, f"{name}.html").read_text(encoding="utf-8")
            page = BeautifulSoup(html, "html.parser").main
            functions = [alias for alias in names if alias in EXPORTS]
            listed = ", ".join(f"`{function}`" for function in functions)
            rows.append(f"| [{page.h2.text}]({name}.md) | {listed} |")
            restyle(page, name)
            labels = "".join(f"(r-{function})=\n" for function in functions)
            (folder / f"{name}.md").write_text(labels + to_markdown(page), encoding="utf-8")

    table = "\n".join(["| help page | functions |", "|---|---|", *rows])
    contents = "\n".join(["```{toctree}", ":hidden:", *aliases, "```"])
    (folder / "index.md").write_text(f"# R\n\n{table}\n\n{contents}\n", encoding="utf-8")


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_pages)
