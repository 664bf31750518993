"""Counting and recording the steps of a run, in every environment that its processes make."""

import json
import math
import mmap
import multiprocessing
import os
import pickle
import tempfile
import uuid
from collections import defaultdict
from collections.abc import Mapping
from functools import cache
from pathlib import Path

import numpy as np

from finalphase.envs.core.env_base import new_simulator_hooks
from finalphase.envs.core.journal import Journal
from finalphase.envs.core.simulator import Simulator
from finalphase.support.files import write_text

_CALLS_BETWEEN_SUMS = 256
_MOST_RECORDED_STEPS = 5_000_000
_JOURNAL = "training"
_journals: defaultdict[Path, list[Journal]] = defaultdict(list)  # those of this process, by run


class BudgetError(RuntimeError):
    """A learner took more steps than its budget."""


class StepMeter:
    """Watches every environment of one run, in its copies and subprocesses too. Each process writes to ``folder``.

    Args:
        budget: the most steps. Without one, no mode is fixed.
        fixed: the modes that an environment must have before it may be stepped. By default, realized rewards.
    """

    def __init__(self, folder: Path, budget: float, fixed: Mapping[str, str] | None = None) -> None:
        self._folder, self._budget, self.fixed = (
            folder,
            budget,
            {"reward": "realized", **(fixed or {})} if budget < math.inf else {},
        )
        self._elsewhere = self._calls = 0

    def install(self) -> None:
        """Watch every environment that this process makes from now on, by whatever way."""
        new_simulator_hooks.append(self.attach)

    def attach(self, simulator: Simulator) -> None:
        """Watch one."""
        simulator.meter = self

    def __call__(self, simulator: Simulator) -> None:
        """Count the step that a simulator is about to take, or refuse it."""
        if _JOURNAL not in simulator.journals:
            self._meet(simulator)
        counted = _counter(self._folder, os.getpid())
        counted[0] += simulator.copies
        if self._calls % _CALLS_BETWEEN_SUMS == 0:
            self._elsewhere = self.used() - counted[0]
        self._calls += 1
        if counted[0] + self._elsewhere > self._budget:
            self.check()

    def _meet(self, simulator: Simulator) -> None:
        modes = {name: getattr(simulator.modes, name) for name in ("observation", "action", "reward")}
        write_text(self._folder / f"{'-'.join(modes.values())}.modes", json.dumps(modes))
        self.require_fixed(modes)
        most_steps = _MOST_RECORDED_STEPS if self._budget <= _MOST_RECORDED_STEPS else 0
        bequest = self._folder / f"{uuid.uuid4().hex}.journal" if multiprocessing.parent_process() else None
        _journals[self._folder].append(simulator.open_journal(_JOURNAL, most_steps=most_steps, bequest=bequest))

    def require_fixed(self, modes: Mapping[str, str]) -> None:
        """Refuse other modes than the fixed ones. The run then fails, even if the learner catches the error."""
        for name, mode in self.fixed.items():
            if modes.get(name, mode) != mode:
                fault = f"this run has {mode} {name}s only, but the learner asked for {name}={modes[name]!r}"
                write_text(self._folder / "fault", fault)
                raise ValueError(fault)

    def used(self) -> int:
        """The steps taken so far."""
        counts = (file.read_bytes().ljust(8, b"\0") for file in self._folder.glob("*.steps"))
        return sum(int(np.frombuffer(count, np.int64)[0]) for count in counts)

    def modes_used(self) -> list[dict[str, str]]:
        """Each pair of an observation and an action mode in which a step was taken."""
        found = [json.loads(file.read_text()) for file in sorted(self._folder.glob("*.modes"))]
        pairs = dict.fromkeys((modes["observation"], modes["action"]) for modes in found)
        return [{"observation": observation, "action": action} for observation, action in pairs]

    def journals(self) -> list[Journal]:
        """What was recorded in this process, and in the subprocesses that have closed their environments."""
        return [
            *_journals[self._folder],
            *(pickle.loads(file.read_bytes()) for file in sorted(self._folder.glob("*.journal"))),
        ]

    def check(self) -> None:
        """Raise if the budget is passed, or a fixed mode was not kept."""
        if (self._folder / "fault").exists():
            raise ValueError((self._folder / "fault").read_text())
        if (used := self.used()) > self._budget:
            raise BudgetError(
                f"the learner passed its budget of {self._budget:,} steps, reaching {used:,}. Every step of every copy "
                "counts, and Stable-Baselines3 rounds the steps that it is asked for up to whole rollouts"
            )


@cache
def _counter(folder: Path, process: int) -> memoryview:
    with open(tempfile.mkstemp(".steps", dir=folder)[0], "r+b", buffering=0) as file:
        file.write(bytes(8))
        return memoryview(mmap.mmap(file.fileno(), 8)).cast("q")
