"""The speed of the solvers, and of the whole command `solve` on tables of made-up parts."""

import csv
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from finalphase.baselines import dynamic_program, solve
from finalphase.baselines.kits.optimum import OptimalKitPolicy
from finalphase.benchmark.speed.timing import Measurement, median_seconds, process_seconds
from finalphase.envs import KIT_SUITE, UNCERTAIN_SUITE, Problem
from finalphase.support.arrays import Floats, Ints

Task = Callable[[], object]
Table = tuple[list[str], Floats | Ints]  # the titles of its columns, and a row of numbers for each part

_BASIC = partial(dynamic_program, Problem())
_COSTS = ["lead_time", "horizon", "late_price", "holding_cost", "backorder_cost", "initial_price"]
_MONTHS = 84


def closed_form() -> Iterator[Measurement]:
    """The paper's formula."""
    yield _timed("solve, basic case", partial(solve, Problem()), "dynamic program", _BASIC, repeats=7)


def uncertain_rates() -> Iterator[Measurement]:
    """The optimum that learns the demand rate."""
    usual = partial(solve, UNCERTAIN_SUITE["uncertain-basic"])
    yield _timed("solve, uncertain-basic", usual, "dynamic program, basic", _BASIC)
    small, large = (partial(solve, Problem(demand_rate=rate, demand_rate_cv=0.7)) for rate in (1, 10))
    yield _timed("solve, 100 demands, cv 0.7", large, "10 demands", small, repeats=1)


def kits() -> Iterator[Measurement]:
    """The largest depot of the suite. `solve` would remember its answer."""
    yield _timed(
        "solve, eight-kits", partial(OptimalKitPolicy, KIT_SUITE["eight-kits"]), "dynamic program, basic", _BASIC
    )


def _timed(name: str, task: Task, peer: str, peer_task: Task, repeats: int = 3) -> Measurement:
    seconds, peer_seconds = median_seconds(task, peer_task, repeats=repeats)
    return Measurement(name, 1e3 * seconds, "ms", peer, 1e3 * peer_seconds)


def tables() -> Iterator[Measurement]:
    """`solve --table`, start-up included."""
    one, many = (table_seconds(parts) for parts in (1, 10_000))
    yield Measurement("solve --table, 10,000 parts", many, "s", "1 part", one)


def histories() -> Iterator[Measurement]:
    """`solve --history` for five years. Its time should be linear in the parts."""
    few, many = (history_seconds(parts) for parts in (250, 2_500))
    yield Measurement("solve --history, 2,500 parts", many, "s", "250 parts", few, "11 × peer", many <= 11 * few)


def table_seconds(parts: int) -> float:
    """On slow movers."""
    low = [0.05, 0.02, 2, 1.2, 0.05, 5, 1]
    high = [3, 0.6, 15, 4, 0.4, 100, 1]
    fields = np.random.default_rng(0).uniform(low, high, (parts, len(low)))
    return _command_seconds({"table": (["demand_rate", *_COSTS], fields)})


def history_seconds(parts: int) -> float:
    """On parts that are as rare and as lumpy as the RAF's. Each has its own prices, so none shares a plan."""
    generator = np.random.default_rng(0)
    customers = generator.poisson(generator.gamma(10, 0.011, (parts, 1)), (parts, _MONTHS))
    sizes = 1 + generator.lognormal(1.1, 1.8, (parts, 1))
    counts = customers + generator.negative_binomial(np.maximum(customers, 1), 1 / sizes) * (customers > 0)
    costs = generator.uniform([0.2, 5, 1.5, 0.15, 15, 1], [0.3, 5, 2.5, 0.25, 25, 1], (parts, len(_COSTS)))
    months = [str(month + 1) for month in range(_MONTHS)]
    return _command_seconds({"table": (_COSTS, costs), "history": (months, counts)}, "--period", "1/12")


def _command_seconds(inputs: dict[str, Table], *flags: str) -> float:
    """The time of `solve`, which gets each table as a file, under the flag of that name."""
    with tempfile.TemporaryDirectory() as folder:
        arguments = ["solve", "--out", str(Path(folder, "plan.csv")), *flags]
        for flag, (titles, numbers) in inputs.items():
            file = Path(folder, f"{flag}.csv")
            rows = [[f"part {number}", *row] for number, row in enumerate(numbers.round(4).tolist())]
            with file.open("w", newline="", encoding="utf-8") as stream:
                csv.writer(stream).writerows([["name", *titles], *rows])
            arguments += [f"--{flag}", str(file)]
        return process_seconds("-m", "finalphase", *arguments)
