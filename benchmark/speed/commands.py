"""The speed of whole commands, from start-up to the written plan."""

import csv
import datetime
import statistics
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from finalphase.benchmark.speed.timing import Measurement, fresh_process
from finalphase.envs import Problem
from finalphase.support.arrays import Floats, Ints

Rows = Iterable[Sequence[object]]

_MONTHS = 84
_COST_COLUMNS = ["lead_time", "horizon", "late_price", "holding_cost", "backorder_cost"]
_SALES_LINES = 1_000_000
_PARTS_SOLD = 25_000
_UNCERTAIN_PARTS = 2_000


def _write(file: Path, rows: Rows) -> None:
    with file.open("w", newline="", encoding="utf-8") as stream:
        csv.writer(stream).writerows(rows)


def _solve(inputs: dict[str, Rows], *flags: str, out: str = "plan.csv") -> tuple[float, float]:
    """The seconds and peak megabytes of `solve`. ``inputs`` has the rows of a file for each flag."""
    with tempfile.TemporaryDirectory() as folder:
        arguments = ["finalphase", "solve", "--out", str(Path(folder, out)), *flags]
        for flag, rows in inputs.items():
            file = Path(folder, f"{flag}.csv")
            _write(file, rows)
            arguments += [f"--{flag}", str(file)]
        return fresh_process(
            f"import runpy, sys\nsys.argv = {arguments!r}\nrunpy.run_module('finalphase', run_name='__main__')"
        )


def _named(header: list[str], values: Floats | Ints) -> Rows:
    return [["name", *header], *([f"part {number}", *row] for number, row in enumerate(values.tolist()))]


def _solve_table(parts: int, *flags: str) -> tuple[float, float]:
    """On made-up slow movers."""
    low = [0.05, 0.02, 2, 1.2, 0.05, 5]
    high = [3, 0.6, 15, 4, 0.4, 100]
    fields = np.random.default_rng(0).uniform(low, high, (parts, len(low))).round(4)
    return _solve({"table": _named(["demand_rate", *_COST_COLUMNS], fields)}, *flags)


def _solve_history(parts: int) -> tuple[float, float]:
    """On made-up parts that are as rare and as lumpy as the RAF's. Each has its own prices, so none shares a plan."""
    generator = np.random.default_rng(0)
    customers = generator.poisson(generator.gamma(10, 0.011, (parts, 1)), (parts, _MONTHS))
    sizes = 1 + generator.lognormal(1.1, 1.8, (parts, 1))
    counts = customers + generator.negative_binomial(np.maximum(customers, 1), 1 / sizes) * (customers > 0)
    costs = generator.uniform([0.2, 5, 1.5, 0.15, 15], [0.3, 5, 2.5, 0.25, 25], (parts, len(_COST_COLUMNS))).round(4)
    months = [str(month + 1) for month in range(_MONTHS)]
    return _solve({"table": _named(_COST_COLUMNS, costs), "history": _named(months, counts)}, "--period", "1/12")


