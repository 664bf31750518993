"""The card as plain text and as LaTeX. A table that is too wide goes on in further blocks below."""

import math
import re
import shutil
import sys
import textwrap
from collections.abc import Sequence
from itertools import zip_longest
from typing import TYPE_CHECKING, NamedTuple

from finalphase.benchmark.experiments.tracks import YARDSTICK
from finalphase.benchmark.reporting.latex_text import escaped, width_in_points
from finalphase.benchmark.reporting.summary import CANNOT, excess_text, median_excess

if TYPE_CHECKING:
    from finalphase.benchmark.reporting.card import Card

# In letters.
_NOTES_WIDTH = 100
_TEXT_GAP = 2
_TEXT_FIRST_COLUMN = 22
_TEXT_COLUMN = 14
_LATEX_FIRST_COLUMN = 17
_LATEX_COLUMN = 11
_LONGEST_WORD = 24
# In points.
_LATEX_WIDTH = 345  # the text of a plain article
_LATEX_PADDING = 3  # on each side of a column

# After a space, a colon, an underscore or an equals sign, or a hyphen that is not part of a number.
_PLACE_TO_BREAK = re.compile(r"(?<=[ :_=])|(?<=-)(?=[a-z])")


class _LatexCell(NamedTuple):
    lines: list[str]
    bold: bool = False


def text_rows(card: "Card") -> list[list[str]]:
    """The table as text, with its header. A star marks a gap below the yardstick."""
    rows = [["task", YARDSTICK, *map(card.label, card.learners)]]
    for task in card.tasks:
        row = [task, card.cell(task, YARDSTICK).text]
        for learner in card.learners:
            star = "*" if card.beats_yardstick(task, learner) else ""
            row.append(card.cell(task, learner).text + star)
        rows.append(row)
    return rows + _footer(card, "yardsticks beaten (*)")


def text_table(card: "Card", width: float | None = None) -> str:
    """The table in aligned columns, within ``width`` letters or else the terminal's. No number is ever split."""
    if width is None:
        width = shutil.get_terminal_size().columns if sys.stdout.isatty() else math.inf
    unwrapped = text_rows(card)
    rows = [[[text] for text in row] for row in unwrapped]
    if sum(_letters_in_columns(rows)) > width:
        rows = [
            [_wrapped(title, _TEXT_FIRST_COLUMN), *(_wrapped(text, _TEXT_COLUMN) for text in texts)]
            for title, *texts in unwrapped
        ]
    blocks = []
    for columns in _blocks(_letters_in_columns(rows), width):
        blocks.append(_text_block([[row[column] for column in columns] for row in rows]))
    return "\n\n".join(blocks)


def as_text(card: "Card") -> str:
    """The table and its notes."""
    notes = [" ".join(card.notes()), *(f"Warning: {warning}." for warning in card.warnings)]
    return "\n".join([text_table(card), "", *(textwrap.fill(note, _NOTES_WIDTH) for note in notes)])


def as_latex(card: "Card") -> str:
    """A ``tabular`` for each block and a paragraph of notes, to put within a ``table``."""
    agents = [YARDSTICK, *card.learners]
    header = [_latex_row(["task", *map(card.label, agents)])]
    body = [[_LatexCell([task]), *(_latex_cell(card, task, agent) for agent in agents)] for task in card.tasks]
    footer = [_latex_row(row) for row in _footer(card, "yardsticks beaten")]
    widths = [
        max(width_in_points(line) for cell in column for line in cell.lines) + 2 * _LATEX_PADDING
        for column in zip(*header, *body, *footer, strict=True)
    ]

    lines = [rf"\begingroup\scriptsize\setlength{{\tabcolsep}}{{{_LATEX_PADDING}pt}}"]
    lines.append(r"\renewcommand{\arraystretch}{1.15}")
    for columns in _blocks(widths, _LATEX_WIDTH):
        lines.append(r"\noindent\makebox[\linewidth]{%")  # in a narrower text, it juts out evenly on both sides
        lines.append(rf"\begin{{tabular}}{{l{'r' * (len(columns) - 1)}}}")
        for part in (header, body, footer):
            lines.append(r"\hline")
            lines += _latex_lines([[row[column] for column in columns] for row in part])
        lines += [r"\hline", r"\end{tabular}}", "", r"\medskip"]
    lines += [r"\noindent " + escaped(" ".join(_latex_notes(card))), r"\par\endgroup"]
    return "\n".join(lines) + "\n"


