"""Speed and memory, each beside a peer that is measured in the same run."""

import importlib.util
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from finalphase import agents
from finalphase.agents.storage import shipped_file
from finalphase.baselines import base_stock, dynamic_program, solve
from finalphase.envs import EXTENDED_SUITE, Problem
from finalphase.planning.tables.headers import REQUIRED
from finalphase.planning.tables.sheets import write_sheet
from finalphase.scoring import score

_MB = 2**20
_LARGE = "Problem(demand_rate=500, lead_time=1)"
# Linux's own high-water mark starts afresh in a new program; ru_maxrss inherits the parent's.
_PRINT_PEAK = """
import atexit, pathlib, resource
def peak():
    status = pathlib.Path("/proc/self/status")
    if status.exists():
        print(int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024)
    else:
        print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
atexit.register(peak)
"""


@dataclass(frozen=True)
class Measurement:
    """One figure, its peer's in the same unit, and whether it meets its target, if it has one."""

    name: str
    value: float
    unit: str
    peer: str | None = None
    peer_value: float | None = None
    target: str | None = None
    met: bool | None = None

    @property
    def ratio(self) -> float | None:
        """The value over the peer's."""
        return self.value / self.peer_value if self.peer_value else None


def measure_speed(full: bool = False, progress: Callable[[int, int], object] | None = None) -> list[Measurement]:
    """Take every measurement. Those of networks need the train extra, and are left out without it."""
    groups: list[Callable[[], Iterator[Measurement]]] = [_environments, _closed_form, _dynamic, partial(_tables, full)]
    if importlib.util.find_spec("stable_baselines3"):
        groups += [_scoring, _episodes_saved, *[_training] * full]
    measurements: list[Measurement] = []
    for done, group in enumerate(groups, 1):
        measurements += group()
        if progress:
            progress(done, len(groups))
    return measurements


def _seconds(*tasks: Callable[[], object], repeats: int = 7) -> list[float]:
    """Each task's median time after a warm-up. They take turns, so that a busy moment slows all alike."""
    times: list[list[float]] = [[] for _ in tasks]
    for _ in range(repeats + 1):
        for task, own in zip(tasks, times, strict=True):
            start = time.perf_counter()
            task()
            own.append(time.perf_counter() - start)
    return [statistics.median(own[1:]) for own in times]


def _stepper(env: Any, steps: int) -> Callable[[], None]:
    """Random actions, drawn beforehand; resets are part of the time."""
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(steps)]
    single = isinstance(env, gym.Env)

    def play() -> None:
        for action in actions:
            ended = env.step(action)[2]
            if single and ended:
                env.reset()

    return play


def _environments() -> Iterator[Measurement]:
    ids = "FinalPhase-v0", "CartPole-v1"
    for name, steps, copies, envs in (
        ("single environment", 20_000, 1, [gym.make(own).unwrapped for own in ids]),
        ("vector environment, 1,024 copies", 1_000, 1_024, [gym.make_vec(own, 1_024) for own in ids]),
    ):
        ours, peer = (_stepper(env, steps) for env in envs)
        rate, peer_rate = (steps * copies / seconds / 1e6 for seconds in _seconds(ours, peer))
        yield Measurement(name, rate, "M steps/s", ids[1], peer_rate, "2 × peer", rate >= 2 * peer_rate)
        tracemalloc.start()
        ours()
        before = tracemalloc.get_traced_memory()[0]
        for _ in range(5):
            ours()
        growth = (tracemalloc.get_traced_memory()[0] - before) / 1024
        tracemalloc.stop()
        yield Measurement(f"  memory growth in {5 * steps:,} steps", growth, "kB", target="none", met=growth < 16)


def _process(code: str) -> tuple[float, float]:
    """The seconds and peak megabytes of a fresh Python process."""
    start = time.perf_counter()
    printed = subprocess.run([sys.executable, "-P", "-c", _PRINT_PEAK + code], capture_output=True, check=True).stdout
    return time.perf_counter() - start, int(printed.split()[-1]) / _MB


def _closed_form() -> Iterator[Measurement]:
    ours, peer = _seconds(partial(solve, Problem()), partial(dynamic_program, Problem()))
    yield Measurement("solve, basic case", 1e3 * ours, "ms", "dynamic program", 1e3 * peer, "2 ms", ours <= 2e-3)
    (large,) = _seconds(partial(solve, Problem(demand_rate=500, lead_time=1)), repeats=3)
    yield Measurement("solve, λ = 500, L = 1", 1e3 * large, "ms", "basic case", 1e3 * ours, "1 s", large < 1)
    imports = "from finalphase.baselines import solve\nfrom finalphase.envs import Problem\n"
    peak, idle = _process(f"{imports}solve({_LARGE})")[1], _process(imports)[1]
    yield Measurement("  peak memory", peak, "MB", "imports alone", idle, "200 MB", peak < 200)


