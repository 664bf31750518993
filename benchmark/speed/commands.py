"""The speed of whole commands, from start-up to the written plan."""

import statistics
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from finalphase.benchmark.speed.timing import Measurement, fresh_process
from finalphase.planning.tables.headers import REQUIRED
from finalphase.planning.tables.sheets import Rows, write_sheet

_MONTHS = 84


def _solve(inputs: dict[str, Rows], *flags: str) -> tuple[float, float]:
    """The seconds and peak megabytes of `solve`. ``inputs`` has the rows of a file for each flag."""
    with tempfile.TemporaryDirectory() as folder:
        arguments = ["finalphase", "solve", "--out", str(Path(folder, "plan.csv")), *flags]
        for flag, rows in inputs.items():
            write_sheet(file := Path(folder, f"{flag}.csv"), rows)
            arguments += [f"--{flag}", str(file)]
        return fresh_process(
            f"import runpy, sys\nsys.argv = {arguments!r}\nrunpy.run_module('finalphase', run_name='__main__')"
        )


def _named(header: list[str], values: np.ndarray) -> Rows:
    return [["name", *header], *([f"part {number}", *row] for number, row in enumerate(values.tolist()))]


def _solve_table(rows: int, *flags: str) -> tuple[float, float]:
    """On made-up slow movers."""
    low, high = [0.05, 0.02, 2, 1.2, 0.05, 5], [3, 0.6, 15, 4, 0.4, 100]
    parts = np.random.default_rng(0).uniform(low, high, (rows, len(REQUIRED))).round(4)
    return _solve({"table": _named(list(REQUIRED), parts)}, *flags)


def _solve_history(parts: int) -> tuple[float, float]:
    """On made-up parts that are as rare and as lumpy as the RAF's. Each has its own prices, so none shares a plan."""
    generator = np.random.default_rng(0)
    customers = generator.poisson(generator.gamma(10, 0.011, (parts, 1)), (parts, _MONTHS))
    sizes = 1 + generator.lognormal(1.1, 1.8, (parts, 1))
    counts = customers + generator.negative_binomial(np.maximum(customers, 1), 1 / sizes) * (customers > 0)
    costs = generator.uniform([0.2, 5, 1.5, 0.15, 15], [0.3, 5, 2.5, 0.25, 25], (parts, len(REQUIRED) - 1)).round(4)
    months = [str(month + 1) for month in range(_MONTHS)]
    return _solve({"table": _named(list(REQUIRED[1:]), costs), "history": _named(months, counts)}, "--period", "1/12")


def tables(full: bool) -> Iterator[Measurement]:
    """`solve --table`."""
    (start_up, idle), (seconds, peak) = _solve_table(1), _solve_table(10_000)
    yield Measurement("solve --table, 10,000 parts", seconds, "s", "1 part", start_up, "20 s", seconds < 20)
    yield Measurement("  peak memory", peak, "MB", "1 part", idle, "300 MB", peak < 300)
    yield Measurement("  on all cores", seconds, "s", "one core", _solve_table(10_000, "--jobs", "1")[0])
    if full:
        longer, higher = _solve_table(100_000)
        seconds = statistics.mean([seconds, _solve_table(10_000)[0]])  # before and after, as a machine's pace drifts
        linear = longer <= 11 * seconds
        yield Measurement("solve --table, 100,000 parts", longer, "s", "10,000 parts", seconds, "linear", linear)
        yield Measurement("  peak memory", higher, "MB", "10,000 parts", peak)


def histories() -> Iterator[Measurement]:
    """`solve --history`, for five years."""
    (few, _), (many, peak) = _solve_history(250), _solve_history(2_500)
    yield Measurement(
        "solve --history, 2,500 parts", many, "s", "250 parts", few, "300 s, linear", many <= min(300, 11 * few)
    )
    yield Measurement("  peak memory", peak, "MB")
