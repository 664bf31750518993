"""What a run makes of a learner: its score, its curve, a warning, a failure, or that it cannot take the task."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from bench_helpers import measured, play
from helpers import keep
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import SubprocVecEnv, VecNormalize

from finalphase import Problem, score, solve
from finalphase.benchmark import plan_scorecard
from finalphase.benchmark.experiments.scorecard import problem_of_task
from finalphase.benchmark.running.measure import measure

ONE_YEAR = Problem(horizon=1)


def good_action(seen):
    """Buy 4 at first, and then keep 1 while an order can still arrive."""
    return np.where(seen[..., 2] > 0, 5, 2 * (seen[..., 0] > 0.25))


def test_a_constant_learner_has_the_exact_gap_in_training_and_after():
    def learn(make_env, steps, seed):
        env = make_env()
        play(env, steps)
        env.close()
        return lambda seen: 4 + 0 * seen[..., 0]

    result = measured(learn, steps=3_000, episodes=300)
    exact = score(keep(3, until=0), ONE_YEAR).gap
    assert result["score"]["gap"] == pytest.approx(exact, rel=0.1)
    assert result["learning_regret"]["gap"] == pytest.approx(exact, rel=0.1)
    last = result["last_episodes"]
    assert last["episodes"] == pytest.approx(3_000 / 5 / 10, rel=0.15)
    assert last["gap"] == pytest.approx(exact, abs=3 * last["stderr"])
    assert "warning" not in result


def test_checkpoints_make_the_curve_and_cost_no_steps():
    def learn(make_env, steps, seed, checkpoint):
        play(make_env(), 40)
        assert checkpoint(lambda seen: 0 * seen[..., 0]) is None
        play(make_env(), steps - 40)
        return lambda seen: 3 * (seen[..., 1] < 1), make_env(action="quantity")

    result = measured(learn, "hidden-orders", steps=100, episodes=500)
    rule = keep(0)
    rule.order = lambda remaining, position, initial: 3 * (position < 1)
    assert result["score"]["gap"] == pytest.approx(score(rule, ONE_YEAR).gap)
    assert result["curve"] == [(40, pytest.approx(40 / 9.1352 - 1, rel=0.15)), (100, result["score"]["gap"])]


def test_an_agent_that_is_far_worse_without_its_wrapper_fails_unless_its_environment_was_named():
    def learn(make_env, steps, seed, returned):
        env = gym.wrappers.TransformObservation(make_env(), lambda seen: seen + 5, None)

        def agent(seen):
            return good_action(seen - 5)

        seen, _ = env.reset(seed=seed)
        for step in range(steps):
            is_early = step < steps / 2
            seen, _, done, _, _ = env.step(0 if is_early else int(agent(seen)))
            if done:
                seen, _ = env.reset()
        return {"alone": agent, "wrapped": (agent, env), "bare": (agent, make_env()), "whole": good_action}[returned]

    def result_with(returned):
        return measured(learn, steps=1_000, episodes=50, options={"returned": returned})

    result = result_with("wrapped")
    assert result["learning_regret"]["gap"] > 1  # so a mean over all of training would not show it
    assert "warning" not in result
    assert result_with("whole")["score"]["gap"] == pytest.approx(result["score"]["gap"], rel=0.01)
    assert "far worse" in result_with("bare")["warning"]
    with pytest.raises(ValueError, match=r"through TransformObservation, but came without it\. Return \(agent, env\)"):
        result_with("alone")


@pytest.mark.parametrize(("steps", "is_judged"), [(32, False), (128, True)])
def test_training_is_not_judged_by_the_few_short_episodes_of_many_unfinished_copies(steps, is_judged):
    def learn(make_env, budget, seed):
        play(make_env(), 3)  # a look at the environment, which changes nothing
        env = make_env(num_envs=256)
        env.reset(seed=seed)
        for _ in range(steps):  # an episode has about 41
            env.step(np.full(256, 4))
        return lambda seen: 4 + 0 * seen[..., 0]

    result = measured(learn, "clean", steps=256 * steps, episodes=20)
    assert "warning" not in result
    assert (result["last_episodes"] is not None) == (result["learning_regret"] is not None) == is_judged


def test_each_seed_is_scored_on_episodes_of_its_own(tmp_path):
    runs = plan_scorecard([lambda make_env, steps, seed: lambda observation: 6], ["short"], 2, steps=10, episodes=50)
    first, second = (measure(run, tmp_path, tmp_path) for run in runs)
    assert (first["score"]["seed"], second["score"]["seed"]) == (0, 1)
    assert first["score"]["cost"] != second["score"]["cost"]
    assert first["first_order"] == second["first_order"] == 5  # on a task with the pipeline, which has no exact score


def refusing(make_env, steps, seed):
    raise NotImplementedError("only images")


def with_the_librarys_check(make_env, steps, seed):
    DQN("MlpPolicy", make_env(action="continuous"))


def with_a_missing_mode(make_env, steps, seed):
    make_env(action="continuous")


@pytest.mark.parametrize("learn", [refusing, with_the_librarys_check, with_a_missing_mode])
def test_three_errors_mean_that_a_learner_cannot_take_a_task(learn):
    result = measured(learn, "kits" if learn is with_a_missing_mode else "short")
    assert result["score"] is None
    assert "only" in result["unsupported"]


def with_a_typo(make_env, steps, seed):
    return make_env().observation_space.shpe


def with_its_own_check(make_env, steps, seed):
    raise AssertionError("The algorithm only supports a Box action space")


def with_a_wrong_policy(make_env, steps, seed):
    PPO("MlpPolicy", make_env(), batch_size=1)


def giving_up_late(make_env, steps, seed):
    play(make_env(), 1)
    raise NotImplementedError


def without_forward(make_env, steps, seed):
    torch.nn.Module()(1)


def with_a_wrong_tensor(make_env, steps, seed):
    torch.exp(torch.ones(2).to_sparse())  # raised by compiled code, and so from this very line


@pytest.mark.parametrize(
    "learn",
    [with_a_typo, with_its_own_check, with_a_wrong_policy, giving_up_late, without_forward, with_a_wrong_tensor],
)
def test_every_other_error_is_a_failure(learn):
    with pytest.raises((AttributeError, AssertionError, NotImplementedError)):
        measured(learn)


class Counting:
    def order(self, remaining, position, initial, demands):
        return np.maximum(1 + demands // 8 - position, 0)


class ToldTheProblem:
    def for_problem(self, problem):
        return solve(problem)


def test_an_agent_is_never_handed_what_its_task_hides():
    def returning(agent):
        return lambda make_env, steps, seed: (agent, make_env()) if seed else agent

    for agent in (Counting(), solve(problem_of_task("memory"))):
        with pytest.raises(ValueError, match="demands so far, which the pipeline observation hides"):
            measured(returning(agent), "memory")
    with pytest.raises(ValueError, match="the whole problem"):
        measured(returning(ToldTheProblem()))
    assert measured(returning(Counting()), "inference", episodes=20)["score"]["gap"] > 0


class Shifted(gym.ObservationWrapper):
    """Its shift is set while it runs, as a normaliser's statistics are. The space does not show it."""

    shift = 0

    def step(self, action):
        self.shift = self.shift or (5 if action == 3 else 0)
        return super().step(action)

    def observation(self, seen):
        return seen + self.shift


