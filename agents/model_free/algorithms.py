"""Building each modified algorithm from Stable-Baselines3's classes and our own pieces."""

import importlib.util
from typing import Any

import stable_baselines3
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.vec_env import VecEnv
from torch import nn

from finalphase.agents.model_free.actor_critic import LogisticPolicy
from finalphase.agents.model_free.networks import OrderedDQNPolicy, Ramps
from finalphase.agents.model_free.settings import Baseline
from finalphase.agents.model_free.shared_seeds import SharedSeedBuffer
from finalphase.agents.optimiser import FAST_ADAM

_UNITS = 64
_ADAM = {"eps": 1e-5, "betas": (0.9, 0.99), **FAST_ADAM}  # runs are short, so the first gradients must fade soon


def build_model(baseline: Baseline, env: VecEnv, group: int = 1, **arguments: Any) -> BaseAlgorithm:
    """An untrained model, for copies of which each ``group`` share a seed. ``arguments`` go to its constructor."""
    network: dict[str, Any] = {"net_arch": [_UNITS, _UNITS], "activation_fn": nn.ReLU, "optimizer_kwargs": dict(_ADAM)}
    if baseline.ramps:
        network["features_extractor_class"] = Ramps
    network.update(arguments.pop("policy_kwargs", {}))
    arguments = {"gamma": 1.0, "device": "cpu", "policy_kwargs": network, **arguments}

    policy: type[BasePolicy] | str = "MlpPolicy"
    if baseline.head_gain and baseline.algorithm == "DQN":
        policy = OrderedDQNPolicy
        network.update(gain=baseline.head_gain)
    elif baseline.head_gain and baseline.algorithm in ("PPO", "A2C", "RecurrentPPO"):
        policy = LogisticPolicy
        network.update(gain=baseline.head_gain, width=baseline.widths[0], skip_connection=baseline.skip_connection)

    if baseline.algorithm == "RecurrentPPO":
        if importlib.util.find_spec("sb3_contrib") is None:
            raise ModuleNotFoundError("recurrent-ppo needs sb3-contrib: pip install sb3-contrib")
        from finalphase.agents.model_free.recurrent import recurrent_ppo

        network.update(lstm_hidden_size=_UNITS, net_arch=[_UNITS])  # the LSTM takes the place of the first layer
        return recurrent_ppo(env, group, with_logistic=policy is LogisticPolicy, **arguments)
    if baseline.algorithm in ("PPO", "A2C"):
        arguments.update(rollout_buffer_class=SharedSeedBuffer, rollout_buffer_kwargs={"group": group})
    model: BaseAlgorithm = getattr(stable_baselines3, baseline.algorithm)(policy, env, **arguments)
    return model