def _dynamic() -> Iterator[Measurement]:
    problems = {name: problem for name, problem in EXTENDED_SUITE.items() if not problem.has_random_lead_time}
    problems["wear-out"] = problems["wear-out-reviewed"].replace(review_interval=None)
    for name, problem in problems.items():
        ours, peer = _seconds(partial(solve, problem), partial(dynamic_program, Problem()), repeats=3)
        yield Measurement(f"dynamic program, {name}", 1e3 * ours, "ms", "basic case", 1e3 * peer, "1 s", ours < 1)
    usual = problems["combined"]
    tenfold = usual.replace(demand_rate=[(start, 10 * rate) for start, rate in usual.profile])
    large, small = _seconds(partial(solve, tenfold), partial(solve, usual), repeats=3)
    yield Measurement("dynamic program, combined, 10 × demand", 1e3 * large, "ms", "combined", 1e3 * small)
    yield Measurement("  peak memory allocated", _allocated(tenfold), "MB", "combined", _allocated(usual))


def _allocated(problem: Problem) -> float:
    tracemalloc.start()
    solve(problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / _MB


def _solve_table(rows: int) -> tuple[float, float]:
    """The whole command, from start-up to the written plan, on made-up slow movers."""
    low, high = [0.05, 0.02, 2, 1.2, 0.05, 5], [3, 0.6, 15, 4, 0.4, 100]
    parts = np.random.default_rng(0).uniform(low, high, (rows, len(REQUIRED))).round(4).tolist()
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder) / "parts.csv"
        write_sheet(table, [["name", *REQUIRED], *([f"part {number}", *part] for number, part in enumerate(parts))])
        arguments = ["finalphase", "solve", "--table", str(table), "--out", str(table.with_name("plan.csv"))]
        return _process(
            f"import runpy, sys\nsys.argv = {arguments!r}\nrunpy.run_module('finalphase', run_name='__main__')"
        )


def _tables(full: bool) -> Iterator[Measurement]:
    (start_up, idle), (seconds, peak) = _solve_table(1), _solve_table(10_000)
    yield Measurement("solve --table, 10,000 parts", seconds, "s", "1 part", start_up, "20 s", seconds < 20)
    yield Measurement("  peak memory", peak, "MB", "1 part", idle, "300 MB", peak < 300)
    if full:
        longer, higher = _solve_table(100_000)
        seconds = statistics.mean([seconds, _solve_table(10_000)[0]])  # before and after, as a machine's pace drifts
        linear = longer <= 11 * seconds
        yield Measurement("solve --table, 100,000 parts", longer, "s", "10,000 parts", seconds, "linear", linear)
        yield Measurement("  peak memory", higher, "MB", "10,000 parts", peak)


def _scoring() -> Iterator[Measurement]:
    for name, agent in (
        ("shipped agent", agents.load(shipped_file("basic"))),
        ("MlpPolicy after 4,096 steps", agents.train_untuned(Problem(), seed=0, steps=4_096)),
    ):
        exact, sampled = _seconds(
            partial(score, agent), partial(score, agent, None, "sampled", episodes=10_000), repeats=3
        )
        yield Measurement(f"exact score, {name}", exact, "s", "10,000 episodes", sampled, "1 s", exact < 1)


def _episodes_saved() -> Iterator[Measurement]:
    """Squared standard errors are in the ratio of the episodes that equal precision takes."""
    for name, agent in (("shipped agent", agents.load(shipped_file("basic"))), ("base stock", base_stock(Problem()))):
        for method in ("regret", "sampled"):
            result = score(agent, method=method, episodes=20_000)
            saving = ((result.sample_stderr or 0.0) / result.stderr) ** 2
            yield Measurement(f"plain episodes that one {method} episode is worth, {name}", saving, "episodes")


def _training() -> Iterator[Measurement]:
    start = time.perf_counter()
    gaps = [100 * (score(agents.train(Problem(), seed)).gap or 0.0) for seed in range(5)]
    seconds, median = (time.perf_counter() - start) / 5, statistics.median(gaps)
    yield Measurement("default training, one run", seconds, "s", target="120 s", met=seconds <= 120)
    yield Measurement("  median gap of seeds 0 to 4", median, "%", target="0.2%", met=median <= 0.2)
