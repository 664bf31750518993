"""Scores the planner of examples/planner.py into gaps.csv, which draw.py draws. It takes about three minutes."""

import csv
import runpy
from pathlib import Path

import gymnasium as gym

from finalphase import score
from finalphase.baselines import first_order_then_base_stock

HERE = Path(__file__).parent
ROLLOUTS = (1, 4, 16, 64, 256)
EPISODES = 1_000


def scores():
    """The futures, the rollouts and the score: of the rule, and then of each planner."""
    example = runpy.run_path(str(HERE.parent.parent / "examples" / "planner.py"))
    problem = example["PROBLEM"]
    rule = first_order_then_base_stock(problem)
    env = gym.make("FinalPhase-v0", problem=problem, reward=example["REWARD"])
    yield "none", 0, score(rule, problem)
    for futures in ("shared", "separate"):
        for rollouts in ROLLOUTS:
            planner = example["RolloutPlanner"](rule, rollouts, shared=futures == "shared")
            yield futures, rollouts, score(planner, env, episodes=EPISODES, seed=0)


if __name__ == "__main__":
    rows = [
        [futures, rollouts, result.method, result.episodes, result.gap, *result.gap_interval]
        for futures, rollouts, result in scores()
    ]
    with (HERE / "gaps.csv").open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerows([["futures", "rollouts", "method", "episodes", "gap", "low", "high"], *rows])