def _footer(card: "Card", beaten_title: str) -> list[list[str]]:
    rows = []
    for tasks in card.task_sets():
        means = [card.geometric_mean(agent, tasks) for agent in (YARDSTICK, *card.learners)]
        texts = ["" if mean is None else excess_text(mean.mean) for mean in means]
        rows.append([f"geometric mean, {card.tasks_text(tasks)}", *texts])
    rows.append(["seeds", "", *(card.seeds_text(learner).rpartition(" ")[0] for learner in card.learners)])
    rows.append([beaten_title, "", *map(card.beaten_text, card.learners)])
    return rows


def _blocks(widths: Sequence[float], room: float) -> list[list[int]]:
    """The columns of each block, as many as fit. Each block begins with column 0, which names the rows."""
    blocks = [[0, 1]]
    for column in range(2, len(widths)):
        if sum(widths[taken] for taken in blocks[-1]) + widths[column] > room:
            blocks.append([0])
        blocks[-1].append(column)
    return blocks


def _wrapped(text: str, letters: int) -> list[str]:
    """Lines of about so many letters."""
    lines = [""]
    for word in _PLACE_TO_BREAK.split(text):
        for start in range(0, len(word), _LONGEST_WORD):
            piece = word[start : start + _LONGEST_WORD]
            if lines[-1] and len(lines[-1] + piece.rstrip()) > letters:
                lines.append("")
            lines[-1] += piece
    return [line.strip() for line in lines]


def _letters_in_columns(rows: list[list[list[str]]]) -> list[int]:
    return [max(len(line) for cell in column for line in cell) + _TEXT_GAP for column in zip(*rows, strict=True)]


def _text_block(rows: list[list[list[str]]]) -> str:
    """Each cell is a list of lines. A row with no entry in this block is left out."""
    header, *others = [row for row in rows if any(cell != [""] for cell in row[1:])]
    widths = _letters_in_columns([header, *others])
    widths[0] -= _TEXT_GAP
    lines = [*_text_lines(header, widths), "-" * sum(widths)]
    for row in others:
        lines += _text_lines(row, widths)
    return "\n".join(lines)


def _text_lines(row: list[list[str]], widths: list[int]) -> list[str]:
    lines = []
    for title, *texts in zip_longest(*row, fillvalue=""):
        cells = [text.rjust(width) for text, width in zip(texts, widths[1:], strict=True)]
        lines.append((title.ljust(widths[0]) + "".join(cells)).rstrip())
    return lines


def _latex_row(texts: list[str]) -> list[_LatexCell]:
    title, *others = texts
    cells = [_LatexCell(_wrapped(text, _LATEX_COLUMN)) for text in others]
    return [_LatexCell(_wrapped(title, _LATEX_FIRST_COLUMN)), *cells]


def _latex_cell(card: "Card", task: str, agent: str) -> _LatexCell:
    cell = card.cell(task, agent)
    if cell.failed:
        median = [median_excess(cell.scored)] if cell.scored else []
        return _LatexCell([*median, cell.failure_text])
    if not cell.scored:
        return _LatexCell(["n/a" if cell.runs else "--"])
    return _LatexCell([cell.text], bold=card.beats_yardstick(task, agent))


def _latex_lines(rows: list[list[_LatexCell]]) -> list[str]:
    """A row with no entry in this block is left out."""
    lines = []
    for title, *cells in rows:
        if any(cell.lines != [""] for cell in cells):
            lines.append(" & ".join([_typeset(title, "l"), *(_typeset(cell, "r") for cell in cells)]) + r" \\")
    return lines


def _typeset(cell: _LatexCell, align: str) -> str:
    if len(cell.lines) == 1:
        text = escaped(cell.lines[0])
        return rf"\textbf{{{text}}}" if cell.bold else text
    # The braces keep a line that begins with [ or * from being read as an option.
    stack = r"\\".join(f"{{{escaped(line)}}}" for line in cell.lines)
    return rf"\begin{{tabular}}[t]{{@{{}}{align}@{{}}}}{stack}\end{{tabular}}"


def _latex_notes(card: "Card") -> list[str]:
    notes = ["Median gap to the optimal cost over seeds. A bold gap beats the yardstick, the best simple rule."]
    texts = {card.cell(task, learner).text for task in card.tasks for learner in card.learners}
    if CANNOT in texts:
        notes.append("n/a: the learner cannot take the task's spaces.")
    if "not run" in texts:
        notes.append("A dash: not run.")
    return notes + card.notes()
