"""Agents on a true problem that they are not told, checked against the plain simulator."""

import csv
import io

import gymnasium as gym
import naive
import numpy as np
import pytest
from helpers import keep, mean_and_stderr
from scoring_helpers import SHORT, make

from finalphase import KitProblem, Problem, ProblemRange, ScoreWarning, load, robustness, score, solve
from finalphase.baselines import paper_formula
from finalphase.envs.ranges.problem import quantities_of

pytestmark = pytest.mark.usefixtures("coarse_grid", "short_probe")


def gaps(study):
    return [row["gap"] for row in study.rows()]


def assert_plain_simulator_agrees(row, truth, decide, episode_cost=naive.episode_cost, episodes=1_500):
    generator = np.random.default_rng(0)
    mean, stderr = mean_and_stderr([episode_cost(truth, decide, generator) for _ in range(episodes)])
    own_stderr = (row["high"] - row["gap"]) * row["reference_cost"] / 2
    assert row["cost"] == pytest.approx(mean, abs=4 * np.hypot(stderr, own_stderr))
    assert row["gap"] == pytest.approx(row["cost"] / solve(truth).expected_cost - 1)


def nine_then_three(observation):
    return np.where(observation[..., 2], 10, 4) * (observation[..., 0] > 0.25)


def plain_nine_then_three(remaining, position, first):
    return max((9 if first else 3) - position, 0) * (remaining > 0.25)


def test_the_formula_when_the_rate_is_wrong():
    study = robustness(["paper-formula"], Problem(), demand_rate=[1, 2, 3, 4, 6, 8, 12])
    assert gaps(study) == pytest.approx([1.77, 0.326, 0.032, 0, 0.038, 0.115, 0.326], rel=0.005, abs=5e-4)
    assert all(row["method"] == "exact" and row["low"] == row["gap"] == row["high"] for row in study.rows())


@pytest.mark.parametrize(
    ("field", "value", "method"),
    [
        ("demand_rate", 25.0, "exact"),
        ("demand_rate", [[0, 8], [1, 1]], "exact"),
        ("demand_size", 3.0, "exact"),
        ("demand_rate_cv", 0.7, "regret"),
        ("lead_time", 0.6, "exact"),
        ("backorder_cost", 90.0, "exact"),
        pytest.param("lead_time_cv", 1.0, "sampled", marks=pytest.mark.slow),
    ],
)
def test_each_kind_of_agent_gets_the_cost_of_the_true_problem(field, value, method):
    class PlaysByItself:
        def play(self, env):
            observation, _ = env.reset()
            ended = False
            while not ended:
                observation, _, ended, _, _ = env.step(nine_then_three(observation))

    doubled = gym.wrappers.TransformObservation(make(reward="expected"), lambda seen: 2 * seen, None)
    agents = {
        "function": nine_then_three,
        "rule": keep(3, first_level=9),
        "wrapped": (lambda seen: nine_then_three(seen / 2), doubled),
        "by itself": (PlaysByItself(), make()),
    }
    function, rule, wrapped, by_itself = robustness(agents, SHORT, episodes=100, **{field: [value]}).rows()
    assert (function["method"], function["value"]) == (method, value)
    assert function["cost"] == pytest.approx(rule["cost"])
    assert wrapped["cost"] == pytest.approx(by_itself["cost"])
    assert wrapped["gap"] == pytest.approx(function["gap"], abs=2 * (wrapped["high"] - wrapped["low"]))
    assert_plain_simulator_agrees(function, SHORT.replace(**{field: value}), plain_nine_then_three, episodes=600)


@pytest.mark.parametrize("rate", [0.2, 20])
def test_actions_keep_their_assumed_meaning(rate):
    highest = int(make().action_space.n) - 1
    agents = {"level": (lambda _: highest, make()), "continuous": (lambda _: [1.0], make(action="continuous"))}
    expected = score(keep(highest - 1, until=-1), SHORT.replace(demand_rate=rate)).gap
    study = robustness(agents, SHORT, method="regret", episodes=50, demand_rate=[rate])
    level, continuous = study.rows()
    assert level["gap"] == continuous["gap"] == pytest.approx(expected, abs=2 * (level["high"] - level["low"]))


def test_observations_beyond_the_assumed_bounds_are_handed_over_as_they_are():
    lowest = int(make().observation_space.low[1])

    class Late:
        def order(self, remaining, position, initial):
            return np.where(position < lowest, -position, 0)

    agents = {"function": (lambda seen: (seen[..., 1] < lowest).astype(int), make()), "rule": Late()}
    function, rule = robustness(agents, SHORT, method="regret", episodes=10, demand_rate=[60]).rows()
    never = score(keep(0, until=2), SHORT.replace(demand_rate=60), "regret", episodes=10)
    assert function["cost"] == pytest.approx(rule["cost"])
    assert function["cost"] < 0.8 * never.cost


def test_an_agent_that_asks_is_told_the_assumed_problem():
    class Solves:
        def for_problem(self, problem):
            return solve(problem)

    class Masked(gym.Wrapper):
        def action_masks(self):
            base = self.unwrapped
            assert (base.problem, base.simulator.modes.problem, base.hidden_rate) == (SHORT, SHORT, 4)
            return np.arange(self.action_space.n) <= base.problem.demand_rate

    def highest_allowed(observation, action_masks):
        return action_masks.sum(axis=-1) - 1

    agents = {"solves": Solves(), "formula": "paper-formula", "masked": (highest_allowed, Masked(make()))}
    agents["three"] = keep(3, until=-1)
    solves, formula, masked, three = gaps(robustness(agents, SHORT, method="regret", episodes=50, demand_rate=[9]))
    assert solves == formula > 0.1
    assert masked == pytest.approx(three)


