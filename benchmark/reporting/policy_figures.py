"""Figures of single policies."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from finalphase.baselines import Solution
from finalphase.baselines.kits.optimum import OptimalKitPolicy
from finalphase.benchmark.running.staircase import staircase
from finalphase.envs import Policy
from finalphase.envs.demand.law import DemandLaw, count_quantile
from finalphase.scoring.playing.rules import Rule

AGENT_COLOUR, REFERENCE_COLOUR = "#d55e00", "#0072b2"
_KIT_COLOURS = {"return the part": "#f0f0f0", "leave as it is": "#9ecae1", "fill the kit": REFERENCE_COLOUR}
Steps = Sequence[Sequence[Any]]


def staircase_figure(agent: Policy, reference: Solution) -> Figure:
    """An agent's order-up-to levels after time 0, over the reference policy's."""
    problem = reference.problem
    if reference.reads_count:
        return _count_figure(agent, reference)
    figure = Figure(figsize=(7.2, 3.8), layout="constrained")
    axes = figure.add_subplot()
    learned, best = (staircase(Rule(policy).orders, problem) for policy in (agent, reference))
    first_order = agent.order(problem.horizon, problem.initial_stock, True)
    draw_staircases(axes, best, [learned])
    labels = f"{reference.kind} (first order {reference.first_order})", f"PPO (first order {first_order})"
    axes.set(xlabel="remaining time (square-root scale)", ylabel="order-up-to level after time 0")
    axes.legend(labels, loc="lower right", frameon=False)
    return figure


def _count_figure(agent: Policy, reference: Solution) -> Figure:
    """With an uncertain rate, the level depends on the demands so far. Unlikely counts are left blank."""
    problem, figure = reference.problem, Figure(figsize=(8.4, 3.8), layout="constrained")
    times = (np.arange(100) + 0.5) / 100 * problem.horizon
    highest = np.array([count_quantile(0.01, mean, problem.demand_rate_cv) for mean in DemandLaw(problem).until(times)])
    counts = np.arange(highest.max() + 1)[:, None]
    levels = [
        np.ma.masked_where((counts > highest) | (orders == 0), orders - 1)
        for orders in (
            policy.order(problem.horizon - times, -1, False, np.minimum(counts, highest))
            for policy in (reference, agent)
        )
    ]
    grid = figure.subplots(1, 2, sharey=True)
    for axes, title, shown in zip(grid, (reference.kind, "PPO"), levels, strict=True):
        image = axes.pcolormesh(times, counts[:, 0], shown, vmin=0, vmax=max(levels[0].filled(1).max(), 1))
        axes.set(title=title, xlabel="time")
    grid[0].set_ylabel("demands so far")
    figure.colorbar(image, ax=grid, label="order-up-to level with one backorder")
    return figure


def kit_figure(best: OptimalKitPolicy) -> Figure:
    """For each kit, over time and depot stock: whether to fill it if all are empty, or empty it if all are full."""
    problem = best.problem
    times = (np.arange(160) + 0.5) / 160 * problem.horizon
    depot = np.arange(-2, problem.kits + 6)
    fill, keep = (best.kits_to_carry(problem.horizon - times, depot[:, None], full) for full in (False, True))
    columns = min(problem.kits, 4)
    rows = -(-problem.kits // columns)
    figure = Figure(figsize=(max(2.3 * columns + 0.8, 5), 2.2 * rows + 1), layout="constrained")
    for kit, rate in enumerate(problem.demand_rates):
        axes = figure.add_subplot(rows, columns, kit + 1)
        advice = np.where(fill[..., kit], 2, keep[..., kit])
        axes.pcolormesh(times, depot, advice, cmap=ListedColormap(list(_KIT_COLOURS.values())), vmin=0, vmax=2)
        axes.set_title(f"kit {kit + 1}: {rate:g} calls per unit of time", fontsize=9)
        axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    figure.supxlabel("time", fontsize=10)
    figure.supylabel("depot stock - waiting calls", fontsize=10)
    patches = [Patch(facecolor=colour, edgecolor="0.6", label=label) for label, colour in _KIT_COLOURS.items()]
    figure.legend(handles=patches, loc="outside upper center", ncols=3, frameon=False)
    return figure


def regret_figure(regret: Any) -> Figure:
    """The map of a `Regret`: where, by remaining time and position, an agent loses its money."""
    figure = Figure(figsize=(7.2, 3.8), layout="constrained")
    axes = figure.add_subplot()
    figure.colorbar(draw_regret(axes, vars(regret)), label="share of the regret")
    axes.set(xlabel="remaining time", ylabel="inventory position before the order")
    return figure


def draw_regret(axes: Axes, regret: dict[str, Any]) -> Any:
    """Draw the cells of a regret map, in shares of its total."""
    cells = np.array(regret["map"]).T
    shares = np.ma.masked_less(cells / max(cells.sum(), 1e-300), 1e-4)
    edges = np.array(regret["position_edges"]) - 0.5
    image = axes.pcolormesh(regret["time_edges"], edges, shares, norm=LogNorm(1e-4, 1), cmap="magma_r")
    costly = np.flatnonzero(shares.count(axis=1))
    if len(costly):
        axes.set_ylim(edges[costly[0]] - 2, edges[costly[-1] + 1] + 2)
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.text(0.03, 0.95, f"total {cells.sum():.2g}", transform=axes.transAxes, va="top", fontsize=8)
    return image


def draw_staircases(axes: Axes, reference: Steps, learned: Sequence[Steps]) -> None:
    """Draw levels against remaining time: the reference policy's broad, and the learned ones thin."""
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
