"""The paper's section 6: how the policy and its cost respond to each parameter."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from finalphase.baselines import ClosedFormPolicy, Solution, solve
from finalphase.envs import Problem
from finalphase.planning.tables.rows import Cell
from finalphase.support.checks import one_of
from finalphase.support.parallel import Progress

SYMBOLS = {
    "late_price": "c",
    "holding_cost": "h",
    "backorder_cost": "p",
    "disposal_cost": "d",
    "lead_time": "L",
    "demand_rate": "λ",
}
_FACTORS = (0.25, 0.5, 1, 2, 4)
_MOST_CURVES = 30


@dataclass(frozen=True)
class Variation:
    """The solution with one parameter changed. For a demand profile, ``value`` is the mean rate."""

    parameter: str
    value: float
    is_base: bool
    kind: str
    initial_level: float
    max_level: float
    expected_cost: float
    order_up_to_times: tuple[float, ...]


@dataclass(frozen=True)
class Sensitivity:
    """The variations, and a note for each value that gave no valid problem."""

    variations: list[Variation]
    skipped: list[str]

    def rows(self) -> list[list[Cell]]:
        """A header and the table, with a column for each order-up-to time."""
        names = ["parameter", "value", "is_base", "kind", "initial_level", "max_level", "expected_cost"]
        longest = max(len(variation.order_up_to_times) for variation in self.variations)
        table: list[list[Cell]] = [[*names, *(f"L_{level}" for level in range(longest))]]
        for variation in self.variations:
            times = variation.order_up_to_times
            table.append([*(getattr(variation, name) for name in names), *times, *[None] * (longest - len(times))])
        return table


def sensitivity(
    problem: Problem,
    values: Mapping[str, Sequence[float]] | None = None,
    progress: Progress | None = None,
) -> Sensitivity:
    """Vary c, h, p, d, L and λ of ``problem`` in turn, or the parameters in ``values`` over the values given there.

    ``progress`` is called with (done, total).
    """
    base = solve(Problem.expect(problem, "sensitivity"))
    wanted: Mapping[str, Iterable[float]] = values or {name: _default_values(problem, name) for name in SYMBOLS}
    changes = [(one_of("parameter", name, SYMBOLS), float(value)) for name in wanted for value in sorted(wanted[name])]
    variations = []
    skipped = []
    for done, (name, value) in enumerate(changes, 1):
        is_base = value == _value_in(problem, name)
        try:
            best = base if is_base else solve(_changed(problem, name, value))
        except ValueError as error:
            skipped.append(f"{name} = {value:g}: {error}")
        else:
            figures = best.kind, best.initial_level, best.max_level, best.expected_cost
            variations.append(Variation(name, value, is_base, *figures, _order_up_to_times(best)))
        if progress:
            progress(done, len(changes))
    if not variations:
        raise ValueError(f"no value gives a valid problem: {'; '.join(skipped)}")
    return Sensitivity(variations, skipped)


def sensitivity_figure(result: Sensitivity) -> Figure:
    """A column for each parameter: order-up-to times, initial level and cost. Dotted lines mark the problem itself."""
    names = list(dict.fromkeys(variation.parameter for variation in result.variations))
    figure = Figure(figsize=(2.2 * len(names) + 1.8, 7), layout="constrained")
    grid = figure.subplots(3, len(names), sharex="col", sharey="row", squeeze=False)
    longest = max(1, *(len(variation.order_up_to_times) for variation in result.variations))
    colours = ScalarMappable(
        BoundaryNorm(np.arange(longest + 1) - 0.5, longest), colormaps["viridis"].resampled(longest)
    )
    for name, (times, levels, costs) in zip(names, grid.T, strict=True):
        varied = [variation for variation in result.variations if variation.parameter == name]
        values = [variation.value for variation in varied]
        _draw_times(times, varied, longest, colours)
        levels.plot(values, [variation.initial_level for variation in varied], ".-", color="black")
        costs.plot(values, [variation.expected_cost for variation in varied], ".-", color="black")
        costs.set_xlabel(f"{name.replace('_', ' ')}, {SYMBOLS[name]}")
        for axes in (times, levels, costs):
            for value in (variation.value for variation in varied if variation.is_base):
                axes.axvline(value, color="0.6", linestyle=":")
    grid[0, 0].set_ylabel("order-up-to times $L_i$")
    grid[1, 0].set_ylabel("initial level $S_0$")
    grid[1, 0].yaxis.set_major_locator(MaxNLocator(5, integer=True))
    grid[2, 0].set_ylabel(f"{result.variations[0].kind} cost")
    figure.colorbar(colours, ax=grid[0, -1], label="$i$", ticks=MaxNLocator(integer=True)).minorticks_off()
    return figure


def _draw_times(axes: Axes, varied: list[Variation], levels: int, colours: ScalarMappable) -> None:
    """A curve for each level's order-up-to time, or for a spread of the levels if there are many."""
    values = [variation.value for variation in varied]
    times = np.full((len(varied), levels), np.nan)
    for row, variation in zip(times, varied, strict=True):
        row[: len(variation.order_up_to_times)] = variation.order_up_to_times
    for level in np.unique(np.linspace(0, levels - 1, _MOST_CURVES).round().astype(int)):
        axes.plot(values, times[:, level], ".-", color=colours.to_rgba(level), linewidth=1)


def _value_in(problem: Problem, name: str) -> float:
    return problem.mean_rate if name == "demand_rate" else float(getattr(problem, name))


def _default_values(problem: Problem, name: str) -> set[float]:
    base = _value_in(problem, name)
    if name == "late_price":  # the price rise is what varies
        rise = base - problem.initial_price or problem.initial_price
        return {base, *(problem.initial_price + rise * factor for factor in (0, 0.5, 2, 4))}
    if name == "disposal_cost":
        return {base, *(problem.late_price * share for share in (-0.95, -0.4, 0, 0.5, 1.5))}
    return {base, *((base or problem.horizon / 40) * factor for factor in _FACTORS)}


def _changed(problem: Problem, name: str, value: float) -> Problem:
    if name == "demand_rate" and len(problem.profile) > 1:
        return problem.scaled_demand(value / problem.mean_rate)
    return problem.replace(**{name: value})


def _order_up_to_times(best: Solution) -> tuple[float, ...]:
    """L_i; beyond the closed form, the spans between the least remaining times at which each level is reached."""
    if isinstance(best, ClosedFormPolicy):
        return best.order_up_to_times
    if best.reads_count:  # its times depend on the demands so far
        return ()
    reached = np.maximum.accumulate(best.schedule.levels[1:])
    levels = np.arange(max(best.max_level + 1, 0))
    return tuple(np.diff(best.schedule.switches[np.searchsorted(reached, levels)], prepend=0.0).tolist())
