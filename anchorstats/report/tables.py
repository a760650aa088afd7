"""Tables of text, rendered for a terminal, LaTeX, HTML and CSV. No cell is read as markup."""

import csv
import html
import io
import re
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import Any, cast

from statsmodels.iolib.summary import Summary as StatsmodelsSummary
from statsmodels.iolib.table import Cell, SimpleTable, get_output_format

from anchorstats.errors import OptionError
from anchorstats.pickling import pickled_as
from anchorstats.printing import WIDTH, filled
from anchorstats.report.latex import escape, warn_of_lacking

# A narrow table is spread out to the full width, but wider gaps than this are hard to read across.
MOST_PADDING = 8
# Labels are wrapped to leave room for the numbers, but never to fewer characters than this.
LEAST_LABEL_WIDTH = 16
# A spreadsheet evaluates a cell that starts so, in narrow or in wide characters.
_FORMULA = re.compile(r"[\t\r]|\s*[-+=@－＋＝＠]")
_NEGATIVE_NUMBER = re.compile(r"-(inf|\d+(\.\d*)?(e[-+]\d+)?)[*+.†‡]*")


def _inert(cell: str) -> str:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    is_formula = _FORMULA.match(cell) and not _NEGATIVE_NUMBER.fullmatch(cell)
    return f"'{cell}" if is_formula else cell


