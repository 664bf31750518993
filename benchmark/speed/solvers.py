"""The time and memory that the solvers take."""

import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial

from finalphase.baselines import dynamic_program, solve
from finalphase.baselines.kits.optimum import OptimalKitPolicy
from finalphase.benchmark.speed.timing import MB, Measurement, fresh_process, median_seconds
from finalphase.envs import BATCH_SUITE, EXTENDED_SUITE, KIT_SUITE, UNCERTAIN_SUITE, Problem
from finalphase.envs.models import SingleProblem

Task = Callable[[], object]

_IMPORTS = "from finalphase import KitProblem, Problem, solve\n"
_BASIC_DYNAMIC_PROGRAM = partial(dynamic_program, Problem())
_PER_SECOND = {"s": 1, "ms": 1e3}


def closed_form() -> Iterator[Measurement]:
    """The paper's formula, on the basic case and on a large problem."""
    basic = partial(solve, Problem())
    large = Problem(demand_rate=500, lead_time=1)
    yield _time("solve, basic case", basic, "dynamic program", _BASIC_DYNAMIC_PROGRAM, "ms", limit=0.002, repeats=7)
    yield _time("solve, λ = 500, L = 1", partial(solve, large), "basic case", basic, "ms", limit=1)
    yield _peak_memory(large, limit=200)


def dynamic_programs() -> Iterator[Measurement]:
    """The extensions that have an optimum."""
    problems = {name: problem for name, problem in EXTENDED_SUITE.items() if not problem.has_random_lead_time}
    problems["wear-out"] = problems["wear-out-reviewed"].replace(review_interval=None)
    for name, problem in problems.items():
        task = partial(solve, problem)
        yield _time(f"dynamic program, {name}", task, "basic case", _BASIC_DYNAMIC_PROGRAM, "ms", limit=1)

    combined = partial(solve, problems["combined"])
    tenfold = partial(solve, problems["combined"].scaled_demand(10))
    yield _time("dynamic program, combined, 10 × demand", tenfold, "combined", combined, "ms")
    yield _allocated_memory(tenfold, "combined", combined)


def uncertain_rates() -> Iterator[Measurement]:
    """The optimum that learns the demand rate."""
    for name, problem in UNCERTAIN_SUITE.items():
        yield _time_beside_basic_case(name, partial(solve, problem), limit=2)
        yield _peak_memory(problem, limit=500)

    part = Problem(demand_rate=1, demand_rate_cv=0.7)
    known = partial(dynamic_program, part.replace(demand_rate_cv=0))
    small = partial(solve, part)
    large = partial(solve, part.scaled_demand(10))
    yield _time("solve, 10 demands, cv 0.7", small, "known rate", known, "ms", limit=0.05, repeats=7)
    yield _time("solve, 100 demands, cv 0.7", large, "10 demands", small, "ms", repeats=1)
    yield _allocated_memory(large, "10 demands", small)


def batches() -> Iterator[Measurement]:
    """Customers who take several parts."""
    for name, problem in BATCH_SUITE.items():
        yield _time_beside_basic_case(name, partial(solve, problem), limit=1)
        yield _peak_memory(problem, limit=500)
    bulk = Problem(demand_rate=2, demand_size=200)
    yield _time_beside_basic_case("20 customers of mean size 200", partial(solve, bulk), limit=5)
    yield _peak_memory(bulk, limit=500)


def kits() -> Iterator[Measurement]:
    """The depot with kits, and how its cost grows with the kits and with demand."""
    for name, problem in KIT_SUITE.items():
        yield _time_beside_basic_case(name, partial(OptimalKitPolicy, problem), limit=5)
        yield _peak_memory(problem, limit=1_024)

    base = KIT_SUITE["four-kits"]
    four_kits = partial(OptimalKitPolicy, base)
    rates_by_change = {
        "twice the kits": [rate / 2 for rate in base.demand_rates] * 2,
        "twice the demand": [2 * rate for rate in base.demand_rates],
    }
    for change, rates in rates_by_change.items():
        larger = partial(OptimalKitPolicy, base.replace(demand_rates=rates))
        yield _time(f"solve, four-kits with {change}", larger, "four-kits", four_kits, "s", repeats=1)
        yield _allocated_memory(larger, "four-kits", four_kits)


def _time(
    name: str, task: Task, peer: str, peer_task: Task, unit: str, limit: float | None = None, repeats: int = 3
) -> Measurement:
    """The time of a task beside its peer's. ``limit`` is its target, in seconds."""
    seconds, peer_seconds = median_seconds(task, peer_task, repeats=repeats)
    scale = _PER_SECOND[unit]
    if limit is None:
        return Measurement(name, scale * seconds, unit, peer, scale * peer_seconds)
    target = f"{limit:g} s" if limit >= 1 else f"{1e3 * limit:g} ms"
    return Measurement(name, scale * seconds, unit, peer, scale * peer_seconds, target=target, met=seconds <= limit)


def _time_beside_basic_case(name: str, task: Task, limit: float) -> Measurement:
    return _time(f"solve, {name}", task, "dynamic program, basic", _BASIC_DYNAMIC_PROGRAM, "s", limit, repeats=2)


def _peak_memory(problem: SingleProblem, limit: float) -> Measurement:
    """That of a fresh process that solves the problem. ``limit`` is its target, in megabytes."""
    peak = fresh_process(f"{_IMPORTS}solve({problem!r})").megabytes
    idle = fresh_process(_IMPORTS).megabytes
    return Measurement("  peak memory", peak, "MB", "imports alone", idle, target=f"{limit:,g} MB", met=peak <= limit)


def _allocated_memory(task: Task, peer: str, peer_task: Task) -> Measurement:
    return Measurement("  peak memory allocated", _peak_allocated(task), "MB", peer, _peak_allocated(peer_task))


def _peak_allocated(task: Task) -> float:
    tracemalloc.start()
    task()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / MB
