"""Watching a user's own loop, and the true values of its decisions."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import keep, mean_and_stderr
from scoring_helpers import SHORT, make, slow_but
from stable_baselines3.common.vec_env import SubprocVecEnv, VecNormalize

from finalphase import KitProblem, Problem, ProblemRange, score, solve, watch
from finalphase.agents import FinalPhaseVecEnv
from finalphase.benchmark.running.scores import last_episodes
from finalphase.envs.models import vector_env_for
from finalphase.scoring import watching
from finalphase.scoring.pricing.samples import learning_regret

MODELS = {
    "paper": Problem(horizon=1.5, disposal_cost=1, initial_stock=1),
    "extended": Problem(demand_rate=[(0, 5), (1, 1)], horizon=2, setup_cost=2, discount_rate=0.3, review_interval=0.7),
    "batches": Problem(demand_size=2.5, demand_rate=2, horizon=1.5),
    "uncertain": Problem(demand_rate_cv=0.8, demand_rate=3, horizon=1.5, lead_time=0.5),
    "uncertain-batches": Problem(demand_rate_cv=0.6, demand_size=2, demand_rate=2, horizon=1.5),
    "range": ProblemRange(
        demand_rate=4, lead_time=0.2, late_price=2, holding_cost=0.5, backorder_ratio=40, disposal_cost=0
    ),
    "kits": KitProblem(demand_rates=[2, 1], horizon=1.5),
}


def play(env, episodes, seed=0):
    """Order up to 3 throughout. Returns what the loop saw."""
    seen = [env.reset(seed=seed)[0].tolist()]
    while episodes:
        observation, reward, done, _, info = env.step(4)
        seen.append((observation.tolist(), reward, info))
        if done:
            episodes -= 1
            env.reset()
    return seen


def step(env, steps, act=lambda copies: np.full(copies, 4)):
    env.reset(seed=0) if isinstance(env, gym.vector.VectorEnv) else (env.seed(0), env.reset())
    for _ in range(steps):
        env.step(act(env.num_envs))


def test_watching_changes_nothing_and_the_rows_are_what_the_loop_saw():
    env = gym.wrappers.TransformReward(make(), lambda reward: 2 * reward)
    with watch(env) as watcher:
        seen = play(env, 30)
    assert seen == play(gym.wrappers.TransformReward(make(), lambda reward: 2 * reward), 30)
    rows = watcher.decisions()
    assert (2 * rows["reward"]).tolist() == [reward for _, reward, _ in seen[1:]]
    assert rows["ordered"].tolist() == [info["ordered"] for *_, info in seen[1:]]
    assert (rows["step"].tolist(), rows["episode"][-1]) == (list(range(len(seen) - 1)), 29)
    assert rows["observation"][:2].tolist() == [seen[0], seen[1][0]]
    assert rows["best_order"].tolist() == solve(SHORT).order(*rows["observation"].T).tolist()
    assert watcher.score().cost == pytest.approx(-rows["policy_value"][rows["time"] == 0].mean())


VECTORS = {
    "ours": lambda: gym.make_vec("FinalPhase-v0", 3, problem=SHORT),
    "same-step": lambda: gym.make_vec("FinalPhase-v0", 3, problem=SHORT, autoreset_mode="SameStep"),
    "sync": lambda: gym.vector.SyncVectorEnv([make] * 3),
    "async": lambda: gym.vector.AsyncVectorEnv([make] * 3, context="fork", shared_memory=False),
    "sb3": lambda: VecNormalize(FinalPhaseVecEnv(3, SHORT)),
    "sb3 apart": lambda: SubprocVecEnv([make] * 3, start_method="fork"),
}


@pytest.mark.parametrize("name", VECTORS)
def test_each_kind_of_vector_gives_the_score_of_the_same_episodes_played_alone(name):
    env, singles = VECTORS[name](), [make() for _ in range(3)]
    with watch(env) as watcher:
        step(env, 150)
        env.close()
    result = watcher.score()
    with watch(singles) as of_singles:
        for seed, single in enumerate(singles):
            play(single, result.episodes // 3 + seed, seed)
    assert (of_singles.score().cost, of_singles.score().episodes) == (pytest.approx(result.cost), result.episodes)


LOOPS = {
    **VECTORS,
    "sync of one": lambda: gym.vector.SyncVectorEnv([make]),
    "sync same-step": lambda: gym.vector.SyncVectorEnv([make] * 3, autoreset_mode="SameStep"),
    "sync with a limit": lambda: gym.vector.SyncVectorEnv([lambda: make(max_episode_steps=9)] * 3),
    "autoreset": lambda: gym.wrappers.Autoreset(make()),
    "dials": lambda: gym.vector.SyncVectorEnv([lambda: make(reward_delay=2, reward_noise=1, distractors=2)] * 2),
}


@pytest.mark.filterwarnings("ignore:.*favour short episodes", "error:.*`step`")
@pytest.mark.parametrize("name", LOOPS)
def test_step_and_copy_index_the_users_own_rollout(name):
    env = LOOPS[name]()
    is_sb3 = name.startswith("sb3")
    action = np.full(env.num_envs, 4) if hasattr(env, "num_envs") else 4
    paid = []
    with watch(env) as watcher, watch(env):
        env.seed(0) if is_sb3 else env.reset(seed=0)
        for steps in (40, 0, 3, 40):  # each reset but one comes just after some episode has ended
            env.reset()
            ended = steps < 4
            while steps > 0 or not np.any(ended):
                _, rewards, ended, *_ = env.step(action)
                paid.append(np.atleast_1d(env.get_original_reward() if name == "sb3" else rewards).copy())
                steps -= 1
    env.close()
    rows = watcher.decisions()
    assert np.array(paid)[rows["step"], rows["copy"]] == pytest.approx(rows["reward"], rel=1e-6)
    assert rows["step"].max() > 60 and "reset" not in vars(env)


def test_a_masked_reset_and_a_score_do_not_move_the_steps():
    env = VECTORS["sync"]()
    seen = []
    with watch(env) as watcher:
        observations, _ = env.reset(seed=0)
        for number in range(100):
            seen.append(observations)
            observations, _, ended, _, _ = env.step(np.full(3, 4))
            if number % 2 and ended.any():
                observations, _ = env.reset(options={"reset_mask": ended})
            if number == 50:
                score(lambda _: 4, env, method="regret", episodes=6)
    rows = watcher.decisions()
    assert np.array(seen)[rows["step"], rows["copy"]].tolist() == rows["observation"].tolist()


def test_a_wrapper_that_makes_steps_of_its_own_leaves_no_column_of_steps():
    env = gym.vector.SyncVectorEnv([lambda: gym.wrappers.MaxAndSkipObservation(make(), skip=3)] * 3)
    with watch(env) as watcher:
        step(env, 50)
    with pytest.warns(UserWarning, match="`step` does not count") as said:
        assert "step" not in watcher.decisions()
    assert said[-1].filename == __file__


@pytest.mark.parametrize("reward", ["realized", "expected"])
def test_under_dials_the_score_is_the_same_and_the_values_hold_what_is_owed(reward):
    def watched(**dials):
        env = vector_env_for(SHORT, 4, reward=reward, **dials)
        with watch(env) as watcher:
            step(env, 80)
        return watcher.score().cost, watcher.decisions(action_values=True)

    def still_to_be_paid(rows):
        episode = np.cumsum(rows["time"] == 0)
        return np.array([rows["reward"][row:][episode[row:] == episode[row]].sum() for row in range(len(episode))])

    cost, plain = watched()
    _, late = watched(reward_delay=3)
    dialled_cost, dialled = watched(reward_delay=3, reward_noise=2, reward_scale=10, distractors=2)
    owed = still_to_be_paid(late) - still_to_be_paid(plain)
    assert dialled_cost == cost and owed.min() < -1
    assert dialled["owed"] == pytest.approx(10 * owed) and not plain["owed"].any()
    assert dialled["regret"] == pytest.approx(10 * plain["regret"])
    for name in ("optimal_value", "policy_value", "optimal_action_values"):
        np.testing.assert_allclose(dialled[name].T, 10 * (plain[name].T + owed), atol=1e-9)


def test_the_cost_of_learning_is_the_same_under_dials():
    def regret(**dials):
        env = vector_env_for(SHORT, 4, **dials)
        journal = env.simulator.open_journal("training")
        step(env, 80)
        return learning_regret(SHORT, [journal], 320), last_episodes(SHORT, [journal])

    assert regret(reward_delay=3, reward_noise=2, reward_scale=10, distractors=2) == regret() != (None, None)


def test_a_limit_of_the_exact_method_is_not_blamed_on_the_agent():
    note = score(keep(3), MODELS["uncertain"], episodes=5).note
    assert note == "not exact: the exact method does not support demand_rate_cv"


def test_stopping_after_some_steps_does_not_favour_short_episodes():
    env = gym.make_vec("FinalPhase-v0", 3_000, problem=SHORT)
    with watch(env) as watcher:
        step(env, 30)
    result, truth = watcher.score(), score(keep(3, until=0), SHORT).cost
    with pytest.warns(UserWarning, match="favour short episodes"):
        assert result.episodes == 3_000 < (watcher.decisions()["time"] == 0).sum()
    assert result.cost == pytest.approx(truth, abs=4 * result.stderr)
    assert result.sample_mean == pytest.approx(truth, abs=4 * result.sample_stderr)


def test_resets_of_all_copies_do_not_favour_short_episodes():
    env = gym.make_vec("FinalPhase-v0", 3_000, problem=SHORT)
    with watch(env) as watcher:
        for seed, steps in enumerate((3, 25, 50)):
            env.reset(seed=10_000 * seed)
            for _ in range(steps):
                env.step(np.full(3_000, 4))
    result = watcher.score()
    assert result.episodes > 3_000 and "cut off" in result.note
    assert result.sample_mean == pytest.approx(score(keep(3, until=0), SHORT).cost, abs=3 * result.sample_stderr)


def test_a_time_limit_that_cuts_few_episodes_of_each_of_many_copies_is_refused():
    env = gym.vector.SyncVectorEnv([lambda: make(max_episode_steps=13)] * 60)
    with watch(env) as watcher:
        step(env, 60)
    with pytest.raises(ValueError, match="cut off"):
        watcher.score()


@pytest.mark.filterwarnings("error:.*favour short episodes")
def test_decisions_warn_of_a_time_limit_but_not_of_a_long_rollout():
    env = gym.make_vec("FinalPhase-v0", 16, problem=SHORT)
    with watch(env) as watcher:
        step(env, 200)
    watcher.decisions()
    limited = make(max_episode_steps=14)
    with watch(limited) as watcher:
        for seed in range(300):
            limited.reset(seed=seed)
            while not any(limited.step(4)[2:4]):
                pass
    with pytest.raises(UserWarning, match="favour short episodes"):
        watcher.decisions()


@pytest.mark.filterwarnings("ignore:.*favour short episodes")  # only each copy's first episode is used
@pytest.mark.parametrize(
    "case",
    slow_but(
        [("paper", "realized"), ("extended", "expected")],
        [(name, reward) for name in MODELS for reward in ("realized", "expected")][:-1],  # kits have one reward
    ),
    ids="-".join,
)
def test_the_true_values_solve_the_bellman_equation(case):
    name, reward = case
    env, generator = vector_env_for(MODELS[name], 4_000, reward=reward), np.random.default_rng(0)
    highs = [3, 2, 2] if name == "kits" else 7
    with watch(env) as watcher:
        step(env, 60, lambda copies: generator.integers(highs, size=(copies, *np.shape(highs))))
    rows = watcher.decisions()
    rows = {column: values[rows["episode"] == 0] for column, values in rows.items()}
    starts = np.append(True, np.diff(rows["copy"]) > 0)
    next_value = np.append(np.where(starts[1:], 0, rows["optimal_value"][1:]), 0)
    surprise = rows["reward"] + next_value - (rows["optimal_value"] - rows["regret"])
    position, late = rows["observation"][:, 1], rows["time"] > 0.6 * rows["time"].max()
    for states in (starts, late, ~late & ~starts, position <= 3, position > 3, rows["ordered"] > 0):
        mean, stderr = mean_and_stderr(surprise[states])
        assert mean == pytest.approx(0, abs=4 * stderr)
    assert rows["regret"].min() > -1e-6 and rows["regret"].mean() > 0.1


@pytest.mark.parametrize("action", ["level", "quantity"])
def test_action_values_hold_the_value_and_the_regret(action):
    env, generator, taken = make(action=action), np.random.default_rng(0), []
    with watch(env) as watcher:
        for seed in range(5):
            env.reset(seed=seed)
            done = False
            while not done:
                taken.append(int(generator.integers(6)))
                done = env.step(taken[-1])[2]
    rows = watcher.decisions(action_values=True)
    values = rows["optimal_action_values"]
    assert values.shape == (len(taken), env.action_space.n)
    assert values.max(axis=1) == pytest.approx(rows["optimal_value"])
    assert values[range(len(taken)), taken] == pytest.approx(rows["optimal_value"] - rows["regret"])
    assert rows["optimal_value"][0] == pytest.approx(-15.11812574)


@pytest.mark.slow
def test_random_lead_times_get_a_plain_average():
    env = make(lead_time_cv=1.0)  # the problem of a test of robustness, whose search is remembered
    with watch(env) as watcher:
        seen = play(env, 20)
    result = watcher.score()
    assert (result.method, result.cost) == ("average", pytest.approx(-sum(reward for _, reward, _ in seen[1:]) / 20))
    with pytest.raises(ValueError, match="no true values"):
        watcher.decisions()


@pytest.mark.filterwarnings("ignore:.*favour short episodes")
def test_a_range_has_true_values_but_no_score_for_mixed_problems():
    env = vector_env_for(ProblemRange(demand_rate=(2, 4)), 3)
    with watch(env) as watcher:
        step(env, 15)
    assert len(set(watcher.decisions()["optimal_value"][watcher.decisions()["time"] == 0])) >= 3
    with pytest.raises(ValueError, match="a score is of one problem"):
        watcher.score()


def test_what_is_no_sample_is_refused(monkeypatch):
    def refusal(loop, env=None):
        env = env or make()
        with watch(env) as watcher:
            loop(env)
        with pytest.raises(ValueError) as caught:
            watcher.score()
        return str(caught.value)

    def limited(env):
        for seed in range(200):
            env.reset(seed=seed)
            over = False
            while not over:
                over = any(env.step(4)[2:4])

    assert "too few whole episodes" in refusal(lambda env: play(env, 1))
    assert "more than once" in refusal(lambda env: [play(env, 3) for _ in range(2)])
    assert "cut off" in refusal(limited, make(max_episode_steps=9))
    monkeypatch.setattr(watching, "MAX_STEPS", 100)
    with pytest.warns(UserWarning, match="more steps than its journal holds"):
        assert "past its limit of 100 steps" in refusal(lambda env: play(env, 50))
    with pytest.raises(ValueError, match="same problem"):
        watch([make(), make(horizon=1)])
