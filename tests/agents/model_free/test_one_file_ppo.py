import ast
import shutil
from functools import partial

import numpy as np
import pytest
import torch
from gymnasium.vector import VectorRewardWrapper
from helpers import ROOT, finalphase
from scipy.special import expit
from scipy.stats import zscore

from finalphase import KitProblem, Problem, score, watch
from finalphase.agents import env_maker
from finalphase.agents.model_free import one_file_ppo
from finalphase.agents.model_free.one_file_ppo import Agent, Rollout, Settings, learn
from finalphase.benchmark import read_results

SOURCE = ROOT / "agents" / "model_free" / "one_file_ppo.py"
MAKE_ENV = env_maker(Problem(horizon=1), observation="pipeline")
STATES = np.array([[1, 0, 1], [0.5, 3, 0]], np.float32)


def weights_of(agent):
    return torch.cat([weight.flatten() for weight in agent.parameters()]).detach().numpy()


class ChangedRewards(VectorRewardWrapper):
    def __init__(self, env, factor, silent_steps):
        super().__init__(env)
        self.factor, self.silent_steps = factor, silent_steps

    def rewards(self, rewards):
        self.silent_steps -= 1
        return rewards * self.factor * (self.silent_steps < 0)


def with_rewards(factor=1.0, silent_steps=0):
    return lambda **options: ChangedRewards(MAKE_ENV(**options), factor, silent_steps)


def test_the_file_imports_nothing_of_ours():
    nodes = list(ast.walk(ast.parse(SOURCE.read_text())))
    modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    modules += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    assert "torch" in modules
    assert not [module for module in modules if module.startswith("finalphase")]


@pytest.mark.parametrize("width", [0.3, 0.05])
def test_the_chances_are_those_of_the_sampled_actions(width):
    torch.manual_seed(0)
    agent = Agent(3, [6, 2], Settings())
    outputs = torch.tensor([1.5, -2.0, 4.0, 0.7])
    sampled = agent.choose(outputs.expand(100_000, 4), width)
    every_action = torch.cartesian_prod(torch.arange(6.0), torch.arange(2.0))
    shares = [(sampled == action).all(dim=1).float().mean() for action in every_action]
    chances = agent.log_chance(outputs.expand(12, 4), every_action, width).exp()
    assert chances.sum() == pytest.approx(1, abs=1e-5)
    np.testing.assert_allclose(chances, shares, atol=0.006)


def test_the_memory_is_the_same_step_by_step_and_is_cleared_at_a_start():
    torch.manual_seed(0)
    network = one_file_ppo.Network(3, 1, Settings())
    torch.nn.init.normal_(network.last.weight)
    inputs = torch.randn(3, 1, 3).repeat(2, 1, 1)
    starts = torch.tensor([True, False, False, True, False, False])[:, None]
    memory = torch.randn(1, 16)
    at_once, _ = network(inputs, starts, memory)
    for step in range(6):
        output, memory = network(inputs[step : step + 1], starts[step : step + 1], memory)
        torch.testing.assert_close(output[0], at_once[step])
    torch.testing.assert_close(at_once[:3], at_once[3:])
    without_the_past, _ = network(inputs[2:3], starts[:1], memory)
    assert not torch.allclose(without_the_past[0], at_once[2])


def test_returns_stop_at_an_episodes_end():
    def column(*numbers):
        return torch.tensor(numbers)[:, None]

    rollout = Rollout(*[None] * len(Rollout._fields))._replace(
        rewards=column(1.0, 2.0, 4.0),
        values=column(10.0, 20.0, 30.0),
        next_values=column(20.0, 0.0, 40.0),
        ends=column(False, True, False),
        scales=column(1.0, 1.0, 1.0),
    )
    targets = one_file_ppo.targets_of(rollout, Settings(group=1, gae_lambda=0, critic_lambda=0.5))
    assert targets.returns[:, 0].tolist() == [1 + (20 + 2) / 2, 2, 4 + 40]
    one_step = np.array([1 + 20 - 10, 2 - 20, 4 + 40 - 30])
    np.testing.assert_allclose(targets.advantages[:, 0], zscore(one_step, ddof=1), rtol=1e-5)


@pytest.mark.parametrize(("shared_variance", "sharing"), [(0, 0), (1, 0.75), (100, 300 / 301)])
def test_the_fitted_sharing_is_the_best_weight_for_the_other_three_copies(shared_variance, sharing):
    torch.manual_seed(0)
    shared = torch.randn(100, 100).repeat_interleave(4, dim=1)
    rewards = shared_variance**0.5 * shared + torch.randn(100, 400)
    nothing = torch.zeros_like(rewards)
    rollout = Rollout(*[nothing] * len(Rollout._fields))._replace(
        rewards=rewards, ends=nothing == 0, scales=nothing + 1
    )
    assert one_file_ppo.targets_of(rollout, Settings()).sharing == pytest.approx(sharing, abs=0.02)


