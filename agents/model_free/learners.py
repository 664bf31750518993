"""Training the modified learners of the model-free track."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecEnv
from torch.distributions import Distribution

from finalphase.agents.isolation import one_thread, seeded_on_cpu
from finalphase.agents.model_free.actor_critic import LogisticPolicy, WidthSchedule
from finalphase.agents.model_free.algorithms import build_model
from finalphase.agents.model_free.scaling import Normalised, scaled
from finalphase.agents.model_free.settings import LEARNERS, Baseline
from finalphase.agents.model_free.shared_seeds import share_seeds
from finalphase.agents.optimiser import falling_rate
from finalphase.envs.core.streams import derived_seed
from finalphase.support.checks import one_of
from finalphase.support.randomness import private_randomness

_CHECKPOINTS = (0.03, 0.1, 0.2, 0.35, 0.5, 0.75)  # shares of the run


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
    with private_randomness(), one_thread(), _unchecked_distributions():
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


@contextmanager
def _unchecked_distributions() -> Iterator[None]:
    """Torch checks the arguments of every distribution, which takes a tenth of the training time."""
    was_checking = Distribution._validate_args
    Distribution.set_default_validate_args(False)
    try:
        yield
    finally:
        Distribution.set_default_validate_args(was_checking)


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
