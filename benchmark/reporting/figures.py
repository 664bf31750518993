"""Figures of gaps: by problem, against a dial or an option, during learning, and as ratios."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.lines import Line2D

from finalphase.benchmark.experiments.tracks import YARDSTICK
from finalphase.benchmark.reporting.drawing import (
    AGENT_COLOUR,
    REFERENCE_COLOUR,
    Style,
    legend_above,
    log_axis,
    panels,
    percents,
    styles_for,
)
from finalphase.benchmark.reporting.grid import Grid, Panel
from finalphase.benchmark.reporting.rank_tests import UNDECIDED
from finalphase.benchmark.reporting.summary import Cell, coverage_text, coverages_text, median_curve
from finalphase.benchmark.running.store import Result

_MARKS = "median, its interval and every seed"
_YARDSTICK_LINE: dict[str, Any] = {"color": "black", "linewidth": 1.5}
_VERDICT_COLOURS = {"better": REFERENCE_COLOUR, "worse": AGENT_COLOUR, UNDECIDED: "#666666"}
# The shares of a row, and of the distance between two settings, that the agents' marks are spread over.
_LANES_HEIGHT = 0.76
_LANES_WIDTH = 0.3
_MOST_PLOTS_ACROSS = 4
_MOST_LEVEL_TEXTS = 5  # more categories are written upright
_CLOSEST_LABELS = 0.06  # as a share of the axis
_OPEN_END = 1.3  # the factor by which an interval with no end is drawn past the last seed
_RATIO_MARGIN = 1.5  # the factor by which the axis reaches past the data


def gaps_figure(grid: Grid, titles: Mapping[str, str], dials: Sequence[Panel], gap: str) -> Figure:
    """Each agent's gap in a row for each problem that has a title, and below those in a plot for each dial."""
    styles = _styles(grid)
    row_inches = max(0.5 if len(titles) <= 12 else 0.25, 0.075 * min(len(styles), 8))
    heights = [max(row_inches * len(titles), 1) + 0.3] if titles else []
    if dials:
        heights.append(3 + 0.18 * len(styles))
    figure = Figure(figsize=(9.5, 0.5 + sum(heights)), layout="constrained")
    places = figure.add_gridspec(len(heights) or 1, height_ratios=heights or None)
    if titles:
        axes = figure.add_subplot(places[0])
        _draw_rows(axes, grid, titles, styles)
        axes.set_xlabel(f"{gap}: {_MARKS}")
    if dials:
        _draw_panels(figure, places[-1], dials, styles, f"{gap}: {_MARKS}")
    yardstick = Line2D([], [], color="black", linestyle="", marker="|" if titles else "_", mew=2, ms=10)
    _name_agents(figure, grid, styles, yardstick)
    return figure


def sweep_figure(options: Sequence[Panel], gap: str) -> Figure:
    """A plot for each option, with a curve for each learner."""
    styles = styles_for(dict.fromkeys(learner for panel in options for learner in panel.curves))
    across = min(len(options), _MOST_PLOTS_ACROSS)
    inches = (3.2 + 0.18 * len(styles)) * math.ceil(len(options) / across)
    figure = Figure(figsize=(min(3.6 * across + 2.4, 11), 0.4 + inches), layout="constrained")
    _draw_panels(figure, figure.add_gridspec()[0], options, styles, gap)
    entries: dict[str, Artist] = {}
    for learner, style in styles.items():
        cells = [cell for panel in options for cell in panel.curves.get(learner, ())]
        entries[_with_coverage(learner, cells)] = style.mark()
    if options[0].yardstick.summary:
        entries[YARDSTICK] = Line2D([], [], **_YARDSTICK_LINE)
    legend_above(figure, entries)
    return figure


