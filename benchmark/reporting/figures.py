"""Figures of benchmark results."""

import math
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from finalphase.benchmark.reporting.policy_figures import AGENT_COLOUR, REFERENCE_COLOUR, draw_regret, draw_staircases
from finalphase.benchmark.running.store import Result
from finalphase.envs.ranges.problem import LOGARITHMIC, SYMBOLS

_COLUMNS = 4
SMALLEST_GAP = 1e-3  # per cent; a logarithmic axis cannot show 0
PALETTE = (AGENT_COLOUR, REFERENCE_COLOUR, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555", "#8c564b")
REGRET_PARTS = ("first_order", "over_ordering", "under_ordering", "kit_decisions")
Grouped = Mapping[str, Mapping[str, Sequence[Result]]]
Panels = Mapping[str, Sequence[Result]]


def staircase_panels(panels: Panels) -> Figure:
    """For each problem, every seed's levels over the reference policy's."""
    figure, grid = _panels(panels, "remaining time (square-root scale)", "order-up-to level after time 0")
    for axes, runs in zip(grid, panels.values(), strict=True):
        firsts = ", ".join(str(run["first_order"]) for run in runs[:5])
        best = f"{runs[0]['score']['reference']} {runs[0]['reference_first_order']}"
        draw_staircases(axes, runs[0]["reference_staircase"], [run["staircase"] for run in runs])
        axes.set_xlabel(f"first order {firsts}; {best}", fontsize=8)
    return figure


def overview_figure(problems: Grouped) -> Figure:
    """The gap of each agent on each problem: a large mark at the median, and a small one for each seed."""
    agents, names = _colours(problems), list(problems)
    figure = Figure(
        figsize=(10.5, 1.5 + min(0.16 + 0.06 * len(agents), 0.5, 6.5 / len(names)) * len(names)), layout="constrained"
    )
    axes = figure.add_subplot()
    for place, (agent, style) in enumerate(agents.items()):
        shift = 0.6 * (place + 0.5) / len(agents) - 0.3
        found = [
            (row + shift, _percents(agents_runs[agent]))
            for row, agents_runs in enumerate(problems.values())
            if agent in agents_runs
        ]
        found = [(height, gaps) for height, gaps in found if len(gaps)]
        for height, gaps in found:
            axes.plot(gaps, [height] * len(gaps), "|-", color=style["color"], linewidth=0.8, alpha=0.6)
        axes.plot(
            [np.median(gaps) for _, gaps in found], [height for height, _ in found], linestyle="", label=agent, **style
        )
    for row in range(0, len(names), 2):
        axes.axhspan(row - 0.5, row + 0.5, color="0.96", zorder=0)
    axes.set_yticks(range(len(names)), [name[:32] for name in names], parse_math=False)
    axes.set(ylim=(len(names) - 0.5, -0.5), xlabel="gap to the reference policy (logarithmic; lower is better)")
    percent_axis(axes, "x")
    _legend(figure, axes)
    return figure


def curve_panels(problems: Grouped, agents: Grouped) -> Figure:
    """For each problem, every seed's gap during training. ``agents`` fixes the colours."""
    figure, grid = _panels(problems, "million steps", "gap")
    styles, lines = _colours(agents), {}
    for axes, agents_runs in zip(grid, problems.values(), strict=True):
        for agent, runs in agents_runs.items():
            for run in runs:
                steps, gaps = np.array(run["curve"], np.float64).T
                (lines[agent],) = axes.plot(
                    steps / 1e6,
                    np.maximum(100 * gaps, SMALLEST_GAP),
                    color=styles[agent]["color"],
                    alpha=0.8,
                    linewidth=1,
                )
        axes.set_xlim(0, None)
        percent_axis(axes, "y")
    figure.legend(lines.values(), lines, loc="outside upper center", ncols=min(len(lines), 5), frameon=False)
    return figure


def regret_shares_figure(problems: Grouped) -> Figure:
    """For each problem and agent, the regret split by kind of mistake."""
    figure, grid = _panels(problems, "share of the regret, over all seeds", "")
    bars: dict[str, Any] = {}
    for axes, agents_runs in zip(grid, problems.values(), strict=True):
        parts = np.array(
            [
                [sum(run["score"]["regret"].get(part, 0) for run in runs) for part in REGRET_PARTS]
                for runs in agents_runs.values()
            ]
        )
        shares = parts / np.maximum(parts.sum(axis=1, keepdims=True), 1e-300)
        for column, (part, colour) in enumerate(zip(REGRET_PARTS, PALETTE, strict=False)):
            if shares[:, column].any():
                left = shares[:, :column].sum(axis=1)
                bars[part.replace("_", " ")] = axes.barh(
                    range(len(agents_runs)), shares[:, column], 0.7, left, color=colour
                )
        axes.set_yticks(range(len(agents_runs)), [agent[:18] for agent in agents_runs], parse_math=False)
        axes.set(xlim=(0, 1), ylim=(len(agents_runs) - 0.5, -0.5))
        axes.xaxis.set_major_formatter("{x:.0%}")
    figure.legend(bars.values(), bars, loc="outside upper center", ncols=len(bars) or 1, frameon=False)
    return figure


def range_figure(runs: Sequence[Result]) -> Figure:
    """The gap on each test problem, median over the seeds, against each of the six quantities."""
    figure = Figure(figsize=(10.5, 5.6), layout="constrained")
    grid = figure.subplots(2, 3, sharey=True)
    for name, style in (
        ("inside", {"color": REFERENCE_COLOUR, "marker": "."}),
        ("outside", {"color": AGENT_COLOUR, "marker": "x"}),
    ):
        rows = runs[0]["test_sets"][name]["rows"]
        gaps = np.median([[row["gap"] for row in run["test_sets"][name]["rows"]] for run in runs], axis=0)
        for axes, quantity in zip(grid.flat, SYMBOLS, strict=True):
            values = [row[quantity] for row in rows]
            axes.plot(
                values,
                np.maximum(100 * gaps, SMALLEST_GAP),
                linestyle="",
                markersize=4,
                label=f"{name} the range",
                **style,
            )
    for axes, (quantity, symbol), logarithmic in zip(grid.flat, SYMBOLS.items(), LOGARITHMIC, strict=True):
        axes.set(xlabel=f"{symbol} ({quantity.replace('_', ' ')})", xscale="log" if logarithmic else "linear")
        percent_axis(axes, "y")
    figure.supylabel("gap", fontsize=10)
    _legend(figure, grid[0, 0])
    return figure


def _colours(problems: Grouped) -> dict[str, dict[str, Any]]:
    agents = dict.fromkeys(agent for agents_runs in problems.values() for agent in agents_runs)
    return {
        agent: {"color": colour, "marker": marker}
        for agent, colour, marker in zip(agents, cycle(PALETTE), cycle("osD^vP*"))
    }


def _percents(runs: Sequence[Result]) -> list[float]:
    return [max(100 * run["score"]["gap"], SMALLEST_GAP) for run in runs if run["score"]["gap"] is not None]


def percent_axis(axes: Axes, name: str) -> None:
    axes.set(**{f"{name}scale": "log"})
    axis = getattr(axes, f"{name}axis")
    axis.set_major_formatter("{x:g}%")
    low, high = axis.get_view_interval()
    axis.set_minor_formatter("{x:g}%" if high < 6 * low else "")
    axis.grid(color="0.88")
    axes.spines[["top", "right"]].set_visible(False)


def _legend(figure: Figure, axes: Axes) -> None:
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=min(len(labels), 5) or 1, frameon=False)


def regret_panels(panels: Panels) -> Figure:
    """For each problem, where the first seed loses money, in shares of its total regret."""
    figure, grid = _panels(panels, "remaining time", "inventory position before the order")
    for axes, runs in zip(grid, panels.values(), strict=True):
        image = draw_regret(axes, runs[0]["score"]["regret"])
    figure.colorbar(image, ax=grid, label="share of the regret", shrink=0.8, aspect=30)
    return figure


def _panels(panels: Mapping[str, object], across: str, up: str) -> tuple[Figure, list[Axes]]:
    columns = len(panels) if len(panels) <= _COLUMNS + 1 else _COLUMNS
    rows = math.ceil(len(panels) / columns)
    figure = Figure(figsize=(min(2.6 * columns + 2.6, 12), 2.2 * rows + 1), layout="constrained")
    grid = [figure.add_subplot(rows, columns, place + 1) for place in range(len(panels))]
    for axes, name in zip(grid, panels, strict=True):
        axes.set_title(name[:32], fontsize=10, parse_math=False)
        axes.tick_params(labelsize=8)
    figure.supxlabel(across, fontsize=10)
    figure.supylabel(up, fontsize=10)
    return figure, grid
