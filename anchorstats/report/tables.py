"""Tables of text, rendered for a terminal, LaTeX, HTML and CSV. No cell is read as markup."""

import csv
import html
import io
import math
import re
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from statsmodels.iolib.summary import Summary as StatsmodelsSummary
from statsmodels.iolib.table import Cell, SimpleTable, get_output_format

from anchorstats.errors import OptionError
from anchorstats.report.latex import escape, warn_of_lacking

WIDTH = 80
# From these sizes on, a number has room for only one decimal, and then for none.
LARGE, HUGE = 1e4, 1e7
# A spreadsheet evaluates a cell that starts so, in narrow or in wide characters.
_FORMULA = re.compile(r"[\t\r]|\s*[-+=@－＋＝＠]")
_NEGATIVE_NUMBER = re.compile(r"-(inf|\d+(\.\d*)?(e[-+]\d+)?)[*+.†‡]*")


def number(value: float, digits: int | None = None, largest: float = 0.0) -> str:
    """Write `digits` decimals, or else at least three significant digits in ten characters.

    It takes the form of the `largest` number beside it, if that leaves it three such digits.
    """
    if not math.isfinite(value):
        return str(value)
    if digits is not None:
        return f"{value:z.{digits}f}"
    size = abs(value)
    largest = max(largest, size)
    if largest >= HUGE and size >= LARGE:
        return f"{value:.3e}"
    if largest >= LARGE and size >= 10:
        return f"{value:.1f}"
    if size == 0 or size >= 0.01:
        return f"{value:z.4f}"
    return f"{value:#.3g}" if size >= 1e-4 else f"{value:.3e}"


def largest_of(values: Iterable[float]) -> float:
    """Give the size of the largest finite value, for `number`."""
    return max((abs(value) for value in values if math.isfinite(value)), default=0.0)


def _inert(cell: str) -> str:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    is_formula = _FORMULA.match(cell) and not _NEGATIVE_NUMBER.fullmatch(cell)
    return f"'{cell}" if is_formula else cell


class _TextCell(Cell):
    """A cell of statsmodels' `SimpleTable` that stays text in each of its formats."""

    def format(self, width: int, output_format: str = "txt", **options: Any) -> str:
        text = self.data
        # `SimpleTable.as_csv` renders as text, and only its options say that it is CSV.
        kind = "csv" if options.get("fmt") == "csv" else get_output_format(output_format)
        if isinstance(text, str) and kind == "csv":
            text = _inert(text)
            if re.search('[,"\r\n]', text):
                # It goes unpadded, since a space outside the quotes would undo them.
                return '"' + text.replace('"', '""') + '"'
        elif isinstance(text, str) and kind == "html":
            text = html.escape(text)
        elif isinstance(text, str) and kind == "latex":
            text, options = escape(text), options | {"replacements": {}}
        return Cell(text, self.datatype, self.row).format(width, output_format, **options)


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
            label, *rest = map(escape, cells)
            signed = (f"$-${cell[1:]}" if cell[:1] == "-" else cell for cell in rest)
            return " & ".join([label, *signed]) + r" \\"

        columns = "l" + "r" * (len(self.header) - 1) if self.header else r"lp{0.7\linewidth}"
        lines = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule"]
        lines += [line(self.header), r"\midrule"] if self.header else []
        for position, row in enumerate(self.rows):
            lines += [*[r"\midrule"] * (position in self.rules), line(row)]
        return "\n".join([*lines, r"\bottomrule", r"\end{tabular}"])

    def as_html(self, caption: str = "") -> str:
        side = "right" if self.header else "left"

        def line(cells: Sequence[str], tag: str, ruled: bool = False) -> str:
            label, *rest = map(html.escape, cells)
            others = "".join(f'<{tag} style="text-align: {side}">{c}</{tag}>' for c in rest)
            start = '<tr style="border-top: 1px solid">' if ruled else "<tr>"
            return f'{start}<th style="text-align: left">{label}</th>{others}</tr>'

        lines = [f"<caption>{html.escape(caption)}</caption>"] if caption else []
        lines += [line(self.header, "th")] if self.header else []
        lines += [line(row, "td", i in self.rules) for i, row in enumerate(self.rows)]
        return "\n".join(['<table class="simpletable">', *lines, "</table>"])


def _filled(text: str, first: str = "", rest: str = "") -> str:
    return textwrap.fill(
        text, WIDTH, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False
    )