def curves_figure(grid: Grid, problems: Sequence[str]) -> Figure:
    """For each problem, each agent's median gap during learning, within its interval."""
    figure, plots = panels(problems, "million steps (line: the median over seeds; band: its interval)", "gap")
    styles = _styles(grid)
    for axes, problem in zip(plots, problems, strict=True):
        _draw_yardstick(axes, grid.cell(problem, YARDSTICK))
        for agent, style in styles.items():
            runs = grid.cell(problem, agent).scored
            if runs and all(map(_has_learned, runs)):
                _draw_learning_curve(axes, runs, style)
        axes.set_xlim(0, 1.05 * axes.dataLim.x1 if axes.dataLim.x1 > 0 else 1)
        axes.locator_params(axis="x", nbins=4)
        log_axis(axes, "y", "%")
    learned = {agent for (_, agent), cell in grid.cells().items() if any(map(_has_learned, cell.runs))}
    learners = {agent: style for agent, style in styles.items() if agent in learned}
    _name_agents(figure, grid, learners, Line2D([], [], **_YARDSTICK_LINE))
    return figure


def ratios_figure(rows: Sequence[Mapping[str, Any]], title: str) -> Figure:
    """A line for each row of a comparison: its ratio, its interval and its verdict."""
    figure = Figure(figsize=(7.5, 1.5 + 0.3 * len(rows)), layout="constrained")
    axes = figure.add_subplot()
    finite = [row[key] for row in rows for key in ("ratio", "low", "high") if row[key] and row[key] < math.inf]
    edges = (min([0.5, *finite]) / _RATIO_MARGIN, max([2, *finite]) * _RATIO_MARGIN)
    for height, row in enumerate(rows):
        _draw_ratio(axes, row, height, edges)
    axes.axvline(1, color="black", linewidth=1)
    if rows[-1]["title"] == "all":
        axes.axhspan(len(rows) - 1.5, len(rows) - 0.5, color="0.94", zorder=0)
    axes.set_yticks(range(len(rows)), [row["title"] for row in rows], parse_math=False)
    axes.set(xlim=edges, ylim=(len(rows) - 0.5, -0.5))
    log_axis(axes, "x")
    axes.set_title(textwrap.fill(title, 70), size=11, parse_math=False)
    axes.set_xlabel("ratio and its interval (below 1, the first is ahead; an arrow marks no bound)", size=9)
    return figure


def _styles(grid: Grid) -> dict[str, Style]:
    return styles_for(grid.agents, prominent=list(filter(grid.stands_out, grid.agents)))


def _has_learned(run: Result) -> bool:
    """An agent with no seed learns nothing, and a stored one may not say for how long it did."""
    return run["seed"] is not None and bool(run["curve"] or "steps" in run)


def _name_agents(figure: Figure, grid: Grid, styles: Mapping[str, Style], yardstick: Artist) -> None:
    entries: dict[str, Artist] = {
        _with_coverage(grid.label(agent), grid.cells_of(agent)): style.mark() for agent, style in styles.items()
    }
    if any(cell.summary for cell in grid.cells_of(YARDSTICK)):
        entries["yardstick: the best simple rule"] = yardstick
    legend_above(figure, entries)


def _with_coverage(label: str, cells: Sequence[Cell]) -> str:
    """An agent's entry in a legend, with the coverage of its intervals and its failed runs."""
    coverage = coverages_text(cell.summary for cell in cells)
    failed = sum(cell.failed for cell in cells)
    remarks = [label, f"coverage {coverage}" if coverage else "", f"{failed} failed" if failed else ""]
    return textwrap.fill(", ".join(filter(None, remarks)), 60)


def _lane(number: int, count: int) -> float:
    """The middle of one of so many equal parts of the stretch from -0.5 to 0.5."""
    return (number + 0.5) / count - 0.5


