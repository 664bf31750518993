"""Settling mends what was spoiled on purpose, can be switched off, and can be stopped."""

import pytest
import torch
from recipe_helpers import ctrl_c_key, weights

from finalphase import KitProblem, Problem, load, score, solve, train
from finalphase.agents import Agent, Settings, settle_untrained
from finalphase.agents.recipe.settling import Settling

ONE_YEAR = Problem(horizon=1)
TINY = {"steps": 4_000, "copies": 32}


def with_shipped_weights(name, steps, **changes):
    """A copy of a shipped agent. Settling plays in proportion to ``steps``."""
    shipped = load(name)
    agent = Agent(shipped.problem.replace(**changes), Settings(steps=steps), seed=0)
    agent.network.load_state_dict(shipped.network.state_dict())
    return agent


def shift_later_levels(agent, units):
    agent.network.actor[-1].bias.data[0] += units


@pytest.fixture(scope="module")
def ppo_alone():
    return train(ONE_YEAR, settle=False, **TINY)


def test_settling_starts_from_the_agent_that_ppo_alone_gives(ppo_alone):
    seen = []
    settled = train(
        ONE_YEAR, settling_progress=lambda agent: seen.append((agent.settling_steps, weights(agent))), **TINY
    )
    steps, first_weights = seen[0]
    assert steps == ppo_alone.settling_steps == 0
    assert torch.equal(first_weights, weights(ppo_alone))
    assert len(seen) > 100
    assert settled.steps_trained == ppo_alone.steps_trained < settled.settling_steps
    assert score(settled).gap < score(ppo_alone).gap


def test_ctrl_c_stops_settling_and_undoes_the_change_on_trial(ppo_alone, tmp_path):
    pressed_at = []

    def press_once_the_actor_has_moved(agent):
        if not torch.equal(weights(agent), weights(ppo_alone)):
            pressed_at.append(agent.settling_steps)
            press()

    with ctrl_c_key() as press, pytest.warns(UserWarning, match="interrupted .* of settling"):
        stopped = train(ONE_YEAR, settling_progress=press_once_the_actor_has_moved, **TINY)
    assert stopped.interrupted
    assert pressed_at == [stopped.settling_steps]
    stopped.save(tmp_path / "agent")
    assert torch.equal(weights(load(tmp_path / "agent")), weights(ppo_alone))


def test_a_cutoff_on_trial_does_not_outlast_an_interruption():
    agent = Agent(Problem(horizon=1, setup_cost=1), Settings(**TINY), seed=0)

    def stop_at_a_cutoff():
        if agent.network.cutoff:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        agent.settle(stop_at_a_cutoff)
    assert agent.network.cutoff == agent.model.policy_kwargs["cutoff"] == 0


def test_settling_alone_improves_an_untrained_network():
    agent = settle_untrained(ONE_YEAR, 0, Settings(**TINY))
    assert agent.steps_trained == 0
    assert score(agent).gap < score(Agent(ONE_YEAR, Settings(**TINY), 0)).gap / 2
    with pytest.raises(ValueError, match="KitProblem has no settling"):
        settle_untrained(KitProblem(), 0, Settings(**TINY))


@pytest.mark.parametrize("error", [-1, 2])
def test_a_wrong_first_order_is_mended(error):
    agent = with_shipped_weights("slow-mover", steps=200_000)
    agent.network.set_first_level(4 + error)
    assert agent.order(10, 0, True) == 4 + error
    Settling(agent).settle_first_order()
    assert agent.order(10, 0, True) == 4


@pytest.mark.slow
def test_a_first_order_is_mended_with_many_demands_and_from_below_the_initial_stock():
    agent = with_shipped_weights("basic", steps=400_000, initial_stock=23)
    agent.network.set_first_level(15)
    Settling(agent).settle_first_order()
    assert agent.order(10, 23, True) == solve(agent.problem).first_order == 1


@pytest.mark.slow
def test_later_levels_that_are_too_high_and_a_wrong_first_order_are_mended_together():
    agent = with_shipped_weights("two-years", steps=150_000)
    shift_later_levels(agent, 0.25)
    assert score(agent).gap > 0.004
    agent.network.set_first_level(solve(agent.problem).first_order + 1)
    agent.settle()
    assert score(agent).gap < 0.0005


@pytest.mark.slow
def test_orders_too_close_to_the_end_are_cut_off(tmp_path):
    problem = Problem(demand_rate=0.4, lead_time=0.04, horizon=3, late_price=4.5, holding_cost=2, backorder_cost=20)
    agent = Agent(problem, Settings(lookahead=False, steps=250_000, width=8), 0)
    shift_later_levels(agent, -1)  # it clears any backlog, however late
    before = score(agent).cost
    agent.settle()
    assert agent.network.cutoff == pytest.approx(0.04 + 4.5 / 20, rel=0.25)
    agent.save(tmp_path / "agent")
    assert score(load(tmp_path / "agent")).cost == score(agent).cost < 0.99 * before


def test_an_end_that_comes_too_late_is_cut_off_after_the_levels_are_settled():
    problem = Problem(demand_rate=0.16, lead_time=0.06, horizon=8, late_price=4, backorder_cost=43, disposal_cost=2)
    agent = Agent(problem, Settings(steps=200_000, width=8), 0)
    shift_later_levels(agent, -1)  # it clears any backlog, however late
    Settling(agent).settle_last_orders()
    assert agent.network.cutoff == pytest.approx(0.06 + 4 / 43, rel=0.3)


@pytest.mark.slow
def test_levels_far_below_zero_are_lifted_where_a_backlog_is_worth_clearing():
    problem = Problem(horizon=1, lead_time=0.1, demand_rate=2)
    agent = Agent(problem, Settings(steps=20_000, width=16), 0)
    shift_later_levels(agent, -6)  # no neighbouring level orders anything
    agent.network.set_first_level(solve(problem).first_order)
    assert score(agent).gap > 0.1
    Settling(agent).settle_last_orders()
    assert score(agent).gap < 0.005
