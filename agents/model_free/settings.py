"""One set of settings for each modified algorithm, on all problems. This module needs no torch."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any


@dataclass(frozen=True)
class Baseline:
    """A modified algorithm with its settings. All use γ = 1, `VecNormalize`, and a learning rate that falls to 0.

    Attributes:
        algorithm: the name of its class in Stable-Baselines3 or sb3-contrib.
        copies: environments stepped together.
        learning_rate: Adam's first rate.
        head_gain: the scale of the outputs of our last layer for ordered actions; None keeps the library's layer.
        options: passed to the algorithm.
        modes: passed to ``make_env``.
        group: so many copies share each seed, and each is judged against the others.
        widths: those of an actor-critic's `DiscretisedLogistic`, at evenly spaced moments of the run.
        log_scales: whether inputs and continuous actions are put on logarithmic scales.
        ramps: whether the networks also see each input through `Ramps`.
        skip_connection: whether an actor's last layer also sees the inputs of the layers before it.
    """

    algorithm: str
    copies: int
    learning_rate: float
    head_gain: float | None
    options: Mapping[str, Any]
    modes: Mapping[str, str] = field(default_factory=lambda: {"action": "level"})
    group: int = 1
    widths: tuple[float, ...] = (0.2, 0.07, 0.03)
    log_scales: bool = True
    ramps: bool = True
    skip_connection: bool = True


_PPO = Baseline(
    algorithm="PPO",
    copies=256,  # a step of many copies costs hardly more than a step of one
    learning_rate=4e-3,  # high, since a run has only about 250 rollouts
    head_gain=0.1,
    options={
        "n_steps": 16,
        "n_epochs": 4,
        "batch_size": 1_024,
        "gae_lambda": 0.8,  # leans on the critic, since later rewards are mostly noise from demand
        "ent_coef": 0.01,  # acts on the gates alone
    },
    group=4,
)
_A2C = Baseline(
    algorithm="A2C",
    copies=64,  # fewer than PPO, since a rollout gives only one update
    learning_rate=8e-3,
    head_gain=0.1,
    options={
        "n_steps": 8,
        "gae_lambda": 0.8,
        "ent_coef": 0.1,
        "normalize_advantage": True,  # as PPO does
        "use_rms_prop": False,  # Adam, as in the others
    },
    group=4,
    widths=(0.24, 0.09, 0.04),
)
_DQN = Baseline(
    algorithm="DQN",
    copies=128,
    learning_rate=2e-3,
    head_gain=0.15,
    options={
        "train_freq": 1,  # one update for each step of all copies
        "batch_size": 512,
        "buffer_size": 100_000,
        "learning_starts": 10_000,
        "target_update_interval": 1_024,
        "exploration_fraction": 0.1,
        "exploration_final_eps": 0.005,  # a random order cannot be taken back, so it spoils the rest of its episode
    },
)
_SAC = Baseline(
    algorithm="SAC",
    copies=256,
    learning_rate=2e-3,
    head_gain=None,
    options={
        "train_freq": 1,
        "batch_size": 256,
        "buffer_size": 300_000,
        "learning_starts": 10_000,
        "tau": 0.03,  # a run has few updates, so the target must follow sooner than by default
        "ent_coef": "auto_0.02",
    },
    modes={"action": "continuous"},
)
_RECURRENT_PPO = replace(
    _PPO,
    algorithm="RecurrentPPO",
    copies=64,
    # Until the critic has learned to remember, its values mislead. Long rollouts and a high λ lean on it less.
    options={**_PPO.options, "n_steps": 64, "gae_lambda": 0.97, "n_epochs": 3},
    widths=(0.2, 0.08, 0.05),
)

LEARNERS: Mapping[str, Baseline] = {
    "ppo": _PPO,
    "a2c": _A2C,
    "dqn": _DQN,
    "sac": _SAC,
    "recurrent-ppo": _RECURRENT_PPO,
}

ONE_FILE_PPO = "one-file-ppo"
# The learners that are plain functions, as a user's own are, each as module:callable.
LEARNER_FUNCTIONS: Mapping[str, str] = {
    ONE_FILE_PPO: f"{__package__}.one_file_ppo:learn",
    "stock-ppo": f"{__package__}.stock:stock_ppo",
    "stock-dqn": f"{__package__}.stock:stock_dqn",
}
