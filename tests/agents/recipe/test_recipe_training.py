"""`train`, and the Stable-Baselines3 model that it leaves."""

import gymnasium as gym
import pytest
import torch
from recipe_helpers import QUICK, SHORT, ctrl_c_key, weights
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import CheckpointCallback

from finalphase import Problem, load, score, train
from finalphase.agents import Agent, Settings, env_maker, learn_model_free, train_untuned


def test_a_seed_repeats_and_global_generators_are_left_alone():
    state = torch.get_rng_state()
    first, again, other = (
        weights(train(Problem(horizon=0.5), seed, steps=500, copies=16, width=8)) for seed in (1, 1, 2)
    )
    assert torch.equal(first, again)
    assert not torch.equal(first, other)
    assert torch.equal(torch.get_rng_state(), state)


@pytest.mark.parametrize(
    "call",
    [
        lambda: load("basic"),
        lambda: train(SHORT, steps=64, copies=2, width=8, settle=False),
        lambda: train_untuned(SHORT, seed=0, steps=0),
        lambda: learn_model_free("a2c", env_maker(SHORT), steps=64, seed=0),
    ],
)
def test_no_gpu_generator_is_seeded(call, monkeypatch):
    seeds = []
    monkeypatch.setattr(torch.cuda, "manual_seed_all", seeds.append)
    call()
    assert seeds == []
    PPO("MlpPolicy", "CartPole-v1", seed=3)  # shows that the usual way would be noticed
    assert seeds == [3]


def test_the_model_acts_in_an_ordinary_environment(ppo_agent):
    cost = score(ppo_agent).cost
    env = gym.make("FinalPhase-v0", horizon=2, action="quantity")
    assert score(ppo_agent.model, env).cost == pytest.approx(cost)
    assert score(ppo_agent.model).cost == pytest.approx(cost)


def test_ctrl_c_keeps_what_ppo_has_learned_and_skips_settling():
    settings = QUICK | {"settle": True}
    with ctrl_c_key() as press, pytest.warns(UserWarning, match="interrupted"):
        stopped = train(SHORT, progress=lambda agent: agent.steps_trained > 20_000 and press(), **settings)
    assert stopped.interrupted
    assert stopped.steps_trained < 21_000
    assert stopped.settling_steps == 0
    assert score(stopped).gap < 0.05


def test_a_run_of_one_rollout_changes_the_weights():
    before = weights(Agent(SHORT, Settings(), 0))
    assert (weights(train(SHORT, steps=8_000, settle=False)) - before).abs().max() > 0.01


def test_short_pieces_of_further_training_fine_tune_and_add_up():
    agent = load("two-years")
    for options in ({}, {"reset_num_timesteps": False}):
        weights_before = weights(agent)
        steps_before = agent.steps_trained
        agent.model.learn(5_000, **options)
        assert agent.steps_trained == steps_before + 8_192
        assert (weights(agent) - weights_before).abs().max() > 1e-4
    assert score(agent).gap < 0.005


def test_exploration_follows_its_own_schedule_and_survives_saving(tmp_path):
    def for_two_rollouts(variables, _):
        return variables["self"].num_timesteps < 2_500

    stopped = train(SHORT, steps=10_240, copies=32, exploration_share=0.5, callback=for_two_rollouts)
    assert stopped.network.exploration == pytest.approx(1 - 2 / 5)
    assert stopped.settling_steps == 0
    noisy = score(stopped, deterministic=False, episodes=200)
    assert noisy.cost > score(stopped).cost + 4 * noisy.stderr

    stopped.save(tmp_path / "agent")
    assert score(load(tmp_path / "agent"), deterministic=False, episodes=200).cost == noisy.cost
    stopped.model.save(tmp_path / "model.zip")
    assert PPO.load(tmp_path / "model.zip").policy.exploration == stopped.network.exploration


def test_a_saved_model_trains_on_apart_from_its_agent(ppo_agent, tmp_path):
    ppo_agent.model.save(tmp_path / "model.zip")
    steps_before = ppo_agent.steps_trained
    model = PPO.load(tmp_path / "model.zip", gym.make("FinalPhase-v0", horizon=2, action="quantity")).learn(1)
    assert not torch.equal(model.policy.critic[0].weight, ppo_agent.network.critic[0].weight)
    assert ppo_agent.steps_trained == steps_before


def test_train_takes_stable_baselines_callbacks(tmp_path):
    train(SHORT, steps=3_000, copies=32, settle=False, callback=[CheckpointCallback(32, str(tmp_path))])
    assert sorted(file.name for file in tmp_path.iterdir()) == [f"rl_model_{n}_steps.zip" for n in (1024, 2048, 3072)]


def test_tensorboard_logs_hold_true_returns(tmp_path):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    train(SHORT, steps=3_000, copies=32, settle=False, tensorboard_log=tmp_path)
    returns = EventAccumulator(str(tmp_path / "PPO_1")).Reload().Scalars("rollout/ep_rew_mean")
    assert len(returns) == 3
    assert all(-60 < point.value < -15 for point in returns)
