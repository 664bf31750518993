"""Figures of the scorecard."""

import textwrap
from collections.abc import Sequence

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from finalphase.benchmark.experiments.tracks import YARDSTICK
from finalphase.benchmark.reporting.card_data import CardData
from finalphase.benchmark.reporting.card_words import beaten_text, question_of, seeds_text
from finalphase.benchmark.reporting.dial_figure import draw_dials
from finalphase.benchmark.reporting.drawing import (
    AgentRuns,
    Style,
    draw_curves,
    draw_gap_rows,
    draw_regrets,
    legend_above,
    panels,
    percent_axis,
    percents,
    styles_for,
    with_coverage,
)

_SIDE_LETTERS = 46


def card_figure(card: CardData) -> Figure:
    """Each learner's gap on each task, and against the setting of each dial, beside the yardstick."""
    styles = _styles(card)
    tasks = [line.task for line in card.lines if line.setting is None]
    heights = [max(0.5, 0.075 * len(styles)) * len(tasks)] if tasks else []
    if card.dials:
        heights.append(3.3 + 0.18 * len(styles))
    legend_inches = 0.3 * (len(styles) // 2 + 1)
    figure = Figure(figsize=(9.5, 0.8 + legend_inches + sum(heights)), layout="constrained")
    grid = figure.add_gridspec(len(heights) or 1, height_ratios=heights or None)

    budget = "" if card.budget is None else f" after {card.budget:,} steps"
    problems = " on the practice problems" if card.practice else ""
    gap_words = f"gap to the optimal cost{budget}{problems}: median, its interval and every seed"
    if tasks:
        axes = figure.add_subplot(grid[0])
        _draw_tasks(axes, card, tasks)
        axes.set_xlabel(gap_words)
    if card.dials:
        plots = draw_dials(figure, grid[-1], card, styles)
        plots[0].set_ylabel(textwrap.fill(gap_words, _SIDE_LETTERS), fontsize=9)

    entries: dict[str, Artist] = {}
    for learner, style in styles.items():
        words = f"{card.label(learner)}: beats {beaten_text(card, learner)} yardsticks, {seeds_text(card, learner)}"
        entries[with_coverage(words, card.cells_of(learner))] = style.mark()
    rule_mark = Line2D([], [], color="black", linestyle="", marker="|" if tasks else "_", mew=2, ms=10)
    entries["yardstick: the best simple rule"] = rule_mark
    legend = legend_above(figure, entries, most_columns=2)
    for text, style in zip(legend.get_texts(), styles.values(), strict=False):
        text.set_fontweight("bold" if style.stands_out else "normal")
    return figure


def curves_figure(card: CardData) -> Figure:
    """Each task's learning curves."""
    across = "million steps (line: the median over seeds; band: its interval)"
    figure, grid = panels(card.tasks, across, "gap to the optimal cost")
    for axes, task in zip(grid, card.tasks, strict=True):
        _draw_task_curves(axes, card, task)
    _name_curves(figure, card, card.tasks)
    return figure


def task_figure(card: CardData, task: str) -> Figure:
    """The learning curves, where the regret arises, and the regret that was paid during learning."""
    scored = _scored(card, task)
    # Fixed places, as (left, bottom, width, height): an automatic layout would double the time of the whole report.
    plot_inches = max(2.3, 0.35 * len(scored))
    inches = 0.65 + plot_inches + 0.55 + 0.3 * (len(scored) // 3)
    bottom, height = 0.65 / inches, plot_inches / inches
    figure = Figure(figsize=(11, inches))
    curves = figure.add_axes((0.06, bottom, 0.31, height))
    kinds = figure.add_axes((0.5, bottom, 0.25, height))
    paid = figure.add_axes((0.78, bottom, 0.2, height))

    _draw_task_curves(curves, card, task)
    curves.set(title="gap during learning: median and its interval", xlabel="million steps")
    _name_curves(figure, card, [task])

    entries = draw_regrets(kinds, scored)
    kinds.set_title("regret by kind, mean over seeds")
    if entries:
        kinds.legend(
            entries.values(),
            entries,
            loc="upper center",
            bbox_to_anchor=(0.5, -0.1),
            ncols=2,
            borderpad=0,
            frameon=False,
            fontsize=8,
        )

    _draw_learning_regret(paid, scored, _styles(card))
    for axes in (curves, kinds, paid):
        axes.title.set_fontsize(10)
        axes.tick_params(which="both", labelsize=8)
    return figure


def _styles(card: CardData) -> dict[str, Style]:
    return styles_for(card.learners, prominent=list(filter(card.stands_out, card.learners)))


def _scored(card: CardData, task: str) -> AgentRuns:
    cells = {learner: card.cell(task, learner) for learner in card.learners}
    return {learner: cell.scored for learner, cell in cells.items() if cell.scored}


def _draw_tasks(axes: Axes, card: CardData, tasks: Sequence[str]) -> None:
    rows = {}
    for row, task in enumerate(tasks):
        title = f"{task}\n({question_of(task)})" if question_of(task) else task
        rows[title] = {learner: card.cell(task, learner).runs for learner in card.learners}
        rule = card.cell(task, YARDSTICK).summary
        if rule is not None:
            axes.plot(percents([rule.value, rule.value]), [row - 0.45, row + 0.45], color="black", linewidth=2)
    draw_gap_rows(axes, rows, _styles(card))


def _draw_task_curves(axes: Axes, card: CardData, task: str) -> None:
    rule = card.cell(task, YARDSTICK).summary
    if rule is not None:
        axes.axhline(float(percents(rule.value)), color="black", linestyle="--", linewidth=1)
    draw_curves(axes, _scored(card, task), _styles(card))


def _name_curves(figure: Figure, card: CardData, tasks: Sequence[str]) -> None:
    entries: dict[str, Artist] = {}
    for learner, style in _styles(card).items():
        cells = [card.cell(task, learner) for task in tasks]
        if any(cell.scored or cell.failed for cell in cells):
            entries[with_coverage(card.label(learner), cells)] = style.mark()
    entries[YARDSTICK] = Line2D([], [], color="black", linestyle="--", linewidth=1)
    legend_above(figure, entries)


def _draw_learning_regret(axes: Axes, learners: AgentRuns, styles: dict[str, Style]) -> None:
    for row, (learner, runs) in enumerate(learners.items()):
        gaps = [run["learning_regret"]["gap"] for run in runs if run.get("learning_regret")]
        if gaps:
            axes.add_line(styles[learner].mark(percents(gaps), [row] * len(gaps)))
        else:
            axes.text(0.03, row, "not recorded", transform=axes.get_yaxis_transform(), size=8, va="center")
    axes.set(title="regret paid during learning", xlabel="mean gap of training episodes")
    if axes.lines:
        axes.autoscale(axis="x")
        percent_axis(axes, "x")
    else:
        axes.set_xticks([])
    axes.set(yticks=[], ylim=(len(learners) - 0.5, -0.5))  # the rows are those of the plot beside it
