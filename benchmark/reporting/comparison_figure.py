"""The figure of a comparison."""

import math
import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from finalphase.benchmark.reporting.comparison_rows import ComparisonRow
from finalphase.benchmark.reporting.drawing import AGENT_COLOUR, REFERENCE_COLOUR, log_axis
from finalphase.benchmark.reporting.rank_tests import UNDECIDED
from finalphase.benchmark.reporting.summary import coverage_text

_COLOURS = {"better": REFERENCE_COLOUR, "worse": AGENT_COLOUR, UNDECIDED: "#666666"}
_MARGIN = 1.5  # the factor by which the axis reaches past the data
_TITLE_LETTERS = 70


def comparison_figure(rows: Sequence[ComparisonRow], first: str, second: str) -> Figure:
    """A line for each row: its ratio, its interval and its verdict."""
    figure = Figure(figsize=(7.5, 1.5 + 0.3 * len(rows)), layout="constrained")
    axes = figure.add_subplot()
    finite = [value for row in rows for value in (row.ratio, row.low, row.high) if value and math.isfinite(value)]
    edges = (min([0.5, *finite]) / _MARGIN, max([2, *finite]) * _MARGIN)
    for height, row in enumerate(rows):
        _draw_row(axes, row, height, edges)
    axes.axvline(1, color="black", linewidth=1)
    axes.axhspan(len(rows) - 1.5, len(rows) - 0.5, color="0.94", zorder=0)
    axes.set_yticks(range(len(rows)), [row.task for row in rows], parse_math=False)
    axes.set(xlim=edges, ylim=(len(rows) - 0.5, -0.5))
    log_axis(axes, "x")
    axes.set_title(textwrap.fill(f"Gap of {first} over gap of {second}", _TITLE_LETTERS), size=11, parse_math=False)
    axes.set_xlabel("ratio and its interval (below 1, the first is ahead; an arrow marks no bound)", size=9)
    return figure


def _draw_row(axes: Axes, row: ComparisonRow, height: int, edges: tuple[float, float]) -> None:
    colour = _COLOURS[row.verdict]
    has_both_ends = row.low > 0 and row.high < math.inf
    ends = np.clip([row.low, row.high], *edges)
    axes.plot(ends, [height, height], color=colour, linestyle="-" if has_both_ends else ":")
    for end, edge, arrow in zip(ends, edges, "<>", strict=True):
        if end == edge:
            axes.plot(edge, height, arrow, color=colour, clip_on=False)
    if row.ratio and math.isfinite(row.ratio):
        axes.plot(row.ratio, height, "o", color=colour, markerfacecolor="white" if row.verdict == UNDECIDED else colour)

    remarks = [row.verdict]
    if row.low > 0 or row.high < math.inf:
        remarks.append(f"covers {coverage_text(row.coverage)}")
    if row.first_failed or row.second_failed:
        remarks.append(f"{row.first_failed + row.second_failed} failed")
    axes.text(
        1.025, height, ", ".join(remarks), transform=axes.get_yaxis_transform(), color=colour, size=9, va="center"
    )
