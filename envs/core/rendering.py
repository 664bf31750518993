"""The base of every model's text and pictures. Matplotlib is imported only when a picture is asked for."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from finalphase.envs.core.simulator import Simulator
from finalphase.support.arrays import Records
from finalphase.support.checks import one_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RENDER_MODES = ("human", "rgb_array", "ansi")
RENDER_FPS = 10
TEXT_ROWS = 12
_INCHES = (7.2, 4.0)

Frame = str | NDArray[np.uint8] | None


class Renderer(ABC):
    """Keeps the current episode of one copy, and draws it."""

    problem: Any  # of the episode; each model narrows it to its own type

    def __init__(self, mode: str) -> None:
        self.mode = one_of("render_mode", mode, RENDER_MODES)
        self._steps: list[tuple[float, ...]] = []  # the values of each outcome
        self._window: Figure | None = None

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_window": None}

    @property
    def steps(self) -> Records:
        """The outcome of the reset, and then that of each step."""
        return np.array(self._steps, self._outcome_dtype)

    def record(self, simulator: Simulator, copy: int) -> None:
        """Note the step or the reset that the copy has just made."""
        if simulator.states[copy]["decisions"] == 0:
            self.problem = simulator.problem_of(copy)
            self._outcome_dtype = simulator.outcome_records.dtype
            self._steps = []
        self._steps.append(simulator.outcome_records.item(copy))
        if self.mode == "human":
            self.render()

    def render(self) -> Frame:
        """The frame, in this renderer's mode."""
        if not self._steps:
            raise ValueError("call reset() before render()")
        if self.mode == "ansi":
            return self._text()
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
    def _text(self) -> str:
        """The last steps as a table."""

    @abstractmethod
    def _draw(self, figure: "Figure") -> None:
        """Draw the episode so far."""
