"""The curves of a card's dials: the gap against the setting."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from finalphase.benchmark.experiments.dials import CLEAN, DIALS, settings_of
from finalphase.benchmark.experiments.tracks import YARDSTICK
from finalphase.benchmark.reporting.card_data import CardData
from finalphase.benchmark.reporting.card_words import hardest_text
from finalphase.benchmark.reporting.drawing import Style, percent_axis, percents
from finalphase.benchmark.reporting.summary import Cell

_LANES_WIDTH = 0.3  # the share of the distance between two settings that the learners' marks are spread over


def draw_dials(figure: Figure, place: SubplotSpec, card: CardData, styles: Mapping[str, Style]) -> list[Axes]:
    """A plot for each dial, side by side on one scale. Below each stands how far the learners beat the yardstick."""
    grid = place.subgridspec(1, len(card.dials))
    plots = [figure.add_subplot(grid[0])]
    plots += [figure.add_subplot(grid[column], sharey=plots[0]) for column in range(1, len(card.dials))]
    for axes, dial in zip(plots, card.dials, strict=True):
        _draw_dial(axes, card, dial, {name: style for name, style in styles.items() if card.took_dial(dial, name)})
    for axes in plots:
        percent_axis(axes, "y")
        axes.tick_params(labelsize=8, labelleft=axes is plots[0])
    return plots


def _draw_dial(axes: Axes, card: CardData, dial: str, styles: Mapping[str, Style]) -> None:
    settings = settings_of([dial])
    rule = card.cell(CLEAN, YARDSTICK).summary
    if rule is not None:
        axes.axhline(float(percents(rule.value)), color="black", linewidth=1.5)
    for lane, (learner, style) in enumerate(styles.items()):
        shift = _LANES_WIDTH * ((lane + 0.5) / len(styles) - 0.5)
        _draw_curve(axes, [card.cell(setting.task, learner) for setting in settings], shift, style)
    axes.set_xticks(range(len(settings)), [f"{setting.value:g}" for setting in settings])
    axes.set_xlim(-0.4, len(settings) - 0.6)
    axes.set_title(dial, fontsize=10)
    axes.set_xlabel(DIALS[dial].meaning, fontsize=8)
    axes.legend(
        [style.mark() for style in styles.values()],
        [hardest_text(card, dial, learner) for learner in styles],
        title="beats the yardstick",
        loc="upper center",
        bbox_to_anchor=(0.5, -0.17),
        frameon=False,
        fontsize=8,
        title_fontsize=8,
    )


def _draw_curve(axes: Axes, cells: list[Cell], shift: float, style: Style) -> None:
    """The line has a break where a setting has no gap."""
    places = np.arange(len(cells)) + shift
    medians = percents([cell.summary.value if cell.summary else np.nan for cell in cells])
    axes.plot(places, medians, color=style.colour, linewidth=2 if style.stands_out else 1.2)
    for place, median, cell in zip(places, medians, cells, strict=True):
        if cell.failed:
            along_the_top = axes.get_xaxis_transform()
            words = {"color": style.colour, "size": 7, "rotation": 90, "ha": "right", "va": "top"}
            axes.text(place, 0.99, cell.failure_text, words, transform=along_the_top)
        if cell.summary is None:
            continue
        axes.plot(np.full(len(cell.gaps), place), percents(cell.gaps), "_", color=style.colour, markersize=4)
        if cell.summary.coverage:
            axes.plot([place, place], percents([cell.summary.low, cell.summary.high]), color=style.colour, linewidth=1)
        axes.add_line(style.mark(place, median, hollow=bool(cell.failed)))