class Summary(StatsmodelsSummary):
    """A title, tables and notes. It prints as text, and a notebook shows it as HTML.

    It is a statsmodels `Summary`, with `as_text`, `as_latex`, `as_html`, `as_csv` and
    `add_extra_txt`. A `caption` is a title that LaTeX numbers, and that HTML ties to the table.
    """

    extra_txt: str | None

    def __init__(
        self, title: str, grids: Sequence[Grid], notes: Sequence[str], caption: str = ""
    ) -> None:
        super().__init__()
        self.title, self.notes, self._grids, self._caption = title, list(notes), grids, caption
        self.tables = [
            SimpleTable(list(grid.rows), list(grid.header) or None, celltype=_TextCell)
            for grid in grids
        ]

    def add_extra_txt(self, etext: str | Iterable[str]) -> None:
        """Add notes of your own after those that are there, in every format.

        Parameters
        ----------
        etext : str or list of str
            Plain text. Each line becomes a note.

        Examples
        --------
        >>> from anchorstats import AnchorRegression
        >>> from statsmodels.datasets import randhie
        >>> data = randhie.load_pandas().data
        >>> formula = "np.log1p(mdvis) ~ idp | disea"
        >>> summary = AnchorRegression.from_formula(formula, data).fit(5).summary()
        >>> summary.add_extra_txt(["Source: RAND."])
        >>> summary.as_text().splitlines()[-1]
        '* Source: RAND.'
        """
        lines = (
            list(etext) if isinstance(etext, Iterable) and not isinstance(etext, str) else [etext]
        )
        if not all(isinstance(line, str) for line in lines):
            raise OptionError(f"`add_extra_txt` takes text or a list of lines, not {etext!r}.")
        self.extra_txt = "\n".join(filter(None, [self.extra_txt, *lines]))

    def as_text(self) -> str:
        """Render in 80 columns, or in more if a side-by-side table needs them."""
        blocks = [grid.as_text() for grid in self._grids]
        rule = "=" * max(WIDTH, *(len(line) for block in blocks for line in block.splitlines()))
        heading = textwrap.wrap(self._caption or self.title, WIDTH)
        lines = [line.center(WIDTH).rstrip() for line in heading]
        for block in blocks:
            lines += [rule, block]
        return "\n".join([*lines, rule, *(_filled(note, "* ", "  ") for note in self._all_notes())])

    def as_latex(self) -> str:
        """Render for a document that loads the package booktabs."""
        warn_of_lacking(" ".join(cell for row in self._all_rows() for cell in row))
        return self._repr_latex_()

    def as_html(self) -> str:
        """Render as a fragment of a web page."""
        title = [f"<p><strong>{html.escape(self.title)}</strong></p>"] if self.title else []
        first, *others = self._grids
        tables = [first.as_html(self._caption), *(grid.as_html() for grid in others)]
        notes = [f"<p><small>{html.escape(note)}</small></p>" for note in self._all_notes()]
        return "\n".join([*title, *tables, *notes])

    def as_csv(self) -> str:
        """Render the title, the tables and the notes as rows of one length, with no formula."""
        rows, text = self._all_rows(), io.StringIO()
        width = max(map(len, rows))
        writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_ALL)
        writer.writerows([*map(_inert, row), *[""] * (width - len(row))] for row in rows)
        return text.getvalue()

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_latex_(self) -> str:
        """Render without a warning, since a notebook asks for this whatever it then shows."""
        title = [rf"\textbf{{{escape(self.title)}}}"] if self.title else []
        notes = "\n\n".join(map(escape, self._all_notes()))
        blocks = [
            *title,
            *(grid.as_latex() for grid in self._grids),
            "\\begin{minipage}{0.9\\linewidth}\\footnotesize\n" + notes + "\n\\end{minipage}",
        ]
        body = "\n\n\\medskip\n".join(blocks)
        if not self._caption:
            return "\n".join([r"\begin{center}", body, r"\end{center}"])
        caption = rf"\caption{{{escape(self._caption)}}}"
        start = [r"\begin{table}[htbp]", r"\centering", caption, r"\medskip"]
        return "\n".join([*start, body, r"\end{table}"])

    def _all_notes(self) -> list[str]:
        return [*self.notes, *filter(str.strip, (self.extra_txt or "").splitlines())]

    def _all_rows(self) -> list[Sequence[str]]:
        """List all the text, with an empty row after each table."""
        heading = self._caption or self.title
        rows: list[Sequence[str]] = [[heading]] if heading else []
        for grid in self._grids:
            rows += [*([grid.header] if grid.header else []), *grid.rows, []]
        return [*rows, *([note] for note in self._all_notes())]
