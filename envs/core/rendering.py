"""Text and pictures of an episode. Matplotlib is imported only when a picture is asked for."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np

from finalphase.envs.core.simulator import Simulator
from finalphase.envs.part.records import PartOutcomes
from finalphase.envs.part.simulator import PartSimulator
from finalphase.support.checks import one_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RENDER_MODES = ("human", "rgb_array", "ansi")
RENDER_FPS = 10
TEXT_ROWS = 12
_SIZE = (7.2, 4.0)


class Renderer(ABC):
    """Keeps the current episode of one copy, and draws it."""

    def __init__(self, mode: str) -> None:
        self.mode = one_of("render_mode", mode, RENDER_MODES)
        self.problem: Any = None
        self._steps: list[list[Any]] = []
        self._window: Figure | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_window": None}

    @property
    def columns(self) -> list[np.ndarray]:
        """The columns of the outcomes, with an entry for the reset and then for each step."""
        return [np.array(column) for column in zip(*self._steps, strict=True)]

    def record(self, simulator: Simulator, copy: int) -> None:
        """Note the step or the reset that the copy has just made."""
        if simulator.states[copy]["decisions"] == 0:
            self.problem, self._steps = simulator.problem_of(copy), []
        self._steps.append([column[copy] for column in simulator.outcomes])
        if self.mode == "human":
            self.render()

    def render(self) -> Any:
        """The frame, in this renderer's mode."""
        if not self._steps:
            raise ValueError("call reset() before render()")
        if self.mode == "ansi":
            return self._text()
        if self.mode == "human":
            self._show()
            return None
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        canvas: Any = FigureCanvasAgg(Figure(figsize=_SIZE, dpi=100))
        self._draw(canvas.figure)
        canvas.draw()
        return np.asarray(canvas.buffer_rgba())[..., :3].copy()

    def close(self) -> None:
        """Close the window."""
        if self._window is not None:
            from matplotlib import pyplot

            pyplot.close(self._window)
            self._window = None

    def _show(self) -> None:
        from matplotlib import pyplot

        if self._window is None:
            self._window = pyplot.figure(figsize=_SIZE)
        self._window.clear()
        self._draw(self._window)
        if self._window.canvas.required_interactive_framework:
            pyplot.pause(1 / RENDER_FPS)

    @abstractmethod
    def _text(self) -> str:
        """The last steps as a table."""

    @abstractmethod
    def _draw(self, figure: "Figure") -> None:
        """Draw the episode so far."""


class PartRenderer(Renderer):
    """Draws the stock, position, orders and demands of one part."""

    _orders: dict[float, tuple[float, int]]  # by the time placed: the arrival and the quantity

    def record(self, simulator: Simulator, copy: int) -> None:
        """Note the step or the reset that the copy has just made, and when its order will arrive."""
        assert isinstance(simulator, PartSimulator)
        state = simulator.states[copy]
        if state["decisions"] == 0:
            self._orders = {}
        elif simulator.outcomes.ordered[copy]:
            # Delivered orders stay in their slots, so the ring still holds this one.
            ring = simulator.orders[copy]
            open_slots = np.arange(-len(ring), 0) + state["first_order"] + state["open_orders"]
            recent = ring[open_slots % len(ring)]
            order = recent[recent["placed"] == simulator.outcomes.decided[copy]][-1]
            self._orders[float(order["placed"])] = float(order["arrival"]), int(order["quantity"])
        super().record(simulator, copy)

    def _text(self) -> str:
        lines = [f"{'ordered':>8}{'time':>10}{'demand':>8}{'on hand':>9}{'backorders':>12}{'on order':>10}  position"]
        for step in map(PartOutcomes._make, self._steps[-TEXT_ROWS:]):
            position = int(step.position)
            bar = ("#" if position > 0 else "-") * min(abs(position), 40)
            lines.append(
                f"{step.ordered:8d}{step.time:10.4g}{step.demand:8d}{step.on_hand:9d}"
                f"{step.backorders:12d}{step.on_order:10d}{position:10d} {bar}"
            )
        return "\n".join(lines) + "\n"

    def _draw(self, figure: "Figure") -> None:
        steps = PartOutcomes._make(self.columns)
        now, demands = steps.time[-1], steps.time[steps.demand > 0].tolist()
        used = list(zip(demands, (-steps.demand[steps.demand > 0]).tolist(), strict=True))
        placed = [(time, quantity) for time, (_, quantity) in self._orders.items()]
        arrived = [order for order in self._orders.values() if order[0] <= now]
        axes = figure.add_subplot()
        for label, changes, style in (("on hand - backorders", arrived, "-"), ("inventory position", placed, "--")):
            times, sizes = zip((0.0, self.problem.initial_stock), *sorted(used + changes), (now, 0), strict=True)
            axes.step(times, np.cumsum(sizes), style, where="post", label=label)
        for label, moments, height, marker in (
            ("orders", list(self._orders), 0.06, "^"),
            ("demands", demands, 0.02, "|"),
        ):
            axes.plot(moments, [height] * len(moments), marker, label=label, transform=axes.get_xaxis_transform())
        axes.axhline(0, color="0.7", linewidth=0.8)
        axes.margins(y=0.15)
        axes.set(xlim=(-0.01 * self.problem.horizon, self.problem.horizon), xlabel="time", ylabel="parts")
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)
        figure.subplots_adjust(left=0.09, right=0.97, bottom=0.12, top=0.9)
