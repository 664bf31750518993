"""Counting and recording the steps of a run, in every environment that its processes make."""

import json
import math
import mmap
import multiprocessing
import os
import pickle
import sys
import tempfile
import threading
import uuid
from collections import defaultdict
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from finalphase.agents.make_env import require_task_modes
from finalphase.benchmark.running.closed_envs import save_env_at_exit
from finalphase.envs.core.base_modes import DIALS, BaseModes
from finalphase.envs.core.env_base import new_simulator_hooks
from finalphase.envs.core.journal import Journal
from finalphase.envs.core.simulator import Simulator
from finalphase.support.files import write_text

# A learner may finish its last rollout: it may pass its budget by this share, or by so many steps if that is more.
SPARE_PERCENT = 5
SPARE_STEPS = 4_096

_CALLS_BETWEEN_SUMS = 256
_LARGEST_RECORDED_BUDGET = 5_000_000
_COUNTER_BYTES = 8
_JOURNAL = "training"
_JAX_COUNTING = "finalphase.benchmark.running.jax_env"

# What this process holds for each run's folder. A meter holds neither, since it is pickled with its environments.
_journals: defaultdict[Path, list[Journal]] = defaultdict(list)
_noted_modes: set[Path] = set()
# `finalphase.jax.make` looks here, since a JAX environment has no simulator to hook.
installed_meters: list["StepMeter"] = []


class BudgetError(RuntimeError):
    """A learner took more steps than its budget allows."""


def step_limit(budget: float) -> float:
    """The most steps that a run with this budget may take."""
    if budget == math.inf:
        return budget
    return budget + max(budget * SPARE_PERCENT // 100, SPARE_STEPS)


def mode_names(modes: BaseModes) -> dict[str, Any]:
    """The three modes of an environment and all its dials, as the keywords that make it."""
    return {name: getattr(modes, name) for name in ("observation", "action", "reward", *DIALS)}


def steps_counted_in(folder: Path) -> int:
    """The steps that the meter with this folder has counted so far, in all processes."""
    return sum(int.from_bytes(file.read_bytes(), sys.byteorder) for file in folder.glob("*.steps"))


class StepMeter:
    """Watches every environment of one run, in its copies and subprocesses too.

    Args:
        folder: where each process writes its counts, its modes and its journals.
        budget: the steps that the learner is told it has. With no budget (infinity), no mode is fixed either.
        fixed: the modes and dials that an environment must have before it may be stepped. By default, realized
            rewards and no dial turned.
    """

    def __init__(self, folder: Path, budget: float, fixed: Mapping[str, Any] | None = None) -> None:
        self.folder = folder
        self.fixed: dict[str, Any] = {"reward": "realized", **(fixed or {})} if budget < math.inf else {}
        self._budget = budget
        self._limit = step_limit(budget)
        self._calls = 0
        self._steps_elsewhere = 0

    def install(self) -> None:
        """Watch every environment that this process makes from now on, by whatever way."""
        new_simulator_hooks.append(self.attach)
        installed_meters.append(self)

    def attach(self, simulator: Simulator) -> None:
        """Watch one."""
        simulator.meter = self

    def __call__(self, simulator: Simulator) -> None:
        """Count the step that a simulator is about to take, or refuse it."""
        if _JOURNAL not in simulator.journals:
            self._start_recording(simulator)
        self._count(simulator.copies)

    def count_unrecorded(self, modes: Mapping[str, object], steps: int) -> None:
        """Count steps of an environment that has no simulator and so no journal, as JAX's has none."""
        self._note_modes(modes)
        self.require_fixed(modes)
        self._count(steps)

    def require_fixed(self, modes: Mapping[str, object]) -> None:
        """Refuse other modes or dials than the fixed ones. The run fails, even if the learner catches the error."""
        try:
            require_task_modes(self.fixed, modes)
        except ValueError as error:
            write_text(self.folder / "fault", str(error))
            raise

    def used(self) -> int:
        """The steps taken so far."""
        self._wait_for_jax()
        return steps_counted_in(self.folder)

    def check(self) -> None:
        """Raise if the learner is past its limit, or has not kept a fixed mode."""
        self._wait_for_jax()
        self._raise_any_fault()

    def modes_used(self) -> list[dict[str, str]]:
        """Each pair of an observation and an action mode in which a step was taken."""
        pairs = []
        for file in sorted(self.folder.glob("*.modes")):
            modes = json.loads(file.read_text())
            pair = {"observation": modes["observation"], "action": modes["action"]}
            if pair not in pairs:
                pairs.append(pair)
        return pairs

    def journals(self) -> list[Journal]:
        """What was recorded in this process, and in the subprocesses that have closed their environments."""
        saved = [pickle.loads(file.read_bytes()) for file in sorted(self.folder.glob("*.journal"))]
        return _journals[self.folder] + saved

    def _start_recording(self, simulator: Simulator) -> None:
        modes = mode_names(simulator.modes)
        self._note_modes(modes)
        self.require_fixed(modes)
        most_steps = self._limit if self._budget <= _LARGEST_RECORDED_BUDGET else 0
        file = None
        if multiprocessing.parent_process() is not None:
            file = self.folder / f"{uuid.uuid4().hex}.journal"
            save_env_at_exit(self.folder)
        _journals[self.folder].append(simulator.open_journal(_JOURNAL, most_steps=most_steps, flush_to=file))

    def _note_modes(self, modes: Mapping[str, object]) -> None:
        file = self.folder / f"{'-'.join(map(str, modes.values()))}.modes"
        if file not in _noted_modes:
            write_text(file, json.dumps(modes))
            _noted_modes.add(file)

    def _count(self, steps: int) -> None:
        counter = _counter(self.folder, os.getpid(), threading.get_ident())
        counter[0] += steps
        if self._calls % _CALLS_BETWEEN_SUMS == 0:  # reading the others' files at every step would be slow
            self._steps_elsewhere = steps_counted_in(self.folder) - counter[0]
        self._calls += 1
        if counter[0] + self._steps_elsewhere > self._limit:
            self._raise_any_fault()

    def _wait_for_jax(self) -> None:
        """JAX runs ahead of Python, and its counts come late."""
        if _JAX_COUNTING not in sys.modules:
            return
        try:
            sys.modules[_JAX_COUNTING].wait_for_counts()
        except Exception:
            self._raise_any_fault()  # JAX wraps the meter's own error in one of its own
            raise

    def _raise_any_fault(self) -> None:
        fault = self.folder / "fault"
        if fault.exists():
            raise ValueError(fault.read_text())
        used = steps_counted_in(self.folder)
        if used > self._limit:
            raise BudgetError(
                f"the learner passed its budget of {self._budget:,} steps, reaching {used:,}, and may finish its last "
                f"rollout only up to {self._limit:,}. Every step of every copy counts. Round down to whole rollouts: "
                "train for steps // rollout * rollout, where rollout = num_envs * n_steps"
            )


@cache
def _counter(folder: Path, process: int, thread: int) -> memoryview:
    """A number in a file that one thread alone writes, and that any process can read at any time."""
    descriptor, _ = tempfile.mkstemp(".steps", dir=folder)
    with open(descriptor, "r+b", buffering=0) as file:
        file.write(bytes(_COUNTER_BYTES))
        return memoryview(mmap.mmap(file.fileno(), _COUNTER_BYTES)).cast("q")