def _draw_rows(axes: Axes, grid: Grid, titles: Mapping[str, str], styles: Mapping[str, Style]) -> None:
    for row, problem in enumerate(titles):
        if row % 2 == 0:
            axes.axhspan(row - 0.5, row + 0.5, color="0.96", zorder=0)
        rule = grid.cell(problem, YARDSTICK).summary
        if rule is not None:
            axes.plot(percents([rule.value, rule.value]), [row - 0.45, row + 0.45], color="black", linewidth=2)
        for number, (agent, style) in enumerate(styles.items()):
            cell = grid.cell(problem, agent)
            height = row + _LANES_HEIGHT * _lane(number, len(styles))
            _draw_cell(axes, cell, height, style, upright=False)
            if cell.failed:
                words = {"color": style.colour, "size": 7, "va": "center"}
                axes.text(1.005, height, cell.failure_text, words, transform=axes.get_yaxis_transform())
    axes.set_yticks(range(len(titles)), titles.values(), parse_math=False, fontsize=9)
    axes.set_ylim(len(titles) - 0.5, -0.5)
    log_axis(axes, "x", "%")


def _draw_cell(axes: Axes, cell: Cell, place: float, style: Style, upright: bool) -> None:
    """A tick for each seed, a line for the interval, and a mark for the median. It is hollow if a run failed."""

    def points(gaps: Sequence[float]) -> tuple[Any, Any]:
        places = np.full(len(gaps), place)
        return (places, percents(gaps)) if upright else (percents(gaps), places)

    median = cell.summary
    if median is None:
        return
    axes.plot(*points(cell.gaps), "_" if upright else "|", color=style.colour, markersize=4)
    if median.coverage:
        # Failed seeds leave a mean's interval open at the top, which an arrowhead shows.
        high, head = (median.high, "") if median.high < math.inf else (_OPEN_END * max(cell.gaps), "^")
        axes.plot(*points([median.low, high]), color=style.colour, linewidth=1, marker=head, markevery=[1])
    axes.add_line(style.mark(*points([median.value]), hollow=bool(cell.failed)))


def _draw_panels(
    figure: Figure, place: SubplotSpec, shown: Sequence[Panel], styles: Mapping[str, Style], gap: str
) -> None:
    """A plot for each panel, all on one scale of gaps."""
    across = min(len(shown), _MOST_PLOTS_ACROSS)
    places = place.subgridspec(math.ceil(len(shown) / across), across)
    plots: list[Axes] = []
    for number, panel in enumerate(shown):
        plots.append(figure.add_subplot(places[number], sharey=plots[0] if plots else None))
        _draw_panel(plots[-1], panel, {agent: styles[agent] for agent in panel.curves})
    for number, axes in enumerate(plots):
        log_axis(axes, "y", "%")
        axes.tick_params(labelsize=8, labelleft=number % across == 0)
    plots[0].set_ylabel(textwrap.fill(gap, 44), fontsize=9, parse_math=False)


def _draw_panel(axes: Axes, panel: Panel, styles: Mapping[str, Style]) -> None:
    _draw_yardstick(axes, panel.yardstick)
    are_texts = isinstance(panel.values[0], str)
    places = np.arange(len(panel.values)) if are_texts else np.array(panel.values, np.float64)
    for number, (agent, style) in enumerate(styles.items()):
        shift = _LANES_WIDTH * _lane(number, len(styles)) if are_texts else 0
        # The line passes over a value that was not run, and has a break where a value has no gap.
        run = [(place + shift, cell) for place, cell in zip(places, panel.curves[agent], strict=True) if cell.runs]
        medians = percents([cell.summary.value if cell.summary else np.nan for _, cell in run])
        axes.plot([place for place, _ in run], medians, color=style.colour, linewidth=2 if style.stands_out else 1.2)
        for place, cell in run:
            _draw_cell(axes, cell, place, style, upright=True)
            if cell.failed:
                words = {"color": style.colour, "size": 7, "rotation": 90, "ha": "right", "va": "top"}
                axes.text(place, 0.99, cell.failure_text, words, transform=axes.get_xaxis_transform())

    if are_texts:
        labels = [textwrap.fill(str(text), 14, max_lines=3) for text in panel.values]
        axes.set_xticks(places, labels, parse_math=False, rotation=90 if len(places) > _MOST_LEVEL_TEXTS else 0)
        axes.set_xlim(-0.4, len(places) - 0.6)
    else:
        _scale_to_numbers(axes, places.tolist())
    axes.set_title(panel.title, fontsize=10)
    axes.set_xlabel(textwrap.fill(panel.meaning, 34), fontsize=8 if panel.title else 10)
    if panel.remarks:
        marks = [styles[agent].mark() for agent in panel.remarks]
        remarks = [textwrap.fill(remark, 40, max_lines=3) for remark in panel.remarks.values()]
        legend = axes.legend(marks, remarks, loc="upper center", bbox_to_anchor=(0.5, -0.24), frameon=False, fontsize=8)
        for text in legend.get_texts():
            text.set_parse_math(False)


