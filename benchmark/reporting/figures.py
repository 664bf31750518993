"""Figures of policies and of benchmark results."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from finalphase.baselines import Solution
from finalphase.benchmark.staircase import staircase
from finalphase.benchmark.store import Result
from finalphase.envs import Policy
from finalphase.scoring.order_functions import policy_orders

AGENT_COLOUR, REFERENCE_COLOUR = "#d55e00", "#0072b2"
_COLUMNS = 4
_SMALLEST_GAP = 1e-3  # per cent; a logarithmic axis cannot show 0
Steps = Sequence[Sequence[Any]]
Panels = Mapping[str, Sequence[Result]]


def staircase_figure(agent: Policy, reference: Solution) -> Figure:
    """An agent's order-up-to levels after time 0, over the reference policy's."""
    problem = reference.problem
    figure = Figure(figsize=(7.2, 3.8), layout="constrained")
    axes = figure.add_subplot()
    learned, best = (staircase(policy_orders(policy), problem) for policy in (agent, reference))
    first_order = agent.order(problem.horizon, problem.initial_stock, True)
    _draw_staircases(axes, best, [learned])
    labels = f"{reference.kind} (first order {reference.first_order})", f"PPO (first order {first_order})"
    axes.set(xlabel="remaining time (square-root scale)", ylabel="order-up-to level after time 0")
    axes.legend(labels, loc="lower right", frameon=False)
    return figure


def staircase_panels(panels: Panels) -> Figure:
    """For each problem, every seed's levels over the reference policy's."""
    figure, grid = _panels(panels, "remaining time (square-root scale)", "order-up-to level after time 0")
    for axes, runs in zip(grid, panels.values(), strict=True):
        firsts = ", ".join(str(run["first_order"]) for run in runs[:5])
        best = f"{runs[0]['score']['reference']} {runs[0]['reference_first_order']}"
        _draw_staircases(axes, runs[0]["reference_staircase"], [run["staircase"] for run in runs])
        axes.set_xlabel(f"first order {firsts}; {best}", fontsize=8)
    return figure


def curve_panels(panels: Panels) -> Figure:
    """For each problem, every seed's gap during training."""
    figure, grid = _panels(panels, "million steps", "gap, %")
    for axes, runs in zip(grid, panels.values(), strict=True):
        for run in runs:
            steps, gaps = np.array(run["curve"], np.float64).T
            axes.plot(steps / 1e6, np.maximum(100 * gaps, _SMALLEST_GAP), color=AGENT_COLOUR, alpha=0.7, linewidth=1)
        axes.axhline(0.2, color="0.5", linestyle=":", linewidth=1)
        axes.set(yscale="log", ylim=(_SMALLEST_GAP * 0.8, max(100, axes.get_ylim()[1])), xlim=(0, None))
    return figure


def regret_panels(panels: Panels) -> Figure:
    """For each problem, where the first seed loses money, in shares of its total regret."""
    figure, grid = _panels(panels, "remaining time", "inventory position before the order")
    for axes, runs in zip(grid, panels.values(), strict=True):
        regret = runs[0]["score"]["regret"]
        cells = np.array(regret["map"]).T
        shares = np.ma.masked_less(cells / max(cells.sum(), 1e-300), 1e-4)
        edges = np.array(regret["position_edges"]) - 0.5
        image = axes.pcolormesh(regret["time_edges"], edges, shares, norm=LogNorm(1e-4, 1), cmap="magma_r")
        costly = np.flatnonzero(shares.count(axis=1))
        if len(costly):
            axes.set_ylim(edges[costly[0]] - 2, edges[costly[-1] + 1] + 2)
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.text(0.03, 0.95, f"total {cells.sum():.2g}", transform=axes.transAxes, va="top", fontsize=8)
    figure.colorbar(image, ax=grid, label="share of the regret", shrink=0.8, aspect=30)
    return figure


def _panels(panels: Panels, across: str, up: str) -> tuple[Figure, list[Axes]]:
    columns, rows = min(len(panels), _COLUMNS), math.ceil(len(panels) / _COLUMNS)
    figure = Figure(figsize=(2.6 * columns + 1.6, 2.2 * rows + 1), layout="constrained")
    grid = [figure.add_subplot(rows, columns, place + 1) for place in range(len(panels))]
    for axes, name in zip(grid, panels, strict=True):
        axes.set_title(name[:32], fontsize=10, parse_math=False)
        axes.tick_params(labelsize=8)
    figure.supxlabel(across, fontsize=10)
    figure.supylabel(up, fontsize=10)
    return figure, grid


def _draw_staircases(axes: Axes, reference: Steps, learned: Sequence[Steps]) -> None:
    levels = [level for steps in (reference, *learned) for _, level in steps if level is not None]
    top = max(levels, default=0)
    nothing = -max(1, round(top / 6))
    for place, steps in enumerate((reference, *learned)):
        style: dict[str, Any] = (
            {"color": AGENT_COLOUR, "linewidth": 1.2}
            if place
            else {"color": REFERENCE_COLOUR, "linewidth": 4, "alpha": 0.45}
        )
        heights = [nothing if level is None else level for _, level in steps]
        axes.step([time for time, _ in steps], heights, where="post", **style)
    ticks = [int(tick) for tick in MaxNLocator(6, integer=True).tick_values(0, max(top, 1)) if 0 <= tick <= top]
    axes.set_yticks([nothing, *ticks], ["none", *map(str, ticks)])
    horizon = reference[-1][0]
    axes.set_xscale("function", functions=(lambda time: np.sqrt(np.maximum(time, 0)), np.square))
    axes.set_xlim(0, horizon)
    marks = [0, *(float(f"{horizon * share:.1g}") for share in (0.05, 0.2, 0.5)), horizon]
    axes.set_xticks(marks, [f"{mark:g}" for mark in marks])
    axes.spines[["top", "right"]].set_visible(False)
