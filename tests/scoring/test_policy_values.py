"""The exact values of a user's own policy, against the optimum, the exact score, a plain solver and simulation."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from helpers import EDGE_CASES, mean_and_stderr
from scipy import stats
from scipy.special import softmax
from scoring_helpers import SHORT, slow_but
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from finalphase import KitProblem, Problem, ProblemRange, score, solve, watch
from finalphase.agents import FinalPhaseVecEnv
from finalphase.agents.model_free.scaling import scaled
from finalphase.envs.models import vector_env_for
from finalphase.scoring.pricing import policy_values

pytestmark = pytest.mark.filterwarnings("ignore:.*favour short episodes")  # each row is right by itself

EXTENDED = Problem(
    demand_rate=[(0, 5), (1, 1)],
    horizon=2,
    setup_cost=2,
    initial_setup_cost=1,
    discount_rate=0.3,
    review_interval=0.25,
    disposal_cost=1,
    demand_size=[(1, 0.7), (3, 0.3)],
)


def watched(problem, policy, copies=4, steps=60, **modes):
    """A watcher of this policy's play, and the actions at each step."""
    env = vector_env_for(problem, copies, **modes)
    generator = np.random.default_rng(0)
    taken = []
    with watch(env) as watcher:
        observations, _ = env.reset(seed=0)
        for _ in range(steps):
            taken.append((policy(observations).cumsum(axis=1) < generator.random((copies, 1))).sum(axis=1))
            observations, *_ = env.step(taken[-1])
    return watcher, np.array(taken)


def actions_of(problem, action="level"):
    return vector_env_for(problem, 1, action=action).single_action_space.n


def smooth(actions):
    """It orders even when nothing can arrive, and now and then lets a backlog grow."""

    def chances(observations):
        remaining, position, initial = observations.T[:3].astype(float)
        centre = 2 + remaining + 3 * initial - np.tanh(position / 4)
        return softmax(-0.3 * (np.arange(actions) - centre[:, None]) ** 2, axis=1)

    return chances


def one_hot(act, actions):
    return lambda observations: np.eye(actions)[act(observations)]


@pytest.mark.parametrize("name", slow_but(["stock", "review-at-last-moment", "ends-before-delivery"], EDGE_CASES))
def test_the_optimal_policy_has_the_optimal_values(name):
    problem = EDGE_CASES[name]
    best = solve(problem)
    actions = actions_of(problem)
    watcher, _ = watched(problem, smooth(actions), steps=100)
    rows = watcher.decisions(action_values=True, policy=one_hot(lambda seen: best.predict(seen)[0], actions))
    tolerance = 1e-5 * best.expected_cost
    np.testing.assert_allclose(rows["value"], rows["optimal_value"], rtol=1e-6, atol=tolerance)
    np.testing.assert_allclose(rows["advantage"], -rows["regret"], rtol=1e-6, atol=tolerance)
    np.testing.assert_allclose(rows["action_values"], rows["optimal_action_values"], rtol=1e-6, atol=tolerance)


@pytest.mark.parametrize(
    ("problem", "action", "act"),
    [
        (SHORT, "level", lambda seen: np.where(np.abs(seen[:, 0] - 1) < 0.02, 12, 0)),
        (EXTENDED, "level", lambda seen: np.where(seen[:, 1] < 2, 7, 0) * (seen[:, 0] % 0.7 < 0.4)),
        (SHORT, "quantity", lambda seen: np.where(seen[:, 1] % 7 == 3, 1, 40)),
    ],
    ids=["a brief order", "on and off", "piling up"],
)
def test_an_abrupt_rule_starts_at_its_exact_score(problem, action, act):
    policy = one_hot(act, actions_of(problem, action))
    rows = watched(problem, policy, copies=1, steps=25, action=action)[0].decisions(policy=policy)
    exact = score(act, gym.make("FinalPhase-v0", problem=problem, action=action), method="exact")
    assert rows["value"][0] == pytest.approx(-exact.cost, rel=1e-4)
    assert not rows["advantage"].any()


