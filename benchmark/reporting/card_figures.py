"""Figures of the scorecard."""

from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from finalphase.benchmark.experiments.scorecard import TASKS
from finalphase.benchmark.experiments.tracks import YARDSTICK
from finalphase.benchmark.reporting.card import Card
from finalphase.benchmark.reporting.figures import PALETTE, REGRET_PARTS, SMALLEST_GAP, percent_axis
from finalphase.benchmark.reporting.summary import excess_text

_PART_COLOURS = ("#252525", "#737373", "#bdbdbd", "#9e9ac8")


def _styles(card: Card) -> dict[str, tuple[str, str]]:
    return {name: (colour, marker) for name, colour, marker in zip(card.learners, cycle(PALETTE), cycle("osD^vP*"))}


def _percents(gaps: object) -> np.ndarray:
    return np.asarray(np.maximum(100 * np.asarray(gaps, np.float64), SMALLEST_GAP))


def card_figure(card: Card) -> Figure:
    """Each learner's gap on each task, with its interval, beside the yardstick."""
    figure = Figure(figsize=(9.5, 1.6 + 0.5 * len(card.tasks)), layout="constrained")
    axes = figure.add_subplot()
    rules = [(row, rule.mean) for row, task in enumerate(card.tasks) if (rule := card.cell(task, YARDSTICK).summary)]
    for row, gap in rules:
        mark = None if row != rules[0][0] else "yardstick: the best simple rule"
        axes.plot([100 * gap] * 2, [row - 0.45, row + 0.45], color="black", linewidth=2, label=mark)
    for place, (name, (colour, marker)) in enumerate(_styles(card).items()):
        shift, mean = 0.76 * (place + 0.5) / len(card.learners) - 0.38, card.geometric_mean(name)
        title = f"{name} ({card.seeds_text(name)})"
        label = f"{title}: {excess_text(mean.mean)}, beats {card.beaten_text(name)}" if mean else None
        for row, task in enumerate(card.tasks):
            if summary := card.cell(task, name).summary:
                axes.plot(_percents([summary.low, summary.high]), [row + shift] * 2, color=colour, linewidth=1.2)
                axes.plot(_percents(summary.mean), row + shift, marker, color=colour, markersize=5.5, label=label)
                label = None
    for row in range(0, len(card.tasks), 2):
        axes.axhspan(row - 0.5, row + 0.5, color="0.96", zorder=0)
    axes.set_yticks(range(len(card.tasks)), [f"{task}\n({TASKS[task].question})" for task in card.tasks], fontsize=9)
    axes.set(ylim=(len(card.tasks) - 0.5, -0.5), xlabel="gap to the optimal cost: median over seeds (lower is better)")
    percent_axis(axes, "x")
    legend = figure.legend(loc="outside upper center", ncols=2, frameon=False, fontsize=9, title_fontsize=9)
    legend.set_title("learner: geometric mean of its gaps, and the yardsticks that it beats")
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure


def task_figure(card: Card, task: str) -> Figure:
    """The learning curves, where the regret arises, and the regret that was paid during learning."""
    styles = {name: style for name, style in _styles(card).items() if card.cell(task, name).gaps}
    figure = Figure(figsize=(11, 2.9), layout="constrained")
    curves, kinds, paid = figure.subplots(1, 3, width_ratios=[4, 3, 3])
    _draw_curves(curves, card, task, styles)
    _draw_kinds(kinds, card, task, list(styles))
    for row, (name, (colour, marker)) in enumerate(styles.items()):
        gaps = [run["learning_regret"]["gap"] for run in card.cell(task, name).runs if run.get("learning_regret")]
        paid.plot(_percents(gaps), [row] * len(gaps), marker, color=colour, alpha=0.7)
    paid.set(title="regret paid during learning", xlabel="mean gap of training episodes")
    if any(len(line.get_xydata()) for line in paid.lines):
        percent_axis(paid, "x")
    for axes in (kinds, paid):
        axes.set_yticks(range(len(styles)), [name[:20] for name in styles], parse_math=False)
        axes.set_ylim(max(len(styles), 1) - 0.5, -0.5)
    for axes in (curves, kinds, paid):
        axes.title.set_size(10)
        axes.tick_params(which="both", labelsize=8)
    return figure


def _draw_curves(axes: Axes, card: Card, task: str, styles: dict[str, tuple[str, str]]) -> None:
    for name, (colour, marker) in styles.items():
        for run in card.cell(task, name).runs:
            steps, gaps = np.array(run["curve"] or [[run["steps"], run["score"]["gap"]]], np.float64).T
            axes.plot(
                steps / 1e6,
                _percents(gaps),
                color=colour,
                alpha=0.75,
                linewidth=1,
                marker=marker,
                markevery=[-1],
                markersize=4,
            )
    if rule := card.cell(task, YARDSTICK).summary:
        axes.axhline(100 * rule.mean, color="black", linestyle="--", linewidth=1)
    axes.set(title="gap during learning, every seed; dashed: the yardstick", xlabel="million steps", xlim=(0, None))
    percent_axis(axes, "y")


def _draw_kinds(axes: Axes, card: Card, task: str, learners: list[str]) -> None:
    amounts = np.zeros((len(learners), len(REGRET_PARTS)))
    for row, name in enumerate(learners):
        for run in card.cell(task, name).runs:
            regret = run.get("regret_shares") or run["score"]["regret"] or {}
            amounts[row] += [regret.get(part, 0.0) for part in REGRET_PARTS]
    shares = amounts / np.maximum(amounts.sum(axis=1, keepdims=True), 1e-300)
    for column, (part, colour) in enumerate(zip(REGRET_PARTS, _PART_COLOURS, strict=True)):
        if shares[:, column].any():
            left = shares[:, :column].sum(axis=1)
            axes.barh(range(len(learners)), shares[:, column], 0.7, left, color=colour, label=part.replace("_", " "))
    axes.set(title="where the regret arises", xlim=(0, 1))
    axes.xaxis.set_major_formatter("{x:.0%}")
    if shares.any():
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=2, frameon=False, fontsize=8)
