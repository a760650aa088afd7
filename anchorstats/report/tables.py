"""Tables of text, rendered for a terminal, LaTeX and HTML. No cell is ever read as markup."""

import html
import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

from statsmodels.iolib.summary import Summary as StatsmodelsSummary
from statsmodels.iolib.table import SimpleTable

WIDTH = 80
_LATEX = str.maketrans(
    {
        **{sign: "\\" + sign for sign in "&%$#_{}"},
        **{sign: "{" + sign + "}" for sign in "[]*"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "|": r"\textbar{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "`": r"\textasciigrave{}",
        "\n": " ",
    }
)


def number(value: float) -> str:
    """Write a number in at most ten characters, with at least three significant digits."""
    if not math.isfinite(value):
        return str(value)
    size = abs(value)
    if size == 0 or 0.01 <= size < 1e4:
        return f"{value:.4f}"
    if 1e4 <= size < 1e7:
        return f"{value:.1f}"
    return f"{value:#.3g}" if 1e-4 <= size < 1 else f"{value:.3e}"


@dataclass(frozen=True)
class Grid:
    """Rows of a label and numbers. Without a header, rows of a label and a sentence.

    A line is drawn above each row whose position is in `rules`.
    """

    rows: Sequence[Sequence[str]]
    header: Sequence[str] = ()
    rules: Sequence[int] = ()

    def as_text(self) -> str:
        if not self.header:
            indent = max(len(label) for label, _ in self.rows) + 3
            return "\n".join(
                _filled(text, f"{label + ':':<{indent}}", " " * indent) for label, text in self.rows
            )
        table = [self.header, *self.rows]
        widths = [max(map(len, column)) + 1 for column in zip(*table, strict=True)][1:]
        longest = max(len(row[0]) for row in table)
        spare = min(max((WIDTH - longest - sum(widths)) // len(widths), 0), 8)
        widths = [width + spare for width in widths]
        room = max(WIDTH - sum(widths), min(longest, 16))
        lines = []
        for position, (label, *cells) in enumerate(table, -1):
            if position == 0 or position in self.rules:
                lines.append("-" * (room + sum(widths)))
            *above, last = [label] if len(label) <= room else textwrap.wrap(label, room)
            numbers = "".join(f"{cell:>{width}}" for cell, width in zip(cells, widths, strict=True))
            lines += [*above, f"{last:<{room}}{numbers}".rstrip()]
        return "\n".join(lines)

    def as_latex(self) -> str:
        def line(cells: Sequence[str]) -> str:
            label, *rest = (cell.translate(_LATEX) for cell in cells)
            signed = (f"$-${cell[1:]}" if cell[:1] == "-" else cell for cell in rest)
            return " & ".join([label, *signed]) + r" \\"

        columns = "l" + "r" * (len(self.header) - 1) if self.header else r"lp{0.7\linewidth}"
        lines = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule"]
        lines += [line(self.header), r"\midrule"] if self.header else []
        for position, row in enumerate(self.rows):
            lines += [*[r"\midrule"] * (position in self.rules), line(row)]
        return "\n".join([*lines, r"\bottomrule", r"\end{tabular}"])

    def as_html(self) -> str:
        side = "right" if self.header else "left"

        def line(cells: Sequence[str], tag: str, ruled: bool = False) -> str:
            label, *rest = map(html.escape, cells)
            others = "".join(f'<{tag} style="text-align: {side}">{c}</{tag}>' for c in rest)
            start = '<tr style="border-top: 1px solid">' if ruled else "<tr>"
            return f'{start}<th style="text-align: left">{label}</th>{others}</tr>'

        lines = [line(self.header, "th")] if self.header else []
        lines += [line(row, "td", i in self.rules) for i, row in enumerate(self.rows)]
        return "\n".join(['<table class="simpletable">', *lines, "</table>"])


def _filled(text: str, first: str = "", rest: str = "") -> str:
    return textwrap.fill(
        text, WIDTH, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False
    )


class Summary(StatsmodelsSummary):
    """A title, tables and notes. It prints as text, and a notebook shows it as HTML.

    It is a statsmodels `Summary`, with `as_text`, `as_latex` and `as_html`.
    """

    def __init__(self, title: str, grids: Sequence[Grid], notes: Sequence[str]) -> None:
        super().__init__()
        self.title, self.notes, self._grids = title, list(notes), grids
        self.tables = [SimpleTable(list(g.rows), list(g.header) or None) for g in grids]

    def as_text(self) -> str:
        """Render in 80 columns, or in more if a side-by-side table needs them."""
        blocks = [grid.as_text() for grid in self._grids]
        rule = "=" * max(WIDTH, *(len(line) for block in blocks for line in block.splitlines()))
        lines = [self.title.center(WIDTH).rstrip()] if self.title else []
        for block in blocks:
            lines += [rule, block]
        return "\n".join([*lines, rule, *(_filled(note, "* ", "  ") for note in self.notes)])

    def as_latex(self) -> str:
        """Render for a document that loads the package booktabs."""
        title = [rf"\textbf{{{self.title.translate(_LATEX)}}}"] if self.title else []
        notes = "\n\n".join(note.translate(_LATEX) for note in self.notes)
        blocks = [
            *title,
            *(grid.as_latex() for grid in self._grids),
            "\\begin{minipage}{0.9\\linewidth}\\footnotesize\n" + notes + "\n\\end{minipage}",
        ]
        return "\\begin{center}\n" + "\n\n\\medskip\n".join(blocks) + "\n\\end{center}"

    def as_html(self) -> str:
        """Render as a fragment of a web page."""
        title = [f"<p><strong>{html.escape(self.title)}</strong></p>"] if self.title else []
        notes = [f"<p><small>{html.escape(note)}</small></p>" for note in self.notes]
        return "\n".join([*title, *(grid.as_html() for grid in self._grids), *notes])

    def __repr__(self) -> str:
        return self.as_text()
