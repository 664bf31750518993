"""Switches off each part of one-file-ppo in turn, on the practice tasks where it should matter, and writes parts.json.

python parts.py FOLDER

Run it from this folder. FOLDER keeps the runs, so that it can be stopped and started again.
"""

import sys
from pathlib import Path
from typing import NamedTuple

from finalphase.benchmark import Card, plan_scorecard, run_benchmark
from finalphase.benchmark.experiments.tracks import column_name
from finalphase.benchmark.reporting.published import slimmed
from finalphase.benchmark.running.store import with_failed, write_results

WHOLE = "one-file-ppo"
QUICK_STEPS, FULL_STEPS = 100_000, 1_000_000
RESULTS = Path(__file__).with_name("parts.json")


class Without(NamedTuple):
    """The learner without one part, and the tasks to try it on."""

    tasks: list[str]
    options: dict
    learner: str = WHOLE
    seeds: int = 6


PARTS = {
    "logistic policy": Without(["long"], {}, "softmax_ppo:learn"),
    "gate": Without(["setup-cost"], {"first_gate": -50}),
    "memory": Without(["memory"], {"memory_units": 0}),
    "shared seeds": Without(["long", "memory"], {"group": 1}),
    "loss on differences": Without(["long", "memory"], {"difference_weight": 0}),
    "log inputs": Without(["long", "many-problems"], {"log_inputs": False}),
    "ramps": Without(["long", "many-problems"], {"ramps": []}),
    "episode scale": Without(["many-problems"], {"episode_scale": False}),
    "rotated Adam": Without(["setup-cost", "many-problems"], {"rotate": False}),
    "barrier": Without(["setup-cost", "kits"], {"barrier_weight": 0}),
    "fitted sharing": Without(["kits"], {"fit_sharing": False}),
    "the critic's own λ": Without(["long", "kits"], {"critic_lambda": 0.6}),
}
# These three give no verdict alone, and may stand in for each other.
TOGETHER = Without(["kits"], {"barrier_weight": 0, "critic_lambda": 0.6, "fit_sharing": False})
# The quick budget leaves this task far from learned, so the parts that are tried on it get the full one too.
HARDEST = "many-problems"
ON_HARDEST = {name: part._replace(tasks=[HARDEST]) for name, part in PARTS.items() if HARDEST in part.tasks}
TRIALS = {
    QUICK_STEPS: PARTS | {"the last three together": TOGETHER._replace(seeds=20)},
    FULL_STEPS: ON_HARDEST | {"the last three together": TOGETHER},
}


def planned(part, steps):
    """The runs with the part and without it."""
    terms = {"tasks": part.tasks, "seeds": part.seeds, "steps": steps, "practice": True}
    return plan_scorecard([WHOLE], **terms) + plan_scorecard([part.learner], options=part.options, **terms)


def compared(part, steps, results):
    """The last row of `compare`, for the learner without the part against the whole one."""
    runs = [run for run in with_failed(results) if run["settings"]["steps"] == steps and run["seed"] < part.seeds]
    without = column_name(part.learner, {"options": part.options})
    return Card(runs).compare(without, WHOLE, part.tasks).rows()[-1]


def main(folder):
    runs = [run for steps, parts in TRIALS.items() for part in parts.values() for run in planned(part, steps)]
    results = run_benchmark(runs, folder, resume=True).results
    write_results(RESULTS, [slimmed(run) | {"curve": []} for run in with_failed(results)])


if __name__ == "__main__":
    main(*sys.argv[1:])
