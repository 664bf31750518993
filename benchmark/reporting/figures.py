"""Figures of the results on a suite of problems."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from finalphase.benchmark.reporting.drawing import (
    AGENT_COLOUR,
    REFERENCE_COLOUR,
    Style,
    draw_curves,
    draw_gap_rows,
    draw_regrets,
    legend_above,
    log_axis,
    panels,
    percent_axis,
    percents,
    problem_title,
    styles_for,
    with_coverage,
)
from finalphase.benchmark.reporting.policy_figures import add_regret_scales, draw_levels, draw_regret
from finalphase.benchmark.reporting.summary import Cell, Grouped, labels_in
from finalphase.benchmark.running.store import Result
from finalphase.envs.ranges.problem import LOGARITHMIC, SYMBOLS

Panels = Mapping[str, Sequence[Result]]  # one agent's runs, by problem

_LISTED_SEEDS = 5


def overview_figure(problems: Grouped) -> Figure:
    """The gap of each agent on each problem: the median with its interval, and a tick for each seed."""
    styles = styles_for(labels_in(problems))
    row_inches = min(0.16 + 0.06 * len(styles), 0.5, 6.5 / len(problems))
    figure = Figure(figsize=(10.5, 1.5 + row_inches * len(problems)), layout="constrained")
    axes = figure.add_subplot()
    draw_gap_rows(axes, problems, styles)
    axes.set_yticks(range(len(problems)), list(map(problem_title, problems)), parse_math=False)
    axes.set_xlabel("gap to the reference policy (logarithmic; lower is better)")
    _name_agents(figure, problems, styles)
    return figure


def curve_panels(problems: Grouped, agents: Grouped) -> Figure:
    """For each problem, the median gap during training, with its interval. ``agents`` fixes the colours."""
    figure, grid = panels(problems, "million steps", "gap")
    styles = styles_for(labels_in(agents))
    for axes, runs_by_agent in zip(grid, problems.values(), strict=True):
        draw_curves(axes, runs_by_agent, styles)
    _name_agents(figure, problems, styles)
    return figure


def regret_shares_figure(problems: Grouped) -> Figure:
    """For each problem and agent, the regret by kind of mistake, as a share of the optimal cost."""
    inches = max(2.2, 0.35 * max(map(len, problems.values())))
    figure, grid = panels(problems, "regret in per cent of the optimal cost, mean over seeds", "", inches)
    entries: dict[str, Artist] = {}
    for axes, runs_by_agent in zip(grid, problems.values(), strict=True):
        entries.update(draw_regrets(axes, runs_by_agent))
    legend_above(figure, entries)
    return figure


def staircase_panels(problems: Grouped) -> Figure:
    """For each problem, the levels of every run of each agent, over the reference policy's."""
    figure, grid = panels(problems, "remaining time (square-root scale)", "order-up-to level after time 0")
    labels = labels_in(problems)
    entries: dict[str, Artist] = {}
    for axes, agents in zip(grid, problems.values(), strict=True):
        present = [agent for agent in labels if agent in agents]
        runs = [run for agent in present for run in agents[agent]]
        staircases = [[run["staircase"] for run in agents.get(agent, [])] for agent in labels]
        lines = draw_levels(axes, runs[0]["reference_staircase"], staircases)
        entries.update(zip(["reference policy", *(labels[agent] for agent in present)], lines, strict=True))
        first_orders = ", ".join(str(run["first_order"]) for run in runs[:_LISTED_SEEDS])
        best = f"{runs[0]['score']['reference']} {runs[0]['reference_first_order']}"
        axes.set_xlabel(f"first order {first_orders}; {best}", fontsize=8)
    legend_above(figure, entries)
    return figure


def regret_panels(by_problem: Panels) -> Figure:
    """For each problem, where the first seed loses money, in shares of its total regret."""
    figure, grid = panels(by_problem, "remaining time", "inventory position before the order")
    images = {}
    for axes, runs in zip(grid, by_problem.values(), strict=True):
        images.update(draw_regret(axes, runs[0]["score"]["regret"]))
    add_regret_scales(figure, grid, images)
    return figure


def range_figure(runs: Sequence[Result]) -> Figure:
    """The gap on each test problem, median over the seeds, against each of the six quantities."""
    figure = Figure(figsize=(10.5, 5.6), layout="constrained")
    grid = figure.subplots(2, 3, sharey=True)
    entries: dict[str, Artist] = {}
    for name, colour, marker in (("inside", REFERENCE_COLOUR, "."), ("outside", AGENT_COLOUR, "x")):
        if name not in runs[0]["test_sets"]:  # a wide range has no test problem outside it
            continue
        rows_by_seed = [run["test_sets"][name]["rows"] for run in runs]
        gaps = np.median([[row["gap"] for row in rows] for rows in rows_by_seed], axis=0)
        for axes, quantity in zip(grid.flat, SYMBOLS, strict=True):
            values = [row[quantity] for row in rows_by_seed[0]]
            (entries[f"{name} the range"],) = axes.plot(values, percents(gaps), marker, color=colour, markersize=4)
    for axes, (quantity, symbol), logarithmic in zip(grid.flat, SYMBOLS.items(), LOGARITHMIC, strict=True):
        axes.set_xlabel(f"{symbol} ({quantity.replace('_', ' ')})")
        if logarithmic:
            log_axis(axes, "x")
        percent_axis(axes, "y")
    figure.supylabel("gap", fontsize=10)
    legend_above(figure, entries)
    return figure


def _name_agents(figure: Figure, problems: Grouped, styles: Mapping[str, Style]) -> None:
    entries: dict[str, Artist] = {}
    for agent, label in labels_in(problems).items():
        cells = [Cell(agents[agent]) for agents in problems.values() if agent in agents]
        entries[with_coverage(label, cells)] = styles[agent].mark()
    legend_above(figure, entries)
