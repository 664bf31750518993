"""What `finalphase speed` measures."""

import importlib.util
import statistics
import time
import tracemalloc
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import gymnasium as gym

from finalphase import agents
from finalphase.agents.recipe.storage import shipped_file
from finalphase.baselines import base_stock, dynamic_program, solve
from finalphase.baselines.kits.optimum import OptimalKitPolicy
from finalphase.benchmark.speed.commands import histories, tables
from finalphase.benchmark.speed.timing import MB, Measurement, fresh_process, median_seconds
from finalphase.envs import BATCH_SUITE, EXTENDED_SUITE, KIT_SUITE, UNCERTAIN_SUITE, Problem
from finalphase.planning import plan_part
from finalphase.scoring import score
from finalphase.support.checks import one_of
from finalphase.support.parallel import Progress

_LARGE = "Problem(demand_rate=500, lead_time=1)"
_IMPORTS = "from finalphase import KitProblem, Problem, solve\n"
_NEED_TORCH, _SLOW = ("scoring", "watching", "training"), ("histories", "training")
GROUPS = ("environments", "closed-form", "dynamic", "uncertain", "batches", "kits", "tables", "histories", *_NEED_TORCH)


def measure_speed(full: bool = False, progress: Progress | None = None, only: Sequence[str] = ()) -> list[Measurement]:
    """Take the measurements of all groups, or ``only`` some. Those of networks need the train extra."""
    solvers = _closed_form, _dynamic, _uncertain, _batches, _kits
    tasks = _environments, *solvers, partial(tables, full), histories, _scoring, _watching, _training
    groups: dict[str, Callable[[], Iterator[Measurement]]] = dict(zip(GROUPS, tasks, strict=True))
    has_torch = importlib.util.find_spec("stable_baselines3") is not None
    usual = [name for name in GROUPS if (full or name not in _SLOW) and (has_torch or name not in _NEED_TORCH)]
    chosen = [one_of("--only", name, GROUPS) for name in only] or usual
    measurements: list[Measurement] = []
    for done, name in enumerate(chosen, 1):
        measurements += groups[name]()
        if progress:
            progress(done, len(chosen))
    return measurements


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
    ids = "CartPole-v1", "FinalPhase-v0", "FinalPhaseRange-v0", "FinalPhaseKits-v0"
    for copies, steps, targets in (
        (1, 5_000, (3, 2, 1)),
        (128, 600, (3, 2, 1)),
        (1_024, 300, (3, 2, 1)),
        (8_192, 60, (1.5, None, None)),
    ):
        envs = [gym.make(name).unwrapped if copies == 1 else gym.make_vec(name, copies) for name in ids]
        players, kind = [_stepper(env, steps) for env in envs], "single" if copies == 1 else f"{copies:,} copies"
        peer, *rates = (steps * copies / seconds / 1e6 for seconds in median_seconds(*players, repeats=25))
        for name, target, rate in zip(ids[1:], targets, rates, strict=True):
            goal = (f"{target} × peer", rate >= target * peer) if target else (None, None)
            yield Measurement(f"{name}, {kind}", rate, "M steps/s", ids[0], peer, *goal)
        tracemalloc.start()
        players[1]()
        before = tracemalloc.get_traced_memory()[0]
        for _ in range(10):
            players[1]()
        growth = (tracemalloc.get_traced_memory()[0] - before) / 1024
        tracemalloc.stop()
        yield Measurement(f"  memory growth in {10 * steps:,} steps", growth, "kB", target="none", met=growth < 16)


def _closed_form() -> Iterator[Measurement]:
    ours, peer = median_seconds(partial(solve, Problem()), partial(dynamic_program, Problem()))
    yield Measurement("solve, basic case", 1e3 * ours, "ms", "dynamic program", 1e3 * peer, "2 ms", ours <= 2e-3)
    (large,) = median_seconds(partial(solve, Problem(demand_rate=500, lead_time=1)), repeats=3)
    yield Measurement("solve, λ = 500, L = 1", 1e3 * large, "ms", "basic case", 1e3 * ours, "1 s", large < 1)
    peak, idle = fresh_process(f"{_IMPORTS}solve({_LARGE})")[1], fresh_process(_IMPORTS)[1]
    yield Measurement("  peak memory", peak, "MB", "imports alone", idle, "200 MB", peak < 200)


def _dynamic() -> Iterator[Measurement]:
    problems = {name: problem for name, problem in EXTENDED_SUITE.items() if not problem.has_random_lead_time}
    problems["wear-out"] = problems["wear-out-reviewed"].replace(review_interval=None)
    for name, problem in problems.items():
        ours, peer = median_seconds(partial(solve, problem), partial(dynamic_program, Problem()), repeats=3)
        yield Measurement(f"dynamic program, {name}", 1e3 * ours, "ms", "basic case", 1e3 * peer, "1 s", ours < 1)
    usual = problems["combined"]
    tenfold = usual.replace(demand_rate=[(start, 10 * rate) for start, rate in usual.profile])
    large, small = median_seconds(partial(solve, tenfold), partial(solve, usual), repeats=3)
    yield Measurement("dynamic program, combined, 10 × demand", 1e3 * large, "ms", "combined", 1e3 * small)
    yield Measurement("  peak memory allocated", _allocated(tenfold), "MB", "combined", _allocated(usual))
    batches, small_batches = (Problem(demand_rate=rate, setup_cost=5) for rate in (500, 4))
    large, small = median_seconds(partial(plan_part, batches), partial(plan_part, small_batches), repeats=3)
    yield Measurement("plan, set-up cost, 5,000 demands", large, "s", "40 demands", small, "2 s", large < 2)


