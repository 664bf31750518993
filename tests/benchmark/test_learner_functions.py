"""Learners that are given as functions, from a script or a notebook."""

import os
import subprocess
import sys
import threading
from functools import partial

import pytest
from bench_helpers import MINE, mine

from finalphase.benchmark import plan_scorecard
from finalphase.benchmark.running.functions import users_function

CELL = """
from dataclasses import dataclass

LEVEL = 4
KINDS = {"level", "quantity", "continuous"}

@dataclass
class Agent:
    shift: int = 0

    def __call__(self, seen):
        return LEVEL + self.shift

def helper():
    return Agent(1)

def learn(make_env, steps, seed, rate=0.1):
    assert "level" in KINDS and "b" in {"a", "b", "c"}
    return helper()
"""


def run_of(learn):
    return plan_scorecard([learn], ["short"], 1)[0]


def key_of(cell, file="<cell 1>"):
    names = {"__name__": "__main__"}
    exec(compile(cell, file, "exec"), names)
    return run_of(names["learn"]).key


def test_the_key_stays_when_a_cell_is_run_again_or_moved():
    assert key_of(CELL) == key_of(CELL) == key_of("\n\n# a comment\nUNUSED = 1\n" + CELL, "<cell 9>")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("LEVEL = 4", "LEVEL = 5"),
        ("Agent(1)", "Agent(2)"),
        ("LEVEL +", "LEVEL -"),
        ("0.1", "0.2"),
        ('"quantity"', '"q"'),
    ],
)
def test_the_key_changes_with_anything_that_the_learner_uses(old, new):
    assert key_of(CELL.replace(old, new)) != key_of(CELL)


AWKWARD_VALUES = """
import dataclasses, enum, typing, numba, torch
from finalphase.benchmark import plan_scorecard

torch.manual_seed(0)
NETWORK = torch.nn.Linear(2, 2)
SCALES = [torch.tensor([1.0, 10.0]), torch.ones(2, dtype=torch.bfloat16)[1:], torch.empty(0)]
Kind = enum.Enum("Kind", "LEVEL QUANTITY")
double = numba.njit(lambda x: 2 * x)

@dataclasses.dataclass(eq=False)
class Node(typing.Generic[typing.TypeVar("Item")]):
    rule: object = helper
    names: frozenset = frozenset(KINDS)

NODE = Node()
NODE.neighbours = {NODE, Kind.LEVEL, "a", "b"}

def awkward(make_env, steps, seed):
    return learn, NETWORK, SCALES, Kind, double, NODE

print(plan_scorecard([awkward], ["short"])[0].key)
SCALES[0][1] = 11
print(plan_scorecard([awkward], ["short"])[0].key)
"""


@pytest.mark.slow
def test_the_key_stays_between_two_runs_of_a_script(tmp_path):
    printed = []
    for seed in "12":
        script = tmp_path / f"script_{seed}.py"
        script.write_text(CELL + AWKWARD_VALUES)
        printed.append(subprocess.check_output([sys.executable, script], env={**os.environ, "PYTHONHASHSEED": seed}))
    assert printed[0] == printed[1]
    assert len(set(printed[0].split())) == 2


def test_a_function_of_a_module_is_the_same_agent_as_its_name():
    assert run_of(mine).key == run_of(MINE).key


def test_namesakes_stay_distinct_from_each_other_and_from_the_baselines():
    def ppo(make_env, steps, seed, rate=0):
        return rate

    runs = plan_scorecard([ppo, partial(ppo, rate=1), ppo, "ppo"], ["short"], 1)
    assert [str(run).partition(" on ")[0] for run in runs] == ["ppo (yours)", "ppo #2", "ppo (modified)"]


def test_what_cannot_travel_is_refused_with_the_cure():
    lock = threading.Lock()
    for learner in (lambda make_env, steps, seed: lock, 5):
        with pytest.raises(ValueError, match="module:callable"):
            run_of(learner)


def test_what_travels_by_its_name_alone_fails_with_the_cure(monkeypatch):
    names = {"__name__": "__main__"}
    exec("import functools\n@functools.cache\ndef level(): return 4\ndef learn(*_): return level()", names)
    with monkeypatch.context() as script:
        script.setattr(sys.modules["__main__"], "level", names["level"], raising=False)
        run = run_of(names["learn"])
    with pytest.raises(ValueError, match="Put the function in a module"):
        users_function(run)
