"""Suite runs, problem tables, figures and reports. Each name is imported when it is first used."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from finalphase.benchmark.parts import read_parts
    from finalphase.benchmark.purchase_plan import plan_part
    from finalphase.benchmark.report import write_report
    from finalphase.benchmark.runner import run_benchmark
    from finalphase.benchmark.runs import plan_runs
    from finalphase.benchmark.store import read_results
    from finalphase.benchmark.variation import sensitivity

__all__ = ["plan_part", "plan_runs", "read_parts", "read_results", "run_benchmark", "sensitivity", "write_report"]

_HOMES = {
    "plan_part": "purchase_plan",
    "plan_runs": "runs",
    "read_parts": "parts",
    "read_results": "store",
    "run_benchmark": "runner",
    "sensitivity": "variation",
    "write_report": "report",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
