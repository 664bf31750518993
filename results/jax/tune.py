"""Try examples/jax_ppo.py on a practice problem, and print the trial as a line of JSON.

PYTHONPATH=examples python results/jax/tune.py >> results/jax/tuning.jsonl
"""

import json
import time

import jax_ppo

import finalphase
from finalphase.agents import env_maker
from finalphase.benchmark.experiments.scorecard import PRACTICE_PROBLEMS

if __name__ == "__main__":
    make_env = env_maker(PRACTICE_PROBLEMS["clean"], observation="position", reward="expected")
    start = time.process_time()
    policy = jax_ppo.learn(make_env, steps=1_000_000, seed=0)
    seconds = round(time.process_time() - start, 1)
    settings = {name: getattr(jax_ppo, name) for name in ("LEARNING_RATE", "GAE_LAMBDA", "ENTROPY_BONUS")}
    gap = finalphase.score(policy, make_env()).gap
    print(json.dumps({"settings": settings, "task": "clean", "gap": gap, "cpu_seconds": seconds}))
