"""The three kinds of plot that the scorecard and the suites share: gaps by row, learning curves, and regrets."""

import math
import textwrap
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any, Literal

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, NullLocator
from numpy.typing import ArrayLike

from finalphase.benchmark.reporting import intervals
from finalphase.benchmark.reporting.curves import median_curve
from finalphase.benchmark.reporting.summary import Cell, coverages_text, excess_text, label_of
from finalphase.benchmark.running.store import Result
from finalphase.support.arrays import Floats

AGENT_COLOUR = "#d55e00"
REFERENCE_COLOUR = "#0072b2"
PALETTE = (AGENT_COLOUR, REFERENCE_COLOUR, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555", "#8c564b", "#9467bd")
SMALLEST_GAP = 100 * intervals.SMALLEST_GAP  # per cent
REGRET_COLOURS = {
    "first_order": "#252525",
    "over_ordering": "#737373",
    "under_ordering": "#bdbdbd",
    "kit_decisions": "#9e9ac8",
}
_MARKERS = "osD^vP*X"
_LANES_HEIGHT = 0.76  # the share of a row that its agents' marks are spread over
_COLUMNS = 4
_TITLE_LETTERS = 32
_TICK_LETTERS = 20
_LEGEND_LETTERS = 60
_LEGEND_LETTERS_PER_INCH = 15
_TICKS_IN_A_DECADE = ((1,), (1, 3), (1, 2, 5), (1, 1.5, 2, 3, 5, 7))
_LEAST_SPAN = 3  # an axis whose ends differ by this factor holds two of the finest ticks
_MOST_TICKS = 6

AgentRuns = Mapping[str, Sequence[Result]]


@dataclass(frozen=True)
class Style:
    """How one agent is drawn, in every figure of a report."""

    colour: str
    marker: str
    stands_out: bool = False

    def mark(self, percent: ArrayLike = (), height: ArrayLike = (), hollow: bool = False) -> Line2D:
        """Its marker at these places. With none, it serves in a legend."""
        return Line2D(
            np.atleast_1d(percent),
            np.atleast_1d(height),
            linestyle="",
            marker=self.marker,
            markersize=9 if self.stands_out else 5.5,
            markerfacecolor="white" if hollow else self.colour,
            markeredgecolor="black" if self.stands_out and not hollow else self.colour,
            zorder=4 if self.stands_out else 3,
        )


def styles_for(agents: Iterable[str], prominent: Collection[str] = ()) -> dict[str, Style]:
    """A colour and a marker for each agent."""
    looks = zip(agents, cycle(PALETTE), cycle(_MARKERS))
    return {agent: Style(colour, marker, agent in prominent) for agent, colour, marker in looks}


def draw_gap_rows(axes: Axes, rows: Mapping[str, AgentRuns], styles: Mapping[str, Style]) -> None:
    """A row for each problem: each agent's median gap with its interval, a tick for each seed, and failures."""
    for row, agents in enumerate(rows.values()):
        if row % 2 == 0:
            axes.axhspan(row - 0.5, row + 0.5, color="0.96", zorder=0)
        for lane, (agent, style) in enumerate(styles.items()):
            height = row + _LANES_HEIGHT * ((lane + 0.5) / len(styles) - 0.5)
            _draw_cell(axes, Cell(agents.get(agent, [])), height, style)
    axes.set_yticks(range(len(rows)), list(rows), parse_math=False, fontsize=9)
    axes.set_ylim(len(rows) - 0.5, -0.5)
    percent_axis(axes, "x")


def _draw_cell(axes: Axes, cell: Cell, height: float, style: Style) -> None:
    if cell.summary is not None:
        median = cell.summary
        axes.plot(percents(cell.gaps), np.full(len(cell.gaps), height), "|", color=style.colour, markersize=4)
        if median.coverage:
            axes.plot(percents([median.low, median.high]), [height, height], color=style.colour, linewidth=1)
        axes.add_line(style.mark(percents(median.value), height, hollow=bool(cell.failed)))
    if cell.failed:
        beside_the_plot = axes.get_yaxis_transform()
        axes.text(1.005, height, cell.failure_text, transform=beside_the_plot, color=style.colour, size=7, va="center")


def draw_curves(axes: Axes, agents: AgentRuns, styles: Mapping[str, Style]) -> None:
    """Each agent's median gap against its steps, within its interval. With no checkpoints, it is one point."""
    for agent, runs in agents.items():
        style = styles[agent]
        curve = median_curve(runs)
        millions = np.array(list(curve)) / 1e6
        medians, lows, highs = percents([(median.value, median.low, median.high) for median in curve.values()]).T
        axes.plot(millions, medians, color=style.colour, linewidth=2 if style.stands_out else 1.2)
        if len(curve) > 1:
            axes.fill_between(millions, lows, highs, color=style.colour, alpha=0.18, linewidth=0)
        else:
            axes.vlines(millions, lows, highs, color=style.colour, alpha=0.3, linewidth=4)
        axes.add_line(style.mark(millions[-1], medians[-1]))
    axes.set_xlim(0, 1.05 * axes.dataLim.x1 if axes.dataLim.x1 > 0 else 1)
    axes.locator_params(axis="x", nbins=5)
    percent_axis(axes, "y")


def with_coverage(label: str, cells: Sequence[Cell]) -> str:
    """An agent's entry in a legend, with the coverage of its intervals and its failed runs."""
    coverage = coverages_text(cell.summary for cell in cells)
    failed = sum(cell.failed for cell in cells)
    remarks = [label, f"coverage {coverage}" if coverage else "", f"{failed} failed" if failed else ""]
    return textwrap.fill(", ".join(filter(None, remarks)), _LEGEND_LETTERS)


def draw_regrets(axes: Axes, agents: AgentRuns) -> dict[str, Artist]:
    """A bar for each agent: its mean regret by kind, in per cent of the optimal cost. Returns the legend's entries.

    The amounts also stand beside each bar, since a short one hides them.
    """
    entries: dict[str, Artist] = {}
    longest = SMALLEST_GAP
    for row, runs in enumerate(agents.values()):
        amounts = mean_regrets(runs)
        total = 0.0
        for part, amount in amounts.items():
            axes.barh(row, 100 * amount, height=0.7, left=100 * total, color=REGRET_COLOURS[part])
            entries[part.replace("_", " ")] = Patch(color=REGRET_COLOURS[part])
            total += amount
        addends = " + ".join(excess_text(amount).removesuffix("%") for amount in amounts.values())
        words = f"{addends}\n= {excess_text(total)}" if amounts else "not recorded"
        axes.text(100 * total, row, textwrap.indent(words, " "), size=7, va="center")
        longest = max(longest, 100 * total)
    _name_rows(axes, agents)
    axes.set_xlim(0, 2.4 * longest)  # with room for the amounts
    axes.locator_params(axis="x", nbins=4)
    axes.xaxis.set_major_formatter("{x:g}%")
    axes.spines[["top", "right"]].set_visible(False)
    return entries


def mean_regrets(runs: Sequence[Result]) -> dict[str, float]:
    """Each kind of regret as a share of the optimal cost, averaged over the runs. Nothing, unless all have it."""
    shares = []
    for run in runs:
        score = run["score"]
        if run.get("regret_shares"):
            shares.append(run["regret_shares"])
        elif score["regret"]:
            shares.append({part: score["regret"].get(part, 0.0) / score["reference_cost"] for part in REGRET_COLOURS})
        else:
            return {}
    means = {part: sum(share.get(part, 0.0) for share in shares) / len(shares) for part in REGRET_COLOURS}
    if not means["kit_decisions"]:
        del means["kit_decisions"]
    return means


def _name_rows(axes: Axes, agents: AgentRuns) -> None:
    """Label a row for each agent, from the top down."""
    labels = [textwrap.fill(label_of(runs[0]), _TICK_LETTERS) for runs in agents.values()]
    axes.set_yticks(range(len(agents)), labels, parse_math=False)
    axes.set_ylim(max(len(agents), 1) - 0.5, -0.5)


def percents(gaps: ArrayLike) -> Floats:
    """Gaps in per cent, raised to what a logarithmic axis can show."""
    return np.asarray(np.maximum(100 * np.asarray(gaps, np.float64), SMALLEST_GAP))


def percent_axis(axes: Axes, name: Literal["x", "y"]) -> None:
    """Make an axis logarithmic, with per cent signs."""
    log_axis(axes, name, unit="%")


def log_axis(axes: Axes, name: Literal["x", "y"], unit: str = "") -> None:
    """Make an axis logarithmic, with at least two labelled ticks. Call it after all is drawn."""
    axis = axes.xaxis if name == "x" else axes.yaxis
    axes.set(**{f"{name}scale": "log"})
    axes.autoscale_view()
    low, high = axis.get_view_interval()
    widening = math.sqrt(max(_LEAST_SPAN * low / high, 1))
    low, high = low / widening, high * widening

    decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for multiples in _TICKS_IN_A_DECADE:
        candidates = [multiple * 10.0**decade for decade in decades for multiple in multiples]
        ticks = [tick for tick in candidates if low <= tick <= high]
        if len(ticks) >= 3:
            break
    axis.set_ticks(ticks[:: math.ceil(len(ticks) / _MOST_TICKS)])
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}{unit}"))
    axes.set(**{f"{name}lim": (low, high)})
    axis.grid(color="0.88")
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)


