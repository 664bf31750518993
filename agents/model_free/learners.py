"""Stable-Baselines3's algorithms as learners of the model-free track."""

import importlib
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.vec_env import VecNormalize
from torch import nn

from finalphase.agents.isolation import one_thread
from finalphase.agents.model_free.bell import Bell, use_bell
from finalphase.agents.model_free.groups import share_seeds
from finalphase.agents.model_free.networks import OrderedDQNPolicy, Ramps
from finalphase.agents.model_free.scaling import Normalised, scaled
from finalphase.agents.model_free.settings import LEARNERS, Baseline
from finalphase.agents.recipe.network import FAST_ADAM
from finalphase.agents.recipe.ppo import falling_rate
from finalphase.agents.vec_env import FinalPhaseVecEnv
from finalphase.envs.core.streams import derived_seed
from finalphase.envs.models import AnyProblem, model_of
from finalphase.support.checks import one_of
from finalphase.support.randomness import private_randomness

_CHECKPOINTS = (0.03, 0.1, 0.2, 0.35, 0.5, 0.75)
_WIDTH = 64
_ADAM = {"eps": 1e-5, "betas": (0.9, 0.99), **FAST_ADAM}  # runs are short, so the first gradients must fade soon


def learn_model_free(
    baseline: str | Baseline,
    make_env: Callable[..., Any],
    steps: int,
    seed: int,
    checkpoint: Callable[..., None] | None = None,
) -> tuple[Normalised, Any]:
    """Train one of the model-free track's baselines, for as many whole rollouts as the budget holds.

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
    env = scaled(plain())
    checking = torch.distributions.Distribution._validate_args
    torch.distributions.Distribution.set_default_validate_args(False)  # those checks take a tenth of the time
    try:
        with private_randomness(), one_thread():
            model = _model(baseline, env, derived_seed(seed, "training"), options)
            agent, scoring_env = Normalised(model, env), plain()
            callbacks: list[BaseCallback] = (
                [_HandIn(partial(checkpoint, agent, scoring_env), total)] if checkpoint else []
            )
            if baseline.head_gain and isinstance(model.policy, ActorCriticPolicy):
                bell = Bell(env.action_space, baseline.head_gain, baseline.widths[0])
                use_bell(model.policy, bell)
                callbacks.append(_Narrowing(bell, baseline.widths, total))
            if baseline.group > 1 and copies % baseline.group == 0:
                share_seeds(model, baseline.group)
            model.learn(total, callback=callbacks)
    finally:
        torch.distributions.Distribution.set_default_validate_args(checking)
    return agent, scoring_env


def env_maker(problem: AnyProblem, **modes: str) -> Callable[..., Any]:
    """A ``make_env`` for `learn_model_free`, outside the benchmark: with these modes, and no budget."""
    model_of(problem, "env_maker")
    return lambda num_envs, vector, **options: FinalPhaseVecEnv(num_envs, problem, **{**options, **modes})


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
        "optimizer_kwargs": dict(_ADAM),
    }
    if recurrent:
        policy, network = "MlpLstmPolicy", {**network, "lstm_hidden_size": _WIDTH, "net_arch": [_WIDTH]}
    if baseline.algorithm == "DQN":
        policy, network = OrderedDQNPolicy, {**network, "gain": baseline.head_gain}
    return algorithm(policy, env, gamma=1.0, policy_kwargs=network, seed=seed, device="cpu", **options)


class _HandIn(BaseCallback):
    def __init__(self, hand_in: Callable[[], None], total: int) -> None:
        super().__init__()
        self._hand_in, self._due = hand_in, [share * total for share in _CHECKPOINTS]

    def _on_step(self) -> bool:
        if self._due and self.num_timesteps >= self._due[0]:
            self._due = [steps for steps in self._due if steps > self.num_timesteps]
            self._hand_in()
        return True


class _Narrowing(BaseCallback):
    def __init__(self, bell: Bell, widths: Sequence[float], total: int) -> None:
        super().__init__()
        self._bell, self._steps, self._log_widths = bell, np.linspace(0, total, len(widths)), np.log(widths)

    def _on_rollout_start(self) -> None:
        self._bell.width = float(np.exp(np.interp(self.num_timesteps, self._steps, self._log_widths)))

    def _on_step(self) -> bool:
        return True
