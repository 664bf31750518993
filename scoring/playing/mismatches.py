"""Refusing to score an agent on other observations or actions than it was trained with."""

from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from finalphase.envs.core.base_modes import INITIAL, POSITION, REMAINING, BaseModes
from finalphase.envs.core.base_policy import modes_of
from finalphase.envs.part.modes import ACTIONS, OBSERVATIONS
from finalphase.scoring.layers import AnyEnv, has_subprocesses, is_a, layers, spaces_of
from finalphase.scoring.playing.arrays import Array, View, as_numpy
from finalphase.scoring.playing.environments import UsersEnv
from finalphase.scoring.playing.interfaces import Agent, owner_of, whole_agent
from finalphase.support.arrays import Floats

_RESTORE = "load the saved statistics, as with VecNormalize.load(path, env), and score it in that environment"
_OTHER_STATISTICS = f"this normaliser's statistics are not those that the agent was trained with: {_RESTORE}"
_SB3_NORMALISER = "stable_baselines3.common.vec_env.VecNormalize"
_LEAST_PLAIN_SQUARE = 4
_LEAST_PLAIN_RATIO = 25  # to the square of the flag for the first decision
_MOST_DRIFT = 0.25  # in standard deviations: more than statistics move between an evaluation and its last sync


class Statistics(NamedTuple):
    """What a normalising wrapper has learned of the observations."""

    wrapper: str
    is_shared: bool  # by all copies, and not kept for one
    samples: float
    mean: Floats
    variance: Floats


def check_spaces(agent: Agent, given: UsersEnv) -> None:
    """Compare the agent's spaces and modes, if it has any, with the environment's."""
    observations, actions = spaces_of(given.env)
    if actions == given.modes.action_space():  # or a wrapper may translate its actions
        check_stated_modes(agent, given.modes)
    its_actions = getattr(agent, "action_space", None)
    if isinstance(its_actions, gym.Space) and its_actions != actions:
        raise ValueError(
            f"the agent's action space is {its_actions}, but this environment's is {actions}: "
            "use the problem and the action mode that it was trained with"
        )
    its_observations = getattr(agent, "observation_space", None)
    if isinstance(its_observations, gym.Space) and its_observations != observations:
        _check_observation_space(its_observations, observations)
    learned_in = None
    with suppress(ValueError):  # it has no environment, or none of ours
        learned_in = modes_of(_own_env(agent))
    if learned_in and (learned_in.observation, learned_in.action) != (given.modes.observation, given.modes.action):
        raise ValueError(
            f"the agent learned with observation={learned_in.observation!r} and action={learned_in.action!r}: "
            "score it in those modes"
        )


def check_stated_modes(agent: Agent, modes: BaseModes) -> None:
    """An agent may say which modes it needs, in its attributes ``action_mode`` and ``observation_mode``."""
    for kind, known in (("action", ACTIONS), ("observation", OBSERVATIONS)):
        stated = getattr(owner_of(agent), f"{kind}_mode", None)
        if isinstance(stated, str) and stated in known and stated != getattr(modes, kind):
            raise ValueError(
                f"the agent learned with {kind}={stated!r}, but this environment has {kind}={getattr(modes, kind)!r}: "
                f"make one with {kind}={stated!r}"
            )


def _check_observation_space(of_agent: gym.Space[Any], of_env: gym.Space[Any]) -> None:
    if of_agent.shape != of_env.shape:
        raise ValueError(
            f"the agent's observations have shape {of_agent.shape}, but this environment's have {of_env.shape}: "
            "use the observation mode and the wrappers, such as frame stacking, that it was trained with"
        )
    if not (
        isinstance(of_agent, gym.spaces.Box)
        and isinstance(of_env, gym.spaces.Box)
        and np.allclose([of_agent.low, of_agent.high], [of_env.low, of_env.high])
    ):
        raise ValueError(
            f"the agent's observations have other bounds, {of_agent}, than this environment's, {of_env}: "
            "use the problem and the wrappers, such as a normaliser, that it was trained with"
        )


def check_policy(given: UsersEnv, view: View) -> None:
    """One of our policies can act through a wrapper only if that leaves its observations alone."""
    if not (_are_plain([view], given) and spaces_of(given.env)[0].shape == (given.modes.observation_width,)):
        raise ValueError(
            f"this policy reads plain observations, but {given.wrapper} changes them: give the Problem instead"
        )


def check_masks(agent: Agent, masked: bool) -> None:
    """A model that learned with action masks would take forbidden actions without them."""
    if is_a(agent, "sb3_contrib.MaskablePPO") and not masked:
        raise ValueError(
            "a MaskablePPO model needs an environment with action_masks(): add the wrapper that it was trained "
            "with. If it was trained without masks, score a function that calls its predict"
        )


