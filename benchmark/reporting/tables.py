"""Laying out a table as plain text or as LaTeX. One that is too wide goes on in further blocks below."""

import math
import re
import shutil
import sys
import textwrap
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import NamedTuple

from finalphase.benchmark.reporting.latex_text import escaped, width_in_points

# In letters.
_NOTES_WIDTH = 100
_TEXT_GAP = 2
_TEXT_FIRST_COLUMN = 22
_TEXT_COLUMN = 14
_LATEX_FIRST_COLUMN = 15
_LATEX_COLUMN = 10
_LONGEST_WORD = 24
# In points.
_LATEX_WIDTH = 345  # the text of a plain article
_LATEX_PADDING = 1.5  # at the least, on each side of a column
# The widths of other letters, over those of the usual ones.
_SMALL_PRINT = 0.86
_BOLD = 1.14

# After a space, a colon, an underscore or an equals sign, or a hyphen that is not part of a number.
_PLACE_TO_BREAK = re.compile(r"(?<=[ :_=])|(?<=-)(?=[a-z])")


class LatexCell(NamedTuple):
    """Lines of plain text. The last may have a superscript, and further lines in small print may follow."""

    lines: Sequence[str]
    bold: bool = False
    superscript: str = ""
    small_print: Sequence[str] = ()


def aligned(texts: Sequence[Sequence[str]], width: float | None = None) -> str:
    """A header and rows in aligned columns, within ``width`` letters or else the terminal's. No number is split."""
    if width is None:
        width = shutil.get_terminal_size().columns if sys.stdout.isatty() else math.inf
    rows = [[text.split("\n") for text in row] for row in texts]
    if sum(_letters_in_columns(rows)) > width:
        rows = [
            [_wrapped(title, _TEXT_FIRST_COLUMN), *(_wrapped(text, _TEXT_COLUMN) for text in others)]
            for title, *others in texts
        ]
    blocks = []
    for columns in _blocks(_letters_in_columns(rows), width):
        blocks.append(_text_block([[row[column] for column in columns] for row in rows]))
    return "\n\n".join(blocks)


def with_notes(table: str, paragraphs: Iterable[str]) -> str:
    """A text table with paragraphs below it."""
    return "\n".join([table, "", *(textwrap.fill(paragraph, _NOTES_WIDTH) for paragraph in paragraphs)])


def latex_row(texts: Sequence[str]) -> list[LatexCell]:
    """A row of words, which are broken into short lines."""
    title, *others = texts
    cells = [LatexCell(_wrapped(text, _LATEX_COLUMN)) for text in others]
    return [LatexCell(_wrapped(title, _LATEX_FIRST_COLUMN)), *cells]


def latex_table(parts: Sequence[list[list[LatexCell]]], notes: Iterable[str]) -> str:
    """A ``tabular`` for each block, with a rule between the parts, and a paragraph of notes. It needs no package."""
    rows = [row for part in parts for row in part]
    widths = [max(map(_points_of, column)) + 2 * _LATEX_PADDING for column in zip(*rows, strict=True)]

    lines = [r"\begingroup\scriptsize", r"\renewcommand{\arraystretch}{1.15}"]
    for columns in _blocks(widths, _LATEX_WIDTH + 2 * _LATEX_PADDING):
        spare = _LATEX_WIDTH - sum(widths[column] for column in columns)
        padding = _LATEX_PADDING + min(max(spare // (2 * len(columns)), 0), 3)
        lines.append(rf"\setlength{{\tabcolsep}}{{{padding:g}pt}}")
        lines.append(r"\noindent\makebox[\linewidth]{%")  # in a narrower text, it juts out evenly on both sides
        lines.append(rf"\begin{{tabular}}{{@{{}}l{'r' * (len(columns) - 1)}@{{}}}}")
        for part in parts:
            lines.append(r"\hline")
            lines += _latex_lines([[row[column] for column in columns] for row in part])
        lines += [r"\hline", r"\end{tabular}}", "", r"\medskip"]
    # Within a centred table, the notes are still set as a plain paragraph.
    lines += [r"\noindent\parbox{\linewidth}{" + escaped(" ".join(notes)) + "}", r"\par\endgroup"]
    return "\n".join(lines) + "\n"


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
    lines = []
    for paragraph in text.split("\n"):
        lines.append("")
        for word in _PLACE_TO_BREAK.split(paragraph):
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


def _points_of(cell: LatexCell) -> float:
    widths = [width_in_points(line) * (_BOLD if cell.bold else 1) for line in cell.lines]
    widths[-1] += _SMALL_PRINT * width_in_points(cell.superscript)
    return max(widths + [_SMALL_PRINT * width_in_points(line) for line in cell.small_print])


def _latex_lines(rows: list[list[LatexCell]]) -> list[str]:
    """A row with no entry in this block is left out."""
    lines = []
    for title, *cells in rows:
        if any(any(cell.lines) for cell in cells):
            lines.append(" & ".join([_typeset(title, "l"), *(_typeset(cell, "r") for cell in cells)]) + r" \\")
    return lines


def _typeset(cell: LatexCell, align: str) -> str:
    lines = [escaped(line) for line in cell.lines]
    if cell.bold:
        lines = [rf"\textbf{{{line}}}" for line in lines]
    if cell.superscript:
        lines[-1] += rf"\textsuperscript{{{escaped(cell.superscript)}}}"
    if len(lines) == 1 and not cell.small_print:
        return lines[0]
    # The braces keep a line that begins with [ or * from being read as an option.
    stack = r"\\".join(f"{{{line}}}" for line in lines)
    stack += "".join(rf"\\[-2.5pt]{{\tiny {escaped(line)}}}" for line in cell.small_print)
    return rf"\begin{{tabular}}[t]{{@{{}}{align}@{{}}}}{stack}\end{{tabular}}"
