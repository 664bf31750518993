"""From stock PPO to the modified PPO, one change at a time. Each run is added to changes.jsonl.

python changes.py [change ...]

Each learner keeps the changes before it. The two ends are the scorecard's own runs, so they are not repeated here.
"""

import json
import sys
import time
from dataclasses import replace
from pathlib import Path

from torch import nn

from finalphase import score
from finalphase.agents import env_maker, learn_model_free
from finalphase.agents.model_free.settings import LEARNERS
from finalphase.benchmark.experiments.scorecard import TASKS
from finalphase.envs import ALL_PROBLEMS

STEPS = 1_000_000
SEEDS = range(3)
EPISODES = 2_000
LOG = Path(__file__).with_name("changes.jsonl")

# Where stock PPO's constructor arguments differ from the modified PPO's. Giving them up is the last change.
STOCK_ARGUMENTS = {
    "gae_lambda": 0.9,
    "ent_coef": 0.04,
    "policy_kwargs": {"activation_fn": nn.Tanh, "optimizer_kwargs": {"eps": 1e-5}},
}
MODIFIED = LEARNERS["ppo"]
LOGISTIC = replace(
    MODIFIED,
    options={**MODIFIED.options, **STOCK_ARGUMENTS},
    log_scales=False,
    ramps=False,
    skip_connection=False,
    group=1,
)
LOG_INPUTS = replace(LOGISTIC, log_scales=True)
RAMPS = replace(LOG_INPUTS, ramps=True)
SKIP_CONNECTION = replace(RAMPS, skip_connection=True)
SHARED_SEEDS = replace(SKIP_CONNECTION, group=MODIFIED.group)
CHANGES = {
    "logistic": LOGISTIC,
    "log-inputs": LOG_INPUTS,
    "ramps": RAMPS,
    "skip-connection": SKIP_CONNECTION,
    "shared-seeds": SHARED_SEEDS,
}


def record(change, task_name, seed):
    task = TASKS[task_name]
    make_env = env_maker(ALL_PROBLEMS[task.problem], observation=task.observation, reward=task.reward)
    started = time.process_time()
    agent, env = learn_model_free(CHANGES[change], make_env, STEPS, seed)
    seconds = round(time.process_time() - started)
    result = score(agent, env, "regret", episodes=EPISODES)
    found = {"gap": result.gap, "gap_interval": result.gap_interval, "seconds": seconds}
    with LOG.open("a") as log:
        print(json.dumps({"change": change, "task": task_name, "seed": seed, **found}), file=log)


if __name__ == "__main__":
    for change in sys.argv[1:] or CHANGES:
        for task_name in ("clean", "late-rewards"):
            for seed in SEEDS:
                record(change, task_name, seed)
