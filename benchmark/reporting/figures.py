"""Figures of gaps: by problem, against a dial or an option, during learning, and as ratios.

The colours, axes and legends at the end serve the other figures too.
"""

import math
import textwrap
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import cycle
from typing import Any, Literal

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, NullLocator
from numpy.typing import ArrayLike

from finalphase.benchmark.experiments.tracks import YARDSTICK
from finalphase.benchmark.reporting.grid import Grid, Panel
from finalphase.benchmark.reporting.summary import SMALLEST_GAP, Cell, coverage_text, coverages_text, median_curve
from finalphase.benchmark.running.store import Result
from finalphase.support.arrays import Floats

Style = dict[str, Any]  # the keywords of a Matplotlib line

AGENT_COLOUR = "#d55e00"
REFERENCE_COLOUR = "#0072b2"
PALETTE = (AGENT_COLOUR, REFERENCE_COLOUR, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555", "#8c564b", "#9467bd")
_MARKERS = "osD^vP*X"
_PROMINENT: Style = {"markersize": 9, "markeredgecolor": "black", "linewidth": 2, "zorder": 4}
_COLUMNS = 4
_TITLE_LETTERS = 32
_LEGEND_LETTERS_PER_INCH = 15
_TICKS_IN_A_DECADE = ((1,), (1, 3), (1, 2, 5), (1, 1.5, 2, 3, 5, 7))
_LEAST_SPAN = 3  # an axis whose ends differ by this factor holds two of the finest ticks
_MOST_TICKS = {"x": 9, "y": 6}
_MOST_LEVEL_TEXTS = 5  # more categories are written upright
_LETTER = 0.03  # its width, as a share of the axis
_VERDICT_COLOURS = {"better": REFERENCE_COLOUR, "worse": AGENT_COLOUR, "undecided": "#666666"}
# The shares of a row, and of the distance between two settings, that the agents' marks are spread over.
_LANES_HEIGHT = 0.76
_LANES_WIDTH = 0.3
_OPEN_END = 1.3  # the factor by which an interval with no end is drawn past the last seed
_RATIO_MARGIN = 1.5  # the factor by which the axis reaches past the data


def gaps_figure(grid: Grid, titles: Mapping[str, str], panels: Sequence[Panel], gap: str) -> Figure:
    """Each agent's gap in a row for each problem that has a title, and below those in a plot for each panel."""
    styles = styles_for(grid.agents, grid.prominent)
    row_inches = max(0.5 if len(titles) <= 12 else 0.25, 0.075 * min(len(styles), 8))
    heights = [max(row_inches * len(titles), 1) + 0.3] if titles else []
    if panels:
        heights.append((3 + 0.18 * len(styles)) * math.ceil(len(panels) / _COLUMNS))
    width = 6.5 if len(panels) == 1 and not titles else 9.5
    figure = Figure(figsize=(width, 0.5 + sum(heights)), layout="constrained")
    places = figure.add_gridspec(len(heights) or 1, height_ratios=heights or None)
    label = f"{gap}: median, its interval and every seed"
    if titles:
        _draw_rows(figure.add_subplot(places[0], xlabel=label), grid, titles, styles)
    if panels:
        _draw_panels(figure, places[-1], grid, panels, styles, label)
    _name_agents(figure, grid, styles, yardstick_marker="|" if titles else "_")
    return figure


def curves_figure(grid: Grid, problems: Sequence[str]) -> Figure:
    """For each problem, each agent's median gap during learning, within its interval."""
    figure, plots = small_plots(problems, "million steps (line: the median over seeds; band: its interval)", "gap")
    styles = styles_for(grid.agents, grid.prominent)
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
    _name_agents(figure, grid, learners, yardstick_marker="_")
    return figure


def ratios_figure(rows: Mapping[str, Mapping[str, Any]], title: str) -> Figure:
    """A line for each row of a comparison, by its title: its ratio, its interval and its verdict."""
    figure = Figure(figsize=(7.5, 1.5 + 0.3 * len(rows)), layout="constrained")
    axes = figure.add_subplot()
    ratios = [row[key] for row in rows.values() for key in ("ratio", "low", "high")]
    finite = [ratio for ratio in ratios if ratio and ratio < math.inf]
    edges = (min([0.5, *finite]) / _RATIO_MARGIN, max([2, *finite]) * _RATIO_MARGIN)
    for height, row in enumerate(rows.values()):
        _draw_ratio(axes, row, height, edges)
    axes.axvline(1, color="black", linewidth=1)
    if "all" in rows:
        axes.axhspan(len(rows) - 1.5, len(rows) - 0.5, color="0.94", zorder=0)
    axes.set_yticks(range(len(rows)), rows, parse_math=False)
    axes.set(xlim=edges, ylim=(len(rows) - 0.5, -0.5))
    log_axis(axes, "x")
    axes.set_title(textwrap.fill(title, 70), size=11, parse_math=False)
    axes.set_xlabel("ratio and its interval (below 1, the first is ahead; an arrow marks no bound)", size=9)
    return figure


def _has_learned(run: Result) -> bool:
    """An agent with no seed learns nothing, and a stored one may not say for how long it did."""
    return run["seed"] is not None and bool(run["curve"] or "steps" in run)


def _name_agents(figure: Figure, grid: Grid, styles: Mapping[str, Style], yardstick_marker: str) -> None:
    """Add the legend, which has the coverage of each agent's intervals, and its failed runs."""
    entries = {}
    for agent, style in styles.items():
        cells = set(grid.cells_of(agent))  # a sweep's best point is in a row of each option
        coverage = coverages_text(cell.summary for cell in cells)
        failed = sum(cell.failed for cell in cells)
        remarks = [grid.label(agent), f"coverage {coverage}" if coverage else "", f"{failed} failed" if failed else ""]
        entries[textwrap.fill(", ".join(filter(None, remarks)), 60)] = Line2D([], [], linestyle="", **style)
    if any(cell.summary for cell in grid.cells_of(YARDSTICK)):
        mark = Line2D([], [], color="black", linestyle="", marker=yardstick_marker, mew=2, ms=10)
        entries["yardstick: the best simple rule"] = mark
    legend_above(figure, entries)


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
                words = {"color": style["color"], "size": 7, "va": "center"}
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
    colour = style["color"]
    axes.plot(*points(cell.gaps), "_" if upright else "|", color=colour, markersize=4)
    if median.coverage:
        # Failed seeds leave a mean's interval open at the top, which an arrowhead shows.
        high, head = (median.high, "") if median.high < math.inf else (_OPEN_END * max(cell.gaps), "^")
        axes.plot(*points([median.low, high]), color=colour, linewidth=1, marker=head, markevery=[1])
    hollow = {"markerfacecolor": "white", "markeredgecolor": colour} if cell.failed else {}
    axes.plot(*points([median.value]), **style | hollow)


def _draw_panels(
    figure: Figure, place: SubplotSpec, grid: Grid, panels: Sequence[Panel], styles: Mapping[str, Style], gap: str
) -> None:
    """A plot for each panel, all on one scale of gaps."""
    across = min(len(panels), _COLUMNS)
    places = place.subgridspec(math.ceil(len(panels) / across), across)
    plots: list[Axes] = []
    for number, panel in enumerate(panels):
        plots.append(figure.add_subplot(places[number], sharey=plots[0] if plots else None))
        _draw_panel(plots[-1], grid, panel, styles)
    for number, axes in enumerate(plots):
        log_axis(axes, "y", "%")
        axes.tick_params(labelsize=8, labelleft=number % across == 0)
    plots[0].set_ylabel(textwrap.fill(gap, 44), fontsize=9, parse_math=False)


def _draw_panel(axes: Axes, grid: Grid, panel: Panel, styles: Mapping[str, Style]) -> None:
    rows, values = zip(*panel.values.items(), strict=True)
    places = value_axis(axes, values)
    _draw_yardstick(axes, grid.cell(rows[0], YARDSTICK))
    for number, agent in enumerate(panel.remarks):
        style = styles[agent]
        shift = _LANES_WIDTH * _lane(number, len(panel.remarks)) if isinstance(values[0], str) else 0
        # The line passes over a value that was not run, and has a break where a value has no gap.
        cells = [grid.cell(row, agent) for row in rows]
        run = {place + shift: cell for place, cell in zip(places, cells, strict=True) if cell.runs}
        medians = percents([cell.summary.value if cell.summary else np.nan for cell in run.values()])
        axes.plot(list(run), medians, color=style["color"], linewidth=style["linewidth"])
        for place, cell in run.items():
            _draw_cell(axes, cell, place, style, upright=True)
            if cell.failed:
                words = {"color": style["color"], "size": 7, "rotation": 90, "ha": "right", "va": "top"}
                axes.text(place, 0.99, cell.failure_text, words, transform=axes.get_xaxis_transform())

    axes.set_title(textwrap.fill(panel.title, 26), fontsize=10)
    axes.set_xlabel(textwrap.fill(panel.meaning, 34), fontsize=8 if panel.title else 10)
    if remarks := {agent: text for agent, text in panel.remarks.items() if text}:
        marks = [Line2D([], [], linestyle="", **styles[agent]) for agent in remarks]
        texts = [textwrap.fill(text, 40, max_lines=3) for text in remarks.values()]
        plain_legend(axes, marks, texts, loc="upper center", bbox_to_anchor=(0.5, -0.24), fontsize=8)


def _draw_yardstick(axes: Axes, cell: Cell) -> None:
    if cell.summary is not None:
        axes.axhline(float(percents(cell.summary.value)), color="black", linewidth=1.5)


def _draw_learning_curve(axes: Axes, runs: Sequence[Result], style: Style) -> None:
    """With no checkpoints, it is one point."""
    curve = median_curve(runs)
    millions = np.array(list(curve)) / 1e6
    medians, lows, highs = percents([(median.value, median.low, median.high) for median in curve.values()]).T
    axes.plot(millions, medians, markevery=[-1], **style)
    if len(curve) > 1:
        axes.fill_between(millions, lows, highs, color=style["color"], alpha=0.18, linewidth=0)
    else:
        axes.vlines(millions, lows, highs, color=style["color"], alpha=0.3, linewidth=4)


def _draw_ratio(axes: Axes, row: Mapping[str, Any], height: int, edges: tuple[float, float]) -> None:
    colour = _VERDICT_COLOURS[row["verdict"]]
    is_bounded = [row["low"] > 0, row["high"] < math.inf]
    ends = np.clip([row["low"], row["high"]], *edges)
    axes.plot(ends, [height, height], color=colour, linestyle="-" if all(is_bounded) else ":")
    for has_end, edge, arrow in zip(is_bounded, edges, "<>", strict=True):
        if not has_end:
            axes.plot(edge, height, arrow, color=colour, clip_on=False)
    if row["ratio"] and row["ratio"] < math.inf:
        face = "white" if row["verdict"] == "undecided" else colour
        axes.plot(row["ratio"], height, "o", color=colour, markerfacecolor=face)

    failed = row["first_failed"] + row["second_failed"]
    coverage = f"covers {coverage_text(row['coverage'])}" if any(is_bounded) else ""
    remarks = ", ".join(filter(None, [row["verdict"], coverage, f"{failed} failed" if failed else ""]))
    axes.text(1.025, height, remarks, transform=axes.get_yaxis_transform(), color=colour, size=9, va="center")


def styles_for(agents: Iterable[str], prominent: Collection[str] = ()) -> dict[str, Style]:
    """How each agent is drawn, in every figure of a report."""
    styles = {}
    for agent, colour, marker in zip(agents, cycle(PALETTE), cycle(_MARKERS)):
        style: Style = {"color": colour, "marker": marker, "markersize": 5.5, "linewidth": 1.2, "zorder": 3}
        styles[agent] = style | _PROMINENT if agent in prominent else style
    return styles


def percents(gaps: ArrayLike) -> Floats:
    """Gaps in per cent, raised to what a logarithmic axis can show."""
    return np.asarray(100 * np.maximum(np.asarray(gaps, np.float64), SMALLEST_GAP))


def log_axis(axes: Axes, name: Literal["x", "y"], unit: str = "") -> None:
    """Make an axis logarithmic, with at least two labelled ticks. Call it after all is drawn."""
    axis = axes.xaxis if name == "x" else axes.yaxis
    axes.set(**{f"{name}scale": "log"})
    axes.autoscale_view()
    low, high = axis.get_view_interval()
    if low <= 0:  # nothing is drawn
        low, high = 1, 100
    widening = math.sqrt(max(_LEAST_SPAN * low / high, 1))
    low, high = low / widening, high * widening

    decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for multiples in _TICKS_IN_A_DECADE:
        candidates = [multiple * 10.0**decade for decade in decades for multiple in multiples]
        ticks = [tick for tick in candidates if low <= tick <= high]
        if len(ticks) >= 3:
            break
    axis.set_ticks(ticks[:: math.ceil(len(ticks) / _MOST_TICKS[name])])
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}{unit}"))
    axes.set(**{f"{name}lim": (low, high)})
    axis.grid(color="0.88")
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)


