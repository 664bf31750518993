"""One set of settings for each algorithm, on all problems. This module needs no torch."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any


@dataclass(frozen=True)
class Baseline:
    """An algorithm with its settings. All use γ = 1, `VecNormalize`, and a learning rate that falls to 0.

    Attributes:
        algorithm: the name of its class in Stable-Baselines3 or sb3-contrib.
        copies: environments stepped together.
        learning_rate: Adam's first rate.
        head_gain: the scale of the last layer's outputs; None for continuous actions.
        options: passed to the algorithm.
        modes: passed to ``make_env``.
        group: so many copies share each seed, and each is judged against the others.
        widths: those of an actor-critic's `Bell`, at evenly spaced moments of the run.
    """

    algorithm: str
    copies: int
    learning_rate: float
    head_gain: float | None
    options: Mapping[str, Any]
    modes: Mapping[str, str] = field(default_factory=lambda: {"action": "level"})
    group: int = 1
    widths: tuple[float, ...] = (0.2, 0.07, 0.03)


_PPO = Baseline(
    "PPO",
    256,
    4e-3,
    0.1,
    {"n_steps": 16, "n_epochs": 4, "batch_size": 1_024, "gae_lambda": 0.8, "ent_coef": 0.01},
    group=4,
)
_REPLAY = {"train_freq": 1, "batch_size": 256, "buffer_size": 300_000, "learning_starts": 10_000}

LEARNERS: Mapping[str, Baseline] = {
    "ppo": _PPO,
    "a2c": Baseline(
        "A2C",
        64,
        8e-3,
        0.1,
        {"n_steps": 8, "gae_lambda": 0.8, "ent_coef": 0.1, "normalize_advantage": True, "use_rms_prop": False},
        group=4,
        widths=(0.24, 0.09, 0.04),
    ),
    "dqn": Baseline(
        "DQN",
        128,
        2e-3,
        0.15,
        {
            **_REPLAY,
            "batch_size": 512,
            "buffer_size": 100_000,
            "target_update_interval": 1_024,
            "exploration_fraction": 0.1,
            "exploration_final_eps": 0.005,
        },
    ),
    "sac": Baseline(
        "SAC", 256, 2e-3, None, {**_REPLAY, "tau": 0.03, "ent_coef": "auto_0.02"}, {"action": "continuous"}
    ),
    "ppo-count": replace(_PPO, modes={"action": "level", "observation": "count"}),
    "recurrent-ppo": replace(
        _PPO,
        algorithm="RecurrentPPO",
        options={**_PPO.options, "n_epochs": 2, "gae_lambda": 0.85},
        widths=(0.2, 0.08, 0.05),
    ),
}

# The unmodified learners, each with the name of its function in stock.py.
STOCK_LEARNERS: Mapping[str, str] = {"stock-ppo": "stock_ppo", "stock-dqn": "stock_dqn"}
