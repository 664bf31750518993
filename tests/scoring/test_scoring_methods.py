import math

import gymnasium as gym
import numpy as np
import pytest
from helpers import CLOSED_FORM, EDGE_CASES, EXTENDED, Rule, keep
from scoring_helpers import SHORT, slow_but

from finalphase.baselines import SchedulePolicy, solve
from finalphase.envs import Problem
from finalphase.scoring import score

BASIC = Problem()


class Predictor:
    """A user's agent with Stable-Baselines3's interface, made from a function of the observation."""

    def __init__(self, function):
        self.function = function

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        return self.function(observation), None


@pytest.mark.parametrize(
    ("policy", "cost"), [(keep(-math.inf, 46), 106.55359), (keep(4), 91.20649), (keep(4, 24), 81.27235)]
)
def test_reference_policy_costs(policy, cost):
    result = score(policy, BASIC)
    assert (result.method, result.stderr) == ("exact", 0)
    assert result.cost == pytest.approx(cost, rel=1e-7)
    assert result.gap == pytest.approx(cost / 77.24662261 - 1, rel=1e-5)


def test_never_ordering_costs_what_the_integral_says():
    result = score(Rule(lambda *_: 0), BASIC)
    assert result.cost == pytest.approx(20 * 4 * 10**2 / 2)
    assert (result.fill_rate, result.parts_scrapped) == (0, 0)


def test_switching_times_are_located_and_late_orders_are_wasted():
    # Overstocked, a part bought at remaining time u costs its price, and its holding if it arrives.
    problem = Problem(initial_stock=200)
    idle = score(Rule(lambda *_: 0), problem).cost
    for low, high in ((3.14159, 3.14159 + 0.004), (0.0123, 0.2)):
        window = Rule(lambda u, y, first, low=low, high=high: (low < u) & (u < high))
        each = 2 + 0.2 * max((low + high) / 2 - 0.25, 0)
        assert score(window, problem).cost - idle == pytest.approx(4 * (high - low) * each, rel=1e-4)


def test_a_policy_written_for_scalars_is_scored_exactly(coarse_grid):
    def order(remaining, position, initial):
        return max(3 - position, 0) if remaining > 0.25 else 0

    assert score(Rule(order), SHORT).cost == pytest.approx(score(keep(3), SHORT).cost)


@pytest.mark.parametrize("name", {**CLOSED_FORM, **EXTENDED})
def test_the_optimal_policy_has_no_regret(name):
    problem = Problem(**{**CLOSED_FORM, **EXTENDED}[name]["changes"])
    result = score(solve(problem), problem, "regret", episodes=100)
    assert 0 <= result.difference < 1e-6 * result.cost


@pytest.mark.parametrize(
    "name", slow_but(["no-lead-time", "ends-before-delivery", "review-at-last-moment"], EDGE_CASES)
)
@pytest.mark.usefixtures("short_probe")
def test_played_scores_agree_with_exact(name):
    problem = EDGE_CASES[name]
    erratic = Rule(lambda u, y, first: np.where(y < 1, 3, 0) + (np.sin(20 * u / problem.horizon) > 0.9) + 150 * first)
    for policy in (keep(2, until=0), erratic):
        exact = score(policy, problem)
        for method in ("regret", "sampled"):
            played = score(policy, problem, method, episodes=4_000)
            assert played.cost == pytest.approx(exact.cost, abs=4 * played.stderr + 1e-6 * exact.cost)
        # Both methods played the same episodes, so their plain averages are the same.
        assert played.cost_by_kind == pytest.approx(exact.cost_by_kind, abs=5 * played.sample_stderr)
        assert played.fill_rate == pytest.approx(exact.fill_rate, abs=0.015)
        assert played.parts_scrapped == pytest.approx(exact.parts_scrapped, rel=0.02, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["regret", "sampled"])
def test_intervals_cover_at_their_rate(method):
    # One of ours, which needs no probe. It starts low, so that it errs in every episode and not only in rare ones.
    policy = SchedulePolicy(SHORT, solve(SHORT.replace(demand_rate=8)).schedule, 5)
    cost = score(policy, SHORT).cost
    intervals = [score(policy, SHORT, method, episodes=400, seed=seed).interval for seed in range(300)]
    assert 0.92 <= np.mean([low <= cost <= high for low, high in intervals]) <= 0.98


@pytest.mark.usefixtures("short_probe")
def test_regret_shows_which_decisions_lose_money():
    best = solve(BASIC)
    small_start = SchedulePolicy(BASIC, best.schedule, 15)
    regret = score(small_start, method="regret").regret
    assert regret.first_order == pytest.approx(score(small_start).difference, rel=1e-5)
    assert regret.over_ordering + regret.under_ordering < 1e-6

    never_stops = Rule(lambda u, y, first: np.where(u < 1, np.maximum(4 - y, 0), best.order(u, y, first)))
    result = score(never_stops, BASIC, "regret")
    assert result.regret.over_ordering == pytest.approx(result.difference)
    assert sum(result.regret.by_remaining_time[:2]) == pytest.approx(result.difference)
    cells = np.array(result.regret.map)
    assert cells[:, np.array(result.regret.position_edges[:-1]) >= 4].sum() == 0
    assert cells.sum() == pytest.approx(result.difference)

    stops_early = Rule(lambda u, y, first: best.order(u, y, first) * (u > 2))
    result = score(stops_early, BASIC, "regret")
    assert result.regret.under_ordering == pytest.approx(result.difference)


