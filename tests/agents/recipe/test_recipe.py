import io
import json
import os
import signal
import zipfile

import gymnasium as gym
import numpy as np
import pytest
import torch
from helpers import DATA, EDGE_CASES, keep, mean_and_stderr
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import CheckpointCallback

from finalphase.agents import Agent, Settings, load, train
from finalphase.agents.recipe.distribution import OrderDistribution
from finalphase.agents.recipe.settling.stages import settle, settle_first_order, settle_last_orders
from finalphase.baselines import paper_formula, solve
from finalphase.envs import KitProblem, Problem
from finalphase.scoring import score

SHORT = Problem(horizon=2)
GRID = np.linspace(0, 2, 41)[:, None], np.arange(-3, 10)


@pytest.fixture(scope="module")
def agent():
    return train(SHORT, seed=0, steps=300_000)


def weights(agent):
    return torch.cat([tensor.ravel() for tensor in agent.model.policy.state_dict().values()])


def test_a_short_run_learns(agent):
    assert type(agent.model) is PPO
    assert score(agent, SHORT).gap < 0.005 < 0.1 < score(Agent(SHORT, Settings(), 0)).gap


def test_other_units_are_learned_alike():
    problem = EDGE_CASES["cents-and-days"].replace(horizon=730)
    assert score(train(problem, steps=300_000)).gap < 0.005


def test_with_a_setup_cost_it_learns_when_to_order_apart_from_how_much():
    problem = Problem(setup_cost=4, late_price=1, holding_cost=0.5, horizon=8)
    learned = train(problem, steps=400_000)
    assert score(learned).gap < 0.02 < 0.5 < score(paper_formula(problem)).gap
    orders = learned.order(4, np.arange(-1, 10))
    assert orders[orders > 0].min() > 4


def test_it_learns_with_random_lead_times():
    assert score(train(Problem(lead_time_cv=1, horizon=3), steps=400_000), episodes=10_000).gap < 0.02


def test_a_seed_repeats_and_global_generators_are_left_alone():
    state = torch.get_rng_state()
    first, again, other = (weights(train(SHORT, seed, steps=17_000)) for seed in (1, 1, 2))
    assert torch.equal(first, again)
    assert not torch.equal(first, other)
    assert torch.equal(torch.get_rng_state(), state)


@pytest.mark.parametrize("name", ["basic", "everything", "pause-in-demand", "recycling"])
def test_learning_rewards_rank_policies_as_true_costs_do(name):
    problem = EDGE_CASES[name]
    env = Agent(problem, Settings(copies=8_000), seed=0).env
    policies, returns = (solve(problem), keep(2, 9, until=0)), np.zeros((2, 8_000))
    for policy, totals in zip(policies, returns, strict=True):
        env.seed(0)
        observations, playing = env.reset(), np.ones(8_000, bool)
        while playing.any():
            observations, rewards, done, _ = env.step(policy.order(*observations.T))
            totals += rewards * playing * env.scale
            playing &= ~done
    mean, stderr = mean_and_stderr(returns[0] - returns[1])
    assert mean == pytest.approx(score(policies[1], problem).difference, abs=4 * stderr)


@pytest.mark.parametrize("position", [-3.0, 0.0, 4.0])
@pytest.mark.parametrize("gated", [None, False, True])
def test_orders_are_sampled_as_their_probabilities_say(position, gated):
    def distribution(count):
        full = torch.ones(count)
        gate = () if gated is None else (0.4 * full, full == gated)
        return OrderDistribution(2.3 * full, 1.5 * full, position * full, full > 0, 7, *gate)

    torch.manual_seed(0)
    shares = np.bincount(distribution(100_000).get_actions(), minlength=8) / 100_000
    possible = [quantity for quantity in range(8) if not 0 < quantity < -position]
    chances = distribution(len(possible)).log_prob(torch.tensor(possible)).exp().numpy()
    assert chances.sum() == pytest.approx(1, abs=1e-5)
    assert shares[possible] == pytest.approx(chances, abs=0.005)


def test_a_saved_agent_comes_back_whole_and_trains_on(agent, tmp_path):
    agent.save(tmp_path / "new" / "agent")
    loaded = load(tmp_path / "new" / "agent")
    assert (loaded.problem, loaded.settings, loaded.steps_trained) == (SHORT, agent.settings, agent.steps_trained)
    assert torch.equal(weights(loaded), weights(agent))
    assert np.array_equal(loaded.order(*GRID), agent.order(*GRID))
    loaded.model.learn(30_000, reset_num_timesteps=False)
    assert loaded.steps_trained > agent.steps_trained
    assert not torch.equal(weights(loaded), weights(agent))
    assert score(loaded).gap < 0.02