def test_a_smooth_policy_has_the_value_that_following_its_chances_forwards_gives():
    problem = Problem(horizon=1, lead_time=0, disposal_cost=1)
    actions = actions_of(problem)
    policy = smooth(actions)
    positions = np.arange(-30, actions)
    reached = np.maximum(positions[:, None], np.where(np.arange(actions), np.arange(actions) - 1, -99))

    def decide(mass, remaining, initial):
        seen = np.column_stack(np.broadcast_arrays(remaining, positions, initial))
        flows = mass[:, None] * policy(seen)
        bought = (flows * (reached - positions[:, None])).sum()
        return np.bincount(reached.ravel() + 30, flows.ravel(), len(positions)), bought

    def cost(steps):
        """Euler's method, with at most one customer in a step."""
        mass, total = decide(1.0 * (positions == 0), 1, 1)
        for step in range(steps):
            total += mass @ np.where(positions > 0, 0.2 * positions, -20 * positions) / steps
            met, bought = decide(np.roll(mass, -1), 1 - step / steps, 0)
            mass += 4 * (met - mass) / steps
            total += 2 * 4 * bought / steps
        return total + mass @ np.maximum(positions, 0)

    rows = watched(problem, policy)[0].decisions(policy=policy)
    assert rows["value"][0] == pytest.approx(cost(500) - 2 * cost(1_000), rel=1e-5)


SIMULATED = {
    "paper": (SHORT, {}),
    "extended": (EXTENDED, {"reward": "expected"}),
    "dials": (SHORT, {"reward_delay": 3, "reward_noise": 1, "reward_scale": 10}),
    "quantities": (Problem(horizon=1.5, demand_size=2.5), {"action": "quantity"}),
    "range": (
        ProblemRange(demand_rate=4, lead_time=0.2, late_price=2, holding_cost=0.5, backorder_ratio=40, disposal_cost=0),
        {},
    ),
}


@pytest.mark.parametrize("name", slow_but(["extended", "dials"], SIMULATED))
def test_values_and_advantages_are_the_means_of_simulated_returns(name):
    problem, modes = SIMULATED[name]
    policy = smooth(actions_of(problem, modes.get("action", "level")))
    steps = 380 if name == "extended" else 260  # enough for 20 episodes of every copy
    watcher, taken = watched(problem, policy, copies=200, steps=steps, **modes)
    rows = watcher.decisions(action_values=True, policy=policy)
    rows = {column: values[rows["episode"] < 20] for column, values in rows.items()}
    assert (rows["action_values"] * policy(rows["observation"])).sum(axis=1) == pytest.approx(rows["value"])
    of_taken = rows["action_values"][np.arange(len(rows["step"])), taken[rows["step"], rows["copy"]]]
    np.testing.assert_allclose(of_taken, rows["value"] + rows["advantage"], atol=1e-9)

    first = rows["time"] == 0
    mean, stderr = mean_and_stderr(np.bincount(np.cumsum(first) - 1, rows["reward"]))
    assert (first.sum(), rows["value"][0]) == (4_000, pytest.approx(mean, abs=4 * stderr))
    surprise = rows["reward"] + np.roll(np.where(first, 0, rows["value"]), -1) - of_taken
    remaining, position = rows["observation"].T[:2]
    for states in (first, remaining < 0.25, position < 1, position > 3, rows["advantage"] < 0):
        assert stats.ttest_1samp(surprise[states], 0).pvalue > 1e-4


@pytest.fixture(scope="module")
def trained():
    env = VecNormalize(FinalPhaseVecEnv(8, SHORT), gamma=1.0)
    model = PPO("MlpPolicy", env, gamma=1.0, n_steps=64, n_epochs=2, learning_rate=0.01, seed=0, device="cpu")
    with watch(env) as watcher:
        model.learn(1_000)
    return model, env, watcher


