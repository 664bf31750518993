"""Figures of single policies."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from finalphase.baselines import Solution
from finalphase.baselines.kits.optimum import OptimalKitPolicy
from finalphase.benchmark.reporting.drawing import AGENT_COLOUR, REFERENCE_COLOUR
from finalphase.benchmark.running.staircase import Staircase, staircase_of
from finalphase.envs import Policy
from finalphase.envs.demand.law import DemandLaw, count_quantile
from finalphase.scoring.result import Regret
from finalphase.support.arrays import Floats

_KIT_COLOURS = {"return the part": "#f0f0f0", "leave as it is": "#9ecae1", "fill the kit": REFERENCE_COLOUR}
_FILL = 2  # the place of "fill the kit" among those
_UNLIKELY = 0.01  # counts of demand with less chance than this are left blank
_SMALLEST_SHARE = 1e-4  # of the regret, that a map shows


def staircase_figure(agent: Policy, reference: Solution) -> Figure:
    """A trained agent's order-up-to levels after time 0, over the reference policy's."""
    name = "recipe" if getattr(agent, "settling_steps", 0) else "PPO alone"
    if reference.reads_count:
        return _count_figure(agent, name, reference)
    problem = reference.problem
    figure = Figure(figsize=(7.2, 3.8), layout="constrained")
    axes = figure.add_subplot()
    draw_staircases(axes, staircase_of(reference, problem), [staircase_of(agent, problem)])
    axes.set(xlabel="remaining time (square-root scale)", ylabel="order-up-to level after time 0")
    first_order = agent.order(problem.horizon, problem.initial_stock, True)
    labels = [f"{reference.kind} (first order {reference.first_order})", f"{name} (first order {first_order})"]
    axes.legend(labels, loc="lower right", frameon=False)
    return figure


def _count_figure(agent: Policy, name: str, reference: Solution) -> Figure:
    """With an uncertain rate, the level depends on the demands so far."""
    problem = reference.problem
    times = _middles(100, problem.horizon)
    expected = DemandLaw(problem).until(times)
    highest = np.array([count_quantile(_UNLIKELY, mean, problem.demand_rate_cv) for mean in expected])
    counts = np.arange(highest.max() + 1)[:, None]

    def levels_of(policy: Policy) -> np.ma.MaskedArray:
        orders = np.asarray(policy.order(problem.horizon - times, -1, False, np.minimum(counts, highest)))
        return np.ma.masked_array(orders - 1, mask=(counts > highest) | (orders == 0))

    levels = {reference.kind: levels_of(reference), name: levels_of(agent)}
    top = max(levels[reference.kind].filled(1).max(), 1)
    figure = Figure(figsize=(8.4, 3.8), layout="constrained")
    grid = figure.subplots(1, 2, sharey=True)
    for axes, (title, shown) in zip(grid, levels.items(), strict=True):
        image = axes.pcolormesh(times, counts[:, 0], shown, vmin=0, vmax=top)
        axes.set(title=title, xlabel="time")
    grid[0].set_ylabel("demands so far")
    figure.colorbar(image, ax=grid, label="order-up-to level with one backorder")
    return figure


def kit_figure(best: OptimalKitPolicy) -> Figure:
    """For each kit, over time and depot stock: whether to fill it if all are empty, or empty it if all are full."""
    problem = best.problem
    times = _middles(160, problem.horizon)
    depot = np.arange(-2, problem.kits + 6)
    filled_if_empty = best.kits_to_carry(problem.horizon - times, depot[:, None], False)
    kept_if_full = best.kits_to_carry(problem.horizon - times, depot[:, None], True)

    columns = min(problem.kits, 4)
    rows = math.ceil(problem.kits / columns)
    figure = Figure(figsize=(max(2.3 * columns + 0.8, 5), 2.2 * rows + 1), layout="constrained")
    colours = ListedColormap(list(_KIT_COLOURS.values()))
    for kit, rate in enumerate(problem.demand_rates):
        axes = figure.add_subplot(rows, columns, kit + 1)
        advice = np.where(filled_if_empty[..., kit], _FILL, kept_if_full[..., kit])
        axes.pcolormesh(times, depot, advice, cmap=colours, vmin=0, vmax=_FILL)
        axes.set_title(f"kit {kit + 1}: {rate:g} calls per unit of time", fontsize=9)
        axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    figure.supxlabel("time", fontsize=10)
    figure.supylabel("depot stock - waiting calls", fontsize=10)
    patches = [Patch(facecolor=colour, edgecolor="0.6", label=label) for label, colour in _KIT_COLOURS.items()]
    figure.legend(handles=patches, loc="outside upper center", ncols=3, frameon=False)
    return figure


def regret_figure(regret: Regret) -> Figure:
    """The map of a `Regret`: where, by remaining time and position, an agent loses its money."""
    figure = Figure(figsize=(7.2, 3.8), layout="constrained")
    axes = figure.add_subplot()
    figure.colorbar(draw_regret(axes, vars(regret)), label="share of the regret")
    axes.set(xlabel="remaining time", ylabel="inventory position before the order")
    return figure


def draw_regret(axes: Axes, regret: Mapping[str, Any]) -> QuadMesh:
    """Draw the cells of a regret map, in shares of its total."""
    cells = np.array(regret["map"]).T
    total = cells.sum()
    shares = np.ma.masked_less(cells / total if total > 0 else cells, _SMALLEST_SHARE)
    edges = np.array(regret["position_edges"]) - 0.5
    image = axes.pcolormesh(regret["time_edges"], edges, shares, norm=LogNorm(_SMALLEST_SHARE, 1), cmap="magma_r")
    costly_rows = np.flatnonzero(shares.count(axis=1))
    if len(costly_rows):
        axes.set_ylim(edges[costly_rows[0]] - 2, edges[costly_rows[-1] + 1] + 2)
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.text(0.03, 0.95, f"total {total:.2g}", transform=axes.transAxes, va="top", fontsize=8)
    return image


def draw_staircases(axes: Axes, reference: Staircase, learned: Sequence[Staircase]) -> None:
    """Draw levels against remaining time: the reference policy's broad, and the learned ones thin."""
    levels = [level for steps in (reference, *learned) for _, level in steps if level is not None]
    top = max(levels, default=0)
    height_of_no_order = -max(1, round(top / 6))

    def draw(steps: Staircase, colour: str, width: float, alpha: float) -> None:
        times = [time for time, _ in steps]
        heights = [height_of_no_order if level is None else level for _, level in steps]
        axes.step(times, heights, where="post", color=colour, linewidth=width, alpha=alpha)

    draw(reference, REFERENCE_COLOUR, width=4, alpha=0.45)
    for steps in learned:
        draw(steps, AGENT_COLOUR, width=1.2, alpha=1)
    ticks = [int(tick) for tick in MaxNLocator(6, integer=True).tick_values(0, max(top, 1)) if 0 <= tick <= top]
    axes.set_yticks([height_of_no_order, *ticks], ["none", *map(str, ticks)])
    _square_root_time_axis(axes, horizon=reference[-1][0])
    axes.spines[["top", "right"]].set_visible(False)


def _square_root_time_axis(axes: Axes, horizon: float) -> None:
    """The steps crowd together near the end, which this scale widens."""
    axes.set_xscale("function", functions=(lambda time: np.sqrt(np.maximum(time, 0)), np.square))
    axes.set_xlim(0, horizon)
    round_times = [float(f"{horizon * share:.1g}") for share in (0.05, 0.2, 0.5)]
    marks = [0, *round_times, horizon]
    axes.set_xticks(marks, [f"{mark:g}" for mark in marks])


def _middles(count: int, horizon: float) -> Floats:
    """The middles of so many equal stretches of time."""
    return np.asarray((np.arange(count) + 0.5) / count * horizon)