def value_axis(axes: Axes, values: Sequence[Any]) -> Sequence[float]:
    """Fit the horizontal axis to some texts, or to rising numbers, and return their places.

    Texts stand evenly. For numbers it is logarithmic if they span a decade, apart from any 0.
    """
    if isinstance(values[0], str):
        labels = [textwrap.fill(text, 14, max_lines=3) for text in values]
        axes.set_xticks(range(len(values)), labels, parse_math=False, rotation=90 * (len(values) > _MOST_LEVEL_TEXTS))
        axes.set_xlim(-0.4, len(values) - 0.6)
        return range(len(values))

    axes.update_datalim([(values[0], 1), (values[-1], 1)], updatey=False)  # a value may have no gap to draw
    positive = [value for value in values if value > 0]
    if values[0] >= 0 and positive and positive[-1] / positive[0] > 9.99:
        if values[0] > 0:
            axes.set_xscale("log")
        else:
            axes.set_xscale("symlog", linthresh=positive[0], linscale=0.5)
    # Each value gets a label, unless it would touch the one before. Close ones are slanted.
    places = axes.xaxis.get_transform().transform(np.array(values, np.float64))
    shares = (places - places[0]) / (places[-1] - places[0] or 1)
    labelled = [0]
    for number, share in enumerate(shares):
        if share - shares[labelled[-1]] >= 2 * _LETTER:
            labelled.append(number)
    labels = [f"{value:g}" if number in labelled else "" for number, value in enumerate(values)]
    axes.set_xticks(values, labels, rotation=60 if any(np.diff(shares) < _LETTER * max(map(len, labels))) else 0)
    axes.xaxis.minorticks_off()
    return values


