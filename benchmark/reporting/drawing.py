"""What all figures share: colours, logarithmic axes, small plots side by side, legends, and PDF files."""

import io
import math
import textwrap
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from itertools import cycle
from typing import Literal

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, NullLocator
from numpy.typing import ArrayLike

from finalphase.benchmark.reporting.summary import SMALLEST_GAP
from finalphase.support.arrays import Floats

AGENT_COLOUR = "#d55e00"
REFERENCE_COLOUR = "#0072b2"
PALETTE = (AGENT_COLOUR, REFERENCE_COLOUR, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555", "#8c564b", "#9467bd")
_MARKERS = "osD^vP*X"
_COLUMNS = 4
_TITLE_LETTERS = 32
_LEGEND_LETTERS_PER_INCH = 15
_TICKS_IN_A_DECADE = ((1,), (1, 3), (1, 2, 5), (1, 1.5, 2, 3, 5, 7))
_LEAST_SPAN = 3  # an axis whose ends differ by this factor holds two of the finest ticks
_MOST_TICKS = {"x": 9, "y": 6}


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


def panels(names: Collection[str], across: str, up: str, inches: float = 2.2) -> tuple[Figure, list[Axes]]:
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
    """Make the figure taller by a legend. Its texts stay as they are, even with a dollar sign or an underscore."""
    longest = max((len(line) for words in entries for line in words.splitlines()), default=0)
    room = int(_LEGEND_LETTERS_PER_INCH * figure.get_figwidth()) // (longest + 8)  # a mark takes about 8 letters
    columns = max(min(len(entries), _COLUMNS, room), 1)
    blanks = [" "] * len(entries)
    legend = figure.legend(
        entries.values(), blanks, loc="outside upper center", ncols=columns, frameon=False, fontsize=9
    )
    for text, words in zip(legend.get_texts(), entries, strict=True):
        text.set(text=words, parse_math=False)
    figure.set_figheight(figure.get_figheight() + legend.get_window_extent().height / figure.dpi)


def pdf(figure: Figure) -> bytes:
    """The figure as a PDF file."""
    buffer = io.BytesIO()
    # Many publishers refuse Matplotlib's usual Type 3 fonts, and take these TrueType ones. Each font that a
    # figure uses, as a bold one would be, takes a tenth of a second to embed.
    with matplotlib.rc_context({"pdf.fonttype": 42}):
        figure.savefig(buffer, format="pdf", metadata={"CreationDate": None})
    return buffer.getvalue()