def test_a_model_is_asked_through_its_normaliser(trained, monkeypatch):
    monkeypatch.setattr(policy_values, "_FEWEST_STEPS", 16)  # both routes solve the same equation, however roughly
    monkeypatch.setattr(policy_values, "_TOLERANCE", 1e-4)
    model, env, watcher = trained

    def by_hand(observations):
        inputs = torch.tensor(env.normalize_obs(observations))
        return model.policy.action_net(model.policy.mlp_extractor.forward_actor(inputs)).softmax(dim=1)

    samples = env.obs_rms.count
    assert watcher.decisions(policy=model)["value"] == pytest.approx(watcher.decisions(policy=by_hand)["value"])
    assert (env.obs_rms.count, model.policy.training) == (samples, True)


def test_a_model_that_cannot_be_asked_rightly_is_refused(trained, tmp_path):
    watcher, _ = watched(SHORT, smooth(actions_of(SHORT)))
    trained[0].save(tmp_path / "model")
    models = {
        "trained under VecNormalize": PPO.load(tmp_path / "model", device="cpu"),
        "through VecFrameStack": PPO("MlpPolicy", VecFrameStack(FinalPhaseVecEnv(1, SHORT), 2), device="cpu"),
        "through _LogScales": PPO("MlpPolicy", scaled(FinalPhaseVecEnv(1, SHORT)), device="cpu"),
        "action='quantity'": PPO("MlpPolicy", FinalPhaseVecEnv(1, SHORT, action="quantity"), device="cpu"),
        "no on-policy": DQN("MlpPolicy", FinalPhaseVecEnv(1, SHORT), buffer_size=10, device="cpu"),
    }
    for cause, model in models.items():
        with pytest.raises(ValueError, match=cause):
            watcher.decisions(policy=model)


def test_what_are_no_chances_is_refused(monkeypatch):
    actions = actions_of(SHORT)
    policy = smooth(actions)
    watcher, _ = watched(SHORT, policy)
    generator = np.random.default_rng(0)
    wrong = {
        "add up to 1": lambda seen: policy(seen) * np.where(seen[:, 1:2] == -20, 0.99, 1),
        "not logits": lambda seen: policy(seen) - 1,
        "chance of nan": lambda seen: policy(seen) * np.nan,
        "np.eye": lambda seen: np.full(len(seen), 4),
        "not a draw": one_hot(lambda seen: generator.integers(9, size=len(seen)), actions),
        "too often": one_hot(lambda seen: (seen[:, 0] * 1e4).astype(int) % 9, actions),
    }
    monkeypatch.setattr(policy_values, "MAX_STEPS", 300)
    for cause, function in wrong.items():
        with pytest.raises(ValueError, match=cause):
            watcher.decisions(policy=function)
    monkeypatch.setattr(policy_values, "MAX_CHANCES_AT_ONCE", 100)
    with pytest.raises(ValueError, match="past the limit of 100"):
        watcher.decisions(policy=policy)


@pytest.mark.parametrize(
    ("cause", "problem", "modes"),
    [
        ("pipeline", SHORT, {"observation": "pipeline"}),
        ("distractors", SHORT, {"distractors": 1}),
        ("continuous", SHORT, {"action": "continuous"}),
        ("demand_rate_cv", SHORT.replace(demand_rate_cv=0.5), {}),
        ("lead_time_cv", SHORT.replace(lead_time_cv=0.5), {}),
        ("KitProblem", KitProblem(demand_rates=[2, 1], horizon=1.5), {}),
    ],
)
def test_other_modes_and_problems_are_refused_with_the_cause(cause, problem, modes):
    env = vector_env_for(problem, 2, **modes)
    with watch(env) as watcher:
        env.reset(seed=0)
        for _ in range(40):
            env.step(np.zeros(env.action_space.shape))
    with pytest.raises(ValueError, match=f"no exact values of a policy.*{cause}"):
        watcher.decisions(policy=smooth(5))