def test_expected_rewards_and_bins_of_age_are_those_of_the_assumed_problem():
    class Spy:
        seen = []  # noqa: RUF012 (a score shares it)

        def play(self, env):
            env.reset()
            ended = False
            action = 9
            while not ended:
                observation, reward, ended, _, info = env.step(action)
                self.seen.append((action, observation, reward, info))
                action = 0

    env = make(observation="pipeline", reward="expected")
    robustness({"spy": (Spy(), env)}, SHORT, episodes=5, lead_time=[1.5])
    first_steps = [step for step in Spy.seen if step[0]]
    assert len(first_steps) >= 5
    for _, observation, reward, info in first_steps:
        env.reset(options={"demand_times": [info["time"]]})
        assert reward == pytest.approx(env.step(9)[1])
        if info["on_order"]:
            assert observation[5:].argmax() == min(int(info["time"] / (0.25 / 8)), 7)


def test_a_range_shows_the_assumed_problem_and_plays_the_true_one_in_its_units():
    assumed = Problem(horizon=2, initial_price=3, late_price=6)

    def act(observation):
        assert np.allclose(observation[..., 3:], quantities_of(assumed))
        return np.where(observation[..., 2], 10, 4) * (observation[..., 0] > 0.125)

    env = gym.make("FinalPhaseRange-v0", problem=ProblemRange())
    agents = {"range": (act, env), "rule": keep(3, first_level=9)}
    fields = {"demand_rate": [7], "demand_size": [2], "initial_price": [5], "setup_cost": [2], "discount_rate": [0.1]}
    for method in ("exact", "regret"):
        costs = [row["cost"] for row in robustness(agents, assumed, method=method, episodes=20, **fields).rows()]
        assert costs[:5] == pytest.approx(costs[5:], rel=1e-5)


def test_the_generalist_is_misled():
    (gap,) = gaps(robustness(["generalist"], Problem(), demand_rate=[2]))
    assert gap == pytest.approx(score(load("generalist").for_problem(Problem()), Problem(demand_rate=2)).gap)
    assert gap > 0.3


def test_a_normalised_model_keeps_its_environment():
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import VecNormalize

    from finalphase.agents import FinalPhaseVecEnv

    env = VecNormalize(FinalPhaseVecEnv(8, SHORT))
    model = PPO("MlpPolicy", env, seed=0)
    same, other = robustness({"mine": (model, env)}, SHORT, episodes=50, demand_rate=[4, 4.1]).rows()
    assert same["gap"] == score(model, env, episodes=50).gap != other["gap"]
    assert env.venv.vector.simulator.parameters["demand_rate"] == 4


def test_a_policy_that_learns_the_rate():
    bayes = solve(SHORT.replace(demand_rate_cv=0.5))
    (row,) = robustness({"Bayes": bayes}, SHORT, demand_rate=[7]).rows()
    assert row["low"] < row["gap"] < row["high"]
    assert "demand_rate_cv is 0.0 in place of 0.5" in row["note"]
    assert_plain_simulator_agrees(row, SHORT.replace(demand_rate=7), bayes.order, naive.counting_cost, episodes=400)


@pytest.mark.slow
def test_kits():
    assumed = KitProblem(demand_rates=[2, 1], horizon=1)
    best = solve(assumed)
    agents = {
        "policy": best,
        "function": (lambda seen: best.predict(seen)[0], gym.make("FinalPhaseKits-v0", problem=assumed)),
    }
    policy, function = robustness(agents, assumed, demand_rates=[[1, 6]]).rows()
    assert policy["gap"] == pytest.approx(function["gap"])
    truth = assumed.replace(demand_rates=[1, 6])
    assert_plain_simulator_agrees(policy, truth, lambda seen: best.predict(seen)[0], naive.kit_episode_cost)


def test_the_table_the_csv_and_the_figure():
    study = robustness(
        {"=a $b$": paper_formula(SHORT)}, SHORT, demand_rate=[8, 2], demand_size=[1, [(1, 0.5), (3, 0.5)]]
    )
    assert "true demand_rate (assumed 4)" in repr(study)
    assert "1:0.5,3:0.5" in repr(study)
    rows = list(csv.DictReader(io.StringIO(study.csv())))
    assert [float(row["gap"]) for row in rows] == gaps(study)
    assert rows[0]["agent"] == "'=a $b$"
    by_rate, _ = study.figure().axes
    assert by_rate.lines[0].get_xydata().tolist() == [[2, 100 * gaps(study)[1]], [8, 100 * gaps(study)[0]]]


def test_a_doubt_names_its_row():
    with pytest.warns(ScoreWarning, match="rule at demand_rate = 2.0: deterministic=False"):
        robustness({"rule": keep(3)}, SHORT, deterministic=False, demand_rate=[2])


@pytest.mark.parametrize(
    ("agents", "fields", "cause"),
    [
        (["reference"], {}, "name a field"),
        (["reference"], {"initial_stock": [1]}, "shows the true stock"),
        (["reference"], {"demand_rate": 3}, "takes a list"),
        (["reference"], {"rate": [3]}, "unexpected keyword"),
        ([], {"demand_rate": [3]}, "at least one agent"),
        ([nine_then_three], {"demand_rate": [3]}, "give each agent a label"),
        ({"long": (nine_then_three, gym.make("FinalPhase-v0"))}, {"demand_rate": [3]}, "long: .* horizon = 10"),
    ],
)
def test_what_is_refused(agents, fields, cause):
    with pytest.raises(ValueError, match=cause):
        robustness(agents, SHORT, **fields)