def check_normalisers(agent: Agent, given: UsersEnv, views: list[View]) -> None:
    """Look for a normaliser that was lost, is empty, is another one, or was never there. The agent sees ``views``."""
    agent = whole_agent(agent.func if isinstance(agent, partial) else agent)  # any other method may do the scaling
    found = _statistics_in(given.layers)
    is_trained = getattr(agent, "num_timesteps", None) != 0
    for statistics in found:
        if is_trained and _is_empty(statistics, given.modes):
            raise ValueError(
                f"{statistics.wrapper} has seen next to no data, so it scales otherwise than in training: {_RESTORE}"
            )
    own_env = _own_env(agent)
    if own_env is not None and own_env is not given.env:
        _check_against_own_env(own_env, found, is_trained)
    model: Any = owner_of(getattr(agent, "predict", None))  # the agent, unless that only hands calls on
    if not is_a(model, "stable_baselines3.common.base_class.BaseAlgorithm") or not model.num_timesteps:
        return
    _check_scaling(model, given, _are_plain(views, given), normalises=bool(found))
    if found and (own_env is None or model._last_obs is None):  # it was loaded, so nothing ties it to this normaliser
        _check_statistics(model, found[0], given)


def _check_against_own_env(own_env: AnyEnv, found: list[Statistics], is_trained: bool) -> None:
    own = _statistics_in(UsersEnv(own_env).layers if has_subprocesses(own_env.unwrapped) else list(layers(own_env)))
    if own and not found:
        raise ValueError(
            "the agent was trained under VecNormalize or the like: score it in that environment, not a bare one"
        )
    if own and is_trained and not any(_alike(found[0], statistics) for statistics in own):
        raise ValueError(_OTHER_STATISTICS)


def _check_scaling(model: Any, given: UsersEnv, plain: bool, normalises: bool) -> None:
    """Stable-Baselines3 saves the last observations with a model, and under VecNormalize the unscaled ones too.

    Loading with env= drops the first array. Off-policy models keep the second with or without VecNormalize.
    """
    last, unscaled = model._last_obs, model._last_original_obs
    off_policy = hasattr(model, "learning_starts")
    samples = [batch for batch in (last, unscaled if off_policy else None) if isinstance(batch, np.ndarray)]
    scaled = any(not _is_plain(batch, given.modes) for batch in samples)
    if scaled and plain:
        raise ValueError(
            f"the agent was trained under VecNormalize or another wrapper that this environment lacks: {_RESTORE}"
        )
    if last is not None:
        unscaled_in_training = isinstance(last, np.ndarray) and not scaled
    elif off_policy:
        unscaled_in_training = not scaled and _gradients_show_plain_inputs(model)
    else:
        would_leave_a_mark = not normalises or any(is_a(layer, _SB3_NORMALISER) for layer in given.layers)
        unscaled_in_training = unscaled is None and would_leave_a_mark
    if normalises and unscaled_in_training:
        raise ValueError(
            "the agent was trained on plain observations, but this environment normalises them: remove that wrapper"
        )
    has_learned = model.num_timesteps > getattr(model, "learning_starts", 0)
    unclear = last is None and has_learned and not (normalises or scaled or unscaled_in_training)
    if unclear and not any(map(_has_scaled_only_rewards, given.layers)):
        raise ValueError(
            "the agent may have been trained under VecNormalize, but loading it with env= dropped what shows whether "
            f"its observations were scaled. If they were not, load the model without env=. If they were, {_RESTORE}"
        )


def _gradients_show_plain_inputs(model: Any) -> bool:
    """Adam and RMSprop keep mean squared gradients. A first-layer weight's is its bias's times its input's square.

    Normalised inputs all have squares near 1. Plain times or positions are large, and the flag is seldom on.
    """
    try:
        optimiser = getattr(model.policy, "actor", model.policy).optimizer
        states = (optimiser.state.get(own, {}) for own in optimiser.param_groups[0]["params"][:2])
        weight, bias = (state["square_avg" if "square_avg" in state else "exp_avg_sq"] for state in states)
        squares = as_numpy(weight.sum(dim=0) / bias.sum()).reshape(model.observation_space.shape).ravel()
    except (AttributeError, KeyError, TypeError, ValueError):  # it has another optimiser, or another first layer
        return False
    largest = max(squares[REMAINING], squares[POSITION])
    return bool(largest > _LEAST_PLAIN_SQUARE and largest > _LEAST_PLAIN_RATIO * squares[INITIAL])