def _uncertain_parts() -> Rows:
    """Made-up parts with an uncertain rate. They are of 20 kinds, so the time goes to writing and not to solving."""
    generator = np.random.default_rng(0)
    kinds = generator.uniform([0.3, 0.3, 0.2, 5, 1.5, 0.15, 15], [8, 0.8, 0.3, 5, 2.5, 0.25, 25], (20, 7)).round(4)
    fields = np.tile(kinds, (_UNCERTAIN_PARTS // len(kinds), 1))
    return _named(["demand_rate", "demand_rate_cv", *_COST_COLUMNS], fields)


def _sales_lines() -> Rows:
    """Five years of made-up invoice lines, each with a number and a timestamp of its own."""
    generator = np.random.default_rng(0)
    start = datetime.datetime(2020, 1, 1)
    seconds = np.sort(generator.integers(0, 5 * 365 * 86_400, _SALES_LINES))
    parts = generator.integers(0, _PARTS_SOLD, _SALES_LINES)
    quantities = generator.geometric(0.5, _SALES_LINES)
    yield ["Invoice", "Invoice date", "Customer", "Part", "Description", "Quantity", "Price"]
    for line, (second, part, quantity) in enumerate(zip(seconds.tolist(), parts, quantities, strict=True)):
        moment = start + datetime.timedelta(seconds=second)
        stamp = f"{moment:%m/%d/%Y %I:%M:%S %p}"
        yield [f"INV-{line:07}", stamp, line % 977, f"P{part:05}", f"spare part {part}", quantity, f"{part / 99:.2f}"]


def tables(full: bool) -> Iterator[Measurement]:
    """`solve --table`."""
    start_up, idle = _solve_table(1)
    seconds, peak = _solve_table(10_000)
    on_one_core, _ = _solve_table(10_000, "--jobs", "1")
    yield Measurement("solve --table, 10,000 parts", seconds, "s", "1 part", start_up, "20 s", seconds < 20)
    yield Measurement("  peak memory", peak, "MB", "1 part", idle, "300 MB", peak < 300)
    yield Measurement("solve --table, 10,000 parts, on all cores", seconds, "s", "one core", on_one_core)
    yield large_plan()
    yield workbook()
    if full:
        longer, higher = _solve_table(100_000)
        again, _ = _solve_table(10_000)
        seconds = statistics.mean([seconds, again])  # before and after, as a machine's pace drifts
        linear = longer <= 11 * seconds
        yield Measurement("solve --table, 100,000 parts", longer, "s", "10,000 parts", seconds, "linear", linear)
        yield Measurement("  peak memory", higher, "MB", "10,000 parts", peak)


def large_plan() -> Measurement:
    """The plan of one part with a set-up cost and much demand, start-up included."""
    header = ["demand_rate", "setup_cost", *_COST_COLUMNS]
    basic = [getattr(Problem(), column) for column in _COST_COLUMNS]
    small, _ = _solve({"table": _named(header, np.array([[4, 5, *basic]]))})
    large, _ = _solve({"table": _named(header, np.array([[500, 5, *basic]]))})
    name = "solve --table, one part with a set-up cost and 5,000 demands"
    return Measurement(name, large, "s", "40 demands", small, "2 s more", large < small + 2)


def workbook() -> Measurement:
    """A plan as a workbook, whose schedules take millions of rows. The peer has each schedule in one cell."""
    as_text, _ = _solve({"table": _uncertain_parts()})
    seconds, _ = _solve({"table": _uncertain_parts()}, out="plan.xlsx")
    name = f"solve --table, a workbook of {_UNCERTAIN_PARTS:,} uncertain parts"
    return Measurement(name, seconds, "s", "as CSV", as_text, "30 s", seconds < 30)


def histories() -> Iterator[Measurement]:
    """`solve --history` for five years."""
    few, _ = _solve_history(250)
    many, peak = _solve_history(2_500)
    met = many <= min(300, 11 * few)
    yield Measurement("solve --history, 2,500 parts", many, "s", "250 parts", few, "300 s, linear", met)
    yield Measurement("  peak memory", peak, "MB")


def sales_lines() -> Iterator[Measurement]:
    """Reading a long table. The peer only splits the same file into cells."""
    with tempfile.TemporaryDirectory() as folder:
        file = str(Path(folder, "sales.csv"))
        _write(Path(file), _sales_lines())
        peer_seconds, peer_peak = fresh_process(f"import csv\nrows = list(csv.reader(open({file!r}, newline='')))")
        seconds, peak = fresh_process(
            f"from finalphase.planning import read_history\nassert len(read_history({file!r}).names) == {_PARTS_SOLD}"
        )
    name = f"reading {_SALES_LINES:,} sales lines of {_PARTS_SOLD:,} parts"
    yield Measurement(name, seconds, "s", "csv.reader", peer_seconds, "60 s", seconds < 60)
    yield Measurement("  peak memory", peak, "MB", "csv.reader", peer_peak, "1,500 MB", peak < 1_500)
