"""Learners and made-up results that the benchmark's tests share."""

import re
import tempfile
from functools import cache
from pathlib import Path
from unittest import mock

from finalphase.benchmark import plan_scorecard
from finalphase.benchmark.experiments.user_code import find_agents
from finalphase.benchmark.running.measure import measure
from finalphase.benchmark.running.runner import result_of
from finalphase.benchmark.running.store import empty_measurement
from finalphase.benchmark.running.worker import Outcome

ERROR = "FloatingPointError: the loss diverged"


def play(env, steps, action=4):
    env.reset(seed=0)
    for _ in range(steps):
        if env.step(action)[2]:
            env.reset()


def measured(learn, task="short", steps=300, episodes=200, **keywords):
    """A learner's run on a task, in this process."""
    (run,) = plan_scorecard([learn], [task], 1, steps=steps, episodes=episodes, **keywords)
    with tempfile.TemporaryDirectory() as folder:
        return measure(run, Path(folder), Path(folder))


def mine(make_env, steps, seed):
    raise AssertionError("made-up runs are never run")


MINE = "bench_helpers:mine"


def made_up(task, gaps, agent=MINE, **keywords):
    """A result for each seed. In the place of a gap, "failed" or "unsupported"."""
    with mock.patch("finalphase.benchmark.experiments.scorecard.find_agents", return_value=_found(agent)):
        runs = plan_scorecard([agent], [task], len(gaps), **keywords)
    return [result_of(run, _outcome(gap)) for run, gap in zip(runs, gaps, strict=True)]


@cache
def _found(agent):
    """Finding an agent looks through all loaded modules, which is slow."""
    return find_agents([agent])


def _outcome(gap):
    if gap == "failed":
        return Outcome(error=ERROR, steps=7)
    if gap == "unsupported":
        return Outcome({**empty_measurement(), "unsupported": "NotImplementedError: no"})
    score = {"method": "exact", "gap": gap, "difference": gap, "reference": "optimal", "reference_cost": 1.0}
    return Outcome({**empty_measurement(), "steps": 1_000, "score": {**score, "regret": None}})


def words_of(page):
    """A report's text, without its pictures and its style."""
    return re.sub(r"base64,[^\"]*|<style>.*?</style>", "", page.read_text(), flags=re.S)
