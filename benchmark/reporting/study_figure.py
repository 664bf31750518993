"""The figure of a study of robustness."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from finalphase.benchmark.reporting.drawing import Style, legend_above, panels, styles_for
from finalphase.benchmark.reporting.study import StudyRow, value_text
from finalphase.envs.models import SingleProblem

AgentRows = Mapping[str, Sequence[StudyRow]]

_LINEAR_UP_TO = 1  # per cent. A gap may be 0 or a little below, which a logarithmic axis cannot show
_TICKS = (-10, -3, -1, 0, 1, 3, 10, 30, 100, 300, 1_000, 10_000, 100_000)
_MOST_LABELLED_VALUES = 10
_ASSUMED: dict[str, Any] = {"color": "0.5", "linestyle": ":", "linewidth": 1}


def study_figure(assumed: SingleProblem, by_field: Mapping[str, AgentRows]) -> Figure:
    """A plot for each field, with a line for each agent and a bar for each interval."""
    figure, grid = panels(by_field, "", f"gap (logarithmic above {_LINEAR_UP_TO}%)", inches=2.9)
    styles = styles_for(next(iter(by_field.values())))
    for axes, (field, agents) in zip(grid, by_field.items(), strict=True):
        _draw_field(axes, agents, getattr(assumed, field), styles)
        axes.set(title="", xlabel=f"true {field}")
    entries: dict[str, Artist] = {agent: style.mark(hollow=True) for agent, style in styles.items()}
    legend_above(figure, {**entries, "the assumed value": Line2D([], [], **_ASSUMED)})
    return figure


def _draw_field(axes: Axes, agents: AgentRows, assumed: object, styles: Mapping[str, Style]) -> None:
    values = [row.value for row in next(iter(agents.values()))]
    are_numbers = all(isinstance(value, float) for value in values)
    places = np.array(values if are_numbers else range(len(values)))
    in_order = np.argsort(places)
    for agent, rows in agents.items():
        percents = 100 * np.array([[row.score.gap, *(row.score.gap_interval or (None, None))] for row in rows], float)
        gaps, lows, highs = percents[in_order].T
        style = styles[agent]
        line = "-" if are_numbers else ""
        axes.plot(places[in_order], gaps, line + style.marker, color=style.colour, linewidth=1.2, fillstyle="none")
        axes.vlines(places[in_order], lows, highs, color=style.colour)

    if are_numbers and isinstance(assumed, float):
        axes.axvline(assumed, **_ASSUMED)
    elif assumed in values:
        axes.axvline(values.index(assumed), **_ASSUMED)
    if are_numbers and 0 < 10 * places.min() <= places.max():
        axes.set_xscale("log")
    if len(values) <= _MOST_LABELLED_VALUES or not are_numbers:
        axes.set_xticks(places, list(map(value_text, values)))

    axes.set_yscale("symlog", linthresh=_LINEAR_UP_TO, linscale=0.5)
    axes.autoscale_view()
    low, high = axes.get_ylim()
    axes.set_yticks(_TICKS, [f"{tick:,}%" for tick in _TICKS])
    axes.set_ylim(min(low, -0.1), max(high, _LINEAR_UP_TO))
    axes.minorticks_off()
    axes.grid(axis="y", color="0.88")
    axes.spines[["top", "right"]].set_visible(False)
