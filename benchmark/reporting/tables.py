"""A table, and its renderers for the terminal and for LaTeX; rows as CSV. In each, users' text stays text.

The page's renderer is the macro ``table`` in report.jinja.
"""

import csv
import io
import re
import shutil
import sys
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from finalphase.support.files import never_a_formula, to_json

if TYPE_CHECKING:
    from jinja2 import Template

# In letters.
_PIPE_WIDTH = 1_000  # off a terminal, so that no table is split
_WIDEST_TITLE = 24  # a longer one takes several lines
_COLUMN_GAP = 2

# What LaTeX's own fonts hold: most Latin and Greek letters, dashes and a few signs.
_NOT_IN_LATEX = re.compile("[^ -~À-žΑ-ω–—‘’“”±≤≥≈∞→]|[ÐÞðþĄąĐđĘęĮįŉŊŋŲų]")


class Entry(NamedTuple):
    """What stands in one place of a table."""

    text: str = ""
    interval: str = ""
    beating: str = ""  # the seeds that beat the yardstick, as in "3/4"
    strong: bool = False
    alarm: str = ""
    hint: str = ""  # which only the page has room for

    def lines(self) -> list[str]:
        """What the terminal shows of it."""
        count = f"{'*' if self.strong else ''} {self.beating}" if self.beating else ""
        alarm = f"({self.alarm})" if self.alarm and self.text else self.alarm
        return [line for line in (self.text + count, self.interval, alarm) if line]


Row = Sequence[Entry | str]


class Table:
    """A header, rows, and totals below them. The first column names the rows. A total with no entry is left out."""

    def __init__(self, header: Row, body: Iterable[Row], totals: Iterable[Row] = ()) -> None:
        self.header = _entries(header)
        self.body = [_entries(row) for row in body]
        self.totals = [row for row in map(_entries, totals) if any(entry != Entry() for entry in row[1:])]

    def transposed(self, corner: str, totals: Iterable[Row] = ()) -> "Table":
        """The table with a row for each column, this title for the first column, and new totals."""
        header, *body = zip(self.header, *self.body, *self.totals, strict=True)
        return Table([corner, *header[1:]], body, totals)

    def text(self, width: int | None = None, naming: int = 1) -> str:
        """Aligned columns within ``width`` letters, or else the terminal's.

        Those that do not fit follow in a block below, which repeats the first ``naming`` columns.
        """
        width = width or (shutil.get_terminal_size().columns if sys.stdout.isatty() else _PIPE_WIDTH)
        rows = [["\n".join(entry.lines()) for entry in row] for row in (self.header, *self.body, *self.totals)]
        widths = [_column_width(*column, may_wrap=width < _PIPE_WIDTH) for column in zip(*rows, strict=True)]
        for column in range(naming):  # a row's name may take several lines
            widths[column] = min(widths[column], max(width // 3, _WIDEST_TITLE))

        blocks = [list(range(naming + 1))]
        for column in range(naming + 1, len(widths)):
            if sum(widths[taken] + _COLUMN_GAP for taken in blocks[-1]) + widths[column] > width:
                blocks.append(list(range(naming)))
            blocks[-1].append(column)
        return "\n\n".join(_text_block(rows, {column: widths[column] for column in block}) for block in blocks)

    def latex(self, notes: Iterable[str]) -> str:
        """A ``tabular`` as wide as the text, or several, and a paragraph of notes. It needs no package."""
        return template("table.tex.jinja").render(table=self, notes=" ".join(notes))


def _entries(row: Row) -> list[Entry]:
    return [Entry(entry) if isinstance(entry, str) else entry for entry in row]


def _column_width(title: str, *texts: str, may_wrap: bool) -> int:
    """Wide enough that no number is split. On a terminal, a title may break between its words."""
    title_parts = [word[:_WIDEST_TITLE] for word in title.split()] if may_wrap else [title]
    lines = [line for text in texts for line in text.split("\n")]
    return max([1, *map(cell_len, title_parts + lines)])


def _text_block(rows: Sequence[Sequence[str]], widths: Mapping[int, int]) -> str:
    """Some columns of a header and its rows, with these widths."""
    table = RichTable(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 0, 0, 1), pad_edge=False)
    for column, width in widths.items():
        table.add_column(Text(rows[0][column]), width=width, justify="right" if column else "left", overflow="fold")
    for row in rows[1:]:
        table.add_row(*(Text(row[column]) for column in widths))
    text = io.StringIO()
    room = sum(widths.values()) + _COLUMN_GAP * len(widths)
    Console(file=text, width=room, color_system=None, force_jupyter=False).print(table)
    # Plain hyphens, since a log or a pipe may have any encoding.
    return "\n".join(line.rstrip() for line in text.getvalue().replace("─", "-").splitlines())


@cache
def template(name: str) -> "Template":
    """One of this folder's templates. Every value in it is escaped, for LaTeX or else for HTML."""
    import jinja2  # slow to import, and printing needs none

    is_latex = ".tex" in name
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, ""),
        autoescape=not is_latex,
        finalize=_latex_text if is_latex else None,
        variable_start_string="<<" if is_latex else "{{",
        variable_end_string=">>" if is_latex else "}}",
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    return environment.get_template(name)


def _latex_text(value: object) -> str:
    """Text that LaTeX prints as it is. A character that its fonts lack is given by its number, as in U+5B66."""
    from pylatexenc.latexencode import unicode_to_latex

    text = _NOT_IN_LATEX.sub(lambda found: f"U+{ord(found[0]):04X}", " ".join(str(value).split()))
    latex: str = unicode_to_latex(text, unknown_char_policy="unihex", unknown_char_warning=False)
    # A long name such as my_learner:learn may break after its punctuation.
    return re.sub(r"(?<=[_:=])(?=\S)", r"\\allowbreak{}", latex).replace("|", r"\textbar{}")


def as_csv(rows: Sequence[Mapping[str, object]], last: Sequence[str] = ()) -> str:
    """Dicts as CSV, with a column for each key that any of them has. Titles that begin with one of ``last`` end it."""
    titles = list(dict.fromkeys(title for row in rows for title in row))
    titles.sort(key=lambda title: title.startswith(tuple(last)))
    text = io.StringIO()
    if rows:
        writer = csv.DictWriter(text, titles)
        writer.writeheader()
        writer.writerows({title: _csv_value(value) for title, value in row.items()} for row in rows)
    return text.getvalue()


def _csv_value(value: object) -> object:
    return to_json(value) if isinstance(value, list | dict) else never_a_formula(value)
