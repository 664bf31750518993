"""Looking through the wrappers round a user's environment, without importing Stable-Baselines3."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# Layers that leave observations, actions and the end of an episode as they are.
_TRANSPARENT = {
    "finalphase": {
        "FinalPhaseEnv",
        "FinalPhaseVectorEnv",
        "FinalPhaseVecEnv",
        "SuiteEnv",
        "SuiteVectorEnv",
        "TrainingEnv",
    },
    "gymnasium": {
        "ClipReward",
        "NormalizeReward",
        "OrderEnforcing",
        "PassiveEnvChecker",
        "RecordEpisodeStatistics",
        "SyncVectorEnv",
        "TransformReward",
    },
    "stable_baselines3": {"DummyVecEnv", "Monitor", "VecCheckNan", "VecMonitor"},
}
_LEARNING_SWITCHES = ("training", "_update_running_mean")


def layers(env: Any) -> Iterator[Any]:
    """The environment and all that it wraps in this process, outermost first."""
    yield env
    own = vars(env)  # not getattr: wrappers forward that to the layers below
    for inner in own.get("envs", [own[name] for name in ("venv", "env") if name in own]):
        yield from layers(inner)


def altering_layer(env: Any) -> str | None:
    """The name of a layer that may change what the agent sees or does, if there is one."""
    for layer in layers(env):
        kind = type(layer)
        if kind.__name__ not in _TRANSPARENT.get(kind.__module__.partition(".")[0], ()):
            return kind.__name__
    return None


@contextmanager
def frozen_statistics(env: Any) -> Iterator[None]:
    """Stop normalising wrappers from learning, so that scoring neither drifts nor changes them."""
    learning = [(layer, name) for layer in layers(env) for name in _LEARNING_SWITCHES if vars(layer).get(name) is True]
    for layer, name in learning:
        setattr(layer, name, False)
    try:
        yield
    finally:
        for layer, name in learning:
            setattr(layer, name, True)