def test_the_model_acts_in_an_ordinary_environment(agent):
    cost = score(agent).cost
    assert score(agent.model, gym.make("FinalPhase-v0", horizon=2, action="quantity")).cost == pytest.approx(cost)
    assert score(agent.model).cost == pytest.approx(cost)


def test_an_agent_of_format_1_still_opens():
    stored = load(DATA / "agent-v1.npz")
    assert (stored.problem, stored.seed) == (Problem(demand_rate=[(0, 6), (1, 2)], horizon=3, setup_cost=1), 7)
    assert score(stored).cost == pytest.approx(21.7975414, rel=1e-6)


def rewritten(change):
    buffer = io.BytesIO()
    with zipfile.ZipFile(DATA / "agent-v1.npz") as source, zipfile.ZipFile(buffer, "w") as target:
        entries = {name: source.read(name) for name in source.namelist()}
        header = json.loads(entries["header.json"])
        change(header, entries)
        for name, content in {**entries, "header.json": json.dumps(header)}.items():
            target.writestr(name, content)
    return buffer.getvalue()


def with_first_order(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return rewritten(lambda header, entries: entries.update({"first_order.npy": buffer.getvalue()}))


def flipped():
    content = bytearray((DATA / "agent-v1.npz").read_bytes())
    content[len(content) // 3] ^= 1
    return bytes(content)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: b"", "damaged"),
        (lambda: (DATA / "agent-v1.npz").read_bytes()[:3_000], "damaged"),
        (flipped, "damaged"),
        (lambda: rewritten(lambda header, _: header.update(version=3)), "version 3"),
        (lambda: rewritten(lambda header, _: header["problem"].update(horizon=-1)), "horizon"),
        (lambda: rewritten(lambda header, _: header["settings"].update(width=9)), "do not fit"),
        (lambda: with_first_order(np.full(4, np.nan, np.float32)), "not finite"),
        (lambda: with_first_order(np.array([print], object)), "damaged.*pickle"),
    ],
)
def test_a_damaged_file_names_the_cause(tmp_path, content, cause):
    (tmp_path / "agent").write_bytes(content())
    with pytest.raises(ValueError, match=cause):
        load(tmp_path / "agent")


def test_a_failed_save_leaves_the_old_file(agent, tmp_path, monkeypatch):
    def full_disk(*_, **__):
        raise OSError("disk full")

    (tmp_path / "agent").write_text("old")
    monkeypatch.setattr(np, "save", full_disk)
    with pytest.raises(OSError, match="disk full"):
        agent.save(tmp_path / "agent")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_ctrl_c_keeps_what_was_learned():
    def press(learner):
        if learner.steps_trained > 150_000:
            os.kill(os.getpid(), signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.warns(UserWarning, match="interrupted"):
        stopped = train(SHORT, progress=press)
    signal.signal(signal.SIGINT, previous)
    assert stopped.interrupted
    assert stopped.steps_trained < 170_000
    assert score(stopped).gap < 0.05


def test_tensorboard_logs_hold_true_returns(tmp_path):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    train(SHORT, steps=20_000, tensorboard_log=tmp_path)
    returns = EventAccumulator(str(tmp_path / "PPO_1")).Reload().Scalars("rollout/ep_rew_mean")
    assert all(-60 < point.value < -15 for point in returns)
    assert len(returns) == 3


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"steps": 0}, "steps"),
        ({"stepz": 9}, "did you mean 'steps'"),
        ({"seed": -1}, "seed"),
        ({"learning_rate": 0}, "learning_rate"),
    ],
)
def test_bad_settings_are_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        train(SHORT, **options)


def test_the_shortest_run_and_short_pieces_change_the_weights_and_add_up():
    before = weights(Agent(SHORT, Settings(), 0))
    assert (weights(train(SHORT, steps=8_000)) - before).abs().max() > 0.01
    shipped = load("two-years")
    for options in ({}, {"reset_num_timesteps": False}):
        before, steps = weights(shipped), shipped.steps_trained
        shipped.model.learn(5_000, **options)
        assert shipped.steps_trained == steps + 8_192
        assert (weights(shipped) - before).abs().max() > 1e-4
    assert score(shipped).gap < 0.005