def test_the_barrier_is_on_both_chances_of_each_gate():
    outputs = torch.tensor([1.5, -2.0, 4.0, 0.7])
    chances = expit([4.0 - 3, 0.7])
    assert Agent(3, [6, 2], Settings()).barrier(outputs) == pytest.approx(-np.log(chances * (1 - chances)).sum())


def fitted_line(new_step, steps):
    """The error of a linear layer that has been fitted to inputs which are nearly alike."""
    torch.manual_seed(0)
    inputs = torch.randn(200, 1) + 0.03 * torch.randn(200, 6)
    wanted = inputs @ torch.randn(6, 3)
    layer = torch.nn.Linear(6, 3)
    step = new_step(layer)
    for _ in range(steps):
        layer.zero_grad()
        error = (layer(inputs) - wanted).square().mean()
        error.backward()
        step()
    return error.item()


def our_adam(rotate):
    return lambda layer: partial(one_file_ppo.RotatedAdam(layer, rotate).step, 0.02)


def test_unrotated_it_is_torchs_adam():
    theirs = fitted_line(lambda layer: torch.optim.Adam(layer.parameters(), 0.02, (0.9, 0.99), 1e-5).step, 50)
    assert fitted_line(our_adam(rotate=False), 50) == pytest.approx(theirs, rel=1e-4)


def test_rotated_it_also_learns_along_the_narrow_axes():
    assert fitted_line(our_adam(rotate=True), 300) < fitted_line(our_adam(rotate=False), 300) / 10


def test_a_seed_repeats_and_the_scale_of_rewards_changes_nothing():
    plain = weights_of(learn(MAKE_ENV, 1_024, seed=0)[0])
    for factor in (2.0**-30, 2.0**30):
        np.testing.assert_array_equal(weights_of(learn(with_rewards(factor), 1_024, seed=0)[0]), plain)
    assert not np.array_equal(weights_of(learn(MAKE_ENV, 1_024, seed=1)[0]), plain)


def test_nothing_is_learned_before_the_first_reward():
    brief, longer = (weights_of(learn(with_rewards(factor=0.0), steps, seed=0)[0]) for steps in (512, 2_048))
    np.testing.assert_array_equal(brief, longer)


@pytest.mark.slow
def test_it_learns_after_rewards_that_were_long_zero():
    agent, _ = learn(with_rewards(silent_steps=100), 30_000, seed=0)
    untrained, _ = learn(with_rewards(factor=0.0), 1_024, seed=0)
    assert score(agent, MAKE_ENV(), episodes=300).gap < 0.028 < score(untrained, MAKE_ENV(), episodes=300).gap


def test_checkpoints_come_in_order_and_change_nothing():
    seen = []
    brief = partial(learn, MAKE_ENV, 512, 0, rollout_steps=2, epochs=1)
    agent, _ = brief(checkpoint=lambda agent, env: seen.append(float(agent.inputs.count)))
    assert len(set(seen)) == 4
    assert seen == sorted(seen)
    np.testing.assert_array_equal(weights_of(agent), weights_of(brief()[0]))


def test_a_saved_agent_acts_as_before(tmp_path):
    agent, env = learn(env_maker(KitProblem(demand_rates=[2, 1], horizon=1)), 2_048, seed=0, memory_units=4)
    agent.save(tmp_path / "agent.pt")
    observations, _ = env.reset(seed=0)
    loaded = Agent.load(tmp_path / "agent.pt")
    for before, after in zip(agent.predict(observations), loaded.predict(observations), strict=True):
        np.testing.assert_array_equal(before, after)
    assert [file.name for file in tmp_path.iterdir()] == ["agent.pt"]


@pytest.mark.parametrize(("version", "first_gate"), [(1, -5), (2, -1)])
def test_an_older_file_opens_and_says_that_it_has_no_critic(version, first_gate):
    agent = Agent.load(ROOT / "tests" / "data" / f"one-file-ppo-v{version}.pt")
    assert agent.first_gate == first_gate
    with pytest.raises(ValueError, match="has no critic"):
        agent.value(STATES)


