import gymnasium as gym
import pytest
from helpers import finalphase, strict_json

from finalphase import score
from finalphase.benchmark import read_results
from finalphase.benchmark.experiments.scorecard import TASKS, plan_scorecard
from finalphase.benchmark.reporting.card import Card, published_runs

LEARNERS_FILE = """
import gymnasium as gym

def play(env, steps):
    env.reset(seed=0)
    for _ in range(steps):
        if env.step(4)[2]:
            env.reset()

def plain(make_env, steps, seed):
    env = make_env()
    assert isinstance(env.action_space, gym.spaces.Discrete), "needs a Discrete action space"
    play(env, 300)
    env.close()
    return lambda seen: 4 + 0 * seen[..., 0]

def peeking(make_env, steps, seed):
    return plain(lambda: make_env(observation="full"), steps, seed)

def through_the_spec(make_env, steps, seed):
    play(gym.make(make_env().spec), steps + 1)
    return lambda seen: 4
"""


def test_the_baselines_are_planned_with_their_seeds():
    runs = plan_scorecard()
    seeds = {(run.problem_name, run.agent): run.seed for run in runs}
    assert {task for task, _ in seeds} == set(TASKS)
    assert (seeds["kits", "ppo"], seeds["long", "sac"], seeds["memory", "recurrent-ppo"]) == (4, 2, 2)
    assert ("inference", "recurrent-ppo") not in seeds


def test_a_users_learner_is_carded_beside_the_published_baselines(tmp_path):
    (tmp_path / "mine.py").write_text(LEARNERS_FILE)
    arguments = ["--suite", "scorecard", "--task", "short,kits", "--agent", "mine:plain", "--seeds", 1, "--out", "out"]
    printed = finalphase("bench", *arguments, "--episodes", 300, cwd=tmp_path).stdout
    short, kits = results = read_results(tmp_path / "out" / "results.json")
    exact = score(lambda seen: 4, gym.make("FinalPhase-v0", horizon=1)).gap
    assert short["score"]["gap"] == pytest.approx(exact, rel=0.1)
    assert short["learning_regret"]["gap"] == pytest.approx(exact, rel=0.25)
    assert (short["steps"], kits["score"], "gymnasium" in short["versions"]) == (300, None, True)
    assert "cannot take its spaces" in printed
    card = Card(results)
    assert card.learners[:2] == ["mine:plain", "ppo"]
    assert (card.beaten_text("mine:plain"), card.geometric_mean("mine:plain").mean) == (
        "0 of 1",
        pytest.approx(short["score"]["gap"]),
    )
    assert "published baseline" in (tmp_path / "out" / "report.html").read_text()
    smaller = [{**run, "settings": {**run["settings"], "steps": 500}} for run in results]
    assert (Card(smaller).learners, "left out" in Card(smaller).remark) == (["mine:plain"], True)
    with pytest.raises(ValueError, match="different budgets"):
        Card([*smaller, *published_runs()])


def test_a_learner_cannot_leave_its_task_or_its_budget(tmp_path):
    (tmp_path / "mine.py").write_text(LEARNERS_FILE)
    arguments = ["--task", "short", "--agent", "mine:peeking,mine:through_the_spec", "--seeds", 1, "--steps", 400]
    errors = finalphase("bench", *arguments, "--jobs", 1, cwd=tmp_path, code=1).stderr
    assert "pipeline" in errors.split("mine:peeking on short")[1].splitlines()[0]
    assert "passed its budget of 400 steps" in errors
    assert "leave those out" in finalphase("bench", "--task", "short", "--reward", "expected", code=2).stderr


def test_flags_fix_the_modes_of_any_problem(tmp_path):
    (tmp_path / "mine.py").write_text(LEARNERS_FILE)
    arguments = ["--track", "model-free", "--horizon", 1, "--observation", "count", "--reward", "expected", "--json"]
    done = finalphase("bench", *arguments, "--agent", "mine:plain", "--seeds", 1, "--episodes", 50, cwd=tmp_path)
    (run,) = strict_json(done.stdout)
    assert (run["settings"]["observation"], run["settings"]["reward"]) == ("count", "expected")
    assert "demands so far" in run["score"]["note"]
