"""A measurement, and the ways to take one: tasks in turns, steps of an environment, and a fresh process."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import gymnasium as gym
from numpy.typing import ArrayLike

Task = Callable[[], object]

PACE = "M steps/s"


@dataclass(frozen=True)
class Measurement:
    """One figure, and its peer's in the same unit. A target for their ratio is a time's most, or a pace's least."""

    name: str
    value: float
    unit: str
    peer: str | None = None
    peer_value: float | None = None
    target: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """The fields, with the ratio, the target in words, and whether it is met."""
        ratio = self.value / self.peer_value if self.peer_value else None
        target = None
        met = None
        if self.target and ratio is not None:
            target = f"{self.target:g} × peer" if self.target >= 1 else f"peer / {1 / self.target:g}"
            met = ratio >= self.target if self.unit == PACE else ratio <= self.target
        return {**asdict(self), "target": target, "met": met, "ratio": ratio}


def median_seconds(*tasks: Task, repeats: int) -> list[float]:
    """Each task's median time after a warm-up. They take turns, so that a busy moment slows all alike."""
    for task in tasks:
        task()
    times: list[list[float]] = [[] for _ in tasks]
    for _ in range(repeats):
        for task, own_times in zip(tasks, times, strict=True):
            start = time.perf_counter()
            task()
            own_times.append(time.perf_counter() - start)
    return [statistics.median(own_times) for own_times in times]


def player(env: gym.Env[Any, Any] | gym.vector.VectorEnv[Any, Any, Any], actions: list[ArrayLike]) -> Task:
    """A function that takes these actions."""
    env.reset(seed=0)
    is_single = isinstance(env, gym.Env)

    def play() -> None:
        for action in actions:
            terminated = env.step(action)[2]
            if is_single and terminated:
                env.reset()

    return play


def process_seconds(*arguments: str, **variables: str) -> float:
    """The time of a fresh Python process with these arguments, and these environment variables added."""
    command = [sys.executable, "-P", *arguments]
    start = time.perf_counter()
    ended = subprocess.run(command, capture_output=True, text=True, env=os.environ | variables)
    if ended.returncode:
        cause = ended.stderr.strip().rpartition("\n")[2]
        raise ChildProcessError(f"a measured process failed with exit code {ended.returncode}: {cause}")
    return time.perf_counter() - start
