"""The speed of all that needs no extra: the environments, branches, the solvers, and plans for made-up parts."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from finalphase.baselines import dynamic_program, solve
from finalphase.baselines.kits.optimum import OptimalKitPolicy
from finalphase.benchmark.speed.timing import PACE, Measurement, Task, median_seconds, player, process_seconds
from finalphase.envs import KIT_SUITE, UNCERTAIN_SUITE, FinalPhaseEnv, Problem, branch
from finalphase.support.arrays import Floats, Ints

PEER = "CartPole-v1"
# For each id: the level action of a base-stock policy. That orders up to 4 parts after every demand, the best level of
# the basic case. With kits it orders up to 8, and keeps all four full.
BASE_STOCK: dict[str, ArrayLike] = {"FinalPhase-v0": 5, "FinalPhaseRange-v0": 5, "FinalPhaseKits-v0": [9, 1, 1, 1, 1]}
STEPS_BY_COPIES = {1: 5_000, 128: 600, 1_024: 300, 8_192: 60}  # in one timed turn
_BRANCHES = 1_024

_FIRST_STEP = "import gymnasium, finalphase\nenv = gymnasium.make('FinalPhase-v0')\nenv.reset(seed=0)\nenv.step(5)"
_BASIC = partial(dynamic_program, Problem())
_COSTS = ["lead_time", "horizon", "late_price", "holding_cost", "backorder_cost", "initial_price"]
_MONTHS = 84


def steps() -> Iterator[Measurement]:
    """Steps a second, resets included. Random levels seldom order anything, so base stock is the fairer test."""
    for copies, step_count in STEPS_BY_COPIES.items():
        peer = _make(PEER, copies)
        peer.action_space.seed(0)
        peer_player = player(peer, [peer.action_space.sample() for _ in range(step_count)])
        own_players = [base_stock_player(env_id, copies, step_count) for env_id in BASE_STOCK]
        peer_seconds, *own_seconds = median_seconds(peer_player, *own_players, repeats=25)
        millions = step_count * copies / 1e6
        size = "single" if copies == 1 else f"{copies:,} copies"
        for env_id, seconds in zip(BASE_STOCK, own_seconds, strict=True):
            yield Measurement(f"{env_id}, {size}, base stock", millions / seconds, PACE, PEER, millions / peer_seconds)


def base_stock_player(env_id: str, copies: int, step_count: int) -> Task:
    """A function that takes so many steps of a base-stock policy, which is one and the same action at every step."""
    actions = np.array([BASE_STOCK[env_id]] * copies)
    return player(_make(env_id, copies, action="level"), [actions[0] if copies == 1 else actions] * step_count)


def _make(env_id: str, copies: int, **keywords: Any) -> Any:
    return gym.make(env_id, **keywords).unwrapped if copies == 1 else gym.make_vec(env_id, copies, **keywords)


def first_step() -> Iterator[Measurement]:
    """A fresh process from its start to the end of its first step: with nothing compiled yet, and then again."""
    with tempfile.TemporaryDirectory() as cache:
        cold = process_seconds("-c", _FIRST_STEP, NUMBA_CACHE_DIR=cache)
        warm = process_seconds("-c", _FIRST_STEP, NUMBA_CACHE_DIR=cache)
    yield Measurement("first step after an install", cold, "s", "a later start", warm)


def branching() -> Iterator[Measurement]:
    """Making branches of the basic case in mid-episode, with orders open, against stepping them."""
    action = BASE_STOCK["FinalPhase-v0"]
    env = FinalPhaseEnv()
    env.reset(seed=0, options={"demand_times": [0.1, 0.2]})
    for _ in range(2):
        env.step(action)
    making = partial(branch, env, range(_BRANCHES))
    copies, _ = making()
    actions = np.full(_BRANCHES, action)

    def stepping() -> None:
        for _ in range(10):
            copies.step(actions)

    yield _timed(f"making {_BRANCHES:,} branches", making, "10 steps of them", stepping, repeats=201, target=1)


def closed_form() -> Iterator[Measurement]:
    """The paper's formula."""
    yield _timed("solve, basic case", partial(solve, Problem()), "dynamic program", _BASIC, repeats=7)


