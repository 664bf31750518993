"""A record of what really happened in a simulator, whatever wraps its environment."""

import io
import math
import pickle
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from finalphase.support.arrays import Records
from finalphase.support.files import atomic


class Journal:
    """Each step's outcomes, with the observations that it was decided on. It reads a simulator and changes nothing.

    Attributes:
        modes: those of the simulator.
        replayed: whether some episode had recorded demand.
        overflowed: whether it met more than ``most_steps`` steps of all copies, and so dropped them all.
        flush_to: a file to save it in when its environment is closed, as that may end the process that holds it.
        resets_are_steps: whether a reset of a single environment now takes up a step of the loop around it.
        restart_rows: the rows that came just after such a step.
    """

    def __init__(self, simulator: Any, most_steps: float = math.inf, flush_to: Path | None = None) -> None:
        self.modes = simulator.modes
        self.outcomes_type = simulator.outcomes_type
        self.copies = simulator.copies
        self.replayed = False
        self.overflowed = False
        self.flush_to = flush_to
        self.resets_are_steps = False
        self.restart_rows: set[int] = set()
        self._row_type = np.dtype(
            [
                ("outcomes", simulator.outcome_records.dtype, simulator.outcome_records.shape),
                ("paid", np.float64, simulator.paid.shape),
                ("observations", np.float32, simulator.observations.shape),
                ("quantities", np.float64, simulator.quantities.shape),
            ]
        )
        self._most_bytes = most_steps / simulator.copies * self._row_type.itemsize
        self._file = io.BytesIO()  # a list of small arrays would take several times the memory
        self.note_state(simulator)

    def note_state(self, simulator: Any) -> None:
        """Keep what the next step will be decided on, before anyone can overwrite it."""
        self._state = simulator.observations.tobytes() + simulator.quantities.tobytes()

    def note_reset(self) -> None:
        """Keep the place of a reset, if it takes up a step."""
        if self.resets_are_steps:
            self.restart_rows.add(self._file.tell() // self._row_type.itemsize)

    def note_step(self, simulator: Any) -> None:
        """Add the step that the simulator has just made."""
        if self.overflowed:
            return
        self._file.write(simulator.outcome_records.tobytes() + simulator.paid.tobytes() + self._state)
        self.note_state(simulator)
        if self._file.tell() > self._most_bytes:
            self.overflowed = True
            self._file = io.BytesIO()
            if self._most_bytes:
                warnings.warn("finalphase has watched more steps than its journal holds, and stops", stacklevel=2)

    def rows(self) -> Records:
        """A row for each step, with the ``outcomes``, ``paid``, ``observations`` and ``quantities`` of all copies."""
        return np.frombuffer(self._file.getvalue(), self._row_type)

    def flush(self) -> None:
        """Save it, if it has a file to go to."""
        if self.flush_to is not None and self.flush_to.parent.is_dir():
            with atomic(self.flush_to) as stream:
                pickle.dump(self, stream)
