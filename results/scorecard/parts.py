"""Switches off each part of one-file-ppo in turn, on the practice tasks where it should matter, and writes parts.json.

python parts.py FOLDER

Run it from this folder. FOLDER keeps the runs, so that it can be stopped and started again.
"""

import sys
from pathlib import Path
from typing import NamedTuple

from finalphase.benchmark import Card, plan_scorecard, run_benchmark
from finalphase.benchmark.experiments.labels import column_name
from finalphase.benchmark.reporting.published import slimmed
from finalphase.benchmark.running.store import with_failed, write_results

WHOLE = "one-file-ppo"
SEEDS = 6
QUICK_STEPS, FULL_STEPS = 100_000, 1_000_000
RESULTS = Path(__file__).with_name("parts.json")


class Without(NamedTuple):
    """The learner without one part, and the tasks to try it on."""

    tasks: list[str]
    options: dict
    learner: str = WHOLE


PARTS = {
    "logistic policy": Without(["long"], {}, "softmax_ppo:learn"),
    "gate": Without(["setup-cost"], {"first_gate": -50}),
    "barrier": Without(["setup-cost", "kits"], {"barrier_weight": 0}),
    "log inputs": Without(["long", "many-problems"], {"log_inputs": False}),
    "ramps": Without(["long", "many-problems"], {"ramps": []}),
    "memory": Without(["memory"], {"memory_units": 0}),
    "shared seeds": Without(["long", "memory"], {"group": 1}),
    "fitted sharing": Without(["kits"], {"fit_sharing": False}),
    "loss on differences": Without(["long", "memory"], {"difference_weight": 0}),
    "episode scale": Without(["many-problems"], {"episode_scale": False}),
    "the critic's own λ": Without(["long", "kits"], {"critic_lambda": 0.6}),
    "rotated Adam": Without(["setup-cost", "many-problems"], {"rotate": False}),
}


def planned(part, steps):
    """The runs with the part and without it."""
    tasks, options, learner = part
    with_it = plan_scorecard([WHOLE], tasks, SEEDS, steps=steps, practice=True)
    return with_it + plan_scorecard([learner], tasks, SEEDS, steps=steps, practice=True, options=options)


def compared(part, steps, results):
    """The last row of `compare`, for the learner without the part against the whole one."""
    card = Card([run for run in with_failed(results) if run["settings"]["steps"] == steps])
    without = column_name(part.learner, {"options": part.options})
    return card.compare(without, WHOLE, part.tasks).rows()[-1]


def main(folder):
    """A part that shows nothing on the quick budget gets a second try on the full one."""
    results = []
    parts = PARTS
    for steps in (QUICK_STEPS, FULL_STEPS):
        runs = [run for part in parts.values() for run in planned(part, steps)]
        results += with_failed(run_benchmark(runs, folder).results)
        write_results(RESULTS, map(slimmed, results))
        rows = {name: compared(part, steps, results) for name, part in parts.items()}
        for name, row in rows.items():
            print(f"{steps:,} steps without {name}: {row['ratio']:.3g} times the gap, p = {row['p']:.3g}", flush=True)
        parts = {name: part for name, part in parts.items() if rows[name]["verdict"] != "worse"}


if __name__ == "__main__":
    main(*sys.argv[1:])
