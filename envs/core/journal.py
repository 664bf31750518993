"""A record of what really happened in a simulator, whatever wraps its environment."""

import io
import pickle
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from finalphase.support.arrays import Records
from finalphase.support.files import atomic

if TYPE_CHECKING:
    from finalphase.envs.core.simulator import Simulator


class Journal:
    """Each step's outcomes, with the observations that it was decided on. It reads a simulator and changes nothing.

    Attributes:
        modes: those of the simulator.
        replayed: whether some episode had recorded demand.
        overflowed: whether it met more than ``most_steps`` steps of all copies, and so dropped them all.
        bequest: a file to save it in if its environment is closed, as that may end the process that holds it.
    """

    def __init__(self, simulator: "Simulator", most_steps: float = np.inf, bequest: Path | None = None) -> None:
        self.modes, self.outcomes_type, self.copies = simulator.modes, simulator.outcomes_type, simulator.copies
        self.replayed = self.overflowed = False
        self.bequest = bequest
        self._row_type = np.dtype(
            [
                ("outcomes", simulator.block.dtype),
                ("observations", np.float32, simulator.observations.shape),
                ("quantities", np.float64, simulator.quantities.shape),
            ]
        )
        self._most_bytes = most_steps / simulator.copies * self._row_type.itemsize
        self._bytes = io.BytesIO()
        self.note_state(simulator)

    def note_state(self, simulator: "Simulator") -> None:
        """Keep what the next step will be decided on, before anyone can overwrite it."""
        self._state = simulator.observations.tobytes() + simulator.quantities.tobytes()

    def note_step(self, simulator: "Simulator") -> None:
        """Add the step that the simulator has just made."""
        if self.overflowed:
            return
        self._bytes.write(simulator.block.tobytes() + self._state)
        self.note_state(simulator)
        if self._bytes.tell() > self._most_bytes:
            self.overflowed, self._bytes = True, io.BytesIO()
            if self._most_bytes:
                warnings.warn("finalphase has watched more steps than its journal holds, and stops", stacklevel=2)

    def rows(self) -> Records:
        """A row for each step, with the fields ``outcomes``, ``observations`` and ``quantities`` of all copies."""
        return np.frombuffer(self._bytes.getvalue(), self._row_type)

    def bequeath(self) -> None:
        """Save it, if it has a file to go to."""
        if self.bequest is not None and self.bequest.parent.is_dir():
            with atomic(self.bequest) as stream:
                pickle.dump(self, stream)
