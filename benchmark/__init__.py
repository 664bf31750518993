"""The benchmark: `experiments` says what is run, `running` runs it, and `reporting` shows the results.

front_door.py does the three in turn, as `finalphase.scorecard`. Each name here is imported when it is first used.
"""

from typing import TYPE_CHECKING

from finalphase.support.lazy import lazy_names

__all__ = [
    "Card",
    "Comparison",
    "Study",
    "join_results",
    "plan_part",
    "plan_runs",
    "plan_scorecard",
    "read_parts",
    "read_results",
    "run_benchmark",
    "sensitivity",
    "write_report",
]

if TYPE_CHECKING:
    from finalphase.benchmark.experiments.runs import plan_runs
    from finalphase.benchmark.experiments.scorecard import plan_scorecard
    from finalphase.benchmark.reporting.card import Card
    from finalphase.benchmark.reporting.comparison import Comparison
    from finalphase.benchmark.reporting.report import write_report
    from finalphase.benchmark.reporting.study import Study
    from finalphase.benchmark.running.runner import run_benchmark
    from finalphase.benchmark.running.store import join_results, read_results
    from finalphase.planning import plan_part, read_parts, sensitivity
else:
    __getattr__ = lazy_names(
        __name__,
        {
            "benchmark.reporting.card": "Card",
            "benchmark.reporting.comparison": "Comparison",
            "benchmark.reporting.report": "write_report",
            "benchmark.reporting.study": "Study",
            "benchmark.running.runner": "run_benchmark",
            "benchmark.experiments.runs": "plan_runs",
            "benchmark.experiments.scorecard": "plan_scorecard",
            "benchmark.running.store": "join_results read_results",
            "planning": "plan_part read_parts sensitivity",  # released under this package's name too
        },
    )
