"""What docs/scorecard.md says of its example and of the tasks is true."""

import re
from functools import partial

import pytest
from helpers import ROOT

from finalphase import Problem
from finalphase.agents.make_env import env_maker
from finalphase.agents.model_free.stock import stock_ppo
from finalphase.benchmark.experiments.scorecard import TASKS, problem_of_task

PAGE = (ROOT / "docs" / "scorecard.md").read_text()


def test_the_example_trains_the_very_weights_of_stock_ppo(tmp_path):
    example = {}
    exec(re.search(r"```python\n(# my_learner.py\n.*?)```", PAGE, re.S)[1], example)
    weights = []
    points = []
    for learn in (
        partial(example["learn"], checkpoint=lambda model, _: points.append(model.num_timesteps), run_folder=tmp_path),
        stock_ppo,
    ):
        model, _ = learn(env_maker(Problem(horizon=1)), 10_000, 1)  # the rate has fallen to 0 by the last rollout
        weights.append(model.policy.parameters_to_vector().tolist())
    assert weights[0] == weights[1]
    assert len(points) >= 5


def test_the_table_of_tasks_is_the_scorecards_own():
    for name, task in TASKS.items():
        cells = [f"`{name}`", task.problem, task.observation, task.reward, task.against or "", task.question]
        assert " ".join(f"| {' | '.join(cells)} |".split()) in PAGE


def test_the_lengths_of_episodes():
    stated = re.findall(r"(\d+)(?: decisions)? on `([\w-]+)`", PAGE)
    assert len(stated) == 4
    for decisions, task in stated:
        assert problem_of_task(task).mean_steps == pytest.approx(int(decisions), abs=0.5)


def test_a_step_counter_equals_the_count_that_memory_hides():
    env = env_maker(problem_of_task("memory"), observation="full")()
    env.reset(seed=3)
    counts = []
    while True:
        seen, _, done, _, _ = env.step(3)
        if done:
            break
        counts.append(seen[-1])
    assert counts == list(range(1, len(counts) + 1))
    assert len(counts) > 1
