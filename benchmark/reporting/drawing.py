"""The three kinds of plot that the scorecard and the suites share: gaps by row, learning curves, and regret shares."""

import textwrap
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Literal

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import ArrayLike

from finalphase.benchmark.reporting.summary import Cell, label_of
from finalphase.benchmark.running.store import Result
from finalphase.support.arrays import Floats

AGENT_COLOUR = "#d55e00"
REFERENCE_COLOUR = "#0072b2"
PALETTE = (AGENT_COLOUR, REFERENCE_COLOUR, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555", "#8c564b", "#9467bd")
SMALLEST_GAP = 1e-3  # per cent; a logarithmic axis cannot show 0
REGRET_COLOURS = {
    "first_order": "#252525",
    "over_ordering": "#737373",
    "under_ordering": "#bdbdbd",
    "kit_decisions": "#9e9ac8",
}
_MARKERS = "osD^vP*X"
_LANES_HEIGHT = 0.76  # the share of a row that its agents' marks are spread over
_TICK_LETTERS = 20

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
    """A row for each problem, and in it each agent's median gap, a tick for each seed, and any failures."""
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
        gaps = percents(cell.gaps)
        axes.plot(gaps, np.full(len(gaps), height), "|-", color=style.colour, linewidth=1, markersize=4)
        axes.add_line(style.mark(percents(cell.summary.mean), height, hollow=bool(cell.failed)))
    if cell.failed:
        beside_the_plot = axes.get_yaxis_transform()
        axes.text(1.005, height, cell.failure_text, transform=beside_the_plot, color=style.colour, size=7, va="center")


def draw_curves(axes: Axes, agents: AgentRuns, styles: Mapping[str, Style]) -> None:
    """Each run's gap against its steps. A run with no checkpoints is its last point alone."""
    for agent, runs in agents.items():
        style = styles[agent]
        for run in runs:
            points = np.array(run["curve"] or [[run["steps"], run["score"]["gap"]]], np.float64)
            millions = points[:, 0] / 1e6
            gaps = percents(points[:, 1])
            axes.plot(millions, gaps, color=style.colour, alpha=0.75, linewidth=2 if style.stands_out else 1)
            axes.add_line(style.mark(millions[-1], gaps[-1]))
    axes.set_xlim(0, None)
    percent_axis(axes, "y")


def draw_regret_shares(axes: Axes, agents: AgentRuns) -> dict[str, Artist]:
    """A bar for each agent, split by kind of mistake over all its seeds. Returns the legend's entries."""
    entries: dict[str, Artist] = {}
    for row, runs in enumerate(agents.values()):
        regrets = [run.get("regret_shares") or run["score"]["regret"] or {} for run in runs]
        amounts = {part: sum(regret.get(part, 0.0) for regret in regrets) for part in REGRET_COLOURS}
        total = sum(amounts.values())
        left = 0.0
        for part, amount in amounts.items():
            if amount > 0 and total > 0:
                axes.barh(row, amount / total, height=0.7, left=left, color=REGRET_COLOURS[part])
                entries[part.replace("_", " ")] = Patch(color=REGRET_COLOURS[part])
                left += amount / total
    _name_rows(axes, agents)
    axes.set_xlim(0, 1)
    axes.xaxis.set_major_formatter("{x:.0%}")
    return entries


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
    if name == "x":
        axes.set_xscale("log")
    else:
        axes.set_yscale("log")
    axis = axes.xaxis if name == "x" else axes.yaxis
    axis.set_major_formatter("{x:g}%")
    low, high = axis.get_view_interval()
    has_few_major_ticks = high < 6 * low
    axis.set_minor_formatter("{x:g}%" if has_few_major_ticks else "")
    axis.grid(color="0.88")
    axes.spines[["top", "right"]].set_visible(False)


def legend_above(figure: Figure, entries: Mapping[str, Artist], most_columns: int = 4) -> Legend:
    """A legend whose texts are shown as they are, even with a dollar sign or a leading underscore."""
    columns = max(min(len(entries), most_columns), 1)
    blanks = [" "] * len(entries)
    legend = figure.legend(
        list(entries.values()), blanks, loc="outside upper center", ncols=columns, frameon=False, fontsize=9
    )
    for text, words in zip(legend.get_texts(), entries, strict=True):
        text.set(text=words, parse_math=False)
    return legend
