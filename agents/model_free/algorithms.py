"""Building each modified algorithm from Stable-Baselines3's classes and our own pieces."""

import importlib.util
from typing import Any

import stable_baselines3
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import VecEnv
from torch import nn

from finalphase.agents.model_free.actor_critic import LogisticPolicy
from finalphase.agents.model_free.networks import OrderedDQNPolicy, Ramps
from finalphase.agents.model_free.settings import Baseline
from finalphase.agents.model_free.shared_seeds import SharedSeedBuffer, share_seeds
from finalphase.agents.optimiser import FAST_ADAM

_UNITS = 64
_ADAM = {"eps": 1e-5, "betas": (0.9, 0.99), **FAST_ADAM}  # runs are short, so the first gradients must fade soon


def build_model(baseline: Baseline, env: VecEnv, **arguments: Any) -> BaseAlgorithm:
    """An untrained model. ``arguments`` go to the algorithm's constructor."""
    network: dict[str, Any] = {"net_arch": [_UNITS, _UNITS], "activation_fn": nn.ReLU, "optimizer_kwargs": dict(_ADAM)}
    if baseline.ramps:
        network["features_extractor_class"] = Ramps
    network.update(arguments.pop("policy_kwargs", {}))
    arguments.setdefault("gamma", 1.0)
    arguments.setdefault("device", "cpu")
    if baseline.algorithm in ("PPO", "A2C", "RecurrentPPO"):
        return _actor_critic(baseline, env, network, arguments)
    if baseline.algorithm == "DQN" and baseline.head_gain:
        network["gain"] = baseline.head_gain
        return stable_baselines3.DQN(OrderedDQNPolicy, env, policy_kwargs=network, **arguments)
    return _from_library(baseline.algorithm, "MlpPolicy", env, policy_kwargs=network, **arguments)


def _actor_critic(baseline: Baseline, env: VecEnv, network: dict[str, Any], arguments: dict[str, Any]) -> BaseAlgorithm:
    group = baseline.group if env.num_envs % baseline.group == 0 else 1
    policy: type[LogisticPolicy] | str = "MlpPolicy"
    if baseline.head_gain:
        policy = LogisticPolicy
        network.update(gain=baseline.head_gain, width=baseline.widths[0], skip_connection=baseline.skip_connection)
    model: BaseAlgorithm
    if baseline.algorithm == "RecurrentPPO":
        if importlib.util.find_spec("sb3_contrib") is None:
            raise ModuleNotFoundError("recurrent-ppo needs sb3-contrib: pip install sb3-contrib")
        from finalphase.agents.model_free.recurrent import recurrent_ppo

        network.update(lstm_hidden_size=_UNITS, net_arch=[_UNITS])  # the LSTM takes the place of the first layer
        model = recurrent_ppo(env, group, with_logistic=policy is LogisticPolicy, policy_kwargs=network, **arguments)
    else:
        arguments.update(rollout_buffer_class=SharedSeedBuffer, rollout_buffer_kwargs={"group": group})
        model = _from_library(baseline.algorithm, policy, env, policy_kwargs=network, **arguments)
    share_seeds(env, group)
    return model


def _from_library(name: str, policy: type[LogisticPolicy] | str, env: VecEnv, **arguments: Any) -> BaseAlgorithm:
    model: BaseAlgorithm = getattr(stable_baselines3, name)(policy, env, **arguments)
    return model
