"""PPO agents: train, save and load. Torch is imported when one of those names is first used."""

import importlib
from typing import TYPE_CHECKING, Any

from finalphase.agents.settings import Settings

if TYPE_CHECKING:
    from finalphase.agents.agent import Agent, load
    from finalphase.agents.training import train
    from finalphase.agents.untuned import train_untuned
    from finalphase.agents.vec_env import FinalPhaseVecEnv

__all__ = ["Agent", "FinalPhaseVecEnv", "Settings", "load", "train", "train_untuned"]

_HOMES = {
    "Agent": "agent",
    "load": "agent",
    "train": "training",
    "train_untuned": "untuned",
    "FinalPhaseVecEnv": "vec_env",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] not in ("torch", "stable_baselines3"):
            raise
        raise ModuleNotFoundError(
            "PPO agents need Stable-Baselines3: install the train extra, finalphase[train]. "
            'In a clone, run pip install ".[train]"',
            name=error.name,
        ) from None
