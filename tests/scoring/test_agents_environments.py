"""Other people's agents are scored as they were trained, or not at all, and their environments are left alone."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from helpers import keep
from sb3_contrib import MaskablePPO
from sb3_contrib.common.wrappers import ActionMasker
from scoring_helpers import SHORT, make
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecNormalize

from finalphase import Problem, score, solve
from finalphase.agents import FinalPhaseVecEnv

pytestmark = pytest.mark.usefixtures("coarse_grid", "short_probe")

LATE = torch.nn.Linear(3, 1)
LATE.load_state_dict({"weight": torch.tensor([[1.0, 0, 0]]), "bias": torch.tensor([-0.25])})


def normalised():
    return gym.wrappers.NormalizeObservation(make())


def forked(*makers):
    return SubprocVecEnv(list(makers), start_method="fork")


def rescaling_in_place(seen):
    seen = seen.copy()
    seen[0] *= 4  # on a batch, this would scale the first row
    return 4 * (seen[..., 0] > 1)


# Each orders up to 3 until one lead time before the end.
FUNCTIONS = {
    "one in NumPy": lambda seen: 4 if seen[0] > 0.25 else 0,
    "batches in NumPy": lambda seen: np.where(seen[:, 0] > 0.25, 4, 0),
    "one in torch": lambda seen: 4 * (LATE(seen).item() > 0),
    "batches in torch": lambda seen: (4 * (LATE(seen)[:, 0] > 0), "and its value"),
    "silently wrong on batches": rescaling_in_place,
}


@pytest.fixture(scope="module")
def truth():
    return score(keep(3), SHORT).cost, score(keep(3), SHORT, "regret", episodes=30).cost


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_plain_function_needs_no_glue(name, truth):
    exact = score(FUNCTIONS[name], make())
    assert (exact.method, exact.cost) == ("exact", pytest.approx(truth[0], rel=1e-6))
    for copies in (3, 5):
        wrapped = gym.vector.VectorWrapper(gym.make_vec("FinalPhase-v0", copies, problem=SHORT))
        assert score(FUNCTIONS[name], wrapped, episodes=30).cost == pytest.approx(truth[1])


def test_a_function_on_a_bare_problem_is_told_how_it_was_read(truth):
    result = score(FUNCTIONS["batches in NumPy"], SHORT)
    assert (result.cost, result.note) == (
        pytest.approx(truth[0], rel=1e-6),
        "its actions were read as levels, the default",
    )
    with pytest.raises(ValueError, match="in any form"):
        score(lambda seen: seen, make())


@pytest.mark.parametrize("mode", list(gym.vector.AutoresetMode))
def test_every_autoreset_mode_is_played(mode, truth):
    options = {"problem": SHORT, "observation": "pipeline"}
    native = gym.make_vec("FinalPhase-v0", 4, autoreset_mode=mode, **options)
    generic = gym.make_vec("FinalPhase-v0", 4, "sync", vector_kwargs={"autoreset_mode": mode}, **options)
    for env in (native, generic):
        assert score(FUNCTIONS["batches in NumPy"], env, episodes=30).cost == pytest.approx(truth[1])


@pytest.mark.parametrize(("algorithm", "options"), [(PPO, {"n_steps": 32, "n_epochs": 1}), (DQN, {"buffer_size": 512})])
def test_a_reloaded_model_needs_its_own_normaliser(algorithm, options, tmp_path):
    env = VecNormalize(FinalPhaseVecEnv(8, SHORT))
    model = algorithm("MlpPolicy", env, seed=0, **options).learn(512)
    model.save(tmp_path / "model")
    env.save(tmp_path / "statistics")
    loaded = algorithm.load(tmp_path / "model")
    restored = VecNormalize.load(tmp_path / "statistics", FinalPhaseVecEnv(8, SHORT))
    assert score(loaded, restored, episodes=20).cost == score(model, episodes=20).cost
    only_reset = VecNormalize(FinalPhaseVecEnv(8, SHORT))
    only_reset.reset()
    for wrong in (
        make(),
        VecNormalize(DummyVecEnv([make]), norm_obs=False),
        VecNormalize(DummyVecEnv([make])),
        only_reset,
    ):
        with pytest.raises(ValueError, match=r"VecNormalize\.load"):
            score(loaded, wrong)
    restored.obs_rms.mean += 5
    with pytest.raises(ValueError, match="not those that the agent was trained with"):
        score(model, restored)


def stepped(env, steps, action):
    env.seed(0)
    env.reset()
    for _ in range(steps):
        env.step(np.full(env.num_envs, action))
    return env


@pytest.mark.parametrize(("algorithm", "options"), [(PPO, {"n_steps": 32, "n_epochs": 1}), (DQN, {"buffer_size": 512})])
def test_loading_with_env_or_a_new_normaliser_hides_no_mismatch(algorithm, options, tmp_path):
    def saved(env, name):
        algorithm("MlpPolicy", env, seed=0, **options).learn(512).save(tmp_path / name)
        return lambda env=None: algorithm.load(tmp_path / name, env)

    bare, own = FinalPhaseVecEnv(8, SHORT), VecNormalize(FinalPhaseVecEnv(8, SHORT))
    load_scaled, load_plain = saved(own, "scaled"), saved(bare, "plain")
    for load, env in ((load_scaled, own), (load_plain, bare)):
        assert score(load(env), None, "regret", episodes=5) == score(load(), env, "regret", episodes=5)
    new = stepped(VecNormalize(FinalPhaseVecEnv(1, SHORT)), 40, action=9)
    for model, env in (
        (load_scaled(bare), bare),
        (load_scaled(), new),
        (load_scaled(new), new),
        (load_plain(own), own),
    ):
        with pytest.raises(ValueError, match=r"VecNormalize\.load|remove that wrapper"):
            score(model, env)
    if algorithm is DQN:  # it keeps its last observations both scaled and unscaled
        with pytest.raises(ValueError, match="not those that the agent was trained with"):
            score(load_scaled(), stepped(VecNormalize(FinalPhaseVecEnv(8, SHORT)), 100, action=20))


def test_a_plain_model_of_rmsprop_may_be_loaded_with_env(tmp_path):
    env = FinalPhaseVecEnv(8, SHORT)
    network = {"net_arch": [16], "optimizer_class": torch.optim.RMSprop}
    model = DQN("MlpPolicy", env, buffer_size=512, policy_kwargs=network, seed=0).learn(512)
    model.save(tmp_path / "model")
    assert score(DQN.load(tmp_path / "model", env), env, "regret", episodes=5) == score(
        model, env, "regret", episodes=5
    )


def test_a_normaliser_that_was_frozen_early_is_known_as_the_models_own(tmp_path):
    env = stepped(VecNormalize(FinalPhaseVecEnv(4, SHORT)), 10, action=5)
    env.training = False
    model = PPO("MlpPolicy", env, n_steps=64, n_epochs=1, seed=0).learn(512)
    model.save(tmp_path / "model")
    assert score(PPO.load(tmp_path / "model"), env, episodes=5) == score(model, episodes=5)


def test_a_model_of_plain_observations_is_refused_any_others(tmp_path):
    model = PPO("MlpPolicy", VecNormalize(make_vec_env(make, 2), norm_obs=False), n_steps=32, n_epochs=1).learn(64)
    model.save(tmp_path / "model")
    loaded = PPO.load(tmp_path / "model")
    assert score(loaded, make()).method == "exact"
    used = PPO("MlpPolicy", VecNormalize(make_vec_env(make, 2)), n_steps=32, n_epochs=1).learn(64).get_env()
    for env, cause in (
        (used, "trained on plain"),
        (normalised(), "other bounds"),
        (VecFrameStack(DummyVecEnv([make]), 2), "stacking"),
    ):
        with pytest.raises(ValueError, match=cause):
            score(loaded, env)


def test_our_policies_are_refused_changed_observations_in_a_subprocess_too():
    apart = forked(lambda: gym.wrappers.TransformObservation(make(), lambda seen: seen / 2, None))
    for env in (apart, VecFrameStack(DummyVecEnv([make]), 2)):
        with pytest.raises(ValueError, match="reads plain observations"):
            score(solve(SHORT), env)
    apart.close()


@pytest.mark.slow
@pytest.mark.parametrize("apart", [forked, lambda *makers: gym.vector.AsyncVectorEnv(makers, context="fork")])
def test_normalisers_in_subprocesses_are_checked_frozen_and_restored(apart):
    env, twin = apart(normalised, normalised), apart(normalised, normalised)
    with pytest.raises(ValueError, match="NormalizeObservation has seen next to no data"):
        score(lambda seen: 4, env)
    for own in (env, twin):
        own.reset(seed=0) if isinstance(own, gym.vector.VectorEnv) else (own.seed(0), own.reset())
        for _ in range(20):
            own.step(np.array([4, 4]))
    costs = set()
    for _ in range(8):  # long enough for a score to fall between the end of an episode and its reset
        costs.add(score(lambda seen: 4 * (seen[:, 0] > 0), env, episodes=4, seed=len(costs) % 2).cost)
        assert np.array_equal(env.step(np.array([4, 4]))[0], twin.step(np.array([4, 4]))[0])
    assert len(costs) > 1
    env.close()
    twin.close()


@pytest.mark.slow
def test_action_masks_are_passed_on():
    def masked():
        return ActionMasker(make(), lambda env: np.arange(env.action_space.n) == 4)

    model, apart = MaskablePPO("MlpPolicy", masked(), seed=0), forked(masked, masked)
    model.policy.action_net.bias.data[15] = 9.0
    expected = score(keep(3, until=0), SHORT, "regret", episodes=10).cost
    for env in (masked(), None, apart, gym.vector.SyncVectorEnv([masked] * 2)):
        assert score(model, env, episodes=10).cost == pytest.approx(expected)
    apart.close()
    with pytest.raises(ValueError, match="action_masks"):
        score(model, make())


def test_deterministic_false_is_passed_on_or_said_to_be_ignored(truth):
    def asked(seen, deterministic):
        return 4 * (seen[..., 0] > 0.25) * deterministic

    assert score(asked, make(), deterministic=False, episodes=30).cost > 2 * truth[0]
    for agent, where in ((keep(3), SHORT), (solve(SHORT), make()), (FUNCTIONS["batches in NumPy"], make())):
        with pytest.warns(UserWarning, match="cannot be asked to sample"):
            assert "deterministic=False" in score(agent, where, deterministic=False).note


@pytest.mark.parametrize(
    "reset", [lambda seed: {"seed": 0}, lambda seed: {"seed": seed % 7}, lambda seed: {"options": {"demand_times": []}}]
)
def test_repeated_episodes_never_pass_for_a_sample(reset):
    class Stuck(gym.Wrapper):
        def reset(self, *, seed=None, options=None):
            return self.env.reset(**reset(seed))

    with pytest.raises(ValueError, match="a wrapper rep"):
        score(solve(SHORT), Stuck(make()), episodes=30)


@pytest.mark.slow
def test_sampled_says_when_there_is_no_reference():
    for problem in (Problem(demand_rate=2_000, setup_cost=1), Problem(demand_rate_cv=1, lead_time_cv=1)):
        with pytest.raises(ValueError, match="every score needs a reference policy"):
            score(keep(3), problem, "sampled")
    with pytest.raises(ValueError, match=r'no regret score.*method="sampled"'):  # it has an optimum, but no values
        score(solve(Problem(demand_rate=2_000)), method="regret")
    assert score(keep(3), Problem(demand_rate=2_000), episodes=2).method == "sampled"


def test_subprocesses_give_one_score_with_and_without_shared_memory():
    expected = score(keep(3, until=0), SHORT, "regret", episodes=12).cost
    for shared in (True, False):
        env = gym.vector.AsyncVectorEnv([make] * 2, context="fork", shared_memory=shared)
        assert score(lambda seen: 4 + 0 * seen[..., 2], env, "regret", episodes=12).cost == pytest.approx(expected)
        env.close()


def test_a_model_is_refused_other_modes_than_its_own():
    """A wrapper gives the other mode the model's spaces, so that only the modes themselves can tell."""
    model = DQN("MlpPolicy", FinalPhaseVecEnv(1, SHORT, action="quantity"), buffer_size=10)
    disguised = gym.wrappers.TransformAction(make(action="level"), lambda action: 0, model.action_space)
    with pytest.raises(ValueError, match="learned with observation='position' and action='quantity'"):
        score(model, disguised)


def test_a_wrappers_own_attributes_are_not_taken_for_layers(truth):
    wrapper = gym.Wrapper(make())
    wrapper.vector = np.zeros(3)
    wrapper.processes = 4
    assert score(FUNCTIONS["one in NumPy"], wrapper, episodes=30).cost == pytest.approx(truth[1])
