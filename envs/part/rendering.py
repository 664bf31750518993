"""Text and pictures of one part's stock over time."""

from typing import TYPE_CHECKING

import numpy as np

from finalphase.envs.core.rendering import TEXT_ROWS, Renderer
from finalphase.envs.core.simulator import Simulator
from finalphase.envs.part.problem import Problem
from finalphase.envs.part.simulator import PartSimulator

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LONGEST_BAR = 40
Change = tuple[float, int]  # a time, and the parts gained at it


class PartRenderer(Renderer):
    """Draws the stock, position, orders and demands of one part."""

    problem: Problem
    _placed: list[Change]
    _arriving: list[Change]

    def record(self, simulator: Simulator, copy: int) -> None:
        """Note the step or the reset that the copy has just made, and when its order will arrive."""
        assert isinstance(simulator, PartSimulator)
        outcome = simulator.outcome_records[copy]
        if simulator.states[copy]["decisions"] == 0:
            self._placed = []
            self._arriving = []
        elif outcome["ordered"]:
            self._placed.append((outcome["decided"], outcome["ordered"]))
            self._arriving.append((_arrival_of_last_order(simulator, copy), outcome["ordered"]))
        super().record(simulator, copy)

    def _text(self) -> str:
        lines = [f"{'ordered':>8}{'time':>10}{'demand':>8}{'on hand':>9}{'backorders':>12}{'on order':>10}  position"]
        for step in np.array(self._steps[-TEXT_ROWS:], self._outcome_dtype):
            position = step["on_hand"] - step["backorders"] + step["on_order"]
            bar = ("#" if position > 0 else "-") * min(abs(int(position)), _LONGEST_BAR)
            lines.append(
                f"{step['ordered']:8d}{step['time']:10.4g}{step['demand']:8d}{step['on_hand']:9d}"
                f"{step['backorders']:12d}{step['on_order']:10d}{position:10d} {bar}"
            )
        return "\n".join(lines) + "\n"

    def _draw(self, figure: "Figure") -> None:
        steps = self.steps
        now = steps["time"][-1]
        taken = [(step["time"], -step["demand"]) for step in steps if step["demand"] > 0]
        arrived = [(time, parts) for time, parts in self._arriving if time <= now]
        axes = figure.add_subplot()
        self._draw_level(axes, taken + arrived, now, style="-", label="on hand - backorders")
        self._draw_level(axes, taken + self._placed, now, style="--", label="inventory position")
        _mark_times(axes, self._placed, height=0.06, marker="^", label="orders")
        _mark_times(axes, taken, height=0.02, marker="|", label="demands")
        axes.axhline(0, color="0.7", linewidth=0.8)
        axes.margins(y=0.15)
        axes.set(xlim=(-0.01 * self.problem.horizon, self.problem.horizon), xlabel="time", ylabel="parts")
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)
        figure.subplots_adjust(left=0.09, right=0.97, bottom=0.12, top=0.9)

    def _draw_level(self, axes: "Axes", changes: list[Change], now: float, style: str, label: str) -> None:
        times, parts = zip((0.0, self.problem.initial_stock), *sorted(changes), (now, 0), strict=True)
        axes.step(times, np.cumsum(parts), style, where="post", label=label)


def _mark_times(axes: "Axes", changes: list[Change], height: float, marker: str, label: str) -> None:
    times = [time for time, _ in changes]
    axes.plot(times, [height] * len(times), marker, label=label, transform=axes.get_xaxis_transform())


def _arrival_of_last_order(simulator: PartSimulator, copy: int) -> float:
    """Delivered orders stay in their slots, so the ring holds the order even if it has arrived within the step."""
    state = simulator.states[copy]
    ring = simulator.orders[copy]
    end = state["first_order"] + state["open_orders"]
    slots = np.arange(end - len(ring), end) % len(ring)  # the delivered orders, and then the open ones
    placed_now = slots[ring["placed"][slots] == simulator.outcome_records[copy]["decided"]]
    return float(ring["arrival"][placed_now[-1]])
