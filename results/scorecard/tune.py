"""Tries one setting of a baseline on practice tasks, and adds each trial to tuning.jsonl.

python tune.py ppo clean,kits '{"steps": 500000, "learning_rate": 0.002, "options": {"n_epochs": 8}}'
python tune.py stock-ppo clean '{"rate": 0.002, "n_epochs": 8}'

For a learner that is a function, the changes are its keywords. For the others, they are fields of their `Baseline`.
"""

import json
import pkgutil
import statistics
import sys
import time
from dataclasses import asdict, replace
from pathlib import Path

from finalphase import ProblemRange, score, score_range
from finalphase.agents import env_maker, learn_model_free
from finalphase.agents.model_free.settings import LEARNER_FUNCTIONS, LEARNERS
from finalphase.benchmark.experiments.scorecard import PRACTICE_PROBLEMS, TASKS

STEPS = 1_000_000
SEED = 100
EPISODES = 500
REGRETS = ("first_order", "over_ordering", "under_ordering", "kit_decisions")
LOG = Path(__file__).with_name("tuning.jsonl")


def train(name, make_env, steps, seed, changes):
    """The agent, its environment, and the settings to record."""
    if name in LEARNER_FUNCTIONS:
        learn = pkgutil.resolve_name(LEARNER_FUNCTIONS[name])
        return *learn(make_env, steps, seed, **changes), changes
    options = {**LEARNERS[name].options, **changes.get("options", {})}
    baseline = replace(LEARNERS[name], **{**changes, "options": options})
    return *learn_model_free(baseline, make_env, steps, seed), asdict(baseline)


def trial(name, task, steps=STEPS, seed=SEED, **changes):
    problem = PRACTICE_PROBLEMS[task]
    make_env = env_maker(problem, observation=TASKS[task].observation, reward=TASKS[task].reward)
    started = time.process_time()
    agent, env, settings = train(name, make_env, steps, seed, changes)
    seconds = round(time.process_time() - started)
    if isinstance(problem, ProblemRange):
        scores = score_range(agent, env, problem.sample(16, SEED), method="regret", episodes=100).scores
    else:
        scores = [score(agent, env, "regret", episodes=EPISODES)]
    regret_shares = {
        kind: statistics.mean(getattr(one.regret, kind) / one.reference_cost for one in scores) for kind in REGRETS
    }
    return {
        "learner": name,
        "problem": f"practice {task}",
        "steps": steps,
        "seed": seed,
        "gap": statistics.median(one.gap for one in scores),
        "regret": regret_shares,
        "seconds": seconds,
        "settings": settings,
    }


def main(name, tasks, changes):
    for task in tasks.split(","):
        result = trial(name, task, **json.loads(changes))
        with LOG.open("a") as log:
            print(json.dumps(result), file=log)
        shares = " ".join(f"{share:.2%}" for share in result["regret"].values())
        print(f"{name} {task} {result['gap']:.2%} ({shares}) {result['seconds']} s {changes}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