def _uncertain() -> Iterator[Measurement]:
    for name, problem in UNCERTAIN_SUITE.items():
        yield from _time_and_memory(name, problem, solve, 2, 500)
    part = Problem(demand_rate=1, demand_rate_cv=0.7)
    small, known = median_seconds(partial(solve, part), partial(dynamic_program, part.replace(demand_rate_cv=0)))
    yield Measurement("solve, 10 demands, cv 0.7", 1e3 * small, "ms", "known rate", 1e3 * known, "50 ms", small <= 0.05)
    (large,) = median_seconds(partial(solve, part.scaled_demand(10)), repeats=1)
    yield Measurement("solve, 100 demands, cv 0.7", 1e3 * large, "ms", "10 demands", 1e3 * small)
    yield Measurement(
        "  peak memory allocated", _allocated(part.scaled_demand(10)), "MB", "10 demands", _allocated(part)
    )


def _batches() -> Iterator[Measurement]:
    for name, problem in BATCH_SUITE.items():
        yield from _time_and_memory(name, problem, solve, 1, 500)
    yield from _time_and_memory("20 customers of mean size 200", Problem(demand_rate=2, demand_size=200), solve, 5, 500)


def _kits() -> Iterator[Measurement]:
    for name, problem in KIT_SUITE.items():
        yield from _time_and_memory(name, problem, OptimalKitPolicy, 5, 1_024)
    base = KIT_SUITE["four-kits"]
    for change, rates in (
        ("twice the kits", [rate / 2 for rate in base.demand_rates] * 2),
        ("twice the demand", [2 * rate for rate in base.demand_rates]),
    ):
        larger = base.replace(demand_rates=rates)
        ours, peer = median_seconds(partial(OptimalKitPolicy, larger), partial(OptimalKitPolicy, base), repeats=1)
        yield Measurement(f"solve, four-kits with {change}", ours, "s", "four-kits", peer)
        yield Measurement(
            "  peak memory allocated",
            _allocated(larger, OptimalKitPolicy),
            "MB",
            "four-kits",
            _allocated(base, OptimalKitPolicy),
        )


def _time_and_memory(
    name: str, problem: Any, solver: Callable[[Any], object], seconds: float, megabytes: float
) -> Iterator[Measurement]:
    ours, peer = median_seconds(partial(solver, problem), partial(dynamic_program, Problem()), repeats=2)
    yield Measurement(f"solve, {name}", ours, "s", "dynamic program, basic", peer, f"{seconds:g} s", ours <= seconds)
    peak, idle = fresh_process(f"{_IMPORTS}solve({problem!r})")[1], fresh_process(_IMPORTS)[1]
    yield Measurement("  peak memory", peak, "MB", "imports alone", idle, f"{megabytes:,g} MB", peak <= megabytes)


def _allocated(problem: Any, solver: Callable[[Any], object] = solve) -> float:
    tracemalloc.start()
    solver(problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / MB


def _scoring() -> Iterator[Measurement]:
    for name, agent in (
        ("shipped agent", agents.load(shipped_file("basic"))),
        ("MlpPolicy after 4,096 steps", agents.train_untuned(Problem(), seed=0, steps=4_096)),
    ):
        exact, sampled = median_seconds(
            partial(score, agent), partial(score, agent, None, "sampled", episodes=10_000), repeats=3
        )
        yield Measurement(f"exact score, {name}", exact, "s", "10,000 episodes", sampled, "1 s", exact < 1)
    # Squared standard errors are in the ratio of the episodes that equal precision takes.
    for name, agent in (("shipped agent", agents.load(shipped_file("basic"))), ("base stock", base_stock(Problem()))):
        for method in ("regret", "sampled"):
            result = score(agent, method=method, episodes=20_000)
            saving = ((result.sample_stderr or 0.0) / result.stderr) ** 2
            yield Measurement(f"plain episodes that one {method} episode is worth, {name}", saving, "episodes")


def _watching() -> Iterator[Measurement]:
    """Watching costs the same whatever picks the actions, so it is timed alone, and PPO on a share of the steps."""
    steps, ppo_steps = 1_000_000, 8_192
    loop = (
        "import contextlib, gymnasium, finalphase\nenv = gymnasium.make('FinalPhase-v0')\n"
        "with {} as watcher:\n    env.reset(seed=0)\n"
        f"    for _ in range({steps}):\n        if env.step(5)[2]:\n            env.reset()\n"
        "watcher and (watcher.score(), watcher.decisions())"
    )
    watched, plain = (fresh_process(loop.format(way)) for way in ("finalphase.watch(env)", "contextlib.nullcontext()"))
    (ppo,) = median_seconds(partial(agents.train_untuned, Problem(), 0, ppo_steps), repeats=1)
    added, ppo, memory = watched[0] - plain[0], ppo * steps / ppo_steps, watched[1] - plain[1]
    yield Measurement("watching and pricing 1,000,000 steps", added, "s", "plain PPO", ppo, "20%", added <= 0.2 * ppo)
    yield Measurement("  added peak memory", memory, "MB", "unwatched", plain[1], "300 MB", memory <= 300)


def _training() -> Iterator[Measurement]:
    start = time.perf_counter()
    gaps = [100 * (score(agents.train(Problem(), seed)).gap or 0.0) for seed in range(5)]
    seconds, median = (time.perf_counter() - start) / 5, statistics.median(gaps)
    yield Measurement("default training, one run", seconds, "s", target="120 s", met=seconds <= 120)
    yield Measurement("  median gap of seeds 0 to 4", median, "%", target="0.2%", met=median <= 0.2)