def _scale_to_numbers(axes: Axes, values: Sequence[float]) -> None:
    """Fit the horizontal axis to these rising values. It is logarithmic if they span a decade, apart from any 0."""
    axes.update_datalim([(values[0], 1), (values[-1], 1)], updatey=False)  # a value may have no gap to draw
    positive = [value for value in values if value > 0]
    if values[0] >= 0 and positive and positive[-1] / positive[0] > 9.99:
        if values[0] > 0:
            axes.set_xscale("log")
        else:
            axes.set_xscale("symlog", linthresh=positive[0], linscale=0.5)
    axes.autoscale(axis="x")
    # Each value gets a label, unless it would touch the one before. Close ones are slanted.
    places = axes.xaxis.get_transform().transform(np.array(values))
    shares = (places - places[0]) / (places[-1] - places[0] or 1)
    labelled = [0]
    for number, share in enumerate(shares):
        if share - shares[labelled[-1]] >= _CLOSEST_LABELS:
            labelled.append(number)
    labels = [f"{value:g}" if number in labelled else "" for number, value in enumerate(values)]
    axes.set_xticks(values, labels, rotation=60 if np.diff(shares).min() < 2 * _CLOSEST_LABELS else 0)
    axes.xaxis.minorticks_off()


def _draw_yardstick(axes: Axes, cell: Cell) -> None:
    if cell.summary is not None:
        axes.axhline(float(percents(cell.summary.value)), **_YARDSTICK_LINE)


def _draw_learning_curve(axes: Axes, runs: Sequence[Result], style: Style) -> None:
    """With no checkpoints, it is one point."""
    curve = median_curve(runs)
    millions = np.array(list(curve)) / 1e6
    medians, lows, highs = percents([(median.value, median.low, median.high) for median in curve.values()]).T
    axes.plot(millions, medians, color=style.colour, linewidth=2 if style.stands_out else 1.2)
    if len(curve) > 1:
        axes.fill_between(millions, lows, highs, color=style.colour, alpha=0.18, linewidth=0)
    else:
        axes.vlines(millions, lows, highs, color=style.colour, alpha=0.3, linewidth=4)
    axes.add_line(style.mark(millions[-1], medians[-1]))


def _draw_ratio(axes: Axes, row: Mapping[str, Any], height: int, edges: tuple[float, float]) -> None:
    colour = _VERDICT_COLOURS[row["verdict"]]
    is_bounded = [row["low"] > 0, row["high"] < math.inf]
    ends = np.clip([row["low"], row["high"]], *edges)
    axes.plot(ends, [height, height], color=colour, linestyle="-" if all(is_bounded) else ":")
    for has_end, edge, arrow in zip(is_bounded, edges, "<>", strict=True):
        if not has_end:
            axes.plot(edge, height, arrow, color=colour, clip_on=False)
    if row["ratio"] and row["ratio"] < math.inf:
        face = "white" if row["verdict"] == UNDECIDED else colour
        axes.plot(row["ratio"], height, "o", color=colour, markerfacecolor=face)

    failed = row["first_failed"] + row["second_failed"]
    coverage = f"covers {coverage_text(row['coverage'])}" if any(is_bounded) else ""
    remarks = ", ".join(filter(None, [row["verdict"], coverage, f"{failed} failed" if failed else ""]))
    axes.text(1.025, height, remarks, transform=axes.get_yaxis_transform(), color=colour, size=9, va="center")
