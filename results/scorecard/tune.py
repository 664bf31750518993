"""Tries one setting of a model-free baseline on problems outside the scorecard, and adds it to tuning.jsonl.

python tune.py ppo part,kits '{"steps": 500000, "learning_rate": 0.002, "options": {"n_epochs": 8}}'
"""

import json
import statistics
import sys
import time
from dataclasses import asdict, replace
from pathlib import Path

from finalphase import KitProblem, Problem, ProblemRange, score, score_range
from finalphase.agents import env_maker, learn_model_free
from finalphase.agents.model_free.settings import LEARNERS

STEPS, SEED = 1_000_000, 100
PART = Problem(demand_rate=6, lead_time=0.2, horizon=9, late_price=2.4, holding_cost=0.3, backorder_cost=25)
PIPELINE = {"observation": "pipeline"}
PROBLEMS = {
    "part": (PART, PIPELINE),
    "set-up": (PART.replace(demand_rate=5, horizon=8, late_price=1.8, setup_cost=4), PIPELINE),
    "uncertain": (PART.replace(demand_rate=3, horizon=6, demand_rate_cv=0.8), PIPELINE),
    "kits": (KitProblem(demand_rates=[1.5, 1.5, 0.5], horizon=8, lead_time=0.3, second_visit_cost=4), {}),
    "range": (ProblemRange(demand_rate=(2, 120), late_price=(1.2, 4)), {"reward": "expected"}),
}
REGRETS = ("first_order", "over_ordering", "under_ordering", "kit_decisions")


def trial(name, problem_name, steps=STEPS, seed=SEED, options=(), **changes):
    baseline = replace(LEARNERS[name], options={**LEARNERS[name].options, **dict(options)}, **changes)
    (problem, modes), started = PROBLEMS[problem_name], time.process_time()
    agent, env = learn_model_free(baseline, env_maker(problem, **modes), steps, seed)
    seconds = round(time.process_time() - started)
    if isinstance(problem, ProblemRange):
        scores = score_range(agent, env, problem.sample(16, SEED), method="regret", episodes=100).scores
    else:
        scores = [score(agent, env, "regret")]
    shares = {
        kind: statistics.mean(getattr(one.regret, kind) / one.reference_cost for one in scores) for kind in REGRETS
    }
    found = {"gap": statistics.median(one.gap for one in scores), "regret": shares, "seconds": seconds}
    return {
        "learner": name,
        "problem": problem_name,
        "steps": steps,
        "seed": seed,
        **found,
        "settings": asdict(baseline),
    }


def main(name, problem_names, changes):
    for problem_name in problem_names.split(","):
        result = trial(name, problem_name, **json.loads(changes))
        with Path(__file__).with_name("tuning.jsonl").open("a") as log:
            print(json.dumps(result), file=log)
        shares = " ".join(f"{share:.2%}" for share in result["regret"].values())
        print(f"{name} {problem_name} {result['gap']:.2%} ({shares}) {result['seconds']} s {changes}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
