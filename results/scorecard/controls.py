"""Runs of our two PPOs that differ from a task of the scorecard in one thing. Each is added to controls.jsonl.

python controls.py [name ...]
"""

import json
import statistics
import sys
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from finalphase import ProblemRange, score, score_range
from finalphase.agents import env_maker, learn_model_free
from finalphase.agents.model_free import one_file_ppo
from finalphase.agents.model_free.settings import LEARNERS
from finalphase.envs import ALL_PROBLEMS, frozen_problems

STEPS, SEEDS, EPISODES = 1_000_000, 3, 2_000
TEST_PROBLEMS = 50  # the first of the range's 200
LOG = Path(__file__).with_name("controls.jsonl")


@dataclass
class Control:
    problem: object
    observation: str = "pipeline"
    reward: str = "realized"
    options: dict = field(default_factory=dict)
    copies: int | None = None
    even_steps: bool = False
    dials: dict = field(default_factory=dict)
    learner: str = "ppo"


def late_by_16(**options):
    """A control of one-file-ppo at the dial's setting where it does worst."""
    dials = {"reward_delay": 16}
    return Control(ALL_PROBLEMS["basic"], "position", "expected", options, dials=dials, learner="one-file-ppo")


CONTROLS = {
    "pipeline-expected": Control(ALL_PROBLEMS["basic"], reward="expected"),
    "single-demands": Control(ALL_PROBLEMS["lumpy"].replace(demand_size=1)),
    "ppo-no-bootstrap": Control(ALL_PROBLEMS["uncertain-wide"], options={"gae_lambda": 1.0, "n_steps": 128}, copies=32),
    "ppo-even-steps": Control(ProblemRange(), "position", "expected", even_steps=True),
    "delay-full-trace": Control(
        ALL_PROBLEMS["basic"], "position", "expected", options={"gae_lambda": 1.0}, dials={"reward_delay": 1}
    ),
    "delay-long-rollouts": late_by_16(rollout_steps=64),
    "delay-both-traces": late_by_16(gae_lambda=1.0, critic_lambda=1.0),
}


def with_even_steps(make_env):
    """Give each four copies their own slice of the demand rates, so that long episodes do not take most steps."""

    def make(**options):
        env = make_env(**options)
        bounds = env.vector.simulator.bounds
        edges = np.geomspace(*bounds[0, 0], len(bounds) // 4 + 1)
        bounds[:, 0] = np.repeat(np.column_stack([edges[:-1], edges[1:]]), 4, axis=0)
        return env

    return make


def train(control, seed):
    make_env = env_maker(control.problem, observation=control.observation, reward=control.reward, **control.dials)
    if control.learner == "one-file-ppo":
        return one_file_ppo.learn(make_env, STEPS, seed, **control.options)
    usual = LEARNERS["ppo"]
    baseline = replace(usual, options={**usual.options, **control.options}, copies=control.copies or usual.copies)
    return learn_model_free(baseline, with_even_steps(make_env) if control.even_steps else make_env, STEPS, seed)


def record(name, seed):
    control = CONTROLS[name]
    agent, env = train(control, seed)
    if isinstance(control.problem, ProblemRange):
        problems = frozen_problems()[:TEST_PROBLEMS]
        scores = score_range(agent, env, problems, method="regret", episodes=200).scores
    else:
        scores = [score(agent, env, "regret", episodes=EPISODES)]
    found = {
        "gap": statistics.median(one.gap for one in scores),
        "first_order": statistics.mean(one.regret.first_order / one.reference_cost for one in scores),
    }
    with LOG.open("a") as log:
        print(json.dumps({"control": name, "learner": control.learner, "seed": seed, **found}), file=log)


if __name__ == "__main__":
    for name in sys.argv[1:] or CONTROLS:
        for seed in range(SEEDS):
            record(name, seed)