def test_exploration_follows_its_own_schedule_and_survives_saving(tmp_path):
    stopped = train(
        SHORT, steps=81_920, exploration_share=0.5, callback=lambda local, _: local["self"].num_timesteps < 20_000
    )
    assert stopped.network.exploration == pytest.approx(1 - 2 / 5)
    stopped.save(tmp_path / "agent")
    stopped.model.save(tmp_path / "model.zip")
    noisy = score(stopped, deterministic=False, episodes=200)
    assert noisy.cost > score(stopped).cost + 4 * noisy.stderr
    assert score(load(tmp_path / "agent"), deterministic=False, episodes=200).cost == noisy.cost
    assert PPO.load(tmp_path / "model.zip").policy.exploration == stopped.network.exploration


def test_train_takes_stable_baselines_callbacks(tmp_path):
    train(SHORT, steps=17_000, callback=[CheckpointCallback(32, str(tmp_path))])
    assert sorted(file.name for file in tmp_path.iterdir()) == [f"rl_model_{n}_steps.zip" for n in (16384, 24576, 8192)]


@pytest.mark.parametrize("error", [-1, 2])
def test_a_wrong_first_order_is_settled_by_play(error):
    shipped = load("slow-mover")
    shipped.network.set_first_level(4 + error)
    assert shipped.order(10, 0, True) == 4 + error
    settle_first_order(shipped)
    assert shipped.order(10, 0, True) == 4


def test_a_model_saved_by_release_0_1_still_opens_and_trains_on():
    stored = load(DATA / "agent-v1.npz")
    model = PPO.load(DATA / "model-0.1.zip", stored.env)
    assert score(model).cost == pytest.approx(21.7975414, rel=1e-6)
    before = model.policy.first_order.clone()
    assert not torch.equal(model.learn(1).policy.first_order, before)


def test_an_agent_of_format_2_still_opens():
    stored = load(DATA / "agent-v2.npz")
    assert (stored.problem, stored.seed, stored.steps_trained) == (
        KitProblem(demand_rates=[2, 1], horizon=2),
        7,
        16_384,
    )
    assert score(stored, episodes=100).cost == pytest.approx(20.180243, rel=1e-5)


def test_a_first_order_is_settled_with_many_demands_and_from_below_the_initial_stock():
    problem = Problem(initial_stock=23)
    agent = Agent(problem, Settings(steps=400_000), 0)
    agent.network.load_state_dict(load("basic").network.state_dict())
    agent.network.set_first_level(15)
    settle(agent)
    assert agent.order(10, 23, True) == solve(problem).first_order == 1


def test_later_levels_are_settled_by_play():
    shipped = load("two-years")
    shipped.network.actor[-1].bias.data[0] += 0.25
    before = score(shipped).gap
    settle(shipped)
    assert score(shipped).gap < 0.0005 < 0.004 < before


def test_orders_too_close_to_the_end_are_cut_off_by_play(tmp_path):
    problem = Problem(demand_rate=0.4, lead_time=0.04, horizon=3, late_price=4.5, holding_cost=2, backorder_cost=20)
    agent = Agent(problem, Settings(lookahead=False, steps=500_000), 0)
    agent.network.actor[-1].bias.data[0] = -1  # it clears any backlog, however late
    before = score(agent).cost
    settle(agent)
    assert agent.network.cutoff == pytest.approx(0.04 + 4.5 / 20, rel=0.25)
    agent.save(tmp_path / "agent")
    assert score(load(tmp_path / "agent")).cost == score(agent).cost < 0.99 * before


def test_an_end_that_comes_too_late_is_cut_off_after_the_levels_are_settled():
    problem = Problem(demand_rate=0.16, lead_time=0.06, horizon=8, late_price=4, backorder_cost=43, disposal_cost=2)
    agent = Agent(problem, Settings(steps=500_000), 0)
    agent.network.actor[-1].bias.data[0] = -1  # it clears any backlog, however late
    settle_last_orders(agent)
    assert agent.network.cutoff == pytest.approx(0.06 + 4 / 43, rel=0.3)


def test_levels_far_below_zero_are_lifted_where_a_backlog_is_worth_clearing():
    problem = Problem(horizon=1, lead_time=0.1, demand_rate=2)
    agent = Agent(problem, Settings(steps=200_000), 0)
    agent.network.actor[-1].bias.data[0] = -6  # no neighbouring level orders anything
    agent.network.set_first_level(solve(problem).first_order)
    before = score(agent).gap
    settle_last_orders(agent)
    assert score(agent).gap < 0.005 < 0.1 < before
