"""Figures of policies: their levels, their regret, and what they do with kits."""

from collections.abc import Mapping, Sequence
from itertools import chain, cycle
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from finalphase.baselines import solve
from finalphase.baselines.kits.optimum import OptimalKitPolicy
from finalphase.benchmark.named_agents import NamedAgents, agent_and_setting, by_name
from finalphase.benchmark.reporting.figures import PALETTE, REFERENCE_COLOUR, legend_above, small_plots
from finalphase.benchmark.running.staircase import Levels, NoLevelsError, Staircase, levels_of
from finalphase.envs import Problem
from finalphase.scoring.result import Regret

_KIT_COLOURS = {"return the part": "#f0f0f0", "leave as it is": "#9ecae1", "fill the kit": REFERENCE_COLOUR}
_FILL = 2  # the place of "fill the kit" among those
_KIT_TIMES = 160  # equal stretches of time, each drawn as at its middle
_SMALLEST_SHARE = 1e-4  # of the regret, that a map shows
_POLICY_COLOURS = [colour for colour in PALETTE if colour != REFERENCE_COLOUR]
_REFERENCE_STYLE: dict[str, Any] = {"color": REFERENCE_COLOUR, "linewidth": 5, "alpha": 0.4}
_DASHES = ("solid", (0, (4, 2)), (0, (1, 1.5)), (0, (5, 1.5, 1, 1.5)))  # so that lines on top of each other show
_USUAL_RATE_CV = 0.5  # sets the paces of demand where the problem's own rate is known


def levels_figure(policies: NamedAgents, problem: Problem, *, regret: Regret | None = None) -> Figure:
    """Draw the order-up-to levels of several policies over the remaining time, with those of the optimal policy.

    If any of those levels depend on the demands so far, there are three plots: for slow, expected and fast demand.

    Args:
        policies: policies by their labels, in any form that `robustness` takes. A run from `read_results` will do too.
        problem: the problem whose optimal policy is drawn. A rule that is given by name is made for it.
        regret: the ``regret`` of a score, to draw as a map below the levels.

    Example:
        ```python
        levels_figure(["basic", "base-stock"], Problem()).savefig("levels.png")
        ```
    """
    Problem.expect(problem, "levels_figure")
    fast = 1 + (problem.demand_rate_cv or _USUAL_RATE_CV)
    paces = [1 / fast, 1, fast]
    best = solve(problem)
    named = [(best.kind, best), *by_name(policies).items()]
    levels = [_levels(name, given, problem, paces) for name, given in named]
    by_pace = dict(zip(paces, zip(*(own.staircases for own in levels), strict=True), strict=True))
    all_levels = [level or 0 for own in levels for steps in own.staircases for _, level in steps]
    count_matters = by_pace[1 / fast] != by_pace[fast]
    shown = paces if count_matters else [1]

    rows = 1 if regret is None else 2
    figure = Figure(figsize=(10.5 if count_matters else 7.6, 0.5 + 3.1 * rows), layout="constrained")
    layout = figure.add_gridspec(rows, len(shown))
    for column, pace in enumerate(shown):
        axes = figure.add_subplot(layout[0, column])
        _draw_levels(axes, by_pace[pace], all_levels)
        if count_matters:
            axes.set_title(f"demands so far: {pace:.0%} of those expected", fontsize=10)
    figure.axes[0].set_ylabel("order-up-to level after time 0")
    if regret is not None:
        _draw_regret(figure, figure.add_subplot(layout[1, :]), regret)

    labels = [f"{name} (first order {own.first_order})" for (name, _), own in zip(named, levels, strict=True)]
    legend_above(figure, dict(zip(labels, figure.axes[0].lines, strict=True)))
    return figure


def _levels(name: str, given: object, problem: Problem, paces: Sequence[float]) -> Levels:
    """Those of a policy, or those that a run has stored."""
    if isinstance(given, Mapping) and "staircase" in given:
        if not given["staircase"]:
            raise NoLevelsError(f"the run of {name} holds no order-up-to levels")
        if Problem.from_dict(given["problem"]) != problem:
            raise ValueError(f"the run of {name} was on another problem")
        return Levels(given["first_order"], [given["staircase"]] * len(paces))
    try:
        return levels_of(*agent_and_setting(given, problem), problem, paces)
    except NoLevelsError as error:
        raise NoLevelsError(f"{name} has no order-up-to levels to draw: {error}") from None


def _draw_levels(axes: Axes, staircases: Sequence[Staircase], levels: Sequence[int]) -> None:
    """Draw the first staircase broad, since it is the reference policy's, and the others thin.

    The axis reaches all ``levels``. Ordering nothing has a height of its own, below those.
    """
    bottom, top = min(0, *levels), max(1, *levels)
    height_of_no_order = bottom - max(1, round((top - bottom) / 6))
    thin = ({"color": colour, "linestyle": dashes} for colour, dashes in zip(cycle(_POLICY_COLOURS), cycle(_DASHES)))
    for steps, style in zip(staircases, chain([_REFERENCE_STYLE], thin), strict=False):
        times = [time for time, _ in steps]
        heights = [height_of_no_order if level is None else level for _, level in steps]
        axes.step(times, heights, where="post", **style)
    ticks = [int(tick) for tick in MaxNLocator(6, integer=True).tick_values(bottom, top) if bottom <= tick <= top]
    axes.set_yticks([height_of_no_order, *ticks], ["none", *map(str, ticks)])
    axes.set_ylim(height_of_no_order - 0.05 * (top - bottom), top + 0.08 * (top - bottom))
    _square_root_time_axis(axes, horizon=staircases[0][-1][0])
    axes.spines[["top", "right"]].set_visible(False)


