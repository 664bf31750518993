"""Building the modified learners of the model-free track from Stable-Baselines3's classes, and training them."""

import importlib.util
from collections.abc import Callable
from functools import partial
from typing import Any

import stable_baselines3
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.vec_env import VecEnv
from torch import nn

from finalphase.agents.isolation import one_thread, seeded_on_cpu
from finalphase.agents.model_free.actor_critic import LogisticPolicy, WidthSchedule
from finalphase.agents.model_free.networks import OrderedDQNPolicy, Ramps
from finalphase.agents.model_free.scaling import Normalised, scaled
from finalphase.agents.model_free.settings import LEARNERS, Baseline
from finalphase.agents.model_free.shared_seeds import SharedSeedBuffer, share_seeds
from finalphase.agents.optimiser import falling_rate
from finalphase.envs.core.streams import derived_seed
from finalphase.support.checks import one_of
from finalphase.support.randomness import private_randomness

_CHECKPOINTS = (0.03, 0.1, 0.2, 0.35, 0.5, 0.75)  # shares of the run

_UNITS = 64
_ADAM = {"eps": 1e-5, "betas": (0.9, 0.99), "fused": True}  # runs are short, so the first gradients must fade soon


def learn_model_free(
    baseline: str | Baseline,
    make_env: Callable[..., VecEnv],
    steps: int,
    seed: int,
    checkpoint: Callable[..., None] | None = None,
) -> tuple[Normalised, VecEnv]:
    """Train one of the model-free track's modified baselines, for as many whole rollouts as the budget holds.

    Args:
        baseline: ``"ppo"``, ``"a2c"``, ``"dqn"``, ``"sac"`` or ``"recurrent-ppo"``.
        make_env: what the track gives a learner; `env_maker` makes one for any problem.
        steps: the budget.
        seed: fixes the first weights, the demands and the exploration.
        checkpoint: called now and then with the agent and an environment for it.

    Returns:
        The last agent, and an environment to score it in.

    Example:
        ```python
        agent, env = learn_model_free("ppo", env_maker(Problem(horizon=1)), steps=50_000, seed=0)
        print(score(agent, env))
        ```
    """
    if isinstance(baseline, str):
        baseline = LEARNERS[one_of("baseline", baseline, LEARNERS)]
    copies, total_steps, arguments = _fitted_to_budget(baseline, steps)
    plain_env = partial(make_env, num_envs=copies, vector="sb3", step_infos=False, **baseline.modes)
    env = scaled(plain_env(), baseline.log_scales)
    with private_randomness(), one_thread():
        group = baseline.group if copies % baseline.group == 0 else 1
        model = seeded_on_cpu(partial(build_model, baseline, env, group, **arguments), derived_seed(seed, "training"))
        share_seeds(env, group)
        agent = Normalised(model, env, baseline.log_scales)
        scoring_env = plain_env()
        callbacks: list[BaseCallback] = []
        if checkpoint is not None:
            callbacks.append(_Checkpoints(partial(checkpoint, agent, scoring_env), total_steps))
        if isinstance(model.policy, LogisticPolicy):
            callbacks.append(WidthSchedule(baseline.widths, total_steps))
        model.learn(total_steps, callback=callbacks)
    return agent, scoring_env


def _fitted_to_budget(baseline: Baseline, budget: int) -> tuple[int, int, dict[str, Any]]:
    """The copies, the steps and the algorithm's arguments, made smaller where the budget is too small for them."""
    arguments = dict(baseline.options)
    is_off_policy = "train_freq" in arguments
    steps_per_copy = 1 if is_off_policy else arguments.get("n_steps", 1)
    copies = min(baseline.copies, budget // steps_per_copy)
    if copies < 1:
        raise ValueError(f"{baseline.algorithm} needs a budget of at least {steps_per_copy} steps")
    rollout = copies * steps_per_copy
    total_steps = budget - budget % rollout
    if "learning_starts" in arguments:
        arguments["learning_starts"] = min(arguments["learning_starts"], total_steps // 4)
    elif "batch_size" in arguments:
        arguments["batch_size"] = min(arguments["batch_size"], rollout)
    arguments["learning_rate"] = partial(falling_rate, baseline.learning_rate, least_share=rollout / total_steps)
    return copies, total_steps, arguments


class _Checkpoints(BaseCallback):
    def __init__(self, hand_in: Callable[[], None], total_steps: int) -> None:
        super().__init__()
        self._hand_in = hand_in
        self._due = [share * total_steps for share in _CHECKPOINTS]

    def _on_step(self) -> bool:
        if self._due and self.num_timesteps >= self._due[0]:
            self._due = [steps for steps in self._due if steps > self.num_timesteps]
            self._hand_in()
        return True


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
