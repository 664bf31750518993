"""Counting and recording the steps of a run, in every environment that its processes step."""

import json
import math
import mmap
import multiprocessing
import os
import pickle
import sys
import tempfile
import threading
import traceback
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import Any, Self
from weakref import WeakSet

import gymnasium as gym

from finalphase.agents.make_env import MakeEnv, base_of, require_task_modes
from finalphase.envs.core.base_modes import DIALS, BaseModes
from finalphase.envs.core.journal import Journal
from finalphase.envs.core.simulator import Simulator
from finalphase.envs.models import AnyProblem
from finalphase.scoring.layers import is_a
from finalphase.support.files import write_text

# A learner may finish its last rollout: it may pass its budget by this share, or by so many steps if that is more.
SPARE_PERCENT = 5
SPARE_STEPS = 4_096

_CALLS_BETWEEN_SUMS = 256
_LARGEST_RECORDED_BUDGET = 5_000_000
_COUNTER_BYTES = 8

# What this process has recorded of the present run. A meter holds neither, since it is pickled with its environments.
_journals: list[Journal] = []
_recorded: WeakSet[Simulator] = WeakSet()


class BudgetError(RuntimeError):
    """A learner took more steps than its budget allows."""


def mode_names(modes: BaseModes) -> dict[str, Any]:
    """The three modes of an environment and all its dials, as the keywords that make it."""
    return {name: getattr(modes, name) for name in ("observation", "action", "reward", *DIALS)}


def steps_counted_in(folder: Path) -> int:
    """The steps that the meter with this folder has counted so far, in all processes."""
    return sum(int.from_bytes(file.read_bytes(), sys.byteorder) for file in folder.glob("*.steps"))


