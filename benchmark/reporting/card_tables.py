"""The card as plain text and as LaTeX."""

import statistics

from finalphase.benchmark.experiments.tracks import YARDSTICK
from finalphase.benchmark.reporting.card_data import CardData
from finalphase.benchmark.reporting.card_words import beaten_text, hardest_text, notes, seeds_text, tasks_text
from finalphase.benchmark.reporting.summary import (
    CANNOT,
    coverage_text,
    coverages_text,
    excess_text,
    interval_text,
    median_excess,
)
from finalphase.benchmark.reporting.tables import LatexCell, aligned, latex_row, latex_table, with_notes

_INTERVALS = "Below it is an interval in per cent, which holds the true median with the chance under coverage."
TEXT_KEY = (
    "A cell has the median gap over seeds, and how many seeds beat the yardstick; a star marks a majority. "
    f"{_INTERVALS}"
)
_LATEX_KEY = (
    f"Median gap to the optimal cost over seeds. {_INTERVALS} A superscript counts the seeds that beat the yardstick, "
    "the best simple rule, and a gap is bold if most do."
)
_LATEX_INTERVAL = "{}–{}"


def text_rows(card: CardData) -> list[list[str]]:
    """The table as text, with its header. A cell may have several lines."""
    agents = [YARDSTICK, *card.learners]
    rows = [["task", *map(card.label, agents)]]
    rows += [[line.title, *(_text_cell(card, line.task, agent) for agent in agents)] for line in card.lines]
    rows += _totals(card, "yardsticks beaten (*)")
    for tasks in card.task_sets():
        means = [card.geometric_mean(agent, tasks) for agent in agents]
        rows.append([_mean_title(card, tasks), *(excess_text(mean.value) if mean else "" for mean in means)])
        rows.append(["  its interval", *map(interval_text, means)])
        rows.append(["  coverage, at least", *(coverages_text([mean]) for mean in means)])
    return rows


def text_table(card: CardData, width: float | None = None) -> str:
    """The table in aligned columns, within ``width`` letters or else the terminal's."""
    return aligned(text_rows(card), width)


def as_text(card: CardData) -> str:
    """The table and its notes."""
    warnings = [f"Warning: {warning}." for warning in card.warnings]
    return with_notes(text_table(card), [" ".join([TEXT_KEY, *notes(card)]), *warnings])


def as_latex(card: CardData) -> str:
    """The table and a paragraph of notes, to put within a ``table``."""
    agents = [YARDSTICK, *card.learners]
    header = [latex_row(["task", *map(card.label, agents)])]
    body = [
        [LatexCell([line.title]), *(_latex_cell(card, line.task, agent) for agent in agents)] for line in card.lines
    ]
    totals = [latex_row(row) for row in _totals(card, "yardsticks beaten")]
    for tasks in card.task_sets():
        totals.append([*latex_row([_mean_title(card, tasks)]), *(_latex_mean(card, agent, tasks) for agent in agents)])
    return latex_table([header, body, totals], _latex_notes(card))


def _text_cell(card: CardData, task: str, agent: str) -> str:
    cell = card.cell(task, agent)
    text = cell.text
    if card.beats_yardstick(task, agent):
        text += "*"
    beating = card.seeds_beating_yardstick(task, agent)
    if beating is not None:
        text += f" {beating}/{len(cell.runs)}"
    return "\n".join([text, *_interval_lines(card, task, agent, "[{}, {}]")])


def _latex_cell(card: CardData, task: str, agent: str) -> LatexCell:
    cell = card.cell(task, agent)
    failures = [cell.failure_text] if cell.failed else []
    if not cell.scored:
        return LatexCell(["n/a" if cell.runs and not failures else "--"], small_print=failures)
    beating = card.seeds_beating_yardstick(task, agent)
    return LatexCell(
        [median_excess(cell.scored)],
        bold=card.beats_yardstick(task, agent),
        superscript="" if beating is None else str(beating),
        small_print=_interval_lines(card, task, agent, _LATEX_INTERVAL) + failures,
    )


def _interval_lines(card: CardData, task: str, agent: str, form: str) -> list[str]:
    """A cell's interval, and its coverage too if that is not the usual one of its column."""
    median = card.cell(task, agent).summary
    if median is None or not median.coverage:
        return []
    lines = [interval_text(median, form)]
    if median.coverage != _usual_coverage(card, agent):
        lines.append(f"covers {coverage_text(median.coverage)}")
    return lines


def _latex_mean(card: CardData, agent: str, tasks: list[str]) -> LatexCell:
    mean = card.geometric_mean(agent, tasks)
    if mean is None:
        return LatexCell([""])
    interval = [interval_text(mean, _LATEX_INTERVAL), f"≥ {coverage_text(mean.coverage)}"] if mean.coverage else []
    return LatexCell([excess_text(mean.value)], small_print=interval)


def _totals(card: CardData, beaten_title: str) -> list[list[str]]:
    rows = [
        ["seeds", "", *(seeds_text(card, learner).rpartition(" ")[0] for learner in card.learners)],
        ["coverage", "", *(coverage_text(_usual_coverage(card, learner)) for learner in card.learners)],
        [beaten_title, "", *(beaten_text(card, learner) for learner in card.learners)],
    ]
    for dial in card.dials:
        rows.append([f"{dial}: beats it", "", *(hardest_text(card, dial, learner) for learner in card.learners)])
    return rows


def _usual_coverage(card: CardData, learner: str) -> float:
    return statistics.mode([cell.summary.coverage for cell in card.cells_of(learner) if cell.summary] or [0.0])


def _mean_title(card: CardData, tasks: list[str]) -> str:
    return f"geometric mean, {tasks_text(card, tasks)}"


def _latex_notes(card: CardData) -> list[str]:
    key = [_LATEX_KEY]
    if card.task_sets():
        key.append("A mean has an interval where the seeds guarantee some coverage, which is then below it.")
    texts = {cell.text for learner in card.learners for cell in card.cells_of(learner)}
    if CANNOT in texts:
        key.append("n/a: the learner cannot take the task's spaces.")
    if "not run" in texts:
        key.append("A dash alone: not run.")
    return key + notes(card)
