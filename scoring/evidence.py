"""Refusing to score an agent on other observations or actions than it was trained with."""

import warnings
from typing import Any

import numpy as np

from finalphase.envs.columns import INITIAL, POSITION, REMAINING
from finalphase.envs.modes import BaseModes
from finalphase.scoring.driving import spaces_of
from finalphase.scoring.wrappers import Layer, Statistics, inspect_layers

_RESTORE = "load the saved statistics, as with VecNormalize.load(path, env), and score it in that environment"
_MOST_DRIFT = 0.25  # in standard deviations: more than statistics move between an evaluation and its last sync


def check_spaces(agent: Any, env: Any) -> None:
    """Compare the agent's spaces, if it has any, with the environment's."""
    observations, actions = spaces_of(env)
    own_actions, own = getattr(agent, "action_space", None), getattr(agent, "observation_space", None)
    if own_actions is not None and own_actions != actions:
        raise ValueError(
            f"the agent's action space is {own_actions}, but this environment's is {actions}: "
            "use the problem and the action mode that it was trained with"
        )
    if own is None or own == observations:
        return
    if own.shape != observations.shape:
        raise ValueError(
            f"the agent's observations have shape {own.shape}, but this environment's have {observations.shape}: "
            "use the observation mode and the wrappers, such as frame stacking, that it was trained with"
        )
    if hasattr(own, "low") and np.allclose([own.low, own.high], [observations.low, observations.high]):
        return  # only the number type differs
    raise ValueError(
        f"the agent's observations have other bounds, {own}, than this environment's, {observations}: "
        "use the problem and the wrappers, such as a normaliser, that it was trained with"
    )


def check_normalisers(agent: Any, layers: list[Layer], modes: BaseModes, plain: bool) -> None:
    """Look for a normaliser that was lost, is empty, is another one, or was never there.

    ``plain`` says that the environment's observations reach the agent unchanged.
    """
    found = [layer.statistics for layer in layers if layer.statistics]
    untrained = getattr(agent, "num_timesteps", None) == 0
    for layer in layers:
        if layer.statistics and _is_empty(layer.statistics, modes) and not untrained:
            raise ValueError(
                f"{layer.name} has seen next to no data, so it scales otherwise than in training: {_RESTORE}"
            )
    own_env = agent.get_env() if hasattr(agent, "get_env") else None
    trained = [layer.statistics for layer in _layers_of(own_env) if layer.statistics]
    if trained and not found:
        raise ValueError(
            "the agent was trained under VecNormalize or the like: score it in that environment, not a bare one"
        )
    if trained and not untrained and not any(_alike(found[0], own) for own in trained):
        raise ValueError(f"this normaliser's statistics are not those that the agent was trained with: {_RESTORE}")
    if (
        found
        and own_env is None
        and 10 * found[0].count * getattr(agent, "n_envs", 1) < getattr(agent, "num_timesteps", 0)
    ):
        warnings.warn(
            f"this normaliser has seen far fewer steps than the model. If it is a new one, {_RESTORE}", stacklevel=6
        )
    # Stable-Baselines3 saves the last observations with a model, and under VecNormalize the unscaled ones too.
    last, unscaled = getattr(agent, "_last_obs", None), getattr(agent, "_last_original_obs", None)
    off_policy = hasattr(agent, "learning_starts")  # these keep the second array with or without VecNormalize
    samples = [own for own in (last, unscaled if off_policy else None) if isinstance(own, np.ndarray)]
    scaled = any(not is_plain(own, modes) for own in samples)
    unsure = last is None and unscaled is not None and not off_policy
    if (scaled and plain) or (unsure and not any(layer.name == "VecNormalize" for layer in layers)):
        raise ValueError(
            f"the agent was trained under VecNormalize or another wrapper that this environment lacks: {_RESTORE}"
        )
    if found and isinstance(last, np.ndarray) and not scaled:
        raise ValueError(
            "the agent was trained on plain observations, but this environment normalises them: remove that wrapper"
        )


def is_plain(observations: Any, modes: BaseModes) -> bool:
    """Whether a batch could have come straight from the environment, or from stacking its frames."""
    space: Any = modes.observation_space()
    if not isinstance(observations, np.ndarray) or observations.shape[-1] % space.shape[0]:
        return False
    rows = observations.reshape(-1, space.shape[0])
    in_time = (rows[:, REMAINING] >= 0) & (rows[:, REMAINING] <= space.high[REMAINING])
    at_start = np.isclose(rows[:, REMAINING], space.high[REMAINING])
    flagged = (rows[:, INITIAL] == 0) | ((rows[:, INITIAL] == 1) & at_start)
    return bool((in_time & flagged & (rows[:, POSITION] == np.rint(rows[:, POSITION]))).all())


def _layers_of(env: Any) -> list[Layer]:
    try:
        return [] if env is None else inspect_layers(env)
    except (OSError, EOFError):  # its subprocesses are closed
        return []


def _is_empty(statistics: Statistics, modes: BaseModes) -> bool:
    """No data, or first observations alone."""
    if statistics.count < 2:
        return True
    (width,) = modes.observation_space().shape or (1,)
    if statistics.mean.size % width or getattr(modes.problem, "mean_steps", 2) < 1.1:
        return False
    return bool(abs(statistics.mean.reshape(-1, width)[-1, INITIAL] - 1) < 1e-3)  # the newest of any stacked frames


def _alike(one: Statistics, other: Statistics) -> bool:
    if one.mean.shape != other.mean.shape:
        return False
    spread, other_spread = np.sqrt(one.variance + 1e-8), np.sqrt(other.variance + 1e-8)
    return bool(
        (np.maximum(abs(one.mean - other.mean), abs(spread - other_spread)) <= _MOST_DRIFT * other_spread).all()
    )
