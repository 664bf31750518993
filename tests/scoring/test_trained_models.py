"""Scores of real Stable-Baselines3 and sb3-contrib models."""

import numpy as np
import pytest
from helpers import mean_and_stderr
from sb3_contrib import RecurrentPPO
from scoring_helpers import make
from stable_baselines3 import A2C, DQN, PPO, SAC
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecNormalize

from finalphase import Problem
from finalphase.agents import FinalPhaseVecEnv
from finalphase.scoring import score

pytestmark = pytest.mark.usefixtures("coarse_grid", "short_probe")


def assert_agrees_with_evaluate_policy(result, model, env, deterministic=True):
    env.seed(123)
    returns = evaluate_policy(model, env, 1_000, deterministic=deterministic, return_episode_rewards=True)[0]
    mean, stderr = mean_and_stderr(returns)
    assert result.cost == pytest.approx(-mean, abs=4 * np.hypot(stderr, result.stderr))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "action", "options"),
    [
        (PPO, "level", {"n_steps": 64, "n_epochs": 2}),
        (A2C, "quantity", {}),
        (DQN, "level", {"learning_starts": 50}),
        (SAC, "continuous", {"learning_starts": 120, "policy_kwargs": {"net_arch": [32]}}),
    ],
)
def test_a_plain_model_gets_an_exact_score_in_one_call(algorithm, action, options):
    model = algorithm("MlpPolicy", make(action=action), seed=0, **options).learn(128)
    exact = score(model)
    assert exact.method == "exact"
    assert score(model, make(action=action)).cost == exact.cost
    regret = score(model, method="regret")
    assert regret.cost == pytest.approx(exact.cost, abs=4 * regret.stderr + 1e-6)
    assert_agrees_with_evaluate_policy(exact, model, FinalPhaseVecEnv(100, horizon=2, action=action))


@pytest.mark.slow
def test_a_model_that_samples():
    env = FinalPhaseVecEnv(50, horizon=2)
    model = PPO("MlpPolicy", env, n_steps=32, n_epochs=2, seed=0).learn(1_600)
    result = score(model, env, deterministic=False, episodes=300)
    assert result.method == "regret"
    assert len({score(model, env, deterministic=False, episodes=20).cost for _ in range(2)}) == 1
    assert_agrees_with_evaluate_policy(result, model, env, deterministic=False)


@pytest.mark.slow
def test_a_recurrent_model():
    model = RecurrentPPO(
        "MlpLstmPolicy", make(), n_steps=64, n_epochs=1, seed=0, policy_kwargs={"lstm_hidden_size": 16}
    ).learn(128)
    env = FinalPhaseVecEnv(50, horizon=2)
    result = score(model, env)
    assert (result.method, result.note) == ("regret", "not exact: it is recurrent")
    assert score(model, make(), episodes=20).cost == pytest.approx(score(model, env, episodes=20).cost)
    assert_agrees_with_evaluate_policy(result, model, env)


@pytest.mark.slow
def test_a_model_under_vec_normalize():
    env = VecNormalize(make_vec_env(make, 20, seed=0))
    model = PPO("MlpPolicy", env, n_steps=64, n_epochs=2, seed=0).learn(1_280)
    statistics = env.obs_rms.mean.copy()
    result = score(model, env)
    assert result.method == "regret"
    assert env.training
    assert np.array_equal(env.obs_rms.mean, statistics)
    env.training = False
    assert_agrees_with_evaluate_policy(result, model, env)
    with pytest.raises(ValueError, match="VecNormalize"):
        score(model, make())


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"action": "quantity"}, "action space"),
        ({"action": "continuous"}, "action space"),
        ({"observation": "pipeline"}, "shape"),
    ],
)
def test_the_wrong_kind_of_environment_is_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        score(PPO("MlpPolicy", make()), make(**options))


def test_a_normaliser_alone_gives_the_score_that_playing_through_it_gives():
    class SameNormaliser(VecNormalize):
        """A subclass may do anything, so a score must really step it."""

    scores = []
    for normaliser in (VecNormalize, SameNormaliser):
        env = normaliser(FinalPhaseVecEnv(8, Problem(horizon=3, demand_rate_cv=1), observation="pipeline"))
        env.obs_rms.mean[:2] = [1.5, 3]
        env.obs_rms.var[:2] = [0.25, 4]
        env.obs_rms.count = 100_000

        def act(seen):
            return np.where(seen[..., 1] < -0.75, 4 + (seen[..., 0] > 0.9), 0)

        scores.append(score(act, env, episodes=50))
    assert scores[0].cost == pytest.approx(scores[1].cost, rel=1e-9)
    assert scores[0].cost != pytest.approx(score(act, env.venv, episodes=50).cost, rel=0.01)
