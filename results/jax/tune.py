"""Try settings of examples/jax_ppo.py on the practice problems, and print a line of JSON for each trial.

PYTHONPATH=examples python results/jax/tune.py > results/jax/tuning.jsonl
"""

import json
import time
from unittest import mock

import gymnasium as gym
import jax_ppo

import finalphase
from finalphase.benchmark.experiments.practice import PRACTICE_PROBLEMS
from finalphase.jax import make

STEPS = 1_000_000
SEED = 0
TASKS = {
    "clean": {"observation": "position", "reward": "expected"},
    "late-rewards": {"observation": "pipeline", "reward": "realized"},
}
SETTINGS = [
    {"LEARNING_RATE": 4e-3, "GAE_LAMBDA": 0.9, "ENTROPY_BONUS": 0.01},  # stock PPO's
    {"LEARNING_RATE": 4e-3, "GAE_LAMBDA": 0.7, "ENTROPY_BONUS": 0.01},
]


def trial(settings: dict[str, float], task: str) -> dict[str, object]:
    """Train one seed, and score it."""
    problem = PRACTICE_PROBLEMS[task]
    start = time.process_time()
    with mock.patch.multiple(jax_ppo, **settings):
        policy = jax_ppo.learn(lambda vector: make(problem, **TASKS[task]), STEPS, SEED)
    seconds = time.process_time() - start
    gap = finalphase.score(policy, gym.make("FinalPhase-v0", problem=problem, **TASKS[task]), episodes=1_000).gap
    return {"settings": settings, "task": task, "gap": gap, "cpu_seconds": round(seconds, 1)}


if __name__ == "__main__":
    for settings in SETTINGS:
        for task in TASKS:
            print(json.dumps(trial(settings, task)), flush=True)