def _check_statistics(model: Any, statistics: Statistics, given: UsersEnv) -> None:
    """A model's own normaliser turns its last observations back into plain ones, and has seen all of its steps."""
    width = given.modes.observation_width
    if isinstance(model._last_obs, np.ndarray) and statistics.mean.size % width == model._last_obs[0].size % width == 0:
        last = model._last_obs.reshape(len(model._last_obs), -1)[:, -width:]  # the newest of any stacked frames
        spread = np.sqrt(statistics.variance.ravel()[-width:] + 1e-8)
        restored = last * spread + statistics.mean.ravel()[-width:]
        whole_numbers = restored[:, [POSITION, INITIAL]]
        if (abs(whole_numbers - np.rint(whole_numbers)) < 1e-3).all(axis=1).any():
            return
        if hasattr(model, "learning_starts") and given.only_normalises:  # it has kept the plain ones too
            drift = abs(restored - model._last_original_obs) / spread / (1 + abs(last))
            if np.median(drift, axis=0).max() > _MOST_DRIFT:
                raise ValueError(_OTHER_STATISTICS)
    copies = 1 if statistics.is_shared else np.size(model._last_episode_starts)
    if 2 * statistics.samples * copies < model.num_timesteps:
        raise ValueError(
            f"this normaliser has seen {statistics.samples * copies:,.0f} steps and the model "
            f"{model.num_timesteps:,}, so it is a new one: {_RESTORE}. If you froze it, load the model without env="
        )


def _has_scaled_only_rewards(layer: AnyEnv) -> bool:
    return "ret_rms" in vars(layer) and layer.ret_rms.count > 1 and "obs_rms" not in vars(layer)


def _own_env(agent: Agent) -> AnyEnv | None:
    """A Stable-Baselines3 model's environment, unless that is closed."""
    env = agent.get_env() if hasattr(agent, "get_env") else None
    if env is None or (has_subprocesses(env.unwrapped) and env.unwrapped.closed):
        return None
    return env


def _statistics_in(env_layers: list[AnyEnv]) -> list[Statistics]:
    found = []
    for layer in env_layers:
        running = vars(layer).get("obs_rms") if vars(layer).get("norm_obs", True) else None
        if isinstance(running, dict):
            running = next(iter(running.values()), None)
        if running is not None and all(hasattr(running, name) for name in ("count", "mean", "var")):
            moments = np.array(running.mean), np.array(running.var)
            found.append(Statistics(type(layer).__name__, not isinstance(layer, gym.Env), running.count, *moments))
    return found


def _are_plain(views: list[View], given: UsersEnv) -> bool:
    """Whether these views of the environment hold observations that no wrapper has scaled."""
    if not given.wrapper:
        return True
    seen = (view.observation for view in views)
    return all(getattr(array, "ndim", 0) and _is_plain(as_numpy(array), given.modes) for array in seen)


def _is_plain(observations: Array, modes: BaseModes) -> bool:
    """Whether a batch could have come straight from the environment, or from stacking its frames."""
    if observations.shape[-1] % modes.observation_width:
        return False
    space = modes.observation_space()
    assert isinstance(space, gym.spaces.Box)
    horizon = space.high[REMAINING]
    rows = observations.reshape(-1, modes.observation_width)
    in_time = (rows[:, REMAINING] >= 0) & (rows[:, REMAINING] <= horizon)
    at_start = np.isclose(rows[:, REMAINING], horizon)
    flag_fits = (rows[:, INITIAL] == 0) | ((rows[:, INITIAL] == 1) & at_start)
    whole_position = rows[:, POSITION] == np.rint(rows[:, POSITION])
    return bool((in_time & flag_fits & whole_position).all())


def _is_empty(statistics: Statistics, modes: BaseModes) -> bool:
    """No data, or first observations alone."""
    if statistics.samples < 2:
        return True
    width = modes.observation_width
    if statistics.mean.size % width or getattr(modes.problem, "mean_steps", 2) < 1.1:
        return False
    return bool(abs(statistics.mean.reshape(-1, width)[-1, INITIAL] - 1) < 1e-3)  # the newest of any stacked frames


def _alike(one: Statistics, other: Statistics) -> bool:
    if one.mean.shape != other.mean.shape:
        return False
    spread = np.sqrt(one.variance + 1e-8)
    other_spread = np.sqrt(other.variance + 1e-8)
    drift = np.maximum(abs(one.mean - other.mean), abs(spread - other_spread))
    return bool((drift <= _MOST_DRIFT * other_spread).all())