class StepMeter:
    """Watches every environment of one run, in its copies and subprocesses too.

    Args:
        folder: a temporary one, where each process writes its counts, its modes and its journals.
        budget: the steps that the learner is told it has. With no budget (infinity), no mode is fixed either.
        fixed: the modes and dials that an environment must have before it may be stepped. By default, realized
            rewards and no dial turned.

    Attributes:
        wrapper: the name of one through which this process has stepped, and that changes observations or actions.
    """

    def __init__(self, folder: Path, budget: float, fixed: Mapping[str, Any] | None = None) -> None:
        self.fixed: dict[str, Any] = {"reward": "realized", **(fixed or {})} if budget < math.inf else {}
        self._folder = folder
        self._journal_name = str(folder)
        self._budget = budget
        self._limit = budget + max(budget * SPARE_PERCENT // 100, SPARE_STEPS) if budget < math.inf else budget
        self._home_process = os.getpid()
        self.wrapper: str | None = None
        self._calls = 0
        self._steps_elsewhere = 0

    @contextmanager
    def installed(self) -> Iterator[Self]:
        """Watch every environment of this process and of those that it starts, wherever and whenever it was made."""
        if Simulator.meter is not None:
            raise ValueError("a run cannot start another within its own process")
        _forget_compiled_jax()
        self._install()
        try:
            with in_subprocesses(self._install), self._refusing_older_subprocesses():
                yield self
        finally:
            Simulator.meter = None
            for simulator in _recorded:
                simulator.journals.pop(self._journal_name, None)
            _recorded.clear()
            _journals.clear()
            _counter.cache_clear()
            _forget_compiled_jax()

    def _install(self) -> None:
        Simulator.meter = self

    @contextmanager
    def _refusing_older_subprocesses(self) -> Iterator[None]:
        """No meter can reach a process that was started before the run, so its environments may not be stepped."""
        older = set(multiprocessing.active_children()) if self._budget < math.inf else set()
        subprocess_envs: list[Any] = [gym.vector.AsyncVectorEnv]
        if "stable_baselines3" in sys.modules:
            subprocess_envs.append(sys.modules["stable_baselines3"].common.vec_env.SubprocVecEnv)

        def checked(step_async: Callable[[Any, Any], None]) -> Callable[[Any, Any], None]:
            def step(env: Any, actions: Any) -> None:
                if older.intersection(env.processes):
                    self._fail(
                        f"the learner stepped a {type(env).__name__} from before its run, whose subprocesses cannot "
                        "count against the budget: make that environment within the learner"
                    )
                step_async(env, actions)

            return step

        with ExitStack() as patches:
            for kind in subprocess_envs if older else ():
                patches.callback(setattr, kind, "step_async", kind.step_async)
                kind.step_async = checked(kind.step_async)
            yield

    def __call__(self, simulator: Simulator) -> None:
        """Count the step that a simulator is about to take, or refuse it."""
        if self._journal_name not in simulator.journals:
            if not self._folder.is_dir():  # the simulator has outlived its run, and may be part of a later one
                vars(simulator).pop("meter", None)
                if Simulator.meter not in (None, self):
                    Simulator.meter(simulator)
                return
            self._start_recording(simulator)
        self._count(simulator.copies)

    def count_in_jax(self, modes: BaseModes, inputs: Any) -> None:
        """Put a count of its steps into the JAX code that is being traced. Those steps leave no journal."""
        from finalphase.benchmark.running.jax_steps import count_steps  # JAX is optional

        self._note_modes(mode_names(modes))
        count_steps(self._count, inputs)

    def check_branch(self) -> None:
        """A branch is a model of the problem, which a run with a budget may not have."""
        if self._budget < math.inf:
            self._fail("the learner called finalphase.branch, but a model-free learner has no simulator to plan with")

    def require_fixed(self, modes: Mapping[str, object]) -> None:
        """Refuse other modes or dials than the fixed ones."""
        try:
            require_task_modes(self.fixed, modes)
        except ValueError as error:
            self._fail(str(error))

    def used(self) -> int:
        """The steps taken so far."""
        self._wait_for_jax()
        return steps_counted_in(self._folder)

    def check(self) -> None:
        """Raise if the learner is past its limit or has broken a rule, even if it caught the error then."""
        self._wait_for_jax()
        self._raise_any_fault()

    def modes_used(self) -> list[dict[str, str]]:
        """Each pair of an observation and an action mode in which a step was taken."""
        return [json.loads(file.read_text()) for file in sorted(self._folder.glob("*.modes"))]

    def journals(self) -> list[Journal]:
        """What was recorded in this process, and in the subprocesses that have closed their environments."""
        return _journals + [pickle.loads(file.read_bytes()) for file in sorted(self._folder.glob("*.journal"))]

    def _start_recording(self, simulator: Simulator) -> None:
        if simulator.branch_depth:
            self.check_branch()
        self._note_modes(mode_names(simulator.modes))
        most_steps = self._limit if self._budget <= _LARGEST_RECORDED_BUDGET else 0
        file = None if os.getpid() == self._home_process else self._folder / f"{uuid.uuid4().hex}.journal"
        _journals.append(simulator.open_journal(self._journal_name, most_steps=most_steps, flush_to=file))
        _recorded.add(simulator)
        self.wrapper = self.wrapper or _translating_wrapper()

    def _note_modes(self, modes: Mapping[str, object]) -> None:
        self.require_fixed(modes)
        file = self._folder / f"{modes['observation']}-{modes['action']}.modes"
        if not file.exists():
            write_text(file, json.dumps({"observation": modes["observation"], "action": modes["action"]}))

    def _count(self, steps: int) -> None:
        counter = _counter(self._folder, os.getpid(), threading.get_ident())
        counter[0] += steps
        if self._calls % _CALLS_BETWEEN_SUMS == 0:  # reading the others' files at every step would be slow
            self._steps_elsewhere = steps_counted_in(self._folder) - counter[0]
        self._calls += 1
        if counter[0] + self._steps_elsewhere > self._limit:
            self._raise_any_fault()

    def _wait_for_jax(self) -> None:
        """JAX runs ahead of Python, and its counts come late."""
        if "jax" in sys.modules:
            try:
                sys.modules["jax"].effects_barrier()
            except Exception:
                self._raise_any_fault()  # JAX wraps the meter's own error in one of its own
                raise

    def _fail(self, cause: str) -> None:
        write_text(self._folder / "fault", cause)
        self._raise_any_fault()

    def _raise_any_fault(self) -> None:
        fault = self._folder / "fault"
        if fault.exists():
            raise ValueError(fault.read_text("utf-8"))
        used = steps_counted_in(self._folder)
        if used > self._limit:
            raise BudgetError(
                f"the learner passed its budget of {self._budget:,} steps, reaching {used:,}, and may finish its last "
                f"rollout only up to {self._limit:,}. Every step of every environment counts, also in one that only "
                "evaluates: use checkpoint for that, which is free. And round down to whole rollouts: train for "
                "steps // rollout * rollout, where rollout = num_envs * n_steps"
            )


class MeteredMakeEnv(MakeEnv):
    """The ``make_env`` of a run. Its environments carry the meter along, into any process that they are sent to."""

    def __init__(self, problem: AnyProblem, meter: StepMeter, seed: int) -> None:
        super().__init__(problem, meter.fixed, seed)
        self._meter = meter

    def _require_fixed(self, options: Mapping[str, Any]) -> None:
        self._meter.require_fixed(options)

    def _simulated_env(self, num_envs: int | None, vector: str | None, options: Mapping[str, Any]) -> Any:
        env = super()._simulated_env(num_envs, vector, options)
        base_of(env).simulator.meter = self._meter
        return env


@contextmanager
def in_subprocesses(prepare: Callable[[], None]) -> Iterator[None]:
    """Call ``prepare`` first in each process that multiprocessing spawns. A forked one inherits its effect."""
    # multiprocessing has no public hook for this, but it sends this dict along to every descendant.
    inherited = multiprocessing.current_process()._config  # type: ignore[attr-defined]
    inherited[id(prepare)] = _CalledOnArrival(prepare)
    try:
        yield
    finally:
        del inherited[id(prepare)]


class _CalledOnArrival:
    def __init__(self, function: Callable[[], None]) -> None:
        self.function = function

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.function = state["function"]
        self.function()


def _translating_wrapper() -> str | None:
    """During a step: a wrapper round the environment that changes observations or actions."""
    kinds = (
        *(gym.ObservationWrapper, gym.ActionWrapper, gym.wrappers.FrameStackObservation),
        *(gym.vector.VectorObservationWrapper, gym.vector.VectorActionWrapper),
    )
    # An environment has no link to its wrappers, but each of them is in the middle of its own step just now.
    for frame, _ in traceback.walk_stack(None):
        caller = frame.f_locals.get("self") if frame.f_code.co_name.startswith("step") else None
        if isinstance(caller, kinds) or is_a(caller, "stable_baselines3.common.vec_env.VecNormalize"):
            return type(caller).__name__
    return None


def _forget_compiled_jax() -> None:
    """JAX keeps what it has compiled: without a count from before a run, and with this run's count after it."""
    if "finalphase.envs.jax" in sys.modules:
        sys.modules["jax"].clear_caches()


@cache
def _counter(folder: Path, process: int, thread: int) -> memoryview:
    """A number in a file that one thread alone writes, and that any process can read at any time."""
    descriptor, _ = tempfile.mkstemp(".steps", dir=folder)
    with open(descriptor, "r+b", buffering=0) as file:
        file.write(bytes(_COUNTER_BYTES))
        return memoryview(mmap.mmap(file.fileno(), _COUNTER_BYTES)).cast("q")