def kit_figure(best: OptimalKitPolicy) -> Figure:
    """For each kit, over time and depot stock: whether to fill it if all are empty, or empty it if all are full."""
    problem = best.problem
    times = (np.arange(_KIT_TIMES) + 0.5) / _KIT_TIMES * problem.horizon
    depot = np.arange(-2, problem.kits + 6)
    filled_if_empty = best.kits_to_carry(problem.horizon - times, depot[:, None], False)
    kept_if_full = best.kits_to_carry(problem.horizon - times, depot[:, None], True)

    titles = [f"kit {kit + 1}: {rate:g} calls per unit time" for kit, rate in enumerate(problem.demand_rates)]
    figure, plots = small_plots(titles, "time", "depot stock - waiting calls")
    colours = ListedColormap(list(_KIT_COLOURS.values()))
    for kit, axes in enumerate(plots):
        advice = np.where(filled_if_empty[..., kit], _FILL, kept_if_full[..., kit])
        axes.pcolormesh(times, depot, advice, cmap=colours, vmin=0, vmax=_FILL)
        axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    legend_above(figure, {advice: Patch(facecolor=colour, edgecolor="0.6") for advice, colour in _KIT_COLOURS.items()})
    return figure


def regret_figure(regret: Regret) -> Figure:
    """The map of a `Regret`: where, by remaining time and position, an agent loses its money."""
    figure = Figure(figsize=(7.2, 3.8), layout="constrained")
    _draw_regret(figure, figure.add_subplot(), regret)
    return figure


def _draw_regret(figure: Figure, axes: Axes, regret: Regret) -> None:
    """Draw the cells of a regret map in shares of its total, in a colour for each kind of mistake."""
    cells = np.array(regret.map).T
    total = cells.sum()
    if regret.over_map:
        over = np.array(regret.over_map).T
        rest = "too little, or kits" if regret.kit_decisions else "ordered too little"
        kinds = {"ordered too much": (over, "Oranges"), rest: (cells - over, "Blues")}
    else:  # a stored map may have only the sum
        kinds = {"too much or too little": (cells, "Greys")}
    shares = np.array([amounts / (total or 1) for amounts, _ in kinds.values()])
    is_shown = shares >= _SMALLEST_SHARE

    # Each cell is drawn as two halves. If it holds both kinds of mistake, each gets one.
    halves = np.ma.masked_less(np.repeat(shares, 2, axis=2), _SMALLEST_SHARE)
    rows, columns = np.nonzero(is_shown.sum(axis=0) > 1)
    for kind in range(len(kinds)):
        halves[kind, rows, 2 * columns + kind] = np.ma.masked
    time_edges = np.linspace(regret.time_edges[0], regret.time_edges[-1], halves.shape[2] + 1)
    edges = np.array(regret.position_edges) - 0.5
    for (mistake, (_, colours)), shown in zip(reversed(kinds.items()), halves[::-1], strict=True):
        without_white = ListedColormap(colormaps[colours](np.linspace(0.15, 1, 256)))
        image = axes.pcolormesh(time_edges, edges, shown, norm=LogNorm(_SMALLEST_SHARE, 1), cmap=without_white)
        bar = figure.colorbar(image, ax=[axes], aspect=30, pad=0.01)
        bar.set_label(f"{mistake}: share of the regret", fontsize=8)
        bar.ax.tick_params(labelsize=8)

    costly_rows = np.flatnonzero(is_shown.any(axis=(0, 2)))
    if len(costly_rows):
        axes.set_ylim(edges[costly_rows[0]] - 2, edges[costly_rows[-1] + 1] + 2)
    axes.invert_xaxis()  # time runs to the right
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.text(0.97, 0.95, f"total {total:.2g}", transform=axes.transAxes, ha="right", va="top", fontsize=8)
    axes.set(xlabel="remaining time", ylabel="inventory position before the order")


def _square_root_time_axis(axes: Axes, horizon: float) -> None:
    """The steps crowd together near the end, which this scale widens. Time runs to the right."""
    axes.set_xscale("function", functions=(lambda time: np.sqrt(np.maximum(time, 0)), np.square))
    axes.set(xlim=(horizon, 0), xlabel="remaining time (square-root scale)")
    round_times = [float(f"{horizon * share:.1g}") for share in (0.05, 0.2, 0.5)]
    marks = [0, *round_times, horizon]
    axes.set_xticks(marks, [f"{mark:g}" for mark in marks])
