"""Stable-Baselines3's algorithms as learners of the model-free track."""

import importlib
from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecNormalize
from torch import nn

from finalphase.agents.isolation import one_thread
from finalphase.agents.learner import falling_rate
from finalphase.agents.model_free.networks import OrderedDQNPolicy, Ramps, use_ordered_head
from finalphase.agents.model_free.settings import Baseline
from finalphase.agents.network import FAST_ADAM
from finalphase.envs.streams import derived_seed
from finalphase.support.randomness import private_randomness

_CHECKPOINTS = (0.03, 0.1, 0.2, 0.35, 0.5, 0.75)
_WIDTH = 64


class Normalised:
    """A model together with its normaliser. It takes plain observations, so it can be scored exactly."""

    def __init__(self, model: Any, normaliser: VecNormalize) -> None:
        self.model, self._normaliser = model, normaliser

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> Any:
        """Stable-Baselines3's interface."""
        return self.model.predict(self._normaliser.normalize_obs(observation), state, episode_start, deterministic)


def learn_model_free(
    baseline: Baseline,
    make_env: Callable[..., Any],
    steps: int,
    seed: int,
    checkpoint: Callable[..., None] | None = None,
) -> tuple[Normalised, Any]:
    """Train for as many whole rollouts as the budget holds. Returns the last agent, and an environment for it."""
    options = dict(baseline.options)
    rollout_steps = options.get("n_steps", 1) if "train_freq" not in options else 1
    copies = min(baseline.copies, steps // rollout_steps)
    if copies < 1:
        raise ValueError(f"{baseline.algorithm} needs a budget of at least {rollout_steps} steps")
    total = steps - steps % (copies * rollout_steps)
    if "learning_starts" in options:
        options["learning_starts"] = min(options["learning_starts"], total // 4)
    elif "batch_size" in options:
        options["batch_size"] = min(options["batch_size"], copies * rollout_steps)
    options["learning_rate"] = partial(falling_rate, baseline.learning_rate, least_share=copies * rollout_steps / total)
    plain = partial(make_env, num_envs=copies, vector="sb3", step_infos=False, **baseline.modes)
    env = VecNormalize(plain(), gamma=1.0)
    checking = torch.distributions.Distribution._validate_args
    torch.distributions.Distribution.set_default_validate_args(False)  # those checks take a tenth of the time
    try:
        with private_randomness(), one_thread():
            model = _model(baseline, env, derived_seed(seed, "training"), options)
            agent, scoring_env = Normalised(model, env), plain()
            model.learn(total, callback=checkpoint and _HandIn(partial(checkpoint, agent, scoring_env), total))
    finally:
        torch.distributions.Distribution.set_default_validate_args(checking)
    return agent, scoring_env


def _model(baseline: Baseline, env: VecNormalize, seed: int, options: dict[str, Any]) -> Any:
    recurrent = baseline.algorithm == "RecurrentPPO"
    try:
        algorithm = getattr(
            importlib.import_module("sb3_contrib" if recurrent else "stable_baselines3"), baseline.algorithm
        )
    except ModuleNotFoundError:
        raise ModuleNotFoundError("recurrent-ppo needs sb3-contrib: pip install sb3-contrib") from None
    policy: Any = "MlpPolicy"
    network = {
        "net_arch": [_WIDTH, _WIDTH],
        "activation_fn": nn.ReLU,
        "features_extractor_class": Ramps,
        "optimizer_kwargs": {"eps": 1e-5, **FAST_ADAM},
    }
    if recurrent:
        policy, network = "MlpLstmPolicy", {**network, "lstm_hidden_size": _WIDTH, "net_arch": [_WIDTH]}
    if baseline.algorithm == "DQN":
        policy, network = OrderedDQNPolicy, {**network, "gain": baseline.head_gain}
    model = algorithm(policy, env, gamma=1.0, policy_kwargs=network, seed=seed, device="cpu", **options)
    if hasattr(model.policy, "action_net") and baseline.head_gain:
        use_ordered_head(model.policy, baseline.head_gain)
    return model


class _HandIn(BaseCallback):
    def __init__(self, hand_in: Callable[[], None], total: int) -> None:
        super().__init__()
        self._hand_in, self._due = hand_in, [share * total for share in _CHECKPOINTS]

    def _on_step(self) -> bool:
        if self._due and self.num_timesteps >= self._due[0]:
            self._due = [steps for steps in self._due if steps > self.num_timesteps]
            self._hand_in()
        return True
