"""Text and pictures of each model's episode. Matplotlib is imported only when a picture is asked for."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from finalphase.envs.core.simulator import Simulator
from finalphase.envs.kits.problem import KitProblem
from finalphase.envs.kits.records import KitOutcomes
from finalphase.envs.part.problem import Problem
from finalphase.envs.part.records import PartOutcomes
from finalphase.envs.part.simulator import PartSimulator
from finalphase.support.checks import one_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

RENDER_MODES = ("human", "rgb_array", "ansi")
RENDER_FPS = 10
_TEXT_ROWS = 12
_LONGEST_BAR = 40
_INCHES = (7.2, 4.0)

Frame = str | NDArray[np.uint8] | None
Change = tuple[float, int]  # a time, and the parts gained at it


class Renderer(ABC):
    """Keeps the current episode of one copy, and draws it."""

    problem: Any  # of the episode; each model narrows it to its own type
    header: str  # of the table of steps

    def __init__(self, mode: str) -> None:
        self.mode = one_of("render_mode", mode, RENDER_MODES)
        self._steps: list[Any] = []  # the outcome of the reset, and then that of each step
        self._window: Figure | None = None

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_window": None}

    def record(self, simulator: Simulator, copy: int) -> None:
        """Note the step or the reset that the copy has just made."""
        if simulator.states[copy]["decisions"] == 0:
            self.problem = simulator.problem_of(copy)
            self._steps = []
        self._steps.append(simulator.outcomes_type._make(simulator.outcome_records.item(copy)))
        if self.mode == "human":
            self.render()

    def render(self) -> Frame:
        """The frame, in this renderer's mode."""
        if not self._steps:
            raise ValueError("call reset() before render()")
        if self.mode == "ansi":
            rows = map(self._row, self._steps[-_TEXT_ROWS:])
            return "\n".join([self.header, *rows, ""])
        if self.mode == "human":
            self._show()
            return None
        return self._picture()

    def close(self) -> None:
        """Close the window."""
        if self._window is not None:
            from matplotlib import pyplot

            pyplot.close(self._window)
            self._window = None

    def _picture(self) -> NDArray[np.uint8]:
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        canvas: Any = FigureCanvasAgg(Figure(figsize=_INCHES, dpi=100))  # its methods have no types
        self._draw(canvas.figure)
        canvas.draw()
        return np.asarray(canvas.buffer_rgba())[..., :3].copy()

    def _show(self) -> None:
        from matplotlib import pyplot

        if self._window is None:
            self._window = pyplot.figure(figsize=_INCHES)
        self._window.clear()
        self._draw(self._window)
        if self._window.canvas.required_interactive_framework:
            pyplot.pause(1 / RENDER_FPS)

    @abstractmethod
    def _row(self, step: Any) -> str:
        """A step's line of the table."""

    @abstractmethod
    def _draw(self, figure: "Figure") -> None:
        """Draw the episode so far."""


class PartRenderer(Renderer):
    """Draws the stock, position, orders and demands of one part."""

    problem: Problem
    header = f"{'ordered':>8}{'time':>10}{'demand':>8}{'on hand':>9}{'backorders':>12}{'on order':>10}  position"
    _arriving: list[Change]

    def record(self, simulator: Simulator, copy: int) -> None:
        """Note the step or the reset that the copy has just made, and when its order will arrive."""
        assert isinstance(simulator, PartSimulator)
        ordered = simulator.outcome_records[copy]["ordered"]
        if simulator.states[copy]["decisions"] == 0:
            self._arriving = []
        elif ordered:
            self._arriving.append((_arrival_of_last_order(simulator, copy), ordered))
        super().record(simulator, copy)

    def _row(self, step: PartOutcomes) -> str:
        position = int(step.position)
        bar = ("#" if position > 0 else "-") * min(abs(position), _LONGEST_BAR)
        stock = f"{step.on_hand:9d}{step.backorders:12d}{step.on_order:10d}{position:10d}"
        return f"{step.ordered:8d}{step.time:10.4g}{step.demand:8d}{stock} {bar}"

    def _draw(self, figure: "Figure") -> None:
        now = self._steps[-1].time
        taken = [(step.time, -step.demand) for step in self._steps if step.demand]
        placed = [(step.decided, step.ordered) for step in self._steps if step.ordered]
        arrived = [(time, parts) for time, parts in self._arriving if time <= now]
        axes = figure.add_subplot()
        self._draw_level(axes, taken + arrived, now, style="-", label="on hand - backorders")
        self._draw_level(axes, taken + placed, now, style="--", label="inventory position")
        _mark_times(axes, placed, height=0.06, marker="^", label="orders")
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


class KitRenderer(Renderer):
    """Draws an episode of a `KitProblem`."""

    problem: KitProblem
    header = f"{'ordered':>8}{'time':>10}{'event':>10}{'depot':>7}{'waiting':>9}{'on order':>10}  kits"

    def _row(self, step: KitOutcomes) -> str:
        event = "delivery" if step.delivered else ""
        if step.caller:
            event = f"call {step.caller}"
        still_full = [step.carries(kit) and step.caller != kit + 1 for kit in range(self.problem.kits)]
        kits = "".join("#" if full else "." for full in still_full)
        stock = f"{step.on_hand:7d}{step.backorders:9d}{step.on_order:10d}"
        return f"{step.ordered:8d}{step.time:10.4g}{event:>10}{stock}  {kits}"

    def _draw(self, figure: "Figure") -> None:
        steps = KitOutcomes._make(np.array(column)[1:] for column in zip(*self._steps, strict=True))
        depot_axes, kit_axes = figure.subplots(2, sharex=True, height_ratios=[3, 2])
        self._draw_depot(depot_axes, steps)
        self._draw_kits(kit_axes, steps)
        figure.legend(loc="upper center", ncols=5, frameon=False, fontsize=9, columnspacing=1.2)
        figure.subplots_adjust(left=0.09, right=0.97, bottom=0.12, top=0.9, hspace=0.08)

    def _draw_depot(self, axes: "Axes", steps: KitOutcomes) -> None:
        edges = np.append(0.0, steps.time)
        moved = np.bitwise_count(steps.kits_chosen).astype(np.int64) - np.bitwise_count(steps.kits_before)
        at_depot = steps.depot_before + steps.ordered * steps.initial - moved
        axes.stairs(at_depot, edges, baseline=None, label="depot stock - waiting calls")
        axes.stairs(steps.on_order + steps.delivered, edges, baseline=None, linestyle="--", label="on order")
        axes.axhline(0, color="0.7", linewidth=0.8)
        axes.set(ylabel="parts")

    def _draw_kits(self, axes: "Axes", steps: KitOutcomes) -> None:
        kits = self.problem.kits
        spans = np.column_stack([steps.decided, steps.time - steps.decided])
        for kit in range(kits):
            full_spans = spans[steps.carries(kit) == 1].tolist()
            axes.broken_barh(full_spans, (kit + 0.7, 0.6), color="#9ecae1", label=None if kit else "kit is full")
        served = steps.served_from_kit
        missed = (steps.caller > 0) & ~served
        axes.plot(steps.time[served], steps.caller[served], "k|", label="call")
        axes.plot(steps.time[missed], steps.caller[missed], "x", color="#d55e00", label="second visit")
        axes.set(xlim=(0, self.problem.horizon), xlabel="time", ylabel="kit")
        axes.set(ylim=(kits + 0.6, 0.4), yticks=range(1, kits + 1))
