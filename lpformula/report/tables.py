"""statsmodels' table and summary classes, with renderers that keep names as text.

This module imports statsmodels, so import it where it is needed.
"""

import csv
import io
import textwrap
from collections.abc import Iterable, Sequence
from itertools import groupby, pairwise

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from lpformula import options
from lpformula.exceptions import LPError
from lpformula.report.text import csv_cell, html_text, latex_text

WIDTH = 78
_GAP = 2
_PAD = {"left": str.ljust, "center": str.center, "right": str.rjust}
_HTML_RULE = "border-bottom:1px solid"
_LATEX_PROSE = r">{\raggedright\arraybackslash}p{0.72\linewidth}"

Rows = Sequence[Sequence[str]]


class Table(SimpleTable):
    """Cells of text or :class:`~lpformula.results.text.Numeral`.

    With a ``header``, the first ``stubs`` columns are set left and the others right, and equal
    neighbours in the upper header rows are joined. Without one, the rows are (name, prose) pairs.
    """

    align = "right"
    least_width = WIDTH

    def __init__(
        self, rows: Rows, header: Rows = (), title: str = "", footer: str = "", stubs: int = 0
    ) -> None:
        super().__init__([list(row) for row in (*header, *rows)], title=title)
        self.body, self.header, self.footer, self.n_stubs = rows, header, footer, stubs
        self.n_columns = len(rows[0])

    def _header_spans(self) -> list[list[tuple[str, int]]]:
        """Each header row as (text, columns covered)."""
        columns = list(zip(*self.header, strict=True))
        upper = [
            [(key[-1], len(list(run))) for key, run in groupby(c[:depth] for c in columns)]
            for depth in range(1, len(self.header))
        ]
        return [*upper, [(name, 1) for name in self.header[-1]]] if self.header else []

    def _alignment(self, column: int) -> str:
        return "left" if not self.header or column < self.n_stubs else self.align

    def _widths(self) -> list[int]:
        widths = [max(map(len, column)) for column in zip(*self.body, strict=True)]
        for spans in [*reversed(self._header_spans()), [(" " * self.least_width, self.n_columns)]]:
            for text, start, stop in _placed(spans):
                spare = len(text) - _joint_width(widths[start:stop])
                for step in range(max(spare, 0)):
                    widths[stop - 1 - step % (stop - start)] += 1
        return widths

    def _text_grid(self) -> list[str]:
        widths, gap = self._widths(), " " * _GAP
        upper = [
            gap.join(_spanning(text, widths[start:stop]) for text, start, stop in _placed(spans))
            for spans in self._header_spans()[:-1]
        ]
        names, *body = (
            gap.join(_PAD[self._alignment(i)](cell, widths[i]) for i, cell in enumerate(row))
            for row in (self.header[-1], *self.body)
        )
        return [*upper, names, "-" * len(names), *body]

    def _text_prose(self) -> list[str]:
        indent = max(len(name) for name, _ in self.body) + _GAP
        return [line for name, text in self.body for line in wrap(text, name.ljust(indent))]

    def as_text(self) -> str:
        lines = self._text_grid() if self.header else self._text_prose()
        rule = "=" * (max(map(len, lines)) if self.header else WIDTH)
        lines = [*wrap(self.title), rule, *lines, rule, *wrap(self.footer)]
        return "\n".join(line.rstrip() for line in lines)

    def _html_cell(self, tag: str, text: str, start: int, stop: int, ruled: bool) -> str:
        align = "center" if stop - start > 1 else self._alignment(start)
        style = f"text-align:{align};vertical-align:top;padding:0.15em 0.7em"
        style += f";{_HTML_RULE}" if ruled else ""
        span = f' colspan="{stop - start}"' if stop - start > 1 else ""
        return f'<{tag}{span} style="{style}">{html_text(text)}</{tag}>'

    def as_html(self) -> str:
        head = [
            "".join(
                self._html_cell("th", *cell, ruled=bool(cell[0]) or depth == len(self.header))
                for cell in _placed(spans)
            )
            for depth, spans in enumerate(self._header_spans(), 1)
        ]
        body = [
            "".join(
                self._html_cell("td" if i or self.header else "th", cell, i, i + 1, ruled=False)
                for i, cell in enumerate(row)
            )
            for row in self.body
        ]
        style = "border-collapse:collapse;border-top:2px solid;border-bottom:2px solid"
        lines = [f'<table class="simpletable" style="{style};margin:1em 0 0.3em;max-width:52em">']
        if self.title:
            style = "caption-side:top;text-align:left;font-weight:bold"
            lines.append(f'<caption style="{style}">{html_text(self.title)}</caption>')
        for part, rows in (("thead", head), ("tbody", body)):
            if rows:
                lines += [f"<{part}>", *(f"<tr>{row}</tr>" for row in rows), f"</{part}>"]
        lines.append("</table>")
        return "\n".join([*lines, f"<p>{html_text(self.footer)}</p>"] if self.footer else lines)

    def _latex_header(self) -> list[str]:
        lines = []
        for spans in self._header_spans()[:-1]:
            cells = (rf"\multicolumn{{{count}}}{{c}}{{{latex_text(t)}}}" for t, count in spans)
            rules = (rf"\cmidrule(lr){{{a + 1}-{b}}}" for text, a, b in _placed(spans) if text)
            lines.append(" & ".join(cells) + r" \\ " + "".join(rules))
        return [*lines, _latex_row(self.header[-1]), r"\midrule"] if self.header else []

    def as_latex_tabular(self, center: bool = True) -> str:
        columns = "".join(self._alignment(i)[0] for i in range(self.n_columns))
        lines = [
            rf"\begin{{tabular}}{{{columns if self.header else 'l' + _LATEX_PROSE}}}",
            r"\toprule",
            *self._latex_header(),
            *map(_latex_row, self.body),
            r"\bottomrule",
            r"\end{tabular}",
        ]
        if self.title:
            lines.insert(0, rf"\textbf{{{latex_text(self.title)}}}\par\nopagebreak\smallskip")
        if self.footer:
            lines.append(rf"\par\nopagebreak\smallskip{{\small {latex_text(self.footer)}\par}}")
        return "\n".join([r"\begin{center}", *lines, r"\end{center}"] if center else lines)

    def as_csv(self) -> str:
        title, footer = ([[text]] if text else [] for text in (self.title, self.footer))
        return _csv([*title, *self.header, *self.body, *footer])

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()

    def _repr_latex_(self) -> str:
        return self.as_latex_tabular()