def small_plots(names: Collection[str], across: str, up: str, inches: float = 2.2) -> tuple[Figure, list[Axes]]:
    """A figure with a small plot for each name, each about so many inches high."""
    columns = len(names) if len(names) <= _COLUMNS + 1 else _COLUMNS
    rows = math.ceil(len(names) / columns)
    figure = Figure(figsize=(min(max(2.6 * columns + 2.6, 8), 12), inches * rows + 1), layout="constrained")
    grid = [figure.add_subplot(rows, columns, place + 1) for place in range(len(names))]
    for axes, name in zip(grid, names, strict=True):
        axes.set_title(problem_title(name), fontsize=10, parse_math=False)
        axes.tick_params(labelsize=8)
    figure.supxlabel(across, fontsize=10)
    figure.supylabel(up, fontsize=10)
    return figure, grid


def problem_title(name: str) -> str:
    """A problem's name in a few short lines."""
    return textwrap.fill(name, _TITLE_LETTERS, max_lines=3, break_on_hyphens=False)


def legend_above(figure: Figure, entries: Mapping[str, Artist]) -> None:
    """Make the figure taller by a legend."""
    longest = max((len(line) for words in entries for line in words.splitlines()), default=0)
    room = int(_LEGEND_LETTERS_PER_INCH * figure.get_figwidth()) // (longest + 8)  # a mark takes about 8 letters
    columns = max(min(len(entries), _COLUMNS, room), 1)
    legend = plain_legend(figure, entries.values(), entries, loc="outside upper center", ncols=columns, fontsize=9)
    figure.set_figheight(figure.get_figheight() + legend.get_window_extent().height / figure.dpi)


def plain_legend(owner: Figure | Axes, marks: Iterable[Artist], texts: Collection[str], **layout: Any) -> Legend:
    """A legend whose texts stay as they are, even with a dollar sign or an underscore."""
    legend = owner.legend(marks, [" "] * len(texts), frameon=False, **layout)
    for text, words in zip(legend.get_texts(), texts, strict=True):
        text.set(text=words, parse_math=False)
    return legend
