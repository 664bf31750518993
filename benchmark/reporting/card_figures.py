"""Figures of the scorecard."""

import textwrap

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from finalphase.benchmark.experiments.scorecard import TASKS
from finalphase.benchmark.experiments.tracks import YARDSTICK
from finalphase.benchmark.reporting.card import Card
from finalphase.benchmark.reporting.drawing import (
    AgentRuns,
    Style,
    draw_curves,
    draw_gap_rows,
    draw_regret_shares,
    legend_above,
    percent_axis,
    percents,
    styles_for,
)

_LEGEND_LETTERS = 60


def card_figure(card: Card) -> Figure:
    """Each learner's gap on each task, beside the yardstick."""
    styles = _styles(card)
    row_inches = max(0.5, 0.075 * len(styles))
    legend_inches = 0.2 * (len(styles) // 2 + 1)
    figure = Figure(figsize=(9.5, 0.8 + legend_inches + row_inches * len(card.tasks)), layout="constrained")
    axes = figure.add_subplot()

    rows = {}
    for row, task in enumerate(card.tasks):
        rows[f"{task}\n({TASKS[task].question})"] = {learner: card.cell(task, learner).runs for learner in styles}
        rule = card.cell(task, YARDSTICK).summary
        if rule is not None:
            axes.plot(percents([rule.mean, rule.mean]), [row - 0.45, row + 0.45], color="black", linewidth=2)
    draw_gap_rows(axes, rows, styles)
    budget = "" if card.budget is None else f" after {card.budget:,} steps"
    problems = " on the practice problems" if card.practice else ""
    axes.set_xlabel(f"gap to the optimal cost{budget}{problems}: median and every seed (lower is better)")

    entries: dict[str, Artist] = {}
    for learner, style in styles.items():
        words = f"{card.label(learner)}: {card.seeds_text(learner)}, beats {card.beaten_text(learner)} yardsticks"
        entries[textwrap.fill(words, _LEGEND_LETTERS)] = style.mark()
    entries["yardstick: the best simple rule"] = Line2D([], [], color="black", linestyle="", marker="|", mew=2, ms=10)
    legend = legend_above(figure, entries, most_columns=2)
    for text, style in zip(legend.get_texts(), styles.values(), strict=False):
        text.set_fontweight("bold" if style.stands_out else "normal")
    return figure


def task_figure(card: Card, task: str) -> Figure:
    """The learning curves, where the regret arises, and the regret that was paid during learning."""
    styles = _styles(card)
    scored = {learner: card.cell(task, learner).scored for learner in styles if card.cell(task, learner).scored}
    # Fixed places, as (left, bottom, width, height): an automatic layout would double the time of the whole report.
    figure = Figure(figsize=(11, 3.2))
    curves = figure.add_axes((0.06, 0.2, 0.33, 0.71))
    kinds = figure.add_axes((0.53, 0.2, 0.21, 0.71))
    paid = figure.add_axes((0.77, 0.2, 0.21, 0.71))

    rule = card.cell(task, YARDSTICK).summary
    if rule is not None:
        curves.axhline(float(percents(rule.mean)), color="black", linestyle="--", linewidth=1)
    draw_curves(curves, scored, styles)
    curves.set(title="gap during learning, every seed; dashed: the yardstick", xlabel="million steps")

    entries = draw_regret_shares(kinds, scored)
    kinds.set_title("where the regret arises")
    if entries:
        kinds.legend(
            entries.values(),
            entries,
            loc="upper center",
            bbox_to_anchor=(0.5, -0.1),
            ncols=2,
            frameon=False,
            fontsize=8,
        )

    _draw_learning_regret(paid, scored, styles)
    for axes in (curves, kinds, paid):
        axes.title.set_fontsize(10)
        axes.tick_params(which="both", labelsize=8)
    return figure


def _styles(card: Card) -> dict[str, Style]:
    return styles_for(card.learners, prominent=list(filter(card.stands_out, card.learners)))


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