class ComparisonTable(Table):
    """Centred columns, as journals set them. CSV has its own ``records``, one number a cell."""

    align = "center"
    least_width = 0

    def __init__(self, rows: Rows, header: Rows, title: str, footer: str, records: Rows) -> None:
        super().__init__(rows, header, title, footer, stubs=1)
        self.records = records

    def as_latex(self) -> str:
        return self.as_latex_tabular()

    def as_csv(self) -> str:
        return _csv(self.records)


class Report(Summary):
    """Tables, then numbered notes. ``add_extra_txt`` adds paragraphs of plain text."""

    def __init__(self, tables: Sequence[Table], notes: Sequence[str] = ()) -> None:
        super().__init__()
        self.tables, self.notes = list(tables), tuple(notes)
        numbered = [f"[{number}] {note}" for number, note in enumerate(notes, 1)]
        self.extra_txt: str | None = "\n".join(["Notes", *numbered]) if notes else None

    def __repr__(self) -> str:
        return self.as_text()

    def add_extra_txt(self, etext: Iterable[str]) -> None:
        lines = options.items(etext)
        if not all(isinstance(line, str) for line in lines):
            raise LPError(f"add_extra_txt() takes a list of strings, not {etext!r}.")
        self.extra_txt = "\n".join([*self._paragraphs(), *lines])

    def _paragraphs(self) -> list[str]:
        return self.extra_txt.splitlines() if self.extra_txt else []

    def as_text(self) -> str:
        lines = []
        for text in self._paragraphs():
            marker = text[: text.find("] ") + 2] if text.startswith("[") and "] " in text else ""
            lines += wrap(text.removeprefix(marker), marker)
        parts = [*(table.as_text() for table in self.tables), "\n".join(lines)]
        return "\n\n".join(filter(None, parts))

    def as_html(self) -> str:
        notes = (f'<p style="max-width:52em">{html_text(text)}</p>' for text in self._paragraphs())
        parts = [*(table.as_html() for table in self.tables), *notes]
        return "\n".join(['<div class="tex2jax_ignore mathjax_ignore">', *parts, "</div>"])

    def as_latex(self) -> str:
        """Needs the packages ``array`` and ``booktabs``."""
        notes = (rf"\noindent {latex_text(text)}" for text in self._paragraphs())
        return "\n\n".join([*(table.as_latex_tabular() for table in self.tables), *notes])

    def as_csv(self) -> str:
        notes = _csv([[text] for text in self._paragraphs()])
        return "\n".join(filter(None, [*(table.as_csv() for table in self.tables), notes]))


def wrap(text: str, marker: str = "") -> list[str]:
    """Lines of the summary's width, hanging under ``marker``."""
    return textwrap.wrap(
        text,
        WIDTH,
        initial_indent=marker,
        subsequent_indent=" " * len(marker),
        break_long_words=False,
        break_on_hyphens=False,
    )


def _placed(spans: Sequence[tuple[str, int]]) -> list[tuple[str, int, int]]:
    """(text, first column, column after the last)."""
    edges = [sum(count for _, count in spans[:i]) for i in range(len(spans) + 1)]
    return [(text, *ends) for (text, _), ends in zip(spans, pairwise(edges), strict=True)]


def _spanning(text: str, widths: Sequence[int]) -> str:
    room = _joint_width(widths)
    is_ruled = bool(text) and len(widths) > 1 and len(text) + 2 <= room
    return f" {text} ".center(room, "-") if is_ruled else text.center(room)


def _joint_width(widths: Sequence[int]) -> int:
    return sum(widths) + _GAP * (len(widths) - 1)


def _latex_row(cells: Sequence[str]) -> str:
    return " & ".join(map(latex_text, cells)) + r" \\"


def _csv(rows: Rows) -> str:
    buffer = io.StringIO()
    writer = csv.writer(buffer, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerows(map(csv_cell, row) for row in rows)
    return buffer.getvalue()
