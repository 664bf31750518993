"""Planning the settings of a dial, and holding a learner to the one of its run."""

from contextlib import suppress

import gymnasium as gym
import numpy as np
import pytest
from bench_helpers import MINE, measured, play

from finalphase import Problem
from finalphase.agents import env_maker
from finalphase.benchmark import plan_scorecard
from finalphase.envs import KitProblem
from finalphase.envs.core.base_policy import modes_of


def level_three(seen):
    return 4 + 0 * seen[..., 0]


def test_the_four_dials_share_the_runs_of_clean_and_its_yardstick():
    runs = plan_scorecard([MINE, "yardstick"], seeds=2, dials=["all", "delay"])
    clean = plan_scorecard([MINE, "yardstick"], ["clean"], 2)
    assert len(runs) == len({run.key for run in runs}) == 17 * 2 + 1
    assert {run.key for run in runs if "dial" not in run.settings} == {run.key for run in clean}
    assert {run.problem for run in runs} == {Problem()}
    turned = {}
    for run in runs:
        if run.seed == 0 and "dial" in run.settings:
            turned.setdefault(run.settings["dial"], []).append(run.settings["setting"])
    steps = [1, 4, 16, 64]
    assert turned == {"delay": steps, "noise": steps, "scale": [1e-4, 1e-2, 1e2, 1e4], "distractors": steps}


def test_a_dial_goes_with_the_other_keywords():
    keywords = {"quick": True, "practice": True, "options": {"rate": 1}}
    clean, *turned = plan_scorecard([MINE], dials="noise", **keywords)
    assert [clean] == plan_scorecard([MINE], ["clean"], **keywords)
    assert turned[1].problem == clean.problem != Problem()
    assert turned[1].settings == {**clean.settings, "task": "noise=4", "dial": "noise", "setting": 4}
    assert [turned[1]] == plan_scorecard([MINE], ["noise=4"], **keywords)
    with pytest.raises(ValueError, match=r"--dial.*delay"):
        plan_scorecard([MINE], dials=["dealy"])


@pytest.mark.parametrize(
    ("task", "dials"),
    [
        ("delay=4", {"reward_delay": 4}),
        ("noise=64", {"reward_noise": 64}),
        ("scale=0.01", {"reward_scale": 0.01}),
        ("distractors=4", {"distractors": 4}),
    ],
)
def test_a_learner_gets_its_dial_and_the_gaps_of_clean(task, dials):
    def learner_expecting(expected):
        def learn(make_env, steps, seed):
            for env in (make_env(), make_env(num_envs=2), make_env(**expected)):
                assert modes_of(env).dials == expected
            play(env, steps)
            return level_three

        return learn

    dialled = measured(learner_expecting(dials), task)
    clean = measured(learner_expecting({}), "clean")
    assert dialled["score"]["gap"] == pytest.approx(clean["score"]["gap"], rel=0.1 if "distractors" in dials else 1e-9)
    assert dialled["learning_regret"] == clean["learning_regret"]
    assert dialled["last_episodes"] == clean["last_episodes"]


@pytest.mark.parametrize(("steps_taken", "with_problem"), [(0, False), (5, False), (5, True)])
def test_an_agent_without_an_environment_is_scored_with_the_distractors(steps_taken, with_problem):
    def agent(seen):
        assert np.shape(seen)[-1] == 3 + 4
        return level_three(seen)

    def learn(make_env, steps, seed):
        play(make_env(), steps_taken)
        return (agent, Problem()) if with_problem else agent

    assert "distractors" in measured(learn, "distractors=4", episodes=20)["score"]["note"]


def by_make_env(make_env, delay):
    make_env(reward_delay=delay)


def by_gym_make(make_env, delay):
    play(gym.make("FinalPhase-v0", reward="expected", reward_delay=delay), 1)


@pytest.mark.parametrize(("task", "delay"), [("delay=4", 0), ("clean", 4)])
@pytest.mark.parametrize("turn", [by_make_env, by_gym_make, None])
def test_a_learner_cannot_turn_a_dial_on_or_off(turn, task, delay):
    def learn(make_env, steps, seed):
        if turn is None:
            return level_three, gym.make("FinalPhase-v0", reward="expected", reward_delay=delay)
        with suppress(ValueError):
            turn(make_env, delay)
        return level_three

    with pytest.raises(ValueError, match=f"has reward_delay={4 - delay}, but .* reward_delay={delay}"):
        measured(learn, task)


def test_the_dial_holds_in_jax():
    jax = pytest.importorskip("jax")
    from finalphase.jax import make

    def learn(make_env, steps, seed):
        assert make_env(vector="jax")[0].modes.dials == {"reward_delay": 4}
        env, params = make(reward="expected")
        key = jax.random.key(0)
        env.step(key, env.reset(key, params)[1], 4, params)
        return level_three

    with pytest.raises(ValueError, match=r"has reward_delay=4, but .* reward_delay=0"):
        measured(learn, "delay=4")


def test_env_maker_takes_the_dials():
    make_env = env_maker(Problem(), reward="expected", reward_delay=16, distractors=2)
    assert modes_of(make_env(num_envs=2)).dials == {"reward_delay": 16, "distractors": 2}
    with pytest.raises(ValueError, match="cannot turn a dial"):
        make_env(reward_noise=1)
    with pytest.raises(ValueError, match="reward_delay"):
        env_maker(Problem(), reward_delay=-1)
    with pytest.raises(ValueError, match="does not take distractors"):
        env_maker(KitProblem(), distractors=1)