def uncertain_rates() -> Iterator[Measurement]:
    """The optimum that learns the demand rate."""
    usual = partial(solve, UNCERTAIN_SUITE["uncertain-basic"])
    yield _timed("solve, uncertain-basic", usual, "dynamic program, basic", _BASIC, repeats=3)
    small, large = (partial(solve, Problem(demand_rate=rate, demand_rate_cv=0.7)) for rate in (1, 10))
    yield _timed("solve, 100 demands, cv 0.7", large, "10 demands", small, repeats=1)


def kits() -> Iterator[Measurement]:
    """The largest depot of the suite. `solve` would remember its answer."""
    solving = partial(OptimalKitPolicy, KIT_SUITE["eight-kits"])
    yield _timed("solve, eight-kits", solving, "dynamic program, basic", _BASIC, repeats=3)


def _timed(name: str, task: Task, peer: str, peer_task: Task, repeats: int, target: float | None = None) -> Measurement:
    seconds, peer_seconds = median_seconds(task, peer_task, repeats=repeats)
    return Measurement(name, 1e3 * seconds, "ms", peer, 1e3 * peer_seconds, target)


def tables() -> Iterator[Measurement]:
    """`solve --table`, start-up included."""
    one, many = (table_seconds(parts) for parts in (1, 10_000))
    yield Measurement("solve --table, 10,000 parts", many, "s", "1 part", one)


def histories() -> Iterator[Measurement]:
    """`solve --history` for five years. Its time should be linear in the parts."""
    few, many = (history_seconds(parts) for parts in (250, 2_500))
    yield Measurement("solve --history, 2,500 parts", many, "s", "250 parts", few, target=11)


def table_seconds(parts: int) -> float:
    """On slow movers."""
    low = [0.05, 0.02, 2, 1.2, 0.05, 5, 1]
    high = [3, 0.6, 15, 4, 0.4, 100, 1]
    fields = np.random.default_rng(0).uniform(low, high, (parts, len(low)))
    return _command_seconds(table=_csv(["demand_rate", *_COSTS], fields))


def history_seconds(parts: int) -> float:
    """On parts that are as rare and as lumpy as the RAF's. Each has its own prices, so none shares a plan."""
    generator = np.random.default_rng(0)
    customers = generator.poisson(generator.gamma(10, 0.011, (parts, 1)), (parts, _MONTHS))
    sizes = 1 + generator.lognormal(1.1, 1.8, (parts, 1))
    counts = customers + generator.negative_binomial(np.maximum(customers, 1), 1 / sizes) * (customers > 0)
    costs = generator.uniform([0.2, 5, 1.5, 0.15, 15, 1], [0.3, 5, 2.5, 0.25, 25, 1], (parts, len(_COSTS)))
    months = [str(month + 1) for month in range(_MONTHS)]
    return _command_seconds("--period", "1/12", table=_csv(_COSTS, costs), history=_csv(months, counts))


def _csv(titles: list[str], numbers: Floats | Ints) -> str:
    """A table with a row of numbers for each part."""
    rows = [[f"part {number}", *map(str, row)] for number, row in enumerate(numbers.round(4).tolist())]
    return "\n".join(",".join(row) for row in [["name", *titles], *rows])


def _command_seconds(*flags: str, **inputs: str) -> float:
    """The time of `solve`, which gets each input as a file, under the flag of that name."""
    with tempfile.TemporaryDirectory() as folder:
        arguments = ["solve", "--out", str(Path(folder, "plan.csv")), *flags]
        for flag, text in inputs.items():
            file = Path(folder, f"{flag}.csv")
            file.write_text(text)
            arguments += [f"--{flag}", str(file)]
        return process_seconds("-m", "finalphase", *arguments)