class _TextCell(Cell):
    """A cell of statsmodels' `SimpleTable` that stays text in each of its formats."""

    def format(self, width: int, output_format: str = "txt", **options: Any) -> str:
        text = self.data
        if not isinstance(text, str):
            return super().format(width, output_format, **options)
        # `SimpleTable.as_csv` renders as text, and only its options say that it is CSV.
        kind = "csv" if options.get("fmt") == "csv" else get_output_format(output_format)
        if kind == "csv":
            text = _inert(text)
            if re.search('[,"\r\n]', text):
                # It goes unpadded, since a space outside the quotes would undo them.
                return '"' + text.replace('"', '""') + '"'
        elif kind == "html":
            text = html.escape(text)
        elif kind == "latex":
            text = escape(text)
            # Otherwise statsmodels would escape some characters a second time.
            options["replacements"] = {}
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
            return self._sentences_as_text()
        label_width, widths = self._widths()
        rule = "-" * (label_width + sum(widths))
        lines = _text_lines(self.header, label_width, widths)
        for position, row in enumerate(self.rows):
            if position == 0 or position in self.rules:
                lines.append(rule)
            lines += _text_lines(row, label_width, widths)
        return "\n".join(lines)

    def as_latex(self) -> str:
        columns = "l" + "r" * (len(self.header) - 1) if self.header else r"lp{0.7\linewidth}"
        lines = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule"]
        if self.header:
            lines += [_latex_line(self.header), r"\midrule"]
        for position, row in enumerate(self.rows):
            if position in self.rules:
                lines.append(r"\midrule")
            lines.append(_latex_line(row))
        lines += [r"\bottomrule", r"\end{tabular}"]
        return "\n".join(lines)

    def as_html(self, caption: str = "") -> str:
        side = "right" if self.header else "left"
        lines = ['<table class="simpletable">']
        if caption:
            lines.append(f"<caption>{html.escape(caption)}</caption>")
        if self.header:
            lines.append(_html_line(self.header, tag="th", side=side, is_ruled=False))
        for position, row in enumerate(self.rows):
            lines.append(_html_line(row, tag="td", side=side, is_ruled=position in self.rules))
        lines.append("</table>")
        return "\n".join(lines)

    def _sentences_as_text(self) -> str:
        indent = max(len(label) for label, _ in self.rows) + len(":  ")
        paragraphs = [
            filled(sentence, first=f"{label}:".ljust(indent), rest=" " * indent)
            for label, sentence in self.rows
        ]
        return "\n".join(paragraphs)

    def _widths(self) -> tuple[int, list[int]]:
        """Give the width of the labels, and that of each column of numbers."""
        columns = zip(self.header, *self.rows, strict=True)
        longest_label, *longest_cells = [max(map(len, column)) for column in columns]
        widths = [longest + 1 for longest in longest_cells]
        spare = max(WIDTH - longest_label - sum(widths), 0)
        padding = min(spare // len(widths), MOST_PADDING)
        widths = [width + padding for width in widths]
        least_label_width = min(longest_label, LEAST_LABEL_WIDTH)
        return max(WIDTH - sum(widths), least_label_width), widths


def _text_lines(row: Sequence[str], label_width: int, widths: Sequence[int]) -> list[str]:
    """Write one row. A long label is wrapped, and the numbers stand on its last line."""
    label, *cells = row
    lines = [label] if len(label) <= label_width else textwrap.wrap(label, label_width)
    numbers = "".join(cell.rjust(width) for cell, width in zip(cells, widths, strict=True))
    lines[-1] = (lines[-1].ljust(label_width) + numbers).rstrip()
    return lines


def _latex_line(row: Sequence[str]) -> str:
    label, *cells = map(escape, row)
    # In text, LaTeX would set a minus sign as a hyphen.
    signed = [f"$-${cell[1:]}" if cell.startswith("-") else cell for cell in cells]
    return " & ".join([label, *signed]) + r" \\"


def _html_line(row: Sequence[str], *, tag: str, side: str, is_ruled: bool) -> str:
    label, *cells = map(html.escape, row)
    start = '<tr style="border-top: 1px solid">' if is_ruled else "<tr>"
    others = "".join(f'<{tag} style="text-align: {side}">{cell}</{tag}>' for cell in cells)
    return f'{start}<th style="text-align: left">{label}</th>{others}</tr>'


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
        self.title = title
        self.notes = list(notes)
        self._grids = grids
        self._caption = caption
        self.tables = [
            SimpleTable(list(grid.rows), list(grid.header) or None, celltype=_TextCell)
            for grid in grids
        ]

    def __reduce__(self) -> tuple[object, ...]:
        grids = [asdict(grid) for grid in self._grids]
        call = pickled_as(
            "Summary", title=self.title, grids=grids, notes=self.notes, caption=self._caption
        )
        return (*call, {"extra_txt": self.extra_txt})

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
        is_several = isinstance(etext, Iterable) and not isinstance(etext, str)
        lines = list(etext) if is_several else [cast(str, etext)]
        if not all(isinstance(line, str) for line in lines):
            raise OptionError(f"`add_extra_txt` takes text or a list of lines, not {etext!r}.")
        self.extra_txt = "\n".join(filter(None, [self.extra_txt, *lines]))

    def as_text(self) -> str:
        """Render in 80 columns, or in more if a side-by-side table needs them."""
        blocks = [grid.as_text() for grid in self._grids]
        widest = max(len(line) for block in blocks for line in block.splitlines())
        rule = "=" * max(WIDTH, widest)
        heading = textwrap.wrap(self._caption or self.title, WIDTH)
        lines = [line.center(WIDTH).rstrip() for line in heading]
        for block in blocks:
            lines += [rule, block]
        lines.append(rule)
        lines += [filled(note, first="* ", rest="  ") for note in self._all_notes()]
        return "\n".join(lines)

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
        rows = self._all_rows()
        width = max(map(len, rows))
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_ALL)
        for row in rows:
            padding = [""] * (width - len(row))
            writer.writerow([*map(_inert, row), *padding])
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
        added = (self.extra_txt or "").splitlines()
        return self.notes + [line for line in added if line.strip()]

    def _all_rows(self) -> list[Sequence[str]]:
        """List all the text, with an empty row after each table."""
        heading = self._caption or self.title
        rows: list[Sequence[str]] = [[heading]] if heading else []
        for grid in self._grids:
            if grid.header:
                rows.append(grid.header)
            rows += grid.rows
            rows.append([])
        rows += [[note] for note in self._all_notes()]
        return rows