def test_regret_needs_far_fewer_episodes_than_plain_sampling():
    result = score(keep(4, 24), BASIC, "regret")
    assert (result.sample_stderr / result.stderr) ** 2 > 10


@pytest.mark.usefixtures("short_probe")
def test_a_seed_gives_every_agent_the_same_demands():
    env = gym.make("FinalPhase-v0", problem=SHORT, observation="pipeline")
    played = score(Predictor(lambda seen: 4 * (seen[..., 0] > 0.25)), env, "sampled", episodes=50, seed=3)
    assert played.cost == pytest.approx(score(keep(3), SHORT, "sampled", episodes=50, seed=3).cost)
    assert played.cost != pytest.approx(score(keep(3), SHORT, "sampled", episodes=50, seed=4).cost)


def test_a_gap_against_a_cost_below_zero_is_a_difference():
    problem = Problem(initial_stock=60, horizon=1, disposal_cost=-1)
    result = score(Rule(lambda u, y, first: 1 * first), problem)
    assert result.optimal_cost < 0
    assert (result.gap, result.gap_interval) == (None, None)
    assert result.difference == pytest.approx(1 + 0.2 * 0.75 - 1)


class Counting:
    """Orders at every third decision: it has a memory that it does not declare."""

    def order(self, remaining, position, initial):
        self.count = 0 if np.all(initial) else self.count + 1
        return np.full(np.shape(position), 3 * (self.count % 3 == 0))


def sometimes(chance):
    generator = np.random.default_rng(0)
    return Predictor(lambda seen: 4 + (generator.random(seen.shape[:-1]) < chance) * 5)


@pytest.mark.parametrize(
    ("agent", "options", "cause"),
    [
        (sometimes(0.3), {}, "different orders"),
        (sometimes(0.0005), {}, "different orders"),
        (Predictor(lambda seen: 4), {"observation": "pipeline"}, "pipeline"),
        (Counting(), {}, "memory"),
    ],
)
def test_what_is_no_function_of_the_position_never_gets_an_exact_score(agent, options, cause):
    env = gym.make("FinalPhase-v0", problem=SHORT, **options)
    result = score(agent, env, episodes=30)
    assert result.method == "regret"
    assert cause in result.note
    with pytest.raises(ValueError, match=cause):
        score(agent, env, "exact")


class Patient(gym.Wrapper):
    """Repeats each action, so that the agent never sees every other decision."""

    def step(self, action):
        result = self.env.step(action)
        return result if result[2] else self.env.step(action)


@pytest.mark.parametrize(
    "make",
    [
        lambda: Patient(gym.make("FinalPhase-v0", problem=SHORT)),
        lambda: gym.wrappers.FrameStackObservation(gym.make("FinalPhase-v0", problem=SHORT), 2),
    ],
)
def test_regret_reads_the_true_state_through_wrappers(make):
    result = score(Predictor(lambda seen: 4), make(), episodes=20)
    assert result.method == "regret"
    assert result.cost == pytest.approx(score(keep(3, until=0), SHORT, "regret", episodes=20).cost)


@pytest.mark.parametrize("mode", slow_but(["vector_entry_point", "sync"], ["vector_entry_point", "sync", "async"]))
@pytest.mark.usefixtures("short_probe")
def test_vector_environments_score_like_a_single_one(mode):
    env = gym.make_vec("FinalPhase-v0", 3, mode, problem=SHORT, observation="pipeline")
    result = score(Predictor(lambda seen: np.full(3, 4)), env, episodes=20)
    env.close()
    assert result.cost == pytest.approx(score(keep(3, until=0), SHORT, "regret", episodes=20).cost)


@pytest.mark.parametrize(
    ("agent", "where", "options", "cause"),
    [
        (object(), BASIC, {}, "neither"),
        (Rule(lambda *_: -1), BASIC, {}, "whole numbers from 0"),
        (Rule(lambda *_: 0.5), BASIC, {}, "whole numbers from 0"),
        (Rule(lambda *_: math.nan), BASIC, {}, "whole numbers from 0"),
        (Rule(lambda *_: None), BASIC, {}, "numbers of parts"),
        (keep(3), BASIC, {"method": "exakt"}, "did you mean 'exact'"),
        (keep(3), BASIC, {"method": "regret", "episodes": 1}, "episodes"),
        (keep(3), BASIC, {"method": "regret", "episodes": 10**9}, "limit"),
        (keep(3), gym.make("CartPole-v1"), {}, "expected a finalphase environment"),
        (Predictor(lambda seen: 4), BASIC, {}, "needs the environment"),
        (Predictor(lambda seen: 999), gym.make("FinalPhase-v0"), {}, "out of range"),
        (Predictor(lambda seen: 4), gym.make("FinalPhase-v0", max_episode_steps=5), {}, "cut off"),
    ],
)
def test_bad_input_names_the_cause(agent, where, options, cause):
    with pytest.raises(ValueError, match=cause):
        score(agent, where, **options)