def panels(names: Collection[str], across: str, up: str, inches: float = 2.2) -> tuple[Figure, list[Axes]]:
    """A figure with a small plot for each name, each about so many inches high."""
    columns = len(names) if len(names) <= _COLUMNS + 1 else _COLUMNS
    rows = math.ceil(len(names) / columns)
    figure = Figure(figsize=(min(max(2.6 * columns + 2.6, 8), 12), inches * rows + 1.4), layout="constrained")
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


def legend_above(figure: Figure, entries: Mapping[str, Artist], most_columns: int = 4) -> Legend:
    """A legend whose texts are shown as they are, even with a dollar sign or a leading underscore."""
    longest = max((len(line) for words in entries for line in words.splitlines()), default=0)
    room = int(_LEGEND_LETTERS_PER_INCH * figure.get_figwidth()) // (longest + 8)  # a mark takes about 8 letters
    columns = max(min(len(entries), most_columns, room), 1)
    blanks = [" "] * len(entries)
    place: Any = "outside upper center" if figure.get_layout_engine() else "upper center"
    legend = figure.legend(list(entries.values()), blanks, loc=place, ncols=columns, frameon=False, fontsize=9)
    for text, words in zip(legend.get_texts(), entries, strict=True):
        text.set(text=words, parse_math=False)
    return legend
