"""Tables as text, HTML, LaTeX and CSV.

statsmodels' tables are the model for the look, but they escape no HTML, only part of LaTeX, and
quote no CSV, so a level such as ``<=4`` would break them.
"""

import csv
import html
import io
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import zip_longest

from curemodels.report import _latex
from curemodels.report._cells import Number, one_line

#: Labels and values for the head of a summary.
Facts = list[tuple[str, str]]

_WIDTH = 78
_CELL = "padding:0 .6em;white-space:nowrap"


def _csv(cell: str) -> str:
    risky = cell.lstrip().startswith(("=", "+", "-", "@")) and not isinstance(cell, Number)
    return "'" + cell if risky else cell


@dataclass(frozen=True)
class Table:
    """Cells under an optional `header`. `spans` names runs of columns, above the header."""

    rows: list[list[str]]
    header: list[str] = field(default_factory=list)
    spans: list[tuple[str, int]] = field(default_factory=list)
    #: The columns that are aligned to the left.
    left: tuple[int, ...] = (0,)

    @classmethod
    def of_facts(cls, *columns: Sequence[tuple[str, str]]) -> "Table":
        """Lay out lists of (label, value) side by side."""
        pairs = zip_longest(*([(f"{k}:", v) for k, v in c] for c in columns), fillvalue=("", ""))
        return cls([[cell for pair in row for cell in pair] for row in pairs], left=(0, 2))

    @property
    def data(self) -> list[list[str]]:
        """All cells, the header first."""
        return [self.header, *self.rows] if self.header else self.rows

    def relabelled(self, labels: Mapping[str, str]) -> "Table":
        """Return the table with other names for some rows. A table of facts has none."""
        rows = [[labels.get(name, name), *cells] for name, *cells in self.rows]
        return replace(self, rows=rows) if self.header else self

    def _widths(self, total: int = 0) -> list[int]:
        widths = [max(map(len, column)) for column in zip(*self.data, strict=True)]
        start = 0
        for name, size in self.spans:
            run = widths[start : start + size]
            widths[start] += max(0, len(name) - sum(run) - 2 * (size - 1))
            start += size
        spare = max(0, total - sum(widths) - 2 * (len(widths) - 1))
        right = [j for j in range(len(widths)) if j not in self.left]
        for k, j in enumerate(right):
            widths[j] += spare // len(right) + (k < spare % len(right))
        return widths

    def _natural_width(self) -> int:
        return sum(width + 2 for width in self._widths()) - 2

    def _text(self, total: int) -> list[str]:
        widths, lines, start = self._widths(total), [], 0
        for row in self.data:
            cells = enumerate(zip(map(one_line, row), widths, strict=True))
            lines.append(
                "  ".join(c.ljust(w) if j in self.left else c.rjust(w) for j, (c, w) in cells)
            )
        if self.header:
            lines.insert(1, "-" * total)
        titles = []
        for name, size in self.spans:
            width = sum(widths[start : start + size]) + 2 * (size - 1)
            titles.append(
                f" {name} ".center(width, "-")
                if size > 1 and len(name) < width - 1
                else name.rjust(width)
            )
            start += size
        return ["  ".join(titles), *lines] if titles else lines

    def as_html(self) -> str:
        """Return an HTML table."""

        def line(row: list[str], tag: str) -> str:
            sides = ("left" if j in self.left else "right" for j in range(len(row)))
            return "".join(
                f'<{tag} style="text-align:{side};{_CELL}">{html.escape(cell)}</{tag}>'
                for side, cell in zip(sides, row, strict=True)
            )

        spans = "".join(
            f'<th colspan="{size}" style="text-align:center">{html.escape(name)}</th>'
            for name, size in self.spans
        )
        head = "".join(f"<tr>{row}</tr>" for row in (spans, line(self.header, "th")) if row)
        body = "\n".join(f"<tr>{line(row, 'td')}</tr>" for row in self.rows)
        style = "border-collapse:collapse;border-top:1px solid;margin:.5em 0;white-space:nowrap"
        return (
            f'<table class="simpletable" style="{style}">\n<thead>{head}</thead>\n'
            f"<tbody>\n{body}\n</tbody>\n</table>"
        )

    def as_latex(self) -> str:
        """Return LaTeX that needs no packages: as many tabulars as it takes to fit a page."""
        return _latex.tabulars(self.rows, self.header, self.spans, self.left)

    def _csv_rows(self) -> list[list[str]]:
        spans = [name for name, size in self.spans for _ in range(size)]
        return [spans, *self.data] if spans else self.data

    def __str__(self) -> str:
        return "\n".join(self._text(self._natural_width()))


class Summary:
    """A report that prints as text, shows as HTML in a notebook, and exports.

    Attributes
    ----------
    title : str
    tables : list
        Each has its cells in ``data``, and its own ``as_html()`` and ``as_latex()``.
    notes : list of str
    """

    def __init__(self, title: str, tables: list[Table], notes: Sequence[str] = ()) -> None:
        self.title, self.notes = title, list(notes)
        self.tables = [table for table in tables if table.rows]

    def as_text(self) -> str:
        """Return plain text."""
        width = max([_WIDTH, *(table._natural_width() for table in self.tables)])
        lines = [self.title.center(width), "=" * width]
        for table in self.tables:
            lines += [*table._text(width), "=" * width]
        for note in self.notes:
            lines += textwrap.wrap(
                note, width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
            )
        return "\n".join(line.rstrip() for line in lines)

    def as_html(self) -> str:
        """Return an HTML fragment."""
        parts = [f"<p><strong>{html.escape(self.title)}</strong></p>"]
        parts += [table.as_html() for table in self.tables]
        parts.append(f"<p>{'<br>'.join(map(html.escape, self.notes))}</p>")
        # The classes stop a notebook from reading dollar signs as mathematics.
        return "\n".join(['<div class="tex2jax_ignore mathjax_ignore">', *parts, "</div>"])

    def as_latex(self) -> str:
        """Return a LaTeX fragment that needs no packages."""
        tables = "\n\n\\medskip\n".join(table.as_latex() for table in self.tables)
        notes = "\n\n".join(rf"\noindent {_latex.escape(note)}" for note in self.notes)
        return (
            f"\\begin{{center}}\\small\n\\textbf{{{_latex.escape(self.title)}}}\n\n\\medskip\n{tables}\n"
            f"\\end{{center}}\n{{\\footnotesize\n{notes}\\par}}\n"
        )

    def as_csv(self) -> str:
        """Return CSV. Text that a spreadsheet would run as a formula gets a leading ``'``."""
        rows = [[self.title]]
        for table in self.tables:
            rows += [*table._csv_rows(), []]
        rows += [[note] for note in self.notes]
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows([map(_csv, row) for row in rows])
        return text.getvalue()

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()
