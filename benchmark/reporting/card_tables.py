"""The card as plain text and as LaTeX."""

import textwrap
from typing import TYPE_CHECKING

from finalphase.benchmark.experiments.tracks import YARDSTICK
from finalphase.benchmark.reporting.summary import CANNOT, excess_text, median_excess

if TYPE_CHECKING:
    from finalphase.benchmark.reporting.card import Card

_TEXT_WIDTH = 100
_LATEX_HEADER_WIDTH = 11  # letters in a line of a column's title
_LATEX_ESCAPES = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': "''",
}


def text_rows(card: "Card") -> list[list[str]]:
    """The table as text, with its header. A star marks a gap below the yardstick."""
    rows = [["task", YARDSTICK, *map(card.label, card.learners)]]
    for task in card.tasks:
        row = [task, card.cell(task, YARDSTICK).text]
        for learner in card.learners:
            star = "*" if card.beats_yardstick(task, learner) else ""
            row.append(card.cell(task, learner).text + star)
        rows.append(row)
    for tasks in card.task_sets():
        rows.append([f"geometric mean, {card.tasks_text(tasks)}", *_mean_texts(card, tasks)])
    rows.append(["seeds", "", *(card.seeds_text(learner).rpartition(" ")[0] for learner in card.learners)])
    rows.append(["yardsticks beaten (*)", "", *map(card.beaten_text, card.learners)])
    return rows


def as_text(card: "Card") -> str:
    """The table in aligned columns, and its notes."""
    rows = text_rows(card)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for first, *others in rows:
        cells = [cell.rjust(width) for cell, width in zip(others, widths[1:], strict=True)]
        lines.append("  ".join([first.ljust(widths[0]), *cells]).rstrip())
    notes = [" ".join(card.notes()), *(f"Warning: {warning}." for warning in card.warnings)]
    return "\n".join([*lines, "", *(textwrap.fill(note, _TEXT_WIDTH) for note in notes)])


def as_latex(card: "Card") -> str:
    """A ``tabular`` and a paragraph of notes, to put within a ``table``."""
    agents = [YARDSTICK, *card.learners]
    header = ["task", *(_stacked(_title_lines(card.label(agent))) for agent in agents)]
    body = [[escaped(task), *(_latex_cell(card, task, agent) for agent in agents)] for task in card.tasks]
    footer = []
    for tasks in card.task_sets():
        title = _stacked(["geometric mean,", *textwrap.wrap(card.tasks_text(tasks), 20)], align="l")
        footer.append([title, *map(escaped, _mean_texts(card, tasks))])
    footer.append(["seeds", "", *(card.seeds_text(learner).rpartition(" ")[0] for learner in card.learners)])
    footer.append(["yardsticks beaten", "", *map(card.beaten_text, card.learners)])

    lines = [
        r"\begingroup\scriptsize\setlength{\tabcolsep}{3pt}\renewcommand{\arraystretch}{1.15}",
        r"\noindent\makebox[\linewidth]{%",  # a table that is wider than the text then juts out evenly on both sides
        rf"\begin{{tabular}}{{l{'r' * len(agents)}}}",
    ]
    for part in ([header], body, footer):
        lines.append(r"\hline")
        lines += [" & ".join(row) + r" \\" for row in part]
    lines += [r"\hline", r"\end{tabular}}", ""]
    lines += [r"\smallskip", escaped(" ".join(_latex_notes(card))), r"\par\endgroup"]
    return "\n".join(lines) + "\n"


def escaped(text: str) -> str:
    """Text that LaTeX prints as it is."""
    return "".join(_LATEX_ESCAPES.get(character, character) for character in " ".join(text.split()))


def _mean_texts(card: "Card", tasks: list[str]) -> list[str]:
    means = [card.geometric_mean(agent, tasks) for agent in (YARDSTICK, *card.learners)]
    return ["" if mean is None else excess_text(mean.mean) for mean in means]


def _latex_cell(card: "Card", task: str, agent: str) -> str:
    cell = card.cell(task, agent)
    if cell.failed:
        median = [median_excess(cell.scored)] if cell.scored else []
        return _stacked([*median, cell.failure_text])
    if not cell.scored:
        return "n/a" if cell.runs else "--"
    return rf"\textbf{{{escaped(cell.text)}}}" if card.beats_yardstick(task, agent) else escaped(cell.text)


def _latex_notes(card: "Card") -> list[str]:
    notes = ["Median gap to the optimal cost over seeds. A bold gap beats the yardstick, the best simple rule."]
    texts = {card.cell(task, learner).text for task in card.tasks for learner in card.learners}
    if CANNOT in texts:
        notes.append("n/a: the learner cannot take the task's spaces.")
    if "not run" in texts:
        notes.append("A dash: not run.")
    return notes + card.notes()


def _title_lines(label: str) -> list[str]:
    return textwrap.wrap(label, _LATEX_HEADER_WIDTH, break_long_words=False)


def _stacked(lines: list[str], align: str = "r") -> str:
    """Several lines in one cell. The braces keep a line that begins with [ or * from being read as an option."""
    if len(lines) == 1:
        return escaped(lines[0])
    stack = r"\\".join(f"{{{escaped(line)}}}" for line in lines)
    return rf"\begin{{tabular}}[c]{{@{{}}{align}@{{}}}}{stack}\end{{tabular}}"