def test_an_older_file_with_numpy_settings_opens_and_can_be_saved_again(tmp_path):
    stored = torch.load(ROOT / "tests" / "data" / "one-file-ppo-v2.pt")
    stored["settings"].update(gae_lambda=np.float64(0.5), ramps=np.array(stored["settings"]["ramps"]))
    torch.save(stored, tmp_path / "agent.pt")
    Agent.load(tmp_path / "agent.pt").save(tmp_path / "agent.pt")
    assert Agent.load(tmp_path / "agent.pt").settings.gae_lambda == 0.5


def test_numpy_settings_and_a_float_budget_give_the_same_agent_and_the_run_folder_keeps_it(tmp_path):
    changes = {"gae_lambda": np.float64(0.6), "epochs": np.int64(2), "widths": np.array([0.2, 0.1, 0.04]), "group": 4.0}
    learn(MAKE_ENV, 1.024e3, np.int32(0), run_folder=tmp_path, **changes)
    loaded = Agent.load(tmp_path / "agent.pt")
    assert loaded.settings == Settings()
    np.testing.assert_array_equal(weights_of(loaded), weights_of(learn(MAKE_ENV, 1_024, 0)[0]))


def test_loading_leaves_the_generator_alone_and_saving_keeps_a_file_private(tmp_path):
    before = torch.get_rng_state()
    agent = Agent.load(ROOT / "tests" / "data" / "one-file-ppo-v3.pt")
    assert torch.equal(torch.get_rng_state(), before)
    (tmp_path / "agent.pt").touch(0o600)
    agent.save(tmp_path / "agent.pt")
    assert (tmp_path / "agent.pt").stat().st_mode & 0o777 == 0o600


@pytest.mark.filterwarnings("ignore:.*did not reach the horizon")
def test_the_critic_values_the_policy_of_its_probabilities_in_the_environments_reward():
    make_env = env_maker(Problem(horizon=1), reward_scale=100)
    agent, env = learn(make_env, 20_000, seed=0, memory_units=0, hidden_units=16, widths=[0.2])
    with watch(env) as watcher:
        observations, _ = env.reset(seed=0)
        playing = np.ones(env.num_envs, bool)
        while playing.any():
            observations, _, ended, _, _ = env.step(agent.predict(observations, deterministic=False)[0])
            playing &= ~ended
    chances = agent.probabilities(STATES[0])
    first_actions, _ = agent.predict(np.tile(STATES[0], (10_000, 1)), deterministic=False)
    np.testing.assert_allclose(np.bincount(first_actions, minlength=len(chances)) / 10_000, chances, atol=0.015)
    rows = watcher.decisions(policy=agent.probabilities)
    assert agent.value(rows["observation"]).mean() == pytest.approx(rows["value"].mean(), rel=0.15)
    assert agent.value(STATES[0]) == pytest.approx(agent.value(STATES)[0])


def test_values_and_probabilities_are_refused_with_a_memory():
    agent, _ = learn(env_maker(Problem(horizon=1)), 1, seed=0)
    for method in (agent.value, agent.probabilities):
        with pytest.raises(ValueError, match="memory_units=0"):
            method(STATES)


def test_bad_files_and_settings_are_refused(tmp_path):
    (tmp_path / "text").write_text("no agent")
    with pytest.raises(ValueError, match="is no agent"):
        Agent.load(tmp_path / "text")
    torch.save({"version": 4}, tmp_path / "later")
    with pytest.raises(ValueError, match="later release"):
        Agent.load(tmp_path / "later")
    with pytest.raises(ValueError, match="group must be"):
        learn(MAKE_ENV, 100, 0, group=0)
    with pytest.raises(ValueError, match="steps must be"):
        learn(MAKE_ENV, float("inf"), 0)


def test_a_misspelled_option_of_a_copy_is_refused_before_any_run(tmp_path):
    shutil.copy(SOURCE, tmp_path / "my_copy.py")
    refusal = finalphase("scorecard", "my_copy:learn", "--quick", "--set", "gae_lamda=0.9", cwd=tmp_path, code=2).stderr
    assert "unexpected keyword argument 'gae_lamda'" in refusal
    assert not list(tmp_path.rglob("output.log"))


@pytest.mark.slow
def test_a_copy_of_the_file_is_the_same_learner(tmp_path):
    shutil.copy(SOURCE, tmp_path / "mine.py")
    flags = ["--task", "short", "--seeds", "1", "--steps", "2048", "--episodes", "100", "--set", "widths=[0.3,0.1]"]
    printed = finalphase("scorecard", "one-file-ppo", "mine:learn", *flags, "--debug", cwd=tmp_path).stdout
    ours, copy = read_results(tmp_path / "finalphase-card" / "results.json")
    assert ours["curve"] == copy["curve"]
    assert "one-file-ppo (modified" in printed