@pytest.mark.parametrize("kind", ["gymnasium", "sb3"])
def test_subprocesses_are_scored_with_their_wrappers_as_they_are_and_refused_once_closed(kind, tmp_path):
    def learn(make_env, steps, seed, close):
        makers = [lambda: Monitor(Shifted(make_env()), str(tmp_path / "monitor"))] * 2
        if kind == "sb3":
            env = VecNormalize(SubprocVecEnv(makers, start_method="fork"), norm_obs=False)
        else:
            env = gym.vector.AsyncVectorEnv(makers, context="fork")
        env.reset()
        env.step(np.array([3, 3]))
        if close:
            env.close()
        return lambda seen: good_action(seen - 5), env

    unwrapped = score(good_action, gym.make("FinalPhase-v0", horizon=1, observation="pipeline"), episodes=40)
    result = measured(learn, episodes=40, options={"close": False})
    assert result["score"]["gap"] == pytest.approx(unwrapped.gap, rel=1e-4)
    with pytest.raises(ValueError, match="Leave that environment open"):
        measured(learn, options={"close": True})


@pytest.mark.parametrize("agent", ["stock-dqn", "dqn"])
def test_options_reach_the_built_in_learners(agent):
    with pytest.raises(TypeError, match="no_such_argument"):
        measured(agent, options={"rate": 0.1, "no_such_argument": 1})
